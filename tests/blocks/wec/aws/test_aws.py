import functools
import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import blocksim
from blocksim.blocks.wec.aws import physics
from support import formula, shared, sketch

SEAS = pytest.mark.parametrize("sea", ["sea_a", "sea_b"])
MPC = [
    "aws_tracking_mpc",
    "aws_energy_mpc",
    "aws_measured",
    "aws_sensorless",
    "aws_switching",
    "aws_two_step",
]


def expected(sea):
    return json.loads(shared("data/aws/expected.json").read_text())[sea]


def example(name, **settings):
    diagram = blocksim.load(name)
    if "qp_solver" in diagram.parameters:
        diagram.set("qp_solver", "daqp")
    for key, value in settings.items():
        diagram.set(key.replace("__", "."), value)
    return diagram


@functools.cache
def on_sea(name, sea, **settings):
    state = {key: expected(sea)[key] for key in ("hs", "tz")}
    return blocksim.simulate(example(name, wave_file=shared(f"data/aws/{sea}.csv"), **state, **settings))


@functools.cache
def power(name, **settings):
    return blocksim.simulate(example(name, **settings)).metrics["power"]


@pytest.mark.parametrize("name", ["aws_damper", *MPC])
def test_the_diagrams_share_their_parameters_and_metrics(name):
    diagram = blocksim.load(name)
    assert {"hs", "tz", "seed", "wave_file", "stop_time", "settle_time"} <= diagram.parameters.keys()
    assert {"power", "peak_position", "peak_force"} <= diagram.metrics.keys()
    assert diagram.parameters.get("qp_solver") == (None if name == "aws_damper" else "osqp")


def test_the_loads_follow_from_the_elevation_alone(tmp_path):
    record = np.loadtxt(shared("data/aws/sea_a.csv"), delimiter=",", skiprows=1)
    np.savetxt(tmp_path / "sea.txt", record[:, :2])
    ports = ["loads.force", "loads.horizontal_force", "loads.horizontal_moment"]
    result = blocksim.simulate(example("aws_damper", wave_file=tmp_path / "sea.txt", stop_time=480), ports)
    for port, column in zip(ports, record[300:-300, 2:].T):
        assert np.std(result[port][300:-300] - column) < 0.001 * np.std(column)


def test_wave_numbers_solve_the_dispersion_relation():
    omega = np.geomspace(1e-8, 300, 200)
    k = physics.wave_number(omega, 43)
    assert 9.8 * k * np.tanh(43 * k) == pytest.approx(omega**2, rel=1e-12)
    assert physics.vertical_force(omega[:1])[0] == pytest.approx(-1025 * 9.8 * 79)


@SEAS
def test_the_damper_gives_the_reference_figures(sea):
    metrics, reference = on_sea("aws_damper", sea).metrics, expected(sea)["damper"]
    assert {key: metrics[key] for key in reference} == pytest.approx(reference, rel=0.002)


def test_a_hard_damper_keeps_to_the_force_limit():
    assert blocksim.simulate(example("aws_damper", damping=5e6, hs=6, tz=11)).metrics["peak_force"] == 1e6


@SEAS
def test_the_mpcs_reach_the_reference_figures(sea):
    tracking, energy = (on_sea(f"aws_{name}_mpc", sea).metrics for name in ("tracking", "energy"))
    assert tracking["power"] > 0.95 * expected(sea)["tracking_mpc"]["power"]
    assert energy["power"] == pytest.approx(expected(sea)["energy_mpc"]["power"], rel=0.01)
    assert max(tracking["peak_force"], energy["peak_force"]) <= 1e6
    assert energy["peak_position"] < 4.5 and energy["impact_speed"] == 0


@pytest.mark.parametrize("name", ["aws_tracking_mpc", "aws_energy_mpc"])
def test_osqp_and_daqp_agree(name):
    runs = [
        blocksim.simulate(example(name, hs=3.75, stop_time=150, qp_solver=each)) for each in ("osqp", "daqp")
    ]
    assert runs[0]["generator.force"] == pytest.approx(runs[1]["generator.force"], abs=5e3)
    assert runs[0].metrics["power"] == pytest.approx(runs[1].metrics["power"], rel=1e-4)
    assert [run.statistics["controller"]["failures"] for run in runs] == [0, 0]


@SEAS
@pytest.mark.parametrize(("name", "share"), [("aws_measured", 0.97), ("aws_sensorless", 0.88)])
def test_prediction_keeps_most_of_the_power(sea, name, share):
    known, predicted = (on_sea(each, sea, settle_time=200).metrics for each in ("aws_energy_mpc", name))
    assert predicted["power"] > share * known["power"]


def swapped_at(name, moment, after):
    """The diagram with its loads scaled from that moment on, in the preview too."""
    diagram = example(name, stop_time=moment + 10)
    for index, wire in enumerate(wire for wire in diagram.wires if wire.source.startswith("loads.")):
        times = "t + control_step*linspace(0, 30, 31)" if wire.source == "loads.preview" else "t"
        scale = diagram.add(f"scale{index}", *formula(f"u*where({times} > {moment}, {after}, 1)", "u"))
        diagram.disconnect(wire)
        diagram.connect(wire.source, scale)
        diagram.connect(scale, wire.target)
    result = blocksim.simulate(diagram)
    return result["generator.force"][result.time <= moment], result["generator.force"][result.time > moment]


@pytest.mark.parametrize(
    ("name", "is_causal"), [("aws_measured", True), ("aws_sensorless", True), ("aws_energy_mpc", False)]
)
@pytest.mark.parametrize("moment", [5, 100])
def test_only_the_previewing_controller_reads_the_future(name, is_causal, moment):
    (before, after), (other_before, other_after) = (swapped_at(name, moment, scale) for scale in (1, -1.5))
    assert np.array_equal(before, other_before) == is_causal
    assert np.abs(after - other_after).max() > 1e4


