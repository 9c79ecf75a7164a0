"""Cuts each step into pieces in which a quartic follows every signal of a percentile or a fatigue load."""

from __future__ import annotations

import numpy as np

from ..explicit import state_at
from ..linking import part
from ..native import LARGEST, Doubles, call, doubles, tape_at
from ..record import (
    COURSE_FIELDS,
    EXCUSED,
    HIGHEST,
    LOWEST,
    NOISE,
    PIECE_POINTS,
    REMAINDER,
    ROWS_FULL,
    RUNNING,
    RunRecord,
)
from .crossings import MOST_WINDOWS, shortest_window
from .tape import result, run_tape
from .taylor import swing

# A piece may miss its signal by rtol of the signal's range, but never by more than this share.
_LOOSEST = 1e-6
# The noise is an estimate, not a bound, so a few times as much is allowed.
_NOISE_ALLOWANCE = 4.0
# A remainder grows as the fifth power of the window. Below this share of its limit the window can grow fast.
# Otherwise it still grows, since a remainder that is only noise is the same in any window.
_AMPLE_ROOM, _FAST_GROWTH, _SLOW_GROWTH = 1 / 32, 1.5, 1.1
# Where a signal fits no window, ever longer ones are excused, so that the step always ends. That fades again.
_EXCUSE_GROWTH, _EXCUSE_DECAY = 2.0, 0.7
# A piece within this many of the shortest windows may hold a jump that no event announced, as in a Python
# callback. It is made straight, since a quartic would overshoot.
_BRIEF = 1000.0


@part
def _course(run: RunRecord, index: int) -> Doubles:
    return doubles(run.course_states + 8 * COURSE_FIELDS * index)


@part
def _misfit(run: RunRecord, index: int) -> float:
    """A signal's remainder in the latest window, as a share of what is allowed."""
    model, course = result(tape_at(run.piece_tape), index), _course(run, index)
    scale = max(course[HIGHEST] - course[LOWEST], swing(model))
    allowed = min(run.rtol, _LOOSEST) * scale + _NOISE_ALLOWANCE * model[NOISE]
    if not model[REMAINDER] > 0:
        return 0.0
    return model[REMAINDER] / allowed if allowed > 0 and model[REMAINDER] < LARGEST else np.inf


@part
def _record_piece(run: RunRecord, start: float, stop: float) -> None:
    signals, last = tape_at(run.piece_tape).count, len(PIECE_POINTS) - 1
    row = run.piece_buffer + 8 * run.pieces * (2 + (last + 1) * signals)
    doubles(row)[0], doubles(row)[1], values = start, stop, doubles(row + 16)
    for point in range(last + 1):
        t = stop if point == last else start + (stop - start) * PIECE_POINTS[point]
        x = run.x if t == run.t else state_at(run, t)
        call(run.piece_values, t, x, run.memory, row + 8 * (2 + point * signals))
    is_brief = stop - start < _BRIEF * shortest_window(run, start)
    for index in range(signals):
        course, first, final = _course(run, index), values[index], values[last * signals + index]
        course[EXCUSED] = (
            _EXCUSE_GROWTH * max(course[EXCUSED], stop - start)
            if _misfit(run, index) > 1
            else _EXCUSE_DECAY * course[EXCUSED]
        )
        if abs(first) + abs(final) < LARGEST:
            course[LOWEST] = min(course[LOWEST], min(first, final))
            course[HIGHEST] = max(course[HIGHEST], max(first, final))
            for point in range(1, last if is_brief else 0):
                values[point * signals + index] = first + (final - first) * PIECE_POINTS[point]
    run.pieces += 1
    run.pieces_until = stop


@part
def record_pieces(run: RunRecord) -> int:
    """Records the rest of the step, which it may end early. After ROWS_FULL it resumes where it stopped."""
    tape, start, end = tape_at(run.piece_tape), max(run.t, run.pieces_until), run.t_end
    window, most = end - start, run.pieces + MOST_WINDOWS
    for index in range(tape.count):
        _course(run, index)[EXCUSED] = 0.0
    while start < end:
        if run.pieces == run.piece_capacity:
            return ROWS_FULL
        if run.pieces == most:
            run.t_end, run.crossed = start, 0
            break
        least = shortest_window(run, start)
        stop = end if start + 1.25 * max(window, least) >= end else start + max(window, least)
        run_tape(run, tape, start, stop, 0, tape.length)
        worst = 0.0
        for index in range(tape.count):
            if stop - start > max(_course(run, index)[EXCUSED], 2 * least):
                worst = max(worst, _misfit(run, index))
        if worst > 1:
            window = (stop - start) / 2
            continue
        _record_piece(run, start, stop)
        start, window = stop, (stop - start) * (_FAST_GROWTH if worst < _AMPLE_ROOM else _SLOW_GROWTH)
    return RUNNING
