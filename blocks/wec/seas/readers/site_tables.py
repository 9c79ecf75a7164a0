"""Tables with a row for each sea state: a time series, or a list with weights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files import cells
from blocksim.files.storage import Warn
from blocksim.files.tabular import Row

from ..sea_states import HOURS_A_YEAR, PERIODS, Occurrences, SeaStates, all_periods
from ..spectra import GRAVITY
from . import dates, names
from .outages import nines_throughout
from .series import HIGHEST_SEA, choose_site, over_time, real_periods

ASK_PERIOD = "Name it Tp, Te, Tz or Tm01, or give that as --site-period (`period` in Python)."
# A header is looked for in this many lines.
HEADER_LINES = 300
# A single wave breaks at this height over length. Whole seas stay below half of it.
_BREAKING = 1 / 7
# Rounded shares add up to their whole within this share of it.
_ROUNDING = 0.01
_OTHER_HEADER = ("time", "t", "elevation", "eta", "frequency", "omega")
_MISSING = ("mm", "nat", "missing", "#n/a", "#ref!", "#num!", "#value!", "#div/0!", "***")
_PLACE = re.compile(
    r"lat|latitude|lon|long|longitude|xp|yp|(station|site|buoy|point|location|node)(id|name)?|gid"
)
# A list without weights may have these columns, which cannot be its weights under another name.
_NO_WEIGHT = re.compile(r"|.*(dir|spread|gamma|depth|seed|case|state|index|name|power|flux).*|id|no|nr|j|mwd")
# These stand for the upper edge of an open bin.
_NO_LIMIT = (99, 999, 9999)
# CF's quality flags for bad and for missing data.
BAD_FLAGS = (4, 9)


def is_header(row: Sequence[str]) -> bool:
    """Whether a row names a significant height and a period, or else is unmistakably a site's."""
    if any(cells.is_number(cell) or "=" in cell for cell in row) or sum(map(bool, row)) < 2:
        return False
    row = [
        *(names.part_of_sea(cell)[1] for cell in row),
        *(name for _, name in names.bin_edges(row).values()),
    ]
    roles = [names.role(cell)[0] for cell in row]
    vague = ("height", "waveheight", "t")
    clear = [
        own for own, cell in zip(roles, row) if own not in ("", "weight") and names.plain(cell) not in vague
    ]
    has_period = bool({*PERIODS, "period", "fp"} & set(roles))
    return bool(clear) and ("height" in roles and has_period or "height" in clear or clear[0] in PERIODS)


def find_header(rows: Sequence[Row]) -> int | None:
    """The index of the row of names, if the rows are sea states."""
    found = None
    for index, (_, row) in enumerate(rows[:HEADER_LINES]):
        if found is not None and _is_data(row) and len(row) >= len(_trimmed(rows[found][1])) / 2:
            # A hindcast's names and one row about the site may stand above the true header.
            following = [own for _, own in rows[index + 1 : index + 2] if own != rows[found][1]]
            if not any(map(is_header, following)):
                return found
        if not _is_data(row) and is_header(row):
            found = index
        elif found is not None and any(names.plain(cell) in _OTHER_HEADER for cell in row):
            found = None  # That was a title, above the true header of another kind of table.
    return None


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("#") and row[0].lower() not in _MISSING


def _is_data(row: Sequence[str]) -> bool:
    return not _is_comment(row) and any(map(cells.is_number, row))


