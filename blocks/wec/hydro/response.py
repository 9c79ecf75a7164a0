"""Judges a model of the radiation by the motion that it gives, and finds a fit that is good by that measure.

A large misfit does no harm in a mode that hardly radiates, and a small one may do much near a resonance. So
the motion with the model is compared with the motion with the coefficients, frequency by frequency.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, Protocol

import numpy as np

from .coefficients import Hydro
from .radiation import ORDERS, TOLERANCE, RadiationFit, despiked, fit_radiation, symmetric, weighted_fit

# A motion that is off by more than this share is wrong. Boundary-element codes differ by about half of it.
WRONG_RESPONSE = 0.02
# A fit that is made for the response is good enough at this error.
_GOOD_RESPONSE = 0.01
# Where a motion is below this share of its own peak, its error counts against that share of the peak.
_SMALL_MOTION = 0.1
# So it does for a motion whose peak has less than the square of this share of the liveliest one's energy.
_QUIET_MODE = 0.02
# A resonance that radiates nothing is infinitely sharp in the data, but never in a real body. This share of
# critical damping stands in for viscosity and the take-off.
_STAND_IN_DAMPING = 0.02
# Waves from these headings, in degrees, move every mode of a symmetric body.
_TRIAL_HEADINGS = (0, 45, 90)
# No frequency counts for less than this share of the typical weight, so that the fit is sound everywhere.
_LEAST_WEIGHT = 0.02
# Of two models that are both wrong somewhere, the costlier must cut the loss to this share.
_CLEARLY_BETTER = 0.5


class Radiation(Protocol):
    """A model of the radiation force."""

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its added mass and its damping, each of shape (n, m, m), at n frequencies in rad/s."""


class Misfit(NamedTuple):
    """How far a model's motions are off, over all the frequencies of the data."""

    error: float
    """The largest error of any motion, as a share of it. A spike of one or two frequencies is passed over."""
    loss: float
    """A Cauchy loss of the errors, in which a wider spike does not hide how good the rest is."""

    def beats(self, other: Misfit) -> bool:
        return self.error <= WRONG_RESPONSE < other.error or self.loss < _CLEARLY_BETTER * other.loss


class Reciprocal(NamedTuple):
    """The symmetric part of coefficients. It is all that a passive model or a convolution can give."""

    data: Hydro

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        added_mass, damping = self.data.radiation(omega)
        return symmetric(added_mass), symmetric(damping)


