"""What the commands that make many runs share."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from blocksim.errors import InputError, SimulationError, brief
from blocksim.studies.sweep.grid import Sweep, each_run
from blocksim.studies.sweep.sweeps import Progress
from blocksim.studies.sweep.values import parse_values


def add_sweep_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--fresh", action="store_true", help="replace earlier runs instead of resuming")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report")


def assignments(items: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """The NAME=TEXT items of a `flag`, as a dict. `example` shows the form in an error message."""
    found: dict[str, str] = {}
    for item in items:
        name, equals, text = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} {brief(item)} lacks a name or '='. Write it as {flag} {example}.")
        if name.strip() in found:
            raise InputError(f"{flag} names '{name.strip()}' twice. Give it once.")
        found[name.strip()] = text
    return found


def value_lists(items: Iterable[str], flag: str) -> dict[str, list[Any]]:
    return {name: parse_values(text) for name, text in assignments(items, flag, "seed=1,2,3").items()}


@contextlib.contextmanager
def sweep_progress(kept_in: Path | None) -> Iterator[Progress]:
    """Yields a `progress` function for `sweep`, which draws a bar with the time left on a terminal."""
    from tqdm import tqdm

    bars: list[Any] = []

    def show(done: int, total: int) -> None:
        if not bars:
            if done:
                print(f"Resuming: {done} of {total} runs are in '{kept_in}' already.", file=sys.stderr)
            bars.append(
                tqdm(total=total, initial=done, unit="run", disable=None, leave=False, smoothing=0.05)
            )
        bars[0].update(done - bars[0].n)

    try:
        with contextlib.ExitStack() as stack:
            stack.callback(lambda: [bar.close() for bar in bars])
            yield show
    except KeyboardInterrupt:
        if kept_in:
            print(f"The finished runs are in '{kept_in}'. The same command resumes.", file=sys.stderr)
        raise


def print_warnings(warnings: list[str], most: int = 10) -> None:
    for warning in warnings[:most]:
        print(f"warning: {warning}", file=sys.stderr)
    if len(warnings) > most:
        print(f"warning: ... and {len(warnings) - most} more.", file=sys.stderr)


def failures(sweep: Sweep) -> list[str]:
    """A warning about the runs that failed, if any did. Raises an error if they all did."""
    failed = (run for run in each_run(sweep) if run.error)
    if (first := next(failed, None)) is None:
        return []
    if (count := 1 + sum(1 for _ in failed)) == len(sweep):
        raise (InputError if first.bad_input else SimulationError)(
            f"every run failed. The first: {first.error}"
        )
    return [f"{count} of {len(sweep)} runs failed. The first: {first.error}"]
