"""The readers of boundary-element codes' results."""

import dataclasses
import gzip
import random
import shutil

import h5py
import numpy as np
import pytest
import xarray
from bem_files import aqwa

from blocksim import InputError
from blocksim.blocks.wec.hydro.readers.formats import companion_files, read_hydro
from blocksim.blocks.wec.hydro.summary import is_hydro, plot, summarise
from support import ROOT, shared

DATA = ROOT / "diagrams" / "data"
SPHERES = [
    *("bemio/sphere.h5", "capytaine/sphere_hydrodynamics.nc", "capytaine_old/sphere_full.nc"),
    *("nemoh2", "nemoh3/Nemoh.cal", "nemoh3/Results/ExcitationForce.tec"),
    *("wamit", "wamit/sphere.out", "wamit/sphere.hst", "wamit_controls/sphere.out"),
]


@pytest.mark.parametrize("name", SPHERES)
def test_every_sphere_loads_to_the_same_heave(name):
    found = summarise(shared(f"data/bem/sphere/{name}"), 1.0)
    assert 152 <= round(found["added_mass"] / 1e3) <= 154
    assert 88.3 <= round(found["damping"] / 1e3, 1) <= 89.2
    assert 407 <= round(found["excitation"] / 1e3) <= 409
    assert round(found["phase_degrees"]) == 13
    assert found["infinite_added_mass"] == pytest.approx(130_860, rel=0.02)
    assert found["stiffness"] == pytest.approx(1000 * 9.81 * np.pi * 25, rel=0.001)
    assert found["mass"] == pytest.approx(261_800, rel=0.002)


@pytest.mark.parametrize("name", ["bemio_old/rm3.h5", "capytaine", "wamit/rm3.1", "wamit/rm3.out"])
def test_every_rm3_loads_to_the_same_float(name):
    hydro = read_hydro(shared(f"data/bem/rm3/{name}"), "heave")
    added_mass, damping = hydro.radiation(1.0)
    assert 1193 <= round(added_mass[0, 0] / 1e3) <= 1205
    assert 648 <= round(damping[0, 0] / 1e3) <= 653
    assert 1101 <= round(abs(hydro.force(1.0)[0]) / 1e3) <= 1107
    assert round(np.angle(hydro.force(1.0)[0], deg=True)) == 36
    assert np.diag(hydro.stiffness) / 9810 == pytest.approx([285.52, 28.238], rel=0.006)


@pytest.mark.parametrize("name", ["bemio", "capytaine", "capytaine_old", "nemoh2", "nemoh3"])
def test_surge_and_pitch_agree_with_wamit(name):
    wamit, other = (read_hydro(shared(f"data/bem/sphere/{n}"), "surge pitch") for n in ("wamit", name))
    assert other.force(1.0) == pytest.approx(wamit.force(1.0), rel=0.03)
    assert other.radiation(1.0)[0] == pytest.approx(wamit.radiation(1.0)[0], rel=0.03)
    assert other.stiffness[1, 1] == pytest.approx(wamit.stiffness[1, 1], rel=0.03)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("capytaine", "3 of the frequencies (0.02 to 0.06 rad/s) have NaN"),
        ("capytaine_old", "negative in sphere_cpt.heave at 72 of"),
        ("capytaine_old", "water of 1023 kg/m3"),
    ],
)
def test_flaws_are_reported(name, words):
    assert words in " ".join(read_hydro(shared(f"data/bem/sphere/{name}"), "heave").warnings)


@pytest.mark.parametrize("name", ["sphere", "cylinder", "torus_and_cylinder"])
def test_shipped_files_are_clean_and_obey_haskind(name):
    hydro = read_hydro(DATA / f"{name}.nc")
    force = hydro.force(0.8)
    expected = 0.8**3 * np.outer(force, force.conj()).real / (2 * hydro.density * 9.81**3)
    assert hydro.radiation(0.8)[1] == pytest.approx(expected, rel=0.02)
    assert not hydro.warnings