@dataclasses.dataclass(frozen=True, eq=False)
class Response:
    """Bodies with these coefficients, and this `mass`, `damping` and `stiffness` of their own, in waves."""

    data: Hydro
    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray

    @functools.cached_property
    def masses(self) -> np.ndarray:
        """Each mode's mass with its typical added mass."""
        return np.diag(self.mass) + np.abs(np.median(np.einsum("fii->fi", self.data.added_mass), axis=0))

    @functools.cached_property
    def trial_headings(self) -> np.ndarray:
        """The places, among the data's headings, of those that the response is tried in."""
        closeness = np.cos(np.radians(self.data.headings[:, None] - _TRIAL_HEADINGS))
        return np.unique(np.argmax(closeness, axis=0)) if len(closeness) else np.zeros(0, int)

    @functools.cached_property
    def _trial_forces(self) -> np.ndarray:
        """With the axes (frequency, mode, trial)."""
        if self.data.headings.size:
            return self.data.excitation[:, self.trial_headings].transpose(0, 2, 1)
        # By Haskind's relation, a force is proportional to this.
        damping = np.abs(np.einsum("fii->fi", self.data.damping))
        return np.sqrt(damping / self.data.omega[:, None] ** 3)[..., None]

    def _admittance(self, omega: np.ndarray, model: Radiation | None, is_damped: bool = True) -> np.ndarray:
        added_mass, radiated = model.coefficients(omega) if model else self.data.radiation(omega)
        rate = omega[:, None, None]
        damping = radiated + self.damping + is_damped * 2 * _STAND_IN_DAMPING * rate * np.diag(self.masses)
        impedance = damping + 1j * (rate * (self.mass + added_mass) - self.stiffness / rate)
        # Rows and columns are scaled, since masses and moments of inertia differ by many powers of ten.
        scales = np.sqrt(np.outer(self.masses, self.masses))
        return np.linalg.pinv(impedance / scales) / scales

    @functools.cached_property
    def velocities(self) -> np.ndarray:
        """The velocities that the coefficients give, with the axes (frequency, mode, trial)."""
        return self._admittance(self.data.omega, Reciprocal(self.data)) @ self._trial_forces

    def _not_below_quiet(self, sizes: np.ndarray) -> np.ndarray:
        roots = np.sqrt(self.masses)
        return np.maximum(sizes, _QUIET_MODE * (sizes * roots).max() / roots) + np.finfo(float).tiny

    @functools.cached_property
    def peaks(self) -> np.ndarray:
        """The largest velocity of each mode."""
        return self._not_below_quiet(despiked(np.abs(self.velocities)).max(axis=(0, 2)))

    @functools.cached_property
    def _yardsticks(self) -> np.ndarray:
        return np.maximum(np.abs(self.velocities), _SMALL_MOTION * self.peaks[:, None])

    def misfit(self, model: Radiation) -> Misfit:
        """How the motions with this model differ from those with the symmetric part of the data."""
        found = self._admittance(self.data.omega, model) @ self._trial_forces
        errors = despiked(np.abs(found - self.velocities) / self._yardsticks).max(axis=(1, 2))
        return Misfit(float(errors.max()), float(np.log1p((errors / WRONG_RESPONSE) ** 2).mean()))

    def velocities_in_sea(
        self, model: Radiation | None, omega: np.ndarray, forces: np.ndarray, is_damped: bool
    ) -> np.ndarray:
        """The velocities for a row of `forces` at each `omega`, by a model or else by the coefficients."""
        return (self._admittance(omega, model, is_damped) @ forces[..., None])[..., 0]

    def errors_in_sea(
        self, model: Radiation, omega: np.ndarray, forces: np.ndarray, is_damped: bool
    ) -> np.ndarray:
        """Each motion's root-mean-square error, as a share of it, for a row of `forces` at each `omega`.

        The reference is the data as they are. `is_damped` says that other blocks may damp the bodies.
        """
        within = self.data.covers(omega)
        right, found = (
            self.velocities_in_sea(each, omega[within], forces[within], is_damped) for each in (None, model)
        )
        sizes, misses = (np.linalg.norm(each, axis=0) for each in (right, found - right))
        return misses / self._not_below_quiet(sizes)

    def _weights(self) -> np.ndarray:
        """How much a misfit at each frequency, counted against the modes' masses, changes the motion."""
        omega, roots = self.data.omega, np.sqrt(self.masses)
        to_motion = np.linalg.norm(self._admittance(omega, Reciprocal(self.data)) * roots, axis=2)
        driving = np.linalg.norm(self.velocities * roots[:, None], axis=1)
        effects = despiked((to_motion[:, :, None] * driving[:, None] / self._yardsticks).max(axis=(1, 2)))
        typical = effects @ effects / (effects.sum() or 1)
        return np.sqrt(np.gradient(omega)) * np.maximum(effects, _LEAST_WEIGHT * typical or 1)

    def best_fit(self, tolerance: float = TOLERANCE) -> tuple[RadiationFit, Misfit]:
        """A passive fit and its misfit: that of `fit_radiation`, or else one that is made for the response.

        A `tolerance` above the default asks for a small model, so a fit that meets it is kept.
        """
        data = self.data
        arrays = (data.omega, data.damping, data.added_mass, self._trial_forces)
        key = b"".join(each.tobytes() for each in (*arrays, self.mass, self.damping, self.stiffness))
        return _best_fit(_Keyed(key, self), tolerance)

    def _search(self, tolerance: float) -> tuple[RadiationFit, Misfit]:
        data = self.data
        coefficients = data.omega, data.damping, data.added_mass
        best = fit_radiation(*coefficients, inertia=np.diag(self.mass), tolerance=tolerance)
        least = self.misfit(best)
        if least.error <= WRONG_RESPONSE or best._is_rough_by_choice(tolerance):
            return best, least
        weights = self._weights()
        for order in (order for order in ORDERS[1:] if order <= len(data.omega) // 2):
            fit = weighted_fit(*coefficients, self.masses, weights, order)
            misfit = self.misfit(fit)
            if misfit.error <= _GOOD_RESPONSE or misfit.beats(least):
                best, least = fit, misfit
            if least.error <= _GOOD_RESPONSE:
                break
        return best, least


@dataclasses.dataclass(frozen=True)
class _Keyed:
    key: bytes
    response: Response = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=16)
def _best_fit(keyed: _Keyed, tolerance: float) -> tuple[RadiationFit, Misfit]:
    """Cached, since sweeps and the editor compile a body often."""
    return keyed.response._search(tolerance)
