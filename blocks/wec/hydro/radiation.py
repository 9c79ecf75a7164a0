"""A stable, passive state-space model of the radiation memory, fitted in the frequency domain.

Vector fitting finds poles that all coupled modes share. The residues, and the infinite-frequency added mass,
come from least squares under the constraint that the damping matrix is positive semidefinite at every
frequency.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from blocksim.errors import InputError

from .radiation_memory import FEWEST_FREQUENCIES, infinite_added_mass, memory_added_mass
from .rational import OUTLIER, Samples, basis, passive_residues, realisation, shared_poles

TOLERANCE = 0.003
POOR_FIT = 0.05
"""An error that deserves a warning."""
_ORDERS = (2, 4, 6, 8, 10, 12, 16, 20)


@dataclasses.dataclass(frozen=True, eq=False)
class RadiationFit:
    """The radiation force is -added_mass v' - C x, where x' = A x + B v.

    `error` is the root-mean-square misfit of damping + i omega (added mass - `added_mass`) over the wave
    band, as a share of its peak, for the worst mode.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    added_mass: np.ndarray
    error: float

    @property
    def order(self) -> int:
        return len(self.A)

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's own added mass and damping, by (frequency, force, motion)."""
        rate = np.reshape(omega, (-1, 1, 1))
        memory = self.C @ np.linalg.solve(1j * rate * np.eye(self.order) - self.A, self.B)
        return self.added_mass + memory.imag / rate, memory.real


def fit_radiation(
    omega: Any, damping: Any, added_mass: Any = None, *, inertia: Any = 0.0, tolerance: float = TOLERANCE
) -> RadiationFit:
    """The smallest model whose error is within `tolerance`, or else about the best that the data allow.

    `damping` and `added_mass` hold a number or a matrix for each of the rising frequencies `omega`. Without
    `added_mass`, the one that the damping implies is used, counted from its infinite-frequency value.
    `inertia`, each mode's own mass, lets modes that make next to no waves go without states.
    """
    omega = np.asarray(omega, float)
    if len(omega) < FEWEST_FREQUENCIES or omega[0] <= 0 or (np.diff(omega) <= 0).any():
        raise InputError(
            f"radiation memory needs at least {FEWEST_FREQUENCIES} positive, rising frequencies, not "
            f"{len(omega)}. Compute more, or take constant coefficients."
        )
    size = 1 if np.ndim(damping) == 1 else np.shape(damping)[-1]
    damping = np.reshape(damping, (len(omega), size, size))
    added_mass = (
        memory_added_mass(omega, damping) if added_mass is None else np.reshape(added_mass, damping.shape)
    )
    arrays = (omega, damping, added_mass, np.broadcast_to(inertia, size))
    return _remembered_fit(size, tolerance, *(np.asarray(array, float).tobytes() for array in arrays))


@functools.lru_cache(maxsize=16)
def _remembered_fit(size: int, tolerance: float, *arrays: bytes) -> RadiationFit:
    """Sweeps and the editor compile the same body again and again."""
    from scipy.linalg import block_diag
    from threadpoolctl import threadpool_limits

    omega, damping, added_mass, inertia = map(np.frombuffer, arrays)
    damping, added_mass = (symmetric(values.reshape(-1, size, size)) for values in (damping, added_mass))
    infinite = infinite_added_mass(omega, damping, added_mass)
    memory = damping + 1j * omega[:, None, None] * (added_mass - infinite)
    states, error = [np.zeros((0, 0))], 0.0
    inputs, outputs = [np.zeros((0, size))], [np.zeros((size, 0))]
    for group, samples, peaks in _coupled_groups(omega, memory, inertia + np.abs(np.diag(infinite))):
        with threadpool_limits(1):  # Threads only slow such small matrices down.
            poles, residues, misfit = _smallest_fit(samples, tolerance)
        residues = residues * np.sqrt(np.outer(peaks, peaks))
        infinite[np.ix_(group, group)] += residues[-1]
        A, B, C = realisation(poles, residues[:-1])
        placed = np.eye(size)[group]
        states.append(A)
        inputs.append(B @ placed)
        outputs.append(placed.T @ C)
        error = max(error, misfit)
    matrices = block_diag(*states), np.vstack(inputs), np.hstack(outputs), infinite
    for matrix in matrices:
        matrix.flags.writeable = False
    return RadiationFit(*matrices, error)


def symmetric(matrices: np.ndarray) -> np.ndarray:
    """Reciprocity makes the true coefficients symmetric; a mesh leaves them a little off."""
    return (matrices + np.swapaxes(matrices, -1, -2)) / 2


def _coupled_groups(
    omega: np.ndarray, memory: np.ndarray, masses: np.ndarray
) -> Iterator[tuple[np.ndarray, Samples, np.ndarray]]:
    """Each set of modes that exchange waves, with its memory scaled to the modes' peaks, and those peaks."""
    from scipy.ndimage import median_filter
    from scipy.sparse.csgraph import connected_components

    own = np.einsum("fii->fi", memory)
    # A running median keeps the spikes of irregular frequencies from setting the scales.
    sizes, damping = (median_filter(part, (5, 1), mode="mirror") for part in (np.abs(own), own.real))
    felt = np.flatnonzero((damping / omega[:, None]).max(axis=0) > 1e-5 * masses)
    if not felt.size:
        return
    # The wave band lies about the frequency at which the damping counts most.
    corners = omega[np.argmax(damping[:, felt] / np.sqrt(omega[:, None]), axis=0)]
    peaks = np.array([sizes[omega <= 2 * corner, n].max() for n, corner in zip(felt, corners)])
    scaled = memory[:, felt][:, :, felt] / np.sqrt(np.outer(peaks, peaks))
    links = np.quantile(np.abs(scaled[omega <= 2 * corners.max()]), 0.8, axis=0) > 0.005
    count, labels = connected_components(links, directed=False)
    for label in range(count):
        members = np.flatnonzero(labels == label)
        corner = np.quantile(corners[members], 0.8)
        weights = np.sqrt(np.gradient(omega)) / (1 + (omega / (2 * corner)) ** 4)
        samples = Samples(omega, scaled[:, members][:, :, members], weights / np.linalg.norm(weights), corner)
        yield felt[members], samples, peaks[members]


def _smallest_fit(samples: Samples, tolerance: float) -> tuple[np.ndarray, np.ndarray, float]:
    fits, scores = [], []
    for order in (order for order in _ORDERS if order <= len(samples.omega) // 2):
        poles, calmed = shared_poles(samples, order)
        # A fast pole lets the damping beyond the data stay positive at little cost to the rest.
        poles = np.append(poles, -4 * samples.corner)
        residues = passive_residues(calmed, poles)
        misfit = np.tensordot(basis(poles, samples.omega), residues, 1) - samples.values
        error = np.sqrt(np.tensordot(samples.weights**2, np.abs(misfit) ** 2, 1).max())
        fits.append((poles, residues, float(error)))
        if error <= tolerance:
            return fits[-1]
        # Spikes that no model should follow must not hide how well the rest is met.
        scores.append(np.tensordot(samples.weights**2, np.log1p(np.abs(misfit / OUTLIER) ** 2), 1).max())
    return next(fit for fit, score in zip(fits, scores) if score <= 1.2 * min(scores))
