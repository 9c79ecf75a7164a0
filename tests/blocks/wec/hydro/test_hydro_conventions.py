"""What the physics tells of a file's conventions, and the interpolation of forces on distant bodies."""

import dataclasses
import json

import numpy as np
import pytest
import xarray
from bem_files import OMEGA, G, aqwa, coefficients, wamit_numeric, write

from blocksim import InputError
from blocksim.blocks.wec import read_hydro
from blocksim.blocks.wec.devices.bodies import FloatingBody
from blocksim.blocks.wec.hydro.coefficients import RIGID_MOTIONS
from blocksim.cli.main import main
from blocksim.model.scope import Scope
from support import ROOT, shared

COLUMNS = {
    "period": 2 * np.pi / OMEGA,
    "omega": OMEGA,
    "hertz": OMEGA / (2 * np.pi),
    "wave_number": OMEGA**2 / G,
}


def said(hydro):
    return " ".join(hydro.warnings)


def dataset(headings=(0,), at=(0, 0), **more):
    mass, damping, force = coefficients(headings=headings, at=at)
    square = ("omega", "influenced_dof", "radiating_dof")
    return xarray.Dataset(
        {"added_mass": (square, mass), "radiation_damping": (square, damping)}
        | {"excitation_force": (("omega", "wave_direction", "influenced_dof"), force.conj())}
        | more,
        {"omega": OMEGA, "wave_direction": np.radians(headings), "water_depth": np.inf}
        | dict.fromkeys(square[1:], list(RIGID_MOTIONS)),
    )


def conjugated(data):
    return data.assign(excitation_force=data.excitation_force.conj())


def shipped(name):
    with xarray.open_dataset(ROOT / f"diagrams/data/{name}.nc") as data:
        force = data.excitation_force
        return data.assign(excitation_force=force.sel(complex="re") + 1j * force.sel(complex="im")).load()


@pytest.mark.parametrize("name", ["sphere", "cylinder", "torus_and_cylinder", "distant"])
def test_conjugated_forces_are_found_and_right_ones_left(name):
    data = dataset(at=(-300, 0)) if name == "distant" else shipped(name)
    right, mended = read_hydro(data), read_hydro(conjugated(data))
    assert not right.warnings and "read as exp(+iwt)" in said(mended)
    assert np.array_equal(mended.excitation, right.excitation)
    assert not read_hydro(conjugated(data), time_convention="exp(+iwt)").warnings
    overruled = read_hydro(data, time_convention="exp(+iwt)")
    assert np.array_equal(overruled.excitation, right.excitation.conj()) and "opposite sign" in said(
        overruled
    )


def test_wecopttools_file_is_assumed_conjugated_where_the_physics_cannot_tell():
    data = conjugated(dataset()).isel(omega=[9, 19, 29])
    assert not read_hydro(data).warnings
    hydro = read_hydro(data.assign_coords(body_name="buoy_immersed"))
    assert hydro.excitation == pytest.approx(coefficients()[2][[9, 19, 29]]) and "WecOptTool" in said(hydro)


def test_public_wecopttool_file():
    hydro = read_hydro(shared("data/faults/wecopttool/bem.nc"))
    assert np.angle(hydro.force(2.5133)[0], deg=True) == pytest.approx(16.0, abs=0.1)


def test_conjugated_numeric_files(tmp_path):
    hydro = read_hydro(write(tmp_path, wamit_numeric(COLUMNS["period"], conjugate=True)))
    assert hydro.excitation == pytest.approx(coefficients()[2][..., :3]) and "read as exp(-iwt)" in said(
        hydro
    )


@pytest.mark.parametrize("kind", COLUMNS)
def test_haskinds_relation_shows_the_first_column(tmp_path, kind):
    hydro = read_hydro(write(tmp_path, wamit_numeric(COLUMNS[kind])))
    assert hydro.omega == pytest.approx(OMEGA) and "Haskind relation bears that out" in said(hydro)


def test_without_forces_a_column_of_frequencies_must_be_named(tmp_path):
    write(tmp_path, {"hull.1": wamit_numeric(OMEGA)["hull.1"]})
    with pytest.raises(InputError, match="first column is not the period") as caught:
        read_hydro(tmp_path)
    assert caught.value.parameter == "first_column"
    hydro = read_hydro(tmp_path, first_column="omega", length_scale=1)
    assert hydro.omega == pytest.approx(OMEGA) and not hydro.warnings


