"""Finds the states that make up one field, such as the temperatures along a bar or the positions in a chain.

A tolerance that follows each state's own size would trace a front into the cold part of a bar down to 1e-70,
in thousands of needless steps. States that are added to each other with like weights have one unit and one
scale, so there the field's size sets a floor.
"""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

import numpy as np
from networkx.utils import UnionFind

from .graph import Graph, Node
from .products import Product, Tunables, Weights

# Weights within this factor are alike, as the 1, -2, 1 of a second difference are.
_ALIKE = 4.0
# Fewer states than this are too few for a front, and keep tolerances that are wholly their own.
SMALLEST_FIELD = 8
# A product's matrix is looked through this many rows at a time, to keep the memory small.
_ROWS_AT_ONCE = 128
LONG_FRONT = 64
"""From this many states on, a front may run out into subnormal numbers, which slow any method."""


def fields_of(graph: Graph, rates: Sequence[Node], known: Tunables) -> list[int]:
    """For each state the number of its field, or -1. The `known` tunable values count as constants."""
    if len(rates) < SMALLEST_FIELD:
        return [-1] * len(rates)
    joined = UnionFind(range(len(rates)))

    def constant(node: Node) -> float | None:
        op, _, key = graph.nodes[node]
        if op == "cell" and key[0] == "entry":
            values = _known_values(key[1], known)
            return None if values is None else values.item(key[2])
        return known.get(key) if op == "cell" else graph.value(node)

    sums: dict[Node, dict[int, tuple[int, float]]] = {}
    # For a sum of states with constant weights, one of those states and its weight.
    terms: dict[Node, tuple[int, float]] = {}
    for node in graph.order(rates):
        op, args, data = graph.nodes[node]
        parts = [terms[arg] for arg in args if arg in terms]
        if op == "state":
            terms[node] = data, 1.0
        elif parts and op in ("add", "sub", "neg"):
            terms[node] = parts[-1]
            if len(parts) == 2 and 1 / _ALIKE <= parts[0][1] / parts[1][1] <= _ALIKE:
                joined.union(parts[0][0], parts[1][0])
        elif parts and op == "mul":
            weight = parts[0][1] * abs(constant(args[0]) or constant(args[1]) or 0)
            if 0 < weight < float("inf"):
                terms[node] = parts[0][0], weight
        elif (
            parts and isinstance(data, Product) and (values := _known_values(data.weights, known)) is not None
        ):
            is_term = [arg in terms for arg in args[1:]]
            matrix, sums[node] = data.matrix(values), {}
            pairs: set[tuple[int, int]] = set()
            for first in range(0, len(matrix), _ROWS_AT_ONCE):
                lasts = _follow_rows(matrix[first : first + _ROWS_AT_ONCE, is_term], parts, pairs)
                sums[node] |= {first + row: term for row, term in lasts}
            for pair in pairs:
                joined.union(*pair)
        elif op == "result" and data in sums.get(args[0], ()):
            terms[node] = sums[args[0]][data]
    # The velocities of the positions in one field are a field too.
    velocities: dict[int, int] = {}
    for state, (op, _, index) in enumerate(graph.nodes[rate] for rate in rates):
        if op == "state":
            joined.union(velocities.setdefault(joined[state], index), index)
    sizes = collections.Counter(joined[state] for state in range(len(rates)))
    numbers = {root: number for number, root in enumerate(r for r in sizes if sizes[r] >= SMALLEST_FIELD)}
    return [numbers.get(joined[state], -1) for state in range(len(rates))]


def _known_values(weights: Weights, known: Tunables) -> np.ndarray | None:
    try:
        return weights.values(known)
    except KeyError:
        return None


def _follow_rows(
    matrix: np.ndarray, terms: Sequence[tuple[int, float]], pairs: set[tuple[int, int]]
) -> Iterator[tuple[int, tuple[int, float]]]:
    """Each row's last term. `pairs` gains the states that the written-out sums would join."""
    states, scales = map(np.array, zip(*terms))
    rows, columns = np.nonzero(matrix)
    weights = np.abs(matrix[rows, columns]) * scales[columns]
    is_last = np.diff(rows, append=-1) != 0
    before, after = weights[:-1], weights[1:]
    is_alike = ~is_last[:-1] & (before <= _ALIKE * after) & (after <= _ALIKE * before)
    first, second = np.divmod(np.unique((columns[:-1] * len(terms) + columns[1:])[is_alike]), len(terms))
    pairs.update(zip(states[first].tolist(), states[second].tolist()))
    return zip(rows[is_last].tolist(), zip(states[columns[is_last]].tolist(), weights[is_last].tolist()))
