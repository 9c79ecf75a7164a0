"""A plant's steps over a horizon in machine code, with their exact first and second derivatives."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
import numpy as np

from blocksim.compiler.derivatives import from_casadi
from blocksim.compiler.emit.jit import Function
from blocksim.compiler.emit.layout import Layout
from blocksim.compiler.graph import Graph
from blocksim.compiler.program import Functions
from blocksim.studies.optimal.plants import Plant

# The plant is evaluated at the four Runge-Kutta stages, and at the end for the limited outputs.
_POINTS_IN_A_SUBSTEP = 5


def _runge_kutta(plant: Callable[[Any, int], tuple[Any, Any, Any]], x: Any, step: Any, substeps: int) -> Any:
    """One row's step by the classical Runge-Kutta method of order 4, in `substeps` steps.

    Returns the next state, the step's mean cost, and the limited outputs after each substep. `plant(x, i)`
    gives the rate, the cost and the limited outputs after i half substeps. The method is linear in those
    three, so it propagates their derivatives as well.
    """
    h, cost, limited = step / substeps, 0, []
    for start in range(0, 2 * substeps, 2):
        rate, change = 0, 0
        for half, weight in ((0, 1 / 6), (1, 1 / 3), (1, 1 / 3), (2, 1 / 6)):
            rate, level, _ = plant(x + half * h / 2 * rate if half else x, start + half)
            change, cost = change + weight * h * rate, cost + weight / substeps * level
        x = x + change
        limited.append(plant(x, start + 2)[2])
    return x, cost, limited


class Stages:
    """Machine code that fills a table with a row for each step. `over` gives a copy that has the table.

    `stages[name]` is a group of its columns:

    - The caller sets the first state `x`, the controls `u`, the disturbances `given`, the switches' smoothing
      `widths`, the `weight` of each step's cost, and the soft limits' Lagrange `multipliers`.
    - The forward pass fills the later `x`, which is each step's `next`, the `cost`, the limited outputs
      `y`, and the values of the switching functions, `gaps`.
    - The backward (adjoint) pass fills the `costate`, and the nonzero first and second derivatives of the
      plant, `slopes` and `curvatures`.

    A row holds the results of the step before it, then the step's own data, then the derivatives of the step
    after it. So each call writes straight into the row that the next call reads. The chain rule across a step
    is left to NumPy, since in machine code its size would grow as the cube of the number of states.
    """

    def __init__(self, plant: Plant, substeps: int) -> None:
        self.substeps, points = substeps, _POINTS_IN_A_SUBSTEP * substeps
        n, m, count, switches = (plant.function.numel_in(index) for index in range(4))
        q = plant.function.numel_out(1) - 1
        local = _local_derivatives(plant)
        sizes = {"x": n, "cost": 1, "y": q * substeps, "gaps": switches, "u": m}
        sizes |= {
            "given": count * (2 * substeps + 1),
            "widths": switches,
            "weight": 1,
            "step": 1,
            "multipliers": q * substeps,
        }
        sizes |= {"costate": n, "slopes": points * local.nnz_out(0), "curvatures": points * local.nnz_out(1)}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        row = ca.SX.sym("row", ends[-1])
        outputs = self._trace(plant, local, dict(zip(sizes, ca.vertsplit(row, ends))))
        both = ca.Function("stage", [row], list(map(ca.densify, outputs)), {"cse": True})

        graph, layout = Graph(), Layout()
        nodes = from_casadi(graph, both, [[graph.state(index) for index in range(ends[-1])]])
        self._code = Functions(graph, layout, dict(zip(("forward", "backward"), nodes)))
        self._functions = {name: Function(address) for name, address in self._code.addresses.items()}
        self._memory, self._sizes, self._local = np.zeros(layout.size), sizes, local
        self.row_size = ends[-1] + points * (local.numel_out(0) + 2 * local.numel_out(1))

    def over(self, step: float, steps: int) -> Stages:
        """A copy that shares the machine code, with a table for `steps` steps of `step` seconds."""
        stages = copy.copy(self)
        stages._make_table(step, steps)
        return stages

    def _make_table(self, step: float, steps: int) -> None:
        sizes, local, points = self._sizes, self._local, _POINTS_IN_A_SUBSTEP * self.substeps
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self._step, self._table = step, np.zeros((steps + 2, ends[-1]))
        shifts = dict.fromkeys(("cost", "y", "gaps"), 1) | dict.fromkeys(("slopes", "curvatures"), -1)
        self._views = {
            name: self._table[1 + shifts.get(name, 0) :][:steps, start:end]
            for name, start, end in zip(sizes, ends, ends[1:])
        }
        self._views["next"] = self._table[2:, : sizes["x"]]
        self._views["step"][:] = step
        first, stride = self._table.ctypes.data, self._table.strides[0]
        rows = [first + stride * index for index in range(1, steps + 1)]
        self._forward = [(address, address + stride) for address in rows]
        self._backward = [(address, address - stride + 8 * ends[-4]) for address in rows]
        self._places = [local.sparsity_out(index).get_triplet() for index in range(2)]
        self._dense = [np.zeros((steps, points, *local.size_out(index))) for index in range(2)]
        self._sensitivities = np.tile(np.eye(sizes["x"] + sizes["u"]), (steps, points, 1, 1))

    def _trace(self, plant: Plant, local: Any, part: dict[str, Any]) -> list[Any]:
        """Symbolic expressions for what the forward call and the backward call write, from one row."""
        n, given = (
            part["x"].numel(),
            ca.reshape(part["given"], plant.function.numel_in(2), 2 * self.substeps + 1),
        )
        visits, perturbations, gaps = [], [], []

        def visit(x: Any, moment: int) -> Any:
            # A zero perturbation is added to the plant's values. The Lagrangian's gradient with respect to it
            # is the weight of their second derivatives at this point.
            visits.append([x, part["u"], given[:, moment], part["widths"]])
            rate, outputs, gap = plant.function(*visits[-1])
            perturbations.append(ca.SX.sym("perturbation", n + outputs.numel()))
            gaps.append(gap)
            return ca.vertsplit(
                ca.vertcat(rate, outputs) + perturbations[-1], [0, n, n + 1, perturbations[-1].numel()]
            )

        x, cost, limited = _runge_kutta(visit, part["x"], part["step"], self.substeps)
        results = ca.vertcat(x, part["weight"] * cost, *limited)
        lagrangian = ca.dot(ca.vertcat(part["costate"], 1, part["multipliers"]), results)
        all_perturbations = ca.vertcat(*perturbations)
        gradient = ca.densify(ca.gradient(lagrangian, ca.vertcat(part["x"], all_perturbations)))
        weights = ca.vertsplit(gradient[n:, :], perturbations[0].numel())
        found = [local(*arguments, weight) for arguments, weight in zip(visits, weights)]
        entries = [entry for index in range(2) for each in found for entry in each[index].nonzeros()]
        written = [ca.vertcat(results, gaps[-1]), ca.vertcat(gradient[:n, :], *entries)]
        return ca.substitute(written, [all_perturbations], [ca.SX.zeros(all_perturbations.numel())])

    def __getitem__(self, name: str) -> np.ndarray:
        """A view with a row for each step."""
        return self._views[name]

    def _run(self, name: str, calls: Iterable[tuple[int, int]]) -> None:
        function, memory = self._functions[name], self._memory.ctypes.data
        for source, target in calls:
            function(0.0, source, memory, target)

    def simulate(self, rows: slice = slice(None)) -> None:
        """Fills `next`, `cost`, `y` and `gaps` in these rows, from the first one's state."""
        self._run("forward", self._forward[rows])

    def sweep_back(self, rows: slice = slice(None)) -> None:
        """Runs the adjoint pass over these rows, from the last one's costate."""
        self._run("backward", reversed(self._backward[rows]))

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of [next x, cost, y] and the Lagrangian's Hessian, with respect to each [x, u].

        The adjoint pass must come first.
        """
        for dense, name, (rows, columns) in zip(self._dense, ("slopes", "curvatures"), self._places):
            dense[:, :, rows, columns] = self[name].reshape(*dense.shape[:2], len(rows))
        (slopes, curvatures), sensitivities, (steps, n) = self._dense, self._sensitivities, self["x"].shape
        points = iter(range(sensitivities.shape[1]))

        def visit(x: np.ndarray, moment: int) -> Any:
            point = next(points)
            sensitivities[:, point, :n] = x
            chained = slopes[:, point] @ sensitivities[:, point]
            return chained[:, :n], chained[:, n : n + 1], chained[:, n + 1 :]

        x, cost, limited = _runge_kutta(visit, sensitivities[:, 0, :n], self._step, self.substeps)
        stacked = sensitivities.reshape(steps, -1, sensitivities.shape[-1])
        hessian = stacked.transpose(0, 2, 1) @ (curvatures @ sensitivities).reshape(stacked.shape)
        return np.concatenate([x, self["weight"][:, None] * cost, *limited], axis=1), hessian


def _local_derivatives(plant: Plant) -> Any:
    """The Jacobian of the plant's values by [x, u], and the Hessian of their weighted sum."""
    arguments = plant.function.sx_in()
    values, point = ca.vertcat(*plant.function(*arguments)[:2]), ca.vertcat(*arguments[:2])
    weights = ca.SX.sym("weights", values.numel())
    derivatives = [ca.jacobian(values, point), ca.hessian(ca.dot(weights, values), point)[0]]
    return ca.Function("local", [*arguments, weights], derivatives)
