"""What the editor knows about a whole diagram, found on another thread while the user edits."""

from __future__ import annotations

import ctypes
import itertools
import re
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from PySide6.QtCore import QObject, QTimer, Signal

from blocksim.errors import BlocksimError
from blocksim.model.block import Algorithm
from blocksim.model.diagram import Diagram
from blocksim.model.nesting import Composite
from blocksim.model.parameters import Parameter

from .document import Document
from .level import Level

_MOST_LEVELS = 2000
_PASSED_ON = ("number", "integer", "vector", "matrix", "choice", "file")
PATIENCE_SECONDS = 10
_PAUSE_MILLISECONDS, _POLL_MILLISECONDS = 200, 20


class View(NamedTuple):
    """A sink's kind of view, and the signals that it shows."""

    kind: str
    signals: tuple[str, ...]


@dataclass
class Survey:
    """It holds for an unfinished diagram too.

    `tunable` are the diagram's parameters that no block fixes. `meanings` has, for one that a block takes
    as it stands, the block's declaration.
    """

    views: dict[str, View] = field(default_factory=dict)
    wired: list[str] = field(default_factory=list)
    tunable: set[str] = field(default_factory=set)
    meanings: dict[str, Parameter] = field(default_factory=dict)
    problems: list[BlocksimError] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    widths: dict[str, int] = field(default_factory=dict)


def _levels(diagram: Diagram, path: tuple[str, ...] = ()) -> Iterator[Level]:
    level = Level(diagram, path)
    if level.path == path:
        yield level
        for name, face in level.sheet.faces.items():
            if isinstance(face.block, Composite):
                yield from _levels(diagram, (*path, name))


def _words(value: Any) -> list[str]:
    return re.findall(r"[^\W\d]\w*", str(value))


def survey(diagram: Diagram) -> Survey:
    from blocksim.compiler.build import analyse

    found = Survey()
    fixed = _words(list(diagram.solver.values()))
    defined_by: dict[str, list[str]] = defaultdict(list)
    for level in itertools.islice(_levels(diagram), _MOST_LEVELS):
        sources = {(link.target, link.input): level.prefix + link.signal for link in level.sheet.links}
        found.wired += dict.fromkeys(sources.values())
        definitions = list(level.diagram.parameters.items())
        for name, face in level.sheet.faces.items():
            if face.block and face.block.view:
                signals = tuple(sources[name, port] for port in face.inputs if (name, port) in sources)
                found.views[level.prefix + name] = View(face.block.view, signals)
            params = level.diagram.graph.nodes[name]["params"]
            for key, declaration in face.block.declarations().items() if face.block else ():
                if declaration.kind in _PASSED_ON and str(params.get(key, "")) in diagram.parameters:
                    found.meanings.setdefault(params[key], declaration)
                if declaration.kind == "parameters":
                    definitions += getattr(face.block, key).items()
                elif declaration.kind != "diagram" and (
                    not declaration.tunable or isinstance(face.block, Algorithm)
                ):
                    fixed += _words(params.get(key, ""))
        for name, value in definitions:
            defined_by[name] += _words(value)
    for name in fixed:  # The list grows as it is read.
        fixed += defined_by.pop(name, ())
    found.tunable = diagram.parameters.keys() - fixed
    try:
        analysis = analyse(diagram)
        found.problems, found.warnings, found.widths = (
            [*analysis.problems],
            analysis.warnings,
            analysis.widths,
        )
    except (Exception, SystemExit) as error:  # A user's block may raise anything.
        found.problems = [as_problem(error)]
    return found


def as_problem(error: BaseException) -> BlocksimError:
    return error if isinstance(error, BlocksimError) else BlocksimError(f"{type(error).__name__}: {error}")


def abandon(thread: threading.Thread) -> None:
    """Ends a thread that is caught in Python, as in the endless loop of a user's block."""
    if thread.is_alive() and thread.ident:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))


class Surveyor(QObject):
    """Surveys the diagram once the editing pauses. A survey of an outdated diagram is thrown away."""

    finished = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.latest = Survey()
        self._document = document
        self._surveyed: object = None
        self._in_hand: object = None
        self._round, self._began = 0, 0.0
        self._thread: threading.Thread | None = None
        self._outcome: list[tuple[object, Survey]] = []
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._poll)
        document.opened.connect(self._forget)
        document.changed.connect(lambda: self._timer.start(_PAUSE_MILLISECONDS))

    @property
    def is_current(self) -> bool:
        return self._surveyed == self._version()

    def _version(self) -> object:
        return self._document.text, self._document.diagram.folder, self._round

    def again(self) -> None:
        """For changes outside the diagram: to a data file, or to the user's consent."""
        self._round += 1
        self._timer.start(0)

    def close(self) -> None:
        self._timer.stop()
        if self._thread:
            self._thread.join(2)

    def _forget(self) -> None:
        self.latest = Survey()
        self._round += 1

    def _poll(self) -> None:
        if self._thread and self._thread.is_alive():
            if self._in_hand != self._version() and time.monotonic() > self._began + PATIENCE_SECONDS:
                abandon(self._thread)
                self._began = time.monotonic()
            self._timer.start(_POLL_MILLISECONDS)
            return
        version, outcome = self._version(), self._outcome
        if outcome and (done := outcome.pop())[0] == version:
            self._surveyed, self.latest = done
            self.finished.emit()
        elif not self.is_current:
            diagram = self._document.runnable()
            self._in_hand, self._began = version, time.monotonic()
            self._thread = threading.Thread(
                target=lambda: outcome.append((version, survey(diagram))), daemon=True
            )
            self._thread.start()
            self._timer.start(_POLL_MILLISECONDS)
