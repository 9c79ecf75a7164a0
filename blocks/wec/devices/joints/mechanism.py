"""Reduces jointed bodies to the coordinates that their joints leave free.

The joints' constraints are linear in the bodies' motion x, so x = `motion` @ q for coordinates q. The steady
loads in the joints are Lagrange multipliers, and add to the stiffness as the tension in a pendulum's rod
does.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from blocksim.errors import InputError

from ...hydro.coefficients import RIGID_MOTIONS, ROTATIONS
from ..stability import Coordinate
from .kinematics import Body, Joint, cross_matrix, geometric_stiffness, relative_motion, upward

# With lengths in units of the device's size, numbers below this are rounding error.
_ROUNDING = 1e-9
_HEAVE_ROLL_PITCH = slice(2, 5)


class _Measure(NamedTuple):
    """One component of the motion between two bodies, which is either held at zero or is a coordinate."""

    owner: Joint
    direction: np.ndarray
    """Six numbers that weigh the displacement and the rotation. Only one of the two has any."""
    name: str = ""

    @property
    def is_rotation(self) -> bool:
        return bool(self.direction[3:].any())


def _joint_measures(joint: Joint) -> tuple[list[_Measure], list[_Measure]]:
    """Those that the joint holds, and the one that it leaves free, if any."""
    across = np.linalg.svd(joint.axis[None])[2][1:]
    directions = np.kron(np.eye(2), np.vstack([joint.axis, across]))
    free = {"slider": 0, "hinge": 3}.get(joint.kind)
    held = [_Measure(joint, direction) for index, direction in enumerate(directions) if index != free]
    return held, [] if free is None else [_Measure(joint, directions[free], joint.name)]


class Mechanism:
    """Bodies, their joints, and the `free_motions` of each group of them that is not joined to the ground.

    The coordinates are those of the joints, in order, and then the free motions of each such group's first
    body, at its centre of gravity. In a closed loop, a joint that follows from earlier ones has none.
    """

    def __init__(
        self, bodies: Sequence[Body], joints: Sequence[Joint], free_motions: Sequence[str], gravity: float
    ) -> None:
        self.bodies, self.joints, self._gravity = bodies, joints, gravity
        points = [body.centre_of_gravity for body in bodies] + [joint.point for joint in joints]
        self.size = float(np.ptp(points, axis=0).max()) or 1.0
        self._scales = np.tile(np.repeat([1, self.size], 3), len(bodies))
        pairs = [*map(_joint_measures, joints), *self._floating(free_motions)]
        self._held = [measure for held, _ in pairs for measure in held]
        self._free = list(self._independent([measure for _, free in pairs for measure in free]))
        if not self._free:
            raise InputError(
                "the joints hold every body still. Make one a hinge or a slider.", parameter="joints"
            )
        self.coordinates = [Coordinate(measure.name, measure.is_rotation) for measure in self._free]
        measures = self._held + self._free
        inverse = np.linalg.pinv(self._scaled_rows(measures), rcond=_ROUNDING)
        inverse[np.abs(inverse) < _ROUNDING] = 0
        self._inverse = inverse / self._scales[:, None] * [self._length(measure) for measure in measures]
        self.motion = self._inverse[:, len(self._held) :]

    def _floating(self, free_motions: Sequence[str]) -> Iterator[tuple[list[_Measure], list[_Measure]]]:
        links = nx.Graph(
            [(-1 if j.first is None else j.first, -1 if j.second is None else j.second) for j in self.joints]
        )
        links.add_nodes_from(range(len(self.bodies)))
        for index in sorted(min(group) for group in nx.connected_components(links) if -1 not in group):
            body, motions = self.bodies[index], list(zip(RIGID_MOTIONS, np.eye(6)))
            # A motion is held where the coefficients refer to, so that they need not have it.
            holder, follower = (
                Joint("", "", None, index, point, np.zeros(3))
                for point in (body.reference, body.centre_of_gravity)
            )
            yield (
                [_Measure(holder, along) for name, along in motions if name not in free_motions],
                [
                    _Measure(follower, along, f"{body.name}.{name}")
                    for name, along in motions
                    if name in free_motions
                ],
            )

    def _length(self, measure: _Measure) -> float:
        return self.size if measure.is_rotation else 1.0

    def _scaled_rows(self, measures: Sequence[_Measure]) -> np.ndarray:
        """The measures in terms of x, with each angle replaced by its arc at the device's size."""
        rows = [
            self._length(each) * each.direction @ relative_motion(self.bodies, *each.owner[2:5])
            for each in measures
        ]
        return np.reshape(rows, (len(rows), len(self._scales))) / self._scales

    def _independent(self, candidates: Sequence[_Measure]) -> Iterator[_Measure]:
        from scipy.linalg import null_space

        held = self._scaled_rows(self._held)
        possible = left = null_space(held, rcond=_ROUNDING) if len(held) else np.eye(len(self._scales))
        for measure, row in zip(candidates, self._scaled_rows(candidates)):
            if np.linalg.norm(row @ possible) < _ROUNDING**0.5:
                raise InputError(
                    f"the other joints keep '{measure.name}' from moving. Check their positions and axes, or "
                    "make it a fixed joint.",
                    parameter="joints",
                )
            if np.linalg.norm(row @ left) > _ROUNDING**0.5:
                left = left @ null_space((row @ left)[None])
                yield measure

    def body_motion(self, index: int, point: np.ndarray | None = None) -> np.ndarray:
        """The 6 rows that take q to a body's motion at a `point`, by default its centre of gravity."""
        point = self.bodies[index].centre_of_gravity if point is None else point
        rows = relative_motion(self.bodies, None, index, point) @ self.motion
        scales = np.outer(np.repeat([1, self.size], 3), [1 / self._length(measure) for measure in self._free])
        return np.where(np.abs(rows * scales) < _ROUNDING, 0, rows)

    @functools.cached_property
    def at_centres(self) -> np.ndarray:
        """Takes x to the motion of each body at its centre of gravity."""
        return np.vstack(
            [
                relative_motion(self.bodies, None, n, body.centre_of_gravity)
                for n, body in enumerate(self.bodies)
            ]
        )

    @functools.cached_property
    def mass(self) -> np.ndarray:
        """The bodies' mass matrix over x. An inertia that is not known counts as zero."""
        from scipy.linalg import block_diag

        blocks = [
            part for body in self.bodies for part in (body.mass * np.eye(3), np.nan_to_num(body.inertia))
        ]
        return self.at_centres.T @ block_diag(*blocks) @ self.at_centres

    def _steady_forces(self) -> Iterator[tuple[int, np.ndarray, float]]:
        for index, body in enumerate(self.bodies):
            yield index, body.centre_of_gravity, -body.mass * self._gravity
            if body.buoyancy:
                yield index, body.buoyancy.point, body.buoyancy.force

    @functools.cached_property
    def _steady_multipliers(self) -> np.ndarray:
        """What each held measure, and then each coordinate, must bear for the bodies to rest."""
        forces = (
            upward(force) @ relative_motion(self.bodies, None, n, point)
            for n, point, force in self._steady_forces()
        )
        return -self._inverse.T @ sum(forces)

    @property
    def preloads(self) -> np.ndarray:
        """The steady force along each coordinate that keeps the bodies at rest: zero if they balance."""
        return self._steady_multipliers[len(self._held) :]

    @property
    def imbalances(self) -> np.ndarray:
        """Each preload, as a share of the weight that the coordinate moves, at its radius of gyration."""
        moved = sum(body.mass * self.body_motion(n).any(axis=0) for n, body in enumerate(self.bodies))
        sizes = self._gravity * np.sqrt(moved * np.diag(self.motion.T @ self.mass @ self.motion))
        return np.abs(self.preloads) / np.maximum(sizes, np.finfo(float).tiny ** 0.5)

    @functools.cached_property
    def stiffness(self) -> np.ndarray:
        """The stiffness over x, from the waterplanes, weight, buoyancy and the steady loads in the joints."""
        total = np.zeros((len(self._scales),) * 2)
        for index, point, force in self._steady_forces():
            total += geometric_stiffness(self.bodies, None, index, point, upward(force))
        for measure, multiplier in zip(self._held + self._free, self._steady_multipliers):
            total += geometric_stiffness(self.bodies, *measure.owner[2:5], multiplier * measure.direction)
        for index, body in enumerate(self.bodies):
            if body.buoyancy:
                rows = relative_motion(self.bodies, None, index, body.buoyancy.point)[_HEAVE_ROLL_PITCH]
                total += rows.T @ np.nan_to_num(body.buoyancy.stiffness) @ rows
        return total

    def _directions(self, measures: Sequence[_Measure]) -> np.ndarray:
        """Takes a multiplier for each of these measures to six components of load for each joint."""
        columns = [[each.direction * (each.owner is joint) for each in measures] for joint in self.joints]
        return np.reshape(np.transpose(columns, (0, 2, 1)), (6 * len(self.joints), len(measures)))

    @property
    def steady_loads(self) -> np.ndarray:
        """The force and moment that each joint puts on its second body at rest, six numbers for each."""
        return self._directions(self._held) @ self._steady_multipliers[: len(self._held)]

    @property
    def to_loads(self) -> np.ndarray:
        """Takes the force over x that the joints must supply to the change in their loads."""
        return self._directions(self._held) @ self._inverse.T[: len(self._held)]

    @property
    def load_turning(self) -> np.ndarray:
        """Takes q to a further change in the loads, as a hinge's steady moment turns with half its angle."""
        steady = self._directions(self._held + self._free) @ self._steady_multipliers
        rows = np.zeros((len(self.joints), 6, len(self._free)))
        for turning, joint, load in zip(rows, self.joints, steady.reshape(-1, 6)):
            angle = relative_motion(self.bodies, *joint[2:5])[3:] @ self.motion
            turning[3:] = -cross_matrix(load[3:]) @ angle / 2
        return rows.reshape(-1, len(self._free))

    @property
    def indeterminate(self) -> np.ndarray:
        """Which components of the loads rigid bodies leave open, since two joints do one job."""
        from scipy.linalg import null_space

        strains = null_space(self._scaled_rows(self._held).T, rcond=_ROUNDING)
        return np.linalg.norm(self._directions(self._held) @ strains, axis=1) > _ROUNDING**0.5

    def moving(self, index: int, point: np.ndarray | None = None) -> list[str]:
        """The rigid motions that a body can make at a `point`, by default its centre of gravity."""
        return [name for name, row in zip(RIGID_MOTIONS, self.body_motion(index, point)) if row.any()]

    def turning_axes(self, index: int) -> int:
        """About how many independent axes a body can turn."""
        return int(np.linalg.matrix_rank(self.body_motion(index)[-len(ROTATIONS) :], rtol=_ROUNDING**0.5))
