"""The future of a linear plant as matrices, exact for held inputs and piecewise-straight disturbances."""

from __future__ import annotations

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
        from scipy.linalg import expm

        n, m, p = len(self.A), self.B.shape[1], self.E.shape[1]
        block = np.zeros((n + m + 2 * p,) * 2)
        block[:n, : n + m + p] = np.hstack([self.A, self.B, self.E]) * step
        block[n + m : n + m + p, n + m + p :] = np.eye(p)
        state, held, level, rise = np.split(expm(block)[:n], [n, n + m, n + m + p], axis=1)
        return state, held, level - rise, rise


class Affine(NamedTuple):
    """`known @ k + inputs @ u`, for the known data k and the planned inputs u."""

    known: np.ndarray
    inputs: np.ndarray

    def minus(self, other: Affine) -> Affine:
        return Affine(self.known - other.known, self.inputs - other.inputs)

    def at(self, known: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return self.known @ known + self.inputs @ inputs


class Prediction:
    """A plant's signals over `steps` samples of `step` seconds, as affine functions of the planned inputs.

    This is the condensed form of MPC, in which the states are eliminated. Each attribute below is an Affine,
    whose rows are the channels of the first step, then those of the second, and so on.

    - `outputs`, `rates` and `references` are y, y' and the reference at the end of each step.
    - `changes` is the change of y over each step.
    - `inputs` is u in each step, and `increments` is its change from the step before.

    The known data are the state, the last input, and `steps` + 1 samples each of the disturbance and of the
    reference. `pack` joins them into one vector.
    """

    def __init__(self, plant: LinearPlant, step: float, steps: int) -> None:
        self.plant, self.step, self.steps = plant, step, steps
        (n, m), p, q = plant.B.shape, plant.E.shape[1], len(plant.C)
        self._sizes = (steps + 1) * p, (steps + 1) * q
        self._no_reference = np.zeros(self._sizes[1])
        known = n + m + sum(self._sizes)
        # Simulating on the rows of an identity matrix gives each signal's coefficients, not its value.
        x, last, d, r, u = np.split(np.eye(known + steps * m), np.cumsum([n, m, *self._sizes]))
        on_state, on_input, on_start, on_end = plant.sampled(step)
        outputs, rates = [plant.C @ x], []
        for k in range(steps):
            held, start, end = u[k * m : (k + 1) * m], d[k * p : (k + 1) * p], d[(k + 1) * p : (k + 2) * p]
            x = on_state @ x + on_input @ held + on_start @ start + on_end @ end
            outputs.append(plant.C @ x)
            rates.append(plant.C @ (plant.A @ x + plant.B @ held + plant.E @ end))

        def affine(rows: np.ndarray) -> Affine:
            return Affine(rows[:, :known].copy(), rows[:, known:].copy())

        self.outputs, self.rates = affine(np.vstack(outputs[1:])), affine(np.vstack(rates))
        self.changes = self.outputs.minus(affine(np.vstack(outputs[:-1])))
        self.references, self.inputs = affine(r[q:]), affine(u)
        self.increments = affine(u - np.vstack([last, u[:-m]]))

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
