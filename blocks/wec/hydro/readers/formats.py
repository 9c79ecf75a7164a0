"""Reads the output of any boundary-element code into a `Hydro`, and checks its sign of time."""

from __future__ import annotations

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError
from blocksim.files.hdf5 import read_hdf5
from blocksim.files.storage import Warn, read_bytes

from ..checks import cleaned, doubts
from ..coefficients import Hydro
from ..layout import mirror_planes
from . import aqwa, bemio, capytaine_data, hams, nemoh, wamit
from .conventions import MINUS, PLUS, Conventions
from .evidence import time_sign
from .finding import FORMATS, companion_files, main_file, nemoh_files, refuse_foreign

# Capytaine and BEMIO can store these large arrays, which no reader needs.
_UNUSED_DATASETS = (
    "components",
    "state_space",
    "impulse_response_fun",
    "QTF",
    "pressure",
    "kochin",
    "mesh_",
)


def read_hydro(
    source: Any,
    dofs: str = "all",
    density: float | None = None,
    *,
    time_convention: str = "auto",
    first_column: str = "auto",
    length_scale: float | None = None,
) -> Hydro:
    """Read hydrodynamic coefficients from WAMIT, Nemoh, Capytaine, AQWA, HAMS or BEMIO.

    Parameters
    ----------
    source : str, path, xarray.Dataset or Hydro
        WAMIT's .out or .1 file, a Nemoh folder, Capytaine's .nc file or dataset, AQWA's .AH1 file, a HAMS
        folder, BEMIO's .h5 file, or a folder that holds one set of results.
    dofs : str, optional
        The motions to keep, as in "heave", "float.heave 2.pitch" or "all". See `Hydro.select`.
    density : float, optional
        The water's density in kg/m3, to which the coefficients are rescaled. By default it is the source's
        own, or 1000 if that states none.
    time_convention : {"auto", "exp(+iwt)", "exp(-iwt)"}, optional
        The sign of time in the source's phases. "auto" is that of its format, unless the force in long waves
        clearly shows the other.
    first_column : {"auto", "period", "omega", "hertz", "wave_number", "wavelength"}, optional
        What the first column of numeric files in WAMIT's format holds, in SI units. "auto" is what the run's
        other files say; without them the period, unless the Haskind relation clearly shows another.
    length_scale : float, optional
        The length in m by which such files are normalised. By default the run's own, or else 1.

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
    conventions = Conventions(time_convention, first_column, length_scale, density)
    try:
        with np.errstate(all="ignore"):
            whole = (
                _read_files(Path(source), conventions, _fingerprint(Path(source)))
                if is_path
                else _read(source, conventions)
            )
            found = whole.select(dofs)
            warnings = (*found.warnings, *doubts(found))
    except InputError as error:
        reason = error.reason if name in error.reason else f"{name}: {error.reason}"
        raise InputError(reason, parameter=error.parameter) from None
    found = dataclasses.replace(found, warnings=tuple(f"{short}: {warning}" for warning in warnings))
    return found if density is None else found.with_density(density)


def _read(source: Any, conventions: Conventions) -> Hydro:
    warnings: list[str] = []
    raw, usual = (_read_path if isinstance(source, Path) else _read_dataset)(
        source, conventions, warnings.append
    )
    found = cleaned(raw, warnings.append)
    if not isinstance(source, Hydro):
        found = _with_checked_time(found, usual, conventions, warnings.append)
        found = dataclasses.replace(found, symmetries=mirror_planes(found))
    return dataclasses.replace(found, warnings=tuple(dict.fromkeys(warnings)))


def _with_checked_time(found: Hydro, usual: str | None, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients, conjugated if the physics shows that the file has not the `usual` sign of time.

    `usual` is None for a format that only one program writes, which is never overruled. Nor is the user.
    """
    sign, is_free = time_sign(found), usual is not None and conventions.time_convention == "auto"
    other = PLUS if usual == MINUS else MINUS
    if sign < 0 and not is_free:
        warn(
            "the phase of its force in long waves is that of the opposite sign of time. It was read as it "
            "stands all the same. Check `time_convention`."
        )
    elif sign < 0:
        warn(
            f"its phases are read as {other}, not its format's {usual}: the force in long waves shows that "
            f"they were conjugated{', as WecOptTool does' * (found.format == 'Capytaine')}. "
            "`time_convention` overrides this."
        )
    elif sign == 0 and is_free and capytaine_data.is_wecopttools(found):
        warn(
            f"its phases are read as {PLUS}, since it looks like WecOptTool's, which conjugates Capytaine's. "
            "Its waves are too short to check that. If it is Capytaine's own, set "
            f"`time_convention` to {MINUS}."
        )
    else:
        return found
    return dataclasses.replace(found, excitation=found.excitation.conj()) if is_free else found


