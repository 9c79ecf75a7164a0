"""Files of the US National Data Buoy Center: spectra, their directions, and standard meteorological data."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn, read_text

from .readers import bearings
from .sea_states import SeaStates
from .spectra import Spectrum

_HEADER = re.compile(r'^[ \t"#]*YY(YY)?[ \t,;"]+MM[ \t,;"]+DD[ \t,;"]+hh', re.IGNORECASE | re.MULTILINE)
# NDBC's names for the significant height, the peak period and the mean zero-crossing period.
_WAVE_COLUMNS = ("WVHT", "DPD", "APD")
# These values mark missing data. 99 is a real density in a storm, but never a real height or period.
_NO_DENSITY = (999.0, 9999.0)
_NO_VALUE = (99.0, 999.0, 9999.0)
_FOOT = 0.3048
# This lies above every real value and every marker of a missing one.
_LARGEST_VALUE = 1e5
# The five files of a directional spectrum: each one's letter in the archives, its real-time ending, and what
# it holds. In the archives all five have the same header.
_PARTS = {
    "SPEC": ("w", "data_spec", "spectral densities"),
    "ALPHA1": ("d", "swdir", "mean directions (alpha1)"),
    "ALPHA2": ("i", "swdir2", "principal directions (alpha2)"),
    "R1": ("j", "swr1", "directional coefficients (r1)"),
    "R2": ("k", "swr2", "directional coefficients (r2)"),
}
_ARCHIVE_NAME = re.compile(r"(?i)((?=[a-z]{0,4}\d)[a-z\d]{5})([wdijk])([\dabc]?\d{4}.*)")
# Short waves break before their density passes about this constant over f^5, in m2/Hz (Phillips, 1958).
_SATURATION = 5e-4
# Angles and hundredths exceed that by the first factor, and fractions by the second.
_FAR_BEYOND, _BEYOND = 30, 2
# Fractions are above this even in the lowest bands, where a sea has next to nothing.
_LOWEST_FRACTION = 0.05
# The content is judged only with this many bands or more. Real files have 38 at least.
_FEWEST_BANDS = 10


def is_ndbc(text: str) -> bool:
    return bool(_HEADER.search(text[:5000].replace("\xa0", " ")))


@dataclass
class _Layout:
    """What a header says of the rows under it. Files that were joined have several."""

    date_fields: int
    names: list[str]
    height_unit: float = 1.0

    @property
    def part(self) -> str | None:
        """What a real-time file by frequency holds, as a key of _PARTS."""
        return next((part for part in _PARTS if f"{part}_1" in self.names), None)

    @property
    def kind(self) -> str:
        if "WVHT" in self.names:
            return "NDBC standard meteorological"
        return "NDBC real-time spectral" if "SPEC_1" in self.names else "NDBC spectral"


@dataclass(frozen=True)
class _State:
    hm0: float
    tp: float
    te: float
    tz: float
    spectrum: Spectrum | None = None


@dataclass(frozen=True)
class _Bands:
    """A row of any of the five files by frequency, with NaN for what is missing."""

    frequency: np.ndarray
    values: np.ndarray


def companion_files(path: Path) -> list[Path]:
    """The files of directions that lie beside an NDBC file of densities."""
    found = (_sibling(path, part) for part in _PARTS if part != "SPEC" and _named_part(path) == "SPEC")
    return [file for file in found if file]


def _named_part(path: Path) -> str | None:
    """Which of the five files this is, by NDBC's own naming."""
    archive, endings = _ARCHIVE_NAME.fullmatch(path.name), path.name.lower().split(".")[1:]
    for part, (letter, ending, _) in _PARTS.items():
        if ending in endings or archive and archive[2].lower() == letter:
            return part
    return None


def _sibling(path: Path, part: str) -> Path | None:
    """The file of that part beside one that is named as NDBC does, zipped or not."""
    if not (own := _named_part(path)):
        return None
    name = re.sub(rf"(?i)\.{_PARTS[own][1]}\b", f".{_PARTS[part][1]}", path.name)
    if name == path.name and (archive := _ARCHIVE_NAME.fullmatch(name)):
        letter = _PARTS[part][0]
        name = archive[1] + (letter.upper() if archive[2].isupper() else letter) + archive[3]
    options = (path.with_name(each) for each in (name, name.removesuffix(".gz"), name + ".gz"))
    return next((option for option in options if os.path.isfile(option)), None)


