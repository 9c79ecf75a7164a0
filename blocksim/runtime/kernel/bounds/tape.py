"""Runs a tape on Taylor models, over a window of time within the step."""

from __future__ import annotations

import numpy as np

from blocksim.compiler.emit.tape import (
    ADD,
    CELL,
    DOT,
    JOIN,
    LOG,
    MARGIN,
    MULTIPLY,
    PHASE,
    POWER,
    SAMPLED,
    SCALE,
    SELECT,
    STATE,
    SUBTRACT,
    TIME,
)

from ..explicit import span_step, state_at
from ..linking import part
from ..native import Doubles, address_of, call, copy, doubles, integers
from ..record import (
    EPSILON,
    HIGH,
    HIGH_ORDER,
    LOW,
    NOISE,
    REMAINDER,
    ROUNDING,
    SLOT,
    UNRESOLVED,
    RunRecord,
    Tape,
)
from ..tolerances import tolerance_row
from .functions import apply
from .taylor import add, enclose, multiply, scale, set_constant, set_interval, swing, value_at

# A quartic is put through samples at the five Lobatto points, and checked at a sixth point between them.
_POINTS = np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1, -0.34])
_TO_POWERS = np.linalg.inv(np.vander(_POINTS[:5], increasing=True))
# One check may fall near a zero of the error, so the remainder is taken as several times the miss.
_MISS_FACTOR = 8.0
# A sampled value comes from an iteration or a long sum, and is noisier than one operation.
_SAMPLED_NOISE = 64 * EPSILON
# Samples resolve a table or a delayed signal over this much of its phase, in radians.
_WIDEST_PHASE = 3.0
# An input of a sampled value may be unresolved by this share of its size, and not matter.
_NEGLIGIBLE = 1e-9
# The large weights of the high-order pair's dense output magnify the rates' rounding by up to this factor.
_HIGH_ORDER_NOISE = 64.0


@part
def slot(tape: Tape, index: int) -> Doubles:
    return doubles(tape.slots + 8 * SLOT * index)


@part
def result(tape: Tape, index: int) -> Doubles:
    return slot(tape, integers(tape.roots)[index])


@part
def _add_high_powers(out: Doubles, p5: float, p6: float, p7: float, s: float, r: float) -> None:
    """Adds the rest of a high-order step's polynomial. Its powers of u above the fourth are the remainder."""
    square = s * s
    out[0] += square * square * s * (p5 + s * (p6 + s * p7))
    out[1] += r * square * square * (5 * p5 + s * (6 * p6 + s * 7 * p7))
    out[2] += r * r * square * s * (10 * p5 + s * (15 * p6 + s * 21 * p7))
    out[3] += r * r * r * square * (10 * p5 + s * (20 * p6 + s * 35 * p7))
    out[4] += r * r * r * r * s * (5 * p5 + s * (15 * p6 + s * 35 * p7))
    rest = abs(p5 + s * (6 * p6 + s * 21 * p7)) + r * (abs(p6 + s * 7 * p7) + r * abs(p7))
    out[REMAINDER] = r * r * r * r * r * rest


@part
def _load_state(run: RunRecord, out: Doubles, index: int, start: float, end: float) -> None:
    """The step's polynomial, shifted to the window."""
    n, p, x = run.n, doubles(run.dense + 8 * index), doubles(run.x)[index]
    p1, p2, p3, p4 = p[0], p[n], p[2 * n], p[3 * n]
    r = (end - start) / (2 * run.h_taken)
    s = (start - run.t) / run.h_taken + r
    slope = p1 + s * (2 * p2 + s * (3 * p3 + s * 4 * p4))
    out[0], out[1] = x + s * (p1 + s * (p2 + s * (p3 + s * p4))), r * slope
    out[2], out[3] = r * r * (p2 + s * (3 * p3 + s * 6 * p4)), r * r * r * (p3 + s * 4 * p4)
    out[4], out[REMAINDER], out[UNRESOLVED] = r * r * r * r * p4, 0.0, 0.0
    if run.method == HIGH_ORDER:
        _add_high_powers(out, p[4 * n], p[5 * n], p[6 * n], s, r)
    s += r
    terms = abs(x) + s * (abs(p1) + s * (abs(p2) + s * (abs(p3) + s * abs(p4))))
    if run.method == HIGH_ORDER:
        terms += _HIGH_ORDER_NOISE * s * s * (abs(p1) + abs(p2))
    # The time is rounded too, and the state moves meanwhile.
    out[NOISE] = EPSILON * (terms + abs(slope) * end / run.h_taken)
    out[NOISE] += tolerance_row(run, index)[ROUNDING] * (end - run.t)
    enclose(out, -np.inf, np.inf)


@part
def _sample(run: RunRecord, tape: Tape, start: float, end: float) -> None:
    for point in range(6):
        t = end if point == 4 else start + (end - start) * (_POINTS[point] + 1) / 2
        x = run.x if t == run.t else state_at(run, t)
        call(tape.sampler, t, x, run.memory, tape.samples + 8 * tape.sampled * point)


