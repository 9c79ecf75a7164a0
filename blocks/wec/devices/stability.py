"""Finds the motion in which bodies are unstable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...control.attachments import MechanicalModel

# Noise in a stiffness that should be zero gives growth rates below this share of the typical frequency.
_NOISE_GROWTH = 1e-3


class Coordinate(NamedTuple):
    """One element of a block's `position`."""

    name: str
    is_rotation: bool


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
