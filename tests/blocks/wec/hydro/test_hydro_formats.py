"""Each format's own traps: AQWA, HAMS, Nemoh's axes and WAMIT's bodies."""

import json

import h5py
import numpy as np
import pytest
import xarray
from bem_files import (
    MASS,
    OMEGA,
    RHO,
    STIFFNESS,
    G,
    aqwa,
    box_mesh,
    coefficients,
    nemoh,
    nemoh_hydrostatics,
    rows,
    wamit_numeric,
    write,
)

from blocksim import InputError
from blocksim.blocks.wec import read_hydro
from blocksim.blocks.wec.hydro.readers.formats import companion_files
from blocksim.blocks.wec.hydro.summary import is_hydro
from blocksim.cli.main import main
from support import shared


def said(hydro):
    return " ".join(hydro.warnings)


@pytest.mark.parametrize(("metres", "kilograms"), [(1, 1), (1, 1000), (0.3048, 14.593903)])
def test_aqwa_in_any_units_with_phases_moved_to_the_origin(tmp_path, metres, kilograms):
    write(tmp_path, {"run.AH1": aqwa([(0, 0, -2), (30, 40, -3)], metres, kilograms)})
    hydro = read_hydro(tmp_path)
    mass, damping, force = coefficients(headings=(-180, 0, 90), at=(30, 40))
    assert hydro.added_mass[:, 6:, 6:] == pytest.approx(mass) and not hydro.added_mass[:, :6, 6:].any()
    assert hydro.damping[:, 6:, 6:] == pytest.approx(damping)
    assert hydro.excitation[2:, :, 6:] == pytest.approx(force[2:], rel=1e-4, abs=1e-3)
    assert np.diag(hydro.stiffness)[8:10] == pytest.approx([STIFFNESS, 5e6])
    assert np.diag(hydro.inertia)[8:10] == pytest.approx([MASS, 9 * MASS])
    hull = hydro.hulls["body2"]
    assert [*hull.rotation_centre, *hull.centre_of_buoyancy, hull.volume] == pytest.approx(
        [30, 40, -3, 30, 40, -2, 250]
    )
    assert (hydro.density, hydro.gravity, hydro.depth) == pytest.approx((RHO, G, 5000))


def test_old_aqwa_takes_its_volume_from_the_listing(tmp_path):
    listing = "MESH BASED DISPLACEMENT . . = 2.5E+02\nCENTRE OF BUOYANCY BX = 0.0\n BY = 0.0\n BZ = -1.5\n"
    write(tmp_path, {"run.ah1": aqwa([(0, 0, -2)], is_old=True), "RUN.LIS": listing})
    hull = read_hydro(tmp_path / "RUN.LIS").hulls["body1"]
    assert (hull.volume, hull.centre_of_buoyancy[2]) == (250, -1.5)


def test_a_cut_off_aqwa_file_loses_frequencies_with_a_warning(tmp_path):
    write(tmp_path, {"run.AH1": aqwa([(0, 0, -2)])[:-500]})
    assert "have NaN or missing values" in said(read_hydro(tmp_path))


def test_public_aqwa_sphere():
    hydro = read_hydro(shared("data/bem/sphere/aqwa"), "heave")
    figures = [*np.ravel(hydro.radiation(1.0)), abs(hydro.force(1.0)[0])]
    assert figures == pytest.approx([157.3e3, 90.6e3, 418.4e3], rel=1e-3)
    assert np.angle(hydro.force(1.0)[0], deg=True) == pytest.approx(13.2, abs=0.2)


CONTROL = """ --------------HAMS Control file---------------
 Waterdepth  {depth}.D0
    Input_frequency_type   3
    Output_frequency_type  {kind}      # 1--deepwater wave number
    Number_of_headings     2
 0.0 90.0
    Reference_body_center  0.000 0.000 -1.000
    Reference_body_length  7.D0
"""
STATICS = f""" Center of Gravity:\n 0. 0. -2.\n Body Mass Matrix:\n{rows(np.eye(6) * 1025 * 200)}
 Hydrostatic Restoring Matrix:\n{rows(np.diag([0, 0, 1025 * G * 70, 0, 0, 0]))}"""


