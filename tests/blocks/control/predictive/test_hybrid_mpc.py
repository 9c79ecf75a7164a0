"""The two-body converter of Xiong and others under a damper, active MPC and hybrid MPC."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import blocksim
from blocksim.blocks.control.predictive.planning import Limits, supplied_power
from blocksim.blocks.control.predictive.prediction import LinearPlant, Prediction
from blocksim.blocks.control.predictive.semi_active import SemiActivePlanner
from support import example

INVERSE_MASS = np.linalg.inv([[2625.3 + 8866.7, 361.99], [361.99, 2650.4 + 361.99]])
A = np.block([[np.zeros((2, 2)), np.eye(2)], [-INVERSE_MASS * [96743, 0], -INVERSE_MASS * [5000, 50000]]])
E = np.vstack([np.zeros((2, 2)), INVERSE_MASS])
B, STROKE, SPEED = E @ [[1], [-1]], np.array([1.0, -1, 0, 0]), np.array([0.0, 0, 1, -1])


def waves(times):
    angles = np.pi * (np.outer(times, [2.4, 3, 4]) + [-0.5, 0, 0.5])
    return np.cos(angles) @ np.array([[6074.8, 19624, 48121], [100.5428, 324.1803, 324.1803]]).T


def run(name, **settings):
    return blocksim.simulate(example(f"two_body_{name}", **settings))


@pytest.mark.parametrize(("damping", "power"), [(1e4, 680.0), (2e4, 1011)])
def test_damper(damping, power):
    assert run("damper", damping=damping).metrics["power"] == pytest.approx(power, rel=5e-4)


def test_active_mpc_nears_the_steady_bound():
    metrics = run("active_mpc").metrics
    assert 1450 < metrics["power"] < 1548 and metrics["min_power"] < 0


def test_hybrid_mpc_only_damps():
    result = run("hybrid_mpc")
    metrics = result.metrics
    assert metrics["power"] > 1.35 * 680 and metrics["min_power"] >= 0
    assert 0 <= metrics["min_damping"] < metrics["max_damping"] <= 2e4
    assert metrics["peak_force"] < 5e4 and metrics["peak_stroke"] < 0.75 and metrics["peak_velocity"] < 1
    assert result.statistics["controller"]["solves"] == 201 and not result.warnings


def test_hybrid_mpc_with_short_steps_beats_the_best_constant_damper():
    assert (
        run("hybrid_mpc", control_step=0.02, steps=30).metrics["power"]
        > run("damper", damping=2e4).metrics["power"]
    )


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_hybrid_mpc_started_outside_its_limits_plans_within_its_force(method):
    settings = {"bodies__initial_position": [1.5, 0], "controller__input_limit": 4000, "solver__stop_time": 3}
    result = run("hybrid_mpc", steps=8, method=method, take_off__force_limit=4000, **settings)
    assert result.metrics["peak_force"] <= 4000 and result.metrics["min_power"] >= 0
    assert np.median(result["controller.out"]) < 1e4 and not result.statistics["controller"]["failures"]


def test_a_long_exact_horizon_is_refused():
    with pytest.raises(blocksim.InputError, match="parameter 'steps'.*fast method"):
        run("hybrid_mpc", method="exact")


def problems(steps, count, limits):
    prediction = Prediction(LinearPlant(A, B, E, STROKE[None]), 0.1, steps)
    random = np.random.default_rng(1)
    for _ in range(count):
        planner = SemiActivePlanner(prediction, supplied_power(prediction), limits, np.array([[0, 2e4]]))
        ahead = waves(random.uniform(0, 10) + 0.1 * np.arange(steps + 1)).ravel()
        yield prediction, planner, prediction.pack(random.normal(0, [0.03, 0.01, 0.3, 0.1]), [0], ahead)


@pytest.mark.parametrize(
    "limits", [Limits(), Limits(np.array([[-3e3, 3e3]]), output=np.array([[-0.03, 0.03]]))]
)
def test_the_exact_method_equals_trying_every_sign(limits):
    for _, planner, known in problems(6, 4, limits):
        plans = (
            planner.with_signs(known, np.array(signs), 1e4)
            for signs in itertools.product([False, True], repeat=6)
        )
        best = min(planner.cost(known, plan) for plan in plans if plan is not None)
        assert planner.cost(known, planner.exact(known)) == pytest.approx(best, rel=1e-5)


def test_the_fast_method_is_feasible_and_near_the_exact_one():
    gaps = []
    for prediction, planner, known in problems(12, 20, Limits()):
        forces = planner.fast(known)
        speeds = prediction.changes.at(known, forces) / 0.1
        assert forces == pytest.approx(-planner.dampings(known, forces) * speeds, abs=0.5)
        gaps.append(1 - planner.cost(known, forces) / planner.cost(known, planner.exact(known)))
    assert min(gaps) > -1e-5 and np.mean(gaps) < 0.01


def held(matrix, inputs):
    whole = np.zeros((4 + inputs.shape[1],) * 2)
    whole[:4] = np.hstack([matrix, inputs])
    return np.hsplit(scipy.linalg.expm(0.1 * whole)[:4], [4])


def test_the_papers_damper_figure_comes_from_holding_the_waves():
    step, push = held(A - 1e4 * B * SPEED, E)
    states = list(
        itertools.accumulate(
            waves(0.1 * np.arange(200)), lambda x, f: step @ x + push @ f, initial=np.zeros(4)
        )
    )
    power = np.trapezoid(1e4 * (states @ SPEED) ** 2) / 200
    assert power == pytest.approx(772, abs=1) and power == pytest.approx(763, rel=0.015)


def test_the_papers_active_figure_counts_the_next_samples_velocity():
    step, push = held(A, np.hstack([B, E]))
    rows = np.array([SPEED @ np.linalg.matrix_power(step, k) for k in range(101)])
    on_force, *on_waves = (np.tril(scipy.linalg.toeplitz(rows[:100] @ column)) for column in push.T)
    gain = -np.linalg.inv(on_force + on_force.T)[0]
    x, counted, true = np.zeros(4), [], []
    for k in range(201):
        ahead = waves(0.1 * np.arange(k, k + 100))
        force = gain @ (rows[1:] @ x + on_waves[0] @ ahead[:, 0] + on_waves[1] @ ahead[:, 1])
        before, x = x, step @ x + push @ [force, *ahead[0]]
        counted.append(-force * SPEED @ x)
        true.append(-force * STROKE @ (x - before) / 0.1)
        assert abs(force) < 5e4 and abs(SPEED @ x) < 1
    counted, true = np.trapezoid(counted) / 200, np.mean(true[:200])
    assert (counted, true) == pytest.approx((1110, 907), abs=1) and counted == pytest.approx(1139, rel=0.03)
