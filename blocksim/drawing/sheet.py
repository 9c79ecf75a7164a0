"""One level of a diagram as geometry: placed blocks, routed wires and notes. Any diagram can be drawn."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from blocksim.model import registry
from blocksim.model.block import Block, Icon
from blocksim.model.diagram import Diagram, Point
from blocksim.model.nesting import Composite
from blocksim.model.scope import Scope

from . import routing
from .layout import Link, Spot, arrange
from .routing import Route, Router
from .shapes import GRID, LINE_HEIGHT, TEXT_SIZE, Box, Label, Port, Shape, printable, shape_of, snap

# Up to this many wires, it is quick enough to route them all afresh at every change. They are routed twice,
# so that the first ones can make way for the later.
_FEW_WIRES = 150
# The icon of a subsystem: two small blocks and a wire, drawn as one curve.
_NESTED = Icon(
    curve=list(zip((3, 3, 0, 0, 3, 3, 4, 4, 5, 5, 8, 8, 5, 5), (4, 5, 5, 3, 3, 4, 4, 1, 1, 2, 2, 0, 0, 1)))
)


@dataclass(frozen=True)
class Face:
    """What a block shows of itself. `block` is None where its type is unknown."""

    block: Block | None
    icon: Icon
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def shape(self, flipped: bool = False) -> Shape:
        return shape_of(self.icon, self.inputs, self.outputs, flipped)


def face_of(type_name: str, params: dict[str, Any], scope: Scope) -> Face:
    """The face of a block with these settings. If they fail it is that of the defaults, or else a "?"."""
    block_type = registry.lookup(type_name)
    for settings in (params, {}) if block_type else ():
        try:
            block = block_type.create(settings, scope, lenient=True)  # type: ignore[union-attr]
            icon = _NESTED if isinstance(block, Composite) and block.icon() == Icon() else block.icon()
            face = Face(block, icon, tuple(block.input_ports), tuple(block.output_ports))
            face.shape()
        except Exception:  # A block's own code may fail on half-typed values; checking reports that.
            continue
        return face
    return Face(None, Icon(text=f"{type_name}?"), (), ())


@dataclass(frozen=True)
class Placed:
    """A block on the sheet."""

    name: str
    shape: Shape
    x: int
    y: int
    flipped: bool

    @functools.cached_property
    def box(self) -> Box:
        return self.shape.body.moved(self.x, self.y)

    @functools.cached_property
    def label(self) -> Label:
        label = self.shape.name_label(self.name)
        return label._replace(x=label.x + self.x, y=label.y + self.y)

    @functools.cached_property
    def label_box(self) -> Box:
        return self.label.box

    @functools.cached_property
    def extent(self) -> Box:
        return Box.around([self.box, self.label_box])

    @functools.cached_property
    def inputs(self) -> dict[str, Port]:
        return self._moved(self.shape.inputs)

    @functools.cached_property
    def outputs(self) -> dict[str, Port]:
        return self._moved(self.shape.outputs)

    def _moved(self, ports: dict[str, Port]) -> dict[str, Port]:
        return {name: Port(self.x + x, self.y + y, dx, dy) for name, (x, y, dx, dy) in ports.items()}


@dataclass(frozen=True)
class Note:
    text: str
    x: int
    y: int

    @functools.cached_property
    def labels(self) -> list[Label]:
        return [
            Label(self.x, self.y + LINE_HEIGHT * (index + 0.5), printable(line), TEXT_SIZE, "start")
            for index, line in enumerate(self.text.splitlines() or [""])
        ]

    @functools.cached_property
    def box(self) -> Box:
        return Box.around([label.box for label in self.labels])


class Sheet:
    """The geometry of one level of a diagram. Each part is worked out when it is first needed.

    Blocks without a position are laid out. The routes of an `earlier` sheet are kept where they can be.
    """

    def __init__(self, diagram: Diagram, scope: Scope | None = None, earlier: Sheet | None = None) -> None:
        scope = scope or diagram.scope()
        entries = dict(diagram.graph.nodes(data=True))
        made: dict[str, Face] = {}
        self.faces: dict[str, Face] = {}
        for name, entry in entries.items():
            key = repr((entry["type"], entry["params"]))
            self.faces[name] = made[key] = made.get(key) or face_of(entry["type"], entry["params"], scope)
        self.links = [
            Link(*self._end(wire.source, "outputs"), *self._end(wire.target, "inputs"), wire)
            for wire in diagram.wires
        ]
        self.notes = [
            Note(note["text"], *map(snap, note.get("position", (0, -40)))) for note in diagram.notes
        ]
        self._places = {
            name: {key: entry[key] for key in ("position", "flipped") if key in entry}
            for name, entry in entries.items()
        }
        self._earlier = earlier if earlier and "routes" in vars(earlier) else None

    def _end(self, end: str, side: str) -> tuple[str, str]:
        """The block and port at a wire's end. A missing port is added, so that the wire can be seen."""
        name, _, port = end.partition(".")
        ports = getattr(self.faces[name], side)
        port = port or (ports[0] if ports else side.removesuffix("puts"))
        if port not in ports:
            more: dict[str, Any] = {side: (*ports, port)}
            self.faces[name] = replace(self.faces[name], **more)
        return name, port

    @functools.cached_property
    def blocks(self) -> dict[str, Placed]:
        entries = self._places

        def place(name: str, spot: Spot) -> Placed:
            return Placed(name, self.faces[name].shape(spot.flipped), *spot)

        placed = {
            name: place(
                name,
                Spot(snap(entry["position"][0]), snap(entry["position"][1]), entry.get("flipped", False)),
            )
            for name, entry in entries.items()
            if "position" in entry
        }
        if loose := {name: self.faces[name].shape() for name in entries if name not in placed}:
            taken = [block.extent for block in placed.values()] + [note.box for note in self.notes]
            around = Box.around(taken)
            left, top = snap(around.left), snap(around.bottom + 50) if taken else 0
            for name, (x, y, flipped) in arrange(loose, self.links).items():
                placed[name] = place(name, Spot(left + x, top + y, entries[name].get("flipped", flipped)))
        return {name: placed[name] for name in entries}

    def ends(self, link: Link, moved: Mapping[str, Placed] | None = None) -> tuple[Port, Port]:
        """The ports at the two ends of a wire, with any `moved` blocks in their new places."""
        source, target = ((moved or {}).get(name) or self.blocks[name] for name in (link.source, link.target))
        return source.outputs[link.output], target.inputs[link.input]

    @functools.cached_property
    def nets(self) -> dict[str, int]:
        """A number for each signal that has a wire."""
        return {signal: net for net, signal in enumerate(dict.fromkeys(link.signal for link in self.links))}

    def router(self, without: Collection[str] = (), kept: Mapping[Link, Route] | None = None) -> Router:
        """A Router that avoids the routes `kept`, and all blocks but those named in `without`."""
        blocks = [block for name, block in self.blocks.items() if name not in without]
        texts = [block.label_box for block in blocks] + [note.box for note in self.notes]
        router = Router([block.box for block in blocks], texts)
        for link, route in (kept or {}).items():
            router.lay(route, self.nets[link.signal])
        return router

    @functools.cached_property
    def routes(self) -> dict[Link, Route]:
        earlier, self._earlier = self._earlier, None
        is_small = len(self.links) <= _FEW_WIRES
        if earlier and (earlier.blocks, earlier.links, earlier.notes) == (
            self.blocks,
            self.links,
            self.notes,
        ):
            return earlier.routes
        routes = self._reusable_routes(earlier) if earlier and not is_small else {}
        routes |= {
            link: routing.through(*self.ends(link), link.wire.points)
            for link in self.links
            if link.wire.points
        }
        router = self.router(kept=routes)
        waiting = {link: self.ends(link) for link in self.links if link not in routes}
        for link, (source, target) in waiting.items():  # No wire may take the way into another's port.
            router.lay(routing.stub(source), self.nets[link.signal])
            router.lay(routing.stub(target, 2 * GRID), self.nets[link.signal])
        for _, _, _, port in self.open_ports:
            router.lay(routing.stub(port), -1)

        def difficulty(link: Link) -> tuple[bool, int]:
            source, target = waiting[link]
            return source.y != target.y, abs(source.x - target.x) + abs(source.y - target.y)

        laid: dict[Link, slice] = {}
        for link in sorted(waiting, key=difficulty) * (2 if is_small else 1):
            if link in laid:
                router.lift(laid[link])
            routes[link] = router.route(*waiting[link], self.nets[link.signal], hasty=not is_small)
            laid[link] = router.lay(routes[link], self.nets[link.signal])
        return routes

    def _reusable_routes(self, earlier: Sheet) -> dict[Link, Route]:
        """The earlier routes whose ends have not changed, and that no changed block lies across."""
        changed = {
            name: block.box for name, block in self.blocks.items() if earlier.blocks.get(name) != block
        }
        near = Box.around(list(changed.values()))
        return {
            link: route
            for link in self.links
            if (route := earlier.routes.get(link)) and not changed.keys() & {link.source, link.target}
            if not any(
                segment.meets(near) and any(map(segment.meets, changed.values()))
                for segment in routing.segment_boxes(route)
            )
        }

    @functools.cached_property
    def open_ports(self) -> list[tuple[str, str, bool, Port]]:
        """The block, the port's name, whether it is an output, and its place, for each port with no wire."""
        used = {(link.source, link.output, True) for link in self.links}
        used |= {(link.target, link.input, False) for link in self.links}
        return [
            (block.name, name, is_output, port)
            for block in self.blocks.values()
            for is_output, ports in ((False, block.inputs), (True, block.outputs))
            for name, port in ports.items()
            if (block.name, name, is_output) not in used
        ]

    @functools.cached_property
    def junctions(self) -> dict[str, list[Point]]:
        """The dots on the wires of each signal that branches."""
        routes = defaultdict(list)
        for link, route in self.routes.items():
            routes[link.signal].append(route)
        return {signal: routing.junctions(found) for signal, found in routes.items() if len(found) > 1}

    @functools.cached_property
    def strokes(self) -> dict[Link, Route]:
        """The routes as they are drawn, with each shared stretch once."""
        strokes, drawn = {}, defaultdict[str, list[Box]](list)
        for link, route in self.routes.items():
            strokes[link] = routing.beyond(route, drawn[link.signal]) if link.signal in drawn else route
            drawn[link.signal] += routing.segment_boxes(strokes[link])
        return strokes

    @functools.cached_property
    def route_boxes(self) -> dict[Link, Box]:
        return {link: Box.around([point * 2 for point in route]) for link, route in self.routes.items()}

    @functools.cached_property
    def bounds(self) -> Box:
        boxes = [block.extent for block in self.blocks.values()] + [note.box for note in self.notes]
        return Box.around(boxes + list(self.route_boxes.values()))
