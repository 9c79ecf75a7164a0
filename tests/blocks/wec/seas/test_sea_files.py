"""Elevation records, spectra and NDBC files."""

import gzip
import io
import random

import numpy as np
import pytest
import scipy.io

from blocksim import InputError
from blocksim.blocks.wec.seas import spectra
from blocksim.blocks.wec.seas import summary as sea_summary
from blocksim.blocks.wec.seas.sea import Sea
from blocksim.blocks.wec.seas.sea_files import read_sea
from support import shared

TIME = np.arange(600) * 0.5
WAVES = np.cos(0.7 * TIME) + 0.4 * np.sin(1.13 * TIME)
SPECTRAL = "YY MM DD hh .10 .20 .30\n96 01 01 00 1.00 99.00 0.00\n96 01 01 01 999.00 999.00 999.00\n"
REAL_TIME = (
    "#YY  MM DD hh mm Sep_Freq  < spec_1 (freq_1) spec_2 (freq_2) ... >\n"
    "2020 06 08 03 50 9.999 4.000 (0.100) 6.000 (0.200)\n2020 06 08 02 50 0.161 1.000 (0.100) 1.500 (0.200)\n"
)
WEATHER = (
    "#YY MM DD hh mm WDIR WVHT DPD APD\n#yr mo dy hr mn degT m sec sec\n"
    "2019 08 01 00 00 99 99.00 99.00 99.00\n"
    "2019 08 01 01 00 999 1.50 8.00 MM\n2019 08 01 02 00 MM 2.50 10.00 MM\n"
)


def table(time=TIME, elevation=WAVES, header="time,elevation"):
    return "\n".join([header, *(f"{t:.12g},{z:.9g}" for t, z in zip(time, elevation))])


def read(tmp_path, content, name="sea.csv", **options):
    path, warnings = tmp_path / name, []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sea(path, warnings.append, **options), " ".join(warnings)


def read_shared(name):
    warnings = []
    return read_sea(shared(f"data/{name}"), warnings.append), " ".join(warnings)


@pytest.mark.parametrize(
    "content",
    [
        table(),
        table(header=""),
        table(TIME + 1.7e9, header="Time,Probe 3"),
        table(TIME * 1000, WAVES * 100, "t (ms),Heave [cm]"),
        table(TIME, WAVES * 1000, "time_s,eta_mm"),
        table(WAVES, TIME, "elevation,time"),
        table(TIME[::-1], WAVES[::-1]),
        table().replace("\n", ",7\n").replace("elevation,7", "wave.elevation,force") + ",7",
        gzip.compress(table().encode()),
    ],
    ids=range(9),
)
def test_a_clean_record_is_used_as_it_is(tmp_path, content):
    record, warnings = read(tmp_path, content)
    assert (record.step, warnings) == (pytest.approx(0.5), "")
    np.testing.assert_allclose(record.elevation, WAVES, atol=1e-8)


def test_rounded_times_still_count_as_even(tmp_path):
    record, warnings = read(tmp_path, table((np.arange(600) / 1.28).round(2)))
    assert (record.step, warnings) == (pytest.approx(1 / 1.28, rel=1e-4), "")


def changed(index, value):
    waves = WAVES.copy()
    waves[index] = value
    return waves


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(np.delete(TIME, range(200, 210)), np.delete(WAVES, range(200, 210))), "line 201, 5.5 s long"),
        (table(TIME, changed(200, 14)), "spikes were replaced, at 100.0 s (line 202"),
        (table(TIME, changed(slice(200, 206), -999)), "6 sample(s) without a value"),
        (table(TIME, changed(200, np.nan)), "1 sample(s) without a value"),
        (table(np.insert(TIME, 9, TIME[9]), np.insert(WAVES, 9, WAVES[9])), "1 repeated row"),
        (table(TIME, WAVES + 20), "mean level, 20 m, was subtracted"),
    ],
    ids=["gap", "spike", "marker", "nan", "repeat", "offset"],
)
def test_each_repair_is_right_and_reported(tmp_path, content, message):
    record, warnings = read(tmp_path, content)
    assert message in warnings
    np.testing.assert_allclose(record.elevation, WAVES, atol=0.02)


