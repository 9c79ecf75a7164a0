"""Writes a run's `--out` and `--plot`, and keeps its rows elsewhere if that fails."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from blocksim import interrupts
from blocksim.errors import InputError
from blocksim.files.storage import check_output_path, keep_elsewhere

if TYPE_CHECKING:
    from blocksim.runtime.result import Result


def check_outputs(out: Path | None, plot: Path | None) -> None:
    """Call it before the run, so that a file that cannot be written costs no time."""
    from blocksim.runtime.plot import PICTURE_ENDINGS
    from blocksim.runtime.result import ENDINGS

    check_output_path(out, ENDINGS, allow_stream=True)
    check_output_path(plot, PICTURE_ENDINGS)


def write_outputs(result: Result, out: Path | None, plot: Path | None) -> None:
    """Writes the files that are named. If one fails, the InputError says where the rows are."""
    if out:
        # A first Ctrl-C waits for the rows, which may have taken hours to make.
        with interrupts.deferred(), keeping_rows(result, out):
            result.save(out)
    if plot and out:
        try:
            result.plot(plot)
        except InputError as error:
            raise InputError(f"{error} The rows are in '{out}'.") from None
    elif plot:
        with keeping_rows(result, plot):
            result.plot(plot)


@contextlib.contextmanager
def keeping_rows(result: Result, path: Path) -> Iterator[None]:
    """If the body fails to write `path`, saves the rows in another folder, and adds that to the error."""
    from blocksim.runtime.result import ENDINGS

    try:
        yield
    except InputError as error:
        name = path.name if path.suffix.lower() in ENDINGS else f"{path.stem}.csv"
        # Where there is no room for text, the binary format may still fit.
        kept = keep_elsewhere(name, result.save) or keep_elsewhere("rows.npz", result.save)
        where = f"The rows are kept in '{kept}'." if kept else "No other folder could take the rows either."
        raise InputError(f"{error} {where}") from None
