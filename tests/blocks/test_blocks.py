import numpy as np
import pytest
from scipy import interpolate, signal, stats

import blocksim
from support import formula, respond, sketch


def source(block, **solver):
    result = blocksim.simulate(sketch({"y": block}, **solver), ["y"])
    return result.time, result["y"]


def combine(block, *sources, **solver):
    diagram = sketch({"y": block} | {f"u{i}": formula(text) for i, text in enumerate(sources)}, **solver)
    for index, port in enumerate(diagram.block("y").input_ports):
        diagram.connect(f"u{index}", f"y.{port}")
    result = blocksim.simulate(diagram, ["y"])
    return result.time, result["y"]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (("Step", {"time": 2, "initial": -1, "final": 3}), lambda t: np.where(t < 2, -1, 3)),
        (("Ramp", {"slope": 2, "start": 1}), lambda t: 2 * np.maximum(t - 1, 0)),
        (
            ("Sine", {"amplitude": 2, "omega": 3, "phase": "pi/2", "offset": 1}),
            lambda t: 1 + 2 * np.cos(3 * t),
        ),
        (
            ("Chirp", {"start_omega": "pi", "end_omega": "4*pi"}),
            lambda t: signal.chirp(t, 0.5, 10, 2, phi=-90),
        ),
        (
            ("Pulse", {"period": 2, "width": 0.5, "delay": 3}),
            lambda t: 1.0 * ((t >= 3) & ((t - 3) % 2 < 0.5)),
        ),
        (("Pulse", {"period": 2, "width": 1, "delay": -4.5}), lambda t: 1.0 * ((t + 4.5) % 2 < 1)),
        (("Pulse", {"period": 0.1, "width": 0.1}), np.ones_like),
    ],
)
def test_sources(block, expected):
    t, y = source(block, output_step=0.25)
    assert y == pytest.approx(expected(t), abs=1e-12)


@pytest.mark.parametrize(
    ("distribution", "law"), [("normal", stats.norm(1, 2)), ("uniform", stats.uniform(1 - 12**0.5, 48**0.5))]
)
def test_noise_has_its_distribution_and_no_memory(distribution, law):
    settings = {"distribution": distribution, "mean": [1, 1], "deviation": 2, "sample_time": 1e-3}
    _, y = source(("Noise", settings))
    assert stats.kstest(y[:, 0], law.cdf).pvalue > 0.01
    assert abs(np.corrcoef(y.T)[0, 1]) < 0.04 and abs(np.corrcoef(y[1:, 0], y[:-1, 0])[0, 1]) < 0.04
    assert abs(np.corrcoef(y[:, 0], source(("Noise", settings | {"seed": 1}))[1][:, 0])[0, 1]) < 0.04


@pytest.mark.parametrize("ending", [".csv", ".npz", ".mat"])
def test_from_file_reads_what_a_run_saved(tmp_path, ending):
    blocks = {"a": formula("[t^2, -t]"), "b": formula("1/3 + t")}
    blocksim.simulate(sketch(blocks, output_step=1), ["a", "b"]).save(tmp_path / f"log{ending}")
    t, y = source(("FromFile", {"path": tmp_path / f"log{ending}", "column": "a.out"}), output_step=0.25)
    assert y == pytest.approx(np.c_[np.interp(t, range(11), np.arange(11) ** 2), -t])
    held = ("FromFile", {"path": tmp_path / f"log{ending}", "column": "b.out", "interpolation": "hold"})
    assert source(held, output_step=0.25)[1].tolist() == (1 / 3 + np.floor(t)).tolist()


def test_a_spike_in_a_file_is_not_stepped_over_and_a_short_file_says_so(tmp_path):
    (tmp_path / "u.csv").write_text("time,u\n0,0\n50,0\n50.001,1000\n50.002,0\n90,0\n")
    blocks = {"u": ("FromFile", {"path": tmp_path / "u.csv"}), "area": "Integrator"}
    result = blocksim.simulate(sketch(blocks, "u area", stop_time=100), ["area"])
    assert result["area"][-1] == pytest.approx(1)
    assert "covers 0 to 90 s" in result.warnings[0]


