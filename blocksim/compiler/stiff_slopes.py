"""The Jacobian for the stiff method, in which the matrices of products stay data.

Slopes are carried forwards through the graph, and each result of a product counts as a variable of its own.
The kernel then applies the chain rule through the matrices, by the tables of `Jacobian`.
"""

from __future__ import annotations

import collections
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from blocksim import limits
from blocksim.errors import InputError

from .graph import FLAT, Graph, Node
from .products import Product

Slopes = dict[int, Node]
"""By the index of an input, or by the complement of a product's result."""

IN_CHAIN, IN_MATRIX = 1, 2
"""The roles of a slope: a factor of the chain rule, and a part of some derivative by a state."""

# Each entry takes a few numbers in memory. The largest matrix that a parameter can hold has a third as many.
_MOST_ENTRIES = 3 * limits.ARRAY_VALUES


@functools.cache
def _rule(op: str, count: int) -> tuple[Graph, dict[int, Node]]:
    """An operation's derivatives by its arguments, which are the states of a small graph."""
    from .derivatives import jacobian

    graph = Graph()
    args = [graph.state(index) for index in range(count)]
    return graph, {at: slope for (_, at), slope in jacobian(graph, [graph.make(op, *args)], args).items()}


class Forward:
    """`slopes` keeps those of the roots, and of the arguments of the `products`."""

    def __init__(self, graph: Graph, roots: Sequence[Node], inputs: Sequence[Node]) -> None:
        self._graph = graph
        self.slopes: dict[Node, Slopes] = {node: {index: graph.one} for index, node in enumerate(inputs)}
        self.products: list[Node] = []
        self._calls: dict[Node, dict[int, list[tuple[Node, Node]]]] = {}
        work = graph.order(roots, self.slopes)
        self._uses = collections.Counter(itertools.chain(roots, *(graph.nodes[node][1] for node in work)))
        sloped = self.slopes.keys()
        for node in work:
            op, args, data = graph.nodes[node]
            if op not in FLAT and not sloped.isdisjoint(args):
                graph.owner = graph.owners[node]
                self.slopes[node] = self._call(node) if op == "call" else self._of(node, op, args, data)

    def listed(self, nodes: Sequence[Node]) -> list[tuple[int, int, Node]]:
        """Each slope of these nodes that is not zero, after the node's index and its key in `Slopes`."""
        found, zero = enumerate(self.slopes.get(node, {}) for node in nodes), self._graph.zero
        return [(row, at, slope) for row, slopes in found for at, slope in slopes.items() if slope != zero]

    def _of(self, node: Node, op: str, args: tuple[Node, ...], data: int) -> Slopes:
        graph, make, slopes = self._graph, self._graph.make, self.slopes
        if op in ("add", "sub"):
            return self._sum(op, *args)
        if op == "select":
            yes, no, zero = slopes.get(args[1], {}), slopes.get(args[2], {}), graph.zero
            return {at: make(op, args[0], yes.get(at, zero), no.get(at, zero)) for at in yes | no}
        if op == "result" and args[0] not in self._calls:
            return {~node: graph.one}
        if op == "result":
            factors = self._calls[args[0]].get(data, [])
        elif op == "mul":
            factors = [(args[0], args[1]), (args[1], args[0])]
        elif op == "div":
            inverse = make("div", graph.one, args[1])
            factors = [(args[0], inverse), (args[1], make("neg", make("mul", node, inverse)))]
        elif op in ("neg", "spline", "edge"):
            factors = [(args[0], graph.const(-1 if op == "neg" else 1))]
        else:
            factors = self._by_rule(op, args)
        total: Slopes = {}
        for arg, factor in factors:
            for at, slope in slopes.get(arg, {}).items():
                term = make("mul", factor, slope)
                total[at] = make("add", total[at], term) if at in total else term
        return total

    def _sum(self, op: str, a: Node, b: Node) -> Slopes:
        make, zero = self._graph.make, self._graph.zero
        if op == "add" and len(self.slopes.get(b, ())) > len(self.slopes.get(a, ())):
            a, b = b, a
        # Slopes that nothing else needs are added to in place, so a long sum costs no more than its terms.
        total = self.slopes.pop(a, {}) if self._uses[a] == 1 else dict(self.slopes.get(a, {}))
        for at, slope in self.slopes.get(b, {}).items():
            total[at] = make(op, total.get(at, zero), slope)
        return total

    def _by_rule(self, op: str, args: tuple[Node, ...]) -> list[tuple[Node, Node]]:
        small, partials = _rule(op, len(args))
        wanted = {at: slope for at, slope in partials.items() if args[at] in self.slopes}
        copies = {small.state(index): arg for index, arg in enumerate(args)}
        for node in small.order(wanted.values(), copies):
            name, needs, data = small.nodes[node]
            copies[node] = self._graph.make(name, *(copies[need] for need in needs), data=data)
        return [(args[at], copies[slope]) for at, slope in wanted.items()]

    def _call(self, node: Node) -> Slopes:
        _, (when, *args), callee = self._graph.nodes[node]
        if isinstance(callee, Product):
            self.products.append(node)
            return {}
        from .derivatives import jacobian

        inputs = [arg for arg in dict.fromkeys([when, *args]) if arg in self.slopes]
        factors = self._calls.setdefault(node, {})
        for (row, at), slope in jacobian(self._graph, self._graph.call(callee, when, args), inputs).items():
            factors.setdefault(row, []).append((inputs[at], slope))
        return {}


