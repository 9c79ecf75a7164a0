"""Bodies and joints, and the motion across a joint.

The vector x has six elements for each body: the displacement of its reference point, then its rotation
vector. Motions are linear in x. Their second-order terms matter only where a steady force works through them,
as a pendulum's weight does when it swings. That gives the geometric stiffness.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Buoyancy(NamedTuple):
    """A steady upward `force` in N at a `point`, and the water's `stiffness` in heave, roll and pitch there.

    The stiffness is NaN where it is not known.
    """

    force: float
    point: np.ndarray
    stiffness: np.ndarray


class Body(NamedTuple):
    """A rigid body at rest. Its `inertia` is a 3 x 3 tensor about its centre of gravity, in kg m2."""

    name: str
    mass: float
    inertia: np.ndarray
    centre_of_gravity: np.ndarray
    reference: np.ndarray
    buoyancy: Buoyancy | None = None


class Joint(NamedTuple):
    """Joins the body numbered `second` to `first` at a `point`. None stands for the ground."""

    name: str
    kind: str
    first: int | None
    second: int | None
    point: np.ndarray
    axis: np.ndarray


def cross_matrix(vector: np.ndarray) -> np.ndarray:
    """The matrix that takes v to the cross product of `vector` and v."""
    return np.cross(np.eye(3), vector)


def _motion_at(bodies: Sequence[Body], index: int | None, point: np.ndarray) -> np.ndarray:
    rows = np.zeros((6, 6 * len(bodies)))
    if index is not None:
        rows[:, 6 * index : 6 * index + 6] = np.eye(6)
        rows[:3, 6 * index + 3 : 6 * index + 6] = -cross_matrix(point - bodies[index].reference)
    return rows


def relative_motion(
    bodies: Sequence[Body], first: int | None, second: int | None, point: np.ndarray
) -> np.ndarray:
    """The 6 rows that take x to the displacement of `second` at `point` and its rotation, from `first`."""
    return _motion_at(bodies, second, point) - _motion_at(bodies, first, point)


def geometric_stiffness(
    bodies: Sequence[Body], first: int | None, second: int | None, point: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """The stiffness over x that comes from a steady `load` between two bodies.

    The load is a force and a moment on `second` at `point`. It turns with `first`, which bears the reaction.
    The result is minus the Hessian of its work.
    """
    force, moment = load[:3], load[3:]
    turn_first, turn_second = (_motion_at(bodies, index, point)[3:] for index in (first, second))
    # The first body's axes turn under the displacement and the rotation that are measured in them.
    work = turn_first.T @ cross_matrix(force) @ relative_motion(bodies, first, second, point)[:3]
    work += turn_first.T @ cross_matrix(moment) @ turn_second / 2
    for index, turn, sign in ((first, turn_first, -1), (second, turn_second, 1)):
        if index is not None:
            # A point of a turning body moves on an arc.
            arm = point - bodies[index].reference
            work += sign * turn.T @ (np.outer(force, arm) - force @ arm * np.eye(3)) @ turn / 2
    return -(work + work.T)


def upward(force: float) -> np.ndarray:
    """The load of a vertical force."""
    return np.array([0, 0, force, 0, 0, 0])
