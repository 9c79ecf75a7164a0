"""A body says when it cannot be believed: another excitation, instability, large motion or a poor fit."""

import dataclasses

import numpy as np
import pytest

import blocksim
from blocksim import InputError
from blocksim.blocks.wec import Hydro, read_hydro
from blocksim.blocks.wec.hydro.coefficients import Dof
from support import ROOT, example, shared, sketch

DATA = ROOT / "diagrams" / "data"
FLAP = {"hydro_file": str(DATA / "flap.nc"), "dofs": "heave roll", "mass": [3e5, 7e6]}


def afloat(body, waves=None, between=None, size=1, period=8, height=1, stop_time=20):
    blocks = {
        "sea": (
            "WaveGenerator",
            {"spectrum": "regular", "period": period, "height": height, "ramp": stop_time / 3},
        ),
        "waves": ("HydroExcitation", waves or {}),
        "none": ("Constant", {"value": [0] * size}),
        "body": ("FloatingBody", body),
    } | ({"via": between} if between else {})
    wires = f"sea.preview waves {'via ' * bool(between)}body.excitation, none body.force"
    diagram = sketch(blocks, wires, stop_time=stop_time, output_step=period / 40, rtol=1e-7, atol=None)
    diagram.log = ["body.position", "waves.force"]
    return diagram


def test_an_excitation_with_no_file_takes_the_bodys():
    body = FLAP | {"density": 1000}
    named_twice = {name: body[name] for name in ("hydro_file", "dofs", "density")}
    once, twice = (
        blocksim.simulate(afloat(body, waves | {"heading": 45}, ("Gain", {"gain": 1}), 2))
        for waves in ({}, named_twice)
    )
    assert once["body.position"].any() and np.array_equal(once["body.position"], twice["body.position"])
    assert once.units == twice.units == {"body.position": "m, rad", "waves.force": "N, N m"}
    assert once.warnings == twice.warnings == []


@pytest.mark.parametrize(
    ("waves", "words"),
    [
        (
            {"hydro_file": FLAP["hydro_file"], "dofs": "heave pitch"},
            "on flap.pitch, but it is wired to flap.roll",
        ),
        (
            {"hydro_file": FLAP["hydro_file"], "dofs": "roll heave"},
            "on flap.roll, but it is wired to flap.heave",
        ),
        ({"dofs": "heave pitch"}, "taken from 'body'. Set it there"),
        ({"density": 1000}, "taken from 'body'. Set it there"),
    ],
)
def test_an_excitation_for_other_motions_is_refused(waves, words):
    with pytest.raises(InputError, match=words):
        blocksim.simulate(afloat(FLAP, waves, size=2))


PAIR = {"hydro_file": str(DATA / "cylinder_pair.nc"), "dofs": "1.heave"}


@pytest.mark.parametrize(
    ("waves", "words"),
    [
        (PAIR | {"dofs": "2.heave"}, "on back.heave, but it is wired to front.heave"),
        (PAIR | {"density": 1000}, "1025 kg/m3, but that of 'waves' has 1000"),
        ({"hydro_file": str(DATA / "cylinder.nc")}, "other coefficients than this body"),
    ],
)
def test_a_disagreement_is_seen_through_other_blocks(waves, words):
    assert words in blocksim.simulate(afloat(PAIR, waves, ("Gain", {"gain": 0.9}))).warnings[0]


def test_motions_that_are_mixed_on_purpose_pass():
    waves = {"hydro_file": FLAP["hydro_file"], "dofs": "surge pitch"}
    body = FLAP | {"dofs": "pitch", "mass": 4e6, "stiffness": 7e6}
    assert not blocksim.simulate(afloat(body, waves, ("MatrixGain", {"gain": [5, 1]}), height=0.1)).warnings


def test_rotations_keep_their_units_through_a_take_off_and_its_law():
    signals = [
        "take_off.stroke_velocity",
        "take_off.applied",
        "take_off.force",
        "take_off.power",
        "damper.force",
    ]
    units = blocksim.simulate(example("float_and_spar", stop_time=1), signals).units
    assert [units[name] for name in signals] == ["m/s", "N", "N, N, N, N m", "W", "N"]
    units = blocksim.simulate(example("hinged_flap", stop_time=1), [*signals, "flap.hinge_load[4]"]).units
    assert [units[name] for name in signals] == ["rad/s", "N m", "N m", "W", "N m"]
    assert units["flap.hinge_load[4]"] == "N m"


