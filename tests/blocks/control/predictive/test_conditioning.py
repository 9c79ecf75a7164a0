"""Linear MPC on unstable plants, long horizons and odd units, against solves that keep the states."""

import casadi as ca
import numpy as np
import pytest
from scipy import signal

import blocksim
from blocksim.blocks.control.predictive import least_distance, qp
from support import sketch

solvers = pytest.mark.parametrize("solver", ["osqp", "daqp"])
# Each is A, B, C and a first state.
UNSTABLE = [[1]], [[1]], [[1]], [1]
DOUBLE = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [1, 0]
TRIPLE = [[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0], [0], [1]], [[1, 0, 0]], [1, 0, 0]
PENDULUM = [[0, 1], [20, 0]], [[0], [1]], [[1, 0]], [0.1, 0]
CART_POLE = (
    [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 20, 0]],
    [[0], [1], [0], [-2]],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
    [1, 0, 0.1, 0],
)


def controlled(plant, kind="TrackingMPC", samples=0, **settings):
    A, B, C, start = plant
    blocks = {
        "x": ("StateSpace", {"A": A, "B": B, "C": np.eye(len(A)), "initial": start}),
        "u": (kind, {"A": A, "B": B, "C": C} | settings),
        "r": ("Constant", {"value": np.zeros(len(C))}),
    }
    wires = "x u x" + ", r u.reference" * (kind not in ("EnergyMPC", "HybridMPC"))
    step = settings["sample_time"]
    return blocksim.simulate(sketch(blocks, wires, stop_time=samples * step, output_step=step), ["x", "u"])


def sampled(plant, step):
    A, B, C = (np.array(each, dtype=float) for each in plant[:3])
    return signal.cont2discrete((A, B, C, 0), step)[:3]


def riccati_gain(plant, step, steps, weight):
    A, B, C = sampled(plant, step)
    P = C.T @ C
    for _ in range(steps):
        gain = np.linalg.solve(weight + B.T @ P @ B, B.T @ P @ A)
        P = C.T @ C + weight * gain.T @ gain + (A - B @ gain).T @ P @ (A - B @ gain)
    return gain


def with_states(plant, start, last, sample_time, steps, input_weight, **settings):
    """The first input of the same problem, by an interior-point method with the states as variables."""
    A, B, C = sampled(plant, sample_time)
    problem = ca.Opti()
    x, u, slack = (problem.variable(rows, steps) for rows in (len(A), 1, len(C)))
    problem.subject_to(x == A @ ca.horzcat(ca.DM(start), x[:, :-1]) + B @ u)
    change = u - ca.horzcat(last, u[:-1])
    limited = {"input_limit": u, "input_rate_limit": change / sample_time, "output_limit": C @ x - slack}
    for name in limited.keys() & settings.keys():
        problem.subject_to(problem.bounded(-settings[name], ca.vec(limited[name]), settings[name]))
    problem.minimize(
        settings.get("output_weight", 1) * ca.sumsqr(C @ x)
        + input_weight * ca.sumsqr(u)
        + settings.get("increment_weight", 0) * ca.sumsqr(change)
        + settings.get("penalty", 1e3) * ca.sumsqr(slack)
    )
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    problem.solver("ipopt", {"print_time": False}, options)
    return problem.solve().value(u)[0]


def is_clean(result):
    return not (result.warnings or result.statistics["u"]["failures"] or result.statistics["u"]["inexact"])


@solvers
@pytest.mark.parametrize(
    ("plant", "step", "steps", "weight"),
    [
        (UNSTABLE, 0.5, 30, 1),
        (UNSTABLE, 2, 400, 1),
        (DOUBLE, 0.1, 200, 1e-3),
        (DOUBLE, 0.1, 100, 0),
        (TRIPLE, 0.1, 300, 1e-6),
        (CART_POLE, 0.1, 150, 0.01),
    ],
)
def test_without_active_limits_the_law_is_riccatis(solver, plant, step, steps, weight):
    settings = {"sample_time": step, "steps": steps, "input_weight": weight, "input_limit": 1e6}
    result = controlled(plant, samples=5, qp_solver=solver, **settings)
    wanted = -result["x"].reshape(6, -1) @ riccati_gain(plant, step, steps, weight)[0]
    assert result["u"] == pytest.approx(wanted, rel=1e-7) and is_clean(result)


LIMITED = [
    (UNSTABLE, {"sample_time": 0.5, "steps": 60, "input_weight": 1, "input_limit": 1.05}),
    (DOUBLE, {"sample_time": 0.1, "steps": 200, "input_weight": 1e-3, "input_limit": 0.05}),
    (
        TRIPLE,
        {"sample_time": 0.1, "steps": 100, "input_weight": 1e-4, "input_limit": 0.5, "input_rate_limit": 2},
    ),
    (
        CART_POLE,
        {"sample_time": 0.1, "steps": 80, "input_weight": 0.01, "input_limit": 3, "output_limit": 1.05},
    ),
    (PENDULUM, {"sample_time": 0.1, "steps": 80, "input_weight": 1, "output_weight": 0, "output_limit": 0.2}),
]


@solvers
@pytest.mark.parametrize(("plant", "settings"), LIMITED)
def test_with_limits_it_matches_a_solve_that_keeps_the_states(solver, plant, settings):
    result = controlled(plant, samples=12, qp_solver=solver, **settings)
    for k in (0, 6, 12):
        wanted = with_states(plant, result["x"][k], result["u"][k - 1] if k else 0, **settings)
        assert result["u"][k] == pytest.approx(wanted, abs=1e-5)
    assert not result.statistics["u"]["failures"] and not result.statistics["u"]["inexact"]


