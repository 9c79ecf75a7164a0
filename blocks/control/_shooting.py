"""Newton's method on a plan of held controls, with the plant's step and its derivatives in machine code."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from blocksim.compiler.derivatives import from_casadi
from blocksim.compiler.graph import Graph
from blocksim.compiler.jit import Function
from blocksim.compiler.layout import Layout
from blocksim.compiler.program import Functions
from blocksim.studies.plants import Plant, spreads

from .qp import Rows, solve_softened

_SHARES = 0.4 ** np.arange(8)
_MEMORY = 200


def _runge_kutta(plant: Plant, x: Any, u: Any, given: Any, widths: Any, step: float) -> list[Any]:
    """The next state, the mean cost over the step, the limited outputs at each substep, and the gaps."""
    substeps = given.shape[1] // 2
    h, cost, limited = step / substeps, 0, []
    for start in range(0, 2 * substeps, 2):
        rate, change = 0, 0
        for half, weight in ((0, 1 / 6), (1, 1 / 3), (1, 1 / 3), (2, 1 / 6)):
            rate, outputs, _ = plant.function(x + half * h / 2 * rate, u, given[:, start + half], widths)
            change, cost = change + weight * rate, cost + weight * outputs[0] / substeps
        x = x + h * change
        _, outputs, gaps = plant.function(x, u, given[:, start + 2], widths)
        limited.append(outputs[1:, :])
    return [x, cost, ca.vertcat(*limited), gaps]


class Stages:
    """A table with a row for each step, and machine code that fills it forwards and backwards.

    A row holds what the step before it gave, then the step's own data, then the derivatives of the step after
    it. So each call writes straight into the row that the next call reads.
    """

    def __init__(self, plant: Plant, step: float, steps: int, substeps: int) -> None:
        n, m, count, switches = (plant.function.numel_in(index) for index in range(4))
        q = (plant.function.numel_out(1) - 1) * substeps
        sizes = {"x": n, "cost": 1, "y": q, "gaps": switches}
        sizes |= {"u": m, "given": count * (2 * substeps + 1), "widths": switches, "weight": 1, "pressure": q}
        sizes |= {"costate": n, "slopes": (n + 1 + q) * (n + m), "curvature": (n + m) ** 2}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        row = ca.SX.sym("row", ends[-1])
        part = dict(zip(sizes, ca.vertsplit(row, ends)))
        given = ca.reshape(part["given"], count, 2 * substeps + 1)
        x, cost, y, gaps = _runge_kutta(plant, part["x"], part["u"], given, part["widths"], step)
        results, point = ca.vertcat(x, part["weight"] * cost, y), ca.vertcat(part["x"], part["u"])
        curvature, gradient = ca.hessian(
            ca.dot(ca.vertcat(part["costate"], 1, part["pressure"]), results), point
        )
        outputs = [ca.vertcat(results, gaps)]
        outputs += [ca.vertcat(gradient[:n, :], ca.vec(ca.jacobian(results, point).T), ca.vec(curvature))]
        both = ca.Function("stage", [row], list(map(ca.densify, outputs)), {"cse": True})

        graph, layout = Graph(), Layout()
        nodes = from_casadi(graph, both, [[graph.state(index) for index in range(ends[-1])]])
        self._code = Functions(graph, layout, dict(zip(("forward", "backward"), nodes)))
        self._memory, self._table = np.zeros(layout.size), np.zeros((steps + 2, ends[-1]))
        shifts = dict.fromkeys(("cost", "y", "gaps"), 1) | dict.fromkeys(("slopes", "curvature"), -1)
        self._views = {
            name: self._table[1 + shifts.get(name, 0) :][:steps, start:end]
            for name, start, end in zip(sizes, ends, ends[1:])
        }
        first, stride = self._table.ctypes.data, self._table.strides[0]
        rows = [first + stride * index for index in range(1, steps + 1)]
        self._forward = [(address, address + stride) for address in rows]
        self._backward = [(address, address - stride + 8 * ends[-4]) for address in reversed(rows)]
        self._functions = {name: Function(address) for name, address in self._code.addresses.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        """A view with a row for each step."""
        return self._views[name]

    def _run(self, name: str, calls: Iterable[tuple[int, int]]) -> None:
        function, memory = self._functions[name], self._memory.ctypes.data
        for source, target in calls:
            function(0.0, source, memory, target)

    def forward(self) -> None:
        self._run("forward", self._forward)

    def backward(self) -> None:
        self._run("backward", self._backward)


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
        self._resting = np.clip(0, *self._hard)
        self._plan = self._resting
        self._spreads, self._plans = np.zeros(stages["gaps"].shape[1]), 0

    def plan(
        self, state: np.ndarray, given: np.ndarray, weights: np.ndarray, iterations: int
    ) -> np.ndarray | None:
        """The controls of all steps, end to end, from the last plan moved on by a step. None if it fails."""
        stages = self._stages
        stages["x"][0], stages["given"][:], stages["weight"][:, 0] = state, given, weights
        moved = np.r_[self._plan[self._m :], self._plan[-self._m :]]
        with np.errstate(all="ignore"):
            self._set_widths(moved)
            for start in (moved, self._resting):
                self._plan = start
                if np.isfinite(merit := self._merit(start)):
                    return self._descend(merit, iterations)
        self.status = "the model's prediction is not finite"
        return None

    def _set_widths(self, plan: np.ndarray) -> None:
        """Each switch's width follows the swing of its gap in the recent plans."""
        stages = self._stages
        if not self._plans:
            stages["widths"][:] = 1e-9
            self._merit(plan)
        self._plans += 1
        self._spreads += (spreads(stages["gaps"]) - self._spreads) / min(self._plans, _MEMORY)
        stages["widths"][:] = self._smoothing * self._spreads

    def _excess(self, outputs: np.ndarray) -> np.ndarray:
        return outputs - np.minimum(np.maximum(outputs, self._soft[0]), self._soft[1])

    def _merit(self, plan: np.ndarray) -> float:
        stages = self._stages
        stages["u"][:] = plan.reshape(-1, self._m)
        stages.forward()
        excess = self._excess(stages["y"].ravel())
        return stages["cost"].sum() + self._penalty * excess @ excess

    def _descend(self, merit: float, iterations: int) -> np.ndarray | None:
        size = np.abs(self._stages["cost"]).sum()
        for _ in range(iterations):
            self.iterations += 1
            if (change := self._newton_step()) is None:
                return None
            for share in _SHARES:
                trial = np.clip(self._plan + share * change, *self._hard)
                if (gain := merit - self._merit(trial)) > 0:
                    self._plan, merit = trial, merit - gain
                    break
            if not gain > 1e-6 * size:
                break
        return self._plan

    def _condense(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By the whole plan: the exact Hessian, the cost's gradient and the limited outputs' Jacobian."""
        stages, m = self._stages, self._m
        steps, n = stages["x"].shape
        stages["pressure"][:] = 2 * self._penalty * self._excess(stages["y"].ravel()).reshape(steps, -1)
        stages.backward()
        slopes = stages["slopes"].reshape(steps, -1, n + m)
        moves = np.zeros((steps, n + m, steps * m))
        moves[:, n:] = np.eye(steps * m).reshape(steps, m, -1)
        for step, now, following in zip(slopes[:, :n], moves, moves[1:, :n]):
            np.dot(step, now, out=following)
        bent = stages["curvature"].reshape(steps, n + m, n + m) @ moves
        rest = slopes[:, n:] @ moves
        hessian = moves.reshape(-1, steps * m).T @ bent.reshape(-1, steps * m)
        return hessian, rest[:, 0].sum(axis=0), rest[:, 1:].reshape(-1, steps * m)

    def _newton_step(self) -> np.ndarray | None:
        hessian, gradient, jacobian = self._condense()
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            self.status = "the model's slopes are not finite"
            return None
        # One scale for each control, from the curvature, or from its range where the cost is straight.
        curvatures = np.abs(hessian).max(axis=0).reshape(-1, self._m).mean(axis=0)
        spans = np.nan_to_num(self._hard[1] - self._hard[0], posinf=1e6)[: self._m]
        least = 1e-3 * np.abs(gradient).reshape(-1, self._m).max(axis=0) / np.where(spans > 0, spans, 1)
        curvatures = np.maximum(curvatures, least)
        scale = np.resize(np.where(curvatures > 0, curvatures, 1) ** -0.5, len(gradient))
        hessian = _convex(hessian * np.outer(scale, scale))
        hard = Rows(np.zeros((0, len(scale))), *(self._hard - self._plan) / scale)
        soft = Rows(jacobian * scale, *(self._soft - self._stages["y"].ravel()))
        change, self.status = solve_softened(hessian, gradient * scale, hard, soft, self._penalty)
        return None if change is None else change * scale


def _convex(hessian: np.ndarray) -> np.ndarray:
    """Itself, or else with its negative curvature mirrored, so that the step leads downhill."""
    try:
        np.linalg.cholesky(hessian - 1e-6 * np.eye(len(hessian)))
        return hessian
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(hessian)
        return vectors * np.maximum(np.abs(values), 1e-4) @ vectors.T
