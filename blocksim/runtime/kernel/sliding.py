"""Decides at each event which switches slide, and keeps those on their surfaces between events.

`compiler.hybrid.sliding` explains the equations and each slider's cells.
"""

from __future__ import annotations

from blocksim.compiler.hybrid.sliding import ABOVE, ARRIVING, FREE, GAIN, HELD, LEAVING, OFFSET, PIN, REST
from blocksim.compiler.hybrid.switching import SAME_INSTANT

from .bounds.crossings import guard_state
from .complementarity import (
    CHOSEN,
    RATES,
    SOLVED,
    approach_rates,
    cells_of,
    chosen,
    linearise,
    slider_field,
    solve_shares,
    top_share,
    work_matrix,
    work_vector,
)
from .linking import part
from .native import call, doubles, integers
from .record import EPSILON, FIRST_ROW, IS_CROSSED, IS_UNBOUNDED, LEVEL, ORDER, SIZE, SLIDER, RunRecord
from .tolerances import tolerance_of, tolerance_row

# An input is on its surface within this share of the size of the states that it is made of.
_ON_SURFACE = 1e-13
# A switch whose pivot is below this does what others do already, and keeps its share until the next event.
_DEPENDENT = 1e-8
# A drift is corrected in the states that the switch drives. The others have this much weight, so that they
# take over only where the surface hardly depends on the driven ones.
_UNDRIVEN = 1e-3
_SWEEPS = 4


@part
def note_arrivals(run: RunRecord) -> None:
    for guard in range(run.guards if run.sliders else 0):
        state = guard_state(run, guard)
        if state[IS_CROSSED] and state[SLIDER] >= 0:
            cells_of(run, int(state[SLIDER]))[ARRIVING] = 1.0


@part
def forget_arrivals(run: RunRecord) -> None:
    for slider in range(run.sliders):
        cells_of(run, slider)[ARRIVING] = 0.0


@part
def _project_row(run: RunRecord, row: int) -> None:
    """Adds to `x_trial` the change that zeroes one row. Each state moves in proportion to its tolerance."""
    values, shift = doubles(run.surface_values), doubles(run.x_trial)
    slopes = doubles(run.surface_values + 8 * (run.surface_rows + run.sliders))
    columns, is_driven = integers(run.gradient_columns), integers(run.gradient_is_driven)
    first, last = integers(run.gradient_starts)[row], integers(run.gradient_starts)[row + 1]
    miss, most, total = values[row], 0.0, 0.0
    for entry in range(first, last):
        state = columns[entry]
        miss += slopes[entry] * shift[state]
        # The step's error estimates have served, so their array holds the weights.
        weight = abs(slopes[entry]) * tolerance_of(run, state, abs(doubles(run.x)[state]))
        weight *= 1.0 if is_driven[entry] else _UNDRIVEN
        doubles(run.error)[state], most = weight, max(most, weight)
    for entry in range(first, last):
        total += (doubles(run.error)[columns[entry]] / most) ** 2
    for entry in range(first, last):
        share = (doubles(run.error)[columns[entry]] / most) ** 2 / total
        # A share that is lost in rounding would only stir a state that is exactly at rest.
        if share > EPSILON and miss == miss:
            shift[columns[entry]] -= share * miss / slopes[entry]


@part
def _project(run: RunRecord, last_level: int) -> None:
    """Puts the states back on the held surfaces, by Kaczmarz's method on the values in `surface_values`.

    Sliders above `last_level` are left out, since it is not yet decided whether they are still held.
    """
    shift = doubles(run.x_trial)
    for i in range(run.n):
        shift[i] = 0.0
    for _ in range(_SWEEPS if run.surface_rows > 1 else 1):
        for slider in range(run.sliders):
            is_held = cells_of(run, slider)[HELD] != 0 and slider_field(run, slider, LEVEL) <= last_level
            for row in range(slider_field(run, slider, ORDER) if is_held else 0):
                _project_row(run, slider_field(run, slider, FIRST_ROW) + row)
    for i in range(run.n):
        if shift[i] != 0:
            doubles(run.x)[i] += shift[i]
            run.rate_known = 0


@part
def correct_drift(run: RunRecord, is_event: bool) -> None:
    """Ends a step. Each OFFSET is noted, so that the next event can tell a drift from a jump of the input."""
    is_needed = is_event
    for slider in range(run.sliders):
        is_needed |= cells_of(run, slider)[HELD] != 0
    if is_needed:
        call(run.drift, run.t, run.x, run.memory, run.surface_values)
        for slider in range(run.sliders):
            distance = doubles(run.surface_values)[slider_field(run, slider, FIRST_ROW)]
            cells_of(run, slider)[OFFSET] = abs(distance)
        _project(run, run.sliders)


