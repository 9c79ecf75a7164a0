"""Keeps unsaved work in a file of its own, so that it survives a kill."""

from __future__ import annotations

import contextlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QLockFile, QObject, QTimer, Signal

from blocksim.errors import InputError
from blocksim.files.storage import read_text, write_text
from blocksim.model.diagram import Diagram

from .document import Document

# Edits are written at most this often, so that dragging a slider does not write at every step.
_DELAY_MILLISECONDS = 1000


class Orphan(NamedTuple):
    """Work left by an editor that is gone. `path` is the file that it was editing."""

    file: Path
    diagram: Diagram
    path: Path | None


def _lock(file: Path) -> QLockFile:
    lock = QLockFile(str(file.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # Only the death of its owner frees it, not its age.
    return lock


class Autosave(QObject):
    """Writes the unsaved document to `folder`. A lock file tells other editors that this one is alive."""

    failed = Signal(str)

    def __init__(self, document: Document, folder: Path) -> None:
        super().__init__(document)
        self._document = document
        self._file = folder / f"{uuid.uuid4().hex}.json"
        self._lock = _lock(self._file)
        self._timer = QTimer(self, singleShot=True, interval=_DELAY_MILLISECONDS)
        self._timer.timeout.connect(self.write)
        document.changed.connect(self._schedule)

    def _schedule(self) -> None:
        if not self._document.is_modified:
            self.discard()
        elif not self._timer.isActive():
            self._timer.start()

    def write(self) -> bool:
        document = self._document
        content = {
            "path": document.path and str(document.path),
            "folder": str(document.diagram.folder),
            "diagram": json.loads(document.text),
        }
        try:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            if not self._lock.isLocked():
                self._lock.tryLock(0)
            write_text(self._file, json.dumps(content))
        except (OSError, InputError) as error:
            self.failed.emit(f"Autosave failed, so save often: {error}")
            return False
        return True

    def discard(self) -> None:
        self._timer.stop()
        with contextlib.suppress(OSError):
            self._file.unlink()
        self._lock.unlock()

    def orphans(self) -> Iterator[Orphan]:
        """The autosaves of editors that are gone. Each is locked until the next one is asked for."""
        for file in sorted(self._file.parent.glob("[!.]*.json")):
            lock = _lock(file)
            if file == self._file or not lock.tryLock(0):
                continue
            try:
                content = json.loads(read_text(file, self.failed.emit))
                diagram = Diagram.from_dict(content["diagram"], content["folder"])
                yield Orphan(file, diagram, Path(content["path"]) if content["path"] else None)
            except (ValueError, LookupError, TypeError, RecursionError):
                self.failed.emit(f"The autosave '{file}' is damaged, and was left as it is.")
            finally:
                lock.unlock()
