"""The functions that the scheduler calls, in machine code."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

from .callees import Loop
from .dynamics import Dynamics
from .emit import fixed_steps
from .emit.jit import machine_code
from .emit.layout import Layout
from .emit.lower import Module, symbol
from .equations import Equations, Store
from .graph import Graph, Node
from .hybrid.switching import Frozen, Live


class Functions:
    """Named lists of nodes as machine code, with the bodies of the algebraic loops that they solve."""

    def __init__(
        self,
        graph: Graph,
        layout: Layout,
        roots: Mapping[str, Sequence[Node]],
        loop_method: str | None = None,
    ) -> None:
        module = Module(layout)
        if loop_method:
            fixed_steps.add_step_loop(module, graph, loop_method, roots["derivative"])
        for name, nodes in roots.items():
            module.add(name, graph, nodes)
        loops = [callee for callee in module.callees if isinstance(callee, Loop)]
        for index, loop in enumerate(loops):
            module.add(f"loop{index}", loop.body, _newton_outputs(loop))
        self._code = machine_code(module.text())
        self.roots = roots
        self.addresses = {name: self._code.address(symbol(name)) for name in roots}
        self.step_loop = self._code.address(symbol("step_loop")) if loop_method else 0
        self.loops = {loop: self._code.address(symbol(f"loop{index}")) for index, loop in enumerate(loops)}


def _newton_outputs(loop: Loop) -> list[Node]:
    """The residuals, then their Jacobian row by row."""
    from .derivatives import jacobian

    body, span = loop.body, range(loop.results)
    slopes = jacobian(body, loop.residuals, [body.state(index) for index in span])
    return loop.residuals + [slopes.get((row, column), body.zero) for row in span for column in span]


class Program:
    """docs/architecture.md says what each function is for. Those in `stores` compute values to be stored."""

    def __init__(self, equations: Equations, dynamics: Dynamics, layout: Layout) -> None:
        self.dynamics = dynamics
        graph = equations.graph
        self.live = live = Live(equations, dynamics.derivatives)
        frozen = Frozen(live, dynamics.released)

        roots = {"derivative": frozen.smooth(dynamics.derivatives), "taps": frozen(dynamics.taps)}
        extremes = frozen(dynamics.extremes)
        needed = [*roots["derivative"], *roots["taps"], *extremes, *frozen(dynamics.watched)]
        self.stores: dict[str, list[Store]] = {"event": _applied(live, dynamics.jumps + dynamics.latches)}
        self.stores["leave"] = list(zip(live.befores.values(), frozen(list(live.befores))))
        # On a grid of rows, a switch that only a log sees need not disturb the steps.
        frozen.watching = equations.solver.output_step is None
        roots["log"] = frozen(dynamics.logs)
        needed += [value for _, value in self.stores["leave"]] + (roots["log"] if frozen.watching else [])
        roots["finals"] = live(dynamics.finals)
        roots["watch"] = [guard.margin for guard in frozen.guards] + extremes
        roots["horizon"] = [_least(graph, frozen.breakpoints(needed)), _least(graph, frozen.delays)]
        self.stores["modes"] = frozen.modes
        self.guards = frozen.guards
        # The logged signals that keep still between events.
        logged = {name: dynamics.logs[at.start - 1 : at.stop - 1] for name, at in dynamics.columns.items()}
        self.held = frozenset(name for name, nodes in logged.items() if frozen.moving.isdisjoint(nodes))

        self.jacobian_places: list[tuple[int, int]] = []
        if equations.solver.method == "stiff":
            from .derivatives import jacobian

            states = [graph.state(index) for index in range(len(dynamics.derivatives))]
            slopes = jacobian(graph, roots["derivative"], [*states, graph.time])
            self.jacobian_places, roots["jacobian"] = list(slopes), list(slopes.values())
        roots |= {name: [value for _, value in stores] for name, stores in self.stores.items()}
        has_step_loop = (
            equations.solver.is_fixed_step
            and not roots["watch"]
            and fixed_steps.suits(graph, roots["derivative"])
        )
        self.functions = Functions(graph, layout, roots, equations.solver.method if has_step_loop else None)


def _applied(live: Live, stores: list[Store]) -> list[Store]:
    return list(zip((target for target, _ in stores), live([value for _, value in stores])))


def _least(graph: Graph, nodes: list[Node]) -> Node:
    """Passes over NaN, which belongs to a branch that is not taken."""
    never = graph.const(math.inf)
    return functools.reduce(lambda least, node: graph.make("least", least, node), nodes, never)
