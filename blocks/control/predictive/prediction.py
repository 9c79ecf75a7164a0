"""The future of a linear plant as matrices, exact for held inputs and piecewise-straight disturbances."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class LinearPlant:
    """x' = A x + B u + E d and y = C x."""

    A: np.ndarray
    B: np.ndarray
    E: np.ndarray
    C: np.ndarray

    def sampled(self, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The four matrices that give x[k+1] from x[k], u[k], d[k] and d[k+1].

        They come from one matrix exponential, with a zero-order hold on u and a first-order hold on d.
        """
        from scipy.linalg import expm, matrix_balance

        n, m, p = len(self.A), self.B.shape[1], self.E.shape[1]
        block = np.zeros((n + m + 2 * p,) * 2)
        block[:n, : n + m + p] = np.hstack([self.A, self.B, self.E]) * step
        block[n + m : n + m + p, n + m + p :] = np.eye(p)
        # The exponential is taken in units that balance the matrix, so that the user's units cost no digits.
        _, (states, _) = matrix_balance(block[:n, :n], permute=False, separate=True)
        effects = np.abs(block[:n, n : n + m + p] / states[:, None]).max(axis=0)
        inputs = 1 / np.where(effects > 0, effects, 1)
        units = np.r_[states, inputs, inputs[m:]]
        ratios = units / units[:, None]
        whole = expm(block * ratios) / ratios
        state, held, level, rise = np.split(whole[:n], [n, n + m, n + m + p], axis=1)
        return state, held, level - rise, rise


class Affine(NamedTuple):
    """`known @ k + inputs @ u`, for the known data k and the plan u."""

    known: np.ndarray
    inputs: np.ndarray

    def minus(self, other: Affine) -> Affine:
        return Affine(self.known - other.known, self.inputs - other.inputs)

    def at(self, known: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return self.known @ known + self.inputs @ inputs


class _Signals(NamedTuple):
    outputs: Affine
    rates: Affine
    references: Affine
    changes: Affine
    inputs: Affine
    increments: Affine


class Prediction:
    """A plant's signals over `steps` samples of `step` seconds, as affine functions of the plan.

    This is the condensed form of MPC, in which the states are eliminated. Each signal is an Affine, whose
    rows are the channels of the first step, then those of the second, and so on.

    The known data are the state, the last input, and `steps` + 1 samples each of the disturbance and of the
    reference. `pack` joins them into one vector.

    Without `gains` the plan is the inputs themselves. With them the prediction is pre-stabilised: the input
    in step k is gains[k] @ (state, last input), plus the plan's entry. The same inputs can be reached either
    way, but an unstable plant's matrices then do not grow along the horizon.
    """

    def __init__(self, plant: LinearPlant, step: float, steps: int, gains: np.ndarray | None = None) -> None:
        self.plant, self.step, self.steps, self._gains = plant, step, steps, gains
        self._sizes = (steps + 1) * plant.E.shape[1], (steps + 1) * len(plant.C)
        self._no_reference = np.zeros(self._sizes[1])

    @functools.cached_property
    def _signals(self) -> _Signals:
        plant = self.plant
        (n, m), p, q = plant.B.shape, plant.E.shape[1], len(plant.C)
        known = n + m + sum(self._sizes)
        # Simulating on the rows of an identity matrix gives each signal's coefficients, not its value.
        x, last, d, r, plan = np.split(np.eye(known + self.steps * m), np.cumsum([n, m, *self._sizes]))
        on_state, on_input, on_start, on_end = plant.sampled(self.step)
        outputs, rates, inputs = [plant.C @ x], [], [last]
        for k in range(self.steps):
            held, start, end = plan[k * m : (k + 1) * m], d[k * p : (k + 1) * p], d[(k + 1) * p : (k + 2) * p]
            if self._gains is not None:
                held = held + self._gains[k] @ np.vstack([x, inputs[-1]])
            x = on_state @ x + on_input @ held + on_start @ start + on_end @ end
            inputs.append(held)
            outputs.append(plant.C @ x)
            rates.append(plant.C @ (plant.A @ x + plant.B @ held + plant.E @ end))
        y, u = np.vstack(outputs), np.vstack(inputs)
        signals = y[q:], np.vstack(rates), r[q:], y[q:] - y[:-q], u[m:], u[m:] - u[:-m]
        return _Signals(*(Affine(rows[:, :known].copy(), rows[:, known:].copy()) for rows in signals))

    @property
    def outputs(self) -> Affine:
        """y at the end of each step."""
        return self._signals.outputs

    @property
    def rates(self) -> Affine:
        """y' at the end of each step."""
        return self._signals.rates

    @property
    def references(self) -> Affine:
        """The reference at the end of each step."""
        return self._signals.references

    @property
    def changes(self) -> Affine:
        """The change of y over each step."""
        return self._signals.changes

    @property
    def inputs(self) -> Affine:
        """u in each step."""
        return self._signals.inputs

    @property
    def increments(self) -> Affine:
        """The change of u from the step before."""
        return self._signals.increments

    def pack(
        self, state: np.ndarray, last: np.ndarray, preview: np.ndarray, reference: np.ndarray | None = None
    ) -> np.ndarray:
        """The vector of known data. A preview or a reference is cut if too long, and held if one sample."""
        series = (preview, self._no_reference if reference is None else reference)
        fitted = [
            each[:size] if len(each) >= size else np.resize(each, size)
            for each, size in zip(series, self._sizes)
        ]
        return np.concatenate([state, last, *fitted])

    def unpack(self, known: np.ndarray) -> list[np.ndarray]:
        """Splits the known data into the state, the last input, the preview and the reference."""
        return np.split(known, np.cumsum([*self.plant.B.shape, self._sizes[0]]))

    def each_step(self, values: np.ndarray | float, quantity: Affine) -> np.ndarray:
        """One value, or one for each channel, repeated for every row of the quantity."""
        return np.resize(values, len(quantity.known)).astype(float)
