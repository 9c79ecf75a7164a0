"""The error that each state may have in one step.

It is `atol + rtol * |x|`. Unless the user gives `atol`, that follows the state's own size, so that a charge
in picocoulombs is integrated as well as a position in metres.
"""

from __future__ import annotations

from .linking import part
from .native import Doubles, doubles
from .record import EXPLICIT, FIELD, LEAST_ATOL, MOST_ATOL, ROUNDING, RTOL, SIZE, TOLERANCE_FIELDS, RunRecord

# A state passes through zero with this share of the tolerance that it has at its largest. For a state of
# size 1 and the default rtol, that makes atol 1e-9.
_SHARE_OF_SIZE = 1e-3
# No state of a field counts as smaller than this share of the largest.
_SHARE_OF_FIELD = 0.01
ROUNDING_ALLOWANCE = 8.0
"""An error estimate weighs several stages, and so carries a few times the rounding error of one."""
LEAST_TOLERANCE = 1e-300
"""Steps are divided by tolerances, and that must not overflow."""


@part
def tolerance_row(run: RunRecord, index: int) -> Doubles:
    """The row of a state, or of the delayed signal `index - n`."""
    return doubles(run.tolerances + 8 * TOLERANCE_FIELDS * index)


@part
def tolerance_of(run: RunRecord, index: int, magnitude: float) -> float:
    """The error allowed at this magnitude. It is never below what rounding alone would cause."""
    row = tolerance_row(run, index)
    rounding = ROUNDING_ALLOWANCE * row[ROUNDING] * (run.h_taken if index < run.n else 1.0)
    following = row[LEAST_ATOL] + _SHARE_OF_SIZE * row[RTOL] * row[SIZE] + rounding
    return min(row[MOST_ATOL], following) + row[RTOL] * magnitude + LEAST_TOLERANCE


@part
def note_sizes(run: RunRecord) -> None:
    for i in range(run.n):
        row, magnitude = tolerance_row(run, i), abs(doubles(run.x)[i])
        if magnitude > row[SIZE]:
            row[SIZE] = magnitude
    sizes = doubles(run.field_sizes)
    for i in range(run.n if run.fields and run.method >= EXPLICIT else 0):
        row = tolerance_row(run, i)
        if row[FIELD] >= 0:
            field = int(row[FIELD])
            sizes[field] = max(sizes[field], row[SIZE])
            row[SIZE] = max(row[SIZE], _SHARE_OF_FIELD * sizes[field])
