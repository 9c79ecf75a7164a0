"""One step of a stiffly accurate Rosenbrock method, on a sparse LU of fixed pattern."""

from __future__ import annotations

from blocksim.compiler.stiff_slopes import IN_CHAIN, IN_MATRIX

from .dense.chain_rule import chain_through_products
from .dense.reuse import stale_parts
from .dense.supernodes import factorise_supernodes, solve_supernodes
from .explicit import combine, span_step, state_along
from .linking import part
from .native import LARGEST, call, doubles, integers
from .record import RunRecord

GAMMA = 0.25
"""The diagonal coefficient of RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II)."""


@part
def _load(run: RunRecord, entry: int) -> None:
    slope = doubles(run.slopes)[entry]
    if abs(slope) < LARGEST:
        doubles(run.lu)[integers(run.slope_places)[entry]] -= slope


@part
def _factorise(run: RunRecord, diagonal: float) -> None:
    """diagonal * I - J = L U, without pivoting: a poor pivot shows in the error and shortens the step."""
    n, lu, work = run.n, doubles(run.lu), doubles(run.lu_work)
    starts, columns, pivots = integers(run.lu_starts), integers(run.lu_columns), integers(run.lu_diagonal)
    stale = stale_parts(run, diagonal) if run.supernodes else IN_CHAIN | IN_MATRIX
    if run.products and stale & IN_CHAIN:
        chain_through_products(run)
    # The derivatives by time follow the factors in the same array.
    if not stale & IN_MATRIX:
        for place in range(run.lu_size, run.lu_size + n):
            lu[place] = 0.0
        for index in range(run.time_entries):
            _load(run, integers(run.time_entry_list)[index])
        return
    for place in range(run.lu_size + n):
        lu[place] = 0.0
    for entry in range(run.entries):
        _load(run, entry)
    for row in range(n):
        lu[pivots[row]] += diagonal
    if run.supernodes:
        factorise_supernodes(run)
        return
    for row in range(n):
        for place in range(starts[row], starts[row + 1]):
            work[columns[place]] = lu[place]
        for place in range(starts[row], pivots[row]):
            above = columns[place]
            work[above] = factor = work[above] / lu[pivots[above]]
            for other in range(pivots[above] + 1, starts[above + 1]):
                work[columns[other]] -= factor * lu[other]
        for place in range(starts[row], starts[row + 1]):
            lu[place] = work[columns[place]]


@part
def _solve(run: RunRecord, vector: int) -> None:
    """Solves L U y = vector in place, by forward and back substitution."""
    n, lu, work, values = run.n, doubles(run.lu), doubles(run.lu_work), doubles(vector)
    starts, columns, pivots = integers(run.lu_starts), integers(run.lu_columns), integers(run.lu_diagonal)
    order = integers(run.lu_order)
    if run.supernodes:
        for row in range(n):
            work[row] = values[order[row]]
        solve_supernodes(run)
        for row in range(n):
            values[order[row]] = work[row]
        return
    for row in range(n):
        total = values[order[row]]
        for place in range(starts[row], pivots[row]):
            total -= lu[place] * work[columns[place]]
        work[row] = total
    for row in range(n - 1, -1, -1):
        total = work[row]
        for place in range(pivots[row] + 1, starts[row + 1]):
            total -= lu[place] * work[columns[place]]
        work[row] = values[order[row]] = total / lu[pivots[row]]


@part
def _check_inside(run: RunRecord, h: float, s: float) -> None:
    """Adds to `error` the dense output's defect at the fraction `s`, filtered through the method's matrix.

    A stiff state ends the step rightly however long it is, so the error between the ends must count too.
    """
    n, p, miss, error = run.n, doubles(run.dense), doubles(run.x_trial), doubles(run.error)
    call(run.derivative, run.t + s * h, state_along(run, s), run.memory, run.x_trial)
    for i in range(n):
        miss[i] -= (p[i] + s * (2 * p[n + i] + 3 * s * p[2 * n + i])) / h
    _solve(run, run.x_trial)
    for i in range(n):
        error[i] = max(error[i], abs(miss[i])) + 0 * (error[i] + miss[i])


@part
def rosenbrock_step(run: RunRecord, h: float) -> None:
    """The tableau's `e` holds the stages' feedback, and its `c` the nodes and then the weights of df/dt."""
    n, stages, t, error = run.n, run.stages, run.t, doubles(run.error)
    nodes = doubles(run.tableau_c)
    call(run.jacobian, t, run.x, run.memory, run.slope_values)
    _factorise(run, 1 / (GAMMA * h))
    against_time = doubles(run.lu + 8 * run.lu_size)
    for stage in range(stages):
        k = run.k + 8 * n * stage
        combine(run, run.tableau_a + 8 * stages * stage, stage, 1.0, run.x, run.x_next)
        call(run.derivative, t + h * nodes[stage], run.x_next, run.memory, run.error)
        combine(run, run.tableau_e + 8 * stages * stage, stage, 1 / h, run.error, k)
        for i in range(n):
            doubles(k)[i] -= h * nodes[stages + stage] * against_time[i]
        _solve(run, k)
    last = doubles(run.k + 8 * n * (stages - 1))
    for i in range(n):
        doubles(run.x_next)[i] += last[i]
        error[i] = abs(last[i])
    span_step(run, 1.0)
    for s in (0.25, 0.75):
        _check_inside(run, h, s)
