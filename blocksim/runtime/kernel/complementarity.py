"""The bounded problem of sliding: the shares with which all the switches on their surfaces hold still.

A share of 0 is the switch's lower side and 1 its upper side. Each input's rate r depends on all the shares,
and the solution has, for each switch: r = 0; or the share at 1 and r > 0; or the share at 0 and r < 0.
That is a box-constrained complementarity problem. It is linearised by secants and solved by Murty's
principal pivoting, a few times over. Bisection finishes what a nonlinear block in the loop leaves.

The switches in hand are listed in `chosen`. Their shares are the PIN cells, which `approach` reads.
"""

from __future__ import annotations

import numpy as np

from blocksim.compiler.hybrid.sliding import GAIN, PIN

from .linking import part
from .native import Doubles, call, doubles, integers
from .newton import eliminate
from .record import FIRST_CELL, IS_UNBOUNDED, SLIDER_FIELDS, RunRecord

# Added to the diagonal, so that switches that do the same job (two brakes on one shaft) share the change.
_PROXIMAL = 1e-10
# The rates are solved to this share of each switch's authority, which is its rate's change from side to side.
SOLVED = 1e-12
_LINEARISATIONS, _SWEEPS, _BISECTIONS = 4, 12, 52
# The parts of `slider_work`: vectors with a value for each slider, and then matrices.
CHOSEN, RATES, _BOUND, _CHANGE, _VECTORS = range(5)


@part
def work_vector(run: RunRecord, which: int) -> Doubles:
    return doubles(run.slider_work + 8 * run.sliders * which)


@part
def work_matrix(run: RunRecord, which: int) -> Doubles:
    """The first holds minus the slope of each rate by each share, over the rate's own authority."""
    return work_vector(run, _VECTORS + run.sliders * which)


@part
def slider_field(run: RunRecord, slider: int, field: int) -> int:
    return integers(run.slider_table)[SLIDER_FIELDS * slider + field]


@part
def cells_of(run: RunRecord, slider: int) -> Doubles:
    return doubles(run.memory + 8 * slider_field(run, slider, FIRST_CELL))


@part
def chosen(run: RunRecord, index: int) -> int:
    return int(work_vector(run, CHOSEN)[index])


@part
def top_share(run: RunRecord, slider: int) -> float:
    return np.inf if slider_field(run, slider, IS_UNBOUNDED) else 1.0


@part
def approach_rates(run: RunRecord) -> Doubles:
    """Each slider's rate, and then each one's share, with the cells as they are."""
    call(run.approach, run.t, run.x, run.memory, run.out)
    return doubles(run.out)


@part
def linearise(run: RunRecord, count: int) -> None:
    """Fills in the first matrix and each GAIN, which is positive if the switch attracts its input."""
    matrix = work_matrix(run, 0)
    for column in range(count):
        cells = cells_of(run, chosen(run, column))
        share = cells[PIN]
        for side in range(2):
            cells[PIN] = side
            rates = approach_rates(run)
            for row in range(count):
                rate = rates[chosen(run, row)]
                matrix[row * count + column] = matrix[row * count + column] - rate if side else rate
        cells[PIN], cells[GAIN] = share, matrix[column * count + column]
    for row in range(count):
        for column in range(count):
            matrix[row * count + column] /= cells_of(run, chosen(run, row))[GAIN]


@part
def violation(run: RunRecord, count: int) -> float:
    """Leaves each rate over its gain in RATES. Returns the largest that its share's bounds do not excuse."""
    rates, worst = approach_rates(run), 0.0
    for index in range(count):
        slider = chosen(run, index)
        cells = cells_of(run, slider)
        rate = work_vector(run, RATES)[index] = rates[slider] / cells[GAIN]
        if not ((rate > 0 and cells[PIN] >= top_share(run, slider)) or (rate < 0 and cells[PIN] <= 0)):
            worst = max(worst, abs(rate))
    return worst


@part
def _pivot(run: RunRecord, count: int) -> None:
    """Solves the linearised problem. The first switch that is wrongly bound or free changes, in turn."""
    matrix, system = work_matrix(run, 0), work_matrix(run, 1)
    rates, bound, change = work_vector(run, RATES), work_vector(run, _BOUND), work_vector(run, _CHANGE)
    for i in range(count):
        share = cells_of(run, chosen(run, i))[PIN]
        is_high = share >= top_share(run, chosen(run, i)) and rates[i] > 0
        bound[i] = 1.0 if is_high else -1.0 if share <= 0 and rates[i] < 0 else 0.0
    for _ in range(20 + 10 * count):
        for i in range(count):
            for j in range(count):
                own = 1.0 if i == j else 0.0
                system[i * count + j] = own if bound[i] else matrix[i * count + j] + _PROXIMAL * own
            change[i] = max(bound[i], 0.0) - cells_of(run, chosen(run, i))[PIN] if bound[i] else rates[i]
        if not eliminate(count, system, change, work_matrix(run, 2)):
            return
        wrong = 0
        while wrong < count:
            share, left = cells_of(run, chosen(run, wrong))[PIN] + change[wrong], rates[wrong]
            for j in range(count):
                left -= matrix[wrong * count + j] * change[j]
            if bound[wrong] * (left - _PROXIMAL * change[wrong]) < -SOLVED:
                bound[wrong] = 0.0
                break
            if not bound[wrong] and not 0 <= share <= top_share(run, chosen(run, wrong)):
                bound[wrong] = 1.0 if share > 0 else -1.0
                break
            wrong += 1
        if wrong == count:
            break
    for i in range(count):
        cells = cells_of(run, chosen(run, i))
        free = min(max(cells[PIN] + change[i], 0.0), top_share(run, chosen(run, i)))
        cells[PIN] = max(bound[i], 0.0) if bound[i] else free


@part
def _bisect(run: RunRecord, slider: int) -> None:
    """Solves for one share, with the others held."""
    cells = cells_of(run, slider)
    rate = approach_rates(run)[slider]
    if abs(rate) <= SOLVED * cells[GAIN]:
        return
    near, far = cells[PIN], min(top_share(run, slider), 1 + 2 * cells[PIN]) if rate > 0 else 0.0
    cells[PIN] = far
    if approach_rates(run)[slider] * rate > 0:
        return
    for _ in range(_BISECTIONS):
        cells[PIN] = (near + far) / 2
        near, far = (cells[PIN], far) if approach_rates(run)[slider] * rate > 0 else (near, cells[PIN])


@part
def solve_shares(run: RunRecord, count: int) -> None:
    """Leaves the solution in the PIN cells, and its rates in RATES. `linearise` must have been called."""
    for _ in range(_LINEARISATIONS):
        if violation(run, count) <= SOLVED:
            return
        _pivot(run, count)
    for _ in range(_SWEEPS):
        if violation(run, count) <= SOLVED:
            return
        for index in range(count):
            _bisect(run, chosen(run, index))
    violation(run, count)
