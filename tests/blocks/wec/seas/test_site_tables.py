"""Scatter tables, weighted sea states and time series, as spreadsheets and hindcasts give them."""

import sys
from datetime import datetime

import numpy as np
import pytest

from blocksim import InputError
from blocksim.blocks.wec import read_sea
from support import shared

HOURS = np.array([[500, 900, 300], [1200, 2500, 900], [100, 1300, 1066]])
SCATTER = "Hs/Tp,7,9,11\n1,500,900,300\n2,1200,2500,900\n3,100,1300,1066\n"
STATES = {(h, t): HOURS[i, j] for i, h in enumerate((1, 2, 3)) for j, t in enumerate((7, 9, 11))}


def read(tmp_path, content, *column, **options):
    path, warnings = tmp_path / f"site{len(list(tmp_path.iterdir()))}.csv", []
    path.write_text(content, encoding="utf-8")
    return read_sea(path, warnings.append, *column, **options), " ".join(warnings)


def grid(corner, across, down, cells=HOURS, between=","):
    rows = [[corner, *across], *([label, *row] for label, row in zip(down, cells))]
    return "\n".join(between.join(map(str, row)) for row in rows) + "\n"


def states(site, period="tp"):
    return {(round(h, 6), t): w for h, t, w in zip(site.hm0, site.periods[period], site.weights)}


SCATTERS = {
    "plain": SCATTER,
    "turned": grid("Tp\\Hs", (1, 2, 3), (7, 9, 11), HOURS.T),
    "falling": grid("Hm0 (m) / Tp (s)", (7, 9, 11), (3, 2, 1), HOURS[::-1]),
    "percent": grid("Hs/Tp", (7, 9, 11), (1, 2, 3), [[f"{v / 87.66:.5f}%" for v in row] for row in HOURS]),
    "fractions": grid("H_s \\ T_p", (7, 9, 11), (1, 2, 3), HOURS / 8766),
    "ranges": grid("Hs/Tp", ("6-8", "8 - 10", "10–12 s"), ("0.5-1.5", "1.5 to 2.5", "2.5<Hs<=3.5")),
    "pandas": grid("Hs/Tp", ('"(6, 8]"', '"(8, 10]"', '"(10, 12]"'), ('"[0.5, 1.5)"', '"[1.5, 2.5)"', 3)),
    "european": grid("Hs/Tp", ("7,0", "9,0", "11,0"), ("0,5-1,5", "1,5-2,5", "2,5-3,5"), between=";"),
    "spaces": "Hs \\ Tp  7 9 11\n" + SCATTER.partition("\n")[2].replace(",", " "),
    "centimetres": grid("Hs (cm)/Tp", (7, 9, 11), (100, 200, 300)),
    "totals": "Site A, 2020\n\nHs/Tp,7,9,11,Total\n1,500,900,300,1700\n2,1200,2500,900,4600\n"
    "3,100,1300,1066,2466\nTotal,1800,4700,2266,8766\n",
    "empty cells": "Hs/Tp,5,7,9,11\n1,,500,900,300\n2,-,1200,2500,900\n3,,100,1300,1066\n4,,,,\n",
    "merged labels": ",,Peak period (s),,\n,,7,9,11\n"
    "Hs (m),1,500,900,300\n,2,1200,2500,900\n,3,100,1300,1066",
    "edges": "Hs,Tp,6,8,10\n,,8,10,12\n0.5,1.5,500,900,300\n1.5,2.5,1200,2500,900\n2.5,3.5,100,1300,1066",
    "metadata": "Name,Latitude,Longitude,Average Power Flux (kW/m)\nA,44.5,124.2,40.7\n" + SCATTER,
    "list": "Hs (m),Tp (s),Hours per year\n" + "\n".join(f"{h},{t},{w}" for (h, t), w in STATES.items()),
    "shares": "Tp;Hm0;Probability\n" + "\n".join(f"{t};{h};{w / 8766}" for (h, t), w in STATES.items()),
}