def finite_depth_wave_number(depth):
    from scipy.optimize import brentq

    return np.array([brentq(lambda k, w: G * k * np.tanh(k * depth) - w**2, 1e-9, 9, (w,)) for w in OMEGA])


@pytest.mark.parametrize("given", ["", "Output", "Input/ControlFile.in", "Output/Wamit_format/Buoy.3"])
@pytest.mark.parametrize("kind", [1, 2, 3, 4, 5])
def test_hams_first_column_is_what_its_control_file_says(tmp_path, kind, given):
    k = finite_depth_wave_number(80)
    column = [OMEGA**2 / G, k, OMEGA, 2 * np.pi / OMEGA, 2 * np.pi / k][kind - 1]
    files = wamit_numeric(column, stem="Output/Wamit_format/Buoy")
    infinite, zero = (0, -1) if kind > 3 else (-1, 0)
    files["Output/Wamit_format/Buoy.1"] += rows(
        (key, n, n, a) for key, a in ((infinite, 130), (zero, 300)) for n in (1, 2, 3)
    )
    write(
        tmp_path,
        files
        | {"Input/ControlFile.in": CONTROL.format(depth=80, kind=kind), "Input/Hydrostatic.in": STATICS},
    )
    hydro = read_hydro(tmp_path / given, "heave")
    assert hydro.omega == pytest.approx(OMEGA) and hydro.damping[:, 0, 0] == pytest.approx(
        coefficients()[1][:, 2, 2]
    )
    assert (hydro.format, hydro.infinite_added_mass[0, 0]) == ("HAMS", 130e3)
    assert (hydro.inertia[0, 0], hydro.stiffness[0, 0]) == pytest.approx((200e3, 70e3 * G))
    assert (hydro.hulls["body1"].rotation_centre[2], hydro.hulls["body1"].centre_of_gravity[2]) == (-1, -2)
    assert len(companion_files(tmp_path / given)) == 4


def test_hams_own_tables(tmp_path):
    mass, damping, force = coefficients(headings=(0, 90))
    start, files = np.c_[OMEGA**2 / G, OMEGA], {"Input/ControlFile.in": CONTROL.format(depth=-1, kind=3)}
    for n in range(6):
        # The file in WAMIT's format has minus the imaginary part for the real one, and the reverse.
        own = np.c_[np.repeat(start, 2, axis=0), -force[..., n].imag.ravel(), -force[..., n].real.ravel()]
        for name, table in (
            ("OAMASS", np.c_[start, mass[:, n]]),
            ("ODAMPING", np.c_[start, damping[:, n]]),
            ("OEXFOR", own),
        ):
            files[f"Output/Hams_format/{name}{n + 1}.txt"] = rows(table)
    hydro = read_hydro(write(tmp_path, files))
    assert hydro.added_mass == pytest.approx(mass) and hydro.damping == pytest.approx(damping)
    assert hydro.excitation == pytest.approx(force) and hydro.density == 1025


@pytest.mark.parametrize(
    ("name", "omega", "mass", "force"),
    [
        ("hams_raft", 1, 98.3, 3436),
        ("capytaine_nemoh_export", 1, 13_195, 90_622),
        ("sphere_no_rao.out", 1, 1795, 26_877),
    ],
)
def test_public_files_that_were_misread_or_refused(name, omega, mass, force):
    hydro = read_hydro(shared(f"data/faults/{name}"), "heave")
    assert (hydro.radiation(omega)[0][0, 0], abs(hydro.force(omega)[0])) == pytest.approx(
        (mass, force), rel=3e-4
    )


def test_nemoh_measuring_point_and_starred_headings(tmp_path):
    headings = (-180, -135, -90, -45, 0)
    hydro = read_hydro(write(tmp_path, nemoh(measured=(50, -20), headings=headings)))
    assert hydro.headings.tolist() == list(headings) and not hydro.warnings
    assert hydro.excitation[..., :2] == pytest.approx(
        coefficients(headings=headings)[2][..., [0, 2]], rel=1e-5, abs=1e-3
    )


