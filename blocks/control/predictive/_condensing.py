"""From each sample's derivatives to those of a whole plan, with or without a stabilising feedback.

Throughout, `slopes[k]` is the Jacobian of sample k's [next x, cost, limited outputs] by its [x, u], and
`curvatures[k]` is the Hessian of its Lagrangian.
"""

from __future__ import annotations

import functools

import numpy as np


def condense(
    slopes: np.ndarray, curvatures: np.ndarray, m: int, gains: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The Hessian, the cost's gradient, and the Jacobians of the limited outputs and of the `m` controls.

    They are by the plan. With `gains`, a change of the state in sample k adds gains[k] times it to u.
    """
    steps, n = len(slopes), slopes.shape[2] - m
    sensitivities = np.zeros((steps, n + m, steps * m))
    sensitivities[:, n:] = np.eye(steps * m).reshape(steps, m, -1)
    for k, (step, now, following) in enumerate(zip(slopes[:, :n], sensitivities, sensitivities[1:]), 1):
        np.dot(step, now, out=following[:n])
        if gains is not None:
            following[n:] += gains[k] @ following[:n]
    weighted = curvatures @ sensitivities
    rest = slopes[:, n:] @ sensitivities
    hessian = sensitivities.reshape(-1, steps * m).T @ weighted.reshape(-1, steps * m)
    limited, controls = (each.reshape(-1, steps * m) for each in (rest[:, 1:], sensitivities[:, n:]))
    return hessian, rest[:, 0].sum(axis=0), limited, controls


def growth(slopes: np.ndarray, m: int) -> float:
    """The factor by which the plant magnifies a change of its state over the horizon.

    It is the spectral radius of the transition matrix, which does not depend on the states' units.
    """
    n = slopes.shape[2] - m
    transition = functools.reduce(np.dot, slopes[::-1, :n, :n])
    return np.abs(np.linalg.eigvals(transition)).max(initial=0) if np.isfinite(transition).all() else np.inf


def stabilising_gains(
    slopes: np.ndarray, curvatures: np.ndarray, m: int, drifts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The feedback of a linear-quadratic regulator along the horizon, by the backward Riccati recursion.

    Any stabilising feedback serves, so the weights are only the mean sizes of the cost's curvatures.
    Returns the gains, and the feed-forward that is best if the states also move by `drifts` in each sample.
    """
    steps, n = len(slopes), slopes.shape[2] - m + 1
    # A first state that is always 1 carries the drift and the cost's gradient.
    transitions = np.zeros((steps, n, n + m))
    transitions[:, 0, 0], transitions[:, 1:, 1:] = 1, slopes[:, : n - 1]
    weights = np.diag(np.r_[0, np.abs(np.diagonal(curvatures, axis1=1, axis2=2)).mean(axis=0)])
    if drifts is not None:
        transitions[:, 1:, 0] = drifts
        weights[0, 1:] = weights[1:, 0] = slopes[:, n - 1].mean(axis=0)
    gains, to_go = np.zeros((steps, m, n)), weights[:n, :n]
    for gain, step in zip(gains[::-1], transitions[::-1]):
        whole = weights + step.T @ to_go @ step
        # A control with no effect and no weight gets no feedback.
        pivot = whole[n:, n:] + np.diag(np.diag(whole)[n:] == 0)
        try:
            gain[:] = -np.linalg.solve(pivot, whole[n:, :n])
        except np.linalg.LinAlgError:
            gain[:] = -whole[n:, :n] / (m * np.diag(pivot)[:, None])
        closed = np.vstack([np.eye(n), gain])
        to_go = closed.T @ whole @ closed
    return gains[:, :, 1:], gains[:, :, 0]


def costates(slopes: np.ndarray, gains: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """The costate at each sample's end, by the adjoint of the closed loop.

    At the optimum it equals that of the open loop, whose recursion is as unstable as the plant.
    """
    steps, _, n = gains.shape
    found = np.zeros((steps, n))
    for k in range(steps - 1, 0, -1):
        gradient = np.concatenate([found[k], [1], multipliers[k]]) @ slopes[k]
        found[k - 1] = gradient[:n] + gradient[n:] @ gains[k]
    return found
