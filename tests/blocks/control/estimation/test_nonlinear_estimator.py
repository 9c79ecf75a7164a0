"""The unscented filter against SciPy's Kalman filter, its own stated covariance, and known parameters."""

import numpy as np
import pytest
from scipy import linalg, signal

import blocksim
from blocksim.blocks.control.estimation.unknown_inputs import shaping
from support import formula, inner, sketch

STEP = 0.1
A, B = np.array([[0, 1], [-4, -0.4]]), np.array([[0], [1]])
NOISE, WANDER = np.array([0.05, 0.2]), 0.3
OSCILLATOR = "StateSpace", {"A": A.tolist(), "B": B.tolist(), "C": [[1, 0], [0, 1]], "D": [0, 0]}
MODEL = inner(
    {"push": "Inport", "plant": OSCILLATOR, "state": "Outport", "measured": "Outport"},
    "push plant state, plant measured",
)
SIGNALS = ["plant", "filter.state", "filter.state_spread"]


def oscillator(stop_time, sensor=(), **settings):
    """A pushed oscillator in white noise, a sensor of its whole state, and a filter that knows all that."""
    known = {"measurement_noise": NOISE.tolist(), "process_noise": [0, WANDER], "initial_spread": 0.1}
    blocks = {
        "wave": formula("sin(1.3*t)"),
        "push": ("ZeroOrderHold", {"sample_time": STEP}),
        "gust": ("Noise", {"deviation": WANDER / STEP**0.5, "sample_time": STEP}),
        "total": "Sum",
        "plant": OSCILLATOR,
        "sensor": ("Sensor", {"sample_time": STEP, "noise": NOISE.tolist()} | dict(sensor)),
        "filter": ("NonlinearEstimator", {"model": MODEL, "sample_time": STEP} | known | settings),
    }
    wires = "wave push total.in1 plant sensor filter.measured, gust total.in2, push filter.push"
    wires += ", sensor.valid filter.valid" * (settings.get("missing") == "flagged")
    return sketch(blocks, wires, stop_time=stop_time, output_step=STEP)


def nees(result):
    """The mean normalised estimation error squared, for each state. It is 1 for a consistent filter."""
    errors, covariances = result["filter.state"] - result["plant"], result["filter.covariance"]
    whitened = np.linalg.solve(covariances.reshape(-1, 2, 2), errors[..., None])[..., 0]
    return np.sum(errors * whitened, axis=1).mean() / 2


@pytest.mark.parametrize("late", [0, 1, 3])
def test_on_a_linear_model_it_is_scipys_steady_kalman_filter(late):
    diagram = oscillator(30, {"delay": late * STEP}, delay=late * STEP, full_covariance=True)
    result = blocksim.simulate(diagram, [*SIGNALS, "filter.covariance", "sensor", "push"])
    F, G, *_ = signal.cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), STEP)
    Q, R = G @ G.T * WANDER**2 / STEP, np.diag(NOISE**2)
    prior = linalg.solve_discrete_are(F.T, np.eye(2), Q, R)
    gain = prior @ np.linalg.inv(prior + R)
    x, expected, covariance = np.zeros(2), [], prior - gain @ prior
    for k, reading in enumerate(result["sensor"][late:]):
        ahead = x = x + gain @ (reading - x)
        for push in result["push"][k : k + late]:
            ahead = F @ ahead + G[:, 0] * push
        expected.append(ahead)
        x = F @ x + G[:, 0] * result["push"][k]
    for _ in range(late):
        covariance = F @ covariance @ F.T + Q
    assert result["filter.state"][-100:] == pytest.approx(np.array(expected)[-100:], abs=5e-5)
    assert result["filter.covariance"][-1] == pytest.approx(covariance.ravel(), rel=2e-4)
    assert result["filter.state_spread"][-1] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("sensor", "settings"),
    [
        ({}, {}),
        ({"delay": 0.14}, {"delay": 0.14}),
        ({"dropout": 0.6}, {"missing": "flagged"}),
        ({"dropout": 0.6, "delay": 0.2}, {"missing": "repeated", "delay": 0.2}),
        ({"bias": [0.3, -0.5]}, {"bias_spread": 1}),
    ],
)
def test_the_stated_covariance_is_that_of_the_real_errors(sensor, settings):
    diagram = oscillator(200, sensor, full_covariance=True, **settings)
    result = blocksim.simulate(
        diagram, [*SIGNALS, "filter.covariance", *["filter.bias"] * ("bias" in sensor)]
    )
    figures = result.statistics["filter"]
    assert nees(result) == pytest.approx(1, abs=0.15) and figures["nis"] == pytest.approx(1, abs=0.1)
    assert figures["missing"] / 4002 == pytest.approx(sensor.get("dropout", 0), abs=0.03)
    assert not result.warnings
    if "bias" in sensor:
        assert result["filter.bias"][-1] == pytest.approx(sensor["bias"], abs=0.02)


