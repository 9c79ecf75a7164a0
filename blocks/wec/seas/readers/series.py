"""Turns arrays over time, from whichever format, into a spectrum or sea states, and checks them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn

from ..sea_states import PERIODS, SeaStates, all_periods
from ..spectra import Spectrum
from . import bearings

# No measured sea has had an Hm0 of this many metres, or a period of this many seconds.
HIGHEST_SEA, LONGEST_PERIOD = 30, 60
# Programs add a tail to the spectrum, and round. Heights that differ by more than this share disagree.
_DISAGREEMENT = 0.05
# Coordinates name a site if they lie within this many degrees of it, which is a hindcast's finer cell.
_SAME_PLACE = 0.02
# Negative densities below this share of the whole are rounding errors.
_NEGATIVE = 1e-3
_MOST_LISTED = 6


@dataclass
class Series:
    """One site's spectra, with a row for each time: `density` in m^2/Hz at `frequency` in Hz.

    With `directions` (bearings that waves come from) the density has a third axis, and is per degree too.
    Or else a buoy's `first` and `second` give each band's means of exp(i bearing) and exp(2i bearing).
    `stated` is the Hm0 that the file itself gives. `notes` are warnings.
    """

    kind: str
    frequency: np.ndarray
    density: np.ndarray
    times: np.ndarray | None = None
    directions: np.ndarray | None = None
    first: np.ndarray | None = None
    second: np.ndarray | None = None
    stated: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)

    def sea(self, path: Path, warn: Warn) -> Spectrum | SeaStates:
        """A Spectrum if there is one time. Raises ValueError, with the cause, if the arrays are no sea."""
        for note in self.notes:
            warn(f"'{path.name}': {note}")
        spectra = self._spectra()
        if self.directions is not None and -self.density[self.density < 0].sum() > _NEGATIVE * np.nansum(
            self.density
        ):
            warn(f"'{path.name}' has negative densities in some directions, which were given no waves.")
        heights = np.array([spectrum.hm0 if spectrum else np.nan for spectrum in spectra])
        if not (heights < HIGHEST_SEA).any():
            huge = np.isfinite(heights).any()
            raise ValueError(
                f"its Hm0 would be {np.nanmin(heights):.3g} m"
                if huge
                else "it has no whole spectrum at this site"
            )
        if self.stated is not None:
            self._compare(heights, path, warn)
        if len(spectra) == 1 and spectra[0]:
            return spectra[0]
        if self.times is None:
            raise ValueError(f"it has {len(spectra)} spectra, and no dates to tell them apart")
        without = sum(each is not None and each.shares is None for each in spectra)
        if self.first is not None and without:
            warn(f"'{path.name}': {without} of {len(spectra)} spectra have no directions.")
        periods = {
            name: np.array([getattr(each, PERIODS[name][0]) if each else np.nan for each in spectra])
            for name in ("tp", "te", "tz")
        }
        return over_time(path, self.kind, self.times, heights, periods, warn, spectra)

    def _spectra(self) -> list[Spectrum | None]:
        order = np.argsort(self.frequency)
        omega = 2 * np.pi * self.frequency[order].astype(float)
        if len(omega) < 2 or not (omega[0] >= 0 and (np.diff(omega) > 0).all()):
            raise ValueError("a spectrum needs two or more frequencies, each given once")
        spectra: list[Spectrum | None] = []
        for row, density in enumerate(self.density):
            density, directions, shares = density[order].astype(float), None, None
            if not np.isfinite(density).all() or self.directions is None and (density < 0).any():
                spectra.append(None)
                continue
            if self.directions is not None:
                directions, density, shares = bearings.integrated(self.directions.astype(float), density)
            elif self.first is not None:
                second = np.full(len(order), np.nan) if self.second is None else self.second[row, order]
                shares = bearings.maximum_entropy(density, self.first[row, order], second)
                directions = None if shares is None else bearings.SECTORS
            spectra.append(Spectrum(omega, density / (2 * np.pi), directions, shares))
        return spectra

    def _compare(self, heights: np.ndarray, path: Path, warn: Warn) -> None:
        assert self.stated is not None
        both = np.flatnonzero((self.stated > 0) & np.isfinite(heights))
        if len(both):
            usual = both[np.argsort(heights[both] / self.stated[both])[len(both) // 2]]
            if abs(heights[usual] / self.stated[usual] - 1) > _DISAGREEMENT:
                warn(
                    f"'{path.name}' states a height of {self.stated[usual]:.3g} m where its spectrum gives "
                    f"{heights[usual]:.3g} m. The spectrum is used; check its units and its frequencies."
                )


def over_time(
    path: Path,
    kind: str,
    times: np.ndarray,
    heights: np.ndarray,
    periods: dict[str, np.ndarray],
    warn: Warn,
    spectra: Sequence[Spectrum | None] = (),
) -> SeaStates:
    """Sea states in order of time. Rows without a height, and repeated times, are left out with a warning."""
    if np.isnat(times).any():
        raise InputError(f"'{path}' has a sea state without a time. Mend or remove it.")
    times = (times.astype("datetime64[s]") + np.timedelta64(30, "s")).astype("datetime64[m]")
    good = np.flatnonzero((heights >= 0) & (heights < HIGHEST_SEA))
    if not len(good):
        raise InputError(f"'{path}' has no row with waves. Use another site or period.")
    if len(good) < len(times):
        warn(f"'{path.name}': {len(times) - len(good)} of {len(times)} rows have no waves.")
    kept = good[np.unique(times[good], return_index=True)[1]]
    if len(kept) <= len(good) / 2 and len(set(zip(times[good].tolist(), heights[good]))) >= 2 * len(kept):
        raise InputError(
            f"'{path}' has {len(good)} sea states at only {len(kept)} times, so it holds several sites or "
            "its dates lack the hour. Keep one site, with a date and a time in each row."
        )
    if len(kept) < len(good):
        warn(f"'{path.name}': {len(good) - len(kept)} row(s) repeat a time and were left out.")
    own = all_periods({name: real_periods(values[kept]) for name, values in periods.items()}, len(kept))
    found = [spectrum for index in kept if spectra and (spectrum := spectra[index])]
    return SeaStates(path, kind, times[kept], heights[kept], own, found, times.min(), times.max())


def real_periods(values: np.ndarray) -> np.ndarray:
    """The periods, with NaN for markers of missing ones such as 0, 99 and -999."""
    return np.where((values > 0) & (values < LONGEST_PERIOD), values, np.nan)


class SiteChoiceError(ValueError):
    """The file has several sites, and `column` names none. `read_sea` puts the file's name in front."""


