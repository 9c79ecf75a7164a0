"""The part of the joints' loads that comes from the waves which the bodies radiate.

The model of the motion knows only the radiation's force along the coordinates. The force across them, which
the joints bear, gets a fit of its own. It moves nothing, so it need not be passive.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...hydro.coefficients import Hydro
from ...hydro.radiation import ORDERS, despiked
from ...hydro.radiation_memory import infinite_added_mass
from ...hydro.rational import Samples, basis, free_residues, realisation, shared_poles
from ...hydro.response import Response

# The fit is good enough when it changes no load by more than this share of its peak.
_GOOD_LOAD = 0.003
# The error of a load below this share of the largest, as one that symmetry makes zero, counts against that.
_QUIET_LOAD = 0.05
# No frequency counts for less than this share of the one at which the bodies move most.
_LEAST_WEIGHT = 0.05
# A higher order must cut the error to this share to be worth its states.
_WORTH_MORE_STATES = 0.8


class LoadRadiation(NamedTuple):
    """The loads are added_mass v' + damping v + C r, where r' = A r + B v, for the coordinates' rates v."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    added_mass: np.ndarray
    damping: np.ndarray
    error: float = 0.0
    """The largest error of any load, as a share of its peak over the frequencies."""

    @classmethod
    def constant(cls, added_mass: np.ndarray, damping: np.ndarray) -> LoadRadiation:
        loads, size = added_mass.shape
        return cls(np.zeros((0, 0)), np.zeros((0, size)), np.zeros((loads, 0)), added_mass, damping)

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate = omega[:, None, None]
        memory = self.C @ np.linalg.solve(1j * rate * np.eye(len(self.A)) - self.A, self.B)
        return self.added_mass + memory.imag / rate, self.damping + memory.real


def not_below_quiet(sizes: np.ndarray, arms: np.ndarray) -> np.ndarray:
    return np.maximum(sizes, _QUIET_LOAD * (sizes / arms).max() * arms) + np.finfo(float).tiny


def fit_load_radiation(response: Response, data: Hydro, arms: np.ndarray) -> LoadRadiation:
    """Fits `data`, in which the forces are the loads and the motions are the coordinates.

    `arms` is 1 for a force and a typical length for a moment, so that the two can be compared.
    """
    from threadpoolctl import threadpool_limits

    omega, added_mass, damping, velocities = data.omega, data.added_mass, data.damping, response.velocities
    excitation = data.excitation[:, response.trial_headings]
    impedance = damping + 1j * omega[:, None, None] * added_mass
    sizes = np.concatenate([impedance @ velocities, excitation.transpose(0, 2, 1)], axis=2)
    peaks = not_below_quiet(despiked(np.abs(sizes)).max(axis=(0, 2)), arms)
    infinite = infinite_added_mass(omega, damping, added_mass)
    memory = impedance - 1j * omega[:, None, None] * infinite
    scales = peaks[:, None] / response.peaks
    liveliness = despiked(np.abs(velocities) / response.peaks[:, None]).max(axis=(1, 2))
    weights = np.sqrt(np.gradient(omega)) * np.maximum(liveliness, _LEAST_WEIGHT)
    values = (memory / scales).reshape(len(omega), -1)
    corner = omega[np.argmax(despiked(np.abs(values.real)).max(axis=1) / np.sqrt(omega))]
    samples = Samples(omega, values, weights / np.linalg.norm(weights), corner)

    def error(misfit: np.ndarray) -> float:
        return float(despiked(np.abs(misfit @ velocities) / peaks[:, None]).max())

    best = LoadRadiation.constant(infinite, 0 * infinite)._replace(error=error(memory))
    for order in (order for order in ORDERS[1:] if order <= len(omega) // 2):
        if best.error <= _GOOD_LOAD:
            break
        with threadpool_limits(1):  # Threads only slow such small matrices down.
            poles, reweighted = shared_poles(samples, order)
            residues = free_residues(reweighted, poles).reshape(-1, *scales.shape) * scales
        missed = error(np.tensordot(basis(poles, omega), residues, 1) - memory)
        if missed < _WORTH_MORE_STATES * best.error:
            best = LoadRadiation(
                *realisation(poles, residues[:-1]), infinite + residues[-1], 0 * infinite, missed
            )
    return best
