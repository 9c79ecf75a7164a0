"""The file beside a sweep's CSV from which it resumes: a JSON line for the sweep, and one for each run."""

from __future__ import annotations

import dataclasses
import json
import time
from pathlib import Path
from typing import Any

from blocksim.errors import InputError
from blocksim.files.storage import read_text, write_text
from blocksim.model.diagram import Diagram

from .grid import Sweep
from .runs import Run

# After rewriting the CSV, wait this many times as long as that took, so that a long table costs little.
_FLUSH_SPACING = 100

_AFRESH = "Choose another file, or start afresh with --fresh."


def journal_path(table: Path) -> Path:
    return table.with_name(table.name + ".journal")


def load_sweep(path: str | Path) -> Sweep:
    """Opens an earlier sweep, finished or not, without running anything, and returns it as a `Sweep`.

    `path` is the CSV that `sweep` wrote as `out`. The runs are read from the .journal file beside it, and
    InputError is raised if that is missing or damaged.
    """
    return _read(Path(path))[0]


def _read(table: Path) -> tuple[Sweep, dict[str, str]]:
    path = journal_path(table)
    if not path.exists():
        raise InputError(
            f"'{table}' has no '{path.name}' beside it. Give the CSV that a sweep wrote, in place."
        )
    entries = []
    for line in read_text(path, lambda message: None).split("\n"):
        try:
            entries.append(json.loads(line))
        except (ValueError, RecursionError):
            continue  # A line that a crash cut short; its run is made again.
    try:
        head = entries[0]
        vary = {name: [values[0], *values[1:]] for name, values in head["vary"].items()}
        sweep = Sweep(Diagram.from_dict(head["diagram"], head["folder"]), vary)
        for run in (Run(**entry) for entry in entries[1:]):
            metrics = {name: float(value) for name, value in run.metrics.items()}
            sweep.add(Run(dict(run.parameters), metrics, list(map(str, run.warnings)), str(run.error)))
        return sweep, dict(head["fingerprints"])
    except (LookupError, TypeError, AttributeError, ValueError):
        raise InputError(f"'{path}' is damaged. {_AFRESH}") from None


class Journal:
    """Appends each run to the journal as soon as it ends, and keeps the CSV up to date."""

    def __init__(self, table: Path, sweep: Sweep, fingerprints: dict[str, str], fresh: bool) -> None:
        """Adds to `sweep` the runs that an earlier start finished. Failed ones are tried again."""
        self._table, self._sweep, self._next_flush = table, sweep, 0.0
        if table.suffix.lower() != ".csv" or (table.exists() and not table.is_file()):
            raise InputError(
                f"a sweep writes a CSV file, which '{table}' is not. Give a name ending in .csv."
            )
        kept: list[Run] = []
        if not fresh and table.exists() and table.stat().st_size:
            kept, fingerprints = self._earlier(fingerprints)
        for run in kept:
            sweep.add(run)
        head = {
            "vary": sweep.vary,
            "fingerprints": fingerprints,
            "folder": str(sweep.diagram.folder),
            "diagram": sweep.diagram.to_dict(),
        }
        self._first_lines = "".join(map(_line, [head, *map(dataclasses.asdict, kept)]))

    def begin(self) -> None:
        """Starts the journal and the CSV anew. Until then an earlier sweep's files are untouched."""
        write_text(journal_path(self._table), self._first_lines)
        self.flush()

    def _earlier(self, fingerprints: dict[str, str]) -> tuple[list[Run], dict[str, str]]:
        """The earlier runs that succeeded, and the fingerprints. A changed input raises InputError."""
        if not journal_path(self._table).exists():
            raise InputError(f"'{self._table}' exists, and is not a sweep that can be resumed. {_AFRESH}")
        earlier, before = _read(self._table)
        kept = [run for run in earlier.every_run() if not run.error]
        if not kept:
            return [], fingerprints
        if set(earlier.vary) != set(self._sweep.vary):
            raise InputError(f"'{self._table}' holds a sweep over {', '.join(earlier.vary)}. {_AFRESH}")
        if changed := [name for name, digest in fingerprints.items() if before.get(name, digest) != digest]:
            raise InputError(
                f"{changed[0]} has changed since '{self._table}' was written, so old and new rows cannot "
                f"be mixed. {_AFRESH}"
            )
        return kept, before | fingerprints

    def add(self, run: Run) -> None:
        path = journal_path(self._table)
        try:
            with path.open("a", encoding="utf-8") as file:
                file.write(_line(dataclasses.asdict(run)))
        except OSError as error:
            raise InputError(
                f"'{path}' cannot be written: {error.strerror}. Make room, and resume."
            ) from None
        if time.monotonic() > self._next_flush:
            self.flush()

    def flush(self) -> None:
        start = time.monotonic()
        self._sweep.save(self._table)
        self._next_flush = time.monotonic() + _FLUSH_SPACING * (time.monotonic() - start)


def _line(entry: dict[str, Any]) -> str:
    return json.dumps(entry) + "\n"
