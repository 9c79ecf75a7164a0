"""Writes LLVM IR. Every function is `void f(double t, double *x, double *memory, double *out)`."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from blocksim.compiler.graph import Graph, Node

from .layout import Layout
from .loops import ElementLoop, Schedule, Target
from .recipes import POWER, ROUTINES, SEGMENT, literal, product_routine
from .writers import LEAVES, Homes, LoopWriter, Writer, is_wide_call, operands_of

# LLVM's time grows faster than a function's length, so long ones are cut into pieces.
_PIECE = 600
# Any other function is called once a step at most, and a long one is not worth optimising.
_INNER_LOOP = ("derivative", "watch")
_SIGNATURE = "(double %t, ptr %x, ptr %memory, ptr noalias %out)"


def symbol(name: str) -> str:
    """A function's name in the module, where `log` belongs to the maths library."""
    return f"diagram.{name}"


class Module:
    """The text of one LLVM module."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.callees: dict[Any, None] = {}
        self._parts: list[str] = []
        self._routines = {"llvm.fabs.f64": 1, "llvm.sqrt.f64": 1}
        self.heights: set[int] = set()
        """Of the panels of the products that are called."""

    def text(self) -> str:
        declared = [
            f"declare double @{name}({', '.join(['double'] * count)}) nounwind"
            for name, count in sorted(self._routines.items())
        ]
        body = "\n".join(self._parts)
        products = map(product_routine, sorted(self.heights))
        helpers = [text for name, text in (("@segment", SEGMENT), ("@power", POWER)) if name in body]
        return "\n".join([*declared, *helpers, *products, body])

    def add(self, name: str, graph: Graph, roots: Sequence[Node]) -> None:
        """A function that writes each root to `out`."""
        needed, homes = graph.order(roots), Homes(self.layout, graph)
        targets: dict[Node, list[Target]] = defaultdict(list)
        for index, root in enumerate(roots):
            targets[root].append(("%out", index))
        for call in (node for node in needed if is_wide_call(*graph.nodes[node])):
            for index, arg in enumerate(graph.nodes[call][1][1:], homes.scratch(call) + 1):
                targets[arg].append(("%memory", index))
        work = [node for node in needed if node in targets or graph.nodes[node][0] not in LEAVES]
        schedule = Schedule(graph, work, targets)
        steps: list[list[Node] | ElementLoop] = []
        for stretch, loop in itertools.zip_longest(schedule.stretches, schedule.loops):
            steps += [stretch[start : start + _PIECE] for start in range(0, len(stretch), _PIECE)]
            steps += [loop] if loop else []
        shared = _shared(graph, steps) if len(steps) > 1 else set()
        is_cold = sum(map(len, schedule.stretches)) > _PIECE and name not in _INNER_LOOP
        parts = [name] if len(steps) == 1 else [f"{name}.{index}" for index in range(len(steps))]
        for part, step in zip(parts, steps):
            if isinstance(step, ElementLoop):
                self.define(part, LoopWriter(self, graph, homes=homes).whole(step, schedule.forms))
                continue
            writer = Writer(self, graph, homes=homes)
            for node in step:
                writer.compute(node)
                for array, index in schedule.targets.get(node, ()):
                    writer.store(writer.value(node), array, index)
                if node in shared and node not in homes.looped:
                    writer.store(writer.value(node), "%memory", homes.scratch(node))
            self.define(part, writer.lines, is_cold)
        if len(steps) != 1:
            self.define(name, [f"call void @{symbol(part)}{_SIGNATURE}" for part in parts])

    def constants(self, values: np.ndarray) -> str:
        """The name of a new array of integers or of doubles."""
        name, numbers = f"@constants.{len(self._parts)}", values.ravel().tolist()
        kind, words = (
            ("i32", map(str, numbers)) if values.dtype.kind == "i" else ("double", map(literal, numbers))
        )
        listed = f", {kind} ".join(words)
        self._parts.append(f"{name} = private constant [{len(numbers)} x {kind}] [{kind} {listed}]")
        return name

    def define(self, name: str, lines: list[str], is_cold: bool = False) -> None:
        head = f"define void @{symbol(name)}{_SIGNATURE} nounwind {'noinline optnone ' * is_cold}{{"
        self._parts.append("\n".join([head, *lines, "ret void\n}"]))

    def declare(self, op: str, arguments: int) -> None:
        self._routines[ROUTINES[op]] = arguments


def _shared(graph: Graph, steps: Sequence[list[Node] | ElementLoop]) -> set[Node]:
    """The nodes that one step computes and another reads."""
    read: set[Node] = set()
    for step in steps:
        if isinstance(step, ElementLoop):
            read.update(*step.operands)
        else:
            own = (graph.nodes[node] for node in step)
            read |= {arg for node in own for arg in operands_of(*node)}.difference(step)
    return {node for node in read if graph.nodes[node][0] not in (*LEAVES, "call", "result")}
