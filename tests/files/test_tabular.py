"""The reader of numeric tables."""

import io

import numpy as np
import pytest
import scipy.io

from blocksim import InputError, Result
from blocksim.files.tabular import read_table

VALUES = [[0, 1.5], [0.5, -2.25], [1, 1234.5]]
CLEAN = "time,level\n0,1.5\n0.5,-2.25\n1,1234.5\n"


def read(tmp_path, content, name="table.csv"):
    path, warnings = tmp_path / name, []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, warnings.append), warnings


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Tank test, run 7\n2024\nRate,10\n\n" + CLEAN,
        "% made by a script\n# " + CLEAN,
        "TIME (s),Level [m]\n0,1.5\n\n,\n# a pause\n0.5,-2.25\n1,1234.5",
        "time (s)  level (m)\n0 1.5\n0.5 -2.25\n1 1.2345D+03\n",
        "time,level\ns,m\n0,1.5\n0.5,−2.25\n1,1234.5\n",
        '"time","level"\n"0","1.5"\n"0.5","-2.25"\n"1","1,234.5"\n',
        "time;level\n0;1,5\n0,5;-2,25\n1;1.234,5\n",
        ",time,level\n0,0,1.5\n1,0.5,-2.25\n2,1,1234.5\n",
        'time,level,note\n0,1.5,"two\nlines"\n0.5,-2.25\n1,1234.5,"a, b"\n',
        "time,level\n2024-01-31 23:59:59.5,1.5\n2024-02-01T00:00:00Z,-2.25\n2024-02-01 00:00:00.5,1234.5\n",
    ],
)
def test_every_spelling_reads_alike(tmp_path, content):
    table, warnings = read(tmp_path, content)
    assert np.column_stack([table.column("time"), table.column("level")]).tolist() == VALUES
    assert table.values[:, :2].tolist() == VALUES
    assert warnings == []


def test_a_table_knows_its_lines_units_and_empty_cells(tmp_path):
    table, _ = read(tmp_path, "title\nt (ms),a.b[0],'=c\n\n0,1,\n1,NaN,3\n")
    assert (table.names, table.units) == (("t (ms)", "a.b[0]", "=c"), ("ms", "", ""))
    assert table.lines.tolist() == [4, 5]
    np.testing.assert_array_equal(table.values, [[0, 1, np.nan], [1, np.nan, 3]])
    assert not read(tmp_path, "0 1\n1 2\n")[0].has_header


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("time;x\n1;1,234\n2;2,345\n", "line 2: the comma in '1,234'"),
        ("time;x\n0,5;1\n1.5;2\n", "line 3: '1.5' has another decimal mark"),
        ("time,x\n0,0,1,5\n0,5,2,5\n", "4 values under 2 names"),
        ("time,x\n0,1\n1,oops\n2,3\n", "line 3: 'oops'"),
        ("time,x\n0,oops\n1,2\n2,3\n", "line 2"),
        ("time,x\nabout 0,1\n1,2\n2,3\n", "line 2"),
        ("time,x\n#DIV/0!,1\n1,2\n2,3\n", "line 2"),
        ("time,x\n0,1\n1\n2,3\n3,4\n", "line 3: there are 1 values"),
        ("time,x\n0,1\n1,2,3\n2,3\n", "line 3: there are 3 values"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("ending", "message"), [("1.5", "cut off"), ("Total,1233.75", "not a row of numbers")]
)
def test_a_last_line_that_is_left_out_is_reported(tmp_path, ending, message):
    table, warnings = read(tmp_path, CLEAN + ending)
    assert table.values.tolist() == VALUES
    assert "line 5" in warnings[0] and message in warnings[0]


def test_a_wrong_column_gets_help(tmp_path):
    table, _ = read(tmp_path, "time,level,x,X,note\n0,1,2,3,calm\n1,2,3,4,rough\n")
    assert table.column("X").tolist() == [3, 4]
    for key, message in (("levle", "Did you mean 'level'"), (9, "only 5"), ("note", "line 2: 'calm'")):
        with pytest.raises(InputError, match=message):
            table.column(key)


def array_file(suffix):
    file, arrays = io.BytesIO(), {"plant_x": [[1.0, 2], [3, 4], [5, 6]], "time": [0, 0.5, 1], "gain": 7}
    np.savez(file, **arrays) if suffix == ".npz" else scipy.io.savemat(file, arrays)
    return file.getvalue()


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_named_arrays_become_columns_with_time_first(tmp_path, suffix):
    table, _ = read(tmp_path, array_file(suffix), "run" + suffix)
    assert table.names == ("time", "plant_x[0]", "plant_x[1]")
    assert table.column("plant.x[1]").tolist() == [2, 4, 6]
    with pytest.raises(InputError, match="cannot be read"):
        read(tmp_path, array_file(suffix)[:150], "cut" + suffix)


def test_a_pickle_in_an_npz_file_is_not_loaded(tmp_path):
    np.savez(tmp_path / "objects.npz", time=np.array([{}, {}], dtype=object))
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path / "objects.npz", print)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
@pytest.mark.filterwarnings("ignore:MATLAB cannot spell")
def test_what_a_run_saves_reads_back_exactly(tmp_path, suffix):
    time = np.arange(3) / 3
    signals = {"=a.out": np.exp(time), "outer/höhe.x": np.outer(time, [1e-300, -7, np.pi])}
    Result(time, signals).save(tmp_path / f"run{suffix}")
    table = read_table(tmp_path / f"run{suffix}", pytest.fail)
    assert np.array_equal(table.values, np.column_stack([time, *signals.values()]))
