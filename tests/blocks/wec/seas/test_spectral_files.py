"""Directional spectra and the formats of buoys and wave models.

Most files here hold one sea: Hm0 2 m from the bearing 240, spread as cos-2s with s = 10.
"""

import importlib.util

import numpy as np
import pytest
import scipy.io

import blocksim
from blocksim import InputError
from blocksim.blocks.wec import read_sea
from blocksim.blocks.wec.seas.readers import bearings
from blocksim.blocks.wec.seas.summary import plot, summarise
from blocksim.model.freshness import with_companions
from support import shared

HERTZ, BEARINGS = np.arange(3, 43) / 100, np.arange(0.0, 360, 15)
DENSITY = HERTZ**-5 * np.exp(-1.25 * (0.1 / HERTZ) ** 4)
DENSITY *= 0.25 / (DENSITY.sum() * 0.01)
SPREADING = np.cos(np.radians(BEARINGS - 240) / 2) ** 20
PER_DEGREE = np.outer(DENSITY, SPREADING / SPREADING.sum() / 15)
# The Fourier coefficients of cos-2s are s / (s + 1) and s (s - 1) / ((s + 1) (s + 2)).
R1, R2 = 10 / 11, 90 / 132
SPREAD = np.degrees(np.sqrt(2 * (1 - R1)))
TIMES = np.array(["2020-01-01T00", "2020-01-01T01"], dtype="datetime64[ns]")


def check(path, column="", height=2, warned=""):
    warnings = []
    data = read_sea(path, warnings.append, column)
    spectrum = data.spectrum("2020-01-01 00:00", 3.3, print) if hasattr(data, "times") else data
    found = summarise(spectrum)
    assert (found["hm0"], found["tp"]) == pytest.approx((height, 10), rel=2e-3)
    # Sectors of 10 degrees widen the spread by 0.2.
    assert (found["mean_direction"], found["spread"]) == pytest.approx((240, SPREAD), abs=0.4)
    np.testing.assert_allclose(spectrum.shares.sum(axis=1), 1)
    assert warned in " ".join(warnings) and bool(warned) == bool(warnings)
    return data


def written(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def joined(values, between=" "):
    return between.join(f"{value:.6g}" for value in values)


def ndbc(path, values):
    return written(
        path, ["#YY MM DD hh mm " + joined(HERTZ), "2020 01 01 00 00 " + joined(values + 0 * HERTZ)]
    )


def test_ndbc_directions_are_read_with_their_densities_and_never_as_them(tmp_path):
    parts = {"w": DENSITY, "d": 240, "i": 60, "j": round(100 * R1), "k": round(100 * R2)}
    files = {letter: ndbc(tmp_path / f"41010{letter}2020.txt", values) for letter, values in parts.items()}
    check(files.pop("w"))
    assert set(files.values()) < set(with_companions(tmp_path / "41010w2020.txt"))
    for letter, path in files.items():
        with pytest.raises(InputError, match="not spectral densities.*Give '41010w2020.txt'"):
            read_sea(path, print)
        with pytest.raises(InputError, match="going by its values"):
            read_sea(ndbc(tmp_path / f"renamed_{letter}.txt", parts[letter]), print)
    with pytest.raises(InputError, match="going by its values"):
        read_sea(ndbc(tmp_path / "fractions.txt", 0.4), print)
    files["j"].unlink()
    warnings = []
    assert read_sea(tmp_path / "41010w2020.txt", warnings.append).spectra[0].shares is None
    assert "without directions" in warnings[0]


def test_maximum_entropy_keeps_both_coefficients_of_crossing_seas():
    angles, sectors = np.radians([30, 150]), np.radians(bearings.SECTORS)
    first, second = (np.array([0.9**n * np.exp(1j * n * angles) @ [0.7, 0.3]]) for n in (1, 2))
    shares = bearings.maximum_entropy(np.ones(1), first, second)
    for n, given in ((1, first), (2, second)):
        assert shares @ np.exp(1j * n * sectors) == pytest.approx(given, abs=0.01)
    assert shares.min() >= 0


def long_form(header, frequency=HERTZ, angles=BEARINGS, factor=1):
    rows = (f"{f},{a},{factor * s}" for f, row in zip(frequency, PER_DEGREE) for a, s in zip(angles, row))
    return [header, *rows]


def matrix(corner, down, across, values):
    return [f"{corner}," + joined(across, ","), *(joined([a, *row], ",") for a, row in zip(down, values))]


TABLES = [
    long_form("frequency (Hz),direction from (deg),density (m2/Hz/deg)"),
    long_form("f (Hz),direction towards (deg),S (m2/Hz/rad)", angles=BEARINGS - 180, factor=180 / np.pi),
    long_form("f (Hz),cartesian direction (rad),S (m2 s/deg)", angles=np.radians(270 - BEARINGS)),
    long_form("omega (rad/s),direction from (deg),S (m2 s/rad/deg)", 2 * np.pi * HERTZ, factor=0.5 / np.pi),
    ["Density (m2/Hz/deg)", *matrix("f (Hz) \\ direction from (deg)", HERTZ, BEARINGS, PER_DEGREE)],
    ["Density in m2/Hz/deg", *matrix("direction from (deg) / f (Hz)", BEARINGS, HERTZ, PER_DEGREE.T)],
    matrix("Hz \\ deg from [m2/Hz/deg]", HERTZ, [*BEARINGS, 360], PER_DEGREE[:, [*range(24), 0]]),
]


@pytest.mark.parametrize("lines", TABLES, ids=range(len(TABLES)))
def test_a_directional_table_is_read_in_each_convention(tmp_path, lines):
    check(written(tmp_path / "sea.csv", lines))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (long_form("f (Hz),direction from (deg),density"), "per degree or per radian"),
        (long_form("f (Hz),direction (deg),density (m2/Hz/deg)"), "come from its directions or go towards"),
        (long_form("omega (rad/s),direction from (deg),S (m2 s/rad)"), "per degree or per radian"),
        (TABLES[0][:-1], "each frequency with each direction"),
    ],
    ids=range(4),
)
def test_an_ambiguous_directional_table_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_sea(written(tmp_path / "sea.csv", lines), print)


