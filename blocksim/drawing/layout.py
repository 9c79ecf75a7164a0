"""Automatic layout: signals flow left to right in columns, and feedback returns underneath.

It is a layered (Sugiyama) layout: break the loops, give each block a column, then order and place the rows.
"""

from __future__ import annotations

import itertools
import statistics
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from blocksim.model.diagram import Wire

from .shapes import GRID, Box, Shape, snap

# The pixels between columns, between the blocks of a column, and between unconnected parts.
_COLUMN_GAP, _ROW_GAP, _PART_GAP = 40, 20, 50
# A wire that passes more columns than this gets no room kept for it, which would spread the drawing out.
_LONGEST_LANE = 12
# Rounds of placing the rows, from the right and then from the left. More change little.
_SWEEPS = 3
# Blocks without wires stand in rows of this many, so that they fit a window.
_LOOSE_COLUMNS = 8
# The gap before a column grows by a grid step for each signal in it, up to this many.
_MOST_TRACKS = 12
# A wire into the top or bottom of a block is best fed from this many pixels above or below it.
_SIDE_ENTRY = 60


class Link(NamedTuple):
    """A wire with both ports spelt out."""

    source: str
    output: str
    target: str
    input: str
    wire: Wire

    @property
    def signal(self) -> str:
        return f"{self.source}.{self.output}"


class Spot(NamedTuple):
    """A block's top-left corner in pixels, and whether it faces left."""

    x: int
    y: int
    flipped: bool


def arrange(shapes: Mapping[str, Shape], links: Sequence[Link]) -> dict[str, Spot]:
    """A place for each block, given its unflipped shape. Unconnected parts stand below each other."""
    graph = nx.DiGraph()
    graph.add_nodes_from(shapes)
    links = [
        link for link in links if link.source != link.target and {link.source, link.target} <= shapes.keys()
    ]
    graph.add_edges_from((link.source, link.target) for link in links)
    back_edges = _back_edges(graph)
    flipped = _feedback_blocks(graph, back_edges)
    flow = nx.DiGraph()
    flow.add_nodes_from(shapes)
    flow.add_edges_from(e for e in graph.edges if e not in back_edges and not flipped.keys() & set(e))
    column = _columns(flow)
    targets = {name: next(iter(graph[name])) for name in flipped}
    for name, source in reversed(flipped.items()):
        head = _last(name, targets)
        column[name] = max(min(column[head], column[source]), column[source] - 1)

    parts = list(nx.weakly_connected_components(graph))
    part_of = {name: index for index, part in enumerate(parts) for name in part}
    members, wiring = defaultdict(list), defaultdict(list)
    for name in shapes:
        members[part_of[name] if graph.degree(name) else -1].append(name)
    for link in links:
        wiring[part_of[link.source]].append(link)
    column |= {name: index % _LOOSE_COLUMNS for index, name in enumerate(members.get(-1, ()))}

    spots, top = {}, 0
    for part, names in members.items():
        extents = {name: _extent(name, shapes[name]) for name in names}
        forward = [link for link in wiring[part] if flow.has_edge(link.source, link.target)]
        ys = _rows([name for name in names if name not in flipped], forward, column, shapes, extents)
        _place_feedback([name for name in reversed(flipped) if name in extents], flipped, column, extents, ys)
        xs = _column_middles(names, wiring[part], column, extents)
        shift = top - min(ys.values())
        for name in names:
            x = snap(xs[column[name]] - shapes[name].width / 2)
            spots[name] = Spot(x, ys[name] + shift, name in flipped)
        top = snap(max(spots[name].y + extents[name].bottom for name in names) + _PART_GAP)
    return spots


def _extent(name: str, shape: Shape) -> Box:
    return Box.around([(0, 0, shape.width, shape.height), shape.name_label(name).box])


def _back_edges(graph: nx.DiGraph) -> set[tuple[str, str]]:
    """The edges that close loops, found by a depth-first search from the sources."""
    back_edges, seen, open_blocks = set(), set(), set()
    for root in sorted(graph, key=lambda name: graph.in_degree(name) > 0):
        path = [] if root in seen else [(root, iter(graph[root]))]
        while path:
            name, targets = path[-1]
            seen.add(name)
            open_blocks.add(name)
            target = next(targets, None)
            if target is None:
                open_blocks.remove(path.pop()[0])
            elif target in open_blocks:
                back_edges.add((name, target))
            elif target not in seen:
                path.append((target, iter(graph[target])))
    return back_edges


def _feedback_blocks(graph: nx.DiGraph, back_edges: set[tuple[str, str]]) -> dict[str, str]:
    """The blocks that only carry a signal back from a branch, each with the block that feeds it."""
    found: dict[str, str] = {}
    for name, head in sorted(back_edges):
        chain = {}
        while name != head and name not in chain and graph.in_degree(name) == graph.out_degree(name) == 1:
            chain[name] = next(iter(graph.pred[name]))
            name = chain[name]
        if name not in chain and graph.out_degree(name) > 1:
            found |= chain
    return found


def _columns(flow: nx.DiGraph) -> dict[str, int]:
    """Each block's column, by longest-path layering of the graph without its loops."""
    order = list(nx.topological_sort(flow))
    column: dict[str, int] = {}
    for name in order:
        column[name] = max((column[source] + 1 for source in flow.pred[name]), default=0)
    feeders: set[str] = set()  # Sources, and plain chains from them, move up to what they feed.
    for name in order:
        if all(source in feeders and flow.out_degree(source) == 1 for source in flow.pred[name]):
            feeders.add(name)
    for name in reversed(order):
        if flow.out_degree(name) and name in feeders:
            column[name] = min(column[target] for target in flow[name]) - 1
    return column


