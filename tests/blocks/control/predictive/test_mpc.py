import numpy as np
import pytest
from scipy import signal
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

import blocksim
from blocksim.blocks.control.estimation.autoregression import Forecaster, burg
from blocksim.blocks.control.predictive import qp
from blocksim.blocks.control.predictive.prediction import LinearPlant, Prediction
from support import formula, respond, sketch

SOLVERS = pytest.mark.parametrize("solver", ["osqp", "daqp"])
A, B, C = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])


def test_predictions_match_a_simulation():
    rng = np.random.default_rng(0)
    plant = LinearPlant(
        rng.normal(size=(3, 3)), *(rng.normal(size=shape) for shape in ((3, 2), (3, 2), (2, 3)))
    )
    x, u, d, times = rng.normal(size=3), rng.normal(size=(6, 2)), rng.normal(size=(6, 2)), np.arange(6) * 0.2
    held = signal.lsim((plant.A, plant.B, plant.C, np.zeros((2, 2))), u, times, x, interp=False)[1]
    ramped = signal.lsim((plant.A, plant.E, plant.C, np.zeros((2, 2))), d, times)[1]
    prediction = Prediction(plant, 0.2, 5)
    found = prediction.outputs.at(prediction.pack(x, np.zeros(2), d.ravel()), u[:5].ravel())
    assert found == pytest.approx((held + ramped)[1:].ravel())


@SOLVERS
def test_a_warm_started_qp_matches_scipy(solver):
    rng = np.random.default_rng(1)
    root, rows = rng.normal(size=(6, 6)), rng.normal(size=(3, 6))
    H, ones = root @ root.T + np.eye(6), np.ones(9)
    program = qp.QuadraticProgram(H, rows, 6, solver)
    for q in 8 * rng.normal(size=(4, 6)):
        limits = {"type": "ineq", "fun": lambda x: np.r_[1 - rows @ x, 1 + rows @ x]}
        options = {"bounds": [(-1, 1)] * 6, "constraints": limits, "tol": 1e-12}
        best = minimize(lambda x, q=q: x @ H @ x / 2 + q @ x, np.zeros(6), **options).x
        assert program.solve(q, -ones, ones) == pytest.approx(best, abs=1e-3)
    assert program.solve(q, np.r_[-ones[:6], 90, 90, 90], 99 * np.r_[ones[:6] / 99, 1, 1, 1]) is None
    assert program.solve(q, -ones, ones) == pytest.approx(best, abs=1e-3)


def regulated(reference="0", start=(1, 0), **params):
    plant = ("StateSpace", {"A": A, "B": B, "C": np.eye(2), "initial": start})
    mpc = ("TrackingMPC", {"A": A, "B": B, "C": C, "sample_time": 0.2, "steps": 60} | params)
    diagram = sketch({"x": plant, "u": mpc, "r": formula(reference)}, "x u x, r u.reference", output_step=0.2)
    return blocksim.simulate(diagram, ["x", "u"])


@SOLVERS
def test_without_limits_tracking_mpc_is_the_lq_regulator(solver):
    Ad, Bd, *_ = signal.cont2discrete((A, B, C, 0), 0.2)
    P = solve_discrete_are(Ad, Bd, C.T @ C, [[0.1]])
    gain = np.linalg.solve(0.1 + Bd.T @ P @ Bd, Bd.T @ P @ Ad)
    result = regulated(input_weight=0.1, qp_solver=solver)
    assert result["u"] == pytest.approx(-(result["x"] @ gain.T).ravel(), abs=2e-4)


@SOLVERS
def test_hard_and_soft_limits_hold(solver):
    limits = {"input_limit": [[0, 2]], "input_rate_limit": 4, "output_limit": 0.8, "penalty": 1e4}
    result = regulated("1", (0, 0), increment_weight=0.01, qp_solver=solver, **limits)
    assert result["u"].min() >= 0 and 2 - 1e-3 < result["u"].max() <= 2
    assert np.abs(np.diff(result["u"])).max() <= 0.8 + 1e-12
    assert result["x"][-1, 0] == pytest.approx(0.8, abs=1e-3) and result["x"][:, 0].max() < 0.801


def test_a_failed_solve_is_counted_and_gives_a_safe_input(monkeypatch):
    real, calls = qp.QuadraticProgram.solve, iter(range(1000))
    monkeypatch.setattr(qp.QuadraticProgram, "solve", lambda *args: real(*args) if next(calls) < 3 else None)
    result = regulated("1", input_limit=1, steps=10, input_weight=0.01)
    assert result.statistics["u"]["failures"] == 48
    assert "block 'u': 48 solve(s) failed, the first at t = 0.6 s" in result.warnings[0]
    assert np.abs(result["u"]).max() <= 1 and result["u"][5] != 0 and not result["u"][12:].any()