@pytest.mark.parametrize("name", SCATTERS)
def test_each_way_to_write_a_site_gives_the_same_hours(tmp_path, name):
    site, warnings = read(tmp_path, SCATTERS[name])
    assert (states(site), warnings) == (pytest.approx(STATES, rel=1e-5), "")


def test_what_a_scatter_table_leaves_unsaid_is_asked_or_told(tmp_path):
    bare = SCATTER.replace("Hs/Tp", "")
    with pytest.raises(InputError, match="which period.*--site-period"):
        read(tmp_path, bare)
    site, warnings = read(tmp_path, bare, period="te")
    assert states(site, "te") == STATES and "taken for heights" in warnings
    site, warnings = read(tmp_path, SCATTER.replace("Hs/Tp", "Tp/Hs"))
    assert states(site) == STATES and "too steep" in warnings
    site, warnings = read(tmp_path, "Hours by height and peak period\n" + bare.replace(",", " "))
    assert states(site) == STATES and "taken for heights" in warnings
    square = grid("", (7, 8), (8, 9), [[0.4, 0.3], [0.2, 0.1]])
    with pytest.raises(InputError, match="--site-rows"):
        read(tmp_path, square, period="tp")
    assert states(read(tmp_path, square, period="tp", rows="period")[0])[7, 9] == pytest.approx(0.2 * 8766)


def test_open_bins_odd_sums_and_wrong_totals_are_told(tmp_path):
    site, warnings = read(tmp_path, grid("Hs/Tp", ("<8", "8-10", "10+"), ("<1.5", "1.5-2.5", ">2.5")))
    assert states(site) == STATES and "open bin" in warnings
    site, warnings = read(tmp_path, grid("Hs/Tp", (7, 9, 11), (1, 2, 3), 3 * HOURS))
    assert states(site) == pytest.approx(STATES) and "add up to 26298" in warnings
    assert "not the sum" in read(tmp_path, SCATTER + "Total,1,1,1")[1]


SERIES = {
    "iso": "time,Hs,Tp\n2020-01-13 00:00,1.5,8\n2020-01-13 03:00,2,9",
    "zone": ",Hs,Tp\n2020-01-13T01:00:00+01:00,1.5,8\n2020-01-12T22:00:00-05:00,2,9",
    "day first": "Date;Time;Hm0 [m];Tp [s]\n13/01/2020;0:00;1,5;8\n13/01/2020;3:00;2;9",
    "month first": "Date,Sig Wave Height (cm),Peak Period\n1/13/2020 12:00 AM,150,8\n1/13/2020 3:00 AM,200,9",
    "matlab": "Time,Hs,Tp\n13-Jan-2020 00:00:00,1.5,8\n13-Jan-2020 03:00:00,2,9",
    "parts": "YYYY,MM,DD,hh,mm,Hs,Tp\n2020,1,13,0,0,1.5,8\n2020,1,13,3,0,2,9",
    "letters": "WAM hindcast\nYEAR M D H W10 HS TP TM\n2020 1 13 0 5 1.5 8 6\n2020 1 13 3 5 2 9 6",
    "swan": "%\n%  Time  Hsig  RTpeak\n%  [ ]  [m]  [sec]\n20200113.000000 1.5 8\n20200113.030000 2 9",
    "digits": "date,hs,fp\n2020011300,1.5,0.125\n2020011303,2,0.1111111111",
    "epoch": "Epoch Time,Significant Wave Height (m),Peak Period (s)\n1578884400,2,9\n1578873600,1.5,8",
    "serial": "Date,Hs,Tp\n43843,1.5,8\n43843.125,2,9",
    "copernicus": "time,VHM0_SW1,VHM0,VTPK\n2020-01-13,1,1.5,8\n2020-01-13 03:00,1,2,9",
    "erddap": "time,waveHs,waveTp\nUTC,meter,second\n2020-01-13T00:00:00Z,1.5,8\n2020-01-13T03:00:00Z,2,9",
    "metadata": "Source,Energy Period,Significant Wave Height,Depth\nWPTO,s,m,68\n"
    "Year,Month,Day,Hour,Minute,Significant Wave Height,Peak Period\n2020,1,13,0,0,1.5,8\n2020,1,13,3,0,2,9",
    "wide names": "Time  Wave height (m)  Peak period (s)\n2020-01-13 00:00  1.5  8\n2020-01-13 03:00  2  9",
}


