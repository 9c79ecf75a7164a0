"""The cycle of a run: event, row, step, rows inside the step. It can leave and resume at each of these."""

from __future__ import annotations

from typing import Any

from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .crossings import scan_step
from .events import look_ahead, process_event, store
from .explicit import fixed_step, state_at
from .native import all_finite, call, copy, doubles, part
from .record import (
    AT_EVENT,
    AT_ROW,
    AT_STEP,
    BAD_ROW,
    CHECKPOINT,
    EXPLICIT,
    FINISHED,
    HISTORY_FULL,
    IN_STEP,
    PAUSED,
    REACHED,
    ROWS_FULL,
    RUNNING,
)
from .stepping import take_step

_EARLY, _LATE = 1 - SAME_INSTANT, 1 + SAME_INSTANT


@part
def _next_row(run: Any) -> float:
    """Dividing by a whole rate gives 0.3, where multiplying by 0.1 does not."""
    return run.row_index / run.output_rate if run.output_rate else run.row_index * run.output_step


@part
def _log_row(run: Any, stamp: float, t: float, x: int) -> int:
    if run.rows == run.row_capacity:
        return ROWS_FULL
    row = run.row_buffer + 8 * run.rows * run.width
    doubles(row)[0] = stamp
    call(run.log, t, x, run.memory, row + 8)
    if not all_finite(row, run.width):
        copy(x, run.x_trial, run.n)
        run.t_end = t
        return BAD_ROW
    run.rows += 1
    run.rows_logged_until = stamp
    return RUNNING


@part
def _log_present(run: Any) -> int:
    t, on_grid, is_last = run.t, _next_row(run) <= run.t * _LATE, run.t >= run.stop * _EARLY
    stamp = run.stop if is_last else _next_row(run) if on_grid else t
    is_new = t > run.rows_logged_until + 1e-12 * t + 1e-15 * run.step
    is_wanted = run.logs_steps or (run.logs_events and run.just_switched)
    if ((on_grid or is_last) and stamp > run.rows_logged_until) or (is_wanted and is_new):
        status = _log_row(run, stamp, t, run.x)
        if status != RUNNING:
            return status
    run.row_index += on_grid
    return RUNNING


@part
def _plain_fixed_steps(run: Any, until: float) -> None:
    """Fixed steps with nothing to look out for. They are the very steps that `take_step` would take."""
    t, index = run.t, run.grid_index
    last = index + run.budget
    if run.step_loop:
        grid = doubles(run.out)
        grid[0], grid[1], grid[2] = run.step, index, min(last, until / run.step - 2)
        call(run.step_loop, t, run.x, run.memory, run.out)
        t, index = grid[1] * run.step if grid[1] > index else t, int(grid[1])
    while index < last and not run.interrupted:
        end = (index + 1) * run.step
        if end >= until or not fixed_step(run, t, end - t):
            break
        copy(run.x_next, run.x, run.n)
        t, index = end, index + 1
    run.steps += index - run.grid_index
    run.budget -= index - run.grid_index
    run.t, run.grid_index = t, index


@part
def _begin_step(run: Any) -> int:
    event = min(run.next_hit, run.next_break)
    horizon = min(event, run.stop, run.target)
    if run.method < EXPLICIT and run.guards + run.extremes + run.taps + run.logs_steps == 0:
        _plain_fixed_steps(run, min(horizon, _next_row(run), run.pause) * _EARLY * _EARLY)
    if horizon <= run.t * _LATE:
        run.t_next = run.t_end = run.t
        copy(run.x, run.x_next, run.n)
        return RUNNING
    status = take_step(run, horizon)
    if status == RUNNING:
        run.t_end = run.t_next
        if run.guards + run.extremes:
            scan_step(run)
    return status


@part
def _end_step(run: Any) -> None:
    copy(state_at(run, run.t_end), run.x, run.n)
    if run.method == EXPLICIT and run.rate_known and run.t_end == run.t_next > run.t:
        copy(run.k + 8 * run.n * (run.stages - 1), run.k, run.n)
    else:
        run.rate_known = 0
    run.t, run.just_switched, run.segments = run.t_end, 0, run.visible
    run.steps += 1
    while run.method < EXPLICIT and (run.grid_index + 1) * run.step <= run.t * _LATE:
        run.grid_index += 1
    if run.taps:
        look_ahead(run)
    run.phase = AT_ROW
    if run.crossed or min(run.next_hit, run.next_break) <= run.t * _LATE:
        store(run, run.leave, run.leave_places, run.leaves)
        run.phase = AT_EVENT


@part
def _reason_to_return(run: Any) -> int:
    if run.t >= run.stop * _EARLY:
        return FINISHED
    if run.t >= run.target * _EARLY:
        return REACHED
    if run.budget <= 0 or run.interrupted or run.t >= run.pause:
        return PAUSED
    if run.steps >= run.checkpoint:
        return CHECKPOINT
    return HISTORY_FULL if run.taps and run.segments == run.segment_capacity else RUNNING


@part
def schedule(run: Any) -> int:
    status = RUNNING
    while status == RUNNING:
        if run.phase == AT_EVENT:
            status = process_event(run)
            run.phase = AT_ROW
        elif run.phase == AT_ROW:
            status = _log_present(run)
            run.phase = AT_STEP if status == RUNNING else AT_ROW
        elif run.phase == AT_STEP:
            status = _reason_to_return(run)
            if status == RUNNING:
                run.budget -= 1
                status = _begin_step(run)
                run.phase = IN_STEP if status == RUNNING else AT_STEP
        elif _next_row(run) < run.t_end * _EARLY:
            stamp = _next_row(run)
            status = _log_row(run, stamp, stamp, state_at(run, stamp))
            run.row_index += status == RUNNING
        else:
            _end_step(run)
    return status
