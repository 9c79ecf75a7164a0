"""Changes a run's equations where the kernel reports that they cannot be followed as they are.

A switch that chatters is let slide, jumps that come ever faster go over into a contact, and an infinite slope
is softened. Each takes a new program, so none is paid for by a run that does not need it.
"""

from __future__ import annotations

import math

import numpy as np

from blocksim.compiler.emit.layout import LIVE_AT
from blocksim.compiler.graph import KINKS, Node
from blocksim.compiler.hybrid.sliding import ARRIVING, CELLS, OFFSET, REST, Request, impulse_cell
from blocksim.compiler.hybrid.softening import band_cell
from blocksim.model.settings import LOOSEST_ATOL

from .compiled import Changes
from .kernel import record
from .machine import Machine

# From this many sliders on, all switches of the same block type are made able to slide in one compile.
_SLIDERS_ONE_BY_ONE = 2
# A dead band may grow to this many times what the states' tolerances leave open of its margin.
_WIDEST_BAND = 10.0
# With its band at the widest, a switch that flips this often within a hundred steps' time is chattering.
_MOST_FLICKERS, _STEPS_OF_TIME = 1200, 100
# A value is at its singular point within this many times what the states' tolerances leave open of it.
_NEAR_SINGULAR = 1000.0
# A softened band is as wide as the tolerance, so within it the states need one that is this much tighter.
_TIGHTENING, _TIGHTEST_RTOL = 1e-4, 1e-13
# A band is chosen again once the tolerance is this many times as wide.
_OUTGROWN = 100.0
# A margin is offset by the smallest double, so that a signal of exactly zero counts as crossed.
_BELOW_ZERO = -1e-305
_PROBES, _STEPS_BETWEEN_LOOKS = 8, 20


