"""A Nemoh 2 or 3 working folder: dimensional, with time as exp(-i omega t) and phases in radians."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn, read_text

from .. import coefficients
from ..coefficients import RIGID_MOTIONS, Dof, Hydro
from .hydrostatics import floating_inertia, read_hydrostatics
from .text import NUMBER, find, numbers, square_matrix, whole_lines

# Frequencies that differ by less than this share are the same one, printed with few digits.
_FREQUENCY_ROUNDING = 1e-4


class _Case:
    """Nemoh.cal, which is read by position: what follows a line's values is comment."""

    def __init__(self, text: str) -> None:
        lines = enumerate(text.split("\n"), 1)
        self._lines: Iterator[tuple[int, str]] = (
            (number, line.strip())
            for number, line in lines
            if line.strip() and not line.strip().startswith("--")
        )
        self.density = self._values("the density")[0]
        self.gravity, self.depth = self._values("gravity")[0], self._values("the depth")[0] or np.inf
        self._values("the wave's measuring point")
        centres = []
        meshes, motions, forces = [], [], []
        for _ in range(self._count("bodies")):
            name = self._line("a mesh's name")[1].partition("!")[0].strip(" \t'\"")
            meshes.append(PureWindowsPath(name).stem)
            self._values("the size of the mesh")
            self._points: dict[str, np.ndarray] = {}
            motions.append(self._modes("degrees of freedom"))
            centres.append(self._points.get("pitch", self._points.get("roll")))
            forces.append(self._modes("forces"))
            for _ in range(self._count("further lines")):
                self._line("a further line")
        names = coefficients.body_names(meshes)
        self.centres = dict(zip(names, centres))
        self.motions = tuple(Dof(body, mode) for body, modes in zip(names, motions) for mode in modes)
        self.forces = tuple(Dof(body, mode) for body, modes in zip(names, forces) for mode in modes)
        # Version 3 puts the unit's code before the count and the range.
        self.frequencies = self._values("the frequencies", 3)[:4][-3]

    def _line(self, what: str) -> tuple[int, str]:
        line = next(self._lines, None)
        if line is None:
            raise InputError(f"Nemoh.cal ends before {what}. Give the file that the run used.")
        return line

    def _values(self, what: str, least: int = 1) -> list[float]:
        number, line = self._line(what)
        found = re.match(rf"(?:{NUMBER}(?:\s+|$|(?=!)))+", line)
        values = numbers(found[0], f"Nemoh.cal line {number}") if found else []
        if len(values) < least:
            raise InputError(f"Nemoh.cal line {number} must give {what}. Give the file that the run used.")
        return values

    def _count(self, what: str) -> int:
        return int(np.clip(self._values(f"the number of {what}")[0], 0, 1e6))

    def _modes(self, what: str) -> list[str]:
        names: list[str] = []
        for number in range(1, self._count(what) + 1):
            values = self._values(f"one of the {what}", 4)
            kind, *axis = values[:4]
            is_rigid = kind in (1, 2) and sorted(axis) == [0, 0, 1]
            name = RIGID_MOTIONS[3 * int(kind) - 3 + axis.index(1)] if is_rigid else ""
            names.append(name if name and name not in names else f"mode{number}")
            self._points[name] = np.array(values[4:7])
        return names


