import numpy as np
import pytest

import blocksim
from support import EVERY_METHOD, area, ball, formula, respond, sketch


def test_a_step_is_not_smeared():
    blocks = {
        "step": ("Step", {"time": 1}),
        "error": ("Sum", {"signs": "+-"}),
        "plant": ("TransferFunction", {"numerator": [25], "denominator": [2, 1]}),
    }
    result = blocksim.simulate(
        sketch(blocks, "step error plant error.in2", stop_time=2, output_step=0.1), ["plant"]
    )
    assert result["plant"][10] == 0
    assert result["plant"][11] == pytest.approx(25 / 26 * (1 - np.exp(-1.3)), abs=1e-8)


@pytest.mark.parametrize("method", ["euler", "rk4", "rk45", "stiff"])
def test_short_pulses_are_not_stepped_over(method):
    blocks = {"pulse": ("Pulse", {"period": 10, "width": 1e-3, "delay": 5.3}), "area": "Integrator"}
    result = blocksim.simulate(sketch(blocks, "pulse area", method=method, step=7, stop_time=50), ["area"])
    assert result["area"][-1] == pytest.approx(5e-3, abs=1e-11)


@EVERY_METHOD
def test_crossings_inside_one_step_are_all_found(method):
    """y = (t - 2)(t - 6)(t - 10) is positive for 6 of 12 seconds."""
    blocks = {"rate": formula("3*t^2 - 36*t + 92"), "y": ("Integrator", {"initial": -120}), "up": "Compare"}
    diagram = sketch(
        blocks | {"total": "Integrator"}, "rate y up total", method=method, step=12, stop_time=12
    )
    assert blocksim.simulate(diagram, ["total"])["total"][-1] == pytest.approx(6, abs=1e-6)


@pytest.mark.parametrize("method", ["euler", "rk45"])
@pytest.mark.parametrize("level", [0, 0.9, 0.999999])
def test_brief_excursions_of_a_fast_signal_are_found(method, level):
    found = area(f"sin(20*pi*t) > {level}", method=method, step=25, stop_time=100)
    assert found == pytest.approx(100 * np.arccos(level) / np.pi, rel=1e-7)


def test_comparisons_with_the_time_are_exact_at_the_instant():
    _, y = respond("Gain", "[t >= 1, t > 1, t == 1, t <= 1, t < 1, 1 - t > 0]", stop_time=2, output_step=1)
    assert y.tolist() == [[0, 0, 0, 1, 1, 1], [1, 0, 1, 1, 0, 0], [1, 1, 0, 0, 0, 0]]
    assert area("t > 0.25", stop_time=1) == pytest.approx(0.75, abs=1e-13)


@EVERY_METHOD
def test_a_guarded_singularity_is_no_fault(method):
    solver = {"method": method, "step": 1e-3, "stop_time": 2}
    assert area("where(t > 0, sin(t)/t, 1)", **solver) == pytest.approx(1.605412976802695, abs=1e-7)
    assert area("where(cos(pi*t/2) > 0, sqrt(cos(pi*t/2))^2, 0)", **solver) == pytest.approx(
        2 / np.pi, abs=1e-6
    )


@pytest.mark.parametrize("method", ["rk23", "rk45", "stiff"])
def test_a_tank_drains_and_stays_empty(method):
    blocks = {"h": ("Integrator", {"initial": 1}), "flow": formula("-sqrt(max(h, 0))", "h")}
    result = blocksim.simulate(sketch(blocks, "h flow h", method=method, stop_time=4), ["h"])
    assert result["h"] == pytest.approx(np.maximum(1 - result.time / 2, 0) ** 2, abs=1e-6)


@EVERY_METHOD
def test_impacts_are_located(method):
    result = blocksim.simulate(ball(method=method, step=0.3, stop_time=19, output_step=1), ["x"])
    assert result["x"][[5, 10, 19]] == pytest.approx(
        [13.313260191424156, 3.103247358977809, 0.081447218243], abs=1e-8
    )


@EVERY_METHOD
def test_a_relay_makes_a_triangle_wave(method):
    relay = {"on_threshold": 1, "off_threshold": -1, "on_value": -1, "off_value": 1}
    solver = {"method": method, "step": 0.7, "stop_time": 101, "output_step": 0.25}
    result = blocksim.simulate(sketch({"x": "Integrator", "r": ("Relay", relay)}, "x r x", **solver), ["x"])
    assert result["x"] == pytest.approx(np.abs((result.time - 1) % 4 - 2) - 1, abs=1e-9)


