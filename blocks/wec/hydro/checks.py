"""Removes what cannot be used from coefficients as they were read, and says what looks wrong."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from .coefficients import ROTATIONS, WIDEST_HEADING_GAP, Hull, Hydro
from .layout import SAME_HEADING, position
from .radiation_memory import FEWEST_FREQUENCIES, infinite_added_mass

# No real coefficient is this large, so such a value is a solver's mark for a missing one.
_LARGEST = 1e30
# Frequencies outside these bounds, in rad/s, stand for zero or infinity.
_LOWEST_OMEGA, _HIGHEST_OMEGA = 1e-9, 1e9
# A mode with less than this share of its body's added mass moves no water, as a sphere in yaw does.
_NOISE_MASS = 1e-4
# Negative damping within this share of the peak is numerical noise.
_NOISE_DAMPING = 1e-3
# Added masses that should be equal may differ by this share on a usable mesh.
_MESH_ERROR = 0.05
# A real body's added mass in long waves is positive, and within this many times its usual size.
_RUNAWAY = 10
# This share allows for the mesh, but still shows fresh water mixed up with sea water, which is 2.5% denser.
_STIFFNESS_TOLERANCE = 0.015
# The longest wave is not infinitely long, so its force may differ by a few times omega^2 * inertia more.
_INERTIA_ALLOWANCE = 4


def cleaned(hydro: Hydro, warn: Warn) -> Hydro:
    """The coefficients sorted by frequency, without repeated frequencies or those that lack a value.

    `warn` is told what was left out. Raises InputError if the arrays do not fit together, or nothing is left.
    """
    omega, size = hydro.omega, len(hydro.dofs)
    arrays = (hydro.added_mass, hydro.damping, hydro.excitation)
    shapes = [(len(omega), size, size)] * 2 + [(len(omega), len(hydro.headings), size)]
    infinite = hydro.infinite_added_mass
    squares = [matrix for matrix in (hydro.stiffness, hydro.inertia, infinite) if matrix is not None]
    if [array.shape for array in arrays] != shapes or any(matrix.shape != (size, size) for matrix in squares):
        raise InputError(
            "its parts differ in their numbers of frequencies, headings or modes. Write it again."
        )
    if not (
        0 < hydro.density < _LARGEST and 0 < hydro.gravity < _LARGEST and np.isfinite(hydro.headings).all()
    ):
        raise InputError("its density, its gravity or a heading is not a usable number. Write it again.")
    usable = (omega > _LOWEST_OMEGA) & (omega < _HIGHEST_OMEGA)
    for array in arrays:
        usable &= (np.abs(array) < _LARGEST).all(axis=(1, 2))
    if not usable.any():
        raise InputError("every frequency has NaN or missing values. Check the solver's run.")
    if not usable.all():
        warn(f"{_span(omega[~usable])} have NaN or missing values, and were left out.")
    kept = np.flatnonzero(usable)[np.unique(omega[usable], return_index=True)[1]]
    if len(kept) < usable.sum():
        warn("some frequencies come twice. The first of each is used.")
    return dataclasses.replace(
        hydro,
        omega=omega[kept],
        added_mass=hydro.added_mass[kept],
        damping=hydro.damping[kept],
        excitation=hydro.excitation[kept],
        stiffness=np.where(np.abs(hydro.stiffness) < _LARGEST, hydro.stiffness, np.nan),
        inertia=np.where(np.abs(hydro.inertia) < _LARGEST, hydro.inertia, np.nan),
        infinite_added_mass=infinite
        if infinite is not None and (np.abs(infinite) < _LARGEST).all()
        else None,
        hulls={body: _cleaned_hull(hydro.hulls.get(body, Hull())) for body in hydro.bodies},
        depth=hydro.depth if hydro.depth is not None and hydro.depth > 0 else None,
    )


def _cleaned_hull(hull: Hull) -> Hull:
    """The hull with None for each value that is missing or impossible."""

    def point(value: np.ndarray | None) -> np.ndarray | None:
        is_usable = value is not None and np.shape(value) == (3,) and (np.abs(value) < _LARGEST).all()
        return np.asarray(value, float) + 0.0 if is_usable else None

    def amount(value: float | None) -> float | None:
        return value if value is not None and 0 <= value < _LARGEST else None

    buoyancy = point(hull.centre_of_buoyancy)
    return Hull(
        amount(hull.volume),
        None if buoyancy is None or buoyancy[2] > 0 else buoyancy,
        point(hull.centre_of_gravity),
        point(hull.rotation_centre),
        amount(hull.weighed_mass),
    )


def doubts(hydro: Hydro) -> Iterator[str]:
    """Warnings of negative damping, and of parts of the data that contradict each other."""
    masses = np.abs(np.einsum("fii->fi", hydro.added_mass)).max(axis=0)
    significant = np.flatnonzero(masses > _NOISE_MASS * _largest_of_kind(hydro, masses))
    damping = np.einsum("fii->fi", hydro.damping)
    negative = [
        f"{hydro.dofs[n]} at {_span(hydro.omega[damping[:, n] < 0])}"
        for n in significant
        if damping[:, n].min() < -_NOISE_DAMPING * np.abs(damping[:, n]).max()
    ]
    if negative:
        more = "; and in other modes" if len(negative) > 6 else ""
        yield (
            f"the damping is negative in {'; '.join(negative[:6])}{more}. The state-space fit is passive all "
            "the same. A finer mesh, or a lid against irregular frequencies, would mend the data."
        )
    scale = np.sqrt(np.outer(masses[significant], masses[significant]))
    skew = np.median(np.abs(hydro.added_mass - hydro.added_mass.transpose(0, 2, 1)), axis=0)[
        np.ix_(significant, significant)
    ]
    if (skew > _MESH_ERROR * scale).any():
        first, second = (
            hydro.dofs[significant[n]] for n in np.unravel_index(np.argmax(skew / scale), skew.shape)
        )
        yield f"the added mass between {first} and {second} is not symmetric. Check the mesh."
    yield from _infinite_frequency_doubts(hydro, significant, masses)
    yield from _long_wave_doubts(hydro)
    if sunk := [str(hydro.dofs[n]) for n in significant if _is_spring(hydro, int(n))]:
        yield (
            f"the added mass of {', '.join(sunk[:6])} falls without bound in long waves, as no "
            "real body's does. "
            "Check the mesh for gaps, and for panels in the free surface, and run the solver again."
        )
    places = displacements(hydro.hulls.values())
    if len(set(places)) < len(places):
        yield (
            "two bodies have the same volume at the same place. Their hydrostatics are probably "
            "those of both "
            "together, as Nemoh 3 computes them. Give each one's `mass` and `stiffness`."
        )
    gaps = np.diff(np.sort(hydro.headings))
    if ((gaps > SAME_HEADING) & (gaps < WIDEST_HEADING_GAP)).any():
        yield from (
            f"neither it nor the phases of its excitation show where {body} lies. Between its headings the "
            "force is right only near the origin: use the headings that it has."
            for body in dict.fromkeys(hydro.dofs[n].body for n in significant)
            if position(hydro, body) is None
        )


def displacements(hulls: Iterable[Hull]) -> list[tuple[float, ...]]:
    """The volume and the centre of buoyancy, in one tuple, of each hull that has both."""
    return [
        (hull.volume, *hull.centre_of_buoyancy)
        for hull in hulls
        if hull.volume and hull.centre_of_buoyancy is not None
    ]


def _is_spring(hydro: Hydro, n: int) -> bool:
    """Whether a mode's added mass at the lowest frequency is negative, and far beyond its usual size."""
    mass = hydro.added_mass[:, n, n]
    return bool(mass[0] < -_RUNAWAY * np.median(np.abs(mass)))


