"""Has wavespectra read each text format, and makes good what it leaves out.

Each function takes a file's text and the `column` that chooses a site, and returns a Series.
"""

from __future__ import annotations

import io
import json
import re
import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..spectra import GRAVITY, SEA_WATER, Spectrum
from . import bearings
from .series import Series, choose_site


def series_of(dataset: Any, stated: str = "") -> Series:
    """The Series in a dataset of wavespectra's that has one site. `stated` names its variable of heights."""
    spectra = dataset["efth"]
    spectra = spectra if "time" in spectra.dims else spectra.expand_dims("time")
    axes = ["time", "freq", *(["dir"] if spectra.sizes.get("dir", 0) > 1 else [])]
    spectra = spectra.squeeze([name for name in spectra.dims if name not in axes]).transpose(*axes)
    is_dated = "time" in spectra.coords and spectra["time"].dtype.kind == "M"
    return Series(
        "",
        spectra["freq"].values,
        spectra.values,
        spectra["time"].values if is_dated else None,
        spectra["dir"].values if "dir" in axes else None,
        stated=np.ravel(dataset[stated].values).astype(float) if stated in dataset else None,
    )


def one_site(dataset: Any, variable: str, other_axes: set[str], column: str) -> Any:
    """The dataset at the site that `column` chooses. Sites lie along all but `variable`'s `other_axes`."""
    axes = [name for name in dataset[variable].dims if name not in other_axes]
    shape = [dataset.sizes[name] for name in axes]

    def spread(*wanted: str) -> np.ndarray | None:
        name = next((n for n in dataset.variables if n.lower() in wanted), None)
        if name is None or not axes:
            return None
        values = dataset[name].variable
        values = values.isel({axis: 0 for axis in values.dims if axis not in axes})
        return values.set_dims(dict(zip(axes, shape))).values.ravel()

    count = int(np.prod(shape))
    own = spread("station_name") if "station_name" in dataset and dataset["station_name"].ndim == 1 else None
    own = spread("site", "station", "gid") if own is None else own
    labels = [""] * count if own is None else [_label(name) for name in own]
    north, east = spread("lat", "latitude"), spread("lon", "longitude")
    if north is not None and east is not None:
        labels = [
            f"{name} at {y:.7g},{x:.7g}".removeprefix(" at ") for name, y, x in zip(labels, north, east)
        ]
    chosen = np.unravel_index(choose_site(labels, column), shape) if axes else ()
    return dataset.isel(dict(zip(axes, chosen)))