@solvers
@pytest.mark.parametrize(("force", "length", "cost"), [(1e9, 1e-9, 1), (1e-9, 1e6, 1e-20), (1, 1, 1e20)])
def test_units_do_not_change_the_plan(solver, force, length, cost):
    (A, B, C, start), settings = LIMITED[3]
    units = np.array([1e-6, 1e3, 1, 1e8])
    plant = (
        units[:, None] * A / units,
        units[:, None] * B / force,
        length * np.array(C) / units,
        units * start,
    )
    scaled = settings | {
        "input_weight": settings["input_weight"] * cost / force**2,
        "input_limit": settings["input_limit"] * force,
        "output_limit": settings["output_limit"] * length,
        "output_weight": cost / length**2,
        "penalty": 1e3 * cost / length**2,
    }
    found = controlled(plant, samples=10, qp_solver=solver, **scaled)["u"] / force
    assert found == pytest.approx(controlled(CART_POLE, samples=10, **settings)["u"], abs=1e-6)


def test_an_input_too_weak_to_save_the_plant_stays_at_its_limit():
    result = controlled(UNSTABLE, samples=2, sample_time=0.5, steps=30, input_weight=1, input_limit=0.9)
    assert result["u"] == pytest.approx(-0.9, rel=1e-6)


def test_small_weights_share_the_work_between_two_inputs():
    plant = [[1]], [[1, 1]], [[1]], [1]
    first, second = controlled(plant, sample_time=0.5, input_weight=[1e-8, 3e-8])["u"][0]
    assert first == pytest.approx(3 * second, rel=1e-5)


def test_without_a_weight_on_the_input_a_zero_outside_the_unit_circle_is_not_cancelled():
    result = controlled(TRIPLE, samples=40, sample_time=0.1)
    assert np.abs(result["x"][-1]).max() < 1e-6


@solvers
@pytest.mark.parametrize("kind", ["SwitchingMPC", "TwoStepMPC"])
def test_the_combined_controllers_track_on_an_unstable_plant(solver, kind):
    settings = {"sample_time": 0.1, "steps": 100, "input_weight": 0.01, "input_limit": 3, "qp_solver": solver}
    extra = {"input_loss": 1} | ({"force_change": 1e-3} if kind == "TwoStepMPC" else {"energy_steps": 3})
    result = controlled(PENDULUM, kind, samples=30, **settings | extra)
    tracked = controlled(PENDULUM, samples=30, track="rate", **settings)
    assert result["u"] == pytest.approx(tracked["u"], abs=5e-3) and is_clean(result)
    assert abs(result["x"][-1, 0]) < 0.05


@pytest.mark.parametrize(("kind", "settings"), [("EnergyMPC", {"input_loss": 2}), ("HybridMPC", {})])
def test_an_unstable_plant_has_endless_energy_to_give_and_is_refused(kind, settings):
    with pytest.raises(blocksim.InputError, match="passive"):
        controlled(UNSTABLE, kind, sample_time=0.5, steps=100, **settings)


@solvers
def test_energy_mpc_over_a_long_horizon_is_riccatis_law(solver):
    plant, loss = ([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [0, 1]), 1e-3
    A, B, C = sampled(plant, 0.1)
    P = np.zeros((2, 2))
    for _ in range(300):
        cross = (C @ A - C) / 0.2 + B.T @ P @ A
        gain = cross / (loss + C @ B / 0.1 + B.T @ P @ B)
        P = A.T @ P @ A - cross.T @ gain
    result = controlled(plant, "EnergyMPC", sample_time=0.1, steps=300, input_loss=loss, qp_solver=solver)
    assert result["u"][0] == pytest.approx(-gain[0, 1], rel=1e-6)


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_units_do_not_change_the_hybrid_plan(method):
    def dampings(mass, length):
        plant = [[0, 1], [-4, -0.1]], [[0], [1 / mass]], [[1, 0]], [0.1 * length, length]
        limits = {"max_damping": 5 * mass, "input_limit": mass * length, "output_rate_limit": length}
        settings = {"sample_time": 0.2, "steps": 8, "method": method, "penalty": 10 * mass}
        return controlled(plant, "HybridMPC", **settings | limits)["u"][0] / mass

    assert 0 < dampings(1, 1) < 5
    for mass, length in ((1e9, 1e3), (1e-9, 1e-3)):
        assert dampings(mass, length) == pytest.approx(dampings(1, 1), abs=1e-3)


def test_when_osqp_reaches_its_iteration_limit_daqp_finishes_and_the_user_is_told(monkeypatch):
    plant, settings = LIMITED[1]
    wanted = controlled(plant, samples=5, qp_solver="daqp", **settings)["u"]
    monkeypatch.setitem(qp._OSQP_SETTINGS, "max_iter", 2)
    result = controlled(plant, samples=5, **settings)
    assert result["u"] == pytest.approx(wanted) and result.statistics["u"]["retries"] == 3
    assert "OSQP did not converge" in result.warnings[0]


def test_an_answer_that_fails_the_check_is_counted_as_inexact(monkeypatch):
    monkeypatch.setattr(least_distance.LeastDistance, "_error", lambda *_: 1e-4)
    result = controlled(UNSTABLE, samples=2, **LIMITED[0][1])
    assert result.statistics["u"]["inexact"] == 3
    assert "3 solve(s) were inexact, the first at t = 0 s" in result.warnings[0]
