"""A run that goes on from a snapshot is the run that would have gone on."""

import random
import threading
import tracemalloc

import numpy as np
import pytest

import blocksim
from blocksim.runtime import preparation, simulation
from blocksim.runtime.loads import percentiles
from support import ball, example, formula, sketch


class Remembering(blocksim.Algorithm):
    """It has a list, a generator, a view of an array, and a variable that two functions share."""

    sample_time = blocksim.SampleTime(0.25)

    def start(self, run):
        seen, chance, table, total = [], np.random.default_rng(1), np.zeros((2, 3)), 0.0
        column = table[:, 1]

        def add(value):
            nonlocal total
            total += value

        def step(t, u):
            seen.append(u[0])
            add(u[0])
            column[0] += chance.normal()
            run.statistics["samples"] = len(seen)
            if t > 2:
                run.warn(f"{len(seen)} samples", "late")
            return np.median(seen) + table.sum() + total

        return step


class Locked(blocksim.Algorithm):
    sample_time = blocksim.SampleTime(0.25)

    def start(self, run):
        lock = threading.Lock()
        return lambda t, u: lock.locked()


def looped(block, **solver):
    blocks = {"u": ("Sine", {"omega": 3}), "e": ("Sum", {"signs": "+-"}), "b": block, "x": "TransferFunction"}
    diagram = sketch(blocks, "u e.in1, e b x e.in2", **{"stop_time": 4, "rtol": 1e-6} | solver)
    diagram.log += ["b", "x"]
    return diagram


def with_loads():
    diagram = looped("Gain", max_step=0.005)
    diagram.metrics = {
        "median": {"signal": "x", "stat": "percentile", "percent": 50},
        "fatigue": {"signal": "e", "stat": "del", "exponent": 3},
        "rms": {"signal": "x", "stat": "rms", "from": 1},
        "peak": {"signal": "x", "stat": "peak", "to": 3},
    }
    return diagram


def bouncing():
    diagram = ball(0.4, stop_time=4)
    diagram.add("u", "Sine")
    diagram.log.append(next(iter(diagram.graph)))
    return diagram


def noisy():
    diagram = looped(("PID", {"ki": 1, "sample_time": 0.25}))
    diagram.log.append(diagram.add("n", "Noise"))
    return diagram


def predictive(solver):
    model = {"A": [[-1]], "B": [[1]], "C": [[1]], "steps": 5, "sample_time": 0.25, "input_limit": 0.8}
    blocks = {
        "u": ("Sine", {"omega": 3}),
        "b": ("TrackingMPC", model | {"qp_solver": solver}),
        "x": "StateSpace",
    }
    diagram = sketch(blocks, "u b.reference, b x b.state", stop_time=4)
    diagram.log += ["b", "x"]
    return diagram


CASES = {
    "delay": lambda: looped(("Delay", {"delay": 0.3}), max_step=0.002),
    "sliding": lambda: looped("Sign"),
    "softened": lambda: looped(formula("sign(e) * sqrt(abs(e))", "e")),
    "stiff": lambda: looped(("Gain", {"gain": 1e4}), method="stiff"),
    "auto turns stiff": lambda: looped(("Gain", {"gain": 1e5}), method="auto"),
    "auto of high order": lambda: looped("Gain", method="auto", rtol=1e-12),
    "fixed": lambda: looped("Lookup1D", method="rk4", step=0.01),
    "contact": bouncing,
    "noise": noisy,
    "loads": with_loads,
    "algorithm": lambda: looped(Remembering),
    "osqp": lambda: predictive("osqp"),
    "daqp": lambda: predictive("daqp"),
}
TIMES = [0, 0.25, 0.6, 1.5, 2.25, 3.3]


def go_on(run, first, before_each=lambda: None):
    """Through the times from the index `first` on, with a new value at each, and then to the end."""
    for index in range(first, len(TIMES)):
        run.advance(TIMES[index])
        before_each()
        run.set("u.amplitude", 1 - index / 10)
    run.advance()
    result = run.result()
    counts = {
        key: {k: v for k, v in own.items() if "seconds" not in k} for key, own in result.statistics.items()
    }
    return run.rows().tobytes(), result.metrics, result.warnings, counts, result.diagram.to_dict()


