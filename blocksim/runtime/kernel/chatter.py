"""Watches the crossings of each guard for events that pile up.

An *arc* is the motion between two crossings of a guard, and its *height* is the largest margin in it. All the
tests here compare arcs with each other or with rounding, so none depends on units or on the run's length.

- A *flicker* is an arc no higher than the guard's dead band, or too brief for the time to resolve. The
  solver's own error can cause a few, so the band is widened at each. If they go on, the switch *chatters*.
- Arcs that shrink to nothing, and come ever faster, are *Zeno behaviour*, as when a ball comes to rest.
- A switch is *attracting* if it drives its input straight back as soon as it has flipped.
"""

from __future__ import annotations

import math

from .bounds.crossings import guard_state
from .bounds.resolution import measure_rounding
from .linking import part
from .native import LARGEST, Doubles, assignment_at, call, doubles, integers
from .record import (
    ARCS,
    BAND,
    CHATTER,
    EARLIER_HEIGHT,
    EPSILON,
    EXTRA_BAND,
    FLICKERS,
    FLICKERS_TO_REPORT,
    HEIGHT,
    IS_CROSSED,
    LAST_BAND,
    LAST_CROSSING,
    LAST_HEIGHT,
    MAY_REST,
    MAY_SLIDE,
    REST_HEIGHT,
    RUNNING,
    STEP_SWING,
    STIFF,
    TOP_DURATION,
    TOP_HEIGHT,
    TWIN,
    WIDEST_BAND,
    ZENO,
    RunRecord,
)

# An arc of up to this many bands is a flicker, and one above the second figure is surely real motion.
_FLICKER_HEIGHT, _CLEAR_HEIGHT = 8.0, 1000.0
# So is any arc that lasts under this share of the time, which is a hundred units of rounding.
_FLICKER_DURATION = 100 * EPSILON
# At a tangent, the error of the step's polynomial can put a margin on the wrong side. That error is a small
# share of the margin's swing over the step, so the band tries ever larger shares, from the first to the last.
_FIRST_SHARE, _LAST_SHARE = 1e-13, 1e-4
# Arcs count as rest below this share of rtol times the highest. Speeds err by the root of that.
_REST_SHARE = 1e-4
# Heights are only estimates, so it takes an arc this many times the last ones to start a new series.
_NEW_MOTION = 4.0
# They must also have become this much shorter, which those of a decaying linear oscillation never do.
_SPEED_UP = 0.02
# An arc that is read from the very start of a long step has that step's error, which can keep it from dying
# out. So the step shrinks towards this many arcs.
_ARCS_IN_A_STEP = 100.0
# The share of a step over which a probe looks ahead: well above rounding, and too short for any curvature.
_PROBE = 1e-6
# After this many steps in a row that a crossing has cut short, the arcs are compared with the step's error.
_CROSSINGS_TO_DOUBT = 4
# The step's polynomial may err by this many times the estimate for its end.
_ERROR_INSIDE = 10.0


@part
def doubt_crossings(run: RunRecord) -> None:
    """Shortens the steps if arcs that are no higher than their error keep cutting them short.

    Such arcs may be made by the polynomial alone, when an explicit step at rest is too long to be stable.
    Only the step's start is used then, so its error never grows, and nothing else would ever shorten it.
    """
    is_early = run.crossed != 0 and 2 * (run.t_end - run.t) < run.h_taken
    run.crossings_in_a_row = run.crossings_in_a_row + 1 if is_early else 0
    if run.crossings_in_a_row < _CROSSINGS_TO_DOUBT or run.method == STIFF:
        return
    exact, erring = run.bracket, run.bracket + 8 * (run.guards + run.extremes)
    for i in range(run.n):
        doubles(run.x_stage)[i] = doubles(run.x_next)[i] + _ERROR_INSIDE * doubles(run.error)[i]
    call(run.watch, run.t_next, run.x_next, run.memory, exact)
    call(run.watch, run.t_next, run.x_stage, run.memory, erring)
    for guard in range(run.guards):
        state, error = guard_state(run, guard), abs(doubles(erring)[guard] - doubles(exact)[guard])
        if state[IS_CROSSED] and _FLICKER_HEIGHT * state[BAND] < state[HEIGHT] < error:
            run.resolved_step, run.resolved_for = max(run.h_taken / 4, run.t_end - run.t), 0


