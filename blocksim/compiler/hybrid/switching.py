"""Turns the switches in the equations into events.

Within a step every switch keeps the mode that it had at the last event, so the solver sees smooth
equations. A switch on a signal gets a margin, which stays at or above zero while the mode is right. A switch
on the time alone gets a breakpoint instead, for the solver to land on.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from blocksim.compiler.callees import HISTORY
from blocksim.compiler.equations import Equations, Store
from blocksim.compiler.graph import JUMPS, KINKS, Node

SAME_INSTANT = 32 * float(np.finfo(float).eps)
"""Times that differ by less than this fraction are one instant."""
LIVE = ("live",)
"""The cell that lets every switch on a signal follow its input, whatever its mode."""
_TINY = 1e-300
_DELAYS = ("delayed", "delayed_slope")


class Guard(NamedTuple):
    margin: Node
    switch: Node
    """The node of the equations that it stands for."""


class _Timed(NamedTuple):
    """A value equal to `sense * t + rest`, where `rest` changes only at events."""

    sense: int
    rest: Node


class Live:
    """Rewrites expressions for use at one instant, with every switch following its input."""

    def __init__(self, equations: Equations, derivatives: Sequence[Node]) -> None:
        self.equations, self.derivatives = equations, derivatives
        self.graph = graph = equations.graph
        self._channels = {key: index for index, key in enumerate(equations.taps)}
        self.befores: dict[Node, Node] = {}
        self.copies: dict[Node, Node] = {}
        self.passed: dict[tuple[Node, int], Node] = {}
        self.moving: set[Node] = set()
        # What depends on a value from before an event means nothing between events.
        self._momentary: set[Node] = set()
        self._timed: dict[Node, _Timed] = {}
        self._late = graph.make("mul", graph.time, graph.const(1 + SAME_INSTANT))

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        graph, copies, moving = self.graph, self.copies, self.moving
        for node in graph.order(roots, copies):
            if node in copies:
                continue
            op, args, _ = graph.nodes[node]
            moves = not moving.isdisjoint(args)
            graph.owner = graph.owners[node]
            if op in ("time", "state", "rate", *_DELAYS) or (moves and op not in (*JUMPS, "before")):
                moving.add(node)
            if op == "before" or not self._momentary.isdisjoint(args):
                self._momentary.add(node)
            if op == "before":
                self.befores[args[0]] = copies[node] = graph.cell("before", args[0])
            elif op in ("ge", "gt") and (test := self._from_then_on(node, op, args[0])) is not None:
                copies[node] = test
            elif op in ("rate", *_DELAYS) or (moves and op in JUMPS):
                copies[node] = getattr(self, f"_{op}")(node, *args)
            else:
                copies[node] = graph.remake(node, [copies[arg] for arg in args])
                if op == "time" or (moves and op in ("add", "sub", "neg")):
                    self._note_timed(node, op, args)
        return [copies[root] for root in roots]

    def _note_timed(self, node: Node, op: str, args: tuple[Node, ...]) -> None:
        if op == "time":
            self._timed[node] = _Timed(1, self.graph.zero)
            return
        if any(arg in self.moving and arg not in self._timed for arg in args):
            return
        parts = [self._timed.get(arg) or _Timed(0, self.copies[arg]) for arg in args]
        weights = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[op]
        sense = sum(weight * part.sense for weight, part in zip(weights, parts))
        if abs(sense) == 1:
            self._timed[node] = _Timed(sense, self.graph.make(op, *(part.rest for part in parts)))

    def _passed(self, node: Node, part: int, moment: Node) -> Node:
        """Whether the time has reached `moment`."""
        self.passed[node, part] = self.graph.make("ge", self.graph.make("sub", self._late, moment))
        return self.passed[node, part]

    def _from_then_on(self, node: Node, op: str, sign: Node) -> Node | None:
        """`t >= moment` and `t < moment`, which have no use for the instant after the moment."""
        nodes, sense = self.graph.nodes, 1
        if nodes[sign][0] == "neg":
            sign, sense = nodes[sign][1][0], -1
        timed = self._timed.get(nodes[sign][1][0]) if nodes[sign][0] == "sign" else None
        if timed is None or (sense * timed.sense > 0) != (op == "ge"):
            return None
        passed = self.passed[sign, 0]
        return passed if op == "ge" else self.graph.make("sub", self.graph.one, passed)

    def _sign(self, node: Node, arg: Node) -> Node:
        make, const = self.graph.make, self.graph.const
        if arg not in self._timed:
            return make("sign", self.copies[arg])
        # Zero for one instant, so that `t >= 1` is true at 1 and `t > 1` just after.
        sense, rest = self._timed[arg]
        moment = make("neg", rest) if sense > 0 else rest
        after = make("add", make("mul", moment, const(1 + 4 * SAME_INSTANT)), const(1e-30))
        sign = make("sub", make("add", self._passed(node, 0, moment), self._passed(node, 1, after)), const(1))
        return sign if sense > 0 else make("neg", sign)

    def _is_clock(self, node: Node) -> bool:
        return node in self._timed and self._timed[node].sense > 0

    def _position(self, arg: Node) -> Node:
        return (
            self.graph.make("add", self._late, self._timed[arg].rest)
            if self._is_clock(arg)
            else self.copies[arg]
        )

    def _floor(self, node: Node, arg: Node) -> Node:
        return self.graph.remake(node, [self._position(arg)])

    _segment = _floor

    def _rate(self, node: Node, arg: Node) -> Node:
        from blocksim.compiler.derivatives import rate_of

        return self([rate_of(self.graph, self.equations.between([arg])[0], self.derivatives)])[0]

    def _history(self, node: Node, epoch: Node) -> list[Node]:
        graph = self.graph
        _, (delay, _), key = graph.nodes[node]
        wanted = graph.make("sub", graph.time, self.copies[delay])
        return graph.call(HISTORY, graph.one, [graph.const(self._channels[key]), graph.time, wanted, epoch])

    def _delayed(self, node: Node, delay: Node, initial: Node) -> Node:
        value, _, epoch, *_ = self._history(node, self.graph.const(math.nan))
        return self.graph.make("select", self.graph.make("ge", epoch), value, self.copies[initial])

    def _delayed_slope(self, node: Node, delay: Node, initial: Node) -> Node:
        return self._history(node, self.graph.const(math.nan))[1]

    def epoch(self, node: Node) -> Node:
        return self._history(node, self.graph.const(math.nan))[2]


class Frozen(Live):
    """Rewrites expressions for use within a step, and gathers what the scheduler needs to end the step."""

    def __init__(self, live: Live, released: Collection[Node]) -> None:
        super().__init__(live.equations, live.derivatives)
        self.modes: list[Store] = []
        self.guards: list[Guard] = []
        self.delays: list[Node] = []
        self.watching = True
        """While false, switches that are met for the first time stay live and cause no events."""
        self._live, self._released = live, released
        self._moments: dict[Node, Node] = {}
        self._ends: list[Node] = []
        self._smooth: dict[Node, Node] = {}

    def _watches(self, node: Node) -> bool:
        return self.watching and node not in self._momentary and node not in self._released

    def _hold(self, node: Node, mode: Node, part: int = 0) -> Node:
        cell = self.graph.cell("mode", node, part)
        self.modes.append((cell, mode))
        return cell

    def _unless_live(self, following: Node, held: Node) -> Node:
        return self.graph.make("select", self.graph.cell(*LIVE), following, held)

    def _guard(self, node: Node, side: Node, distance: Node) -> None:
        self.guards.append(Guard(self.graph.make("margin", side, distance), node))

    def _passed(self, node: Node, part: int, moment: Node) -> Node:
        if not self._watches(node):
            return super()._passed(node, part, moment)
        self._live([node])
        held = self._hold(node, self._live.passed[node, part], part)
        self._moments[held] = self.graph.make("select", held, self.graph.const(math.inf), moment)
        self.passed[node, part] = held
        return held

    def breakpoints(self, users: Sequence[Node]) -> list[Node]:
        """The times at which something that these rewritten nodes depend on next changes."""
        found = list(self._ends)
        seen: dict[Node, None] = {}
        pending = [*users, *found, *(guard.margin for guard in self.guards)]
        while pending:
            used = self.graph.order(pending, seen)
            seen |= dict.fromkeys(used)
            pending = [self._moments[node] for node in used if node in self._moments]
            found += pending
        return found

    def _sign(self, node: Node, arg: Node) -> Node:
        following = super()._sign(node, arg)
        if arg in self._timed or not self._watches(node):
            return following
        held = self._hold(node, self._live([node])[0])
        self._guard(node, held, self.copies[arg])
        return self._unless_live(following, held)

    def _floor(self, node: Node, arg: Node) -> Node:
        graph = self.graph
        following = super()._floor(node, arg)
        if not self._watches(node):
            return following
        held = self._hold(node, self._live([node])[0])
        if graph.op(node) == "floor":
            low, high = held, graph.make("add", held, graph.one)
        else:
            edges = graph.array(np.concatenate([[-math.inf], graph.nodes[node][2].values, [math.inf]]))
            low = graph.make("read", held, data=edges)
            high = graph.make("read", graph.make("add", held, graph.one), data=edges)
        if self._is_clock(arg):
            self._ends.append(graph.make("sub", high, self._timed[arg].rest))
            return held
        self._between(node, held, low, self.copies[arg], high)
        return self._unless_live(following, held)

    _segment = _floor

    def _between(self, node: Node, held: Node, low: Node, value: Node, high: Node) -> None:
        make = self.graph.make
        positive = make("ge", make("abs", held))  # NaN if the mode is, which a margin allows for.
        self._guard(node, positive, make("add", make("sub", value, low), self.graph.const(_TINY)))
        self._guard(node, positive, make("sub", high, value))

    def _delayed(self, node: Node, delay: Node, initial: Node) -> Node:
        graph = self.graph
        self._live([node])
        epoch = self._hold(node, self._live.epoch(node))
        value, _, _, end, _ = self._history(node, epoch)
        self.delays.append(self.copies[delay])
        if delay in self.moving:
            wanted = graph.make("sub", self._late, self.copies[delay])
            start = graph.make("select", graph.make("ge", epoch), epoch, graph.const(-math.inf))
            self._between(node, epoch, start, wanted, end)
        else:
            self._ends.append(graph.make("add", end, self.copies[delay]))
        return graph.make("select", graph.make("ge", epoch), value, self.copies[initial])

    def smooth(self, roots: Sequence[Node]) -> list[Node]:
        """For the solver's own use: the corners of abs, min and max are held as well."""
        graph, smooth = self.graph, self._smooth
        held, needed = self(roots), graph.order(roots, smooth)
        if not any(graph.op(node) in KINKS for node in needed):
            return held
        for node in needed:
            op, args, _ = graph.nodes[node]
            if op in KINKS and node in self.moving and node not in self._released:
                smooth[node] = self._corner(node, op, args)
            elif op in (*JUMPS, *_DELAYS, "before", "rate") or all(
                smooth[arg] == self.copies[arg] for arg in args
            ):
                smooth[node] = self.copies[node]
            else:
                smooth[node] = graph.remake(node, [smooth[arg] for arg in args])
        return [smooth[root] for root in roots]

    def _corner(self, node: Node, op: str, args: tuple[Node, ...]) -> Node:
        make = self.graph.make
        self.graph.owner = self.graph.owners[node]

        def distance(operands: list[Node]) -> Node:
            # The nudge puts a tie on the upper side, so that resting on a corner is no mode of its own.
            return make(
                "add", operands[0] if op == "abs" else make("sub", *operands), self.graph.const(_TINY)
            )

        gap = distance([self.copies[arg] for arg in args])
        held = self._hold(node, make("sign", distance(self._live(args))))
        self._guard(node, held, gap)
        first, last = self._smooth[args[0]], self._smooth[args[-1]]
        if op == "abs":
            branch = make("mul", held, first)
        else:
            branch = make("select", make("gt", held), *((first, last) if op == "max" else (last, first)))
        return self._unless_live(self.copies[node], branch)
