"""A stable, passive state-space model of the radiation memory, fitted in the frequency domain.

Vector fitting finds poles that all coupled modes share. The residues, and the infinite-frequency added mass,
come from least squares under the constraint that the damping matrix is positive semidefinite at every
frequency.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from blocksim.errors import InputError

from .radiation_memory import FEWEST_FREQUENCIES, infinite_added_mass, memory_added_mass
from .rational import OUTLIER, Samples, basis, passive_residues, realisation, shared_poles

# The default error of a fit, as a share of the peak. It is below the usual error of the data themselves.
TOLERANCE = 0.003
# Release 1.0 warned of a fit with a larger error than this. Programs may still import it.
POOR_FIT = 0.05
# The numbers of poles that are tried, in turn.
ORDERS = (2, 4, 6, 8, 10, 12, 16, 20)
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

# The poles, the residues and the error of one set of coupled modes.
_GroupFit = tuple[np.ndarray, np.ndarray, float]
# Those modes' numbers, their scaled memory, and the scale of each.
_Group = tuple[np.ndarray, Samples, np.ndarray]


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

    def _is_rough_by_choice(self, tolerance: float) -> bool:
        """Whether it meets a tolerance that was raised to get a small model."""
        return TOLERANCE < tolerance >= self.error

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
    omega, damping, added_mass, inertia = map(np.frombuffer, arrays)
    infinite, memory = _memory(omega, damping.reshape(-1, size, size), added_mass.reshape(-1, size, size))
    groups = _coupled_groups(omega, memory, inertia + np.abs(np.diag(infinite)))
    return _assembled(infinite, groups, lambda samples: _smallest_fit(samples, tolerance))


def weighted_fit(
    omega: np.ndarray,
    damping: np.ndarray,
    added_mass: np.ndarray,
    masses: np.ndarray,
    weights: np.ndarray,
    order: int,
) -> RadiationFit:
    """A passive fit with `order` poles for each mode, in which each frequency counts by its weight.

    A mode's misfit counts against its mass, not its own peak. So a mode that hardly radiates cannot choose
    the poles, however noisy it is.
    """
    from scipy.sparse.csgraph import connected_components

    infinite, memory = _memory(omega, damping, added_mass)
    own = despiked(np.abs(np.einsum("fii->fi", memory))) * weights[:, None] / weights.max()
    strengths = own.max(axis=0) / masses
    scales = masses * strengths.max()
    scaled = memory / np.sqrt(np.outer(scales, scales))
    links = (despiked(np.abs(scaled)) * weights[:, None, None]).max(axis=0) / weights.max()
    count, labels = connected_components(links > _WEAK_COUPLING / 10, directed=False)
    groups = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        strongest = members[np.argmax(strengths[members])]
        if strengths[strongest] > _SILENT_MODE * strengths.max():
            corner = omega[np.argmax(despiked(memory[:, strongest, strongest].real) / np.sqrt(omega))]
            values = scaled[:, members][:, :, members]
            groups.append(
                (members, Samples(omega, values, weights / np.linalg.norm(weights), corner), scales[members])
            )
    return _assembled(infinite, groups, lambda samples: _fit_of_order(samples, order))


def _memory(omega: np.ndarray, damping: np.ndarray, added_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The added mass at infinite frequency, and the impedance that is left without it."""
    damping, added_mass = symmetric(damping), symmetric(added_mass)
    infinite = infinite_added_mass(omega, damping, added_mass)
    return infinite, damping + 1j * omega[:, None, None] * (added_mass - infinite)


def _assembled(
    infinite: np.ndarray, groups: Iterable[_Group], fitted: Callable[[Samples], _GroupFit]
) -> RadiationFit:
    from scipy.linalg import block_diag
    from threadpoolctl import threadpool_limits

    size, states, error = len(infinite), [np.zeros((0, 0))], 0.0
    inputs, outputs = [np.zeros((0, size))], [np.zeros((size, 0))]
    for group, samples, peaks in groups:
        with threadpool_limits(1):  # Threads only slow such small matrices down.
            poles, residues, misfit = fitted(samples)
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


def despiked(values: np.ndarray) -> np.ndarray:
    """A running median over the frequencies, which takes out the spikes of irregular frequencies."""
    from scipy.ndimage import median_filter

    return median_filter(values, (5,) + (1,) * (values.ndim - 1), mode="mirror")


def symmetric(matrices: np.ndarray) -> np.ndarray:
    """The symmetric part. Reciprocity makes the true coefficients symmetric; a mesh leaves them a bit off."""
    return (matrices + np.swapaxes(matrices, -1, -2)) / 2


def _coupled_groups(omega: np.ndarray, memory: np.ndarray, masses: np.ndarray) -> Iterator[_Group]:
    """Each set of modes that exchange waves, with its memory scaled to the modes' peaks, and those peaks."""
    from scipy.sparse.csgraph import connected_components

    own = np.einsum("fii->fi", memory)
    sizes, damping = despiked(np.abs(own)), despiked(own.real)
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


def _fit_of_order(samples: Samples, order: int) -> _GroupFit:
    poles, reweighted = shared_poles(samples, order)
    poles = np.append(poles, -_FAST_POLE * samples.corner)
    residues = passive_residues(reweighted, poles)
    misfit = np.tensordot(basis(poles, samples.omega), residues, 1) - samples.values
    return poles, residues, float(np.sqrt(np.tensordot(samples.weights**2, np.abs(misfit) ** 2, 1).max()))


def _smallest_fit(samples: Samples, tolerance: float) -> _GroupFit:
    """The poles, residues and error of the lowest order that meets the tolerance, or is nearly the best."""
    fits, scores = [], []
    for order in (order for order in ORDERS if order <= len(samples.omega) // 2):
        fits.append(_fit_of_order(samples, order))
        poles, residues, error = fits[-1]
        if error <= tolerance:
            return fits[-1]
        # The score is a Cauchy loss, so that spikes do not hide how well the rest is fitted.
        misfit = np.tensordot(basis(poles, samples.omega), residues, 1) - samples.values
        scores.append(np.tensordot(samples.weights**2, np.log1p(np.abs(misfit / OUTLIER) ** 2), 1).max())
    return next(fit for fit, score in zip(fits, scores) if score <= _NEARLY_BEST * min(scores))
