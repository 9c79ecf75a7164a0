"""Finds the rows of a time series that were not measured: zeros, markers, and a sensor that stuck."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ..continuation import runs
from ..sea_states import SeaStates, date_text

# A sea below this many metres can die away, or stay as it is, between two reports.
_NEARLY_CALM = 0.25
# These markers of missing values lie among the real heights and periods.
_NINES = (9.99, 9.999, 9.9999, 9.99999)
# In a measured series the height usually changes by less than the first factor, and seldom by the second.
_SMOOTH, _JUMP = 1.15, 1.5
# A height this many times its neighbours' is reported even if it comes only once.
_SPIKE = 3
# A series with fewer different values than this was made by hand, and shows nothing of how its sea varies.
_FEWEST_VALUES = 10
# A value that the series jumps to this often, and on this share of its visits, is a marker.
_FEWEST_VISITS, _MOST_VISITS = 3, 0.8
# A period of nines is a marker if it is this many times as common as any other within this many seconds.
_CROWDED, _NEAR = 5, 0.3
# A sensor has stuck if its values stay for this many hours: all of them, the height, or one period.
_STUCK_ROW, _STUCK_HEIGHT, _STUCK_PERIOD = 24, 48, 72
# Coarsely rounded values often repeat, so the stay must also be less likely than this.
_CHANCE = 1e-8


def without_outages(site: SeaStates, warn: Warn) -> SeaStates:
    """The sea states that were measured, with a warning for each kind of row that was left out."""

    def tell(marked: np.ndarray, what: str, outcome: str) -> None:
        if marked.any():
            first = date_text(site.times[marked.argmax()])
            warn(f"'{site.path.name}': {marked.sum()} row(s) {what}, the first at {first}. {outcome}")

    def leave_out(marked: np.ndarray, what: str, advice: str = "") -> SeaStates:
        if marked.all():
            raise InputError(f"'{site.path}' has no row with waves: all {what}. Use another site or period.")
        tell(marked, what, f"They count as missing hours.{advice}")
        return replace(
            site,
            times=site.times[~marked],
            hm0=site.hm0[~marked],
            periods={name: values[~marked] for name, values in site.periods.items()},
            spectra=[spectrum for spectrum, is_out in zip(site.spectra, marked) if not is_out],
        )

    if not site.spectra and (marked := _markers(site.hm0, site.periods)).any():
        site = leave_out(marked, f"have a height such as {site.hm0[marked][0]:g} m that marks missing data")
    sudden = _sudden_zeros(site.hm0)
    if not site.spectra:
        is_blank = ~np.isfinite(list(site.periods.values())).any(axis=0)
        tell((site.hm0 == 0) & is_blank & ~sudden, "have a height of 0 and no period", "They count as calm.")
        advice = " If they are calms or ice, give them a period."
        site = leave_out(sudden & is_blank, "drop to a height of 0 with no period, as in an outage", advice)
        sudden = sudden[~(sudden & is_blank)]
    tell(sudden, "drop to a height of 0 at once", "They were KEPT as calm; remove them if they are outages.")
    rows = np.column_stack([site.hm0, *map(np.nan_to_num, site.periods.values())])
    stuck = _stuck(site, rows, _STUCK_ROW) | _stuck(site, rows[:, :1], _STUCK_HEIGHT)
    site = leave_out(stuck, "repeat one height for a day or more, as a stuck sensor or a marker does")
    for name, values in site.periods.items() if not site.spectra else ():
        marked = _stuck(site, values[:, None], _STUCK_PERIOD) | _crowded_nines(values)
        tell(marked, f"repeat one {name.capitalize()}, as a stuck sensor or a marker does", "It is not used.")
        site = replace(site, periods=site.periods | {name: np.where(marked, np.nan, values)})
    if _is_smooth(site.hm0):
        around = np.pad(site.hm0, 1, "reflect")
        spikes = site.hm0 > _SPIKE * np.maximum(np.maximum(around[:-2], around[2:]), _NEARLY_CALM)
        tell(spikes, f"are over {_SPIKE} times as high as those beside them", "They were KEPT; check them.")
    return site


def nines_throughout(heights: np.ndarray, periods: dict[str, np.ndarray]) -> np.ndarray:
    """Marks the rows with a marker such as 9.999 for both the height and a period."""
    return _is_nines(heights) & np.any([_is_nines(values) for values in periods.values()], axis=0)


def _is_nines(values: np.ndarray) -> np.ndarray:
    # netCDF often has single precision.
    return np.isin(values.round(5), _NINES)


def _stays(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each stretch of equal rows starts, and how many rows it has."""
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return starts, np.diff(starts, append=len(rows))


