"""The linear-quadratic regulator and the Kalman filter, with steady gains."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Matrix, SampleTime, Vector

from .._common.shared import sample_offset, widened
from ..linear import system_matrices
from .matrices import plant_matrices, weight_matrix


def riccati(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, sampled: bool) -> np.ndarray:
    """The stabilising solution of the algebraic Riccati equation, by SciPy's generalised Schur method."""
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    try:
        return (solve_discrete_are if sampled else solve_continuous_are)(A, B, Q, R)
    except ValueError as error:
        raise InputError(
            f"no steady gain exists ({str(error).rstrip('.')}). Make R positive definite, and check that "
            "every unstable mode can be steered and seen."
        ) from None


class _SteadyGainBlock(Block):
    family = "Control"
    A = Matrix([[-1]], "State matrix; of the sampled model, if there is a sample time")
    B = Matrix([[1]], "Input matrix")
    sample_time = SampleTime(0, continuous=True)
    sample_offset = sample_offset()


class LQR(_SteadyGainBlock):
    """The linear-quadratic regulator y = -K x, for the plant x' = A x + B y.

    The input is the plant's state x and the output is its control y, both in the model's own units. K
    minimises the integral of x'Qx + y'Ry, or its sum if there is a sample time. The run's statistics give K
    as `gain`.
    """

    Q = Matrix(1, "Weight on the state; a list is a diagonal")
    R = Matrix(1, "Weight on the control; a list is a diagonal")

    @functools.cached_property
    def _gain(self) -> np.ndarray:
        A, B, _, _ = plant_matrices(self.A, self.B)
        R = weight_matrix(self.R, B.shape[1], "R", definite=not self.sample_time)
        P = riccati(A, B, weight_matrix(self.Q, len(A), "Q"), R, bool(self.sample_time))
        return (
            np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) if self.sample_time else np.linalg.solve(R, B.T @ P)
        )

    def input_widths(self) -> Mapping[str, int]:
        return {"in": len(self.A)}

    def output(self, t: Any, x: Any, u: Any) -> Any:
        self.context.statistics["gain"] = self._gain.tolist()
        return -self._gain @ u

    def icon(self) -> Icon:
        return Icon(text="LQR")


class KalmanFilter(_SteadyGainBlock):
    """Estimates the state of x' = A x + B u + w from y = C x + D u + v, with the steady gain.

    The inputs are the plant's input `u` and its measurement `y`. The outputs are the estimates of x (`state`)
    and of y without noise (`output`). All are in the model's own units.

    Q and R are the spectral densities of the noises w and v. With a sample time, the model is x[k+1] = A x[k]
    + B u[k] + w[k], Q and R are covariances, and the estimate includes the present measurement.
    """

    input_ports = ("u", "y")
    output_ports = ("state", "output")
    C = Matrix([[1]], "Output matrix")
    D = Matrix(0, "Feedthrough matrix")
    Q = Matrix(1, "Process noise; a list is a diagonal")
    R = Matrix(1, "Measurement noise; a list is a diagonal")
    initial = Vector(0, "Estimate at the start", tunable=True)

    @functools.cached_property
    def _model(self) -> tuple[np.ndarray, ...]:
        """A, B, C, D and the Kalman gain L."""
        A, B, C, D = system_matrices(self)
        R = weight_matrix(self.R, len(C), "R", definite=not self.sample_time)
        P = riccati(A.T, C.T, weight_matrix(self.Q, len(A), "Q"), R, bool(self.sample_time))
        return A, B, C, D, np.linalg.solve(R + C @ P @ C.T if self.sample_time else R, C @ P).T

    def input_widths(self) -> Mapping[str, int]:
        _, B, C, _ = system_matrices(self)
        return {"u": B.shape[1], "y": len(C)}

    def initial_state(self, u: Any) -> Any:
        return widened(self.initial, self.A[0])

    def _correction(self, x: Any, u: Any) -> Any:
        _, _, C, D, L = self._model
        return L @ (u.y - C @ x - D @ u.u)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        _, _, C, D, _ = self._model
        estimate = x + self._correction(x, u) if self.sample_time else x
        return estimate, C @ estimate + D @ u.u

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        A, B, *_ = self._model
        return None if self.sample_time else A @ x + B @ u.u + self._correction(x, u)

    def update(self, t: Any, x: Any, u: Any) -> Any:
        A, B, *_ = self._model
        return A @ (x + self._correction(x, u)) + B @ u.u if self.sample_time else None

    def icon(self) -> Icon:
        return Icon(text="Kalman")
