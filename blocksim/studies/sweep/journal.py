"""The file beside a sweep's CSV from which it resumes: a JSON line for the sweep, and one for each run."""

from __future__ import annotations

import contextlib
import itertools
import json
import operator
import os
import shutil
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError, Notice
from blocksim.files.storage import check_output_path, keep_elsewhere, read_text, replacing
from blocksim.interrupts import deferred
from blocksim.model.diagram import Diagram
from blocksim.version import SOLVER_REVISION

from .grid import MOST_RUNS, Sweep
from .monte_carlo import MonteCarlo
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
    table = Path(path)
    sweep, _, _ = _read_head(table)
    with _as_damage(table):
        for run, sample in _read_runs(table):
            if not isinstance(sweep, MonteCarlo):
                sweep.add(run)
            elif (index := sweep.index(run.parameters, sample)) is not None:
                for name, values in sweep.drawn.items():
                    values[sample] = run.parameters[name]
                sweep.put(index, run)
    return sweep


def _entries(table: Path) -> Iterator[Any]:
    """The journal's lines. As a sweep writes it, it is read a line at a time, since it may be very long."""
    path = journal_path(table)
    if not path.exists():
        raise InputError(
            f"'{table}' has no '{path.name}' beside it. Give the CSV that a sweep wrote, in place."
        )
    with contextlib.ExitStack() as stack:
        lines: Iterable[str] | None = None
        with contextlib.suppress(OSError):
            file = stack.enter_context(path.open(encoding="utf-8", errors="replace"))
            lines = file if path.is_file() and file.buffer.peek(2).startswith(b'{"') else None  # type: ignore[attr-defined]
        for line in lines or read_text(path, lambda message: None).split("\n"):
            try:
                yield json.loads(line)
            except (ValueError, RecursionError):
                continue  # A line that a crash cut short; its run is made again.


@contextlib.contextmanager
def _as_damage(table: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError, ValueError):
        raise InputError(f"'{journal_path(table)}' is damaged. {_AFRESH}") from None


def _read_head(table: Path) -> tuple[Sweep, dict[str, str], int]:
    """The sweep without its runs, its fingerprints, and the revision of the solvers that made its oldest."""
    head: Any = next(_entries(table), None)
    with _as_damage(table):
        vary = {name: [values[0], *values[1:]] for name, values in head["vary"].items()}
        sweep = Sweep(Diagram.from_dict(head["diagram"], head["folder"]), vary)
        if draws := head.get("draws"):
            if not (0 < draws["samples"] * len(sweep) <= MOST_RUNS and draws["distributions"]):
                raise ValueError
            drawn = {name: np.full(draws["samples"], np.nan) for name in draws["distributions"]}
            sweep = MonteCarlo(sweep.diagram, vary, drawn, dict(draws["distributions"]), int(draws["seed"]))
        return sweep, dict(head["fingerprints"]), int(head.get("solver_revision", 1))


