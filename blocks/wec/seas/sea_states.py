"""A site's sea states: over time, or with how often each occurs."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn

from .spectra import Spectrum, jonswap

# A mean year has 365.25 days.
HOURS_A_YEAR = 8766
# Each kind of period, with its property of a Spectrum and its name.
PERIODS = {
    "te": ("energy_period", "energy period Te"),
    "tp": ("peak_period", "peak period Tp"),
    "tz": ("zero_crossing_period", "zero-crossing period Tz"),
    "tm01": ("mean_period", "mean period Tm01"),
}

_HOUR = np.timedelta64(1, "h")
# The usual reporting interval is the one of this rank, from 0, among an interval and its neighbours on each
# side. It lies a little above the median, so uneven reporting counts in full and an outage does not.
_NEIGHBOURS, _USUAL_RANK = 12, 15
# A sea changes within hours, so no report stands for longer than this.
_LONGEST_STATE_HOURS = 6.0


@dataclass(frozen=True, eq=False)
class SeaStates:
    """The rows of a file that have waves, in order of `times` (UTC). The file covers `first` to `last`.

    `periods` has `tp`, `te` and `tz`, and perhaps `tm01`, with NaN where the file does not give one.
    `spectra` is empty for a file that has only heights and periods.
    """

    path: Path
    kind: str
    times: np.ndarray
    hm0: np.ndarray
    periods: dict[str, np.ndarray]
    spectra: list[Spectrum]
    first: np.datetime64
    last: np.datetime64

    def hours(self, usable: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The hours that each usable sea state stands for, and the hours that none covers.

        A state lasts until the next, but no longer than the usual interval at which the buoy reports
        around then. So dense reporting gets no more weight, and an outage is not credited to its last state.
        """
        times = self.times if usable is None else self.times[usable]
        intervals = np.diff(times) / _HOUR
        if not len(intervals):
            intervals = np.ones(1)
        nearby = np.lib.stride_tricks.sliding_window_view(
            np.pad(intervals, (_NEIGHBOURS, _NEIGHBOURS + 1), "symmetric"), 2 * _NEIGHBOURS + 1
        )
        usual = np.minimum(np.sort(nearby, axis=1)[: len(times), _USUAL_RANK], _LONGEST_STATE_HOURS)
        hours = np.minimum(np.append(intervals, np.inf)[: len(times)], usual)
        covered = max((self.last - self.first) / _HOUR, (times[-1] - self.first) / _HOUR + hours[-1])
        return hours, round(float(covered - hours.sum()), 6)

    def spectrum(self, date: str, gamma: float, warn: Warn) -> Spectrum:
        """The spectrum within an hour of `date`, or the earliest. Without spectra, a JONSWAP stands in."""
        names = ("tp", *PERIODS)
        name = next((n for n in names if np.isfinite(self.periods.get(n, np.nan)).any()), "tp")
        usable = np.flatnonzero(np.isfinite(self.periods[name]) | bool(self.spectra))
        if not len(usable):
            raise InputError(f"'{self.path}' gives no wave periods. Use another file.", parameter="file")
        index = usable[0]
        if date.strip():
            distances = np.abs(self.times[usable] - _moment(date))
            index = usable[np.argmin(distances)]
            if distances.min() >= _HOUR:
                raise InputError(
                    f"'{self.path}' has no waves within an hour of {brief(date)}. The nearest are at "
                    f"{date_text(self.times[index])}.",
                    parameter="date",
                )
        elif len(usable) > 1:
            warn(
                f"'{self.path.name}' holds {len(usable)} sea states. The earliest, "
                f"{date_text(self.times[index])}, is used; set 'date' to choose one."
            )
        if self.spectra:
            return self.spectra[index]
        height, period = self.hm0[index], self.periods[name][index]
        if name != "tp":
            period /= getattr(jonswap(1, 1, gamma), PERIODS[name][0])
        warn(f"'{self.path.name}' has no spectra, so a JONSWAP of {height:g} m and {period:g} s stands in.")
        return jonswap(height, period, gamma)


@dataclass(frozen=True, eq=False)
class Occurrences:
    """Sea states without dates, from a scatter table or a weighted list. Each lasts its `weights`, in hours.

    Unless the file gives hours, the weights are scaled to one year. `periods` is as for SeaStates.
    """

    path: Path
    kind: str
    hm0: np.ndarray
    periods: dict[str, np.ndarray]
    weights: np.ndarray

    def hours(self, usable: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The hours of each usable sea state, and the hours of the others."""
        if usable is None:
            return self.weights, 0.0
        return self.weights[usable], float(self.weights[~usable].sum())


def all_periods(given: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """The periods of `count` sea states, with NaN for Tp, Te and Tz where they are not `given`."""
    return {name: np.full(count, np.nan) for name in ("tp", "te", "tz")} | given


def date_text(moment: np.datetime64) -> str:
    return str(moment).replace("T", " ")


def _moment(date: str) -> np.datetime64:
    try:
        fields = [int(part) for part in re.split(r"[-/ T:]+", date.strip().removesuffix("Z"))]
        return np.datetime64(datetime(*fields[:6]).isoformat(timespec="minutes"))  # type: ignore[arg-type]
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{brief(date)} is not a date. Write it as 2018-01-31 14:40, in UTC.", parameter="date"
        ) from None
