"""The radiation memory as a sum over the past motion, for a block's equations."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError

from ..hydro.radiation import symmetric
from ..hydro.radiation_memory import impulse_response

# A coupling below this share of its two modes' own responses is noise where symmetry demands zero. Dropping
# it saves operations.
_NOISE_COUPLING = 1e-4
# A mode whose response is below this share of the largest makes no waves, so its decay is not checked.
_SILENT_MODE = 1e-6


class Convolution:
    """The integral of K(t - s) dz(s), by the midpoint rule on the displacement in each `step` of the past.

    At each sample the sum over the past is formed for now and for one step ahead. Between samples the force
    is interpolated from one to the other, and the displacement since the sample is added. So the force has no
    jumps and no lag.

    The state is the sample's time and position, those two sums, and the displacement in each past step.
    """

    def __init__(self, omega: np.ndarray, damping: np.ndarray, duration: float, step: float) -> None:
        self._size, self.step = damping.shape[1], step
        if duration / step * self._size**2 > limits.OPERATIONS / 5:
            raise InputError(
                f"{duration / step:.3g} steps of memory for {self._size} degrees of freedom are too many. "
                "Lengthen the step, shorten memory_time, or choose state_space.",
                parameter="memory_step",
            )
        self._count = max(round(duration / step), 1)
        times = np.append(0, np.arange(self._count + 1) + 0.5) * step
        kernel = impulse_response(omega, symmetric(damping), times)
        own = np.einsum("tii->ti", np.abs(kernel))
        peaks = own.max(axis=0)
        kernel *= np.abs(kernel).max(axis=0) > _NOISE_COUPLING * np.sqrt(np.outer(peaks, peaks))
        self._start, self._kernel = kernel[0], kernel[1:]
        radiating = peaks > _SILENT_MODE * peaks.max()
        self.remainder = float((own[-1 - len(own) // 10 :, radiating] / peaks[radiating]).max(initial=0))
        """What is left of the impulse response at its end, as a share of its peak."""

    def impedance(self, omega: np.ndarray) -> np.ndarray:
        """The force for each unit of velocity, with the axes (frequency, force, motion)."""
        middles = (np.arange(self._count) + 0.5) * self.step
        spans = self.step * np.sinc(omega * self.step / (2 * np.pi))
        return np.tensordot(np.exp(-1j * np.outer(omega, middles)) * spans[:, None], self._kernel[:-1], 1)

    def initial_state(self, position: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], position, np.zeros((2 + self._count) * self._size)])

    def force(self, t: Any, state: Any, position: Any) -> Any:
        sampled, now, ahead = state[1 : 1 + 3 * self._size].reshape(3, -1)
        share, displacement = (t - state[0]) / self.step, position - sampled
        return (
            now
            + self._start @ displacement
            + share * (ahead - now + (self._kernel[0] - self._start) @ displacement)
        )

    def update(self, t: Any, state: Any, position: Any) -> list[Any]:
        size = self._size
        displacement = np.concatenate([position - state[1 : 1 + size], state[1 + 3 * size : -size]])
        return [
            t,
            position,
            np.hstack(list(self._kernel[:-1])) @ displacement,
            np.hstack(list(self._kernel[1:])) @ displacement,
            displacement,
        ]
