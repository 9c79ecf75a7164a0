"""Turns a Prediction, a cost and limits into a quadratic program, and solves it at each sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from blocksim.errors import InputError

from .prediction import Affine, Prediction
from .qp import QuadraticProgram

UNLIMITED = np.array([[-np.inf, np.inf]])


@dataclass(frozen=True)
class Cost:
    """u'Hu / 2 + (F k)'u + the sum of `speed_weights` * |rates|, for the known data k."""

    H: np.ndarray
    F: np.ndarray
    speed_weights: Any = 0.0

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.H + other.H, self.F + other.F, self.speed_weights + other.speed_weights)


def squares(prediction: Prediction, quantity: Affine, weights: Any) -> Cost:
    """The weighted sum of a quantity's squares."""
    weighted = 2 * quantity.inputs.T * prediction.each_step(weights, quantity)
    return Cost(weighted @ quantity.inputs, weighted @ quantity.known)


def supplied_power(prediction: Prediction) -> Cost:
    """The sum over the steps of the mean power put into the plant: exactly u * (change of y) / step."""
    known, inputs = prediction.changes
    return Cost((inputs + inputs.T) / prediction.step, known / prediction.step)


class Limits(NamedTuple):
    """Each has rows [lower, upper]: one, or one for each channel. An excess of an output costs `penalty`."""

    input: np.ndarray = UNLIMITED
    input_rate: np.ndarray = UNLIMITED
    output: np.ndarray = UNLIMITED
    output_rate: np.ndarray = UNLIMITED
    penalty: float = 1e6

    def allowed(self, inputs: np.ndarray, last: np.ndarray, step: float) -> np.ndarray:
        """The nearest input within the hard limits, which a solver meets only to its tolerance."""
        near = np.minimum(
            np.maximum(inputs, last + step * self.input_rate[:, 0]), last + step * self.input_rate[:, 1]
        )
        return np.minimum(np.maximum(near, self.input[:, 0]), self.input[:, 1])


class _Rows(NamedTuple):
    """lower <= quantity + `sign` * (own extra variables) <= upper."""

    quantity: Affine
    lower: np.ndarray
    upper: np.ndarray
    extra: int | None = None
    sign: float = -1.0


class Planner:
    """The variables are the inputs, a slack for each soft row, and a bound on each speed with a cost."""

    def __init__(self, prediction: Prediction, cost: Cost, limits: Limits, solver: str) -> None:
        self.prediction, self.limits = prediction, limits
        self._count = count = len(cost.H)
        self._scale = _input_scale(prediction, limits)
        H = cost.H * np.outer(self._scale, self._scale)
        unit = np.abs(np.diag(H)).mean()
        if not np.isfinite(H).all() or not unit or (lowest := np.linalg.eigvalsh(H)[0]) < -1e-6 * unit:
            raise InputError(
                "its cost has no least value, so the plan would run away. Check that the plant is passive "
                "and that the input moves the output, or put a weight on the input."
            )
        groups, curvatures, slopes = _constraints(prediction, cost, limits, unit)
        extra_scale = np.sqrt(unit / curvatures)
        A = np.zeros((sum(len(group.lower) for group in groups), count + len(curvatures)))
        row = 0
        for quantity, lower, _, extra, sign in groups:
            rows = np.arange(len(lower))
            A[row + rows, :count] = quantity.inputs * self._scale
            if extra is not None:
                A[row + rows, count + extra + rows] = sign * extra_scale[extra + rows]
            row += len(lower)
        norms = np.linalg.norm(A, axis=1)
        self._shift = np.vstack([group.quantity.known for group in groups]) / norms[:, None]
        self._lower, self._upper = (
            np.concatenate([group[side] for group in groups]) / norms for side in (1, 2)
        )
        self._F = np.vstack([cost.F * self._scale[:, None] / unit, np.zeros((len(slopes), cost.F.shape[1]))])
        self._q = np.r_[np.zeros(count), slopes * extra_scale / unit]
        hessian = np.eye(A.shape[1])
        hessian[:count, :count] = H / unit + 2e-6 * np.eye(count) * (lowest < 1e-6 * unit)
        self._program = QuadraticProgram(hessian, (A / norms[:, None])[count:], count, solver)

    @property
    def status(self) -> str:
        return self._program.status

    def plan(self, known: np.ndarray) -> np.ndarray | None:
        """The inputs of all steps, end to end; None if the solver fails."""
        shift = self._shift @ known
        found = self._program.solve(self._F @ known + self._q, self._lower - shift, self._upper - shift)
        return None if found is None else found[: self._count] * self._scale


def _constraints(
    prediction: Prediction, cost: Cost, limits: Limits, unit: float
) -> tuple[Sequence[_Rows], np.ndarray, np.ndarray]:
    """The rows, with the curvature and the slope of the cost of each extra variable."""

    def limited(quantity: Affine, bounds: np.ndarray, always: bool = False) -> _Rows:
        lower, upper = (prediction.each_step(side, quantity) for side in bounds.T)
        kept = np.isfinite(lower) | np.isfinite(upper) | always
        return _Rows(Affine(quantity.known[kept], quantity.inputs[kept]), lower[kept], upper[kept])

    groups = [limited(prediction.inputs, limits.input, always=True)]
    groups.append(limited(prediction.increments, limits.input_rate * prediction.step))
    curvatures: list[float] = []
    for quantity, bounds in ((prediction.outputs, limits.output), (prediction.rates, limits.output_rate)):
        groups.append(limited(quantity, bounds)._replace(extra=len(curvatures)))
        curvatures += [2 * limits.penalty] * len(groups[-1].lower)
    slopes = np.zeros(len(curvatures))
    if np.any(cost.speed_weights):
        rates, zero = prediction.rates, np.zeros(len(prediction.rates.known))
        groups += [
            _Rows(rates, zero - np.inf, zero, len(curvatures)),
            _Rows(rates, zero, zero + np.inf, len(curvatures), 1),
        ]
        # The solvers need a little curvature. It is a thousandth of what the inputs have.
        reach = np.abs(rates.inputs * _input_scale(prediction, limits)).sum(axis=1).max()
        curvatures += [1e-3 * unit / reach**2] * len(zero)
        slopes = np.r_[slopes, prediction.each_step(cost.speed_weights, rates)]
    return groups, np.array(curvatures), slopes


def _input_scale(prediction: Prediction, limits: Limits) -> np.ndarray:
    """The input's limit, or what would move an output by 1 if that is much less."""
    channels = prediction.plant.B.shape[1]
    effect = np.abs(prediction.outputs.inputs).reshape(-1, prediction.steps, channels).sum(axis=1).max(axis=0)
    natural = 1 / np.where(effect > 0, effect, 1)
    bound = np.abs(limits.input).max(axis=1)
    return prediction.each_step(
        np.where((bound > 0) & (bound < 1e3 * natural), bound, natural), prediction.inputs
    )


class PlanFollower:
    """Gives the first input of each new plan. After a failure it follows the last, then heads for 0."""

    FALLBACK = "The last good plan was followed instead, and then 0, always within the input's limits."

    def __init__(self, limits: Limits, channels: int, step: float) -> None:
        self._limits, self._step = limits, step
        self._rest = np.zeros(0)
        self.last = np.clip(np.zeros(channels), *limits.input.T)

    def next(self, plan: np.ndarray | None) -> np.ndarray:
        plan, channels = self._rest if plan is None else plan, len(self.last)
        wanted, self._rest = plan[:channels] if len(plan) else np.zeros(channels), plan[channels:]
        self.last = self._limits.allowed(wanted, self.last, self._step)
        return self.last
