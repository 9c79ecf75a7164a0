"""Searches a step for the first margin that turns negative, and for the peaks of metrics.

The step is walked in windows. In each, a quartic is put through five samples; its Bernstein coefficients
bound it, so a dip between the samples shows. A window that cannot be judged is halved.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .explicit import state_at
from .history import NODES
from .native import call, copy, doubles, part

_TO_BERNSTEIN = np.linalg.inv(
    [[math.comb(4, k) * s**k * (1 - s) ** (4 - k) for k in range(5)] for s in NODES]
)
_SPLIT, _KEEP, _GROW = range(3)
_MOST_WINDOWS = 4096


@part
def watch(run: Any, t: float, out: int) -> None:
    call(run.watch, t, state_at(run, t), run.memory, out)


@part
def _judge(run: Any, channel: int, is_tiny: bool) -> int:
    count, samples = run.guards + run.extremes, doubles(run.samples + 8 * channel)
    first = samples[0]
    b1 = b2 = b3 = top = 0.0
    for node in range(1, 5):
        rise = samples[node * count] - first
        b1 += _TO_BERNSTEIN[1, node] * rise
        b2 += _TO_BERNSTEIN[2, node] * rise
        b3 += _TO_BERNSTEIN[3, node] * rise
        top = max(top, rise)
    b4 = samples[4 * count] - first
    low, high = min(0.0, b1, b2, b3, b4), max(0.0, b1, b2, b3, b4)
    spread = high - low
    if not abs(b1 + b2 + b3) < 1e300:
        return _GROW
    peak = doubles(run.peaks)[channel] = max(doubles(run.peaks)[channel], abs(first))
    is_guard = channel < run.guards
    best = first + top if is_guard else max(doubles(run.best)[channel - run.guards], first + top)
    room = first + low if is_guard else best - (first + high)
    if spread <= 1e-14 * peak or room > 10 * spread or (is_guard and first <= 0 and samples[count] < 0):
        return _GROW
    doubt = abs(b4 - 4 * b3 + 6 * b2 - 4 * b1) / 128 + abs(b4 - 2 * b3 + 2 * b1) / 160
    # What is still rough in a tiny window is rounding noise, which no further halving would resolve.
    noise = doubles(run.peaks)[count + channel]
    if is_tiny and doubt > 0.02 * spread:
        noise = doubles(run.peaks)[count + channel] = max(noise, 2 * spread)
    if spread <= noise:
        return _GROW
    doubt = max(doubt - noise, 0.0)
    if doubt > 0.02 * spread:
        return _SPLIT
    slopes = (b1, b2 - b1, b3 - b2, b4 - b3)
    monotone = min(slopes) > 2 * doubt or max(slopes) < -2 * doubt
    if monotone or room > 2 * doubt or (not is_guard and doubt - room < 1e-10 * peak + noise):
        return _GROW if doubt < 0.004 * spread else _KEEP
    return _SPLIT


@part
def _is_crossed(margins: int, count: int) -> bool:
    crossed = False
    for guard in range(count):
        crossed |= not doubles(margins)[guard] >= 0
    return crossed


@part
def _lowest(margins: int, count: int) -> float:
    lowest = 0.0
    for guard in range(count):
        lowest = min(lowest, doubles(margins)[guard])
    return lowest


@part
def _locate(run: Any, low: float, high: float) -> float:
    """The first time after `low` at which a margin is negative, by the Illinois method."""
    guards, row = run.guards, 8 * (run.guards + run.extremes)
    before, after, trial = run.bracket, run.bracket + row, run.bracket + 2 * row
    tolerance = SAME_INSTANT / 16 * max(high, 1e-3 * run.h_taken)
    last_side, slow, limit = 0, 0, high
    while high - low > 2 * tolerance:
        width, fraction = high - low, 1.0
        for guard in range(guards):
            start, end = doubles(before)[guard], doubles(after)[guard]
            if not end >= 0:
                share = start / (start - end)
                fraction = min(fraction, share if abs(share) <= 1 else 0.5)
        middle = min(max(low + width * (0.5 if slow >= 3 else fraction), low + tolerance), high - tolerance)
        watch(run, middle, trial)
        side = 1 if _is_crossed(trial, guards) else -1
        low, high = (low, middle) if side > 0 else (middle, high)
        copy(trial, after if side > 0 else before, guards)
        if side == last_side:
            for guard in range(guards):
                doubles(before if side > 0 else after)[guard] *= 0.5
        last_side, slow = side, slow + 1 if high - low > 0.6 * width else 0
    # Exactly zero is a mode of its own, which a signal that only passes through has no need of.
    for doubling in range(1, 8):
        beyond = high + tolerance * (1 << doubling)
        if beyond > limit or _lowest(after, guards) < -1e-305:
            break
        watch(run, beyond, trial)
        if _lowest(trial, guards) < -1e-305:
            copy(trial, after, guards)
            return beyond
    return high


@part
def note_peaks(run: Any, samples: int) -> None:
    for extreme in range(run.extremes):
        value, best = doubles(samples)[run.guards + extreme], doubles(run.best)
        if not value <= best[extreme] and best[extreme] == best[extreme]:
            best[extreme] = value


@part
def scan_step(run: Any) -> None:
    """Sets `t_end`, and `crossed` if a margin ends the step; the margins there are then in `bracket`."""
    count, row = run.guards + run.extremes, 8 * (run.guards + run.extremes)
    start, end = run.t, run.t_next
    shortest = max(8 * SAME_INSTANT * end, 1e-10 * run.h_taken)
    for _ in range(_MOST_WINDOWS):
        stop = min(start + max(run.window, shortest), end)
        if end - stop < shortest:
            stop = end
        for node in range(1, 5):
            watch(run, stop if node == 4 else start + (stop - start) * NODES[node], run.samples + row * node)
        verdict = _GROW
        for channel in range(run.guards if run.crossed else 0, count):
            verdict = min(verdict, _judge(run, channel, stop - start < max(1e-8 * run.h_taken, 4 * shortest)))
        if verdict == _SPLIT and stop - start > 2 * shortest:
            run.window = (stop - start) / 2
            continue
        node = 1
        while node < 5 and (run.crossed or not _is_crossed(run.samples + row * node, run.guards)):
            node += 1
        if node < 5:
            copy(run.samples + row * (node - 1), run.bracket, count)
            copy(run.samples + row * node, run.bracket + row, count)
            high = stop if node == 4 else start + (stop - start) * NODES[node]
            end, run.crossed = _locate(run, start + (stop - start) * NODES[node - 1], high), 1
            if end < run.calm_until:
                end = min(run.calm_until, run.t_next)
                watch(run, end, run.bracket + row)
            if run.extremes:
                continue
            stop = end
        for node in range(1, 5):
            note_peaks(run, run.samples + row * node)
        copy(run.samples + 4 * row, run.samples, count)
        if verdict == _GROW:
            run.window = max(run.window, 2 * (stop - start))
        start = stop
        if start >= end:
            break
    run.crossed &= start >= end
    run.t_end = start
