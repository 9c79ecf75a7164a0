"""What plants and previews attach to their wires, so that controllers need no typed matrices.

An attachment is a constant object that a block offers at an output port with `Block.attachment`. The block at
the other end of the wire reads it before the run, with `context.attachment`.
"""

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
    """Describes a preview, which is a signal that holds present and future values side by side.

    There are `steps` + 1 samples, for the times t, t + `step`, and so on, with `step` in seconds. Each sample
    is `channels` numbers. If `channels` is None, the reader works it out from the wire's width.
    """

    step: float
    steps: int
    channels: int | None = 1
