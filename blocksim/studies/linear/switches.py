"""How switches enter a linear model. Quantisers pass their input on, and sliding parts move as they slide."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np

from blocksim.compiler.dynamics import Rewrite, dynamics_of
from blocksim.compiler.equations import Equations
from blocksim.compiler.graph import Graph, Node, Rewriter
from blocksim.compiler.hybrid.sliding import (
    CELLS,
    FREE,
    HELD,
    LEAVING,
    PIN,
    Request,
    relative_degree,
    with_sliding,
)

# A constraint that is this small beside the others, once they are balanced, only repeats them.
_RANK_TOLERANCE = 1e-9


def _rewritten(equations: Equations, rewrite: Rewrite) -> Equations:
    return dataclasses.replace(
        equations,
        derivatives=rewrite(equations.derivatives),
        outputs={port: rewrite(nodes) for port, nodes in equations.outputs.items()},
        latches=[(cell, rewrite([value])[0]) for cell, value in equations.latches],
        meters={},
        _between={},
    )


def without_quantisers(equations: Equations) -> tuple[Equations, set[Node]]:
    """The equations with each floor of a signal replaced by its mean line, and the nodes of those lines.

    A floor that is taken from its own argument, as in a remainder, stays: that slope is right as it is.
    """
    graph, wraps, signals = equations.graph, set[Node](), set[Node]()
    for node, (op, args, data) in enumerate(list(graph.nodes)):
        if op == "state" or (op == "cell" and data[0] in ("state", "held")) or not signals.isdisjoint(args):
            signals.add(node)
        for whole, scaled in (args, args[::-1]) if op in ("add", "sub") else ():
            for floor in _floors_in(graph, scaled):
                wraps |= (
                    {floor} if whole in signals and whole in graph.order(graph.nodes[floor][1]) else set()
                )
    lines: set[Node] = set()

    def straighten(graph: Graph, old: Node, node: Node) -> Node:
        if graph.op(node) != "floor" or old in wraps or old not in signals:
            return node
        lines.add(line := graph.make("sub", graph.nodes[node][1][0], graph.const(0.5)))
        return line

    if all(op != "floor" for op, _, _ in graph.nodes):
        return equations, lines
    return _rewritten(equations, Rewriter(graph, straighten)), lines


def _floors_in(graph: Graph, node: Node, depth: int = 4) -> list[Node]:
    """The floors that the node is a multiple of. Four levels reach those in `trunc` and `fmod`."""
    op, args, _ = graph.nodes[node]
    if op == "floor":
        return [node]
    is_multiple = depth and op in ("mul", "neg", "select")
    return [floor for arg in args for floor in _floors_in(graph, arg, depth - 1)] if is_multiple else []


class SlidingSwitches:
    """Finds the switches that could slide, and gives the equations with any of them held."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._graph = equations, equations.graph
        self._dynamics = dynamics_of(dataclasses.replace(equations, meters={}), [])

    def among(self, nodes: Collection[Node]) -> list[Node]:
        """The switches behind these nodes that act on their own inputs' rates."""
        graph, used = self._graph, self._graph.order(self._dynamics.view(list(nodes)))
        signs = [node for node in used if graph.op(node) == "sign" and node in self._dynamics.switches]
        return [node for node in signs if relative_degree(graph, self._dynamics, Request(node)) == 1]

    def input_of(self, switch: Node) -> Node:
        return self._graph.nodes[switch][1][0]

    def share_of(self, switch: Node) -> Node:
        """The cell for the weight of its upper side, which a study solves for."""
        return self._graph.cell("slide", switch, CELLS[PIN])

    def holding(self, held: Sequence[Node]) -> tuple[Equations, Rewrite]:
        """The equations in which these switches slide, and what turns other nodes into theirs."""
        graph = self._graph
        if not held:
            return self._equations, list
        dynamics = with_sliding(graph, self._dynamics, [Request(switch) for switch in held])
        settings = {HELD: graph.one, FREE: graph.zero, LEAVING: graph.zero}
        fixed = {
            graph.cell("slide", switch, CELLS[cell]): value
            for switch in held
            for cell, value in settings.items()
        }

        def rewrite(nodes: Sequence[Node]) -> list[Node]:
            return graph.substitute(dynamics.view(nodes), fixed)

        return _rewritten(self._equations, rewrite), rewrite


def along_surfaces(
    slopes: np.ndarray, surfaces: np.ndarray, continuous: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Eliminates the shares, and one state for each surface, by the method of equivalent control.

    `slopes` has the rates of the `continuous` states as its first rows, and those states as its first
    columns. Its last columns are the shares, one for each row of `surfaces`, which has the same columns.

    With x' = A x + B u + E s and surfaces G x + H u = 0, let L = E (G E)^-1. A step in u makes x jump by
    -L H u, so z = x + L H u is the state that does not. It obeys z' = (I - L G)(A x + B u), and G z = 0.

    Returns the slopes without the shares' columns, the states that remain, and whether some row needs the
    rate of an input, which no state-space model can give.
    """
    from scipy.linalg import qr

    count = len(surfaces)
    slopes, by_share = slopes[:, :-count], slopes[:, -count:]
    surfaces = surfaces[:, :-count] / _sizes(surfaces[:, :continuous] @ by_share[:continuous], 1)[:, None]
    G, H = surfaces[:, :continuous], surfaces[:, continuous:]
    authority = G @ by_share[:continuous]
    scales = _sizes(authority, 0)
    inverse = np.linalg.pinv(authority / scales, rcond=_RANK_TOLERANCE) / scales[:, None]
    L = by_share[:continuous] @ inverse
    slopes = slopes - by_share @ inverse @ G @ slopes[:continuous]
    slopes[:, continuous:] -= slopes[:, :continuous] @ L @ H
    # The states to drop are among those that the switches drive.
    rank = np.linalg.matrix_rank(authority / scales, rtol=_RANK_TOLERANCE)
    dropped = qr(L @ G * np.abs(np.diag(L @ G)), mode="r", pivoting=True)[1][:rank]
    kept = np.setdiff1d(np.arange(continuous), dropped)
    slopes[:, kept] -= slopes[:, dropped] @ np.linalg.lstsq((L @ G)[:, dropped], (L @ G)[:, kept])[0]
    needs_rate = bool((by_share[continuous:] @ inverse @ H).any())
    return np.delete(np.delete(slopes, dropped, axis=0), dropped, axis=1), kept, needs_rate


def _sizes(matrix: np.ndarray, axis: int) -> np.ndarray:
    sizes = np.abs(matrix).max(axis=axis, initial=0)
    return np.where(sizes > 0, sizes, 1.0)
