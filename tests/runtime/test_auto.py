"""The method `auto`: what it chooses, and that its answers are right whatever it chooses."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import blocksim
from support import DEFAULTS, example, formula, sketch

ROBERTSON = "[-0.04*y[0] + 1e4*y[1]*y[2], 0.04*y[0] - 1e4*y[1]*y[2] - 3e7*y[1]**2, 3e7*y[1]**2]"
HIRES = """[-1.71*y[0] + 0.43*y[1] + 8.32*y[2] + 0.0007, 1.71*y[0] - 8.75*y[1],
    -10.03*y[2] + 0.43*y[3] + 0.035*y[4], 8.32*y[1] + 1.71*y[2] - 1.12*y[3],
    -1.745*y[4] + 0.43*y[5] + 0.43*y[6], -280*y[5]*y[7] + 0.69*y[3] + 1.71*y[4] - 0.43*y[5] + 0.69*y[6],
    280*y[5]*y[7] - 1.81*y[6], -280*y[5]*y[7] + 1.81*y[6]]""".replace("\n", " ")
KEPLER = "[y[2], y[3], -y[0] / hypot(y[0], y[1])^3, -y[1] / hypot(y[0], y[1])^3]"
PERICENTRE = [0.5, 0, 0, np.sqrt(3)]
# Its solution is cos(t), and it is stiff from about 35 s to 65 s.
PASSING = "-(1 + 1e6*exp(-(t - 50)^2 / 20)) * (y - cos(t)) - sin(t)"


def system(rates, initial, blocks=None, wires="y", **solver):
    """y' = rates, at the solver's own tolerances."""
    parts = {"y": ("Integrator", {"initial": initial}), "f": formula(rates, "y")} | (blocks or {})
    diagram = sketch(parts, f"y f y, {wires}", **DEFAULTS | solver)
    diagram.log = ["y.out"]
    return diagram


def counts(result):
    return result.statistics["solver"]


def orbit(time):
    """Kepler's equation for an eccentricity of 0.5."""
    anomaly = np.array(
        [brentq(lambda e, t=t: e - 0.5 * np.sin(e) - t, t - 1, t + 1, xtol=1e-14) for t in time]
    )
    return np.column_stack([np.cos(anomaly) - 0.5, np.sqrt(0.75) * np.sin(anomaly)])


def test_it_is_rk45_on_an_ordinary_run_and_makes_no_jacobian():
    simulation = blocksim.Simulation(example("dc_motor", solver__stop_time=10))
    simulation.advance()
    result, named = simulation.result(), example("dc_motor", solver__stop_time=10, solver__method="rk45")
    steps = counts(result)["steps"]
    assert counts(result) == {"steps": steps, "rk45_steps": steps, "switches": 0}
    assert np.array_equal(result["pid"], blocksim.simulate(named)["pid"])
    assert "jacobian" not in simulation.machine.program.functions.addresses


def test_a_hundred_orbits_take_the_high_order_pair():
    result = blocksim.simulate(system(KEPLER, PERICENTRE, stop_time=200 * np.pi, rtol=1e-10))
    assert result["y"][-1] == pytest.approx(PERICENTRE, abs=1e-6)
    assert (
        counts(result)["switches"] == 1
        and counts(result)["rk45_steps"] < 100 < counts(result)["steps"] < 7000
    )


@pytest.mark.parametrize("rtol", [1e-8, 1e-11])
def test_rows_within_high_order_steps_are_as_good_as_the_tolerance(rtol):
    result = blocksim.simulate(system("[y[1], -y[0]]", [1, 0], stop_time=60, rtol=rtol, output_step=0.01))
    assert counts(result)["dop853_steps"] > 100
    assert result["y"][:, 0] == pytest.approx(np.cos(result.time), abs=3 * rtol)
    result = blocksim.simulate(system(KEPLER, PERICENTRE, stop_time=14, rtol=rtol, output_step=0.02))
    assert result["y"][:, :2] == pytest.approx(orbit(result.time), abs=100 * rtol)


def test_the_grid_does_not_change_a_high_order_solution():
    ends = [
        blocksim.simulate(system(KEPLER, PERICENTRE, stop_time=60, rtol=1e-8, output_step=step))["y"][-1]
        for step in (None, 0.01, 60)
    ]
    assert np.array_equal(ends[0], ends[1]) and np.array_equal(ends[0], ends[2])


def test_straight_lines_still_draw_the_rows_of_high_order_steps():
    result = blocksim.simulate(system("[y[1], -y[0]]", [1, 0], stop_time=2000, rtol=1e-8))
    time = np.linspace(0, 2000, 100_001)
    assert np.interp(time, result.time, result["y"][:, 0]) == pytest.approx(np.cos(time), abs=0.01)


@pytest.mark.parametrize("depth", [1e-3, 1e-7])
def test_no_brief_crossing_is_missed_within_a_high_order_step(depth):
    blocks = {"near": formula(f"y[0] > 1 - {depth}", "y"), "spent": "Integrator"}
    diagram = system("[y[1], -y[0]]", [0, 1], blocks, "y near spent", stop_time=40 * np.pi, rtol=1e-11)
    result = blocksim.simulate(diagram, ["spent"])
    assert counts(result)["dop853_steps"] > 0.5 * counts(result)["steps"]
    assert result["spent"][-1] == pytest.approx(20 * 2 * np.arccos(1 - depth), rel=1e-3)


