"""A spectrum in a plain table: densities by frequency, or by frequency and direction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn
from blocksim.files.tabular import DataTable, Row

from ..sea_states import SeaStates
from ..spectra import Spectrum
from . import bearings, dates
from .matrices import Matrix, label
from .series import HIGHEST_SEA, Series
from .site_tables import numbers

_FREQUENCY = re.compile(r"(f|w|ω|omega|(wave[ _]?)?freq[a-z]*|angular[ _]freq[a-z]*)(?![a-z])")
_DIRECTION = re.compile(r"(?<![a-z])(dir|directions?|theta|θ|bearings?|headings?)(?![a-z])")
# These are functions of frequency too, but no sea.
_NO_DENSITY = re.compile(
    r"rao|mass|damp|force|excit|phase|gain|imped|response|magnitude|^amp|coef|^a$|^[ab]\d+\b"
)
# No sea comes near these values in any unit, so they mark missing or damaged data.
_HIGHEST_FREQUENCY, _HIGHEST_DENSITY = 1e6, 1e12
# Frequencies closer than this are the same one, given twice.
_SAME_FREQUENCY = 1e-9


def frequency_column(table: DataTable) -> int | None:
    """The column of frequencies, if the table has one and no times."""
    found = [i for i, name in enumerate(table.names) if _FREQUENCY.match(name.lower())]
    return found[0] if found and table.find("time") is None and table.find("t") is None else None


def table_spectrum(table: DataTable, axis: int, column: str, warn: Warn) -> Spectrum:
    """The spectrum in a table with a row for each frequency, or for each frequency and direction."""
    labels = [f"{name} ({unit})".lower() for name, unit in zip(table.names, table.units)]
    frequency = table.column(axis)
    is_long = len(np.unique(frequency)) <= len(frequency) / 2
    angle = next((i for i, own in enumerate(labels) if is_long and _DIRECTION.search(own)), None)
    phase = next((i for i, own in enumerate(labels) if own.startswith("phase") and len(labels) == 3), None)
    others = [i for i in range(len(labels)) if i not in (axis, angle, phase) and i not in table.texts]
    if not column and len(others) != 1:
        raise InputError(
            f"'{table.path}' has {len(others)} columns beside the frequency. If it is a wave spectrum, keep "
            "the one of spectral densities, or name it in the parameter 'column'."
        )
    index = table.index(column) if column else others[0]
    unit = table.units[index].lower()
    if (
        not column
        and _NO_DENSITY.search(labels[index])
        or re.search(r"kg|\bk?n\b|^m$|m/m|\bk?w\b|pa\b", unit)
    ):
        raise InputError(
            f"'{table.path}' gives {brief(table.names[index])} by frequency, which is not a wave spectrum. "
            "Give densities, in a column such as 'S (m2/Hz)'."
        )
    density = table.column(index) * _area(unit)
    bad = ~(
        (frequency >= 0) & (frequency < _HIGHEST_FREQUENCY) & (density >= 0) & (density < _HIGHEST_DENSITY)
    )
    if bad.any():
        raise InputError(
            f"{table.place(int(np.argmax(bad)))}: a frequency or a density is missing, negative or huge. "
            "Mend the row."
        )
    if angle is not None:
        return _long_form(table, (axis, angle, index), labels, density, warn)
    angular, per_radian = (_is_angular(labels[i]) for i in (axis, index))
    if re.search(r"deg|°|hz.*rad", unit):
        raise InputError(
            f"'{table.path}' has densities per unit of angle, but no directions. Add that column."
        )
    angular = _known(per_radian if angular is None else angular, table.path)
    order = np.argsort(frequency)
    if len(order) < 2 or np.diff(frequency[order]).min() < _SAME_FREQUENCY:
        raise InputError(f"'{table.path}' needs two or more frequencies, each given once. Mend the table.")
    per_radian = angular if per_radian is None else per_radian
    found = Spectrum(
        frequency[order] * (1 if angular else 2 * np.pi),
        density[order] / (1 if per_radian else 2 * np.pi),
        phases=None if phase is None else _phases(table, phase, labels[phase])[order],
    )
    if found.hm0 > HIGHEST_SEA:
        warn(f"'{table.path.name}': Hm0 is {found.hm0:.3g} m, more than any real sea. Check the units.")
    return found


def _area(unit: str) -> float:
    """The square metres in a density's unit."""
    return next((size for name, size in (("cm", 1e-4), ("mm", 1e-6), ("ft", 0.3048**2)) if name in unit), 1)


def _is_angular(text: str) -> bool | None:
    return True if re.search("rad|omega|ω|angular", text) else False if "hz" in text else None


def _known(angular: bool | None, path: Path) -> bool:
    if angular is None:
        raise InputError(
            f"'{path}' does not say whether its frequencies are in Hz or rad/s. "
            "Name the column 'frequency (Hz)' or 'omega (rad/s)'."
        )
    return angular


def _phases(table: DataTable, index: int, text: str) -> np.ndarray:
    phases = table.column(index)
    if not np.isfinite(phases).all():
        raise InputError(
            f"{table.place(int(np.argmin(np.isfinite(phases))))}: the phase is missing. Mend it."
        )
    if "rad" not in text and not re.search("deg|°", text) and np.abs(phases).max() > 2.001 * np.pi:
        raise InputError(
            f"'{table.path}' does not give its phases' unit. Name them 'phase (deg)' or '(rad)'."
        )
    return np.radians(phases) if re.search("deg|°", text) else phases


