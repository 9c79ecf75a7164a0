"""The level below which a signal spends a given share of the time."""

from __future__ import annotations

import os
import struct
import tempfile
import weakref
from collections.abc import Iterable, Iterator

import numpy as np

from blocksim.errors import LogOverflowError

from .arcs import ARC_FIELDS, DURATION, FIRST, LAST, rise, root

# Any part of the past may decide a percentile, so all arcs are kept: this many (12 MB) in memory, and the
# rest in a temporary file.
_ARCS_IN_MEMORY = 1 << 18
# Times that differ by this share are equal but for rounding. It settles the median of a square wave.
_TIE = 1e-11


def _rank(level: float) -> int:
    """A double's place among all doubles. Bisecting these ends on a held level exactly, in 64 steps."""
    rank = struct.unpack("q", struct.pack("d", abs(level)))[0]
    return -rank if level < 0 else rank


def _level(rank: int) -> float:
    level = struct.unpack("d", struct.pack("q", abs(rank)))[0]
    return -level if rank < 0 else level


def _rising(arcs: np.ndarray) -> np.ndarray:
    """Each falling arc turned round, which the symmetry of the points allows, and equal holds joined."""
    arcs, falls = arcs.copy(), arcs[:, LAST] < arcs[:, FIRST]
    arcs[falls, FIRST:] = arcs[falls, FIRST:][:, ::-1]
    is_held = arcs[:, FIRST] == arcs[:, LAST]
    levels, which = np.unique(arcs[is_held, FIRST], return_inverse=True)
    holds = np.repeat(levels[:, None], ARC_FIELDS, axis=1)
    holds[:, DURATION] = np.bincount(which, arcs[is_held, DURATION], len(levels))
    return np.vstack([arcs[~is_held], holds])


def _time_up_to(level: float, arcs: np.ndarray) -> float:
    """The time that rising arcs spend at or below the level."""
    time = arcs[arcs[:, LAST] <= level, DURATION].sum()
    crossing = arcs[(arcs[:, FIRST] < level) & (level < arcs[:, LAST])]
    powers = rise(crossing)
    powers[0] = crossing[:, FIRST] - level
    shares = root(powers, np.zeros(len(crossing)), np.ones(len(crossing)))
    return float(time + (shares * crossing[:, DURATION]).sum())


class Percentile:
    """The lowest level at or below which the signal stays for `percent` of the time."""

    def __init__(self, percent: float) -> None:
        self._percent = percent
        self._store = tempfile.SpooledTemporaryFile(8 * ARC_FIELDS * _ARCS_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        self._spans: tuple[tuple[int, int], ...] = ()
        """Where its arcs lie in the store, which also has those of runs that a restored snapshot has left."""

    def add(self, arcs: np.ndarray) -> None:
        try:
            start = self._store.seek(0, os.SEEK_END)
            self._store.write(_rising(arcs).tobytes())
            self._store.flush()
        except OSError as error:
            raise LogOverflowError(
                f"a percentile's signal cannot be kept in the temporary folder: {error.strerror}. "
                "Make room there, or shorten the metric's span."
            ) from None
        spans = self._spans
        if spans and spans[-1][1] == start:
            spans, start = spans[:-1], spans[-1][0]
        self._spans = *spans, (start, self._store.tell())

    def _batches(self, latest: np.ndarray) -> Iterator[np.ndarray]:
        """Those from the store are all as long but the last, so that no sum depends on how they lie there."""
        data, size = b"", 8 * ARC_FIELDS * _ARCS_IN_MEMORY
        for start, end in self._spans:
            while start < end:
                self._store.seek(start)
                data += self._store.read(count := min(end - start, size - len(data)))
                start += count
                if len(data) == size or start == self._spans[-1][1]:
                    yield np.frombuffer(data).reshape(-1, ARC_FIELDS)
                    data = b""
        yield latest

    def value(self, latest: np.ndarray) -> float:
        """With the `latest` arcs, which are not kept."""
        latest, total, lowest, highest = _rising(latest), 0.0, np.inf, -np.inf
        for arcs in self._batches(latest):
            total += arcs[:, DURATION].sum()
            lowest, highest = arcs[:, FIRST].min(initial=lowest), arcs[:, LAST].max(initial=highest)
        if self._percent in (0, 100):
            return float(highest if self._percent else lowest)
        wanted, low, high = total * self._percent / 100 * (1 - _TIE), _rank(lowest) - 1, _rank(highest)
        near: list[np.ndarray] | None = None
        while high - low > 1:
            middle = (low + high) // 2
            batches = self._batches(latest) if near is None else near
            time, passed, kept = _survey(batches, _level(low), _level(middle), _level(high))
            low, high = (low, middle) if time >= wanted else (middle, high)
            if kept is not None:
                near, wanted = [kept], wanted - passed
        return _level(high)


def _survey(
    batches: Iterable[np.ndarray], low: float, level: float, high: float
) -> tuple[float, float, np.ndarray | None]:
    """The time up to `level`, that of the arcs wholly below `low`, and those from `low` to `high` if few."""
    time, passed, near, count = 0.0, 0.0, [], 0
    for arcs in batches:
        is_below = arcs[:, LAST] <= low
        time, passed = time + _time_up_to(level, arcs), passed + arcs[is_below, DURATION].sum()
        if count <= _ARCS_IN_MEMORY:
            near.append(arcs[~is_below & (arcs[:, FIRST] <= high)])
            count += len(near[-1])
    return time, passed, np.vstack(near) if count <= _ARCS_IN_MEMORY else None
