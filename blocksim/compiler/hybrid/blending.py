"""Gives a sliding switch's block the blend of its two sides, and everything downstream that one value.

A stuck brake's force is the force that holds the load. A Saturation, a comparison or a metric that reads it
sees that force, not the two limits between which it lies. So only a few nodes are worked out for each side
and then blended:

- those of the switch's own block, and choices that it makes directly;
- further switches that lie in its loop, which could not otherwise be balanced;
- further switches that only pass its on-and-off signal on to choose between the rates of states, as the two
  transistors of a converter do.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from blocksim.compiler.graph import JUMPS, TRUTHS, Graph, Node


class Sides(NamedTuple):
    """The nodes that take a switch's place."""

    lower: Node
    upper: Node
    unheld: Node
    """Its value while it does not slide."""
    plain: Node
    """The switch itself, on an input that is exactly on the boundary while it slides."""
    held: Node
    """True while it slides."""
    share: Node
    """Of the upper side, from 0 to 1."""


class Blend:
    """Rewrites expressions in which `switch` is a symbol.

    `loop` is the rate of the switch's input, `rates` are those of the states, and `wires` are the outputs of
    all blocks.
    """

    def __init__(
        self,
        graph: Graph,
        switch: Node,
        sides: Sides,
        loop: Node,
        rates: Sequence[Node],
        wires: Collection[Node],
    ) -> None:
        self._graph, self._switch, self._sides, self._wires = graph, switch, sides, wires
        self._in_loop, self._steering = set(graph.order([loop])), _steering(graph, rates)
        self._is_comparator = any(self._is_direct(node, ("gt", "ge")) for node in self._in_loop)
        downstream, relayed, self._followers = {switch}, {switch}, set()
        moving = _moving(graph, [loop, *rates])
        for node in graph.order([loop, *rates]):
            op, args, _ = graph.nodes[node]
            if not downstream.isdisjoint(args):
                downstream.add(node)
                # The on-and-off signal is passed on only until it meets a signal that moves.
                if not relayed.isdisjoint(args) and moving.isdisjoint(args):
                    relayed.add(node)
                if op in JUMPS and (node in self._in_loop or (node in relayed and node in self._steering)):
                    self._followers.add(node)
        self._on_the_way = downstream.intersection(graph.order(self._followers))
        # Away from the surface the far side may make no sense, as when a friction's decay turns into growth.
        self._copies = [{switch: graph.make("select", sides.held, side, sides.unheld)} for side in sides[:2]]
        self._copies.append({switch: sides.unheld})
        self._blended = {switch}
        self._negated: set[Node] = set()
        self._values = {switch: self._mixed(switch)}
        self._plain = {switch: sides.plain}
        self._settled = {switch: self._values[switch] if switch in wires else sides.plain}

    def _is_direct(self, node: Node, tests: Collection[str]) -> bool:
        """Whether the node is one of these tests, made on the switch itself."""
        op, args, _ = self._graph.nodes[node]
        return op in tests and (
            args[0] == self._switch or self._graph.nodes[args[0]][:2] == ("neg", (self._switch,))
        )

    def _mixed(self, node: Node) -> Node:
        make, sides = self._graph.make, self._sides
        lower, upper, unheld = (copies[node] for copies in self._copies)
        mix = make("add", lower, make("mul", sides.share, make("sub", upper, lower)))
        return make("select", sides.held, mix, unheld)

    def _only_looks(self, node: Node) -> bool:
        """Whether the node merely asks about the input's sign, as `v > 0` does of a mass that is stuck."""
        if not self._is_direct(node, TRUTHS) or node in self._in_loop:
            return False
        return self._graph.op(node) in ("eq", "ne") or not (self._is_comparator or node in self._steering)

    def _is_blended(self, node: Node) -> bool:
        graph = self._graph
        op, args, _ = graph.nodes[node]
        if node in self._followers:
            return True
        if op in (*TRUTHS, "read", "select") and (args[0] in self._blended or args[0] in self._negated):
            return True
        is_own = any(arg in self._blended and graph.owners[arg] == graph.owners[node] for arg in args)
        return is_own and op not in ("before", "rate", "delayed", "edge")

    def _is_linear(self, node: Node) -> bool:
        """Then the blend of its sides is the node of the blends, and many switches need no more copies."""
        op, args, _ = self._graph.nodes[node]
        if op == "mul":
            return not self._blended.issuperset(args)
        if op in ("div", "select"):
            return args[op == "div"] not in self._blended
        return op in ("add", "sub", "neg", "call")

    def values(self, roots: Sequence[Node]) -> list[Node]:
        """The roots as signals, with the switch able to slide."""
        graph, values = self._graph, self._values
        for node in graph.order(roots, values):
            args = graph.nodes[node][1]
            if self._only_looks(node):
                (values[node],) = graph.substitute([node], self._plain)
                continue
            is_blended = self._is_blended(node)
            if graph.op(node) == "neg" and args[0] in self._blended:
                self._negated.add(node)
            if is_blended or node in self._on_the_way or node in self._negated:
                for copies in self._copies:
                    copies[node] = graph.remake(node, [copies.get(arg, values[arg]) for arg in args])
            if is_blended:
                self._blended.add(node)
            if is_blended and not self._is_linear(node):
                graph.owner = graph.owners[node]
                values[node] = self._mixed(node)
            else:
                values[node] = graph.remake(node, [values[arg] for arg in args])
        return [values[root] for root in roots]

    def stored(self, roots: Sequence[Node]) -> list[Node]:
        """The roots as values to store at an event. They see blends on wires, but are not blended."""
        graph, settled = self._graph, self._settled
        for node in graph.order(roots, settled):
            if node in self._wires:
                (settled[node],) = self.values([node])
            elif self._is_direct(node, TRUTHS):
                (settled[node],) = graph.substitute([node], self._plain)
            else:
                settled[node] = graph.remake(node, [settled[arg] for arg in graph.nodes[node][1]])
        return [settled[root] for root in roots]

    def switches(self, nodes: Sequence[Node]) -> list[Node]:
        """What other switches have become, while this one does not slide."""
        values = self.values(nodes)
        return [
            self._copies[2][node] if node in self._blended else value for node, value in zip(nodes, values)
        ]


def _moving(graph: Graph, roots: Sequence[Node]) -> set[Node]:
    """The nodes, up to the roots, that change between events."""
    moving: set[Node] = set()
    for node in graph.order(roots):
        op, args, _ = graph.nodes[node]
        if op in ("time", "state", "delayed") or (op not in JUMPS and not moving.isdisjoint(args)):
            moving.add(node)
    return moving


def _steering(graph: Graph, rates: Sequence[Node]) -> set[Node]:
    """The still nodes that choose or scale a moving term of some state's rate."""
    moving = _moving(graph, rates)
    found: set[Node] = set()
    for node in reversed(graph.order(rates)):
        op, args, _ = graph.nodes[node]
        if node in found:
            found.update(arg for arg in args if arg not in moving)
        elif node in moving and op in ("mul", "select"):
            found.update(arg for arg in args[: 2 if op == "mul" else 1] if arg not in moving)
    return found
