"""Finds the element-wise work in a list of nodes, so that it can be written as loops.

A node that is used once joins the expression of its user. Expressions of one form that lie equally deep
cannot depend on each other, so one loop computes them all, with the same operations and the same bits.
It makes no difference whether they came from an array, or from many blocks of one kind.
"""

from __future__ import annotations

import bisect
import collections
import itertools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from blocksim.compiler.graph import Graph, Node

SHORTEST_LOOP = 128
"""Fewer expressions than this are quicker written out."""
# A longer expression is cut, so that a loop's body stays short.
_LONGEST_EXPRESSION = 24
_NO_EXPRESSION = {"const", "time", "state", "cell", "call", "result"}

# Where an operand is read from. These are also the first forms.
CONSTANT, TIME, STATE, MEMORY, FLAG = range(5)
_SOURCES = {"const": CONSTANT, "time": TIME, "state": STATE}

Target = tuple[str, int]
"""An array of the function, and an index in it."""


class ElementLoop(NamedTuple):
    """Computes `form` for each row of `operands`. The results go to `targets`, or else are `nodes`."""

    depth: int
    form: int
    operands: list[tuple[Node, ...]]
    nodes: list[Node]
    targets: list[Target]


def is_flag(graph: Graph, node: Node) -> bool:
    """Whether the node is a flag of the engine's, which is never NaN."""
    op, _, key = graph.nodes[node]
    return op == "cell" and key[0] in ("live", "hit", "done")


class Schedule:
    """The `loops`, and the `stretches` of other nodes: one before each loop, and one after the last.

    `work` is in order, and holds every node that has `targets`. Those that no loop stores stay in `targets`.
    A form is an index in `forms`, which gives an operation, its data and the forms of its arguments.
    """

    def __init__(self, graph: Graph, work: list[Node], targets: Mapping[Node, list[Target]]) -> None:
        self.loops: list[ElementLoop] = []
        self.stretches, self.targets = [work], targets
        self.forms: list[Any] = []
        counts = collections.Counter(graph.nodes[node][0] for node in work)
        if max([sum(map(len, targets.values())), *counts.values()]) < SHORTEST_LOOP:
            return
        self._graph = graph
        self._depths: dict[Node, int] = {}
        # The form and the operands of each expression that no other has taken in.
        self._open: dict[Node, tuple[int, tuple[Node, ...]]] = {}
        self._users: dict[Node, Node] = {}
        self._uses = collections.Counter(itertools.chain.from_iterable(graph.nodes[node][1] for node in work))
        self._find_expressions(work)
        self._gather()
        if self.loops:
            self._interleave(work)

    def _source(self, node: Node) -> int:
        op = self._graph.nodes[node][0]
        return FLAG if op == "cell" and is_flag(self._graph, node) else _SOURCES.get(op, MEMORY)

    def _find_expressions(self, work: Sequence[Node]) -> None:
        nodes, depths, opened, uses = self._graph.nodes, self._depths, self._open, self._uses
        forms: dict[Any, int] = {source: source for source in range(FLAG + 1)}
        lengths = [0] * len(forms)
        for node in work:
            op, args, data = nodes[node]
            if op in _NO_EXPRESSION:
                # A call comes after the loops that store its arguments.
                depths[node] = 2 + max([depths.get(arg, 0) for arg in args]) if args else 0
                continue
            depth, parts = 1, []
            for arg in args:
                is_own = arg in opened and uses[arg] == 1 and arg not in self.targets
                if is_own and lengths[opened[arg][0]] < _LONGEST_EXPRESSION:
                    parts.append(opened.pop(arg))
                    self._users[arg], depth = node, max(depth, depths[arg])
                else:
                    parts.append((self._source(arg), (arg,)))
                    depth = max(depth, depths.get(arg, 0) + 1)
            if op in ("add", "mul"):
                parts.sort(key=operator.itemgetter(0))
            inner, operands = zip(*parts)
            opened[node] = forms.setdefault((op, data, inner), len(forms)), sum(operands, ())
            depths[node] = depth
            if len(forms) > len(lengths):
                lengths.append(1 + sum(lengths[form] for form in inner))
        self.forms = list(forms)

    def _gather(self) -> None:
        groups: dict[tuple[int, int, str], list[tuple[tuple[Node, ...], Node, Target]]] = {}
        for node, targets in self.targets.items():
            # An argument in a frame has the call for its one user.
            if node in self._open and len(targets) == 1 and self._uses[node] == (targets[0][0] != "%out"):
                (form, operands), depth = self._open.pop(node), self._depths[node]
            else:
                form, operands, depth = self._source(node), (node,), self._depths[node] + 1
            for target in targets:
                groups.setdefault((depth, form, target[0]), []).append((operands, node, target))
        for node, (form, operands) in self._open.items():
            groups.setdefault((self._depths[node], form, ""), []).append((operands, node, ("", 0)))
        for (depth, form, array), members in sorted(groups.items()):
            if len(members) >= SHORTEST_LOOP:
                rows, nodes, targets = map(list, zip(*members))
                self.loops.append(ElementLoop(depth, form, rows, nodes, targets if array else []))

    def _interleave(self, work: Sequence[Node]) -> None:
        stored = {target for loop in self.loops for target in loop.targets}
        left = (
            (node, [each for each in targets if each not in stored]) for node, targets in self.targets.items()
        )
        self.targets = {node: targets for node, targets in left if targets}
        looped = {node for loop in self.loops if loop.form > FLAG for node in loop.nodes}
        for node in reversed(work):
            if self._users.get(node) in looped:
                looped.add(node)
        ends = [loop.depth for loop in self.loops]
        self.stretches = [[] for _ in range(len(ends) + 1)]
        for node in work:
            is_leaf = not self._graph.nodes[node][1]
            if node in self.targets or not (is_leaf or node in looped):
                depth = self._depths[node] + (node in looped)
                self.stretches[bisect.bisect_left(ends, depth)].append(node)
