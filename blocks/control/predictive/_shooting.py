"""Direct single shooting, solved by sequential quadratic programming (SQP) with the exact Hessian.

Each iteration simulates the plan, solves a QP for a change of it, and backtracks until the merit function,
which is the cost plus the penalty on soft limits, falls.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blocksim.studies.optimal.plants import spreads

from ._stages import Stages
from .qp import Rows, solve_softened

# The line search tries these shares of the Newton step. The last is under a thousandth.
_STEP_LENGTHS = 0.4 ** np.arange(1, 9)
# The switches' widths are averaged over about this many plans, so that the cost changes slowly.
_AVERAGED_PLANS = 200
# The first simulation has no widths to go by, so its switches are all but sharp.
_SHARP_WIDTH = 1e-9
# The iterations end when one gains less than this share of the cost's size.
_LEAST_GAIN = 1e-6
# For scaling only, this stands for the range of a control that has no limits.
_UNLIMITED_RANGE = 1e6
# A cost that is linear in a control is scaled as if its curvature were this share of slope over range.
_CURVATURE_FLOOR = 1e-3
# A scaled Hessian with an eigenvalue below this is too near singular for the QP solver.
_LEAST_EIGENVALUE = 1e-6
# Its eigenvalues are then raised to at least this, which keeps the step finite.
_REPAIRED_EIGENVALUE = 1e-4


class _Quadratic(NamedTuple):
    """The quadratic cost and the linearised limited outputs near a plan, for changes in units of `scale`."""

    hessian: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    scale: np.ndarray


class Shooter:
    """Minimises the steps' weighted mean costs, plus `penalty` times the squared excess over `soft` limits.

    `hard` and `soft` have rows [lower, upper] for one step's controls and limited outputs.
    """

    def __init__(
        self, stages: Stages, hard: np.ndarray, soft: np.ndarray, penalty: float, smoothing: float
    ) -> None:
        self.status, self.iterations = "", 0
        self._stages, self._penalty, self._smoothing = stages, penalty, smoothing
        steps, self._m = stages["u"].shape
        self._hard, self._soft = (np.tile(bounds, (steps, 1)).T for bounds in (hard, soft))
        self._plan = np.clip(0, *self._hard)
        # Starts for when the last plan leads out of the model's domain, as by draining a tank.
        ends = np.where(np.isfinite(self._hard), self._hard, self._plan)
        self._starts = [self._plan, ends.mean(axis=0), *ends]
        self._spreads, self._plans = np.zeros(stages["gaps"].shape[1]), 0

    def plan(
        self, state: np.ndarray, given: np.ndarray, weights: np.ndarray, iterations: int
    ) -> np.ndarray | None:
        """The controls of all steps, end to end, from the last plan moved on by a step. None if it fails."""
        stages = self._stages
        stages["x"][0], stages["given"][:], stages["weight"][:, 0] = state, given, weights
        stages["multipliers"][:-1] = stages["multipliers"][1:]
        moved = np.r_[self._plan[self._m :], self._plan[-self._m :]]
        with np.errstate(all="ignore"):
            self._set_widths(moved)
            for start in (moved, *self._starts):
                self._plan = start
                if np.isfinite(merit := self._merit(start)):
                    return self._descend(merit, iterations)
        self.status = "the model's prediction is not finite"
        return None

    def _set_widths(self, plan: np.ndarray) -> None:
        """Smooths each switch over a share of its switching function's range in recent plans."""
        stages = self._stages
        if not self._plans:
            stages["widths"][:] = _SHARP_WIDTH
            self._merit(plan)
        self._plans += 1
        self._spreads += (spreads(stages["gaps"]) - self._spreads) / min(self._plans, _AVERAGED_PLANS)
        stages["widths"][:] = self._smoothing * self._spreads

    def _excess(self, outputs: np.ndarray) -> np.ndarray:
        return outputs - np.minimum(np.maximum(outputs, self._soft[0]), self._soft[1])

    def _merit(self, plan: np.ndarray) -> float:
        stages = self._stages
        stages["u"][:] = plan.reshape(-1, self._m)
        stages.simulate()
        excess = self._excess(stages["y"].ravel())
        return stages["cost"].sum() + self._penalty * excess @ excess

    def _descend(self, merit: float, iterations: int) -> np.ndarray | None:
        size = np.abs(self._stages["cost"]).sum()
        for _ in range(iterations):
            self.iterations += 1
            model = self._quadratic_model()
            if model is None or (change := self._solve(model, self._stages["y"].ravel())) is None:
                return None
            for trial in self._trials(model, change):
                trial = np.clip(trial, *self._hard)
                if (gain := merit - self._merit(trial)) > 0:
                    self._plan, merit = trial, merit - gain
                    break
            if not gain > _LEAST_GAIN * size:
                break
        return self._plan

    def _trials(self, model: _Quadratic, change: np.ndarray) -> Iterator[np.ndarray]:
        """Plans to try in turn. Each is simulated before the next is asked for."""
        yield self._plan + change
        # This is a second-order correction: a good step along a curved limit oversteps it, so the QP is
        # solved again with the outputs that the step really gave.
        outputs = self._stages["y"].ravel()
        if self._excess(outputs).any() and np.isfinite(outputs).all():
            corrected = self._solve(model, outputs - model.jacobian @ (change / model.scale))
            if corrected is not None:
                yield self._plan + corrected
        yield from (self._plan + share * change for share in _STEP_LENGTHS)

    def _condense(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Hessian, the cost's gradient and the limited outputs' Jacobian, with respect to the plan."""
        stages, m = self._stages, self._m
        steps, n = stages["x"].shape
        slopes, curvatures = stages.derivatives()
        sensitivities = np.zeros((steps, n + m, steps * m))
        sensitivities[:, n:] = np.eye(steps * m).reshape(steps, m, -1)
        for step, now, following in zip(slopes[:, :n], sensitivities, sensitivities[1:, :n]):
            np.dot(step, now, out=following)
        weighted = curvatures @ sensitivities
        rest = slopes[:, n:] @ sensitivities
        hessian = sensitivities.reshape(-1, steps * m).T @ weighted.reshape(-1, steps * m)
        return hessian, rest[:, 0].sum(axis=0), rest[:, 1:].reshape(-1, steps * m)

    def _quadratic_model(self) -> _Quadratic | None:
        hessian, gradient, jacobian = self._condense()
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            self.status = "the model's slopes are not finite"
            return None
        # One scale for each control, from the curvature, or from its range where the cost is straight.
        curvatures = np.abs(hessian).max(axis=0).reshape(-1, self._m).mean(axis=0)
        spans = np.nan_to_num(self._hard[1] - self._hard[0], posinf=_UNLIMITED_RANGE)[: self._m]
        least = (
            _CURVATURE_FLOOR
            * np.abs(gradient).reshape(-1, self._m).max(axis=0)
            / np.where(spans > 0, spans, 1)
        )
        curvatures = np.maximum(curvatures, least)
        scale = np.resize(np.where(curvatures > 0, curvatures, 1) ** -0.5, len(gradient))
        return _Quadratic(
            _convex(hessian * np.outer(scale, scale)), gradient * scale, jacobian * scale, scale
        )

    def _solve(self, model: _Quadratic, outputs: np.ndarray) -> np.ndarray | None:
        """The QP's change of the plan, or None. The limits' multipliers are kept for the next Hessian."""
        hard = Rows(np.zeros((0, len(model.scale))), *(self._hard - self._plan) / model.scale)
        soft = Rows(model.jacobian, *(self._soft - outputs))
        change, self.status = solve_softened(model.hessian, model.gradient, hard, soft, self._penalty)
        if change is None:
            return None
        multipliers = self._stages["multipliers"]
        multipliers[:] = (
            2 * self._penalty * self._excess(outputs + model.jacobian @ change).reshape(multipliers.shape)
        )
        return change * model.scale


def _convex(hessian: np.ndarray) -> np.ndarray:
    """The Hessian with any negative eigenvalues made positive, so that the Newton step leads downhill."""
    try:
        np.linalg.cholesky(hessian - _LEAST_EIGENVALUE * np.eye(len(hessian)))
        return hessian
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(hessian)
        return vectors * np.maximum(np.abs(values), _REPAIRED_EIGENVALUE) @ vectors.T
