"""Nonlinear buoyancy and Froude-Krylov force, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy.integrate import dblquad, quad
from scipy.optimize import brentq
from scipy.special import j1

import blocksim
from blocksim import InputError
from blocksim.blocks.wec.seas.sea import Sea
from blocksim.blocks.wec.seas.spectra import jonswap
from support import example, formula, sketch

WEIGHT = 1025 * 9.81


def held(position, sea=None, stop_time=8, **hull):
    blocks = {
        "sea": ("WaveGenerator", {"spectrum": "regular", "height": 0} | (sea or {})),
        "z": formula(position),
        "hull": ("NonlinearBuoyancy", hull),
    }
    diagram = sketch(blocks, "sea.preview hull.wave, z hull.position", stop_time=stop_time, output_step=0.25)
    return blocksim.simulate(
        diagram, ["z", "sea.elevation", "hull.force", "hull.buoyancy", "hull.froude_krylov"]
    )


def cap(depth, radius=5):
    depth = np.clip(depth, 0, 2 * radius)
    return np.pi * depth**2 * (radius - depth / 3)


def test_a_sphere_in_still_water_is_buoyed_by_its_cap():
    result = held("2 * t - 8")
    z = result["z"]
    assert result["hull.buoyancy"] == pytest.approx(WEIGHT * cap(5 - z), abs=2e-4 * WEIGHT * cap(5))
    within = np.abs(z) <= 5
    assert result["hull.force"][within] == pytest.approx(
        WEIGHT * np.pi * z[within] ** 3 / 3, abs=2e-4 * WEIGHT * cap(5)
    )
    assert "leaves the water" in result.warnings[0]


@pytest.mark.parametrize(
    ("hull", "volume"),
    [
        ({"radii": [0, 3], "heights": [-2, 1]}, lambda level: np.pi * np.clip(level + 2, 0, 3) ** 3 / 3),
        ({"radii": [2, 2], "heights": [1, -2]}, lambda level: 4 * np.pi * np.clip(level + 2, 0, 3)),
        (
            {"radii": [1, 3, 3, 1, 1], "heights": [-2, -2, 1, 1, -2]},
            lambda level: 8 * np.pi * np.clip(level + 2, 0, 3),
        ),
    ],
    ids=["cone", "cylinder from the top down", "ring"],
)
def test_other_hulls_in_still_water(hull, volume):
    result = held("t / 1.7 - 2", **hull)
    assert result["hull.buoyancy"] / WEIGHT == pytest.approx(volume(-result["z"]), abs=1e-3)


@pytest.mark.parametrize("depth", [None, 15])
def test_a_sphere_in_a_high_wave_feels_the_stretched_pressure_on_its_wet_part(depth):
    omega, amplitude = 2 * np.pi / 7, 2
    k = brentq(lambda k: 9.81 * k * np.tanh(k * (depth or 1e9)) - omega**2, 1e-3, 1)
    result = held("3 * sin(t)", {"height": 4, "period": 7}, depth=depth, location=[10, 0])
    for row in (3, 9, 17, 22, 28):
        t, z = result.time[row], result["z"][row]
        surface = amplitude * np.cos(omega * t - k * 10)

        def lift(around, down, t=t, z=z, surface=surface):
            height, x = z - 5 * np.cos(down), 10 + 5 * np.sin(down) * np.cos(around)
            decay = np.cosh(k * (height - surface + (depth or 400))) / np.cosh(k * (depth or 400))
            return (amplitude * decay * np.cos(omega * t - k * x) - height) * 25 * np.sin(down) * np.cos(down)

        expected = dblquad(lift, 0, np.arccos(np.clip((z - surface) / 5, -1, 1)), 0, 2 * np.pi, epsabs=1e-4)[
            0
        ]
        total = result["hull.buoyancy"][row] + result["hull.froude_krylov"][row]
        assert total / WEIGHT == pytest.approx(expected, abs=1e-3 * cap(5))


def test_in_a_long_wave_the_sphere_has_its_closed_form():
    """With the wave uniform over the hull, the pressure exp(k z) integrates in closed form."""
    k = (2 * np.pi / 25) ** 2 / 9.81
    result = held("2", {"height": 6, "period": 25}, stop_time=25)
    surface = result["sea.elevation"]
    level = surface - 2

    def primitive(s):
        return -2 * np.pi * np.exp(k * (s - level)) * (s / k - 1 / k**2)

    expected = surface * (primitive(level) - primitive(-5) - np.pi * (25 - level**2))
    assert result["hull.froude_krylov"] / WEIGHT == pytest.approx(expected, abs=0.01 * np.abs(expected).max())


def test_small_waves_give_the_linear_force_and_a_correction_of_second_order():
    k, cone = (2 * np.pi / 4) ** 2 / 9.81, {"radii": [0, 6], "heights": [-4, 2]}
    cylinder = held("0", {"height": 2e-4, "period": 4}, radii=[4, 4], heights=[-3, 3])
    total = cylinder["hull.buoyancy"] + cylinder["hull.froude_krylov"] - WEIGHT * 48 * np.pi
    linear = WEIGHT * 2 * np.pi * 4 * j1(4 * k) / k * np.exp(-3 * k)
    assert total == pytest.approx(linear * cylinder["sea.elevation"], abs=1e-7 * linear)
    small, smaller = (held("0", {"height": h, "period": 4}, **cone)["hull.force"] for h in (0.1, 0.01))
    assert small.mean() / smaller.mean() == pytest.approx(100, rel=0.02)
    assert np.abs(smaller).max() < 2e-3 * WEIGHT * 16 * np.pi * 0.005


def test_a_random_sea_gives_the_sum_over_its_waves():
    sea = {"spectrum": "jonswap", "height": 3, "period": 7, "repeat_period": 400}
    result = held("sin(t)", sea, radii=[3, 3], heights=[-6, 6])
    omega, amplitudes = Sea.irregular(jonswap(3, 7), 1, 400).components()
    k, waves = omega**2 / 9.81, (amplitudes * np.exp(1j * np.outer(result.time, omega))).real
    depth = waves.sum(axis=1) - result["z"] + 6
    expected = (waves * (6 * np.pi * j1(3 * k) / k * np.exp(-np.outer(depth, k)) - 9 * np.pi)).sum(axis=1)
    assert result["hull.froude_krylov"] / WEIGHT == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def with_hull(diagram, body, **settings):
    diagram.add("hull", "NonlinearBuoyancy", **settings)
    diagram.add("forces", "Sum")
    diagram.disconnect(next(wire for wire in diagram.wires if wire.target == f"{body}.force"))
    sources = ["sea.preview", f"{body}.position", "take_off", "hull", "forces"]
    targets = ["hull.wave", "hull.position", "forces.in1", "forces.in2", f"{body}.force"]
    for source, target in zip(sources, targets):
        diagram.connect(source, target)
    return diagram


def test_a_buoy_moves_as_before_in_small_waves_and_less_in_high_ones():
    def power_ratio(height):
        settings = {"wave_height": height, "wave_period": 4.4, "damping": 5e4, "settling_time": 80}
        results = [
            blocksim.simulate(each)
            for each in (
                with_hull(example("heave_buoy", **settings), "buoy"),
                example("heave_buoy", **settings),
            )
        ]
        assert not results[0].warnings
        return results[0].metrics["power"] / results[1].metrics["power"]

    assert power_ratio(0.02) == pytest.approx(1, abs=1e-4)
    assert power_ratio(4) < 0.95


def test_the_hull_meets_the_waves_where_the_excitation_does():
    def power(**settings):
        high = {"wave_height": 4, "wave_period": 6, "damping": 1e5, "settling_time": 100}
        return blocksim.simulate(with_hull(example("heave_buoy", **high, **settings), "buoy")).metrics[
            "power"
        ]

    moved = power(waves__location=[40, 25], waves__heading=70, waves__axisymmetric=True)
    assert moved == pytest.approx(power(), rel=1e-4)


def test_a_released_sphere_has_the_period_of_its_cubic_spring():
    body = {"mass": 1025 * cap(5), "stiffness": WEIGHT * 25 * np.pi, "initial_position": 4}
    blocks = {
        "sea": ("WaveGenerator", {"height": 0}),
        "hull": "NonlinearBuoyancy",
        "body": ("FloatingBody", body),
    }
    wires = (
        "sea.elevation body.excitation, sea.preview hull.wave, body.position hull.position, hull body.force"
    )

    def energy(z):
        return WEIGHT * np.pi * (25 * z**2 / 2 - z**4 / 12)

    half = quad(lambda z: (2 * (energy(4) - energy(z)) / body["mass"]) ** -0.5, -4, 4)[0]
    result = blocksim.simulate(sketch(blocks, wires, stop_time=half / 2), "body.position")
    assert result["body.position"][-1] == pytest.approx(0, abs=1e-3)


def test_a_profile_of_another_body_is_reported():
    diagram = with_hull(example("heave_buoy", settling_time=0), "buoy", radii=[4, 4], heights=[-3, 3])
    assert "waterplane area is 50.27, but that of the coefficients of 'sphere' is 78.54" in " ".join(
        blocksim.simulate(diagram).warnings
    )


@pytest.mark.parametrize(
    ("name", "body", "settings", "words"),
    [
        ("two_body_absorber", "bodies", {}, r"Give one row: \[1.0, 0.0\] for torus.heave"),
        ("hinged_flap", "flap", {}, "does not pick the heave"),
        ("heave_buoy", "buoy", {"radii": [1, 2]}, "a radius for each"),
        ("heave_buoy", "buoy", {"radii": [1, 1], "heights": [1, 2]}, "lies above the water"),
    ],
)
def test_mistakes_are_named(name, body, settings, words):
    with pytest.raises(InputError, match=words):
        blocksim.simulate(with_hull(example(name), body, **settings))