def _trimmed(row: Sequence[str]) -> Sequence[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def numbers(rows: Sequence[Row], columns: Sequence[int], path: Path, warn: Warn) -> np.ndarray:
    """These columns' values, with NaN for empty cells. Raises InputError for a cell that is no number."""

    def bare(cell: str) -> str:
        return "" if cell.lower() in _MISSING else cell.removesuffix("%").strip()

    chosen = [(line, [bare(row[i]) if i < len(row) else "" for i in columns]) for line, row in rows]
    for line, row in chosen:
        for cell in row:
            if not cells.is_value(cell) or cells.is_date_or_clock(cell):
                raise InputError(f"'{path}', line {line}: {brief(cell)} is not a number. Mend or empty it.")
    return cells.convert(chosen, path, warn)[0]


def impossible_share(heights: np.ndarray, periods: np.ndarray, weights: np.ndarray) -> float:
    """The share of the weights in seas that are too high, too long or too steep to exist."""
    lengths = GRAVITY * real_periods(periods) ** 2 / (2 * np.pi)
    possible = (heights < HIGHEST_SEA) & (heights <= _BREAKING * lengths) | (heights == 0)
    return float(weights[~possible].sum() / (weights.sum() or 1))


def is_whole(total: float) -> bool:
    """Whether weights with this sum are fractions, percent, parts per thousand or the like, or a year."""
    return any(abs(total / whole - 1) < _ROUNDING for whole in (1, 100, 1000, 100_000, HOURS_A_YEAR))


def in_hours(weights: np.ndarray, label: str, path: Path, warn: Warn) -> np.ndarray:
    """Weights as hours: as they are if they are hours, and otherwise scaled to a year."""
    total = weights.sum()
    if not 0 < total < np.inf:
        raise InputError(f"'{path}' has no sea state that occurs. Fill in the hours, counts or shares.")
    is_share = bool(re.search(r"(?i)%|percent|pct|fraction|probab", label))
    is_hours = bool(re.search(r"(?i)(?<![-\d])(?<!\d )\b(hours|hrs)|[(\[]h[)\]/]", label)) and not is_share
    years = total / HOURS_A_YEAR
    if abs(years - 1) < _ROUNDING or is_hours and abs(years - round(years)) < _ROUNDING * years:
        return weights
    if is_hours or not is_whole(total):
        what = "hours" if is_hours else "shares" if is_share else "weights"
        warn(
            f"'{path.name}': the {what} add up to {total:.6g}. Each counts as its share of that sum, so time "
            "that the table leaves out is taken to be like the rest. Add it with a height of 0 if it is calm."
        )
    return weights if is_hours else weights / years


def read_site_table(
    rows: Sequence[Row], path: Path, warn: Warn, column: str, period: str
) -> SeaStates | Occurrences:
    """The sea states in `rows`, of which the first is the header. `column` chooses a site or a height."""
    header = list(_trimmed([rows[0][1][0].removeprefix("#"), *rows[0][1][1:]]))
    units = [names.unit(name) for name in header]
    body = list(rows[1:])
    while body and not _is_data(body[0][1]):
        row = body.pop(0)[1]
        if len(_trimmed(row)) <= len(header) <= len(row):
            units = [cell.strip("#()[] ").lower() or own for cell, own in zip(row, units)]
    return _Table(path, warn, header, units, _whole(body, header, path, warn)).read(column, period)


def _whole(body: Sequence[Row], header: Sequence[str], path: Path, warn: Warn) -> list[Row]:
    """The rows of data, less comments, repeated headers, totals and a last line that was cut off."""
    rows = [(line, row) for line, row in body if not _is_comment(row) and row[: len(header)] != header]
    while rows and (
        not _is_data(rows[-1][1])
        or re.match(r"(?i)total|sum\b", next(cell for cell in rows[-1][1] if cell))
        or len(rows[-1][1]) < min(len(header), len(rows[0][1]))
    ):
        warn(f"'{path.name}', line {rows.pop()[0]}: this is not a whole sea state, so it was left out.")
    if not rows:
        raise InputError(f"'{path}' has no row with waves. Put the sea states under the names.")
    for line, row in rows:
        if len(row) < len(header) or len(_trimmed(row)) > len(header):
            raise InputError(
                f"'{path}', line {line}: there are {len(row)} values under {len(header)} names. Give each "
                "column one name; with decimal commas, separate the columns by semicolons."
            )
    return rows


@dataclass
class _Table:
    path: Path
    warn: Warn
    header: list[str]
    units: list[str]
    rows: list[Row]

    def read(self, column: str, period: str) -> SeaStates | Occurrences:
        edges = names.bin_edges(self.header)
        for index, (_, name) in edges.items():
            self.units[index] = names.unit(name) or self._bare_unit(index)
            self.header[index] = name
        clock = dates.date_columns(self.header, self.rows[0][1])
        roles = [("", "") if i in clock else names.role(name) for i, name in enumerate(self.header)]
        places = [i for i, name in enumerate(self.header) if _PLACE.fullmatch(names.plain(name))]
        if self._keep_one_place(clock, places, column):
            column = ""
        height = self._height(roles, column)
        own = {i: role for i, (role, site) in enumerate(roles) if role and site in ("", roles[height][1])}
        own = self._periods_of_part(height) or own
        kinds = self._periods(own, height, period)
        values = numbers(self.rows, [height, *kinds.values()], self.path, self.warn)
        for n, index in enumerate([height, *kinds.values()]):
            if index in edges:
                values[:, n] = self._centres(values[:, n], edges[index][0])
        heights = self._in_metres(values[:, 0], height)
        periods = {
            kind: self._in_seconds(values[:, n], i, own) for n, (kind, i) in enumerate(kinds.items(), 1)
        }
        for each in periods.values():
            known = np.isfinite(heights) & np.isfinite(each)
            if impossible_share(heights[known], each[known], np.ones(known.sum())) > 1 / 2:
                raise InputError(
                    f"'{self.path}' has seas too steep to exist. Check which column is which, and put the "
                    "unit in the name, as in 'Hs (cm)'."
                )
        label = f"{self.header[clock[0]]} {self.units[clock[0]]}" if clock else ""
        if clock and (times := dates.read_dates(self.rows, clock, label, self.path)) is not None:
            return over_time(self.path, "time series of sea states", times, heights, periods, self.warn)
        return self._weighted(heights, periods, roles, clock)

    def _bare_unit(self, index: int) -> str:
        """The unit from a row of units. What the name has in brackets, as in `Hs (min)`, is none."""
        return "" if self.units[index] in self.header[index].lower() else self.units[index]

    def _centres(self, lower: np.ndarray, column: int) -> np.ndarray:
        """The middles of the bins from `lower` to the values in `column`."""
        upper = numbers(self.rows, [column], self.path, self.warn)[:, 0]
        is_open = ~np.isfinite(upper) | np.isin(upper, _NO_LIMIT)
        if (wrong := (upper < lower) | is_open.all()).any():
            raise InputError(
                f"'{self.path}', line {self.rows[int(wrong.argmax())][0]}: {brief(self.header[column])} is "
                "missing or below the bin's lower edge. Mend the row."
            )
        if is_open.any():
            self.warn(
                f"'{self.path.name}': {is_open.sum()} row(s) have no {brief(self.header[column])}, so their "
                "bin is taken to be as wide as the last."
            )
        last = np.where(is_open, -np.inf, upper).argmax()
        return lower + np.where(is_open, upper[last] - lower[last], upper - lower) / 2

    def _periods_of_part(self, height: int) -> dict[int, str]:
        """If the heights are those of a swell or a wind sea, the roles of that part's own columns."""
        parts = [names.part_of_sea(name) for name in self.header]
        if not (part := parts[height][0]):
            return {}
        roles = {i: names.role(rest)[0] for i, (own, rest) in enumerate(parts) if own == part}
        for index in roles:
            self.units[index] = names.unit(parts[index][1]) or self._bare_unit(index)
        if {*PERIODS, "period", "fp"} & set(roles.values()):
            return {index: role for index, role in roles.items() if role}
        self.warn(f"'{self.path.name}': {brief(self.header[height])} has no period of its own beside it.")
        return {}

    def _keep_one_place(self, clock: list[int], places: list[int], column: str) -> bool:
        """Keeps the chosen site's rows, if there are several sites. A drifting buoy is one."""
        places = sorted(places, key=lambda i: not names.plain(self.header[i]).startswith("lat"))
        labels = [",".join(row[i] for i in places) for _, row in self.rows]
        sites = list(dict.fromkeys(labels))
        times = {tuple(row[i] for i in clock) for _, row in self.rows}
        if len(sites) < 2 or len(times) > 0.9 * len(self.rows):
            return False
        if len(sites) == len(self.rows):
            raise InputError(
                f"'{self.path}' is a map, with one sea state at each of {len(sites)} places. Give the sea "
                "states of one place."
            )
        chosen = sites[choose_site(sites, column)]
        self.rows = [row for row, label in zip(self.rows, labels) if label == chosen]
        return True

    def _height(self, roles: list[tuple[str, str]], column: str) -> int:
        found = [i for i, (role, _) in enumerate(roles) if role == "height"]
        if column:
            named = [i for i, name in enumerate(self.header) if names.plain(name) == names.plain(column)]
            named.sort(key=lambda i: self.header[i].casefold() != column.casefold())
            named = named or [i for i in found if roles[i][1] == column.strip()]
            return named[0] if named else found[choose_site([self.header[i] for i in found], column)]
        if not found:
            raise InputError(
                f"'{self.path}' has wave periods, but no significant height among {brief(self.header)}. "
                "Add a column 'Hs', or name the heights in 'column' (--site-column for yield)."
            )
        # The spectral height is the one that a generator takes.
        spectral = [i for i in found if names.plain(self.header[i]) in ("hm0", "vhm0")]
        if len(spectral) == 1 and not any(roles[i][1] for i in found):
            return spectral[0]
        return found[choose_site([self.header[i] for i in found], "")]

    def _periods(self, roles: dict[int, str], height: int, period: str) -> dict[str, int]:
        """The column of each kind of period."""
        found: dict[str, int] = {}
        for index, role in roles.items():
            # ERA5's mean wave period is the energy period.
            if (names.plain(self.header[height]), names.plain(self.header[index])) == ("swh", "mwp"):
                role = "te"
            if role in found and names.plain(self.header[index]) == names.plain(self.header[found[role]]):
                raise InputError(f"'{self.path}' has two columns {brief(self.header[index])}. Keep one.")
            found.setdefault(role, index)
        if "fp" in found:
            found.setdefault("tp", found["fp"])
        known = {kind: index for kind, index in found.items() if kind in PERIODS}
        if period in known or period and "period" in found:
            return {period: known[period] if period in known else found["period"]}
        if known and not period:
            return known
        if "period" in found:
            name = brief(self.header[found["period"]])
            raise InputError(f"'{self.path}' does not say which period {name} is. {ASK_PERIOD}")
        what = PERIODS[period][1] if period else "wave period"
        raise InputError(
            f"'{self.path}' has significant heights, but no {what} among {brief(self.header)}. A site needs "
            "a column Tp, Te or Tz too."
        )

    def _in_metres(self, values: np.ndarray, index: int) -> np.ndarray:
        if (factor := names.metres(self.units[index])) is None:
            raise InputError(
                f"'{self.path}' gives heights in the unknown unit {brief(self.units[index])}. Use metres."
            )
        markers = (999, 9999, 99.99, 999.9) + ((99, 99.9) if factor > 0.01 else ())
        heights = np.where((values < 0) | np.isin(values, markers), np.nan, values * factor)
        if np.sum(heights >= HIGHEST_SEA) > np.sum(heights < HIGHEST_SEA):
            raise InputError(
                f"'{self.path}' has heights of {np.nanmedian(heights):.3g} m, more than any real sea. Put "
                "the unit in the name, as in 'Hs (cm)'."
            )
        plain = [names.plain(name) for name in self.header]
        if (flag := f"{plain[index]}qc") in plain:
            flags = numbers(self.rows, [plain.index(flag)], self.path, self.warn)[:, 0]
            heights[np.isin(flags, BAD_FLAGS)] = np.nan
        return np.where(heights < HIGHEST_SEA, heights, np.nan)

    def _in_seconds(self, values: np.ndarray, index: int, roles: dict[int, str]) -> np.ndarray:
        is_frequency = roles[index] == "fp"
        if not re.fullmatch(r"|-|hz|1/s|s-1" if is_frequency else r"|-|s|secs?|seconds?", self.units[index]):
            raise InputError(
                f"'{self.path}' gives {brief(self.header[index])} in the unknown unit "
                f"{brief(self.units[index])}. Give periods in s."
            )
        return real_periods(1 / np.where(values > 0, values, np.nan) if is_frequency else values)

    def _weighted(
        self,
        heights: np.ndarray,
        periods: dict[str, np.ndarray],
        roles: list[tuple[str, str]],
        clock: list[int],
    ) -> Occurrences:
        columns = [i for i, (role, _) in enumerate(roles) if role == "weight"]
        # A lone letter, or `number`, may as well be a power or a row's number.
        columns = [i for i in columns if names.plain(self.header[i]) not in ("n", "p", "w", "number")] or [
            i for i in columns if not re.search("w", self.units[i])
        ]
        if columns:
            weights = self._weights(columns)
            label = self.header[columns[0]] + f" ({self.units[columns[0]]})"
            weights = in_hours(weights, label, self.path, self.warn)
        else:
            others = [name for i, name in enumerate(self.header) if not roles[i][0] and i not in clock]
            others = [n for n in others if not _PLACE.fullmatch(names.plain(n))]
            if not clock and (unknown := [n for n in others if not _NO_WEIGHT.fullmatch(names.plain(n))]):
                raise InputError(
                    f"'{self.path}' has neither dates nor weights, unless they are in {brief(unknown)}. Name "
                    "the column 'time' or 'weight'; or remove those, if all rows count the same."
                )
            self.warn(f"'{self.path.name}' has neither dates nor weights, so each row counts the same.")
            weights = np.full(len(heights), HOURS_A_YEAR / len(heights))
        usable = np.isfinite(heights) & (weights > 0) & ~nines_throughout(heights, periods)
        if not usable.any():
            raise InputError(f"'{self.path}' has no row with waves. Use another site or period.")
        if lost := np.sum(~usable & (weights > 0)):
            self.warn(f"'{self.path.name}': {lost} of {len(usable)} rows have no waves.")
        own = all_periods({kind: values[usable] for kind, values in periods.items()}, int(usable.sum()))
        return Occurrences(self.path, "weighted sea states", heights[usable], own, weights[usable])

    def _weights(self, columns: list[int]) -> np.ndarray:
        weights = numbers(self.rows, columns, self.path, self.warn)
        if (bad := ~((weights >= 0) & (weights < np.inf)).all(axis=1)).any():
            line = self.rows[int(bad.argmax())][0]
            raise InputError(f"'{self.path}', line {line}: the weight is missing or negative. Mend the row.")
        shares = weights / np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
        if np.ptp(shares, axis=1).max() > _ROUNDING:
            listed = brief([self.header[i] for i in columns])
            raise InputError(f"'{self.path}' has the weights {listed}, which disagree. Keep one of them.")
        return weights[:, 0]