def test_nemoh_moments_and_stiffness_are_moved_to_the_axis_of_the_motion(tmp_path):
    statics = {
        "Mesh/KH.dat": rows(np.diag([0, 0, 7e5, 4e6, 5e6, 0])),
        "Mesh/Hydrostatics.dat": nemoh_hydrostatics((0, 0, -1), (0, 0, -2), 250),
    }
    plain = read_hydro(write(tmp_path / "a", nemoh(axis=(10, 0, -5)) | statics))
    mixed = read_hydro(write(tmp_path / "b", nemoh(axis=(10, 0, -5), moments=(0, 0, 3)) | statics))
    assert mixed.added_mass == pytest.approx(plain.added_mass) and mixed.excitation == pytest.approx(
        plain.excitation, rel=1e-5
    )
    # Pitch about a point 10 m ahead lifts the water plane by 10 m a radian.
    assert plain.stiffness[1:, 1:] == pytest.approx(np.array([[7e5, 7e6], [7e6, 5e6 + 7e7]]))
    assert plain.hulls["hull"].rotation_centre.tolist() == [10, 0, -5]


def test_nemoh_3_hydrostatics_of_all_bodies_together_are_taken_apart(tmp_path):
    files = nemoh(bodies=("a", "b"))
    for n, gravity in enumerate([(0, 0, -1.5), (20, 0, -3)]):
        files[f"Mesh/KH_{n}.dat"] = rows(np.diag([0, 0, 1e6, 1e7, 1e7, 0]))
        files[f"Mesh/Hydrostatics_{n}.dat"] = nemoh_hydrostatics((8, 0, -1.4), gravity, 96 + 64)
    without = read_hydro(write(tmp_path, files))
    assert np.isnan(np.diag(without.stiffness)).all() and "They were left out" in said(without)
    write(tmp_path, {"Mesh/a.dat": box_mesh(0, 4, 3, 2), "Mesh/b.dat": box_mesh(20, 2, 2, 4)})
    hydro = read_hydro(tmp_path)
    pitch = [6 * 8**3 / 12 + 96 * 0.5, 4 * 4**3 / 12 + 64 * 1 + 16 * 20**2]
    assert np.diag(hydro.stiffness) / (RHO * G) == pytest.approx([0, 48, pitch[0], 0, 16, pitch[1]])
    assert [hydro.hulls["b"].volume, *hydro.hulls["b"].centre_of_buoyancy] == pytest.approx([64, 20, 0, -2])


def test_capytaines_tecplot_files_need_no_case_file(tmp_path):
    mass, damping, force = (values[..., 2] for values in coefficients(headings=(90,)))
    files = {
        "RadiationCoefficients.tec": "...\n...\nbuoy__Heave\n"
        + rows(np.c_[OMEGA, mass[:, 2], damping[:, 2]]),
        "ExcitationForce.tec": f"...\n...\nangle={np.pi / 2}\n"
        + rows(np.c_[OMEGA, abs(force), -np.angle(force)]),
        "Hydrostatics.dat": "XF = 0 - XG = 0\nXF = 0 - XG = 0\nXF = -1 - XG = -2\nDisplacement = 250",
    }
    hydro = read_hydro(write(tmp_path, files), density=1025)
    assert hydro.force(OMEGA, 90) == pytest.approx(force) and hydro.added_mass[:, 0, 0] == pytest.approx(
        mass[:, 2]
    )
    assert (hydro.inertia[0, 0], hydro.hulls["buoy"].centre_of_gravity[2]) == (250 * 1025, -2)


