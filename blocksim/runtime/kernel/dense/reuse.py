"""Keeps large factors from step to step while the Jacobian stays the same, as that of a linear model does.

They also depend on the step, so that is held for as long as the error allows.
"""

from __future__ import annotations

from blocksim.compiler.stiff_slopes import IN_CHAIN, IN_MATRIX

from ..linking import part
from ..native import doubles, integers
from ..record import RunRecord

# `slopes_seen` starts with the diagonal of the factors, and whether the Jacobian was then the same as before.
_DIAGONAL, _IS_STEADY, _FIRST_SLOPE = range(3)
# A step that met its tolerance is never asked to shrink below this share.
_LEAST_HELD = 0.9
# The growth that repays new factors rises with their cost, by this much for each entry in a row, to a limit.
_GROWTH_BY_ENTRY, _MOST_GROWTH_FORGONE = 1e-3, 0.6
# A held step still changes by the rounding of the time. Within this share of rtol, that has no effect.
_SAME_STEP = 1e-3


@part
def stale_parts(run: RunRecord, diagonal: float) -> int:
    """What must be worked out again for the slopes in hand: IN_CHAIN, IN_MATRIX, both or neither."""
    seen, stale = doubles(run.slopes_seen), 0
    for index in range(run.given_slopes + run.products):
        if index < run.given_slopes:
            value, role = doubles(run.slope_values)[index], integers(run.slope_roles)[index]
        else:
            matrix = integers(run.memory)[integers(run.matrix_places)[index - run.given_slopes]]
            value, role = doubles(matrix)[-1], IN_CHAIN | IN_MATRIX
        if value != seen[_FIRST_SLOPE + index]:
            stale |= role
        seen[_FIRST_SLOPE + index] = value
    seen[_IS_STEADY] = (stale & IN_MATRIX) == 0
    if stale & IN_MATRIX or not abs(diagonal - seen[_DIAGONAL]) <= _SAME_STEP * run.rtol * diagonal:
        seen[_DIAGONAL] = diagonal
        stale |= IN_MATRIX
    return stale


@part
def keeps_factors(run: RunRecord) -> bool:
    return run.supernodes != 0 and doubles(run.slopes_seen)[_IS_STEADY] == 1


@part
def held_step(run: RunRecord, gamma: float) -> float:
    """The step for which the factors stand, if it is near enough to the one proposed. Else that one."""
    seen = doubles(run.slopes_seen)
    held = 1 / (gamma * seen[_DIAGONAL])
    most = 1 + min(_GROWTH_BY_ENTRY * run.lu_size / run.n, _MOST_GROWTH_FORGONE)
    return held if seen[_IS_STEADY] == 1 and _LEAST_HELD * held <= run.h <= most * held else run.h
