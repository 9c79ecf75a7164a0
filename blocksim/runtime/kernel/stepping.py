"""Takes one accepted step, with error control where the method has it."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.compiler.emit.layout import LIVE_AT
from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .explicit import embedded_step, fixed_step
from .history import record_step
from .native import call, doubles, part
from .record import BAD_STEP, EXPLICIT, RUNNING, STEP_UNDERFLOW, STIFF
from .rosenbrock import rosenbrock_step


@part
def _error_ratio(run: Any) -> float:
    """The largest error as a fraction of its tolerance; NaN if the step is not finite."""
    worst = 0.0
    for i in range(run.n):
        following = doubles(run.x_next)[i]
        # A metric's integral only grows, and with it the error that each step may add.
        rtol = run.rtol if i < run.own_states else max(0.01 * run.rtol, 1e-14)
        tolerance = run.atol + rtol * max(abs(doubles(run.x)[i]), abs(following)) + 1e-300
        ratio = abs(doubles(run.error)[i]) / tolerance + 0 * following
        if not ratio <= worst:
            worst, run.culprit = ratio, i
            if ratio != ratio:
                break
    return worst


@part
def _method_step(run: Any) -> float:
    h = run.h_taken
    run.dense_known = 0
    if run.method < EXPLICIT:
        return 0.0 if fixed_step(run, run.t, h) else np.nan
    if run.method == STIFF:
        rosenbrock_step(run, h)
    else:
        if not run.rate_known:
            call(run.derivative, run.t, run.x, run.memory, run.k)
            run.rate_known = 1
        embedded_step(run, h)
    return _error_ratio(run)


@part
def _delayed_step(run: Any) -> float:
    """A delay shorter than the step reads the step itself, which is then repeated until it agrees."""
    run.visible = run.segments
    for _ in range(12):
        run.overlapped = 0
        error = _method_step(run)
        if run.taps == 0 or error != error:
            return error
        misfit, change = record_step(run)
        # A jump that no event announced can never be fitted, and is let through.
        if misfit != misfit or (run.method >= EXPLICIT and run.h_taken > 1e-10 * run.stop):
            error = misfit if not misfit <= error else error
        if not run.overlapped or change < 0.1 or error != error:
            return error
    return 30.0 if run.method >= EXPLICIT else error


@part
def _attempt(run: Any) -> float:
    error = np.nan
    for live in range(2):
        # A held switch may lead out of a function's domain, as in where(x > 0, sqrt(x), 0).
        doubles(run.memory)[LIVE_AT] = live
        error = _delayed_step(run)
        if error == error:
            break
        run.rate_known = 0
    doubles(run.memory)[LIVE_AT] = 0.0
    if error <= 1:
        run.rate_known = 1 - live
    return error


@part
def take_step(run: Any, horizon: float) -> int:
    """Steps from `t` to `t_next`, no further than `horizon`."""
    t, fixed = run.t, run.method < EXPLICIT
    growth = 10.0
    while True:
        end = (run.grid_index + 1) * run.step if fixed else t + min(run.h, run.max_step)
        if run.just_switched:
            # Else the echo of this event could fall inside the step unseen.
            end = min(end, t + max(run.shortest_delay, 1e-12 * run.stop))
        if end + (SAME_INSTANT * end if fixed else 0.01 * (end - t)) >= horizon:
            end = horizon
        run.t_next, run.h_taken = end, end - t
        error = _attempt(run)
        if fixed:
            return RUNNING if error == error else BAD_STEP
        factor = min(max(0.9 * (error + 1e-30) ** (-1 / run.order), 0.2), growth) if error == error else 0.2
        if error <= 1:
            # A step cut short by an event says little against the longer one.
            run.h = run.h_taken * factor if factor < 1 else max(run.h_taken * factor, run.h)
            return RUNNING
        run.h, growth = run.h_taken * factor, 1.0
        if run.h <= max(SAME_INSTANT * t / 8, 1e-250):
            return STEP_UNDERFLOW if error == error else BAD_STEP