def test_uneven_times_are_resampled(tmp_path):
    time = np.cumsum(np.random.default_rng(1).uniform(0.05, 0.3, 900))
    record, warnings = read(tmp_path, table(time, np.cos(time)))
    grid = time[0] + record.step * np.arange(len(record.elevation))
    assert "resampled" in warnings
    np.testing.assert_allclose(record.elevation, np.cos(grid), atol=1e-3)


def test_a_focused_wave_in_a_calm_is_no_spike(tmp_path):
    group = np.exp(-(((TIME - 150) / 8) ** 2)) * np.cos(1.2 * (TIME - 150))
    np.testing.assert_allclose(read(tmp_path, table(TIME, group))[0].elevation, group, atol=1e-8)


def test_datawell_rows_with_a_bad_status_are_replaced(tmp_path):
    rows = [f"{2 * (i == 99)}, {round(100 * z) if i != 99 else 77}, 5, -5" for i, z in enumerate(WAVES)]
    record, warnings = read(tmp_path, "\n".join(rows), "buoy.RAW")
    assert record.step == pytest.approx(1 / 1.28) and "flagged as bad" in warnings and "line 100" in warnings
    np.testing.assert_allclose(record.elevation, WAVES, atol=0.02)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("elevation\n1\n2\n", "one column of time"),
        ("time,a,b\n0,1,2\n1,2,3\n", "set the parameter 'column'"),
        (table(header="time,elevation (furlong)"), "unit 'furlong'"),
        (table(np.roll(TIME, 5)), "line 7: the time 0 does not follow"),
        (table(np.where(TIME > 100, TIME + 1e6, TIME)), "cut it at its gaps"),
        ("frequency,density\n0.1,1\n0.2,2\n", "Hz or rad/s"),
        ("f (Hz),density\n0.1,1\n0.2,-2\n", "line 3"),
        (SPECTRAL.replace("96 01 01 00", "96 13 01 00"), "line 2: month"),
        (SPECTRAL.replace("1.00 99.00", "1.00"), "line 2: there are 2 values"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_spectrum_per_hertz_and_per_radian_give_the_same_sea(tmp_path):
    known = spectra.jonswap(2.5, 8)
    omega, density = known.omega[::10], known.density[::10]
    contents = (
        table(omega, density, "omega (rad/s),S"),
        table(omega / (2 * np.pi), density * 2 * np.pi, "Frequency (Hz),density (m2/Hz)"),
    )
    first, second = (Sea.irregular(read(tmp_path, c, f"{i}.csv")[0], 3, 600) for i, c in enumerate(contents))
    assert 4 * first.elevation.std() == pytest.approx(2.5, rel=1e-3)
    np.testing.assert_allclose(first.elevation, second.elevation, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "heights", "first"),
    [
        (SPECTRAL, [4 * 10**0.5], "1996-01-01T00:00"),
        (SPECTRAL.replace(" ", ";").replace(".", ","), [4 * 10**0.5], "1996-01-01T00:00"),
        (SPECTRAL + "YYYY MM DD hh .1 .2\n2000 01 01 00 5 5\n", [4 * 10**0.5, 4], "1996-01-01T00:00"),
        (REAL_TIME, [2, 4], "2020-06-08T02:50"),
        (WEATHER, [1.5, 2.5], "2019-08-01T01:00"),
        (WEATHER.replace(" ", ","), [1.5, 2.5], "2019-08-01T01:00"),
    ],
    ids=range(6),
)
def test_ndbc_layouts(tmp_path, content, heights, first):
    states, _ = read(tmp_path, content)
    assert states.hm0 == pytest.approx(heights)
    assert str(states.times[0]) == first


def test_a_date_chooses_the_sea_state(tmp_path):
    states, warnings = read(tmp_path, WEATHER)[0], []
    spectrum = states.spectrum("2019-08-01 02:10", 3.3, warnings.append)
    assert (spectrum.hm0, spectrum.peak_period) == pytest.approx((2.5, 10))
    assert "JONSWAP" in warnings[0]
    with pytest.raises(InputError, match="nearest are at 2019-08-01 02:00"):
        states.spectrum("2019-09-01", 3.3, print)


