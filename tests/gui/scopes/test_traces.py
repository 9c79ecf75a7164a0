import contextlib
import random

import numpy as np
import pytest

from blocksim import InputError
from blocksim.gui.scopes.row_store import RowStore
from blocksim.gui.scopes.traces import read_measurements, traces_of, write_csv


def recorded(*columns, pieces=1):
    store = RowStore({f"s{i}": slice(i, i + 1) for i in range(1, len(columns))}, columns[0][-1])
    for rows in np.array_split(np.column_stack(columns), pieces):
        store.extend(rows)
        store.outline(1, 0, np.inf, 500)
    return store


def test_an_outline_is_small_and_keeps_every_peak_in_any_span():
    rng = np.random.default_rng(0)
    time, values = np.arange(1_000_003.0), rng.normal(size=1_000_003)
    values[rng.integers(len(values), size=500)] = np.nan
    store = recorded(time, values, pieces=37)
    for start, end in [(0, time[-1]), *np.sort(rng.integers(1, 10 ** rng.integers(1, 7, (60, 1)), (60, 2)))]:
        x, y = store.outline(1, start, end, 500)
        whole = values[max(int(start) - 1, 0) : int(end) + 2]
        assert len(x) <= 2500 and (np.diff(x) > 0).all() and x[0] <= start and x[-1] >= end
        assert (np.nanmin(y), np.nanmax(y)) == (np.nanmin(whole), np.nanmax(whole))
        assert np.array_equal(y, values[x.astype(int)], equal_nan=True)


def test_spikes_one_sample_wide_all_show():
    values = np.zeros(1_000_000)
    values[7::9973] = 1
    x, y = recorded(np.arange(1e6), values, pieces=5).outline(1, 0, 1e6, 800)
    assert np.array_equal(x[y == 1], np.flatnonzero(values))


def test_a_long_orbit_is_drawn_without_false_chords():
    time = np.arange(300_000) * 0.1
    x, y = traces_of(recorded(time, np.cos(time), np.sin(time)), ["s1", "s2"])
    across, up = y.against(x, 0, time[-1])
    assert len(up) < 5000 and np.nanmax(np.hypot(np.diff(across), np.diff(up))) < 0.11


def test_damaged_measurements_raise_nothing_but_input_errors(tmp_path):
    rng, path = random.Random(0), tmp_path / "m.csv"
    clean = b"x (m),Time [min],x (m)\n1,0,4\n2,0.5,5\n3,1,6\n"
    path.write_bytes(clean)
    store = read_measurements(path, print)
    assert list(store.time) == [0, 30, 60] and len(store.columns) == 2
    for _ in range(300):
        data = bytearray(clean)
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(data))
            data[place : place + rng.randint(0, 6)] = rng.choice(
                [b"", b",", b"\n", b"nan", b";", b"\xff", b"-"]
            )
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            assert (np.diff(read_measurements(path, print).time) >= 0).all()


def test_measurements_need_times(tmp_path):
    (tmp_path / "m.csv").write_text("heave (m),force (N)\n0,1\n1,2\n")
    with pytest.raises(InputError, match="times in the unknown unit 'm'"):
        read_measurements(tmp_path / "m.csv", print)


def test_a_column_of_words_is_left_out_with_a_warning(tmp_path):
    (tmp_path / "m.csv").write_text("t,heave,force\n0,1 m,1\n1,2 m,2\n")
    warnings = []
    assert list(read_measurements(tmp_path / "m.csv", warnings.append).columns) == ["force"]
    assert "left out: heave" in warnings[0]


def test_an_export_marks_letters_beyond_ascii_for_excel(tmp_path):
    store = RowStore({"höhe": slice(1, 2)}, 1)
    store.extend(np.array([[0, 0.1]]))
    write_csv(traces_of(store, ["höhe"]), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text("utf-8") == "\ufefftime,höhe\n0.0,0.1\n"
