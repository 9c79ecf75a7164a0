"""Makes one switch of two that have the same threshold, so that they slide as one.

The two halves of a bridge may each have a comparator on the same error, and two brakes on one shaft each have
a sign of its speed. Solved apart, their shares would not be unique, though in truth they flip together.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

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


def _weights(graph: Graph, root: Node, tunables: Mapping[Hashable, float]) -> dict[Node, float]:
    """The root as a weighted sum of nodes that are no such sums. The constant is the weight of `one`."""
    sums: dict[Node, dict[Node, float]] = {}
    (root,) = in_scalars(graph, [root])

    def number(node: Node) -> float | None:
        return sums[node].get(graph.one, 0.0) if sums[node].keys() <= {graph.one} else None

    for node in graph.order([root]):
        op, args, data = graph.nodes[node]
        parts: list[tuple[float, Mapping[Node, float]]] = [(1, {node: 1})]
        if op == "const" or (op == "cell" and data in tunables):
            parts = [(data if op == "const" else tunables[data], {graph.one: 1})]
        elif op == "cell" and data[0] == "entry":
            parts = [(data[1].values(tunables).item(data[2]), {graph.one: 1})]
        elif op in ("add", "sub", "neg"):
            parts = list(zip({"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[op], (sums[arg] for arg in args)))
        elif op in ("mul", "div") and (factor := number(args[1])):
            parts = [(factor if op == "mul" else 1 / factor, sums[args[0]])]
        elif op == "mul" and (factor := number(args[0])):
            parts = [(factor, sums[args[1]])]
        total: dict[Node, float] = {}
        for scale, terms in parts:
            for term, weight in terms.items():
                total[term] = total.get(term, 0.0) + scale * weight
        sums[node] = {term: weight for term, weight in total.items() if weight}
    return sums[root]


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