@pytest.mark.parametrize(
    ("rows", "words"), [("0,1\n2,\n3,1\n", "line 3.*missing"), ("0,1\n2,1\n1,1\n", "line 4.*back")]
)
def test_from_file_names_a_bad_row(tmp_path, rows, words):
    (tmp_path / "u.csv").write_text("time,u\n" + rows)
    with pytest.raises(blocksim.InputError, match=words):
        source(("FromFile", {"path": tmp_path / "u.csv"}))


SWEEP = np.linspace(-3, 3, 61) + 0.013


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (("Gain", {"gain": [2, -1]}), np.outer(SWEEP, [2, -1])),
        (("Sum", {"signs": "-"}), -SWEEP),
        (("Product", {"operators": "/"}), 1 / SWEEP),
        (("MatrixGain", {"gain": [[2], [3]]}), np.outer(SWEEP, [2, 3])),
        ("Abs", np.abs(SWEEP)),
        ("Sign", np.sign(SWEEP)),
        (("MathFunction", {"function": "atan"}), np.arctan(SWEEP)),
        (("MathFunction", {"function": "round"}), np.round(SWEEP)),
        (("Saturation", {"lower": -1, "upper": "inf"}), np.maximum(SWEEP, -1)),
        (("DeadZone", {"lower": -1, "upper": 2}), np.minimum(SWEEP + 1, 0) + np.maximum(SWEEP - 2, 0)),
        (("Quantizer", {"interval": 0.4}), 0.4 * np.round(SWEEP / 0.4)),
        (("Compare", {"operator": "<=", "threshold": 1}), 1.0 * (SWEEP <= 1)),
        (("Lookup1D", {"points": [-2, 0, 1], "values": [4, 1, 3]}), np.interp(SWEEP, [-2, 0, 1], [4, 1, 3])),
        (("Lookup1D", {"points": [0, 1], "values": [1, 3], "extrapolate": True}), 1 + 2 * SWEEP),
        (("Friction", {"coulomb": 2, "viscous": 3}), 2 * np.sign(SWEEP) + 3 * SWEEP),
    ],
)
def test_static_curves(block, expected):
    assert respond(block, "2*t - 2.987", stop_time=3, output_step=0.05)[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (("Logic", {"operator": "and"}), [0, 0, 0, 1]),
        (("Logic", {"operator": "or"}), [0, 1, 1, 1]),
        (("Logic", {"operator": "xor"}), [0, 1, 1, 0]),
        (("Logic", {"operator": "nand"}), [1, 1, 1, 0]),
        (("Logic", {"operator": "not"}), [1, 1, 0, 0]),
        (("MinMax", {"function": "min"}), [0, -2, 0, -2]),
        (("MinMax", {"function": "max", "inputs": 1}), 3),
        (("MathFunction", {"function": "hypot"}), [0, 2, 3, 13**0.5]),
        (("Switch", {"operator": "<"}), [9, 0, 9, 3]),
        (("Selector", {"indices": [2, 0]}), [3, 0]),
        ("Mux", [0, 0, 3, 3, 0, -2, 0, -2]),
    ],
)
def test_blocks_of_several_inputs(block, expected):
    assert combine(block, "[0, 0, 3, 3]", "[0, -2, 0, -2]", "9", stop_time=0)[1][0] == pytest.approx(expected)


@pytest.mark.parametrize("extrapolate", [False, True])
def test_a_table_of_two_inputs_matches_scipy(extrapolate):
    rows, columns, values = [-1, 0, 0.5], [-1, 0, 1, 1.5], np.random.default_rng(0).normal(size=(3, 4))
    block = ("Lookup2D", {"rows": rows, "columns": columns, "values": values, "extrapolate": extrapolate})
    t, y = combine(block, "2*sin(t)", "2*cos(3*t)")
    points = np.c_[2 * np.sin(t), 2 * np.cos(3 * t)]
    table = interpolate.RegularGridInterpolator((rows, columns), values, bounds_error=False, fill_value=None)
    assert y == pytest.approx(table(points if extrapolate else np.clip(points, -1, [0.5, 1.5])), abs=1e-12)


