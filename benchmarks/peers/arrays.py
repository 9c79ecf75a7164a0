"""Wide systems beside SciPy: a dense linear model, and a reaction and diffusion on a grid.

    python benchmarks/peers/arrays.py [--write]

It takes about five minutes, most of them SciPy's on the grid.
Times are of the processor, and blocksim's include its compiler. The runs alternate, and the best counts.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from tables import publish, race_table

import blocksim
from blocksim.compiler.emit.jit import machine_code

RTOL, ATOL = 1e-6, 1e-9
GRID, DIFFUSION, IGNITION, END = 64, 10.0, 1.1, 11.5
ACCURACY = 1e-6
# Each tool takes the first of these that brings it within ACCURACY.
TOLERANCES = (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9, 3e-10)


def dense_system(states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C of a stable model, whose poles fill a disc of radius 1 about -1.5."""
    random = np.random.default_rng(0)
    A = random.standard_normal((states, states)) / np.sqrt(states) - 1.5 * np.eye(states)
    return A, random.standard_normal((states, 1)), random.standard_normal((1, states)) / np.sqrt(states)


def dense_by_blocksim(A: np.ndarray, B: np.ndarray, C: np.ndarray, method: str = "auto") -> np.ndarray:
    diagram = blocksim.Diagram(solver={"stop_time": 100, "method": method, "rtol": RTOL, "atol": ATOL})
    diagram.add("sine", "Expression", expression="sin(t)")
    diagram.add("plant", "StateSpace", A=A, B=B, C=C)
    diagram.connect("sine", "plant")
    return blocksim.simulate(diagram, "plant")["plant"][-1:]


def dense_by_scipy(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    b = B[:, 0]
    run = solve_ivp(lambda t, x: A @ x + b * np.sin(t), (0, 100), np.zeros(len(A)), rtol=RTOL, atol=ATOL)
    return C @ run.y[:, -1]


_X, _Y = np.meshgrid(*[np.arange(GRID) / GRID] * 2, indexing="ij")
_SPOT = 5.0 * ((_X - 0.3) ** 2 + (_Y - 0.6) ** 2 <= 0.01)
_START = np.concatenate([22 * (_Y * (1 - _Y)) ** 1.5, 27 * (_X * (1 - _X)) ** 1.5], axis=None)


def brusselator(x: Any, is_lit: Any) -> Any:
    """The rates of Hairer and Wanner's two-dimensional Brusselator, with periodic edges."""

    def spread(w: Any) -> Any:
        around = np.roll(w, 1, 0) + np.roll(w, -1, 0) + np.roll(w, 1, 1) + np.roll(w, -1, 1)
        return DIFFUSION * GRID**2 * (around - 4 * w)

    u, v = x.reshape(2, GRID, GRID)
    reaction = u * u * v
    du = 1 + reaction - 4.4 * u + spread(u) + is_lit * _SPOT
    return np.concatenate([du.ravel(), (3.4 * u - reaction + spread(v)).ravel()])


class Brusselator(blocksim.Block):
    """The whole grid in one block."""

    input_ports = ()

    def initial_state(self, u: Any) -> Any:
        return _START

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return x

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        return brusselator(x, t >= IGNITION)


def grid_by_blocksim(tolerance: float) -> np.ndarray:
    solver = {"stop_time": END, "output_step": END, "method": "stiff", "rtol": tolerance, "atol": tolerance}
    diagram = blocksim.Diagram(solver=solver)
    diagram.add("grid", Brusselator)
    return blocksim.simulate(diagram, "grid")["grid"][-1]


def grid_by_scipy(tolerance: float) -> np.ndarray:
    """BDF on the exact sparse Jacobian, started again where the source comes on."""
    ring = sparse.diags_array([1.0, 1, -2, 1, 1], offsets=[1 - GRID, -1, 0, 1, GRID - 1], shape=(GRID,) * 2)
    spread = DIFFUSION * GRID**2 * sparse.kronsum(ring, ring)

    def jacobian(t: float, x: np.ndarray, is_lit: bool) -> Any:
        u, v = x.reshape(2, -1)
        by_u, by_v = 2 * u * v, sparse.diags_array(u * u)
        first, second = sparse.diags_array(by_u - 4.4), sparse.diags_array(3.4 - by_u)
        return sparse.block_array([[spread + first, by_v], [second, spread - by_v]], format="csc")

    x = _START
    for span, is_lit in (((0, IGNITION), False), ((IGNITION, END), True)):
        options = {
            "rtol": tolerance,
            "atol": tolerance,
            "jac": jacobian,
            "t_eval": span[1:],
            "args": [is_lit],
        }
        x = solve_ivp(lambda t, x, is_lit: brusselator(x, is_lit), span, x, "BDF", **options).y[:, -1]
    return x


def _race(ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int) -> list[float]:
    """The best time of each. Machine code that an earlier round made is forgotten."""
    best = [np.inf, np.inf]
    for _ in range(rounds):
        for index, work in enumerate((ours, theirs)):
            machine_code.cache_clear()
            started = time.process_time()
            work()
            best[index] = min(best[index], time.process_time() - started)
    return best


def _loosest(solve: Callable[[float], np.ndarray], truth: np.ndarray) -> float:
    hopeful = np.inf
    for tolerance in TOLERANCES:
        if tolerance <= hopeful:
            error = np.abs(solve(tolerance) - truth).max()
            if error <= ACCURACY:
                return tolerance
            # An error falls no faster than the tolerance, but for a little luck.
            hopeful = 3 * tolerance * ACCURACY / error
    raise SystemExit(f"{solve.__name__} is never within {ACCURACY} of the true answer.")


def rows() -> list[tuple[str, str, list[float]]]:
    """For each row: the work, the peer, and our seconds with the peer's."""
    system = dense_system(400)
    if not np.allclose(dense_by_blocksim(*system), dense_by_scipy(*system), rtol=0, atol=10 * RTOL):
        raise SystemExit("The answers for the dense model disagree.")
    dense = _race(lambda: dense_by_blocksim(*system), lambda: dense_by_scipy(*system), 5)
    truth = grid_by_scipy(1e-11)
    ours, theirs = _loosest(grid_by_blocksim, truth), _loosest(grid_by_scipy, truth)
    grid = _race(lambda: grid_by_blocksim(ours), lambda: grid_by_scipy(theirs), 1)
    return [
        ("A dense StateSpace of 400 states, for 100 s; compile and run", "SciPy's RK45", dense),
        ("The Brusselator on a 64 by 64 grid, within 1e-6; compile and run", "SciPy's sparse BDF", grid),
    ]


if __name__ == "__main__":
    publish(__file__, race_table(rows()))
