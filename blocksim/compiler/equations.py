"""A whole diagram as equations on one graph. Runs, linear models and optima all start from here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from blocksim.errors import WidthError
from blocksim.model.settings import Metric, Solver

from .graph import Graph, Node
from .tracing.flatten import Flat
from .tracing.rates import Rate

Store = tuple[Node, Node]
"""A state or a cell, and the value to put there."""


class Alarm(NamedTuple):
    """A block's Check. `cell` holds the time when it first held, and -1 until then."""

    block: str
    action: str
    message: str
    cell: Node


class DelayClock(NamedTuple):
    """The cells of a clock that stops while a delay's subsystem is disabled."""

    running: Node
    paused: Node
    """While it runs, it is this far behind the time."""
    stopped: Node
    """What it read when it last stopped,"""
    cleared: Node
    """and when the subsystem was last reset."""


class Tap(NamedTuple):
    """The input of a delay, which is recorded for the last `longest` seconds."""

    signal: Node
    longest: Any
    """A number, or the key of the cell that holds it."""
    clock: DelayClock | None = None


class Meter(NamedTuple):
    metric: Metric
    signal: list[Node]


@dataclass
class Equations:
    """Expressions that read the time, the states and the cells.

    The `flags` are cells that are true only during an event: the hit of each of the `clocks`, and a few
    more. A sampled output is `select(hit, new value, held value)`. `between` drops those branches, and has
    been applied to `derivatives`, `taps`, `meters` and `watched`.
    """

    flat: Flat
    solver: Solver
    graph: Graph
    warnings: list[str]
    approximations: list[str] = field(default_factory=list)
    """Those of the warnings that say that a block was simplified for analysis, as a delay is."""
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict)
    derivatives: list[Node] = field(default_factory=list)
    state_blocks: list[str] = field(default_factory=list)
    state_atols: list[Any] = field(default_factory=list)
    """For each state, None, or the absolute tolerance that its block gives, or the key of that one's cell."""
    initial: dict[Node, Node] = field(default_factory=dict)
    """For states and cells, in terms of tunable values."""
    outputs: dict[tuple[str, str], list[Node]] = field(default_factory=dict)
    units: dict[tuple[str, str], Sequence[str]] = field(default_factory=dict)
    """The unit of each element of the outputs that have any."""
    jumps: list[Store] = field(default_factory=list)
    """Applied at an event, again and again, until they change nothing."""
    latches: list[Store] = field(default_factory=list)
    """Stored along with the jumps: held outputs, and the next states of sampled blocks."""
    commits: list[Store] = field(default_factory=list)
    """Copies from cell to cell that end an event."""
    leaves: list[Store] = field(default_factory=list)
    """Stored just before each event."""
    guesses: list[Store] = field(default_factory=list)
    """Stored after each step: the solutions of nonlinear loops, from which the next solves start."""
    followed: list[Node] = field(default_factory=list)
    """The solutions of loops with several, which must move smoothly over each step."""
    enables: dict[tuple[str, str], Node] = field(default_factory=dict)
    """For each output that is only computed while its subsystem is enabled, whether it is."""
    watched: list[Node] = field(default_factory=list)
    """Further values whose switches must be events."""
    settles_twice: bool = False
    """Whether the commits can set off more jumps."""
    clocks: dict[Rate, Node] = field(default_factory=dict)
    flags: list[Node] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    taps: dict[Any, Tap] = field(default_factory=dict)
    meters: dict[str, Meter] = field(default_factory=dict)
    reads_stop_time: bool = False
    """Whether the blocks may have been traced for this stop time alone."""
    _between: dict[Node, Node] = field(default_factory=dict)

    def between(self, nodes: list[Node]) -> list[Node]:
        """The expressions as they stand between events."""
        if not self._between:
            self._between.update(dict.fromkeys(self.flags, self.graph.zero))
        return self.graph.substitute(nodes, self._between) if self.clocks or self.latches else nodes

    def unit(self, output: tuple[str, str], index: int | None = None) -> str:
        """The unit of an output or of one element. Units that differ are listed, as "m, m, rad"."""
        units = self.units.get(output, [""])
        if len(set(units)) == 1:
            return units[0]
        return ", ".join(units) if index is None else units[index]

    def signal(self, name: str) -> tuple[str, list[Node]]:
        """The full name of `block`, `block.port` or `block.port[2]`, and its elements between events."""
        full, origin, index = self.flat.find(name)
        nodes = self.outputs[origin]
        if index is not None and index >= len(nodes):
            raise WidthError(f"'{name}' is beyond the signal's width of {len(nodes)}. Count from 0.")
        return full, self.between(nodes if index is None else [nodes[index]])
