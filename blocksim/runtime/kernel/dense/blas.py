"""Products of dense blocks, by the BLAS that comes with SciPy. Matrices are stored column by column.

Fortran takes every argument by its address. Each is kept in 64 bits, whose first bytes also serve a routine
that reads a letter or 32 bits.
"""

from __future__ import annotations

from ..linking import part, vector_part
from ..native import call, doubles, integers
from ..record import RunRecord

AS_IS, TRANSPOSED = ord("N"), ord("T")
# A product of no more terms than this is done sooner than BLAS is called.
_FEW_TERMS = 24


@vector_part
def add_multiple(target: int, factor: float, source: int, count: int) -> None:
    for i in range(count):
        doubles(target)[i] += factor * doubles(source)[i]


@part
def set_product(
    run: RunRecord, rows: int, columns: int, depth: int, a: int, a_step: int, b: int, b_step: int, out: int
) -> None:
    """out = a @ b.T, where `a` and `b` have `depth` columns that start these steps apart."""
    at, n, factors = run.blas_arguments, integers(run.blas_arguments), doubles(run.blas_arguments + 56)
    n[0], n[1], n[2], n[3], n[4], n[5], n[6] = AS_IS, TRANSPOSED, rows, columns, depth, a_step, b_step
    factors[0], factors[1] = 1.0, 0.0
    call(
        run.gemm,
        at,
        at + 8,
        at + 16,
        at + 24,
        at + 32,
        at + 56,
        a,
        at + 40,
        b,
        at + 48,
        at + 64,
        out,
        at + 16,
    )


@part
def subtract_product(
    run: RunRecord, form: int, rows: int, columns: int, a: int, a_step: int, x: int, x_step: int, y: int
) -> None:
    """y -= a @ x, or a.T @ x if the form is TRANSPOSED. The elements of x lie `x_step` apart."""
    if rows * columns <= _FEW_TERMS:
        for j in range(columns):
            column = doubles(a + 8 * j * a_step)
            for i in range(rows):
                if form == AS_IS:
                    doubles(y)[i] -= column[i] * doubles(x)[j * x_step]
                else:
                    doubles(y)[j] -= column[i] * doubles(x)[i * x_step]
        return
    at, n, factors = run.blas_arguments, integers(run.blas_arguments), doubles(run.blas_arguments + 56)
    n[0], n[1], n[2], n[3], n[4], n[5] = form, rows, columns, a_step, x_step, 1
    factors[0], factors[1] = -1.0, 1.0
    call(run.gemv, at, at + 8, at + 16, at + 56, a, at + 24, x, at + 32, at + 64, y, at + 40)
