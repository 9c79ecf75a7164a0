"""Random numbers that can be traced, by L'Ecuyer's MRG32k3a, which is exact in doubles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from blocksim.model.table import whole

STATE_SIZE = 6
_MODULI = (4294967087.0, 4294944443.0)


def seeded(entropy: int | Sequence[int], width: int) -> np.ndarray:
    """The first state of `width` independent generators."""
    return np.random.SeedSequence(entropy).generate_state(STATE_SIZE * width) % (_MODULI[1] - 1) + 1


def _remainder(value: Any, modulus: float) -> Any:
    rest = value - modulus * whole(value / modulus)
    return np.where(rest < 0, rest + modulus, rest)


def uniform(state: Any) -> tuple[Any, Any]:
    """A number in (0, 1), and the next state."""
    first = _remainder(1403580 * state[1] - 810728 * state[0], _MODULI[0])
    second = _remainder(527612 * state[5] - 1370589 * state[3], _MODULI[1])
    number = (_remainder(first - second, _MODULI[0]) + 0.5) / _MODULI[0]
    return number, [state[1], state[2], first, state[4], state[5], second]


def normal(state: Any, deviation: Any) -> tuple[Any, Any]:
    """A normal number with this standard deviation, by the Box-Muller method, and the next state."""
    first, state = uniform(state)
    second, state = uniform(state)
    return deviation * np.sqrt(-2 * np.log(first)) * np.cos(2 * np.pi * second), state