def read_nemoh(case_file: Path, warn: Warn) -> Hydro:
    """The coefficients of the run that the Nemoh.cal at `case_file` describes."""
    folder, case = case_file.parent, _Case(read_text(case_file, warn))
    dofs = case.motions
    if missing := [str(dof) for dof in dofs if dof not in case.forces]:
        raise InputError(f"Nemoh.cal asks for no force in {', '.join(missing)}. Add it, and run Nemoh again.")
    kept = [case.forces.index(dof) for dof in dofs]
    path = find(folder, "Results", "RadiationCoefficients.tec")
    if path is None:
        raise InputError("Results/RadiationCoefficients.tec is missing. Run Nemoh's post-processor.")
    omega, titles, radiation = _zones(path, len(case.forces), warn)
    if len(titles) != len(dofs):
        raise InputError(
            f"'{path.name}' has {len(titles)} motions, and Nemoh.cal {len(dofs)}. Give one whole run's files."
        )
    coefficients.refuse_oversized(len(omega), len(dofs))
    if len(omega) != case.frequencies:
        warn(f"Nemoh.cal asks for {case.frequencies:g} frequencies, but the results have {len(omega)}.")
    headings, excitation = _excitation(folder, omega, len(case.forces), warn)
    statics = read_hydrostatics(find(folder, "Mesh") or folder, list(case.centres), warn)
    hulls = {
        body: dataclasses.replace(found.hull, rotation_centre=case.centres[body])
        for body, found in statics.items()
    }
    stiffness = coefficients.rigid_matrix(
        dofs, {body: found.stiffness for body, found in statics.items() if found.stiffness is not None}
    )
    inertia = floating_inertia(dofs, hulls, case.density)
    if all(dof.motion == RIGID_MOTIONS[n % 6] for n, dof in enumerate(dofs)) and len(dofs) % 6 == 0:
        if np.isnan(stiffness).any() and (path := find(folder, "Mechanics", "Kh.dat")):
            stiffness = square_matrix(path, len(dofs), warn)
        if path := find(folder, "Mechanics", "Inertia.dat"):
            inertia = square_matrix(path, len(dofs), warn)
    added_mass, damping = radiation[:, :, kept].transpose(3, 1, 2, 0)
    return Hydro(
        "Nemoh", dofs, omega, added_mass, damping, headings, excitation[..., kept], stiffness, inertia,
        density=case.density, hulls=hulls, depth=case.depth, gravity=case.gravity,
    )  # fmt: skip


def _excitation(folder: Path, omega: np.ndarray, forces: int, warn: Warn) -> tuple[np.ndarray, np.ndarray]:
    path = find(folder, "Results", "ExcitationForce.tec")
    if path is None:
        return np.zeros(0), np.zeros((len(omega), 0, forces), complex)
    own, titles, values = _zones(path, forces, warn)
    if len(own) != len(omega) or not np.allclose(own, omega, rtol=_FREQUENCY_ROUNDING):
        raise InputError(
            "its excitation and radiation have different frequencies. Give the files of one whole run."
        )
    angles = [re.search(rf"beta\s*=\s*({NUMBER})", title, re.I) for title in titles]
    if not all(angles):
        raise InputError(
            f"a zone of '{path.name}' does not give its heading as 'beta ='. Write the file again."
        )
    headings = numbers(" ".join(angle[1] for angle in angles if angle), path.name)
    return np.array(headings), (values[..., 0] * np.exp(-1j * values[..., 1])).transpose(1, 0, 2)


def _zones(path: Path, forces: int, warn: Warn) -> tuple[np.ndarray, list[str], np.ndarray]:
    """A Tecplot file's frequencies in rad/s, zone titles, and values by (zone, frequency, force, pair)."""
    text = read_text(path, warn)
    titles: list[str] = []
    zones: list[list[float]] = []
    for number, line in enumerate(whole_lines(text, path.name, warn), 1):
        if line.lstrip().lower().startswith("zone"):
            titles.append(line)
            zones.append([])
        elif zones and line.strip():
            # Some compilers wrap long rows, so a zone is one stream of numbers.
            zones[-1] += numbers(line, f"'{path.name}' line {number}")
    width = 1 + 2 * forces
    if not zones or not zones[0] or any(len(zone) != len(zones[0]) or len(zone) % width for zone in zones):
        raise InputError(
            f"'{path.name}' must have zones of equal length, and {width} numbers a row for the forces "
            "in Nemoh.cal. Give the files of one whole run."
        )
    table = np.reshape(zones, (len(zones), -1, width))
    column = table[0, :, 0]
    if not np.allclose(table[..., 0], column, rtol=_FREQUENCY_ROUNDING):
        raise InputError(f"the zones of '{path.name}' have different frequencies. Write the file again.")
    unit = re.search(r"variables\s*=[^(\n]*\((rad/s|hz|s)\)", text, re.I)
    if unit is None:
        raise InputError(
            f"'{path.name}' does not say whether it is in rad/s, Hz or s. Keep its VARIABLES line."
        )
    omega = {"rad/s": column, "hz": 2 * np.pi * column, "s": 2 * np.pi / column}[unit[1].lower()]
    return omega, titles, table[..., 1:].reshape(len(zones), len(column), forces, 2)
