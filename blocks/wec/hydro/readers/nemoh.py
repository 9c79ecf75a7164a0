"""A Nemoh 2 or 3 working folder, and the Tecplot files that Capytaine writes in its manner.

Both are dimensional, with time as exp(-i omega t) and phases in radians.
"""

from __future__ import annotations

import contextlib
import dataclasses
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ...seas.dispersion import wave_number
from .. import coefficients
from ..checks import displacements
from ..coefficients import RIGID_MOTIONS, Dof, Hull, Hydro
from ..dispersion import wave_at
from .conventions import MINUS, Conventions
from .hydrostatics import (
    Hydrostatics,
    floating_inertia,
    mesh_hydrostatics,
    read_hydrostatics,
    stiffness_matrix,
    twists,
)
from .nemoh_case import Case
from .text import NUMBER, find, is_row, numbers, plain_text, square_matrix, whole_lines

RADIATION, EXCITATION = "RadiationCoefficients.tec", "ExcitationForce.tec"
# Frequencies that differ by less than this share are the same one, printed with few digits.
_FREQUENCY_ROUNDING = 1e-4
# Nemoh prints headings to this many degrees.
_HEADING_ROUNDING = 2e-3
# Volumes from two integrations of one mesh agree to within this share.
_SAME_VOLUME = 0.01
# A floating body's centres of gravity and buoyancy lie on one vertical, to within this many m.
_SAME_PLACE = 0.01


class _Zones(NamedTuple):
    """A Tecplot file's frequencies in rad/s, zone titles, and values by (zone, frequency, force, pair)."""

    omega: np.ndarray
    titles: list[str]
    values: np.ndarray
    is_capytaines: bool


