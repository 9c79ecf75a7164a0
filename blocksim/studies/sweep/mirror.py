"""Runs points from copies of the user's files, on a machine whose paths may be of another kind."""

from __future__ import annotations

import dataclasses
import ntpath
import posixpath
import re
import threading
from collections.abc import Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from blocksim.model.diagram import Diagram

from .processes import unpacked
from .runs import ParameterSet, Run, Runner


class Mirror:
    """Gives each path of the client a place under the folder `root`, and keeps their layout.

    `folder` is any absolute path of the client, in parts. It shows whether the client runs Windows.
    """

    def __init__(self, root: Path, folder: Sequence[str]) -> None:
        self._root = root
        self._is_windows = not folder[0].startswith("/")
        self._rules: Any = ntpath if self._is_windows else posixpath
        self._pure = PureWindowsPath if self._is_windows else PurePosixPath
        # Each drive or network share has a numbered folder.
        self._anchors: list[str] = []
        # Windows ignores letter case, so each path keeps the spelling with which it was first seen.
        self._places: dict[tuple[str, ...], Path] = {}

    def place(self, parts: Sequence[str]) -> Path:
        """The local path for an absolute path of the client, given in parts."""
        key = tuple(map(self._rules.normcase, parts))
        if key not in self._places:
            if len(parts) == 1:
                self._places[key] = self._root / str(len(self._anchors))
                self._anchors.append(parts[0])
            else:
                self._places[key] = self.place(parts[:-1]) / parts[-1]
        return self._places[key]

    def local(self, text: str, folder: Path) -> str:
        """The local path for one that the client wrote in a diagram, whose copy lies in `folder`."""
        if text.startswith(str(self._root)):
            return text
        whole = self._rules.normpath(self._rules.join(self.original(str(folder)), text))
        path = self.place(self._pure(whole).parts)
        # As in `locate`, a diagram from Windows may be run by a client that is not.
        is_foreign = "\\" in text and not self._is_windows and not path.exists()
        return self.local(text.replace("\\", "/"), folder) if is_foreign else str(path)

    def original(self, text: str) -> str:
        """The text, with the client's own paths in place of the local ones."""

        def restored(match: re.Match[str]) -> str:
            return self._anchors[int(match[1])] + re.sub(r"[/\\]", lambda _: self._rules.sep, match[2])

        return re.sub(re.escape(str(self._root)) + r"[/\\](\d+)[/\\]?([^'\n]*)", restored, text)


class MirrorRunner(Runner):
    """Runs a job that brings its "files" along. They are written under its "root"."""

    def __init__(self, job: dict[str, Any]) -> None:
        self._mirror = Mirror(Path(job["root"]).resolve(), job["folder"])
        for parts, content in job["files"].items():
            path = self._mirror.place(parts)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        folder = self._mirror.place(job["folder"])
        folder.mkdir(parents=True, exist_ok=True)
        super().__init__(unpacked(job | {"folder": folder}))

    def prepared(self, point: ParameterSet) -> Diagram:
        diagram = super().prepared(point)
        for name, value in point.items():
            # `set` has taken a path of the client for one that starts from this machine's working folder.
            if isinstance(value, str) and diagram.get(name) != value:
                diagram.set(name, self._mirror.local(value, diagram.folder))
        # A subsystem's own paths come to light only once its file is found.
        while unmapped := [
            (holder, key, path)
            for holder, key, scope in diagram.file_settings()
            if holder[key].strip() and (path := self._mirror.local(holder[key], scope.folder)) != holder[key]
        ]:
            for holder, key, path in unmapped:
                holder[key] = path
        return diagram

    def run_one(self, point: ParameterSet, cancel: threading.Event | None = None) -> Run:
        """Runs a point. Its messages name the user's own files, not the copies."""
        run, original = super().run_one(point, cancel), self._mirror.original
        return dataclasses.replace(run, warnings=list(map(original, run.warnings)), error=original(run.error))
