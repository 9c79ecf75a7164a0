"""How long a linear wave is, and how its phase turns from place to place."""

from __future__ import annotations

from typing import Any

import numpy as np

from .spectra import GRAVITY

# From its first guess, Newton's method reaches rounding error in fewer steps than this.
_NEWTON_STEPS = 8


def wave_number(omega: np.ndarray, depth: float | None, gravity: float = GRAVITY) -> np.ndarray:
    """The wave number k in rad/m, from omega^2 = g k tanh(k depth). With no `depth`, the water is deep."""
    deep = omega**2 / gravity
    if depth is None or depth == np.inf:
        return deep
    k = deep / np.sqrt(np.tanh(deep * depth))
    for _ in range(_NEWTON_STEPS):
        ratio = np.tanh(k * depth)
        k = k - (k * ratio - deep) / (ratio + k * depth * (1 - ratio**2))
    return k


def travel(k: np.ndarray, headings: Any, place: Any) -> np.ndarray:
    """The complex elevation at the `place` (x, y), for that of 1 at the origin. `headings` are in degrees."""
    angles = np.radians(headings)
    return np.exp(-1j * k * (place[0] * np.cos(angles) + place[1] * np.sin(angles)))
