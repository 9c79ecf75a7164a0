"""The part of a diagram between a control and some outputs, as one smooth function for an optimiser."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from blocksim.compiler.callees import AlgorithmCall
from blocksim.compiler.equations import Equations
from blocksim.compiler.graph import Graph, Node
from blocksim.compiler.products import in_scalars
from blocksim.errors import InputError
from blocksim.studies.evaluation import evaluate
from blocksim.studies.probes import starting_values

from .smoothing import Range, Smoother

# A signal that varies by less than this share of its size is constant, but for rounding.
_CONSTANT_TOLERANCE = 1e-9


class Plant:
    """The differential equations from `controls` to `outputs`, with their switches smoothed.

    `function(x, u, given, widths)` gives the derivatives of the `states`, the outputs, and the "gaps": the
    argument of each switch, which flips where that is zero. `widths` says how far each is smoothed, and
    `given` is a row from the method of that name.

    `ranges` are bounds that the optimiser promises to keep some nodes within, so that switches beyond them
    can be left out. It must also keep each control within its row of `control_bounds`. An `exact` plant
    keeps its switches sharp, for a user that needs no derivatives.
    """

    def __init__(
        self,
        equations: Equations,
        controls: Sequence[Node],
        disturbances: Sequence[Node],
        outputs: Sequence[Node],
        ranges: Mapping[Node, Range],
        exact: bool = False,
    ) -> None:
        self._equations, self._disturbances = equations, list(disturbances)
        self._graph = graph = equations.graph
        self.warnings: list[str] = []
        self.states = self._find_states([*outputs, *ranges], {*controls, *disturbances})
        self.has_stops = any(place in self.states for place, _ in equations.jumps)
        """Whether a state may be held at a limit."""
        start = starting_values(equations)
        self.initial = np.array([start[state] for state in self.states])

        varying = {*self.states, *controls, *disturbances}
        numbers = {leaf: graph.const(value) for leaf, value in start.items() if leaf not in varying}
        rates = [equations.derivatives[graph.nodes[state][2]] for state in self.states]
        roots = graph.substitute(in_scalars(graph, [*rates, *outputs]), numbers)
        ranges = dict(zip(graph.substitute(in_scalars(graph, list(ranges)), numbers), ranges.values()))
        self.control_bounds = np.array([self._useful_range(roots, node, ranges) for node in controls])
        ranges |= dict(zip(controls, map(tuple, self.control_bounds.tolist())))
        self._given, constants = self._split_inputs(roots, {*self.states, *controls})

        x, u, given = (ca.SX.sym("s", len(nodes)) for nodes in (self.states, controls, self._given))
        known = dict(zip([*self.states, *controls, *self._given], ca.vertcat(x, u, given).elements()))
        known |= dict(zip(constants, (ca.SX(float(value)) for value in evaluate(graph, constants, {}))))
        smoother = Smoother(graph, known, ranges, exact)
        values = ca.vertcat(ca.SX(0, 1), *smoother(roots))
        used = [index for index, width in enumerate(smoother.widths) if ca.depends_on(values, width)]
        widths, gaps = (
            ca.vertcat(ca.SX(0, 1), *(each[i] for i in used)) for each in (smoother.widths, smoother.gaps)
        )
        parts = ca.vertsplit(ca.densify(values), [0, len(rates), len(roots)])
        self.function = ca.Function("plant", [x, u, given, widths], [*parts, ca.densify(gaps)])
        self.switches = len(used)

    def _find_states(self, outputs: Sequence[Node], supplied: set[Node]) -> list[Node]:
        """The states that the outputs depend on. Raises InputError for any memory that is not continuous."""
        graph, equations = self._graph, self._equations
        # A limited Integrator's jump only keeps it within the limits that its derivative already obeys.
        jumping = {
            place
            for place, value in equations.jumps
            if graph.op(place) != "state" or unclipped(graph, value) != place
        }
        changing = jumping | {cell for cell, _ in equations.latches + equations.commits}
        # Where a loop's solve starts is no memory of the plant's.
        changing -= {cell for cell, _ in equations.commits if graph.nodes[cell][2][0] == "guess"}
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
        """The control's range, narrowed to any saturation that it passes through before all else.

        Beyond the saturation the control has no effect, and a search by gradients would stall there.
        """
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

    def _split_inputs(self, roots: Sequence[Node], dependent: set[Node]) -> tuple[list[Node], list[Node]]:
        """The time-varying and the constant nodes that the plant reads, but does not itself affect."""
        graph = self._graph
        timed, read = {graph.time, *self._disturbances}, dict.fromkeys(roots)
        for node in graph.order(roots):
            args = graph.nodes[node][1]
            if not dependent.isdisjoint(args):
                dependent.add(node)
                read |= dict.fromkeys(args)
            elif not timed.isdisjoint(args):
                timed.add(node)
        outside = [node for node in read if node not in dependent and graph.op(node) != "const"]
        return [node for node in outside if node in timed], [node for node in outside if node not in timed]

    def given(self, times: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
        """The plant's time-varying inputs, with a row for each of `times` and of `disturbances`."""
        leaves: dict[Node, Any] = {self._graph.time: times} | dict(zip(self._disturbances, disturbances.T))
        rows = np.empty((len(times), len(self._given)))
        for index, values in enumerate(evaluate(self._graph, self._given, leaves)):
            rows[:, index] = values
        return rows


def unclipped(graph: Graph, node: Node) -> Node:
    """What `node` keeps between limits, as a limited Integrator does its state; else `node` itself."""
    while graph.op(node) in ("min", "max"):
        # A limit is a number, or the cell of a tunable parameter.
        inner = [arg for arg in graph.nodes[node][1] if graph.op(arg) not in ("const", "cell")]
        if len(inner) != 1:
            break
        node = inner[0]
    return node


def spreads(gaps: np.ndarray) -> np.ndarray:
    """The scale of each column, for a switch's width: its standard deviation, or its size if constant."""
    gaps = np.nan_to_num(gaps, posinf=0, neginf=0)
    deviation, size = gaps.std(axis=0), np.abs(gaps).max(axis=0)
    return np.where(deviation > _CONSTANT_TOLERANCE * size, deviation, np.where(size > 0, size, 1.0))
