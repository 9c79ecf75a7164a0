"""A plant with all that an estimator adds to its state, as machine code that runs on many points at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from blocksim.compiler.derivatives import from_casadi
from blocksim.compiler.emit.jit import Function, machine_code
from blocksim.compiler.emit.layout import Layout
from blocksim.compiler.emit.lower import Module, symbol
from blocksim.compiler.graph import Graph
from blocksim.studies.optimal.plants import Plant

from .unknown_inputs import Shaping

# The compiler optimises a long function only under this name.
_STEP = "derivative"
# Calls a function on each row of a table. The count of rows comes in place of the time.
_EACH_ROW = """entry:
%count = fptosi double %t to i64
br label %row
row:
%index = phi i64 [0, %entry], [%next, %row]
%read = mul i64 %index, {reads}
%write = mul i64 %index, {writes}
%source = getelementptr double, ptr %x, i64 %read
%target = getelementptr double, ptr %out, i64 %write
call void @{function}(double 0.0, ptr %source, ptr %memory, ptr %target)
%next = add i64 %index, 1
%more = icmp slt i64 %next, %count
br i1 %more, label %row, label %done
done:"""


class Augmented:
    """A point is the plant's state, the unknown inputs' filter states, the parameters and the biases.

    The `plant`'s controls are its known inputs, its unknown ones, their rates and its parameters, in that
    order. Its outputs are the readings, and then the rest. If `is_biased`, each reading has a bias.
    White noise drives the rates of the elements that `driven` lists, and is held over each step.
    """

    def __init__(
        self,
        plant: Plant,
        shapings: Sequence[Shaping],
        parameters: int,
        readings: int,
        is_biased: bool,
        driven: Sequence[int],
    ) -> None:
        self._plant, self._shapings, self._readings = plant, shapings, readings
        self._ends = np.cumsum(
            [0, len(plant.states), *(len(each.A) for each in shapings), parameters, readings * is_biased]
        ).tolist()
        known = plant.function.numel_in(1) - 2 * len(shapings) - parameters
        self._timed = plant.function.numel_in(2)
        x, noise = ca.SX.sym("x", self._ends[-1]), ca.SX.sym("noise", len(driven))
        shared = ca.SX.sym("shared", 1 + known + 3 * self._timed)
        step, held, *given = ca.vertsplit(shared, np.cumsum([0, 1, known, *[self._timed] * 3]).tolist())

        pushes, rate, change = ca.DM(np.eye(x.numel())[:, list(driven)]) @ noise, 0, 0
        for half, weight in ((0, 1 / 6), (1, 1 / 3), (1, 1 / 3), (2, 1 / 6)):
            rate = self._equations(x + half * step / 2 * rate, held, given[half])[0] + pushes
            change = change + weight * step * rate
        _, measured, reported = self._equations(x, held, given[0])
        self._compile(
            shared,
            {
                _STEP: (ca.vertcat(x, noise), ca.vertcat(x + change, noise)),
                "measure": (x, measured),
                "report": (x, reported),
            },
        )
        self._known = slice(1, 1 + known)

    def _equations(self, x: Any, held: Any, given: Any) -> tuple[Any, Any, Any]:
        """A point's rate, its readings, and what is reported of it."""
        state, *filters, parameters, biases = ca.vertsplit(x, self._ends)
        slopes = [_sparse(each.A) @ part for each, part in zip(self._shapings, filters)]
        unknown, rates = (
            ca.vertcat(
                ca.SX(0, 1), *(_sparse(each.C[None]) @ part for each, part in zip(self._shapings, parts))
            )
            for parts in (filters, slopes)
        )
        rate, outputs, _ = self._plant.function(
            state, ca.vertcat(held, unknown, rates, parameters), given, ca.SX(0, 1)
        )
        measured, rest = ca.vertsplit(outputs, [0, self._readings, outputs.numel()])
        return (
            ca.vertcat(rate, *slopes, ca.SX.zeros(parameters.numel() + biases.numel())),
            measured + biases if biases.numel() else measured,
            ca.vertcat(rest, unknown, parameters, biases),
        )

    def _compile(self, shared: Any, functions: dict[str, tuple[Any, Any]]) -> None:
        graph, layout = Graph(), Layout()
        cells = [graph.cell("shared", index) for index in range(shared.numel())]
        places = [layout.place(("shared", index)) for index in range(shared.numel())]
        module = Module(layout)
        self._widths = {name: values.numel() for name, (_, values) in functions.items()}
        for name, (row, values) in functions.items():
            function = ca.Function("points", [row, shared], [ca.densify(values)], {"cse": True})
            (nodes,) = from_casadi(graph, function, [[graph.state(i) for i in range(row.numel())], cells])
            module.add(name, graph, nodes)
            loop = _EACH_ROW.format(reads=row.numel(), writes=values.numel(), function=symbol(name))
            module.define(f"each.{name}", [loop])
        self._code, self._memory = machine_code(module.text()), np.zeros(layout.size)
        self._functions = {name: Function(self._code.address(symbol(f"each.{name}"))) for name in functions}
        self._shared, self._address = self._memory[places[0] :][: len(places)], self._memory.ctypes.data
        self._tables: dict[tuple[str, int], tuple[np.ndarray, np.ndarray, int, int]] = {}

    def _run(self, name: str, points: np.ndarray) -> np.ndarray:
        """The function's values at each point, in a table that the next call overwrites."""
        if (name, len(points)) not in self._tables:
            source, target = np.empty(points.shape), np.empty((len(points), self._widths[name]))
            self._tables[name, len(points)] = source, target, source.ctypes.data, target.ctypes.data
        source, target, read, write = self._tables[name, len(points)]
        source[:] = points
        self._functions[name](len(points), read, self._address, write)
        return target

    def _set_times(self, start: float, step: float) -> None:
        times = start + step * np.array([0, 0.5, 1])
        self._shared[self._known.stop :] = self._plant.given(times, np.zeros((3, 0))).ravel()

    def advance(
        self, points: np.ndarray, known: np.ndarray, start: float, span: float, substeps: int
    ) -> np.ndarray:
        """The points `span` seconds later, by Runge-Kutta steps of order 4. Each row ends in its noise."""
        self._shared[0], self._shared[self._known] = span / substeps, known
        for index in range(substeps):
            if self._timed:
                self._set_times(start + index * span / substeps, span / substeps)
            points = self._run(_STEP, points)
        return points[:, : self._ends[-1]]

    def evaluate(self, name: str, points: np.ndarray, known: np.ndarray, time: float) -> np.ndarray:
        """The readings for "measure". For "report": other outputs, unknown inputs, parameters and biases."""
        self._shared[self._known] = known
        if self._timed:
            self._set_times(time, 0)
        return self._run(name, points)


def _sparse(matrix: np.ndarray) -> Any:
    return ca.sparsify(ca.DM(matrix))