@pytest.mark.parametrize("case", CASES)
def test_snapshots_are_restored_in_any_order_and_go_on_bit_for_bit(case, monkeypatch):
    monkeypatch.setattr(preparation, "_PIECES", 64)
    monkeypatch.setattr(percentiles, "_ARCS_IN_MEMORY", 100)
    expected = go_on(blocksim.Simulation(CASES[case]()), 0)
    run, snapshots = blocksim.Simulation(CASES[case]()), []
    assert go_on(run, 0, lambda: snapshots.append(run.snapshot())) == expected
    for index in random.Random(1).sample(2 * list(range(len(TIMES))), 2 * len(TIMES)):
        run.restore(snapshots[index])
        assert run.time == snapshots[index].time == TIMES[index]
        run.set("u.amplitude", 2)
        run.set("u.phase", index)
        run.advance(3.9)
        run.read("u")
        elsewhere = run.rows()
        kept = elsewhere.copy()
        run.restore(snapshots[index])
        assert go_on(run, index) == expected
        assert np.array_equal(elsewhere, kept)


@pytest.mark.parametrize("name", ["aws_nmpc", "self_reacting", "two_body_hybrid_mpc"])
def test_the_predictive_controllers_go_on_bit_for_bit(name):
    diagram = example(name, **{"solver.stop_time": 1.5})
    diagram.metrics = {}
    run = blocksim.Simulation(diagram)
    run.advance(0.7)
    snapshot, found = run.snapshot(), []
    for _ in range(2):
        run.advance()
        found.append(run.rows().tobytes())
        run.restore(snapshot)
    assert found[0] == found[1] and run.time == 0.7


def test_a_snapshot_undoes_a_failure_and_outlives_a_restart():
    blocks = {"u": "Constant", "x": "Integrator", "low": ("Compare", {"operator": "<", "threshold": 3})}
    diagram = sketch(blocks | {"check": "Assertion"}, "u x low check", stop_time=5)
    run = blocksim.Simulation(diagram)
    run.advance(2)
    snapshot = run.snapshot()
    with pytest.raises(blocksim.SimulationError):
        run.advance()
    run.restart(sketch({"other": "Clock"}))
    run.restore(snapshot)
    run.set("u.value", -1)
    run.advance()
    assert run.read("x") == pytest.approx(-1)


def test_what_cannot_be_kept_or_restored_is_refused():
    run = blocksim.Simulation(looped(Locked))
    with pytest.raises(blocksim.InputError, match="block 'b': its Python state cannot be copied.*lock"):
        run.snapshot()
    for stranger in (None, blocksim.Simulation(looped("Gain")).snapshot()):
        with pytest.raises(blocksim.InputError, match="no snapshot of this simulation"):
            run.restore(stranger)
    run.advance()
    assert run.finished


@pytest.mark.parametrize("block", ["Gain", ("ZeroOrderHold", {"sample_time": 0.001})])
def test_a_loop_that_logs_nothing_keeps_nothing(block):
    run = blocksim.Simulation(
        sketch({"u": "Constant", "b": block, "x": "Integrator"}, "u b x", stop_time=1e6)
    )

    def loop(steps):
        for step in steps:
            run.set("u.value", float(step))
            run.advance((step + 1) / 1000)

    loop(range(10))
    tracemalloc.start()
    try:
        loop(range(10, 2000))
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert kept < 5000 and len(run.rows()) < 5
    assert run.read("x") == pytest.approx(sum(range(2000)) / 1000)


def test_episodes_read_the_diagram_only_in_the_first_and_keep_their_values_apart(monkeypatch):
    diagram = sketch({"u": ("Constant", {"value": "2 * a"}), "x": "Integrator"}, "u x")
    diagram.parameters = {"a": 1}
    run = blocksim.Simulation(diagram)
    start = run.snapshot()
    for episode in range(3):
        for names, rate in ((["a"], 6), (["u.value", "a"], 3), (["a", "u.value"], 3), ([], 2)):
            run.restore(start)
            for name in names:
                run.set(name, 3)
            run.advance(1)
            assert run.read("x") == pytest.approx(rate)
            assert run.result().diagram.get("u.value") == (3 if "u.value" in names else "2 * a"), episode
        monkeypatch.setattr(simulation, "Flat", None)
