"""Floating bodies and the forces on them, against closed forms and energy balances."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import expm

import blocksim
from blocksim import InputError
from blocksim.blocks.wec.hydro.readers.formats import read_hydro
from blocksim.blocks.wec.seas.sea import Sea
from blocksim.blocks.wec.seas.spectra import jonswap
from blocksim.studies.linear.linearization import linearize
from support import ROOT, example, shared, sketch

DATA = ROOT / "diagrams" / "data"


def drawn(blocks, wires, log):
    diagram = sketch(blocks, wires, stop_time=10, output_step=0.02)
    diagram.log = log.split()
    return diagram


def restrained(body, kind, settings, ports, size=1):
    """A free body in still water, under one force block."""
    blocks = {
        "calm": ("Constant", {"value": [0] * size}),
        "body": ("FloatingBody", body),
        "tie": (kind, settings),
    }
    wires = "calm body.excitation, tie body.force" + "".join(f", body.{p} tie.{p}" for p in ports.split())
    return blocksim.simulate(drawn(blocks, wires, "body.position body.velocity body.acceleration tie.force"))


def buoy(**settings):
    return example("heave_buoy", **settings)


def steady_power(hydro, period, mass=261_800, damper=5e5):
    omega = 2 * np.pi / period
    added_mass, damping = hydro.radiation(omega)
    impedance = damping + damper + 1j * (omega * (mass + added_mass) - hydro.stiffness / omega)
    return damper / 2 * abs(hydro.force(omega) / impedance).item() ** 2


def test_typed_bodies_on_a_linear_mooring_follow_the_matrix_exponential():
    body = {"mass": [2, 3], "added_mass": [[1, 0.5], [0.5, 1]], "damping": 0.1, "stiffness": [4, 1]}
    mooring = {"stiffness": 5, "damping": 0.3, "connection": [1, -1]}
    result = restrained(body | {"initial_position": [1, 0]}, "LinearMooring", mooring, "position velocity", 2)
    between, inverse = np.array([[1, -1], [-1, 1]]), np.linalg.inv([[3, 0.5], [0.5, 4]])
    forces = np.hstack([np.diag([4, 1]) + 5 * between, 0.1 * np.eye(2) + 0.3 * between])
    A = np.vstack([np.eye(4)[2:], -inverse @ forces])
    assert result["body.position"][-1] == pytest.approx(expm(10 * A)[:2, 0], abs=1e-7)
    assert result["body.acceleration"][-1] == pytest.approx((A @ expm(10 * A))[2:, 0], abs=1e-7)


def test_quadratic_drag_slows_a_body_as_one_over_time():
    drag = {"coefficient": 0.5, "area": 2, "density": 1000}
    result = restrained({"mass": 1000, "initial_velocity": -2}, "QuadraticDrag", drag, "velocity")
    assert result["body.velocity"] == pytest.approx(-2 / (1 + result.time), rel=1e-6)


def test_a_taut_mooring_stores_the_energy_of_its_stretched_lines():
    result = restrained(
        {"mass": 3, "initial_velocity": 4}, "TautMooring", {"stiffness": 5, "length": 2}, "position"
    )
    stretch = np.hypot(2, result["body.position"]) - 2
    assert stretch.max() > 1
    assert 1.5 * result["body.velocity"] ** 2 + 8 * 2.5 * stretch**2 == pytest.approx(24, rel=1e-6)


def test_end_stops_bounce_and_never_pull():
    body, stops = {"mass": 1, "initial_velocity": 1}, {"lower": -0.5, "upper": 1, "stiffness": 100}
    elastic = restrained(body, "EndStop", stops, "position velocity")["body.position"]
    assert [elastic.min(), elastic.max()] == pytest.approx([-0.6, 1.1], abs=1e-3)
    damped = restrained(body, "EndStop", stops | {"damping": 8}, "position velocity")
    assert (damped["tie.force"] * damped["body.position"]).max() <= 0
    assert abs(damped["body.velocity"][-1]) < 0.4


def test_the_take_off_keeps_its_limits_and_loses_power_both_ways():
    settings = {"connection": [1, -1], "force_limit": 8, "power_limit": 12, "efficiency": 0.8}
    blocks = {
        "command": ("Sine", {"amplitude": 10, "omega": 3}),
        "motion": ("Sine", {"amplitude": [2, -1], "omega": 1}),
        "pto": ("PowerTakeOff", settings),
    }
    wires = "command pto.command, motion pto.position, motion pto.velocity"
    result = blocksim.simulate(drawn(blocks, wires, "pto.force pto.power"))
    speed = 3 * np.sin(result.time)
    most = np.minimum(8, 12 / np.maximum(np.abs(speed), 1e-9))
    force = np.clip(10 * np.sin(3 * result.time), -most, most)
    assert result["pto.force"] == pytest.approx(np.outer(force, [1, -1]), abs=1e-9)
    assert result["pto.power"] == pytest.approx(
        np.minimum(-force * speed * 0.8, -force * speed / 0.8), abs=1e-9
    )


@pytest.mark.parametrize(("kind", "changed"), [("Latching", 1e8), ("Declutching", 0)])
def test_phase_control_acts_after_each_turn_of_each_stroke(kind, changed):
    blocks = {"speed": ("Sine", {"omega": [1, 2]}), "law": (kind, {"damping": 3, "duration": 0.5})}
    result = blocksim.simulate(drawn(blocks, "speed law", "law.force"))
    angle = np.outer(result.time, [1, 2])
    acting = (angle > np.pi) & (angle % np.pi < [0.5, 1])
    assert result["law.force"] == pytest.approx(-np.where(acting, changed, 3) * np.sin(angle))


def test_morison_force_in_a_regular_wave():
    sea = {"spectrum": "regular", "height": 2, "period": np.pi, "ramp": 4}
    terms = {"added_mass": [3, 1], "damping": [5, 0], "stiffness": [7, 0], "submergence": [0, 2]}
    blocks = {"sea": ("WaveGenerator", sea), "waves": ("MorisonExcitation", terms)}
    result = blocksim.simulate(drawn(blocks, "sea.preview waves", "waves.force"))
    t = result.time
    expected = [(7 - 12) * np.cos(2 * t) - 10 * np.sin(2 * t), -4 * np.exp(-8 / 9.81) * np.cos(2 * t)]
    ramp = (1 - np.cos(np.pi * np.minimum(t / 4, 1))) / 2
    assert pytest.approx(ramp * expected, abs=1e-4) == result["waves.force"].T


@pytest.mark.parametrize("radiation", ["state_space", "convolution", "constant"])
@pytest.mark.parametrize("period", [4.4, 9])
def test_each_radiation_model_gives_the_frequency_domain_power(radiation, period):
    diagram = buoy(wave_period=period, settling_time=80, buoy__radiation=radiation, buoy__period=period)
    result = blocksim.simulate(diagram)
    assert result.metrics["power"] == pytest.approx(
        steady_power(read_hydro(DATA / "sphere.nc"), period), rel=0.003
    )
    assert not result.warnings


@pytest.mark.parametrize("name", ["bemio", "capytaine", "capytaine_old", "nemoh2", "nemoh3", "wamit"])
def test_the_buoy_gives_the_same_power_from_every_sphere_file(name):
    result = blocksim.simulate(buoy(hydro_file=shared(f"data/bem/sphere/{name}")))
    assert result.metrics["power"] == pytest.approx(
        steady_power(read_hydro(DATA / "sphere.nc"), 8), rel=0.005
    )
    assert 0 < result.statistics["buoy"]["radiation_error"] < 0.07


def test_coefficients_in_memory_and_in_other_water():
    hydro = read_hydro(DATA / "sphere.nc")
    result = blocksim.simulate(buoy(hydro_file=hydro, buoy__density=1025, waves__density=1025))
    scaled = {
        name: 1.025 * getattr(hydro, name) for name in ("added_mass", "damping", "excitation", "stiffness")
    }
    assert result.metrics["power"] == pytest.approx(
        steady_power(dataclasses.replace(hydro, **scaled), 8), rel=0.003
    )


def test_coefficients_in_memory_cannot_be_saved(tmp_path):
    with pytest.raises(InputError, match="holds a Hydro"):
        buoy(hydro_file=read_hydro(DATA / "sphere.nc")).save(tmp_path / "buoy.json")


def test_surge_heave_and_pitch_together():
    path, masses, omega = shared("data/bem/sphere/wamit"), [261_800, 261_800, 1.7e6], 2 * np.pi / 5
    motions = {"buoy__dofs": "surge heave pitch", "waves__dofs": "surge heave pitch"}
    diagram = buoy(hydro_file=path, mass=masses, wave_period=5, **motions)
    hydro = read_hydro(path, "surge heave pitch")
    added_mass, damping = hydro.radiation(omega)
    impedance = (
        damping + 5e5 * np.eye(3) + 1j * (omega * (np.diag(masses) + added_mass) - hydro.stiffness / omega)
    )
    power = 2.5e5 * np.sum(np.abs(np.linalg.solve(impedance, hydro.force(omega))) ** 2)
    diagram.metrics.pop("amplitude")
    assert blocksim.simulate(diagram).metrics["power"] == pytest.approx(power, rel=0.005)


def test_an_irregular_sea_gives_the_spectral_power():
    diagram = blocksim.load("two_body_absorber")
    diagram.set("sea.repeat_period", 300)
    diagram.set("solver.stop_time", 600)
    diagram.metrics["power"]["from"] = 300
    omega, waves = Sea.irregular(jonswap(2, 8), 1, 300).components()
    hydro, rate = read_hydro(DATA / "torus_and_cylinder.nc"), omega[:, None, None]
    added_mass, damping = hydro.radiation(omega)
    impedance = damping + 1j * (rate * (hydro.inertia + added_mass) - hydro.stiffness / rate)
    speeds = np.linalg.solve(impedance + 2e5 * np.array([[1, -1], [-1, 1]]), hydro.force(omega)[..., None])
    power = 1e5 * np.sum(np.abs(speeds[..., 0] @ [1, -1] * waves) ** 2)
    assert blocksim.simulate(diagram).metrics["power"] == pytest.approx(power, rel=0.01)


def test_a_convolution_is_linearised_with_its_memory():
    def poles(radiation):
        model = linearize(buoy(buoy__radiation=radiation), "waves.force", "buoy.position")
        return np.sort_complex(np.linalg.eigvals(model.A))

    assert poles("convolution") == pytest.approx(poles("state_space"))


def test_a_coarse_or_short_convolution_is_reported():
    diagram = buoy(settling_time=0, buoy__radiation="convolution", buoy__memory_step=0.5, buoy__memory_time=2)
    warnings = " ".join(blocksim.simulate(diagram).warnings)
    assert "Raise memory_time" in warnings and "memory_step is too long" in warnings


def test_waves_outside_the_data_are_reported():
    assert "100% of the sea's variance lies outside" in blocksim.simulate(buoy(wave_period=0.9)).warnings[0]


@pytest.mark.parametrize(
    ("settings", "parameter", "words"),
    [
        ({"hydro_file": "absent.nc"}, "hydro_file", "does not exist"),
        ({"buoy__dofs": "pitch"}, "dofs", "Choose from: sphere.heave"),
        ({"waves__heading": 90}, "heading", "no heading near 90"),
        ({"mass": [1, 2]}, "mass", "2 numbers for a width of 1"),
        ({"mass": -5}, "mass", "negative"),
        ({"buoy__radiation": "constant"}, "period", "one wave period"),
        ({"buoy__radiation": "constant", "buoy__period": 0.5}, "period", "cover periods of 1.047 to 125.7 s"),
        ({"buoy__radiation": "convolution", "buoy__memory_step": 1e-5}, "memory_step", "too many"),
        ({"take_off__connection": [1, -1]}, "connection", "motion has width 1"),
    ],
)
def test_mistakes_name_their_parameter(settings, parameter, words):
    with pytest.raises(InputError, match=words) as caught:
        blocksim.simulate(buoy(**settings))
    errors = getattr(caught.value, "errors", [caught.value])
    assert parameter in [error.parameter for error in errors if words in error.reason]


def test_a_bodys_own_fault_is_not_hidden_by_what_follows_from_it():
    diagram = blocksim.load("two_body_absorber")
    diagram.set("bodies.mass", 1e5)
    assert [(error.block, error.parameter) for error in blocksim.check(diagram)] == [("bodies", "mass")]


def estimated(diagram, body, kind, settings, wires):
    """The estimate's error as a share of the force, over the second half of the run."""
    diagram.add("guess", kind, settings)
    for wire in f"{wires}, take_off.force guess.force, {body}.state guess.model".split(","):
        diagram.connect(*wire.split())
    diagram.log += ["guess.excitation", "waves.force"]
    result = blocksim.simulate(diagram)
    late = result.time > result.time[-1] / 2
    return np.linalg.norm((result["guess.excitation"] - result["waves.force"])[late]) / np.linalg.norm(
        result["waves.force"][late]
    )


