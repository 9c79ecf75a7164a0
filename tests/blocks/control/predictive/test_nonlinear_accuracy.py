"""The nonlinear MPC on fast, unstable and limited models, and what it says when a plan is inexact."""

import numpy as np
import pytest
from scipy.linalg import expm

import blocksim
from support import formula, inner, sketch


def controlled(rate, cost, integrator, stop_time, **settings):
    """x' = rate(x, u), under an MPC that has the same equations for its model."""
    blocks = {"control": "Inport", "x": ("Integrator", integrator), "state": "Outport", "cost": "Outport"}
    blocks |= {"f": formula(rate, "x", "u"), "law": formula(cost, "x", "u")}
    model = inner(blocks, "f x state, x f.x, control f.u, x law.x cost, control law.u")
    blocks = {"plant": ("Subsystem", {"diagram": model}), "u": ("NonlinearMPC", {"model": model} | settings)}
    diagram = sketch(
        blocks, "plant.state u plant", stop_time=stop_time, output_step=settings["sample_time"], rtol=1e-7
    )
    return blocksim.simulate(diagram, ["plant.state", "u"])


def riccati_gain(A, B, weights, step, steps):
    """For the integral of [x, u]' diag(weights) [x, u] under a held u, by a fine trapezoidal rule."""
    n = len(A)
    whole = np.vstack([np.c_[A, B], np.zeros(n + 1)])
    times = step * np.linspace(0, 1, 600) ** 3
    moved = expm(whole * times[:, None, None])
    stage = np.trapezoid(moved.transpose(0, 2, 1) @ np.diag(weights) @ moved, times, axis=0)
    P = np.zeros((n, n))
    for _ in range(steps):
        M = stage + moved[-1, :n].T @ P @ moved[-1, :n]
        gain = M[n, :n] / M[n, n]
        P = M[:n, :n] - np.outer(gain, gain) * M[n, n]
    return gain


@pytest.mark.parametrize(("lag", "substeps"), [(0.008, 2), (0.008, 1), (2e-4, 2)])
def test_a_fast_lag_gets_the_substeps_that_it_needs(lag, substeps):
    rate, cost = f"[x[1] - 0.1*x[0], (u - x[1])/{lag}]", "x[0]**2 + 0.01*u**2"
    result = controlled(rate, cost, {"initial": [1, 0]}, 0.2, sample_time=0.05, steps=20, substeps=substeps)
    gain = riccati_gain([[-0.1, 1], [0, -1 / lag]], [0, 1 / lag], [1, 0, 0.01], 0.05, 20)
    assert result["u"] == pytest.approx(-result["plant"] @ gain, rel=2e-3)
    assert result.statistics["u"]["substeps"] > 0.05 / lag / 2.8 and not result.warnings


def test_a_slow_model_keeps_its_substeps():
    result = controlled("u - x", "(x - 1)**2 + u**2", {}, 30, sample_time=0.2, steps=10)
    assert result.statistics["u"]["substeps"] == 2 and not result.warnings


def test_a_model_too_fast_for_any_substeps_is_reported():
    result = controlled("(u - x)/1e-9", "(x - 1)**2", {"initial": 0.5}, 0, sample_time=1, steps=200)
    assert "the model is too fast for" in result.warnings[0]


@pytest.mark.parametrize("steps", [30, 100])
def test_an_unstable_plant_gets_riccatis_law(steps):
    result = controlled("x + u", "x**2 + u**2", {"initial": 1}, 3, sample_time=0.5, steps=steps)
    assert result["u"] == pytest.approx(
        -result["plant"] * riccati_gain([[1]], [1], [1, 1], 0.5, steps), rel=1e-3
    )
    assert not result.warnings


def test_a_longer_horizon_does_not_change_how_a_pendulum_is_caught():
    def torques(steps):
        rate, cost = "[x[1], 20*sin(x[0]) + u]", "x[0]**2 + 0.01*u**2"
        result = controlled(
            rate, cost, {"initial": [0.2, 0]}, 2, sample_time=0.05, steps=steps, input_limit=5
        )
        assert not result.warnings
        return result["u"]

    assert torques(60)[0] == pytest.approx(-5) and torques(60) == pytest.approx(torques(40), abs=1e-3)


@pytest.mark.parametrize(
    ("limits", "target", "settled"),
    [({"lower": 0, "upper": 5}, 2, 2), ({"upper": 1}, 2, 1), ({"lower": 0}, 0.5, 0.5)],
)
def test_a_limited_integrator_may_be_the_state(limits, target, settled):
    result = controlled(
        "u", f"(x - {target})**2 + 0.1*u**2", limits, 8, sample_time=0.2, steps=15, input_limit=1
    )
    assert result["plant"][-1] == pytest.approx(settled, abs=1e-3) and not result.warnings


def test_newton_steps_that_run_out_are_counted_and_warned_of():
    def run(iterations):
        cost = "(x - 3*sign(sin(2*t + 0.1)))**4 + 0.01*u**2"
        return controlled("u - x**3", cost, {}, 4, sample_time=0.2, steps=3, iterations=iterations)

    hurried, patient = run(1), run(50)
    assert hurried.statistics["u"]["inexact"] > 0 and "more than 1 `iterations`" in hurried.warnings[0]
    assert patient.statistics["u"]["inexact"] == 0 and np.abs(hurried["u"] - patient["u"]).max() > 0.1


def test_a_valve_that_travels_to_its_stop_fills_a_tank_without_overshoot():
    valve = {"initial": [0, 0], "lower": [0, -100], "upper": [1, 100]}
    result = controlled(
        "[u, x[0] - 0.2*x[1]]",
        "(x[1] - 3)**2 + 0.05*u**2",
        valve,
        20,
        sample_time=0.25,
        steps=20,
        input_limit=1,
    )
    assert result["plant"][:, 0].max() == pytest.approx(1) and result["plant"][:, 1].max() < 3.1
    assert result["plant"][-1] == pytest.approx([0.6, 3], abs=5e-3) and not result.statistics["u"]["failures"]


@pytest.mark.parametrize(("level", "input_limit"), [(0, [[0, 3]]), (0.01, [[0, 3]]), (0, None)])
def test_an_empty_tank_is_filled_though_its_limit_hides_every_slope(level, input_limit):
    tank = {"initial": level, "lower": 0, "upper": 3}
    settings = {"sample_time": 0.25, "steps": 20, "input_limit": input_limit}
    result = controlled("u - 1", "(x - 2)**2 + 0.01*u**2", tank, 2, **settings)
    assert result["plant"][-1] == pytest.approx(2, abs=0.01) and not result.warnings
