"""Lets a sample hit be done again, so that a value set at that time reaches the blocks that sample then."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

from blocksim.compiler.callees import AlgorithmCall
from blocksim.compiler.equations import Equations
from blocksim.compiler.graph import Node

from .callbacks import Callback
from .kernel import record
from .machine import Machine
from .recording import Recording


class BeforeHit:
    """What the pending event, and the row after it, will change."""

    __slots__ = ("_best", "_clocks", "_fields", "_machine", "_memory", "_recording", "_rows")

    def __init__(self, machine: Machine, recording: Recording) -> None:
        fields, arrays = machine.fields, machine.arrays
        self._machine, self._recording = machine, recording
        self._memory, self._rows = machine.memory.copy(), recording.taken + fields.rows
        self._fields = fields.next_hit, fields.row_index, fields.rows_logged_until
        self._clocks = arrays["clock_times"].copy()
        self._best = arrays["best"].copy() if fields.extremes else None

    def restore(self) -> None:
        machine = self._machine
        fields, arrays = machine.fields, machine.arrays
        machine.memory[: len(self._memory)] = self._memory
        fields.next_hit, fields.row_index, fields.rows_logged_until = self._fields
        arrays["clock_times"][...] = self._clocks
        if self._best is not None:
            arrays["best"][...] = self._best
        fields.phase = record.AT_EVENT
        self._recording.truncate(self._rows)


@contextlib.contextmanager
def muted(callbacks: Sequence[Callback]) -> Iterator[None]:
    """Within it, these callbacks give their last results again and run no Python of the user's."""
    for callback in callbacks:
        callback.muted = True
    try:
        yield
    finally:
        for callback in callbacks:
            callback.muted = False


def needs_algorithm(equations: Equations, nodes: Sequence[Node]) -> bool:
    """Whether these values, just after an event, can depend on what an Algorithm gives at that event."""
    graph = equations.graph
    stores = dict(
        [*equations.latches, *equations.jumps, *(equations.commits if equations.settles_twice else ())]
    )
    seen: dict[Node, None] = {}
    while nodes:
        found = graph.order(nodes, seen)
        seen |= dict.fromkeys(found)
        nodes = [stores[node] for node in found if node in stores]
    return any(isinstance(graph.nodes[node][2], AlgorithmCall) for node in seen)
