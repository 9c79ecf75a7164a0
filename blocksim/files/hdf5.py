"""Reads HDF5 in a process of its own, since a damaged file can crash or stall the library."""

from __future__ import annotations

import io
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence

import numpy as np

Variables = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
"""Each variable's dimensions and values, by its path."""

# A sound file within the size limits takes a few seconds, so a longer read has stalled.
_TIMEOUT_SECONDS = 60


def read_hdf5(data: bytes, limit: int, skip: Sequence[str] = ()) -> Variables:
    """The arrays of numbers and of strings in the HDF5 file whose bytes are `data`.

    A dataset is passed over if its path contains one of the words in `skip`. Raises ValueError if the file is
    damaged, if the arrays together exceed `limit` bytes, or if one of them is stored in another file.
    """
    try:
        child = subprocess.run(
            [sys.executable, "-P", __file__, str(limit), *skip],
            input=data,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"the HDF5 library did not finish in {_TIMEOUT_SECONDS} s") from None
    if child.returncode:
        complaint = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(complaint or "it crashed the HDF5 library")
    with np.load(io.BytesIO(child.stdout)) as archive:
        index = json.loads(archive["index"].item())
        return {name: (tuple(axes), archive[f"arr_{n}"]) for n, (name, axes) in enumerate(index)}


def _convert(limit: int, skip: Sequence[str]) -> None:
    """The child process: reads HDF5 from standard input, and writes an .npz archive to standard output."""
    import h5py

    index, arrays = [], []

    def take(name: str, item: object) -> None:
        nonlocal limit
        if not isinstance(item, h5py.Dataset) or any(word in name for word in skip):
            return
        # MATLAB stores text as 16-bit integers, which must not be taken for data.
        if item.attrs.get("MATLAB_class") == b"char":
            return
        is_text = h5py.check_string_dtype(item.dtype) is not None
        if item.shape is None or not (is_text or item.dtype.kind in "biufc"):
            return
        limit -= item.nbytes
        if limit < 0 or item.external or item.is_virtual:
            raise ValueError(f"'{name}' is too large, or lies in another file")
        # netCDF-4 attaches a dimension to each axis, except to a coordinate's own.
        index.append((name, [axis[0].name.rpartition("/")[2] if len(axis) else name for axis in item.dims]))
        arrays.append(np.array(item[()], "S" if is_text else None))

    with h5py.File(io.BytesIO(sys.stdin.buffer.read())) as file:
        file.visititems(take)
    archive = io.BytesIO()
    np.savez(archive, *arrays, index=json.dumps(index))
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    _convert(int(sys.argv[1]), sys.argv[2:])
