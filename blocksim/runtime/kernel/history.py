"""The past of delayed signals: one polynomial for each step and channel.

A segment is its start, its length, and for each channel its epoch and five coefficients.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .explicit import state_at
from .native import address_of, call, doubles, part, record_at
from .record import CHANNEL, EXPLICIT, HEAD, RUN

NODES = np.array([0, (1 - np.sqrt(3 / 7)) / 2, 0.5, (1 + np.sqrt(3 / 7)) / 2, 1])
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_CHECK_AT = 0.33
_run_at = record_at(RUN)


@part
def _segment(run: Any, index: int) -> Any:
    return doubles(run.history + 8 * index * (HEAD + CHANNEL * run.taps))


@part
def _count_until(run: Any, field: int, limit: float) -> int:
    """How many segments have this field at or below the limit."""
    low, high = 0, run.visible
    while low < high:
        middle = (low + high) // 2
        if _segment(run, middle)[field] <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@part
def _value(segment: Any, at: int, s: float) -> tuple[float, float]:
    """With its slope."""
    a, b, c, d = segment[at + 2], segment[at + 3], segment[at + 4], segment[at + 5]
    return segment[at + 1] + s * (a + s * (b + s * (c + s * d))), (
        a + s * (2 * b + s * (3 * c + s * 4 * d))
    ) / segment[1]


@part
def read_history(frame: Any, context: Any) -> None:
    run = _run_at(address_of(context))
    at, wanted, epoch = HEAD + CHANNEL * int(frame[0]), frame[2], frame[3]
    index = _count_until(run, 0 * at, wanted + SAME_INSTANT * frame[1]) - 1
    if epoch != epoch:
        # What was dropped from the buffer lies after the start all the same.
        known = run.visible > 0 and wanted + SAME_INSTANT * frame[1] >= 0
        epoch = _segment(run, max(index, 0))[at] if known else -1.0
    later = _count_until(run, at, epoch)
    frame[4] = frame[5] = frame[8] = 0 * wanted
    frame[6], frame[7] = epoch, _segment(run, later)[at] if later < run.visible else np.inf
    if later > 0 and epoch >= 0:
        index = min(max(index, 0), later - 1)
        if _segment(run, index)[at] < epoch:
            index = min(_count_until(run, at, epoch * (1 - 2e-16) - 1e-300), later - 1)
        segment = _segment(run, index)
        s = min(max((wanted - segment[0]) / segment[1], -1.0), 2.0) + 0 * wanted
        frame[4], frame[5] = _value(segment, at, s)
        frame[8] = (2 * segment[at + 3] + s * (6 * segment[at + 4] + 12 * s * segment[at + 5])) / segment[
            1
        ] ** 2
        if wanted > run.t * (1 + SAME_INSTANT):
            run.overlapped = 1


@part
def record_step(run: Any) -> tuple[float, float]:
    """Writes the step's segment, on trial. Returns its misfit and its change, over the tolerance."""
    taps, samples = run.taps, doubles(run.tap_samples)
    for node in range(6):
        t = run.t_next if node == 4 else run.t + run.h_taken * (NODES[node] if node < 5 else _CHECK_AT)
        call(run.tap, t, state_at(run, t), run.memory, run.tap_samples + 8 * taps * node)
    segment = _segment(run, run.segments)
    is_repeat = run.visible > run.segments
    misfit = change = 0.0
    segment[0], segment[1] = run.t, run.h_taken
    for channel in range(taps):
        at, first, last = HEAD + CHANNEL * channel, samples[channel], samples[4 * taps + channel]
        tolerance = (
            run.atol + run.rtol * max(abs(first), abs(last), abs(samples[2 * taps + channel])) + 1e-300
        )
        change = max(change, abs(_value(segment, at, 1.0)[0] - last) / tolerance if is_repeat else np.inf)
        for power in range(5):
            total = first if power == 0 else 0.0
            for node in range(1, 5):
                total += _TO_POWERS[power, node] * (samples[node * taps + channel] - first)
            segment[at + 1 + power] = total
        miss = abs(_value(segment, at, _CHECK_AT)[0] - samples[5 * taps + channel]) / tolerance
        misfit = miss if not miss <= misfit and misfit == misfit else misfit
        segment[at] = _epoch(run, at, tolerance)
    run.visible = run.segments + 1
    return misfit, change


@part
def _epoch(run: Any, at: int, tolerance: float) -> float:
    """A jump or a corner at an event starts a new epoch, on whose echo the solver will land."""
    if run.segments == 0:
        return 0.0
    previous = _segment(run, run.segments - 1)
    if run.just_switched:
        value, slope = _value(previous, at, (run.t - previous[0]) / previous[1])
        new_value, new_slope = _value(_segment(run, run.segments), at, 0.0)
        bend = abs(new_slope - slope)
        is_corner = bend > 0.1 * abs(slope) and bend * min(run.h, run.max_step) > 10 * tolerance
        if abs(new_value - value) > tolerance or (run.method >= EXPLICIT and is_corner):
            return run.t
    return previous[at]
