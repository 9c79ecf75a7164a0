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

    __slots__ = ("_kept", "_machine", "_recording")

    def __init__(self, machine: Machine, recording: Recording) -> None:
        fields, (memory, clocks, best) = machine.fields, machine.changed_by_events
        self._machine, self._recording = machine, recording
        # One flat tuple, since a co-simulation makes two of these at every step.
        self._kept = (
            memory.tobytes(),
            clocks.tobytes(),
            best.tobytes(),
            fields.next_hit,
            fields.row_index,
            fields.rows_logged_until,
            recording.taken + fields.rows,
        )

    def restore(self) -> None:
        fields, (memory, clocks, best) = self._machine.fields, self._machine.changed_by_events
        cells, clocks[:], best[:], fields.next_hit, fields.row_index, fields.rows_logged_until, rows = (
            self._kept
        )
        memory[: len(cells)] = cells
        fields.phase = record.AT_EVENT
        if fields.rows or rows != self._recording.taken:
            self._recording.truncate(rows)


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
