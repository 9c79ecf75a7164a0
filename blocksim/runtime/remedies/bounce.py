"""Describes the bounce that has just been made, so that a contact force can take its place."""

from __future__ import annotations

from blocksim.compiler.graph import Node
from blocksim.compiler.hybrid.sliding import Request

from ..machine import Machine


def contact_request(machine: Machine, origin: Node, crossed: list[int]) -> Request:
    """`origin` is the switch that set off the bounce, and `crossed` are the guards of this event."""
    program, graph = machine.program, machine.equations.graph
    before = dict(zip((cell for cell, _ in program.stores["modes"]), machine.arrays["modes_before"].tolist()))
    modes, bouncing = {}, {}
    for guard, other in enumerate(program.origins):
        cell = graph.cell("mode", program.guards[guard].switch, 0)
        if other is not None and guard in crossed:
            modes[other] = before[cell]
        if other is not None and graph.op(other) == "sign":
            bouncing[other] = float(machine.memory[machine.place(cell)]) if guard in crossed else before[cell]
    jumps = program.dynamics.jumps
    earlier = dict(zip((target for target, _ in jumps), machine.arrays["jumps_before"].tolist()))
    changed = {target for target in earlier if machine.memory[machine.place(target)] != earlier[target]}
    # The cells that changed are edge detectors' levels. A state that reads one bounces, if only by zero.
    levels = {target: earlier[target] for target in changed if graph.op(target) == "cell"}
    jumpers = [
        graph.nodes[target][2]
        for target, value in jumps
        if graph.op(target) == "state" and (target in changed or levels.keys() & set(graph.order([value])))
    ]
    return Request(origin, tuple(jumpers), tuple(modes.items()), tuple((bouncing | levels).items()))