def _read_runs(table: Path) -> Iterator[tuple[Run, Any]]:
    """Each run, with the number of its sample if it has one."""
    for entry in itertools.islice(_entries(table), 1, None):
        with _as_damage(table):
            sample = operator.index(entry.pop("sample")) if "sample" in entry else None
            run = Run(**entry)
            metrics = {name: float(value) for name, value in run.metrics.items()}
            run = Run(dict(run.parameters), metrics, list(map(str, run.warnings)), str(run.error))
        yield run, sample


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
        self._keeps_earlier = False
        fingerprints = sources.fingerprints()
        if not fresh and table.exists() and table.stat().st_size:
            fingerprints = self._resume(fingerprints, sources)
        self._path = os.fspath(journal_path(table))
        self._head: dict[str, Any] = {
            "vary": sweep.vary,
            "fingerprints": fingerprints,
            "solver_revision": self._revision,
            "folder": str(sweep.diagram.folder),
            "diagram": sweep.diagram.to_dict(),
        }
        if isinstance(sweep, MonteCarlo):
            draws = {"distributions": sweep.distributions, "samples": sweep.sample_count, "seed": sweep.seed}
            self._head["draws"] = draws

    def begin(self) -> None:
        """Starts the journal and the CSV anew. Until then an earlier sweep's files are untouched."""
        if self._doubtful:
            self._set_earlier_aside()
        # The earlier runs may be of samples or points that this sweep does not have. They stay in the file.
        self._write(self._table, self._succeeded() if self._keeps_earlier else None)

    def _write(self, table: Path, runs: Iterable[tuple[Run, int | None]] | None = None) -> None:
        sweep = self._sweep
        if runs is None:
            runs = (
                sweep.numbered() if isinstance(sweep, MonteCarlo) else ((r, None) for r in sweep.every_run())
            )
        with replacing(journal_path(table)) as scratch, scratch.open("wb") as file:
            file.write(_line(self._head))
            file.writelines(itertools.starmap(_run_line, runs))
        sweep.save(table)

    def _succeeded(self) -> Iterator[tuple[Run, Any]]:
        return (each for each in _read_runs(self._table) if not each[0].error)

    def _resume(self, fingerprints: dict[str, str], sources: Sources) -> dict[str, str]:
        """Takes the earlier runs that succeeded, and returns the fingerprints. A change raises InputError."""
        path, sweep = journal_path(self._table), self._sweep
        if not path.exists():
            raise InputError(f"'{self._table}' exists, and is not a sweep that can be resumed. {_AFRESH}")
        earlier, before, revision = _read_head(self._table)
        if not any(self._succeeded()):
            return fingerprints
        if set(earlier.vary) != set(sweep.vary) or set(earlier.drawn) != set(sweep.drawn):
            names = [*earlier.vary, *(f"draws of {name}" for name in earlier.drawn)]
            raise InputError(f"'{self._table}' holds a sweep over {', '.join(names)}. {_AFRESH}")
        if changed := [name for name, digest in fingerprints.items() if before.get(name, digest) != digest]:
            raise InputError(
                f"{changed[0]} has changed since '{self._table}' was written, so old and new rows cannot "
                f"be mixed. {_AFRESH}"
            )
        self._doubtful = sources.unvouched(before, path.stat().st_mtime)
        if self._doubtful:
            return fingerprints
        if isinstance(sweep, MonteCarlo) and isinstance(earlier, MonteCarlo):
            self._take_samples(sweep, earlier)
        else:
            for run in load_sweep(self._table).every_run():
                if not run.error:
                    sweep.add(run)
        if revision < SOLVER_REVISION:
            self._revision = revision
            warnings.warn(
                f"'{self._table}' has runs from a release whose solvers gave wrong answers on some diagrams. "
                "They are kept as they are. To make them again, use --fresh.",
                Notice,
                stacklevel=2,
            )
        return before | fingerprints

    def _take_samples(self, sweep: MonteCarlo, earlier: MonteCarlo) -> None:
        """The values themselves are compared, since another release of SciPy might draw others."""
        self._keeps_earlier = True
        for run, sample in self._succeeded():
            with _as_damage(self._table):
                index = sweep.index(run.parameters, sample)
                pairs = ((values, run.parameters[name]) for name, values in sweep.drawn.items())
                differs = 0 <= sample < sweep.sample_count and any(new[sample] != old for new, old in pairs)
            if differs:
                were = ", ".join(f"{name} from {text}" for name, text in earlier.distributions.items())
                raise InputError(
                    f"'{self._table}' holds other draws: {were}, with the seed {earlier.seed}. Give those "
                    f"again, with the same SciPy. Or {_AFRESH[0].lower()}{_AFRESH[1:]}"
                )
            if index is not None:
                sweep.put(index, run)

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

    def add(self, runs: Sequence[Run], samples: Sequence[int | None]) -> None:
        """Keeps runs that have ended, each with the number of its sample, or None."""
        lines = b"".join(map(_run_line, runs, samples))
        try:
            # Without O_CREAT, since a journal that had been deleted would start again without its head.
            file = os.open(self._path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0))
            try:
                while lines:
                    lines = lines[os.write(file, lines) :]
            finally:
                os.close(file)
        except OSError as error:
            with self._keeping_runs():
                raise InputError(f"'{self._path}' cannot be written: {error.strerror}.") from None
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


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _run_line(run: Run, sample: int | None) -> bytes:
    return _line(vars(run) if sample is None else vars(run) | {"sample": sample})
