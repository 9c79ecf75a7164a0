"""Files of the US National Data Buoy Center: spectral densities and standard meteorological data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn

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


def is_ndbc(text: str) -> bool:
    return bool(_HEADER.search(text[:5000].replace("\xa0", " ")))


@dataclass
class _Layout:
    """What a header says of the rows under it. Files that were joined have several."""

    date_fields: int
    names: list[str]
    height_unit: float = 1.0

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


def parse_ndbc(text: str, path: Path, warn: Warn) -> SeaStates:
    """The sea states in the text of a file for which `is_ndbc` holds."""
    lines = [
        (n, line) for n, line in enumerate(text.replace("\xa0", " ").split("\n"), 1) if line.strip(' \t,;"')
    ]
    layout = None
    states: dict[datetime, _State | None] = {}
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
            states[moment] = states.get(moment) or state
    if repeats:
        warn(f"'{path.name}': {len(repeats)} row(s) repeat a time and were left out, from line {repeats[0]}.")
    found = {moment: state for moment, state in sorted(states.items()) if state}
    if not layout or not found:
        raise InputError(f"'{path}' has no row with waves. Use another station or period.")
    if len(found) < len(states):
        warn(f"'{path.name}': {len(states) - len(found)} of {len(states)} rows have no waves.")
    spectra = [state.spectrum for state in found.values() if state.spectrum]
    if 0 < len(spectra) < len(found):
        raise InputError(f"'{path}' mixes spectra with meteorological rows. Keep them in separate files.")
    periods = {name: np.array([getattr(s, name) for s in found.values()]) for name in ("tp", "te", "tz")}
    return SeaStates(
        path,
        layout.kind,
        np.array(list(found), dtype="datetime64[m]"),
        np.array([state.hm0 for state in found.values()]),
        periods,
        spectra,
        np.datetime64(min(states), "m"),
        np.datetime64(max(states), "m"),
    )


def _fields(line: str) -> list[str]:
    """Splits a line. Commas separate fields only where nothing else does; else they are decimal marks."""
    bare = line.replace('"', "").strip(" \t#;,")
    if ";" not in bare and re.match(r"\w+ *,", bare):
        return [field.strip(" ()") for field in bare.split(",")]
    return re.sub("[;()<>]", " ", bare.replace(",", ".")).split()


def _row(fields: list[str], layout: _Layout) -> tuple[datetime, _State | None]:
    date, cells = fields[: layout.date_fields], fields[layout.date_fields :]
    if len(date) < layout.date_fields or not all(part.isdecimal() for part in date):
        raise ValueError(f"{brief(' '.join(date))} is not a date and time")
    year, *rest = map(int, date)
    # NDBC wrote two-digit years from 1970 to 1998.
    year += 0 if year >= 100 else 1900 if year >= 70 else 2000
    moment = datetime(year, *rest)  # type: ignore[arg-type]
    if "SPEC_1" in layout.names:
        pairs = cells[layout.names[0] == "SEP_FREQ" :]
        return moment, _spectral(pairs[1::2], pairs[::2])
    if "WVHT" not in layout.names and not all(re.fullmatch(r"[\d.]+", name) for name in layout.names):
        raise ValueError("the header names neither WVHT nor spectral densities, so this file has no waves")
    if len(cells) != len(layout.names):
        raise ValueError(f"there are {len(cells)} values after the date, under {len(layout.names)} names")
    if "WVHT" not in layout.names:
        return moment, _spectral(layout.names, cells)
    row = dict(zip(layout.names, cells))
    height, peak, mean = _numbers([row.get(name, "MM") for name in _WAVE_COLUMNS], _NO_VALUE)
    state = _State(height * layout.height_unit, peak or np.nan, np.nan, mean or np.nan)
    return moment, None if np.isnan(height) else state


def _spectral(frequencies: list[str], densities: list[str]) -> _State | None:
    frequency, density = _numbers(frequencies, ()), _numbers(densities, _NO_DENSITY)
    if len(frequency) != len(density) or len(frequency) < 2 or not (np.diff(frequency) > 0).all():
        raise ValueError("each density needs a frequency, and the frequencies must rise")
    if np.isnan(density).any():
        return None
    found = Spectrum.per_hertz(frequency, density)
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
