"""Finds where a linear model of floating bodies cannot be believed: unstable bodies, and large motions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from blocksim.model.block import Check

from ...control.attachments import MechanicalModel
from ..hydro.coefficients import ROTATIONS

# Noise in a stiffness that should be zero gives growth rates below this share of the typical frequency.
_NOISE_GROWTH = 1e-3
# At this angle in rad, the angle itself is 11% more than its sine.
_LARGEST_ROTATION = math.pi / 4
# A hemisphere's draught is this many times its volume over its waterplane area.
_DRAUGHT_RATIO = 1.5
# A body that has moved this many times its own size is no longer where its waves were computed.
_FARTHEST_DRIFT = 3


class Coordinate(NamedTuple):
    """One element of a block's `position`."""

    name: str
    is_rotation: bool


class MotionLimit(NamedTuple):
    """How far the motion `row @ position` may go in still water, in m or rad, and what happens beyond."""

    motion: Coordinate
    row: np.ndarray
    size: float
    consequence: str


def instability(
    model: MechanicalModel, stiffness: np.ndarray, coordinates: Sequence[Coordinate], typical: float | None
) -> str:
    """A sentence that names the motion which grows by itself, and why. It is empty if none does.

    `typical` is a frequency of the waves in rad/s, if one is known.
    """
    rates, modes = np.linalg.eig(model.A)
    fastest = int(np.argmax(rates.real))
    if rates[fastest].real <= _NOISE_GROWTH * (typical or np.abs(rates).max()):
        return ""
    shape = model.position @ modes[:, fastest]
    energies = np.abs(shape) ** 2 * np.diag(np.linalg.inv(model.velocity @ model.B))
    order = np.argsort(-energies)
    growth = f"which doubles its motion every {math.log(2) / rates[fastest].real:.3g} s"
    if (shape.conj() @ stiffness @ shape).real >= 0:
        return f"it is unstable: the damping of {coordinates[order[0]].name} is negative, {growth}."
    weakest = int(np.argmin(np.diag(stiffness) * np.abs(shape) ** 2))
    if stiffness[weakest, weakest] < 0:
        name, is_rotation = coordinates[weakest]
        value = f"{stiffness[weakest, weakest]:.3g} {'N m/rad' if is_rotation else 'N/m'}"
        return f"it is unstable: the stiffness of {name} is {value}, {growth}."
    names = " and ".join(coordinates[n].name for n in sorted(order[:2]))
    return f"it is unstable: the stiffness is negative when {names} move together, {growth}."


def hull_limit(
    name: str, motion: str, row: np.ndarray, volume: float, area: float, buoyancy_height: float | None
) -> Iterator[MotionLimit]:
    """The limit on one rigid motion of a hull, if it has one.

    The displaced `volume` is in m3, the waterplane's `area` in m2, and the centre of buoyancy's height in m.
    """
    if motion in ROTATIONS:
        yield MotionLimit(Coordinate(name, True), row, _LARGEST_ROTATION, "the angle is no longer small")
    elif volume > 0:
        size = _FARTHEST_DRIFT * volume ** (1 / 3)
        if motion != "heave":
            yield MotionLimit(Coordinate(name, False), row, size, "the body is far from its place")
            return
        if area > 0:
            size = min(size, _DRAUGHT_RATIO * volume / area)
        if buoyancy_height is not None and buoyancy_height < 0:
            size = min(size, -2 * buoyancy_height)
        yield MotionLimit(Coordinate(name, False), row, size, "the body would leave the water, or sink far")


def motion_checks(limits: Iterable[MotionLimit], position: Any, crest: float) -> Iterator[Check]:
    """A warning for each limit. A body may move farther by the waves' `crest`, since the water moves too."""
    for motion, row, size, consequence in limits:
        if not row.any():
            continue
        if not motion.is_rotation:
            # Rounding keeps the machine code the same over a range of seas.
            size += math.ceil(crest / size * 4 - 1e-6) * size / 4
        value = row @ position
        yield Check(
            (value > size) | (value < -size),
            "warn",
            f"{motion.name} passes {size:.3g} {'rad' if motion.is_rotation else 'm'}, where {consequence}. "
            "Linear theory does not hold there, so the results are not those of a real device. Limit the "
            "motion, or add damping or drag.",
        )
