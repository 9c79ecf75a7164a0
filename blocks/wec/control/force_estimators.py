"""Estimates of the excitation force from a body's motion."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Number, Vector

from ...control.attachments import MechanicalModel
from ...control.connections import connection_matrix, connection_parameter, each, wired_model


def kalman_filter(
    model: MechanicalModel, omega: np.ndarray, force_size: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices A, L and F of a steady Kalman filter for the excitation.

    The filter is x' = A x + B force + L (position, velocity), and the estimate is F x. Its state is the
    model's, followed by a harmonic oscillator for each force and each frequency in `omega`. Process noise
    changes each oscillator by its share of `force_size` in one period. `noise` is the square root of the
    sensors' spectral densities.
    """
    from scipy.linalg import block_diag, solve_continuous_are

    order, size = model.B.shape
    oscillators = block_diag(*[[[0, rate], [-rate, 0]] for rate in omega] * size)
    force = np.hstack([np.zeros((size, order)), np.kron(np.diag(force_size), np.tile([1, 0], len(omega)))])
    A = block_diag(model.A, oscillators)
    A[:order] += model.B @ force
    sensors = np.pad(np.vstack([model.position, model.velocity]), ((0, 0), (0, len(oscillators))))
    process_noise = np.append(np.zeros(order), np.tile(np.repeat(omega, 2), size) / (2 * np.pi * len(omega)))
    whitened = sensors / noise[:, None]
    try:
        covariance = solve_continuous_are(A.T, whitened.T, np.diag(process_noise), np.eye(2 * size))
    except ValueError:
        raise InputError(
            "no steady filter exists for these settings. Check the noise and force_size."
        ) from None
    gain = covariance @ whitened.T / noise
    return A - gain @ sensors, gain, force


class _ForceEstimator(Block):
    family = "Wave control"
    output_ports = ("excitation", "state")
    units = {
        "position": "m",
        "stroke": "m",
        "velocity": "m/s",
        "acceleration": "m/s2",
        "force": "N",
        "excitation": "N",
    }

    @functools.cached_property
    def _model(self) -> MechanicalModel:
        return wired_model(self.context, "model")

    def attachment(self, port: str) -> MechanicalModel | None:
        return self._model if port == "state" else None


class KalmanExcitation(_ForceEstimator):
    """Estimates the wave force on a body from its measured motion, by a steady Kalman filter.

    The force is modelled as a sum of oscillators that noise disturbs, so waves at the `periods` are followed
    without error or lag.

    `position` in m and `velocity` in m/s are the measurements, and `force` is every known force but the
    waves', in N. Wire `model` to the body's `state`: only its equations are used, never its values. The
    output `excitation` is the estimate in N, and the output `state` can replace the body's at a controller.
    """

    input_ports = ("position", "velocity", "force", "model")

    periods = Vector([5, 8, 12], "Periods that span the sea", unit="s", above=0)
    force_size = Vector(3e5, "Typical size of the excitation", unit="N", above=0)
    position_noise = Vector(
        1e-3, "Sensor's deviation times the root of its sample time", unit="m √s", above=0
    )
    velocity_noise = Vector(
        1e-3, "Velocity sensor's deviation times the root of its sample time", unit="m/√s", above=0
    )

    def validate(self) -> None:
        if not 1 <= len(set(self.periods)) == len(self.periods) <= 20:
            raise InputError("it needs 1 to 20 different periods. Give each once.", parameter="periods")

    @functools.cached_property
    def _filter(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        names = ("force_size", "position_noise", "velocity_noise")
        force_size, *noise = (each(getattr(self, name), len(self._model.position), name) for name in names)
        return kalman_filter(self._model, 2 * np.pi / self.periods, force_size, np.concatenate(noise))

    def input_widths(self) -> Mapping[str, int]:
        return dict.fromkeys(self.input_ports[:3], len(self._model.position))

    def initial_state(self, u: Any) -> Any:
        return np.zeros(len(self._filter[0]))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self._filter[2] @ x, x[: len(self._model.A)]

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        A, gain, _ = self._filter
        pushed = np.pad(self._model.B, ((0, len(A) - len(self._model.A)), (0, 0))) @ np.atleast_1d(u.force)
        return A @ x + pushed + gain @ np.hstack([u.position, u.velocity])

    def icon(self) -> Icon:
        return Icon(text="Kalman")


class InertialExcitation(_ForceEstimator):
    """Estimates the wave force on bodies from their accelerations, by solving the equation of motion for it.

    excitation = mass * acceleration + radiation + damping + stiffness terms - force

    It needs only each body's `acceleration` in m/s² and the take-off's `stroke` in m. The motion is the
    integral of the acceleration from rest. The stroke corrects its relative part, and a slow leak keeps the
    rest from drifting. `force` is every known force but the waves', in N. Wire `model` to the body's `state`:
    only its equations are used. The output `excitation` is in N, and the output `state` can replace the
    body's at a controller.
    """

    input_ports = ("acceleration", "stroke", "force", "model")

    connection = connection_parameter()
    correction = Number(1, "Rate at which the measured stroke corrects the motion", unit="rad/s", above=0)
    leak = Number(0.002, "Rate at which the unmeasured motion returns to zero", unit="rad/s", minimum=0)

    @functools.cached_property
    def _connection(self) -> np.ndarray:
        return connection_matrix(self.connection, len(self._model.position))

    def input_widths(self) -> Mapping[str, int]:
        strokes, size = self._connection.shape
        return {"acceleration": size, "stroke": strokes, "force": size}

    def initial_state(self, u: Any) -> Any:
        return np.zeros(len(self._model.A))

    def _total_force(self, x: Any, u: Any) -> Any:
        model = self._model
        return np.linalg.inv(model.velocity @ model.B) @ (u.acceleration - model.velocity @ model.A @ x)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self._total_force(x, u) - u.force, x

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        model, spread = self._model, np.linalg.pinv(self._connection)
        position = model.position @ x
        stroke_error = spread @ (u.stroke - self._connection @ position)
        drift = position - spread @ self._connection @ position
        # Both corrections are critically damped, with a double pole at `correction` or at `leak`.
        return (
            model.A @ x
            + model.B @ self._total_force(x, u)
            + model.position.T @ (2 * self.correction * stroke_error - 2 * self.leak * drift)
            + model.velocity.T @ (self.correction**2 * stroke_error - self.leak**2 * drift)
        )

    def icon(self) -> Icon:
        return Icon(text="m a")
