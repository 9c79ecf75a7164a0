"""Every crossing, jump, corner and peak is found, whoever reads it."""

import numpy as np
import pytest
from scipy.optimize import brentq

import blocksim
from support import DEFAULTS, EVERY_METHOD, area, formula, inner, measure, respond, run

COUNTER = inner({"z": "UnitDelay", "n": formula("z + 1", "z"), "count": "Outport"}, "z n z, n count")


@pytest.mark.parametrize("method", ["euler", "rk45"])
@pytest.mark.parametrize("distance", ["hypot({}, {})", "sqrt(({})^2 + ({})^2)", "norm([{}, {}])"])
@pytest.mark.parametrize("reach", [0.02, 1e-6])
def test_each_v_shaped_dip_is_found(method, distance, reach):
    near = distance.format("cos(2*pi*t) + 1", "sin(2*pi*t)") + f" < {reach}"
    found = area(near, method=method, step=25, stop_time=200, output_step=200)
    assert found == pytest.approx(200 * 4 * np.arcsin(reach / 2) / (2 * np.pi), rel=1e-6)


@pytest.mark.parametrize("start", [1, 900])
def test_a_late_burst_is_searched_in_full(start):
    s = f"clip(t - {start}, 0, 0.005)"
    blocks = {"high": formula(f"exp(-1e3*{s})*sin(2*pi*1e5*{s}) > 0.01")}
    blocks["rings"] = ("Subsystem", {"diagram": COUNTER, "trigger": "rising"})
    result = run(blocks, "high rings.trigger", stop_time=1000, output_step=1000)
    assert result["rings"][-1] == np.ceil(np.log(100) * 100 - 0.25)


@pytest.mark.parametrize(
    "shape",
    [
        "exp(-u^2)",
        "1/(1 + u^2)",
        "1/cosh(u)",
        "1 - tanh(u)^2",
        "1 - atan(u^2)",
        "1 - log(1 + u^2)",
        "2^(-u^2)",
    ]
    + [
        "(1 + u^2)^-2.5",
        "1 - sinh(u/1e5)^2*1e10",
        "1 - asinh(u^2)",
        "acos(tanh(u^2))/2",
        "1 - log10(1 + u^2)",
    ],
)
def test_a_narrow_bump_of_any_function_is_found(shape):
    names = {name: getattr(np, name) for name in ("exp", "cosh", "sinh", "tanh", "log", "log10")}
    names |= {"atan": np.arctan, "acos": np.arccos, "asinh": np.arcsinh}
    edge = brentq(lambda u: eval(shape.replace("^", "**"), names | {"u": u}) - 0.5, 0, 5)
    bump = shape.replace("u", "((t - 43.3)/1e-4)")
    assert area(f"{bump} > 0.5", stop_time=100, output_step=100) == pytest.approx(2e-4 * edge, rel=1e-6)
    top = eval(shape.replace("^", "**"), names | {"u": 0.0})
    assert measure({"y": formula(bump)}, "", "y", "max", stop_time=100) == pytest.approx(top, rel=1e-9)


def test_a_ripple_on_a_ramp_crosses_each_time():
    t = np.linspace(4.99, 5.01, 2_000_001)
    expected = np.sum(np.diff(1 * (t + 1e-3 * np.sin(1e5 * t) > 5)) > 0)
    blocks = {
        "high": formula("t + 1e-3*sin(1e5*t) > 5"),
        "n": ("Subsystem", {"diagram": COUNTER, "trigger": "rising"}),
    }
    assert run(blocks, "high n.trigger", output_step=10)["n"][-1] == expected > 30


@pytest.mark.parametrize("carrier", ["asin(sin(2*pi*1e3*t))*2/pi", "1 - acos(cos(2*pi*1e3*t))*2/pi"])
def test_a_triangular_carrier_gives_the_right_duty(carrier):
    assert area(f"{carrier} > 0.99", stop_time=1, output_step=1) == pytest.approx(0.005, rel=1e-6)


@EVERY_METHOD
@pytest.mark.parametrize("angle", ["atan2(sin(50*pi*t), cos(50*pi*t))", "2*atan(sin(25*pi*t)/cos(25*pi*t))"])
def test_the_wrap_of_an_angle_is_an_event(method, angle):
    blocks = {"a": formula(angle), "high": ("Compare", {"threshold": np.radians(179.9)})}
    blocks["turns"] = ("Subsystem", {"diagram": COUNTER, "trigger": "rising"})
    assert run(blocks, "a high turns.trigger", method=method, step=0.1, output_step=10)["turns"][-1] == 250


def test_an_angle_is_right_in_every_quadrant_and_on_every_axis():
    points = [(y, x) for y in (-1, 0, 2) for x in (-3, 0, 1)]
    _, found = respond(
        "Gain", "[" + ", ".join(f"atan2({y}*t, {x}*t)" for y, x in points) + "]", output_step=10
    )
    assert found[-1] == pytest.approx([np.arctan2(y, x) for y, x in points], abs=1e-15)
    assert np.abs(found[0]) % np.pi == pytest.approx(0)


def test_a_rate_limiter_does_not_follow_a_wrap():
    block = ("RateLimiter", {"initial": np.arctan2(0.5, -1), "rising": 2, "falling": -2})
    _, y = respond(block, "atan2(0.5 - 0.25*t, -1)", stop_time=4, output_step=1, **DEFAULTS)
    assert y[2:] == pytest.approx(np.pi - np.array([0, 2, 4]))


GUST = "max(0, 1 - abs(t - 43.3)/1e-3)"


@EVERY_METHOD
def test_the_corners_of_a_gust_are_events_for_every_reader(method):
    solver = {"method": method, "step": 1, "stop_time": 100}
    assert measure({"g": formula(GUST)}, "", "g", "max", **solver) == pytest.approx(1)
    assert run({"g": formula(GUST)}, **solver)["g"].max() == pytest.approx(1)
    blocks = {"g": formula(GUST), "late": ("Delay", {"delay": 20}), "area": "Integrator"}
    blocks["seen"] = ("Relay", {"on_threshold": 0.9, "off_threshold": -1})
    result = run(blocks, "g late area, late seen", output_step=100, **solver)
    assert (result["area"][-1], result["seen"][-1]) == pytest.approx((1e-3, 1))


def test_backlash_keeps_its_place_at_a_corner_of_its_input():
    _, y = respond(("Backlash", {"width": 1}), "2 - abs(t - 2)", stop_time=4, output_step=0.5)
    assert y == pytest.approx([0, 0, 0.5, 1, 1.5, 1.5, 1.5, 1, 0.5])


def test_a_jump_in_a_callback_is_not_learnt_as_noise():
    class Stairs(blocksim.Block):
        input_ports = ()

        def output(self, t, x, u):
            return (100 if t < 1 else 0) + 0.1 * np.sin(t)

    result = run({"y": Stairs, "high": "Compare", "time": "Integrator"}, "y high time", stop_time=20 * np.pi)
    assert result["time"][-1] == pytest.approx(10 * np.pi)


def test_a_dip_that_is_shallow_beside_the_rest_of_its_signal_is_found():
    assert area("(t - 43.3)^2 < 1e-16", stop_time=100, output_step=100) == pytest.approx(2e-8, rel=1e-5)
