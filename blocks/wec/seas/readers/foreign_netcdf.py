"""Reads netCDF spectra and hindcasts, and XWaves files, in a guarded process."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from blocksim.files import hdf5
from blocksim.files.guard import Allowance

from ..sea_states import PERIODS
from . import bearings, names
from .foreign_text import one_site, series_of
from .series import Series, SiteChoiceError
from .site_tables import ASK_PERIOD, BAD_FLAGS

Packed = tuple[dict[str, Any], list[np.ndarray]]

# Each format's variable of densities.
_DENSITIES = {
    "d2fd": "ERA5",
    "AC": "WWM",
    "spectral_wave_density": "NDBC",
    "waveEnergyDensity": "CDIP",
    "efth": "netCDF",
    "density": "SWAN",
}
_FREQUENCY_AXIS, _DIRECTION_AXIS = re.compile(r"(?i).*freq.*|f"), re.compile(r"(?i).*dir.*|theta")
# ERA5 numbers its bins from 1. These are the first frequency in Hz, the ratio of the next, and the sector.
_ERA5_FIRST, _ERA5_RATIO, _ERA5_SECTOR = 0.03453, 1.1, 15
_NDBC_MISSING = 999


def netcdf(data: bytes, allowance: Allowance, options: list[str]) -> Packed:
    """The fields of a Series; or `times`, `hm0` and periods; or the `choice` of sites that is needed."""
    import xarray

    if is_hdf5 := data.startswith(b"\x89HDF"):
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            hdf5.members(file)  # It refuses links to other files.
    elif data.startswith(b"CDF\x05"):
        raise ValueError("it is in the rare form CDF-5. Convert it with `nccopy -k nc4`")
    engine, extra = ("h5netcdf", {"phony_dims": "sort"}) if is_hdf5 else ("scipy", {})
    dataset = xarray.open_dataset(io.BytesIO(data), engine=engine, decode_timedelta=False, **extra)  # type: ignore
    column, period = options
    try:
        if variable := _density_variable(dataset):
            axes = {axis for axis in map(str, dataset[variable].dims) if _is_spectral(axis)}
            dataset = _at_site(dataset, variable, axes, column, allowance)
            series = _spectra(dataset, variable)
            series.kind = f"{_DENSITIES.get(variable, 'netCDF')} spectra"
            return _packed(series)
        return _hindcast(dataset, column, period, allowance)
    except SiteChoiceError as error:
        return {"choice": str(error)}, []


def xwaves(data: bytes, allowance: Allowance, options: list[str]) -> Packed:
    import wavespectra

    with allowance.enforced():
        series = series_of(wavespectra.read_xwaves(io.BytesIO(data)))
    series.kind = "XWaves spectra"
    return _packed(series)


def _packed(series: Series) -> Packed:
    arrays = {name: value for name, value in vars(series).items() if isinstance(value, np.ndarray)}
    return {"kind": series.kind, "notes": series.notes, "arrays": list(arrays)}, list(arrays.values())


def _is_spectral(axis: str) -> bool:
    return bool(_FREQUENCY_AXIS.fullmatch(axis) or _DIRECTION_AXIS.fullmatch(axis))


def _density_variable(dataset: Any) -> str | None:
    found = [n for n, own in dataset.data_vars.items() if any(map(_FREQUENCY_AXIS.fullmatch, own.dims))]
    known = [name for name in _DENSITIES if name in found]
    described = [
        name
        for name in found
        if re.search("spectral_density$", f"{name}|{dataset[name].attrs.get('standard_name', name)}")
    ]
    return next(iter(known + described), None)


def _at_site(dataset: Any, variable: str, spectral: set[str], column: str, allowance: Allowance) -> Any:
    """One site's part of the dataset, with the axis of `variable`'s times named `time`."""
    axes = dataset[variable].dims
    clocks = [name for name in axes if name in dataset.variables and dataset[name].dtype.kind == "M"]
    if any("time" in name.lower() and dataset.sizes[name] > 1 for name in axes) and not clocks:
        raise ValueError(
            "its times are not dates of the usual calendar. Give them units such as 'hours since 2000-01-01'"
        )
    if "expver" in axes:  # ERA5 keeps its latest months apart from the final ones.
        allowance.spend("the dataset", dataset.nbytes)
        dataset = dataset.isel(expver=0, drop=True).combine_first(dataset.isel(expver=-1, drop=True))
    allowance.spend(
        "its sites",
        8 * int(np.prod([dataset.sizes[n] for n in axes if n not in (*spectral, *clocks, "expver")])),
    )
    dataset = one_site(dataset, variable, spectral | set(clocks[:1]), column)
    allowance.spend(variable, 8 * dataset[variable].size)
    if clocks and clocks[0] != "time":
        dataset = dataset.drop_dims("time", errors="ignore").drop_vars("time", errors="ignore")
        dataset = dataset.rename({clocks[0]: "time"})
    return dataset if clocks else dataset.drop_vars("time", errors="ignore").expand_dims("time")


def _spectra(dataset: Any, variable: str) -> Series:
    if variable == "d2fd":
        return _era5(dataset)
    if variable == "AC":
        from wavespectra.input.wwm import from_wwm

        series = series_of(from_wwm(dataset.rename(time="ocean_time").expand_dims("nbstation")))
        # The library passes on the model's own angles, which are of travel and anticlockwise from east.
        series.directions = bearings.from_cartesian(np.asarray(series.directions))
    else:
        series = _by_attributes(dataset, variable)
    heights = [name for name in dataset.data_vars if _role(dataset, name) == "height"]
    if heights and dataset[heights[0]].dims == ("time",):
        series.stated = dataset[heights[0]].values.astype(float)
    return series


def _era5(dataset: Any) -> Series:
    from wavespectra.input.era5 import from_era5

    axes = sorted((axis for axis in dataset["d2fd"].dims if axis != "time"), reverse=True)
    frequency, direction = (dataset[axis].values.astype(float) for axis in axes)
    series = series_of(from_era5(dataset[["d2fd"]].drop_vars("valid_time", errors="ignore")))
    # The library takes the bins to be complete, and land to be calm.
    series.frequency = _ERA5_FIRST * _ERA5_RATIO ** (frequency - 1) if frequency.min() >= 1 else frequency
    if direction.max() <= 360 / _ERA5_SECTOR:
        series.directions = (direction - 0.5) * _ERA5_SECTOR + 180
    series.density = np.where(series.density.any(axis=(1, 2), keepdims=True), series.density, np.nan)
    if np.isnan(series.density).all():
        raise ValueError("this site is on land or under ice. Choose another")
    return series


def _by_attributes(dataset: Any, variable: str) -> Series:
    """Spectra that state their units and conventions, as WAVEWATCH III, SWAN, NDBC and CDIP do.

    The library's readers for these take the usual ones for granted, and the files vary.
    """
    spectra = dataset[variable]
    frequency = next(axis for axis in spectra.dims if _FREQUENCY_AXIS.fullmatch(axis))
    direction = next((axis for axis in spectra.dims if _DIRECTION_AXIS.fullmatch(axis)), None)
    if not all(axis in dataset.variables for axis in (frequency, direction) if axis):
        raise ValueError("it does not list its frequencies and directions")
    if "rad" in str(dataset[frequency].attrs.get("units", "")):
        raise ValueError("its frequencies are in rad/s. Save it with frequencies in Hz and densities per Hz")
    own = {frequency: "freq"} | ({direction: "dir"} if direction else {})
    series = series_of(spectra.reset_coords(drop=True).rename(own).to_dataset(name="efth"))
    unit = str(spectra.attrs.get("units", "")).lower()
    # This is how wavespectra itself saves, in m2/Hz/deg and with bearings that waves come from.
    is_native = (variable, frequency) == ("efth", "freq")
    if unit.startswith("log10"):
        series.density = 10.0**series.density
    if "scale_density" in dataset:  # SWAN may pack each spectrum by a factor of its own.
        series.density = (series.density.T * dataset["scale_density"].values).T
    if series.directions is None:
        if direction or not unit and variable not in _DENSITIES:
            raise ValueError(f"'{variable}' has only one direction, or no 'units' such as 'm2 s'")
        _add_coefficients(series, dataset, frequency)
        return series
    if "rad" not in unit and "deg" not in unit and not is_native:
        raise ValueError(
            f"it does not say whether '{variable}' is per degree or per radian. Give it the attribute "
            "units = 'm2 s degree-1' or 'm2 s rad-1'"
        )
    series.density = series.density * (np.pi / 180 if "rad" in unit else 1)
    attributes = dataset[direction].attrs
    if "rad" in str(attributes.get("units", "")):
        series.directions = np.degrees(series.directions)
    said = f"{attributes.get('standard_name', '')} {attributes.get('long_name', '')}".replace(" ", "_")
    is_wavewatch = variable == "efth" and not is_native
    if not is_native and ("to_direction" in said or is_wavewatch and "from_direction" not in said):
        series.directions = series.directions + 180
    elif not is_native and "from_direction" not in said:
        series.notes.append(
            "its directions are taken for the bearings that waves come from; it does not say."
        )
    return series


def _add_coefficients(series: Series, dataset: Any, frequency: str) -> None:
    """Adds what NDBC's or CDIP's buoys measured of the directions, and blanks what they mark as bad."""

    def values(name: str) -> np.ndarray:
        found = dataset[name].transpose("time", frequency).values.astype(float)
        return np.where(np.abs(found) < _NDBC_MISSING, found, np.nan)

    if "spectral_wave_density" in dataset:
        series.density = np.where(series.density == _NDBC_MISSING, np.nan, series.density)
    if "waveFlagPrimary" in dataset:
        is_bad = np.isin(dataset["waveFlagPrimary"].values, BAD_FLAGS)
        series.density = np.where(is_bad[:, None], np.nan, series.density)
    if {"mean_wave_dir", "wave_spectrum_r1"} <= set(dataset):
        series.first = bearings.coefficient(values("wave_spectrum_r1"), values("mean_wave_dir"), 1)
    if {"principal_wave_dir", "wave_spectrum_r2"} <= set(dataset):
        series.second = bearings.coefficient(values("wave_spectrum_r2"), values("principal_wave_dir"), 2)
    if {"waveMeanDirection", "waveA1Value", "waveB1Value"} <= set(dataset):
        size = np.hypot(values("waveA1Value"), values("waveB1Value"))
        series.first = size * np.exp(1j * np.radians(values("waveMeanDirection")))


def _role(dataset: Any, name: str) -> str:
    """What a variable holds, by its name or else by what its attributes call it."""
    if name == "mwp" and "swh" in dataset:
        return "te"
    attributes = dataset[name].attrs
    if "wave" not in str(attributes.get("standard_name", "wave")) and "_" in attributes["standard_name"]:
        return ""  # Some models call the water's depth hs.
    roles = [names.role(str(own))[0] for own in (name, *map(attributes.get, ("standard_name", "long_name")))]
    # A bare `height` or `t` is more often that of an instrument, or a temperature.
    roles = roles[name.lower() in ("height", "t") :]
    return next((role for role in roles if role not in ("", "period")), "period" if "period" in roles else "")


def _hindcast(dataset: Any, column: str, period: str, allowance: Allowance) -> Packed:
    roles = {str(name): _role(dataset, name) for name in dataset.data_vars}
    # The first of a kind wins, but a name that is known comes before a description, and Hm0 before H1/3.
    found: dict[str, str] = {}
    for name in sorted(roles, key=lambda name: (not names.role(name)[0], name.upper() == "VAVH")):
        found.setdefault(roles[name], name)
    if "height" not in found:
        listed = ", ".join(list(roles)[:8]) or "no variables"
        raise ValueError(f"it has neither wave spectra nor significant heights, but {listed}")
    height = found["height"]
    depths = {axis for axis in dataset[height].dims if axis.lower() == "depth"}
    if depths:  # Copernicus's buoy files give waves at one of their levels.
        allowance.spend("the dataset", dataset.nbytes)
        level = int(dataset[height].count([a for a in dataset[height].dims if a not in depths]).argmax())
        dataset = dataset.isel(dict.fromkeys(depths, level))
    dataset = _at_site(dataset, height, set(), column, allowance)
    if "time" not in dataset.variables:
        raise ValueError("its significant heights have no times")
    factor = names.metres(str(dataset[height].attrs.get("units", "")).lower())
    if factor is None:
        raise ValueError(f"'{height}' is in an unknown unit. Use m")
    arrays = {"times": dataset["time"].values, "hm0": dataset[height].values.astype(float) * factor}
    for flag in {f"{height}_QC", "waveFlagPrimary"} & set(dataset):
        arrays["hm0"][np.isin(dataset[flag].values, BAD_FLAGS)] = np.nan
    given = {
        role: dataset[name].values.astype(float)
        for role, name in found.items()
        if role and dataset[name].dims == ("time",)
    }
    for role, values in given.items():
        if (flag := f"{found[role]}_QC") in dataset:
            values[np.isin(dataset[flag].values, BAD_FLAGS)] = np.nan
    if "fp" in given:
        given.setdefault("tp", 1 / np.where(given["fp"] > 0, given["fp"], np.nan))
    if period and "period" in given:
        given.setdefault(period, given["period"])
    periods = {kind: given[kind] for kind in PERIODS if kind in given and period in ("", kind)}
    if not periods and "period" in given:
        raise ValueError(f"it does not say which period '{found['period']}' is. {ASK_PERIOD[:-1]}")
    if not periods:
        raise ValueError(
            f"it has significant heights, but no {PERIODS[period][1] if period else 'wave periods'}"
        )
    arrays |= periods
    return {"kind": "time series of sea states", "arrays": list(arrays)}, list(arrays.values())
