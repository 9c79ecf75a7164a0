"""Plans for a take-off that can only damp: a mixed-integer QP, solved exactly or by a search over signs."""

from __future__ import annotations

import numpy as np

from blocksim.errors import InputError

from .costs import FLAT_CURVATURE, REGULARISATION, Cost
from .planning import Limits
from .prediction import Affine, Prediction
from .qp import Rows, solve_softened

# This bounds the time of the local search, which otherwise ends when a round gains nothing.
_MOST_ROUNDS = 30
# A velocity below this share of the typical one is the solver's error, and counts as zero.
_AT_REST = 1e-5
# The search ends when a round lowers the cost by less than this share of it.
_LEAST_GAIN = 1e-6
# The weight of b^2 - b, which is zero for a binary b but gives the solver the curvature that it needs.
_BINARY_CURVATURE = 1e-3
# The bound on the forces is widened by this factor, so that rounding cannot cut off the optimum.
_BOUND_MARGIN = 1.01


class SemiActivePlanner:
    """Plans held forces u = -c v, where c lies within `dampings` and v is the step's mean velocity.

    That is so exactly when the two margins, -u - lowest * v and u + highest * v, both have the sign of v.
    Once a sign is chosen for every step, these constraints are linear and the problem is a convex QP.
    """

    def __init__(self, prediction: Prediction, cost: Cost, limits: Limits, dampings: np.ndarray) -> None:
        self.status, self.is_cut_short = "", False
        self._channels, self._count = prediction.plant.B.shape[1], len(cost.H)
        self._speeds = speeds = Affine(*(part / prediction.step for part in prediction.changes))
        self._lowest, self._highest = (prediction.each_step(side, speeds) for side in dampings.T)
        self._dampings = self._highest
        identity, slopes = np.eye(self._count), np.r_[-self._lowest, self._highest][:, None]
        self._margins = Affine(
            slopes * np.vstack([speeds.known] * 2),
            slopes * np.vstack([speeds.inputs] * 2) + np.vstack([-identity, identity]),
        )
        self._cost_scale = np.abs(np.diag(cost.H)).mean()
        if not self._cost_scale or np.linalg.eigvalsh(cost.H)[0] < -FLAT_CURVATURE * self._cost_scale:
            raise InputError(
                "its plant is not passive, or its force does not move its stroke. Check the model."
            )
        self._H, self._F = cost.H / self._cost_scale + REGULARISATION * identity, cost.F / self._cost_scale
        self._forces = np.array([prediction.each_step(side, speeds) for side in limits.input.T])
        self._soft = Affine(*map(np.vstack, zip(prediction.outputs, prediction.rates)))
        soft = (np.resize(bounds, (self._count, 2)) for bounds in (limits.output, limits.output_rate))
        self._soft_bounds, self._penalty = np.vstack(list(soft)).T, limits.penalty / self._cost_scale

    def cost(self, known: np.ndarray, forces: np.ndarray) -> float:
        """The cost of these forces, with the penalty on soft limits, in the units of the Cost."""
        values = self._soft.at(known, forces)
        excess = values - np.clip(values, *self._soft_bounds)
        return self._cost_scale * (
            forces @ (self._H @ forces / 2 + self._F @ known) + self._penalty * excess @ excess
        )

    def dampings(self, known: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """The damping in each step that gives these forces. Where nothing moves, it is the highest."""
        speeds = self._speeds.at(known, forces)
        moving = np.abs(speeds) > _AT_REST * np.abs(speeds).max()
        ratios = np.divide(-forces, speeds, out=self._highest.copy(), where=moving)
        return np.clip(ratios, self._lowest, self._highest)

    def _forces_under(self, known: np.ndarray, dampings: np.ndarray) -> np.ndarray:
        coupling = np.eye(self._count) + dampings[:, None] * self._speeds.inputs
        return np.linalg.solve(coupling, -dampings * (self._speeds.known @ known))

    def _scale(self, known: np.ndarray) -> float:
        """A typical force, in which the solver works."""
        return np.abs(self._forces_under(known, self._highest)).max() or 1.0

    def _soft_rows(self, known: np.ndarray, scale: float) -> Rows:
        return Rows(self._soft.inputs, *(self._soft_bounds - self._soft.known @ known) / scale)

    def with_signs(self, known: np.ndarray, forward: np.ndarray, scale: float) -> np.ndarray | None:
        """The best forces whose velocity is positive in the steps marked `forward`, and else negative."""
        forward, free = np.tile(forward, 2), self._margins.known @ known
        sides = np.array([np.where(forward, -free, -np.inf), np.where(forward, np.inf, -free)])
        hard = Rows(self._margins.inputs, *np.hstack([self._forces, sides]) / scale)
        found, self.status = solve_softened(
            self._H, self._F @ known / scale, hard, self._soft_rows(known, scale), self._penalty
        )
        return None if found is None else found * scale

    def fast(self, known: np.ndarray) -> np.ndarray | None:
        """Locally optimal forces, or None. The search starts from the signs that the last dampings give."""
        moved = np.r_[self._dampings[self._channels :], self._highest[: self._channels]]
        scale = self._scale(known)
        # The least damping asks for the least force, so it keeps a force limit if anything does.
        for dampings in (moved, self._lowest):
            forward = self._speeds.at(known, self._forces_under(known, dampings)) >= 0
            if (forces := self.with_signs(known, forward, scale)) is not None:
                forces = self._improve(known, forward, forces, scale)
                self._dampings = self.dampings(known, forces)
                return forces
        return None

    def _improve(
        self, known: np.ndarray, forward: np.ndarray, forces: np.ndarray, scale: float
    ) -> np.ndarray:
        """A local search that flips the sign of each step whose velocity is held at zero, and solves again.

        The old plan is still feasible after such a flip, so no round is worse than the last.
        """
        cost = self.cost(known, forces)
        for _ in range(_MOST_ROUNDS):
            resting = np.abs(self._speeds.at(known, forces)) * self._highest < _AT_REST * scale
            forward = forward ^ resting
            trial = self.with_signs(known, forward, scale) if resting.any() else None
            if trial is None or (lower := self.cost(known, trial)) > cost - _LEAST_GAIN * abs(cost):
                self.is_cut_short = trial is None and resting.any()
                return forces
            forces, cost = trial, lower
        self.is_cut_short = True
        return forces

    def exact(self, known: np.ndarray) -> np.ndarray | None:
        """The globally optimal forces, or None, by DAQP's branch and bound on a big-M formulation."""
        count, scale, free = self._count, self._scale(known), self._margins.known @ known
        big_m = np.abs(free) + np.abs(self._margins.inputs) @ self._largest_forces(known)
        # With its binary at 1 a margin lies in [0, big_m], and at 0 in [-big_m, 0].
        rows = np.hstack([-np.vstack([np.eye(count)] * 2) * big_m[:, None] / scale, self._margins.inputs])
        bounds = np.hstack(
            [np.outer([0, 1], np.ones(count)), self._forces / scale, np.array([-big_m - free, -free]) / scale]
        )
        H = 2 * _BINARY_CURVATURE * np.eye(2 * count)
        H[count:, count:] = self._H
        q = np.r_[np.full(count, -_BINARY_CURVATURE), self._F @ known / scale]
        soft = self._soft_rows(known, scale)
        soft = soft._replace(A=np.hstack([np.zeros_like(soft.A), soft.A]))
        found, self.status = solve_softened(H, q, Rows(rows, *bounds), soft, self._penalty, count)
        return None if found is None else found[count:] * scale

    def _largest_forces(self, known: np.ndarray) -> np.ndarray:
        """A bound on the size of each force.

        Damping only takes energy out, so a plan's cost is at most zero. The forces for which that holds fill
        an ellipsoid, and the bound is its extent along each axis.
        """
        inverse, gradient = np.linalg.inv(self._H), self._F @ known
        centre = inverse @ gradient
        largest = np.abs(centre) + np.sqrt(np.diag(inverse) * (gradient @ centre))
        return _BOUND_MARGIN * np.minimum(largest, np.abs(self._forces).max(axis=0))
