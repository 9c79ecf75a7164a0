"""Finds a table that has numbers or ranges along its top and its left side."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files import cells
from blocksim.files.storage import Warn
from blocksim.files.tabular import Row

from . import names
from .site_tables import numbers

_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|[.,]\d+)"
_UNIT = r" ?(?:m|cm|ft|s|sec|hz|°|deg)?"
_SYMBOL = r"(?:[ht][a-z_]{0,4}(?:0[12]?|10)? ?)"
_SINGLE = re.compile(rf"(?:{_SYMBOL}[=_ ] ?|t[pez])?(-?){_NUMBER}{_UNIT}")
_RANGE = re.compile(
    rf"[(\[]? ?{_NUMBER}{_UNIT} ?(?:[-–—−~_]|to|\.\.+|, |;|[<≤]=? ?{_SYMBOL}?(?:[<≤]=?)?)"
    rf" ?{_NUMBER}{_UNIT} ?[)\]\[]?"
)
_BELOW = re.compile(rf"{_SYMBOL}?(?:[<≤]=?|under|below) ?{_NUMBER}{_UNIT}")
_ABOVE = re.compile(rf"{_SYMBOL}?(?:[>≥]=?|over|above) ?{_NUMBER}{_UNIT}|{_NUMBER}{_UNIT} ?\+")
TOTAL = re.compile(r"(?i)#?(grand |row |col\w* )?(totals?|sums?|all|σ|∑|cumul\w*|marginal)\b.*")
_MARGIN = re.compile(r"(?i)exceed|\bcum|energy(?! period)|power")
# The labels along the top are looked for in this many lines.
_TITLE_LINES = 40

Bin = tuple[float, float]


@dataclass(frozen=True)
class Matrix:
    """The bins `down` and `across` as (low, high), which are equal for a centre and infinite if open.

    `body` has the rows, whose cells start at `start`. `corner` is the text where the labels meet, `above` and
    `beside` the text by the labels across and down, and `title` all the rest. `after` has the later rows.
    """

    down: np.ndarray
    across: np.ndarray
    body: list[Row]
    start: int
    corner: str
    above: str
    beside: str
    title: str
    after: Sequence[Row]
    is_aligned: bool

    @property
    def text(self) -> str:
        return " | ".join((self.corner, self.above, self.beside, self.title))

    def values(self, path: Path, warn: Warn) -> np.ndarray:
        """The cells, with NaN for empty ones. Raises InputError where their columns cannot be told."""
        end = self.start + len(self.across)
        for line, row in self.body:
            if len(row) < end and not self.is_aligned:
                raise InputError(
                    f"'{path}', line {line}: cells are missing, and spaces do not show which. Write 0 in "
                    "empty cells, or separate the columns by commas."
                )
        return numbers(self.body, range(self.start, end), path, warn)


def label(cell: str) -> Bin | None:
    """The bin that a cell names, as in `1.5`, `1-2 m`, `(1, 2]`, `<1` or `8+`."""
    cell = cell.lower().strip("'")
    for pattern in (_SINGLE, _RANGE, _BELOW, _ABOVE):
        if match := pattern.fullmatch(cell):
            found = [float(part.replace(",", ".")) for part in match.groups() if part and part != "-"]
            if pattern is _SINGLE:
                found = [-found[0] if match[1] else found[0]]
            return -np.inf if pattern is _BELOW else found[0], np.inf if pattern is _ABOVE else found[-1]
    return None


def find_matrix(rows: Sequence[Row], delimiter: str) -> Matrix | None:
    """The first matrix in the rows, or None."""
    if delimiter == " ":
        rows = [(line, _with_corner(row, index, rows)) for index, (line, row) in enumerate(rows)]
    for index, (_, row) in enumerate(rows[:_TITLE_LINES]):
        start, across = _run(row)
        if not start or len(across) < 2 or _is_under_names(rows[: index + 1], start, len(across), delimiter):
            continue
        if found := _below(rows, index, start, across, delimiter != " "):
            return found
    return None


def _is_under_names(rows: Sequence[Row], start: int, count: int, delimiter: str) -> bool:
    """Whether the last row is only data that lack their first value, in a table whose columns have names."""
    corner = " ".join(rows[-1][1][:start])
    is_cornerless = delimiter == " " and not corner
    if is_cornerless or names.mentions(corner) or re.search(r"[/\\]\D{2}", corner):
        return False
    above = (row[start : start + count] for _, row in rows[:-1])
    if delimiter == " ":  # Its names were joined into one cell.
        above = (row[0].split()[start:] for _, row in rows[:-1])
    return any(len(set(row)) == count and all(cell and not label(cell) for cell in row) for row in above)


def _with_corner(row: list[str], index: int, rows: Sequence[Row]) -> list[str]:
    """A row that was split at spaces, with its leading words as one cell; the top row may lack that cell."""
    start, bins = _run(row)
    is_top = index == 0 or len(_run(rows[index - 1][1])[1]) < 2
    if start or is_top and index + 1 < len(rows) and len(rows[index + 1][1]) == len(bins) + 1:
        return [" ".join(row[:start]), *row[start:]]
    return row


def _run(row: Sequence[str]) -> tuple[int, list[Bin]]:
    """Where the row's first labels start, and their bins."""
    bins = [label(cell) for cell in row]
    start = next((i for i, own in enumerate(bins) if own), len(bins))
    end = next((i for i in range(start, len(bins)) if not bins[i]), len(bins))
    return start, [own for own in bins[start:end] if own]


