"""What a WAMIT run says of its scales and bodies: in its report, or else in its .mmx, .pot and .cfg files."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ..coefficients import DENSITY, GRAVITY, MOST_DOFS, Hull
from .conventions import DEEP_WAVE_NUMBER, length_unit, mass_unit
from .text import NUMBER, find, is_row, numbers, plain_text

SETUP_ENDINGS = (".out", ".mmx", ".pot", ".cfg", ".frc")
# The values of IPEROUT.
_COLUMNS = {1: "period", 2: "omega", 3: DEEP_WAVE_NUMBER, 4: "wave_number"}


@dataclasses.dataclass
class Body:
    """One body, in m. Its centres and its normalised stiffness are in its own axes, as WAMIT gives them.

    Those axes are at `origin`, turned about z by `angle` degrees. `radii` are the radii of gyration.
    """

    name: str = ""
    origin: np.ndarray | None = None
    angle: float = 0.0
    volume: float | None = None
    buoyancy: np.ndarray | None = None
    gravity: np.ndarray | None = None
    stiffness: np.ndarray | None = None
    radii: np.ndarray | None = None
    extra_modes: int = 0

    def turn(self) -> np.ndarray:
        """The matrix that takes a vector from the body's axes to the waves'."""
        cosine, sine = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])

    def hull(self, weighed_mass: float | None) -> Hull:
        buoyancy, gravity = (
            None if self.origin is None or point is None else self.origin + self.turn() @ point
            for point in (self.buoyancy, self.gravity)
        )
        return Hull(self.volume, buoyancy, gravity, self.origin, weighed_mass)


@dataclasses.dataclass
class Setup:
    """A run's scales and bodies, in SI units. None stands for what no file says.

    `external` holds the mass, damping and stiffness that the user gave the solver, by pair of modes. Where
    `has_own_mass`, that mass stands in the stiffness in place of the displaced mass.
    """

    code: str = "WAMIT"
    gravity: float = GRAVITY
    density: float = DENSITY
    length: float | None = None
    depth: float | None = None
    column: str | None = None
    bodies: list[Body] = dataclasses.field(default_factory=list)
    external: dict[tuple[int, int], np.ndarray] = dataclasses.field(default_factory=dict)
    has_own_mass: bool = False

    def first_modes(self) -> list[int]:
        """The number of each body's surge. A body's generalised modes follow its six rigid ones."""
        return np.cumsum([1] + [6 + body.extra_modes for body in self.bodies])[:-1].tolist()


def is_report(text: str) -> bool:
    return re.search("Length scale", text, re.I) is not None


def read_setup(path: Path, report: str, warn: Warn) -> Setup:
    """The setup of the run whose files share the name of `path`. `report` is its .out file's text, or ""."""

    def beside(ending: str) -> str:
        found = find(path.parent, path.stem + ending)
        return plain_text(found, lambda _: None) if found else ""

    masses, config = beside(".mmx"), beside(".cfg")
    head = re.split(r"wave period[^=\n]*=", report, maxsplit=1, flags=re.I)[0] or masses
    setup, metres = Setup(), 1.0
    if head:
        found = re.search(rf"Gravity:\s*({NUMBER})\s+Length scale:\s*({NUMBER})", head, re.I)
        gravity, length = numbers(" ".join(found.groups()), path.name) if found else (0, 0)
        if not (0 < gravity < 1e6 and 0 < length < 1e6):
            raise InputError(
                "it lacks WAMIT's line with 'Gravity' and 'Length scale'. Give the whole .out file."
            )
        if length_unit(gravity) is None:
            warn(
                f"its gravity is {gravity:g}, which is the Earth's in no usual unit. Lengths are taken as m."
            )
        metres = length_unit(gravity) or 1.0
        setup.gravity, setup.length, setup.bodies = gravity * metres, length * metres, _bodies(head, metres)
    if found := re.search(rf"Water depth:\s*(infinite|{NUMBER})", head, re.I):
        setup.depth = np.inf if found[1].isalpha() else numbers(found[1], path.name)[0] * metres
    if not report:
        _place_bodies(setup, beside(".pot"), metres)
    if found := re.search(r"^\s*IPEROUT\s*=\s*(\d)", config, re.I | re.M):
        setup.column = _COLUMNS.get(int(found[1]))
    for number, count in re.findall(
        r"^\s*NEWMDS\s*(?:\(\s*(\d+)\s*\))?\s*=\s*(\d{1,3})", config, re.I | re.M
    ):
        if 0 < int(number or 1) <= len(setup.bodies):
            setup.bodies[int(number or 1) - 1].extra_modes = int(count)
    _read_masses(setup, head, masses, beside(".frc"), metres)
    return setup