def report(angle=0, gravity=9.81, extra=""):
    return f""" WAMIT Version 7
 Gravity:  {gravity}    Length scale:  1.0
 Water depth:  40.0  {extra}
 XBODY =   10.0000 YBODY =    0.0000 ZBODY =   -2.0000 PHIBODY = {angle}
 Volumes (VOLX,VOLY,VOLZ):   7.0  7.0  7.0
 Center of Buoyancy (Xb,Yb,Zb):  1.0  0.0  0.5
 C(3,3),C(3,4),C(3,5):   3.0   0.0   0.0
 C(4,4),C(4,5),C(4,6):   4.0   0.0   0.0
        C(5,5),C(5,6):   5.0   0.0
 Center of Gravity  (Xg,Yg,Zg):  1.0  0.0  -1.0
 Wave period (sec) =  6.283185E+00        Wavenumber (kL) =  1
    ADDED-MASS AND DAMPING COEFFICIENTS
     I     J         A(I,J)         B(I,J)
{rows((n, n, n, 1) for n in range(1, 8))}
    DIFFRACTION EXCITING FORCES AND MOMENTS
  Wave Heading (deg) :      0
     I     Mod[Xh(I)]     Pha[Xh(I)]
{rows((n, n, 0) for n in range(1, 8))}
 SURGE, SWAY & YAW DRIFT FORCES (Momentum Conservation)
  Wave Heading (deg) :      0         0
     I      Mod[F(I)]    Pha[F(I)]
     1    2.13988E-16           90
     6    2.1E-11         -180    2.8E-14          -90
"""


def test_wamit_body_axes_are_turned_back(tmp_path):
    hydro = read_hydro(write(tmp_path, {"a.out": report(angle=90).replace(" ", "\xa0")}))
    assert np.diag(hydro.added_mass[0]) / RHO == pytest.approx([2, 1, 3, 5, 4, 6, 7])
    assert hydro.excitation[0, 0] / (RHO * G) == pytest.approx([-2, 1, 3, -5, 4, 6, 7])
    assert np.diag(hydro.stiffness)[2:5] / (RHO * G) == pytest.approx([3, 5, 4])
    hull = hydro.hulls["body1"]
    assert [*hull.centre_of_buoyancy, *hull.centre_of_gravity] == pytest.approx([10, 1, -1.5, 10, 1, -3])
    assert "turned by 90 degrees" in said(hydro)


def test_wamit_in_feet(tmp_path):
    hydro = read_hydro(write(tmp_path, {"a.out": report(gravity=32.174)}))
    assert np.diag(hydro.added_mass[0])[[2, 4]] / RHO == pytest.approx([3 * 0.3048**3, 5 * 0.3048**5])
    assert (hydro.depth, hydro.hulls["body1"].rotation_centre[0]) == pytest.approx((12.192, 3.048))


def test_wamit_generalised_modes_have_their_structure(tmp_path):
    external = rows([(3, 3, 5e3, 0, 1e6), (7, 7, 900, 0, 4e4)])
    files = {
        "a.out": report(extra="Water density: 1025.0"),
        "a.mmx": f" WAMIT  Ouputs for body N = 1\n External force matrices:\n I J MASS DAMP STIF\n{external}",
        "a.hst": "3 3 3\n7 7 2\n",
    }
    hydro = read_hydro(write(tmp_path, files), "heave mode7")
    assert np.diag(hydro.inertia).tolist() == [5e3, 900] and hydro.hulls["body1"].weighed_mass == 5e3
    assert np.diag(hydro.stiffness) == pytest.approx([3 * 1025 * G, 2 * 1025 * G + 4e4])


def test_wamit_modes_follow_the_bodies_of_the_configuration(tmp_path):
    files = {
        "a.1": rows((5, n, n, 1, 1) for n in (3, 7, 10)),
        "a.pot": "title\n 30. HBOT\nx.gdf\n 0. 0. -1. 0. XBODY\n 1 1\ny.gdf\n 9. 0. -2. 0.\n",
        "a.cfg": "NEWMDS(1) = 1\nIPEROUT=2\n",
    }
    hydro = read_hydro(write(tmp_path, files))
    assert [str(dof) for dof in hydro.dofs] == ["body1.heave", "body1.mode7", "body2.heave"]
    assert (hydro.omega[0], hydro.depth, hydro.hulls["body2"].rotation_centre.tolist()) == (5, 30, [9, 0, -2])


def test_wamit_takes_frequencies_and_missing_forces_from_the_report(tmp_path):
    hydro = read_hydro(write(tmp_path, {"a.out": report(), "a.1": "1.0 3 3 3.0 1.0\n"}))
    assert (hydro.omega[0], hydro.force(1.0)[0]) == pytest.approx((1, 3 * RHO * G)) and not hydro.warnings


