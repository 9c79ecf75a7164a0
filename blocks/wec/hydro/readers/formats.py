"""Recognises the output of a boundary-element code, and reads it into a `Hydro`."""

from __future__ import annotations

import dataclasses
import functools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError
from blocksim.files.hdf5 import read_hdf5
from blocksim.files.storage import Warn, read_bytes

from ..checks import cleaned, doubts
from ..coefficients import Hydro
from . import bemio, capytaine_data, nemoh, wamit
from .text import find

_BINARY_ENDINGS = (".nc", ".h5", ".hdf5", ".nc4")
_NEMOH_FOLDERS = ("results", "mesh", "mechanics")
_COMPANION = re.compile(
    r"(kh|hydrostatics|inertia)(_\d+)?\.dat|(radiationcoefficients|excitationforce)\.tec", re.IGNORECASE
)
# Capytaine and BEMIO can store these large arrays, which no reader needs.
_UNUSED_DATASETS = ("components", "state_space", "impulse_response_fun", "QTF", "pressure", "kochin", "mesh_")
_FORMATS = "WAMIT's .out or .1 file, a Nemoh folder, Capytaine's .nc file or BEMIO's .h5 file"


def read_hydro(source: Any, dofs: str = "all", density: float | None = None) -> Hydro:
    """Read hydrodynamic coefficients from WAMIT, Nemoh, Capytaine or BEMIO.

    Parameters
    ----------
    source : str, path, xarray.Dataset or Hydro
        WAMIT's .out or .1 file, a Nemoh folder, Capytaine's .nc file or dataset, BEMIO's .h5 file, or a
        folder that holds one set of results.
    dofs : str, optional
        The motions to keep, as in "heave", "float.heave 2.pitch" or "all". See `Hydro.select`.
    density : float, optional
        The water's density in kg/m3, to which the coefficients are rescaled. By default it is the source's
        own, or 1000 if that states none.

    Returns
    -------
    Hydro
        The coefficients in SI units, with time as exp(+i omega t). Read its `warnings`: they say what was
        left out or assumed, and what looks wrong in the chosen motions.

    Raises
    ------
    InputError
        If the source is missing, damaged or of an unknown kind, or lacks one of `dofs`.
    """
    is_path = isinstance(source, str | os.PathLike)
    name, short = (f"'{source}'", f"'{Path(source).name}'") if is_path else ("the dataset",) * 2
    try:
        with np.errstate(all="ignore"):
            whole = _read_files(Path(source), _fingerprint(Path(source))) if is_path else _read(source)
            found = whole.select(dofs)
            warnings = (*found.warnings, *doubts(found))
    except InputError as error:
        reason = error.reason if name in error.reason else f"{name}: {error.reason}"
        raise InputError(reason, parameter=error.parameter) from None
    found = dataclasses.replace(found, warnings=tuple(f"{short}: {warning}" for warning in warnings))
    return found if density is None else found.with_density(density)


def _read(source: Any) -> Hydro:
    warnings: list[str] = []
    raw = (_read_path if isinstance(source, Path) else _read_dataset)(source, warnings.append)
    found = cleaned(raw, warnings.append)
    return dataclasses.replace(found, warnings=tuple(warnings))


@functools.lru_cache(maxsize=4)
def _read_files(path: Path, fingerprint: object) -> Hydro:
    """Cached, since a body and its excitation read the same files, and do so at each compilation."""
    return _read(path)


def _fingerprint(path: Path) -> object:
    """A cache key that changes whenever one of the files that may be read changes."""
    try:
        return tuple((file, hash(read_bytes(file))) for file in companion_files(path)) or object()
    except InputError:
        return object()


def is_in_memory(source: Any) -> bool:
    """Whether this is a `Hydro` or an xarray dataset."""
    return isinstance(source, Hydro) or hasattr(source, "data_vars")