def test_each_reading_may_have_its_own_age():
    diagram = oscillator(200, delay=[0.5, 0], full_covariance=True)
    diagram.disconnect(next(wire for wire in diagram.wires if wire.target == "filter.measured"))
    diagram.add("slow", "Sensor", sample_time=STEP, noise=NOISE[0], delay=0.5)
    diagram.add("join", "Expression", inputs=["slow", "fast"], expression="[slow[0], fast[1]]")
    for wire in ("plant slow", "slow join.slow", "sensor join.fast", "join filter.measured"):
        diagram.connect(*wire.split())
    assert nees(blocksim.simulate(diagram, [*SIGNALS, "filter.covariance"])) == pytest.approx(1, abs=0.15)
    diagram.set("filter.delay", 0)
    assert "diverged" in blocksim.simulate(diagram).warnings[0]


def test_a_reading_that_the_input_reaches_at_once_is_paired_with_that_input():
    blocks = {"push": "Inport", "level": "Integrator", "rate": formula("u - x", "u", "x")}
    ports = {"state": "Outport", "measured": "Outport"}
    model = inner(blocks | ports, "push rate.u level rate.x, level state, rate measured")
    settings = {"model": model, "measurement_noise": 0.01, "initial_spread": 1}
    outer = blocks | {"push": "Noise", "level": ("Integrator", {"initial": 1})}
    diagram = sketch(
        outer | {"filter": ("NonlinearEstimator", settings)},
        "push rate.u level rate.x, rate filter.measured, push filter.push",
        stop_time=2,
        output_step=0.1,
    )
    result = blocksim.simulate(diagram, ["level", "filter.state"])
    assert result["filter.state"][1:] == pytest.approx(result["level"][1:], abs=2e-4)


def pendulum(initial=0.0):
    blocks = {
        "sine": formula("sin(x)", "x"),
        "gravity": ("Gain", {"gain": "-9.81/length"}),
        "net": formula("g - damping*v", "g", "v"),
        "rate": "Integrator",
        "angle": ("Integrator", {"initial": initial}),
    }
    return blocks, "angle sine gravity net.g rate angle, rate net.v"


def pendulum_filter(**settings):
    blocks, wires = pendulum(1.8)
    model = inner(
        blocks | {"both": "Mux", "state": "Outport", "measured": "Outport"},
        f"{wires}, angle both.in1 state, rate both.in2, angle measured",
    )
    model["parameters"] = {"length": 1.5, "damping": 0.2, "unused": 1, "pair": [1, 2]}
    given = {"model": model, "sample_time": 0.02, "measurement_noise": 0.01, "initial_spread": 0.3}
    given |= {"estimated": ["length", "damping"], "parameter_spread": [0.3, 0.2], "process_noise": [0, 0.01]}
    sensor = "Sensor", {"sample_time": 0.02, "noise": 0.01}
    outer = pendulum(2)[0] | {"sensor": sensor, "filter": ("NonlinearEstimator", given | settings)}
    diagram = sketch(outer, f"{wires}, angle sensor filter.measured", stop_time=20)
    diagram.parameters |= {"length": 2, "damping": 0.05}
    return diagram


def test_a_pendulums_length_and_damping_are_recovered_from_wide_swings():
    result = blocksim.simulate(pendulum_filter(), ["filter.parameters", "filter.parameters_spread"])
    found, spread = result["filter.parameters"][-1], result["filter.parameters_spread"][-1]
    assert (np.abs(found - [2, 0.05]) < 3 * spread).all() and (spread < [0.005, 0.003]).all()


def test_a_parameter_keeps_within_its_limit():
    result = blocksim.simulate(pendulum_filter(parameter_limit=[[1, 1.8], [0, 1]]), ["filter.parameters"])
    assert result["filter.parameters"][:, 0].max() == pytest.approx(1.8)


