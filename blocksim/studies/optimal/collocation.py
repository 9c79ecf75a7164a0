"""Optimal control of a Plant by Radau collocation, with IPOPT. The control is held over each step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from blocksim.errors import SimulationError
from blocksim.interrupts import never_swallowed

from .plants import Plant, spreads

# The points and quadrature weights of three-stage Radau IIA (order 5), as shares of a step. The method never
# adds energy to a passive plant, so the optimiser cannot gain from its error.
POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
# The width of the smoothed switches in each stage, as a share of their arguments' spread. Wide switches are
# easy to solve, and each stage starts from the last one's solution.
_SMOOTHINGS = (0.1, 0.03, 0.01)
# Switches of this width, or of this share of their spread, are as good as sharp.
SHARP_WIDTH, SHARP_SMOOTHING = 1e-12, 1e-9
# Further stages only let the penalty on the control settle, and this bounds them.
_MOST_STAGES = 10
# The penalty is this share of the objective. It lowers the optimum by about the square of that.
_EFFORT_SHARE = 0.01
# The unknowns are scaled to about 1, so one of this size means that the objective has no bound.
_DIVERGED = 1e10
# A guess below this share of its limit, or below the floor, says nothing about the size of the solution.
_LEAST_SHARE_OF_LIMIT, _LEAST_SCALE = 1e-3, 1e-12
_ADVICE = {
    "Infeasible_Problem_Detected": "no control keeps the limits. Widen them, or start within them.",
    "Diverging_Iterates": "the metric has no bound. Limit the control or the motion with --limit.",
    "Invalid_Number_Detected": "the plant's equations or their slopes are not finite at the start. "
    "Limit the signals to where they hold.",
}
# With these statuses IPOPT itself has failed, and its last point means nothing.
_BREAKDOWNS = (
    "NonIpopt_Exception_Thrown",
    "Unrecoverable_Exception",
    "Insufficient_Memory",
    "Internal_Error",
    "Invalid_Problem_Definition",
    "Invalid_Option",
)
_BREAKDOWN = "the optimiser broke down ({}). Try a longer --step or a shorter run, or add limits."


@dataclass
class Problem:
    """Minimises the sum over the collocation points of weights * y[0] ** power, for the plant's outputs y.

    `step` is in seconds. `bounds` has rows [lower, upper] for the states, the controls, and the outputs after
    the first. `given`, `states` and `controls` have a row for each point; the last two are the guess, and
    then the solution. `penalises_effort` adds a small quadratic penalty on the control, which rules out huge
    controls that gain next to nothing. `warnings` gathers what the user should know about the solution.
    """

    plant: Plant
    step: float
    weights: np.ndarray
    power: int
    bounds: np.ndarray
    given: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    penalises_effort: bool
    warnings: list[str] = field(default_factory=list)

    def values(self, widths: np.ndarray) -> list[np.ndarray]:
        """The states' derivatives, the outputs and the switches' arguments, with a row for each point."""
        found = self.plant.function.map(len(self.states))(
            self.states.T, self.controls.T, self.given.T, widths
        )
        return [each.full().T for each in found]

    def widths(self, smoothing: float) -> np.ndarray:
        """The width of each switch: the share `smoothing` of its argument's spread over the points."""
        return smoothing * spreads(self.values(np.full(self.plant.switches, SHARP_WIDTH))[2])

    def penalty(self) -> np.ndarray:
        """The weight of each squared control in the objective, scaled to the present solution."""
        level = abs(self.values(self.widths(SHARP_SMOOTHING))[1][:, 0].mean())
        efforts = np.mean(self.controls**2, axis=0)
        share = self.penalises_effort * np.sign(self.weights.sum()) * _EFFORT_SHARE / len(efforts)
        if level and efforts.all():
            return share * level / efforts
        # The guess gives no scale. A control without limits gets a high penalty, which later stages lower.
        return share * np.isinf(self.bounds[self.states.shape[1] :][: len(efforts)]).any(axis=1)


def solve(problem: Problem) -> tuple[int, bool]:
    """Solves by continuation, with sharper switches in each stage, and leaves the solution in `problem`.

    Returns the number of iterations, and whether they converged. Raises SimulationError if the problem is
    infeasible or unbounded, or if the optimiser breaks down.
    """
    # CasADi reports Ctrl-C just as it does an error in a function, so only the signal can tell them apart.
    with never_swallowed() as raise_interrupt:
        return _solve_in_stages(problem, raise_interrupt)


