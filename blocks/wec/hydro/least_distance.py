"""The shortest vector that meets linear inequalities."""

from __future__ import annotations

import numpy as np


def least_distance(rows: np.ndarray, least: np.ndarray) -> np.ndarray | None:
    """The shortest x with rows @ x >= least, or None, through Lawson and Hanson's dual problem."""
    from scipy.optimize import nnls

    system = np.column_stack([rows, least]).T
    goal = np.eye(len(system))[-1]
    try:
        rest = system @ nnls(system, goal, maxiter=100 * len(rows))[0] - goal
    except (RuntimeError, ValueError):
        return None
    return -rest[:-1] / rest[-1] if rest[-1] < -1e-12 else None
