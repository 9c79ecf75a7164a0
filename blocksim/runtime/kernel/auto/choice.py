"""Moves a run between rk45 and two dearer methods: the high-order pair, and the stiff method.

The run starts with rk45, and its steps are reviewed a few dozen at a time. A dearer method is taken up where
it promises to repay its cost. What it saves is its *credit*, and it is kept until that is spent, so a brief
transient changes nothing. Each time that it is given up without having earned much, the next try waits
longer. Only counts of steps decide, never the clock.
"""

from __future__ import annotations

from ..dense.reuse import keeps_factors
from ..linking import part
from ..native import Integers, integers
from ..record import (
    CHOICE_FIELDS,
    HIGH_CHOICE,
    IS_OPEN,
    NEXT_TRY,
    PLAIN_CHOICE,
    SAMPLES,
    STEPS_TAKEN,
    STIFF_CHOICE,
    WAIT,
    RunRecord,
)
from .stiffness import fastest_rate, is_smooth, sample, take_sample

# The states are sampled after this many steps, so the stiff method is tried if it would gain that factor.
# Where its steps are dear, it must gain twice their cost.
_SPACING, _LEAST_GAIN = 6, 2.0
# The stiff method is reviewed less often, since that takes evaluations of the rates.
_STIFF_SPACING = 12
# In steps of the method that has earned it.
_MOST_CREDIT = 100.0
# The steps before a method that was given up is tried again. They soon dwarf those that a vain try wastes.
_FIRST_WAIT, _WAIT_GROWTH = 48, 4
# With fewer steps to go than this, the run is over before a Jacobian could be compiled.
_WORTH_COMPILING = 5000.0
# rk45's step times the fastest rate: its limit of stability, and the least at which that mode can be what
# holds it back.
_STABLE_REACH, _STIFF_REACH = 3.3, 0.5
# The share of the steps that the error would allow which events and limits must leave to rk45, for the
# high-order pair to be tried; and the share at which that pair only just repays its cost.
_FREE_SHARE, _EVEN_SHARE = 0.75, 0.3
# The searches of a high-order step may take this many windows before they are most of its cost.
_EVEN_WINDOWS = 4.0
# More crossings in a row than this are the start of chatter, whose tests rest on exact quartics.
_MOST_CROSSINGS = 3


@part
def _choice(run: RunRecord, index: int) -> Integers:
    return integers(run.choices + 8 * CHOICE_FIELDS * index)


@part
def _begin_review(run: RunRecord) -> None:
    run.reviewed = run.landings = run.windows = 0
    run.used_shares = 0.0
    run.spacing = max(_SPACING, int(_LEAST_GAIN * run.stiff_cost)) if run.choice == PLAIN_CHOICE else _SPACING
    run.spacing = _STIFF_SPACING if run.choice == STIFF_CHOICE else run.spacing
    take_sample(run, 0)


@part
def _take_up(run: RunRecord, index: int) -> None:
    row = _choice(run, index)
    run.method, run.order, run.stages = row[0], row[1], row[2]
    run.tableau_a, run.tableau_c, run.tableau_e, run.tableau_p = row[3], row[4], row[5], row[6]
    run.choice, run.credit, run.h_by_error, run.rate_known = index, 0.0, 0.0, 0
    run.switches += 1
    _begin_review(run)


@part
def give_up(run: RunRecord) -> None:
    """Goes back to rk45."""
    row = _choice(run, run.choice)
    row[WAIT] = max(_WAIT_GROWTH * row[WAIT], _FIRST_WAIT)
    row[NEXT_TRY] = run.steps + row[WAIT]
    _take_up(run, PLAIN_CHOICE)


@part
def _may_try(run: RunRecord, index: int) -> bool:
    return _choice(run, index)[IS_OPEN] != 0 and run.steps >= _choice(run, index)[NEXT_TRY]


@part
def _review_plain(run: RunRecord, stride: float) -> None:
    """`stride` is the mean step."""
    if not is_smooth(run):
        if _may_try(run, HIGH_CHOICE) and run.used_shares > _FREE_SHARE * run.reviewed:
            _take_up(run, HIGH_CHOICE)
        return
    has_room = run.landings < SAMPLES and run.spacing * stride <= run.max_step
    is_worthwhile = run.jacobian != 0 or run.stop - run.t > _WORTH_COMPILING * stride
    if has_room and is_worthwhile and _may_try(run, STIFF_CHOICE):
        reach = stride * fastest_rate(run)
        if reach > _STIFF_REACH and run.jacobian:
            run.reach = min(reach, _STABLE_REACH)
            _take_up(run, STIFF_CHOICE)
        elif reach > _STIFF_REACH:
            run.wants_jacobian = 1


@part
def _account(run: RunRecord, gain: float) -> None:
    """`gain` is what rk45 would have spent on the steps under review, over what was spent."""
    run.credit = min(run.credit + run.reviewed * (gain - 1), _MOST_CREDIT)
    if run.credit == _MOST_CREDIT:
        _choice(run, run.choice)[WAIT] = 0
    elif run.credit < 0:
        give_up(run)


@part
def review(run: RunRecord, start: float) -> None:
    """Notes the step that has just been taken from `start`, and may change the method for the next."""
    _choice(run, run.choice)[STEPS_TAKEN] += 1
    if run.t == start:
        return
    is_closed = run.crossings_in_a_row > _MOST_CROSSINGS or not _choice(run, HIGH_CHOICE)[IS_OPEN]
    if run.choice == HIGH_CHOICE and is_closed:
        give_up(run)
        return
    if run.stiff_is_urged:
        run.stiff_is_urged, run.reach = 0, _STABLE_REACH
        _take_up(run, STIFF_CHOICE)
        return
    if run.spacing == 0:
        _begin_review(run)
        return
    run.reviewed += 1
    run.used_shares += min((run.t - start) / run.h_allowed, 1.0)
    if run.reviewed % run.spacing:
        return
    take_sample(run, run.reviewed // run.spacing)
    if run.reviewed < run.spacing * (SAMPLES - 1):
        return
    stride = (run.t - sample(run, 0)[run.n]) / run.reviewed
    if run.choice == PLAIN_CHOICE:
        _review_plain(run, stride)
    elif run.choice == STIFF_CHOICE:
        rate, cost = fastest_rate(run), run.steady_cost if keeps_factors(run) else run.stiff_cost
        _account(run, stride * rate / (run.reach * cost) if rate == rate else 1.0)
    elif is_smooth(run):
        # Stability or rounding sets the step, and a higher order gains nothing there.
        give_up(run)
    else:
        searches = max(run.windows / (_EVEN_WINDOWS * run.reviewed), 1.0)
        _account(run, run.used_shares / (_EVEN_SHARE * run.reviewed * searches))
    _begin_review(run)
