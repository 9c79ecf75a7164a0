"""Cuts each step into pieces in which a quartic follows every signal of a percentile or a fatigue load."""

from __future__ import annotations

import numpy as np

from ..explicit import state_at
from ..linking import part
from ..native import LARGEST, call, doubles, tape_at
from ..record import NOISE, PIECE_POINTS, REMAINDER, ROWS_FULL, RUNNING, RunRecord
from .crossings import shortest_window
from .tape import result, run_tape
from .taylor import swing

# A piece may miss its signal by rtol of the signal's range, but never by more than this share.
_LOOSEST = 1e-6
# The noise is an estimate, not a bound, so a few times as much is allowed.
_NOISE_ALLOWANCE = 4.0
# A remainder grows as the fifth power of the window. Below this share of its limit the window can double.
_ROOM_TO_DOUBLE = 1 / 32
# Otherwise it still grows, since a remainder that is only noise is the same in any window.
_SLOW_GROWTH = 1.1


@part
def _misfit(run: RunRecord, start: float, stop: float) -> float:
    """The largest remainder in the window, as a share of what is allowed."""
    tape, ranges, worst = tape_at(run.piece_tape), doubles(run.piece_ranges), 0.0
    run_tape(run, tape, start, stop, 0, tape.length)
    for index in range(tape.count):
        model = result(tape, index)
        scale = max(ranges[2 * index + 1] - ranges[2 * index], swing(model))
        allowed = min(run.rtol, _LOOSEST) * scale + _NOISE_ALLOWANCE * model[NOISE]
        if model[REMAINDER] > LARGEST:
            return np.inf
        if model[REMAINDER] > worst * allowed:
            worst = model[REMAINDER] / allowed if allowed > 0 else np.inf
    return worst


@part
def _record_piece(run: RunRecord, start: float, stop: float) -> None:
    signals, points, ranges = tape_at(run.piece_tape).count, len(PIECE_POINTS), doubles(run.piece_ranges)
    row = run.piece_buffer + 8 * run.pieces * (2 + points * signals)
    doubles(row)[0], doubles(row)[1] = start, stop
    for point in range(points):
        t = stop if point == points - 1 else start + (stop - start) * PIECE_POINTS[point]
        values = row + 8 * (2 + point * signals)
        call(run.piece_values, t, run.x if t == run.t else state_at(run, t), run.memory, values)
        for index in range(signals):
            value = doubles(values)[index]
            if abs(value) < LARGEST:
                ranges[2 * index] = min(ranges[2 * index], value)
                ranges[2 * index + 1] = max(ranges[2 * index + 1], value)
    run.pieces += 1
    run.pieces_until = stop


@part
def record_pieces(run: RunRecord) -> int:
    """Records the rest of the step. After ROWS_FULL it resumes where it stopped."""
    start, end, least = max(run.t, run.pieces_until), run.t_end, 0.0
    window = end - start
    while start < end:
        if run.pieces == run.piece_capacity:
            return ROWS_FULL
        least = max(least, shortest_window(run, start))
        stop = end if start + 1.25 * max(window, least) >= end else start + max(window, least)
        misfit = _misfit(run, start, stop)
        if misfit > 1 and stop - start > 2 * least:
            window = (stop - start) / 2
            continue
        _record_piece(run, start, stop)
        # Where even the shortest windows do not fit, they lengthen, so that the step always ends.
        least *= 4.0 if misfit > 1 else 0.5
        start, window = stop, (stop - start) * (2.0 if misfit < _ROOM_TO_DOUBLE else _SLOW_GROWTH)
    return RUNNING