@pytest.mark.parametrize("hertz", [HERTZ, HERTZ * 1.01 ** np.arange(40)], ids=["harmonics", "uneven"])
def test_a_wec_sim_spectrum_with_phases_gives_that_very_wave(tmp_path, hertz):
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, 40)
    padded = np.vstack([np.column_stack([hertz, DENSITY, phases]), np.zeros((3, 3))])
    scipy.io.savemat(tmp_path / "sea.mat", {"spectrumData": padded})
    diagram = blocksim.Diagram(solver={"stop_time": 90, "output_step": 0.37})
    diagram.add("wave", "WaveGenerator", file=str(tmp_path / "sea.mat"), seed=5, repeat_period=90)
    diagram.log.append("wave.elevation")
    result = blocksim.simulate(diagram)
    wave = np.cos(2 * np.pi * np.outer(result.time, hertz) + phases) @ np.sqrt(
        2 * DENSITY * np.gradient(hertz)
    )
    np.testing.assert_allclose(result["wave.elevation"], wave, atol=1e-3)


def test_wec_sims_full_directional_spectrum(tmp_path):
    spread = np.degrees(PER_DEGREE / DENSITY[:, None])
    content = {"frequencies": HERTZ, "directions": 270 - BEARINGS, "spectrum": DENSITY, "spread": spread}
    scipy.io.savemat(tmp_path / "sea.mat", content)
    plot(check(tmp_path / "sea.mat"), "sea", tmp_path / "sea.png")


def swan(angles, quantity, body):
    head = ["SWAN   1", "$ A comment", "LOCATIONS", "2", "0 0", "5 7", "AFREQ", "40", *map(str, HERTZ)]
    return [*head, *angles, "QUANT", *quantity, "NODATA", *body]


