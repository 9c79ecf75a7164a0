"""Jointed bodies, against closed forms, a nonlinear Lagrangian and the frequency domain."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

import blocksim
from blocksim import InputError
from blocksim.blocks.wec import read_hydro
from blocksim.blocks.wec.hydro.coefficients import Hull
from blocksim.studies.linear.linearization import linearize
from support import ROOT, example, sketch

DATA, G = ROOT / "diagrams" / "data", 9.81


def dry(size, force=0, **settings):
    blocks = {
        "none": ("Constant", {"value": [0] * size}),
        "push": ("Constant", {"value": np.broadcast_to(force, size).tolist()}),
        "it": ("JointedBodies", settings),
    }
    return sketch(blocks, "none it.excitation, push it.force", stop_time=4, output_step=0.05)


def squared_frequencies(diagram):
    poles = np.linalg.eigvals(linearize(diagram, "push", "it.position").A)
    return np.sort(-(poles**2).real)[::2]


PENDULUM = {
    "dry_bodies": "bob",
    "joints": "pivot = hinge(ground, bob)",
    "joint_positions": [1, 0, 5],
    "centre_of_gravity": [1, 0, 3],
    "mass": 3,
    "inertia": 0.5,
}


def test_a_pendulum_swings_and_loads_its_pivot_as_the_closed_form_says():
    result = blocksim.simulate(dry(1, **PENDULUM, initial_position=0.1), ["it.position", "it.pivot_load"])
    squared = 3 * G * 2 / (0.5 + 3 * 4)
    angle = 0.1 * np.cos(np.sqrt(squared) * result.time)
    assert result["it.position"] == pytest.approx(angle, abs=1e-8)
    # A positive pitch takes a point below the pivot towards -x.
    expected = np.zeros((len(angle), 6))
    expected[:, 0], expected[:, 2] = 3 * 2 * squared * angle, 3 * G
    assert result["it.pivot_load"] == pytest.approx(expected, abs=1e-7)
    assert result.units == {"it.position": "rad", "it.pivot_load": "N, N, N, N m, N m, N m"}
    assert not result.warnings


@pytest.mark.parametrize("length", [1e-6, 1, 1e5])
def test_a_double_pendulum_has_its_two_modes_at_any_scale(length):
    diagram = dry(
        2,
        dry_bodies="upper lower",
        joints="hinge(ground, upper); hinge(upper, lower)",
        joint_positions=[[0, 0, 0], [0, 0, -length]],
        centre_of_gravity=[[0, 0, -length], [0, 0, -2 * length]],
        mass=[2, 2],
        inertia=[0, 0],
    )
    assert squared_frequencies(diagram) * length / G == pytest.approx([2 - 2**0.5, 2 + 2**0.5])


def test_a_parallelogram_is_one_pendulum_and_shares_its_weight():
    diagram = dry(
        1,
        dry_bodies="left right beam",
        joints="a = hinge(ground, left); hinge(left, beam); hinge(beam, right); d = hinge(ground, right)",
        joint_positions=[[0, 0, 0], [0, 0, -2], [4, 0, -2], [4, 0, 0]],
        centre_of_gravity=[[0, 0, -1], [4, 0, -1], [1, 0, -2]],
        mass=[1, 1, 8],
        inertia=[1 / 3, 1 / 3, 99],
    )
    assert squared_frequencies(diagram) == pytest.approx([G * (2 + 16) / (8 / 3 + 32)])
    result = blocksim.simulate(diagram, ["it.a_load[2]", "it.d_load[2]"])
    assert [result["it.a_load[2]"][0], result["it.d_load[2]"][0]] == pytest.approx([7 * G, 3 * G])
    assert not result.warnings


def chain(seed):
    """A random chain in three dimensions, and its bodies' exact places and turns for any coordinates."""
    chance = np.random.default_rng(seed)
    kinds = chance.permutation(["hinge", "hinge", "slider", "hinge"])
    points, centres, axes = chance.normal(size=(3, 4, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    masses, moments = chance.uniform(1, 3, 4), chance.uniform(1, 2, (4, 3))
    names = ["ground", "a", "b", "c", "d"]
    settings = {
        "dry_bodies": "a b c d",
        "joints": "; ".join(f"j{n} = {kind}({names[n]}, {names[n + 1]})" for n, kind in enumerate(kinds)),
        "joint_positions": points.tolist(),
        "joint_axes": (3 * axes).tolist(),
        "centre_of_gravity": centres.tolist(),
        "mass": masses.tolist(),
        "inertia": moments.tolist(),
        "stiffness": 900,
    }

    def poses(q):
        turn, shift = Rotation.identity(), np.zeros(3)
        for kind, point, axis, value in zip(kinds, points, axes, q):
            if kind == "slider":
                shift = shift + turn.apply(axis * value)
            else:
                own = Rotation.from_rotvec(axis * value)
                turn, shift = turn * own, shift + turn.apply(point - own.apply(point))
            yield turn, shift

    return settings, poses, kinds, points, centres, axes, masses, moments


def slopes(function, size=4, step=1e-4):
    return np.stack([(function(step * e) - function(-step * e)) / (2 * step) for e in np.eye(size)], axis=-1)


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_in_three_dimensions_has_the_modes_and_loads_of_its_exact_kinematics(seed):
    settings, poses, kinds, points, centres, axes, masses, moments = chain(seed)

    def places(q):
        return np.array([turn.apply(centre) + shift for (turn, shift), centre in zip(poses(q), centres)])

    moves = slopes(places)
    turns = slopes(lambda q: np.array([turn.as_rotvec() for turn, _ in poses(q)]))
    mass = np.einsum("b,bij,bik->jk", masses, moves, moves) + np.einsum(
        "bi,bij,bik->jk", moments, turns, turns
    )
    stiffness = 900 * np.eye(4) + slopes(lambda q: slopes(lambda d: G * masses @ places(q + d)[:, 2]))
    assert squared_frequencies(dry(4, **settings)) == pytest.approx(eigh(stiffness, mass)[0], rel=1e-5)

    def last_but_one_load(q):
        """By Newton and Euler for the two bodies beyond that joint, in the axes of the body before it."""
        rates = -np.linalg.solve(mass, stiffness @ q)
        (before, _), (turn, shift) = list(poses(q))[1:3]
        forces = masses[2:, None] * (moves[2:] @ rates + [0, 0, G])
        arms = places(q)[2:] - turn.apply(points[2]) - shift
        moment = (np.cross(arms, forces) + moments[2:] * (turns[2:] @ rates)).sum(axis=0)
        load = before.inv().apply([forces.sum(axis=0), moment])
        load[int(kinds[2] == "hinge")] -= axes[2] * (axes[2] @ load[int(kinds[2] == "hinge")])
        return load.ravel()

    start = np.array([0.01, -0.02, 0.015, 0.005])
    found = blocksim.simulate(dry(4, **settings, initial_position=start.tolist()), "it.j2_load")["it.j2_load"]
    assert found[0] == pytest.approx(
        last_but_one_load(np.zeros(4)) + slopes(last_but_one_load) @ start, abs=1e-4
    )


def test_a_force_on_a_body_moves_the_joint_and_loads_it():
    diagram = dry(1, **PENDULUM, body_forces=True)
    diagram.add("wind", "Constant", value=[0.7, 0, -2, 0, 0, 0])
    diagram.connect("wind", "it.body_force")
    result = blocksim.simulate(diagram, ["it.acceleration", "it.pivot_load"])
    rate = -1.4 / 12.5
    assert result["it.acceleration"][0] == pytest.approx(rate)
    assert result["it.pivot_load"][0, :3] == pytest.approx([-6 * rate - 0.7, 0, 3 * G + 2])


def flap_by_hand(hydro, omega, mass=1.2e5, inertia=9e5, damper=2e7):
    """The angle, and the hinge's force in x, for a metre of wave. The centre of gravity is 5 m up."""
    added_mass, damping = hydro.radiation(omega)
    lever, force = np.array([5, 1]), hydro.force(omega)
    dynamic = -(omega**2) * (np.diag([mass, inertia]) + added_mass) + 1j * omega * damping
    restoring = 1025 * G * (288 * 4.5 + 16 * 8 / 12) - mass * G * 5
    angle = lever @ force / (lever @ dynamic @ lever + restoring + 1j * omega * damper)
    return angle, (dynamic @ lever * angle - force)[0]


def late_phasor(result, signal, period):
    late = result.time > result.time[-1] - 5 * period
    phase = 2 * np.pi / period * result.time[late]
    cosine, sine, mean = np.linalg.lstsq(
        np.column_stack([np.cos(phase), np.sin(phase), phase**0]), result[signal][late]
    )[0]
    return cosine - 1j * sine, mean


@pytest.mark.parametrize(
    ("radiation", "period"), [("state_space", 5), ("state_space", 11), ("convolution", 8), ("constant", 8)]
)
def test_the_flap_and_its_hinge_load_meet_the_frequency_domain(radiation, period):
    diagram = example(
        "hinged_flap", period=period, stop_time=300, flap__radiation=radiation, flap__period=period
    )
    result = blocksim.simulate(diagram)
    angle, push = flap_by_hand(read_hydro(DATA / "flap.nc", "surge pitch"), 2 * np.pi / period)
    assert late_phasor(result, "flap.position", period)[0] == pytest.approx(0.75 * angle, rel=0.005)
    loads, steady = late_phasor(result, "flap.hinge_load", period)
    assert loads[0] == pytest.approx(0.75 * push, rel=0.01)
    assert steady[2] == pytest.approx((1.2e5 - 1025 * 288) * G, rel=1e-4)
    assert result.metrics["power"] == pytest.approx(
        1e7 * abs(0.75 * angle * 2 * np.pi / period) ** 2, rel=0.01
    )
    assert not result.warnings
    assert result.units["take_off.stroke"] == "rad"


def about(hydro, height):
    """The flap's planar coefficients as a code gives them about another height, for the displaced mass."""
    shift, old = np.eye(3), hydro.hulls["flap"]
    shift[0, 2] = -4 - height
    hull = dataclasses.replace(old, rotation_centre=np.array([0, 0, height]), weighed_mass=None)
    moved = {name: shift.T @ getattr(hydro, name) @ shift for name in ("added_mass", "damping")}
    return dataclasses.replace(hydro, **moved, excitation=hydro.excitation @ shift, hulls={"flap": hull})


def test_the_point_that_the_coefficients_refer_to_changes_nothing():
    hydro = read_hydro(DATA / "flap.nc", "surge heave pitch")
    runs = [
        blocksim.simulate(example("hinged_flap", hydro_file=data, stop_time=150, centre_depth=4.7))
        for data in (hydro, about(hydro, 0), about(hydro, -9).select("pitch"))
    ]
    for run in runs[1:]:
        assert run["flap.position"] == pytest.approx(runs[0]["flap.position"], abs=1e-6)
    assert runs[1]["flap.hinge_load"] == pytest.approx(runs[0]["flap.hinge_load"], abs=50)
    assert "leave out the water's force on flap.surge, flap.heave" in runs[2].warnings[0]


def test_an_unknown_rotation_centre_is_assumed_aloud():
    hydro = dataclasses.replace(read_hydro(DATA / "flap.nc"), hulls={"flap": Hull()})
    result = blocksim.simulate(example("hinged_flap", hydro_file=hydro, stop_time=1))
    assert "[0.0, 0.0, -4.0], is assumed" in result.warnings[0]


def test_what_the_coefficients_contradict_is_reported():
    result = blocksim.simulate(example("hinged_flap", flap__rotation_centre=[0, 0, -9], stop_time=1))
    assert "they refer to [0.0, 0.0, -4.0]" in result.warnings[0]
    hydro = read_hydro(DATA / "flap.nc", "surge heave pitch")
    lower = dataclasses.replace(hydro, inertia=np.array([[1e5, 0, -5e4], [0, 1e5, 0], [-5e4, 0, 1e6]]))
    unset = {f"flap__{name}": None for name in ("mass", "inertia", "centre_of_gravity")}
    result = blocksim.simulate(example("hinged_flap", hydro_file=lower, stop_time=1, **unset))
    assert "centre of gravity of 'flap' at [0.0, 0.0, -4.5]" in result.warnings[0]


def test_loads_that_the_model_gets_wrong_are_reported():
    """This flaw changes the force across the hinge, and not the moment about it."""
    hydro = read_hydro(DATA / "flap.nc", "surge heave pitch")
    bump = 3e5 * np.exp(-(((hydro.omega - 0.8) / 0.04) ** 2))
    flaw = bump[:, None, None] * np.outer([1, 0, -5], [1, 0, 0])
    flawed = dataclasses.replace(hydro, added_mass=hydro.added_mass + flaw)
    warnings = blocksim.simulate(example("hinged_flap", hydro_file=flawed, stop_time=1)).warnings
    assert "hinge_load[0] in this sea" in " ".join(warnings)


def test_a_dry_ballast_acts_as_part_of_the_flap():
    whole = blocksim.simulate(example("hinged_flap", stop_time=100))
    parts = {
        "dry_bodies": "ballast",
        "joints": "hinge(ground, flap); fixed(flap, ballast)",
        "joint_positions": [[0, 0, -9], [0, 0, -6]],
        "mass": [8e4, 4e4],
        "inertia": [9e5 - 8e4 - 1.6e5, 0],
        "centre_of_gravity": [[0, 0, -3], [0, 0, -6]],
    }
    diagram = example(
        "hinged_flap", stop_time=100, **{f"flap__{name}": value for name, value in parts.items()}
    )
    assert blocksim.simulate(diagram)["flap.hinge_load"] == pytest.approx(whole["flap.hinge_load"], abs=20)


def two_bodies_by_hand(name, omega, rows, masses, extra):
    hydro = read_hydro(DATA / name)
    added_mass, damping = hydro.radiation(omega)
    dynamic = hydro.stiffness - omega**2 * (np.diag(masses) + added_mass) + 1j * omega * damping
    return np.linalg.solve(rows.T @ dynamic @ rows + np.diag(extra), rows.T @ hydro.force(omega))


def test_the_float_and_spar_meet_the_frequency_domain():
    omega, result = 2 * np.pi / 8, blocksim.simulate(example("float_and_spar"))
    # The coordinates are the stroke, and the float's surge, heave and pitch. The spar's centre is 23.3 m
    # lower.
    rows = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 0, -23.3], [-1, 0, 1, 0], [0, 0, 0, 1]])
    masses = [732_580, 732_580, 2.1e7, 1_521_510, 1_521_510, 1.3e8]
    expected = two_bodies_by_hand("float_and_spar.nc", omega, rows, masses, [1.2e6j * omega, 0, 0, 0])
    assert late_phasor(result, "bodies.position", 8)[0] == pytest.approx(1.25 * expected, rel=0.01)
    assert not result.warnings
    assert result.units["bodies.position"] == "m, m, m, rad"


