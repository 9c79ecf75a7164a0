"""KH.dat and Hydrostatics.dat, which Nemoh writes and Capytaine imitates, and the geometry of rigid modes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocksim.files.storage import Warn, read_text

from ..coefficients import RIGID_MOTIONS, Dof, Hull, displaced_inertia
from .text import NUMBER, find, numbers, square_matrix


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
        text = read_text(table, warn) if table else ""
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
