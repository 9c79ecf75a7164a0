import math

import numpy as np
import pytest

import blocksim
from support import formula, respond, sketch


def by_steps(t, delay):
    """The solution of y' = -y(t - delay) with y = 1 until 0."""
    terms = range(min(int(t / delay) + 2, 60))
    return sum((-1) ** k * (t - (k - 1) * delay) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize("method", ["rk4", "rk23", "rk45", "stiff"])
@pytest.mark.parametrize("delay", [1, 0.37, 1e-3, 1e-7])
def test_a_delay_equation_also_with_a_delay_far_below_the_step(method, delay):
    blocks = {"y": ("Integrator", {"initial": 1}), "late": ("Delay", {"delay": delay, "initial": 1})}
    solver = {"method": method, "step": 0.01, "stop_time": 3, "output_step": 1}
    result = blocksim.simulate(
        sketch(blocks | {"minus": ("Gain", {"gain": -1})}, "y late minus y", **solver), ["y"]
    )
    assert result["y"] == pytest.approx([by_steps(t, delay) for t in result.time], abs=2e-7)
    assert result.statistics["solver"]["steps"] < 3000


@pytest.mark.parametrize("delay", [0, 1e-4, 2.5])
def test_a_source_is_delayed_to_the_tolerance_without_any_state(delay):
    t, y = respond(("Delay", {"delay": delay, "initial": -3}), "cos(9*t)", stop_time=200, output_step=0.1)
    assert y == pytest.approx(np.where(t < delay, -3, np.cos(9 * (t - delay))), abs=1e-7)


@pytest.mark.parametrize("method", ["euler", "rk45"])
def test_a_short_pulse_comes_through_two_delays_whole(method):
    blocks = {"pulse": ("Pulse", {"period": 100, "width": 1e-3, "delay": 1}), "area": "Integrator"}
    blocks |= {"a": ("Delay", {"delay": 7}), "b": ("Delay", {"delay": 0.01})}
    diagram = sketch(blocks, "pulse a b area", method=method, step=0.5, stop_time=50, output_step=50)
    assert blocksim.simulate(diagram, ["area"])["area"][-1] == pytest.approx(1e-3, abs=1e-12)


def test_a_delayed_step_arrives_at_its_instant():
    _, y = respond(("Delay", {"delay": 0.2}), "t >= 0.1", stop_time=0.4, output_step=0.1)
    assert y.tolist() == [0, 0, 0, 1, 1]


def test_a_loop_through_a_delay_alone_echoes():
    blocks = {"y": formula("1 + 0.5*u", "u"), "late": "Delay"}
    result = blocksim.simulate(sketch(blocks, "y late y", stop_time=4, output_step=0.5), ["y"])
    assert result["y"] == pytest.approx(2 - 0.5 ** np.floor(result.time))


def test_a_vector_is_delayed():
    t, y = respond(("Delay", {"initial": [5, 6]}), "[t, t^2]", stop_time=3, output_step=0.5)
    assert y == pytest.approx(np.where(t[:, None] < 1, [5, 6], np.c_[t - 1, (t - 1) ** 2]))


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
def test_a_variable_delay_solves_the_pantograph_equation(method):
    """y' = y(t / 2) has the series sum of t^k / (k! 2^(k (k - 1) / 2))."""
    blocks = {
        "y": ("Integrator", {"initial": 1}),
        "late": ("VariableDelay", {"initial": 1}),
        "lag": formula("t/2"),
    }
    diagram = sketch(blocks, "y late y, lag late.delay", method=method, step=0.01, stop_time=3)
    expected = sum(3**k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(20))
    assert blocksim.simulate(diagram, ["y"])["y"][-1] == pytest.approx(expected, rel=1e-7)


def test_a_variable_delay_can_run_back_over_a_jump_and_warns_when_clipped():
    blocks = {"u": formula("t + (t >= 2)"), "lag": formula("1.5 + 2*sin(2*t)")}
    diagram = sketch(
        blocks | {"y": ("VariableDelay", {"max_delay": 3})}, "u y, lag y.delay", output_step=0.07
    )
    result = blocksim.simulate(diagram, ["y"])
    then = result.time - np.clip(1.5 + 2 * np.sin(2 * result.time), 0, 3)
    assert result["y"] == pytest.approx(np.maximum(then, 0) + (then >= 2), abs=1e-8)
    assert "block 'y'" in result.warnings[0] and "max_delay" in result.warnings[0]


def test_echoes_of_rounding_through_a_zero_delay_end_with_advice_that_works():
    blocks = {
        "x": "Integrator",
        "relay": ("Relay", {"off_value": -1}),
        "load": ("Step", {"time": 0.34, "final": 0.64}),
        "e": formula("max(t - 1.04, 0) - x", "x"),
    }
    blocks |= {"f": formula("2.02195*s + 0.49155*d", "s", "d"), "none": ("Constant", {"value": 0})}
    blocks |= {"late": "VariableDelay", "y": ("Saturation", {"lower": -1, "upper": 1})}
    diagram = sketch(blocks, "x e relay f.s, load f.d, f x late.in, none late.delay, late y")
    diagram.solver = {"method": "stiff", "stop_time": 6, "output_step": 0.05}
    try:
        result = blocksim.simulate(diagram, ["y"])
    except blocksim.SimulationError as error:
        # Whether the echoes start depends on how the processor rounds.
        assert "Set solver.atol" in str(error)
        diagram.solver["atol"] = 1e-9
        result = blocksim.simulate(diagram, ["y"])
    assert result["y"] == pytest.approx(np.clip(result.time - 1.04, 0, 1), abs=1e-9)