def test_the_raft_meets_the_frequency_domain():
    diagram = example("hinged_raft", swell__spectrum="regular", swell_period=7, wind_height=0)
    omega, result = 2 * np.pi / 7, blocksim.simulate(diagram, "raft.position")
    # The hinge lies 11.5 m from each centre of gravity, and 1 m above it.
    rows = np.array(
        [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 0], [-11.5, 0, 1, -23], [1, 0, 0, 1]]
    )
    extra = [2e7j * omega, 2e4 + 1e5j * omega, 0, 0]
    expected = two_bodies_by_hand("raft.nc", omega, rows, [328e3, 328e3, 1.14e7] * 2, extra)
    assert late_phasor(result, "raft.position", 7)[0] == pytest.approx(0.6 * expected, rel=0.01)
    assert not result.warnings


def test_an_mpc_takes_the_reduced_model_from_the_wire():
    diagram = example(
        "hinged_flap", stop_time=240, height=0.5, waves__preview_step=0.25, waves__preview_steps=160
    )
    diagram.remove("damper")
    diagram.add("mpc", "EnergyMPC", sample_time=0.25, steps=160, input_loss=1e-8, qp_solver="daqp")
    for source, target in [
        ("flap.state", "mpc.state"),
        ("waves.preview", "mpc.preview"),
        ("mpc", "take_off.command"),
    ]:
        diagram.connect(source, target)
    result = blocksim.simulate(diagram, "mpc")
    # The best steady control with that loss, from the flap's impedance and the moment on it.
    omega, hydro = 2 * np.pi / 8, read_hydro(DATA / "flap.nc", "surge pitch")
    moment = 0.25 * hydro.force(omega) @ [5, 1]
    admittance = 0.25j * omega * flap_by_hand(hydro, omega, damper=0)[0] / moment
    command = abs(admittance * moment) / (2 * (admittance.real + 1e-8))
    best = (command * abs(admittance * moment) - admittance.real * command**2) / 2
    assert result.metrics["power"] == pytest.approx(best, rel=0.03)
    assert result.units["mpc.out"] == "N m"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"centre_of_gravity": [2, 0, 3]}, "they leave 29.4 N m along pivot"),
        ({"centre_of_gravity": [1, 0, 7]}, "the stiffness of pivot is -58.9 N m/rad"),
        ({"initial_position": 1}, "bob.pitch passes 0.785 rad"),
        (
            {"joints": "hinge(ground, bob); hinge(ground, bob)", "joint_positions": [[1, -1, 5], [1, 1, 5]]},
            "hinge1, hinge2 hold the same motion",
        ),
    ],
)
def test_doubtful_mechanisms_are_named(settings, words):
    assert words in " ".join(blocksim.simulate(dry(1, **PENDULUM | settings)).warnings)


