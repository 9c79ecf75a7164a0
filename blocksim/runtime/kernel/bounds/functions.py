"""The elementary functions of a Taylor model: their series about its centre, with Lagrange's remainder."""

from __future__ import annotations

import math

import numpy as np

from blocksim.compiler.emit.tape import ATAN, EXP, LOG, POWER, SIN, TANH

from ..linking import part
from ..native import Doubles
from ..record import EPSILON, HIGH, LOW, NOISE, REMAINDER, UNRESOLVED
from .taylor import enclose, set_constant, set_interval, swing, times

# A function counts as resolved over a window while its quartic is right to this share of its range. For a
# sine that is up to about half a period.
_RESOLVED = 0.05


@part
def _value(kind: int, p: float, x: float) -> float:
    """`p` is the exponent of POWER. For SIN, EXP and LOG, 1 chooses cos, expm1 and log1p."""
    if kind == POWER:
        return 1 / x if p == -1 else np.sqrt(x) if p == 0.5 else x**p
    if kind == SIN:
        return math.cos(x) if p else math.sin(x)
    if kind == EXP:
        return math.expm1(x) if p else math.exp(x)
    if kind == LOG:
        return np.log1p(x) if p else np.log(x)
    return math.tanh(x) if kind == TANH else math.atan(x)


@part
def _range(kind: int, p: float, low: float, high: float) -> tuple[float, float]:
    """The function's bounds over the part of an interval that lies in its domain; NaN if none does."""
    if kind == SIN and not high - low < 2 * math.pi:
        return -1.0, 1.0
    if kind == LOG:
        low = max(low, -p)
    elif kind == POWER and p != np.floor(p):
        low = max(low, 0.0)
    first, last = _value(kind, p, low), _value(kind, p, high)
    if first != first or last != last:
        return np.nan, np.nan
    least, most = min(first, last), max(first, last)
    if kind == SIN:
        # In turns from a crest.
        start, end = low / (2 * math.pi) - (1 - p) / 4, high / (2 * math.pi) - (1 - p) / 4
        most = 1.0 if np.floor(end) > np.floor(start) else most
        least = -1.0 if np.floor(end + 0.5) > np.floor(start + 0.5) else least
    elif kind == POWER and low <= 0 <= high and p == np.floor(p):
        return (min(least, 0.0), most) if p > 0 else (-np.inf, np.inf)
    return least, most


@part
def _series(
    kind: int, p: float, x: float, f: float, reach: float
) -> tuple[float, float, float, float, float]:
    """The Taylor coefficients 1 to 4 at x, where the value is f, and a bound on the fifth within `reach`."""
    if kind == SIN:
        slope = -math.sin(x) if p else math.cos(x)
        return slope, -f / 2, -slope / 6, f / 24, 1 / 120
    if kind == EXP:
        return f + p, (f + p) / 2, (f + p) / 6, (f + p) / 24, math.exp(x + reach) / 120
    if kind == TANH:
        d = 1 - f * f
        fifth = min(2 / 15, 0.54 * math.exp(-2 * (abs(x) - reach)))
        return d, -f * d, d * (f * f - 1 / 3), f * d * (2 / 3 - f * f), fifth
    if kind == ATAN:
        d, nearest = 1 / (1 + x * x), 1 + max(abs(x) - reach, 0.0) ** 2
        fifth = 0.2 / (nearest * nearest * math.sqrt(nearest))
        return d, -x * d * d, (x * x - 1 / 3) * d * d * d, x * (1 - x * x) * d * d * d * d, fifth
    # A logarithm's slope is a power, and both are singular where their base is zero.
    base, exponent = (x + p, 0.0) if kind == LOG else (x, p)
    d1 = 1 / base if kind == LOG else f * p / base
    d2 = d1 * (exponent - 1) / (2 * base)
    d3 = d2 * (exponent - 2) / (3 * base)
    d4 = d3 * (exponent - 3) / (4 * base)
    share = reach / abs(base)
    if not share < 1:
        return d1, d2, d3, d4, np.inf
    edge = 1 - share if exponent < 5 else 1 + share
    return d1, d2, d3, d4, abs(d4 * (exponent - 4) / (5 * base)) * edge ** (exponent - 5)


@part
def apply(out: Doubles, a: Doubles, kind: int, p: float) -> None:
    """out = the function `kind` of a. Where its series is of no use, the result is only an interval."""
    is_still = a[HIGH] - a[LOW] <= 2 * a[NOISE]
    blur = a[NOISE] if is_still else 0.0
    low, high = _range(kind, p, a[LOW] - blur, a[HIGH] + blur)
    if low != low or a[0] != a[0]:
        set_constant(out, np.nan)
        return
    f = _value(kind, p, a[0])
    if is_still or high - low <= EPSILON * abs(low) < np.inf:
        # What varies is only rounding, so shorter windows would show nothing more.
        set_constant(out, f if low <= f <= high else low)
        out[NOISE] = high - low + EPSILON * abs(out[0])
        return
    q1, q2, q3, q4, own_swing = a[1], a[2], a[3], a[4], swing(a)
    reach = own_swing + a[REMAINDER]
    d1, d2, d3, d4, d5 = _series(kind, p, a[0], f, reach)
    a1, a2, a3 = abs(q1), abs(q2), abs(q3)
    s2 = own_swing * own_swing
    dropped = (
        abs(d2) * (s2 - (a1 * a1 + 2 * a1 * (a2 + a3) + a2 * a2))
        + abs(d3) * (s2 * own_swing - a1 * a1 * (a1 + 3 * a2))
        + abs(d4) * (s2 * s2 - a1 * a1 * a1 * a1)
    )
    slope = abs(d1) + reach * (2 * abs(d2) + reach * (3 * abs(d3) + reach * (4 * abs(d4) + reach * 5 * d5)))
    truncation = abs(dropped) + d5 * s2 * s2 * own_swing
    remainder = truncation + slope * a[REMAINDER]
    if not (truncation <= _RESOLVED * (high - low) and remainder < high - low < np.inf):
        set_interval(out, low, high)
        return
    out[0], out[1], out[2] = f, d1 * q1, d1 * q2 + d2 * q1 * q1
    out[3] = d1 * q3 + q1 * (2 * d2 * q2 + d3 * q1 * q1)
    out[4] = d1 * q4 + d2 * (2 * q1 * q3 + q2 * q2) + q1 * q1 * (3 * d3 * q2 + d4 * q1 * q1)
    out[REMAINDER], out[UNRESOLVED] = remainder, times(slope, a[UNRESOLVED])
    out[NOISE] = slope * a[NOISE] + EPSILON * (abs(f) + swing(out))
    enclose(out, low, high)
