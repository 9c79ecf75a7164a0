"""Lets explicit steps round subnormal numbers to zero, while that can harm no signal.

Ahead of a wave, the states of a chain or a grid fall through every magnitude, and many processors take a
hundred times as long over a subnormal number. Beside the rest of its field such a number is nothing. But a
signal may also be tiny in its own right, so the states are looked at again and again, and after each event.
"""

from __future__ import annotations

from .linking import part
from .native import call, doubles, float_mode, set_float_mode
from .record import EPSILON, FIELD, RunRecord
from .tolerances import tolerance_row

# The bit of x86's MXCSR that flushes results. Subnormal operands, such as parameters, stay as they are.
_FLUSH_TO_ZERO = 0x8000
# The cube of a smaller number is all but subnormal. Beside a larger one, a subnormal number is nothing.
_FAINT = 1e-100
_STEPS_BETWEEN_LOOKS = 64


@part
def begin_flushing(run: RunRecord) -> int:
    """Returns the processor's mode, which must be given to `end_flushing` before anything else runs."""
    if not run.flushes:
        return 0
    mode = float_mode()
    set_float_mode(mode | _FLUSH_TO_ZERO)
    return mode


@part
def end_flushing(run: RunRecord, mode: int) -> None:
    if run.flushes:
        set_float_mode(mode)


@part
def decide_flushing(run: RunRecord) -> None:
    """It is on if some state is faint, but only beside its field, and if it changes no rate that matters."""
    n, x, peaks = run.n, doubles(run.x), doubles(run.x_trial)
    run.flushes, run.next_flush_look = 0, run.steps + _STEPS_BETWEEN_LOOKS
    for i in range(n):
        run.flushes |= 0 < abs(x[i]) < _FAINT
    if not run.flushes:
        return
    for field in range(run.fields):
        peaks[field] = 0.0
    for i in range(n):
        field = int(tolerance_row(run, i)[FIELD])
        if field >= 0:
            peaks[field] = max(peaks[field], abs(x[i]))
    exact, flushed = doubles(run.error), doubles(run.x_stage)
    call(run.derivative, run.t, run.x, run.memory, run.error)
    mode = begin_flushing(run)
    call(run.derivative, run.t, run.x, run.memory, run.x_stage)
    end_flushing(run, mode)
    for i in range(n):
        field = int(tolerance_row(run, i)[FIELD])
        scale = peaks[field] if field >= 0 else abs(x[i])
        is_unchanged = abs(exact[i] - flushed[i]) * run.stop <= EPSILON * scale
        run.flushes &= is_unchanged if scale >= _FAINT else scale == 0 and exact[i] == 0