@pytest.mark.parametrize(
    ("settings", "parameter", "words"),
    [
        ({"flap__joints": "pin(ground, 1)"}, "joints", "is not a joint"),
        ({"flap__joints": "hinge(ground, flop)"}, "joints", "no body 'flop'. Did you mean 'flap'"),
        ({"flap__joints": "hinge(flap, 1)"}, "joints", "to itself"),
        ({"flap__joint_positions": None}, "joint_positions", "needs a place"),
        ({"flap__joint_positions": [0, -9]}, "joint_positions", r"a row \[x, y, z\] for each of: hinge"),
        ({"flap__joint_axes": [0, 0, 0]}, "joint_axes", "is zero"),
        ({"flap__inertia": None}, "inertia", "'flap' moves in pitch"),
        ({"flap__inertia": -1}, "inertia", "negative"),
        ({"flap__bodies": "2"}, "bodies", "The coefficients have: flap"),
        ({"flap__dofs": "rock"}, "dofs", "does not list motions"),
        ({"flap__dry_bodies": "rotor"}, "mass", "for each of: flap, rotor"),
        ({"take_off__joints": "hing"}, "joints", "Did you mean 'hinge'"),
        ({"waves__hydro_file": "hydro_file"}, None, "hydro_file of its own"),
        ({"hydro_file": DATA / "sphere.nc"}, "hydro_file", "surge and pitch .* the coefficients lack"),
        (
            {"flap__joints": "hinge(ground, 1); hinge = hinge(ground, 1)"},
            "joints",
            "two joints have one name",
        ),
        (
            {"flap__joints": "hinge(ground, 1); fixed(ground, 1)", "flap__joint_positions": [[0, 0, -9]] * 2},
            "joints",
            "keep 'hinge' from moving",
        ),
    ],
)
def test_mistakes_name_their_parameter(settings, parameter, words):
    with pytest.raises(InputError, match=words) as caught:
        blocksim.simulate(example("hinged_flap", **settings))
    assert parameter in [error.parameter for error in getattr(caught.value, "errors", [caught.value])]