@pytest.mark.parametrize(
    ("block", "system"),
    [
        (("TransferFunction", {"numerator": [0, 3, 1, 2], "denominator": [2, 1, 4]}), ([3, 1, 2], [2, 1, 4])),
        (
            ("TransferFunction", {"numerator": 1e12, "denominator": [1, 1e4, 1e8, 1e11]}),
            ([1e12], [1, 1e4, 1e8, 1e11]),
        ),
        (
            ("ZeroPole", {"zeros": [1, -2], "poles": [[-1, 3], [-2, 0]], "gain": 5}),
            ([1, -2], [-1 + 3j, -1 - 3j, -2], 5),
        ),
        (("FilteredDerivative", {"time_constant": 0.1}), ([1, 0], [0.1, 1])),
        (("Butterworth", {"order": 7, "cutoff": 30}), signal.butter(7, 30, analog=True)),
        (("Butterworth", {"band": "highpass", "order": 3}), signal.butter(3, 1, "highpass", analog=True)),
        (
            ("Butterworth", {"band": "bandstop", "cutoff": [1, 4]}),
            signal.butter(2, [1, 4], "bandstop", analog=True),
        ),
        (
            ("Butterworth", {"band": "bandpass", "order": 3, "cutoff": [1, 40]}),
            signal.butter(3, [1, 40], "bandpass", analog=True),
        ),
        (
            ("StateSpace", {"A": [[0, 1], [-4, -1]], "B": [0, 1], "C": [1, 2], "D": 3}),
            ([3, 5, 13], [1, 1, 4]),
        ),
        (("PID", {"kp": 2, "ki": 3, "kd": 0.5, "filter": 10}), ([7, 23, 30], [1, 10, 0])),
    ],
)
def test_step_responses_match_scipy(block, system):
    t, y = respond(block, "1", stop_time=4, output_step=0.1)
    assert y == pytest.approx(signal.step(system, T=t)[1], abs=1e-6)


def test_an_expression_takes_its_ports_from_its_unknown_names():
    diagram = sketch(
        {"a": "Clock", "y": ("Expression", {"expression": "k*speed + sin(pi*t) - in"})}, "a y.speed, a y.in"
    )
    diagram.parameters["k"] = 3
    assert blocksim.simulate(diagram, ["y"])["y"][-1] == pytest.approx(20)


def test_a_filter_takes_each_element_alone():
    t, y = respond("TransferFunction", "[1, 2]")
    assert y == pytest.approx(np.outer(1 - np.exp(-t), [1, 2]), abs=1e-8)


@pytest.mark.parametrize(
    ("block", "above", "below"),
    [
        (
            ("DiscreteTransferFunction", {"numerator": [1, 2], "denominator": [2, -1, 0.5]}),
            [0, 1, 2],
            [2, -1, 0.5],
        ),
        (("DiscreteStateSpace", {"A": 0.5, "B": 2, "C": 3, "D": 1}), [1, 5.5], [1, -0.5]),
        (("FIR", {"coefficients": [1, -2, 4]}), [1, -2, 4], [1]),
        (("FIR", {"coefficients": 3}), [3], [1]),
        (("DiscreteIntegrator", {}), [0, 0.1], [1, -1]),
        (("DiscreteIntegrator", {"method": "backward", "gain": 2}), [0.2], [1, -1]),
        (("DiscreteIntegrator", {"method": "trapezoid"}), [0.05, 0.05], [1, -1]),
        (("PID", {"kp": 2, "ki": 3}), [2, -1.7], [1, -1]),
        (("PID", {"kp": 0, "kd": 1, "filter": 30}), [30, -30], [4, -1]),
    ],
)
def test_sampled_filters_match_scipy(block, above, below):
    t, y = respond((block[0], block[1] | {"sample_time": 0.1}), "cos(t^2)", output_step=0.1)
    assert y == pytest.approx(signal.lfilter(above, below, np.cos(t**2)), abs=1e-11)


@pytest.mark.parametrize(
    ("stat", "function"),
    [
        *(("mean", np.mean), ("min", np.min), ("max", np.max), ("rms", lambda u: np.sqrt(np.mean(u**2)))),
        ("std", lambda u: np.std(u, ddof=len(u) > 1)),
        ("variance", lambda u: np.var(u, ddof=len(u) > 1)),
    ],
)
def test_moving_statistics(stat, function):
    t, y = respond(
        ("MovingStatistic", {"stat": stat, "window": 5, "sample_time": 0.5}), "3 + cos(t^2)", output_step=0.5
    )
    assert y == pytest.approx([function(3 + np.cos(t[max(k - 4, 0) : k + 1] ** 2)) for k in range(len(t))])