@pytest.mark.parametrize("name", SERIES)
def test_each_way_to_write_a_time_series_gives_the_same_sea_states(tmp_path, name):
    site, warnings = read(tmp_path, SERIES[name])
    assert site.times.tolist() == [datetime(2020, 1, 13), datetime(2020, 1, 13, 3)] and not warnings
    assert [*site.hm0, *site.periods["tp"]] == pytest.approx([1.5, 2, 8, 9])


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        ("swh,mwp", "te"),
        ("swh,pp1d", "tp"),
        ("VHM0,VTM10", "te"),
        ("VHM0,VTM02", "tz"),
        ("significant_wave_height_0,energy_period_0", "te"),
        ("Hs,mean_zero-crossing_period", "tz"),
        ("Hs,Mean period (Tz)", "tz"),
        ("waveHs,waveTa", "tm01"),
    ],
)
def test_each_name_gives_its_kind_of_period_and_a_sea_that_has_it(tmp_path, names, kind):
    site, _ = read(tmp_path, f"time,{names}\n2020-01-01,2,8\n")
    assert [name for name, values in site.periods.items() if values[0] == 8] == [kind]
    # These are the JONSWAP spectrum's published ratios to Tp.
    ratio = {"tp": 1, "te": 0.903, "tm01": 0.834, "tz": 0.777}[kind]
    assert site.spectrum("", 3.3, print).peak_period == pytest.approx(8 / ratio, rel=0.015)


def test_markers_are_missing_and_sites_are_chosen(tmp_path):
    site, warnings = read(tmp_path, SERIES["iso"] + "\n2020-01-13 06:00,-999,9\n2020-01-13 09:00,1,99.00")
    assert site.hm0.tolist() == [1.5, 2, 1] and np.isnan(site.periods["tp"][2]) and "1 of 4" in warnings
    wide = "time,hs_0,hs_1,tp_0,tp_1\n2020-01-01,1,2,8,9\n"
    long = "time,lat,lon,Hs,Tp\n" + "".join(
        f"2020-01-0{d},50,{x},{x},{7 + x}\n" for d in (1, 2) for x in (1, 2)
    )
    for content, column in ((wide, "hs_1"), (wide, "#2"), (long, "50.0, 2")):
        with pytest.raises(InputError, match="holds 2 sites"):
            read(tmp_path, content)
        site, _ = read(tmp_path, content, column)
        assert (site.hm0[0], site.periods["tp"][0]) == (2, 9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,Hs,Mean period\n2020-01-01,1,8", "which period 'Mean period'"),
        ("time,Hs\n2020-01-01,1\n2020-01-02,2", "no wave period"),
        ("date,Hs,Tp\n01/02/2020,1,8\n02/02/2020,1,8", "day or with the month"),
        ("time,Hs,Tp\n2020-01-01,1,8\n2020-13-01,1,8", "line 3.*not a date"),
        ("time,Hs,Tp\n2020-01-01,150,8", "more than any real sea"),
        ("time,Hs,Tp\n2020-01-01,8,1.5", "too steep"),
        ("time,Hs,Tp\n2020-01-01,1,8\n2020-01-01,2,8", "several sites"),
        ("Hs,Tp,Anteil\n1,8,0.9\n2,9,0.1", "neither dates nor weights"),
        ("Hs,Tp,weight\n1,8,-1\n2,9,2", "line 2: the weight"),
        ("Mean power (kW)\n" + SCATTER, "says 'kW'"),
        (grid("Hs/Te", (7, 9), range(1, 6), [[h**2, 2 * h**2] for h in range(1, 6)]), "power matrix"),
        (SCATTER + "\nFebruary\n" + SCATTER, "several tables"),
        (SCATTER.replace("2500", "25oo"), "line 3"),
        (SCATTER.replace("3,100", "3..m?,100"), "line 4"),
        (SCATTER.replace(",", " ").replace(" 100", ""), "spaces do not show which"),
    ],
    ids=range(15),
)
def test_a_table_that_is_unclear_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_workbook_is_read_by_sheet(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [
        ["Site A"],
        [],
        ["Hs/Tp", 7, 9, 11],
        *([h, *row] for h, row in zip((1, 2, 3), HOURS.tolist())),
    ]:
        book.active.append([None, *row])
    book.save(tmp_path / "one.xlsx")
    assert states(read_sea(tmp_path / "one.xlsx", print)) == STATES
    series = book.create_sheet("Series")
    for row in (["Time", "Hs", "Te"], [datetime(2020, 1, 2, 3), 1.5, 8]):
        series.append(row)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match="has the sheets"):
        read_sea(tmp_path / "two.xlsx", print)
    assert read_sea(tmp_path / "two.xlsx", print, "series").times.tolist() == [datetime(2020, 1, 2, 3)]
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"as CSV.*blocksim\[excel\]"):
        read_sea(tmp_path / "two.xlsx", print, "Sheet")


