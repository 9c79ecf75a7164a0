"""Quadratic costs of a Prediction, and the Riccati feedback that makes their minimum well conditioned.

In terms of the inputs themselves, the Hessian of a long horizon has a condition number that grows as a power
of its length, or exponentially if the plant is unstable. In terms of departures from the cost's own optimal
feedback it is block diagonal, whatever the plant.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from blocksim.errors import InputError

from .prediction import Affine, Prediction

# A curvature below this share of that of a single step counts as zero.
FLAT_CURVATURE = 1e-6
# This share, added as a weight on the input, makes such a cost strictly convex, as the solvers need.
REGULARISATION = 2 * FLAT_CURVATURE
# A weight on an input below this share of a single step's curvature is too small to settle the plan.
_NEGLIGIBLE_WEIGHT = 1e-10
# A limited signal that a plan of unit cost can move this many times as far as one step does is running away.
_RUNAWAY = 1e6
# It then gets this share of a single step's curvature as a weight, so that the feedback holds it too.
_HOLDING_WEIGHT = 1e-10


@dataclass(frozen=True)
class Cost:
    """The cost u'Hu / 2 + (F k)'u + z'Qz / 2 + sum(speed_weights * |rates|), for the plan u and known data k.

    z is the start of k: the state and the last input. Other terms without u are left out.
    """

    H: np.ndarray
    F: np.ndarray
    Q: np.ndarray
    speed_weights: Any = 0.0

    def __add__(self, other: Cost) -> Cost:
        return Cost(
            self.H + other.H, self.F + other.F, self.Q + other.Q, self.speed_weights + other.speed_weights
        )


CostFunction = Callable[[Prediction], Cost]


def _products(prediction: Prediction, first: Affine, second: Affine, weights: Any) -> Cost:
    """The weighted sum of the products of two quantities."""
    column, size = prediction.each_step(weights, first)[:, None], sum(prediction.plant.B.shape)
    known, inputs = column * first.known, column * first.inputs
    H, Q = inputs.T @ second.inputs, known[:, :size].T @ second.known[:, :size]
    return Cost(H + H.T, inputs.T @ second.known + second.inputs.T @ known, Q + Q.T)


def squares(prediction: Prediction, quantity: Affine, weights: Any) -> Cost:
    """The weighted sum of a quantity's squares."""
    return _products(prediction, quantity, quantity, weights)


def supplied_power(prediction: Prediction) -> Cost:
    """The sum over the steps of the mean power put into the plant: exactly u * (change of y) / step."""
    return _products(prediction, prediction.inputs, prediction.changes, 1 / prediction.step)


def riccati_gains(prediction: Prediction, cost: CostFunction) -> np.ndarray:
    """The optimal feedback from (state, last input) in each step, by the backward Riccati recursion.

    Raises LinAlgError unless the cost is strictly convex in the inputs.
    """
    from scipy.linalg import cho_factor, cho_solve

    plant, (n, m) = prediction.plant, prediction.plant.B.shape
    stage, size = cost(Prediction(plant, prediction.step, 1)), n + m
    weights = np.block([[stage.Q, stage.F[:, :size].T], [stage.F[:, :size], stage.H]])
    on_state, on_input, *_ = plant.sampled(prediction.step)
    transition = np.block([[on_state, np.zeros((n, m)), on_input], [np.zeros((m, size)), np.eye(m)]])
    gains, to_go = np.empty((prediction.steps, m, size)), np.zeros((size, size))
    for gain in gains[::-1]:
        whole = weights + transition.T @ to_go @ transition
        if not np.isfinite(whole).all():
            raise np.linalg.LinAlgError("the cost overflows")
        gain[:] = -cho_solve(cho_factor(whole[size:, size:]), whole[size:, :size])
        closed = np.vstack([np.eye(size), gain])
        to_go = closed.T @ whole @ closed
        to_go = (to_go + to_go.T) / 2
    return gains


