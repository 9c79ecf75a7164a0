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

from .hdf5 import read_hdf5
from .storage import Warn, read_bytes

ARRAY_SUFFIXES = (".npz", ".mat")
# Compressed arrays may unpack to this many times the largest file, so that a small file cannot fill memory.
_UNPACKED_RATIO = 2


def read_arrays(path: Path, warn: Warn) -> tuple[list[str], np.ndarray]:
    """The column names and the values (rows by columns) of an .npz or .mat file, with the time first.

    A matrix gives the columns `name[0]`, `name[1]` and so on. An array whose length differs from the others'
    is left out, and `warn` is told. Raises InputError if the file is damaged or holds no real arrays.
    """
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
    """Each real number, vector or matrix as a 2-D array. A field of a structure is named `outer.inner`."""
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
    """The variables of a .mat file, read in another process, since a damaged file can crash the reader."""
    if data.startswith(b"MATLAB 7.3"):
        # The contents of cell arrays and objects lie in groups such as "#refs#". MATLAB stores by columns.
        variables = read_hdf5(data, _UNPACKED_RATIO * limits.DATA_BYTES, skip=["#"])
        return {name.replace("/", "."): values.T for name, (_, values) in variables.items()}
    command = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _convert_mat; _convert_mat()"
    child = subprocess.run(
        [sys.executable, "-P", "-c", command, *map(str, sys.path)], input=data, capture_output=True
    )
    if child.returncode:
        raise ValueError("it is damaged, or is not MATLAB's")
    return _npz(child.stdout)


def _convert_mat() -> None:
    """The child process: reads a .mat file older than version 7.3, and writes it out as an .npz archive."""
    from scipy.io import loadmat

    content = loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, array in _numeric(content):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    sys.stdout.buffer.write(packed.getvalue())


def _refuse_large(size: int) -> None:
    limit = _UNPACKED_RATIO * limits.DATA_BYTES
    if size > limit:
        raise ValueError(f"it unpacks to more than the limit of {limit // 10**6} MB")
