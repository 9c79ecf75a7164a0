"""Brings out the jumps that hide inside functions, so that they become events like any other."""

from __future__ import annotations

import math

from blocksim.compiler.graph import Graph, Node
from blocksim.compiler.tracing.signals import Term, choose


def expose_jumps(graph: Graph, old: Node, node: Node) -> Node:
    """A rule for `Rewriter`. The value stays the same, but for rounding and where it was NaN."""
    op, args, _ = graph.nodes[node]
    if op == "atan2":
        y, x = (Term(graph, arg) for arg in args)
        turn = choose(x < 0, choose(y >= 0, math.pi, -math.pi), 0.0)
        return (_angle_to_the_right(y, x) + turn).node
    if op == "atan" and graph.op(args[0]) == "div":
        above, below = (Term(graph, arg) for arg in graph.nodes[args[0]][1])
        return node if graph.value(below.node) is not None else _angle_to_the_right(above, below).node
    if op == "div":
        for magnitude, signed in (args, args[::-1]):
            if graph.nodes[magnitude][:2] == ("abs", (signed,)):
                return graph.make("sign", signed)
    return node


def hides_jump(graph: Graph, node: Node) -> bool:
    """Whether `expose_jumps` may have work to do here."""
    op, args, _ = graph.nodes[node]
    return op in ("atan2", "atan") or (op == "div" and "abs" in map(graph.op, args))


def _angle_to_the_right(y: Term, x: Term) -> Term:
    """atan(y / x). With the sign of x held, it goes on smoothly where x passes zero."""
    side = choose(x < 0, -1.0, 1.0)
    # Adding zero turns a negative zero, which atan2 takes for the left half-plane, into a plain one.
    return Term(x.graph, x.graph.make("atan2", (side * y).node, (side * x + 1e-320).node))
