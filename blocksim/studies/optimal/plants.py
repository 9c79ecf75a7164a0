"""The part of a diagram between a control and some outputs, as one smooth function for an optimiser."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from blocksim.compiler.callees import AlgorithmCall
from blocksim.compiler.equations import Equations
from blocksim.compiler.graph import Node
from blocksim.errors import InputError
from blocksim.studies.evaluation import evaluate
from blocksim.studies.probes import starting_values

from .smoothing import Range, Smoother


class Plant:
    """`function(x, u, given, widths)` gives the rates of the `states`, the outputs, and the switches' gaps.

    `given(times, disturbances)` works out all that does not depend on x or u. `ranges` are bounds that the
    optimiser will keep some nodes within; it must keep the controls within the rows of `control_bounds`.
    """

    def __init__(
        self,
        equations: Equations,
        controls: Sequence[Node],
        disturbances: Sequence[Node],
        outputs: Sequence[Node],
        ranges: Mapping[Node, Range],
    ) -> None:
        self._equations, self._disturbances = equations, list(disturbances)
        self._graph = graph = equations.graph
        self.warnings: list[str] = []
        self.states = self._find_states([*outputs, *ranges], {*controls, *disturbances})
        start = starting_values(equations)
        self.initial = np.array([start[state] for state in self.states])

        varying = {*self.states, *controls, *disturbances}
        numbers = {leaf: graph.const(value) for leaf, value in start.items() if leaf not in varying}
        rates = [equations.derivatives[graph.nodes[state][2]] for state in self.states]
        roots = graph.substitute([*rates, *outputs], numbers)
        ranges = dict(zip(graph.substitute(list(ranges), numbers), ranges.values()))
        self.control_bounds = np.array([self._useful_range(roots, node, ranges) for node in controls])
        ranges |= dict(zip(controls, map(tuple, self.control_bounds.tolist())))
        self._given, constants = self._sort(roots, {*self.states, *controls})

        x, u, given = (ca.SX.sym("s", len(nodes)) for nodes in (self.states, controls, self._given))
        known = dict(zip([*self.states, *controls, *self._given], ca.vertcat(x, u, given).elements()))
        known |= dict(zip(constants, (ca.SX(float(value)) for value in evaluate(graph, constants, {}))))
        smoother = Smoother(graph, known, ranges)
        values = ca.vertcat(ca.SX(0, 1), *smoother(roots))
        used = [index for index, width in enumerate(smoother.widths) if ca.depends_on(values, width)]
        widths, gaps = (
            ca.vertcat(ca.SX(0, 1), *(each[i] for i in used)) for each in (smoother.widths, smoother.gaps)
        )
        parts = ca.vertsplit(ca.densify(values), [0, len(rates), len(roots)])
        self.function = ca.Function("plant", [x, u, given, widths], [*parts, ca.densify(gaps)])
        self.switches = len(used)

    def _find_states(self, outputs: Sequence[Node], supplied: set[Node]) -> list[Node]:
        graph, equations = self._graph, self._equations
        jumping = {place for place, _ in equations.jumps}
        changing = jumping | {cell for cell, _ in equations.latches + equations.commits}
        seen = dict.fromkeys(supplied)
        states, pending = [], list(outputs)
        while pending:
            nodes = graph.order(pending, seen)
            seen |= dict.fromkeys(nodes)
            pending = []
            for node in nodes:
                op, _, key = graph.nodes[node]
                if op == "state":
                    states.append(node)
                    pending.append(equations.derivatives[key])
                    if node in jumping:
                        block = equations.state_blocks[key]
                        self.warnings.append(
                            f"block '{block}': the optimiser does not see its state's jumps."
                        )
                elif op in ("delayed", "before") or node in changing or isinstance(key, AlgorithmCall):
                    raise InputError(
                        "it is sampled, delays or keeps a memory, but an optimiser's plant must be "
                        "differential equations. Use a continuous block, or choose the control after it.",
                        block=key[1] if op == "cell" else graph.owners[node],
                    )
        self.warnings = list(dict.fromkeys(self.warnings))
        return sorted(states, key=lambda state: graph.nodes[state][2])

    def _useful_range(self, roots: Sequence[Node], control: Node, ranges: Mapping[Node, Range]) -> Range:
        """A control that is only used clipped does nothing beyond the clip, where a search would stall."""
        graph, (lower, upper) = self._graph, ranges.get(control, (-np.inf, np.inf))
        nodes = graph.order(roots)
        while control not in roots:
            users = [node for node in nodes if control in graph.nodes[node][1]]
            if len(users) != 1 or graph.op(users[0]) not in ("min", "max"):
                break
            first, second = graph.nodes[users[0]][1]
            limit = graph.value(second if first == control else first)
            if limit is None:
                break
            limit = min(max(limit, lower), upper)
            lower, upper = (lower, limit) if graph.op(users[0]) == "min" else (limit, upper)
            control = users[0]
        return lower, upper

    def _sort(self, roots: Sequence[Node], moving: set[Node]) -> tuple[list[Node], list[Node]]:
        """What the moving nodes read from outside themselves: signals in time, and constants."""
        graph = self._graph
        timed, read = {graph.time, *self._disturbances}, dict.fromkeys(roots)
        for node in graph.order(roots):
            args = graph.nodes[node][1]
            if not moving.isdisjoint(args):
                moving.add(node)
                read |= dict.fromkeys(args)
            elif not timed.isdisjoint(args):
                timed.add(node)
        outside = [node for node in read if node not in moving and graph.op(node) != "const"]
        return [node for node in outside if node in timed], [node for node in outside if node not in timed]

    def given(self, times: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
        """A row for each time, from a row of disturbances for each."""
        leaves: dict[Node, Any] = {self._graph.time: times} | dict(zip(self._disturbances, disturbances.T))
        rows = np.empty((len(times), len(self._given)))
        for index, values in enumerate(evaluate(self._graph, self._given, leaves)):
            rows[:, index] = values
        return rows


def spreads(gaps: np.ndarray) -> np.ndarray:
    """The size of each column's swing, or else of its value, against which a switch's width is set."""
    gaps = np.nan_to_num(gaps, posinf=0, neginf=0)
    swing, size = gaps.std(axis=0), np.abs(gaps).max(axis=0)
    return np.where(swing > 1e-9 * size, swing, np.where(size > 0, size, 1.0))