def test_parts_that_disagree_are_reported():
    clean = read_hydro(DATA / "torus_and_cylinder.nc")

    def warnings(**changes):
        return " ".join(read_hydro(dataclasses.replace(clean, **changes)).warnings)

    assert "disagrees with its excitation" in warnings(stiffness=1.025 * clean.stiffness)
    assert "the other frequencies imply" in warnings(infinite_added_mass=clean.added_mass[0])
    assert "not symmetric" in warnings(added_mass=clean.added_mass + [[0, 2e4], [0, 0]])


REPORT = """ WAMIT Version 7
 Input from Geometric Data File:  hull.gdf
 Gravity:     9.80000                Length scale:        2.00000
 Volumes (VOLX,VOLY,VOLZ):   7.0  7.0  7.0
 C(3,3),C(3,4),C(3,5):   3.0   0.0   0.5
 C(4,4),C(4,5),C(4,6):   4.0   0.0   0.0
        C(5,5),C(5,6):   5.0   0.0
 Wave period = zero      Wavenumber = infinite
    ADDED-MASS COEFFICIENTS
     I     J         A(I,J)
     3 3 1.0
     3 5 0.1
     5 5 2.0
 Wave period (sec) =  3.141593E+00        Wavenumber (kL) =  1
    ADDED-MASS AND DAMPING COEFFICIENTS
     I     J         A(I,J)         B(I,J)
     3 3 1.5 0.25
     3 5 0.2 0.0
     5 5 2.5 5.0D-01
    HASKIND EXCITING FORCES AND MOMENTS
  Wave Heading (deg) :      0
     I     Mod[Xh(I)]     Pha[Xh(I)]
     3 2.0 90
     5 1.0 0
  Wave Heading (deg) :      30
     I     Mod[Xh(I)]     Pha[Xh(I)]
     3 4.0 90
     5 1.0 0
    RESPONSE AMPLITUDE OPERATORS
  Wave Heading (deg) :      0
     I     Mod[RAO(I)]     Pha[RAO(I)]
     3 9.0 10
"""
NUMERIC = {
    "hull.1": "title\n0 3 3 1.0\n0 3 5 0.1\n0 5 5 2\n"
    "3.141593 3 3 1.5 .25\n3.141593 3 5 .2 0\n3.141593 5 5 2.5 .5\n",
    "hull.3": "".join(f"3.141593 {a} 3 {f} 90 0 {f}\n3.141593 {a} 5 1 0 1 0\n" for a, f in ((0, 2), (30, 4))),
    "hull.HST": "3 3 3\n3 5 0.5\n5 3 0.5\n5 5 5\n",
    "hull.out": REPORT,
}


def write(folder, files, encoding="utf-8"):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode(encoding))
    return folder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["hull.out", "hull.1"])
def test_wamit_is_scaled_by_powers_of_its_length(tmp_path, name, encoding):
    hydro = read_hydro(write(tmp_path, NUMERIC, encoding) / name, density=1025)
    assert [str(dof) for dof in hydro.dofs] == ["hull.heave", "hull.pitch"]
    assert hydro.added_mass[0] / 1025 == pytest.approx(np.array([[1.5 * 8, 0.2 * 16], [0, 2.5 * 32]]))
    assert np.diag(hydro.damping[0]) / 1025 == pytest.approx([0.25 * 8 * 2, 0.5 * 32 * 2], rel=1e-6)
    assert hydro.infinite_added_mass[0, 0] == pytest.approx(8 * 1025)
    assert hydro.stiffness / (1025 * 9.8) == pytest.approx(np.array([[3 * 4, 0.5 * 8], [0.5 * 8, 5 * 16]]))
    assert hydro.force(2.0, 15) / (1025 * 9.8) == pytest.approx([3j * 4, 8])
    assert hydro.inertia[0, 0] == pytest.approx(7 * 1025)
    with pytest.raises(InputError, match="no heading near 90 degrees"):
        hydro.force(2.0, 90)


def test_wamit_without_its_report_says_what_it_assumes(tmp_path):
    hydro = read_hydro(write(tmp_path, {"hull.1": NUMERIC["hull.1"]}))
    assert hydro.added_mass[0, 0, 0] == 1500
    assert "length scale is taken as 1 m" in hydro.warnings[0]
    with pytest.raises(InputError, match=r"put the \.3 file beside"):
        hydro.force(2.0)


