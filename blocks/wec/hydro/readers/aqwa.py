"""AQWA's .AH1 database: dimensional in the run's own units, with time as exp(-i omega t) and degrees.

Each body's motions are about its centre of gravity, and its phases are those of the wave at that point.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ...seas.dispersion import wave_number
from .. import coefficients
from ..coefficients import RIGID_MOTIONS, Dof, Hull, Hydro
from ..dispersion import wave_at
from .conventions import MINUS, Conventions, length_unit, mass_unit
from .hydrostatics import floating_inertia, stated_inertia
from .text import NUMBER, find, is_row, numbers, plain_text, whole_lines

_AGAIN = "Write it again with AQWA's AHD1 option."
# Frequencies and headings that differ by less than this are the same, printed with few digits.
_ROUNDING = 1e-4


class _Database:
    """The file's rows of numbers, by the keyword above them. Those at the top are under ""."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.sections: dict[str, list[list[float]]] = {"": []}
        rows = self.sections[""]
        for number, line in enumerate(whole_lines(plain_text(path, warn), path.name, warn), 1):
            if is_row(line):
                rows.append(numbers(line, f"'{path.name}' line {number}"))
            elif line.strip() and not line.lstrip().startswith("*"):
                rows = self.sections.setdefault(line.split()[0].upper(), [])
        if not self.sections.get("COG") or "GENERAL" not in self.sections:
            raise InputError(f"it lacks the GENERAL and COG tables of an .AH1 file. {_AGAIN}")
        self.count = len(self.sections["COG"])

    def table(self, name: str, shape: tuple[int, ...], size: int) -> np.ndarray:
        """Records of `size` values, placed in `shape` by the indices that lead them, or else NaN."""
        values = np.array([value for row in self.sections.get(name, []) for value in row])
        width = len(shape) + size
        records = values[: len(values) // width * width].reshape(-1, width)
        places = records[:, : len(shape)] - 1
        if not ((places == places.round()) & (places >= 0) & (places < shape)).all():
            raise InputError(f"its {name} table does not fit its bodies, headings and frequencies. {_AGAIN}")
        table = np.full((*shape, size), np.nan)
        table[tuple(places.astype(int).T)] = records[:, len(shape) :]
        return table

    def waves(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each body's headings in degrees, and the frequencies in rad/s."""
        values, headings, omega = np.array([value for row in self.sections[""] for value in row]), [], []
        while len(values):
            counts = values[1:3]
            if len(counts) < 2 or not ((counts >= 1).all() and counts.sum() <= len(values) - 3):
                raise InputError(f"its lists of headings and frequencies are incomplete. {_AGAIN}")
            _, angles, rates, values = np.split(values, np.cumsum([3, *counts.astype(int)]))
            headings.append(angles)
            omega.append(rates)
        for lists in (headings, omega):
            if not lists or any(
                len(each) != len(lists[0]) or not np.allclose(each, lists[0], atol=_ROUNDING)
                for each in lists
            ):
                raise InputError(
                    "its bodies differ in their headings or frequencies. Give them all the same."
                )
        return headings, omega[0]

    def coupled(self, name: str, *frequencies: int) -> np.ndarray:
        """The 6 x 6 blocks between bodies as one matrix, or one for each frequency."""
        count = self.count
        blocks = self.table(name, (count, count, *frequencies), 36).reshape(count, count, -1, 6, 6)
        # Bodies that do not interact have no block at all.
        blocks[np.isnan(blocks).all(axis=(2, 3, 4)) & ~np.eye(count, dtype=bool)] = 0
        return blocks.transpose(2, 0, 3, 1, 4).reshape(*frequencies, 6 * count, 6 * count)


def read_aqwa(path: Path, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients in an .AH1 file. Old versions leave the volumes to the .LIS file beside it."""
    file = _Database(path, warn)
    (headings, *_), omega = file.waves()
    count, general = file.count, (file.sections["GENERAL"] or [[]])[0]
    coefficients.refuse_oversized(len(omega) * max(1, len(headings) // (6 * count)), 6 * count)
    # Newer versions have a row for each body, which starts with its number.
    depth, density, gravity = (*general[len(general) > 4 and general[0] == 1 :], 0, 0, 0)[:3]
    metres = length_unit(gravity)
    kilograms = metres and mass_unit(density, metres)
    if not (metres and kilograms):
        raise InputError(
            f"its density of {density:g} and gravity of {gravity:g} are water's and the Earth's in no usual "
            "units. Run AQWA in kg and m."
        )
    depth, density, gravity = depth * metres, density * kilograms / metres**3, gravity * metres
    bodies = coefficients.body_names([""] * count)
    dofs = tuple(Dof(body, motion) for body in bodies for motion in RIGID_MOTIONS)
    arm = np.tile(np.repeat([1, metres], 3), count)
    unit = kilograms * np.outer(arm, arm)
    centres = file.table("COG", (count,), 3) * metres
    volumes, buoyancy = _displacement(file, path)
    mass, stiffness = (
        coefficients.rigid_matrix(dofs, dict(zip(bodies, file.table(name, (count,), 36).reshape(-1, 6, 6))))
        * unit
        for name in ("MASS", "HYDSTIFFNESS")
    )
    hulls = {
        body: Hull(
            float(volumes[n] * metres**3),
            buoyancy[n] * metres,
            centres[n],
            centres[n],
            float(mass[6 * n, 6 * n]),
        )
        for n, body in enumerate(bodies)
    }
    headings = headings if file.sections.get("FORCERAO") else headings[:0]
    polar = file.table("FORCERAO", (count, len(headings), len(omega)), 12).transpose(2, 1, 0, 3)
    forces = conventions.forces(polar[..., :6] * np.exp(1j * np.radians(polar[..., 6:])), MINUS)
    forces = forces * wave_at(wave_number(omega, depth, gravity), headings, centres[:, :2])[..., None]
    # Without the LHFR option the table of high-frequency added mass is absent, or all zeros.
    infinite = file.coupled("ADDEDMASS_HF") * unit
    return Hydro(
        format="AQWA",
        dofs=dofs,
        omega=omega,
        added_mass=file.coupled("ADDEDMASS", len(omega)) * unit,
        damping=file.coupled("DAMPING", len(omega)) * unit,
        headings=headings,
        excitation=forces.reshape(len(omega), len(headings), len(dofs)) * kilograms * arm,
        stiffness=stiffness,
        inertia=stated_inertia(dofs, mass, floating_inertia(dofs, hulls, density)),
        infinite_added_mass=infinite if infinite.any() else None,
        density=density,
        hulls=hulls,
        depth=depth,
        gravity=gravity,
    )


def _displacement(file: _Database, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each body's volume and centre of buoyancy, in the file's units. NaN where they are not given."""
    volumes, centres = file.table("DISPLACEMENT", (file.count,), 1)[:, 0], file.table("COB", (file.count,), 3)
    listing = find(path.parent, path.stem + ".LIS")
    if listing is None or not np.isnan(volumes).any():
        return volumes, centres
    text = plain_text(listing, lambda _: None)
    columns = [
        numbers(" ".join(re.findall(rf"{label}\s*=\s*({NUMBER})", text)), f"'{listing.name}'")
        for label in (r"MESH BASED DISPLACEMENT[ .]*", r"\bBX", r"\bBY", r"\bBZ")
    ]
    if any(len(column) != file.count for column in columns):
        return volumes, centres
    return np.array(columns[0]), np.transpose(columns[1:])
