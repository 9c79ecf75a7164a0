"""Files that look like a plain site or record and are not: outages, limits, other tables and tides."""

import json

import numpy as np
import pytest

from blocksim import InputError
from blocksim.blocks.wec import read_sea
from blocksim.cli.main import main

INDEX = np.arange(400)
TIMES = np.datetime64("2020-01-01T00:00") + INDEX * np.timedelta64(3, "h")
HS, TP = (2 + 0.8 * np.sin(INDEX / 9)).round(2), (9 + 2 * np.sin(INDEX / 13)).round(1)
DAYS, SCATTERED = (INDEX >= 100) & (INDEX < 124), INDEX % 40 == 7


def read(tmp_path, content, *column, **options):
    path, warnings = tmp_path / f"site{len(list(tmp_path.iterdir()))}.csv", []
    path.write_text(content, encoding="utf-8")
    return read_sea(path, warnings.append, *column, **options), " ".join(warnings)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns))])


@pytest.mark.parametrize(
    ("out", "height", "period"),
    [
        (DAYS, 0, 0),
        (INDEX < 80, 0, -999),
        (SCATTERED, 0, 0),
        (DAYS, 9.999, 9.999),
        (INDEX == 5, 9.99, TP),
        (SCATTERED, 20.47, 25.5),
        (SCATTERED, 0.01, TP),
        (DAYS, 8.888, 8.888),
        (DAYS, HS[100], TP[100]),
        (DAYS, HS[100], TP),
    ],
    ids=range(10),
)
def test_zeros_markers_and_stuck_sensors_are_missing_hours(tmp_path, out, height, period):
    site, said = read(
        tmp_path, table("time,Hs,Tp", TIMES, np.where(out, height, HS), np.where(out, period, TP))
    )
    assert site.hm0.tolist() == HS[~out].tolist() and site.hours()[1] == 3 * out.sum()
    assert f"{out.sum()} row(s)" in said and "missing hours" in said


@pytest.mark.parametrize(("out", "period"), [(INDEX % 4 == 0, 9.999), (INDEX >= 350, 12.5)])
def test_a_false_period_is_not_used(tmp_path, out, period):
    site, said = read(tmp_path, table("time,Hs,Tp", TIMES, HS, np.where(out, period, TP)))
    np.testing.assert_array_equal(site.periods["tp"], np.where(out, np.nan, TP))
    assert "repeat one Tp" in said


@pytest.mark.parametrize(
    ("heights", "periods", "told"),
    [
        (np.maximum(HS - 1.5, 0).round(2), np.where(HS > 1.5, TP, 0), "count as calm"),
        (np.where(DAYS, 0, HS), TP, "KEPT as calm"),
        (np.where(INDEX == 9, 12, HS), TP, "KEPT"),
        ((HS + 7.6).round(2), TP + 6, ""),
        ((2 * HS).round() / 2, TP.round(), ""),
        (np.where(INDEX < 200, 1, 3), 0 * TP + 8, ""),
        (np.random.default_rng(1).gamma(4, 0.5, 400).round(1), TP, ""),
    ],
    ids=["calms", "zeros with a period", "spike", "storm", "coarse", "by hand", "random"],
)
def test_real_seas_stay(tmp_path, heights, periods, told):
    site, said = read(tmp_path, table("time,Hs,Tp", TIMES, heights, periods))
    assert site.hm0.tolist() == heights.tolist() and told in said and bool(said) == bool(told)


CELLS = ((10, 20, 5), (10, 25, 10), (2, 8, 10))


def grid(corner, down=(1, 2, 3), across=(6, 8, 10), cells=CELLS):
    return table(",".join(map(str, (corner, *across))), down, *zip(*cells))


def means(site):
    return [np.average(own, weights=site.weights) for own in (site.hm0, site.periods["tp"])]


