"""Estimates an unknown force from a mass's motion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Choice, Number


class BandPassEstimator(Block):
    """Estimates the unknown force on a mass from Newton's law, through a band-pass filter.

    force = h^2 / (s + h)^2 * s^2 / (s + l)^2 * (mass * acceleration - known_force)

    l and h are the `low` and `high` corners. The first input is the position in m or the acceleration in
    m/s², as `measurement` says; from a position, the filter takes both derivatives itself. `known_force` is
    the sum of all other forces. It and the output are in N.
    """

    family = "Control"
    units = {"position": "m", "acceleration": "m/s²", "known_force": "N", "out": "N"}
    mass = Number(1, "Mass, with the added mass", unit="kg", above=0, tunable=True)
    low = Number(0.1, "Corner below which drift is removed", unit="rad/s", minimum=0, tunable=True)
    high = Number(20, "Corner above which noise is removed", unit="rad/s", above=0, tunable=True)
    measurement = Choice("position", "What is measured", ("position", "acceleration"))

    @property
    def input_ports(self) -> Sequence[str]:
        return (self.measurement, "known_force")

    def input_widths(self) -> Mapping[str, int]:
        return dict.fromkeys(self.input_ports, 1)

    def initial_state(self, u: Any) -> Any:
        """The states are three pairs of first-order lags.

        The first pair smooths the position, the second smooths the other terms of the acceleration, and the
        third follows the drift that the high-pass filter removes.
        """
        return [0] * 6

    def _stages(self, x: Any, u: Any) -> tuple[Any, Any, Any]:
        """The unexplained acceleration after the low-pass filter, and after each high-pass stage."""
        smooth = x[3]
        if self.measurement == "position":
            smooth = smooth + self.high**2 * (u[0] - 2 * x[0] + x[1])
        return smooth, smooth - x[4], smooth - x[4] - x[5]

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self.mass * self._stages(x, u)[2]

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        from_position = self.measurement == "position"
        rest = (0 if from_position else u[0]) - u.known_force / self.mass
        position_lags = [self.high * (u[0] - x[0]), self.high * (x[0] - x[1])] if from_position else [0, 0]
        _, once, twice = self._stages(x, u)
        return [
            position_lags,
            self.high * (rest - x[2]),
            self.high * (x[2] - x[3]),
            self.low * once,
            self.low * twice,
        ]

    def icon(self) -> Icon:
        return Icon(text="band-pass\nestimator")
