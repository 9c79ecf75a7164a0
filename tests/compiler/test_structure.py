"""Algebraic loops, widths and subsystems."""

import numpy as np
import pytest
from scipy.optimize import brentq

import blocksim
from support import formula, inner, respond, sketch


def final(diagram, signal):
    return blocksim.simulate(diagram, [signal])[signal][-1]


def test_a_nonlinear_loop_is_solved():
    diagram = sketch({"f": formula("cos(y)", "y"), "same": "Gain"}, "f same f")
    assert final(diagram, "f") == pytest.approx(0.7390851332151607, abs=1e-14)


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
def test_a_loop_that_iteration_cannot_solve_drives_a_state(method):
    """y = -x - 3 y."""
    blocks = {"x": ("Integrator", {"initial": 1}), "y": formula("-x - 3*y", "x", "y")}
    assert final(sketch(blocks, "x y x, y y.y", method=method, step=0.01), "x") == pytest.approx(np.exp(-2.5))


def test_a_vector_loop_is_solved():
    M = np.array([[0.5, 2, 0], [-1, 0.3, 4], [3, 0, 2]])
    blocks = {"b": formula("[1, t, 3]"), "y": "Sum", "M": ("MatrixGain", {"gain": M})}
    assert final(sketch(blocks, "b y M y.in2"), "y") == pytest.approx(
        np.linalg.solve(np.eye(3) - M, [1, 10, 3])
    )


def test_a_loop_with_a_saturation_and_a_diode():
    blocks = {"e": formula("50*(2*sin(t) - y)", "y"), "y": ("Saturation", {"lower": -1, "upper": 1})}
    result = blocksim.simulate(sketch(blocks, "e y e"), ["y"])
    assert result["y"] == pytest.approx(np.clip(100 / 51 * np.sin(result.time), -1, 1), abs=1e-12)
    diode = sketch({"v": formula("5 - 1e3*1e-12*(exp(v/0.025) - 1)", "v")}, "v v")
    assert final(diode, "v") == pytest.approx(
        brentq(lambda v: 5 - 1e-9 * np.expm1(v / 0.025) - v, 0, 1), abs=1e-9
    )


def test_an_unsolvable_loop_prints_its_path_even_if_nothing_reads_it():
    diagram = sketch({"one": "Constant", "total": "Sum", "echo": "Gain"}, "one total echo total.in2")
    with pytest.raises(blocksim.SimulationError, match=r"loop (total|echo).out -> (total|echo).out -> "):
        blocksim.simulate(diagram)


def test_a_loop_that_loses_its_solution_says_when():
    with pytest.raises(blocksim.SimulationError, match="algebraic loop") as caught:
        blocksim.simulate(sketch({"y": formula("y^2 + t", "y"), "x": "Integrator"}, "y y x"))
    assert caught.value.time == pytest.approx(0.25, abs=1e-6)


def test_elements_that_pass_through_one_vector_make_no_loop():
    blocks = {"t": "Clock", "mux": "Mux", "k": ("Gain", {"gain": [2, 3]}), "parts": "Demux"}
    simulation = blocksim.Simulation(sketch(blocks, "t mux k parts, parts.out1 mux.in2"))
    simulation.advance()
    assert simulation.read("parts.out2") == 60
    assert not simulation.machine.program.functions.loops


