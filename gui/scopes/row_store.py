"""The rows of a run, kept so that any span can be drawn in a time that does not grow with the run."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from blocksim.runtime.thinning import extremes

# Each level of an Envelope keeps two points, the least and the greatest, from this many below it.
_GROUP = 16


class _GrowingArray:
    """An array that grows along its last axis, doubling its storage when that is full."""

    def __init__(self, *shape: int, dtype: type = float) -> None:
        self._data: np.ndarray = np.empty((*shape, 1024), dtype)
        self._count = 0

    @property
    def values(self) -> np.ndarray:
        return self._data[..., : self._count]

    def extend(self, more: np.ndarray) -> None:
        end = self._count + more.shape[-1]
        if end > self._data.shape[-1]:
            old, self._data = self.values, np.empty((*self._data.shape[:-1], 2 * end), self._data.dtype)
            self._data[..., : self._count] = old
        self._data[..., self._count : end] = more
        self._count = end


class Envelope:
    """A min-max pyramid over a growing column. Each level indexes the extremes of the level below."""

    def __init__(self) -> None:
        self._levels: list[_GrowingArray] = []

    def _catch_up(self, values: np.ndarray) -> None:
        below, depth = None, 0
        while (count := len(values) if below is None else len(below)) > 16 * _GROUP:
            if depth == len(self._levels):
                self._levels.append(_GrowingArray(dtype=np.intp))
            level = self._levels[depth]
            done = len(level.values) // 2 * _GROUP
            if count - done >= _GROUP:
                fresh = slice(done, None) if below is None else below[done:]
                kept = extremes(values[fresh], _GROUP)
                level.extend(kept + done if below is None else below[done + kept])
            below, depth = level.values, depth + 1

    def indices(self, values: np.ndarray, first: int, last: int, pixels: int) -> np.ndarray:
        """A few row indices for each pixel, from `first` up to `last`, which include all the peaks."""
        self._catch_up(values)
        found = self._gather(len(self._levels), first, last, 3 * _GROUP * pixels // 2)
        if (group := len(found) // pixels) > 3:
            kept = found[extremes(values[found], group)]
            found = np.concatenate([kept, found[len(found) // group * group :]])
        return np.unique(np.concatenate([[first], found, [last - 1]])) if last > first else found

    def _gather(self, depth: int, first: int, last: int, most: int) -> np.ndarray:
        """Indices from the finest level with at most `most` in the span. Finer levels fill in its ends."""
        size = _GROUP * (_GROUP // 2) ** (depth - 1) if depth else 1
        if depth == 0 or last - first <= min(most, 2 * _GROUP):
            return np.arange(first, last)
        finer = (last - first) if depth == 1 else (last - first) * _GROUP // size
        level = self._levels[depth - 1].values
        start, end = -(-first // size), min(last // size, len(level) // 2)
        if finer <= most or end <= start:
            return self._gather(depth - 1, first, last, most)
        head, tail = (
            self._gather(depth - 1, a, b, 0) for a, b in ((first, start * size), (end * size, last))
        )
        return np.concatenate([head, level[2 * start : 2 * end], tail])


class RowStore:
    """The rows that a run has logged so far.

    `columns` gives each signal's columns, and column 0 is the time. `held` names the signals that change only
    in steps.
    """

    def __init__(
        self,
        columns: Mapping[str, slice],
        stop_time: float,
        units: Mapping[str, str] | None = None,
        held: frozenset[str] = frozenset(),
    ) -> None:
        self.columns, self.stop_time, self.units, self.held = (
            dict(columns),
            stop_time,
            dict(units or {}),
            held,
        )
        self._table = _GrowingArray(max((span.stop for span in columns.values()), default=1))
        self._envelopes: dict[int, Envelope] = {}

    def extend(self, rows: np.ndarray) -> None:
        self._table.extend(rows.T[: len(self._table.values)])

    @property
    def time(self) -> np.ndarray:
        return self._table.values[0]

    def column(self, index: int) -> np.ndarray:
        return self._table.values[index]

    def latest(self, signal: str) -> np.ndarray:
        return self._table.values[self.columns[signal], -1:].ravel()

    def between(self, start: float, end: float) -> slice:
        """The rows in that span, and one more on each side."""
        first, last = self.time.searchsorted(start), self.time.searchsorted(end, "right")
        return slice(max(int(first) - 1, 0), min(int(last) + 1, len(self.time)))

    def outline(self, index: int, start: float, end: float, pixels: int) -> tuple[np.ndarray, np.ndarray]:
        """The times and values of a few points that draw like the whole column over that span."""
        rows, values = self.between(start, end), self.column(index)
        kept = self._envelopes.setdefault(index, Envelope()).indices(values, rows.start, rows.stop, pixels)
        return self.time[kept], values[kept]
