"""Direct single shooting, solved by sequential quadratic programming (SQP) with the exact Hessian.

Each iteration simulates the plan, solves a QP for a change of it, and backtracks until the merit function,
which is the cost plus the penalty on soft limits, falls.

Where the plant is unstable over the horizon, the simulation and the QP are pre-stabilised by a time-varying
linear-quadratic feedback about the present plan, as in differential dynamic programming.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blocksim.studies.optimal.plants import spreads

from ._condensing import condense, costates, growth, stabilising_gains
from ._trajectory import Feedback, Situation, Trajectory
from .qp import Rows, solve_softened

# The first plan has no earlier one to start from, so it may take this many Newton steps.
_FIRST_ITERATIONS = 30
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
# A plant that magnifies a change of its state by more than this over the horizon is pre-stabilised.
_MOST_GROWTH = 100
# A plan is inexact if a further Newton step promises this share of the cost's size, and would also move a
# control by this share of its largest value so far.
_NOTABLE = 1e-3
# A reserve takes at most this share of a control's range from each end, so that the plan can still act.
_LARGEST_RESERVE = 0.3
# A push goes this share of the way to its control's limit, or has this size where there is none.
_PUSH_SHARES, _PUSH_SIZES = np.geomspace(1, 0.01, 12), np.geomspace(1e8, 1e-3, 12)


class _Quadratic(NamedTuple):
    """The quadratic cost and the linearised limited outputs near a plan, for changes in units of `scale`.

    With `feedback` the changes are added to it, and `controls` gives the changes of the controls that follow.
    """

    hessian: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    scale: np.ndarray
    feedback: Feedback | None
    controls: np.ndarray | None


class BackOff(NamedTuple):
    """Moves each soft limit inwards by its entry in `factors` times the spread of its output.

    The spread grows for `samples` samples and no further, since later plans correct what has gone wrong.
    """

    factors: np.ndarray
    samples: int


class Shooter:
    """Minimises the steps' weighted mean costs, plus `penalty` times the squared excess over `soft` limits.

    `hard` and `soft` have rows [lower, upper] for one step's controls and limited outputs. After a plan,
    `shortfall` says why it has not converged, or is empty. After a failure, `status` says why.

    A state that rests on a stop gives the cost no slope. So with `has_stops`, steady pushes are tried too.
    With `real_time`, a plan is not expected to converge within one sample, and that is not checked.
    """

    def __init__(
        self,
        steps: int,
        hard: np.ndarray,
        soft: np.ndarray,
        penalty: float,
        smoothing: float,
        has_stops: bool,
        back_off: BackOff | None = None,
        real_time: bool = False,
    ) -> None:
        self.real_time, self._back_off, self.margins = real_time, back_off, np.zeros(0)
        self.status, self.shortfall, self.iterations = "", "", 0
        self._penalty, self._smoothing, self._limits, self._m = penalty, smoothing, hard, len(hard)
        self._hard, self._soft = (np.tile(bounds, (steps, 1)).T for bounds in (hard, soft))
        self._stated_hard, self._stated_soft = self._hard, self._soft
        self._plan = np.clip(0, *self._hard)
        # Starts for when the last plan leads out of the model's domain, as by draining a tank.
        ends = np.where(np.isfinite(self._hard), self._hard, self._plan)
        self._starts = [self._plan, ends.mean(axis=0), *ends]
        self._pushes = [np.tile(push, steps) for push in _pushes(hard)] if has_stops else []
        self._multipliers, self._largest = np.zeros((steps, len(soft))), np.zeros(self._m)
        self._spreads: np.ndarray | float = 0.0
        self._plans = 0
        self._feedback: Feedback | None = None

    @property
    def first_control(self) -> np.ndarray:
        return self._plan[: self._m]

    @property
    def is_pinned(self) -> bool:
        """Whether a control is at its limit now, and at the next step as near to it as the reserve allows."""
        if len(self._plan) == self._m:
            return False
        now, then = slice(self._m), slice(self._m, 2 * self._m)
        kept = np.abs(np.nan_to_num(self._hard[:, then]) - np.nan_to_num(self._limits.T))
        gaps = np.abs([self._plan[now] - self._hard[:, now], self._plan[then] - self._hard[:, then]])
        return bool((gaps.max(axis=0) < _NOTABLE * kept).any())

    def plan(self, path: Trajectory, situation: Situation, iterations: int) -> np.ndarray | None:
        """The controls of all steps, end to end, from the last plan moved on by a step. None if it fails.

        It leaves `path` simulated under the plan.
        """
        self._before = (
            self._plan,
            self._feedback,
            self._multipliers,
            self._spreads,
            self._plans,
            self._largest,
        )
        self._path, self.shortfall = path, ""
        path.start(situation)
        self._multipliers = _moved_on(self._multipliers)
        moved = _moved_on(self._plan.reshape(-1, self._m)).ravel()
        feedback, self._feedback = self._feedback, None
        if feedback:
            feedback = feedback._replace(gains=_moved_on(feedback.gains))
        if situation.reserve is not None:
            self._hard = _narrowed(self._stated_hard, situation.reserve, _LARGEST_RESERVE)
        self._set_widths(moved, feedback)
        if self._back_off:
            self._tighten(self._back_off, situation, moved, feedback)
        rivals: list[tuple[np.ndarray, Feedback | None]] = [(push, None) for push in self._pushes]
        if self._plans == 1 and (held := self._held_start(situation.state)):
            rivals.append(held)
        if rivals:
            merits = [self._merit(*start) for start in ((moved, feedback), *rivals)]
            if best := int(np.argmin(np.where(np.isfinite(merits), merits, np.inf))):
                moved, feedback = rivals[best - 1]
                self._plans, self._spreads = 0, 0.0
                self._set_widths(moved, feedback)
        if self._plans == 1:
            iterations = max(iterations, _FIRST_ITERATIONS)
        for start in ((moved, feedback), *((each, None) for each in self._starts)):
            if np.isfinite(merit := self._merit(*start)):
                self._plan = path.controls.flatten()
                return self._descend(merit, iterations)
        self.status = "the model's prediction is not finite"
        return None

    def _tighten(
        self, back_off: BackOff, situation: Situation, plan: np.ndarray, feedback: Feedback | None
    ) -> None:
        """Sets `margins`, which has a row for each substep, and moves the soft limits by them."""
        self._path.simulate(plan, feedback)
        spreads = self._path.spreads(situation, back_off.samples)
        if not np.isfinite(spreads).all():
            return  # The plan leaves the model's domain, so the last margins stay.
        self.margins = np.empty((self._soft.shape[1] // spreads.shape[1], spreads.shape[1]))
        self.margins[: len(spreads)] = back_off.factors * np.maximum.accumulate(spreads)
        self.margins[len(spreads) :] = self.margins[len(spreads) - 1]
        self._soft = _narrowed(self._stated_soft, self.margins.ravel(), 1 / 2)

    def _held_start(self, state: np.ndarray) -> tuple[np.ndarray, Feedback] | None:
        """A first guess for a plant that is unstable at `state`: a regulator for its linear model there."""
        path, controls = self._path, self._starts[0].reshape(-1, self._m)
        states = np.tile(state, (len(controls), 1))
        drifts = path.simulate_apart(states, controls) - states
        slopes, of_cost = path.derivatives(self._multipliers, 0 * states)
        if not (np.isfinite(slopes).all() and growth(slopes, self._m) > _MOST_GROWTH):
            return None
        gains, feedforward = stabilising_gains(slopes, of_cost, self._m, drifts)
        return (controls + feedforward).ravel(), Feedback(gains, states, self._limits)

    def take_back(self) -> None:
        """Forgets the latest plan, so that it can be made again on a finer integration."""
        self._plan, self._feedback, self._multipliers, self._spreads, self._plans, self._largest = (
            self._before
        )

    def _set_widths(self, plan: np.ndarray, feedback: Feedback | None) -> None:
        """Smooths each switch over a share of its switching function's range in recent plans."""
        path = self._path
        # A new Trajectory has no widths yet, and no simulation to take the ranges from.
        if not self._plans or not path.widths.all():
            path.widths[:] = self._smoothing * self._spreads if self._plans else _SHARP_WIDTH
            self._merit(plan, feedback)
        self._plans += 1
        self._spreads = self._spreads + (spreads(path.gaps) - self._spreads) / min(
            self._plans, _AVERAGED_PLANS
        )
        path.widths[:] = self._smoothing * self._spreads

    def _excess(self, outputs: np.ndarray) -> np.ndarray:
        return outputs - np.minimum(np.maximum(outputs, self._soft[0]), self._soft[1])

    def _merit(self, plan: np.ndarray, feedback: Feedback | None = None) -> float:
        self._path.simulate(plan if feedback else np.clip(plan, *self._hard), feedback)
        excess = self._excess(self._path.outputs)
        return self._path.costs.sum() + self._penalty * excess @ excess

    def _descend(self, merit: float, iterations: int) -> np.ndarray | None:
        path = self._path
        # The pass after the last iteration only measures how far the plan is from converged.
        for iteration in range(iterations + (not self.real_time)):
            size, outputs, multipliers = np.abs(path.costs).sum(), path.outputs, self._multipliers
            model = self._quadratic_model()
            if model is None or (change := self._solve(model, outputs)) is None:
                if iteration < iterations:
                    return None
                self.shortfall = f"its convergence could not be checked: {self.status}"
                return self._plan
            if iteration == iterations:
                self._multipliers, cause = (
                    multipliers,
                    f"Newton's method needs more than {iterations} `iterations`",
                )
                break
            self.iterations += 1
            gain, cause = self._search(model, change, merit), "Newton's method stalled; try more `smoothing`"
            merit -= gain
            if not gain > _LEAST_GAIN * size:
                break
        assert model and change is not None
        self._largest = np.maximum(self._largest, np.abs(path.controls).max(axis=0))
        if not self.real_time and self._is_notable(model, change, outputs, size):
            self.shortfall = cause
        if model.feedback:
            # The next plan starts a sample later, from the states at the samples' ends.
            self._feedback = model.feedback._replace(states=path.next_states.copy())
        return self._plan

    def _search(self, model: _Quadratic, change: np.ndarray, merit: float) -> float:
        """Moves the plan by the first trial that lowers the merit, and returns by how much; else 0."""
        for trial in self._trials(model, change):
            if (gain := merit - self._merit(trial, model.feedback)) > 0:
                self._plan = self._path.controls.flatten()
                return gain
        self._merit(self._plan)
        return 0.0

    def _is_notable(self, model: _Quadratic, change: np.ndarray, outputs: np.ndarray, size: float) -> bool:
        """Whether this Newton step shows that the plan is not yet the optimum."""
        step = change / model.scale
        before, after = self._excess(outputs), self._excess(outputs + model.jacobian @ step)
        promised = self._penalty * (before @ before - after @ after) - step @ (
            model.gradient + model.hessian @ step / 2
        )
        moves = np.abs(change if model.controls is None else model.controls @ step).reshape(-1, self._m)
        return promised > _NOTABLE * size and bool((moves > _NOTABLE * self._largest).any())

    def _trials(self, model: _Quadratic, change: np.ndarray) -> Iterator[np.ndarray]:
        """Plans to try in turn. Each is simulated before the next is asked for."""
        yield self._plan + change
        # This is a second-order correction: a good step along a curved limit oversteps it, so the QP is
        # solved again with the outputs that the step really gave.
        outputs = self._path.outputs
        if self._excess(outputs).any() and np.isfinite(outputs).all():
            corrected = self._solve(model, outputs - model.jacobian @ (change / model.scale))
            if corrected is not None:
                yield self._plan + corrected
        yield from (self._plan + share * change for share in _STEP_LENGTHS)

    def _quadratic_model(self) -> _Quadratic | None:
        path = self._path
        slopes, curvatures = path.derivatives(self._multipliers)
        feedback = None
        if np.isfinite(slopes).all() and growth(slopes, self._m) > _MOST_GROWTH:
            # With no costates the Hessian is that of the cost alone, which the instability cannot spoil.
            _, of_cost = path.derivatives(self._multipliers, np.zeros(path.states.shape))
            gains, _ = stabilising_gains(slopes, of_cost, self._m)
            is_free = ((self._hard[0] < self._plan) & (self._plan < self._hard[1])).reshape(-1, self._m, 1)
            _, curvatures = path.derivatives(
                self._multipliers, costates(slopes, gains * is_free, self._multipliers)
            )
            feedback = Feedback(gains, path.states.copy(), self._limits)
        hessian, gradient, jacobian, controls = condense(
            slopes, curvatures, self._m, feedback and feedback.gains
        )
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
            _convex(hessian * np.outer(scale, scale)),
            gradient * scale,
            jacobian * scale,
            scale,
            feedback,
            controls * scale if feedback else None,
        )

    def _solve(self, model: _Quadratic, outputs: np.ndarray) -> np.ndarray | None:
        """The QP's change of the plan, or None. The limits' multipliers are kept for the next Hessian."""
        rows = (
            np.zeros((0, len(model.scale)))
            if model.controls is None
            else model.controls / model.scale[:, None]
        )
        hard = Rows(rows, *(self._hard - self._plan) / model.scale)
        soft = Rows(model.jacobian, *(self._soft - outputs))
        change, self.status = solve_softened(model.hessian, model.gradient, hard, soft, self._penalty)
        if change is None:
            return None
        excess = self._excess(outputs + model.jacobian @ change)
        self._multipliers = 2 * self._penalty * excess.reshape(self._multipliers.shape)
        return change * model.scale


