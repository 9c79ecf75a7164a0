import pytest

import blocksim
from blocksim.files.tabular import read_table
from blocksim.files.units import column_in_seconds
from support import sketch


def seconds(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    return column_in_seconds(read_table(tmp_path / "a.csv", pytest.fail), 0).tolist()


@pytest.mark.parametrize(
    ("name", "factor"),
    [("time", 1), ("t (secs)", 1), ("t (UTC)", 1), ("t [ms]", 1e-3), ("time_ms", 1e-3), ("t (Hours)", 3600)],
)
def test_a_time_is_converted_from_the_unit_in_its_header(tmp_path, name, factor):
    assert seconds(tmp_path, f"{name},y\n0,1\n2,1\n") == [0, 2 * factor]


def test_clock_times_are_not_converted_twice(tmp_path):
    assert seconds(tmp_path, "time (h),y\n12:00:00,1\n12:00:30,1\n") == [0, 30]


def test_an_unknown_unit_is_refused(tmp_path):
    with pytest.raises(blocksim.InputError, match="unknown unit 'days'"):
        seconds(tmp_path, "t (days),y\n0,1\n2,1\n")


def test_from_file_takes_the_same_units(tmp_path):
    (tmp_path / "a.csv").write_text("time (min),y\n0,0\n1,60\n")
    result = blocksim.simulate(sketch({"y": ("FromFile", {"path": tmp_path / "a.csv"})}), ["y"])
    assert result["y"] == pytest.approx(result.time)