def _largest_of_kind(hydro: Hydro, masses: np.ndarray) -> np.ndarray:
    """For each mode, the largest added mass on its body; a translation is not compared with rotations."""
    return np.array(
        [
            max(
                mass
                for other, mass in zip(hydro.dofs, masses)
                if other.body == dof.body and (dof.motion in ROTATIONS or other.motion not in ROTATIONS)
            )
            for dof in hydro.dofs
        ]
    )


def _infinite_frequency_doubts(hydro: Hydro, modes: np.ndarray, masses: np.ndarray) -> Iterator[str]:
    if hydro.infinite_added_mass is None or len(hydro.omega) < FEWEST_FREQUENCIES:
        return
    implied = infinite_added_mass(hydro.omega, hydro.damping, hydro.added_mass)
    for n in modes:
        stated = hydro.infinite_added_mass[n, n]
        if abs(stated - implied[n, n]) > _MESH_ERROR * masses[n]:
            yield (
                f"the infinite-frequency added mass of {hydro.dofs[n]} is {stated:.4g}, which disagrees with "
                f"the {implied[n, n]:.4g} that the other frequencies imply. The latter is used."
            )


def _long_wave_doubts(hydro: Hydro) -> Iterator[str]:
    """A very long wave lifts a body hydrostatically, so that its force per metre is the stiffness."""
    for n, dof in enumerate(hydro.dofs):
        stiffness = hydro.stiffness[n, n]
        if dof.motion != "heave" or not hydro.headings.size or not stiffness > 0:
            continue
        force = abs(hydro.excitation[0, 0, n])
        inertia = np.fmax(hydro.inertia[n, n], 0) + abs(hydro.added_mass[0, n, n])
        if np.isnan(hydro.inertia[n, n]) and len(hydro.omega) > 1:
            # For want of the mass, the force's fall with frequency shows it.
            fall = np.diff(np.abs(hydro.excitation[:2, 0, n])) / np.diff(hydro.omega[:2] ** 2)
            inertia = max(inertia, abs(fall[0]))
        if (
            abs(force - stiffness)
            > _STIFFNESS_TOLERANCE * stiffness + _INERTIA_ALLOWANCE * hydro.omega[0] ** 2 * inertia
        ):
            yield (
                f"the stiffness of {dof} is {stiffness:.4g} N/m, which disagrees with its excitation in the "
                f"longest wave, {force:.4g} N/m. Check it; a body's `stiffness` overrides the file's."
            )


def _span(omega: np.ndarray) -> str:
    return f"{len(omega)} of the frequencies ({omega.min():.3g} to {omega.max():.3g} rad/s)"
