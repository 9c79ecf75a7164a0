"""A buoy's sea states over time."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn

from .spectra import Spectrum, jonswap

_HOUR = np.timedelta64(1, "h")
# The usual reporting interval is the one of this rank, from 0, among an interval and its neighbours on each
# side. It lies a little above the median, so uneven reporting counts in full and an outage does not.
_NEIGHBOURS, _USUAL_RANK = 12, 15
# A sea changes within hours, so no report stands for longer than this.
_LONGEST_STATE_HOURS = 6.0


@dataclass(frozen=True, eq=False)
class SeaStates:
    """The rows of a file that have waves, in order of `times` (UTC). The file covers `first` to `last`.

    `periods` has `tp`, `te` and `tz`, as far as the file gives them, with NaN where one is missing.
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
        usable = np.flatnonzero(np.isfinite(self.periods["tp"]) | bool(self.spectra))
        if not len(usable):
            raise InputError(f"'{self.path}' gives no peak periods. Use another file.", parameter="file")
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
        height, period = self.hm0[index], self.periods["tp"][index]
        warn(f"'{self.path.name}' has no spectra, so a JONSWAP of {height:g} m and {period:g} s stands in.")
        return jonswap(height, period, gamma)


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