@part
def _fit(out: Doubles, samples: Doubles, stride: int) -> None:
    centre = samples[2 * stride]
    set_constant(out, centre)
    for point in range(5):
        rise = 0.0 if samples[point * stride] == centre else samples[point * stride] - centre
        for power in range(1, 5):
            out[power] += _TO_POWERS[power, point] * rise
    if swing(out) != 0 or samples[5 * stride] != centre:
        out[REMAINDER] = _MISS_FACTOR * abs(value_at(out, _POINTS[5]) - samples[5 * stride])
    out[0] += 0 * out[REMAINDER]
    out[NOISE] = _SAMPLED_NOISE * (abs(centre) + swing(out))
    if out[REMAINDER] > 0.1 * swing(out) + 4 * out[NOISE]:
        # It jumps, or has a feature that is too narrow for the window.
        out[REMAINDER] = out[UNRESOLVED] = out[REMAINDER] + swing(out)
    enclose(out, -np.inf, np.inf)


@part
def _is_unresolved(model: Doubles) -> bool:
    return model[UNRESOLVED] > model[NOISE] + _NEGLIGIBLE * abs(model[0])


@part
def _margin(out: Doubles, side: float, distance: Doubles) -> None:
    """side * distance, or -|distance| where the side is zero."""
    if side != 0:
        scale(out, distance, side)
    else:
        scale(out, distance, -1.0 if distance[0] + distance[1] > 0 else 1.0)
        if out[HIGH] > out[NOISE] and value_at(out, -1.0) > out[NOISE]:
            set_interval(out, -max(out[HIGH], -out[LOW]), 0.0)
        out[LOW] = min(out[LOW], -out[HIGH])


@part
def _dot(run: RunRecord, tape: Tape, out: Doubles, start: int, row: int) -> None:
    """One row of a product, as `scale` and `add` would give it term by term."""
    vector = integers(tape.vectors + 8 * start)
    height, count = vector[1], vector[2]
    weights = doubles(integers(run.memory)[vector[0]] + 8 * (row // height * height * count + row % height))
    c0 = c1 = c2 = c3 = c4 = remainder = unresolved = noise = sizes = low = high = 0.0
    for column in range(count):
        weight, a = weights[column * height], slot(tape, vector[3 + column])
        if weight != 0:
            c0, c1, c2 = c0 + weight * a[0], c1 + weight * a[1], c2 + weight * a[2]
            c3, c4 = c3 + weight * a[3], c4 + weight * a[4]
            remainder += abs(weight) * a[REMAINDER]
            unresolved += abs(weight) * a[UNRESOLVED]
            noise += abs(weight) * a[NOISE]
            sizes += abs(weight * a[0]) + abs(c0) + (abs(c1) + abs(c2)) + (abs(c3) + abs(c4))
            low += weight * a[LOW + (weight < 0)]
            high += weight * a[HIGH - (weight < 0)]
    out[0], out[1], out[2], out[3], out[4] = c0, c1, c2, c3, c4
    out[REMAINDER], out[UNRESOLVED], out[NOISE] = remainder, unresolved, noise + EPSILON * sizes
    enclose(out, low, high)


@part
def run_tape(run: RunRecord, tape: Tape, start: float, end: float, first: int, last: int) -> None:
    """Runs the operations from `first` to before `last`, over the window from `start` to `end`."""
    is_sampled = False
    for index in range(first, last):
        code, out = integers(tape.code + 32 * index), slot(tape, index)
        operation, a, b = code[0], slot(tape, code[1]), slot(tape, code[2])
        if operation == SCALE:
            scale(out, a, b[0])
        elif operation == ADD or operation == SUBTRACT:  # noqa: SIM109 (`in` has no translation.)
            add(out, a, b, 1.0 if operation == ADD else -1.0)
        elif operation == CELL:
            set_constant(out, doubles(run.memory)[code[3]])
        elif operation == STATE:
            if end > run.t:
                if not run.dense_known:
                    span_step(run, run.h_taken)
                _load_state(run, out, code[3], start, end)
            else:
                # At the step's start alone, nothing depends on the step, which may be a failed one.
                # The caller has put the state's uncertainty into `x_trial`.
                set_constant(out, doubles(run.x)[code[3]])
                out[NOISE] = EPSILON * abs(out[0]) + doubles(run.x_trial)[code[3]]
        elif operation == MULTIPLY:
            multiply(out, a, b, code[1] == code[2])
        elif operation == TIME:
            set_constant(out, (start + end) / 2)
            out[1], out[NOISE], out[LOW], out[HIGH] = (end - start) / 2, EPSILON * end, start, end
        elif operation == SELECT:
            copy(address_of(a if slot(tape, code[3])[0] != 0 else b), address_of(out), SLOT)
        elif operation == MARGIN:
            _margin(out, a[0], b)
        elif operation == DOT:
            _dot(run, tape, out, code[1], code[2])
        elif operation == SAMPLED:
            if _is_unresolved(a):
                set_interval(out, -np.inf, np.inf)
                continue
            if not is_sampled:
                _sample(run, tape, start, end)
                is_sampled = True
            samples = doubles(tape.samples + 8 * code[3])
            if b[0]:
                # A phase only grows, so its ends are its range.
                ends = samples[0], samples[4 * tape.sampled]
                set_interval(out, min(ends[0], ends[1]), max(ends[0], ends[1]))
            else:
                _fit(out, samples, tape.sampled)
        elif operation >= PHASE:
            # These two only say whether samples can be trusted.
            set_constant(out, 0.0)
            is_wide = operation == PHASE and a[HIGH] - a[LOW] > _WIDEST_PHASE
            if is_wide or (operation == JOIN and (_is_unresolved(a) or _is_unresolved(b))):
                out[UNRESOLVED] = np.inf
        else:
            apply(out, a, operation, b[0])
            tape.leaves_domain |= a[LOW] < 0 and (operation == LOG or (operation == POWER and b[0] % 1 != 0))