def test_a_length_scale_is_estimated_and_can_be_given(tmp_path, capsys):
    write(tmp_path, wamit_numeric(COLUMNS["period"], length=10))
    assert "length scale of about 10 m" in said(read_hydro(tmp_path))
    mass = coefficients()[0][:, 2, 2]
    body = FloatingBody.create(
        {"hydro_file": str(tmp_path), "length_scale": 10, "first_column": "period"}, Scope()
    )
    assert body.hydro.added_mass[:, 0, 0] == pytest.approx(mass) and not body.hydro.warnings
    assert main(["inspect", str(tmp_path), "--length-scale", "10", "--omega", "0.75", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["added_mass"] == pytest.approx(mass[9])


@pytest.mark.parametrize(
    "given", [{"first_column": "rpm"}, {"first_column": "omega"}, {"length_scale": 2}, {"length_scale": -1}]
)
def test_conventions_that_cannot_apply_are_refused(given):
    with pytest.raises(InputError) as caught:
        read_hydro(ROOT / "diagrams/data/sphere.nc", **given)
    assert caught.value.parameter in given


@pytest.mark.parametrize("dofs", ["heave", "surge sway heave"])
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_distant_bodys_force_between_frequencies_and_headings(dofs, is_stated):
    at, omega = (150, -90), np.linspace(0.4, 2.9, 77)
    stated = {"center_of_mass": ("xyz", [*at, -1.0])} if is_stated else {}
    hydro = read_hydro(dataset(np.arange(0, 360, 15), at, **stated), dofs)
    exact = coefficients(omega, (37,), at)[2][:, 0, 3 - len(hydro.dofs) : 3]
    # An inferred position is off by a share of the body's size, and cos is not linear over 15 degrees.
    assert np.abs(hydro.force(omega, 37) / exact - 1).max() < 0.02 and not hydro.warnings


def test_a_body_at_the_origin_is_interpolated_as_it_stands():
    hydro = read_hydro(ROOT / "diagrams/data/sphere.nc")
    halfway = hydro.force((hydro.omega[1:] + hydro.omega[:-1]) / 2)
    assert halfway == pytest.approx((hydro.excitation[1:, 0] + hydro.excitation[:-1, 0]) / 2, rel=1e-12)


def test_a_position_that_cannot_be_found_is_reported():
    data = dataset(np.arange(0, 360, 15))
    scrambled = np.exp(2j * np.pi * np.random.default_rng(1).random(data.excitation_force.shape))
    hydro = read_hydro(data.assign(excitation_force=data.excitation_force * scrambled), "heave")
    assert "show where body1 lies" in said(hydro)


def test_public_cubes_between_headings():
    hydro = read_hydro(shared("data/faults/cubes_heading"), "2.heave")
    assert [abs(hydro.force(np.pi / 3, h)[0]) / 1e3 for h in (80, 85, 90)] == pytest.approx(
        [385, 365, 346], abs=1
    )


def test_a_quarter_of_the_headings_is_mirrored_only_if_the_data_show_symmetry(tmp_path):
    data = dataset((0, 30, 60, 90), rotation_center=("xyz", [0.0, 0, -1]))
    for heading in (-30, 150, 240):
        exact = coefficients(headings=(heading,))[2][:, 0, :3]
        assert read_hydro(data, "surge sway heave").force(OMEGA, heading) == pytest.approx(exact)
    # A body with three legs has no couplings either, but beam waves push it in surge.
    legged = data.copy(deep=True)
    legged.excitation_force[:, 3, 0] = 0.2 * legged.excitation_force[:, 3, 1]
    assert read_hydro(legged).symmetries == ("xz",)
    with pytest.raises(InputError, match="no heading near 150"):
        read_hydro(legged).force(1.0, 150)
    assert read_hydro(write(tmp_path, {"a.AH1": aqwa([(0, 0, -2), (0, 40, -2)])})).symmetries == ("yz",)


def test_an_added_mass_that_runs_away_is_reported():
    clean = read_hydro(dataset(), "heave")
    faulty = dataclasses.replace(clean, added_mass=clean.added_mass - 1e5 / OMEGA[:, None, None] ** 2)
    assert "falls without bound" in said(read_hydro(faulty))
