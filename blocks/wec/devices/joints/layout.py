"""Turns the parameters of a JointedBodies block into bodies and joints."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from blocksim.errors import InputError, brief, suggest

from ...hydro.coefficients import RIGID_MOTIONS, Dof, Hull, Hydro
from .kinematics import Body, Buoyancy, Joint, geometric_stiffness, relative_motion, upward

GROUND = "ground"
_DEFAULT_AXES = {"hinge": (0, 1, 0), "slider": (0, 0, 1), "fixed": (0, 0, 1)}
_JOINT = re.compile(r"(?:([A-Za-z_]\w*)\s*=\s*)?(\w+)\s*\(\s*([^\s,()]+)\s*,\s*([^\s,()]+)\s*\)")
# The matrices over all the bodies' motions are dense, so their number is bounded.
_MOST_BODIES = 100
# Centres that differ by less than this share of a hull's size are the same, but for a file's few digits.
_SAME_POINT = 1e-3
# Two statements of one point may differ by this share of the hull's size without harm.
_NEAR_POINT = 0.01
# A typed volume may differ from the mesh's by this share.
_SAME_VOLUME = 0.05


class WrittenJoint(NamedTuple):
    """A joint as the parameter `joints` gives it, with its bodies by name."""

    name: str
    kind: str
    first: str
    second: str


def words(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def written_joints(text: str) -> list[WrittenJoint]:
    """Reads "pivot = hinge(ground, flap); fixed(flap, ballast)". A joint with no name gets its kind's."""
    found = []
    for entry in filter(None, map(str.strip, re.split(r"[;\n]", text))):
        if not (match := _JOINT.fullmatch(entry)) or match[2].lower() not in _DEFAULT_AXES:
            raise InputError(
                f"{brief(entry)} is not a joint. Write hinge(ground, flap), slider(spar, float) or "
                "fixed(hull, ballast), with ';' between joints and an optional 'name =' before each.",
                parameter="joints",
            )
        found.append(WrittenJoint(match[1] or "", match[2].lower(), match[3], match[4]))
    unnamed = [joint.kind for joint in found if not joint.name]
    for index, joint in enumerate(found):
        number = "" if unnamed.count(joint.kind) == 1 else index + 1
        found[index] = joint._replace(name=joint.name or f"{joint.kind}{number}")
    if len({joint.name for joint in found}) < len(found):
        raise InputError("two joints have one name. Give each its own.", parameter="joints")
    return found


def free_motions(text: str) -> list[str]:
    motions = [
        motion for word in words(text.lower()) for motion in (RIGID_MOTIONS if word == "all" else [word])
    ]
    if not motions or not set(motions) <= set(RIGID_MOTIONS):
        raise InputError(
            f"{brief(text)} does not list motions. Choose from: {', '.join(RIGID_MOTIONS)}, all.",
            parameter="dofs",
        )
    return motions


def wet_bodies(whole: Hydro, text: str) -> Hydro:
    """The coefficients of the rigid motions of the bodies that `text` names; of all, if it is empty."""
    names = [_file_name(word, whole.bodies) for word in words(text)] or whole.bodies
    if None in names or len(set(names)) < len(names):
        raise InputError(
            f"{brief(text)} must name each body once, by its name or its number. The coefficients have: "
            f"{', '.join(whole.bodies)}.",
            parameter="bodies",
        )
    chosen = [
        f"{whole.bodies.index(str(name)) + 1}.{motion}"
        for name in names
        for motion in RIGID_MOTIONS
        if Dof(str(name), motion) in whole.dofs
    ]
    if not chosen:
        raise InputError(
            "the coefficients have no motion of a rigid body. Use a FloatingBody.", parameter="hydro_file"
        )
    return whole.select(" ".join(chosen))


def _file_name(word: str, names: Sequence[str]) -> str | None:
    spellings = {str(number): name for number, name in enumerate(names, 1)}
    return (spellings | {"_".join(words(name.lower())): name for name in names}).get(word.lower())


