"""KH.dat and Hydrostatics.dat, which Nemoh writes and Capytaine imitates, and the geometry of rigid modes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocksim.files.storage import Warn

from ..coefficients import RIGID_MOTIONS, ROTATIONS, Dof, Hull, displaced_inertia, rigid_matrix
from .text import NUMBER, find, is_row, numbers, plain_text, square_matrix

# Inertias that differ by less than this share are equal but for rounding.
_SAME_INERTIA = 1e-3


class Hydrostatics(NamedTuple):
    """One body's hull and 6 x 6 stiffness.

    Nemoh's stiffness is about the centre of gravity, which `is_about_gravity` marks. Capytaine's is about
    the rotation centre.
    """

    hull: Hull
    stiffness: np.ndarray | None
    is_about_gravity: bool = False


def read_hydrostatics(folder: Path, bodies: Sequence[str], warn: Warn) -> dict[str, Hydrostatics]:
    """By body, from KH.dat and Hydrostatics.dat, or from KH_0.dat and so on."""
    found = {}
    for index, body in enumerate(bodies):
        endings = [f"_{index}.dat"] if len(bodies) > 1 else [".dat"]
        if len(bodies) == 1 and not find(folder, "KH_1.dat"):
            endings.append("_0.dat")
        matrix, table = (
            next(filter(None, (find(folder, name + ending) for ending in endings)), None)
            for name in ("KH", "Hydrostatics")
        )
        text = plain_text(table, warn) if table else ""
        volume = re.search(rf"Displacement\s*=\s*({NUMBER})\s*$", text, re.I | re.M)
        hull = Hull(
            volume=numbers(volume[1], "Hydrostatics.dat")[0] if volume else None,
            centre_of_buoyancy=_centre(text, "[FB]"),
            centre_of_gravity=_centre(text, "G"),
        )
        # Capytaine labels all three coordinates X.
        is_nemohs = re.search(r"\bZG\s*=", text, re.I) is not None
        found[body] = Hydrostatics(hull, square_matrix(matrix, 6, warn) if matrix else None, is_nemohs)
    return found


def _centre(text: str, letter: str) -> np.ndarray | None:
    found = re.findall(rf"\b[XYZ]{letter}\s*=\s*({NUMBER})(?=\s|$)", text, re.I)
    return np.array(numbers(" ".join(found), "Hydrostatics.dat")) if len(found) == 3 else None


def stiffness_matrix(dofs: Sequence[Dof], bodies: Mapping[str, Hydrostatics]) -> np.ndarray:
    """The bodies' stiffnesses as they stand, laid out over the degrees of freedom."""
    return rigid_matrix(
        dofs, {body: each.stiffness for body, each in bodies.items() if each.stiffness is not None}
    )


def floating_inertia(dofs: Sequence[Dof], hulls: Mapping[str, Hull], density: float) -> np.ndarray:
    """The inertia matrix of bodies that weigh what their hulls displace."""
    masses = {body: density * hull.volume for body, hull in hulls.items() if hull.volume is not None}
    return displaced_inertia(dofs, masses)


def mass_offset(dofs: Sequence[Dof], inertia: np.ndarray, body: str) -> np.ndarray:
    """The centre of gravity less the rotation centre, from the inertia's couplings. NaN where it has none."""
    place = {RIGID_MOTIONS.index(dof.motion): n for n, dof in enumerate(dofs) if _is_rigid(dof, body)}
    offset = np.full(3, np.nan)
    for axis in range(3):
        second, third = (axis + 1) % 3, (axis + 2) % 3
        for translation, rotation, sign in ((second, 3 + third, 1), (third, 3 + second, -1)):
            if translation in place and rotation in place:
                row, column = place[translation], place[rotation]
                if inertia[row, row] > 0 and inertia[column, column] > 0:
                    offset[axis] = sign * inertia[row, column] / inertia[row, row]
    return offset


def _is_rigid(dof: Dof, body: str) -> bool:
    return dof.body == body and dof.motion in RIGID_MOTIONS


def twists(point: np.ndarray) -> np.ndarray:
    """The matrix that takes a rigid motion about the origin to the same motion about `point`."""
    matrix = np.eye(6)
    matrix[:3, 3:] = np.cross(np.eye(3), point).T
    return matrix


def rigid_inertia(mass: float, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The 6 x 6 inertia of a `mass` at `centre`, with these radii of gyration about the origin."""
    matrix = mass * twists(centre)[:3].T @ twists(centre)[:3]
    matrix[3:, 3:] = mass * radii * np.abs(radii)
    return matrix


def stated_inertia(dofs: Sequence[Dof], given: np.ndarray, default: np.ndarray) -> np.ndarray:
    """The inertia that a solver was `given`, with `default` for each mode in which that is a placeholder.

    Solvers demand an inertia that the coefficients do not depend on, so users type 0, or a radius of 1 m.
    """
    own = np.diag(given)
    is_real = own > 0
    for body in {dof.body for dof in dofs}:
        rigid = [n for n, dof in enumerate(dofs) if _is_rigid(dof, body)]
        turns = [n for n in rigid if dofs[n].motion in ROTATIONS]
        if turns and turns != rigid and np.allclose(own[turns], own[rigid[0]], rtol=_SAME_INERTIA, atol=0):
            is_real[turns] = False
    return np.where(is_real & is_real[:, None], given, default)


def structural_stiffness(
    dofs: Sequence[Dof], springs: np.ndarray, damping: np.ndarray, warn: Warn
) -> np.ndarray:
    """The generalised modes' part of a solver's external stiffness. The rest is a mooring's."""
    is_flexible = np.array([dof.motion not in RIGID_MOTIONS for dof in dofs])
    flexible = is_flexible | is_flexible[:, None]
    if (damping * flexible).any():
        warn("the damping that it gives its generalised modes is not read. Give it as the body's `damping`.")
    return springs * flexible


def mesh_hydrostatics(path: Path, gravity_centre: np.ndarray, weight: float) -> Hydrostatics:
    """The hydrostatics of a freely floating hull from its Nemoh mesh, in water that weighs `weight` N/m3.

    By the divergence theorem, each is an integral over the panels' projections on the horizontal.
    """
    lines = plain_text(path, lambda _: None).split("\n")
    head, *rows = [numbers(line, f"'{path.name}'") for line in lines if is_row(line)] or [[]]
    ends = [n for n, row in enumerate(rows) if row[0] == 0] + [len(rows)]
    nodes, panels = np.array(rows[: ends[0]])[:, 1:], np.array(rows[ends[0] + 1 : ends[1]], int) - 1
    corners = nodes[np.vstack([panels[:, [0, 1, 2]], panels[:, [0, 2, 3]]])]
    if head[1] == 1:
        corners = np.vstack([corners, corners[:, ::-1] * [1, -1, 1]])
    corners = corners - [*gravity_centre[:2], 0]
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2] / 2
    # The midpoints of a triangle's sides integrate any quadratic exactly.
    x, y, z = ((corners + np.roll(corners, 1, axis=1)) / 2).T
    volume = float(z.mean(axis=0) @ areas)
    buoyancy = (np.array([x, y, z / 2]) * z).mean(axis=1) @ areas / volume + [*gravity_centre[:2], 0]
    rises = np.array([np.ones_like(x), y, -x])
    stiffness = np.zeros((6, 6))
    stiffness[2:5, 2:5] = -(rises[:, None] * rises).mean(axis=2) @ areas
    stiffness[[3, 4], [3, 4]] += volume * (buoyancy[2] - gravity_centre[2])
    return Hydrostatics(Hull(volume, buoyancy, gravity_centre), weight * stiffness, True)
