"""The product of a matrix and a vector of nodes, as one call whose matrix is data.

The call adds each row's terms from left to right, as scalar nodes would, so both forms give the same bits.
A result seems to depend on every argument of its call. Where the zeros of its row matter, as for an
algebraic loop, `written_out` gives the scalar form and `reads` the true dependence.
"""

from __future__ import annotations

import collections
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .graph import ON_NUMBERS, Array, Graph, Node, Rewriter

SMALLEST_PRODUCT = 256
"""Fewer terms than this are quicker as scalar nodes."""
# A shorter row stays scalar, unless it is full: a stencil is quicker so.
_SHORTEST_SPARSE_ROW = 16
# A product multiplies its zeros too, and still wins while this share of its entries are not zero.
_LEAST_FILL = 1 / 16
# This many rows are summed side by side, which fills the vector registers.
_TALLEST_PANEL = 32
_CACHE_LINE = 64
_serial_numbers = itertools.count()

Tunables = Mapping[Hashable, Any]


def is_wide(value: Any) -> bool:
    """Whether a value is a matrix that is large enough to be kept as data."""
    return np.ndim(value) == 2 and np.size(value) >= SMALLEST_PRODUCT


class Weights:
    """An array of numbers: constant, or what `compute` makes of the tunable values.

    `nominal` is its value when compiled. It is zero for good wherever `pattern` is false.
    """

    def __init__(
        self,
        nominal: np.ndarray,
        pattern: np.ndarray,
        compute: Callable[[Tunables], np.ndarray] | None = None,
    ) -> None:
        self.nominal, self.pattern, self.compute = nominal, pattern, compute

    @classmethod
    def constant(cls, graph: Graph, values: np.ndarray) -> Weights:
        """The same object for the same numbers, so that equal products are one node."""
        values = np.array(values, dtype=float, order="C")
        return graph.shared((Array(values), values.shape), lambda: cls(values, values != 0))

    def values(self, tunables: Tunables | None) -> np.ndarray:
        """With None for the tunable values, those that it was compiled with."""
        return self.compute(tunables) if self.compute and tunables is not None else self.nominal

    def entry(self, graph: Graph, index: int) -> Node:
        """One number, by its index in the flattened array."""
        if self.compute and self.pattern.item(index):
            return graph.cell("entry", self, index)
        return graph.const(self.nominal.item(index))

    @functools.cached_property
    def transposed(self) -> Weights:
        compute = (lambda tunables: self.values(tunables).T) if self.compute else None
        return Weights(self.nominal.T, self.pattern.T, compute)

    @functools.cached_property
    def parts(self) -> tuple[list[Product], dict[int, list[int]]]:
        """The products that its dense rows make up, and the columns of each other row."""
        pattern = self.pattern
        counts = pattern.sum(axis=1)
        shortest = min(_SHORTEST_SPARSE_ROW, SMALLEST_PRODUCT, max(pattern.any(axis=0).sum(), 2))
        groups = _alike(pattern, counts, np.flatnonzero(counts >= shortest))
        products = [Product(self, rows) for rows in groups if counts[rows].sum() >= SMALLEST_PRODUCT]
        others = set(range(len(pattern))).difference(*(each.rows.tolist() for each in products))
        return products, {row: np.flatnonzero(pattern[row]).tolist() for row in sorted(others)}