@pytest.mark.parametrize(("order", "period"), [(1, 0), (3, 0), (2, 5), (4, 5), (6, 5)])
def test_an_unknown_inputs_filter_has_unit_variance(order, period):
    found, omega = shaping(order, period, 3), np.geomspace(1e-4, 1e4, 4000)
    gains = np.linalg.solve(1j * omega[:, None, None] * np.eye(order) - found.A, found.B) @ found.C
    assert np.trapezoid(np.abs(gains) ** 2, omega) / np.pi == pytest.approx(1, rel=1e-3)
    assert omega[np.argmax(np.abs(gains))] == pytest.approx(2 * np.pi / period if period else 0, abs=0.07)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_an_unknown_input_and_its_rate_are_found_in_any_units_from_a_wrong_size(scale):
    model = inner(
        dict.fromkeys(("push", "push_rate"), "Inport")
        | {"plant": OSCILLATOR}
        | dict.fromkeys(("state", "measured", "slope"), "Outport"),
        "push plant state, plant measured, push_rate slope",
    )
    settings = {"model": model, "measurement_noise": 0.002 * scale, "unknowns": ["push"], "learning_time": 20}
    settings |= {"unknown_size": 0.05 * scale, "unknown_period": 5, "unknown_order": 4, "unknown_memory": 5}
    blocks = {
        "push": formula(f"{scale}*(sin(t) + 0.5*sin(1.5*t))"),
        "plant": OSCILLATOR,
        "sensor": ("Sensor", {"noise": 0.002 * scale}),
        "filter": ("NonlinearEstimator", settings),
    }
    diagram = sketch(blocks, "push plant sensor filter.measured", stop_time=60, output_step=0.1, atol=None)
    result = blocksim.simulate(diagram, ["push", "filter.push", "filter.push_spread", "filter.slope"])
    t, error = result.time[300:], (result["filter.push"] - result["push"])[300:] / scale
    assert error.std() < 0.03 and 0.5 < error.std() / (result["filter.push_spread"][-1] / scale) < 1.5
    assert np.std(result["filter.slope"][300:] / scale - np.cos(t) - 0.75 * np.cos(1.5 * t)) < 0.15


def single(rate, initial, reading, **settings):
    """A filter on x' = rate, which is told that x is `reading`."""
    blocks = {"rate": formula(rate, "x"), "x": ("Integrator", {"initial": initial})}
    model = inner(blocks | {"state": "Outport", "measured": "Outport"}, "x rate x state, x measured")
    settings = {"model": model, "measurement_noise": 0.01, "process_noise": 0.1} | settings
    diagram = sketch({"y": formula(reading), "filter": ("NonlinearEstimator", settings)}, "y filter.measured")
    return blocksim.simulate(diagram, ["filter.state"])


def test_a_fast_model_gets_more_substeps_and_one_that_reads_the_time_gets_that():
    result = single("300*(sin(t) - x)", 0, "sin(t - 1/300)")
    assert result.statistics["filter"]["substeps"] >= 16 and not result.warnings
    assert result["filter.state"][-1] == pytest.approx(np.sin(10 - 1 / 300), abs=1e-4)


def test_sigma_points_are_drawn_in_at_the_edge_of_the_models_domain():
    result = single("0.1 - sqrt(x)", 0.01, "0.01", initial_spread=0.1)
    assert result["filter.state"][-1] == pytest.approx(0.01, abs=0.005) and not result.warnings


def test_an_estimate_that_leaves_the_models_domain_is_reported_and_begun_again():
    result = single("1 - sqrt(x)", 1, "where((t > 3) and (t < 4), -5, 1)")
    assert result.statistics["filter"]["restarts"] and any("began again" in line for line in result.warnings)
    assert result["filter.state"][-1] == pytest.approx(1, abs=1e-3)


