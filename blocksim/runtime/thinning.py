"""Min-max decimation: picks few enough points of a long signal to draw, without losing a peak."""

from __future__ import annotations

import numpy as np

# Matplotlib overflows when it sets the axes for larger values, so they are drawn as gaps.
_LARGEST_DRAWN = 1e300


def drawable(values: np.ndarray) -> np.ndarray:
    """The values, with NaN for those that are too large to draw."""
    return np.where(np.abs(values) < _LARGEST_DRAWN, values, np.nan)


def extremes(values: np.ndarray, group: int) -> np.ndarray:
    """The indices of the least and the greatest in each whole group of `group` values, in rising order."""
    groups = values[: len(values) // group * group].reshape(-1, group)
    if np.isnan(groups).any():  # A gap must not hide the values beside it.
        pair = [np.where(np.isnan(groups), np.inf, sign * groups).argmin(axis=1) for sign in (1, -1)]
    else:
        pair = [groups.argmin(axis=1), groups.argmax(axis=1)]
    starts = group * np.arange(len(groups))
    return np.column_stack([starts + np.minimum(*pair), starts + np.maximum(*pair)]).ravel()


def thinned(time: np.ndarray, values: np.ndarray, spans: int) -> tuple[np.ndarray, np.ndarray]:
    """Cuts the time into `spans` equal spans, and keeps the first, last, least and greatest value of each.

    The spans are equal in time, not in rows, because a solver's steps can be very uneven. A span with a gap
    (NaN) keeps that as well, so that the line breaks there.
    """
    values = drawable(values)
    if len(time) <= 4 * spans:
        return time, values
    starts = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], spans, endpoint=False)))
    ends = np.append(starts[1:], len(time))
    peaks = [start + extremes(values[start:end], end - start) for start, end in zip(starts, ends)]
    gaps = np.flatnonzero(np.isnan(values))
    _, first_gaps = np.unique(np.searchsorted(starts, gaps, "right"), return_index=True)
    kept = np.unique(np.concatenate([starts, ends - 1, gaps[first_gaps], *peaks]))
    return time[kept], values[kept]
