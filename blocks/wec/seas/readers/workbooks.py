"""The sheets of an Excel workbook, as text."""

from __future__ import annotations

import io
import warnings
import zipfile
from pathlib import Path

from blocksim import limits
from blocksim.errors import InputError
from blocksim.files.guard import Allowance


def sheet_texts(data: bytes, path: Path) -> dict[str, str]:
    """Each sheet that has cells, by its name, with tabs between them. A formula gives its saved value."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"'{path}' is an Excel workbook, which needs openpyxl. Save the sheet as CSV, or install it: "
            'pip install "blocksim[excel]"'
        ) from None
    texts = {}
    try:
        allowance = Allowance(len(data), limits.DATA_BYTES)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                allowance.spend(member.filename, member.file_size)
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            for sheet, written in zip(values.worksheets, formulas.worksheets):
                lines = []
                for each in (sheet, written):
                    each.reset_dimensions()  # The size that a sheet states may be far too large or small.
                for row, raw in zip(sheet.values, written.values):
                    allowance.spend(sheet.title, len(row))
                    lines.append([_text(value, formula) for value, formula in zip(row, raw)])
                if any(map(any, lines)):
                    width = max(map(len, lines))
                    allowance.spend(sheet.title, width * len(lines))
                    texts[sheet.title] = "\n".join(
                        "\t".join(row + [""] * (width - len(row))) for row in lines
                    )
    except Exception as error:  # The library raises errors of every kind on a damaged file.
        raise InputError(f"'{path}' cannot be read as a workbook: {error}. Save the sheet as CSV.") from None
    if not texts:
        raise InputError(f"'{path}' has no sheet with cells. Give a file that has a table.")
    return texts


def _text(value: object, formula: object) -> str:
    """A formula that was never worked out stays as written, so it is not taken for an empty cell."""
    is_pending = value is None and isinstance(formula, str) and '""' not in formula
    return " ".join(str(formula if is_pending else "" if value is None else value).split())