@part
def _comes_to_rest(run: RunRecord, state: Doubles, height: float, duration: float) -> bool:
    """Notes an arc, and says whether the next one will be too small to matter."""
    # The two sides of a switch take turns, so an arc is compared with both before it.
    if height >= _NEW_MOTION * max(state[LAST_HEIGHT], state[EARLIER_HEIGHT]):
        state[ARCS] = state[TOP_HEIGHT] = state[TOP_DURATION] = state[LAST_HEIGHT] = 0.0
    # After a bounce the next arc is foreseen, since one that is lost in rounding would let the ball through.
    shrinkage = min(height / state[LAST_HEIGHT], 1.0) if run.last_jumper >= 0 and state[ARCS] else 1.0
    state[ARCS] += 1
    state[EARLIER_HEIGHT], state[LAST_HEIGHT] = state[LAST_HEIGHT], height
    state[TOP_HEIGHT], state[TOP_DURATION] = (
        max(state[TOP_HEIGHT], height),
        max(state[TOP_DURATION], duration),
    )
    lost = _CLEAR_HEIGHT * state[BAND]
    rest = state[REST_HEIGHT] = max(lost, _REST_SHARE * run.rtol * state[TOP_HEIGHT])
    is_faster = duration * math.sqrt(shrinkage) <= _SPEED_UP * state[TOP_DURATION]
    has_moved = state[TOP_HEIGHT] > _CLEAR_HEIGHT * lost
    return has_moved and is_faster and height * shrinkage <= (rest if state[ARCS] > 2 else lost)


@part
def note_crossings(run: RunRecord) -> int:
    """Ends the arc of each guard that has crossed. Returns RUNNING, or CHATTER or ZENO with its culprit."""
    status = RUNNING
    for guard in range(run.guards):
        state = guard_state(run, guard)
        if not state[IS_CROSSED]:
            continue
        twin = guard_state(run, int(state[TWIN]))
        height, duration = (
            min(state[HEIGHT], twin[HEIGHT]),
            run.t - max(state[LAST_CROSSING], twin[LAST_CROSSING]),
        )
        state[HEIGHT], twin[HEIGHT], state[LAST_CROSSING] = 0.0, 0.0, run.t
        band, state[LAST_BAND] = max(state[BAND], max(state[LAST_BAND], twin[LAST_BAND])), state[BAND]
        if height <= _FLICKER_HEIGHT * band or duration <= _FLICKER_DURATION * run.t:
            state[FLICKERS] += 1
            if state[FLICKERS] == 3 and run.rate_tape:
                # A state whose rate is only rounding may be the cause.
                measure_rounding(run)
            if state[FLICKERS] > 2:
                share = min(_FIRST_SHARE * 10 ** min(state[FLICKERS] - 3, 20.0), _LAST_SHARE)
                wider = max(
                    4 * state[BAND], share * state[STEP_SWING] if state[STEP_SWING] < LARGEST else 0.0
                )
                state[EXTRA_BAND] = min(wider, state[WIDEST_BAND])
            if 2 < state[FLICKERS] < 6:
                # The polynomial of a shorter step errs far less.
                run.h = max(run.h / 10, min(run.h, _PROBE * run.t))
            if state[FLICKERS] % FLICKERS_TO_REPORT == 0 and status == RUNNING:
                status, run.culprit = CHATTER, guard
            continue
        state[FLICKERS] = 0.0
        run.h = min(run.h, max(_ARCS_IN_A_STEP * duration, run.h / 10))
        if height > _CLEAR_HEIGHT * state[BAND]:
            state[EXTRA_BAND] = 0.0
        if _comes_to_rest(run, state, height, duration) and state[MAY_REST] and status != ZENO:
            status, run.culprit = ZENO, guard
    return status


@part
def may_attract(run: RunRecord) -> bool:
    """Whether a guard has crossed whose switch could slide, and cannot yet."""
    found = False
    for guard in range(run.guards):
        state = guard_state(run, guard)
        found |= state[IS_CROSSED] != 0 and state[MAY_SLIDE] != 0
    return found


@part
def _probe(run: RunRecord, now: int, later: int) -> None:
    """The margins at present, and after a very short Euler step."""
    ahead = _PROBE * max(run.h_taken, 1e-3 * run.t)
    call(run.derivative, run.t, run.x, run.memory, run.x_stage)
    for i in range(run.n):
        doubles(run.x_stage)[i] = doubles(run.x)[i] + ahead * doubles(run.x_stage)[i]
    call(run.watch, run.t, run.x, run.memory, now)
    call(run.watch, run.t + ahead, run.x_stage, run.memory, later)


@part
def _swap_modes(run: RunRecord) -> None:
    modes, memory, before = assignment_at(run.modes), doubles(run.memory), doubles(run.modes_before)
    for i in range(modes.count):
        place = integers(modes.places)[i]
        memory[place], before[i] = before[i], memory[place]


@part
def is_attracting(run: RunRecord) -> bool:
    """Whether such a guard would at once cross back, and then once more."""
    now, later = run.bracket, run.bracket + 8 * (run.guards + run.extremes)
    _probe(run, now, later)
    for guard in range(run.guards):
        state = guard_state(run, guard)
        crossed = guard if state[IS_CROSSED] else int(state[TWIN])
        if not (state[MAY_SLIDE] and guard_state(run, crossed)[IS_CROSSED]):
            continue
        if doubles(now)[guard] > 0 and doubles(later)[guard] < -state[BAND]:
            # A relay with hysteresis turns its input back too, but has latched and keeps it going that way.
            _swap_modes(run)
            _probe(run, now, later)
            _swap_modes(run)
            run.culprit = guard
            return doubles(later)[crossed] < doubles(now)[crossed]
    return False
