"""The physics of the Archimedes Wave Swing, after Gieske's thesis.

docs/wave-energy/aws.md lists the corrections.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..seas import dispersion

# All values are in SI units. HEAT_RATIO is the ratio of the specific heats of the gas in the spring.
DENSITY, GRAVITY, AMBIENT_PRESSURE, HEAT_RATIO = 1025.0, 9.8, 1e5, 1.4
FLOATER_MASS, ADDED_MASS = 4e5, 3.55e5
MASS = FLOATER_MASS + ADDED_MASS
# The floater's outer and inner cross-sections, its outer diameter and its height.
OUTER_AREA, INNER_AREA, DIAMETER, HEIGHT = 95.0, 79.0, 11.0, 28.5
# The depths of the sea bed and of the floater's top at mid-position.
WATER_DEPTH, TOP_DEPTH = 43.0, 11.0
# The bearings' heights above the floater's bottom at mid-position.
TOP_BEARING, BOTTOM_BEARING = 19.0, 10.0
# The coefficients of Morison's equation for the floater's side.
INERTIA_COEFFICIENT, SIDE_DRAG_COEFFICIENT = 2.0, 1.0
# The time constant with which an end stop brakes the floater, and the speed over which the sign of the
# bearings' friction is smoothed.
STOP_TIME, STICTION_SPEED = 0.1, 0.01
# The flow varies smoothly over the floater's height, so a few Gauss-Legendre points integrate it.
_QUADRATURE_POINTS = 8


def wave_number(omega: np.ndarray, depth: float) -> np.ndarray:
    """The wave number k in rad/m, with the thesis's gravity."""
    return dispersion.wave_number(omega, depth, GRAVITY)


def _decay(k: np.ndarray, below: Any, depth: float) -> np.ndarray:
    """cosh(k (depth - below)) / cosh(k depth), in a form that cannot overflow."""
    return (np.exp(-k * below) + np.exp(-k * (2 * depth - below))) / (1 + np.exp(-2 * k * depth))


def vertical_force(omega: np.ndarray, tide: float = 0.0) -> np.ndarray:
    """The upward force in N for each metre of elevation. It is negative: a crest pushes the floater down."""
    depth, top = WATER_DEPTH + tide, TOP_DEPTH + tide
    k = wave_number(omega, depth)
    area = OUTER_AREA * _decay(k, top, depth) - (OUTER_AREA - INNER_AREA) * _decay(k, top + HEIGHT, depth)
    return -DENSITY * GRAVITY * area * np.sinc(k * DIAMETER / (2 * np.pi))


def horizontal_loads(filtered: Any, tide: float = 0.0) -> np.ndarray:
    """Morison's force on the floater's side and its moment about the bottom, as two columns.

    `filtered(transfer)` gives the sea's response in time, as `Sea.filtered` does.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    heights, depth = (nodes + 1) * HEIGHT / 2, WATER_DEPTH + tide
    levers = np.column_stack([np.ones_like(heights), heights]) * weights[:, None] * HEIGHT / 2

    def velocity(omega: np.ndarray) -> np.ndarray:
        k = wave_number(omega, depth)[:, None]
        return GRAVITY * k / omega[:, None] * _decay(k, TOP_DEPTH + tide + HEIGHT - heights, depth)

    flow = filtered(velocity)
    pushed = filtered(lambda omega: 1j * omega[:, None] * velocity(omega) @ levers)
    inertia = DENSITY * INERTIA_COEFFICIENT * np.pi * DIAMETER**2 / 4 * pushed
    return inertia + DENSITY * SIDE_DRAG_COEFFICIENT * DIAMETER / 2 * (flow * np.abs(flow)) @ levers


def radiation_damping(omega: Any) -> Any:
    """The radiation damping in N s/m: twice the thesis's piecewise-linear R, and never below zero."""
    pieces = [6.4286e4 * omega - 8.2143e3, 4e4, 8.6842e4 - 5.2632e4 * omega]
    resistance = np.select([omega < 0.75, omega < 0.89, omega < 1.08], pieces, 1.0714e5 - 7.1429e4 * omega)
    return 2 * np.maximum(resistance, 0)


@dataclass(frozen=True)
class Spring:
    """Gas, weight and hydrostatic pressure together, in balance at z = 0 and tuned to a natural period."""

    period: float
    tide: float = 0.0

    @property
    def stiffness(self) -> float:
        return MASS * (2 * np.pi / self.period) ** 2

    @functools.cached_property
    def _gas_force(self) -> float:
        top, bottom = (
            DENSITY * GRAVITY * (TOP_DEPTH + self.tide + h) + AMBIENT_PRESSURE for h in (0, HEIGHT)
        )
        return FLOATER_MASS * GRAVITY + OUTER_AREA * top - (OUTER_AREA - INNER_AREA) * bottom

    @property
    def _gas_length(self) -> float:
        return HEAT_RATIO * self._gas_force / (self.stiffness + DENSITY * GRAVITY * INNER_AREA)

    def force(self, z: Any) -> Any:
        """The upward force in N at the position z in m. The gas is compressed adiabatically."""
        gas = self._gas_force * ((1 + z / self._gas_length) ** -HEAT_RATIO - 1)
        return gas + DENSITY * GRAVITY * INNER_AREA * z

    def affine_force(self, z: Any) -> Any:
        """The force in N with a stiffness that is linear in z, as in the thesis's equation 5.1."""
        return -(1.15 * self.stiffness - 140 * np.sqrt(self.stiffness) * z) * z

    def energy(self, z: Any) -> Any:
        """The potential energy in J at the position z, counted from mid-position."""
        length = self._gas_length
        gas = z + length / (HEAT_RATIO - 1) * ((1 + z / length) ** (1 - HEAT_RATIO) - 1)
        return self._gas_force * gas - DENSITY * GRAVITY * INNER_AREA * z**2 / 2


def bearing_load(z: Any, side_force: Any, moment: Any) -> Any:
    """The sum of the two bearings' normal forces."""
    top = (moment - BOTTOM_BEARING * side_force) / (TOP_BEARING - z - BOTTOM_BEARING)
    return np.abs(top) + np.abs(side_force - top)


def brake_force(z: Any, v: Any, start: Any, coefficient: Any) -> Any:
    """The quadratic drag of the water brakes in N, which act beyond `start` metres from mid-position."""
    return np.where(np.abs(z) > start, -coefficient * v * np.abs(v), 0.0)
