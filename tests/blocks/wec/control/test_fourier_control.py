"""The Fourier-Galerkin optimum, its playback, and the self-reacting absorber's planner."""

import numpy as np
import pytest
from scipy.optimize import minimize

import blocksim
from blocksim import InputError
from blocksim.blocks.wec.control.fourier_optimum import FourierProblem, galerkin_optimum
from blocksim.blocks.wec.hydro.readers.formats import read_hydro
from support import ROOT, example, shared, sketch

OMEGA = 2 * np.pi / 10 * np.arange(1, 41)


def device(name, omega):
    """The impedance, with a linear damping of 1e4, and the excitation per metre."""
    hydro, rate = read_hydro(ROOT / "diagrams" / "data" / name), omega[:, None, None]
    added_mass, damping = hydro.radiation(omega)
    reactance = rate * (hydro.inertia + added_mass) - hydro.stiffness / rate
    return damping + 1e4 * np.eye(len(hydro.dofs)) + 1j * reactance, hydro.force(omega)


def cylinder(**settings):
    impedance, force = device("cylinder.nc", OMEGA)
    return galerkin_optimum(OMEGA, impedance, 5 * force * (OMEGA[0] == OMEGA)[:, None], **settings)


def run(name, settings):
    return blocksim.simulate(example(name, **settings))


@pytest.mark.parametrize("name", ["cylinder.nc", "cylinder_pair.nc"])
def test_without_limits_the_power_is_that_of_impedance_matching(name):
    omega = 0.2 * np.arange(1, 11)
    impedance, force = device(name, omega)
    expected = sum(np.vdot(F, np.linalg.solve(Z.real, F)).real / 8 for Z, F in zip(impedance, force))
    assert galerkin_optimum(omega, impedance, force).power == pytest.approx(expected, rel=1e-6)


def test_two_bodies_under_all_limits_match_a_general_optimiser():
    omega, joint, times = 0.6 * np.arange(1, 6), np.array([1, -1]), np.linspace(0, 10, 23)
    impedance, force = device("torus_and_cylinder.nc", omega)
    bounds = np.array([1.5e5, 0.8, 1.0])

    def signals(x):
        pull = 1e5 * (x[:5] + 1j * x[5:])
        speed = np.linalg.solve(impedance, (force + np.outer(pull, joint))[..., None])[..., 0] @ joint
        return np.array([pull, speed / (1j * omega), speed])

    def margins(x):
        shares = (signals(x) @ np.exp(1j * np.outer(omega, times))).real / bounds[:, None]
        return np.append(1 - shares, 1 + shares)

    best = minimize(
        lambda x: np.vdot(*signals(x)[::2]).real / 2e4,
        np.zeros(10),
        method="SLSQP",
        constraints={"type": "ineq", "fun": margins},
        tol=1e-12,
    )
    limits = dict(zip(("force_limit", "position_limit", "velocity_limit"), bounds))
    plan = galerkin_optimum(omega, impedance, force, joint, instants=times, **limits)
    assert plan.feasible and plan.power == pytest.approx(-1e4 * best.fun, rel=1e-5)
    assert np.abs(plan.at(times)).max(axis=(1, 2)) == pytest.approx(bounds, rel=1e-5)


def test_only_odd_harmonics_are_used_so_pruning_costs_nothing():
    whole, pruned = (cylinder(force_limit=1e6, position_limit=2.5, prune=share) for share in (0, 0.01))
    assert np.abs(whole.force[1::2]).max() < 1e-6 * np.abs(whole.force[2])
    assert not pruned.force[1::2].any()
    assert pruned.power == pytest.approx(whole.power)


def test_a_body_with_no_damping_at_high_frequencies_is_solved():
    impedance, force = device("cylinder.nc", OMEGA)
    waves = 5 * force * (OMEGA[0] == OMEGA)[:, None]
    plan = galerkin_optimum(OMEGA, impedance - 1e4, waves, force_limit=2e6, position_limit=2.5)
    assert 1 < plan.power / cylinder(force_limit=2e6, position_limit=2.5).power < 1.03


@pytest.mark.parametrize(
    ("limit", "power"), [("inf", 1384e3), (2e6, 1350e3), (1.5e6, 1307e3), (1.25e6, 1249e3), (1e6, 915e3)]
)
def test_the_cylinders_power_in_the_time_domain(limit, power):
    metrics = run("galerkin_cylinder", {"force_limit": limit}).metrics
    assert metrics["power"] == pytest.approx(power, rel=0.03)
    assert metrics["power"] == pytest.approx(metrics["planned_power"], rel=0.002)
    assert metrics["peak_force"] <= float(limit)
    assert metrics["peak_stroke"] == pytest.approx(2.5, rel=0.002)


