"""The diagram: blocks and wires on a networkx graph, with its settings."""

from __future__ import annotations

import importlib.util
import itertools
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from blocksim.errors import InputError, suggest
from blocksim.files.storage import write_text

from . import document, registry
from .block import Block
from .nesting import file_settings
from .parameters import locate
from .scope import Scope, Setting
from .settings import Solver

Point = tuple[float, float]


@dataclass(frozen=True)
class Wire:
    """`source` and `target` are `block.port`, or a bare block name for its first port."""

    source: str
    target: str
    points: tuple[Point, ...] = ()


def split_signal(signal: str) -> tuple[list[str], str | None]:
    """The path of blocks and the port in `outer/inner.port`. Dots may stand for the slashes."""
    path, dot, port = signal.rpartition(".")
    return (re.split("[./]", path), port) if dot and "/" not in port else (re.split("[./]", signal), None)


def head(signal: str) -> str:
    """The block that a signal, or a wire's end, starts with."""
    return re.split("[./]", signal, maxsplit=1)[0]


def with_head(signal: str, name: str) -> str:
    return name + signal[len(head(signal)) :]


class Diagram:
    """Blocks, wires and settings, as a file holds them. It may be unfinished; compiling finds the faults.

    Each node of `graph` has `type`, `params` and perhaps `position` and `flipped`; each edge has a `wire`.
    Relative paths start from `folder`. Blocks that hold Python run only if `trusted`.
    """

    def __init__(
        self,
        name: str = "",
        *,
        parameters: dict[str, Any] | None = None,
        solver: dict[str, Any] | None = None,
        trusted: bool = False,
    ) -> None:
        self.name = name
        self.description = ""
        self.parameters: dict[str, Any] = _plain(parameters or {})
        self.solver: dict[str, Any] = _plain(solver or {})
        self.log: list[str] = []
        self.metrics: dict[str, dict[str, Any]] = {}
        self.notes: list[dict[str, Any]] = []
        self.graph = nx.MultiDiGraph()
        self.folder = Path.cwd()
        self.trusted = trusted
        self.warnings: list[str] = []
        self._schema = ""
        self._wires_made = 0

    @property
    def wires(self) -> list[Wire]:
        """In the order that they were made."""
        edges = sorted(self.graph.edges(keys=True, data="wire"), key=lambda edge: edge[2])
        return [edge[3] for edge in edges]

    def scope(self) -> Scope:
        return Scope(self.parameters, self.folder)

    def block(self, name: str, scope: Scope | None = None, *, lenient: bool = False) -> Block:
        """The block with its parameters worked out. `lenient` puts defaults for bad ones."""
        entry = self._entry(name)
        try:
            return registry.find(entry["type"]).create(
                entry["params"], scope or self.scope(), lenient=lenient
            )
        except InputError as error:
            error.block = name
            raise

    def add(
        self,
        name: str,
        block_type: str | type[Block],
        params: dict[str, Any] | None = None,
        /,
        *,
        position: Point | None = None,
        **more_params: Any,
    ) -> str:
        """Adds a block, by its type's name or its class, and returns its name."""
        self._refuse_taken(name)
        settings = _plain((params or {}) | more_params)
        try:
            found = (
                registry.find(block_type) if isinstance(block_type, str) else registry.register(block_type)
            )
            found.refuse_unknown(list(settings))
        except InputError as error:
            error.block = name
            raise
        placed = {} if position is None else {"position": _plain(position)}
        self.graph.add_node(name, type=found.__name__, params=settings, **placed)
        return name

    def connect(self, source: str, target: str, points: Sequence[Point] = ()) -> Wire:
        """Wires an output to an input. `points` are corners of its route."""
        ends = [end.partition(".")[0] for end in (source, target)]
        for name in ends:
            self._entry(name)
        wire = Wire(source, target, tuple((x, y) for x, y in points))
        self.graph.add_edge(*ends, key=self._wires_made, wire=wire)
        self._wires_made += 1
        return wire

    def disconnect(self, wire: Wire) -> None:
        for *edge, found in self.graph.edges(keys=True, data="wire"):
            if found == wire:
                self.graph.remove_edge(*edge)
                return
        raise InputError(f"there is no wire from '{wire.source}' to '{wire.target}'. See `Diagram.wires`.")

    def remove(self, name: str) -> None:
        """Removes a block with its wires, logs and metrics."""
        self._entry(name)
        self.graph.remove_node(name)
        self.log = [signal for signal in self.log if head(signal) != name]
        self.metrics = {key: m for key, m in self.metrics.items() if head(m["signal"]) != name}

    def rename(self, old: str, new: str) -> None:
        """Renames a block; its wires, logs and metrics follow."""
        self._entry(old)
        if new == old:
            return
        self._refuse_taken(new)

        def renamed(signal: str) -> str:
            return with_head(signal, new) if head(signal) == old else signal

        wires, entries = self.wires, list(self.graph.nodes(data=True))
        self.graph.clear()
        self.graph.add_nodes_from((renamed(name), entry) for name, entry in entries)
        for wire in wires:
            self.connect(renamed(wire.source), renamed(wire.target), wire.points)
        self.log = [renamed(signal) for signal in self.log]
        for metric in self.metrics.values():
            metric["signal"] = renamed(metric["signal"])

    def set(self, name: str, value: Any) -> None:
        """Sets a diagram parameter, `block.parameter` or `solver.key`.

        A relative path is taken from the working folder.
        """
        holder, key = self._holder(name)
        holder[key] = value = _plain(value)
        is_text = isinstance(value, str) and value.strip()
        if is_text and any(each.holder is holder and each.key == key for each in self.file_settings()):
            holder[key] = os.path.abspath(locate(os.path.expanduser(value), Path.cwd()))

    def get(self, name: str) -> Any:
        """What `set` would replace, as it is written; None where the default applies."""
        holder, key = self._holder(name)
        return holder.get(key)

    def file_settings(self) -> list[Setting]:
        """Every place where a path is written, here and in the files of subsystems."""
        return file_settings(self._document(), self.scope())

    def _holder(self, name: str) -> tuple[dict[str, Any], str]:
        path, key = split_signal(name)
        if key is None:
            if name not in self.parameters:
                raise InputError(f"the diagram has no parameter '{name}'. {suggest(name, self.parameters)}")
            return self.parameters, name
        if path == ["solver"] and ("solver" not in self.graph or key in Solver.declarations()):
            Solver.refuse_unknown([key])
            return self.solver, key
        entry = self._entry(path[0])
        for outer, inner in itertools.pairwise(path):
            inside = entry.get("params", {}).get("diagram")
            if not isinstance(inside, dict):
                raise InputError(
                    f"'{outer}' holds no blocks of its own. For a subsystem in a file, set its parameters."
                )
            document.check(inside)
            blocks = inside.get("blocks", {})
            if inner not in blocks:
                raise InputError(f"'{outer}' has no block '{inner}'. {suggest(inner, blocks)}")
            entry = blocks[inner]
        try:
            registry.find(entry["type"]).refuse_unknown([key])
        except InputError as error:
            error.block = "/".join(path)
            raise
        return entry.setdefault("params", {}), key

    def _entry(self, name: str) -> dict[str, Any]:
        if name not in self.graph:
            raise InputError(f"there is no block '{name}'. {suggest(name, self.graph)}")
        return self.graph.nodes[name]

    def _refuse_taken(self, name: str) -> None:
        document.check_block_name(name)
        if name in self.graph:
            raise InputError(f"there is a block '{name}' already. Choose another name.")

    def _document(self) -> document.Document:
        """Shares its settings with the diagram."""
        wires = [
            {"from": wire.source, "to": wire.target} | ({"points": wire.points} if wire.points else {})
            for wire in self.wires
        ]
        blocks = {
            name: {key: entry[key] for key in ("type", "params", "position", "flipped") if entry.get(key)}
            | {"type": entry["type"]}
            for name, entry in self.graph.nodes(data=True)
        }
        sections = {
            "$schema": self._schema,
            "format": document.FORMAT,
            "name": self.name,
            "description": self.description,
            "parameters": self.parameters,
            "solver": self.solver,
            "blocks": blocks,
            "wires": wires,
            "log": self.log,
            "metrics": self.metrics,
            "notes": self.notes,
        }
        return {key: value for key, value in sections.items() if value or key in ("blocks", "wires")}

    def to_dict(self) -> document.Document:
        """The content of its file, as a copy."""
        return _plain(self._document())

    @classmethod
    def from_dict(
        cls, content: document.Document, folder: str | Path | None = None, *, trusted: bool = False
    ) -> Diagram:
        content = _plain(content)
        document.check(content)
        diagram = cls(content.get("name", ""), trusted=trusted)
        diagram.folder = Path(folder or ".").absolute()
        diagram._schema = content.get("$schema", "")
        for section in ("description", "parameters", "solver", "log", "metrics", "notes"):
            setattr(diagram, section, content.get(section, getattr(diagram, section)))
        blocks = content.get("blocks", {})
        diagram.graph.add_nodes_from((name, {"params": {}} | entry) for name, entry in blocks.items())
        for wire in content.get("wires", []):
            diagram.connect(wire["from"], wire["to"], wire.get("points", ()))
        return diagram

    def copy(self) -> Diagram:
        twin = self.from_dict(self._document(), self.folder, trusted=self.trusted)
        twin.warnings = list(self.warnings)
        return twin

    def save(self, path: str | Path) -> None:
        """Writes the file atomically. Relative paths are rewritten to start from its folder."""
        path = Path(path).absolute()
        moved = self.copy()
        moved.move_to(path.parent)
        content = moved.to_dict()
        document.check(content)
        write_text(path, document.dumps(content))

    def move_to(self, folder: Path) -> None:
        """Makes `folder` the base of relative paths, which keep pointing at the same files."""
        folder = folder.absolute()
        if folder.resolve() != self.folder.resolve():
            for holder, key, scope in self.file_settings():
                if not scope.files and holder[key].strip() and not os.path.isabs(holder[key]):
                    holder[key] = _relative(locate(holder[key], self.folder).resolve(), folder.resolve())
        self.folder = folder


def load(path: str | Path, *, trusted: bool = False) -> Diagram:
    """Opens a diagram file, or a shipped example by name. None of its code runs."""
    path = Path(path)
    if not os.path.isfile(path) and len(path.parts) == 1:
        shipped = examples()
        if path.name.removesuffix(".json") in shipped:
            path = shipped[path.name.removesuffix(".json")]
        elif not path.suffix and not os.path.exists(path):
            raise InputError(f"'{path}' is neither a file nor an example. {suggest(path.name, shipped)}")
    warnings: list[str] = []
    diagram = Diagram.from_dict(document.read(path, warnings.append), path.parent, trusted=trusted)
    diagram.warnings = warnings
    return diagram


def examples() -> dict[str, Path]:
    """The shipped diagrams by name."""
    package = importlib.util.find_spec("blocksim.diagrams")
    folder = Path(package.origin).parent if package and package.origin else None
    return {path.stem: path for path in sorted(folder.glob("*.json"))} if folder else {}


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another drive.
        return str(path)


def _plain(value: Any) -> Any:
    """A copy made of JSON's own types."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, Diagram):
        return {key: item for key, item in value.to_dict().items() if key != "format"}
    return str(value) if isinstance(value, Path) else value
