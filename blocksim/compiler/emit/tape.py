"""Writes expressions as a tape, which the kernel runs on Taylor models to bound them over a span of time.

The expressions have their switches held, so they are smooth. Whatever keeps still between events is a
*level*, which machine code computes once for each event. Whatever has no Taylor model (a loop's solution, a
delayed signal, a smooth table, a Python callback) is *sampled*: a quartic is fitted to it, and trusted only
while its inputs are resolved.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from blocksim.compiler.callees import HISTORY
from blocksim.compiler.graph import Graph, Node
from blocksim.compiler.products import Product, product_of

from .layout import Layout

OPERATIONS = (
    "cell time state add subtract scale multiply select margin sampled dot "
    "power sin exp log tanh atan phase join"
)
CELL, TIME, STATE, ADD, SUBTRACT, SCALE, MULTIPLY, SELECT, MARGIN, SAMPLED, DOT = range(11)
POWER, SIN, EXP, LOG, TANH, ATAN, PHASE, JOIN = range(11, 19)

# These can be flat at every stage of a step and have a bump or a whole period in between.
_SHARP = {"sin", "cos", "tan", "exp", "expm1", "sinh", "cosh", "tanh", "spline"}
# These have long tails, which the error estimate of a state notices. A source has no such estimate.
_SHARP_IN_SOURCES = {"div", "pow", "sqrt", "hypot", "log", "log1p", "asin", "acos", "atan", "atan2"}
# An operation of the graph as a function of the tape, with its parameter.
_FUNCTIONS = {
    "sqrt": (POWER, 0.5),
    "sin": (SIN, 0),
    "cos": (SIN, 1),
    "exp": (EXP, 0),
    "expm1": (EXP, 1),
    "log": (LOG, 0),
    "log1p": (LOG, 1),
    "tanh": (TANH, 0),
    "atan": (ATAN, 0),
}

Slot = int
"""The index of an operation, or for a constant the complement of its index until the tape is finished."""


def features_of(graph: Graph, roots: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """The nodes that could hide a narrow feature, and the roots that depend on any of them."""
    moving, timed, fed, features = set[Node](), set[Node](), set[Node](), []
    for node in graph.order(roots):
        op, args, data = graph.nodes[node]
        if op in ("time", "state") or not moving.isdisjoint(args):
            moving.add(node)
        if op == "time" or not timed.isdisjoint(args):
            timed.add(node)
        is_source = op in _SHARP_IN_SOURCES and not timed.isdisjoint(args[op == "div" :])
        if node in moving and (op in _SHARP or is_source or data is HISTORY):
            features.append(node)
            fed.add(node)
        elif not fed.isdisjoint(args):
            fed.add(node)
    return features, [root for root in dict.fromkeys(roots) if root in fed]


class Tape:
    """The fields of the kernel's `Tape` record, as arrays. `levels` gains the cell for each level it needs.

    The `features` come first, so that the kernel can look at them without running the rest. A DOT gives one
    row of a product. Its operands are that row, and the start of the product's part of `vectors`: the place
    of the matrix's address, its height, the number of arguments, and their slots.
    """

    def __init__(
        self,
        graph: Graph,
        layout: Layout,
        levels: dict[Node, Node],
        roots: Sequence[Node],
        features: Sequence[Node] = (),
    ) -> None:
        self.sampled: list[Node] = []
        self._graph, self._layout, self._levels = graph, layout, levels
        self._code: dict[tuple[int, Slot, Slot, int], Slot] = {}
        self._constants: dict[float, Slot] = {}
        self._slots: dict[Node, Slot] = {}
        self._moving: set[Node] = set()
        self._vectors: list[int] = []
        for node in graph.order(roots):
            op, args, _ = graph.nodes[node]
            if op in ("time", "state") or not self._moving.isdisjoint(args):
                self._moving.add(node)
        ends = [
            self._trust(node) if graph.op(node) in ("spline", "call") else self._slot(node)
            for node in features
        ]
        self.feature_length = len(self._code)
        self.feature_slots = np.array(
            [slot for row, slot in self._code.items() if row[0] >= POWER or slot in ends], dtype=int
        )
        results = np.array([self._slot(root) for root in roots], dtype=int)

        def placed(slots: np.ndarray) -> np.ndarray:
            return np.where(slots < 0, len(self._code) + ~slots, slots)

        self.code = placed(np.array(list(self._code), dtype=int).reshape(-1, 4))
        self.vectors = placed(np.array(self._vectors, dtype=int))
        self.roots, self.constants = placed(results), np.array(list(self._constants), dtype=float)

    def _emit(self, operation: int, a: Slot = 0, b: Slot = 0, extra: int = 0) -> Slot:
        return self._code.setdefault((operation, a, b, extra), len(self._code))

    def _constant(self, value: float) -> Slot:
        return self._constants.setdefault(value, ~len(self._constants))

    def _operands(self, node: Node) -> Sequence[Node]:
        """The arguments whose slots this node's own needs."""
        op, args, _ = self._graph.nodes[node]
        if node not in self._moving:
            return ()
        if op == "result" and not product_of(self._graph, node):
            return self._operands(args[0])
        return args[1:] if op == "spline" else args

    def _slot(self, root: Node) -> Slot:
        stack = [root]
        while stack:
            node = stack.pop()
            if node < 0:
                self._slots[~node] = self._translate(~node)
            elif node not in self._slots:
                stack += [~node, *self._operands(node)]
        return self._slots[root]

    def _translate(self, node: Node) -> Slot:
        op, args, data = self._graph.nodes[node]
        if op == "const":
            return self._constant(data)
        if node not in self._moving:
            cell = node if op == "cell" else self._levels.setdefault(node, self._graph.cell("level", node))
            return self._emit(CELL, extra=self._layout.place(self._graph.nodes[cell][2]))
        if op in ("time", "state"):
            return self._emit(TIME) if op == "time" else self._emit(STATE, extra=data)
        slots = [self._slots[arg] for arg in self._operands(node)]
        if isinstance(data, Product):
            start = len(self._vectors)
            self._vectors += [self._layout.place(("matrix", data)), data.height, data.arguments, *slots[1:]]
            return start
        if op == "result" and product_of(self._graph, node):
            return self._emit(DOT, slots[0], data)
        is_level = [arg not in self._moving for arg in args]
        if op in _FUNCTIONS:
            return self._apply(op, slots[0])
        if op in ("add", "sub", "margin"):
            return self._emit({"add": ADD, "sub": SUBTRACT, "margin": MARGIN}[op], slots[0], slots[1])
        if op == "mul":
            a, b = slots[::-1] if is_level[0] else slots
            return self._emit(SCALE if any(is_level) else MULTIPLY, a, b)
        if op == "div" and is_level[1]:
            return self._emit(SCALE, slots[0], self._slot(self._graph.make("div", self._graph.one, args[1])))
        if op == "select" and is_level[0]:
            return self._emit(SELECT, slots[1], slots[2], slots[0])
        if op == "pow" and is_level[1]:
            return self._emit(POWER, slots[0], slots[1])
        if composite := getattr(self, f"_of_{op}", None):
            return composite(*slots)
        return self._sample(node, self._trust(args[0] if op == "result" else node))

    def _sample(self, node: Node, trust: Slot, is_phase: bool = False) -> Slot:
        if node not in self.sampled:
            self.sampled.append(node)
        return self._emit(SAMPLED, trust, self._constant(float(is_phase)), self.sampled.index(node))

    def _trust(self, node: Node) -> Slot:
        """A slot that is unresolved wherever samples of this node could miss something."""
        op, args, data = self._graph.nodes[node]
        if op == "spline":
            return self._emit(PHASE, self._slot(args[1]))
        inputs = [self._slot(arg) for arg in args if arg in self._moving]
        trust = functools.reduce(lambda a, b: self._emit(JOIN, a, b), inputs, self._constant(0.0))
        if data is HISTORY:
            phase = self._graph.call(HISTORY, args[0], args[1:])[HISTORY.PHASE]
            return self._emit(JOIN, trust, self._emit(PHASE, self._sample(phase, trust, True)))
        return trust

    # The other functions are written in terms of those that the kernel has.

    def _apply(self, op: str, a: Slot) -> Slot:
        kind, parameter = _FUNCTIONS[op]
        return self._emit(kind, a, self._constant(parameter))

    def _times(self, a: Slot, factor: float) -> Slot:
        return self._emit(SCALE, a, self._constant(factor))

    def _plus(self, a: Slot, term: float) -> Slot:
        return self._emit(ADD, a, self._constant(term))

    def _of_neg(self, a: Slot) -> Slot:
        return self._times(a, -1.0)

    def _of_div(self, a: Slot, b: Slot) -> Slot:
        return self._emit(MULTIPLY, a, self._emit(POWER, b, self._constant(-1.0)))

    def _of_pow(self, a: Slot, b: Slot) -> Slot:
        return self._apply("exp", self._emit(MULTIPLY, b, self._apply("log", a)))

    def _of_hypot(self, a: Slot, b: Slot) -> Slot:
        return self._apply("sqrt", self._emit(ADD, self._emit(MULTIPLY, a, a), self._emit(MULTIPLY, b, b)))

    def _of_tan(self, a: Slot) -> Slot:
        return self._of_div(self._apply("sin", a), self._apply("cos", a))

    def _of_sinh(self, a: Slot) -> Slot:
        rising, falling = self._apply("expm1", a), self._apply("expm1", self._of_neg(a))
        return self._times(self._emit(SUBTRACT, rising, falling), 0.5)

    def _of_cosh(self, a: Slot) -> Slot:
        return self._times(self._emit(ADD, self._apply("exp", a), self._apply("exp", self._of_neg(a))), 0.5)

    def _of_log2(self, a: Slot) -> Slot:
        return self._times(self._apply("log", a), 1 / math.log(2))

    def _of_log10(self, a: Slot) -> Slot:
        return self._times(self._apply("log", a), 1 / math.log(10))

    def _of_asin(self, a: Slot) -> Slot:
        """By the tangent of the half angle, which has no pole."""
        cosine = self._apply("sqrt", self._plus(self._of_neg(self._emit(MULTIPLY, a, a)), 1.0))
        return self._times(self._apply("atan", self._of_div(a, self._plus(cosine, 1.0))), 2.0)

    def _of_acos(self, a: Slot) -> Slot:
        return self._plus(self._of_neg(self._of_asin(a)), math.pi / 2)

    def _of_atan2(self, y: Slot, x: Slot) -> Slot:
        """By the tangent of the half angle. `hybrid.hidden` keeps it to the right half-plane."""
        half = self._of_div(y, self._emit(ADD, self._of_hypot(y, x), x))
        return self._times(self._apply("atan", half), 2.0)