def finely(update, u, t):
    """A nonlinearity with memory, stepped on a fine grid."""
    fine, value, values = np.linspace(0, t[-1], 200_001), 0.0, []
    for sample in u(fine).tolist():
        values.append(value := update(value, sample, fine[1]))
    return np.interp(t, fine, values)


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
def test_a_rate_limiter_follows_exactly_and_ramps_when_it_must(method):
    block = ("RateLimiter", {"rising": 1.5, "falling": -0.8})
    t, y = respond(block, "sin(t) + 2*(t >= 5)", method=method, step=0.01, output_step=0.1)
    expected = finely(
        lambda y, u, h: min(max(u, y - 0.8 * h), y + 1.5 * h), lambda t: np.sin(t) + 2 * (t >= 5), t
    )
    assert y == pytest.approx(expected, abs=2e-4)
    assert y[:20] == pytest.approx(np.sin(t[:20]), abs=1e-7)


def test_a_rate_limiter_follows_a_delayed_signal():
    blocks = {"u": formula("sin(t)/2"), "late": "Delay", "y": "RateLimiter"}
    result = blocksim.simulate(sketch(blocks, "u late y"), ["late", "y"])
    assert result["y"] == pytest.approx(result["late"], abs=1e-6)


def test_a_sampled_rate_limiter():
    assert respond(("RateLimiter", {"sample_time": 1}), "2.5", stop_time=3, output_step=1)[1].tolist() == [
        1,
        2,
        2.5,
        2.5,
    ]


@pytest.mark.parametrize("method", ["euler", "rk45"])
def test_backlash_remembers_each_turn_and_each_jump(method):
    t, y = respond("Backlash", "sin(t^2/3) - 0.7*(t >= 1.85)", method=method, step=0.5, output_step=0.1)
    expected = finely(
        lambda y, u, h: min(max(y, u - 0.5), u + 0.5), lambda t: np.sin(t**2 / 3) - 0.7 * (t >= 1.85), t
    )
    assert y == pytest.approx(expected, abs=1e-4)


def test_backlash_sees_the_turns_of_a_rate_limiter_that_is_following():
    diagram = sketch({"u": formula("0.9*sin(t)"), "limiter": "RateLimiter", "y": "Backlash"}, "u limiter y")
    result = blocksim.simulate(diagram, ["y"])
    t, u = result.time, 0.9 * np.sin(result.time)
    rising = np.maximum(u - 0.5, np.where(t < np.pi, 0, -0.4))
    assert result["y"] == pytest.approx(np.where(np.cos(t) > 0, rising, np.minimum(u + 0.5, 0.4)), abs=1e-6)


def test_a_sample_of_stuck_friction_is_the_holding_force():
    blocks = {"a": formula("sin(t)/2 - f", "f"), "v": "Integrator", "f": "Friction"}
    diagram = sketch(blocks | {"y": ("ZeroOrderHold", {"sample_time": 1})}, "a v f a, f y", output_step=1)
    result = blocksim.simulate(diagram, ["y"])
    assert result["y"] == pytest.approx(np.sin(result.time) / 2)


def test_friction_sticks_up_to_its_static_force():
    friction = ("Friction", {"coulomb": 1, "static": 2, "stribeck_velocity": 1e-6})
    diagram = sketch(
        {"a": formula("t - f", "f"), "v": "Integrator", "f": friction},
        "a v f a",
        stop_time=4,
        output_step=0.25,
    )
    result = blocksim.simulate(diagram, ["v", "f"])
    t = result.time
    assert result["v"] == pytest.approx(np.where(t < 2, 0, (t**2 - 4) / 2 - (t - 2)), abs=1e-2)
    assert result["f"][1:8] == pytest.approx(t[1:8]) and np.abs(result["v"][:8]).max() < 1e-15


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
def test_a_ball_comes_to_rest_and_lifts_off_again(method):
    block = ("SecondOrderIntegrator", {"initial_position": 6, "lower": 1, "restitution": 0.5})
    t, y = respond(block, "where(t < 8, -10, 2)", method=method, step=0.01, output_step=0.5)
    assert y[[1, 3, 7, 16, 20]] == pytest.approx([4.75, 2.25, 1, 1, 5], abs=1e-9)


