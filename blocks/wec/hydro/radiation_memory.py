"""Ogilvie's relations between radiation damping, added mass and the impulse response.

The damping is taken as linear between its frequencies, from zero at rest. Beyond the last it falls as
1 / omega^2 for a while and then to zero, so that data that stop early cause no ringing.
"""

from __future__ import annotations

import numpy as np

# Fewer frequencies cannot trace the damping curve well enough to integrate or to fit it.
FEWEST_FREQUENCIES = 8
# The damping is continued at these multiples of the last frequency, and reaches zero at about three times it.
_TAIL = 1.15 ** np.arange(1, 9)


def _corners(omega: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies at which the damping's slope changes, and by how much."""
    knots = np.concatenate([[0], omega, omega[-1] * _TAIL])
    flat = damping.reshape(len(omega), -1)
    values = np.vstack([0 * flat[:1], flat, flat[-1] / _TAIL[:-1, None] ** 2, 0 * flat[:1]])
    slopes = np.diff(values, axis=0) / np.diff(knots)[:, None]
    return knots, np.diff(slopes, axis=0, prepend=0, append=0)


def impulse_response(omega: np.ndarray, damping: np.ndarray, times: np.ndarray) -> np.ndarray:
    """K(t) = 2 / pi times the integral of B cos(omega t) over omega, exactly for a piecewise-linear B."""
    knots, slope_changes = _corners(omega, damping)
    kernel = knots**2 * np.sinc(np.outer(times, knots) / (2 * np.pi)) ** 2 / np.pi
    return (kernel @ slope_changes).reshape(len(times), *damping.shape[1:])


def memory_added_mass(omega: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The added mass less its infinite-frequency value, from the damping by the Kramers-Kronig relation."""
    knots, slope_changes = _corners(omega, damping)
    sums, differences = omega[:, None] + knots, omega[:, None] - knots
    kernel = sums * np.log(sums) + differences * np.log(np.abs(differences) + (differences == 0))
    return (-(kernel / (np.pi * omega[:, None])) @ slope_changes).reshape(damping.shape)


def infinite_added_mass(omega: np.ndarray, damping: np.ndarray, added_mass: np.ndarray) -> np.ndarray:
    """The added mass at infinite frequency, by Ogilvie's relation.

    Each frequency gives an estimate. This is their median over the lower half, where a mesh is most accurate.
    """
    implied = added_mass - memory_added_mass(omega, damping)
    return np.median(implied[: (len(omega) + 1) // 2], axis=0)
