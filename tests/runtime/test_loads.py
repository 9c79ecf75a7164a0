"""Percentiles and damage-equivalent loads, against closed forms, ASTM E1049 and NumPy on fine samples."""

import math

import numpy as np
import pytest
import rainflow

import blocksim
from blocksim.runtime import preparation
from blocksim.runtime.loads import percentiles
from support import formula, sketch

ASTM_SERIES = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
ASTM_COUNTS = [(3, 0.5), (4, 1.5), (6, 0.5), (8, 1.0), (9, 0.5)]


def percentile(percent, **others):
    return {"signal": "y", "stat": "percentile", "percent": percent} | others


def load(exponent, **others):
    return {"signal": "y", "stat": "del", "exponent": exponent} | others


def figures(diagram, *metrics):
    diagram.metrics = {f"m{index}": metric for index, metric in enumerate(metrics)}
    return list(blocksim.simulate(diagram).metrics.values())


def equivalent(counts, exponent, cycles):
    return (sum(count * size**exponent for size, count in counts) / cycles) ** (1 / exponent)


def table(values, interpolation, times=None):
    times = list(range(len(values))) if times is None else times
    settings = {"points": times, "values": values, "interpolation": interpolation}
    return sketch({"t": "Clock", "y": ("Lookup1D", settings)}, "t y", stop_time=times[-1])


@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"output_step": 7},
        {"max_step": "inf"},
        {"method": "stiff"},
        {"method": "rk4", "step": 0.37},
        {"method": "euler", "step": 4},
    ],
)
def test_a_sine_whatever_the_steps(solver):
    diagram = sketch({"y": formula("3 * cos(2*pi*2.5*t)")}, stop_time=20, rtol=1e-6, **solver)
    found = figures(diagram, *map(percentile, (0, 10, 50, 98, 100)), load(4), load(1, cycles=10))
    levels = [-3 * math.cos(math.pi * share) for share in (0, 0.1, 0.5, 0.98, 1)]
    assert found == pytest.approx([*levels, 6 * 2.5**0.25, 6 * 50 / 10], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("size, offset", [(1e-30, 0), (1e40, 0), (1, 1e6)])
def test_units_and_offsets_do_not_matter(size, offset):
    diagram = sketch({"y": formula(f"{offset} + {size} * cos(2*pi*t)")}, stop_time=5, rtol=1e-6)
    level, fatigue = figures(diagram, percentile(75), load(12))
    assert [(level - offset) / size, fatigue / size] == pytest.approx([0.5**0.5, 2], rel=1e-6)


def test_states_magnitudes_and_spans_with_or_without_a_log():
    blocks = {"y": ("Integrator", {"initial": 2}), "v": "Integrator", "k": ("Gain", {"gain": "-pi**2"})}
    diagram = sketch(blocks, "y k v y", stop_time=12)
    span = {"from": 3, "to": 9}
    metrics = [percentile(98, magnitude=True, **span), load(3, **span), load(3, **{"from": 1, "to": 1.5})]
    metrics.append({"signal": "y", "stat": "mean", "magnitude": True} | span)
    exact = [2 * math.sin(0.49 * math.pi), 4 * 0.5 ** (1 / 3), 2, 4 / math.pi]
    assert figures(diagram, *metrics) == pytest.approx(exact, rel=1e-7)
    diagram.log.append("y")
    assert figures(diagram, *metrics) == pytest.approx(exact, rel=1e-7)


def test_held_levels_are_exact_and_weighted_by_time():
    diagram = table([0.3, -7, 0, 0.1, 5, 5], "hold", [0, 0.1, 0.2, 5, 9.9, 10])
    found = figures(diagram, *map(percentile, (0.5, 1, 2, 49, 50, 98, 98.5, 99.5)))
    assert found == [-7, -7, 0, 0, 0.1, 0.1, 0.3, 5]


def test_a_square_wave():
    diagram = sketch({"y": ("Pulse", {"amplitude": 3, "period": 0.2, "width": 0.1})}, stop_time=10)
    found = figures(diagram, percentile(50), percentile(50.001), load(5, **{"from": 0.05, "to": 8.05}))
    assert found == [0, 3, pytest.approx(3 * 5**0.2, rel=1e-12)]


def test_a_narrow_spike_is_not_stepped_over():
    diagram = sketch({"y": formula("exp(-((t - 3.3) / 1e-4)**2)")}, stop_time=10)
    assert figures(diagram, load(3, cycles=1), percentile(99.998)) == pytest.approx([1, 1 / math.e], rel=1e-5)


@pytest.mark.parametrize("pieces", [2, 1000])
@pytest.mark.parametrize(
    "series, counts",
    [
        (ASTM_SERIES, ASTM_COUNTS),
        ([1, 4], [(3, 0.5)]),
        ([2, 2, 2], []),
        ([0, 0, 1, 1, 2, 2, -1, -1], [(2, 0.5), (3, 0.5)]),
        ([0, 1, 0, 1, 0], [(1, 2)]),
    ],
)
def test_counting_as_the_standard_does(series, counts, pieces, monkeypatch):
    monkeypatch.setattr(preparation, "_PIECES", pieces)
    assert [each for each in rainflow.count_cycles(series) if each[0]] == counts
    found = figures(table(series, "linear"), load(1, cycles=1), load(4, cycles=3))
    assert found == pytest.approx([equivalent(counts, 1, 1), equivalent(counts, 4, 3)], rel=1e-9)


def sea(omegas, stop_time):
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, len(omegas))
    terms = " + ".join(
        f"cos({omega!r}*t + {phase!r})" for omega, phase in zip(omegas.tolist(), phases.tolist())
    )
    return sketch({"y": formula(terms)}, stop_time=stop_time, rtol=1e-6), phases


