"""Enabled subsystems: what holds, what is reset, and what is not computed at all."""

import itertools

import numpy as np
import pytest

import blocksim
from support import DEFAULTS, EVERY_METHOD, formula, inner, run, sketch


def enabled(blocks, wires, when, mode, source="t", log=(), **solver):
    """Runs blocks with the Inport `u` and the Outport `y`, while `when` holds."""
    content = inner({"u": "Inport", "y": ("Outport", {"when_disabled": "reset"})} | blocks, wires)
    outer = {
        "u": formula(source),
        "on": formula(when),
        "s": ("Subsystem", {"diagram": content, "enable": mode}),
    }
    diagram = sketch(outer, "u s.u, on s.enable", **DEFAULTS | {"stop_time": 6, "output_step": 0.25} | solver)
    return blocksim.simulate(diagram, ["s", *log])


@EVERY_METHOD
def test_a_reset_empties_a_delay(method):
    delay = {"d": ("Delay", {"delay": 0.6, "initial": -1})}
    result = enabled(delay, "u d y", "mod(t, 2) < 1.1", "reset", method=method, step=0.1)
    t, phase = result.time, result.time % 2
    assert result["s"] == pytest.approx(np.where(phase < 0.6, -1, t - 0.6) * (phase < 1.1))


@EVERY_METHOD
@pytest.mark.parametrize("variable", [False, True])
def test_a_held_delay_counts_only_enabled_time(method, variable):
    """A conveyor that stops from 1.1 to 3.1 s then delivers what it took in before it stopped."""
    blocks = (
        {"d": "VariableDelay", "lag": formula("0.6 + 1e-12*t")}
        if variable
        else {"d": ("Delay", {"delay": 0.6})}
    )
    wires = "u d y" + ", lag d.delay" * variable
    result = enabled(blocks, wires, "t < 1.1 or t >= 3.1", "hold", method=method, step=0.1)
    t = result.time
    expected = np.select([t < 1.1, t < 3.1, t < 3.7], [np.maximum(t - 0.6, 0), 0, t - 2.6], t - 0.6)
    assert result["s"] == pytest.approx(expected)


def test_a_delay_keeps_its_content_through_a_pause_of_many_steps():
    result = enabled({"d": "Delay"}, "u d y", "t < 1 or t >= 5", "hold", method="euler", step=1e-3)
    assert result["s"][-4:-1] == pytest.approx([0.25, 0.5, 0.75])


def test_a_disabled_part_computes_nothing():
    calls = []

    class Counted(blocksim.Block):
        def output(self, t, x, u):
            calls.append(float(t))
            return 1 / float(u)

    blocks = {"f": formula("floor(1/u) + 1/u", "u"), "d": ("Delay", {"delay": 0.1}), "py": Counted}
    blocks |= {
        "loop": formula("1 + (1 - u)*echo", "u", "echo"),
        "echo": "Gain",
        "all": ("Mux", {"inputs": 3}),
    }
    wires = "u f d all.in1, u py all.in2, u loop.u, loop echo loop.echo, loop all.in3, all y"
    content = ("t >= 3", "hold", "t - 1")
    result = enabled(blocks, wires, *content, log=["s/f"])
    assert result["s"][-1] == pytest.approx([1 / 4.9, 0.2, 0.2])
    assert not result["s/f"][result.time < 3].any() and result.statistics["solver"]["steps"] < 200
    assert min(time for time in calls if time) >= 3


def test_a_signal_inside_a_disabled_part_keeps_its_last_value():
    result = enabled({"f": formula("1/(u - 4)", "u")}, "u f y", "t < 2", "hold", log=["s/f"])
    assert result["s/f"] == pytest.approx(1 / (np.minimum(result.time, 2) - 4))


@pytest.mark.parametrize(("mode", "again"), [("reset", [5, 5, 6]), ("hold", [6, 7, 8])])
def test_a_held_output_is_reset_with_its_state(mode, again):
    """Enabled from 0.1 to 1.1 s and from 2.1 s, between the hits at multiples of 0.5 s."""
    counter = {"z": ("UnitDelay", {"sample_time": 0.5, "initial": 5}), "n": formula("z + 1", "z")}
    y = enabled(counter, "z n z y", "mod(t - 0.1, 2) < 1", mode)["s"]
    assert y[[1, 2, 4]].tolist() == [5, 5, 6] and y[[9, 10, 12]].tolist() == again


@pytest.mark.parametrize(("mode", "last"), [("reset", 2), ("hold", 4)])
def test_a_reset_starts_an_algorithm_anew(mode, last):
    class Count(blocksim.Algorithm):
        sample_time = blocksim.SampleTime(0.5)

        def start(self, run):
            numbers = itertools.count(1)
            return lambda t, u: next(numbers)

    assert enabled({"n": Count}, "u n y", "mod(t - 0.1, 2) < 1", mode)["s"][12] == last


def test_an_algebraic_loop_can_pass_through_an_enabled_subsystem():
    content = inner({"u": "Inport", "half": formula("0.5*u", "u"), "y": "Outport"}, "u half y")
    blocks = {"on": formula("t < 2"), "s": ("Subsystem", {"diagram": content, "enable": "hold"})}
    result = run(
        blocks | {"sum": formula("t + s", "s")}, "on s.enable, s sum s.u", stop_time=4, output_step=1
    )
    assert result["sum"] == pytest.approx([0, 2, 4, 5, 6])


@EVERY_METHOD
def test_a_switch_that_reads_a_held_output_is_an_event(method):
    content = inner({"u": "Inport", "y": "Outport"}, "u y")
    blocks = {
        "t": "Clock",
        "on": formula("t < 2"),
        "s": ("Subsystem", {"diagram": content, "enable": "hold"}),
    }
    blocks |= {"high": formula("abs(s - 1) < 1e-3", "s"), "time": "Integrator"}
    result = run(blocks, "t s.u, on s.enable, s high time", method=method, step=0.7, output_step=10)
    assert result["time"][-1] == pytest.approx(2e-3)


def test_backlash_holds_its_place_while_disabled():
    result = enabled({"play": "Backlash"}, "u play y", "t < 2 or t >= 3", "hold", source="2.4 - abs(t - 2.4)")
    assert result["s"][[7, 12, 16, 20]] == pytest.approx([1.25, 1.5, 1.3, 0.3])