def test_a_peak_within_a_high_order_step_is_found():
    diagram = system("[y[1], 0.02*y[1] - 1.0001*y[0]]", [0, 1], stop_time=100, rtol=1e-10)
    diagram.add("x", "Selector")
    diagram.connect("y", "x")
    diagram.metrics["top"] = {"signal": "x", "stat": "max"}
    result, last = blocksim.simulate(diagram), 30.5 * np.pi + np.arctan(0.01)
    assert counts(result)["dop853_steps"] > 100
    assert result.metrics["top"] == pytest.approx(np.exp(0.01 * last) * np.sin(last), rel=1e-9)


def test_equal_states_that_are_compared_cause_no_events():
    blocks = {"apart": formula("y[0] > y[2]", "y"), "spent": "Integrator"}
    rates = "[y[1], -y[0], y[3], -y[2]]"
    diagram = system(rates, [0, 1, 0, 1], blocks, "y apart spent", stop_time=300, rtol=1e-9)
    result = blocksim.simulate(diagram, ["spent"])
    assert result["spent"][-1] == 0 and result["y"][-1, 0] == pytest.approx(np.sin(300), abs=1e-6)
    assert counts(result).get("dop853_steps", 0) < 0.1 * counts(result)["steps"]


def test_sample_hits_that_cut_every_step_keep_it_on_rk45():
    blocks = {"held": ("ZeroOrderHold", {"sample_time": 0.01})}
    result = blocksim.simulate(system("[y[1], -y[0]]", [1, 0], blocks, "y held", rtol=1e-9), ["held"])
    assert counts(result)["switches"] == 0


def test_robertson_matches_the_ivp_test_set():
    result = blocksim.simulate(system(ROBERTSON, [1, 0, 0], stop_time=1e11, rtol=1e-8, atol=1e-18))
    published = [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505]
    assert result["y"][-1] == pytest.approx(published, rel=1e-6, abs=0)
    assert counts(result)["steps"] < 3000 and not result.warnings


def test_hires_matches_the_ivp_test_set():
    result = blocksim.simulate(system(HIRES, [1, 0, 0, 0, 0, 0, 0, 0.0057], stop_time=321.8122))
    published = [7.371312573e-4, 1.442485726e-4, 5.888729741e-5, 1.175651343e-3, 2.386356199e-3]
    assert result["y"][-1, :5] == pytest.approx(published, rel=1e-6)
    assert counts(result)["steps"] < 1000 and counts(result)["switches"] == 1


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_van_der_pol_is_solved_in_any_units(scale):
    rates = f"[y[1] / {scale}, 1000*(1 - y[0]^2)*y[1] - {scale}*y[0]]"
    result = blocksim.simulate(system(rates, [2, 0], stop_time=3000))
    assert result["y"][-1, 0] == pytest.approx(-1.5106069367, rel=1e-5)
    assert counts(result)["steps"] < 4000 and counts(result)["switches"] < 10


def test_a_run_turns_stiff_and_back():
    result = blocksim.simulate(system(PASSING, 1, stop_time=200, output_step=0.1))
    assert result["y"] == pytest.approx(np.cos(result.time), abs=5e-6)
    figures = counts(result)
    assert (
        figures["switches"] == 2 and figures["rk45_steps"] + figures["stiff_steps"] == figures["steps"] < 3000
    )


def test_it_does_not_flap_where_the_methods_cost_about_the_same():
    result = blocksim.simulate(system("-300*(y - cos(t)) - sin(t)", 1, stop_time=300, output_step=1))
    assert result["y"] == pytest.approx(np.cos(result.time), abs=5e-6)
    assert counts(result)["switches"] < 20 < counts(result)["steps"] / 1000


def test_the_transient_after_each_edge_does_not_end_the_stiff_method():
    blocks = {"u": formula("sign(sin(10*t))"), "y": ("TransferFunction", {"denominator": [1e-6, 1]})}
    result = blocksim.simulate(sketch(blocks, "u y", **DEFAULTS, output_step=0.1), ["u", "y"])
    assert result["y"][1:] == pytest.approx(result["u"][1:], abs=1e-6) and counts(result)["switches"] == 1


@pytest.mark.parametrize("rtol", [1e-6, 1e-8])
def test_the_result_does_not_depend_on_how_the_run_is_cut(rtol):
    diagram = system(PASSING, 1, stop_time=100, output_step=1, rtol=rtol)
    simulation = blocksim.Simulation(diagram)
    simulation.advance()
    whole = simulation.result()
    # The Jacobian is compiled by now, which must make no difference either.
    simulation.restart()
    for until in np.linspace(0, 100, 331)[1:]:
        simulation.work(1e-5, until)
        simulation.step()
    simulation.advance()
    assert np.array_equal(simulation.result()["y"], whole["y"]) and counts(simulation.result()) == counts(
        whole
    )
    simulation.restart()
    for moment in np.linspace(0, 100, 331)[1:]:
        simulation.advance(moment)
    assert simulation.result()["y"] == pytest.approx(whole["y"], abs=10 * rtol)
    assert counts(simulation.result())["steps"] < 2 * counts(whole)["steps"]