def test_wamit_frequencies_are_not_taken_for_periods(tmp_path):
    write(tmp_path, NUMERIC | {"hull.1": NUMERIC["hull.1"].replace("3.141593", "2.0")})
    with pytest.raises(InputError, match="frequency, not the period"):
        read_hydro(tmp_path / "hull.1")


def test_a_cut_off_file_loses_its_last_period_with_a_warning(tmp_path):
    text = shared("data/bem/sphere/wamit_controls/sphere.out").read_text()
    write(tmp_path, {"cut.out": text[: text.index("     3     3 ", 100_000) + 20]})
    assert "have NaN or missing values" in " ".join(read_hydro(tmp_path / "cut.out").warnings)


def nemoh_files(unit="w (rad/s)", column=(1.0, 2.0)):
    body = "---\nmesh/{}.dat\n8 2\n1\n1 0. 0. 1. 0. 0. 0. ! Heave\n1\n1 0. 0. 1. 0. 0. 0.\n0\n"
    head = f'VARIABLES="{unit}"\n"A 1 1" "B 1 1"\n'

    def zone(title, row):
        return f'Zone t="{title}",I= 2,F=POINT\n' + "".join(f"{x} {row}\n" for x in column)

    return {
        "nemoh.CAL": "---\n1025. ! RHO\n9.81\n0.\n0. 0.\n---\n2\n"
        + (body.format("a") + body.format("b"))
        + "---\n1 2 1. 2.\n1 0. 0.\n",
        "results/radiationcoefficients.tec": head
        + zone("Motion 1", "11 1 21 2")
        + zone("Motion 2", "12 3 22 4"),
        "results/ExcitationForce.tec": head
        + zone("Excitation force - beta = 45.000 deg", "5 0.5\n 6 -0.5").rstrip(),
        "mesh/KH_0.dat": "0 0 7 0 0 0\n" * 6,
        "mesh/KH_1.dat": "0 0 8 0 0 0\n" * 6,
        "mesh/Hydrostatics_0.dat": " Displacement =  0.2E+01\n",
    }


@pytest.mark.parametrize(
    ("unit", "column"),
    [("w (rad/s)", (1, 2)), ("f (Hz)", (0.5 / np.pi, 1 / np.pi)), ("T (s)", (np.pi, 2 * np.pi))],
)
def test_nemoh_in_each_unit_of_frequency(tmp_path, unit, column):
    hydro = read_hydro(write(tmp_path, nemoh_files(unit, column)))
    assert hydro.omega == pytest.approx([1, 2])
    assert hydro.added_mass[0].tolist() == [[11, 12], [21, 22]]
    assert hydro.damping[0].tolist() == [[1, 3], [2, 4]]
    assert hydro.force(1.0, 45) == pytest.approx([5 * np.exp(-0.5j), 6 * np.exp(0.5j)])
    assert hydro.stiffness.tolist() == [[7, 0], [0, 8]]
    assert hydro.inertia[0, 0] == 2050 and np.isnan(hydro.inertia[1, 1])
    assert len(companion_files(tmp_path)) == 6


def dataset():
    """Indexed by period, with the zero and infinite frequencies, as Capytaine holds it in memory."""
    dofs = ["a__Heave", "b__Heave"]
    masses = np.array([[11.0, 21], [12, 22]]) * np.array([9, 1, 1, 1])[:, None, None]
    square = ("period", "radiating_dof", "influenced_dof")
    return xarray.Dataset(
        {
            "added_mass": (square, masses),
            "radiation_damping": (square, masses / 10),
            "excitation_force": (("influenced_dof", "period"), np.full((2, 4), 1 + 2j)),
        },
        {"omega": ("period", [np.inf, 2, 1, 0]), "radiating_dof": dofs, "influenced_dof": dofs}
        | {"wave_direction": np.pi / 2, "rho": 1025.0},
    )


