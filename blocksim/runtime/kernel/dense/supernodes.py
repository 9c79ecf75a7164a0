"""LU factors with many entries, in dense blocks: the left-looking supernodal method, without pivoting.

See Davis, Rajamanickam and Sid-Lakhdar, A survey of direct methods for sparse linear systems (2016).
A supernode is a run of columns whose entries lie in the same rows. It has a dense block of L, and after it
one of the transpose of U, whose diagonal is 1. `runtime.algebra.sparse` describes the tables.
"""

from __future__ import annotations

from ..linking import part
from ..native import doubles, integers
from ..record import SUPERNODE_FIELDS, RunRecord
from .blas import AS_IS, TRANSPOSED, add_multiple, set_product, subtract_product

# A supernode of no more columns than this is solved sooner without gathering its rows.
_NARROW = 2


@part
def _supernode(run: RunRecord, index: int) -> tuple[int, int, int, int, int]:
    """Its first column, width and height, and the addresses of its list of rows and of its block of L."""
    row = integers(run.supernode_table + 8 * SUPERNODE_FIELDS * index)
    return row[0], row[1], row[2], run.supernode_rows + 8 * row[3], run.lu + 8 * row[4]


@part
def _update(run: RunRecord, target: int, source: int, start: int, count: int) -> None:
    """Takes from one supernode what an earlier gives it, whose `count` rows from `start` are its columns."""
    _, target_width, target_height, _, target_block = _supernode(run, target)
    _, width, height, rows, block = _supernode(run, source)
    length, positions = height - start, integers(run.supernode_positions)
    places, changes = integers(run.supernode_positions + 8 * run.n), run.supernode_work
    for i in range(length):
        places[i] = positions[integers(rows)[start + i]]
    is_unbroken = places[length - 1] - places[0] == length - 1
    for side in range(2):
        own, other = (
            block + 8 * (start + side * width * height),
            block + 8 * (start + (1 - side) * width * height),
        )
        if width > 1:
            set_product(run, length, count, width, own, height, other, height, changes)
        for j in range(count):
            column = target_block + 8 * target_height * (side * target_width + places[j])
            if width == 1:
                for i in range(j, length):
                    doubles(column)[places[i]] -= doubles(own)[i] * doubles(other)[j]
            elif is_unbroken:
                add_multiple(column + 8 * places[j], -1.0, changes + 8 * (length * j + j), length - j)
            else:
                for i in range(j, length):
                    doubles(column)[places[i]] -= doubles(changes)[length * j + i]


@part
def factorise_supernodes(run: RunRecord) -> None:
    """Turns the matrix in `lu` into its factors."""
    updates, done = integers(run.supernode_updates), 0
    for index in range(run.supernodes):
        _, width, height, rows, lower = _supernode(run, index)
        for i in range(height):
            integers(run.supernode_positions)[integers(rows)[i]] = i
        while updates[done] == index:
            _update(run, index, updates[done + 1], updates[done + 2], updates[done + 3])
            done += 4
        # Crout's method.
        upper = lower + 8 * width * height
        for j in range(width):
            left, above, at, length = lower + 8 * j, upper + 8 * j, 8 * j * height, height - j
            subtract_product(run, AS_IS, length, j, left, height, above, height, left + at)
            subtract_product(run, AS_IS, length - 1, j, above + 8, height, left, height, above + at + 8)
            inverse = 1 / doubles(left + at)[0]
            for i in range(1, length):
                doubles(above + at)[i] *= inverse


@part
def solve_supernodes(run: RunRecord) -> None:
    """Solves L U y = `lu_work` in place."""
    work, beyond = doubles(run.lu_work), doubles(run.supernode_work)
    for index in range(run.supernodes):
        first, width, height, rows, lower = _supernode(run, index)
        own, block, below = run.lu_work + 8 * first, doubles(lower), integers(rows + 8 * width)
        if width <= _NARROW:
            for j in range(width):
                work[first + j] = value = work[first + j] / block[j * height + j]
                for i in range(j + 1, height):
                    work[integers(rows)[i]] -= block[j * height + i] * value
            continue
        for j in range(width):
            work[first + j] = value = work[first + j] / block[j * height + j]
            add_multiple(own + 8 * (j + 1), -value, lower + 8 * (j * height + j + 1), width - j - 1)
        for i in range(height - width):
            beyond[i] = work[below[i]]
        subtract_product(
            run, AS_IS, height - width, width, lower + 8 * width, height, own, 1, run.supernode_work
        )
        for i in range(height - width):
            work[below[i]] = beyond[i]
    for index in range(run.supernodes - 1, -1, -1):
        first, width, height, rows, lower = _supernode(run, index)
        own, upper, below = run.lu_work + 8 * first, lower + 8 * width * height, integers(rows + 8 * width)
        if width <= _NARROW:
            for j in range(width - 1, -1, -1):
                value = work[first + j]
                for i in range(j + 1, height):
                    value -= doubles(upper)[j * height + i] * work[integers(rows)[i]]
                work[first + j] = value
            continue
        for i in range(height - width):
            beyond[i] = work[below[i]]
        subtract_product(
            run, TRANSPOSED, height - width, width, upper + 8 * width, height, run.supernode_work, 1, own
        )
        for i in range(width - 1, 0, -1):
            value = work[first + i]
            for j in range(i):
                work[first + j] -= doubles(upper)[j * height + i] * value
