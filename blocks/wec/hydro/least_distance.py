"""The shortest vector that meets linear inequalities."""

from __future__ import annotations

import numpy as np

# The dual problem leaves no residual when the inequalities contradict each other. This is zero but for
# rounding.
_INFEASIBLE = 1e-12


def least_distance(rows: np.ndarray, least: np.ndarray) -> np.ndarray | None:
    """The shortest x with rows @ x >= least, or None if none is found.

    This is Lawson and Hanson's least-distance programming, which solves the dual by non-negative least
    squares.
    """
    from scipy.optimize import nnls

    system = np.column_stack([rows, least]).T
    goal = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, goal, maxiter=100 * len(rows))[0] - goal
    except (RuntimeError, ValueError):
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -_INFEASIBLE else None