class Minimum(NamedTuple):
    """A cost's minimum without limits, on a pre-stabilised `prediction`.

    The plan `law @ known + basis @ w` costs |w|^2 / 2 more than the best one.
    """

    prediction: Prediction
    law: np.ndarray
    basis: np.ndarray

    def near(self, quantity: Affine) -> Affine:
        """A quantity of the prediction, as a function of the known data and of w."""
        return Affine(quantity.known + quantity.inputs @ self.law, quantity.inputs @ self.basis)


def _minimum(prediction: Prediction, cost: CostFunction) -> Minimum | None:
    """The minimum, or None if the cost is not strictly convex or overflows."""
    from scipy.linalg import solve_triangular

    try:
        closed = Prediction(
            prediction.plant, prediction.step, prediction.steps, riccati_gains(prediction, cost)
        )
        whole = cost(closed)
        root = np.linalg.cholesky(whole.H)
    except np.linalg.LinAlgError:
        return None
    basis = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False).T
    law = -basis @ (basis.T @ whole.F)
    return Minimum(closed, law, basis) if np.isfinite(law).all() else None


def step_curvatures(prediction: Prediction, cost: CostFunction) -> np.ndarray:
    """The second derivative of a single step's cost by each input, which is the measure of that input."""
    curvatures = np.abs(np.diag(cost(Prediction(prediction.plant, prediction.step, 1)).H))
    return np.where(curvatures > 0, curvatures, curvatures.max())


def _strict_minimum(prediction: Prediction, cost: CostFunction) -> Minimum:
    """The minimum. Where the cost is all but flat, a slight weight on the inputs picks the smallest ones."""
    curvatures = step_curvatures(prediction, cost)
    # With B at zero, all that is left of the cost is the weights on the inputs themselves.
    inert = Prediction(replace(prediction.plant, B=0 * prediction.plant.B), prediction.step, 1)
    unweighted = np.diag(cost(inert).H) <= _NEGLIGIBLE_WEIGHT * curvatures
    if exact := _minimum(prediction, cost):
        sizes = np.tile(np.sqrt(curvatures) * unweighted, prediction.steps)[:, None]
        reach = sizes * (exact.prediction.inputs.inputs @ exact.basis)
        if not unweighted.any() or np.linalg.norm(reach, 2) < FLAT_CURVATURE**-0.5:
            return exact
    for channels in (unweighted, True):
        weights = REGULARISATION / 2 * curvatures * channels
        if found := _minimum(prediction, _with_squares(cost, "inputs", weights)):
            return found
    raise InputError(
        "its cost has no least value, so the plan would run away. Check that the plant is passive "
        "and that the input moves the output, or put a weight on the input."
    )


def _with_squares(cost: CostFunction, signal: str, weights: np.ndarray) -> CostFunction:
    return lambda prediction: cost(prediction) + squares(prediction, getattr(prediction, signal), weights)


def minimise(prediction: Prediction, cost: CostFunction, limited: dict[str, np.ndarray]) -> Minimum:
    """The minimum of the quadratic part of `cost` without limits. Raises InputError if there is none.

    `limited` marks the channels of "outputs" and of "rates" that have limits. The feedback must hold these
    even if they are unstable and the cost does not see them.
    """
    # An overflow shows as a minimum that is not finite.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        found = _strict_minimum(prediction, cost)
        single, held = Prediction(prediction.plant, prediction.step, 1), cost
        for signal, channels in limited.items():
            first = np.linalg.norm(
                getattr(single, signal).inputs / step_curvatures(prediction, cost) ** 0.5, axis=1
            )
            last = np.linalg.norm(
                getattr(found.prediction, signal).inputs[-len(first) :] @ found.basis, axis=1
            )
            if (runaway := channels & (first > 0) & ~(last < _RUNAWAY * first)).any():
                held = _with_squares(held, signal, np.where(runaway, _HOLDING_WEIGHT / first**2, 0))
        return found if held is cost else _strict_minimum(prediction, held)