class Remedies:
    """The changes made to one run so far. Each method returns whether the run can go on."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._graph, self._changes = machine, machine.equations.graph, Changes()
        self._given_tolerances = machine.arrays["tolerances"][:, :3].copy()
        self._bands: dict[Node, float] = {}
        self._cannot_slide: set[Node] = set()
        self._flickering_since: dict[Node, float] = {}

    def at_start(self) -> None:
        """Lets a switch slide from the first row, if it starts on its surface and both sides lead back."""
        machine, program = self._machine, self._machine.program
        guards = [index for index, may_slide in enumerate(program.slidable) if may_slide]
        if not guards:
            return
        machine.store("modes")
        ahead, found = 1e-9 * machine.equations.solver.stop_time, []
        for guard in guards:
            switch = program.guards[guard].switch
            mode = machine.place(self._graph.cell("mode", switch, 0))
            if self._graph.op(switch) == "sign" and machine.memory[mode] == 0:
                margins = []
                for machine.memory[mode] in (1, -1):
                    moved = machine.x + ahead * machine.call("derivative")
                    margins.append(machine.call("watch", ahead, moved)[guard])
                machine.memory[mode] = 0
                if (origin := program.origins[guard]) is not None and np.max(margins) < _BELOW_ZERO:
                    found.append(origin)
        if requests := [
            Request(switch) for switch in found if machine.compiled.order_of(Request(switch)) == 1
        ]:
            self._apply(self._changes._replace(requests=tuple(requests)))

    def on_attracting(self) -> bool:
        guard = int(self._machine.run["culprit"])
        if not self._slide(guard):
            self._machine.arrays["guard_states"][guard, record.MAY_SLIDE] = 0
            self._apply(self._changes)
        return True

    def on_chatter(self) -> bool:
        machine, guard = self._machine, int(self._machine.run["culprit"])
        state, origin = machine.arrays["guard_states"][guard], machine.program.origins[guard]
        if (state[record.MAY_SLIDE] and self._slide(guard)) or self.soften():
            return True
        switch, now = machine.program.guards[guard].switch, float(machine.run["t"])
        if state[record.WIDEST_BAND] == math.inf:
            margins = np.array([machine.call("watch", x=x)[guard] for x in self._probes()])
            spread = np.nan_to_num(np.ptp(margins), posinf=0)
            state[record.WIDEST_BAND] = max(state[record.EXTRA_BAND], _WIDEST_BAND * spread)
        if state[record.FLICKERS] <= record.FLICKERS_TO_REPORT:
            self._flickering_since[switch] = now
        elif state[record.FLICKERS] >= _MOST_FLICKERS:
            step = machine.run["step"] if machine.equations.solver.is_fixed_step else machine.run["h"]
            if now - self._flickering_since.get(switch, 0.0) < _STEPS_OF_TIME * min(
                step, machine.run["max_step"]
            ):
                if origin is None or self._graph.op(origin) not in KINKS:
                    return False
                return self._apply(self._changes._replace(released=self._changes.released | {origin}))
            state[record.FLICKERS] = 0
        return self._apply(self._changes)

    def on_zeno(self) -> bool:
        machine, states = self._machine, self._machine.arrays["guard_states"]
        culprit, is_bouncing = int(machine.run["culprit"]), machine.run["last_jumper"] >= 0
        crossed = np.flatnonzero(states[:, record.IS_CROSSED]).tolist()
        for guard in sorted(crossed, key=lambda guard: guard != culprit):
            if self._bring_to_rest(guard, crossed, is_bouncing):
                return True
        # A switch that only watches is no reason to stop, and nor are two arcs that may shrink by chance.
        is_fatal = is_bouncing and states[culprit, record.ARCS] > 2
        states[culprit, [record.ARCS, record.TOP_HEIGHT, record.TOP_DURATION]] = 0
        return self.soften() or (not is_fatal and self._apply(self._changes))

    def on_singular(self) -> bool:
        if not self.soften():
            # The probes disagree with the kernel's estimate, so it need not ask again at once.
            self._machine.run["singular_from"] = self._machine.run["steps"] + _STEPS_BETWEEN_LOOKS
        return True

    def soften(self, only_if_stiff: bool = False) -> bool:
        """Softens each root and division that is at its singular point, and turns to the stiff method.

        A band that was chosen while the states were still tiny is widened.
        """
        machine, points = self._machine, self._machine.program.dynamics.singular_points
        if not points or machine.equations.solver.is_fixed_step or (only_if_stiff and not self._is_stiff()):
            return False
        nodes = machine.program.live(list(points.values()))
        here = machine.evaluate(nodes)
        spreads = np.max([np.abs(machine.evaluate(nodes, x=x) - here) for x in self._probes()], axis=0)
        bands = {
            node: spread
            for node, value, spread in zip(points, here, spreads)
            if abs(value) <= _NEAR_SINGULAR * spread
            and _OUTGROWN * self._bands.get(node, 0) < spread < math.inf
        }
        if not bands:
            return False
        self._bands |= bands
        rows, graph = machine.arrays["tolerances"], self._graph
        for op, _, state in (graph.nodes[node] for node in graph.order(points[key] for key in bands)):
            if op == "state":
                rows[state, :3] = _TIGHTENING * self._given_tolerances[state]
                rows[state, record.RTOL] = max(rows[state, record.RTOL], _TIGHTEST_RTOL)
        cells = {band_cell(graph, node): band for node, band in bands.items()}
        return self._apply(self._changes._replace(softened=frozenset(self._bands)), cells)

    def _tolerances(self) -> np.ndarray:
        """Of each state as the user gave them, whatever softening has made of them."""
        machine, given = self._machine, self._given_tolerances[: self._machine.x.size]
        sizes = machine.arrays["tolerances"][: machine.x.size, record.SIZE]
        atol = np.minimum(given[:, record.LEAST_ATOL] + LOOSEST_ATOL * sizes, given[:, record.MOST_ATOL])
        return atol + given[:, record.RTOL] * np.abs(machine.x)

    def _probes(self) -> np.ndarray:
        """States that differ from the present ones by their tolerances, in pairs of opposite directions."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES // 2, self._machine.x.size))
        return self._machine.x + np.vstack([signs, -signs]) * self._tolerances()

    def _is_stiff(self) -> bool:
        """Whether an error as large as the tolerance would change much of itself within a step."""
        machine = self._machine
        machine.memory[LIVE_AT] = 1
        rates = np.array([machine.call("derivative", x=x) for x in self._probes()])
        machine.memory[LIVE_AT] = 0
        return not (np.ptp(rates, axis=0) * machine.run["h"] <= 0.1 * self._tolerances()).all()

    def _cell(self, origin: Node, index: int) -> Node:
        return self._graph.cell("slide", origin, CELLS[index])

    def _slide(self, guard: int) -> bool:
        machine, changes = self._machine, self._changes
        origin = machine.program.origins[guard]
        if origin is None or machine.compiled.order_of(Request(origin)) != 1:
            self._cannot_slide |= set() if origin is None else {origin}
            return False
        alike = (
            [Request(other) for other in self._alike(origin)]
            if len(changes.requests) >= _SLIDERS_ONE_BY_ONE
            else []
        )
        for requests in ([Request(origin), *alike], [Request(origin)]):
            if self._apply(changes._replace(requests=(*changes.requests, *requests))):
                return True
        self._cannot_slide.add(origin)
        return False

    def _alike(self, origin: Node) -> list[Node]:
        """The other switches that could slide, in blocks of the same type."""
        machine, program = self._machine, self._machine.program

        def kind(switch: Node) -> type:
            instance = machine.equations.flat.instances.get(self._graph.owners[switch])
            return type(instance and instance.block)

        others = {other for other, may in zip(program.origins, program.slidable) if may and other is not None}
        others = {other for other in others - self._cannot_slide - {origin} if kind(other) is kind(origin)}
        return [other for other in sorted(others) if machine.compiled.order_of(Request(other)) == 1]

    def _bring_to_rest(self, guard: int, crossed: list[int], is_bouncing: bool) -> bool:
        machine, program, graph = self._machine, self._machine.program, self._graph
        origin, states = program.origins[guard], machine.arrays["guard_states"]
        if origin is None or graph.op(origin) in KINKS:
            return False
        # Twice the height, so that the arc that was foreseen to be under it surely is.
        cells = {self._cell(origin, REST): 2 * states[guard, record.REST_HEIGHT]}
        if (slider := int(states[guard, record.SLIDER])) >= 0:
            return len(program.dynamics.sliders[slider].surfaces) == 2 and self._apply(self._changes, cells)
        request = Request(origin)
        if is_bouncing:
            before = dict(zip((cell for cell, _ in program.stores["modes"]), machine.arrays["modes_before"]))
            modes = {
                other: float(before[graph.cell("mode", program.guards[each].switch, 0)])
                for each in crossed
                if (other := program.origins[each]) is not None
            }
            jump, main = machine.x - machine.arrays["x_before"], int(machine.run["last_jumper"])
            jumpers = np.flatnonzero(np.abs(jump) > 1e-3 * self._tolerances()).tolist()
            if graph.op(origin) != "sign" or not modes[origin] or not jumpers:
                return False
            # Scaled so that the force that holds the state is about 1.
            force = jump * abs(
                (machine.call("derivative")[main] or jump[main] / machine.run["t"]) / jump[main]
            )
            cells |= {impulse_cell(graph, origin, state): force[state] for state in jumpers}
            request = Request(origin, tuple(jumpers), tuple(modes.items()))
        changes = self._changes._replace(requests=(*self._changes.requests, request))
        return machine.compiled.order_of(request) == 2 and self._apply(changes, cells)

    def _apply(self, changes: Changes, cells: dict[Node, float] | None = None) -> bool:
        """Goes through the present event again with these changes, if they can be made."""
        machine, old = self._machine, self._machine.program
        program = machine.compiled.program_with(changes)
        if program is None:
            return False
        crossed = {
            old.origins[guard]
            for guard in np.flatnonzero(machine.arrays["guard_states"][:, record.IS_CROSSED])
        }
        machine.replace_program(program, cells or {})
        self._changes = changes
        for guard, origin in enumerate(program.origins):
            if origin in self._cannot_slide:
                machine.arrays["guard_states"][guard, record.MAY_SLIDE] = 0
        if program is not old and program.dynamics.sliders:
            distances = machine.call("surfaces")[machine.arrays["slider_table"][:, record.FIRST_ROW]]
            for slider, distance in zip(program.dynamics.sliders, distances):
                if slider.origin in crossed and machine.run["last_jumper"] < 0:
                    places = machine.places(self._cell(slider.origin, index) for index in (ARRIVING, OFFSET))
                    machine.memory[places] = 1, abs(distance)
        return True
