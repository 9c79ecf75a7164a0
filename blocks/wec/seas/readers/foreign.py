"""Recognises the formats of buoys and wave models by their content, and has wavespectra read them."""

from __future__ import annotations

import importlib.util
import re
import warnings
from pathlib import Path

from blocksim import limits
from blocksim.errors import InputError
from blocksim.files.guard import read_guarded
from blocksim.files.storage import Warn

from ..sea_states import SeaStates
from ..spectra import Spectrum
from . import foreign_netcdf, foreign_text
from .series import Series, SiteChoiceError, over_time

NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# A format shows itself within this many characters.
HEAD = 20_000

_NUMBER_LINE = r"[ \t]*[-+]?[\d.]+(?:[eE][-+]?\d+)?[ \t,]*\n"
_TEXT_FORMATS = (
    ("SWAN", r"\A\s*SWAN +\d", foreign_text.swan),
    ("WAVEWATCH III", r"\A\s*'WAVEWATCH III SPECTRA'", foreign_text.wavewatch),
    ("Triaxys", r"(?s)\A\s*TRIAXYS BUOY.{0,400}DIRECTIONAL SPECTRUM", foreign_text.triaxys),
    (
        "Datawell",
        rf"\A\s*(?:{_NUMBER_LINE}){{12}} *0?\.0\d+(?:[, \t]+[-+\d.eE]+){{5}}\s",
        foreign_text.datawell,
    ),
    ("Octopus", r"\A.*\nnfreqs, *\d+.*\nndir,", foreign_text.octopus),
    ("Funwave", r"\A\s*\d+(?:[ \t]+\d+)?[ \t]+- *NumFreq", foreign_text.funwave),
    ("Obscape", r"(?m)^# *Rows \[Hz\] *=", foreign_text.obscape),
    ("Nortek AWAC", r"(?m)^\$PNOR[EF],", foreign_text.awac),
    ("Spotter", r"\A(?=.*Epoch Time).*varianceDensity_0", foreign_text.spotter_csv),
    (
        "Spotter",
        r'(?s)\A\s*\{.*"(?:spotterId|frequencyData|significantWaveHeight)"',
        foreign_text.spotter_json,
    ),
    ("wavespectra", r'(?s)\A\s*\{.*"(?:coords|data_vars)".*"(?:freq|efth)"', foreign_text.json_dataset),
)
# netCDF keeps its variables' names unpacked, so these show a sea without opening the file.
_SEA_NAMES = re.compile(
    rb"efth|d2fd|SPSIG|spectral_(?:wave_)?density|waveHs|waveEnergyDensity|VHM0|sea_surface_wave|"
    rb"[sS]ignificant[ _](?:wave[ _])?height"
)
_BODY_NAMES = (b"added_mass", b"hydro_coeffs", b"influenced_dof")
_MAKERS = {
    b"spectral_wave_density": "NDBC",
    b"waveEnergyDensity": "CDIP",
    b"SPSIG": "WWM",
    b"2D wave spectra": "ERA5",
}


def text_format(text: str) -> int | None:
    """The index of the format whose marks the text has, or None."""
    return next((i for i, (_, marks, _) in enumerate(_TEXT_FORMATS) if re.search(marks, text[:HEAD])), None)


def names_a_sea(data: bytes) -> bool:
    """Whether these are the bytes of a netCDF file about waves, and not about a body in them."""
    if not data.startswith(NETCDF_STARTS) or any(name in data for name in _BODY_NAMES):
        return False
    # Names such as `swh` and `hs` are too short to look for, but a hindcast has times and a body has none.
    return bool(_SEA_NAMES.search(data) or re.search(rb"(?:seconds|minutes|hours|days) since ", data))


def _not_installed(path: Path, what: str, module: str | None) -> InputError:
    return InputError(
        f"'{path}' is {what}, which needs {module}. Install it: pip install \"blocksim[spectra]\""
    )


def _require(path: Path, what: str, *modules: str) -> None:
    for module in modules:
        if not importlib.util.find_spec(module):
            raise _not_installed(path, what, module)


def read_foreign_text(text: str, index: int, path: Path, warn: Warn, column: str) -> Spectrum | SeaStates:
    """The spectra in a text of the format that `text_format` found."""
    name, _, reader = _TEXT_FORMATS[index]
    _require(path, f"a file of {name} spectra", "wavespectra")
    try:
        with warnings.catch_warnings(action="ignore"):
            series = reader(text, column)
        series.kind = f"{name} spectra"
        return series.sea(path, warn)
    except SiteChoiceError:
        raise
    except ImportError as error:
        raise _not_installed(path, f"a file of {name} spectra", error.name or "wavespectra") from None
    except Exception as error:  # The library raises errors of every kind on a damaged file.
        cause = str(error) if isinstance(error, ValueError) else f"it is cut off or damaged ({error!r})"
        raise InputError(f"'{path}' cannot be read as {name} spectra: {cause}. Check the file.") from None


def read_foreign_binary(
    data: bytes, path: Path, warn: Warn, column: str, period: str = ""
) -> Spectrum | SeaStates:
    """The spectra or the sea states in a netCDF file, or in a .mat file of XWaves."""
    is_netcdf = data.startswith(NETCDF_STARTS)
    maker = next((f" of {name} spectra" for mark, name in _MAKERS.items() if mark in data), "")
    what = f"a netCDF file{maker}" if is_netcdf else "a file of XWaves spectra"
    _require(path, what, "wavespectra", *(["h5netcdf"] if data.startswith(b"\x89HDF") else []))
    reader = foreign_netcdf.netcdf if is_netcdf else foreign_netcdf.xwaves
    try:
        found, arrays = read_guarded(reader, data, limits.DATA_BYTES, [column, period])
        if "choice" in found:
            raise SiteChoiceError(found["choice"])
        fields = dict(zip(found["arrays"], arrays))
        if "density" in fields:
            return Series(found["kind"], **fields, notes=found["notes"]).sea(path, warn)  # type: ignore[arg-type]
    except SiteChoiceError:
        raise
    except ValueError as error:
        raise InputError(f"'{path}' is {what} that cannot be read as a sea: {error}.") from None
    return over_time(path, found["kind"], fields.pop("times"), fields.pop("hm0"), fields, warn)