@pytest.mark.parametrize(
    ("content", "height", "period", "told"),
    [
        (grid("Hs upper limit (m) \\ Tp upper limit (s)"), 1.35, 7.06, ""),
        (grid("Hs/Tp (upper bounds)"), 1.35, 7.06, ""),
        (grid("Hs <= / Tp <="), 1.35, 7.06, ""),
        (grid("Labels are the upper limits of the bins\nHs/Tp"), 1.35, 7.06, ""),
        (grid("Tp centre/Hs upper edge", (6, 8, 10), (1, 2, 3), list(zip(*CELLS))), 1.35, 8.06, ""),
        (grid("Hs upper limit/Tp"), 1.35, 8.06, "periods are read as centres"),
        (grid("Hs lower bound / Tp lower bound", (0, 1, 2)), 1.35, 9.06, "open bin"),
        (grid("Hs/Tp", ("<1", "<2", "<3"), ("<6", "<8", "<10")), 1.35, 7.06, ""),
        (grid("Hs/Tp", (">2", ">1", ">0"), cells=CELLS[::-1]), 1.35, 8.06, "open bin"),
        (grid("Hs/Tp", ("<1", "<2", ">2")), 1.35, 8.06, "open bin"),
        (
            grid("European Marine Energy Centre\nMean wave power 25 kW/m\nHs/Tp (all directions)"),
            1.85,
            8.06,
            "",
        ),
        (grid("Hs/Tp", across=(6, 8, 10, "Cumulative %", "Exceedance")), 1.85, 8.06, ""),
        (grid("Wave energy\nHs/Tp"), 1.85, 8.06, "shares of energy"),
        ("Hs_min,Hs_max,Tp_min,Tp_max,count\n0,1,6,8,50\n1,2,8,10,30\n2,3,10,12,20", 1.2, 8.4, ""),
        ("Hs from (cm),Hs to (cm),Tp,%\n0,100,7,50\n100,200,9,30\n200,,11,20", 1.2, 8.4, "as wide as"),
        ("Hs (lower),Hs (upper),Tp,%\n0,1,7,50\n1,2,9,30\n2,3,11,20", 1.2, 8.4, ""),
    ],
    ids=range(16),
)
def test_limits_of_bins_give_their_centres(tmp_path, content, height, period, told):
    site, said = read(tmp_path, content)
    assert means(site) == pytest.approx([height, period]) and told in said and bool(said) == bool(told)


SUMS = np.cumsum(CELLS, axis=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (grid(f"{title}\nHs/Tp"), "not how often")
            for title in (
                "Contribution to annual energy (%)",
                "Annual wave energy (MWh/m)",
                "Total energy [%]",
                "Share of wave power",
                "Cumulative probability (%)",
                "Probability of exceedance",
            )
        ),
        (grid("Wave power (kW/m)\nHs/Tp", cells=3 * SUMS), "not how often"),
        (grid("Hs/Hmax"), "not by wave height and period"),
        (grid("Tz/Tp"), "two periods"),
        (grid("Hs/Tp", cells=SUMS), "cumulative"),
        (grid("Hs/Tp", cells=SUMS[::-1]), "cumulative"),
        (grid("Hs/Tp", cells=7 * SUMS.cumsum(axis=1)), "cumulative"),
        (grid("Hs/Tp", ("<1", "<2", "<3"), cells=7 * SUMS), "cumulative"),
        *(
            (grid(f"{name}/Tp"), "not of the signif")
            for name in ("Hmax", "H_rms", "H1/10", "Mean wave height")
        ),
        *(
            (grid(corner), "not by wave height and period")
            for corner in ("Hs / Wind speed (m/s)", "Hs/Dir", "Hs/Month", "U10/Tp", "Hs against wind speed\n")
        ),
    ],
    ids=range(22),
)
def test_a_table_of_something_else_is_refused_whatever_the_period(tmp_path, content, message):
    for period in ("", "tp"):
        with pytest.raises(InputError, match=message):
            read(tmp_path, content, period=period)