def read_nemoh(results: Path | None, case_file: Path | None, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients in the file of radiation `results`, of the run that `case_file` describes."""
    case = Case(plain_text(case_file, warn)) if case_file else None
    if results is None:
        raise InputError(f"Results/{RADIATION} is missing. Run Nemoh's post-processor.")
    radiation = _zones(results, case, warn)
    if case is None or case_file is None:
        dofs, folder = _exported_dofs(radiation), results.parent
        density, projection = conventions.density or coefficients.DENSITY, np.eye(len(dofs))
        if conventions.density is None:
            warn(
                f"it states no density, so its displaced mass is for {density:g} kg/m3. If not, "
                "set `density`."
            )
    else:
        dofs, folder, density, projection = (
            tuple(case.motions),
            case_file.parent,
            case.density,
            _projection(case),
        )
        if len(radiation.titles) != len(dofs):
            raise InputError(
                f"'{results.name}' has {len(radiation.titles)} motions, and Nemoh.cal {len(dofs)}. Give one "
                "whole run's files."
            )
        if len(radiation.omega) != case.frequencies:
            warn(
                f"Nemoh.cal asks for {case.frequencies:g} frequencies, but the results have "
                f"{len(radiation.omega)}."
            )
    omega = radiation.omega
    coefficients.refuse_oversized(len(omega), len(dofs))
    headings, forces = _excitation(find(results.parent, EXCITATION), radiation, case, warn)
    forces = conventions.forces(forces, MINUS) @ projection.T
    # Capytaine reads the measuring point in Nemoh.cal, and ignores it.
    if case and case.origin.any() and not radiation.is_capytaines:
        forces = forces * wave_at(wave_number(omega, case.depth, case.gravity), headings, case.origin[None])
    added_mass, damping = projection @ radiation.values.transpose(3, 1, 2, 0)
    stiffness, inertia, hulls = _hydrostatics(folder, results.parent, dofs, case, density, warn)
    waves = (omega != 0) & (omega != np.inf)
    return Hydro(
        format="Capytaine" if radiation.is_capytaines else "Nemoh",
        dofs=dofs,
        omega=omega[waves],
        added_mass=added_mass[waves],
        damping=damping[waves],
        headings=headings,
        excitation=forces[waves],
        stiffness=stiffness,
        inertia=inertia,
        infinite_added_mass=added_mass[omega == np.inf][0] if np.inf in omega else None,
        density=density,
        hulls=hulls,
        depth=case.depth if case else None,
        gravity=case.gravity if case else coefficients.GRAVITY,
    )


def _exported_dofs(radiation: _Zones) -> tuple[Dof, ...]:
    """Capytaine names each zone's motion. It does not name the forces, which are in the same order."""
    if radiation.values.shape[2] != len(radiation.titles):
        raise InputError(
            "its forces are not those of its motions, and it does not name them. Give the .nc file."
        )
    parts = [title.strip().rpartition("__") for title in radiation.titles]
    return tuple(Dof(body or "body1", motion.lower()) for body, _, motion in parts)


def _projection(case: Case) -> np.ndarray:
    """The force in each motion from those that were asked for, which may be moments about other points."""
    projection, names = np.zeros((len(case.motions), len(case.forces))), list(case.forces)
    for row, (dof, twist) in enumerate(case.motions.items()):
        if dof in case.forces and np.allclose(case.forces[dof], twist, equal_nan=True):
            projection[row, names.index(dof)] = 1
            continue
        own = [
            n
            for n, name in enumerate(names)
            if name.body == dof.body and np.isfinite(case.forces[name]).all()
        ]
        known = np.reshape([case.forces[names[n]] for n in own], (-1, 6)).T
        projection[row, own] = np.linalg.lstsq(known, np.nan_to_num(twist), rcond=None)[0]
        if not np.allclose(known @ projection[row, own], twist):
            raise InputError(
                f"Nemoh.cal asks for no force in {dof}, about its axis. Add it, and run Nemoh again."
            )
    return projection


def _excitation(
    path: Path | None, radiation: _Zones, case: Case | None, warn: Warn
) -> tuple[np.ndarray, np.ndarray]:
    omega, count = radiation.omega, radiation.values.shape[2]
    if path is None:
        return np.zeros(0), np.zeros((len(omega), 0, count), complex)
    own, titles, values, is_capytaines = _zones(path, case, warn)
    if (
        len(own) != len(omega)
        or values.shape[2] != count
        or not np.allclose(own, omega, rtol=_FREQUENCY_ROUNDING)
    ):
        raise InputError(
            "its excitation and radiation have different frequencies or forces. Give the files "
            "of one whole run."
        )
    angles = [re.search(rf"(?:beta|angle)\s*=\s*({NUMBER}|\*+)", title, re.I) for title in titles]
    if not all(angles):
        raise InputError(
            f"a zone of '{path.name}' does not give its heading as 'beta ='. Write the file again."
        )
    headings = np.array(numbers(" ".join(angle[1] for angle in angles if angle), path.name))
    headings = np.degrees(headings) if is_capytaines else headings
    # A heading of -100 degrees or less overflows its field.
    lost = np.isnan(headings)
    if case and lost.any():
        if len(case.headings) != len(headings):
            raise InputError(
                f"'{path.name}' has stars for a heading, and Nemoh.cal has another number of headings. Give "
                "the file that the run used."
            )
        if (np.abs(headings - case.headings) > _HEADING_ROUNDING).any():
            warn(
                f"Nemoh.cal and '{path.name}' disagree on the headings. The latter's are used, except for "
                f"{', '.join(f'{angle:g}' for angle in case.headings[lost])} degrees, where it has stars."
            )
        headings[lost] = case.headings[lost]
    return headings, (values[..., 0] * np.exp(1j * values[..., 1])).transpose(1, 0, 2)


def _zones(path: Path, case: Case | None, warn: Warn) -> _Zones:
    text = plain_text(path, warn)
    # Capytaine writes dots for the names of the columns, and a bare title above each zone.
    is_capytaines = text.lstrip().startswith("...")
    if case is None and not is_capytaines:
        raise InputError("Nemoh.cal, which names the motions, is missing. Put it beside the Results folder.")
    titles: list[str] = []
    zones: list[list[float]] = []
    width = 1 + 2 * len(case.forces) if case else 0
    for number, line in enumerate(whole_lines(text, path.name, warn), 1):
        if (
            (line.strip(". \t") and not is_row(line))
            if is_capytaines
            else line.lstrip().lower().startswith("zone")
        ):
            titles.append(line)
            zones.append([])
        elif zones and line.strip():
            # Some compilers wrap long rows, so a zone is one stream of numbers.
            zones[-1] += numbers(line, f"'{path.name}' line {number}")
            width = width or len(zones[-1]) | 1
    if not zones or not zones[0] or any(len(zone) != len(zones[0]) or len(zone) % width for zone in zones):
        raise InputError(
            f"'{path.name}' must have zones of equal length, and {width} numbers a row for its forces. Give "
            "the files of one whole run."
        )
    table = np.reshape(zones, (len(zones), -1, width))
    column = table[0, :, 0]
    if not np.allclose(table[..., 0], column, rtol=_FREQUENCY_ROUNDING):
        raise InputError(f"the zones of '{path.name}' have different frequencies. Write the file again.")
    unit = re.search(r"variables\s*=[^(\n]*\((rad/s|hz|s)\)", text, re.I)
    if unit is None and not is_capytaines:
        raise InputError(
            f"'{path.name}' does not say whether it is in rad/s, Hz or s. Keep its VARIABLES line."
        )
    omega = {"rad/s": column, "hz": 2 * np.pi * column, "s": 2 * np.pi / column}[
        unit[1].lower() if unit else "rad/s"
    ]
    return _Zones(
        omega, titles, table[..., 1:].reshape(len(zones), len(column), width // 2, 2), is_capytaines
    )


def _hydrostatics(
    folder: Path, results: Path, dofs: tuple[Dof, ...], case: Case | None, density: float, warn: Warn
) -> tuple[np.ndarray, np.ndarray, dict[str, Hull]]:
    bodies = list(dict.fromkeys(dof.body for dof in dofs))
    places = [place for place in (find(folder, "Mesh"), folder, results) if place]
    place = next((each for each in places if any(each.glob("[KkHh][HhYy]*.[Dd][Aa][Tt]"))), folder)
    statics = read_hydrostatics(place, bodies, warn)
    if case and _are_alike(statics):
        statics = _separated(folder, case, statics, warn)
    stiffness = stiffness_matrix(dofs, statics)
    hulls = {body: found.hull for body, found in statics.items()}
    if case is None:
        return stiffness, floating_inertia(dofs, hulls, density), hulls
    for body, (hull, matrix, is_about_gravity) in statics.items():
        hulls[body] = dataclasses.replace(
            hull, rotation_centre=case.rotation_centre(body, hull.centre_of_gravity)
        )
        if matrix is not None and is_about_gravity and hull.centre_of_gravity is not None:
            _move(stiffness, matrix, hull.centre_of_gravity, body, case)
    inertia = floating_inertia(dofs, hulls, density)
    if all(dof.motion == RIGID_MOTIONS[n % 6] for n, dof in enumerate(dofs)) and len(dofs) % 6 == 0:
        if (
            np.isnan(stiffness).any()
            and (matrix := _mechanics(folder, "Kh.dat", len(dofs), warn)) is not None
        ):
            stiffness = matrix
        if (matrix := _mechanics(folder, "Inertia.dat", len(dofs), warn)) is not None and matrix.any():
            inertia = matrix.copy()
            for n, (body, hull) in enumerate(hulls.items()):
                # Without couplings between translation and rotation, it is about the centre of gravity.
                own = matrix[6 * n : 6 * n + 6, 6 * n : 6 * n + 6]
                if hull.centre_of_gravity is not None and not own[:3, 3:].any():
                    _move(inertia, own, hull.centre_of_gravity, body, case)
    return stiffness, inertia, hulls


def _move(whole: np.ndarray, matrix: np.ndarray, point: np.ndarray, body: str, case: Case) -> None:
    """Puts a body's 6 x 6 `matrix` about `point` into the `whole` one, for the motions in Nemoh.cal."""
    own = {n: twist for n, (dof, twist) in enumerate(case.motions.items()) if dof.body == body}
    motions = twists(point) @ np.transpose(list(own.values()))
    moved = motions.T @ matrix @ motions
    whole[np.ix_(list(own), list(own))] = np.where(np.eye(len(own), dtype=bool), moved, np.nan_to_num(moved))


def _mechanics(folder: Path, name: str, size: int, warn: Warn) -> np.ndarray | None:
    path = find(folder, "Mechanics", name)
    try:
        return square_matrix(path, size, warn) if path else None
    except InputError:
        warn(f"Mechanics/{name} does not hold {size} rows of {size} numbers, and was passed over.")
        return None


def _are_alike(statics: dict[str, Hydrostatics]) -> bool:
    """Whether several bodies are given one and the same hull, in one place."""
    places = displacements(found.hull for found in statics.values())
    return len(places) == len(statics) > 1 and len(set(places)) == 1


def _separated(
    folder: Path, case: Case, alike: dict[str, Hydrostatics], warn: Warn
) -> dict[str, Hydrostatics]:
    """Each body's own hydrostatics, where the files give them all the same hull.

    Either one hull's files were copied for each body of an array, or Nemoh 3 took all the meshes as one.
    """
    volume, *place = displacements(found.hull for found in alike.values())[0]
    buoyancy = np.array(place)
    weights = {
        body: each for body, found in alike.items() if (each := found.hull.centre_of_gravity) is not None
    }
    is_copied = len({tuple(weight) for weight in weights.values()}) == 1
    meshed, copies = {}, dict(alike)
    for body, weight in weights.items():
        centre = case.rotation_centre(body, weight)
        # A copied centre of gravity cannot be every body's: each has its own where it turns.
        shift = (centre - weight) * [1, 1, 0] if is_copied and centre is not None else np.zeros(3)
        copies[body] = alike[body]._replace(hull=Hull(volume, buoyancy + shift, weight + shift))
        if mesh := case.mesh_file(folder, body):
            with contextlib.suppress(InputError, ValueError, IndexError, OverflowError):
                meshed[body] = mesh_hydrostatics(mesh, weight + shift, case.density * case.gravity)
    fault = "its hydrostatics are those of all the bodies together, as Nemoh 3 computes them."
    total = sum(found.hull.volume or 0.0 for found in meshed.values())
    if len(meshed) == len(alike) and abs(total / volume - 1) < _SAME_VOLUME:
        warn(f"{fault} Each body's own were computed from its mesh.")
        return meshed
    if is_copied and all(np.allclose(each[:2], buoyancy[:2], atol=_SAME_PLACE) for each in weights.values()):
        warn("its bodies have the same hydrostatics, which are taken to be each one's about its own axes.")
        return copies
    warn(
        f"{fault} They were left out. Put the meshes in the Mesh folder, or give the `mass` and `stiffness`."
    )
    return {
        body: Hydrostatics(Hull(centre_of_gravity=found.hull.centre_of_gravity), None)
        for body, found in copies.items()
    }