def write_netcdf4(path, data):
    with h5py.File(path, "w") as file:
        for name, size in data.sizes.items():
            labels = data[name].values.astype(object) if "dof" in name else np.arange(size)
            file.create_dataset(
                name, data=labels, dtype=h5py.string_dtype() if "dof" in name else float
            ).make_scale()
        file.create_dataset("complex", data=["re", "im"]).make_scale()
        for name, variable in data.variables.items():
            if name not in file:
                split = np.iscomplexobj(variable)
                file[name] = np.stack([variable.real, variable.imag]) if split else variable.values
                for axis, dimension in zip(file[name].dims, ("complex",) * split + variable.dims):
                    axis.attach_scale(file[dimension])
    return path


@pytest.mark.parametrize("saved", [False, True])
def test_capytaine_in_memory_and_as_hdf5(tmp_path, saved):
    hydro = read_hydro(write_netcdf4(tmp_path / "a.nc", dataset()) if saved else dataset())
    assert hydro.omega.tolist() == [1, 2]
    assert hydro.added_mass[0].tolist() == [[11, 12], [21, 22]]
    assert hydro.infinite_added_mass[0, 0] == 99
    assert hydro.force(1.5, 90) == pytest.approx([1 - 2j] * 2)
    assert (hydro.bodies, hydro.density) == (["a", "b"], 1025)


def test_a_dataset_of_several_depths_is_refused():
    with pytest.raises(InputError, match="several values of 'water_depth'"):
        read_hydro(dataset().expand_dims(water_depth=[10, 20]))


def test_motions_are_chosen_by_name_or_number():
    hydro = read_hydro(shared("data/bem/rm3/capytaine"))

    def chosen(names):
        return [str(dof).removeprefix("rm3_") for dof in hydro.select(names).dofs]

    assert chosen("Heave, pitch") == ["float.heave", "float.pitch", "spar.heave", "spar.pitch"]
    assert chosen("2.heave rm3_float.surge") == ["spar.heave", "float.surge"]
    with pytest.raises(InputError, match="no motion '3.heave'. Choose from: rm3_float.surge"):
        hydro.select("3.heave")


def test_summary_plot_and_other_files(tmp_path):
    packed = tmp_path / "$x^$.nc.gz"
    packed.write_bytes(gzip.compress((DATA / "sphere.nc").read_bytes()))
    assert is_hydro(packed) and not is_hydro(tmp_path / "sea.csv")
    assert summarise(packed)["damping"] == pytest.approx(88_500, rel=0.005)
    plot(packed, tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="covers 0.05 to 6 rad/s"):
        summarise(packed, 7.0)
    with pytest.raises(InputError, match="not a file of hydrodynamic coefficients"):
        read_hydro(write(tmp_path, {"sea.csv": "1,2\n"}) / "sea.csv")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("main", ["hull.out", "hull.1", "nemoh.CAL", "sphere.nc", "a.nc", "b.AH1"])
def test_damaged_files_raise_nothing_but_input_errors(tmp_path, main):
    write(tmp_path, NUMERIC | nemoh_files() | {"b.AH1": aqwa([(0, 0, -2)])})
    write_netcdf4(tmp_path / "a.nc", dataset())
    shutil.copy(DATA / "sphere.nc", tmp_path)
    files, chance, refused = companion_files(tmp_path / main), random.Random(1), 0
    tries = {"a.nc": 8, "b.AH1": 100}.get(main, 300)  # Each HDF5 file starts a process.
    for _ in range(tries):
        path = chance.choice(files)
        whole = path.read_bytes()
        start = chance.randrange(len(whole))
        junk = chance.choice([b"", b"nan", b"-", b"\n", b"1e999", b"0", b" ", b"***", b"9", b"\xff\x7f"])
        removed = chance.choice([0, 1, len(junk), 9, 10**6])
        path.write_bytes(whole[:start] + junk + whole[start + removed :])
        try:
            assert np.isfinite(read_hydro(tmp_path / main).added_mass).all()
        except InputError:
            refused += 1
        path.write_bytes(whole)
    assert 0 < refused < tries
