"""The checks of the matrices that a user types into a controller or an estimator."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from blocksim.errors import InputError

from ..linear import fitted
from .connections import square

# Mirrored entries may differ by this share, which allows for a matrix that was printed with six digits.
_ASYMMETRY = 1e-5
# An eigenvalue or a difference below this share of the largest entry is rounding error.
_ROUNDING = 1e-12


def plant_matrices(
    A: np.ndarray, B: np.ndarray, C: np.ndarray | None = None, E: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A, B, C and E of x' = A x + B u + E d and y = C x, checked against each other's shapes.

    A plain list may stand for a column. Without C the output is the whole state, and without E there is no
    disturbance. Raises InputError, which names the matrix that does not fit.
    """
    order = len(A)
    return (
        fitted(A, order, order, "A"),
        fitted(B, order, None, "B"),
        np.eye(order) if C is None else fitted(C, None, order, "C"),
        np.zeros((order, 0)) if E is None else fitted(E, order, None, "E"),
    )


def weight_matrix(
    values: np.ndarray,
    size: int,
    name: str,
    *,
    definite: bool = False,
    warn: Callable[[str], None] | None = None,
) -> np.ndarray:
    """A weight or a covariance, `size` by `size`, from itself, its diagonal or one number.

    Raises InputError for the parameter `name` unless the matrix is symmetric and positive semidefinite, or
    positive definite if `definite` is set. With `warn`, asymmetry is only warned of: a quadratic form depends
    on the symmetric part alone, which is returned.
    """
    matrix = square(values, size, name)
    rounding = _ROUNDING * np.abs(matrix).max()
    # Each entry is measured against its own row and column, so the signals' units do not matter.
    scales = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(scales, scales) + rounding).any():
        if warn is None:
            raise InputError("it is not symmetric. Make it equal to its transpose.", parameter=name)
        warn(f"'{name}' is not symmetric. Its symmetric part is used, which gives the same cost.")
    matrix = (matrix + matrix.T) / 2
    lowest, highest = np.linalg.eigvalsh(matrix)[[0, -1]]
    if lowest < -_ROUNDING * highest or (definite and lowest <= 0):
        kind = "definite" if definite else "semidefinite"
        raise InputError(
            f"it is not positive {kind}: it has the eigenvalue {lowest:.3g}. Give positive weights.",
            parameter=name,
        )
    return matrix
