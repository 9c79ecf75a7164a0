"""Lets a chattering switch slide, as Filippov defined it.

When both sides of a switch drive its input back to it, the motion is the blend of the two sides that
keeps the input still. Dry friction sticks in this way, and a sliding-mode controller follows its surface.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .dynamics import Dynamics
from .graph import Graph, Node
from .signals import Term, nodes_of


def with_sliding(graph: Graph, dynamics: Dynamics, switch: Node) -> Dynamics:
    """The same dynamics, with one `sign`, `floor` or `segment` node able to slide."""
    from .derivatives import rate_of

    op, (surface,), _ = graph.nodes[switch]
    graph.owner = graph.owners[switch]
    slides, last, upper = (Term(graph, graph.cell("slide", switch, part)) for part in range(3))
    position = Term(graph, surface)
    # While it slides, the input hovers about the switch and must cause no events.
    masked = Term(graph, graph.remake(switch, [np.where(slides, 0.5, position).node]))
    above = 1.0 if op == "sign" else np.where(slides, upper, np.maximum(last, masked))
    held_above = 1.0 if op == "sign" else upper

    def sides(high: Term | float) -> list[dict[Node, Node]]:
        low = -1.0 if op == "sign" else high - 1
        return [{switch: node} for node in nodes_of(graph, [low, high])]

    def speeds(both: list[dict[Node, Node]]) -> list[Term]:
        return [Term(graph, node) for side in both for node in graph.substitute([speed], side)]

    speed = rate_of(graph, surface, dynamics.derivatives)
    held_sides, plain = sides(held_above), {switch: masked.node}
    rise, fall = speeds(held_sides)

    def blended(roots: Sequence[Node]) -> list[Node]:
        versions = zip(roots, *(graph.substitute(roots, side) for side in (*held_sides, plain)))
        found = []
        for root, *nodes in versions:
            low, high, free = (Term(graph, node) for node in nodes)
            blend = (rise * high - fall * low) / (rise - fall)
            found.append(root if free.node == root else np.where(slides, blend, free).node)
        return found

    new_rise, new_fall = speeds(sides(above))
    # A jump of the input carries it off the switch, or across it without touching.
    stays = (new_rise > 0) & (new_fall < 0) & (position == position.before()) & (slides | (masked != last))
    jumps = [(slides.node, stays.node), (last.node, masked.node)]
    jumps += [] if op == "sign" else [(upper.node, nodes_of(graph, above)[0])]
    leaves = [np.where(slides, pull, 1.0) > 0 for pull in (rise, -fall)]
    return dataclasses.replace(
        dynamics,
        derivatives=blended(dynamics.derivatives),
        taps=blended(dynamics.taps),
        logs=blended(dynamics.logs),
        extremes=blended(dynamics.extremes),
        finals=blended(dynamics.finals),
        watched=graph.substitute(dynamics.watched, plain) + nodes_of(graph, [masked, *leaves]),
        jumps=dynamics.jumps + jumps,
        settles_twice=True,
        sliding=dynamics.sliding | {masked.node},
    )