def _rows(
    names: Sequence[str],
    links: Sequence[Link],
    column: Mapping[str, int],
    shapes: Mapping[str, Shape],
    extents: Mapping[str, Box],
) -> dict[str, int]:
    """The y of each block's top, by the median heuristic.

    It sweeps over the columns in each direction, moving each block to where most of its wires are straight.
    """
    columns: dict[int, list[Hashable]] = defaultdict(list)
    for name in names:
        columns[column[name]].append(name)
    boxes: dict[Hashable, Box] = {name: extents[name] for name in names}
    # For each direction of sweep and each node: its neighbours, and its own height above each when level.
    neighbours: tuple[dict[Hashable, list[tuple[Hashable, int]]], ...] = defaultdict(list), defaultdict(list)
    for link in links:
        between = range(column[link.source] + 1, column[link.target])
        if len(between) > _LONGEST_LANE:
            continue
        lanes = [(link.signal, index) for index in between]  # They keep room for a long wire.
        for lane in lanes:
            if lane not in boxes:
                boxes[lane] = Box(0, 0, 0, 0)
                columns[lane[1]].append(lane)
        port = shapes[link.target].inputs[link.input]
        stops: list[tuple[Hashable, int]] = [(link.source, shapes[link.source].outputs[link.output].y)]
        stops += [*((lane, 0) for lane in lanes), (link.target, port.y + _SIDE_ENTRY * port.dy)]
        for (before, leaves), (after, enters) in itertools.pairwise(stops):
            neighbours[0][after].append((before, leaves - enters))
            neighbours[1][before].append((after, enters - leaves))

    ys: dict[Hashable, int] = dict.fromkeys(boxes, 0)
    middles: dict[Hashable, float] = {name: shapes[name].height / 2 for name in names}
    for sweep in range(1, 2 * _SWEEPS):
        backwards = sweep % 2
        for index in sorted(columns, reverse=bool(backwards)):
            wanted = {}
            for node in columns[index]:
                levels = [ys[other] + offset for other, offset in neighbours[backwards][node]]
                if sweep == 2 * _SWEEPS - 1 and neighbours[0][node]:
                    levels = []  # The last sweep only brings the sources into line.
                wanted[node] = statistics.median_low(levels or [ys[node]])
            columns[index].sort(key=lambda node: wanted[node] + middles.get(node, 0))
            ys |= _stacked(columns[index], wanted, boxes)
    return {name: ys[name] for name in names}


def _stacked(
    nodes: Sequence[Hashable], wanted: Mapping[Hashable, int], boxes: Mapping[Hashable, Box]
) -> dict[Hashable, int]:
    """The y of each node, as near to the `wanted` one as keeps their order without overlap.

    This is isotonic regression, by the pool-adjacent-violators algorithm with medians.
    """
    gaps = (snap(boxes[a].bottom - boxes[b].top + _ROW_GAP + 4) for a, b in itertools.pairwise(nodes))
    offsets = [0, *itertools.accumulate(gaps)]
    pools: list[list[int]] = []
    for node, offset in zip(nodes, offsets):
        pools.append([wanted[node] - offset])
        while len(pools) > 1 and statistics.median_high(pools[-2]) > statistics.median_high(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    levels = [level for pool in pools for level in [statistics.median_high(pool)] * len(pool)]
    return {node: level + offset for node, level, offset in zip(nodes, levels, offsets)}


def _place_feedback(
    names: Sequence[str],
    sources: Mapping[str, str],
    column: Mapping[str, int],
    extents: Mapping[str, Box],
    ys: dict[str, int],
) -> None:
    """Puts each feedback block below whatever stands in and before its column, inner loops first."""
    floors: dict[int, float] = defaultdict(float)
    for name, y in ys.items():
        floors[column[name]] = max(floors.get(column[name], y), y + extents[name].bottom)
    for name in sorted(names, key=lambda name: column[_last(name, sources)]):
        floor = max(
            (floors[index] for index in range(column[name] - 2, column[name] + 1) if index in floors),
            default=0,
        )
        level = ys[sources[name]] if sources[name] in sources else None
        is_clear = level is not None and level >= floors[column[name]] + _ROW_GAP
        ys[name] = level if level is not None and is_clear else snap(floor + _ROW_GAP + GRID)
        floors[column[name]] = ys[name] + extents[name].bottom


def _last(name: str, following: Mapping[str, str]) -> str:
    """The end of the chain that starts at `name`."""
    while name in following:
        name = following[name]
    return name


def _column_middles(
    names: Sequence[str], links: Sequence[Link], column: Mapping[str, int], extents: Mapping[str, Box]
) -> dict[int, int]:
    """The x of each column's middle, with room before it for the wires that pass."""
    widths: dict[int, float] = defaultdict(float)
    for name in names:
        widths[column[name]] = max(widths[column[name]], extents[name].right - extents[name].left)
    passing = defaultdict(set)  # The signals in the gap before each column.
    for link in links:
        for index in (column[link.source] + 1, column[link.target]):
            passing[index].add(link.signal)
    middles, x = {}, 0.0
    for index in sorted(widths):
        x += GRID * min(len(passing[index]), _MOST_TRACKS)
        middles[index] = snap(x + widths[index] / 2)
        x = middles[index] + widths[index] / 2 + _COLUMN_GAP
    return middles
