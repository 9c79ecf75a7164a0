"""Tells the kinds of sea file apart, and reads a spectrum from a table."""

from __future__ import annotations

import functools
import re
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files.arrays import ARRAY_SUFFIXES
from blocksim.files.storage import Warn, file_version, read_text
from blocksim.files.tabular import DataTable, parse_table, read_table

from .ndbc import is_ndbc, parse_ndbc
from .records import Record, record_from
from .sea_states import SeaStates
from .spectra import Spectrum

SeaData = Record | Spectrum | SeaStates

_FREQUENCY = re.compile(r"(f|w|ω|omega|freq[a-z]*|angular[ _]freq[a-z]*)(?![a-z])")
# No sea comes near these values in any unit, so they mark missing or damaged data.
_HIGHEST_FREQUENCY, _HIGHEST_DENSITY = 1e6, 1e12
# Frequencies closer than this are the same one, given twice.
_SAME_FREQUENCY = 1e-9


def read_sea(path: Path, warn: Warn, column: str = "") -> SeaData:
    """Read an elevation record, a wave spectrum or a buoy's sea states, whichever the file holds.

    Parameters
    ----------
    path : str or path
        A text table, an .npz or .mat file, a Datawell .raw file, a Spotter displacement file, or an NDBC
        spectral or standard meteorological file.
    warn : callable
        It is called with a sentence for each repair or doubt. `print` will do.
    column : str, optional
        The column of elevations or spectral densities, for a table that has several.

    Returns
    -------
    Record, Spectrum or SeaStates
        A Record has `elevation` in m, every `step` seconds, and a mask of the `repaired` samples. A Spectrum
        has `density` in m^2 s/rad at `omega` in rad/s. SeaStates has `hm0` in m and `periods` in s at `times`
        in UTC, and suits `energy_yield`.

    Raises
    ------
    InputError
        If the file is missing or damaged, its columns or units are unclear, or it has too few good samples.
    """
    path = Path(path)
    data, warnings = _read(path, column, file_version(path))
    for message in warnings:
        warn(message)
    return data


@functools.lru_cache(maxsize=4)
def _read(path: Path, column: str, version: object) -> tuple[SeaData, list[str]]:
    """Cached, since a sweep asks for the same file in each run."""
    warnings: list[str] = []
    if path.suffix.lower() in ARRAY_SUFFIXES:
        table = read_table(path, warnings.append, column)
    else:
        text = read_text(path, warnings.append)
        if is_ndbc(text):
            return parse_ndbc(text, path, warnings.append), warnings
        table = parse_table(text, path, warnings.append)
    frequencies = [i for i, name in enumerate(table.names) if _FREQUENCY.match(name.lower())]
    if frequencies and table.find("time") is None and table.find("t") is None:
        return _spectrum(table, frequencies[0], column), warnings
    return record_from(table, column, warnings.append), warnings


def _spectrum(table: DataTable, axis: int, column: str) -> Spectrum:
    others = [index for index in range(len(table.names)) if index != axis and index not in table.texts]
    if not column and len(others) != 1:
        raise InputError(
            f"'{table.path}' has {len(others)} columns beside the frequency. Keep one, of spectral "
            "densities, or name it in the parameter 'column'."
        )
    index = table.index(column) if column else others[0]
    labels = [f"{table.names[i]} {table.units[i]}".lower() for i in (axis, index)]
    angular, density_angular = (
        True if re.search("rad|omega|ω|angular", label) else False if "hz" in label else None
        for label in labels
    )
    angular = density_angular if angular is None else angular
    if angular is None:
        raise InputError(
            f"'{table.path}' does not say whether its frequencies are in Hz or rad/s. "
            "Name the column 'frequency (Hz)' or 'omega (rad/s)'."
        )
    frequency, density = table.column(axis), table.column(index)
    bad = ~(
        (frequency >= 0) & (frequency < _HIGHEST_FREQUENCY) & (density >= 0) & (density < _HIGHEST_DENSITY)
    )
    if bad.any():
        raise InputError(
            f"{table.place(int(np.argmax(bad)))}: a frequency or a density is missing, negative or huge. "
            "Mend the row."
        )
    order = np.argsort(frequency)
    if len(order) < 2 or np.diff(frequency[order]).min() < _SAME_FREQUENCY:
        raise InputError(f"'{table.path}' needs two or more frequencies, each given once. Mend the table.")
    per_radian = angular if density_angular is None else density_angular
    return Spectrum(
        frequency[order] * (1 if angular else 2 * np.pi), density[order] / (1 if per_radian else 2 * np.pi)
    )
