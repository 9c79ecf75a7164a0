"""Spread, measured and crossing seas."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad

import blocksim
from blocksim import InputError
from blocksim.blocks.wec import read_hydro
from blocksim.blocks.wec.seas import directions
from blocksim.blocks.wec.seas.spectra import jonswap
from support import ROOT, example, sketch

DATA = ROOT / "diagrams" / "data"


def simulate(blocks, wires, log, stop_time=1800):
    return blocksim.simulate(
        sketch(blocks, wires, stop_time=stop_time, output_step=0.5, rtol=1e-6), log.split()
    )


def gauge(x, y):
    return "MorisonExcitation", {"stiffness": 1, "location": [x, y], "preview_steps": 0}


def spread_mean(function, s, heading):
    def weight(angle):
        return np.cos(angle / 2) ** (2 * s)

    return (
        quad(lambda a: weight(a) * function(a + np.radians(heading)), -np.pi, np.pi, limit=200)[0]
        / quad(weight, -np.pi, np.pi)[0]
    )


@pytest.mark.parametrize("s", [0, 2, 10, 75])
def test_cos_2s_has_its_circular_moments_in_every_band(s):
    angles = np.radians(directions.cos_2s(s, 2000, seed=3)).reshape(10, -1)
    assert np.exp(1j * angles).mean(axis=1) == pytest.approx(s / (s + 1), abs=0.015)
    assert np.exp(2j * angles).mean(axis=1) == pytest.approx(s * (s - 1) / (s + 1) / (s + 2), abs=0.02)


def test_a_regular_wave_arrives_with_the_phase_of_each_place():
    sea = {"spectrum": "regular", "height": 2, "period": 6, "heading": 120}
    result = simulate(
        {"sea": ("WaveGenerator", sea), "there": gauge(30, -11)}, "sea.preview there", "there.force", 20
    )
    omega = 2 * np.pi / 6
    lag = omega**2 / 9.81 * (-15 - 11 * 3**0.5 / 2)
    assert result["there.force"] == pytest.approx(np.cos(omega * result.time - lag), abs=1e-5)


def test_a_spread_sea_is_equally_high_everywhere_and_has_its_coherence():
    sea = {"height": 2, "period": 8, "spreading": 4, "heading": 20, "repeat_period": 1800}
    blocks = {"sea": ("WaveGenerator", sea), "there": gauge(5, 25)}
    result = simulate(blocks, "sea.preview there", "sea.elevation there.force")
    here, there = result["sea.elevation"][:-1], result["there.force"][:-1]
    assert [4 * here.std(), 4 * there.std()] == pytest.approx([2, 2], rel=1e-3)
    spectrum = jonswap(2, 8)
    edges = np.linspace(0.4, 3, 131)
    wave_numbers = ((edges[1:] + edges[:-1]) / 2) ** 2 / 9.81
    coherence = [
        spread_mean(lambda a, k=k: np.cos(k * (5 * np.cos(a) + 25 * np.sin(a))), 4, 20) for k in wave_numbers
    ]
    assert np.mean(here * there) == pytest.approx(spectrum.variances(edges) @ coherence, abs=0.005)


def forces_on(name, sea, **waves):
    settings = {"hydro_file": str(DATA / name), "preview_steps": 0} | waves
    blocks = {"sea": ("WaveGenerator", {"repeat_period": 1800} | sea), "waves": ("HydroExcitation", settings)}
    return simulate(blocks, "sea.preview waves", "waves.force")["waves.force"][:-1]


def test_the_force_of_a_spread_sea_has_the_variance_of_the_double_integral():
    hydro, spectrum = read_hydro(DATA / "raft.nc", "2.surge 2.pitch"), jonswap(2, 8)
    weights = np.cos(np.radians(hydro.headings - 30) / 2) ** 12
    edges = np.append(hydro.omega - 0.025, hydro.omega[-1] + 0.025)
    expected = np.einsum(
        "f,h,fhm->m", spectrum.variances(edges), weights / weights.sum(), np.abs(hydro.excitation) ** 2
    )
    found = forces_on("raft.nc", {"spreading": 6, "heading": 10}, dofs="2.surge 2.pitch", heading=20)
    assert found.var(axis=0) == pytest.approx(expected, rel=0.03)


def test_a_body_of_revolution_needs_only_one_heading():
    with pytest.raises(InputError, match="directions that the coefficients lack.*axisymmetric"):
        forces_on("float_and_spar.nc", {"spreading": 5})
    settings = {"dofs": "1.surge 1.heave", "axisymmetric": True}
    spread, ahead = (forces_on("float_and_spar.nc", sea, **settings) for sea in ({"spreading": 5}, {}))
    assert spread[:, 1] == pytest.approx(ahead[:, 1])
    assert spread[:, 0].var() / ahead[:, 0].var() == pytest.approx(
        spread_mean(lambda a: np.cos(a) ** 2, 5, 0), rel=0.02
    )
    with pytest.raises(InputError, match="one vertical axis"):
        forces_on("raft.nc", {}, axisymmetric=True)


@pytest.mark.parametrize(("bearing", "headings"), [(90, [0, 90]), (0, [-90, 0]), (225, [135, -135])])
def test_measured_directions_are_laid_onto_the_x_axis(bearing, headings):
    """Long waves come from the west, and three quarters of the short ones from the south."""
    spectrum = jonswap(2, 8)
    shares = np.where(spectrum.omega[:, None] < 1, [1, 0], [0.25, 0.75])
    spectrum = dataclasses.replace(spectrum, directions=np.array([270.0, 180]), shares=shares)
    omega = np.arange(2000) / 1000
    found = directions.measured(spectrum, bearing, omega, seed=1)
    assert set(found[omega < 0.99]) == {headings[0]}
    assert np.mean(found[omega > 1.01] == headings[1]) == pytest.approx(0.75, abs=0.005)


def two_seas(first, second, chained=True):
    blocks = {"swell": ("WaveGenerator", first), "wind": ("WaveGenerator", second | {"adds": chained})}
    if chained:
        return simulate(
            blocks | {"it": gauge(40, 9)},
            "swell.preview wind, wind.preview it",
            "wind.elevation it.force",
            600,
        )
    blocks |= {"a": gauge(40, 9), "b": gauge(40, 9), "it": "Sum", "sum": "Sum"}
    wires = "swell.preview a it.in1, wind.preview b it.in2, swell sum.in1, wind sum.in2"
    return simulate(blocks, wires, "sum it", 600)


@pytest.mark.parametrize(
    "swell", [{"spectrum": "regular", "period": 13.7, "ramp": 30}, {"period": 14, "seed": 2}]
)
def test_a_swell_beside_a_wind_sea_is_their_sum(swell):
    wind = {"period": 5, "heading": 70, "spreading": 3}
    chained, summed = two_seas(swell, wind), two_seas(swell, wind, chained=False)
    assert chained["wind.elevation"] == pytest.approx(summed["sum"])
    assert chained["it.force"] == pytest.approx(summed["it"])
    assert not chained.warnings and not summed.warnings


@pytest.mark.parametrize("chained", [True, False])
def test_two_generators_with_one_seed_are_reported(chained):
    (warning,) = two_seas({"period": 12}, {"period": 9}, chained).warnings
    assert "block 'wind': it has the same seed as 'swell', 1" in warning


def test_seas_that_never_meet_may_share_a_seed():
    blocks = {"a": "WaveGenerator", "b": "WaveGenerator", "scope": ("Scope", {"inputs": 2})}
    assert not simulate(blocks, "a scope.in1, b scope.in2", "", 10).warnings


def test_the_submerged_device_takes_two_seas():
    def side_load(swell, wind):
        blocks = {"swell": ("WaveGenerator", {"height": swell, "period": 14, "seed": 2})}
        blocks |= {"wind": ("WaveGenerator", {"height": wind, "adds": True}), "loads": "AWSExcitation"}
        return simulate(blocks, "swell.preview wind, wind.preview loads", "loads.horizontal_force", 60)[
            "loads.horizontal_force"
        ]

    both = side_load(0.01, 0.02)  # In such low waves the drag is negligible, so the load is linear.
    assert both == pytest.approx(side_load(0.01, 0) + side_load(0, 0.02), abs=1e-3 * np.abs(both).max())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sea__spreading": 5}, "a regular wave or a record has one direction"),
        ({"sea__bearing": 90}, "no measured directions"),
        ({"sea__bearing": 90, "sea__heading": 5}, "would have no effect"),
        ({"waves__location": [1, 2, 3]}, r"Give \[x, y\]"),
    ],
)
def test_settings_that_cannot_act_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        blocksim.simulate(example("heave_buoy", **settings))