def _paired(first: Sequence[Bin | None], second: Sequence[Bin | None]) -> list[Bin] | None:
    """The bins whose two edges stand in these rows or columns, if they do."""
    if len(first) != len(second) or len(first) < 2 or not all(first) or not all(second):
        return None
    one, other = ([own[0] for own in side if own] for side in (first, second))
    if one[1:] == other[:-1] or one[:-1] == other[1:]:
        return [(min(pair), max(pair)) for pair in zip(one, other)]
    return None


def _below(rows: Sequence[Row], top: int, start: int, across: list[Bin], is_aligned: bool) -> Matrix | None:
    first = top + 1
    if first < len(rows) and _run(rows[first][1])[0] == start:
        if not (paired := _paired(across, _run(rows[first][1])[1])):
            return None
        across, first = paired, first + 1
    headers = first
    while (
        first < len(rows) and not any(map(cells.is_number, rows[first][1])) and not _side(rows[first], start)
    ):
        first += 1
    end = next((i for i in range(first, len(rows)) if not _side(rows[i], start)), len(rows))
    body = list(rows[first:end])
    sides = [_side(row, start) for row in body]
    if len(body) < 2 or len({len(side) for side in sides}) > 1:
        return None
    down = [side[0] for side in sides]
    if len(sides[0]) > 1 and not (down := _paired(down, [side[1] for side in sides]) or []):
        return None

    def words(part: Sequence[Row], columns: slice) -> str:
        # What stands over the columns of totals says nothing of the cells.
        found = (
            cell.removeprefix("#")
            for _, row in part
            for i, cell in list(enumerate(row))[columns]
            if i < start + len(across) or not (TOTAL.fullmatch(cell) or _MARGIN.search(cell))
        )
        return " | ".join(cell for cell in found if cell and not cells.is_value(cell))

    left, right, near = slice(start), slice(start, None), max(top - 1, 0)
    return Matrix(
        np.array(down),
        np.array(across),
        body,
        start,
        words(rows[top:headers], left),
        words(rows[near:first], right),
        words(rows[headers:end], left),
        " | ".join((words(rows[:near], right), words(rows[:top], left))),
        rows[end:],
        is_aligned,
    )


def _side(row: Row, start: int) -> list[Bin]:
    return [own for cell in row[1][:start] if (own := label(cell))]