def _read_dataset(source: Any, warn: Warn) -> Hydro:
    if not is_in_memory(source):
        raise InputError(
            f"a {type(source).__name__} holds no coefficients. Give a path or Capytaine's dataset."
        )
    if isinstance(source, Hydro):
        return source
    return capytaine_data.read_capytaine(capytaine_data.dataset_variables(source), None, warn)


def main_file(path: Path) -> Path | None:
    """The file to read for this path, going by names alone; None if it is not of a known kind."""
    if os.path.isdir(path):
        return find(path, "Nemoh.cal") or _nemoh_case(path) or _only_results(path)
    ending = path.suffix.lower()
    if ending in (".out", ".cal", *wamit.NUMERIC_ENDINGS, *_BINARY_ENDINGS):
        return path
    if ending == ".gz":
        return path if main_file(path.with_suffix("")) else None
    if ending == ".tec" or path.name.lower().startswith(("kh", "hydrostatics")):
        return _nemoh_case(path.absolute().parent) or _only_results(path.parent)
    return None


def companion_files(path: Path) -> list[Path]:
    """Every file that reading `path` may open, for a sweep to watch and to send to its workers."""
    try:
        main = main_file(path)
    except InputError:
        return []
    if main is None:
        return []
    is_nemoh = main.suffix.lower() == ".cal"
    folders = [main.parent, *(find(main.parent, name) for name in _NEMOH_FOLDERS if is_nemoh)]
    own = {(main.stem + ending).lower() for ending in (main.suffix, ".out", *wamit.NUMERIC_ENDINGS)}
    return sorted(
        file
        for folder in filter(None, folders)
        for file in folder.glob("*")
        if file.name.lower() in own or _COMPANION.fullmatch(file.name)
    )


def _nemoh_case(folder: Path) -> Path | None:
    return find(folder.absolute().parent, "Nemoh.cal") if folder.name.lower() in _NEMOH_FOLDERS else None


def _only_results(folder: Path) -> Path | None:
    """The folder's one file of results, or None. Raises InputError if there are several of a kind."""
    try:
        files = sorted(folder.iterdir())
    except OSError:
        return None
    # WAMIT's numeric files come before its report, which rounds phases to whole degrees.
    for endings in ((".1",), (".out",), _BINARY_ENDINGS):
        found = [file for file in files if file.suffix.lower() in endings and not file.name.startswith(".")]
        if len(found) > 1:
            raise InputError(
                f"'{folder}' holds both {found[0].name} and {found[1].name}. Give the file to read."
            )
        if found:
            return found[0]
    return None


def _read_path(path: Path, warn: Warn) -> Hydro:
    main = main_file(path) if os.path.exists(path) else path
    if main is None and os.path.isdir(path):
        raise InputError(f"this folder holds no coefficients. Give {_FORMATS}.")
    main = main or path
    data = read_bytes(main)
    if data.startswith((b"CDF", b"\x89HDF")):
        return _read_binary(data, main.parent, warn)
    ending = main.suffix.lower()
    if ending == ".cal":
        return nemoh.read_nemoh(main, warn)
    if ending in wamit.NUMERIC_ENDINGS:
        return wamit.read_numeric(main, warn)
    if ending == ".out" or b"Length scale" in data:
        return wamit.read_report(main, warn)
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the data. Fetch the file with `git lfs pull`.")
    raise InputError(f"it is not a file of hydrodynamic coefficients. Give {_FORMATS}.")


def _read_binary(data: bytes, folder: Path, warn: Warn) -> Hydro:
    try:
        if data.startswith(b"CDF"):
            return capytaine_data.read_capytaine(capytaine_data.netcdf3_variables(data), folder, warn)
        variables = read_hdf5(data, limits.DATA_BYTES, _UNUSED_DATASETS)
        if any(name.startswith("body1/") for name in variables):
            return bemio.read_bemio(variables, warn)
        return capytaine_data.read_capytaine(variables, folder, warn)
    except InputError:
        raise
    except Exception as error:  # Arrays of the wrong shape or kind raise a dozen kinds of error.
        raise InputError(f"it is damaged or laid out in an unknown way ({error}). Write it again.") from None
