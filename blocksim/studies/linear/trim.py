"""Finds where a system rests: a root of its residuals, near a guess."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

System = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Gives the residuals and their Jacobian."""


def find_rest(system: System, guess: np.ndarray, states: int) -> tuple[np.ndarray, int | None]:
    """The root and None, or else the best point and the residual that stays furthest from zero.

    The first `states` residuals are the rates of the first `states` unknowns.
    """
    point, culprit = _newton(system, guess)
    if culprit is not None:
        # A saturation hides the way from Newton's method, but not from the motion itself.
        settled, other = _newton(system, _settle(system, guess, states))
        if other is None:
            return settled, None
    return point, culprit


def _step(residuals: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The shortest step to the least residuals, with rows and columns balanced so that units do not count."""
    rows = _or_one(np.abs(slopes).max(axis=1, initial=0))
    columns = _or_one(np.abs(slopes / rows[:, None]).max(axis=0, initial=0))
    return -np.linalg.lstsq(slopes / rows[:, None] / columns, residuals / rows)[0] / columns


def _or_one(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)


def _is_finite(*arrays: np.ndarray) -> bool:
    return all(np.isfinite(array).all() for array in arrays)


def _newton(system: System, point: np.ndarray) -> tuple[np.ndarray, int | None]:
    residuals, slopes = system(point)
    reach = np.abs(point)
    for _ in range(100):
        if not residuals.any() or not _is_finite(residuals, slopes):
            break
        rows = _or_one(np.abs(slopes).max(axis=1, initial=0))
        step, size = _step(residuals, slopes), np.linalg.norm(residuals / rows)
        for share in 0.5 ** np.arange(20):
            trial = system(point + share * step)
            if _is_finite(*trial) and np.linalg.norm(trial[0] / rows) < (1 - 0.01 * share) * size:
                break
        else:
            break
        point, (residuals, slopes) = point + share * step, trial
        reach = np.maximum(reach, np.abs(point))
    # What is left may be the rounding of the terms that make up each residual.
    allowed = np.nan_to_num(np.abs(slopes), posinf=0) @ (1e-9 * np.abs(point) + 1e-12 * reach.max(initial=0))
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(np.abs(residuals) / (allowed + 1e-300), nan=np.inf)
    return point, int(np.argmax(excess)) if excess.max(initial=0) > 1 else None


def _settle(system: System, point: np.ndarray, states: int) -> np.ndarray:
    """Follows the motion by implicit Euler steps that grow ever longer."""
    residuals, slopes = system(point)
    inertia = np.zeros_like(slopes)
    inertia[range(states), range(states)] = 1
    span = 0.1 / (np.abs(np.nan_to_num(slopes[:states, :states])).max(initial=0) or 1)
    for _ in range(150):
        if not _is_finite(residuals, slopes) or np.abs(point).max(initial=0) > 1e12:
            break
        point = point + _step(residuals, slopes - inertia / span)
        residuals, slopes = system(point)
        span *= 1.2
    return point
