"""What happens at one instant: sample hits, jumps and new modes."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .crossings import note_peaks
from .native import all_finite, call, doubles, integers, part
from .record import ALARM, ATTRACTING, BAD_EVENT, CHATTER, CLOCK, CROSSING, RUNNING, STIFF, UNSETTLED, ZENO

_LAST, _QUICK, _COUNT, _COUNTED_FROM, _LAST_JUMP, _GAP, _LONGEST_GAP, _REPORTED = range(8)
_MOST_PASSES = 100


@part
def store(run: Any, function: int, places: int, count: int) -> None:
    if count:
        call(function, run.t, run.x, run.memory, run.out)
        for i in range(count):
            doubles(run.memory)[integers(places)[i]] = doubles(run.out)[i]


@part
def look_ahead(run: Any) -> None:
    call(run.horizon, run.t, run.x, run.memory, run.out)
    run.next_break, run.shortest_delay = doubles(run.out)[0], doubles(run.out)[1]


@part
def _strike_clocks(run: Any) -> None:
    """A hit's time comes from its index, so rounding never adds up."""
    run.next_hit = np.inf
    for index in range(run.clocks):
        clock = doubles(run.clock_times + 8 * CLOCK * index)
        if clock[1] + clock[2] * clock[0] <= run.t * (1 + SAME_INSTANT):
            doubles(run.memory)[integers(run.clock_places)[index]] = 1.0
            clock[2] += 1
        run.next_hit = min(run.next_hit, clock[1] + clock[2] * clock[0])


@part
def _settle(run: Any) -> int:
    memory, out, places = doubles(run.memory), doubles(run.out), integers(run.event_places)
    first_state = (run.x - run.memory) // 8
    for _ in range(_MOST_PASSES):
        call(run.event, run.t, run.x, run.memory, run.out)
        if not all_finite(run.out, run.jumps + run.latches):
            return BAD_EVENT
        changed = False
        for i in range(run.jumps + run.latches):
            if i < run.jumps and memory[places[i]] != out[i]:
                changed, run.jumped, run.culprit = True, 1, i
                # Putting a state back on its limit moves it only by rounding.
                is_leap = abs(out[i] - memory[places[i]]) > 1e-9 * abs(out[i]) + 1e-13
                if is_leap and first_state <= places[i] < first_state + run.n:
                    run.state_jumped, run.last_jumper = 1, places[i] - first_state
            memory[places[i]] = out[i]
        if not changed:
            return RUNNING
    return UNSETTLED


@part
def _count_crossings(run: Any) -> int:
    """Watches for a switch that flips without the time moving on."""
    status, t = RUNNING, run.t
    margins = doubles(run.bracket + 8 * (run.guards + run.extremes))
    for guard in range(run.guards):
        if margins[guard] >= 0:
            continue
        past = doubles(run.crossings + 8 * CROSSING * guard)
        # Rounding makes a switch flicker where its signal is nearly still. Ever longer waits outlast that.
        scale = t + 1e-6 * run.stop
        wait = 1e-13 * scale * 4.0 ** past[_QUICK]
        past[_QUICK] = past[_QUICK] + 1 if t - past[_LAST] < max(1e-9 * scale, 30 * wait) else 0
        if past[_QUICK] >= 2:
            run.calm_until = max(run.calm_until, t + 4 * wait)
        past[_LAST] = t
        past[_COUNT] += 1
        if past[_COUNT] == 1000:
            past[_QUICK] = np.inf if t - past[_COUNTED_FROM] < 5e-5 * min(run.stop, 1e3 * t) else past[_QUICK]
            past[_COUNT], past[_COUNTED_FROM] = 0, t
        if past[_QUICK] >= 2 and run.method == STIFF:
            # Its polynomial starts on a slightly wrong slope, which misleads at a tangent.
            run.h = max(0.03 * run.h, 1e-7 * t, 1e-200)
        if past[_QUICK] >= 12:
            status, run.culprit, past[_QUICK] = CHATTER, guard, 0
        if run.state_jumped:
            # Caught early: once a ball's bounces are lost in rounding, it falls through the floor.
            gap = t - past[_LAST_JUMP]
            if gap < min(1e-6 * t, 1e-5 * past[_LONGEST_GAP], past[_GAP]) and past[_GAP] < past[_LONGEST_GAP]:
                run.culprit = guard
                return ZENO
            past[_LAST_JUMP], past[_GAP], past[_LONGEST_GAP] = t, gap, max(gap, past[_LONGEST_GAP])
    return status


@part
def _is_attracting(run: Any) -> bool:
    """Whether a switch that has just flipped drives its input straight back. Each is reported once."""
    row, ahead = 8 * (run.guards + run.extremes), 1e-6 * max(run.h_taken, 1e-3 * run.t)
    call(run.derivative, run.t, run.x, run.memory, run.x_stage)
    for i in range(run.n):
        doubles(run.x_stage)[i] = doubles(run.x)[i] + ahead * doubles(run.x_stage)[i]
    call(run.watch, run.t + ahead, run.x_stage, run.memory, run.bracket)
    for guard in range(run.guards):
        past = doubles(run.crossings + 8 * CROSSING * guard)
        is_new = doubles(run.bracket + row)[guard] < 0 and not past[_REPORTED]
        if is_new and doubles(run.bracket)[guard] < 0 < doubles(run.samples)[guard]:
            run.culprit, past[_REPORTED] = guard, 1
            return True
    return False


@part
def process_event(run: Any) -> int:
    memory = doubles(run.memory)
    run.jumped = run.state_jumped = 0
    memory[run.instant_at] = 1.0
    _strike_clocks(run)
    for _ in range(1 + run.settles_twice):
        status = _settle(run)
        if status != RUNNING:
            return status
        for i in range(run.commits):
            memory[integers(run.commit_places)[2 * i]] = memory[integers(run.commit_places)[2 * i + 1]]
        for i in range(run.flags):
            memory[integers(run.flag_places)[i]] = 0.0
    store(run, run.set_modes, run.mode_places, run.modes)
    look_ahead(run)
    call(run.watch, run.t, run.x, run.memory, run.samples)
    run.rate_known, run.just_switched = 0, 1
    status = RUNNING
    if run.crossed:
        status = _count_crossings(run)
        if run.state_jumped:
            run.calm_until = 0.0
            run.window = 1e-11 * run.t
        if status == RUNNING and not run.jumped and _is_attracting(run):
            status = ATTRACTING
    if status == RUNNING:
        note_peaks(run, run.samples)
    run.crossed = 0
    tripped = 0
    for i in range(run.alarms):
        tripped += memory[integers(run.alarm_places)[i]] >= 0
    return ALARM if status == RUNNING and tripped > run.alarms_seen else status
