"""Exact and stiff work by the default method, beside heyoka and SciPy; the first use; and a long chain.

    python benchmarks/peers/exact.py [--write]

Times are of the processor. The runs alternate, the best counts, and no tool's compiler is counted.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import problems
from scipy.integrate import solve_ivp
from tables import publish, race_table

import blocksim

ACCURACY = 1e-6
# An orbit of eccentricity 0.5 and period 2 pi is back at its pericentre after 100 turns.
PERICENTRE, ORBIT_END = np.array([0.5, 0, 0, np.sqrt(3)]), 200 * np.pi
KEPLER = "[y[2], y[3], -y[0] / (y[0]^2 + y[1]^2)^1.5, -y[1] / (y[0]^2 + y[1]^2)^1.5]"
MU, RELAXATION_END = 1000, 3000

Run = Callable[[], Any]
"""Makes one run from the start, and gives its last state."""


def by_blocksim(diagram: blocksim.Diagram) -> Callable[[], Run]:
    """Each call of the result makes a run ready, so that only the run itself is timed."""
    simulation = blocksim.Simulation(diagram)

    def run() -> Any:
        simulation.advance()
        return simulation.rows()[-1, 1:]

    def ready() -> Run:
        simulation.restart()
        return run

    return ready


def system(rates: str, initial: Any, end: float, **solver: Any) -> Callable[[], Run]:
    diagram = blocksim.Diagram(solver={"stop_time": end, "output_step": end} | solver)
    diagram.add("y", "Integrator", {"initial": list(initial)})
    diagram.add("rates", "Expression", {"inputs": ["y"], "expression": rates})
    diagram.connect("y", "rates")
    diagram.connect("rates", "y")
    diagram.log = ["y.out"]
    return by_blocksim(diagram)


def orbit_by_heyoka(tolerance: float) -> Callable[[], Run]:
    import heyoka

    x, y, u, v = heyoka.make_vars("x", "y", "u", "v")
    pull = (x**2 + y**2) ** -1.5
    taylor = heyoka.taylor_adaptive(
        [(x, u), (y, v), (u, -x * pull), (v, -y * pull)], PERICENTRE, tol=tolerance
    )

    def run() -> Any:
        taylor.time, taylor.state[:] = 0, PERICENTRE
        taylor.propagate_until(ORBIT_END)
        return taylor.state

    return lambda: run


def relaxation_by_scipy(tolerance: float, method: str = "LSODA") -> Callable[[], Run]:
    def rates(t: float, y: Any) -> Any:
        return y[1], MU * (1 - y[0] ** 2) * y[1] - y[0]

    def slopes(t: float, y: Any) -> Any:
        return [[0, 1], [-2 * MU * y[0] * y[1] - 1, MU * (1 - y[0] ** 2)]]

    options = {"rtol": tolerance, "atol": 1e-3 * tolerance, "jac": slopes}
    return lambda: lambda: solve_ivp(rates, (0, RELAXATION_END), [2, 0], method, **options).y[:, -1]


def loosest(make: Callable[[float], Callable[[], Run]], truth: Any) -> Callable[[], Run]:
    """At the loosest power of ten that brings every state within ACCURACY."""
    for exponent in range(4, 15):
        ready = make(10.0**-exponent)
        if np.abs(ready()() - truth).max() <= ACCURACY:
            return ready
    raise SystemExit(f"A tool is never within {ACCURACY} of {truth}.")


def race(*entrants: Callable[[], Run], rounds: int = 15) -> list[float]:
    best = [np.inf] * len(entrants)
    for _ in range(rounds):
        for index, ready in enumerate(entrants):
            run, started = ready(), time.process_time()
            run()
            best[index] = min(best[index], time.process_time() - started)
    return best


def command_seconds(cache: str) -> float:
    before = os.times()
    command = [sys.executable, "-m", "blocksim", "run", "dc_motor"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"BLOCKSIM_CACHE_DIR": cache})
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def rows() -> list[tuple[str, str, list[float]]]:
    """For each row: the work, the peer, and our seconds with the peer's."""
    auto, taylor, named = race(
        loosest(lambda rtol: system(KEPLER, PERICENTRE, ORBIT_END, rtol=rtol), PERICENTRE),
        loosest(orbit_by_heyoka, PERICENTRE),
        loosest(lambda rtol: system(KEPLER, PERICENTRE, ORBIT_END, rtol=rtol, method="rk45"), PERICENTRE),
    )
    truth, rates = relaxation_by_scipy(1e-11, "Radau")()(), f"[y[1], {MU}*(1 - y[0]^2)*y[1] - y[0]]"
    relaxation = race(
        loosest(lambda rtol: system(rates, [2, 0], RELAXATION_END, rtol=rtol), truth),
        loosest(relaxation_by_scipy, truth),
        rounds=3,
    )
    chains = [problems.chain(masses) for masses in (1000, 100)]
    for chain in chains:
        chain.solver |= {"stop_time": 20_000 * problems.STEP, "output_step": 20_000 * problems.STEP}
    with tempfile.TemporaryDirectory() as empty:
        uses = [command_seconds(empty) for _ in range(2)]
    orbit = "A Kepler orbit of eccentricity 0.5, 100 turns, within 1e-6; run"
    return [
        (orbit, "heyoka", [auto, taylor]),
        (orbit, "`rk45`", [auto, named]),
        ("Van der Pol with mu = 1000, to 3000 s, within 1e-6; run", "SciPy's LSODA", relaxation),
        (
            "The chain of 7,000 blocks, 20,000 steps; run",
            "That of 700",
            race(*map(by_blocksim, chains), rounds=5),
        ),
        ("`blocksim run dc_motor` on first use", "The second use", uses),
    ]


if __name__ == "__main__":
    publish(__file__, race_table(rows()))
