"""Lets a chattering switch slide, as Filippov defined it.

When both sides of a switch drive its input back to it, the motion is the blend of the two sides that
keeps the input still. Dry friction sticks in this way, and a sliding-mode controller follows its surface.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from blocksim.compiler.dynamics import Dynamics
from blocksim.compiler.graph import Graph, Node
from blocksim.compiler.tracing.signals import Term, choose, nodes_of


def with_sliding(graph: Graph, dynamics: Dynamics, switch: Node) -> Dynamics:
    """The same dynamics, with one `sign`, `floor` or `segment` node able to slide."""
    from blocksim.compiler.derivatives import rate_of

    graph.owner = graph.owners[switch]
    slides, last = (Term(graph, graph.cell("slide", switch, part)) for part in range(2))
    position = Term(graph, graph.nodes[switch][1][0])
    below, above = _nearest_sides(graph, switch, position)
    sides = [{switch: node} for node in nodes_of(graph, [below, above])]
    speed = rate_of(graph, position.node, dynamics.derivatives)
    rise, fall = (Term(graph, graph.substitute([speed], side)[0]) for side in sides)
    attracts = (rise > 0) & (fall < 0)
    # While it slides, the input hovers about the switch and must cause no events.
    masked = Term(graph, graph.remake(switch, [choose(slides & attracts, 0.5, position).node]))
    plain = {switch: masked.node}

    def blended(roots: Sequence[Node]) -> list[Node]:
        found = []
        for root, *nodes in zip(roots, *(graph.substitute(roots, side) for side in (*sides, plain))):
            low, high, free = (Term(graph, node) for node in nodes)
            leaving = choose(rise > 0, high, low)
            blend = choose(attracts, (rise * high - fall * low) / (rise - fall), leaving)
            found.append(root if free.node == root else choose(slides, blend, free).node)
        return found

    # The solver's error may have put the input on the far side, so it slides on until it is across.
    lingers = choose(rise > 0, masked < above, (fall < 0) & (masked > below))
    # The half tells a first look from any mode. A jump of the input carries it off the switch, or over it.
    touches = (slides | (masked + 0.5 != last)) & (position == position.before())
    stays = touches & (attracts | lingers)
    # Sampled blocks read the blended switch itself, since their Python must not run once for each side.
    sampled = {switch: blended([switch])[0]}
    return dataclasses.replace(
        dynamics,
        derivatives=blended(dynamics.derivatives),
        taps=blended(dynamics.taps),
        logs=blended(dynamics.logs),
        extremes=blended(dynamics.extremes),
        finals=blended(dynamics.finals),
        watched=[*graph.substitute(dynamics.watched, plain), masked.node],
        jumps=[*dynamics.jumps, (slides.node, stays.node), (last.node, (masked + 0.5).node)],
        latches=[(place, graph.substitute([value], sampled)[0]) for place, value in dynamics.latches],
        settles_twice=True,
        sliding=frozenset(plain.get(other, other) for other in dynamics.sliding | {switch}),
        slidable=frozenset(plain.get(other, other) for other in dynamics.slidable - {switch}),
    )


def _nearest_sides(graph: Graph, switch: Node, position: Term) -> tuple[Any, Any]:
    """The switch's values on each side of the boundary that is nearest to its input."""
    op, _, knots = graph.nodes[switch]
    if op == "sign":
        return -1.0, 1.0
    if op == "floor":
        above = (position + 0.5).whole()
    else:
        above = position.segment(np.r_[-np.inf, (knots.values[1:] + knots.values[:-1]) / 2])
    return above - 1, above
