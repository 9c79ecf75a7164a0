"""How far a body may move before linear theory has surely failed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from blocksim.model.block import Check

from ..hydro.coefficients import RIGID_MOTIONS, ROTATIONS, Hull, Hydro

# At this angle in rad, the angle itself is 11% more than its sine.
_LARGEST_ROTATION = math.pi / 4
# A hemisphere's draught is this many times its volume over its waterplane area, and a cylinder's once.
_DRAUGHT_RATIO = 1.5
# The draught is only estimated, so a body must pass it by this factor.
_CLEAR = 1.25
# A body that has moved this many times its own size is no longer where its waves were computed.
_FARTHEST_DRIFT = 3


class MovingHull(NamedTuple):
    """A body's size, and the 6 `rows` that take the coordinates to its motions. A dry one has no volume.

    `stiffness` is that of the water in each motion, over rho g. `place` is the body's (x, y).
    """

    name: str
    rows: np.ndarray
    volume: float = 0.0
    stiffness: np.ndarray = np.zeros(6)
    buoyancy_height: float | None = None
    place: np.ndarray = np.zeros(2)

    @property
    def drift(self) -> float:
        return _FARTHEST_DRIFT * self.volume ** (1 / 3)

    @property
    def draught(self) -> float:
        """For a submerged body, about its depth."""
        area, depth = self.stiffness[2], -min(self.buoyancy_height or 0, 0)
        mean = self.volume / area if area > 0 else math.inf
        if depth and mean > _DRAUGHT_RATIO * 2 * depth:
            return depth
        # This is exact for a hull whose sections grow as a power of the height above its keel.
        draught = 1 / (1 / depth - 1 / mean) if 0 < depth < mean else math.inf
        return min(max(draught, mean), _DRAUGHT_RATIO * mean, self.drift)

    def reach(self, index: int) -> float:
        """From the middle to the end of a rectangular waterplane that is as stiff in this rotation."""
        return (
            math.sqrt(3 * max(self.stiffness[index], 0) / self.stiffness[2]) if self.stiffness[2] > 0 else 0.0
        )


def whereabouts(hydro: Hydro, body: str) -> tuple[float | None, np.ndarray]:
    """The height of a body's centre of buoyancy, if it is known, and the body's (x, y)."""
    centre = hydro.hulls.get(body, Hull()).centre_of_buoyancy
    place = hydro._positions[[dof.body for dof in hydro.dofs].index(body)]
    return None if centre is None else centre[2], place


def motion_checks(
    hull: MovingHull, position: Any, crest: float, surface: Callable[[np.ndarray], Any]
) -> Iterator[Check]:
    """A warning for each motion. `surface` gives the elevation at a place, which stays below `crest`."""
    for index in np.flatnonzero(hull.rows.any(axis=1)).tolist():
        motion, value = RIGID_MOTIONS[index], hull.rows[index] @ position
        if motion in ROTATIONS:
            size, what = _LARGEST_ROTATION, "rad, where the angle is no longer small"
            if hull.volume and (reach := hull.reach(index)):
                lifted = _widened(_CLEAR * hull.draught, crest) / reach
                size, what = min((size, what), (lifted, "rad, where the body's ends would leave the water"))
        elif not hull.volume:
            continue
        elif motion == "heave":
            value = value - surface(hull.place)
            size, what = (
                _CLEAR * hull.draught,
                "m from the surface, where the body would leave the water or sink",
            )
        else:
            size, what = _widened(hull.drift, crest), "m, where the body is far from its place"
        yield Check(
            (value > size) | (value < -size),
            "warn",
            f"{hull.name}.{motion} passes {size:.3g} {what}. Linear theory does not hold there, so the "
            "results are not those of a real device. Limit the motion, or add damping or drag.",
        )


def _widened(size: float, crest: float) -> float:
    """The water moves too. Rounding up to a quarter keeps the machine code the same over a range of seas."""
    return size + math.ceil(round(4 * crest / size, 6)) * size / 4