def _is_smooth(heights: np.ndarray) -> bool:
    logs = np.log(heights[heights > 0])
    return len(np.unique(logs)) >= _FEWEST_VALUES and bool(np.median(np.abs(np.diff(logs))) < np.log(_SMOOTH))


def _markers(heights: np.ndarray, periods: dict[str, np.ndarray]) -> np.ndarray:
    """A real sea passes through a height on its way to the next, but a series jumps to a marker and back."""
    marked = nines_throughout(heights, periods)
    starts, lengths = _stays(heights[:, None])
    visits = heights[starts]
    if len(visits) < 2:
        return marked
    low, high = np.minimum(visits[1:], visits[:-1]), np.maximum(visits[1:], visits[:-1])
    steps = np.pad((high > _JUMP * low) & (high - low > _NEARLY_CALM), 1, constant_values=True)
    jumps = steps[:-1] & steps[1:] & (visits > 0)
    marked |= np.repeat(jumps, lengths) & _is_nines(heights)
    if _is_smooth(heights):
        _, which, counts = np.unique(visits, return_inverse=True, return_counts=True)
        jumped = np.bincount(which, jumps)
        marked |= np.repeat(((jumped >= _FEWEST_VISITS) & (jumped >= _MOST_VISITS * counts))[which], lengths)
    return marked


def _sudden_zeros(heights: np.ndarray) -> np.ndarray:
    """Marks the heights of 0 that the sea neither dies down to nor grows from."""
    marked = np.zeros(len(heights), dtype=bool)
    for start, end in runs(heights == 0):
        beside = [heights[index] for index in (start - 1, end) if 0 <= index < len(heights)]
        marked[start:end] = min(beside, default=0) > _NEARLY_CALM
    return marked


def _stuck(site: SeaStates, rows: np.ndarray, hours: float) -> np.ndarray:
    """Marks the rows that stay equal for `hours`, and for longer than the rest of the series explains."""
    starts, lengths = _stays(rows)
    ends = starts + lengths - 1
    # The last row of a stay lasts one more interval.
    spans = (site.times[ends] - site.times[starts]) / np.timedelta64(1, "h")
    is_long = spans * lengths / np.maximum(lengths - 1, 1) >= hours
    marked = np.zeros(len(rows), dtype=bool)
    heights = site.hm0[starts]
    is_usual = (~is_long | (lengths < _FEWEST_VISITS)) & np.isfinite(rows[starts, 0])
    if len(np.unique(rows[starts[is_usual], 0])) < _FEWEST_VALUES:
        return marked
    for stay in np.flatnonzero(is_long & ~is_usual & (heights > _NEARLY_CALM)):
        # Low seas repeat their rounded values most, so higher ones are no guide.
        like = lengths[is_usual & (heights <= _JUMP * heights[stay])]
        repeating = (like.sum() - len(like) + 1) / (like.sum() + 2)
        marked[starts[stay] : ends[stay] + 1] = repeating ** (lengths[stay] - 1) < _CHANCE
    return marked


def _crowded_nines(periods: np.ndarray) -> np.ndarray:
    """Marks a period such as 9.999 that is far more common than those around it."""
    nines = _is_nines(periods)
    counts = np.unique(periods[~nines & (np.abs(periods - _NINES[0]) < _NEAR)], return_counts=True)[1]
    # A lone value may be one of a spectrum's bands.
    return nines & (len(counts) > 1 and nines.sum() > _CROWDED * counts.max())