def choose_site(labels: Sequence[str], column: str) -> int:
    """The index of the site that `column` names: by its label, its `latitude,longitude` or as `#2`."""
    wanted = column.strip().casefold()
    if len(labels) == 1 and not wanted:
        return 0
    if re.fullmatch(r"#\d{1,9}", wanted) and 1 <= int(wanted[1:]) <= len(labels):
        return int(wanted[1:]) - 1
    found = [
        i for i, label in enumerate(labels) if wanted in (label.casefold(), *label.casefold().split(" at "))
    ]
    if not found and (place := _place(wanted)):
        places = np.array([_place(label.rpartition(" at ")[2]) or (np.nan, np.nan) for label in labels])
        distances = np.nan_to_num(np.abs((places - place + 180) % 360 - 180).max(axis=1), nan=np.inf)
        found = [int(distances.argmin())] if distances.min() < _SAME_PLACE else []
    if wanted and len(found) == 1:
        return found[0]
    listed = "; ".join(f"#{i} is {brief(label)}" for i, label in enumerate(labels[:_MOST_LISTED], 1))
    problem = f"has no site {brief(column)}" if wanted else f"holds {len(labels)} sites"
    raise SiteChoiceError(
        f"{problem}: {listed}{'; and so on' * (len(labels) > _MOST_LISTED)}. Give one, by its name, its "
        "coordinates or as '#1', in 'column' (--column for inspect, --site-column for yield)."
    )


def _place(text: str) -> tuple[float, float] | None:
    match = re.fullmatch(r"(-?\d+\.?\d*)[ ,;]+(-?\d+\.?\d*)", text)
    return (float(match[1]), float(match[2])) if match else None