def test_bemio_generalised_modes_and_hull(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["simulation_parameters/w"], file["simulation_parameters/water_depth"] = [1.0], "infinite"
        for name in ("added_mass/all", "radiation_damping/all"):
            file[f"body1/hydro_coeffs/{name}"] = np.eye(7)[..., None]
        for name in ("re", "im"):
            file[f"body1/hydro_coeffs/excitation/{name}"] = np.ones((7, 1, 1))
        file["body1/hydro_coeffs/linear_restoring_stiffness"] = 2 * np.eye(7)[..., None]
        for name, value in {"mass": 900, "stiffness": 4e4, "damping": 0}.items():
            file[f"body1/properties/{name}"] = np.diag([0] * 6 + [value])[..., None]
        file["body1/properties/cg"], file["body1/properties/disp_vol"] = [[0], [0], [-2]], 7.0
    hydro = read_hydro(tmp_path / "a.h5", "heave mode7")
    assert np.diag(hydro.inertia).tolist() == [7000, 900] and hydro.stiffness[1, 1] == 2 * RHO * G + 4e4
    assert (hydro.depth, hydro.hulls["body1"].rotation_centre[2]) == (np.inf, -2)


def test_capytaines_rotation_centre_follows_from_its_inertia():
    dofs, square = ["Surge", "Heave", "Pitch"], ("influenced_dof", "radiating_dof")
    # A mass of 10 kg, 2 m ahead of the axis and 3 m above it.
    inertia = [[10, 0, 30], [0, 10, -20], [30, -20, 200]]
    data = xarray.Dataset(
        {name: (("omega", *square), np.eye(3)[None]) for name in ("added_mass", "radiation_damping")}
        | {"inertia_matrix": (square, inertia), "center_of_mass": ("xyz", [2.0, 0, -1])},
        {"omega": [1.0], "influenced_dof": dofs, "radiating_dof": dofs},
    )
    hull = read_hydro(data).hulls["body1"]
    assert (hull.rotation_centre.tolist(), hull.weighed_mass) == ([0, 0, -4], 10)
    assert read_hydro(data.drop_vars("inertia_matrix")).hulls["body1"].rotation_centre is None


def test_capytaine_3_gives_each_bodys_hull():
    dofs, square = ["a__Heave", "b__Heave"], ("omega", "influenced_dof", "radiating_dof")
    data = xarray.Dataset(
        dict.fromkeys(("added_mass", "radiation_damping"), (square, np.eye(2)[None]))
        | {
            "rotation_center": (("body", "xyz"), [[1.0, 0, -3], [31, 0, -3]]),
            "disp_mass": ("body", [2e3, 5e3]),
        },
        {"omega": [1.0], "influenced_dof": dofs, "radiating_dof": dofs, "body": [b"a", b"b"]},
    )
    hull = read_hydro(data).hulls["b"]
    assert (hull.rotation_centre.tolist(), hull.volume) == ([31, 0, -3], 5)


@pytest.mark.parametrize("code", ["aqwa", "capytaine"])
def test_inspect_shows_the_public_flap(code, capsys):
    assert main(["inspect", str(shared(f"data/bem/oswec/{code}")), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["volume"] == pytest.approx(297.376, rel=1e-4)
    for name, depth in (("centre_of_gravity", 3.9), ("rotation_centre", 3.9), ("centre_of_buoyancy", 4.592)):
        assert found[name] == pytest.approx([0, 0, -depth], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.LIS", "JOB AQWA LINE\n", "AQWA's listing"),
        ("a.owr", "\x01\x02", "OrcaWave"),
        ("a.yml", "%YAML 1.1\n# Program: OrcaFlex 11.3\n", "OrcaFlex"),
        ("a.hdb", "[SOFT]  DIODORE\n1 2\n", "Diodore"),
        ("a.rao", "0.1 2\n0.2 3\n", "Hydrostar"),
        ("a.out", " HydroStar For Experts\n", "Hydrostar"),
        ("a.4", "10 0 3 1 0 1 0\n", "holds no added mass"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, text, words):
    assert is_hydro(write(tmp_path, {name: text}) / name)
    with pytest.raises(InputError, match=words):
        read_hydro(tmp_path / name)
