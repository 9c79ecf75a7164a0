"""MATLAB's timeseries and other objects, and names that MATLAB or a font cannot spell."""

import base64
import io
import struct
import sys
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io

import blocksim
from blocksim.files import matlab
from blocksim.files.guard import Allowance
from blocksim.files.tabular import read_table
from blocksim.studies.report.page import Chart
from support import sketch

TIME = np.array([0, 0.5, 2])
PAIR = np.array([[1.0, 10], [2, 20], [3, 30]])
EMPTY = np.zeros((0, 0))


def thing(kind, **properties):
    return pytest.importorskip("matio.utils.matclass").MatlabOpaque(properties, kind)


def series(data, time=TIME, streamed=False, time_first=True, **clock):
    """A timeseries with the properties that MATLAB saves. To File makes it `streamed`."""
    clock = {"Units": "seconds", "Time_": np.reshape(time, (-1, 1))} | clock
    own = {"Data_": data, "IsTimeFirst_": np.array([[time_first]]), "Time_": EMPTY}
    if streamed:
        storage = thing("tsdata.StreamingStorage", Data=data.T, IsTimeStorageFirst=np.array([[False]]))
        own |= {"Data_": EMPTY, "Storage_": storage}
    return thing("timeseries", TimeInfo=thing("tsdata.timemetadata", **clock), **own)


def saved(folder, version="v7.3", **variables):
    pytest.importorskip("matio").save_to_mat(str(folder / "run.mat"), variables, version=version)
    return folder / "run.mat"


@pytest.mark.parametrize("version", ["v7.3", "v7"])
def test_timeseries_of_every_layout_are_read(version, tmp_path):
    even = {"Time_": EMPTY, "Start_": np.array([[0.0]]), "Increment_": np.array([[250.0]])}
    square, time = np.arange(9.0).reshape(3, 3), [0, 0.25, 0.5]
    path = saved(
        tmp_path,
        version,
        a=series(PAIR, Units="milliseconds", **even),
        bus={"b": series(square, time, streamed=True)},
        c=series(PAIR.T.reshape(2, 1, 3), time, time_first=False),
    )
    table = read_table(path, pytest.fail)
    assert table.names == ("time", "a[0]", "a[1]", "bus.b[0]", "bus.b[1]", "bus.b[2]", "c[0]", "c[1]")
    assert table.values == pytest.approx(np.column_stack([time, PAIR, square, PAIR]))


def test_each_timeseries_plays_at_its_own_times(tmp_path):
    path = str(saved(tmp_path, fast=series(PAIR[:, :1]), slow=series(np.array([[0.0], [8]]), [0, 2])))
    blocks = {"slow": ("FromFile", {"path": path, "column": "slow"}), "all": ("FromFile", {"path": path})}
    result = blocksim.simulate(sketch(blocks, stop_time=2, output_step=0.5), list(blocks))
    assert result["slow"] == pytest.approx(4 * result.time)
    assert result["all"] == pytest.approx(np.interp(result.time, TIME, PAIR[:, 0]))
    (warning,) = result.warnings
    assert "block 'all'" in warning and "'slow' does not have the times" in warning


def test_handles_and_empty_arrays_are_not_taken_for_data(tmp_path):
    path, warnings = saved(tmp_path, t=np.arange(6.0), none=EMPTY, plant=thing("tf", gain=PAIR)), []
    assert read_table(path, warnings.append).names == ("t",)
    assert warnings == ["'run.mat': 'plant' was left out, since it is a tf, not an array."]


def test_a_timeseries_that_cannot_be_read_is_refused_with_the_cause(tmp_path, monkeypatch):
    path = saved(tmp_path, x=series(PAIR, [0, 1, 2, 3]))
    with pytest.raises(blocksim.InputError, match="'x'.*4 times for 3 samples"):
        read_table(path, print)
    monkeypatch.setitem(sys.modules, "matio", None)
    monkeypatch.setattr(
        matlab, "read_guarded", lambda reader, data, limit, _: reader(data, Allowance(0, limit), _)
    )
    matlab.read_mat.cache_clear()
    with pytest.raises(blocksim.InputError, match=r"'x'.*blocksim\[mat\]"):
        read_table(path, print)


def test_small_files_that_claim_much_memory_are_refused(tmp_path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "|u1", "fortran_order": False, "shape": (10**8,)})
    with zipfile.ZipFile(tmp_path / "run.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    with pytest.raises(blocksim.InputError, match="'x' is too large"):
        read_table(tmp_path / "run.npz", print)
    packed = zlib.compress(bytes(10**6))
    start = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    (tmp_path / "run.mat").write_bytes(start + struct.pack("<II", 15, len(packed)) + packed)
    monkeypatch.setattr(blocksim.limits, "DATA_BYTES", 10**5)
    with pytest.raises(blocksim.InputError, match="is too large"):
        read_table(tmp_path / "run.mat", print)


NAMES = ["速度.out", "位置.out", "скорость.out", "ω.out", "سرعة.out", "x_.out"]


def named(names):
    return blocksim.Result(TIME, {name: TIME + index for index, name in enumerate(names)})


def test_a_mat_file_keeps_names_in_other_scripts_and_says_so(tmp_path):
    with pytest.warns(UserWarning, match="'速度.out' is x___out.*signal_names"):
        named(NAMES).save(tmp_path / "run.mat")
    content = scipy.io.loadmat(tmp_path / "run.mat", simplify_cells=True)
    firsts = {name: content[variable][0] for variable, name in content["signal_names"]}
    assert firsts == {"time": 0} | {name: index for index, name in enumerate(NAMES)}
    assert read_table(tmp_path / "run.mat", pytest.fail).names == ("time", *NAMES)
    assert read_table(tmp_path / "run.mat", pytest.fail, "x___out").column("x___out")[0] == 0


@pytest.mark.filterwarnings("error")
def test_plain_names_need_no_word(tmp_path):
    named(["a.out"]).save(tmp_path / "run.mat")
    assert [entry[0] for entry in scipy.io.whosmat(tmp_path / "run.mat")] == ["time", "a_out"]
    named(["скорость.out", "ω.out"]).plot(tmp_path / "run.png")


def test_a_plot_finds_a_font_with_the_letters_or_warns(tmp_path, monkeypatch, recwarn):
    from fontTools.fontBuilder import FontBuilder
    from fontTools.pens.ttGlyphPen import TTGlyphPen
    from matplotlib import font_manager

    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))
    shipped = [entry for entry in font_manager.fontManager.ttflist if "mpl-data" in entry.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", shipped)
    with pytest.warns(UserWarning, match="no installed font has all the letters of '速.out'"):
        named(["速.out"]).plot(tmp_path / "run.svg")
    builder, pen = FontBuilder(1000), TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((500, 700)), pen.lineTo((900, 0)), pen.closePath()
    builder.setupGlyphOrder([".notdef", "speed"])
    builder.setupCharacterMap({ord("速"): "speed"})
    builder.setupGlyf(dict.fromkeys([".notdef", "speed"], pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "speed"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangle", "styleName": "Regular", "psName": "Triangle"})
    builder.setupOS2(), builder.setupPost()
    builder.save(tmp_path / "triangle.ttf")
    recwarn.clear()
    named(["速.out"]).plot(tmp_path / "run.svg")
    assert "#Triangle-" in (tmp_path / "run.svg").read_text(encoding="utf-8") and not recwarn.list


def test_a_report_leaves_other_scripts_to_the_browser():
    source = Chart("", "速度", TIME, {"y": TIME}).source()
    assert ">速度</text>" in base64.b64decode(source.partition(",")[2]).decode()
