"""The blocks of a diagram at every depth."""

from __future__ import annotations

from typing import Any, NamedTuple

from blocksim.model.block import Block
from blocksim.model.diagram import Diagram
from blocksim.model.nesting import walk
from blocksim.model.scope import Scope


class Found(NamedTuple):
    """A block at `path`, with its `settings` as they are written and the `scope` that gives them meaning."""

    path: str
    block: Block
    settings: dict[str, Any]
    scope: Scope


def all_blocks(diagram: Diagram) -> list[Found]:
    """Every block, with those in subsystems. Unknown types are left out, and bad settings get defaults."""
    return [
        Found(path, block_type.create(settings, scope, lenient=True), settings, scope)
        for path, block_type, settings, scope in walk(
            diagram.to_dict(), diagram.scope(), subsystems_only=True
        )
        if block_type
    ]
