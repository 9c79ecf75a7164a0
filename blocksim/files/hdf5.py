"""Reads HDF5 in a process of its own, since a damaged file can crash or stall the library."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .guard import Allowance, read_guarded

Variables = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
"""Each variable's dimensions and values, by its path."""


def read_hdf5(data: bytes, limit: int, skip: Sequence[str] = ()) -> Variables:
    """The arrays of numbers and of strings in the HDF5 file whose bytes are `data`.

    A dataset is passed over if its path contains one of the words in `skip`. Raises ValueError if the file is
    damaged, if the arrays together exceed `limit` bytes, or if any part of it lies in another file.
    """
    index, arrays = read_guarded(_convert, data, limit, list(skip))
    return {name: (tuple(axes), values) for (name, axes), values in zip(index, arrays)}


def _convert(data: bytes, allowance: Allowance, skip: Sequence[str]) -> tuple[Any, list[np.ndarray]]:
    import h5py

    with h5py.File(io.BytesIO(data)) as file, allowance.enforced():
        wanted = {
            name: item
            for name, item in members(file)
            if isinstance(item, h5py.Dataset) and item.shape is not None
            if not any(word in name for word in skip) and (_is_text(item) or item.dtype.kind in "biufc")
        }
        for name, item in wanted.items():
            allowance.spend(name, unpacked_bytes(item))
        # netCDF-4 attaches a dimension to each axis, except to a coordinate's own.
        index = [
            (name, [axis[0].name.rpartition("/")[2] if len(axis) else name for axis in item.dims])
            for name, item in wanted.items()
        ]
        return index, [np.array(item[()], "S" if _is_text(item) else None) for item in wanted.values()]


def _is_text(dataset: Any) -> bool:
    import h5py

    return h5py.check_string_dtype(dataset.dtype) is not None


def members(file: Any) -> list[tuple[str, Any]]:
    """Every group and dataset of an open file, each once, by its path. Nothing is read from them.

    Raises ValueError, with its name, if one of them leads to another file.
    """
    import h5py

    def refuse(name: str, kind: str, other: str) -> None:
        raise ValueError(f"'{name}' is {kind}, which lies in another file ('{other}') and is not followed")

    links: list[str] = []
    file.id.links.visit(lambda name: links.append(name.decode(errors="replace")))
    for name in links:
        if isinstance(link := file.get(name, getlink=True), h5py.ExternalLink):
            refuse(name, "an external link", link.filename)
    found: list[tuple[str, Any]] = []
    file.visititems(lambda name, item: found.append((name, item)))
    for name, item in found:
        if isinstance(item, h5py.Dataset) and item.external:
            refuse(name, "external storage", item.external[0][0])
        if isinstance(item, h5py.Dataset) and item.is_virtual:
            refuse(
                name, "a virtual dataset", ", ".join(each.file_name for each in item.virtual_sources()[:1])
            )
    return found


def unpacked_bytes(dataset: Any) -> int:
    """The memory that a dataset takes as floats. A whole chunk is unpacked, however small the data."""
    chunk = math.prod(dataset.chunks or (0,)) * dataset.dtype.itemsize
    return max(math.prod(dataset.shape or ()) * max(dataset.dtype.itemsize, 8), chunk)
