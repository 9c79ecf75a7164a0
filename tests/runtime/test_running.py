"""Metrics, failures, stepping and repeatability."""

import threading

import numpy as np
import pytest

import blocksim
from support import formula, sketch


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
def test_metrics_come_from_the_solution_and_not_from_the_rows(method):
    diagram = sketch(
        {"y": formula("3*sin(t) - 1")}, method=method, step=0.01, stop_time="40*pi", output_step=50
    )
    diagram.metrics = {
        stat: {"signal": "y", "stat": stat} for stat in ("final", "mean", "rms", "min", "max", "peak")
    }
    expected = {"final": -1, "mean": -1, "rms": np.sqrt(5.5), "min": -4, "max": 2, "peak": 4}
    assert blocksim.simulate(diagram).metrics == pytest.approx(expected, abs=1e-6)


def test_the_rms_of_thousands_of_periods_is_right_at_the_default_tolerance():
    diagram = sketch({"y": formula("sin(100*pi*t)")}, stop_time=100, rtol=1e-6, atol=1e-9)
    diagram.metrics["rms"] = {"signal": "y", "stat": "rms"}
    assert blocksim.simulate(diagram).metrics["rms"] == pytest.approx(0.5**0.5, rel=2e-5)


def test_metrics_keep_to_their_span():
    diagram = sketch({"y": formula("[t, 2*t + (t >= 4)]")})
    span = {"from": 2, "to": 4}
    diagram.metrics = {stat: {"signal": "y.out[0]", "stat": stat} | span for stat in ("mean", "min", "max")}
    diagram.metrics |= {"at": {"signal": "y.out[1]"} | span, "all": {"signal": "y", "stat": "peak"}}
    diagram.metrics["never"] = {"signal": "y.out[0]", "stat": "mean", "from": 11}
    result = blocksim.simulate(diagram)
    expected = {"mean": 3, "min": 2, "max": 4, "at": 9, "all": 21, "never": np.nan}
    assert result.metrics == pytest.approx(expected, nan_ok=True)
    assert "'never' has no value" in result.warnings[0]


@pytest.mark.parametrize("method", ["euler", "rk4", "rk45", "stiff"])
def test_a_blow_up_names_the_state_and_keeps_the_rows(method):
    blocks = {
        "calm": "Integrator",
        "t": "Clock",
        "runaway": ("Integrator", {"initial": 1}),
        "f": formula("x^2", "x"),
    }
    diagram = sketch(
        blocks, "t calm, runaway f runaway", method=method, step=1e-3, stop_time=2, output_step=0.25
    )
    with pytest.raises(blocksim.SimulationError, match="block 'runaway'.*blows up") as caught:
        blocksim.simulate(diagram, ["runaway"])
    assert caught.value.time == pytest.approx(1, abs=0.03)
    assert caught.value.result["runaway"][2] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
@pytest.mark.parametrize(
    "reader",
    ["Integrator", "Scope", ("ZeroOrderHold", {"sample_time": 0.01}), ("Delay", {"delay": 5}), "Relay"],
)
def test_a_nan_names_the_first_block_at_fault(method, reader):
    blocks = {
        "u": formula("1 - t"),
        "root": ("MathFunction", {"function": "sqrt"}),
        "k": "Gain",
        "end": reader,
    }
    with pytest.raises(blocksim.SimulationError, match="block 'root'.*sqrt of -") as caught:
        blocksim.simulate(sketch(blocks, "u root k end", method=method, step=0.01, stop_time=2))
    assert caught.value.time == pytest.approx(1, abs=0.011)


def test_an_unstable_sampled_loop_is_named():
    blocks = {"x": ("UnitDelay", {"sample_time": 0.001, "initial": 1}), "k": ("Gain", {"gain": 2})}
    with pytest.raises(blocksim.SimulationError, match="block 'k'.*blow up"):
        blocksim.simulate(sketch(blocks, "x k x"))


def busy(**solver):
    """A bit of everything that keeps state outside the solver."""
    blocks = {
        "noise": ("Noise", {"seed": 3}),
        "a": formula("n - k*d - 0.4*sign(x) - 0.1*sin(a)", "n", "d", "x", "a"),
        "x": "Integrator",
        "d": ("Delay", {"delay": 0.23}),
    }
    diagram = sketch(blocks, "noise a.n x d a.d, x a.x, a a.a", **solver)
    diagram.parameters["k"], diagram.log = 1, ["x", "noise"]
    return diagram


def test_a_second_run_equals_the_first_bit_for_bit():
    simulation = blocksim.Simulation(busy(rtol=1e-6))
    simulation.advance()
    first = simulation.rows().copy()
    simulation.restart()
    while not simulation.finished:
        simulation.work(1e-5, until=simulation.time + 0.01)
    assert np.array_equal(simulation.rows(), first)
    assert np.array_equal(blocksim.simulate(busy(rtol=1e-6))["x"], first[:, 1])


def test_noise_does_not_depend_on_the_solver():
    runs = [
        blocksim.simulate(busy(method=m, step=0.013, rtol=1e-5, output_step=0.1)) for m in ("euler", "rk45")
    ]
    assert runs[0]["noise"].tolist() == runs[1]["noise"].tolist()


