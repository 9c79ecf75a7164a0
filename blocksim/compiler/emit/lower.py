"""Writes LLVM IR. Every function is `void f(double t, double *x, double *memory, double *out)`."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from blocksim.compiler.graph import LIBM, Graph, Node

from .layout import Layout

# LLVM's time grows faster than a function's length, so long ones are cut into pieces.
_PIECE = 600
# Any other function is called once a step at most, and a long one is not worth optimising.
_INNER_LOOP = ("derivative", "watch")
_SIGNATURE = "(double %t, ptr %x, ptr %memory, ptr noalias %out)"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_ROUTINES = {op: op for op in LIBM} | {
    "sqrt": "llvm.sqrt.f64",
    "abs": "llvm.fabs.f64",
    "floor": "llvm.floor.f64",
    "whole": "llvm.floor.f64",
}
_LEAVES = ("const", "time", "state", "cell")

# `$` stands for the node's name and `a`, `b`, `c` for its arguments.
_KEEP_NAN = "$.n = fcmp uno double {a}, {a}\n$ = select i1 $.n, double {a}, double $.v"
_RECIPES = {
    "neg": "$ = fneg double {a}",
    **{
        op: f"$.c = fcmp {test} double {{a}}, 0.0\n$.v = select i1 $.c, double 1.0, double 0.0\n{_KEEP_NAN}"
        for op, test in (("gt", "ogt"), ("ge", "oge"), ("eq", "oeq"), ("ne", "one"))
    },
    **{
        op: f"$.c = fcmp {test} double {{a}}, {{b}}\n"
        f"$.v = select i1 $.c, double {{a}}, double {{b}}\n{_KEEP_NAN}"
        for op, test in (("min", "olt"), ("max", "ogt"))
    },
    "select": "$.c = fcmp one double {a}, 0.0\n$.v = select i1 $.c, double {b}, double {c}\n" + _KEEP_NAN,
    "least": "$.c = fcmp olt double {b}, {a}\n$ = select i1 $.c, double {b}, double {a}",
    "flag": "$.c = fcmp one double {a}, 0.0\n$ = select i1 $.c, double {b}, double {c}",
    "sign": """$.p = fcmp ogt double {a}, 0.0
$.m = fcmp olt double {a}, 0.0
$.v = select i1 $.m, double -1.0, double {a}
$ = select i1 $.p, double 1.0, double $.v""",
    # At or above zero while `b` has the sign `a`; NaN counts as a sign of its own.
    "margin": """$.p = fmul double {a}, {b}
$.s = fsub double $.p, 0x0010000000000000
$.b = call double @llvm.fabs.f64(double {b})
$.m = fneg double $.b
$.z = fcmp oeq double {a}, 0.0
$.v = select i1 $.z, double $.m, double $.s
$.u = fcmp uno double {b}, {b}
$.w = select i1 $.u, double 1.0, double -1.0
$.n = fcmp uno double {a}, {a}
$ = select i1 $.n, double $.w, double $.v""",
    # An ordered comparison is false for NaN, so any index lands inside the table.
    "read": """$.l = fcmp ogt double {a}, 0.0
$.a = select i1 $.l, double {a}, double 0.0
$.h = fcmp olt double $.a, {last}
$.b = select i1 $.h, double $.a, double {last}
$.i = fptosi double $.b to i64
$.p = getelementptr double, ptr {table}, i64 $.i
$ = load double, ptr $.p""",
    "segment": "$ = call double @segment(ptr {table}, double {last}, double {a})",
}
_PRELUDE = """
define internal double @segment(ptr %knots, double %last, double %position) nounwind {
entry:
  %top = fptosi double %last to i64
  %count = add i64 %top, 1
  br label %search
search:
  %low = phi i64 [0, %entry], [%next.low, %search]
  %high = phi i64 [%count, %entry], [%next.high, %search]
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %place = getelementptr double, ptr %knots, i64 %middle
  %knot = load double, ptr %place
  %beyond = fcmp ole double %knot, %position
  %after = add i64 %middle, 1
  %next.low = select i1 %beyond, i64 %after, i64 %low
  %next.high = select i1 %beyond, i64 %high, i64 %middle
  %open = icmp slt i64 %next.low, %next.high
  br i1 %open, label %search, label %found
found:
  %result = sitofp i64 %next.low to double
  ret double %result
}
"""


def symbol(name: str) -> str:
    """A function's name in the module, where `log` belongs to the maths library."""
    return f"diagram.{name}"