def test_sea_states_are_weighted_by_time_and_outages_are_missing(tmp_path):
    minutes = [*range(0, 2880, 60), *range(2880, 5760, 10), *range(7200, 10080, 60)]
    times = np.datetime64("2020-01-01T00:00") + np.array(minutes)
    rows = [f"{t.item():%Y %m %d %H %M} {3 if 2880 <= m < 5760 else 1} 8" for t, m in zip(times, minutes)]
    states, _ = read(tmp_path, "\n".join(["#YY MM DD hh mm WVHT DPD", *rows]))
    hours, missing = states.hours()
    assert missing == pytest.approx(24, abs=1)
    assert hours[states.hm0 == 3].sum() == pytest.approx(48, abs=1)
    assert hours[states.hm0 == 1].sum() == pytest.approx(96, abs=1)


def test_the_waverider_record():
    record, warnings = read_shared("elevation/waverider.raw")
    assert (record.hm0, record.step, warnings) == (pytest.approx(3.251, abs=5e-4), pytest.approx(0.78125), "")


def test_the_spotter_record_reports_each_repair():
    record, warnings = read_shared("elevation/spotter_0002_FLT.csv")
    assert 4 * record.elevation[2500:-2500].std() == pytest.approx(1.46, rel=0.02)
    assert np.abs(record.elevation).max() < 8
    for phrase in ("cut off", "101 sample(s) flagged", "up to 14 m", "4 gap(s)", "9.2 s long", "KEPT"):
        assert phrase in warnings


def test_the_published_ndbc_figures():
    year, warnings = read_shared("ndbc/46042w1996.txt.gz")
    assert (year.hm0[0], year.hm0.mean(), year.hm0.max()) == pytest.approx((3.732, 2.193, 6.468), abs=5e-4)
    assert "112 of 8712" in warnings
    assert (year.hours()[0].sum(), year.hours()[1]) == (8600, 366 * 24 - 8600)
    assert read_shared("ndbc/44004w2000.txt")[0].hm0[0] == pytest.approx(1.289, abs=5e-4)
    assert read_shared("ndbc/mhkit_data_swden.txt")[0].hm0.max() == pytest.approx(10.44, abs=5e-3)
    assert len(read_shared("ndbc/41010.data_spec")[0].hm0) == 149


@pytest.mark.parametrize("name", ["46097.txt", "46097h201908qc.txt"])
def test_meteorological_heights_agree_with_a_plain_reading(name):
    cells = [line.split()[8] for line in shared(f"data/ndbc/{name}").read_text().splitlines()[2:]]
    heights = [float(cell) for cell in cells if cell not in ("MM", "99.00")]
    assert sorted(read_shared(f"ndbc/{name}")[0].hm0) == sorted(heights)


def arrays(save):
    file = io.BytesIO()
    save(file, {"time": TIME[:30], "elevation": WAVES[:30]})
    return file.getvalue()


SAMPLES = {
    "record.csv": table(TIME[:30], WAVES[:30].round(2), "title\ntime (s),elevation").encode(),
    "european.csv": table(TIME[:30], WAVES[:30].round(2)).replace(",", ";").replace(".", ",").encode(),
    "buoy.raw": "\n".join(f"0, {100 * z:.0f}, 1, 2" for z in WAVES[:30]).encode(),
    "spectrum.txt": b"f (Hz)  S\n0.1 1\n0.2 3\n0.3 1\n",
    "spectral.txt": SPECTRAL.encode(),
    "real_time.txt": REAL_TIME.encode(),
    "weather.txt": WEATHER.encode(),
    "run.npz": arrays(lambda file, content: np.savez(file, **content)),
    "run.mat": arrays(lambda file, content: scipy.io.savemat(file, content, do_compression=True)),
}
PIECES = [*(bytes([c]) for c in b',;.\n\t "#-0e9:'), b"", b"nan", b"inf", b"1e308", b"1e-300", b"\xff", b"MM"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_finite_figures_or_an_input_error(tmp_path, name):
    chance, refused = random.Random(name), 0
    for trial in range(3 if name.endswith(".mat") else 200):
        content = bytearray(SAMPLES[name])
        for _ in range(chance.randint(1, 4)):
            start = chance.randrange(len(content) + 1)
            content[start : start + chance.choice((0, 1, 1, 4, 40, 400))] = chance.choice(PIECES)
        try:
            data, _ = read(tmp_path, bytes(content), f"{trial}{name}")
            assert np.isfinite(sea_summary.summarise(data)["hm0"]), content
            assert not hasattr(data, "sea") or np.isfinite(data.sea.elevation).all(), content
        except InputError:
            refused += 1
    assert refused