def parse_ndbc(text: str, path: Path, warn: Warn) -> SeaStates:
    """The sea states in the text of a file for which `is_ndbc` holds.

    Spectra get their directions from the companions beside the file. Raises InputError for such a companion.
    """
    layout, rows = _rows(text, path, warn)
    bands = {moment: row for moment, row in rows.items() if isinstance(row, _Bands)}
    if bands:
        _refuse_directions(layout, list(bands.values()), path)
    states = {moment: _spectral(row) if isinstance(row, _Bands) else row for moment, row in rows.items()}
    found = {moment: state for moment, state in sorted(states.items()) if state}
    if not found:
        raise InputError(f"'{path}' has no row with waves. Use another station or period.")
    if len(found) < len(states):
        warn(f"'{path.name}': {len(states) - len(found)} of {len(states)} rows have no waves.")
    spectra = {moment: state.spectrum for moment, state in found.items() if state.spectrum}
    if 0 < len(spectra) < len(found):
        raise InputError(f"'{path}' mixes spectra with meteorological rows. Keep them in separate files.")
    periods = {name: np.array([getattr(s, name) for s in found.values()]) for name in ("tp", "te", "tz")}
    return SeaStates(
        path,
        layout.kind,
        np.array(list(found), dtype="datetime64[m]"),
        np.array([state.hm0 for state in found.values()]),
        periods,
        _with_directions(spectra, path, warn),
        np.datetime64(min(states), "m"),
        np.datetime64(max(states), "m"),
    )


