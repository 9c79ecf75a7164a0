"""Algebraic loops that are singular, that have several roots, or that pass through a delay of zero."""

import numpy as np
import pytest
from scipy.optimize import brentq

import blocksim
from support import formula, run


@pytest.mark.parametrize(
    "law", ["where(t < 1, sin(t), y)", "1 + 0.1*y*3*(10/3)", "y + (t < 1)*(t - y)", "max(y, -t)"]
)
def test_a_loop_with_no_single_solution_is_refused(law):
    with pytest.raises(blocksim.SimulationError, match="algebraic loop .*no single solution"):
        run({"f": formula(law, "y"), "y": "Gain"}, "f y f", stop_time=3)


def test_a_double_root_is_still_a_solution():
    blocks = {"f": formula("y - y^3 + t^3", "y"), "y": "Gain"}
    assert run(blocks, "f y f", stop_time=2, output_step=1)["y"] == pytest.approx([0, 1, 2], abs=1e-4)


@pytest.mark.parametrize("reynolds", [4e3, 1e5, 1e8])
def test_a_root_that_needs_an_infinite_signal_is_not_taken(reynolds):
    law = f"1/(2*log10(1e-4/3.7 + 2.51/({reynolds}*sqrt(y))))**2"
    expected = brentq(
        lambda y: eval(law, {"log10": np.log10, "sqrt": np.sqrt, "y": y}) - y, 1e-3, 1, xtol=1e-15
    )
    assert run({"f": formula(law, "y"), "y": "Gain"}, "f y f")["y"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("guess", [-3, 5])
def test_a_first_guess_chooses_the_root_and_the_run_follows_it(guess):
    blocks = {"f": formula("y - (y - t)^2 + 1", "y"), "y": ("InitialGuess", {"guess": guess})}
    result = run(blocks | {"area": "Integrator"}, "f y f, y area", stop_time=20)
    assert result["y"] == pytest.approx(result.time + np.sign(guess))


def test_a_jump_that_reads_a_loop_settles():
    blocks = {"f": formula("1e3*(sin(t) - y^3)", "y"), "y": "Gain", "play": ("Backlash", {"width": 0.1})}
    result = run(blocks, "f y f, y play")
    assert np.abs(result["play"] - result["y"]).max() == pytest.approx(0.05)


def test_a_delay_of_zero_feeds_through():
    blocks = {"u": "Step", "lag": formula("max(t - 2, 0)/4"), "late": "VariableDelay"}
    blocks["held"] = ("ZeroOrderHold", {"sample_time": 0.5})
    result = run(blocks, "u late held, lag late.delay", stop_time=3, output_step=0.5)
    assert result["held"].tolist() == [0, 0, 1, 1, 1, 1, 1]


def test_a_loop_through_a_delay_of_zero_is_solved():
    blocks = {
        "y": formula("t + 0.5*late", "late"),
        "lag": ("Constant", {"value": 0}),
        "late": "VariableDelay",
    }
    result = run(blocks, "y late y, lag late.delay")
    assert result["y"] == pytest.approx(2 * result.time)


def test_a_variable_delay_still_opens_a_loop_with_an_algorithm():
    class Increment(blocksim.Algorithm):
        sample_time = blocksim.SampleTime(1)

        def start(self, run):
            return lambda t, u: u + 1

    blocks = {"y": Increment, "lag": ("Constant", {"value": 0.5}), "late": "VariableDelay"}
    result = run(blocks, "y late y, lag late.delay", stop_time=3, output_step=1)
    assert result["y"].tolist() == [1, 2, 3, 4] and "block 'late'" in result.warnings[0]


def test_the_root_of_a_fast_linkage_is_followed_through_every_turn():
    blocks = {"f": formula("a + sin(100*t + 0.3 - a)", "a"), "a": "Gain"}
    assert run(blocks, "f a f", stop_time=20, output_step=10)["a"] == pytest.approx([0.3, 1000.3, 2000.3])