class Layout:
    """The `bodies` and `joints` of a block, the wet bodies first. `notes` says what had to be assumed.

    `file_bodies` are the names of all the bodies in the block's file, which may be given by number.
    """

    def __init__(self, block: Any, hydro: Hydro | None, file_bodies: Sequence[str], gravity: float) -> None:
        self._block, self._hydro, self._file_bodies, self._gravity = block, hydro, file_bodies, gravity
        self._wet = hydro.bodies if hydro else []
        self._names = [*self._wet, *words(block.dry_bodies)]
        self.notes: list[str] = []
        lowered = [GROUND, *(name.lower() for name in self._names)]
        if not 0 < len(self._names) <= _MOST_BODIES or len(set(lowered)) < len(lowered):
            raise InputError(
                f"it needs 1 to {_MOST_BODIES} bodies, from a hydro_file or from here, each with its own "
                f"name. It has: {', '.join(self._names) or 'none'}.",
                parameter="dry_bodies",
            )
        self.bodies = [self._body(index) for index in range(len(self._names))]
        self.joints = list(self._joints(written_joints(block.joints)))

    def _rows(self, name: str, owners: Sequence[str], widths: Sequence[int], what: str) -> Any:
        """A parameter with a row for each of the `owners`, or else a None for each."""
        values = getattr(self._block, name)
        if values is None:
            return [None] * len(owners)
        values = np.atleast_2d(values)
        if 1 in widths and values.shape == (1, len(owners)):
            values = values.T
        if len(values) != len(owners) or values.shape[1] not in widths:
            raise InputError(f"it needs {what} for each of: {', '.join(owners)}. Give that.", parameter=name)
        return values

    def _needed(self, value: Any, index: int, name: str) -> Any:
        if value is None or np.isnan(value).any():
            source = "the coefficients do not give it" if index < len(self._wet) else "it is not known"
            owners = self._wet if name == "volume" else self._names
            raise InputError(
                f"{source} for '{self._names[index]}'. Type it, for each of: {', '.join(owners)}.",
                parameter=name,
            )
        return value

    def _body(self, index: int) -> Body:
        name = self._names[index]
        mass = self._rows("mass", self._names, [1], "a number")[index]
        centre = self._rows("centre_of_gravity", self._names, [3], "a row [x, y, z]")[index]
        moments = self._rows("inertia", self._names, [1, 3, 6], "a number, or a row [Ixx, Iyy, Izz],")[index]
        inertia = np.full((3, 3), np.nan) if moments is None else _tensor(moments, name)
        if index >= len(self._wet):
            centre = self._needed(centre, index, "centre_of_gravity")
            return Body(name, self._needed(mass, index, "mass")[0], inertia, centre, centre)
        assert self._hydro is not None
        hull = self._hydro.hulls.get(name, Hull())
        centre = self._needed(
            hull.centre_of_gravity if centre is None else centre, index, "centre_of_gravity"
        )
        volume = self._volume(index, hull)
        body = Body(name, 0.0, inertia, centre, self._reference(index, hull, centre))
        stated = self._rigid(self._hydro.inertia, name)
        if mass is None:
            known = np.diag(stated)[:3]
            mass = np.append(known[~np.isnan(known)], self._hydro.density * volume)
            if moments is None and self._block.centre_of_gravity is None:
                if np.nan_to_num(np.diag(stated)[:3]).any():
                    self._doubt_centre(body, stated, hull)
                arm = centre - body.reference
                shift = mass[0] * (arm @ arm * np.eye(3) - np.outer(arm, arm))
                body = body._replace(inertia=stated[3:, 3:] - shift)
        return body._replace(mass=float(mass[0]), buoyancy=self._buoyancy(index, body, hull, volume))

    def _volume(self, index: int, hull: Hull) -> float:
        typed = self._rows("volume", self._wet, [1], "a number")[index]
        if typed is None:
            return self._needed(hull.volume, index, "volume")
        if hull.volume and abs(typed[0] / hull.volume - 1) > _SAME_VOLUME:
            self.notes.append(
                f"the volume of '{self._names[index]}' is given as {typed[0]:.4g} m3, but its coefficients "
                f"are for {hull.volume:.4g} m3. Check that they are this body's."
            )
        return float(typed[0])

    def _differ(self, first: np.ndarray, second: np.ndarray, hull: Hull) -> bool:
        size = (hull.volume or 0) ** (1 / 3) or np.abs([first, second]).max()
        return bool(np.abs(first - second).max() > _NEAR_POINT * size)

    def _doubt_centre(self, body: Body, stated: np.ndarray, hull: Hull) -> None:
        """A mass matrix shows the centre of gravity too, in how it couples translation with rotation."""
        moments = [
            (stated[1, 5], -stated[2, 4]),
            (stated[2, 3], -stated[0, 5]),
            (stated[0, 4], -stated[1, 3]),
        ]
        arm = [max(np.nan_to_num(pair), key=abs) / np.nanmax(np.diag(stated)[:3]) for pair in moments]
        if np.any(arm) and self._differ(body.reference + arm, body.centre_of_gravity, hull):
            self.notes.append(
                f"the file's mass matrix puts the centre of gravity of '{body.name}' at "
                f"{np.round(body.reference + arm, 4).tolist()}, but the file also states "
                f"{body.centre_of_gravity.tolist()}, which is used. Type the mass, the inertia and the "
                "centre."
            )

    def _reference(self, index: int, hull: Hull, centre: np.ndarray) -> np.ndarray:
        typed = self._rows("rotation_centre", self._wet, [3], "a row [x, y, z]")[index]
        if typed is not None:
            if hull.rotation_centre is not None and self._differ(typed, hull.rotation_centre, hull):
                self.notes.append(
                    f"rotation_centre is {typed.tolist()} for '{self._names[index]}', but its coefficients "
                    f"say that they refer to {hull.rotation_centre.tolist()}. It is not a joint's place. "
                    "Clear it, unless the file is wrong."
                )
            return typed
        if hull.rotation_centre is not None:
            return hull.rotation_centre
        point = centre if hull.centre_of_gravity is None else hull.centre_of_gravity
        self.notes.append(
            f"the coefficients do not say what point '{self._names[index]}' turns about. Its centre of "
            f"gravity, {np.round(point, 4).tolist()}, is assumed. Give rotation_centre to confirm or change "
            "that."
        )
        return point

    def _rigid(self, matrix: np.ndarray, name: str) -> np.ndarray:
        """One body's 6 x 6 part of a matrix of the coefficients, with NaN for each motion it lacks."""
        assert self._hydro is not None
        places = [n for n, dof in enumerate(self._hydro.dofs) if dof.body == name]
        motions = [RIGID_MOTIONS.index(self._hydro.dofs[n].motion) for n in places]
        rigid = np.diag(np.full(6, np.nan))
        rigid[np.ix_(motions, motions)] = matrix[np.ix_(places, places)]
        return rigid

    def _buoyancy(self, index: int, body: Body, hull: Hull, volume: float) -> Buoyancy:
        assert self._hydro is not None
        force = self._hydro.density * self._gravity * volume
        across = (body.centre_of_gravity if hull.centre_of_buoyancy is None else hull.centre_of_buoyancy)[:2]
        typed = self._rows("hydrostatics", self._wet, [3], "a row [heave, roll, pitch]")[index]
        if typed is not None:
            return Buoyancy(force, np.append(across, body.centre_of_gravity[2]), np.diag(typed))
        stiffness = self._rigid(self._hydro.stiffness, body.name)
        # The file's stiffness holds the moment of a weight, which is taken out: the user's own replaces it.
        weighed = hull.weighed_mass
        weighed = self._hydro.density * (hull.volume or volume) if weighed is None else weighed
        centre = body.centre_of_gravity if hull.centre_of_gravity is None else hull.centre_of_gravity
        stiffness -= geometric_stiffness([body], None, 0, centre, upward(-weighed * self._gravity))
        is_apart = abs(centre[2] - body.reference[2]) > _SAME_POINT * volume ** (1 / 3)
        if weighed and hull.centre_of_gravity is None and is_apart:
            self.notes.append(
                f"the coefficients do not say what weight the stiffness of '{body.name}' includes. It is "
                "taken to be the displaced water's, at the centre of gravity. If it is not, give "
                "`hydrostatics`."
            )
        # The buoyancy's height is in that stiffness, so its force acts level with the reference point.
        point = np.append(across, body.reference[2])
        back = np.linalg.inv(relative_motion([body], None, 0, point)[2:5, 2:5])
        part = stiffness[2:5, 2:5]
        return Buoyancy(force, point, np.where(np.isnan(part), np.nan, back.T @ np.nan_to_num(part) @ back))

    def _number(self, word: str) -> int | None:
        if word.lower() == GROUND:
            return None
        dry = {name.lower(): name for name in self._names[len(self._wet) :]}
        name = dry.get(word.lower()) or _file_name(word, self._file_bodies)
        if name not in self._names:
            known = [GROUND, *("_".join(words(name)) for name in self._names)]
            raise InputError(f"there is no body {brief(word)}. {suggest(word, known)}", parameter="joints")
        return self._names.index(str(name))

    def _joints(self, written: Sequence[WrittenJoint]) -> Iterator[Joint]:
        names = [joint.name for joint in written]
        points = self._rows("joint_positions", names, [3], "a row [x, y, z]") if names else []
        axes = self._rows("joint_axes", names, [3], "a row [x, y, z]") if names else []
        for (name, kind, *ends), point, axis in zip(written, points, axes):
            first, second = map(self._number, ends)
            if first == second:
                raise InputError(
                    f"'{name}' joins '{ends[0]}' to itself. Name two bodies.", parameter="joints"
                )
            if point is None and kind == "hinge":
                raise InputError(
                    f"the hinge '{name}' needs a place. Give a row [x, y, z] for each of: "
                    f"{', '.join(names)}.",
                    parameter="joint_positions",
                )
            axis = np.array(_DEFAULT_AXES[kind], float) if axis is None or kind == "fixed" else axis
            if not axis.any():
                raise InputError(f"the axis of '{name}' is zero. Give its direction.", parameter="joint_axes")
            if point is None:
                point = self.bodies[(first or 0) if second is None else second].centre_of_gravity
            yield Joint(name, kind, first, second, point, axis / np.linalg.norm(axis))


def _tensor(moments: np.ndarray, name: str) -> np.ndarray:
    """The inertia tensor from one moment for every axis, from three, or from those and xy, xz and yz."""
    xy, xz, yz = moments[3:] if len(moments) == 6 else (0, 0, 0)
    tensor = np.diag(np.broadcast_to(moments[:3], 3)) + np.array([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]])
    if np.linalg.eigvalsh(tensor)[0] < -_SAME_POINT * np.trace(tensor):
        raise InputError(f"'{name}' would have a negative moment of inertia. Check it.", parameter="inertia")
    return tensor