@pytest.mark.parametrize(
    "settings",
    [{}, {"hs": 6, "tz": 11}, {"floater__radiation": "memory", "floater__depth_gain": 0.25, "tide": 2}],
)
def test_the_energy_balance_closes(settings):
    metrics = blocksim.simulate(example("aws_breakdown", **settings)).metrics
    assert metrics["imbalance"] < 1e-4 * 420 * metrics["wave"]
    assert min(metrics[loss] for loss in ("radiation", "drag", "bearings", "copper", "iron")) > 0
    assert settings.get("hs") is None or min(metrics["brakes"], metrics["stops"]) > 0


def test_the_floater_matches_the_thesis_equations_in_scipy():
    """Written out afresh from tables 3.1 and B.1.2, and driven into the brakes and the stops."""
    m, rho_g, w = 7.55e5, 1025 * 9.8, 2 * np.pi / 10

    def hydrostatic(z):
        return -95 * (rho_g * (11 - z) + 1e5) + 16 * (rho_g * (39.5 - z) + 1e5)

    gas = 4e5 * 9.8 - hydrostatic(0)
    length = 1.4 * gas / (m * w**2 + rho_g * 79)

    def rates(t, y):
        z, v = y
        top = (3e6 - 10 * 2e5) / (9 - z)
        force = 1.5e6 * np.sin(0.6 * t) + gas * (1 + z / length) ** -1.4 + hydrostatic(z) - 4e5 * 9.8
        force -= 2 * (w * 6.4286e4 - 8.2143e3) * v + 0.5 * 1025 * 95 * (0.2 if v > 0 else 0.4) * v * abs(v)
        force -= 0.1 * (abs(top) + abs(2e5 - top)) * np.tanh(v / 0.01) + 1.5e6 * v * abs(v) * (abs(z) > 4)
        return v, force / m - 10 * v * (abs(z) > 4.5 and z * v > 0)

    loads = {
        "excitation": "1.5e6*sin(0.6*t)",
        "horizontal_force": "2e5",
        "horizontal_moment": "3e6",
        "force": "0",
    }
    blocks = {port: formula(text) for port, text in loads.items()} | {
        "z": ("AWSFloater", {"tuning_period": 10})
    }
    diagram = sketch(blocks, ",".join(f"{port} z.{port}" for port in loads), stop_time=30, output_step=0.5)
    result = blocksim.simulate(diagram, ["z"])
    exact = solve_ivp(rates, (0, 30), [0, 0], t_eval=result.time, rtol=1e-10, atol=1e-10).y[0]
    assert exact.max() > 4.5 and result["z"] == pytest.approx(exact, abs=1e-5)


def test_the_affine_stiffness_is_near_the_true_one():
    spring, z = physics.Spring(11), np.linspace(-3, 3, 12)
    assert spring.affine_force(z) == pytest.approx(spring.force(z), rel=0.3)
    assert spring.force(1e-6) == pytest.approx(-1e-6 * 7.55e5 * (2 * np.pi / 11) ** 2, rel=1e-5)


def test_switching_is_tracking_in_a_small_sea_and_switches_in_a_large_one():
    assert power("aws_switching", hs=0.75) == pytest.approx(power("aws_tracking_mpc", hs=0.75), rel=1e-6)
    result = blocksim.simulate(example("aws_switching", hs=3.75))
    assert result.statistics["controller"]["switches"] > 5 and result.metrics["peak_force"] <= 1e6


def test_the_second_step_mends_a_poor_reference():
    assert power("aws_two_step", reference_divisor=4) > power("aws_tracking_mpc", reference_divisor=4)


def test_mis_stated_losses_detuning_and_a_high_tide_cost_power():
    best = power("aws_energy_mpc")
    for change in (
        {"controller__input_loss": 1e-6},
        {"controller__input_loss": 0},
        {"tuning_period": 7},
        {"tide": 3},
    ):
        assert power("aws_energy_mpc", **change) < 0.98 * best


def test_the_observer_beats_a_noisy_velocity_sensor():
    noisy = {"velocity_noise": 0.4, "stop_time": 200}
    assert power("aws_imperfect", **noisy) > 1.1 * power("aws_imperfect", use_observer=0, **noisy)


def test_the_chirp_is_ridden_clear_of_the_brakes():
    result = blocksim.simulate(example("aws_chirp"))
    t = result.time
    assert result["excitation"] == pytest.approx(5e5 * np.sin(0.25 * t + 0.75 * t**2 / 840), abs=1e-3)
    assert 3.5 < result.metrics["peak_position"] < 4


@pytest.mark.parametrize("name", MPC)
@pytest.mark.parametrize("solver", ["osqp", "daqp"])
def test_the_force_limit_holds_from_outside_the_motion_limits(name, solver):
    start = {"floater__initial_position": 4.4, "floater__initial_velocity": 3}
    result = blocksim.simulate(example(name, stop_time=20, qp_solver=solver, **start), ["controller"])
    assert np.abs(result["controller"]).max() <= 1e6
    assert result.statistics["controller"]["failures"] == 0


def test_a_measured_sea_from_a_buoy():
    record = shared("data/elevation/waverider.raw")
    result = blocksim.simulate(example("aws_sensorless", wave_file=record, hs=3.25, tz=7, stop_time=1500))
    assert result.metrics["power"] > power("aws_damper", wave_file=record, hs=3.25, tz=7, stop_time=1500) > 0
