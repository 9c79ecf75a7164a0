"""Blocks that act at sample hits and hold their outputs in between."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.declared import derived
from blocksim.model.parameters import Choice, Integer, SampleTime, Vector

from ._common import icons
from ._common.shared import clipped, limit, refuse_crossed, sample_offset, widened


class _Discrete(Block):
    family = "Discrete"
    sample_time = SampleTime()
    sample_offset = sample_offset()


class ZeroOrderHold(_Discrete):
    """Samples its input and holds it."""

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return u

    def icon(self) -> Icon:
        return icons.stairs(0, 2, 3, 1)


class UnitDelay(_Discrete):
    """y[k] = u[k-1]."""

    initial = Vector(0, "Output at the first sample", tunable=True)

    def initial_state(self, u: Any) -> Any:
        return widened(self.initial, u)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return x

    def update(self, t: Any, x: Any, u: Any) -> Any:
        return widened(u, x)

    def icon(self) -> Icon:
        return Icon(fraction=("1", "z"))


class DiscreteIntegrator(_Discrete):
    """Sums gain * u * sample_time. `forward` leaves the present sample out, and so has no feedthrough."""

    method = Choice(
        "forward", "Euler's rule forward or backward, or the trapezoid", ("forward", "backward", "trapezoid")
    )
    gain = Vector(1, "Factor on the input", tunable=True)
    initial = Vector(0, "The sum before the first sample", tunable=True)
    lower = limit(None, "Lower")
    upper = limit(None, "Upper")

    def validate(self) -> None:
        refuse_crossed(self.lower, self.upper)

    def initial_state(self, u: Any) -> Any:
        return widened(self.initial, u, self.gain, self.lower, self.upper)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return clipped(x + self._share_now * self.gain * u * self.sample_time, self.lower, self.upper)

    def update(self, t: Any, x: Any, u: Any) -> Any:
        rest = (1 - self._share_now) * self.gain * u * self.sample_time
        return clipped(self.output(t, x, u) + rest, self.lower, self.upper)

    @property
    def _share_now(self) -> float:
        return {"forward": 0.0, "backward": 1.0, "trapezoid": 0.5}[self.method]

    def icon(self) -> Icon:
        above = {"forward": "T", "backward": "T z", "trapezoid": "T (z + 1) / 2"}[self.method]
        return Icon(fraction=(above, "z − 1"))


def _newest_first(x: Any, u: Any) -> Any:
    """A row for each sample: the present one, then those in the state."""
    return np.reshape(np.hstack([u, x]), (-1, np.size(u)))


class FIR(_Discrete):
    """y[k] = c[0] u[k] + c[1] u[k-1] + ..., with the input 0 before the start."""

    coefficients = Vector([0.5, 0.5], "The weights c, newest sample first", tunable=True)

    def validate(self) -> None:
        if not len(self.coefficients):
            raise InputError("the list is empty. Give at least one weight.", parameter="coefficients")

    @derived("coefficients")
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """That of the present sample, unless it is zero and so does not feed through, and the others."""
        return self.coefficients[: int(self.coefficients[0] != 0)], self.coefficients[1:]

    def initial_state(self, u: Any) -> Any:
        return np.zeros(len(self._weights[1]) * np.size(u))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        present, past = self._weights
        return np.concatenate([present if len(present) else [0.0], past]) @ _newest_first(x, u)

    def update(self, t: Any, x: Any, u: Any) -> Any:
        return _newest_first(x, u)[:-1]

    def icon(self) -> Icon:
        return Icon(text="FIR")


class MovingStatistic(_Discrete):
    """A statistic of the last `window` samples, or of all so far while there are fewer.

    `variance` and `std` divide by the count less one.
    """

    stat = Choice("mean", "What to take", ("mean", "rms", "variance", "std", "min", "max"))
    window = Integer(10, "Number of samples", minimum=1, maximum=20_000)

    def initial_state(self, u: Any) -> Any:
        """How many samples there were, then the samples."""
        return np.zeros(1 + (self.window - 1) * np.size(u))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        samples, count = _newest_first(x[1:], u), x[0] + 1
        is_taken = (np.arange(self.window) < count)[:, None]
        if self.stat in ("min", "max"):
            return getattr(np, self.stat)(np.where(is_taken, samples, samples[0]), axis=0)
        if self.stat == "rms":
            return np.sqrt(np.sum(samples**2, axis=0) / count)
        mean = np.sum(samples, axis=0) / count
        if self.stat == "mean":
            return mean
        variance = np.sum(is_taken * (samples - mean) ** 2, axis=0) / np.maximum(count - 1, 1)
        return variance if self.stat == "variance" else np.sqrt(variance)

    def update(self, t: Any, x: Any, u: Any) -> Any:
        return [np.minimum(x[0] + 1, self.window - 1), _newest_first(x[1:], u)[:-1]]

    def icon(self) -> Icon:
        return Icon(text=f"moving\n{self.stat}")
