"""What `blocksim inspect` says and shows of hydrodynamic coefficients."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.files.pictures import save_figure

from .coefficients import RIGID_MOTIONS, ROTATIONS, Hydro
from .radiation import RadiationFit, fit_radiation
from .radiation_memory import FEWEST_FREQUENCIES, infinite_added_mass
from .readers.finding import main_file
from .readers.formats import read_hydro
from .response import WRONG_RESPONSE, Response

# A figure with more rows than this is too tall to read.
_MOST_PLOTTED = 6
# Solvers print positions to this many decimals at most. Further ones are noise.
_HULL_DIGITS = 7


def is_hydro(path: Path) -> bool:
    """Whether the path is a folder, or a file that is named as a boundary-element code's output."""
    return Path(path).is_dir() or main_file(Path(path)) is not None


def _heave(hydro: Hydro) -> Hydro:
    """Every body's heave, or all the motions of data that have none."""
    return hydro.select("heave") if any(dof.motion == "heave" for dof in hydro.dofs) else hydro


def _fit(hydro: Hydro) -> tuple[RadiationFit | None, float]:
    """The fit that a body would use, and the error of its motion: NaN without a mass or a stiffness."""
    if len(hydro.omega) < FEWEST_FREQUENCIES:
        return None, np.nan
    if (
        np.isfinite(hydro.stiffness).all()
        and np.isfinite(hydro.inertia).all()
        and np.diag(hydro.inertia).min() > 0
    ):
        fit, misfit = Response(hydro, hydro.inertia, 0 * hydro.inertia, hydro.stiffness).best_fit()
        return fit, misfit.error
    inertia = np.nan_to_num(np.diag(hydro.inertia))
    return fit_radiation(hydro.omega, hydro.damping, hydro.added_mass, inertia=inertia), np.nan


def _first_heading(hydro: Hydro) -> float:
    """The data's heading that is nearest to 0 degrees."""
    return float(hydro.headings[np.argmax(np.cos(np.radians(hydro.headings)))])


def _hulls(hydro: Hydro) -> dict[str, Any]:
    """The depth, each body's volume and centres, and the mass and stiffness of each generalised mode.

    The first body's stand under their bare names, and the others' follow the body's name.
    """
    found: dict[str, Any] = {"water_depth": "infinite" if hydro.depth == np.inf else hydro.depth}
    for number, body in enumerate(hydro.bodies):
        for name in ("volume", "centre_of_buoyancy", "centre_of_gravity", "rotation_centre"):
            value = getattr(hydro.hulls[body], name)
            shown = None if value is None else (np.round(value, _HULL_DIGITS) + 0.0).tolist()
            found[f"{body}.{name}" if number else name] = shown
    for n, dof in enumerate(hydro.dofs):
        for name, matrix in (("mass", hydro.inertia), ("stiffness", hydro.stiffness)):
            if dof.motion not in RIGID_MOTIONS:
                found[f"{dof}.{name}"] = None if np.isnan(matrix[n, n]) else float(matrix[n, n])
    return found


def summarise(path: Path, omega: float | None = None, **reading: Any) -> dict[str, Any]:
    """The file's contents, and the first body's heave at `omega`; unset, that is about 1 rad/s.

    A value that the file does not give is None. `reading` has further arguments of `read_hydro`.
    """
    whole = read_hydro(path, **reading)
    hydro, warnings = _heave(whole), list(whole.warnings)
    lowest, highest = hydro.omega[[0, -1]].tolist()
    omega = min(max(1.0, lowest), highest) if omega is None else omega
    if not hydro.covers(omega):
        raise InputError(
            f"'{path}' covers {lowest:.4g} to {highest:.4g} rad/s, not {omega:g}. Choose within that."
        )
    added_mass, damping = hydro.radiation(omega)
    heading = _first_heading(hydro) if hydro.headings.size else None
    force = np.nan if heading is None else hydro.force(omega, heading)[0]
    (fit, response_error), infinite = _fit(hydro), hydro.infinite_added_mass
    if infinite is None and fit:
        infinite = infinite_added_mass(hydro.omega, hydro.damping, hydro.added_mass)
    if response_error > WRONG_RESPONSE:
        warnings.append(
            f"with the best passive radiation model, the motion is off by up to {response_error:.0%} at some "
            "frequencies. A run says whether that matters in its sea."
        )
    figures = {
        "omega": omega,
        "heading": np.nan if heading is None else heading,
        "added_mass": added_mass[0, 0],
        "damping": damping[0, 0],
        "excitation": abs(force),
        "phase_degrees": np.angle(force, deg=True),
        "infinite_added_mass": np.nan if infinite is None else infinite[0, 0],
        "stiffness": hydro.stiffness[0, 0],
        "mass": hydro.inertia[0, 0],
        "density": hydro.density,
        "radiation_error": fit.error if fit else np.nan,
        "response_error": response_error,
    }
    return {
        "format": hydro.format,
        "dofs": [str(dof) for dof in whole.dofs],
        "frequencies": len(hydro.omega),
        "omega_range": [lowest, highest],
        "headings": hydro.headings.tolist(),
        "dof": str(hydro.dofs[0]),
        **{name: None if np.isnan(value) else float(value) for name, value in figures.items()},
        "radiation_order": fit.order if fit else None,
        **_hulls(whole),
        "warnings": warnings,
    }


def plot(path: Path, out_png: Path, **reading: Any) -> None:
    """Draws each body's heave coefficients, with the state-space fit."""
    from matplotlib.figure import Figure

    hydro = _heave(read_hydro(path, **reading))
    fit, omega, rows = _fit(hydro)[0], hydro.omega, min(len(hydro.dofs), _MOST_PLOTTED)
    figure = Figure(figsize=(14, 0.6 + 2.9 * rows), layout="constrained")
    dense = np.linspace(omega[0], omega[-1], 600)
    fitted = fit.coefficients(dense) if fit else ()
    for n, axes in enumerate(figure.subplots(rows, 4, squeeze=False)):
        units = ("kg m²", "N m s", "N m/m") if hydro.dofs[n].motion in ROTATIONS else ("kg", "N s/m", "N/m")
        for axis, values in zip(axes, (hydro.added_mass, hydro.damping)):
            axis.plot(omega, values[:, n, n], ".", markersize=3, label="Data")
        for axis, values in zip(axes, fitted):
            axis.plot(dense, values[:, n, n], linewidth=1, label="Passive fit")
        if hydro.headings.size:
            force = hydro.force(omega, _first_heading(hydro))[:, n]
            axes[2].plot(omega, np.abs(force), ".", markersize=3)
            axes[3].plot(omega, np.angle(force, deg=True), ".", markersize=3)
        labels = (
            f"Added mass, {units[0]}",
            f"Damping, {units[1]}",
            f"Excitation, {units[2]}",
            "Phase, degrees",
        )
        for axis, label in zip(axes, labels):
            axis.set(xlabel="Frequency, rad/s", ylabel=label)
            axis.set_title(str(hydro.dofs[n]), fontsize=10, parse_math=False)
            axis.grid(alpha=0.3)
        axes[1].legend()
    report = f"; {fit.order} radiation states, error {fit.error:.1%}" if fit else ""
    figure.suptitle(f"{Path(path).name} ({hydro.format}){report}", parse_math=False)
    save_figure(figure, Path(out_png), dpi=100)
