"""Finds the largest value of each signal that a min, max or peak metric measures, by branch and bound."""

from __future__ import annotations

from ..linking import part
from ..native import Doubles, call, doubles, tape_at
from ..record import NOISE, REMAINDER, UNRESOLVED, RunRecord
from .crossings import MOST_WINDOWS, shortest_window, watch
from .tape import result, run_tape
from .taylor import outline, swing, value_at

# A peak is found to this share of its value, which is far below the solver's own error.
_ACCURACY = 1e-10
# The quartic's slope errs by up to 8 times its remainder, and near a peak the value errs by the square of
# that.
_SLOPE_ERROR = 8.0
_FLAT, _GRID = 1000.0, 8


@part
def _note(run: RunRecord, values: int) -> None:
    """A NaN is kept for good, so that the metric shows it."""
    best = doubles(run.best)
    for extreme in range(run.extremes):
        value = doubles(values)[run.guards + extreme]
        if not value <= best[extreme] and best[extreme] == best[extreme]:
            best[extreme] = value


@part
def note_present_peaks(run: RunRecord) -> None:
    if run.extremes:
        call(run.watch, run.t, run.x, run.memory, run.bracket)
        _note(run, run.bracket)


@part
def _summit(model: Doubles) -> float:
    """Where the quartic is largest: the best of a grid, then Newton's method on its slope."""
    place, top = -1.0, value_at(model, -1.0)
    for point in range(1, _GRID + 1):
        u = 2 * point / _GRID - 1
        if value_at(model, u) >= top:
            place, top = u, value_at(model, u)
    u = place
    for _ in range(8):
        slope = model[1] + u * (2 * model[2] + u * (3 * model[3] + u * 4 * model[4]))
        bend = 2 * model[2] + u * (6 * model[3] + u * 12 * model[4])
        if not bend < 0:
            break
        u = min(max(u - slope / bend, -1.0), 1.0)
    return u if value_at(model, u) >= top else place


@part
def find_peaks(run: RunRecord) -> None:
    """Raises `best` to the largest values from `t` to `t_end`. It may end the step early."""
    tape, best = tape_at(run.peak_tape), doubles(run.best)
    start, end, window, least = run.t, run.t_end, run.h_taken, 0.0
    for _ in range(MOST_WINDOWS):
        least = max(least, shortest_window(run, start))
        stop = end if start + 1.25 * max(window, least) >= end else start + max(window, least)
        run_tape(run, tape, start, stop, 0, tape.length)
        run.windows += 1
        is_in_doubt = False
        for extreme in range(run.extremes):
            model = result(tape, extreme)
            _, high, direction = outline(model)
            is_resolved = model[UNRESOLVED] <= model[NOISE]
            if high <= best[extreme] or best[extreme] != best[extreme] or (direction < 0 and start == run.t):
                continue
            # Even a rough place gives a true value, which makes it sooner that windows can be passed over.
            place = float(direction) if direction != 0 else _summit(model)
            watch(run, stop if not place < 1 else start + (stop - start) * (place + 1) / 2, run.bracket)
            _note(run, run.bracket)
            # The noise is that of the window's largest values, so it only counts where the signal is flat.
            is_flat = is_resolved and swing(model) <= _FLAT * model[NOISE]
            allowed = _ACCURACY * abs(best[extreme]) + (4 * model[NOISE] if is_flat else 0.0)
            doubt = model[REMAINDER] + model[NOISE]
            is_exact = (_SLOPE_ERROR * doubt) ** 2 <= allowed * swing(model)
            is_placed = direction != 0 or (is_resolved and is_exact)
            is_in_doubt |= not is_placed and high > best[extreme] + allowed
        if is_in_doubt and stop - start > 2 * least:
            window = (stop - start) / 2
            continue
        least *= 4.0 if is_in_doubt else 0.5
        start, window = stop, 2 * (stop - start)
        if start >= end:
            return
    run.t_end, run.crossed = start, 0