def _solve_in_stages(problem: Problem, raise_interrupt: Callable[[], None]) -> tuple[int, bool]:
    program = _NonlinearProgram(problem)
    start: dict[str, Any] = {"x0": program.guess}
    iterations, converged, is_penalty_settled = 0, False, False
    for stage in range(_MOST_STAGES):
        solver, penalty = program.solver(warm=stage > 0), problem.penalty()
        widths = problem.widths(_SMOOTHINGS[min(stage, len(_SMOOTHINGS) - 1)])
        try:
            found = solver(p=np.r_[widths, penalty], **program.bounds, **start)
        except RuntimeError as error:
            raise SimulationError(_BREAKDOWN.format(str(error).strip().rpartition("\n")[2])) from None
        raise_interrupt()
        status = solver.stats()["return_status"]
        iterations += solver.stats().get("iter_count", 0)
        if status in _BREAKDOWNS:
            raise SimulationError(_BREAKDOWN.format(f"IPOPT's status is {status}"))
        if not solver.stats()["success"] and status not in _ADVICE and converged:
            problem.warnings.append(
                "the optimiser's last refinement did not converge, so this is the optimum of the stage "
                "before, with smoother switches. The replay shows what it really gives."
            )
            break
        converged = solver.stats()["success"]
        if status in _ADVICE or not np.abs(found["x"].full()).max() < _DIVERGED:
            raise SimulationError(
                f"no optimum was found: {_ADVICE.get(status, _ADVICE['Diverging_Iterates'])}"
            )
        program.keep(found["x"].full().ravel())
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        is_sharp = stage + 1 >= len(_SMOOTHINGS) or not problem.plant.switches
        # The penalty that was used has settled if it is at most twice what this solution calls for.
        is_penalty_settled = (np.abs(penalty) <= 2 * np.abs(problem.penalty())).all()
        if is_sharp and is_penalty_settled and (stage or penalty.all() or not problem.penalises_effort):
            break
    return iterations, bool(converged and is_penalty_settled)


