"""One level of a diagram: its top, or the inside of a subsystem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from blocksim.drawing.sheet import Sheet
from blocksim.errors import InputError
from blocksim.model import metrics
from blocksim.model.diagram import Diagram, Wire, split_signal
from blocksim.model.nesting import Composite


@dataclass(frozen=True)
class Selection:
    """Blocks by name, wires, and notes by index, all on one level."""

    blocks: frozenset[str] = frozenset()
    wires: frozenset[Wire] = frozenset()
    notes: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.blocks or self.wires or self.notes)

    def __or__(self, other: Selection) -> Selection:
        return Selection(self.blocks | other.blocks, self.wires | other.wires, self.notes | other.notes)

    def __xor__(self, other: Selection) -> Selection:
        return Selection(self.blocks ^ other.blocks, self.wires ^ other.wires, self.notes ^ other.notes)

    @staticmethod
    def of(*blocks: str) -> Selection:
        return Selection(frozenset(blocks))


class Level:
    """The level at `path`, a list of nested subsystems' names, or as far down as that path exists.

    `diagrams` runs from the top down to this level. `file` is set inside a subsystem that lives in a file of
    its own, which is shown but not edited. `sheet` is the geometry from before any edit.
    """

    def __init__(self, root: Diagram, path: Sequence[str] = (), earlier: Sheet | None = None) -> None:
        self.diagrams = [root]
        self.path: tuple[str, ...] = ()
        self.scope = root.scope()
        self.file: Path | None = None
        for name in path:
            try:
                block = self.diagram.block(name, self.scope, lenient=True)
                if not isinstance(block, Composite):
                    break
                # Lenient creation gives an empty inside for a broken one, which must not be written back.
                written = self.diagram.graph.nodes[name]["params"].get("diagram", {})
                part = block.declarations()["diagram"].resolve(written, self.scope)
            except InputError:
                break
            self.scope = part.scope(block.parameters)
            self.file = part.file or self.file
            self.diagrams.append(Diagram.from_dict(part.document, self.scope.folder))
            self.path += (name,)
        self.sheet = Sheet(self.diagram, self.scope, earlier)

    @property
    def diagram(self) -> Diagram:
        return self.diagrams[-1]

    @property
    def prefix(self) -> str:
        """What stands before the names of this level's blocks and signals, seen from the top."""
        return "".join(f"{name}/" for name in self.path)

    def pin_layout(self) -> bool:
        """Writes down automatic positions, so that an edit moves nothing else. True if there were any."""
        loose = [
            (name, entry) for name, entry in self.diagram.graph.nodes(data=True) if "position" not in entry
        ]
        for name, entry in loose:
            block = self.sheet.blocks[name]
            entry.update(position=[block.x, block.y], flipped=block.flipped)
        return bool(loose)

    def write_back(self) -> None:
        """Puts each inner diagram into the block that holds it."""
        for depth in reversed(range(len(self.path))):
            content = self.diagrams[depth + 1].to_dict()
            del content["format"]
            self.diagrams[depth].graph.nodes[self.path[depth]]["params"]["diagram"] = content

    def outwards(self) -> Iterator[tuple[Diagram, list[str]]]:
        """Each diagram from the top down to this one, with the path that leads from it to here."""
        return ((diagram, list(self.path[depth:])) for depth, diagram in enumerate(self.diagrams))

    def retarget(self, change: Callable[[str], str | None]) -> None:
        """Changes the signals of this level in every log and metric, or with None removes them."""
        for diagram, path in self.outwards():

            def changed(signal: str, path: list[str] = path) -> str | None:
                local = below(signal, path)
                new = local and change(local)
                return signal if new == local else new and "/".join([*path, new])

            diagram.log = [new for signal in diagram.log if (new := changed(signal)) is not None]
            moved = {
                name: changed(each["signal"]) for name, each in diagram.metrics.items() if "signal" in each
            }
            kept = metrics.without(diagram.metrics, [name for name in moved if moved[name] is None])
            diagram.metrics = {
                name: each | ({"signal": moved[name]} if name in moved else {}) for name, each in kept.items()
            }


def below(signal: str, path: Sequence[str]) -> str | None:
    """The signal as the subsystem at `path` names it, if it lies inside."""
    blocks, port = split_signal(signal)
    if len(blocks) <= len(path) or blocks[: len(path)] != list(path):
        return None
    return "/".join(blocks[len(path) :]) + (f".{port}" if port else "")
