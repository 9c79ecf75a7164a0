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

# The default error of a fit, as a share of the peak. It is below the usual error of the data themselves.
TOLERANCE = 0.003
# A fit with a larger error than this changes the power noticeably, and gets a warning.
POOR_FIT = 0.05
# The numbers of poles that are tried, in turn.
_ORDERS = (2, 4, 6, 8, 10, 12, 16, 20)
# A mode whose damping / omega stays below this share of its mass makes no waves, and gets no states.
_SILENT_MODE = 1e-5
# Modes are fitted apart if their coupling is below this share of their peaks, which is about the fit's error.
_WEAK_COUPLING = 0.005
# This quantile stands in for a maximum, so that a few spikes or odd modes do not decide.
_ROBUST_QUANTILE = 0.8
# If no order meets the tolerance, the lowest whose score is within this factor of the best is taken.
_NEARLY_BEST = 1.2
# A real pole at this multiple of the peak's frequency keeps the damping beyond the data positive, at little
# cost to the rest of the fit.
_FAST_POLE = 4


@dataclasses.dataclass(frozen=True, eq=False)
class RadiationFit:
    """A state-space model of radiation: the force is -added_mass v' - C x, where x' = A x + B v.

    Attributes
    ----------
    A, B, C : ndarray, shapes (order, order), (order, m) and (m, order)
        The model, from the m velocities v in m/s to the forces in N.
    added_mass : ndarray, shape (m, m)
        The added mass at infinite frequency, in kg.
    error : float
        The root-mean-square misfit of damping + i omega (added mass - `added_mass`) over the wave band, as a
        share of its peak, for the worst mode.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    added_mass: np.ndarray
    error: float

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's added mass in kg and damping in N s/m, each (n, m, m), at n `omega` in rad/s."""
        rate = np.reshape(omega, (-1, 1, 1))
        memory = self.C @ np.linalg.solve(1j * rate * np.eye(self.order) - self.A, self.B)
        return self.added_mass + memory.imag / rate, memory.real


def fit_radiation(
    omega: Any, damping: Any, added_mass: Any = None, *, inertia: Any = 0.0, tolerance: float = TOLERANCE
) -> RadiationFit:
    """Fit a stable, passive state-space model to radiation coefficients.

    The poles come from vector fitting, and the residues from least squares under the constraint of passivity.
    The result is the smallest model within `tolerance`, or else about the best that the data allow, so check
    its `error`.

    Parameters
    ----------
    omega : array_like, shape (n,)
        At least 8 positive, rising frequencies in rad/s.
    damping : array_like, shape (n,) or (n, m, m)
        The radiation damping of m modes, in N s/m.
    added_mass : array_like, shaped like `damping`, optional
        The added mass in kg. By default it is the one that the damping implies, counted from its value at
        infinite frequency.
    inertia : float or array_like, shape (m,), optional
        Each mode's own mass in kg. A mode whose damping is negligible beside its mass gets no states.
    tolerance : float, optional
        The root-mean-square error that is enough, as a share of the peak.

    Returns
    -------
    RadiationFit
        The force is -added_mass v' - C x, where x' = A x + B v. It also has the `order` and the `error`.

    Raises
    ------
    InputError
        If the frequencies are too few, not positive or not rising.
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
    return _cached_fit(size, tolerance, *(np.asarray(array, float).tobytes() for array in arrays))


@functools.lru_cache(maxsize=16)
def _cached_fit(size: int, tolerance: float, *arrays: bytes) -> RadiationFit:
    """The fit for arrays given as bytes. It is cached, since sweeps and the editor compile a body often."""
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
    """The symmetric part. Reciprocity makes the true coefficients symmetric; a mesh leaves them a bit off."""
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
    radiating = np.flatnonzero((damping / omega[:, None]).max(axis=0) > _SILENT_MODE * masses)
    if not radiating.size:
        return
    # The wave band lies about the frequency at which the damping counts most.
    corners = omega[np.argmax(damping[:, radiating] / np.sqrt(omega[:, None]), axis=0)]
    peaks = np.array([sizes[omega <= 2 * corner, n].max() for n, corner in zip(radiating, corners)])
    scaled = memory[:, radiating][:, :, radiating] / np.sqrt(np.outer(peaks, peaks))
    links = np.quantile(np.abs(scaled[omega <= 2 * corners.max()]), _ROBUST_QUANTILE, axis=0) > _WEAK_COUPLING
    count, labels = connected_components(links, directed=False)
    for label in range(count):
        members = np.flatnonzero(labels == label)
        corner = np.quantile(corners[members], _ROBUST_QUANTILE)
        weights = np.sqrt(np.gradient(omega)) / (1 + (omega / (2 * corner)) ** 4)
        samples = Samples(omega, scaled[:, members][:, :, members], weights / np.linalg.norm(weights), corner)
        yield radiating[members], samples, peaks[members]


def _smallest_fit(samples: Samples, tolerance: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The poles, residues and error of the lowest order that meets the tolerance, or is nearly the best."""
    fits, scores = [], []
    for order in (order for order in _ORDERS if order <= len(samples.omega) // 2):
        poles, reweighted = shared_poles(samples, order)
        poles = np.append(poles, -_FAST_POLE * samples.corner)
        residues = passive_residues(reweighted, poles)
        misfit = np.tensordot(basis(poles, samples.omega), residues, 1) - samples.values
        error = np.sqrt(np.tensordot(samples.weights**2, np.abs(misfit) ** 2, 1).max())
        fits.append((poles, residues, float(error)))
        if error <= tolerance:
            return fits[-1]
        # The score is a Cauchy loss, so that spikes do not hide how well the rest is fitted.
        scores.append(np.tensordot(samples.weights**2, np.log1p(np.abs(misfit / OUTLIER) ** 2), 1).max())
    return next(fit for fit, score in zip(fits, scores) if score <= _NEARLY_BEST * min(scores))