def _long_form(
    table: DataTable, columns: tuple[int, int, int], labels: list[str], density: np.ndarray, warn: Warn
) -> Spectrum:
    frequency, row = np.unique(table.column(columns[0]), return_inverse=True)
    angles, column = np.unique(table.column(columns[1]), return_inverse=True)
    if not len(set(zip(row, column))) == len(row) == len(frequency) * len(angles):
        raise InputError(
            f"'{table.path}' needs one row for each frequency with each direction. Mend the table."
        )
    grid = np.zeros((len(frequency), len(angles)))
    grid[row, column] = density
    texts, unit = [labels[index] for index in columns], table.units[columns[2]].lower() or labels[columns[2]]
    angular = _known(_is_angular(texts[0]), table.path)
    return _directional(frequency, angular, angles, texts[1], grid, unit, table.path, warn)


def is_directional(matrix: Matrix) -> bool:
    text = matrix.text.lower()
    return bool(re.search(r"hz|rad/s|freq|omega", text) and (_DIRECTION.search(text) or "deg" in text))


def matrix_spectrum(matrix: Matrix, path: Path, warn: Warn) -> Spectrum:
    """The spectrum in a matrix of frequencies by directions, either way round."""
    text = matrix.text.lower()
    unit = re.search(r"(?:[cm]?m|ft)(?:\^?2|²|\*\*2)[^|,;\]]*?(?=[)\]]?\s*(?:[|,;\]]|$))", text)
    rest = text.replace(unit[0], "") if unit else text
    down, across, density = matrix.down.mean(axis=1), matrix.across.mean(axis=1), matrix.values(path, warn)
    frequency, angle = re.search(r"\bf\b|hz|freq|omega|rad/s", rest), _DIRECTION.search(rest)
    in_radians = re.search(r"rad(?!/s)", rest)
    if in_radians and frequency and angle:
        is_turned = angle.start() < frequency.start()
    else:
        is_turned = np.ptp(down) > np.ptp(across)
    if is_turned:
        down, across, density = across, down, density.T
    if not ((density >= 0) & (density < _HIGHEST_DENSITY)).all():
        raise InputError(f"'{path}' has a density that is missing, negative or huge. Mend the table.")
    angular = _known(True if re.search("rad/s|omega|ω", rest) else False if "hz" in text else None, path)
    written = unit[0] if unit else ""
    return _directional(down, angular, across, rest, density * _area(written), written, path, warn)


def _directional(
    frequency: np.ndarray,
    angular: bool,
    angles: np.ndarray,
    angle_text: str,
    density: np.ndarray,
    unit: str,
    path: Path,
    warn: Warn,
) -> Spectrum:
    per_degree, radians = bool(re.search("deg|°", unit)), len(re.findall("rad", unit)) + ("rad2" in unit)
    radians += bool(re.search(r"rad(\^2|²)", unit))
    # Beside frequencies in rad/s, m2 s/rad may be per unit of frequency or per unit of angle.
    per_hertz = "hz" in unit or not angular and radians + per_degree == 1
    if radians + per_degree != (1 if per_hertz else 2):
        raise InputError(
            f"'{path}' does not say whether its densities are per degree or per radian. Give their unit, "
            "such as (m2/Hz/deg), (m2/Hz/rad) or (m2 s/rad/deg), in their name or in a title row."
        )
    if re.search(r"rad(?!/s)", angle_text):
        angles = np.degrees(angles)
    elif not re.search("deg|°", angle_text) and np.abs(angles).max() <= 2 * np.pi:
        raise InputError(f"'{path}' does not give its directions' unit. Name them 'direction from (deg)'.")
    words = set(re.findall("[a-z]+", angle_text))
    is_from, is_to = bool(words & {"coming", "nautical"}), bool(words & {"towards", "toward", "going"})
    if not is_from and not is_to:
        is_from, is_to = "from" in words, "to" in words
    if words & {"cartesian", "anticlockwise", "counterclockwise", "ccw"}:
        angles = bearings.from_cartesian(angles + 180 * ("coming" in words))
    elif is_from == is_to:
        raise InputError(
            f"'{path}' does not say whether waves come from its directions or go towards them. Name them "
            "'direction from (deg)', 'direction towards (deg)' or 'cartesian direction (deg)'."
        )
    else:
        angles = angles + 180 * is_to
    density = density * (1 if per_degree else np.pi / 180) * (1 if per_hertz else 2 * np.pi)
    series = Series("spectrum", frequency / (2 * np.pi if angular else 1), density[None], directions=angles)
    try:
        found = series.sea(path, warn)
    except ValueError as error:
        raise InputError(f"'{path}' is not a directional spectrum: {error}. Mend the table.") from None
    assert isinstance(found, Spectrum)
    return found


def is_spotter_parsed(rows: Sequence[Row]) -> bool:
    """Whether the table is one of those that Sofar's parser writes, with a date and then each frequency."""
    header = rows[0][1] if rows else []
    return len(header) > 20 and "year" in header[0] and "sec" in header[6] and all(map(label, header[8:-1]))


def spotter_spectra(rows: Sequence[Row], path: Path, warn: Warn) -> Spectrum | SeaStates:
    """The spectra in Szz.csv. The files of other quantities have the same header."""
    if "szz" not in path.name.lower():
        raise InputError(
            f"'{path}' is one of a Spotter's tables by frequency, which all look alike. Give the one of "
            "vertical densities, with Szz in its name."
        )
    columns = [i for i, cell in enumerate(rows[0][1]) if label(cell)]
    values = numbers(rows, columns, path, warn)
    # The parser blanks the lowest frequencies, which hold only noise.
    density = np.where(np.isnan(values[1:]).all(axis=0), 0, values[1:])
    times = dates.read_dates([(n, row + [""] * 6) for n, row in rows[1:]], range(6), "", path)
    try:
        return Series("Spotter spectra", values[0], density, times).sea(path, warn)
    except ValueError as error:
        raise InputError(
            f"'{path}' cannot be read as a Spotter's spectra: {error}. Check the file."
        ) from None
