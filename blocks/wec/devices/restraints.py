"""Passive forces on floating bodies: drag, end stops and moorings. Each output adds to a body's `force`."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.errors import InputError, WidthError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Integer, Matrix, Vector

from ...control.connections import connection_matrix, connection_parameter, each, square


class _Restraint(Block):
    """A force along each stroke of `connection`."""

    family = "Devices"
    input_ports: tuple[str, ...] = ("position",)
    output_ports = ("force",)
    units = {"position": "m", "velocity": "m/s", "force": "N"}

    connection = connection_parameter()

    def along(self, *strokes: np.ndarray) -> Any:
        """The force along each stroke, given the inputs (position, velocity or both) along the strokes."""
        raise NotImplementedError

    def _for_each(self, stroke: np.ndarray, *names: str) -> list[np.ndarray]:
        return [each(getattr(self, name), len(stroke), name) for name in names]

    def output(self, t: Any, x: Any, u: Any) -> Any:
        motions = [np.atleast_1d(signal) for signal in (u if len(self.input_ports) > 1 else [u])]
        if len(motions[0]) != len(motions[-1]):
            raise WidthError("its position and velocity differ in width. Wire both to the same body.")
        joint = connection_matrix(self.connection, len(motions[0]))
        return joint.T @ self.along(*(joint @ motion for motion in motions))


class QuadraticDrag(_Restraint):
    """force = -density * coefficient * area * v * abs(v) / 2.

    The input is the body's velocity v in m/s, and the output is the drag on it in N. For drag in moving
    water, give it the body's velocity less the water's.
    """

    input_ports = ("velocity",)

    coefficient = Vector(1, "Drag coefficient", minimum=0, tunable=True)
    area = Vector(1, "Area that faces the flow", unit="m2", minimum=0, tunable=True)
    density = Vector(1025, "Water density", unit="kg/m3", above=0)

    def along(self, *strokes: np.ndarray) -> Any:
        (speed,) = strokes
        coefficient, area, density = self._for_each(speed, "coefficient", "area", "density")
        return -density * coefficient * area / 2 * speed * np.abs(speed)

    def icon(self) -> Icon:
        return Icon(text="-v|v|")


class EndStop(_Restraint):
    """Beyond `lower` or `upper`, force = -stiffness * overshoot - damping * v. A stop never pulls.

    The inputs are the bodies' position in m and velocity in m/s. The output is the force on them in N.
    """

    input_ports = ("position", "velocity")

    lower = Vector(-1, "Stroke at which the lower stop is met", unit="m", tunable=True)
    upper = Vector(1, "Stroke at which the upper stop is met", unit="m", tunable=True)
    stiffness = Vector(1e8, "Stiffness of a stop", unit="N/m", minimum=0, tunable=True)
    damping = Vector(0, "Damping of a stop", unit="N s/m", minimum=0, tunable=True)

    def validate(self) -> None:
        size = max(self.lower.size, self.upper.size)
        if (each(self.lower, size, "lower") > each(self.upper, size, "upper")).any():
            raise InputError("it lies above the upper stop. Swap the two.", parameter="lower")

    def along(self, *strokes: np.ndarray) -> Any:
        stroke, speed = strokes
        lower, upper, stiffness, damping = self._for_each(stroke, "lower", "upper", "stiffness", "damping")
        down = np.minimum(stiffness * (upper - stroke) - damping * speed, 0)
        up = np.maximum(stiffness * (lower - stroke) - damping * speed, 0)
        return np.where(stroke > upper, down, np.where(stroke < lower, up, 0))

    def icon(self) -> Icon:
        return Icon(curve=[(-1.3, 1), (-1, 0), (1, 0), (1.3, -1)])


class LinearMooring(_Restraint):
    """force = -stiffness z - damping v. A matrix may be given by its diagonal.

    The inputs are the bodies' position z in m and velocity v in m/s. The output is the force on them in N.
    """

    input_ports = ("position", "velocity")

    stiffness = Matrix(1e4, "Mooring stiffness", unit="N/m", tunable=True)
    damping = Matrix(0, "Mooring damping", unit="N s/m", tunable=True)

    def along(self, *strokes: np.ndarray) -> Any:
        stroke, speed = strokes
        size = len(stroke)
        return -(
            square(self.stiffness, size, "stiffness") @ stroke + square(self.damping, size, "damping") @ speed
        )

    def icon(self) -> Icon:
        return Icon(curve=[(0, 0), (1, 0), (1.5, 1), (2.5, -1), (3.5, 1), (4.5, -1), (5, 0), (6, 0)])


class TautMooring(_Restraint):
    """force = -lines * stiffness * z * (1 - length / sqrt(length^2 + z^2)).

    The lines are springs that lie across the motion, just taut at rest, so the mooring stiffens as it is
    stretched. The input is the bodies' position z in m, and the output is the force on them in N. To moor
    only the second of two bodies, set `connection` to [0, 1].
    """

    stiffness = Vector(1e5, "Stiffness of one line", unit="N/m", minimum=0, tunable=True)
    length = Vector(2, "Length of a line at rest", unit="m", above=0, tunable=True)
    lines = Integer(8, "Number of lines", minimum=1)

    def along(self, *strokes: np.ndarray) -> Any:
        (stroke,) = strokes
        stiffness, length = self._for_each(stroke, "stiffness", "length")
        return -self.lines * stiffness * stroke * (1 - length / np.sqrt(length**2 + stroke**2))

    def icon(self) -> Icon:
        return Icon(curve=[(z, -(z**3)) for z in np.linspace(-1, 1, 21).tolist()])
