"""The problems with events, stiffness and several rates, in PathSim. Each returns x0 and its seconds."""

from __future__ import annotations

from typing import Any

import numpy as np
import problems
from pathsim import Connection, Simulation, blocks, events, solvers
from tools import timed


def _run(
    parts: list[Any], wires: list[Any], end: float, tolerance: float, solver: Any, **more: Any
) -> tuple[float, float]:
    """The first of the parts gives x0."""
    options = {"tolerance_lte_rel": tolerance, "tolerance_lte_abs": tolerance} | more
    simulation = Simulation(parts, [Connection(*ends) for ends in wires], Solver=solver, log=False, **options)
    _, seconds = timed(lambda: simulation.run(end))
    return float(parts[0].outputs[0]), seconds


def ball(tolerance: float) -> tuple[float, float]:
    x, v, g = blocks.Integrator(10), blocks.Integrator(15), blocks.Constant(-9.81)

    def bounce(t: float) -> None:
        x.engine.set(abs(x.engine.get()))
        v.engine.set(-0.8 * v.engine.get())

    impact = events.ZeroCrossing(lambda t: float(np.ravel(x.engine.get())[0]), bounce, tolerance=tolerance)
    return _run(
        [x, v, g], [(g, v), (v, x)], problems.BALL_END, tolerance, solvers.RKBS32, events=[impact], dt_max=0.1
    )


def kinetics(tolerance: float) -> tuple[float, float]:
    def slopes(y: Any, u: Any, t: float) -> np.ndarray:
        first, last = np.array([-0.04, 1e4 * y[2], 1e4 * y[1]]), np.array([0, 6e7 * y[1], 0])
        return np.array([first, -first - last, last])

    y = blocks.ODE(lambda y, u, t: problems.kinetics_rates(y), np.array([1.0, 0, 0]), jac=slopes)
    return _run(
        [y], [], problems.KINETICS_END, tolerance, solvers.GEAR52A, tolerance_lte_abs=1e-4 * tolerance
    )


def loop(tolerance: float) -> tuple[float, float]:
    x, speed = blocks.Integrator(0), blocks.PT1(1, 0.2)
    position_law = problems.SampledPI(2, 1, problems.OUTER_TIME)
    speed_law = problems.SampledPI(4, 30, problems.INNER_TIME)
    outer = blocks.Wrapper(lambda x: position_law(1 - x), problems.OUTER_TIME)
    inner = blocks.Wrapper(
        lambda wanted, v: speed_law(wanted - v), problems.INNER_TIME, problems.INNER_TIME / 2
    )
    wires = [(x, outer), (outer, inner[0]), (speed, inner[1]), (inner, speed), (speed, x)]
    return _run([x, speed, outer, inner], wires, problems.LOOP_END, tolerance, solvers.RKBS32)