def text_formats():
    rows, cartesian = [joined(row) for row in PER_DEGREE], ["CDIR", "24", *map(str, 270 - BEARINGS)]
    by_frequency = ["3", "VaDens", "m2/Hz", "-99", "NDIR", "degr", "-999", "DSPRDEGR", "degr", "-9"]
    action = [joined(row / (2 * np.pi * f)) for f, row in zip(HERTZ, PER_DEGREE)]
    yield swan(cartesian, ["1", "EnDens", "J/m2/Hz/degr", "-99"], ["FACTOR", "10055.25", *rows]), "5,7"
    yield swan(cartesian, ["1", "AcDens", "m2s/Hz/deg", "0."], ["FACTOR", "1", *action]), "#2"
    yield swan([], by_frequency, ["LOCATION 2", *(f"{s} 240 {SPREAD}" for s in DENSITY)]), "#2"
    stations = [
        line
        for name, size in (("Z", 9), ("A", 1))
        for line in (
            f"'{name}  '  40.98-171.12 46.6 1 2 0 0",
            joined(size * np.degrees(PER_DEGREE).T.ravel()),
        )
    ]
    angles = joined(np.radians(BEARINGS + 180))
    yield ["'WAVEWATCH III SPECTRA' 40 24 2 'grid'", joined(HERTZ), angles, "20200101 000000", *stations], "A"
    header = ["1", "200", "7", str(DENSITY.max()), "25", "19", "7", "0", "0", "0", "213.8", "68.2"]
    yield [*header, *(f"{f},{s / DENSITY.max()},240,{SPREAD},0,2" for f, s in zip(HERTZ, DENSITY))], ""
    header = ["TRIAXYS BUOY DATA REPORT", "TYPE = DIRECTIONAL SPECTRUM", "DATE = 2020-01-01 00:00(UTC)"]
    header += ["NUMBER OF FREQUENCIES = 40", "INITIAL FREQUENCY (Hz) = 0.03", "FREQUENCY SPACING (Hz) = 0.01"]
    rows = [joined([*row, row[0]]) for row in PER_DEGREE]
    yield [*header, "DIRECTION SPACING (DEG) = 15", "ROWS = 0.03 TO 0.42 Hz", *rows], ""
    # A Spotter's coefficients are of the direction of travel, which is 30 degrees north of east.
    first, second = R1 * np.exp(1j * np.pi / 6), R2 * np.exp(1j * np.pi / 3)
    columns = {"f": HERTZ, "varianceDensity": DENSITY, "direction": 240, "directionalSpread": SPREAD}
    columns |= {"a1": first.real, "b1": first.imag, "a2": second.real, "b2": second.imag}
    names = ",".join(f"{name}_{i}" for name in columns for i in range(40))
    values = ",".join(joined(values + 0 * HERTZ, ",") for values in columns.values())
    yield ["Epoch Time,Significant Wave Height (m)," + names, "1577836800,2," + values], ""


FORMATS = dict(
    zip(["swan", "swan hot", "swan 1d", "wavewatch", "datawell", "triaxys", "spotter"], text_formats())
)


@pytest.mark.parametrize("name", FORMATS)
def test_a_text_format_is_known_by_its_content(tmp_path, name):
    pytest.importorskip("wavespectra")
    lines, column = FORMATS[name]
    check(path := written(tmp_path / "sea [1].out", lines), column)
    if column:
        with pytest.raises(InputError, match="holds 2 sites"):
            read_sea(path, print)
    if name not in ("datawell", "spotter"):
        with pytest.raises(InputError, match="cannot be read as"):
            read_sea(written(tmp_path / "cut.txt", lines[:-1]), print, column)


def test_a_height_that_the_file_states_is_compared(tmp_path):
    pytest.importorskip("wavespectra")
    lines = ["1", "300", *FORMATS["datawell"][0][2:]]
    check(written(tmp_path / "sea.spt", lines), warned="states a height of 3 m")


def test_without_the_library_the_format_and_the_install_line_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"Triaxys spectra.*pip install \"blocksim\[spectra\]\""):
        read_sea(written(tmp_path / "sea.txt", FORMATS["triaxys"][0]), print)


def test_the_tables_of_sofars_parser(tmp_path):
    header = "# year , month , day, hour ,min, sec, milisec , "
    lines = [header + "dof , 0.02," + joined(HERTZ, ","), "2020,1,1,0,0,0,0,90,nan," + joined(DENSITY, ",")]
    assert read_sea(written(tmp_path / "Szz.csv", lines), print).hm0 == pytest.approx(2, rel=1e-5)
    with pytest.raises(InputError, match="with Szz in its name"):
        read_sea(written(tmp_path / "a1.csv", lines), print)
    steps = np.arange(400) * 400
    rows = [f"2020,1,1,0,{t // 60000},{t // 1000 % 60},{t % 1000},0,0,{np.sin(t / 1000)}" for t in steps]
    record = read_sea(written(tmp_path / "displacement.csv", [header + "x (m), y(m), z(m)", *rows]), print)
    assert record.step == pytest.approx(0.4) and record.elevation == pytest.approx(np.sin(steps / 1000))