def _bodies(head: str, metres: float) -> list[Body]:
    def values(label: str) -> list[list[float]]:
        return [
            numbers(rest, "a line of its hydrostatics") for rest in re.findall(label + ":?(.*)", head, re.I)
        ]

    bodies = [
        Body(volume=float(np.median(row or np.nan)) * metres**3)
        for row in values(r"Volumes \(VOLX,VOLY,VOLZ\)")
    ]
    names = re.findall(r"([^\s\\/:]+)\.gdf\s*$", head.partition("Potential Control")[0], re.I | re.M)
    places = re.findall(r"\s*".join(rf"{axis}BODY\s*=\s*({NUMBER})" for axis in ("X", "Y", "Z", "PHI")), head)
    for body, name in zip(bodies, names if len(names) == len(bodies) else ()):
        body.name = name
    for body, place in zip(bodies, places if len(places) == len(bodies) else ()):
        *origin, body.angle = numbers(" ".join(place), "XBODY")
        body.origin = np.array(origin) * metres
    for field in ("buoyancy", "gravity"):
        rows = values(rf"Center of {field}:?\s*\(X.,Y.,Z.\)")
        for body, row in zip(bodies, rows if len(rows) == len(bodies) else ()):
            setattr(body, field, np.array(row) * metres if len(row) == 3 else None)
    for body, radii in zip(bodies, _matrices(head, "Radii of gyration:", 3, len(bodies))):
        body.radii = radii * metres
    for body, heave, roll, pitch in zip(
        bodies, *(values(rf"C\({i},{i}\)(?:,C\({i},\d\))+") for i in (3, 4, 5))
    ):
        if (len(heave), len(roll), len(pitch)) != (3, 3, 2):
            raise InputError("its restoring coefficients are incomplete. Give the whole .out file.")
        matrix = np.zeros((6, 6))
        matrix[2, 2:5], matrix[3, 3:], matrix[4, 4:] = heave, roll, pitch
        matrix[:5, :5] += np.triu(matrix[:5, :5], 1).T
        body.stiffness = matrix
    return bodies


def _matrices(text: str, label: str, size: int, count: int) -> list[np.ndarray]:
    """The square matrices that follow `label`, if there are just `count` of them."""
    found = re.findall(rf"{label}((?:\s+{NUMBER}){{{size**2}}})", text, re.I)
    return [np.reshape(numbers(each, label), (size, size)) for each in found] if len(found) == count else []


def _place_bodies(setup: Setup, control: str, metres: float) -> None:
    """The .pot file has the depth on its second line, and each body's XBODY below the name of its mesh."""
    lines = [line for line in control.split("\n")[1:] if line.strip()]
    if lines and (found := re.match(rf"\s*({NUMBER})(?:\s*$|\s+[A-Za-z!(])", lines[0])):
        depth = numbers(found[1], "the .pot file")[0]
        setup.depth = depth * metres if depth > 0 else np.inf
    pattern = rf"([^\s\\/]+)\.gdf\b.*\n\s*((?:{NUMBER}[ \t,]+){{3}}{NUMBER})"
    places = re.findall(pattern, "\n".join(lines), re.I)
    setup.bodies = setup.bodies or [Body() for _ in places]
    for body, (_, place) in zip(setup.bodies, places if len(places) == len(setup.bodies) else ()):
        *origin, body.angle = numbers(place.replace(",", " "), "the .pot file")
        body.origin = np.array(origin) * metres


def _read_masses(setup: Setup, head: str, masses: str, force_control: str, metres: float) -> None:
    """With IALTFRC = 2 the user gives the density, and matrices in its units."""
    stated = re.search(rf"Water density:\s*({NUMBER})", head, re.I)
    setup.has_own_mass = stated is not None or "External force matrices" in masses
    if not setup.has_own_mass:
        return
    stated = stated or re.match(rf".*\n.*\n\s*({NUMBER})", force_control)
    density = numbers(stated[1], "the density")[0] if stated else DENSITY * metres**3
    if not density > 0:
        return
    if kilograms := mass_unit(density, metres):
        setup.density = density * kilograms / metres**3
    firsts = setup.first_modes()
    given: dict[tuple[int, int], tuple[float, ...]] = {}
    for first, matrix in zip(firsts, _matrices(head, "external mass matrix:", 6, len(firsts))):
        given |= {(first + i, first + j): (matrix[i, j], 0, 0) for i, j in np.ndindex(6, 6)}
    for first, section in zip(firsts, re.split(r"for body N\s*=.*", masses)[1:]):
        lines = section.partition("External force matrices")[2].split("\n")
        rows = [numbers(line, "a line of the .mmx file") for line in lines if is_row(line)]
        rows = [row for row in rows if len(row) == 5 and all(1 <= mode <= MOST_DOFS for mode in row[:2])]
        # One table may cover all the bodies, or each body's may count from 1.
        is_own = rows and max(row[0] for row in rows) < first + 5
        shift = first - 1 if is_own else 0
        given |= {(int(row[0]) + shift, int(row[1]) + shift): tuple(row[2:]) for row in rows}
    rotations = {first + n for first in firsts for n in (3, 4, 5)}
    scale = setup.density * metres**3 / density
    setup.external = {
        pair: np.array(values) * scale * metres ** sum(mode in rotations for mode in pair)
        for pair, values in given.items()
    }
