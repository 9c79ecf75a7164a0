"""Makes one switch of two that have the same threshold, so that they slide as one.

The two halves of a bridge may each have a comparator on the same error, and two brakes on one shaft each have
a sign of its speed. Solved apart, their shares would not be unique, though in truth they flip together.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from blocksim.compiler.graph import Graph, Node, Rewriter
from blocksim.compiler.products import in_scalars

# Weights that agree to this share are the same but for rounding.
_SAME = 1e-14


class Tie(NamedTuple):
    """The sign `follower` takes its value from the sign `leader`."""

    follower: Node
    leader: Node

    def cell(self, graph: Graph) -> Node:
        """Holds `orientation`, since a tunable threshold can part the two in the midst of a run."""
        return graph.cell("tie", *self)


def orientation(graph: Graph, tie: Tie, tunables: Mapping[Hashable, float]) -> float:
    """1 or -1 if one switch's input is a positive or a negative multiple of the other's, and else 0."""
    first, second = (_weights(graph, graph.nodes[switch][1][0], tunables) for switch in tie)
    if not first or first.keys() != second.keys():
        return 0.0
    ratios = [first[term] / second[term] for term in first]
    return math.copysign(1, ratios[0]) if max(ratios) - min(ratios) <= _SAME * abs(ratios[0]) else 0.0


class _Sums(NamedTuple):
    """All that one root needs, in order, with the cells among them, and what `_weights` last found."""

    nodes: list[tuple[Node, tuple[Node, ...]]]
    cells: list[tuple[Node, Any]]
    numbers: dict[Node, Any]
    weights: dict[Node, dict[Node, float]]


# Each run of a sweep asks again, and few of its values are new.
_known: weakref.WeakKeyDictionary[Graph, dict[Node, _Sums]] = weakref.WeakKeyDictionary()


def _weights(graph: Graph, root: Node, tunables: Mapping[Hashable, float]) -> dict[Node, float]:
    """The root as a weighted sum of nodes that are no such sums. The constant is the weight of `one`."""
    known = _known.setdefault(graph, {})
    if (sums := known.pop(root, None)) is None:
        order = graph.order(in_scalars(graph, [root]))
        cells = [(node, graph.nodes[node][2]) for node in order if graph.op(node) == "cell"]
        sums = _Sums([(node, graph.nodes[node][1]) for node in order], cells, {}, {})
    changed = set() if sums.weights else {node for node, _ in sums.nodes}
    for node, key in sums.cells:
        number = key[1].values(tunables).item(key[2]) if key[0] == "entry" else tunables.get(key)
        if number != sums.numbers.get(node):
            sums.numbers[node] = number
            changed.add(node)
    for node, args in sums.nodes if changed else ():
        if node in changed or not changed.isdisjoint(args):
            changed.add(node)
            sums.weights[node] = _sum_of(graph, node, sums)
    known[root] = sums
    return sums.weights[sums.nodes[-1][0]]


def _sum_of(graph: Graph, node: Node, sums: _Sums) -> dict[Node, float]:
    (op, args, data), weights, one = graph.nodes[node], sums.weights, graph.one

    def number(node: Node) -> float | None:
        return weights[node].get(one) if len(weights[node]) == 1 else None

    if op == "const" or sums.numbers.get(node) is not None:
        total = {one: data if op == "const" else sums.numbers[node]}
    elif op in ("add", "sub"):
        total, sign = weights[args[0]].copy(), 1 if op == "add" else -1
        for term, weight in weights[args[1]].items():
            total[term] = total.get(term, 0.0) + sign * weight
    elif op == "neg":
        total = {term: -weight for term, weight in weights[args[0]].items()}
    elif op in ("mul", "div") and (factor := number(args[1])):
        scale = factor if op == "mul" else 1 / factor
        total = {term: scale * weight for term, weight in weights[args[0]].items()}
    elif op == "mul" and (factor := number(args[0])):
        total = {term: factor * weight for term, weight in weights[args[1]].items()}
    else:
        total = {node: 1.0}
    return total if all(total.values()) else {term: weight for term, weight in total.items() if weight}


def tying(graph: Graph, ties: Sequence[Tie]) -> Rewriter:
    """Rewrites the diagram's own dynamics. A follower whose cell is zero follows its own input again."""
    by_follower = {tie.follower: tie for tie in ties}

    def rule(graph: Graph, old: Node, node: Node) -> Node:
        if old not in by_follower:
            return node
        tie = by_follower[old]
        # While it is tied its own input reads as 1, and so causes no events.
        own = graph.make(
            "sign", graph.make("select", tie.cell(graph), graph.one, *rewrite(graph.nodes[old][1]))
        )
        (leader,), graph.owner = rewrite([tie.leader]), graph.owners[tie.leader]
        return graph.make("select", tie.cell(graph), graph.make("mul", tie.cell(graph), leader), own)

    rewrite = Rewriter(graph, rule)
    return rewrite
