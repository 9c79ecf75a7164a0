"""Chooses between a fit and a convolution for a body's radiation, and says when its motion will be off."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blocksim.errors import InputError

from ..hydro.coefficients import Hydro
from ..hydro.radiation import symmetric
from ..hydro.radiation_memory import infinite_added_mass
from ..hydro.response import WRONG_RESPONSE, Misfit, Response
from .convolution import Convolution

# Cutting off an impulse response that is still above this share of its peak changes the damping.
_MEMORY_REMAINDER = 0.02
# A convolution step of more radians than this, at the damping's peak, is too coarse for the midpoint rule.
_COARSE_STEP = 0.35
# The step that is advised, in the same radians, leaves a margin.
_ADVISED_STEP = 0.15
# A convolution in place of a fit is tried with these numbers of steps.
_TRIAL_STEPS = (150, 300, 600, 1200)


class Constant(NamedTuple):
    """Coefficients that are the same at every frequency."""

    added_mass: np.ndarray
    damping: np.ndarray

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.added_mass[None], self.damping[None]


class Convolved(NamedTuple):
    """A convolution, with the added mass at infinite frequency that completes it."""

    memory: Convolution
    added_mass: np.ndarray

    @classmethod
    def of(cls, data: Hydro, duration: float, step: float) -> Convolved:
        infinite = symmetric(infinite_added_mass(data.omega, data.damping, data.added_mass))
        return cls(Convolution(data.omega, data.damping, duration, step), infinite)

    def coefficients(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        impedance = self.memory.impedance(omega)
        return self.added_mass + impedance.imag / omega[:, None, None], impedance.real


def _peak_frequency(data: Hydro) -> float:
    return float(np.median(data.omega[np.argmax(np.einsum("fii->fi", data.damping), axis=0)]))


def convolution_doubts(data: Hydro, convolved: Convolved, duration: float) -> Iterator[str]:
    """Warnings that the user's settings make a convolution too short or too coarse."""
    if convolved.memory.remainder > _MEMORY_REMAINDER:
        yield (
            f"the impulse response is still {convolved.memory.remainder:.0%} of its peak after "
            f"{duration:g} s. Raise memory_time, unless the coefficients have spikes."
        )
    if (peak := _peak_frequency(data)) * convolved.memory.step > _COARSE_STEP:
        yield (
            f"memory_step is too long for damping that peaks near {peak:.3g} rad/s. "
            f"Shorten it to {_ADVISED_STEP / peak:.2g} s."
        )


def better_convolution(response: Response, of_fit: Misfit) -> Convolved | None:
    """The shortest convolution that is right where the fit is not, or much better than it; else None."""
    if of_fit.error <= WRONG_RESPONSE:
        return None
    # A round step lets its samples fall together with those of other blocks.
    advised = _ADVISED_STEP / _peak_frequency(response.data)
    decade = 10 ** np.floor(np.log10(advised))
    step = max(factor * decade for factor in (0.5, 1, 2, 5) if factor * decade <= advised)
    best, least = None, of_fit
    with contextlib.suppress(InputError):  # The longer ones may pass the limit on operations.
        for count in _TRIAL_STEPS:
            convolved = Convolved.of(response.data, count * step, step)
            if (misfit := response.misfit(convolved)).beats(least):
                best, least = convolved, misfit
            if least.error <= WRONG_RESPONSE:
                break
    return best
