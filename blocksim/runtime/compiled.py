"""A compiled diagram, which any number of runs can share."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocksim.compiler.build import build, read_metrics, read_solver
from blocksim.compiler.dynamics import dynamics_of
from blocksim.compiler.emit.layout import Layout
from blocksim.compiler.graph import Node, Rewriter
from blocksim.compiler.hybrid.sliding import CannotSlide, Request, relative_degree, with_sliding
from blocksim.compiler.hybrid.softening import soften
from blocksim.compiler.hybrid.ties import Tie, tying
from blocksim.compiler.program import Functions, Program
from blocksim.compiler.tracing.flatten import Flat
from blocksim.compiler.tracing.tunables import keeps_zeros, map_tunables, tunable_items
from blocksim.errors import InputError
from blocksim.model.diagram import Diagram
from blocksim.model.freshness import PartState, versions
from blocksim.model.nesting import Part
from blocksim.model.parameters import BoundFormula, Declared

from .loader import kernel

STATES = ("states",)


class Changes(NamedTuple):
    """What a run has needed changed in its equations. The nodes are those of the diagram's own dynamics."""

    softened: frozenset[Node] = frozenset()
    requests: tuple[Request, ...] = ()
    released: frozenset[Node] = frozenset()
    ties: tuple[Tie, ...] = ()


class Compiled:
    """The equations and the machine code. Tunable values are not part of it."""

    def __init__(self, diagram: Diagram, log: Sequence[str] = ()) -> None:
        self.equations = equations = build(diagram)
        self._dynamics = dynamics = dynamics_of(equations, [*equations.flat.logged, *log])
        self.layout = Layout()
        self.layout.place(STATES, len(dynamics.derivatives) + 1)
        self.program = Program(equations, dynamics, self.layout, equations.solver.method)
        self.scheduler = kernel().advance
        self._structure = _structure(diagram, equations.flat)
        self._programs: dict[Changes, Program | None] = {Changes(): self.program}
        self._orders: dict[Request, int] = {}
        self._extras: dict[tuple[Node, ...], Functions] = {}

    def fits(self, diagram: Diagram, flat: Flat) -> bool:
        """Whether the diagram differs from the compiled one in tunable values alone."""
        pairs = zip(self.equations.flat.instances.values(), flat.instances.values())
        return _structure(diagram, flat) == self._structure and all(
            keeps_zeros(compiled.block, new.block) for compiled, new in pairs
        )

    def order_of(self, request: Request) -> int:
        """The relative degree with which a switch would slide, or 0 if it cannot."""
        if request not in self._orders:
            self._orders[request] = relative_degree(self.equations.graph, self._dynamics, request)
        return self._orders[request]

    def program_with(self, changes: Changes) -> Program | None:
        """The program with these changes, or None if they cannot be made."""
        if changes not in self._programs:
            self._programs[changes] = None
            graph, dynamics = self.equations.graph, self._dynamics
            # An InputError says that the blends have grown past the limit on operations.
            with contextlib.suppress(CannotSlide, InputError):
                if changes.ties:
                    dynamics = dynamics.rewritten(tying(graph, changes.ties))
                if changes.softened:
                    own = len(self._dynamics.rewrites)
                    chosen = dict(zip(dynamics.view(list(changes.softened), own), changes.softened))
                    dynamics = dynamics.rewritten(Rewriter(graph, functools.partial(soften, chosen)))
                dynamics = with_sliding(graph, dynamics, changes.requests)
                method = "stiff" if changes.softened else self.equations.solver.method
                released = {dynamics.switches[corner] for corner in changes.released}
                self._programs[changes] = Program(self.equations, dynamics, self.layout, method, released)
        return self._programs[changes]

    def extra(self, nodes: Sequence[Node]) -> Functions:
        """A function `values` for nodes that the program does not compute."""
        key = tuple(nodes)
        if key not in self._extras:
            self._extras[key] = Functions(self.equations.graph, self.layout, {"values": key})
        return self._extras[key]


def tunable_cells(flat: Flat) -> dict[Hashable, float]:
    return dict(item for path, each in flat.instances.items() for item in tunable_items(path, each.block))


def _structure(diagram: Diagram, flat: Flat) -> list[Any]:
    """All that the machine code depends on, in a form that can be compared."""
    settings = [read_solver(diagram, flat.scope), *read_metrics(diagram, flat.scope).values()]
    found: list[Any] = [flat.logged, list(diagram.metrics), [_fixed(vars(each), each) for each in settings]]
    found += [diagram.trusted, [(path, list(block.parameters)) for path, block in flat.subsystems.items()]]
    for path, instance in flat.instances.items():
        block = instance.block
        values = {name: getattr(block, name) for name in block.declarations()}
        values |= map_tunables(block, lambda _, value: np.shape(value))
        found.append((path, type(block), instance.sources, instance.control, _fixed(values, block)))
    return found


def _fixed(value: Any, owner: Declared) -> Any:
    match value:
        case dict():
            return {key: _fixed(item, owner) for key, item in value.items()}
        case np.ndarray():
            return value.shape, value.tobytes()
        case Path():
            return versions(value)
        case BoundFormula():
            return value.arithmetic.text, _fixed(value.values, owner)
        case Part():
            return PartState(value, getattr(owner, "parameters", None))
    return value
