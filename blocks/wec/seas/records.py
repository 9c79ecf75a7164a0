"""Elevation records: Datawell, Spotter and plain tables, put on an even grid with every repair reported."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn
from blocksim.files.tabular import DataTable
from blocksim.files.units import column_in_seconds, unit_factor

from . import continuation, spectra
from .readers.dates import date_columns, read_dates
from .readers.names import METRES
from .sea import Sea

# A Datawell buoy samples at this rate, in Hz. Its files have no column of times.
_DATAWELL_RATE = 1.28
# Fewer samples than this cannot describe even one or two waves.
_FEWEST_SAMPLES = 8
# Samples more seconds apart than this miss ordinary waves, so the unit of time is probably wrong.
_COARSEST_STEP = 4
_TIME_NAME = re.compile(r"(t|tout|sec|seconds|date)(?![a-z])|.*time")
ELEVATION_NAME = re.compile(r"(.*[ ._])?(elevation|elev|eta|η|heave|z|outz)(?![a-z])")
# A lone column beside the time passes for an elevation under the first of these names, and never under the
# second.
_GAUGE_NAME = re.compile(
    r"(?:.*\[\d+\]|column \d+|[hxy]|w[gp].*|.*(wave|probe|gau?ge|surface|level|zeta|displ).*)"
)
_OTHER_NAME = re.compile(
    r"speed|veloc|accel|wind|current|discharge|flow|force|moment|torque|exc|power|energy|volt|temp|pressure|dir"
    r"|period|freq|omega|spectr|dens|damp|mass|rao|irf|impulse|kernel|tide|tidal|load|tension|strain|thrust|angle"
    r"|pitch|roll|yaw|surge|sway|signif|contour|(?<![a-z])(hs|hm0|swh|hmax|tp|te|tz|psd|wspd|rpm|[uvf])(?![a-z])"
)
# Waves in a tank or at sea have periods between these, in s.
_SHORTEST_WAVE, _LONGEST_WAVE = 0.2, 60
# Crests and troughs differ in size by less than this factor, even in shallow water.
_LOPSIDED = 3
# A column without a name passes for times if this share of its steps go the same way.
_ORDERED = 0.9
# No sea has this share of its variance in the first fifth of its record.
_EARLY_VARIANCE = 0.9
# Loggers write these values where they have no measurement.
_MARKERS = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999, 32767, 32768)
# A sample this many standard deviations from the mean is reported. A Gaussian sea all but never gets there.
_IMPLAUSIBLE = 8
# Larger values than these, in m and s, can only mark missing data.
_LARGEST_ELEVATION, _LARGEST_TIME = 1e9, 1e15
# Times closer than this many seconds are equal.
_SAME_TIME = 1e-9
# A Gaussian's standard deviation is this multiple of its median absolute deviation, which spikes do not move.
_MAD_TO_DEVIATION = 1.4826
# The predictor that fills gaps looks back this many samples, which is a few waves at usual rates.
_GAP_FILLING_ORDER = 32
# Intervals within this share of the median one are averaged to find the step; the others are gaps or jitter.
_USUAL_INTERVAL = 0.3
# Times within this share of a step of an even grid were only rounded for printing, and count as even.
_EVEN_GRID = 0.15
# An interval of more steps than this is a gap. With uneven times, a spline bridges the shorter ones.
_EVEN_GAP, _UNEVEN_GAP = 1.5, 4
# No measured sea has had an Hm0 of this many metres, so the unit is probably wrong.
_HIGHEST_SEA = 30
# A mean within this share of the standard deviation can arise by chance in a short record.
_CHANCE_MEAN = 0.25
# The level under the waves is a cubic over each piece of this many seconds: many waves, and little of a tide.
_LEVEL_PIECE = 300
# Filled samples have this weight in it, which only keeps it defined across a long gap.
_GAP_WEIGHT = 1e-3
# A level that adds less than this share to Hm0 stays, since a few waves can give as much by chance.
_TIDE_SHARE = 0.02
# A level is told from waves only if they swing about it this many times, and every so many seconds.
_FEWEST_SWINGS, _LONGEST_SWING = 12, 15
# A spike's jump from its neighbours exceeds all of these: so many standard deviations, this share of its own
# height, and this multiple of the waves around it. A real crest, however high, is too smooth for that.
_SPIKE_DEVIATIONS, _SPIKE_SHARE, _SPIKE_RATIO = 5, 0.3, 3


@dataclass(frozen=True, eq=False)
class Record:
    """An elevation record: `elevation` in metres, every `step` seconds from t = 0.

    `repaired` is True for each sample that was filled in, not measured. `kind` names the file's format.
    """

    kind: str
    step: float
    elevation: np.ndarray
    repaired: np.ndarray

    @property
    def duration(self) -> float:
        return self.step * (len(self.elevation) - 1)

    @property
    def hm0(self) -> float:
        """The significant wave height in m, as four standard deviations of the measured samples."""
        return 4 * float(self.elevation[~self.repaired].std())

    @functools.cached_property
    def sea(self) -> Sea:
        return Sea.recorded(self.elevation, self.step)


def record_from(table: DataTable, column: str, warn: Warn) -> Record:
    """The record in a table. `column` names the elevation where the table leaves that open."""
    flagged = np.zeros(len(table.values), dtype=bool)
    if ".raw" in table.path.name.lower() and len(table.names) == 4 and not table.has_header:
        kind, time = "Datawell", np.arange(len(flagged)) / _DATAWELL_RATE
        elevation, flagged = table.column(1) / 100, table.column(0) != 0
    elif table.find("outz") is not None and table.find("GPS_Epoch_Time") is not None:
        kind, time = "Spotter", table.column("GPS_Epoch_Time")
        elevation = table.column(column or "outz") / 1000
        for flags in table.texts.values():
            flagged |= np.array([len(flag) == 1 for flag in flags])
    elif len(parts := date_columns(table.names, [])) == 6 and (column or table.find("z") is not None):
        surface = table.index(column or "z")
        kind, time = "dated", _from_parts(table, parts)
        elevation = table.column(surface) * unit_factor(table, surface, METRES, "elevation")
    else:
        return _Repairs(table, warn).without_tide(_plain(table, column, flagged, warn))
    repairs = _Repairs(table, warn)
    return repairs.without_tide(repairs.record(kind, time, elevation, flagged))


def _from_parts(table: DataTable, parts: list[int]) -> np.ndarray:
    """Seconds from columns of year, month and so on to milliseconds, as Sofar's parser writes them."""
    rows = [
        (int(n), [f"{value:g}" for value in row]) for n, row in zip(table.lines, table.values[:, parts[:5]])
    ]
    minutes = read_dates(rows, range(5), "", table.path)
    assert minutes is not None
    small = [i for i, name in enumerate(table.names) if re.fullmatch("ms|msec|mill?isec.*", name.lower())]
    seconds = table.column(parts[5]) + (table.column(small[0]) / 1000 if small else 0)
    return (minutes - minutes[0]).astype(float) + seconds


