"""A diagram's equations in CasADi, with their switches rounded so that Newton's method can cross them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from blocksim.compiler.callees import Loop
from blocksim.compiler.derivatives import to_casadi
from blocksim.compiler.graph import TRUTHS, Graph, Node
from blocksim.errors import InputError

Range = tuple[float, float]
_ANY = (-math.inf, math.inf)
# A table becomes one comparison for each entry at every point, so a longer one would be too slow.
_LONGEST_TABLE = 5000
# A symbolic loop cannot test for convergence. Newton's method needs fewer steps than this from a fair start.
_NEWTON_STEPS = 12
# The rules for these operations smooth nothing.
_TABLES_AND_LOOPS = ("segment", "read", "call", "result")


class Smoother:
    """Translates nodes to CasADi, replacing sign by tanh, and abs, min and max by softplus forms.

    Switch i flips where `gaps[i]` is zero, and is spread over about `widths[i]`, which is a symbol. A switch
    that can never flip within the `ranges` of some nodes is left out, and so costs no accuracy. The rule for
    an operation is the method of its name, such as `_sign`; where there is none, or it returns None, the
    operation is translated exactly. With `exact`, so is every switch.
    """

    def __init__(
        self, graph: Graph, known: dict[Node, Any], ranges: Mapping[Node, Range], exact: bool = False
    ) -> None:
        self._exact = exact
        self.gaps: list[Any] = []
        self.widths: list[Any] = []
        self._graph, self._known, self._enforced_ranges = graph, known, ranges
        self._ranges = {node: ranges.get(node, _ANY) for node in known}
        self._logical: set[Node] = set()

    def __call__(self, roots: Sequence[Node]) -> list[Any]:
        graph, known = self._graph, self._known
        for node in graph.order(roots, known):
            op, args, _ = graph.nodes[node]
            if self._is_logical(node, op, args):
                self._logical.add(node)
            rule = None if self._exact and op not in _TABLES_AND_LOOPS else getattr(self, f"_{op}", None)
            value = rule(node, *args) if rule else None
            known[node] = to_casadi(graph, [node], known, self._refuse)[0] if value is None else value
            (low, high), (least, most) = self._range(node, op, args), self._enforced_ranges.get(node, _ANY)
            self._ranges[node] = max(low, least), min(high, most)
        return [known[root] for root in roots]

    def _refuse(self, node: Node) -> Any:
        raise InputError(
            "an optimiser needs its equations, but they run as a Python callback or remember the past. "
            "Write them with NumPy functions, as docs/writing-blocks.md shows.",
            block=self._graph.owners[node],
        )

    def _is_logical(self, node: Node, op: str, args: tuple[Node, ...]) -> bool:
        """Whether the node's exact value is always 0 or 1. Once smoothed, it lies between the two."""
        if op in ("select", "mul", "min", "max", "sign") or (op == "sub" and args[0] == self._graph.one):
            return self._logical.issuperset(args[op == "select" :])
        return op in TRUTHS or node in (self._graph.zero, self._graph.one)

    def _range(self, node: Node, op: str, args: tuple[Node, ...]) -> Range:
        """Bounds on the node's value, by interval arithmetic."""
        value = self._known[node]
        if isinstance(value, ca.SX) and value.is_constant():
            return float(value), float(value)
        (a, b), (c, d) = (self._ranges[args[end]] if args else _ANY for end in (0, -1))
        ends = {
            "add": (a + c, b + d),
            "sub": (a - d, b - c),
            "neg": (-b, -a),
            "abs": (max(a, -b, 0), max(-a, b)),
            "min": (min(a, c), min(b, d)),
            "max": (max(a, c), max(b, d)),
            "mul": (a * c, a * d, b * c, b * d),
            "div": (a / c, b / c) if c == d != 0 else _ANY,
        }.get(op, _ANY)
        return _ANY if any(map(math.isnan, ends)) else (min(ends), max(ends))

    def _width(self, gap: Any) -> Any:
        """Records a new switch on `gap`, and returns the symbol for its width."""
        self.gaps.append(gap)
        self.widths.append(ca.SX.sym("width"))
        return self.widths[-1]

    def _smooth_abs(self, gap: Any) -> Any:
        """A smooth abs, width * log(2 cosh(gap / width)), written so that it cannot overflow."""
        width = self._width(gap)
        return ca.fabs(gap) + width * ca.log1p(ca.exp(-2 * ca.fabs(gap) / width))

    def _sign(self, node: Node, arg: Node) -> Any:
        (low, high), value = self._ranges[arg], self._known[arg]
        if arg in self._logical:
            return value
        if low >= 0 or high <= 0:
            return ca.SX((high > 0) - (low < 0))
        return ca.tanh(value / self._width(value))

    def _gt(self, node: Node, arg: Node) -> Any:
        """A comparison's argument is the sign of a difference, which is smoothed already, from -1 to 1."""
        value = self._known[arg]
        return None if value.is_constant() else value if arg in self._logical else (1 + value) / 2

    def _ge(self, node: Node, arg: Node) -> Any:
        return ca.SX(1) if arg in self._logical else self._gt(node, arg)

    def _ne(self, node: Node, arg: Node) -> Any:
        value = self._known[arg]
        return None if value.is_constant() else value if arg in self._logical else ca.SX(1)

    def _eq(self, node: Node, arg: Node) -> Any:
        unequal = self._ne(node, arg)
        return None if unequal is None else 1 - unequal

    def _select(self, node: Node, condition: Node, yes: Node, no: Node) -> Any:
        share, first, second = (self._known[each] for each in (condition, yes, no))
        if share.is_constant():
            return first if float(share) else second
        return share * first + (1 - share) * second if condition in self._logical else None

    def _abs(self, node: Node, arg: Node) -> Any:
        (low, high), value = self._ranges[arg], self._known[arg]
        return value if low >= 0 else -value if high <= 0 else self._smooth_abs(value)

    def _extreme(self, a: Node, b: Node, sense: int) -> Any:
        for upper, lower in ((a, b), (b, a)):
            if self._ranges[upper][0] >= self._ranges[lower][1]:
                return self._known[upper if sense > 0 else lower]
        first, second = self._known[a], self._known[b]
        return (first + second + sense * self._smooth_abs(first - second)) / 2

    def _max(self, node: Node, a: Node, b: Node) -> Any:
        return self._extreme(a, b, 1)

    def _min(self, node: Node, a: Node, b: Node) -> Any:
        return self._extreme(a, b, -1)

    def _tanh(self, node: Node, arg: Node) -> Any:
        """Widens a steep tanh, which acts as a switch. A gentle one changes only by the width squared."""
        value = self._known[arg]
        return ca.tanh(value / ca.sqrt(1 + self._width(value) ** 2))

    def _table(self, node: Node) -> Any:
        values = self._graph.nodes[node][2].values
        if len(values) > _LONGEST_TABLE:
            reason = f"an optimiser can take tables of {_LONGEST_TABLE} values at most. Use a coarser one."
            raise InputError(reason, block=self._graph.owners[node])
        return values

    def _segment(self, node: Node, position: Node) -> Any:
        return ca.sum1(self._known[position] >= ca.DM(self._table(node)))

    def _read(self, node: Node, index: Node) -> Any:
        values = self._table(node)
        return ca.pw_const(self._known[index], ca.DM(range(1, len(values))), ca.DM(values))

    def _call(self, node: Node, when: Node, *args: Node) -> Any:
        """Solves an algebraic loop by a set number of Newton steps from its guess. A linear one needs one."""
        loop = self._graph.nodes[node][2]
        if not isinstance(loop, Loop):
            return None
        symbols = ca.SX.sym("loop", loop.results + len(args))
        known = {loop.body.state(index): symbols[index] for index in range(symbols.numel())}
        residuals = ca.vertcat(*to_casadi(loop.body, loop.residuals, known, lambda _: self._refuse(node)))
        unknowns = symbols[: loop.results]
        step = ca.Function(
            "step", [symbols], [unknowns - ca.solve(ca.jacobian(residuals, unknowns), residuals)]
        )
        solution = ca.vertcat(*(self._known[arg] for arg in args[-loop.results :]))
        for _ in range(1 if ca.is_linear(residuals, unknowns) else _NEWTON_STEPS):
            solution = step(ca.vertcat(solution, *(self._known[arg] for arg in args)))
        return ca.vertsplit(solution)

    def _result(self, node: Node, call: Node) -> Any:
        return self._known[call][self._graph.nodes[node][2]]
