"""The file beside a sweep's CSV from which it resumes: a JSON line for the sweep, and one for each run."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import json
import os
import shutil
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from blocksim.errors import InputError, Notice
from blocksim.files.storage import check_output_path, keep_elsewhere, read_text, replacing, write_text
from blocksim.interrupts import deferred
from blocksim.model.diagram import Diagram
from blocksim.version import SOLVER_REVISION

from .grid import Sweep
from .runs import Run
from .sources import Sources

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


def _read(table: Path) -> tuple[Sweep, dict[str, str], int]:
    """The sweep, its fingerprints, and the revision of the solvers that made its oldest run."""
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
        return sweep, dict(head["fingerprints"]), int(head.get("solver_revision", 1))
    except (LookupError, TypeError, AttributeError, ValueError):
        raise InputError(f"'{path}' is damaged. {_AFRESH}") from None


class Journal:
    """Appends each run to the journal as soon as it ends, and keeps the CSV up to date."""

    def __init__(self, table: Path, sweep: Sweep, sources: Sources, fresh: bool) -> None:
        """Adds to `sweep` the runs that an earlier start finished. Failed ones are tried again."""
        self._table, self._sweep, self._next_flush = table, sweep, 0.0
        self._has_failed, self._revision = False, SOLVER_REVISION
        self._doubtful: list[str] = []
        if table.suffix.lower() != ".csv" or (os.path.exists(table) and not table.is_file()):
            raise InputError(
                f"a sweep writes a CSV file, which '{table}' is not. Give a name ending in .csv."
            )
        check_output_path(table, [".csv"])
        check_output_path(journal_path(table), [".journal"])
        kept: list[Run] = []
        fingerprints = sources.fingerprints()
        if not fresh and table.exists() and table.stat().st_size:
            kept, fingerprints = self._earlier(fingerprints, sources)
        for run in kept:
            sweep.add(run)
        self._head = {
            "vary": sweep.vary,
            "fingerprints": fingerprints,
            "solver_revision": self._revision,
            "folder": str(sweep.diagram.folder),
            "diagram": sweep.diagram.to_dict(),
        }

    def begin(self) -> None:
        """Starts the journal and the CSV anew. Until then an earlier sweep's files are untouched."""
        if self._doubtful:
            self._set_earlier_aside()
        self._write(self._table)

    def _write(self, table: Path) -> None:
        runs = map(dataclasses.asdict, self._sweep.every_run())
        write_text(journal_path(table), "".join(map(_line, [self._head, *runs])))
        self._sweep.save(table)

    def _earlier(self, fingerprints: dict[str, str], sources: Sources) -> tuple[list[Run], dict[str, str]]:
        """The earlier runs that succeeded, and the fingerprints. A changed input raises InputError."""
        path = journal_path(self._table)
        if not path.exists():
            raise InputError(f"'{self._table}' exists, and is not a sweep that can be resumed. {_AFRESH}")
        earlier, before, revision = _read(self._table)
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
        self._doubtful = sources.unvouched(before, path.stat().st_mtime)
        if self._doubtful:
            return [], fingerprints
        if revision < SOLVER_REVISION:
            self._revision = revision
            warnings.warn(
                f"'{self._table}' has runs from a release whose solvers gave wrong answers on some diagrams. "
                "They are kept as they are. To make them again, use --fresh.",
                Notice,
                stacklevel=2,
            )
        return kept, before | fingerprints

    def _set_earlier_aside(self) -> None:
        names = (self._table.with_stem(f"{self._table.stem}.old{n or ''}") for n in itertools.count())
        aside = next(name for name in names if not name.exists())
        for old, new in ((journal_path(self._table), journal_path(aside)), (self._table, aside)):
            with replacing(new) as scratch:
                # This is copy2, which Wine lacks.
                shutil.copystat(old, shutil.copyfile(old, scratch))
        warnings.warn(
            f"'{self._table}' is from a release that kept no record of the code that {self._doubtful[0]} "
            f"uses, which may have changed since. Every run is made again; the old ones are in '{aside}'.",
            Notice,
            stacklevel=2,
        )

    def add(self, run: Run) -> None:
        path = journal_path(self._table)
        with self._keeping_runs():
            try:
                # The mode "a" would start a journal without its head, if the file had been deleted.
                with path.open("r+", encoding="utf-8") as file:
                    file.seek(0, os.SEEK_END)
                    file.write(_line(dataclasses.asdict(run)))
            except OSError as error:
                raise InputError(f"'{path}' cannot be written: {error.strerror}.") from None
        if time.monotonic() > self._next_flush:
            start = time.monotonic()
            # The journal has the run, so a CSV that is open in a spreadsheet need not stop the sweep.
            with contextlib.suppress(InputError):
                self._sweep.save(self._table)
            self._next_flush = time.monotonic() + _FLUSH_SPACING * (time.monotonic() - start)

    def close(self) -> None:
        """Writes the whole CSV."""
        if not self._has_failed:
            with deferred(), self._keeping_runs():
                self._sweep.save(self._table)

    @contextlib.contextmanager
    def _keeping_runs(self) -> Iterator[None]:
        """If the body cannot write, saves the sweep in another folder, and adds that to the error."""
        try:
            yield
        except InputError as error:
            self._has_failed = True
            if kept := keep_elsewhere(self._table.name, self._write):
                raise InputError(
                    f"{error} The runs that have ended are kept in '{kept}'. A sweep into that file resumes."
                ) from None
            raise InputError(f"{error} No other folder could take the runs. Make room, and resume.") from None


def _line(entry: dict[str, Any]) -> str:
    return json.dumps(entry) + "\n"
