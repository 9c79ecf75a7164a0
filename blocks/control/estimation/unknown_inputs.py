"""An input that nobody measures, described as filtered white noise so that a Kalman filter can follow it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Shaping(NamedTuple):
    """The filter x' = A x + B w, whose output C x has unit variance for white noise w of unit density.

    `root` is that of the state's stationary covariance, root.T @ root.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    root: np.ndarray

    @property
    def has_rate(self) -> bool:
        """Whether the output is smooth enough to have a derivative, C A x."""
        return not self.C @ self.B


def shaping(order: int, period: float, memory: float) -> Shaping:
    """A Gauss-Markov process with `order` poles, all of which decay over `memory` seconds.

    With a `period` in seconds, pairs of them oscillate at it. From order 3 on, such a process also has a zero
    at the origin, so that like a wave it has no steady part.
    """
    from scipy.linalg import solve_continuous_lyapunov

    pole = -1 / memory + (2j * np.pi / period if period else 0)
    poles = [pole, np.conj(pole)] * (order // 2) + [-abs(pole)] * (order % 2)
    # The companion form is written in the time 1 / |pole|, which keeps its numbers near 1.
    A, B = np.eye(order, k=1), np.eye(order)[-1]
    A[-1] = -np.poly(np.array(poles) / abs(pole)).real[:0:-1]
    C = np.eye(order)[1 if period and order >= 3 else 0]
    covariance = solve_continuous_lyapunov(A, -np.outer(B, B))
    variance = C @ covariance @ C
    root = np.linalg.cholesky(covariance / variance).T
    return Shaping(abs(pole) * A, np.sqrt(abs(pole) / variance) * B, C, root)