def test_widths_spread_round_a_feedback_loop():
    blocks = {
        "x": "Integrator",
        "k": ("Gain", {"gain": -1}),
        "sum": "Sum",
        "u": ("Constant", {"value": [1, 2, 3]}),
    }
    assert final(sketch(blocks, "x k sum x, u sum.in2"), "x") == pytest.approx(
        (1 - np.exp(-10)) * np.arange(1, 4)
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_wrong_first_guess_of_a_width_is_put_right(order):
    plant = ("StateSpace", {"A": -np.eye(3), "B": np.eye(3), "C": np.eye(3), "initial": [1, 2, 3]})
    blocks = dict([("plant", plant), ("k", ("Gain", {"gain": -1}))][::order])
    assert final(sketch(blocks, "plant k plant", stop_time=1), "plant") == pytest.approx(
        np.exp(-2) * np.arange(1, 4)
    )


def test_a_width_that_grows_round_a_loop_is_refused():
    with pytest.raises(blocksim.InputError, match="width"):
        blocksim.simulate(sketch({"x": "Integrator", "mux": "Mux"}, "x mux x, x mux.in2"))


LAG = inner(
    {"u": "Inport", "rate": formula("(u - x) / tau", "u", "x"), "x": "Integrator", "y": "Outport"},
    "u rate x y, x rate.x",
)


def test_feedback_from_a_subsystems_state_is_no_loop():
    inside = {"u": "Inport", "x": ("Integrator", {"initial": 1}), "state": "Outport", "direct": "Outport"}
    blocks = {
        "sub": ("Subsystem", {"diagram": inner(inside, "u x state, u direct")}),
        "k": ("Gain", {"gain": -1}),
    }
    assert final(sketch(blocks, "sub.state k sub.u", stop_time=1), "sub.direct") == pytest.approx(-np.exp(-1))


def test_a_subsystem_file_is_reused_with_other_parameters_and_nested(tmp_path):
    (tmp_path / "parts").mkdir()
    blocksim.Diagram.from_dict(LAG | {"parameters": {"tau": 1}}, tmp_path / "parts").save(
        tmp_path / "parts/lag.json"
    )
    lag = ("Subsystem", {"diagram": "parts/lag.json", "parameters": {"tau": "2*slow"}})
    outer = inner({"u": "Inport", "lag": lag, "y": "Outport"}, "u lag y")
    blocks = {"one": "Constant", "a": ("Subsystem", {"diagram": "parts/lag.json"})}
    diagram = sketch(
        blocks | {"b": ("Subsystem", {"diagram": outer, "parameters": {"slow": "k"}})}, "one a, one b"
    )
    diagram.parameters["k"], diagram.folder = 2.5, tmp_path
    result = blocksim.simulate(diagram, ["a", "b", "b/lag/x"])
    assert (result["a.y"][-1], result["b.y"][-1]) == pytest.approx((1 - np.exp(-10), 1 - np.exp(-2)))
    assert result["b/lag/x.out"].tolist() == result["b.y"].tolist()
    diagram.set("a.parameters", {"tua": 1})
    assert "Did you mean 'tau'" in str(blocksim.check(diagram)[0])


def test_a_fault_inside_a_subsystem_gives_its_path():
    diagram = sketch({"one": "Constant", "box": ("Subsystem", {"diagram": LAG})}, "one box")
    assert "block 'box/rate'" in str(blocksim.check(diagram)[0])


def gated(content, control, **params):
    port = "enable" if "enable" in params else "trigger"
    blocks = {"t": "Clock", "control": formula(control), "sub": ("Subsystem", {"diagram": content} | params)}
    diagram = sketch(blocks, f"t sub.u, control sub.{port}", stop_time=5, output_step=0.5)
    return blocksim.simulate(diagram, ["sub"])["sub"]


WINDOWS = "1 <= t < 2 or t >= 4"


@pytest.mark.parametrize(("mode", "last"), [("hold", 6), ("reset", 4.5)])
def test_an_enabled_subsystem_holds_or_resets_its_states(mode, last):
    y = gated(
        inner({"u": "Inport", "x": "Integrator", "y": ("Outport", {"initial": -1})}, "u x y"),
        WINDOWS,
        enable=mode,
    )
    assert y[[1, 2, 4, 7, 10]] == pytest.approx([-1, 0, 1.5, 1.5, last])


def test_a_disabled_output_keeps_the_value_from_just_before_or_resets():
    content = {"u": "Inport", "f": formula("u + 10*(t >= 2)", "u")}
    assert gated(inner(content | {"y": "Outport"}, "u f y"), WINDOWS, enable="hold")[6] == pytest.approx(2)
    resetting = ("Outport", {"when_disabled": "reset", "initial": 7})
    assert gated(inner(content | {"y": resetting}, "u f y"), WINDOWS, enable="hold")[[3, 6]].tolist() == [
        1.5,
        7,
    ]


def counting(**timing):
    blocks = {"u": "Inport", "n": formula("k + 1", "k"), "last": ("UnitDelay", timing), "y": "Outport"}
    return inner(blocks, "n last n y")


@pytest.mark.parametrize(("mode", "last"), [("hold", 5), ("reset", 3)])
def test_sampled_blocks_rest_while_disabled(mode, last):
    assert gated(counting(sample_time=0.5), WINDOWS, enable=mode)[[1, 3, 7, 10]].tolist() == [0, 2, 2, last]


@pytest.mark.parametrize(("edge", "count"), [("rising", 4), ("falling", 5), ("either", 9)])
def test_a_triggered_subsystem_runs_once_at_each_edge(edge, count):
    assert gated(counting(), "cos(5.5*t)", trigger=edge)[-1] == count


def test_a_triggered_subsystem_samples_at_the_crossing():
    y = gated(inner({"u": "Inport", "y": "Outport"}, "u y"), "cos(t)", trigger="either")
    assert y[[3, 4, 9, 10]] == pytest.approx([0, np.pi / 2, np.pi / 2, 1.5 * np.pi])


def test_a_trigger_inside_a_disabled_subsystem_does_not_fire():
    counter = ("Subsystem", {"diagram": counting(), "trigger": "rising"})
    blocks = {"u": "Inport", "pulse": formula("sin(4*pi*(t - 0.1))"), "counter": counter, "y": "Outport"}
    assert gated(inner(blocks, "u counter.u y, pulse counter.trigger"), WINDOWS, enable="hold")[-1] == 4


@pytest.mark.parametrize(
    ("block", "words"), [("Integrator", "continuous states"), ("DiscreteIntegrator", "no period")]
)
def test_what_a_trigger_cannot_run_is_refused(block, words):
    content = inner({"u": "Inport", "x": block, "y": "Outport"}, "u x y")
    with pytest.raises(blocksim.InputError, match=f"block 'sub/x'.*{words}"):
        gated(content, "cos(t)", trigger="rising")


def test_a_subsystem_passes_a_vector():
    through = ("Subsystem", {"diagram": inner({"u": "Inport", "y": "Outport"}, "u y")})
    assert respond(through, "[1, t]")[1][-1].tolist() == [1, 10]
