"""Arithmetic on Taylor models (Makino and Berz): a polynomial, and a bound on what it leaves out.

A model describes a signal over a window of time, as a function of u from -1 to 1. Its slot holds:

- the coefficients of a quartic in u. States are exactly such quartics, so their sums lose nothing. Only a
  high-order step gives them a remainder;
- REMAINDER, which bounds the distance of the signal from the quartic;
- UNRESOLVED, the part of that which may have any shape. The rest is a smooth truncation error;
- NOISE, an estimate of the rounding error in computing the signal;
- LOW and HIGH, bounds from plain interval arithmetic, which stay useful when the quartic is not.
"""

from __future__ import annotations

import numpy as np

from ..linking import part
from ..native import Doubles
from ..record import EPSILON, HIGH, LOW, NOISE, REMAINDER, UNRESOLVED


@part
def times(a: float, b: float) -> float:
    """A product in which zero wins over infinity, as it must for bounds."""
    return 0.0 if a == 0 or b == 0 else a * b


@part
def swing(model: Doubles) -> float:
    """How far the quartic can stray from its value at the centre."""
    return abs(model[1]) + abs(model[2]) + abs(model[3]) + abs(model[4])


@part
def set_constant(model: Doubles, value: float) -> None:
    model[0] = model[LOW] = model[HIGH] = value
    for field in range(1, LOW):
        model[field] = 0.0


@part
def set_interval(model: Doubles, low: float, high: float) -> None:
    """A signal of which only the range is known."""
    radius = (high - low) / 2
    is_bounded = radius < np.inf
    set_constant(model, low + radius if is_bounded else 0.0)
    model[REMAINDER] = model[UNRESOLVED] = radius if is_bounded else np.inf
    model[NOISE], model[LOW], model[HIGH] = EPSILON * abs(model[0]), low, high


@part
def enclose(model: Doubles, low: float, high: float) -> None:
    """Sets LOW and HIGH to the tighter of these bounds and the quartic's own."""
    odd = abs(model[1]) + abs(model[3]) + model[REMAINDER]
    least = model[0] - odd + min(model[2], 0.0) + min(model[4], 0.0)
    most = model[0] + odd + max(model[2], 0.0) + max(model[4], 0.0)
    model[LOW] = low if low > least or least != least else least
    model[HIGH] = high if high < most or most != most else most


@part
def add(out: Doubles, a: Doubles, b: Doubles, sign: float) -> None:
    """out = a + sign * b, where `sign` is 1 or -1."""
    for power in range(5):
        out[power] = a[power] + sign * b[power]
    out[REMAINDER], out[UNRESOLVED] = a[REMAINDER] + b[REMAINDER], a[UNRESOLVED] + b[UNRESOLVED]
    out[NOISE] = a[NOISE] + b[NOISE] + EPSILON * (abs(out[0]) + swing(out))
    if sign > 0:
        enclose(out, a[LOW] + b[LOW], a[HIGH] + b[HIGH])
    else:
        enclose(out, a[LOW] - b[HIGH], a[HIGH] - b[LOW])


@part
def scale(out: Doubles, a: Doubles, factor: float) -> None:
    if factor == 0:
        set_constant(out, 0.0)
        return
    for power in range(5):
        out[power] = factor * a[power]
    out[REMAINDER], out[UNRESOLVED] = abs(factor) * a[REMAINDER], abs(factor) * a[UNRESOLVED]
    out[NOISE] = abs(factor) * (a[NOISE] + EPSILON * abs(a[0]))
    low, high = factor * a[LOW], factor * a[HIGH]
    out[LOW], out[HIGH] = (low, high) if factor > 0 else (high, low)


@part
def multiply(out: Doubles, a: Doubles, b: Doubles, is_square: bool) -> None:
    """The powers above the fourth go into the remainder. A square is known not to be negative."""
    dropped = 0.0
    for power in range(5):
        out[power] = 0.0
    for i in range(5):
        for j in range(5):
            if i + j < 5:
                out[i + j] += a[i] * b[j]
            else:
                dropped += abs(a[i] * b[j])
    size_a, size_b = abs(a[0]) + swing(a), abs(b[0]) + swing(b)
    most_a, most_b = size_a + a[REMAINDER], size_b + b[REMAINDER]
    out[REMAINDER] = dropped + times(a[REMAINDER], most_b) + times(b[REMAINDER], size_a)
    out[UNRESOLVED] = times(a[UNRESOLVED], most_b) + times(b[UNRESOLVED], most_a)
    out[NOISE] = times(a[NOISE], size_b) + times(b[NOISE], size_a) + EPSILON * size_a * size_b
    p, q = times(a[LOW], b[LOW]), times(a[HIGH], b[HIGH])
    if is_square:
        enclose(out, 0.0 if a[LOW] < 0 < a[HIGH] else min(p, q), max(p, q))
    else:
        r, s = times(a[LOW], b[HIGH]), times(a[HIGH], b[LOW])
        enclose(out, min(min(p, q), min(r, s)), max(max(p, q), max(r, s)))


@part
def value_at(model: Doubles, u: float) -> float:
    return model[0] + u * (model[1] + u * (model[2] + u * (model[3] + u * model[4])))


@part
def outline(model: Doubles) -> tuple[float, float, int]:
    """The signal's lower and upper bound, and 1 or -1 if it surely rises or falls throughout, else 0.

    A polynomial lies within the range of its Bernstein coefficients, and its slope within that of their
    differences.
    """
    c0, c1, c2, c3, c4 = model[0], model[1], model[2], model[3], model[4]
    b0, b4 = c0 - c1 + c2 - c3 + c4, c0 + c1 + c2 + c3 + c4
    b1, b2, b3 = c0 - c1 / 2 + c3 / 2 - c4, c0 - c2 / 3 + c4, c0 + c1 / 2 - c3 / 2 - c4
    low = min(min(min(b0, b1), min(b2, b3)), b4) - model[REMAINDER]
    high = max(max(max(b0, b1), max(b2, b3)), b4) + model[REMAINDER]
    # From the coefficients themselves, since the offset c0 would swamp a small slope.
    even, odd = c1 / 2 + 1.5 * c3, c2 + 2 * c4
    inner_even, inner_odd = c1 / 2 - c3 / 2, c2 / 3 - 2 * c4
    least = min(even - abs(odd), inner_even - abs(inner_odd))
    most = max(even + abs(odd), inner_even + abs(inner_odd))
    # The differences are half the slope by u, and a smooth error of degree 5 to 8 has up to 8 times its size.
    doubt = 4 * model[REMAINDER] if model[UNRESOLVED] <= model[NOISE] else np.inf
    direction = 1 if least >= doubt else -1 if most <= -doubt else 0
    return max(low, model[LOW]), min(high, model[HIGH]), direction