def test_a_reading_that_is_not_a_number_stops_the_run_at_its_source():
    with pytest.raises(blocksim.SimulationError) as caught:
        single("-x", 1, "sqrt(5 - t)")
    assert caught.value.block == "y"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"estimated": ["lenght"]}, "Did you mean 'length'"),
        ({"estimated": ["unused"]}, "no effect"),
        ({"estimated": ["pair"]}, "is a list"),
        ({"unknowns": ["wind"]}, "no Inport 'wind'"),
        ({"measurement_noise": 0}, "measurement_noise"),
        ({"measurement_noise": [1, 2]}, "measurement_noise"),
        ({"process_noise": [1, 2, 3]}, "process_noise"),
        ({"delay": 100}, "delay"),
        ({"parameter_limit": [[3, 4]]}, "outside its range"),
        ({"estimated": [], "process_noise": 0, "initial_spread": 0}, "nothing is uncertain"),
        ({"model": {"blocks": {}}}, "Outports 'state' and 'measured'"),
    ],
)
def test_a_bad_setting_is_explained(settings, words):
    with pytest.raises(blocksim.InputError, match=words):
        blocksim.simulate(pendulum_filter(**settings))


@pytest.mark.parametrize(
    "lag",
    [
        ("StateSpace", {"A": [["-rate"]], "B": [[1]], "C": [[1]]}),
        ("TransferFunction", {"numerator": [1], "denominator": [1, "rate"]}),
    ],
)
def test_a_parameter_that_would_act_in_only_some_of_its_places_is_refused(lag):
    blocks = {"u": ("Constant", {"value": "rate"}), "lag": lag, "state": "Outport", "measured": "Outport"}
    model = inner(blocks, "u lag state, lag measured") | {"parameters": {"rate": 1}}
    estimator = "NonlinearEstimator", {"model": model, "estimated": ["rate"]}
    with pytest.raises(blocksim.InputError, match="'rate' sets 'lag.*hold as fixed"):
        blocksim.simulate(sketch({"y": "Constant", "filter": estimator}, "y filter.measured"))


def test_a_parameter_that_cannot_change_in_a_run_is_refused():
    body = "AWSFloater", {"tuning_period": "period"}
    ports = {"u": "Inport", "state": "Outport", "measured": "Outport"}
    wires = ", ".join(
        f"u body.{port}" for port in ("excitation", "horizontal_force", "horizontal_moment", "force")
    )
    model = inner({"body": body} | ports, f"{wires}, body.state state, body measured") | {
        "parameters": {"period": 9}
    }
    blocks = {"y": "Constant", "filter": ("NonlinearEstimator", {"model": model, "estimated": ["period"]})}
    with pytest.raises(blocksim.InputError, match="'body.tuning_period', which the equations hold as fixed"):
        blocksim.simulate(sketch(blocks, "y filter.measured, y filter.u"))


def test_lost_readings_are_reported_with_the_setting_for_them():
    lost = blocksim.simulate(oscillator(5, {"dropout": [0, 1]}, missing="flagged"), SIGNALS).warnings
    assert len(lost) == 1 and "measured[1] was lost from t = 0 to 5 s" in lost[0]
    assert "set `missing`" in blocksim.simulate(oscillator(20, {"sample_time": 2}), SIGNALS).warnings[0]


def lag(first, **settings):
    """Readings of x' = 3 - x, for a model in which the block `first` makes the 3 from an input of 1."""
    blocks = {"push": "Inport", "first": first, "rate": formula("u - x", "u", "x"), "x": "Integrator"}
    blocks |= {"state": "Outport", "measured": "Outport"}
    model = inner(blocks, "push first rate.u x rate.x, x state, x measured") | {"parameters": {"k": 2}}
    settings |= {"model": model, "measurement_noise": 0.1, "process_noise": 0.5}
    blocks = {"one": formula("1"), "x": formula("3 - 3*exp(-t)"), "filter": ("NonlinearEstimator", settings)}
    return blocksim.simulate(sketch(blocks, "one filter.push, x filter.measured", stop_time=20), ["x"])


@pytest.mark.parametrize(("upper", "share"), [(2.5, 1), (5, 0)])
def test_an_estimate_that_rests_on_its_limit_is_reported(upper, share):
    result = lag(("Gain", {"gain": "k"}), estimated=["k"], parameter_limit=[[1, upper]])
    assert result.statistics["filter"]["k_at_limit"] == pytest.approx(share, abs=0.1)
    assert ["'k' rested on its `parameter_limit`" in each for each in result.warnings] == [True] * share


def test_a_delay_in_the_model_is_explained():
    with pytest.raises(blocksim.InputError, match="'first' is a Delay"):
        lag(("Delay", {"delay": 1}))
