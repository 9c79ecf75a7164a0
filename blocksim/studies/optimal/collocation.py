"""Optimal control of a Plant by Radau collocation, with IPOPT. The control is held over each step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from blocksim.errors import SimulationError

from .plants import Plant, spreads

# Radau's rule never adds energy to a passive plant, so the optimiser finds none to harvest in its error.
POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
_SMOOTHINGS = (0.1, 0.03, 0.01)
_MOST_STAGES, _EFFORT_SHARE = 10, 0.01
_ADVICE = {
    "Infeasible_Problem_Detected": "no control keeps the limits. Widen them, or start within them.",
    "Diverging_Iterates": "the metric has no bound. Limit the control or the motion with --limit.",
    "Invalid_Number_Detected": "the plant's equations or their slopes are not finite at the start. "
    "Limit the signals to where they hold.",
}


@dataclass
class Problem:
    """Minimises the sum over the points of weights * y[0] ** power, for the plant's outputs y.

    `bounds` has rows [lower, upper] for the states, the controls, and the outputs after the first. `given`,
    `states` and `controls` have a row for each point; the last two are the guess, and then the solution. If
    it is `frugal`, the control has a small price, which rules out vast motions that gain next to nothing.
    """

    plant: Plant
    step: float
    weights: np.ndarray
    power: int
    bounds: np.ndarray
    given: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    frugal: bool

    def values(self, widths: np.ndarray) -> list[np.ndarray]:
        """The rates, the outputs and the gaps, with a row for each point."""
        found = self.plant.function.map(len(self.states))(
            self.states.T, self.controls.T, self.given.T, widths
        )
        return [each.full().T for each in found]

    def widths(self, smoothing: float) -> np.ndarray:
        return smoothing * spreads(self.values(np.full(self.plant.switches, 1e-12))[2])

    def price(self) -> np.ndarray:
        """Of each squared control. It lowers the optimum by about the square of its share in the sum."""
        level = abs(self.values(self.widths(1e-9))[1][:, 0].mean())
        efforts = np.mean(self.controls**2, axis=0)
        share = self.frugal * np.sign(self.weights.sum()) * _EFFORT_SHARE / len(efforts)
        if level and efforts.all():
            return share * level / efforts
        # With nothing to go by, a control that has no limits starts dear, and grows from stage to stage.
        return share * np.isinf(self.bounds[self.states.shape[1] :][: len(efforts)]).any(axis=1)


def solve(problem: Problem) -> tuple[int, bool]:
    """Sharpens the switches in stages. Returns the iterations, and whether they converged."""
    program = _Program(problem)
    start: dict[str, Any] = {"x0": program.guess}
    iterations, converged, is_priced = 0, False, False
    for stage in range(_MOST_STAGES):
        solver, price = program.solver(warm=stage > 0), problem.price()
        widths = problem.widths(_SMOOTHINGS[min(stage, len(_SMOOTHINGS) - 1)])
        found = solver(p=np.r_[widths, price], **program.bounds, **start)
        status = solver.stats()["return_status"]
        iterations += solver.stats().get("iter_count", 0)
        if status == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        if not solver.stats()["success"] and status not in _ADVICE and converged:
            break  # The last stage's optimum stands, and the replay shows what its wider switches cost.
        converged = solver.stats()["success"]
        if status in _ADVICE or not np.abs(found["x"].full()).max() < 1e10:
            raise SimulationError(
                f"no optimum was found: {_ADVICE.get(status, _ADVICE['Diverging_Iterates'])}"
            )
        program.keep(found["x"].full().ravel())
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        is_sharp = stage + 1 >= len(_SMOOTHINGS) or not problem.plant.switches
        is_priced = (np.abs(price) <= 2 * np.abs(problem.price())).all()
        if is_sharp and is_priced and (stage or price.all() or not problem.frugal):
            break
    return iterations, bool(converged and is_priced)


def _sizes(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Of each column: its largest value in the guess, or else its limit, or else 1."""
    size, limit = np.abs(values).max(axis=0), np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)).max(axis=1)
    return np.where(size > 1e-3 * limit + 1e-12, size, np.where(limit > 0, limit, 1.0))


def _slope_weights() -> np.ndarray:
    """The slope at each point of the cubic through the step's start and its points."""
    places, powers = np.r_[0, POINTS], np.arange(4)
    return powers * POINTS[:, None] ** (powers - 1) @ np.linalg.inv(places[:, None] ** powers)