def test_a_top_heavy_body_is_refused_unless_something_may_hold_it():
    diagram = afloat(FLAP | {"dofs": "heave pitch"}, size=2)
    stiffness = 1025 * 9.81 * (16 * 8 / 12 - 288 * 0.5)
    (error,) = blocksim.check(diagram)
    assert error.block == "body" and f"flap.pitch is {stiffness:.3g} N m/rad" in error.reason
    diagram.remove("none")
    diagram.add("lines", "LinearMooring", stiffness=[0, 9e6])
    for source, target in [
        ("body.position", "lines.position"),
        ("body.velocity", "lines.velocity"),
        ("lines", "body.force"),
    ]:
        diagram.connect(source, target)
    assert "Unless a mooring or a controller holds it" in blocksim.simulate(diagram).warnings[0]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"mass": [1, 1], "stiffness": [[1, 2], [2, 1]]}, "position[0] and position[1] move together"),
        ({"mass": [1, 1], "stiffness": 1, "damping": [1, -0.1]}, "damping of position[1] is negative"),
    ],
)
def test_typed_bodies_that_run_away_are_named(body, words):
    blocks = {"none": ("Constant", {"value": [0, 0]}), "body": ("FloatingBody", body)}
    found = blocksim.simulate(sketch(blocks, "none body.excitation, none body.force")).warnings[0]
    assert words in found


def test_the_public_cylinder_is_unstable_in_pitch():
    (error,) = blocksim.check(blocksim.load(shared("data/faults/cylinder_unstable/diagram.json")))
    assert "pitch is -633 N m/rad" in error.reason


def test_a_sphere_that_leaves_the_water_is_reported_but_one_that_rides_a_long_wave_is_not():
    sphere = {"hydro_file": str(DATA / "sphere.nc")}
    tuned = blocksim.simulate(afloat(sphere | {"stiffness": 1.8e5}, period=10, height=4, stop_time=200))
    assert (
        tuned["body.position"].max() > 30
        and "sphere.heave passes 6.25 m from the surface" in tuned.warnings[0]
    )
    riding = blocksim.simulate(afloat(sphere, period=20, height=14, stop_time=100))
    assert riding["body.position"].max() > 6.9 and not riding.warnings


def test_a_long_pontoon_is_reported_before_its_angle_is_large():
    """Its ends are 10 m from its middle, and its draught is 2 m."""
    pontoon = {"hydro_file": str(DATA / "raft.nc"), "dofs": "1.heave 1.pitch", "mass": [328e3, 1.1e7]}
    small, large = (
        blocksim.simulate(afloat(pontoon | {"initial_position": [0, angle]}, size=2, height=0)).warnings
        for angle in (0.2, 0.3)
    )
    assert not small and "ends would leave the water" in large[0]


def test_constant_coefficients_for_another_period_are_reported():
    diagram = example("heave_buoy", wave_period=5, buoy__radiation="constant", buoy__period=10)
    assert "taken at one `period`" in blocksim.simulate(diagram).warnings[0]


def test_a_wrong_excitation_is_found_by_any_way_to_the_body():
    waves = {"hydro_file": FLAP["hydro_file"], "dofs": "pitch"}
    delayed = afloat(FLAP | {"dofs": "heave", "mass": 3e5}, waves, ("Delay", {"delay": 1}), height=0.1)
    assert "flap.pitch, which is none of its motions" in blocksim.simulate(delayed).warnings[0]
    previewed = example("buoy_mpc", solver__stop_time=1)
    previewed.disconnect(next(wire for wire in previewed.wires if wire.target == "mpc.preview"))
    previewed.add("other", "HydroExcitation", hydro_file=str(DATA / "cylinder.nc"))
    previewed.connect("sea.preview", "other")
    previewed.connect("other.preview", "mpc.preview")
    assert "'other' has other coefficients" in " ".join(blocksim.simulate(previewed).warnings)


def test_an_elevation_is_no_force():
    blocks = {
        "sea": "WaveGenerator",
        "none": ("Constant", {"value": 0}),
        "body": ("FloatingBody", {"mass": 1}),
    }
    assert (
        "not a force" in blocksim.simulate(sketch(blocks, "sea body.excitation, none body.force")).warnings[0]
    )


@pytest.mark.parametrize(("connection", "is_wrong"), [([1, -1], False), ([-1, 1], True), ([1, 0], True)])
def test_a_controller_that_plans_for_another_stroke_is_reported(connection, is_wrong):
    diagram = example("two_body_absorber", solver__stop_time=61)
    diagram.remove("damper")
    diagram.add("mpc", "EnergyMPC", connection=connection, input_limit=1e4, input_loss=1e-6)
    for source, target in [
        ("bodies.state", "mpc.state"),
        ("waves.preview", "mpc.preview"),
        ("mpc", "take_off.command"),
    ]:
        diagram.connect(source, target)
    assert ("'mpc' plans for a force along" in " ".join(blocksim.simulate(diagram).warnings)) == is_wrong


