"""Evaluates a diagram's equations with NumPy, for studies that need few evaluations and no machine code."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from blocksim.compiler.callees import Loop, PureCallback
from blocksim.compiler.graph import ON_NUMBERS, Graph, Node
from blocksim.compiler.products import Product
from blocksim.compiler.stiff_slopes import Forward
from blocksim.compiler.tracing.link import unsolvable
from blocksim.errors import SimulationError
from blocksim.model import table

# An algebraic loop is solved to near rounding, and counts as solved if its residuals are within the second
# figure, relative to the solution where that is above 1.
_LOOP_STEP_TOLERANCE, _LOOP_RESIDUAL_TOLERANCE = 1e-14, 1e-10


def evaluate(graph: Graph, roots: Sequence[Node], leaves: Mapping[Node, Any]) -> list[Any]:
    """The value of each node in `roots`, from the values of the `leaves`: the time, states and cells.

    Those are numbers, or arrays of one shape. A leaf that is not given is zero, but a wide tunable matrix
    has the value that it was traced with.
    """
    values = dict(leaves)
    with np.errstate(all="ignore"):
        for node in graph.order(roots, values):
            op, args, data = graph.nodes[node]
            operands = [values[arg] for arg in args]
            if isinstance(data, Product):
                values[node] = np.tensordot(
                    _matrix(graph, data, leaves), np.broadcast_arrays(*operands[1:]), 1
                )
            else:
                values[node] = _apply(op, operands, data, graph.owners[node])
    return [values[root] for root in roots]


def slopes_of(
    graph: Graph, rows: Sequence[Node], columns: Sequence[Node]
) -> Callable[[Mapping[Node, Any]], np.ndarray]:
    """A function from the values of the leaves to the derivative of each of `rows` by each of `columns`."""
    stages: dict[Node | None, list[tuple[int, int, Node]]]
    if any(isinstance(graph.nodes[node][2], Product) for node in graph.order(rows)):
        forward = Forward(graph, rows, columns)
        stages = {call: forward.listed(graph.nodes[call][1][1:]) for call in forward.products}
        stages[None] = forward.listed(rows)
    else:
        from blocksim.compiler.derivatives import jacobian

        stages = {None: [(*place, slope) for place, slope in jacobian(graph, rows, columns).items()]}
    nodes = [slope for entries in stages.values() for *_, slope in entries]

    def at(leaves: Mapping[Node, Any]) -> np.ndarray:
        values, found = iter(evaluate(graph, nodes, leaves)), dict[Node | None, np.ndarray]()
        for call, entries in stages.items():
            product = None if call is None else graph.nodes[call][2]
            matrix = np.zeros((product.arguments if product else len(rows), len(columns)))
            with np.errstate(all="ignore"):
                for (row, column, _), value in zip(entries, values):
                    if column >= 0:
                        matrix[row, column] += value
                    else:
                        _, (source,), result = graph.nodes[~column]
                        matrix[row] += value * found[source][result]
                found[call] = _matrix(graph, product, leaves) @ matrix if product else matrix
        return found[None]

    return at


def _matrix(graph: Graph, product: Product, leaves: Mapping[Node, Any]) -> np.ndarray:
    cells = {graph.nodes[node][2]: value for node, value in leaves.items()} if product.weights.compute else {}
    try:
        return product.matrix(product.weights.values(cells))
    except KeyError:
        return product.matrix(product.weights.nominal)


def _apply(op: str, args: list[Any], data: Any, owner: str) -> Any:
    match op:
        case "const":
            return data
        case "cell" if data[0] == "entry":
            return data[1].nominal.item(data[2])
        case "time" | "state" | "cell" | "rate":
            return 0.0
        case "select":
            return np.where(args[0] != 0, args[1], args[2])
        case "read":
            return table.read(data.values, args[0])
        case "segment":
            return table.segment(data.values, args[0])
        case "before":
            return args[0]
        case "result":
            return args[0][data]
        case "call":
            return _call(data, np.broadcast_arrays(*args), owner)
    return ON_NUMBERS[op](*args)


def _call(callee: Loop | PureCallback, args: Sequence[np.ndarray], owner: str) -> np.ndarray:
    """The results of an algebraic loop or a Python callback, for each element of the arguments in turn."""
    results = np.zeros((callee.results, *args[0].shape))
    for index in np.ndindex(args[0].shape):
        when, *point = (float(arg[index]) for arg in args)
        if when:
            is_loop = isinstance(callee, Loop)
            results[:, *index] = _solve(callee, point, owner) if is_loop else _call_back(callee, point)
    return results


def _call_back(callee: Any, point: list[float]) -> np.ndarray:
    try:
        return callee.function(np.array(point))
    except (ArithmeticError, ValueError):
        # A trial point may lie outside its domain.
        return np.full(callee.results, np.nan)


def _solve(loop: Any, given: list[float], owner: str) -> np.ndarray:
    """Solves an algebraic loop by Powell's hybrid method, from its guess, then from 1, then from -1."""
    from scipy.optimize import root

    states = [loop.body.state(index) for index in range(loop.results + len(given))]

    def residuals(unknowns: np.ndarray) -> list[Any]:
        return evaluate(loop.body, loop.residuals, dict(zip(states, [*unknowns, *given])))

    if not np.isfinite(given).all():
        return np.full(loop.results, np.nan)
    for start in (given[-loop.results :], 1.0, -1.0):
        found = root(residuals, np.full(loop.results, start), tol=_LOOP_STEP_TOLERANCE)
        (finiteness,) = evaluate(loop.body, [loop.finiteness()], dict(zip(states, [*found.x, *given])))
        if np.isfinite(finiteness) and np.abs(found.fun).max() <= _LOOP_RESIDUAL_TOLERANCE * max(
            1, np.abs(found.x).max()
        ):
            return found.x
    raise SimulationError(unsolvable(loop.path, "has no solution at this point"), block=owner)
