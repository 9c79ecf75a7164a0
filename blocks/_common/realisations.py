"""State-space forms of filters with one input and one output."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocksim.errors import InputError

# The matrices are dense, so the size of the equations grows as the square of the order.
MOST_STATES = 500


@dataclass(frozen=True)
class Realisation:
    """The filter x' = A x + b u, y = c x + d u. For a sampled filter, x' stands for the next state.

    A vector input is filtered element by element, and each element has a state of its own.
    """

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: float

    def rest(self, u: Any) -> np.ndarray:
        """The zero state for an input as wide as `u`."""
        return np.zeros(len(self.b) * np.size(u))

    def _each(self, x: Any, u: Any) -> Any:
        return zip(np.reshape(x, (np.size(u), -1)), np.ravel(u))

    def output(self, x: Any, u: Any) -> Any:
        if not len(self.b):
            return self.d * u
        return [self.c[None] @ state + self.d * value for state, value in self._each(x, u)]

    def advance(self, x: Any, u: Any) -> Any:
        """The state's derivative, or the next state of a sampled filter. None if there is no state."""
        return [self.A @ state + self.b * value for state, value in self._each(x, u)] if len(self.b) else None

    def then(self, other: Realisation) -> Realisation:
        """This filter and `other` in series."""
        corner = np.zeros((len(self.b), len(other.b)))
        A = np.block([[self.A, corner], [np.outer(other.b, self.c), other.A]])
        return Realisation(
            A, np.r_[self.b, other.b * self.d], np.r_[other.d * self.c, other.c], self.d * other.d
        )


def from_polynomials(numerator: np.ndarray, denominator: np.ndarray) -> Realisation:
    """A transfer function in observable canonical form.

    The first state is the output less its feedthrough, so the solver's tolerances apply to the output.
    """
    above, below = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    if not 0 < len(below) <= MOST_STATES:
        raise InputError(
            f"it is zero, or its order passes {MOST_STATES}. Change it.", parameter="denominator"
        )
    if len(above) > len(below):
        raise InputError(
            "its order is above the denominator's, so the block would need the future. Add a fast pole.",
            parameter="numerator",
        )
    above, below = np.r_[np.zeros(len(below) - len(above)), above] / below[0], below / below[0]
    order = len(below) - 1
    first = np.eye(1, order).ravel()
    A = np.eye(order, k=1) - np.outer(below[1:], first)
    return Realisation(A, above[1:] - above[0] * below[1:], first, float(above[0]))


def _factors(roots: np.ndarray) -> list[np.ndarray]:
    """The polynomial with these roots as real quadratic factors, and a linear one if their number is odd."""
    real = np.sort(roots[roots.imag == 0].real)
    pairs = [np.array([1, -2 * root.real, abs(root) ** 2]) for root in roots[roots.imag > 0]]
    return pairs + [np.poly(real[start : start + 2]) for start in range(0, len(real), 2)]


def from_roots(zeros: np.ndarray, poles: np.ndarray, gain: float) -> Realisation:
    """Zeros, poles and gain as second-order sections in series, which round less than one polynomial."""
    if len(zeros) > len(poles) or len(poles) > MOST_STATES:
        raise InputError(
            f"there are more zeros than poles, or over {MOST_STATES} poles. Change them.", parameter="poles"
        )
    sections, above = [], _factors(zeros)
    for index, below in enumerate(_factors(poles)):
        top = above[index] if index < len(above) else np.ones(1)
        # Each section has a gain near 1 around its own corner, so no state is lost below the tolerance.
        corner = abs(below[-1]) ** (1 / (len(below) - 1)) or 1.0
        scale = np.polyval(np.abs(below), corner) / np.polyval(np.abs(top), corner)
        sections.append(from_polynomials(top * scale, below))
        gain /= float(scale)
    return functools.reduce(Realisation.then, [*sections, from_polynomials(np.array([gain]), np.ones(1))])