def test_the_kalman_filter_is_exact_at_its_periods():
    wires = "buoy.position guess.position, buoy.velocity guess.velocity"
    assert estimated(buoy(settling_time=100), "buoy", "KalmanExcitation", {}, wires) < 1e-4


def test_the_kalman_filter_follows_two_bodies_through_noise():
    diagram = blocksim.load("two_body_absorber")
    diagram.set("solver.stop_time", 200)
    for seed, name in enumerate(("position", "velocity")):
        diagram.add(f"{name}_noise", "Noise", deviation=[0.005, 0.005], sample_time=0.04, seed=seed)
        diagram.add(name, "Sum")
        diagram.connect(f"bodies.{name}", f"{name}.in1")
        diagram.connect(f"{name}_noise", f"{name}.in2")
    wires = "position guess.position, velocity guess.velocity"
    assert estimated(diagram, "bodies", "KalmanExcitation", {}, wires) < 0.1


@pytest.mark.parametrize(("leak", "error"), [(0, 1e-5), (0.002, 0.02)])
def test_the_excitation_follows_from_accelerations(leak, error):
    diagram = blocksim.load("two_body_absorber")
    diagram.set("solver.stop_time", 200)
    wires = "bodies.acceleration guess.acceleration, take_off.stroke guess.stroke"
    settings = {"connection": [1, -1], "leak": leak}
    assert estimated(diagram, "bodies", "InertialExcitation", settings, wires) < error