class Jacobian:
    """The derivatives of the `rates` by the `inputs`, as entries at `rows` and `columns`, which may repeat.

    The last input is the time. The entries lie in an array of `size` values, from `first_entry` on. It starts
    with the values of `nodes`, which have `roles`, and the kernel works out the rest. For each of the
    `products` in turn it finds the slopes of the results, by those inputs that reach it. These are laid out
    as the matrix is.

    - A row of `stages` has the product's height, panels, arguments and inputs; where the slopes of its
      results and of its arguments start (-1 if no product feeds it); and where its rows of `direct` and of
      `chained` end.
    - A row of `direct` has an argument, an input, and the place of the slope of the one by the other.
    - A row of `chained` adds a multiple of one result's slopes to a row: the place of the factor, the start,
      stride and count of the slopes, the row's start, and where in `spread` the offsets in it start.
      Those after the last stage's make the entries.
    """

    def __init__(self, graph: Graph, rates: Sequence[Node], inputs: Sequence[Node]) -> None:
        self._graph, forward = graph, Forward(graph, rates, inputs)
        feeds = {call: forward.listed(graph.nodes[call][1][1:]) for call in forward.products}
        own = forward.listed(rates)
        plain, through = [each for each in own if each[1] >= 0], [each for each in own if each[1] < 0]
        factors = dict.fromkeys(slope for *_, slope in itertools.chain(through, *feeds.values()))
        self._places = {node: place for place, node in enumerate(factors)}
        self.nodes, self.first_entry = [*factors, *(slope for *_, slope in plain)], len(factors)
        self.products: list[Product] = [graph.nodes[call][2] for call in feeds]

        self._inputs: dict[Node, np.ndarray] = {}
        for call, slopes in feeds.items():
            earlier = {self._call_of(at) for _, at, _ in slopes if at < 0}
            reached = [np.array([at for _, at, _ in slopes if at >= 0], dtype=int)]
            self._inputs[call] = np.unique(np.concatenate(reached + [self._inputs[each] for each in earlier]))
        time = len(inputs) - 1
        is_by_state = {call: bool((reached != time).any()) for call, reached in self._inputs.items()}
        by_state = {
            slope
            for _, at, slope in itertools.chain(through, *feeds.values())
            if (is_by_state[self._call_of(at)] if at < 0 else at != time)
        }
        roles = [IN_CHAIN | IN_MATRIX * (node in by_state) for node in factors]
        self.roles = np.array(roles + [IN_MATRIX * (at != time) for _, at, _ in plain], dtype=int)

        self.size = len(self.nodes)
        pairs = dict.fromkeys((row, self._call_of(at)) for row, at, _ in through)
        starts = {(row, call): self._reserve(len(self._inputs[call])) for row, call in pairs}
        columns = [self._inputs[call] for _, call in starts]
        rows = np.repeat(np.array([row for row, _ in starts], dtype=int), [len(each) for each in columns])
        self.rows = np.concatenate([np.array([row for row, *_ in plain], dtype=int), rows])
        self.columns = np.concatenate([np.array([at for _, at, _ in plain], dtype=int), *columns])

        self.stages: list[tuple[int, ...]] = []
        self.direct: list[tuple[int, ...]] = []
        self.chained: list[tuple[int, ...]] = []
        self.spread: list[int] = []
        self._results: dict[Node, int] = {}
        self._spreads: dict[tuple[Node, Node], int] = {}
        for call, slopes in feeds.items():
            self._add_stage(call, slopes)
        for row, at, slope in through:
            self._chain(at, slope, starts[row, self._call_of(at)], self._call_of(at))

    def _call_of(self, at: int) -> Node:
        return self._graph.nodes[~at][1][0]

    def _reserve(self, count: int) -> int:
        self.size += count
        if self.size > _MOST_ENTRIES:
            raise InputError(
                f"the stiff method's Jacobian passes the limit of {_MOST_ENTRIES} numbers. Make the model "
                "smaller, or choose rk45."
            )
        return self.size - count

    def _add_stage(self, call: Node, slopes: Sequence[tuple[int, int, Node]]) -> None:
        product, inputs = self._graph.nodes[call][2], self._inputs[call]
        self._results[call] = self._reserve(product.panels * product.height * len(inputs))
        is_fed = any(at < 0 for _, at, _ in slopes)
        arguments = self._reserve(product.arguments * len(inputs)) if is_fed else -1
        position = {at: index for index, at in enumerate(inputs.tolist())}
        for row, at, slope in slopes:
            if at >= 0:
                self.direct.append((row, position[at], self._places[slope]))
            else:
                self._chain(at, slope, arguments + row * len(inputs), call)
        sizes = product.height, product.panels, product.arguments, len(inputs)
        self.stages.append((*sizes, self._results[call], arguments, len(self.direct), len(self.chained)))

    def _chain(self, at: int, slope: Node, target: int, user: Node) -> None:
        """The row at `target` has a place for each input of the product `user`."""
        _, (call,), result = self._graph.nodes[~at]
        height, inputs = self._graph.nodes[call][2].height, self._inputs[call]
        if (call, user) not in self._spreads:
            self._spreads[call, user] = len(self.spread)
            self.spread += np.searchsorted(self._inputs[user], inputs).tolist()
        source = self._results[call] + result // height * height * len(inputs) + result % height
        self.chained.append(
            (self._places[slope], source, height, len(inputs), target, self._spreads[call, user])
        )
