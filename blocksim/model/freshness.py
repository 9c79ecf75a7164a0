"""Tells whether what was compiled from a file or from an inner diagram still stands."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any

from blocksim.errors import InputError
from blocksim.files.storage import file_version

from . import registry
from .nesting import Part, file_settings, walk
from .parameters import locate
from .scope import Scope


def with_companions(path: Path) -> list[Path]:
    """The path, and the other files of a format that has several. Block types say which those are."""
    finders = {getattr(kind, "companion_files", None) for kind in registry.block_types().values()}
    return [path, *sorted({Path(os.path.abspath(p)) for finder in finders if finder for p in finder(path)})]


def versions(path: Path) -> list[Any]:
    """A value that changes when the file does, or one of its companions."""
    files = [path]
    with contextlib.suppress(InputError, OSError):  # The block that reads the file reports it.
        files = with_companions(path)
    return [(file, None if os.path.isdir(file) else file_version(file)) for file in files]


class PartState:
    """An inner diagram that a block traces for itself, such as a controller's model, as it stands now.

    Two are equal if tracing one would give what tracing the other gave: they have the same blocks and the
    same files at every depth, and each parameter that either has read has one value in both.
    """

    def __init__(self, part: Part, overrides: dict[str, Any] | None) -> None:
        self._scope = scope = part.scope(overrides)
        self._content: list[Any] = [part.document, part.file, part.file and file_version(part.file)]
        # A formula asks which names exist before it reads any.
        self._content += [set(scope.names()), [entry.block_type for entry in walk(part.document, scope)]]
        for holder, key, home in file_settings(part.document, scope):
            with contextlib.suppress(InputError):
                self._content += versions(locate(holder[key], home.folder)) if holder[key].strip() else []

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PartState) or self._content != other._content:
            return False
        names = self._scope.reads | other._scope.reads
        return all(_meaning(self._scope, name) == _meaning(other._scope, name) for name in names)


def _meaning(scope: Scope, name: str) -> list[Any]:
    """A parameter both as a number and as a word, since a block may have read it as either."""
    holder, key, _ = scope.follow({"": name}, "")
    written = holder[key]
    try:
        value = scope.lookup(name)
    except InputError:
        # An object in memory, such as a dataset, cannot be compared by its value.
        return [written if isinstance(written, str | list | dict) else id(written)]
    return [value.shape, value.tobytes(), written if isinstance(written, str) else None]
