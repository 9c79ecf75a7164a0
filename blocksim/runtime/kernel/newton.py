"""Newton's method for an algebraic loop, called from the diagram's machine code.

Its context holds three integers (unknowns, arguments, and the address of the body), then the last solution,
then room to work.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .native import address_of, all_finite, call, copy, doubles, integers, part

_STARTS = np.array([0.0, 1.0, -1.0, 0.1, 10.0, -10.0, 1000.0, -1000.0])


@part
def _eliminate(n: int, matrix: Any, vector: Any) -> bool:
    """Solves in place, with partial pivoting. False if the matrix is singular."""
    for column in range(n):
        pivot = column
        for row in range(column + 1, n):
            pivot = row if abs(matrix[row * n + column]) > abs(matrix[pivot * n + column]) else pivot
        if not 0 < abs(matrix[pivot * n + column]) < np.inf:
            return False
        for k in range(n):
            matrix[column * n + k], matrix[pivot * n + k] = matrix[pivot * n + k], matrix[column * n + k]
        vector[column], vector[pivot] = vector[pivot], vector[column]
        for row in range(n):
            factor = matrix[row * n + column] / matrix[column * n + column]
            if row != column and factor != 0:
                for k in range(column, n):
                    matrix[row * n + k] -= factor * matrix[column * n + k]
                vector[row] -= factor * vector[column]
    for row in range(n):
        vector[row] /= matrix[row * n + row]
    return True


@part
def _length(vector: int, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += abs(doubles(vector)[i])
    return total


@part
def _iterate(n: int, body: int, memory: int, point: int, work: int) -> bool:
    base, step, residual = work, work + 8 * n, work + 16 * n
    call(body, 0.0, point, memory, residual)
    for _ in range(200):
        size = _length(residual, n)
        if not 0 < size < np.inf:
            return size == 0
        copy(point, base, n)
        copy(residual, step, n)
        is_regular = _eliminate(n, doubles(residual + 8 * n), doubles(step))
        if not is_regular:
            copy(residual, step, n)
        close, reach = is_regular, _length(base, n)
        for i in range(n):
            close &= abs(doubles(step)[i]) <= 1e-10 * abs(doubles(base)[i]) + 1e-15 * reach + 1e-30
        fraction = 1.0
        while True:
            for i in range(n):
                doubles(point)[i] = doubles(base)[i] - fraction * doubles(step)[i]
            if close:
                return True
            call(body, 0.0, point, memory, residual)
            if _length(residual, n) < size:
                break
            fraction /= 2
            if fraction < 1e-15:
                # Rounding in the loop's own sums can keep the residual from falling further.
                return is_regular and _length(step, n) <= 1e-8 * reach + 1e-12
    return False


@part
def solve_loop(frame: Any, context: Any, memory: Any) -> None:
    given, head = address_of(frame), integers(address_of(context))
    n, arguments, last = head[0], head[1], address_of(context) + 24
    point = last + 8 * n
    copy(given, point + 8 * n, arguments)
    for attempt in range(1 + len(_STARTS) * all_finite(given, arguments)):
        for i in range(n):
            doubles(point)[i] = _STARTS[attempt - 1] if attempt else doubles(last)[i]
        if _iterate(n, head[2], address_of(memory), point, point + 8 * (n + arguments)):
            copy(point, last, n)
            copy(point, given + 8 * arguments, n)
            return
    for i in range(n):
        frame[arguments + i] = np.nan
