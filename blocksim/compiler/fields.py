"""Finds the states that make up one field, such as the temperatures along a bar or the positions in a chain.

A tolerance that follows each state's own size would trace a front into the cold part of a bar down to 1e-70,
in thousands of needless steps. States that are added to each other with like weights have one unit and one
scale, so there the field's size sets a floor.
"""

from __future__ import annotations

import collections
from collections.abc import Sequence

from networkx.utils import UnionFind

from .graph import Graph, Node

# Weights within this factor are alike, as the 1, -2, 1 of a second difference are.
_ALIKE = 4.0
# Fewer states than this are too few for a front, and keep tolerances that are wholly their own.
_SMALLEST_FIELD = 8


def fields_of(graph: Graph, rates: Sequence[Node]) -> list[int]:
    """For each state the number of its field, or -1."""
    if len(rates) < _SMALLEST_FIELD:
        return [-1] * len(rates)
    joined = UnionFind(range(len(rates)))
    # For a sum of states with constant weights, one of those states and its weight.
    terms: dict[Node, tuple[int, float]] = {}
    for node in graph.order(rates):
        op, args, data = graph.nodes[node]
        known = [terms[arg] for arg in args if arg in terms]
        if op == "state":
            terms[node] = data, 1.0
        elif known and op in ("add", "sub", "neg"):
            terms[node] = known[-1]
            if len(known) == 2 and 1 / _ALIKE <= known[0][1] / known[1][1] <= _ALIKE:
                joined.union(known[0][0], known[1][0])
        elif known and op == "mul":
            weight = known[0][1] * abs(graph.value(args[0]) or graph.value(args[1]) or 0)
            if 0 < weight < float("inf"):
                terms[node] = known[0][0], weight
    # The velocities of the positions in one field are a field too.
    velocities: dict[int, int] = {}
    for state, (op, _, index) in enumerate(graph.nodes[rate] for rate in rates):
        if op == "state":
            joined.union(velocities.setdefault(joined[state], index), index)
    sizes = collections.Counter(joined[state] for state in range(len(rates)))
    numbers = {root: number for number, root in enumerate(r for r in sizes if sizes[r] >= _SMALLEST_FIELD)}
    return [numbers.get(joined[state], -1) for state in range(len(rates))]