def _label(name: Any) -> str:
    return (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip()


def _from_file(read: Callable[[str], Any], text: str, name: str = "sea.txt") -> Any:
    """Most of the library's readers take only a path. The copy is plain text, whatever the original was."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (path := Path(folder) / name).write_text(text.strip() + "\n", encoding="ascii", errors="replace")
        return read(str(path))


def swan(text: str, column: str) -> Series:
    import wavespectra

    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("$")]
    keys = {line.split()[0]: index for index, line in reversed(list(enumerate(lines)))}
    if "QUANT" not in keys or "ITER" in keys:
        raise ValueError("it is test output by iteration, or has no table of spectra")
    quantity = lines[keys["QUANT"] + 2].split()[0].lower()
    if quantity not in ("vadens", "endens", "acdens"):
        raise ValueError(f"it holds {quantity}, and not densities of variance, energy or action")
    start = keys["LONLAT" if "LONLAT" in keys else "LOCATIONS"] + 2
    places = [line.split()[:2] for line in lines[start : start + int(lines[start - 1].split()[0])]]
    site = choose_site([",".join(place[:: -1 if "LONLAT" in keys else 1]) for place in places], column)
    if min(keys.get(name, len(lines)) for name in ("NDIR", "CDIR")) > keys["QUANT"]:
        series = _swan_by_frequency(lines, keys, site, len(places))
    else:
        dataset = _from_file(lambda path: wavespectra.read_swan(path, as_site=True), "\n".join(lines))
        series = series_of(dataset.isel(site=site))
        # Where the file has no times, the library gives the present one.
        series.times = series.times if "TIME" in keys else None
    if quantity == "acdens":
        omega = 2 * np.pi * series.frequency
        series.density = series.density * (omega if series.directions is None else omega[:, None])
    return series


def _swan_by_frequency(lines: list[str], keys: dict[str, int], site: int, sites: int) -> Series:
    """SWAN's 1D files, which the library does not read, have a density, a direction and a spread."""
    start = keys["AFREQ" if "AFREQ" in keys else "RFREQ"] + 2
    frequency = np.array(
        [float(line.split()[0]) for line in lines[start:][: int(lines[start - 1].split()[0])]]
    )
    count = int(lines[keys["QUANT"] + 1].split()[0])
    described = [line.split()[0] for line in lines[keys["QUANT"] + 2 :][: 3 * count]]
    body = iter(lines[keys["QUANT"] + 2 + 3 * count :])
    times, tables = [], []
    for line in body:
        if re.match(r"\d{8}\.\d{6}", line):
            times.append(datetime.strptime(line[:15], "%Y%m%d.%H%M%S"))
        elif line.startswith("LOCATION"):
            tables.append(np.array([next(body).split()[:count] for _ in frequency], dtype=float))
        else:
            tables.append(np.full((len(frequency), count), 0 if line.startswith("ZERO") else np.nan))
    if len(tables) != sites * max(len(times), 1):
        raise ValueError("it is cut off")
    values = np.array(tables[site::sites])
    is_blank = values == np.array(described[2::3], dtype=float)
    density = np.where(is_blank[..., 0], 0, values[..., 0])
    density /= SEA_WATER * GRAVITY if described[1].upper().startswith("J") else 1
    series = Series("", frequency, density, np.array(times, dtype="datetime64[s]") if times else None)
    if count == 3 and described[3] in ("NDIR", "CDIR"):
        values[is_blank] = np.nan
        mean = values[..., 1] if described[3] == "NDIR" else bearings.from_cartesian(values[..., 1])
        series.first = _first_coefficient(mean, values[..., 2])
    return series


def _first_coefficient(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The mean of exp(i bearing), from a mean bearing and Kuik's spread in degrees."""
    return np.maximum(1 - np.radians(spread) ** 2 / 2, 0) * np.exp(1j * np.radians(mean))


def wavewatch(text: str, column: str) -> Series:
    from wavespectra.input.ww3_station import read_ww3_station

    # The library mixes up several stations, so it gets one. It also needs spaces between the coordinates.
    header, *parts = re.split(r"(?m)^ *(\d{8} [\d ]{6}) *\n", text.strip() + "\n")
    stations: dict[str, list[str]] = {}
    for time, block in zip(parts[::2], parts[1::2]):
        blocks = re.split(r"(?m)^ *'(.*)'.*\n", block)
        for name, values in zip(blocks[1::2], blocks[2::2]):
            # Fortran drops the E of an exponent that has three digits.
            values = re.sub(r"(?<=\d)-(?=\d{3})", "E-", values)
            stations.setdefault(name.strip(), []).append(f"{time}\n'site' 0 0 0 0 0 0 0\n{values}")
    chosen = list(stations.values())[choose_site(list(stations), column)]
    return series_of(read_ww3_station(io.StringIO(header + "".join(sorted(set(chosen))))))


def triaxys(text: str, column: str) -> Series:
    import wavespectra

    rows = [line for line in text.split("\n") if re.match(r"\s*[\d.]+([eE][-+]\d+)?[\s,]", line)]
    count = re.search(r"NUMBER OF FREQUENCIES\s*=\s*(\d+)", text)
    if count and len(rows) != int(count[1]):
        raise ValueError(f"it has {len(rows)} rows of densities, where its header says {count[1]}")
    text = re.sub(r"\n\s*\n", "\n", text)
    return series_of(_from_file(lambda path: wavespectra.read_triaxys([path]), text))


def datawell(text: str, column: str) -> Series:
    import wavespectra

    text = "\n".join(re.sub(r"[, \t]+", ",", line.strip(", \t")) for line in text.split("\n"))
    # The library takes a date from the file's name, and one spectrum needs none.
    dataset = _from_file(
        lambda path: wavespectra.read_datawell(path, dd=None), text, "a}2000-01-01T00h00Z.spt"
    )
    series = series_of(dataset, "hs")
    series.first = _first_coefficient(dataset["dmf"].values, dataset["dsprf"].values)
    return series


def octopus(text: str, column: str) -> Series:
    import wavespectra

    sites = re.split(r"(?m)^(?=.*\nnfreqs,)", text)[1:]
    labels = [",".join(re.findall(r"(?m)^L(?:at|ong)itude, *([-\d.]+)", site)) for site in sites]
    site = sites[choose_site(labels, column)]
    series = series_of(wavespectra.read_octopus(io.StringIO(site + "\n")))
    records = re.findall(r"(?m)^(CCYYMM.*HSig.*)\n(.*)", site)
    stated = [float(row.split(",")[header.split(",").index("HSig")]) for header, row in records]
    series.stated = np.array(stated) if len(stated) == len(series.density) else None
    return series


def funwave(text: str, column: str) -> Series:
    from wavespectra.input.funwave import read_funwave
    from wavespectra.input.funwave_new import read_funwave_new

    lines = [line for line in text.split("\n") if line.strip()]
    counts = [int(word) for word in lines[0].partition("-")[0].split()]
    if len(counts) == 2:
        body = lines[2 + sum(counts) :]
        amplitudes = np.array(" ".join(body).split()[: counts[0] * counts[1]], dtype=float)
        has_phases = len(" ".join(body).split()) > len(amplitudes)
    else:
        amplitudes = np.array(
            [line.split()[0] for line in lines[2 + 2 * counts[0] :][: counts[0]]], dtype=float
        )
        has_phases = len(lines) > 2 + 3 * counts[0]
    series = series_of(
        (read_funwave if len(counts) == 2 else read_funwave_new)(io.StringIO("\n".join(lines)))
    )
    if len(series.frequency) > 1:
        # The file has amplitudes, which the library divides by one width even where directions are uneven.
        density = series.density[0]
        density = density if series.directions is None else bearings.integrated(series.directions, density)[1]
        variance = Spectrum.per_hertz(series.frequency, density).moment(0)
        series.density = series.density * (np.sum(amplitudes**2) / 2 / (variance or 1))
    series.notes += ["its phases are not used. They come from the seed."] * has_phases
    return series


def obscape(text: str, column: str) -> Series:
    import wavespectra

    return series_of(_from_file(lambda path: wavespectra.read_obscape([path]), text))


def awac(text: str, column: str) -> Series:
    from wavespectra.input.awac import read_awac_strings

    series = series_of(read_awac_strings(text.split("\n")))
    if lost := max(text.count("$PNORE") - len(series.density), 0):
        series.notes.append(f"{lost} incomplete spectra were left out.")
    return series


def spotter_csv(text: str, column: str) -> Series:
    return _spotter(text, "csv")


def spotter_json(text: str, column: str) -> Series:
    content = json.loads(text)
    content = content.get("data", content)
    if not content.get("frequencyData"):
        raise ValueError("it has no frequencyData. Download it with that, or as CSV")
    # The library pairs the two lists row by row.
    if len(content.get("waves", ())) != len(content["frequencyData"]):
        content["waves"] = [{"timestamp": row["timestamp"]} for row in content["frequencyData"]]
    return _spotter(json.dumps({"data": content}), "json")


def _spotter(text: str, kind: str) -> Series:
    import wavespectra

    if kind == "csv":  # A dash marks a missing value.
        text = re.sub(r"(?m)(?<=,) *- *(?=,|$)", "", text)
    dataset = _from_file(lambda path: wavespectra.read_spotter(path, kind, dd=None), text)
    series = series_of(dataset, "hs")
    a1, b1, a2, b2 = (dataset[name].transpose("time", "freq").values for name in ("a1", "b1", "a2", "b2"))
    # The coefficients are of the direction of travel, anticlockwise from east.
    series.first, series.second = -1j * (a1 - 1j * b1), -(a2 - 1j * b2)
    return series


def json_dataset(text: str, column: str) -> Series:
    import wavespectra

    dataset = wavespectra.read_json(io.StringIO(text))
    return series_of(one_site(dataset, "efth", {"time", "freq", "dir"}, column))
