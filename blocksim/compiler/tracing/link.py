"""Joins the blocks' equations along the wires, element by element, and sets algebraic loops apart."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import networkx as nx

from blocksim.compiler.callees import AlgorithmCall, Loop
from blocksim.compiler.graph import JUMPS, KINKS, Graph, Node
from blocksim.errors import InputError

_LARGEST_LOOP = 500


class _Circular(Exception):
    pass


class Linker:
    """Copies nodes of the traced graph into a new one, with each symbol replaced by what is bound to it."""

    def __init__(self, traced: Graph, bindings: dict[Node, Node]) -> None:
        self.graph = Graph()
        self.solutions: list[Node] = []
        self._traced, self._bindings = traced, bindings
        self._copies: dict[Node, Node] = {}
        try:
            self(bindings)
        except _Circular:
            solutions = [self._tear(loop) for loop in self._loops()]
            self.solutions = self(solutions)

    def __call__(self, roots: Iterable[Node]) -> list[Node]:
        return self._copy(list(roots), self.graph, self._copies)

    def _needs(self, node: Node) -> Sequence[Node]:
        return (self._bindings[node],) if node in self._bindings else self._traced.nodes[node][1]

    def _copy(self, roots: list[Node], target: Graph, copies: dict[Node, Node]) -> list[Node]:
        nodes, owners, bindings = self._traced.nodes, self._traced.owners, self._bindings
        started: set[Node] = set()
        stack = roots[::-1]
        while stack:
            node = stack.pop()
            if node < 0:
                node = ~node
                if node in bindings:
                    copies[node] = copies[bindings[node]]
                else:
                    op, args, data = nodes[node]
                    target.owner = owners[node]
                    copies[node] = target.make(op, *[copies[arg] for arg in args], data=data)
            elif node not in copies:
                if node in started:
                    raise _Circular
                started.add(node)
                stack.append(~node)
                stack.extend(self._needs(node))
        return [copies[root] for root in roots]

    def _loops(self) -> list[nx.DiGraph]:
        reach = self._traced.order([*self._bindings, *self._bindings.values()])
        needs = nx.DiGraph((node, arg) for node in reach for arg in self._needs(node))
        parts = (sorted(part) for part in nx.strongly_connected_components(needs))
        circular = [part for part in parts if len(part) > 1 or needs.has_edge(part[0], part[0])]
        return [nx.DiGraph(needs.subgraph(part)) for part in circular]

    def _is_wire(self, node: Node) -> bool:
        op, _, key = self._traced.nodes[node]
        return op == "symbol" and len(key) == 3

    def _wire_graph(self, loop: nx.DiGraph) -> nx.DiGraph:
        """Which wires of the loop feed which."""
        wires = nx.DiGraph()
        for wire in filter(self._is_wire, sorted(loop)):
            seen, stack = set(), list(loop.successors(wire))
            while stack:
                if (node := stack.pop()) not in seen:
                    seen.add(node)
                    if self._is_wire(node):
                        wires.add_edge(node, wire)
                    else:
                        stack.extend(loop.successors(node))
        return wires

    def _tear(self, loop: nx.DiGraph) -> Node:
        """Makes unknowns of enough wires to open the loop, and binds them to Newton's solution."""
        traced = self._traced
        wires = self._wire_graph(loop)
        keys = [traced.nodes[wire][2] for wire, _ in nx.find_cycle(wires)]
        path = [f"{block.rstrip('/')}.{port}" for block, port, _ in (*keys, keys[0])]
        owner = keys[0][0].rstrip("/")
        for node in loop:
            if isinstance(callee := traced.nodes[node][2], AlgorithmCall):
                raise InputError(
                    f"it runs Python once a sample, but lies in the algebraic loop {' -> '.join(path)}. "
                    "Put a UnitDelay in the loop.",
                    block=callee.block,
                )
        torn = _back_edge_targets(wires)
        outside = {arg for node in loop for arg in self._needs(node) if arg not in loop}
        given = sorted(node for node in outside if traced.value(node) is None)
        body = Graph()
        inside = {node: body.state(index) for index, node in enumerate(torn + given)}
        computed = self._copy([self._bindings[wire] for wire in torn], body, inside)
        residuals = [body.make("sub", inside[wire], value) for wire, value in zip(torn, computed)]
        if body.zero in residuals or len(torn) > _LARGEST_LOOP:
            cause = "holds for any value" if body.zero in residuals else f"has over {_LARGEST_LOOP} unknowns"
            raise InputError(unsolvable(path, cause), block=owner)
        traced.owner = owner
        solution = traced.call(Loop(path, body, residuals, len(given)), traced.one, given)
        values = solution
        if any(traced.op(node) in (*JUMPS, *KINKS, "select") for node in loop):
            # Once more round the loop, outside Newton's method, so that its switches become events.
            copies = {node: node for node in outside} | dict(zip(torn, solution))
            values = self._copy([self._bindings[wire] for wire in torn], traced, copies)
        self._bindings.update(zip(torn, values))
        return solution[0]


def unsolvable(path: list[str], cause: str) -> str:
    return (
        f"the algebraic loop {' -> '.join(path)} {cause}. "
        "Check its signs and gains, or open it with an Integrator, a lag or a UnitDelay."
    )


def _back_edge_targets(wires: nx.DiGraph) -> list[Node]:
    """Every cycle holds an edge that leads back up a depth-first search."""
    finished = {wire: index for index, wire in enumerate(nx.dfs_postorder_nodes(wires))}
    return sorted({target for source, target in wires.edges if finished[target] >= finished[source]})