def _plain(table: DataTable, column: str, flagged: np.ndarray, warn: Warn) -> Record:
    """The record in a table of no known maker. Raises InputError unless it looks like one."""
    clock, surface = _columns(table, column)
    name = table.names[surface].lower()
    is_named = bool(column or ELEVATION_NAME.match(name))
    is_timed = bool(_TIME_NAME.match(table.names[clock].lower())) or clock in table.date_columns
    for index, is_sure in ((clock, is_timed), (surface, is_named)):
        if not is_sure and _OTHER_NAME.search(table.names[index].lower()):
            raise _no_record(table, f"it has {brief(table.names[index])}")
    steps = np.diff(table.column(clock))
    if not is_timed and not is_named and max(np.sum(steps > 0), np.sum(steps < 0)) < _ORDERED * len(steps):
        raise _no_record(table, "its first column is not in order, as times are")
    elevation = table.column(surface) * unit_factor(table, surface, METRES, "elevation")
    record = _Repairs(table, warn).record("plain", column_in_seconds(table, clock), elevation, flagged)
    if not column and (doubt := _doubt(record, elevation, is_named and is_timed)):
        raise _no_record(table, doubt)
    if record.step > _LONGEST_WAVE and not ELEVATION_NAME.match(name):
        raise _no_record(table, f"its samples are {record.step:.4g} s apart")
    if not is_named and not _GAUGE_NAME.fullmatch(name) and not table.units[surface]:
        warn(f"'{table.path.name}': {brief(table.names[surface])} is taken for the elevation, in metres.")
    return record


