"""Floating bodies by Cummins' equation."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Icon
from blocksim.model.parameters import Choice, Flag, Matrix, Number, Vector

from ...control.attachments import MechanicalModel
from ...control.connections import each, square
from ..hydro.coefficients import Hydro
from ..hydro.parameters import HydroBlock
from ..hydro.radiation import POOR_FIT, TOLERANCE, RadiationFit, fit_radiation, symmetric
from ..hydro.radiation_memory import infinite_added_mass
from .convolution import Convolution

# Cutting off an impulse response that is still above this share of its peak changes the damping.
_MEMORY_REMAINDER = 0.02
# A convolution step of more radians than this, at the damping's peak, is too coarse for the midpoint rule.
_COARSE_STEP = 0.35
# The step that the warning advises, in the same radians, leaves a margin.
_ADVISED_STEP = 0.15


def cummins_model(mass: Any, damping: Any, stiffness: Any, radiation: RadiationFit) -> MechanicalModel:
    """Cummins' equation in state-space form. `mass` is without the added mass.

    The state is the positions, then the velocities, then the states of the radiation model.
    """
    size = len(mass)
    inverse = np.linalg.inv(mass + radiation.added_mass)
    position, velocity, memory = np.split(np.eye(2 * size + radiation.order), [size, 2 * size])
    forces = stiffness @ position + damping @ velocity + radiation.C @ memory
    A = np.vstack([velocity, -inverse @ forces, radiation.A @ memory + radiation.B @ velocity])
    return MechanicalModel(A, velocity.T @ inverse, position, velocity)


class FloatingBody(HydroBlock):
    """Rigid bodies in waves, by Cummins' equation.

    (mass + A_inf) z'' + integral(K(t - s) z'(s) ds) + damping z' + stiffness z = excitation + force

    A_inf is the added mass at infinite frequency, and K is the radiation's impulse response. One block holds
    all the bodies that share waves. Each port but `state` has an element for each of the `dofs`, measured
    from rest, in m and N for a translation and in rad and N m for a rotation. `force` is the sum of the
    take-off, mooring and other forces. `state` holds the positions, the velocities and the radiation's
    states, and takes the linear model to a controller or an estimator.

    With no `hydro_file` there is no radiation memory, and only the typed matrices count: `damping` must then
    include the radiation damping. A matrix may be given by its diagonal.
    """

    family = "Devices"
    input_ports = ("excitation", "force")
    output_ports = ("position", "velocity", "acceleration", "state")
    units = {"excitation": "N", "force": "N", "position": "m", "velocity": "m/s", "acceleration": "m/s2"}
    holds_outputs = False

    mass = Matrix(None, "Mass and inertia; unset is the file's, or the displaced mass", unit="kg")
    added_mass = Matrix(0, "Constant added mass, on top of the file's", unit="kg")
    damping = Matrix(0, "Linear damping, on top of the file's radiation", unit="N s/m")
    stiffness = Matrix(None, "Restoring stiffness; unset is the file's hydrostatics", unit="N/m")
    radiation = Choice(
        "state_space", "How the file's radiation is modelled", ("state_space", "convolution", "constant")
    )
    coupled = Flag(True, "Whether one body's radiated waves act on the others")
    period = Number(None, "Wave period at which constant coefficients are taken", unit="s", above=0)
    fit_tolerance = Number(TOLERANCE, "Error that is enough for the state-space fit", above=0, maximum=1)
    memory_time = Number(30, "Length of the convolution", unit="s", above=0)
    memory_step = Number(0.1, "Time step of the convolution", unit="s", above=0)
    initial_position = Vector(0, "Position at the start", unit="m")
    initial_velocity = Vector(0, "Velocity at the start", unit="m/s")

    def validate(self) -> None:
        if self.hydro_file is not None and self.radiation == "constant" and self.period is None:
            raise InputError("constant coefficients hold for one wave period. Give it.", parameter="period")

    @property
    def sample_time(self) -> float:
        return self.memory_step if self.hydro_file is not None and self.radiation == "convolution" else 0.0

    @property
    def _convolves(self) -> bool:
        # A linear analysis would take the sampled past for constant, so it gets the fit instead.
        return self.sample_time > 0 and not self.context.analysing

    @functools.cached_property
    def _data(self) -> Hydro:
        for warning in self.hydro.warnings:
            self.context.warn(warning)
        return self.hydro if self.coupled else self.hydro.uncoupled()

    @functools.cached_property
    def _size(self) -> int:
        if self.hydro_file is not None:
            return len(self._data.dofs)
        if self.mass is None:
            raise InputError("the body has no mass. Give one, or a hydro_file.", parameter="mass")
        return max(self.mass.shape)

    def _typed_or_read(self, name: str, field: str) -> np.ndarray:
        typed = getattr(self, name)
        if typed is not None or self.hydro_file is None:
            return square(0 if typed is None else typed, self._size, name)
        matrix = getattr(self._data, field)
        if unknown := [str(dof) for dof, row in zip(self._data.dofs, matrix) if np.isnan(row).any()]:
            raise InputError(
                f"the coefficients do not give it for {', '.join(unknown)}. Type it, with a number for each "
                f"of the {self._size} degrees of freedom.",
                parameter=name,
            )
        return matrix

    @functools.cached_property
    def _mass(self) -> np.ndarray:
        if self.mass is not None and self.mass.size < self._size:
            names = ", ".join(map(str, self._data.dofs))
            raise InputError(
                f"the body has {self._size} motions: {names}. Give a mass each.", parameter="mass"
            )
        own = self._typed_or_read("mass", "inertia")
        if (np.diag(own) < 0).any():
            raise InputError("a mass is negative. Give a positive one.", parameter="mass")
        return own + square(self.added_mass, self._size, "added_mass")

    @functools.cached_property
    def _fit(self) -> RadiationFit:
        data = self._data
        fit = fit_radiation(
            data.omega,
            data.damping,
            data.added_mass,
            inertia=np.diag(self._mass),
            tolerance=self.fit_tolerance,
        )
        if not self._convolves:
            self.context.statistics.update(radiation_order=fit.order, radiation_error=fit.error)
            if fit.error > max(POOR_FIT, self.fit_tolerance):
                self.context.warn(
                    f"the passive radiation model misses the coefficients by {fit.error:.0%}, usually for "
                    "spikes or noise in them. See it with `blocksim inspect --plot`."
                )
        return fit

    def _constant_radiation(self) -> tuple[np.ndarray, np.ndarray]:
        if self.hydro_file is None:
            return np.zeros((self._size, self._size)), np.zeros((self._size, self._size))
        if not self._data.covers(2 * np.pi / self.period):
            longest, shortest = 2 * np.pi / self._data.omega[[0, -1]]
            raise InputError(
                f"the coefficients cover periods of {shortest:.4g} to {longest:.4g} s. Give one of those.",
                parameter="period",
            )
        return self._data.radiation(2 * np.pi / self.period)

    @functools.cached_property
    def _model(self) -> MechanicalModel:
        size, damping = self._size, square(self.damping, self._size, "damping")
        if self.hydro_file is None or self.radiation == "constant":
            added_mass, radiated = self._constant_radiation()
            fit = RadiationFit(np.zeros((0, 0)), np.zeros((0, size)), np.zeros((size, 0)), added_mass, 0.0)
            damping = damping + radiated
        else:
            fit = self._fit
        if not np.linalg.eigvalsh(symmetric(self._mass + fit.added_mass))[0] > 0:
            raise InputError(
                "with the added mass it is not positive definite. Give every motion a positive mass.",
                parameter="mass",
            )
        return cummins_model(self._mass, damping, self._typed_or_read("stiffness", "stiffness"), fit)

    @functools.cached_property
    def _convolution(self) -> Convolution:
        convolution = Convolution(self._data.omega, self._data.damping, self.memory_time, self.memory_step)
        if convolution.remainder > _MEMORY_REMAINDER:
            self.context.warn(
                f"the impulse response is still {convolution.remainder:.0%} of its peak after "
                f"{self.memory_time:g} s. Raise memory_time, unless the coefficients have spikes."
            )
        peak = self._data.omega[np.argmax(np.einsum("fii->fi", self._data.damping), axis=0)]
        if np.median(peak) * self.memory_step > _COARSE_STEP:
            self.context.warn(
                f"memory_step is too long for damping that peaks near {np.median(peak):.3g} rad/s. "
                f"Shorten it to {_ADVISED_STEP / np.median(peak):.2g} s."
            )
        return convolution

    def input_widths(self) -> Mapping[str, int]:
        return dict.fromkeys(self.input_ports, self._size)

    def initial_state(self, u: Any) -> Any:
        position, velocity = (
            each(getattr(self, n), self._size, n) for n in ("initial_position", "initial_velocity")
        )
        linear = position @ self._model.position + velocity @ self._model.velocity
        return np.append(linear, self._convolution.initial_state(position) if self._convolves else [])

    def _acceleration(self, t: Any, x: Any, u: Any) -> Any:
        size, model = self._size, self._model
        applied = np.atleast_1d(u.excitation + u.force)
        if not self._convolves:
            return model.A[size : 2 * size] @ x + model.B[size : 2 * size] @ applied
        data, position, velocity = self._data, x[:size], x[size : 2 * size]
        infinite = symmetric(infinite_added_mass(data.omega, data.damping, data.added_mass))
        resisting = (
            self._convolution.force(t, x[len(model.A) :], position)
            + square(self.damping, size, "damping") @ velocity
            + self._typed_or_read("stiffness", "stiffness") @ position
        )
        return np.linalg.inv(self._mass + infinite) @ (applied - resisting)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        size = self._size
        return x[:size], x[size : 2 * size], self._acceleration(t, x, u), x[: len(self._model.A)]

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        size, order = self._size, len(self._model.A)
        # With a convolution, the fitted states exert no force. They are still integrated, because the `state`
        # output carries them.
        memory = self._model.A[2 * size :] @ x[:order]
        return np.concatenate(
            [x[size : 2 * size], self._acceleration(t, x, u), memory, np.zeros(len(x) - order)]
        )

    def update(self, t: Any, x: Any, u: Any) -> Any:
        if not self._convolves:
            return None
        order = len(self._model.A)
        return [x[:order], *self._convolution.update(t, x[order:], x[: self._size])]

    def attachment(self, port: str) -> MechanicalModel | None:
        return self._model if port == "state" else None

    def icon(self) -> Icon:
        return Icon(
            curve=[
                (0, 0),
                (1, 0),
                (1, -0.6),
                (1.3, -1),
                (2.7, -1),
                (3, -0.6),
                (3, 0.6),
                (1, 0.6),
                (1, 0),
                (4, 0),
            ]
        )