@functools.lru_cache(maxsize=4)
def _read_files(path: Path, conventions: Conventions, fingerprint: object) -> Hydro:
    """Cached, since a body and its excitation read the same files, and do so at each compilation."""
    return _read(path, conventions)


def _fingerprint(path: Path) -> object:
    """A cache key that changes whenever one of the files that may be read changes."""
    try:
        return tuple((file, hash(read_bytes(file))) for file in companion_files(path)) or object()
    except InputError:
        return object()


def is_in_memory(source: Any) -> bool:
    """Whether this is a `Hydro` or an xarray dataset."""
    return isinstance(source, Hydro) or hasattr(source, "data_vars")


def _read_dataset(source: Any, conventions: Conventions, warn: Warn) -> tuple[Hydro, str | None]:
    if not is_in_memory(source):
        raise InputError(
            f"a {type(source).__name__} holds no coefficients. Give a path or Capytaine's dataset."
        )
    conventions.refuse_scaling()
    if not isinstance(source, Hydro):
        variables = capytaine_data.dataset_variables(source)
        return capytaine_data.read_capytaine(variables, None, conventions, warn), MINUS
    if conventions.time_convention == MINUS:
        raise InputError(f"a Hydro always has time as {PLUS}. Leave this unset.", parameter="time_convention")
    return source, None


def _read_path(path: Path, conventions: Conventions, warn: Warn) -> tuple[Hydro, str | None]:
    """The coefficients, and their format's usual sign of time if other programs are known to reverse it."""
    main = main_file(path) if os.path.exists(path) else path
    if main is None and os.path.isdir(path):
        raise InputError(f"this folder holds no coefficients. Give {FORMATS}.")
    main = main or path
    data, ending = read_bytes(main), Path(main.name.lower().removesuffix(".gz")).suffix
    refuse_foreign(main, data)
    if ending in wamit.NUMERIC_ENDINGS and not data.startswith((b"CDF", b"\x89HDF")):
        if control := hams.control_file(main):
            return hams.read_wamit_format(main, control, conventions, warn), PLUS
        return wamit.read_numeric(main, conventions, warn), PLUS
    conventions.refuse_scaling()
    if data.startswith((b"CDF", b"\x89HDF")):
        return _read_binary(data, main.parent, conventions, warn)
    if ending in (".cal", ".tec"):
        return nemoh.read_nemoh(*nemoh_files(main), conventions, warn), None
    if ending == ".ah1":
        return aqwa.read_aqwa(main, conventions, warn), None
    if hams.TABLE_NAME.fullmatch(main.name):
        return hams.read_hams_format(main, conventions, warn), None
    if ending == ".out" or b"Length scale" in data:
        return wamit.read_report(main, conventions, warn), None
    raise InputError(f"it is not a file of hydrodynamic coefficients. Give {FORMATS}.")


def _read_binary(data: bytes, folder: Path, conventions: Conventions, warn: Warn) -> tuple[Hydro, str]:
    try:
        if data.startswith(b"CDF"):
            variables = capytaine_data.netcdf3_variables(data)
        else:
            variables = read_hdf5(data, limits.DATA_BYTES, _UNUSED_DATASETS)
        if any(name.startswith("body1/") for name in variables):
            return bemio.read_bemio(variables, conventions, warn), PLUS
        return capytaine_data.read_capytaine(variables, folder, conventions, warn), MINUS
    except InputError:
        raise
    except Exception as error:  # Arrays of the wrong shape or kind raise a dozen kinds of error.
        raise InputError(f"it is damaged or laid out in an unknown way ({error}). Write it again.") from None