@EVERY_METHOD
def test_a_limited_integrator_does_not_wind_up(method):
    t, x = respond(("Integrator", {"upper": 1}), "sin(t)", method=method, step=0.01, stop_time=6)
    assert x == pytest.approx(np.where(t < np.pi, np.minimum(1 - np.cos(t), 1), -np.cos(t)), abs=1e-6)
    assert x.max() == 1


@pytest.mark.parametrize(("edge", "last"), [("rising", 3.25), ("falling", 3.75), ("either", 3.75)])
def test_resets_follow_their_edge(edge, last):
    blocks = {"one": "Constant", "pulse": ("Pulse", {"delay": 0.25}), "x": ("Integrator", {"reset": edge})}
    wires = "one x, pulse x.reset, ten x.reset_value"
    diagram = sketch(blocks | {"ten": ("Constant", {"value": 10})}, wires, stop_time=4, output_step=0.25)
    result = blocksim.simulate(diagram, ["x"])
    assert result["x"][-1] == pytest.approx(14 - last)
    assert result["x"][int(4 * last)] == 10


def test_rounding_noise_at_a_corner_is_harmless():
    assert area("abs(sin(t)^2 + cos(t)^2 - 1)", stop_time=100) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("drift", ["0", "1e-9*sin(t)", "1e-6*sin(t)"])
def test_the_peak_of_a_signal_full_of_rounding_noise_is_found_promptly(drift):
    diagram = sketch({"y": formula(f"1e6*(sin(t)^2 + cos(t)^2) - 1e6 + {drift}")}, stop_time=100)
    diagram.metrics["peak"] = {"signal": "y", "stat": "peak"}
    result = blocksim.simulate(diagram)
    assert result.metrics["peak"] == pytest.approx(float(drift.partition("*")[0]), abs=1e-9)
    assert result.statistics["solver"]["steps"] < 100


def test_a_sawtooth_is_integrated_exactly():
    assert area("mod(t, 0.3)", stop_time=3) == pytest.approx(0.45, abs=1e-12)
    assert area("floor(t)", method="euler", step=0.7, stop_time=5) == pytest.approx(10, abs=1e-12)


@EVERY_METHOD
def test_logging_and_passive_detectors_leave_the_result_alone(method):
    blocks = {"x": ("Integrator", {"initial": 2}), "v": "Integrator", "a": formula("(1-x^2)*v - x", "x", "v")}
    wires, solver = "a v x a.x, v a.v", {"method": method, "step": 2e-3, "stop_time": 20, "output_step": 1}
    plain = blocksim.simulate(sketch(blocks, wires, **solver), ["x"])
    logged = blocksim.simulate(sketch(blocks | {"c": "Compare"}, wires + ", v c", **solver), ["x", "c", "a"])
    detected = blocksim.simulate(sketch(blocks | {"r": "Relay"}, wires + ", v r", **solver), ["x"])
    assert logged["x"].tolist() == plain["x"].tolist()
    assert detected["x"] == pytest.approx(plain["x"], abs=1e-7)


NONSMOOTH = [
    ("Saturation", {"lower": -0.4, "upper": 0.7}),
    ("RateLimiter", {"rising": 1.7, "falling": -0.9}),
    ("Backlash", {"width": 0.3}),
    ("PID", {"kp": 2.5, "ki": 1, "lower": -0.44, "upper": 0.92}),
    ("Integrator", {"lower": -0.2, "upper": 0.3}),
    ("Delay", {"delay": 0.21}),
    ("DeadZone", {"lower": -0.1, "upper": 0.2}),
]


@pytest.mark.parametrize("seed", range(14))
def test_the_methods_agree_on_random_nonsmooth_loops(seed):
    first, second = (NONSMOOTH[index] for index in np.random.default_rng(seed).integers(7, size=2))
    blocks = {
        "r": formula("sin(1.3*t) - 0.8*(t >= 3.4)"),
        "e": ("Sum", {"signs": "+-"}),
        "a": first,
        "b": second,
    }
    blocks["p"] = ("TransferFunction", {"denominator": [0.38, 1, 1]})
    solver = {"step": 0.002, "rtol": 1e-7, "stop_time": 8, "output_step": 0.2}
    rk4, *others = (
        blocksim.simulate(sketch(blocks, "r e a b p e.in2", method=method, **solver), ["p"])["p"]
        for method in ("rk4", "rk45", "stiff")
    )
    assert others == [pytest.approx(rk4, abs=1e-5)] * 2
