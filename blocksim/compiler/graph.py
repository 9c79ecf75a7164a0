"""The operations of a whole diagram, each stored once."""

from __future__ import annotations

import operator
import zlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError

Node = int

# The order of this many roots is worth remembering.
_MANY_ROOTS = 100

LIBM = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "hypot")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": np.arctan2,
    "pow": np.power,
}
# Each of these compares its one argument with zero, and gives 1 or 0.
TRUTHS = {"gt": operator.gt, "ge": operator.ge, "eq": operator.eq, "ne": operator.ne}
# A switch is one of these: its value jumps, or its slope does.
JUMPS = ("sign", "floor", "segment")
KINKS = ("abs", "min", "max")
# These have no slope by their arguments.
FLAT = {*TRUTHS, *JUMPS, "whole", "read", "before", "rate", "delayed", "delayed_slope"}

ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **LIBM,
    **{name: lambda value, test=test: test(value, 0) + 0 * np.sign(value) for name, test in TRUTHS.items()},
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "sign": np.sign,
    "floor": np.floor,
    "whole": np.floor,
    "spline": lambda value, phase: value,
    "edge": lambda value: value,
}
# Python's own arithmetic gives the same here as NumPy's, and sooner.
_NEVER_RAISING: dict[str, Callable[..., float]] = {
    op: getattr(operator, op) for op in ("add", "sub", "mul", "neg")
}


