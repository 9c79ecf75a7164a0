"""The figures and the plot of a sea file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from blocksim.files.pictures import save_figure

from . import spectra
from .readers.bearings import mean_and_spread
from .records import Record
from .sea_files import SeaData
from .sea_states import Occurrences, SeaStates, date_text
from .spectra import Spectrum


def summarise(data: SeaData) -> dict[str, Any]:
    """Heights in m, times in s and `wave_power` in W/m. Over many sea states, each figure is their mean."""
    if isinstance(data, Spectrum):
        return {"kind": "spectrum", "frequencies": len(data.omega), "hm0": data.hm0} | (
            _from_spectrum(data) | _directions([data]) | ({} if data.phases is None else {"phases": "given"})
        )
    if isinstance(data, Occurrences):
        return _from_occurrences(data)
    if isinstance(data, Record):
        return {
            "kind": f"{data.kind} elevation record",
            "samples": len(data.elevation),
            "repaired_samples": int(data.repaired.sum()),
            "step": data.step,
            "duration": data.duration,
            "hm0": data.hm0,
        } | _from_spectrum(spectra.estimate(data.elevation, data.step))
    hours, missing = data.hours()
    summary = {
        "kind": data.kind,
        "sea_states": len(data.hm0),
        "first": date_text(data.first),
        "last": date_text(data.last),
        "measured_hours": float(hours.sum()),
        "missing_hours": missing,
        "hm0": float(data.hm0.mean()),
        "hm0_max": float(data.hm0.max()),
        "hm0_max_date": date_text(data.times[data.hm0.argmax()]),
    }
    summary |= {name: float(np.nanmean(own)) for name, own in data.periods.items() if np.isfinite(own).any()}
    if data.spectra:
        summary["wave_power"] = float(np.average([own.power() for own in data.spectra], weights=hours))
    return summary | _directions(data.spectra)


def _from_occurrences(site: Occurrences) -> dict[str, Any]:
    summary = {"kind": site.kind, "sea_states": len(site.hm0), "hours": float(site.weights.sum())}
    for name, values in ({"hm0": site.hm0} | site.periods).items():
        if (known := np.isfinite(values)).any():
            summary[name] = float(np.average(values[known], weights=site.weights[known]))
    return summary | {"hm0_max": float(site.hm0.max())}


def _directions(spectra: list[Spectrum]) -> dict[str, float]:
    return dict(zip(("mean_direction", "spread"), mean_and_spread(spectra) or ()))


def _from_spectrum(spectrum: Spectrum) -> dict[str, float]:
    periods = {"tp": spectrum.peak_period, "te": spectrum.energy_period, "tz": spectrum.zero_crossing_period}
    return {name: value for name, value in periods.items() if value > 0} | {"wave_power": spectrum.power()}


def plot(data: SeaData, title: str, out: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7 if isinstance(data, Record | SeaStates) else 4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    if isinstance(data, Spectrum):
        _draw_spectrum(figure.add_subplot(1, 1 if data.shares is None else 2, 1), data, "Spectrum")
        if data.shares is not None:
            _draw_rose(figure.add_subplot(1, 2, 2, projection="polar"), data)
    elif isinstance(data, Occurrences):
        _draw_occurrences(figure.subplots(), data)
    elif isinstance(data, Record):
        above, below = figure.subplots(2)
        _draw_record(above, data)
        _draw_spectrum(below, spectra.estimate(data.elevation, data.step), "Spectrum, by Welch's method")
    else:
        _draw_states(
            figure.subplot_mosaic([["history"] * 2, ["scatter", "spectrum" if data.spectra else "scatter"]]),
            data,
        )
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    save_figure(figure, out, dpi=110)


def _draw_record(axes: Any, record: Record) -> None:
    time = np.arange(len(record.elevation)) * record.step
    axes.plot(time, record.elevation, linewidth=0.6)
    if record.repaired.any():
        axes.plot(
            time[record.repaired], record.elevation[record.repaired], "r.", markersize=4, label="repaired"
        )
        axes.legend(loc="upper right")
    axes.set(xlabel="time (s)", ylabel="elevation (m)", title=f"Hm0 {record.hm0:.3g} m", xmargin=0)


def _draw_spectrum(axes: Any, spectrum: Spectrum, title: str) -> None:
    edges = spectrum.edges / (2 * np.pi)
    axes.stairs(spectrum.density * 2 * np.pi, edges, fill=True, alpha=0.8)
    below = np.cumsum(spectrum.density * np.diff(edges))
    highest = min(1.5 * edges[np.searchsorted(below, 0.995 * below[-1]) + 1], edges[-1])
    axes.set(xlabel="frequency (Hz)", ylabel="density (m²/Hz)", title=title, xlim=(0, highest))


def _draw_rose(axes: Any, spectrum: Spectrum) -> None:
    assert spectrum.directions is not None and spectrum.shares is not None
    variances, angles = spectrum.variances(spectrum.edges) @ spectrum.shares, np.radians(spectrum.directions)
    axes.bar(angles, 100 * variances / (variances.sum() or 1), np.diff(angles).min(), alpha=0.8)
    axes.set(theta_zero_location="N", theta_direction=-1, title="Where the variance comes from (%)")


def _fullest_period(site: SeaStates | Occurrences) -> str:
    names = sorted(site.periods, key=lambda name: name != "te")
    return max(names, key=lambda name: np.isfinite(site.periods[name]).sum())


def _draw_occurrences(axes: Any, site: Occurrences) -> None:
    name = _fullest_period(site)
    dots = axes.scatter(site.periods[name], site.hm0, s=150, c=site.weights, vmin=0)
    axes.figure.colorbar(dots, label="hours")
    axes.set(
        xlabel=f"{name.capitalize()} (s)",
        ylabel="Hm0 (m)",
        title="Sea states",
        ylim=(0, 1.1 * site.hm0.max() or 1),
    )


def _draw_states(axes: dict[str, Any], states: SeaStates) -> None:
    from matplotlib.dates import ConciseDateFormatter

    history = axes["history"]
    history.plot(states.times, states.hm0, ".", markersize=2 if len(states.hm0) > 200 else 6)
    history.xaxis.set_major_formatter(ConciseDateFormatter(history.xaxis.get_major_locator()))
    history.set(xlabel="UTC", ylabel="Hm0 (m)", ylim=(0, None))
    name = _fullest_period(states)
    axes["scatter"].plot(states.periods[name], states.hm0, ".", alpha=0.25 if len(states.hm0) > 200 else 1)
    axes["scatter"].set(
        xlabel=f"{name.capitalize()} (s)", ylabel="Hm0 (m)", title="Sea states", ylim=(0, None)
    )
    if states.spectra:
        bands = max(states.spectra, key=lambda spectrum: len(spectrum.omega))
        mean = np.mean([spectrum.variances(bands.edges) for spectrum in states.spectra], axis=0)
        _draw_spectrum(axes["spectrum"], Spectrum(bands.omega, mean / np.diff(bands.edges)), "Mean spectrum")
