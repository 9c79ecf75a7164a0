"""No answer depends on the units of the signals or of the time, on idle time, or on the run's length."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erfc, gammainc

import blocksim
from support import ADAPTIVE_METHODS, DEFAULTS, area, formula, measure, respond, run, sketch


@ADAPTIVE_METHODS
@pytest.mark.parametrize("scale", [1e-21, 1e-12, 1e9])
@pytest.mark.parametrize("start", [0, 0.5])
def test_a_tiny_charge_is_integrated_as_well_as_a_large_one(method, scale, start):
    """A lag of 1 ns, which a run in steps of microseconds meets at `start` milliseconds."""
    blocks = {"q": "Integrator", "v": ("Gain", {"gain": 1 / scale})}
    blocks["i"] = formula(f"{scale} * ((t >= {start}e-3) - v) / 1e-6", "v")
    result = run(blocks, "q v i q", method=method, stop_time=1e-3)
    assert result["v"] == pytest.approx(
        -np.expm1(-np.maximum(result.time - start * 1e-3, 0) / 1e-6), abs=1e-5
    )


@ADAPTIVE_METHODS
@pytest.mark.parametrize("scale", [1e-15, 1])
def test_a_long_chain_of_lags_starts_from_zero(method, scale):
    blocks = {"x": ("Integrator", {"initial": [0] * 12}), "u": formula(f"{scale} * (t >= 1)"), "all": "Mux"}
    result = run(
        blocks | {"f": formula("z[:-1] - z[1:]", "z")},
        "u all.in1, x all.in2, all f x",
        method=method,
        stop_time=30,
    )
    assert result["x"][:, -1] / scale == pytest.approx(gammainc(12, np.maximum(result.time - 1, 0)), abs=1e-5)


def test_heat_spreads_into_a_cold_bar_in_few_steps():
    n = 200
    blocks = {
        "x": ("Integrator", {"initial": [0] * n}),
        "hot": "Constant",
        "cold": ("Constant", {"value": 0}),
    }
    blocks |= {
        "all": ("Mux", {"inputs": 3}),
        "f": formula(f"(u[:-2] - 2*u[1:-1] + u[2:]) * {(n + 1) ** 2}", "u"),
    }
    result = run(
        blocks, "hot all.in1, cold all.in3, x all.in2 f x", method="stiff", stop_time=0.01, output_step=0.01
    )
    assert result["x"][-1] == pytest.approx(erfc(np.arange(1, n + 1) / (n + 1) / 0.2), abs=1e-3)
    assert result.statistics["solver"]["steps"] < 1000


@ADAPTIVE_METHODS
def test_a_state_whose_rate_is_only_rounding_does_not_hold_the_steps_back(method):
    blocks = {
        "f": formula("sin(t)^2 + cos(t)^2 - 1"),
        "v": "Integrator",
        "x": "Integrator",
        "y": "Integrator",
    }
    result = run(blocks, "f v x y", method=method, stop_time=100)
    assert result["y"][-1] == pytest.approx(0, abs=1e-9) and result.statistics["solver"]["steps"] < 10_000


def test_an_integrator_takes_an_atol_of_its_own():
    def error(**own):
        blocks = {"q": ("Integrator", {"initial": 1e-12} | own), "f": formula("-50*q", "q")}
        result = run(blocks, "q f q", atol=1e-6, stop_time=5)
        return np.abs(result["q"] / 1e-12 - np.exp(-50 * result.time)).max()

    assert error(atol=1e-20) < 1e-5 < 1 < error()


@pytest.mark.parametrize("amplitude", [1e-12, 1e-4, 1e6])
@pytest.mark.parametrize("atol", [None, 1e-6])
def test_the_rms_of_a_sine_of_any_size(amplitude, atol):
    blocks = {"u": ("Sine", {"omega": 100 * np.pi, "amplitude": amplitude})}
    assert measure(blocks, "", "u", "rms", atol=atol) == pytest.approx(amplitude / 2**0.5, rel=1e-6, abs=0)


def test_a_tiny_signal_is_delayed_as_well_as_a_large_one():
    t, y = respond(("Delay", {"delay": 0.3}), "1e-14*sin(40*t)", output_step=0.01, **DEFAULTS)
    assert y / 1e-14 == pytest.approx(np.sin(40 * np.maximum(t - 0.3, 0)), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_backlash_in_any_unit_of_time(unit):
    _, y = respond("Backlash", f"sin(t/{unit})", stop_time=2 * np.pi * unit, output_step=np.pi / 4 * unit)
    assert y == pytest.approx([0, 0.5**0.5 - 0.5, 0.5, 0.5, 0.5, 0.5 - 0.5**0.5, -0.5, -0.5, -0.5])


@pytest.mark.parametrize(("start", "stop"), [(0, 0.01), (1, 60), (500, 1e5)])
def test_a_burst_of_fast_switching_is_not_taken_for_chatter(start, stop):
    """A hysteresis controller holds 1 A for 10 ms, at 500 kHz."""
    relay = {"on_threshold": 0.05, "off_threshold": -0.05, "on_value": 1e5, "off_value": -1e5}
    blocks = {"e": formula(f"({start} <= t < {start} + 0.01) - i", "i"), "r": ("Relay", relay)}
    blocks |= {"i": ("Integrator", {"lower": 0}), "q": "Integrator"}
    assert run(blocks, "i e r i q", stop_time=stop, output_step=stop)["q"][-1] == pytest.approx(
        0.01, rel=2e-3
    )


@pytest.mark.parametrize("start", [0, 60, 1e4])
def test_an_oscillator_that_starts_late_and_speeds_up_is_not_taken_for_zeno(start):
    blocks = {"r": formula(f"(t >= {start})*(1e5 + 1e6*(t - {start}))"), "c": formula("x - 1", "x")}
    blocks |= {"x": ("Integrator", {"initial": 0.25, "reset": "rising"}), "z": ("Constant", {"value": 0})}
    result = run(blocks, "r x c x.reset, z x.reset_value", stop_time=start + 0.01, output_step=start + 0.01)
    assert result["x"][-1] == pytest.approx(0.25, abs=1e-3 + 1e-6 * start)


@ADAPTIVE_METHODS
@pytest.mark.parametrize("peak", [5, 325])
def test_steps_do_not_pass_over_the_periods_of_a_source(method, peak):
    def rate(t, v):
        return (
            1e-12 * np.expm1(np.minimum((peak * np.sin(100 * np.pi * t) - v) / 0.026, 40)) - v / 1e4
        ) / 1e-4

    expected = solve_ivp(rate, (0, 0.04), [0], "LSODA", max_step=2e-5, rtol=1e-9).y[0, -1]
    blocks = {"u": ("Sine", {"amplitude": peak, "omega": 100 * np.pi}), "v": "Integrator"}
    blocks["f"] = formula("(1e-12*(exp((u - v)/0.026) - 1) - v/1e4)/1e-4", "u", "v")
    result = run(blocks, "u f.u, v f.v, f v", method=method, stop_time=2, output_step=1)
    assert result["v"][1:] == pytest.approx(expected, rel=1e-4)


@ADAPTIVE_METHODS
@pytest.mark.parametrize(
    ("bump", "expected"),
    [
        ("exp(-((t - 43.3)/1e-3)^2)", 1e-3 * np.pi**0.5),
        ("tanh((t - 43.3)/1e-4) - tanh((t - 43.31)/1e-4)", 0.02),
        ("1e-10 / (1e-10 + (t - 43.3)^2)", 1e-5 * np.pi),
        ("where(t > 43.3, (t - 43.3)*exp(-1e3*(t - 43.3)), 0)*1e3", 1e-3),
    ],
)
def test_a_narrow_smooth_bump_is_not_stepped_over(method, bump, expected):
    found = area(f"1e-3 + {bump}", method=method, stop_time=100, output_step=100, **DEFAULTS)
    assert found - 0.1 == pytest.approx(expected, abs=3e-6)


def test_a_bump_in_a_state_or_a_delay_or_a_table_is_not_stepped_over():
    points = np.linspace(0, 100, 100_001)
    table = blocksim.Table(points, np.exp(-(((points - 43.3) / 0.02) ** 2)), "smooth")

    class Recorded(blocksim.Block):
        input_ports = ()

        def output(self, t, x, u):
            return table(t)

    cam = {"one": "Constant", "x": "Integrator", "u": formula("exp(-((x - 43.3)/0.02)^2)", "x")}
    late = {"bump": formula("exp(-((t - 23.3)/0.02)^2)"), "u": ("Delay", {"delay": 20})}
    for blocks, wires in ((cam, "one x u y"), (late, "bump u y"), ({"u": Recorded}, "u y")):
        result = run(blocks | {"y": ("Integrator", {"initial": 1})}, wires, stop_time=100, output_step=100)
        assert result["y"][-1] - 1 == pytest.approx(0.02 * np.pi**0.5, abs=2e-5)


def test_a_ring_that_has_died_away_no_longer_shortens_the_steps():
    blocks = {"u": formula("exp(-1e3*t)*sin(1e5*t)"), "x": "Integrator"}
    result = run(blocks, "u x", stop_time=1000, output_step=1000)
    assert result["x"][-1] == pytest.approx(1e5 / (1e10 + 1e6), rel=1e-4)
    assert result.statistics["solver"]["steps"] < 5000


@pytest.mark.parametrize(
    "source", ["sin(2*pi*100*t)", "400 + 0.01*sin(2*pi*997*t)", "(t > 9.9)*sin(2e4*(t - 9.9))"]
)
def test_default_rows_draw_a_fast_sine(source):
    result = run({"u": formula(source)})
    t = np.linspace(0, 10, 1_000_003)
    exact = eval(source, {"sin": np.sin, "pi": np.pi, "t": t})
    assert np.abs(np.interp(t, result.time, result["u"]) - exact).max() < 0.02 * np.ptp(exact)
    assert (np.diff(result.time) > 0).all() and len(result.time) < 400_000


def test_default_rows_that_cannot_draw_a_sine_say_so():
    result = run({"u": formula(f"sin(1e9*t) * {[1] * 99}")})
    assert "too far apart" in result.warnings[0] and result.time[-1] == 10


def test_a_final_value_is_kept_through_later_events():
    diagram = sketch({"u": formula("t + floor(t)")})
    diagram.metrics["then"] = {"signal": "u", "stat": "final", "to": 2.5}
    assert blocksim.simulate(diagram).metrics["then"] == pytest.approx(4.5)


def tiny_lag(size, **solver):
    blocks = {"u": ("Constant", {"value": size}), "lag": "TransferFunction"}
    return run(blocks, "u lag", stop_time=500, **solver)


@ADAPTIVE_METHODS
@pytest.mark.parametrize(("size", "atol"), [(1e-70, None), (1e-200, None), (1e-300, 1e-307)])
def test_a_signal_below_the_floors_of_the_tolerances_is_named(method, size, atol):
    (warning,) = tiny_lag(size, method=method, atol=atol).warnings
    assert "'lag'" in warning and "too small for its error control" in warning
    assert ("solver.atol" in warning) == (atol is None)


@ADAPTIVE_METHODS
@pytest.mark.parametrize(("size", "atol"), [(0, None), (1e-60, None), (1e-200, 1e-209), (1e-290, 1e-299)])
def test_a_signal_above_the_floors_is_right(method, size, atol):
    result = tiny_lag(size, method=method, atol=atol)
    assert result["lag"] == pytest.approx(-size * np.expm1(-result.time), abs=1e-5 * size)
    assert not result.warnings


@ADAPTIVE_METHODS
def test_growth_from_a_tiny_start_is_traced_all_the_way(method):
    result = run(
        {"x": ("Integrator", {"initial": 1e-200}), "g": "Gain"}, "x g x", method=method, stop_time=400
    )
    assert result["x"] == pytest.approx(1e-200 * np.exp(result.time), rel=2e-3, abs=0)
    assert not result.warnings