def _scales(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The typical size of each column: its largest value in the guess, or else its limit, or else 1."""
    size, limit = np.abs(values).max(axis=0), np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)).max(axis=1)
    return np.where(
        size > _LEAST_SHARE_OF_LIMIT * limit + _LEAST_SCALE, size, np.where(limit > 0, limit, 1.0)
    )


def _differentiation_matrix() -> np.ndarray:
    """The matrix from a cubic's values at a step's start and points to its slopes at those points."""
    places, powers = np.r_[0, POINTS], np.arange(4)
    return powers * POINTS[:, None] ** (powers - 1) @ np.linalg.inv(places[:, None] ** powers)


class _NonlinearProgram:
    """The collocation equations and the objective, in the form that IPOPT takes.

    The unknowns are the scaled states at every point, and then the scaled control of every step. The Jacobian
    and the Hessian are assembled from those at one point, which is far quicker than differentiating the
    whole.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        (count, n), m = problem.states.shape, problem.controls.shape[1]
        outputs = problem.values(problem.widths(_SMOOTHINGS[0]))[1]
        sizes = _scales(np.hstack([problem.states, problem.controls, outputs[:, 1:]]), problem.bounds)
        self._scales, bounds = sizes[: n + m], problem.bounds / sizes[:, None]
        weights = problem.weights / np.abs(problem.weights).sum() * count / 3
        weights /= (np.sqrt(np.mean(outputs[:, 0] ** 2)) or 1) ** problem.power

        # From the unknowns to [x, u] at each point, and to the slopes of the states' cubics.
        steps, rows = count // 3, len(bounds) - m
        hold = sparse.kron(sparse.eye(steps), np.ones((3, 1)))
        self._to_points = sparse.hstack(
            [
                sparse.kron(sparse.eye(count), sparse.eye(n + m, n)),
                sparse.kron(hold, sparse.eye(n + m, m, -n)),
            ]
        ).tocsc()
        first, later = np.hsplit(_differentiation_matrix(), [1])
        cubics = sparse.kron(sparse.eye(steps), later) + sparse.kron(
            sparse.eye(steps, k=-1), first * [0, 0, 1]
        )
        slopes = sparse.kron(cubics, sparse.eye(rows, n))
        slopes = sparse.hstack([slopes, sparse.csc_matrix((count * rows, steps * m))]).tocsc()

        unknowns = np.vstack([np.tile(bounds[:n], (count, 1)), np.tile(bounds[n : n + m], (steps, 1))])
        limits = np.tile(np.vstack([np.zeros((n, 2)), bounds[n + m :]]), (count, 1, 1))
        limits[:3, :n] -= (first * problem.plant.initial / sizes[:n])[:, :, None]
        self.bounds = dict(zip(("lbx", "ubx", "lbg", "ubg"), [*unknowns.T, *limits.reshape(-1, 2).T]))
        self.guess = np.r_[
            (problem.states / sizes[:n]).ravel(), (problem.controls[1::3] / sizes[n : n + m]).ravel()
        ]
        self._nlp, self._derivatives = self._assemble(self._at_point(sizes), slopes, weights)
        self._solvers: dict[bool, Any] = {}

    def _at_point(self, sizes: np.ndarray) -> list[Any]:
        """Functions at one point: the cost and constraints, their Jacobian, and the Lagrangian's Hessian."""
        problem, function = self._problem, self._problem.plant.function
        n, m = len(problem.plant.states), function.numel_in(1)
        point, given, widths = (ca.SX.sym("s", size) for size in (n + m, *map(function.numel_in, (2, 3))))
        (x, u), penalty = ca.vertsplit(point * sizes[: n + m], [0, n, n + m]), ca.SX.sym("penalty", m)
        rates, outputs, _ = function(x, u, given, widths)
        cost = outputs[0] ** problem.power + ca.dot(penalty, u**2)
        rows = ca.vertcat(-problem.step * rates, outputs[1:, :]) / np.r_[sizes[:n], sizes[n + m :]]
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        hessian = ca.hessian(weight * cost + ca.dot(multipliers, rows), point)[0]
        shared = [point, given, ca.vertcat(widths, penalty)]
        return [
            ca.Function("values", shared, [cost, rows]),
            ca.Function("slopes", shared, [ca.jacobian(rows, point)], {"cse": True}),
            ca.Function("curvature", [*shared, weight, multipliers], [hessian], {"cse": True}),
        ]

    def _assemble(self, functions: list[Any], slopes: Any, weights: np.ndarray) -> tuple[dict[str, Any], ...]:
        """The whole program for `nlpsol`, and the options that give it the Jacobian and the Hessian."""
        count, (values, jacobian, hessian) = len(weights), functions
        to_points, slopes = (_as_casadi(matrix) for matrix in (self._to_points, slopes))
        unknowns, parameters = (
            ca.MX.sym("unknowns", len(self.guess)),
            ca.MX.sym("parameters", values.numel_in(2)),
        )
        shared = [ca.reshape(to_points @ unknowns, -1, count), self._problem.given.T, parameters]
        costs, rows = values.map(count)(*shared)
        rows = slopes @ unknowns + ca.vec(rows)

        def diagonal(function: Any, *more: Any) -> Any:
            pattern = ca.diagcat(*[function.sparsity_out(0)] * count)
            return ca.sparsity_cast(function.map(count)(*shared, *more), pattern)

        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", rows.numel())
        curvature = diagonal(hessian, weight * ca.DM(weights).T, ca.reshape(multipliers, -1, count))
        derivatives = {
            "jac_g": ca.Function(
                "jac_g", [unknowns, parameters], [rows, slopes + diagonal(jacobian) @ to_points]
            ),
            "hess_lag": ca.Function(
                "hess_lag",
                [unknowns, parameters, weight, multipliers],
                [ca.triu(to_points.T @ (curvature @ to_points))],
            ),
        }
        return {"x": unknowns, "p": parameters, "f": costs @ weights, "g": rows}, derivatives

    def solver(self, warm: bool) -> Any:
        """IPOPT, made once for a cold start and once for a `warm` one from an earlier solution."""
        if warm not in self._solvers:
            ipopt: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 500}
            ipopt |= {"diverging_iterates_tol": _DIVERGED, "mu_init": 1e-4 if warm else 1e-2}
            # The problem is scaled already. MUMPS's own scaling misjudges the inertia of larger plants.
            ipopt |= {"mumps_permuting_scaling": 0, "mumps_scaling": 0, "mumps_pivtol": 1e-3}
            ipopt |= {"mumps_pivot_order": 0, "min_refinement_steps": 0}
            if warm:
                ipopt |= {"warm_start_init_point": "yes"}
            quiet = {
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            self._solvers[warm] = ca.nlpsol(
                "optimum", "ipopt", self._nlp, {"ipopt": ipopt} | quiet | self._derivatives
            )
        return self._solvers[warm]

    def keep(self, unknowns: np.ndarray) -> None:
        """Stores a solution in the problem, in the plant's own units."""
        points = (self._to_points @ unknowns).reshape(-1, len(self._scales)) * self._scales
        self._problem.states, self._problem.controls = np.hsplit(points, [self._problem.states.shape[1]])


def _as_casadi(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(matrix)