@pytest.mark.parametrize("sample_time", [0, 0.01])
def test_anti_windup_cuts_the_overshoot(sample_time):
    def peak(kind):
        pid = {"kp": 2, "ki": 1, "lower": -0.2, "upper": 0.2, "anti_windup": kind, "sample_time": sample_time}
        blocks = {"e": formula("1 - x", "x"), "pid": ("PID", pid), "x": "Integrator"}
        result = blocksim.simulate(sketch(blocks, "e pid x e", stop_time=60, rtol=1e-6), ["x", "pid"])
        assert result["x"][-1] == pytest.approx(1, abs=1e-4) and np.abs(result["pid"]).max() == 0.2
        return result["x"].max()

    # Clamped, it leaves the limit at an error of 0.1 with no integral, and then overshoots by 0.1 / e^2.
    assert peak("clamping") == pytest.approx(1 + 0.1 * np.exp(-2), abs=1e-3)
    assert peak("back-calculation") < 1.05 and peak("none") > 1.5


def test_lqr_of_a_double_integrator_has_the_textbook_gain():
    _, y = respond(("LQR", {"A": [[0, 1], [0, 0]], "B": [0, 1]}), "[1, 10]", stop_time=0)
    assert y[0] == pytest.approx(-1 - 10 * 3**0.5)
    _, y = respond(("LQR", {"A": 1, "sample_time": 1}), "1", stop_time=0)
    assert y[0] == pytest.approx((1 - 5**0.5) / 2)


def test_kalman_filters_of_a_random_walk_have_the_textbook_gain():
    t, y = combine(("KalmanFilter", {"A": 0, "Q": 4}), "0", "1")
    assert y == pytest.approx(1 - np.exp(-2 * t), abs=1e-8)
    t, y = combine(("KalmanFilter", {"A": 1, "sample_time": 1}), "0", "1")
    assert y == pytest.approx(1 - ((3 - 5**0.5) / 2) ** (t + 1))


def test_stop_ends_the_run_at_the_crossing():
    t, _ = source("Clock")
    result = blocksim.simulate(
        sketch({"u": formula("t^2 > 2"), "stop": "Stop"}, "u stop", output_step=1), ["u"]
    )
    assert t[-1] == 10 and result.time == pytest.approx([0, 1, 2**0.5], abs=1e-14)


def test_an_assertion_fails_or_warns_once():
    blocks = {"u": formula("sin(t) < 0.5"), "guard": ("Assertion", {"message": "too high"})}
    diagram = sketch(blocks, "u guard")
    with pytest.raises(blocksim.SimulationError, match="block 'guard': at t = 0.523598776 s, too high"):
        blocksim.simulate(diagram)
    diagram.set("guard.action", "warn")
    assert blocksim.simulate(diagram).warnings == ["block 'guard': at t = 0.523598776 s, too high"]


def test_sinks_log_their_inputs():
    blocks = {"a": "Clock", "b": "Sine", "c": "Step", "scope": "Scope", "xy": "XYScope", "shown": "Display"}
    result = blocksim.simulate(sketch(blocks, "a scope, a xy.x, b xy.y, c shown"))
    assert list(result.signals) == ["a.out", "b.out", "c.out"] and result.units["a.out"] == "s"


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (("TransferFunction", {"numerator": [1, 0, 0]}), "'numerator': its order is above"),
        (("TransferFunction", {"denominator": [0]}), "'denominator': it is zero"),
        (("StateSpace", {"A": [[1, 2]]}), "'A': it is 1 by 2"),
        (("StateSpace", {"B": [[1, 2]]}), "input 'in' has width 1.*needs width 2"),
        (("Saturation", {"lower": 2, "upper": 1}), "'lower': it lies above 'upper'"),
        (("Sum", {"signs": "x"}), "'signs'"),
        (("Selector", {"indices": 4}), "index 4 is beyond"),
        (("Lookup1D", {"points": [0, 0, 1]}), "'points'.*Sort them"),
        (("LQR", {"A": 1, "B": 0}), "no steady gain"),
        (("UnitDelay", {"sample_time": 0}), "not a sample time"),
        (formula("u + wrong", "u"), "'wrong' is neither an input"),
    ],
)
def test_bad_parameters_are_explained(block, words):
    with pytest.raises(blocksim.InputError, match=f"block 'y'.*{words}"):
        respond(block, "1")
