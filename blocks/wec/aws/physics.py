"""The physics of the Archimedes Wave Swing, after Gieske's thesis. docs/aws.md lists the corrections."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

DENSITY, GRAVITY, AMBIENT_PRESSURE, HEAT_RATIO = 1025.0, 9.8, 1e5, 1.4
FLOATER_MASS, ADDED_MASS = 4e5, 3.55e5
MASS = FLOATER_MASS + ADDED_MASS
OUTER_AREA, INNER_AREA, DIAMETER, HEIGHT = 95.0, 79.0, 11.0, 28.5
WATER_DEPTH, TOP_DEPTH = 43.0, 11.0
TOP_BEARING, BOTTOM_BEARING = 19.0, 10.0
INERTIA_COEFFICIENT, SIDE_DRAG_COEFFICIENT = 2.0, 1.0
STOP_TIME, STICTION_SPEED = 0.1, 0.01


def wave_number(omega: np.ndarray, depth: float) -> np.ndarray:
    """Solves omega^2 = g k tanh(k depth) by Newton's method."""
    deep = omega**2 / GRAVITY
    k = deep / np.sqrt(np.tanh(deep * depth))
    for _ in range(8):
        ratio = np.tanh(k * depth)
        k = k - (k * ratio - deep) / (ratio + k * depth * (1 - ratio**2))
    return k


def _decay(k: np.ndarray, below: Any, depth: float) -> np.ndarray:
    """cosh(k (depth - below)) / cosh(k depth), in a form that cannot overflow."""
    return (np.exp(-k * below) + np.exp(-k * (2 * depth - below))) / (1 + np.exp(-2 * k * depth))


def vertical_force(omega: np.ndarray, tide: float = 0.0) -> np.ndarray:
    """Newtons upwards for each metre of elevation. A crest pushes the floater down."""
    depth, top = WATER_DEPTH + tide, TOP_DEPTH + tide
    k = wave_number(omega, depth)
    area = OUTER_AREA * _decay(k, top, depth) - (OUTER_AREA - INNER_AREA) * _decay(k, top + HEIGHT, depth)
    return -DENSITY * GRAVITY * area * np.sinc(k * DIAMETER / (2 * np.pi))


def horizontal_loads(filtered: Any, tide: float = 0.0) -> np.ndarray:
    """Morison's force on the floater's side and its moment about the bottom, as two columns.

    `filtered(transfer)` gives the sea's response in time, as `Sea.filtered` does.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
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
    """Twice the thesis's piecewise-straight R, which is never taken below zero."""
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
        gas = self._gas_force * ((1 + z / self._gas_length) ** -HEAT_RATIO - 1)
        return gas + DENSITY * GRAVITY * INNER_AREA * z

    def affine_force(self, z: Any) -> Any:
        """With the rough stiffness of the thesis's equation 5.1."""
        return -(1.15 * self.stiffness - 140 * np.sqrt(self.stiffness) * z) * z

    def energy(self, z: Any) -> Any:
        length = self._gas_length
        gas = z + length / (HEAT_RATIO - 1) * ((1 + z / length) ** (1 - HEAT_RATIO) - 1)
        return self._gas_force * gas - DENSITY * GRAVITY * INNER_AREA * z**2 / 2


def bearing_load(z: Any, side_force: Any, moment: Any) -> Any:
    """The sum of the two bearings' normal forces."""
    top = (moment - BOTTOM_BEARING * side_force) / (TOP_BEARING - z - BOTTOM_BEARING)
    return np.abs(top) + np.abs(side_force - top)


def brake_force(z: Any, v: Any, start: Any, coefficient: Any) -> Any:
    return np.where(np.abs(z) > start, -coefficient * v * np.abs(v), 0.0)
