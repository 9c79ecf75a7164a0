"""Writes the pieces of a function: a stretch of nodes one by one, or a loop over elements."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from blocksim.compiler.graph import Graph, Node
from blocksim.compiler.products import Product

from .layout import Layout
from .loops import FLAG, ElementLoop, is_flag
from .recipes import ON_VECTORS, ROUTINES, instructions, literal

LEAVES = ("const", "time", "state", "cell")
# In a run any other constant is read from memory, as it would be anyway, so a new value needs no new code.
_LITERALS = (0.0, 1.0, float("inf"))
# LLVM takes long over more values than this that must all be at hand at once.
_MOST_HELD_ARGUMENTS = 48
# A loop works on this many elements at once.
_LANES = 4


class Module(Protocol):
    """The part of `lower.Module` that is needed here."""

    layout: Layout
    callees: dict[Any, None]
    heights: set[int]

    def constants(self, values: np.ndarray) -> str: ...
    def declare(self, op: str, arguments: int) -> None: ...


def is_wide_call(op: str, args: Sequence[Node], callee: Any) -> bool:
    """Whether it is a call whose arguments are each put into its frame as soon as they are known."""
    return op == "call" and (type(callee) is Product or len(args) > _MOST_HELD_ARGUMENTS)


def operands_of(op: str, args: Sequence[Node], data: Any) -> Sequence[Node]:
    return args[:1] if is_wide_call(op, args, data) else args


class Homes:
    """Where in memory one function keeps the values that its steps pass to each other."""

    def __init__(self, layout: Layout, graph: Graph) -> None:
        self._layout, self._graph = layout, graph
        self.looped: dict[Node, int] = {}

    def scratch(self, node: Node) -> int:
        """For a call this is its frame: a spare place, the arguments, and then the results."""
        op, args, data = self._graph.nodes[node]
        size = 1
        if op == "call":
            size = len(args) + (data.panels * data.height if type(data) is Product else data.results)
        return self._layout.place(("scratch", self._graph, node), size)

    def side_by_side(self, nodes: Sequence[Node]) -> list[int]:
        first = self._layout.place(("scratch", self._graph, *nodes, None), len(nodes))
        places = list(range(first, first + len(nodes)))
        self.looped.update(zip(nodes, places))
        return places

    def place(self, node: Node) -> int:
        if node in self.looped:
            return self.looped[node]
        op, args, data = self._graph.nodes[node]
        if op == "result":
            return self.scratch(args[0]) + len(self._graph.nodes[args[0]][1]) + data
        return self._layout.place(data) if op == "cell" else self.scratch(node)


class Writer:
    """One piece of a function."""

    def __init__(
        self, module: Module, graph: Graph, known: dict[Node, str] | None = None, homes: Homes | None = None
    ) -> None:
        self.lines: list[str] = []
        self._module, self._graph, self._layout = module, graph, module.layout
        self._values, self._homes = known or {}, homes or Homes(module.layout, graph)
        self._tables: dict[Any, dict[str, str]] = {}

    def _name(self) -> str:
        return f"%v{len(self.lines)}"

    def _address(self, base: str, index: int) -> str:
        name = self._name()
        self.lines.append(f"{name} = getelementptr double, ptr {base}, i64 {index}")
        return name

    def _load(self, base: str, index: int, kind: str = "double") -> str:
        address, name = self._address(base, index), self._name()
        self.lines.append(f"{name} = load {kind}, ptr {address}")
        return name

    def store(self, value: str, base: str, index: int) -> None:
        address = self._address(base, index)
        self.lines.append(f"store double {value}, ptr {address}")

    def value(self, node: Node) -> str:
        if node not in self._values:
            op, _, data = self._graph.nodes[node]
            if op == "const":
                is_data = self._layout.holds_constants and abs(data) not in _LITERALS
                return self._load("%memory", self._layout.constants(data)) if is_data else literal(data)
            if op == "time":
                return "%t"
            array, index = ("%x", data) if op == "state" else ("%memory", self._homes.place(node))
            self._values[node] = self._load(array, index)
        return self._values[node]

    def compute(self, node: Node) -> None:
        op, args, data = self._graph.nodes[node]
        if op in LEAVES or op == "result" or node in self._homes.looped:
            return
        if type(data) is Product:
            self._multiply(node, data)
        elif op == "call":
            self._call(node, [self.value(arg) for arg in operands_of(op, args, data)])
        else:
            op = "flag" if op == "select" and is_flag(self._graph, args[0]) else op
            if op in ("add", "mul") and self._graph.op(args[0]) == "const":
                args = args[::-1]
            self._values[node] = self._operate(op, data, [self.value(arg) for arg in args])

    def _operate(self, op: str, data: Any, operands: list[str], lanes: int = 1) -> str:
        if op in ("spline", "edge"):
            return operands[0]
        if op in ROUTINES:
            self._module.declare(op, len(operands))
        table = self._table(data) if op in ("read", "segment") else {}
        name = self._name()
        self.lines.append(instructions(op, name, operands, table, lanes))
        return name

    def _multiply(self, node: Node, product: Product) -> None:
        """Its arguments are in its frame already."""
        self._module.heights.add(product.height)
        matrix = self._load("%memory", self._layout.place(("matrix", product)), "ptr")
        first = self._homes.scratch(node) + 1
        vector, results = (self._address("%memory", first + skip) for skip in (0, product.arguments))
        self.lines.append(
            f"call void @product.{product.height}(ptr {matrix}, ptr {vector}, ptr {results}, "
            f"i64 {product.panels}, i64 {product.arguments})"
        )

    def _table(self, array: Any) -> dict[str, str]:
        if array not in self._tables:
            place = self._layout.place(("table", array), 2)
            self._tables[array] = {
                "table": self._load("%memory", place, "ptr"),
                "last": self._load("%memory", place + 1),
            }
        return self._tables[array]

    def _call(self, node: Node, operands: list[str]) -> None:
        """Calls `routine(frame, context, memory)`. The frame holds the arguments and then the results."""
        callee = self._graph.nodes[node][2]
        self._module.callees[callee] = None
        frame, link = self._homes.scratch(node), self._layout.place(("callee", callee), 2)
        name = self._name()
        label = name[1:]
        self.lines.append(
            f"{name} = fcmp one double {operands[0]}, 0.0\n"
            f"br i1 {name}, label %{label}.call, label %{label}.done\n{label}.call:"
        )
        for index, operand in enumerate(operands[1:], 1):
            self.store(operand, "%memory", frame + index)
        routine, context = (self._load("%memory", link + index, "ptr") for index in range(2))
        start = self._address("%memory", frame + 1)
        self.lines.append(
            f"call void {routine}(ptr {start}, ptr {context}, ptr %memory)\n"
            f"br label %{label}.done\n{label}.done:"
        )


class LoopWriter(Writer):
    """A function that carries out an ElementLoop. A table of indices tells each pass where to work.

    Runs of elements whose operands lie at even strides are done several at a time, and the rest one by one.
    """

    def whole(self, loop: ElementLoop, forms: Sequence[Any]) -> list[str]:
        self._forms, count = forms, len(loop.nodes)
        self._columns = list(zip(*loop.operands))
        self._sources = {column: self._source(column) for column in dict.fromkeys(self._columns)}
        if loop.targets:
            self._target, places = loop.targets[0][0], [index for _, index in loop.targets]
        else:
            self._target, places = "%memory", self._homes.side_by_side(loop.nodes)
        table = np.array([*(indices for _, indices in self._sources.values() if indices), places]).T
        steps, is_left = np.diff(table, axis=0), np.ones(count, dtype=bool)
        strides = np.sort(steps, axis=0)[len(steps) // 2]
        if self._suits_vectors(loop.form):
            ends = [0, *(np.flatnonzero((steps != strides).any(axis=1)) + 1).tolist(), count]
            runs = [(start, end) for start, end in itertools.pairwise(ends) if end - start >= _LANES]
            # The last pass of a run may do some elements again.
            firsts = [min(first, end - _LANES) for start, end in runs for first in range(start, end, _LANES)]
            for start, end in runs:
                is_left[start:end] = False
            self._passes(loop.form, table[firsts], strides.tolist(), _LANES)
        self._passes(loop.form, table[is_left], [1] * len(strides), 1)
        return self.lines

    def _source(self, column: Sequence[Node]) -> tuple[str, list[int]]:
        """An array and an index in it for each element, or the one value that all of them read."""
        op, data = self._graph.op(column[0]), [self._graph.nodes[node][2] for node in column]
        if len(set(column)) == 1:
            return self.value(column[0]), []
        if op == "const" and self._layout.holds_constants:
            first = self._layout.constants(*data)
            return "%memory", list(range(first, first + len(column)))
        if op == "const":
            return self._module.constants(np.array(data)), list(range(len(column)))
        return ("%x", data) if op == "state" else ("%memory", [self._homes.place(node) for node in column])

    def _suits_vectors(self, form: int) -> bool:
        if form <= FLAG:
            return True
        op, _, inner = self._forms[form]
        return op in ON_VECTORS and all(map(self._suits_vectors, inner))

    def _emit(self, instruction: str) -> str:
        name = self._name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def _vector(self, values: Sequence[str]) -> str:
        vector = "undef"
        for lane, value in enumerate(values):
            vector = self._emit(
                f"insertelement <{len(values)} x double> {vector}, double {value}, i32 {lane}"
            )
        return vector

    def _passes(self, form: int, table: np.ndarray, strides: list[int], lanes: int) -> None:
        if not len(table):
            return
        kind, label = "double" if lanes == 1 else f"<{lanes} x double>", f"by{lanes}"
        indices, columns = self._module.constants(table), enumerate(strides)
        self._tables = {}
        self.lines.append(
            f"br label %{label}.start\n{label}.start:\nbr label %{label}\n{label}:\n"
            f"%{label}.row = phi i64 [0, %{label}.start], [%{label}.next, %{label}]"
        )
        row = self._emit(f"getelementptr i32, ptr {indices}, i64 %{label}.row")

        def next_place(array: str) -> tuple[str, int]:
            column, stride = next(columns)
            index = self._emit(f"load i32, ptr {self._emit(f'getelementptr i32, ptr {row}, i64 {column}')}")
            return self._emit(f"getelementptr double, ptr {array}, i32 {index}"), stride

        def operand(source: str, indices: list[int]) -> str:
            if not indices:
                return source if lanes == 1 else self._vector([source] * lanes)
            first, stride = next_place(source)
            if stride == 1:
                return self._emit(f"load {kind}, ptr {first}, align 8")
            return self._vector([self._load(first, lane * stride) for lane in range(lanes)])

        operands = {column: operand(*source) for column, source in self._sources.items()}
        value = self._expression(form, map(operands.__getitem__, self._columns), lanes)
        first, stride = next_place(self._target)
        if stride == 1:
            self.lines.append(f"store {kind} {value}, ptr {first}, align 8")
        for lane in range(0 if stride == 1 else lanes):
            self.store(self._emit(f"extractelement {kind} {value}, i32 {lane}"), first, lane * stride)
        self.lines.append(
            f"%{label}.next = add i64 %{label}.row, {table.shape[1]}\n"
            f"%{label}.more = icmp ult i64 %{label}.next, {table.size}\n"
            f"br i1 %{label}.more, label %{label}, label %{label}.end\n{label}.end:"
        )

    def _expression(self, form: int, operands: Iterator[str], lanes: int) -> str:
        if form <= FLAG:
            return next(operands)
        op, data, inner = self._forms[form]
        op = "flag" if op == "select" and inner[0] == FLAG else op
        return self._operate(op, data, [self._expression(each, operands, lanes) for each in inner], lanes)