@pytest.mark.parametrize(("input_loss", "speed_loss"), [(0, 0), (0.5, 0), (0, 0.2)])
def test_energy_mpc_reaches_the_closed_form_optimum(input_loss, speed_loss):
    """At resonance the best is F^2 / (8 b), which the copper loss divides by 1 + loss * b."""
    damping, matrices = 1.5, {"A": [[0, 1], [-1, -1.5]], "B": [0, 1]}
    losses = {"input_loss": input_loss, "speed_loss": speed_loss, "qp_solver": "daqp"}
    blocks = {
        "x": ("StateSpace", matrices | {"C": np.eye(2)}),
        "u": ("EnergyMPC", matrices | losses | {"C": C, "E": [0, 1], "sample_time": 0.2, "steps": 60}),
        "ahead": formula("sin(t + 0.2*linspace(0, 60, 61))"),
        "force": formula("u + sin(t)", "u"),
        "power": formula(f"-u*x[1] - {input_loss}*u^2 - {speed_loss}*abs(x[1])", "u", "x"),
    }
    diagram = sketch(
        blocks, "x u force x, ahead u.preview, u power.u, x power.x", stop_time="12*pi", rtol=1e-6
    )
    diagram.metrics["power"] = {"signal": "power", "stat": "mean", "from": "4*pi"}
    # With a loss on speed, the best velocity is the force's excess over that loss, over 2 b.
    excess = np.maximum(np.abs(np.sin(np.linspace(0, np.pi, 9999))) - speed_loss, 0)
    best = np.mean(excess**2) / (4 * damping) / (1 + input_loss * damping)
    assert blocksim.simulate(diagram).metrics["power"] == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"loads.preview_step": 0.3}, "steps of 0.3 s, but the sample time"),
        ({"loads.preview_steps": 5}, "needs 31 samples"),
        ({"controller.input_limit": [1, 2]}, "2 entries for 1 channels"),
        ({"controller.output_limit": -1}, "not a limit"),
        ({"controller.A": [[0, 1], [-1, 0]]}, "Give A, B and C"),
    ],
)
def test_a_controller_that_does_not_fit_is_refused(change, words):
    diagram = blocksim.load("aws_energy_mpc")
    for name, value in change.items():
        diagram.set(name, value)
    if "controller.A" in change:
        diagram.set("controller.E", [0, 1])
    with pytest.raises(blocksim.InputError, match=f"block 'controller'.*{words}"):
        blocksim.simulate(diagram)


def test_burg_recovers_a_known_process():
    samples = signal.lfilter([1], [1, -1.5, 0.7], np.random.default_rng(0).normal(size=20_000))
    assert burg(samples, 2) == pytest.approx([-0.7, 1.5], abs=0.02)


def test_the_predictor_forecasts_each_channel():
    t, y = respond(
        ("ARPredictor", {"steps": 10}), "[sin(t) + cos(0.37*t), sin(2*t)]", stop_time=200, output_step=0.5
    )
    ahead = t[-1] + 0.5 * np.arange(11)
    assert y[-1] == pytest.approx(
        np.c_[np.sin(ahead) + np.cos(0.37 * ahead), np.sin(2 * ahead)].ravel(), abs=0.01
    )


@pytest.mark.parametrize("shape", [np.zeros_like, np.ones_like, np.exp, np.square, lambda k: 1.0 * (k > 150)])
def test_the_predictor_never_diverges(shape):
    forecast, samples = Forecaster(40, 200, 500, 10, 0.0), shape(np.arange(200.0))
    for index, sample in enumerate(samples):
        assert np.abs(forecast(sample)).max() <= 2 * np.abs(samples[: index + 1]).max()


@pytest.mark.parametrize(("measurement", "motion"), [("position", "1 - cos(t)"), ("acceleration", "cos(t)")])
def test_the_estimator_is_the_stated_band_pass(measurement, motion):
    blocks = {"z": formula(motion), "known": formula("sin(2*t)")}
    blocks["y"] = ("BandPassEstimator", {"mass": 3, "measurement": measurement})
    result = blocksim.simulate(sketch(blocks, "z y, known y.known_force", output_step=0.002), ["y"])
    band = ([400, 0, 0], np.poly([-20, -20, -0.1, -0.1]))
    t = result.time
    assert result["y"] == pytest.approx(signal.lsim(band, 3 * np.cos(t) - np.sin(2 * t), t)[1], abs=1e-5)
