"""Subnormal numbers are flushed ahead of a front, and nowhere that they matter."""

import platform
import sys

import numpy as np
import pytest

import blocksim
from support import formula, sketch

CELLS, SMALLEST_NORMAL = 400, sys.float_info.min
FIXED = {"method": "rk4", "step": 0.01}


def bar(heat=1.0, blocks=None, wires="x", **solver):
    """Heat spreads from the first cell of a cold bar."""
    parts = {
        "x": ("Integrator", {"initial": heat * np.eye(CELLS)[0]}),
        "wall": ("Constant", {"value": 0}),
        "all": ("Mux", {"inputs": 3}),
        "f": formula("u[:-2] - 2*u[1:-1] + u[2:]", "u"),
    }
    chains = f"x all.in2 f x, wall all.in1, wall all.in3, {wires}"
    return sketch(parts | (blocks or {}), chains, **{"stop_time": 10, "output_step": 10} | (solver or FIXED))


def by_numpy():
    def rates(x):
        return np.convolve(x, [1, -2, 1], "same")

    x = np.eye(CELLS)[0]
    for _ in range(1000):
        # For a linear system, RK4 is the Taylor series to the fourth power.
        x = x + 0.01 * rates(x + 0.01 / 2 * rates(x + 0.01 / 3 * rates(x + 0.01 / 4 * rates(x))))
    return x


def subnormals(values):
    return np.count_nonzero((values != 0) & (np.abs(values) < SMALLEST_NORMAL))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="only x86 is slow on them")
def test_a_front_ends_in_zeros_and_the_processor_is_left_as_it_was():
    found, wanted = blocksim.simulate(bar(), ["x"])["x"][-1], by_numpy()
    assert subnormals(wanted) > 0 and subnormals(found) == 0
    assert found == pytest.approx(wanted, rel=1e-9, abs=1e-300)
    assert subnormals(np.array([SMALLEST_NORMAL]) / 4) == 1


def test_a_whole_field_that_is_tiny_is_right():
    found = blocksim.simulate(bar(1e-307), ["x"])["x"][-1]
    assert found[:10] == pytest.approx(1e-307 * by_numpy()[:10], rel=1e-9, abs=0)


@pytest.mark.parametrize("solver", [FIXED, {"method": "rk45", "max_step": 0.01}])
@pytest.mark.parametrize(
    ("rate", "area"), [("1e-310", 1e-309), ("1e-310 * (t >= 5)", 5e-310), ("(t * 1e-310) * 1e300", 5e-9)]
)
def test_a_tiny_signal_beside_a_front_is_right(rate, area, solver):
    diagram = bar(1, {"rate": formula(rate), "area": "Integrator"}, "rate area", **solver)
    assert blocksim.simulate(diagram, ["area"])["area"][-1] == pytest.approx(area, rel=1e-7, abs=0)


def test_python_code_in_the_rates_keeps_its_subnormals():
    class Quarter(blocksim.Block):
        def output(self, t, x, u):
            return float(float(u[0]) + SMALLEST_NORMAL / (4 + float(t)) > 0)

    diagram = bar(1, {"test": Quarter, "held": "Integrator"}, "wall test held")
    assert blocksim.simulate(diagram, ["held"])["held"][-1] == pytest.approx(10)


def test_flushing_does_not_depend_on_how_the_run_is_cut():
    simulation = blocksim.Simulation(bar(), ["x"])
    while not simulation.finished:
        simulation.work(1, simulation.time + 0.37)
    assert np.array_equal(simulation.result()["x"], blocksim.simulate(bar(), ["x"])["x"])
