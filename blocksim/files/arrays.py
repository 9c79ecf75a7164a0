"""The named vectors and matrices of a NumPy or MATLAB file, as the columns of one table."""

from __future__ import annotations

import functools
import io
import subprocess
import sys
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError

from .storage import Warn, read_bytes

ARRAY_SUFFIXES = (".npz", ".mat")


def read_arrays(path: Path, warn: Warn) -> tuple[list[str], np.ndarray]:
    """Names and columns, with `time` first. A matrix gives `name[0]`, `name[1]` and so on."""
    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = dict(_numeric(_npz(data) if path.suffix.lower() == ".npz" else _mat(data)))
    except Exception as error:  # These libraries raise errors of every kind on a damaged file.
        raise InputError(
            f"'{path}' cannot be read as a {path.suffix.lower()} file: {error}. Save it again."
        ) from None
    if not arrays:
        raise InputError(f"'{path}' holds no real vectors or matrices. Save the time and the values in it.")
    names = sorted(arrays, key=lambda name: name.lower().rpartition(".")[2] not in ("time", "t", "tout"))
    lengths = Counter(max(array.shape) for array in arrays.values())
    timed = names[0].lower().rpartition(".")[2] in ("time", "t", "tout")
    length = max(arrays[names[0]].shape) if timed else max(lengths, key=lambda n: (n > 1, lengths[n], n))
    columns: dict[str, np.ndarray] = {}
    for name in names:
        array = arrays[name] if len(arrays[name]) == length else arrays[name].T
        if len(array) == length:
            labels = [name] if array.shape[1] == 1 else [f"{name}[{i}]" for i in range(array.shape[1])]
            columns.update(zip(labels, array.T))
        elif array.size > 1:
            warn(f"'{path.name}': '{name}' does not have {length} rows like the rest, so it was left out.")
    return list(columns), np.column_stack(list(columns.values()))


def _numeric(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, Mapping):
            yield from _numeric(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | float | int):
            array = np.asarray(value)
            if array.dtype.kind in "biuf" and array.size and array.ndim <= 2:
                yield prefix + name, array.astype(float).reshape(len(np.atleast_1d(array)), -1)


def _npz(data: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _refuse_large(sum(member.file_size for member in archive.infolist()))
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


@functools.lru_cache(maxsize=2)
def _mat(data: bytes) -> dict[str, Any]:
    """Read in another process, since a damaged file can crash SciPy's reader outright."""
    command = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _convert_mat; _convert_mat()"
    child = subprocess.run(
        [sys.executable, "-P", "-c", command, *map(str, sys.path)], input=data, capture_output=True
    )
    if child.returncode:
        raise ValueError("it is damaged, or is not MATLAB's")
    return _npz(child.stdout)


def _convert_mat() -> None:
    """From .mat on standard input to .npz on standard output."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, array in _numeric(_mat_content(sys.stdin.buffer.read())):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    sys.stdout.buffer.write(packed.getvalue())


def _mat_content(data: bytes) -> dict[str, Any]:
    if not data.startswith(b"MATLAB 7.3"):
        from scipy.io import loadmat

        return loadmat(io.BytesIO(data), simplify_cells=True)
    import h5py

    content = {}

    def keep(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char" and name[0] != "#":
            _refuse_large(item.nbytes)
            content[name.replace("/", ".")] = np.transpose(item[()])

    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(keep)
    return content


def _refuse_large(size: int) -> None:
    if size > 2 * limits.DATA_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {2 * limits.DATA_BYTES // 10**6} MB")