TIME = np.arange(400) * 0.5
NOISE = np.random.default_rng(1).normal(size=400)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("", TIME / 400, np.exp(-(((TIME - 50) / 15) ** 2)) * (1 + 0.3 * np.sin(TIME))),
        ("", TIME * 7200, 2 + np.sin(TIME)),
        ("", TIME, 8 + np.cumsum(NOISE) / 20),
        ("", TIME, np.exp(-TIME / 20)),
        ("", TIME, np.exp(-TIME / 10) * np.cos(TIME)),
        ("time,wind speed", TIME, 8 + np.sin(TIME)),
        ("time,force", TIME, np.sin(TIME)),
        ("period,heave", TIME, np.sin(TIME)),
        ("time,water level", TIME * 720, np.sin(TIME / 10)),
        ("omega (rad/s),added mass", TIME, 1 + TIME),
    ],
    ids=[
        "spectrum",
        "heights",
        "wind",
        "decay",
        "impulse",
        "named wind",
        "force",
        "rao",
        "tide",
        "coefficient",
    ],
)
def test_a_table_of_something_else_is_no_sea(tmp_path, header, first, second):
    with pytest.raises(InputError, match="not look like an elevation record|not a wave spectrum"):
        read(tmp_path, "\n".join([header, *(f"{a},{b}" for a, b in zip(first, second))]))


@pytest.mark.parametrize(("between", "first"), [(",", ""), (" ", "NaN"), (";", "#N/A")])
def test_a_list_that_lacks_its_first_value_is_no_scatter_table(tmp_path, between, first):
    site, warnings = read(
        tmp_path, f"Hs,Te,weight\n{first},8,0.2\n2.5,9,0.5\n3.5,10,0.3".replace(",", between)
    )
    assert site.hm0.tolist() == [2.5, 3.5] and "1 of 3 rows" in warnings


@pytest.mark.parametrize("title", ["# Hs = 2 m", "Hs 2 Tp 8", "# Hs and Tp vary\n# time eta", "Hs Tp\nt z"])
def test_a_record_may_name_its_sea_in_a_title(tmp_path, title):
    record, _ = read(tmp_path, "\n".join([title, *(f"{t} {np.sin(t)}" for t in TIME)]))
    np.testing.assert_allclose(record.elevation, np.sin(TIME))


@pytest.mark.parametrize("name", ["hindcast_cut", "pacwave_cluster_32", "site"])
def test_the_public_sites_agree_with_a_plain_reading(name):
    path = shared(f"data/faults/sites/{name}.csv")
    site, plain = read_sea(path, print), np.genfromtxt(path, delimiter=",", skip_header=1)
    if name.startswith("pacwave"):
        np.testing.assert_allclose([site.periods["te"], site.hm0, site.weights / 8766], plain.T[1:4])
    else:
        np.testing.assert_allclose([site.hm0, site.periods["tp"]], plain.T[1:3])