class Array:
    """Numbers that machine code reads by index. Two with the same content are the same."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.ascontiguousarray(values, dtype=float).ravel()
        if not self.values.size:
            raise InputError("a table is empty. Give it at least one value.")
        self._hash = zlib.crc32(self.values.data)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return type(other) is Array and (self is other or np.array_equal(self.values, other.values))


class Graph:
    """Nodes are `(op, arguments, data)`, and remember the block that first made them.

    The leaves are `const`, `time`, `state` (by index), `cell` (a place in the run's memory, by key) and
    `symbol` (a stand-in that linking replaces). NaN passes through every operation, comparisons too.

    Besides arithmetic there are `whole` (a floor that causes no event), `segment` and `read` (of a table),
    `delayed`, `call` with its `result`s, and those that `signals.Term` documents: `before`, `rate`, `spline`
    and `edge`. A wide matrix product is one call. A graph that `is_analysed` must show exactly what depends
    on what, so there only a product without zeros is.
    """

    def __init__(self, is_analysed: bool = False) -> None:
        self.is_analysed = is_analysed
        self.nodes: list[tuple[str, tuple[Node, ...], Any]] = []
        self.owners: list[str] = []
        self.owner = ""
        self.refusal: str | None = None
        self._known: dict[tuple[str, tuple[Node, ...], Any], Node] = {}
        self._values: dict[Node, float] = {}
        self._arrays: dict[int, tuple[np.ndarray, Array]] = {}
        self._last_order: tuple[tuple[Node, ...], list[Node]] = (), []
        self._shared: dict[Hashable, Any] = {}
        self.tunables: dict[Hashable, float] = {}
        """The value that each tunable cell is compiled with, by its key."""
        self.zero, self.one = self.const(0.0), self.const(1.0)
        self.time = self._intern("time", (), None)

    def _intern(self, op: str, args: tuple[Node, ...], data: Any) -> Node:
        key = (op, args, data)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = len(self.nodes)
            if node > limits.OPERATIONS:
                raise InputError(
                    f"the equations pass the limit of {limits.OPERATIONS} operations. Make the model smaller."
                )
            self.nodes.append(key)
            self.owners.append(self.owner)
            if op == "const":
                self._values[node] = data
        return node

    def const(self, value: float) -> Node:
        return self._intern("const", (), float(value))

    def state(self, index: int) -> Node:
        return self._intern("state", (), index)

    def cell(self, *key: Hashable) -> Node:
        return self._intern("cell", (), key)

    def symbol(self, *key: Hashable) -> Node:
        return self._intern("symbol", (), key)

    def array(self, values: np.ndarray | Array) -> Array:
        if isinstance(values, Array):
            return values
        if id(values) not in self._arrays:
            self._arrays[id(values)] = values, Array(values)
        return self._arrays[id(values)][1]

    def shared(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """What `make` gave the first time for this key. Nodes can then compare such data by identity."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def op(self, node: Node) -> str:
        return self.nodes[node][0]

    def value(self, node: Node) -> float | None:
        """The number, if the node is a constant."""
        return self._values.get(node)

    def call(self, callee: Any, when: Node, args: Iterable[Node]) -> list[Node]:
        """The results of a routine outside the graph, which runs only if `when` is not zero."""
        call = self._intern("call", (when, *args), callee)
        return [self._intern("result", (call,), index) for index in range(callee.results)]

    def make(self, op: str, *args: Node, data: Any = None) -> Node:
        """The node for an operation, or a simpler one of equal value."""
        values = self._values
        if args and args[0] in values and op in ON_NUMBERS and args[-1] in values:
            if op in _NEVER_RAISING:
                return self.const(_NEVER_RAISING[op](*[values[arg] for arg in args]))
            with np.errstate(all="ignore"):
                return self.const(ON_NUMBERS[op](*(values[arg] for arg in args)))
        rule = _RULES.get(op)
        simpler = rule(self, *args) if rule else None
        if simpler is not None:
            return simpler
        if op in ("add", "mul") and args[0] > args[1]:
            args = args[::-1]
        return self._intern(op, args, data)

    def order(self, roots: Iterable[Node], done: Mapping[Node, Any] | None = None) -> list[Node]:
        """What the roots need, each after its arguments, short of the nodes that are `done`."""
        roots, done = tuple(roots), done or {}
        if len(roots) < _MANY_ROOTS or any(self.nodes[node][1] for node in done):
            return self._search(roots, done)
        # Pass after pass asks for the order of a wide diagram's rates.
        known, ordered = self._last_order
        if known != roots:
            self._last_order = known, ordered = roots, self._search(roots, {})
        return [node for node in ordered if node not in done] if done else list(ordered)

    def _search(self, roots: tuple[Node, ...], done: Mapping[Node, Any]) -> list[Node]:
        ordered: list[Node] = []
        seen: set[Node] = set()
        nodes, stack = self.nodes, list(roots[::-1])
        while stack:
            node = stack.pop()
            if node < 0:
                ordered.append(~node)
            elif node not in seen and node not in done:
                seen.add(node)
                if args := nodes[node][1]:
                    stack.append(~node)
                    stack += args[::-1]
                else:
                    ordered.append(node)
        return ordered

    def substitute(self, roots: Sequence[Node], replacements: dict[Node, Node]) -> list[Node]:
        """The roots with nodes replaced. `replacements` grows, and may be passed again to save work."""
        for node in self.order(roots, replacements):
            replacements[node] = self.remake(node, [replacements[arg] for arg in self.nodes[node][1]])
        return [replacements[root] for root in roots]

    def remake(self, node: Node, args: Sequence[Node]) -> Node:
        """The node's operation on other arguments."""
        op, old_args, data = self.nodes[node]
        if tuple(args) == old_args:
            return node
        self.owner = self.owners[node]
        return self.make(op, *args, data=data)


class Rewriter:
    """Copies expressions, and lets `rule(graph, old, copy)` replace each node's copy. Each is done once."""

    def __init__(self, graph: Graph, rule: Callable[[Graph, Node, Node], Node]) -> None:
        self._graph, self._rule = graph, rule
        self._copies: dict[Node, Node] = {}

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        graph, copies = self._graph, self._copies
        for node in graph.order(roots, copies):
            copy = graph.remake(node, [copies[arg] for arg in graph.nodes[node][1]])
            graph.owner = graph.owners[node]
            copies[node] = self._rule(graph, node, copy)
        return [copies[root] for root in roots]


# Each rule gives a simpler node of equal value, or None.


def _add(graph: Graph, a: Node, b: Node) -> Node | None:
    return b if a == graph.zero else a if b == graph.zero else None


def _sub(graph: Graph, a: Node, b: Node) -> Node | None:
    return (
        a if b == graph.zero else graph.make("neg", b) if a == graph.zero else graph.zero if a == b else None
    )


def _mul(graph: Graph, a: Node, b: Node) -> Node | None:
    if graph.zero in (a, b):
        return graph.zero
    return b if a == graph.one else a if b == graph.one else None


def _div(graph: Graph, a: Node, b: Node) -> Node | None:
    return a if b == graph.one else None


def _neg(graph: Graph, a: Node) -> Node | None:
    op, args, _ = graph.nodes[a]
    return args[0] if op == "neg" else None


def _pow(graph: Graph, base: Node, exponent: Node) -> Node | None:
    power = graph.value(exponent)
    if power == 0.5:
        return graph.make("sqrt", base)
    if power not in (0, 1, 2, 3, 4):
        return None
    product = graph.one
    for _ in range(int(power or 0)):
        product = graph.make("mul", product, base)
    return product


def _sign(graph: Graph, a: Node) -> Node | None:
    """`a > b` and `b > a` come to share one sign, and so one event."""
    op, args, _ = graph.nodes[a]
    if op in TRUTHS:
        return a
    if op == "neg":
        return graph.make("neg", graph.make("sign", args[0]))
    if op == "sub" and args[0] > args[1]:
        return graph.make("neg", graph.make("sign", graph.make("sub", args[1], args[0])))
    return None


def _edge(graph: Graph, a: Node) -> Node | None:
    """It need only stay where `sign` would take its argument for a truth already, or yet may."""
    op, args, _ = graph.nodes[a]
    return None if (graph.op(args[0]) if op == "neg" else op) in (*TRUTHS, "symbol") else a


def _ne(graph: Graph, a: Node) -> Node | None:
    return a if graph.op(a) in TRUTHS else None


def _select(graph: Graph, condition: Node, yes: Node, no: Node) -> Node | None:
    known = graph.value(condition)
    if known is not None:
        return condition if known != known else yes if known else no
    return yes if yes == no else None


_RULES: dict[str, Callable[..., Node | None]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "div": _div,
    "neg": _neg,
    "pow": _pow,
    "sign": _sign,
    "edge": _edge,
    "gt": _ne,
    "ne": _ne,
    "select": _select,
}
