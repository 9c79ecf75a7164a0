"""Writes CSV files that keep every digit, and that a spreadsheet opens safely."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .storage import replacing

# Columns become Python numbers this many rows at a time, so that a long log needs little extra memory.
_ROWS_AT_ONCE = 10_000


def write_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Writes rows of numbers and text, of which the first is the header. It goes through them twice."""
    _write(path, rows, ())


def write_columns(path: Path, names: Sequence[str], columns: Sequence[np.ndarray]) -> None:
    """Writes equally long columns of numbers under their names."""
    rows = (
        row
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE)
        for row in zip(*(column[start : start + _ROWS_AT_ONCE].tolist() for column in columns))
    )
    _write(path, [names], rows)


def _write(path: Path, text_rows: Iterable[Sequence[Any]], number_rows: Iterable[Sequence[float]]) -> None:
    # Without a byte-order mark, Excel garbles every letter that is not ASCII.
    is_ascii = all(str(cell).isascii() for row in text_rows for cell in row if type(cell) is not float)
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with (
        replacing(path) as scratch,
        open(scratch, "w", newline="", encoding=encoding, errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([c if type(c) is float else _escape_formula(c) for c in row] for row in text_rows)
        writer.writerows(number_rows)


def _escape_formula(cell: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r")):
        return "'" + cell
    return cell