def _narrowed(bounds: np.ndarray, margins: np.ndarray, most: float) -> np.ndarray:
    """The rows [lower, upper], each moved inwards by the margin, or by the share `most` of their distance."""
    inwards = np.minimum(margins, most * (bounds[1] - bounds[0]))
    return bounds + [[1], [-1]] * inwards


def _pushes(hard: np.ndarray) -> np.ndarray:
    """Steady controls of many sizes in both directions: each control alone, and all together."""
    rest, directions = np.clip(0, *hard.T), np.vstack([np.eye(len(hard)), np.ones(len(hard))])
    pushes = []
    for side, end in zip((-1, 1), hard.T):
        for share, size in zip(_PUSH_SHARES, _PUSH_SIZES):
            pushes.append(rest + directions * np.where(np.isfinite(end), share * (end - rest), side * size))
    return np.unique(np.vstack(pushes), axis=0)


def _moved_on(rows: np.ndarray) -> np.ndarray:
    """A row for each step, a step later. The last is repeated."""
    return np.concatenate([rows[1:], rows[-1:]])


def _convex(hessian: np.ndarray) -> np.ndarray:
    """The Hessian with any negative eigenvalues made positive, so that the Newton step leads downhill."""
    try:
        np.linalg.cholesky(hessian - _LEAST_EIGENVALUE * np.eye(len(hessian)))
        return hessian
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(hessian)
        return vectors * np.maximum(np.abs(values), _REPAIRED_EIGENVALUE) @ vectors.T
