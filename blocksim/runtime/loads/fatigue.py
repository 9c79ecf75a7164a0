"""The damage-equivalent load, from rainflow counting (ASTM E1049, section 5.4.4) and Miner's rule."""

from __future__ import annotations

import numpy as np

from .arcs import FIRST, LAST


class Fatigue:
    """Counts cycles as they close, and keeps only the turning points that are still open."""

    def __init__(self, exponent: float) -> None:
        self._exponent = exponent
        self._open = np.zeros(0)
        self._closed = 0.0
        """The range of the one cycle that does the damage of all closed ones."""

    def add(self, arcs: np.ndarray) -> None:
        self._closed, self._open = self._count(arcs)

    def value(self, latest: np.ndarray, cycles: float) -> float:
        """The range of which so many `cycles` do the same damage, with the `latest` arcs too."""
        closed, points = self._count(latest)
        halves = [(size, 0.5) for size in np.abs(np.diff(points))]
        return self._as_one_cycle([(closed, 1.0), *halves]) / cycles ** (1 / self._exponent)

    def _count(self, arcs: np.ndarray) -> tuple[float, np.ndarray]:
        import rainflow

        points = _turning_points(np.concatenate([self._open, arcs[:, [FIRST, LAST]].ravel()]))
        cycles = list(rainflow.extract_cycles(points.tolist()))
        counted = [(size, count) for size, _, count, _, _ in cycles if count == 1]
        halves = [(size, start, end) for size, _, count, start, end in cycles if count != 1]
        # A half cycle is final once one at least as large follows it. The others may yet be closed.
        final = 0
        while final + 1 < len(halves) and halves[final][0] <= halves[final + 1][0]:
            final += 1
        counted += [(size, 0.5) for size, _, _ in halves[:final]]
        if halves:
            points = points[[halves[final][1], *(end for _, _, end in halves[final:])]]
        return self._as_one_cycle([(self._closed, 1.0), *counted]), points

    def _as_one_cycle(self, cycles: list[tuple[float, float]]) -> float:
        """(sum of count * range^m)^(1/m), scaled so that no power overflows."""
        ranges, counts = np.array(cycles).T
        largest = ranges.max() or 1.0
        return float(largest * np.sum(counts * (ranges / largest) ** self._exponent) ** (1 / self._exponent))


def _turning_points(values: np.ndarray) -> np.ndarray:
    """The peaks and troughs with both ends. The library would find them too, but in a slow loop."""
    values = values[np.diff(values, prepend=np.nan) != 0]
    if len(values) <= 2:
        return values
    rises = np.diff(values) > 0
    return values[np.r_[True, rises[1:] != rises[:-1], True]]
