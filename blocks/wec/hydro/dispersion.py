"""What coefficients need of linear waves, beyond seas/dispersion.py. A depth of None is deep water."""

from __future__ import annotations

from typing import Any

import numpy as np

# Beyond this k * depth, tanh is 1 to the precision of a float.
_DEEP = 40.0


def frequency(k: np.ndarray, depth: float | None, gravity: float) -> np.ndarray:
    """The frequency in rad/s at each positive wave number `k`, in rad/m."""
    return np.sqrt(gravity * k * np.tanh(k * (depth or np.inf)))


def group_ratio(k: np.ndarray, depth: float | None) -> np.ndarray:
    """The group velocity over the phase velocity: 1/2 in deep water and 1 in shallow."""
    twice = 2 * np.minimum(k * (depth or np.inf), _DEEP)
    return (1 + twice / np.sinh(twice)) / 2


def wave_at(k: Any, headings: Any, points: np.ndarray) -> np.ndarray:
    """The wave at each of the `points` (x, y) over the wave at the origin, with time as exp(+i omega t).

    The axes are those of `k`, those of `headings` (in degrees), and the point.
    """
    return np.exp(-1j * np.multiply.outer(k, directions(headings) @ points.T))


def directions(headings: Any) -> np.ndarray:
    """The unit vector (x, y) of each heading, along a new last axis."""
    return np.stack([np.cos(np.radians(headings)), np.sin(np.radians(headings))], axis=-1)
