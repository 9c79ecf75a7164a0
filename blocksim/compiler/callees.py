"""Routines outside the graph that machine code calls: Python, Newton's method and delay buffers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocksim.model.block import Algorithm

from .graph import Graph, Node


@dataclass(eq=False)
class PureCallback:
    """A block's method that could not be traced, as a function from a flat array to a flat array."""

    block: str
    function: Callable[[np.ndarray], np.ndarray]
    arguments: int
    results: int

    def slopes(self) -> PureCallback:
        """Its Jacobian by central differences, row after row."""

        def differences(point: np.ndarray) -> np.ndarray:
            columns = []
            for step in np.diag(6e-6 * np.maximum(np.abs(point), 1e-3)):
                columns.append((self.function(point + step) - self.function(point - step)) / (2 * step.sum()))
            return np.column_stack(columns).ravel()

        return PureCallback(self.block, differences, self.arguments, self.results * self.arguments)


@dataclass(eq=False)
class AlgorithmCall:
    """The step function of an Algorithm. Its arguments are the time and the inputs."""

    block: str
    algorithm: Algorithm
    inputs: Mapping[str, int]
    outputs: Mapping[str, int]

    @property
    def arguments(self) -> int:
        return 1 + sum(self.inputs.values())

    @property
    def results(self) -> int:
        """The last is 1, so that even a block with no outputs is called."""
        return sum(self.outputs.values()) + 1


@dataclass(eq=False)
class Loop:
    """An algebraic loop. In its own `body`, the states are the unknowns and then the call's arguments."""

    path: list[str]
    body: Graph
    residuals: list[Node]
    arguments: int

    @property
    def results(self) -> int:
        return len(self.residuals)


class History:
    """Reads a delay buffer: (channel, time now, time wanted, epoch) -> (value, slope, epoch, end, curvature).

    An epoch is a stretch between jumps of the recorded signal, named by its start, and -1 before the run.
    Given NaN for it, the call finds the epoch of the time wanted.
    """

    results = 5


HISTORY = History()


def ports_of(value: Any, ports: Any) -> list[Any]:
    """What a block returned as its outputs, one item a port."""
    if isinstance(value, Mapping):
        if set(value) != set(ports):
            raise ValueError(f"it returned {', '.join(map(str, value))} for the outputs {', '.join(ports)}")
        return [value[port] for port in ports]
    if len(ports) < 2:
        return [value] * len(ports)
    items = list(value) if np.iterable(value) else [value]
    if len(items) != len(ports):
        raise ValueError(f"it returned {len(items)} values for the {len(ports)} outputs {', '.join(ports)}")
    return items


def flat_numbers(value: Any) -> np.ndarray:
    if isinstance(value, list | tuple):
        return np.concatenate([flat_numbers(item) for item in value]) if value else np.zeros(0)
    if value is None or np.iscomplexobj(value):
        raise ValueError(f"it returned {value!r} where real numbers should be")
    return np.asarray(value, dtype=float).ravel()
