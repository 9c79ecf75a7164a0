"""Nemoh.cal, the file that describes a Nemoh run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from blocksim.errors import InputError

from .. import coefficients
from ..coefficients import RIGID_MOTIONS, Dof
from .text import NUMBER, find, numbers

# Axes that miss one point by less than this many m meet in it, but for rounding.
_SAME_POINT = 1e-3


class Case:
    """Nemoh.cal, which is read by position: what follows a line's values is comment.

    `motions` and `forces` map each degree of freedom to its twist: the translation and the rotation that it
    gives its body at the origin. `origin` is the point (x, y) at which the wave is measured.
    """

    def __init__(self, text: str) -> None:
        lines = enumerate(text.split("\n"), 1)
        self._lines: Iterator[tuple[int, str]] = (
            (number, line.strip())
            for number, line in lines
            if line.strip() and not line.strip().startswith("--")
        )
        self.density, self.gravity = self._values("the density")[0], self._values("gravity")[0]
        depth = self._values("the depth")[0]
        self.depth = depth if depth > 0 else np.inf
        self.origin = np.array(self._values("the wave's measuring point", 2)[:2])
        meshes, motions, forces = [], [], []
        for _ in range(self._count("bodies")):
            meshes.append(PureWindowsPath(self._line("a mesh's name")[1].partition("!")[0].strip(" \t'\"")))
            self._values("the size of the mesh")
            motions.append(self._modes("degrees of freedom"))
            forces.append(self._modes("forces"))
            for _ in range(self._count("further lines")):
                self._line("a further line")
        self.meshes = dict(zip(coefficients.body_names([mesh.stem for mesh in meshes]), meshes))
        self.motions, self.forces = (
            {
                Dof(body, name): twist
                for body, modes in zip(self.meshes, lists)
                for name, twist in modes.items()
            }
            for lists in (motions, forces)
        )
        # Version 3 puts the unit's code before the count and the range.
        self.frequencies = self._values("the frequencies", 3)[:4][-3]
        try:
            count, first, last = self._values("the headings", 3)[:3]
            self.headings = np.linspace(first, last, int(np.clip(count, 0, 1e4)))
        except InputError:
            self.headings = np.zeros(0)

    def _line(self, what: str) -> tuple[int, str]:
        line = next(self._lines, None)
        if line is None:
            raise InputError(f"Nemoh.cal ends before {what}. Give the file that the run used.")
        return line

    def _values(self, what: str, least: int = 1) -> list[float]:
        number, line = self._line(what)
        # Fortran also takes commas between values, but a lone one between digits may be a decimal comma.
        line = re.sub(r",\s+" if least == 1 else r",\s+|,(?=\S*[.,])", " ", line)
        found = re.match(rf"(?:{NUMBER}(?:\s+|$|(?=!)))+", line)
        values = numbers(found[0], f"Nemoh.cal line {number}") if found else []
        if len(values) < least or not np.isfinite(values).all():
            raise InputError(f"Nemoh.cal line {number} must give {what}. Give the file that the run used.")
        return values

    def _count(self, what: str) -> int:
        return int(np.clip(self._values(f"the number of {what}")[0], 0, 1e6))

    def _modes(self, what: str) -> dict[str, np.ndarray]:
        modes: dict[str, np.ndarray] = {}
        for number in range(1, self._count(what) + 1):
            kind, *values = (*self._values(f"one of the {what}", 4), 0, 0, 0)[:7]
            axis, point = values[:3], values[3:]
            is_rigid = kind in (1, 2) and sorted(axis) == [0, 0, 1]
            name = RIGID_MOTIONS[3 * int(kind) - 3 + axis.index(1)] if is_rigid else ""
            twist = {1: np.r_[axis, 0, 0, 0], 2: np.r_[np.cross(point, axis), axis]}.get(
                int(kind), np.full(6, np.nan)
            )
            modes[name if name and name not in modes else f"mode{number}"] = twist
        return modes

    def rotation_centre(self, body: str, near: np.ndarray | None) -> np.ndarray | None:
        """The point in which the body's axes of roll, pitch and yaw meet; on a lone axis, the one `near`."""
        turns = [
            twist
            for dof, twist in self.motions.items()
            if dof.body == body and dof.motion in RIGID_MOTIONS[3:]
        ]
        if not turns:
            return near
        start = np.zeros(3) if near is None else near
        # The centre is the point that no rotation moves.
        matrix = np.vstack([np.cross(twist[3:], np.eye(3)).T for twist in turns])
        moved = np.concatenate([twist[:3] for twist in turns])
        centre = start - np.linalg.lstsq(matrix, moved + matrix @ start, rcond=None)[0]
        return centre.round(12) if np.abs(moved + matrix @ centre).max() < _SAME_POINT else None

    def mesh_file(self, folder: Path, body: str) -> Path | None:
        mesh = self.meshes[body]
        return find(folder, "Mesh", mesh.name) or find(folder, mesh.name)