@pytest.mark.parametrize("name", ["{}_{}", "{1} {0}", "{} ({})"])
def test_the_whole_sea_is_read_beside_its_parts(tmp_path, name):
    header = [name.format(own, part) for part in ("swell", "sea", "total") for own in ("Hs", "Tp")]
    content = table(",".join(["time", *header]), TIMES, HS / 2, TP + 4, HS / 4, TP - 3, HS, TP)
    for column, heights, periods in (("", HS, TP), (header[4], HS, TP), (header[0], HS / 2, TP + 4)):
        site, said = read(tmp_path, content, column)
        np.testing.assert_allclose([site.hm0, site.periods["tp"]], [heights, periods])
        assert not said


def test_a_chosen_column_of_hourly_values_is_no_record(tmp_path):
    with pytest.raises(InputError, match="s apart"):
        read(tmp_path, table("time,Hoehe,Periode", TIMES, HS, TP), "Hoehe")


@pytest.mark.parametrize(("duration", "tide"), [(100, 1), (600, 1), (45_000, 1), (600, 0.02), (60, 0)])
def test_a_tide_is_subtracted_aloud_and_a_level_record_is_kept(tmp_path, duration, tide):
    time = np.arange(0, duration, 1 if duration > 600 else 0.5)
    waves = 0.7 * np.cos(0.8 * time) + 0.3 * np.cos(1.1 * time + 1)
    given = waves + tide * 1.5 * (np.sin(time / 7116) if duration > 600 else 2 * time / duration - 1)
    record, said = read(tmp_path, table("time,elevation", time, given))
    if tide == 1:
        assert np.abs(record.elevation - waves).max() < 0.1 and "tide" in said
        assert record.hm0 == pytest.approx(4 * waves.std(), rel=0.005)
    else:
        assert record.elevation.tolist() == given.tolist() and not said


@pytest.mark.parametrize("kind", ["era5", "copernicus grid", "copernicus buoy"])
def test_inspect_reads_a_netcdf_hindcast(tmp_path, capsys, kind):
    pytest.importorskip("wavespectra")
    xarray = pytest.importorskip("xarray")
    axes, times = ("time", "latitude", "longitude"), TIMES.astype("datetime64[ns]")
    places, good, options = {"time": times, "latitude": [54.0], "longitude": [-10.0]}, INDEX >= 0, []
    if kind == "era5":
        final = np.column_stack([INDEX < 300, INDEX >= 300])
        fields = {
            name: (("time", "expver", *axes[1:]), np.where(final, own[:, None], np.nan)[..., None, None])
            for name, own in (("swh", HS), ("mwp", TP))
        }
        places["expver"] = [1, 5]
    elif kind == "copernicus grid":
        packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32767}
        fields = {
            name: (axes, np.column_stack([np.nan * own, own])[:, None], {}, packing)
            for name, own in (("VHM0_WW", HS / 2), ("VHM0", HS), ("VTM01_SW1", TP + 4), ("VTM10", TP))
        }
        places["longitude"], options = [-9.8, -10.0], ["--column", "54,-10"]
    else:
        good, flags = ~SCATTERED, np.where(SCATTERED, 4, 1)
        columns = {"VAVH": 0.9 * HS, "VHM0": np.where(good, HS, 15), "VHM0_QC": flags, "VTM10": TP}
        fields = {name: (("TIME", "DEPTH"), np.c_[np.nan * own, own]) for name, own in columns.items()}
        places = {"TIME": times, "LATITUDE": [54.0], "LONGITUDE": [-10.0]}
    xarray.Dataset(fields, places).to_netcdf(tmp_path / "site.nc", engine="scipy")
    assert main(["inspect", str(tmp_path / "site.nc"), "--json", *options]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [found["hm0"], found["te"]] == pytest.approx([HS[good].mean(), TP[good].mean()])
    assert found["missing_hours"] == 3 * np.sum(~good)