@part
def _touches(run: RunRecord, slider: int, rate: float) -> bool:
    """Whether a switch's input lies on its surface. At relative degree 2 it must be nearly still too."""
    cells, row = cells_of(run, slider), slider_field(run, slider, FIRST_ROW)
    distance = doubles(run.surface_values)[row]
    if slider_field(run, slider, ORDER) == 2:
        speed, pull = doubles(run.surface_values)[row + 1], cells[GAIN] if cells[HELD] else abs(rate)
        near = cells[REST] + (2 * cells[OFFSET] if cells[HELD] else 0.0)
        if slider_field(run, slider, IS_UNBOUNDED) and speed > 0 and not cells[HELD]:
            # A contact first bounces once more, so that its edge detector is left ready for the next.
            return False
        # The arc that would follow has the height speed ** 2 / (2 * pull).
        return abs(distance) <= near and speed * speed <= 2 * near * pull
    slopes = doubles(run.surface_values + 8 * (run.surface_rows + run.sliders))
    band = SAME_INSTANT * run.t * abs(rate)
    for entry in range(integers(run.gradient_starts)[row], integers(run.gradient_starts)[row + 1]):
        size = tolerance_row(run, integers(run.gradient_columns)[entry])[SIZE]
        band += _ON_SURFACE * abs(slopes[entry]) * size
    # A floor that is leaving one boundary may by now be nearer to the next.
    is_same_boundary = doubles(run.surface_values)[run.surface_rows + slider] == cells[ABOVE]
    if cells[HELD] or cells[ARRIVING] or (is_same_boundary and cells[LEAVING] * distance < 0):
        band += 2 * cells[OFFSET]
    return abs(distance) <= band or distance == 0


@part
def _gather(run: RunRecord, level: int) -> int:
    """Lists and holds the switches on their surfaces. Returns how many, or -1 if nothing has changed."""
    call(run.surfaces, run.t, run.x, run.memory, run.surface_values)
    rates, values, count, is_same = approach_rates(run), doubles(run.surface_values), 0, True
    for slider in range(run.sliders):
        cells, share = cells_of(run, slider), rates[run.sliders + slider]
        if slider_field(run, slider, LEVEL) != level:
            continue
        if not _touches(run, slider, rates[slider]):
            is_same &= not cells[HELD]
            cells[HELD] = cells[FREE] = cells[LEAVING] = 0.0
            continue
        top = top_share(run, slider)
        is_same &= cells[FREE] != 0 and 0 < share < top
        if not cells[HELD]:
            distance = values[slider_field(run, slider, FIRST_ROW)]
            side = cells[LEAVING] if cells[LEAVING] else distance if distance else rates[slider]
            cells[PIN], cells[ABOVE] = 1.0 if side > 0 else 0.0, values[run.surface_rows + slider]
        elif share == share:
            cells[PIN] = min(max(share, 0.0), top)
        work_vector(run, CHOSEN)[count] = slider
        count += 1
    if is_same:
        return -1
    for index in range(count):
        cells = cells_of(run, chosen(run, index))
        cells[HELD], cells[FREE], cells[LEAVING] = 1.0, 0.0, 0.0
    return count


@part
def _keep_attracting(run: RunRecord, count: int) -> int:
    """Lets go of the switches whose sides do not push their inputs towards each other."""
    while True:
        linearise(run, count)
        kept = 0
        for index in range(count):
            slider = chosen(run, index)
            if cells_of(run, slider)[GAIN] > 0:
                work_vector(run, CHOSEN)[kept] = slider
                kept += 1
            else:
                cells_of(run, slider)[HELD] = 0.0
        if kept == count:
            return count
        count = kept


@part
def _free_independent(run: RunRecord, count: int) -> None:
    """Frees as many held shares as are independent, by Gaussian elimination, the most central first."""
    matrix = work_matrix(run, 0)
    for _ in range(count):
        best, most = -1, -1.0
        for index in range(count):
            cells = cells_of(run, chosen(run, index))
            room = min(cells[PIN], top_share(run, chosen(run, index)) - cells[PIN])
            is_open = (
                cells[HELD] != 0 and cells[FREE] == 0 and abs(matrix[index * count + index]) > _DEPENDENT
            )
            if is_open and room > most:
                best, most = index, room
        if best < 0:
            return
        cells_of(run, chosen(run, best))[FREE] = 1.0
        for row in range(count):
            factor = matrix[row * count + best] / matrix[best * count + best]
            for column in range(count if row != best else 0):
                matrix[row * count + column] -= factor * matrix[best * count + column]


@part
def _choose_at(run: RunRecord, level: int) -> None:
    """Solves the bounded problem. A switch that it can hold slides, and any other leaves to one side."""
    count = _gather(run, level)
    if count <= 0:
        return
    count = _keep_attracting(run, count)
    solve_shares(run, count)
    for index in range(count):
        cells, rate = cells_of(run, chosen(run, index)), work_vector(run, RATES)[index]
        is_bound = cells[PIN] >= top_share(run, chosen(run, index)) if rate > 0 else cells[PIN] <= 0
        if is_bound and abs(rate) > 10 * SOLVED:
            cells[HELD], cells[LEAVING] = 0.0, 1.0 if rate > 0 else -1.0
    _free_independent(run, count)
    for index in range(count):
        # An input of exactly zero is a mode of its own, as for a mass that rests on a stop. If that mode
        # keeps it still, it stays.
        slider = chosen(run, index)
        cells = cells_of(run, slider)
        side = cells[LEAVING]
        if side and doubles(run.surface_values)[slider_field(run, slider, FIRST_ROW)] == 0:
            cells[LEAVING] = 0.0
            cells[LEAVING] = side if approach_rates(run)[slider] != 0 else 0.0
    _project(run, level)


@part
def choose_sliding(run: RunRecord) -> None:
    """Decides level by level, since a later one reads the values of those before it."""
    for level in range(slider_field(run, run.sliders - 1, LEVEL) + 1):
        _choose_at(run, level)
