"""Which Python the user has accepted. Consent goes with the code's text, so pasted code needs its own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

from blocksim import limits
from blocksim.errors import InputError
from blocksim.model import registry
from blocksim.model.block import Block
from blocksim.model.diagram import Diagram
from blocksim.model.nesting import InnerDiagram
from blocksim.model.parameters import Code
from blocksim.model.scope import Scope

_UNSEEN = "# The diagram has too many blocks to list all its Python."


class Consent:
    def __init__(self, diagram: Diagram) -> None:
        self._accepted: set[str] = set()
        if diagram.trusted:
            self.accept_all(diagram)

    def missing(self, diagram: Diagram) -> dict[str, str]:
        """The code that is not accepted, by the path of its block."""
        blocks = _code(dict(diagram.graph.nodes(data=True)), diagram.scope(), "")
        found = dict(filter(None, itertools.islice(blocks, 2 * limits.BLOCKS)))
        if next(blocks, False) is not False:
            found["..."] = _UNSEEN
        return {path: code for path, code in found.items() if code not in self._accepted}

    def accept_all(self, diagram: Diagram) -> None:
        self._accepted.update(self.missing(diagram).values())

    def accept(self, code: str) -> None:
        self._accepted.add(code)

    def note_typing(self, before: Any, after: str) -> None:
        """What the user types is theirs, unless they only changed code that they never accepted."""
        if before is None or str(before) in self._accepted:
            self.accept(after)


def _code(blocks: dict[str, Any], scope: Scope, prefix: str) -> Iterator[tuple[str, str] | None]:
    for name, entry in blocks.items():
        yield None  # Counts the block, so that files that include each other many times cannot stall us.
        params = entry.get("params", {})
        for key, declaration in (registry.lookup(entry["type"]) or Block).declarations().items():
            if isinstance(declaration, Code) and params.get(key, declaration.default) != declaration.default:
                yield f"{prefix}{name}.{key}", str(params[key])
            elif isinstance(declaration, InnerDiagram) and key in params:
                try:
                    part = declaration.resolve(params[key], scope)
                except InputError:
                    continue
                overrides = params.get("parameters")
                inner = part.scope(overrides if isinstance(overrides, dict) else None)
                yield from _code(part.document.get("blocks", {}), inner, f"{prefix}{name}/")