def decay():
    blocks = {
        "x": ("Integrator", {"initial": "start"}),
        "k": ("Gain", {"gain": "-rate"}),
        "lag": "TransferFunction",
    }
    diagram = sketch(blocks, "x k x lag", stop_time=3)
    diagram.parameters = {"rate": 1, "start": 1}
    return diagram


def test_advance_read_set_and_continue():
    diagram = decay()
    simulation = blocksim.Simulation(diagram)
    simulation.set("start", 2)
    assert simulation.read("x") == 2
    simulation.advance(1)
    assert (simulation.time, simulation.read("x.out")) == (1, pytest.approx(2 * np.exp(-1)))
    simulation.set("rate", 3)
    assert simulation.read("k") == pytest.approx(-6 * np.exp(-1))
    simulation.advance(2)
    simulation.set("k.gain", 0)
    simulation.advance()
    assert simulation.finished and simulation.read("x") == pytest.approx(2 * np.exp(-4))
    assert diagram.parameters["rate"] == 1


def test_a_value_set_at_a_hit_is_sampled_at_that_hit_and_only_once():
    blocks = {"one": "Constant", "sum": ("DiscreteIntegrator", {"sample_time": 1, "method": "backward"})}
    simulation = blocksim.Simulation(sketch(blocks, "one sum", stop_time=4, output_step=1), ["sum"])
    simulation.advance(2)
    simulation.set("one.value", 10)
    simulation.advance()
    assert simulation.result()["sum"].tolist() == [1, 2, 12, 22, 32]


def test_what_cannot_change_in_a_run_is_refused_and_the_run_goes_on():
    simulation = blocksim.Simulation(decay())
    simulation.advance(1)
    for name, value in (("lag.denominator", [0, 1]), ("k.gain", [1, 2]), ("solver.rtol", 0.1)):
        with pytest.raises(blocksim.InputError, match="not tunable"):
            simulation.set(name, value)
    with pytest.raises(blocksim.InputError, match="cannot advance to 0.5"):
        simulation.advance(0.5)
    simulation.advance()
    assert simulation.read("x") == pytest.approx(np.exp(-3))


def test_single_steps():
    diagram = decay()
    diagram.solver = {"method": "euler", "step": 0.5}
    simulation = blocksim.Simulation(diagram)
    simulation.step()
    simulation.step()
    assert (simulation.time, simulation.read("x")) == (1, 0.25)


def test_a_restart_compiles_only_if_it_must():
    diagram = decay()
    simulation = blocksim.Simulation(diagram, ["x", "lag"])
    compiled = simulation._compiled
    diagram.set("rate", 2)
    simulation.restart(diagram)
    simulation.advance()
    assert simulation._compiled is compiled
    assert simulation.read("x") == pytest.approx(np.exp(-6))
    diagram.set("lag.numerator", [0])
    simulation.restart(diagram)
    simulation.advance()
    assert simulation.read("lag") == 0


def test_another_thread_can_interrupt():
    diagram = decay()
    diagram.solver = {"method": "rk4", "step": 1e-9, "output_step": 1e-4}
    simulation = blocksim.Simulation(diagram, ["x"])
    threading.Timer(0.1, simulation.interrupt).start()
    simulation.advance()
    assert 0 < simulation.time < 10 and not simulation.finished


@pytest.mark.parametrize("blocks", [{}, {"one": "Constant"}])
@pytest.mark.parametrize("stop_time", [0, 1])
def test_a_run_with_nothing_to_do(blocks, stop_time):
    assert blocksim.simulate(sketch(blocks, stop_time=stop_time), list(blocks)).time[-1] == stop_time


class Echo(blocksim.Algorithm):
    """Gives its input and the number of its calls."""

    sample_time = blocksim.SampleTime(1)

    def output_widths(self, inputs):
        return {"out": 2}

    def start(self, run):
        seen = []
        return lambda t, u: [u[0], len(seen.append(t) or seen)]


def test_co_simulation_reaches_an_algorithm_at_the_same_hit():
    blocks = {"u": "Constant", "echo": Echo, "x": "Integrator"}
    simulation = blocksim.Simulation(sketch(blocks, "u echo x", stop_time=3, output_step=1), ["echo"])
    for time in range(3):
        simulation.advance(time)
        simulation.set("u.value", 1 + simulation.read("x")[0])
        assert simulation.read("echo") == pytest.approx([2**time, time + 1])
    simulation.advance()
    assert simulation.result()["echo"] == pytest.approx(np.array([[1, 1], [2, 2], [4, 3], [4, 4]]))
    assert not simulation.warnings


def test_a_value_set_after_an_algorithm_has_run_warns_that_it_is_late():
    simulation = blocksim.Simulation(sketch({"u": "Constant", "echo": Echo}, "u echo"), ["echo"])
    simulation.advance(1)
    earlier = simulation.result()
    simulation.set("u.value", 7)
    simulation.advance(2)
    assert simulation.read("echo").tolist() == [7, 3] and earlier["echo"][-1].tolist() == [1, 2]
    assert "only at their next hit" in simulation.warnings[0]
