"""Lets motion die out where the equations have an infinite slope.

Flow through an orifice goes as sqrt(|dp|), and planar friction as v / norm(v). Both reach rest in finite
time, and no step is short enough there. So within a narrow band about zero, as wide as the solver's own
tolerance, the root is replaced by its chord and the divisor is kept from vanishing. What is left is linear
and stiff.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from blocksim.compiler.graph import TRUTHS, Graph, Node
from blocksim.compiler.tracing.signals import Term, choose

_MAGNITUDES = ("sqrt", "hypot", "abs")
# The solver's error can take a root's argument this many bands below zero. Any further is a true fault.
_OVERSHOOT = 100.0


def singular_points(graph: Graph, rates: Sequence[Node]) -> dict[Node, Node]:
    """Each node that could be softened, with the value at whose zero it is singular."""
    found: dict[Node, Node] = {}
    moving: set[Node] = set()
    for node in graph.order(rates):
        op, args, _ = graph.nodes[node]
        if op == "state" or not moving.isdisjoint(args):
            moving.add(node)
        is_root = op in ("sqrt", "cbrt") or (op == "pow" and 0 < (graph.value(args[1]) or 0.5) < 1)
        if is_root and args[0] in moving and not moving.intersection(args[1:]):
            found[node] = args[0]
        elif op == "div" and graph.op(args[1]) in _MAGNITUDES and args[1] in moving:
            found[node] = args[1]
    # A root that is a divisor is softened as that, since its chord would make the quotient too large.
    return {node: at for node, at in found.items() if node not in found.values()}


def can_spread(graph: Graph, switch: Node) -> bool:
    """Whether the switch is a sign that only arithmetic uses, so that a ramp can take its place."""
    signed = {switch, graph.make("neg", switch)}
    return graph.op(switch) == "sign" and not any(
        op in TRUTHS and args[0] in signed for op, args, _ in graph.nodes
    )


def band_cell(graph: Graph, node: Node) -> Node:
    """The cell for the width of a softened node's band."""
    return graph.cell("band", node)


def soften(chosen: Mapping[Node, Node], graph: Graph, old: Node, node: Node) -> Node:
    """A rule for `Rewriter`, once `chosen` is bound: each node to soften, with the name of its band."""
    if old not in chosen:
        return node
    if graph.op(old) == "sign":
        # A rewritten sign may have turned round.
        side, sign = (-1, graph.nodes[node][1][0]) if graph.op(node) == "neg" else (1, node)
        ramp = side * Term(graph, graph.nodes[sign][1][0]) / Term(graph, band_cell(graph, chosen[old]))
        return np.clip(ramp, -1, 1).node
    op, args, _ = graph.nodes[node]
    first, last, band = (
        Term(graph, args[0]),
        Term(graph, args[-1]),
        Term(graph, band_cell(graph, chosen[old])),
    )
    if op == "div":
        return (first / np.maximum(last, band)).node
    exponent = {"sqrt": 0.5, "cbrt": 1 / 3}.get(op, last)
    is_inside = (first < band) & (first > (-1 if op == "cbrt" else -_OVERSHOOT) * band)
    return choose(is_inside, first * band ** (exponent - 1), Term(graph, node)).node