def test_a_dense_linear_model_stays_stiff_since_it_keeps_its_factors():
    n, random = 150, np.random.default_rng(0)
    A, B = 1e4 * (random.normal(size=(n, n)) / np.sqrt(n) - 1.5 * np.eye(n)), 1e4 * random.normal(size=(n, 1))
    blocks = {"u": formula("sin(t)"), "y": ("StateSpace", {"A": A, "B": B, "C": np.eye(n)[:1], "D": [[0]]})}
    result = blocksim.simulate(sketch(blocks, "u y", **DEFAULTS, stop_time=1, output_step=1), ["y"])
    steady = np.linalg.solve(1j * np.eye(n) - A, B)[0, 0] * np.exp(1j)
    assert result["y"][-1] == pytest.approx(steady.imag, rel=1e-5) and counts(result)["switches"] == 1


class Cubic(blocksim.Block):
    """Python code that cannot be traced, and so has no exact Jacobian."""

    def output(self, t, x, u):
        value = float(u[0])
        return -1e5 * (value**3 - (2 + np.cos(t)) ** 3) - np.sin(t)


def test_a_python_block_is_stiff_by_finite_differences():
    diagram = sketch(
        {"y": ("Integrator", {"initial": 3}), "f": (Cubic, {})}, "y f y", **DEFAULTS, stop_time=3
    )
    result = blocksim.simulate(diagram, ["y"])
    assert result["y"] == pytest.approx(2 + np.cos(result.time), abs=1e-5) and counts(result)["steps"] < 500


def test_a_jacobian_that_is_refused_leaves_the_run_on_rk45(monkeypatch):
    simulation = blocksim.Simulation(system("-1e4*(y - cos(t)) - sin(t)", 1, stop_time=5))

    def refuse(*arguments):
        raise blocksim.InputError("it is too large")

    monkeypatch.setattr("blocksim.runtime.compiled.Program", refuse)
    simulation.advance()
    assert simulation.read("y") == pytest.approx(np.cos(5), abs=1e-5)
    assert counts(simulation.result())["switches"] == 0


def test_friction_sticks_and_then_slips_behind_a_fast_lag():
    """The push of 2 sin t passes the friction of 1 at 30 degrees."""
    blocks = {
        "push": formula("2*sin(t)"),
        "lag": ("TransferFunction", {"denominator": [1e-8, 1]}),
        "net": ("Sum", {"signs": "+-"}),
        "v": "Integrator",
        "grip": ("Friction", {"coulomb": 1}),
    }
    result = blocksim.simulate(sketch(blocks, "push lag net v grip net.in2", **DEFAULTS, stop_time=3), ["v"])
    speed = np.sqrt(3) - 2 * np.cos(result.time) - (result.time - np.pi / 6)
    assert result["v"] == pytest.approx(np.where(result.time > np.pi / 6, speed, 0), abs=1e-5)
    assert counts(result)["steps"] < 2000


def test_a_delay_in_a_stiff_loop():
    """x' = -x(t - 1) from x = 1 is a polynomial in each second."""
    blocks = {
        "x": ("Integrator", {"initial": 1}),
        "late": ("Delay", {"delay": 1, "initial": 1}),
        "lag": ("TransferFunction", {"numerator": [-1], "denominator": [1e-8, 1]}),
    }
    result = blocksim.simulate(sketch(blocks, "x late lag x", **DEFAULTS, stop_time=3, output_step=1), ["x"])
    assert result["x"] == pytest.approx([1, 0, -1 / 2, -1 / 6], abs=1e-5) and counts(result)["steps"] < 3000


def test_verification_finds_the_digits_that_stand():
    rates = "[y[1], 1000*(1 - y[0]^2)*y[1] - y[0]]"
    found = blocksim.verify(system(rates, [2, 0], stop_time=700, output_step=100, rtol=1e-4))
    truth = solve_ivp(
        lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 700),
        [2, 0],
        "Radau",
        found.result.time,
        rtol=1e-11,
        atol=1e-13,
    ).y.T
    error = np.abs(found.result["y"] - truth).max(axis=0) / np.ptp(truth, axis=0)
    assert found.digits >= 3 and error.max() <= 10.0**-found.digits


@pytest.mark.parametrize("method", ["rk23", "rk45", "auto"])
def test_crossings_that_only_the_polynomial_makes_do_not_hold_the_steps_short(method):
    """At rest, the sign of the motor's error chooses a branch of the PID's clamp. Stability allows 0.01 s."""
    result = blocksim.simulate(example("dc_motor", kp=1.2, solver__stop_time=20, solver__method=method))
    assert counts(result)["steps"] < 5000 and abs(result.metrics["final_error"]) < 1e-4