class Module:
    """The text of one LLVM module."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.callees: dict[Any, None] = {}
        self._parts: list[str] = []
        self._routines = {"llvm.fabs.f64": 1}

    def text(self) -> str:
        declared = [
            f"declare double @{name}({', '.join(['double'] * count)}) nounwind"
            for name, count in sorted(self._routines.items())
        ]
        body = "\n".join(self._parts)
        return "\n".join([*declared, _PRELUDE if "@segment" in body else "", body])

    def add(self, name: str, graph: Graph, roots: Sequence[Node]) -> None:
        """A function that writes each root to `out`."""
        targets: dict[Node, list[int]] = defaultdict(list)
        for index, root in enumerate(roots):
            targets[root].append(index)
        work = [node for node in graph.order(roots) if node in targets or graph.op(node) not in _LEAVES]
        pieces = [work[start : start + _PIECE] for start in range(0, len(work), _PIECE)] or [[]]
        piece_of = {node: index for index, piece in enumerate(pieces) for node in piece}
        shared = {
            arg
            for node in work
            if len(pieces) > 1
            for arg in graph.nodes[node][1]
            if piece_of.get(arg, piece_of[node]) != piece_of[node] and graph.op(arg) not in (*_LEAVES, "call")
        }
        for index, piece in enumerate(pieces):
            writer = Writer(self, graph)
            for node in piece:
                writer.compute(node)
                for target in targets.get(node, ()):
                    writer.store(writer.value(node), "%out", target)
                if node in shared:
                    writer.store(writer.value(node), "%memory", writer.scratch(node))
            is_cold = len(pieces) > 1 and name not in _INNER_LOOP
            self.define(name if len(pieces) == 1 else f"{name}.{index}", writer.lines, is_cold)
        if len(pieces) > 1:
            self.define(
                name, [f"call void @{symbol(name)}.{index}{_SIGNATURE}" for index in range(len(pieces))]
            )

    def define(self, name: str, lines: list[str], is_cold: bool = False) -> None:
        head = f"define void @{symbol(name)}{_SIGNATURE} nounwind {'noinline optnone ' * is_cold}{{"
        self._parts.append("\n".join([head, *lines, "ret void\n}"]))

    def routine(self, op: str, arguments: int) -> str:
        self._routines[_ROUTINES[op]] = arguments
        return _ROUTINES[op]


class Writer:
    """One piece of a function."""

    def __init__(self, module: Module, graph: Graph, known: dict[Node, str] | None = None) -> None:
        self.lines: list[str] = []
        self._module, self._graph, self._layout = module, graph, module.layout
        self._values = known or {}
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

    def scratch(self, node: Node) -> int:
        op, args, data = self._graph.nodes[node]
        return self._layout.place(
            ("scratch", self._graph, node), len(args) + data.results if op == "call" else 1
        )

    def value(self, node: Node) -> str:
        if node not in self._values:
            op, _, data = self._graph.nodes[node]
            if op == "const":
                return "0x" + struct.pack(">d", data).hex()
            if op == "time":
                return "%t"
            if op == "state":
                self._values[node] = self._load("%x", data)
            else:
                place = self._layout.place(data) if op == "cell" else self.scratch(node)
                self._values[node] = self._load("%memory", place)
        return self._values[node]

    def compute(self, node: Node) -> None:
        op, args, data = self._graph.nodes[node]
        if op in _LEAVES:
            return
        if op == "result":
            frame = self.scratch(args[0]) + len(self._graph.nodes[args[0]][1])
            self._values[node] = self._load("%memory", frame + data)
            return
        operands = [self.value(arg) for arg in args]
        if op in ("spline", "edge"):
            self._values[node] = operands[0]
            return
        if op == "call":
            self._call(node, operands)
            return
        table = self._table(data) if op in ("read", "segment") else {}
        self._values[node] = name = self._name()
        if op in _ARITHMETIC:
            self.lines.append(f"{name} = {_ARITHMETIC[op]} double {operands[0]}, {operands[1]}")
        elif op in _ROUTINES:
            listed = ", ".join(f"double {operand}" for operand in operands)
            self.lines.append(f"{name} = call double @{self._module.routine(op, len(args))}({listed})")
        else:
            # A cell that chooses is a flag of the engine's, and never NaN.
            recipe = _RECIPES["flag" if op == "select" and self._is_flag(args[0]) else op]
            self.lines.append(recipe.replace("$", name).format(**dict(zip("abc", operands)), **table))

    def _is_flag(self, node: Node) -> bool:
        op, _, key = self._graph.nodes[node]
        return op == "cell" and key[0] in ("live", "hit", "done")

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
        frame, link = self.scratch(node), self._layout.place(("callee", callee), 2)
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
