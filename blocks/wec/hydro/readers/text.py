"""What the readers of boundary-element codes' text files share."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn, read_text

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_ROW_START = re.compile(r"\s*(?:[-+]?\.?\d[-+.,;\deEdD]*|[-+]?inf\w*|nan)(?:\s|$)", re.IGNORECASE)


def find(folder: Path, *parts: str) -> Path | None:
    """The path below `folder`, in whatever letter case it has."""
    for part in parts:
        try:
            found = sorted(path for path in folder.iterdir() if path.name.lower() == part.lower())
        except OSError:
            return None
        if not found:
            return None
        folder = folder / part if folder / part in found else found[0]
    return folder


def plain_text(path: Path, warn: Warn) -> str:
    """The file's text, with a space for each no-break one, as a copy from a page or a mail may have."""
    return read_text(path, warn).replace("\xa0", " ")


def words(values: np.ndarray) -> list[str]:
    """The items of an array of text."""
    items = np.ravel(values).tolist()
    return [
        (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip("\0 ")
        for item in items
    ]


def is_row(line: str) -> bool:
    """Whether the line starts with a number."""
    return _ROW_START.match(line) is not None


def numbers(line: str, place: str) -> list[float]:
    """A line's numbers as Fortran prints them; a field that overflowed into stars is NaN."""
    try:
        return [float(word) for word in line.replace("_", "?").split()]
    except ValueError:
        pass
    # Fortran may write an exponent as 1.0D+05 or 1.0-100, and may leave no space before a minus sign.
    mended = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)|(?<=\d)(?=[-+]\d{3}(?![\d.]))", "e", line)
    mended = re.sub(r"\*+", " nan ", re.sub(r"(?<=\d)-", " -", mended))
    try:
        return [float(word) for word in mended.replace("_", "?").split()]
    except ValueError:
        raise InputError(
            f"{place} is not a row of numbers: {brief(line.strip())}. "
            "Use the file as the solver wrote it, with decimal points and spaces between columns."
        ) from None


def whole_lines(text: str, name: str, warn: Warn) -> list[str]:
    """The lines, less a last one that is shorter than the rows before and has no line end: it was cut off."""
    lines = text.split("\n")
    shortest = min((len(line.rstrip()) for line in lines[-9:-1] if is_row(line)), default=0)
    if is_row(lines[-1]) and len(lines[-1].rstrip()) < shortest - 1:
        warn(f"'{name}' is cut off in line {len(lines)}, which was left out.")
        lines.pop()
    return lines


def square_matrix(path: Path, size: int, warn: Warn) -> np.ndarray:
    lines = enumerate(plain_text(path, warn).split("\n"), 1)
    rows = [numbers(line, f"'{path.name}' line {n}") for n, line in lines if is_row(line)]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"'{path.name}' must hold {size} rows of {size} numbers. Write it again.")
    return np.array(rows)
