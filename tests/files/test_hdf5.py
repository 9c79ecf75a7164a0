"""MATLAB's version 7.3 files go through the guarded HDF5 reader."""

import contextlib

import h5py
import numpy as np
import pytest

from blocksim import InputError, limits
from blocksim.files import guard
from blocksim.files.tabular import read_table


@contextlib.contextmanager
def matlab_file(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["time"] = [[0.0, 1, 2]]
        yield file
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")


def test_numbers_are_read_under_any_name_and_text_is_not(tmp_path):
    with matlab_file(tmp_path / "run.mat") as file:
        file["tank/pressure"] = [[1.0, 2, 3], [4, 5, 6]]
        file["#refs#/a"] = [[7.0, 8, 9]]
        file["label"] = np.array([[97], [98], [99]], np.uint16)
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    table = read_table(tmp_path / "run.mat", pytest.fail)
    assert table.names == ("time", "tank.pressure[0]", "tank.pressure[1]")
    assert table.values.tolist() == [[0, 1, 4], [1, 2, 5], [2, 3, 6]]


def test_data_that_lie_in_another_file_are_refused(tmp_path):
    np.arange(3.0).tofile(tmp_path / "other.bin")
    with matlab_file(tmp_path / "run.mat") as file:
        file.create_dataset("x", (1, 3), float, external=[(str(tmp_path / "other.bin"), 0, 24)])
    with pytest.raises(InputError, match="'x'.*lies in another file"):
        read_table(tmp_path / "run.mat", print)


def test_the_size_limit_counts_all_variables_together(tmp_path, monkeypatch):
    with matlab_file(tmp_path / "run.mat") as file:
        for name in "abc":
            file.create_dataset(name, (1, 10_000), float)
    monkeypatch.setattr(limits, "DATA_BYTES", 100_000)
    with pytest.raises(InputError, match="'c' is too large"):
        read_table(tmp_path / "run.mat", print)


def test_a_read_that_does_not_finish_is_ended(tmp_path, monkeypatch):
    with matlab_file(tmp_path / "run.mat") as file:
        file["stalled"] = [[1.0, 2, 3]]
    monkeypatch.setattr(guard, "_TIMEOUT_SECONDS", 0)
    with pytest.raises(InputError, match="did not finish"):
        read_table(tmp_path / "run.mat", print)


@pytest.mark.parametrize("name", ["x", "#refs#/x"])
@pytest.mark.parametrize("kind", ["an external link", "a virtual dataset"])
def test_links_to_other_files_are_refused_by_name(kind, name, tmp_path):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["x"] = [[4.0, 5, 6]]
    with matlab_file(tmp_path / "run.mat") as file:
        if kind == "an external link":
            file[name] = h5py.ExternalLink(other, "x")
        else:
            layout = h5py.VirtualLayout((1, 3), float)
            layout[:] = h5py.VirtualSource(str(other), "x", (1, 3))
            file.create_virtual_dataset(name, layout)
    with pytest.raises(InputError, match=f"'{name}' is {kind}.*other.h5"):
        read_table(tmp_path / "run.mat", print)


@pytest.mark.parametrize(
    "layout",
    [
        {"shape": (1, 10**8), "dtype": float},
        {"shape": (1, 4 * 10**7), "dtype": np.uint8},
        {"shape": (1, 3), "dtype": float, "maxshape": (1, None), "chunks": (1, 10**8)},
    ],
)
def test_a_small_file_cannot_claim_much_memory(layout, tmp_path):
    with matlab_file(tmp_path / "run.mat") as file:
        file.create_dataset("x", **layout)
    with pytest.raises(InputError, match="'x' is too large.*a file of this size"):
        read_table(tmp_path / "run.mat", print)


def test_references_count_each_time_that_they_are_made(tmp_path):
    with matlab_file(tmp_path / "run.mat") as file:
        cell = file.create_dataset("#refs#/0", data=np.zeros((1, 100)))
        for level in range(1, 9):
            cell = file.create_dataset(f"#refs#/{level}", data=[[cell.ref] * 10], dtype=h5py.ref_dtype)
        file["cells"] = cell
        file["x"] = [[1, 2, 3]]
        file["x"].attrs["MATLAB_class"] = np.bytes_("timeseries")
    with pytest.raises(InputError, match="'cells' is too large"):
        read_table(tmp_path / "run.mat", print)
