"""The dates of a table's rows, from one column or several."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.files.tabular import Row

from . import names

_PARTS = ("y|yy|yyyy|yr|year", "m|mm|mo|mon|month", "d|dd|dy|day", "h|hh|hr|hour", "mm|mn|mi|min|minutes?")
_SECONDS = "ss|sec|seconds?"
_STAMP = re.compile(r".*(time|date).*|index|utc|gmt|epoch|datum|yyyymmdd.*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(\d{1,4})([-/. ])(\d\d?|[a-z]{3,9})\2(\d{1,4})"
    r"(?:[-t ,_]+(\d\d?)(?:[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?)? ?([ap]m)?)?"
    r" ?(?:z|utc|gmt)? ?([-+]\d\d(?::?\d\d)?)?"
)
_DIGITS = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[.t _-]?(\d\d):?(?:(\d\d):?(\d\d)?)?)?z?")
# Clocks that count from an origin: the range of their values from about 1940 to 2100, the seconds in a count,
# and the count on 1 January 1970. They are Unix's in s and ms, MATLAB's datenum, and a spreadsheet's.
_COUNTS = (
    (1e8, 4.2e9, 1, 0),
    (1e11, 4.2e12, 1e-3, 0),
    (7e5, 7.7e5, 86400, 719529),
    (1.4e4, 7.4e4, 86400, 25569),
)
_UNIT_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


def date_columns(header: Sequence[str], first_row: Sequence[str]) -> list[int]:
    """The columns that hold a row's time: year, month and so on; or a date, and perhaps a clock time."""
    plain = [names.plain(name) for name in header]
    parts: list[int] = []
    for pattern in (*_PARTS, _SECONDS):
        found = [i for i, name in enumerate(plain) if re.fullmatch(pattern, name) and i not in parts]
        if not found:
            break
        parts.append(found[0])
    if len(parts) >= 3:
        return parts
    cells = [cell.lower() for cell in first_row]
    named = [i for i, name in enumerate(plain) if _STAMP.fullmatch(name) and name != "timezone"]
    clocks = [i for i, cell in enumerate(cells) if re.fullmatch(r"\d\d?:\d\d(:[\d.]+)? ?([ap]m|z)?", cell)]
    clocks += [i for i, name in enumerate(plain) if name in ("hh", "hr", "hour")]
    dates = [i for i, cell in enumerate(cells) if _DATE.fullmatch(cell)] or [
        i for i in named if i not in clocks
    ]
    dates.sort(key=lambda i: not re.search("utc|gmt", header[i].lower()))
    has_clock = any(":" in cell for i, cell in enumerate(cells) if i in dates[:1])
    return dates[:1] + (clocks[:1] if dates and not has_clock else [])


def read_dates(rows: Sequence[Row], columns: Sequence[int], label: str, path: Path) -> np.ndarray | None:
    """Each row's time in UTC, or None if the column counts time from no known origin.

    `label` is the first column's name and unit. Raises InputError for a bad or an ambiguous date.
    """
    texts = [" ".join(row[i] for i in columns).lower() for _, row in rows]

    def each(read: Callable[[str], datetime]) -> np.ndarray:
        moments = []
        for (line, _), text in zip(rows, texts):
            try:
                moments.append(read(text))
            except (ValueError, TypeError, OverflowError):
                raise InputError(
                    f"'{path}', line {line}: {brief(text)} is not a date. Write it as 2024-01-31 12:00."
                ) from None
        return np.array(moments, dtype="datetime64[s]")

    if len(columns) > 2:
        return each(_from_parts)
    if not re.fullmatch(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", texts[0]) and not _DIGITS.fullmatch(texts[0]):
        day_first = _is_day_first(texts, path)
        return each(lambda text: _from_text(text, day_first))
    if not re.search("epoch|unix|since", label.lower()):
        try:
            return each(_from_digits)
        except InputError:
            # Ten digits may as well be Unix's seconds.
            if _DIGITS.fullmatch(texts[0]) and not (len(texts[0]) == 10 and texts[0].isdecimal()):
                raise
    try:
        return _from_counts(np.array([float(text.replace(",", ".")) for text in texts]), label.lower())
    except ValueError:
        return each(
            lambda text: datetime.fromtimestamp(float(text.replace(",", ".")), UTC).replace(tzinfo=None)
        )


def _year(year: int) -> int:
    # A year of two digits is read as POSIX does.
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def _from_parts(text: str) -> datetime:
    year, month, day, *clock = (float(part.replace(",", ".")) for part in text.split(" "))
    seconds = sum(value * unit for value, unit in zip(clock, (3600, 60, 1)))
    if not 0 <= seconds <= _UNIT_SECONDS["day"]:
        raise ValueError(text)
    return datetime(_year(int(year)), int(month), int(day)) + timedelta(seconds=seconds)


def _from_digits(text: str) -> datetime:
    if not (match := _DIGITS.fullmatch(re.sub(r"(?<= )(?=\d(:|$))", "0", text))):
        raise ValueError(text)
    return datetime(*(int(part or 0) for part in match.groups()))  # type: ignore[arg-type]


def _is_day_first(texts: Sequence[str], path: Path) -> bool:
    """Whether dates such as 02/01/2020 start with the day. Raises InputError if none of them shows it."""
    found = [m for text in texts if (m := _DATE.fullmatch(text)) and len(m[1]) <= 2 and m[3].isdecimal()]
    if not found or found[0][2] == "." or any(int(m[1]) > 12 for m in found):
        return True
    unclear = next((m for m in found if int(m[1]) != int(m[3])), None)
    if unclear and not any(int(m[3]) > 12 for m in found):
        raise InputError(
            f"'{path}': the date {brief(unclear[0])} may start with the day or with the month. "
            "Write the dates as 2024-01-31 12:00."
        )
    return False


def _from_text(text: str, day_first: bool) -> datetime:
    if not (match := _DATE.fullmatch(text)):
        return _from_digits(text)
    first, _, middle, last, hour, minute, second, half, zone = match.groups()
    month = int(middle) if middle.isdecimal() else _MONTHS.index(middle[:3]) + 1
    year, day = (int(first), int(last)) if len(first) > 2 else (_year(int(last)), int(first))
    if len(first) <= 2 and middle.isdecimal() and not day_first:
        day, month = month, day
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    if hours > 24 or int(minute or 0) > 59:
        raise ValueError(text)
    ahead = int(zone[:3]) * 60 + int(zone[0] + (zone[3:].strip(":") or "0")) if zone else 0
    clock = timedelta(hours=hours, minutes=int(minute or 0) - ahead, seconds=int(second or 0))
    return datetime(year, month, day) + clock


def _from_counts(counts: np.ndarray, label: str) -> np.ndarray | None:
    if since := re.search(r"(second|minute|hour|day)s? since (\d{4}-\d\d?-\d\d?(?:[ t]\d\d:\d\d)?)", label):
        origin = (_from_text(since[2], True) - datetime(1970, 1, 1)).total_seconds()
        return np.round(counts * _UNIT_SECONDS[since[1]] + origin).astype("datetime64[s]")
    for low, high, seconds, origin in _COUNTS:
        if (
            low < counts.min()
            and counts.max() < high
            and (high > 1e5 or "date" in label or (counts % 1).any())
        ):
            return np.round((counts - origin) * seconds).astype("datetime64[s]")
    return None