def _no_record(table: DataTable, cause: str) -> InputError:
    return InputError(
        f"'{table.path}' is no known kind of sea file, and does not look like an elevation record: {cause}. "
        "Name a record's columns 'time (s)' and 'elevation (m)', or set 'column'; a spectrum's "
        "'frequency (Hz)' and 'density'; a site's 'time', 'Hs' and 'Tp'."
    )


def _doubt(record: Record, raw: np.ndarray, is_named: bool) -> str:
    """Why the samples are not those of waves, or "". If the columns are named, only their spacing counts."""
    if record.step > (_LONGEST_WAVE if is_named else _COARSEST_STEP):
        return f"its samples are {record.step:.4g} s apart"
    if is_named or not np.ptp(record.elevation):
        return ""
    values = record.elevation - np.median(record.elevation)
    if _swings(values) < 3:
        return "its values do not swing up and down"
    if np.sum(values[: len(values) // 5] ** 2) > _EARLY_VARIANCE * np.sum(values**2):
        return "its values die away, as a response to an impulse does"
    if record.duration < _SHORTEST_WAVE:
        return f"it would last only {record.duration:.3g} s"
    peak = spectra.estimate(record.elevation, record.step).peak_period
    if not _SHORTEST_WAVE <= peak <= _LONGEST_WAVE:
        return f"its waves would have a period of {peak:.3g} s"
    if np.nanmin(raw) >= 0:
        low, high = np.quantile(values, [0.02, 0.98])
        if high > -_LOPSIDED * low or peak > record.duration / 4:
            return "its values are never negative, and do not swing about a level"
    return ""


def _swings(values: np.ndarray) -> int:
    """A swing goes from well above zero to well below it or back, so noise makes none."""
    return int(np.count_nonzero(np.diff(np.sign(values[np.abs(values) > values.std() / 4]))))


def _slow_level(record: Record) -> np.ndarray:
    """The level under the waves: a least-squares spline through the measured samples, or a line if short."""
    from scipy.interpolate import make_lsq_spline

    time = np.arange(len(record.elevation)) * record.step
    pieces = int(record.duration / _LEVEL_PIECE)
    degree = 3 if pieces else 1
    knots = np.pad(np.linspace(0, time[-1], max(pieces, 1) + 1), degree, "edge")
    weights = np.where(record.repaired, _GAP_WEIGHT, 1)
    return make_lsq_spline(time, record.elevation, knots, degree, weights)(time)


def _columns(table: DataTable, column: str) -> tuple[int, int]:
    """The columns of the time and of the elevation in a plain table, found by their names."""
    names = [name.lower() for name in table.names]
    numeric = [index for index in range(len(names)) if index not in table.texts]
    clocks = [index for index, name in enumerate(names) if _TIME_NAME.match(name)]
    if len(names) < 2 or len(clocks) > 1 and table.find("time") is None:
        raise InputError(
            f"'{table.path}' is no known kind of sea file. A record needs one column of time in seconds, "
            "and one of elevation. Name them 'time' and 'elevation'."
        )
    clock = table.index("time") if len(clocks) > 1 else clocks[0] if clocks else 0
    others = [index for index in numeric if index != clock]
    named = [index for index in others if ELEVATION_NAME.match(names[index])]
    if column or table.find("elevation") is not None:
        named = [table.index(column or "elevation")]
    if len(named or others) != 1 or named == [clock]:
        raise InputError(
            f"'{table.path}' has the columns {brief(list(table.names))}, which show no known kind of sea. If "
            "it is a record, name them 'time' and 'elevation', or set the parameter 'column'. A site needs "
            "'Hs' and 'Tp', 'Te' or 'Tz'. A Datawell record must end in .raw."
        )
    return clock, (named or others)[0]


@dataclass(frozen=True)
class _Repairs:
    """Mends one table's record, and says what it did."""

    table: DataTable
    warn: Warn

    def record(self, kind: str, time: np.ndarray, elevation: np.ndarray, flagged: np.ndarray) -> Record:
        rows = self._ordered_rows(time, elevation)
        time, elevation, flagged = time[rows] - time[rows[0]], elevation[rows], flagged[rows]
        empty = ~flagged & ~(np.abs(elevation) < _LARGEST_ELEVATION)
        self._refuse_sparse(np.count_nonzero(~(flagged | empty)), len(time))
        level = np.median(elevation[~(flagged | empty)])
        centred = np.where(flagged | empty, 0, elevation - level)
        deviation = _MAD_TO_DEVIATION * np.median(np.abs(centred[~(flagged | empty)]))
        implausible = np.abs(centred) > _IMPLAUSIBLE * deviation
        empty |= implausible & np.isin(np.abs(elevation), _MARKERS)
        spikes = _spikes(np.where(empty, 0, centred), deviation)
        for what, marked in (("flagged as bad", flagged), ("without a value", empty), ("spikes", spikes)):
            self._report(f"{marked.sum()} sample(s) {what} were replaced", marked, time, elevation, rows)
        bad = flagged | empty | spikes
        what = f"sample(s) lie over {_IMPLAUSIBLE} times the usual deviation from the mean, and were KEPT"
        self._report(f"{np.sum(implausible & ~bad)} {what}", implausible & ~bad, time, elevation, rows)
        step, samples = self._even(time, np.where(bad, np.nan, elevation), rows)
        if step > _COARSEST_STEP:
            self._say(
                f"samples {step:.3g} s apart are too coarse for waves. If the unit is not seconds, "
                "name the column like 'time (ms)'."
            )
        missing = np.isnan(samples)
        samples = self._about_zero(samples)
        if missing.any():
            samples = continuation.filled(samples, order=_GAP_FILLING_ORDER)
        return Record(kind, step, samples, missing)

    def without_tide(self, record: Record) -> Record:
        """The record less a tide or a drift, if that adds to Hm0. Any other record is left as it is."""
        if record.step > _COARSEST_STEP or not np.ptp(record.elevation):
            return record
        level = _slow_level(record)
        waves = replace(record, elevation=record.elevation - level)
        measured = waves.elevation[~record.repaired]
        fewest = max(_FEWEST_SWINGS, len(measured) * record.step / _LONGEST_SWING)
        if record.hm0 <= (1 + _TIDE_SHARE) * waves.hm0 or _swings(measured) < fewest:
            return record
        self._say(
            f"the level drifts by {np.ptp(level[~record.repaired]):.3g} m, as with a tide. That was "
            f"subtracted, so Hm0 is {waves.hm0:.3g} m and not {record.hm0:.3g} m."
        )
        if not record.repaired.any():
            return waves
        samples = np.where(record.repaired, np.nan, waves.elevation)
        return replace(waves, elevation=continuation.filled(samples, order=_GAP_FILLING_ORDER))

    def _say(self, message: str) -> None:
        self.warn(f"'{self.table.path.name}': {message}")

    def _refuse_sparse(self, good: int | np.integer, needed: float) -> None:
        if good < max(_FEWEST_SAMPLES, needed / 2):
            raise InputError(
                f"'{self.table.path}' has only {good} good samples, of {max(needed, _FEWEST_SAMPLES):.0f} "
                "needed to cover its time. Use a longer record, or cut it at its gaps."
            )

    def _ordered_rows(self, time: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        if not (np.abs(time) < _LARGEST_TIME).all():
            row = int(np.argmin(np.abs(time) < _LARGEST_TIME))
            raise InputError(f"{self.table.place(row)}: the time is missing. Mend or remove the row.")
        rows = np.arange(len(time))
        if (np.diff(time) <= 0).all():
            rows = rows[::-1]
        repeats = np.append(False, (np.diff(time[rows]) == 0) & (elevation[rows][1:] == elevation[rows][:-1]))
        if repeats.any():
            line = self.table.lines[rows[repeats][0]]
            self._say(f"{repeats.sum()} repeated row(s) were left out, the first on line {line}.")
        rows = rows[~repeats]
        if (wrong := np.flatnonzero(np.diff(time[rows]) < _SAME_TIME)).size:
            earlier, later = rows[wrong[0] : wrong[0] + 2]
            raise InputError(
                f"{self.table.place(later)}: the time {time[later]:.12g} does not follow "
                f"{time[earlier]:.12g}. Sort the rows by time, with one row for each."
            )
        return rows

    def _report(
        self, what: str, marked: np.ndarray, time: np.ndarray, elevation: np.ndarray, rows: np.ndarray
    ) -> None:
        places = []
        for start, end in continuation.runs(marked):
            largest = np.nan_to_num(np.abs(elevation[start:end])).max()
            size = f", up to {largest:.3g} m" if largest else ""
            places.append(f"{time[start]:.1f} s (line {self.table.lines[rows[start]]}, {end - start}{size})")
        if places:
            self._say(f"{what}, at {_listed(places)}.")

    def _even(self, time: np.ndarray, elevation: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
        """The step and the samples of an even grid, with NaN in gaps."""
        intervals = np.diff(time)
        usual = np.sort(intervals)[(len(intervals) - 1) // 2]
        step = intervals[np.abs(intervals - usual) < _USUAL_INTERVAL * usual].mean()
        slots = np.append(0, np.cumsum(np.maximum(np.round(intervals / step), 1)))
        is_even = np.abs(time - slots * time[-1] / slots[-1]).max() < _EVEN_GRID * step
        gaps = np.flatnonzero(intervals > (_EVEN_GAP if is_even else _UNEVEN_GAP) * step)
        self._refuse_sparse(len(time), len(time) + intervals[gaps].sum() / step - len(gaps))
        if gaps.size:
            places = [
                f"{time[i]:.1f} s (after line {self.table.lines[rows[i]]}, {intervals[i]:.3g} s long)"
                for i in gaps
            ]
            self._say(f"{len(gaps)} gap(s) were filled by prediction from both sides, at {_listed(places)}.")
        if is_even:
            samples = np.full(int(slots[-1]) + 1, np.nan)
            samples[slots.astype(int)] = elevation
            return float(time[-1] / slots[-1]), samples
        from scipy.interpolate import CubicSpline

        grid = np.linspace(0, time[-1], round(time[-1] / step) + 1)
        self._say(
            f"the times are uneven, so the record was resampled every {grid[1]:.4g} s by a cubic spline."
        )
        good = ~np.isnan(elevation)
        self._refuse_sparse(np.count_nonzero(good), len(time))
        samples = CubicSpline(time[good], elevation[good])(grid)
        interval = np.clip(np.searchsorted(time, grid) - 1, 0, len(intervals) - 1)
        samples[np.isin(interval, gaps) | ~good[interval] | ~good[interval + 1]] = np.nan
        self._refuse_sparse(np.count_nonzero(~np.isnan(samples)), 0)
        return float(grid[1]), samples

    def _about_zero(self, samples: np.ndarray) -> np.ndarray:
        """The samples less their mean. A small mean stays, so that a clean record is used as it is."""
        mean, deviation = np.nanmean(samples), np.nanstd(samples)
        if 4 * deviation > _HIGHEST_SEA:
            self._say(
                f"Hm0 is {4 * deviation:.3g} m, more than any real sea. If the unit is not metres, "
                "name the column like 'elevation (cm)'."
            )
        if abs(mean) <= _CHANCE_MEAN * deviation:
            return samples
        hint = " If this is a spectrum, name its first column 'frequency (Hz)'." * int(
            np.nanmin(samples) >= 0
        )
        self._say(f"the mean level, {mean:.4g} m, was subtracted.{hint}")
        return samples - mean


def _spikes(centred: np.ndarray, deviation: float) -> np.ndarray:
    """Marks the spikes, one or two samples wide, by their distance from a running median of five."""
    windows = np.lib.stride_tricks.sliding_window_view
    jumps = np.abs(centred - np.median(windows(np.pad(centred, 2, "reflect"), 5), axis=1))
    spikes = (jumps > _SPIKE_DEVIATIONS * deviation) & (jumps > _SPIKE_SHARE * np.abs(centred))
    around = windows(np.pad(np.abs(centred), 10, "reflect"), 21)[spikes]
    spikes[spikes] = jumps[spikes] > _SPIKE_RATIO * np.quantile(around, 0.75, axis=1)
    return spikes


def _listed(places: list[str]) -> str:
    more = f"; and {len(places) - 12} more, which `blocksim inspect --plot` shows" if len(places) > 12 else ""
    return "; ".join(places[:12]) + more