def test_too_little_force_is_reported_and_still_kept():
    result = run("galerkin_cylinder", {"force_limit": 5e5})
    assert result.metrics["peak_force"] <= 5e5 and result.metrics["peak_stroke"] > 3
    assert "too low" in result.warnings[0] and result.statistics["optimum"]["infeasible"] == 1


def test_the_irregular_sea_and_its_pruning():
    free, limited, pruned = (
        run("galerkin_irregular", s) for s in ({"force_limit": "inf"}, {}, {"prune": 0.01})
    )
    assert limited.metrics["power"] == pytest.approx(limited.metrics["planned_power"], rel=0.002)
    assert limited.metrics["power"] / free.metrics["power"] == pytest.approx(0.9, abs=0.03)
    assert pruned.statistics["optimum"]["frequencies"] < 60
    assert 0.9 < pruned.metrics["power"] / limited.metrics["power"] < 1


def test_the_array_follows_its_plan():
    result = run("galerkin_array", {})
    assert result.metrics["power"] == pytest.approx(result.metrics["planned_power"], rel=0.002)
    assert np.abs(result["take_off.stroke"][-200:]).max(axis=0) == pytest.approx([2.5, 2.5], rel=0.005)


def test_a_sea_beyond_the_harmonics_is_refused():
    with pytest.raises(InputError, match="shorten the sea's repeat_period"):
        run("galerkin_irregular", {"repeat_period": 3600})


def test_the_penalty_method_gives_the_best_sine_within_the_limit():
    impedance, force = device("cylinder.nc", OMEGA)
    problem = FourierProblem(OMEGA, impedance, None, (np.inf, 2.5, np.inf))
    speed, size = 2.5 * OMEGA[0], 5 * abs(force[0, 0])
    best = (size * speed - impedance[0, 0, 0].real * speed**2) / 2
    plan = problem.penalised(5 * force * (OMEGA[0] == OMEGA)[:, None], 1.01)
    assert 0.99 * best < plan.power < 1.0001 * best


def test_the_planner_finds_impedance_matching_in_a_steady_wave():
    blocks = {
        "sea": ("WaveGenerator", {"spectrum": "regular", "period": 8}),
        "waves": ("MorisonExcitation", {"stiffness": 6, "preview_step": 0.25}),
        "body": ("FloatingBody", {"mass": 1, "damping": 2, "stiffness": 3}),
        "planner": ("FourierPlanner", {"taper": 0}),
    }
    wires = "sea.preview waves, waves body.excitation, waves body.force"
    wires += ", waves.preview planner, body.state planner.model"
    result = blocksim.simulate(sketch(blocks, wires, stop_time=40, output_step=0.25), ["planner.reference"])
    speeds = result["planner.reference"][-2, 1::2]
    assert speeds == pytest.approx(6 / 4 * np.cos(np.pi / 4 * (39.75 + 0.25 * np.arange(31))), abs=1e-4)


def test_the_self_reacting_absorber_keeps_its_stroke_in_a_measured_sea():
    record, powers = shared("data/elevation/waverider.raw"), []
    for method in ("penalty", "exact"):
        result = run("self_reacting", {"wave_file": record, "method": method})
        stroke = np.abs(result["take_off.stroke"])
        assert 0.08 < result.metrics["peak_stroke"] <= 0.1
        assert min(stroke[result.time < 100].max(), stroke[result.time > 380].max()) > 0.5
        assert result.statistics["planner"]["failures"] == 0 and not result.warnings
        powers.append(result.metrics["power"])
    assert 2000 < powers[0] < powers[1]


@pytest.mark.parametrize("method", ["penalty", "exact"])
def test_the_force_limit_holds_from_far_outside_the_stroke_limit(method):
    diagram = blocksim.load("self_reacting")
    settings = {
        "method": method,
        "force_limit": 2e4,
        "bodies.initial_position": [2, 0],
        "control_on.delay": 0,
    }
    for key, value in (settings | {"planner.harmonics": 12, "solver.stop_time": 30}).items():
        diagram.set(key, value)
    diagram.metrics = {}
    result = blocksim.simulate(diagram, ["planner.force", "tracker"])
    assert np.abs(result["tracker"]).max() == 2e4 >= np.abs(result["planner.force"]).max()
    assert result.statistics["planner"]["infeasible"] > 0 and "too low" in result.warnings[0]
