"""What plants and previews attach to their wires, so that controllers need no typed matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class MechanicalModel:
    """Travels with a plant's `state` output: x' = A x + B f, for a force f on each degree of freedom.

    The rows of `position` and `velocity` pick each degree of freedom's motion out of x.
    """

    A: np.ndarray
    B: np.ndarray
    position: np.ndarray
    velocity: np.ndarray


@dataclass(frozen=True)
class Horizon:
    """Travels with a preview: `steps` + 1 samples at t, t + `step`, ..., each with all its `channels`.

    `channels` is None where only the wire's width tells.
    """

    step: float
    steps: int
    channels: int | None = 1
