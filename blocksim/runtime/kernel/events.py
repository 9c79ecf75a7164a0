"""What happens at one instant: sample hits, jumps, sliding and new modes."""

from __future__ import annotations

import numpy as np

from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .bounds.peaks import note_present_peaks
from .chatter import is_attracting, may_attract, note_crossings
from .linking import part
from .native import all_finite, assign, assignment_at, call, copy, doubles, integers
from .record import (
    ALARM,
    ATTRACTING,
    BAD_EVENT,
    CLOCK_FIELDS,
    FIRST_HIT,
    NEXT_INDEX,
    PERIOD,
    RUNNING,
    SIZE,
    UNSETTLED,
    RunRecord,
)
from .sliding import choose_sliding, forget_arrivals, note_arrivals
from .tolerances import tolerance_row

# Jumps that still change something after this many passes set each other off for ever.
_MOST_PASSES = 100
# Each new choice of sliding moves its values by rounding, and a jump that stores one would then never settle.
_MOST_CHOICES = 12
# Putting a state back on its limit moves it only by rounding. A change above this share of its size is a
# jump.
_LEAST_JUMP = 1e-13


@part
def look_ahead(run: RunRecord) -> None:
    call(run.horizon, run.t, run.x, run.memory, run.out)
    run.next_break, run.shortest_delay = doubles(run.out)[0], doubles(run.out)[1]


@part
def _flag_sample_hits(run: RunRecord) -> None:
    """A hit's time comes from its index, so rounding never adds up."""
    run.next_hit = np.inf
    for index in range(run.clocks):
        clock = doubles(run.clock_times + 8 * CLOCK_FIELDS * index)
        if clock[FIRST_HIT] + clock[NEXT_INDEX] * clock[PERIOD] <= run.t * (1 + SAME_INSTANT):
            doubles(run.memory)[integers(run.clock_places)[index]] = 1.0
            clock[NEXT_INDEX] += 1
        run.next_hit = min(run.next_hit, clock[FIRST_HIT] + clock[NEXT_INDEX] * clock[PERIOD])


@part
def _settle(run: RunRecord) -> int:
    """Applies the jumps until they change nothing. Sliding is chosen first, so that they see its values."""
    memory, out, places = doubles(run.memory), doubles(run.out), integers(run.event_places)
    first_state = (run.x - run.memory) // 8
    for passes in range(_MOST_PASSES):
        if run.sliders and passes < _MOST_CHOICES:
            choose_sliding(run)
        call(run.event, run.t, run.x, run.memory, run.out)
        if not all_finite(run.out, run.jumps + run.latches):
            return BAD_EVENT
        changed = False
        for i in range(run.jumps + run.latches):
            if i < run.jumps and memory[places[i]] != out[i]:
                changed, run.culprit, state = True, i, places[i] - first_state
                leap = abs(out[i] - memory[places[i]])
                if 0 <= state < run.n and leap > _LEAST_JUMP * tolerance_row(run, state)[SIZE]:
                    run.last_jumper = state
            memory[places[i]] = out[i]
        if not changed:
            return RUNNING
    return UNSETTLED


@part
def process_event(run: RunRecord) -> int:
    memory = doubles(run.memory)
    is_on_trial = run.crossed != 0 and may_attract(run)
    # If the switch proves to slide, nothing should have seen it flip. Sample hits cannot be undone.
    can_undo = is_on_trial and run.next_hit > run.t * (1 + SAME_INSTANT)
    if can_undo:
        copy(run.memory, run.saved_memory, run.memory_size)
    if run.crossed:
        for i in range(run.jumps):
            doubles(run.jumps_before)[i] = memory[integers(run.event_places)[i]]
        modes = assignment_at(run.modes)
        for i in range(modes.count):
            doubles(run.modes_before)[i] = memory[integers(modes.places)[i]]
        note_arrivals(run)
    run.last_jumper, memory[run.instant_at] = -1, 1.0
    _flag_sample_hits(run)
    for _ in range(1 + run.settles_twice):
        status = _settle(run)
        if status != RUNNING:
            return status
        for i in range(run.commits):
            memory[integers(run.commit_places)[2 * i]] = memory[integers(run.commit_places)[2 * i + 1]]
        for i in range(run.flags):
            memory[integers(run.flag_places)[i]] = 0.0
    forget_arrivals(run)
    assign(run, run.modes, False)
    assign(run, run.levels, False)
    look_ahead(run)
    run.rate_known, run.just_switched, run.flushes = 0, 1, 0
    status = note_crossings(run) if run.crossed else RUNNING
    run.crossed = 0
    if status == RUNNING and is_on_trial and is_attracting(run):
        if can_undo:
            copy(run.saved_memory, run.memory, run.memory_size)
        return ATTRACTING
    if status != RUNNING:
        return status
    note_present_peaks(run)
    tripped = 0
    for i in range(run.alarms):
        tripped += memory[integers(run.alarm_places)[i]] >= 0
    return ALARM if tripped > run.alarms_seen else RUNNING