def _is_no_density(row: _Bands) -> bool | None:
    """Whether a row's values are beyond any sea's densities; None if it has too few to tell."""
    known = np.isfinite(row.values)
    frequency, values = row.frequency[known], row.values[known]
    if len(values) < _FEWEST_BANDS or not values.any():
        return None
    excess = np.median((values * frequency**5)[-len(values) // 4 :]) / _SATURATION
    is_fraction = values.max() <= 1 and values[:3].mean() > _LOWEST_FRACTION
    return bool(excess > (_BEYOND if is_fraction else _FAR_BEYOND))


def _refuse_directions(layout: _Layout, rows: list[_Bands], path: Path) -> None:
    """Raises InputError unless the rows are densities, by the header, or else the content and the name."""
    part = layout.part or _named_part(path)
    votes = [vote for row in rows if (vote := _is_no_density(row)) is not None]
    # A damaged row or two may look like directions. A joined file of them brings far more.
    is_other = sum(votes) > len(votes) / 10
    if not is_other and part in ("SPEC", None):
        return
    what = _PARTS[part][2] if part and part != "SPEC" else "directions or their coefficients"
    densities = _sibling(path, "SPEC") if part != "SPEC" else None
    wanted = f"'{densities.name}'" if densities else "the station's file of densities (w, or .data_spec)"
    evidence = "its header" if layout.part else "its values" if is_other else "its name"
    raise InputError(
        f"'{path}' holds NDBC's {what}, not spectral densities, going by {evidence}. Give {wanted}; the "
        "files of directions beside that are read with it."
    )


def _with_directions(spectra: dict[datetime, Spectrum], path: Path, warn: Warn) -> list[Spectrum]:
    files = {_named_part(file): file for file in companion_files(path)} if spectra else {}
    if not {"ALPHA1", "R1"} <= set(files):
        if files:
            warn(
                f"'{path.name}' is read without directions, which need both alpha1 (d) and r1 (j) beside it."
            )
        return list(spectra.values())
    try:
        parts = {part: _rows(read_text(file, warn), file, warn)[1] for part, file in files.items()}
    except InputError as error:
        warn(f"'{path.name}' is read without directions, since {error}")
        return list(spectra.values())

    def values(part: str, moment: datetime, spectrum: Spectrum) -> np.ndarray:
        row = parts.get(part, {}).get(moment)
        if isinstance(row, _Bands) and np.array_equal(2 * np.pi * row.frequency, spectrum.omega):
            return row.values
        return np.full(len(spectrum.omega), np.nan)

    found = []
    for moment, spectrum in spectra.items():
        first, second = (
            bearings.coefficient(values(f"R{n}", moment, spectrum), values(f"ALPHA{n}", moment, spectrum), n)
            for n in (1, 2)
        )
        shares = bearings.maximum_entropy(spectrum.density, first, second)
        found.append(
            spectrum if shares is None else replace(spectrum, directions=bearings.SECTORS, shares=shares)
        )
    if without := sum(spectrum.shares is None for spectrum in found):
        warn(f"'{path.name}': {without} of {len(found)} spectra have no directions in the files beside it.")
    return found


def _rows(text: str, path: Path, warn: Warn) -> tuple[_Layout, dict[datetime, _State | _Bands | None]]:
    """The last header, and each time's row."""
    lines = [
        (n, line) for n, line in enumerate(text.replace("\xa0", " ").split("\n"), 1) if line.strip(' \t,;"')
    ]
    layout = None
    states: dict[datetime, _State | _Bands | None] = {}
    repeats, width = [], 0
    for number, line in lines:
        fields = _fields(line)
        if _HEADER.match(line):
            date_fields = 5 if [name.lower() for name in fields[4:5]] in (["mm"], ["mn"]) else 4
            layout, width = _Layout(date_fields, [name.upper() for name in fields[date_fields:]]), 0
        elif layout and fields and fields[0].lower() == "yr":
            units = dict(zip(layout.names, fields[layout.date_fields :]))
            layout.height_unit = _FOOT if units.get("WVHT") == "ft" else 1.0
        elif layout and not line.lstrip(' \t"').startswith("#"):
            if number == lines[-1][0] and len(fields) < width:
                warn(f"'{path.name}', line {number}: the last line is cut off, so it was left out.")
                continue
            width = len(fields)
            try:
                moment, state = _row(fields, layout)
            except (ValueError, OverflowError) as error:
                raise InputError(f"'{path}', line {number}: {error}. Mend or remove the line.") from None
            if moment in states:
                repeats.append(number)
            earlier = states.get(moment)
            if not earlier or isinstance(earlier, _Bands) and np.isnan(earlier.values).any():
                states[moment] = state
    if repeats:
        warn(f"'{path.name}': {len(repeats)} row(s) repeat a time and were left out, from line {repeats[0]}.")
    if not layout:
        raise InputError(f"'{path}' has no row with waves. Use another station or period.")
    return layout, states


def _fields(line: str) -> list[str]:
    """Splits a line. Commas separate fields only where nothing else does; else they are decimal marks."""
    bare = line.replace('"', "").strip(" \t#;,")
    if ";" not in bare and re.match(r"\w+ *,", bare):
        return [field.strip(" ()") for field in bare.split(",")]
    return re.sub("[;()<>]", " ", bare.replace(",", ".")).split()


def _row(fields: list[str], layout: _Layout) -> tuple[datetime, _State | _Bands | None]:
    date, cells = fields[: layout.date_fields], fields[layout.date_fields :]
    if len(date) < layout.date_fields or not all(part.isdecimal() for part in date):
        raise ValueError(f"{brief(' '.join(date))} is not a date and time")
    year, *rest = map(int, date)
    # NDBC wrote two-digit years from 1970 to 1998.
    year += 0 if year >= 100 else 1900 if year >= 70 else 2000
    moment = datetime(year, *rest)  # type: ignore[arg-type]
    if layout.part:
        pairs = cells[layout.names[0] == "SEP_FREQ" :]
        return moment, _bands(pairs[1::2], pairs[::2])
    if "WVHT" not in layout.names and not all(re.fullmatch(r"[\d.]+", name) for name in layout.names):
        raise ValueError("the header names neither WVHT nor spectral densities, so this file has no waves")
    if len(cells) != len(layout.names):
        raise ValueError(f"there are {len(cells)} values after the date, under {len(layout.names)} names")
    if "WVHT" not in layout.names:
        return moment, _bands(layout.names, cells)
    row = dict(zip(layout.names, cells))
    height, peak, mean = _numbers([row.get(name, "MM") for name in _WAVE_COLUMNS], _NO_VALUE)
    state = _State(height * layout.height_unit, peak or np.nan, np.nan, mean or np.nan)
    return moment, None if np.isnan(height) else state


def _bands(frequencies: list[str], densities: list[str]) -> _Bands:
    frequency, density = _numbers(frequencies, ()), _numbers(densities, _NO_DENSITY)
    if len(frequency) != len(density) or len(frequency) < 2 or not (np.diff(frequency) > 0).all():
        raise ValueError("each density needs a frequency, and the frequencies must rise")
    return _Bands(frequency, density)


def _spectral(row: _Bands) -> _State | None:
    if np.isnan(row.values).any():
        return None
    found = Spectrum.per_hertz(row.frequency, row.values)
    return _State(found.hm0, found.peak_period, found.energy_period, found.zero_crossing_period, found)


def _numbers(cells: list[str], markers: tuple[float, ...]) -> np.ndarray:
    values = []
    for cell in cells:
        try:
            value = np.nan if cell.upper() in ("MM", "N/A", "") else float(cell)
        except ValueError:
            raise ValueError(f"{brief(cell)} is not a number") from None
        if value < 0 or value > _LARGEST_VALUE:
            raise ValueError(f"{brief(cell)} is out of range")
        values.append(np.nan if value in markers else value)
    return np.array(values)