def test_a_flap_is_not_round():
    assert (
        "not that of a body of revolution"
        in blocksim.simulate(example("hinged_flap", waves__axisymmetric=True)).warnings[0]
    )


OMEGA = np.arange(1, 501) * 0.01


def made_up(memory, stiffness=(2.0,)):
    """Bodies of unit mass with this radiation impedance, under a unit force."""
    size = len(stiffness)
    memory = np.reshape(memory, (-1, size, size))
    return Hydro(
        "test",
        tuple(Dof(f"body{n}", "mode") for n in range(size)),
        OMEGA,
        0.5 * np.eye(size) + memory.imag / OMEGA[:, None, None],
        memory.real,
        np.zeros(1),
        np.ones((len(OMEGA), 1, size), complex),
        np.diag(stiffness),
        np.eye(size),
    )


def resonance(peak, width):
    return width * 1j * OMEGA / (peak**2 - OMEGA**2 + width * 1j * OMEGA)


def steady(hydro, omega, **body):
    """The run, and its first body's amplitude over that of the frequency domain."""
    size = len(hydro.dofs)
    diagram = afloat(
        {"hydro_file": hydro, "dofs": "all"} | body,
        size=size,
        period=2 * np.pi / omega,
        height=2,
        stop_time=500,
    )
    result = blocksim.simulate(diagram)
    added_mass, damping = hydro.radiation(omega)
    dynamic = hydro.stiffness - omega**2 * (hydro.inertia + added_mass) + 1j * omega * damping
    late = result["body.position"].reshape(-1, size)[result.time > 450, 0]
    return result, np.ptp(late) / 2 / abs(np.linalg.solve(dynamic, hydro.force(omega))[0])


def test_a_tiny_noisy_mode_does_not_spoil_the_fit():
    noise = 1e-4 * np.random.default_rng(1).normal(size=(3, len(OMEGA)))
    memory = np.zeros((len(OMEGA), 2, 2), complex)
    memory[:, 0, 0] = 0.6 * resonance(1.5, 1.2) + 0.2 * resonance(2.5, 1)
    memory[:, 1, 1] = 3e-4 * resonance(0.3, 0.2) + 3 * noise[0] * 1j * OMEGA
    memory[:, 0, 1] = memory[:, 1, 0] = 2e-3 * resonance(0.4, 0.3) + noise[1] + 1j * noise[2]
    result, ratio = steady(made_up(memory, (4.0, 0.01)), 1.6)
    assert ratio == pytest.approx(1, abs=0.01) and not result.warnings


def test_a_memory_that_no_fit_follows_is_convolved_and_says_so():
    """A wall's echo makes the damping ripple over all frequencies, which no few poles can follow."""
    echo = resonance(2, 3) * (1 + 0.6 * np.exp(-30j * OMEGA) * resonance(2, 6) * resonance(2, 3).real)
    result, ratio = steady(made_up(echo, (5.0,)), 1.85)
    assert ratio == pytest.approx(1, abs=0.02)
    (warning,) = result.warnings
    assert "computed by convolution" in warning


def test_a_flaw_in_the_data_is_reported_only_in_a_sea_that_meets_it():
    hydro = made_up(0.6 * resonance(1.5, 1.2))
    bump = 0.4 * np.exp(-(((OMEGA - 2) / 0.03) ** 2))
    flawed = dataclasses.replace(hydro, added_mass=hydro.added_mass + bump[:, None, None])
    result, ratio = steady(flawed, 1.0)
    assert ratio == pytest.approx(1, abs=0.01) and not result.warnings
    result, ratio = steady(flawed, 2.0)
    assert abs(ratio - 1) > 0.1 and "body0.mode in this sea differs by" in result.warnings[0]


def test_a_rough_fit_that_was_asked_for_is_kept_and_judged():
    hydro = dataclasses.replace(read_hydro(DATA / "sphere.nc"))
    result, _ = steady(hydro, 1.45, fit_tolerance=0.3)
    assert result.statistics["body"]["radiation_order"] == 3 and "Lower fit_tolerance" in result.warnings[0]


def test_the_public_buoy_with_a_noisy_cone_moves_as_by_convolution():
    result = blocksim.simulate(blocksim.load(shared("data/faults/mbari/diagram.json")))
    assert result.metrics["heave"] == pytest.approx(0.948, rel=0.005)
    assert not [warning for warning in result.warnings if "radiation" in warning]
