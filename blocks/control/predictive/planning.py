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
# An eigenvalue of a cost's Hessian within this share of its mean diagonal counts as zero.
FLAT_CURVATURE = 1e-6
# This share, added to the diagonal, makes such a Hessian positive definite, as the solvers need.
REGULARISATION = 2 * FLAT_CURVATURE
# The cost of speed is linear, but the solvers need curvature. It gets this share of the inputs' curvature.
_SPEED_CURVATURE = 1e-3
# A limit this many times the input that moves an output by 1 says nothing of the usual size of the input.
_LOOSE_LIMIT = 1e3


@dataclass(frozen=True)
class Cost:
    """The cost u'Hu / 2 + (F k)'u + sum(speed_weights * |rates|), for the inputs u and the known data k."""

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
    """Hard limits on the inputs and their rates, and soft limits on the outputs and theirs.

    Each is an array of rows [lower, upper]: one row for all channels, or one for each. A soft limit may be
    passed, at a cost of `penalty` times the squared excess.
    """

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
    """The constraints lower <= quantity + sign * s <= upper.

    Each row has an auxiliary variable s of its own. `extra` is the index of the first, or None for no s.
    """

    quantity: Affine
    lower: np.ndarray
    upper: np.ndarray
    extra: int | None = None
    sign: float = -1.0


class Planner:
    """The QP of a linear MPC, which is set up once and solved at each sample.

    Its variables are the inputs, a slack for each soft limit, and an upper bound on each speed that has a
    cost. Variables, cost and rows are all scaled to about 1, so that the solver's tolerances suit any units.
    """

    def __init__(self, prediction: Prediction, cost: Cost, limits: Limits, solver: str) -> None:
        self.prediction, self.limits = prediction, limits
        self._count = count = len(cost.H)
        self._scale = _input_scale(prediction, limits)
        H = cost.H * np.outer(self._scale, self._scale)
        cost_scale = np.abs(np.diag(H)).mean()
        if (
            not np.isfinite(H).all()
            or not cost_scale
            or (lowest := np.linalg.eigvalsh(H)[0]) < -FLAT_CURVATURE * cost_scale
        ):
            raise InputError(
                "its cost has no least value, so the plan would run away. Check that the plant is passive "
                "and that the input moves the output, or put a weight on the input."
            )
        groups, curvatures, slopes = _constraints(prediction, cost, limits, cost_scale)
        extra_scale = np.sqrt(cost_scale / curvatures)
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
        self._F = np.vstack(
            [cost.F * self._scale[:, None] / cost_scale, np.zeros((len(slopes), cost.F.shape[1]))]
        )
        self._q = np.r_[np.zeros(count), slopes * extra_scale / cost_scale]
        hessian = np.eye(A.shape[1])
        hessian[:count, :count] = H / cost_scale + REGULARISATION * np.eye(count) * (
            lowest < FLAT_CURVATURE * cost_scale
        )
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
    prediction: Prediction, cost: Cost, limits: Limits, cost_scale: float
) -> tuple[Sequence[_Rows], np.ndarray, np.ndarray]:
    """The constraints, and the quadratic and the linear cost coefficients of the auxiliary variables."""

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
        reach = np.abs(rates.inputs * _input_scale(prediction, limits)).sum(axis=1).max()
        curvatures += [_SPEED_CURVATURE * cost_scale / reach**2] * len(zero)
        slopes = np.r_[slopes, prediction.each_step(cost.speed_weights, rates)]
    return groups, np.array(curvatures), slopes


def _input_scale(prediction: Prediction, limits: Limits) -> np.ndarray:
    """Each input's typical size: its limit, or what would move an output by 1 if that is much less."""
    channels = prediction.plant.B.shape[1]
    effect = np.abs(prediction.outputs.inputs).reshape(-1, prediction.steps, channels).sum(axis=1).max(axis=0)
    natural = 1 / np.where(effect > 0, effect, 1)
    bound = np.abs(limits.input).max(axis=1)
    return prediction.each_step(
        np.where((bound > 0) & (bound < _LOOSE_LIMIT * natural), bound, natural), prediction.inputs
    )


class PlanFollower:
    """Gives the first input of each new plan, within the hard limits.

    When a solve fails, it plays the rest of the last good plan. After that it moves the input to 0.
    """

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