class _Program:
    """The unknowns are the scaled states at every point, and then the scaled control of every step.

    Its derivatives are put together from those at one point, which is far quicker than tracing the whole.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        (count, n), m = problem.states.shape, problem.controls.shape[1]
        outputs = problem.values(problem.widths(_SMOOTHINGS[0]))[1]
        sizes = _sizes(np.hstack([problem.states, problem.controls, outputs[:, 1:]]), problem.bounds)
        self._sizes, bounds = sizes[: n + m], problem.bounds / sizes[:, None]
        weights = problem.weights / np.abs(problem.weights).sum() * count / 3
        weights /= (np.sqrt(np.mean(outputs[:, 0] ** 2)) or 1) ** problem.power

        # From the unknowns to [x, u] at each point, and to the slopes of the states' cubics.
        steps, rows = count // 3, len(bounds) - m
        hold = sparse.kron(sparse.eye(steps), np.ones((3, 1)))
        self._spread = sparse.hstack(
            [
                sparse.kron(sparse.eye(count), sparse.eye(n + m, n)),
                sparse.kron(hold, sparse.eye(n + m, m, -n)),
            ]
        ).tocsc()
        first, later = np.hsplit(_slope_weights(), [1])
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
        """The cost and the constraints, the constraints' Jacobian, and the Lagrangian's Hessian."""
        problem, function = self._problem, self._problem.plant.function
        n, m = len(problem.plant.states), function.numel_in(1)
        point, given, widths = (ca.SX.sym("s", size) for size in (n + m, *map(function.numel_in, (2, 3))))
        (x, u), price = ca.vertsplit(point * sizes[: n + m], [0, n, n + m]), ca.SX.sym("price", m)
        rates, outputs, _ = function(x, u, given, widths)
        cost = outputs[0] ** problem.power + ca.dot(price, u**2)
        rows = ca.vertcat(-problem.step * rates, outputs[1:, :]) / np.r_[sizes[:n], sizes[n + m :]]
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        hessian = ca.hessian(weight * cost + ca.dot(multipliers, rows), point)[0]
        shared = [point, given, ca.vertcat(widths, price)]
        return [
            ca.Function("values", shared, [cost, rows]),
            ca.Function("slopes", shared, [ca.jacobian(rows, point)], {"cse": True}),
            ca.Function("curvature", [*shared, weight, multipliers], [hessian], {"cse": True}),
        ]

    def _assemble(self, functions: list[Any], slopes: Any, weights: np.ndarray) -> tuple[dict[str, Any], ...]:
        count, (values, jacobian, hessian) = len(weights), functions
        spread, slopes = (_as_casadi(matrix) for matrix in (self._spread, slopes))
        unknowns, knobs = ca.MX.sym("unknowns", len(self.guess)), ca.MX.sym("knobs", values.numel_in(2))
        shared = [ca.reshape(spread @ unknowns, -1, count), self._problem.given.T, knobs]
        costs, rows = values.map(count)(*shared)
        rows = slopes @ unknowns + ca.vec(rows)

        def diagonal(function: Any, *more: Any) -> Any:
            pattern = ca.diagcat(*[function.sparsity_out(0)] * count)
            return ca.sparsity_cast(function.map(count)(*shared, *more), pattern)

        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", rows.numel())
        curvature = diagonal(hessian, weight * ca.DM(weights).T, ca.reshape(multipliers, -1, count))
        derivatives = {
            "jac_g": ca.Function("jac_g", [unknowns, knobs], [rows, slopes + diagonal(jacobian) @ spread]),
            "hess_lag": ca.Function(
                "hess_lag", [unknowns, knobs, weight, multipliers], [ca.triu(spread.T @ (curvature @ spread))]
            ),
        }
        return {"x": unknowns, "p": knobs, "f": costs @ weights, "g": rows}, derivatives

    def solver(self, warm: bool) -> Any:
        if warm not in self._solvers:
            ipopt: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 500}
            ipopt |= {"diverging_iterates_tol": 1e10, "mu_init": 1e-4 if warm else 1e-2}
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
        points = (self._spread @ unknowns).reshape(-1, len(self._sizes)) * self._sizes
        self._problem.states, self._problem.controls = np.hsplit(points, [self._problem.states.shape[1]])


def _as_casadi(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(matrix)
