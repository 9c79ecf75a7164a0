"""The blocks of a diagram at every depth."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from blocksim import limits
from blocksim.model import registry
from blocksim.model.block import Block
from blocksim.model.diagram import Diagram
from blocksim.model.nesting import Composite
from blocksim.model.scope import Scope


class Found(NamedTuple):
    """A block at `path`, with its `settings` as they are written and the `scope` that gives them meaning."""

    path: str
    block: Block
    settings: dict[str, Any]
    scope: Scope


def all_blocks(diagram: Diagram) -> list[Found]:
    """Unknown types are passed over, and defaults stand in for bad parameters."""
    return list(itertools.islice(_walk(diagram.to_dict(), diagram.scope(), ""), limits.BLOCKS))


def _walk(content: dict[str, Any], scope: Scope, prefix: str) -> Iterator[Found]:
    for name, entry in content.get("blocks", {}).items():
        if kind := registry.lookup(entry["type"]):
            settings = entry.get("params", {})
            block = kind.create(settings, scope, lenient=True)
            yield Found(prefix + name, block, settings, scope)
            if isinstance(block, Composite) and block.diagram.document.get("blocks"):
                yield from _walk(block.diagram.document, block.inner_scope(), f"{prefix}{name}/")