def test_a_broad_sea_in_many_batches_and_beyond_memory(monkeypatch):
    monkeypatch.setattr(preparation, "_PIECES", 97)
    monkeypatch.setattr(percentiles, "_ARCS_IN_MEMORY", 300)
    omegas = np.geomspace(0.3, 5, 9)
    diagram, phases = sea(omegas, 100)
    time = np.linspace(0, 100, 500_001)
    fine = sum(np.cos(omega * time + phase) for omega, phase in zip(omegas, phases))
    found = figures(diagram, percentile(30), percentile(98, magnitude=True), load(4))
    assert found[:2] == pytest.approx([np.percentile(fine, 30), np.percentile(abs(fine), 98)], abs=1e-4)
    assert found[2] == pytest.approx(equivalent(rainflow.count_cycles(fine.tolist()), 4, 100), rel=1e-6)


def test_a_narrow_sea_tends_to_gauss_and_rayleigh():
    omegas = np.sort(np.random.default_rng(2).uniform(0.95, 1.05, 60)) * 2 * np.pi
    level, fatigue = figures(sea(omegas, 4000)[0], percentile(84.134), load(3))
    sigma = math.sqrt(60 / 2)
    # The record holds about 400 independent groups of waves, so its statistics scatter by a few percent.
    assert [level, fatigue] == pytest.approx([sigma, 8**0.5 * sigma * math.gamma(2.5) ** (1 / 3)], rel=0.05)


def test_a_stuck_brake_shows_the_load_that_it_holds():
    blocks = {"v": "Integrator", "y": ("Friction", {"coulomb": 2}), "net": formula("cos(2*pi*t) - f", "f")}
    found = figures(sketch(blocks, "v y net v", stop_time=4), percentile(75), load(3, **{"from": 1}))
    assert found == pytest.approx([0.5**0.5, 2], rel=1e-6)


def test_a_jump_in_a_python_callback_has_no_overshoot():
    code = "def output(t, x, u):\n    return 1.0 if float(u) > 0.5 else float(u)"
    diagram = sketch(
        {"u": formula("cos(2*pi*t)"), "y": ("Python", {"code": code})}, "u y", stop_time=2, rtol=1e-6
    )
    diagram.trusted = True
    assert figures(diagram, load(3), percentile(100), percentile(50)) == pytest.approx([2, 1, 0], abs=1e-6)


def test_a_signal_without_bounds_does_not_spoil_another():
    blocks = {"y": formula("cos(200*pi*t)"), "noise": formula("1 / (abs((t + 1) - t - 1) + 1e-30)")}
    found = figures(
        sketch(blocks, stop_time=1, max_step=1, rtol=1e-6), load(1), percentile(50, signal="noise")
    )
    assert found[0] == pytest.approx(200, rel=1e-6)


@pytest.mark.parametrize("solver", [{"max_step": 1}, {"method": "rk4", "step": 1}])
def test_a_step_of_very_many_cycles_is_cut_so_that_the_run_can_pause(solver):
    diagram = sketch({"y": formula("cos(2000*pi*t)")}, stop_time=1, rtol=1e-6, **solver)
    diagram.metrics["load"] = load(1)
    run, times = blocksim.Simulation(diagram), [0]
    while not run.finished:
        run.step()
        times.append(run.time)
    assert np.diff(times).max() < 0.5 and run.result().metrics["load"] == pytest.approx(2000, rel=1e-6)


def test_a_live_run_can_be_read_tuned_and_restarted(monkeypatch):
    monkeypatch.setattr(preparation, "_PIECES", 16)
    diagram = sketch({"y": ("Sine", {"omega": "2*pi"})}, stop_time=4)
    diagram.metrics = {"top": percentile(100), "load": load(1, cycles=1)}
    run = blocksim.Simulation(diagram)
    assert math.isnan(run.result().metrics["top"])
    run.advance(2)
    assert run.result().metrics == run.result().metrics == pytest.approx({"top": 1, "load": 4})
    run.set("y.amplitude", 3)
    run.advance()
    assert run.result().metrics == pytest.approx({"top": 3, "load": 16})
    run.restart()
    while not run.finished:
        run.step()
        run.result()
    diagram.set("y.amplitude", 3)
    assert run.result().metrics == blocksim.simulate(diagram).metrics


def test_a_signal_that_is_not_finite_gives_no_figure():
    diagram = sketch({"y": formula("sqrt(1 - t)")}, stop_time=2)
    diagram.metrics = {"bad": percentile(10), "good": percentile(50, to=0.5), "late": load(3, **{"from": 5})}
    result = blocksim.simulate(diagram)
    assert list(result.metrics.values()) == pytest.approx([math.nan, 0.75**0.5, math.nan], nan_ok=True)
    assert "not finite near t = 1 s" in result.warnings[0] and "starts at 5 s" in result.warnings[1]


@pytest.mark.parametrize(
    "metric, message",
    [
        (percentile(50), "has width 2"),
        (load(3), "has width 2"),
        (percentile(101), "at most 100"),
        (percentile(None), "needs 'percent'"),
        (load(None), "needs the Wöhler 'exponent'"),
        (load(3, percent=5), "belongs to the stat 'percentile'"),
    ],
)
def test_bad_settings(metric, message):
    with pytest.raises(blocksim.InputError, match=message):
        figures(sketch({"y": ("Constant", {"value": [1, 2]})}), metric)