@pytest.mark.parametrize("name", ["octopus", "funwave", "json", "xwaves"])
def test_what_other_programs_write_is_read_back(tmp_path, name):
    pytest.importorskip("wavespectra")
    axes = {"time": TIMES[:1], "site": [1], "freq": HERTZ, "dir": BEARINGS}
    variables = {
        "efth": (tuple(axes), PER_DEGREE[None, None]),
        "lon": ("site", [1.0]),
        "lat": ("site", [2.0]),
    }
    dataset, path = pytest.importorskip("xarray").Dataset(variables, axes), tmp_path / "sea.txt"
    if name == "xwaves":
        content = {"td": [[2020, 1, 1, 0, 0, 0]], "fd": HERTZ, "thetad": BEARINGS}
        scipy.io.savemat(path := tmp_path / "sea.mat", content | {"spec2d": np.degrees(PER_DEGREE)[None]})
    elif name == "funwave":
        dataset.isel(time=0, site=0, drop=True).spec.to_funwave(path, clip=False)
    else:
        getattr(dataset.spec, f"to_{name}")(str(path))
    check(path, warned="phases are not used" * (name == "funwave"))


def netcdf(path, variables, coordinates, engine="scipy"):
    pytest.importorskip("wavespectra")
    pytest.importorskip("xarray").Dataset(variables, coordinates).to_netcdf(path, engine=engine)
    return path


def test_wavewatch_netcdf_is_read_by_station_also_by_inspect(tmp_path, capsys):
    from blocksim.cli.main import main

    pytest.importorskip("h5netcdf")
    values = np.degrees(PER_DEGREE) * np.array([[4, 1], [4, 9]])[..., None, None]
    efth = (("time", "station", "frequency", "direction"), values, {"units": "m2 s rad-1"})
    towards = ("direction", (BEARINGS + 180) % 360, {"standard_name": "sea_surface_wave_to_direction"})
    axes = {"time": TIMES, "station": [7, 8], "frequency": HERTZ, "direction": towards}
    path = netcdf(tmp_path / "points.nc", {"efth": efth}, axes, "h5netcdf")
    assert check(path, "8").hm0 == pytest.approx([2, 6])
    assert main(["inspect", str(path), "--column=8", "--date=2020-01-01 01:00"]) == 0
    assert "240 degrees, coming from" in capsys.readouterr().out
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cannot be read as a sea"):
        read_sea(path, print)


def test_a_cdip_buoy_loses_its_bad_rows(tmp_path):
    axes, full = ("waveTime", "waveFrequency"), np.ones((2, 40))
    variables = {"waveEnergyDensity": DENSITY, "waveMeanDirection": 240, "waveA1Value": -R1, "waveB1Value": 0}
    variables = {name: (axes, values * full) for name, values in variables.items()}
    variables |= {"waveFlagPrimary": ("waveTime", [1, 4]), "waveHs": ("waveTime", [2.0, 2.0])}
    path = netcdf(tmp_path / "cdip.nc", variables, {"waveTime": TIMES, "waveFrequency": HERTZ})
    check(path, warned="1 of 2 rows have no waves")


def test_an_era5_hindcast_is_read_at_the_chosen_place(tmp_path):
    axes, heights = ("valid_time", "latitude", "longitude"), np.arange(1.0, 9).reshape(2, 2, 2)
    variables = {"swh": (axes, heights), "shww": (axes, heights / 2), "mwp": (axes, heights + 6)}
    path = netcdf(tmp_path / "era5.nc", variables, dict(zip(axes, (TIMES, [50, 49.5], [350, 350.5]))))
    with pytest.raises(InputError, match="holds 4 sites"):
        read_sea(path, print)
    site = read_sea(path, print, "49.5,-10")
    assert (site.hm0.tolist(), site.periods["te"].tolist()) == ([3, 7], [9, 13])


@pytest.mark.parametrize(
    ("name", "height"),
    [
        ("triaxys.NONDIRSPEC", 3.435),
        ("spectrumData.mat", 1.311),
        ("datawell.spt", 0.85),
        ("swanfile.spec", 1.717),
    ],
)
def test_the_public_spectra(name, height):
    pytest.importorskip("wavespectra")
    found = read_sea(shared(f"data/faults/seas/{name}"), print)
    assert np.ravel(found.hm0)[0] == pytest.approx(height, abs=2e-3)


def test_the_public_file_of_directions_is_refused():
    with pytest.raises(InputError, match="mean directions"):
        read_sea(shared("data/faults/seas/41010d2019part.txt.gz"), print)