def _alike(pattern: np.ndarray, counts: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Cuts the rows into runs that have many columns in common."""
    if 2 * counts[rows].sum() > len(rows) * pattern.shape[1]:
        yield rows
        return
    start, filled, used = 0, 0, np.zeros(pattern.shape[1], dtype=bool)
    for index, row in enumerate(rows.tolist()):
        area = (index + 1 - start) * np.count_nonzero(used | pattern[row])
        if filled and (filled + counts[row] < _LEAST_FILL * area or not (used & pattern[row]).any()):
            yield rows[start:index]
            start, filled, used[:] = index, 0, False
        filled += counts[row]
        used |= pattern[row]
    yield rows[start:]


class _CellWeights(Weights):
    """Weights whose entries are nodes already: constants, and the cells of tunable values."""

    def __init__(self, graph: Graph, nodes: np.ndarray) -> None:
        distinct = np.unique(nodes)
        self._which = distinct.searchsorted(nodes)
        self._leaves = [graph.nodes[node] for node in distinct.tolist()]
        nominal = self._gather(collections.defaultdict(float))
        is_tunable = any(op == "cell" for op, _, _ in self._leaves)
        super().__init__(nominal, nodes != graph.zero, self._gather if is_tunable else None)

    def _gather(self, tunables: Tunables) -> np.ndarray:
        return np.array([data if op == "const" else tunables[data] for op, _, data in self._leaves])[
            self._which
        ]

    def entry(self, graph: Graph, index: int) -> Node:
        op, _, data = self._leaves[self._which.item(index)]
        return graph.const(data) if op == "const" else graph.cell(*data)


def is_data(graph: Graph, nodes: Iterable[Node]) -> bool:
    """Whether all the nodes are constants or tunable values. Studies need the latter as nodes."""
    kinds = () if graph.is_analysed else ("tunable", "derived")
    leaves = map(graph.nodes.__getitem__, nodes)
    return all(op == "const" or (op == "cell" and key[0] in kinds) for op, _, key in leaves)


def weights_of(graph: Graph, nodes: np.ndarray) -> Weights:
    """For a matrix of nodes that `is_data`."""
    return graph.shared((nodes.shape, nodes.tobytes()), lambda: _CellWeights(graph, nodes))


def inverse_of(graph: Graph, nodes: np.ndarray) -> Weights | None:
    """For a matrix of nodes, or None unless they follow from constants and tunable values alone."""
    roots = nodes.ravel().tolist()
    steps = [(node, *graph.nodes[node]) for node in graph.order(roots)]
    if graph.is_analysed or not all(
        op in ON_NUMBERS or op == "const" or (op == "cell" and (key in graph.tunables or key[0] == "entry"))
        for _, op, _, key in steps
    ):
        return None

    def work_out(tunables: Tunables | None) -> np.ndarray:
        values: dict[Node, Any] = {}
        array = functools.cache(lambda weights: weights.values(tunables))
        with np.errstate(all="ignore"):
            for node, op, args, data in steps:
                if op == "const":
                    values[node] = data
                elif op != "cell":
                    values[node] = ON_NUMBERS[op](*(values[arg] for arg in args))
                elif data[0] == "entry":
                    values[node] = array(data[1]).item(data[2])
                else:
                    values[node] = (graph.tunables if tunables is None else tunables)[data]
            return np.linalg.inv(np.reshape([values[root] for root in roots], nodes.shape))

    return graph.shared((np.linalg.inv, nodes.shape, nodes.tobytes()), lambda: worked_out(work_out))


def worked_out(work_out: Callable[[Tunables | None], np.ndarray]) -> Weights:
    """The array that a function makes of the tunable values. None stands for those that are compiled with."""
    nominal = work_out(None)

    def compute(tunables: Tunables) -> np.ndarray:
        try:
            return work_out(tunables)
        except np.linalg.LinAlgError:
            # The run then ends, and names the block.
            return np.full(nominal.shape, np.nan)

    return Weights(nominal, np.ones(nominal.shape, dtype=bool), compute)


class Product:
    """The callee that multiplies some `rows` of the weights by its arguments, which stand for `columns`."""

    def __init__(self, weights: Weights, rows: np.ndarray) -> None:
        self.weights, self.rows = weights, rows
        self.columns = np.flatnonzero(weights.pattern[rows].any(axis=0))
        self.results, self.arguments = len(rows), len(self.columns)
        self.height = min(1 << (self.results - 1).bit_length(), _TALLEST_PANEL)
        self.panels = -(-self.results // self.height)

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """Its part of these values of the weights."""
        is_whole = values.shape == (self.results, self.arguments)
        return values if is_whole else values[np.ix_(self.rows, self.columns)]

    def packed(self, values: np.ndarray) -> np.ndarray:
        """The matrix as machine code reads it: in panels of `height` rows, each stored column by column.

        Just before it lies a serial number, by which the kernel can tell that a matrix has been replaced.
        """
        return self._nominal if values is self.weights.nominal else self._packed(values)

    @functools.cached_property
    def _nominal(self) -> np.ndarray:
        return self._packed(self.weights.nominal)

    def _packed(self, values: np.ndarray) -> np.ndarray:
        matrix, size = self.matrix(values), self.panels * self.arguments * self.height
        room = np.zeros(size + _CACHE_LINE // 8)
        start = 1 + -(room.ctypes.data + 8) % _CACHE_LINE // 8
        room[start - 1] = next(_serial_numbers)
        panels = room[start : start + size].reshape(self.panels, self.arguments, self.height)
        for index, panel in enumerate(panels):
            rows = matrix[index * self.height : (index + 1) * self.height]
            panel[:, : len(rows)] = rows.T
        return panels

    def used(self, result: int) -> list[int]:
        """The arguments that one result truly depends on."""
        return np.flatnonzero(self.weights.pattern[self.rows[result], self.columns]).tolist()

    def entry(self, graph: Graph, result: int, argument: int) -> Node:
        width = self.weights.pattern.shape[1]
        return self.weights.entry(graph, self.rows.item(result) * width + self.columns.item(argument))


def multiply(graph: Graph, weights: Weights, vector: Sequence[Node]) -> list[Node]:
    """The nodes of `weights @ vector`."""
    (products, others), width = weights.parts, len(vector)
    results = [graph.zero] * len(weights.pattern)
    for product in products:
        nodes = graph.call(product, graph.one, [vector[column] for column in product.columns.tolist()])
        if graph.is_analysed and not product.matrix(weights.pattern).all():
            nodes = [written_out(graph, node) for node in nodes]
        for row, node in zip(product.rows.tolist(), nodes):
            results[row] = node
    for row, columns in others.items():
        results[row] = _total(graph, [(weights.entry(graph, row * width + j), vector[j]) for j in columns])
    return results


def convolve(
    graph: Graph, kernel: Sequence[Node], signal: Sequence[Node], start: int, count: int
) -> list[Node]:
    """`count` elements of the full convolution, from `start`. One banded matrix serves each stretch."""
    reach, height = len(kernel) - 1, min(count, _TALLEST_PANEL)
    band = np.full((height, height + reach), graph.zero)
    for row in range(height):
        band[row, row : row + len(kernel)] = kernel[::-1]
    weights = weights_of(graph, band)
    padded = [graph.zero] * reach + list(signal) + [graph.zero] * (reach + height)
    firsts = range(start, start + count, height)
    return [node for i in firsts for node in multiply(graph, weights, padded[i : i + height + reach])][:count]


def _total(graph: Graph, terms: Sequence[tuple[Node, Node]]) -> Node:
    total = graph.zero
    for weight, value in terms:
        total = graph.make("add", total, graph.make("mul", weight, value))
    return total


def product_of(graph: Graph, node: Node) -> Product | None:
    """The product that a node is a result of, if any."""
    op, args, _ = graph.nodes[node]
    callee = graph.nodes[args[0]][2] if op == "result" else None
    return callee if isinstance(callee, Product) else None


def terms_of(graph: Graph, result: Node) -> list[tuple[Node, Node]]:
    """The pairs of a weight and a value that a product's result is the sum of."""
    _, (call,), row = graph.nodes[result]
    _, args, product = graph.nodes[call]
    return [(product.entry(graph, row, column), args[1 + column]) for column in product.used(row)]


def written_out(graph: Graph, node: Node) -> Node:
    """A product's result as scalar nodes. Any other node is itself."""
    if not product_of(graph, node):
        return node
    graph.owner = graph.owners[node]
    return _total(graph, terms_of(graph, node))


def in_scalars(graph: Graph, roots: Sequence[Node]) -> list[Node]:
    """The roots with no product left in them."""
    return Rewriter(graph, lambda graph, old, node: written_out(graph, node))(roots)


def reads(graph: Graph, roots: Sequence[Node]) -> Iterator[Node]:
    """The roots and all that they depend on, which leaves out what a product only multiplies by zero."""
    seen: set[Node] = set()
    pending = list(roots)
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            yield node
            _, args, data = graph.nodes[node]
            if product := product_of(graph, node):
                vector = graph.nodes[args[0]][1]
                args = tuple({vector[1 + column] for column in product.used(data)} - seen)
            pending += args
