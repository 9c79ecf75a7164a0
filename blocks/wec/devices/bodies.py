"""Floating bodies that move in the degrees of freedom of their coefficients."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Icon
from blocksim.model.parameters import Choice, Flag, Matrix, Number, Vector

from ...control.connections import square
from ..hydro.coefficients import RIGID_MOTIONS, ROTATIONS, Hull, Hydro
from ..hydro.radiation import TOLERANCE
from .agreement import compare_excitation
from .cummins import CumminsBodies, Matrices, cummins_model
from .motion_limits import MovingHull, whereabouts
from .stability import Coordinate

__all__ = ["FloatingBody", "cummins_model"]


class FloatingBody(CumminsBodies):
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

    input_ports = ("excitation", "force")
    output_ports = ("position", "velocity", "acceleration", "state")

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

    @functools.cached_property
    def _data(self) -> Hydro:
        return self.hydro if self.coupled else self.hydro.uncoupled()

    @functools.cached_property
    def coordinates(self) -> Sequence[Coordinate]:
        if self.hydro_file is not None:
            return [Coordinate(str(dof), dof.motion in ROTATIONS) for dof in self._data.dofs]
        if self.mass is None:
            raise InputError("the body has no mass. Give one, or a hydro_file.", parameter="mass")
        # Without a file, `dofs` only labels the motions, if it names as many as there are.
        size, words = max(self.mass.shape), self.dofs.lower().replace(",", " ").split()
        names = words if len(words) == size else [f"position[{index}]" for index in range(size)]
        return [Coordinate(name, name.rpartition(".")[2] in ROTATIONS) for name in names]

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
    def _matrices(self) -> Matrices:
        if self.mass is not None and self.mass.size < self._size:
            names = ", ".join(map(str, self._data.dofs))
            raise InputError(
                f"the body has {self._size} motions: {names}. Give a mass each.", parameter="mass"
            )
        own = self._typed_or_read("mass", "inertia")
        if (np.diag(own) < 0).any():
            raise InputError("a mass is negative. Give a positive one.", parameter="mass")
        return Matrices(
            own + square(self.added_mass, self._size, "added_mass"),
            square(self.damping, self._size, "damping"),
            self._typed_or_read("stiffness", "stiffness"),
        )

    @property
    def _has_typed_stiffness(self) -> bool:
        return self.stiffness is not None or self.hydro_file is None

    @property
    def _hulls(self) -> Iterator[MovingHull]:
        if self.hydro_file is None:
            return
        data, own = self._data, np.diag(self._typed_or_read("mass", "inertia"))
        for body in data.bodies:
            rows = np.array([[dof == (body, motion) for dof in data.dofs] for motion in RIGID_MOTIONS], float)
            stiffness = rows @ np.nan_to_num(np.diag(data.stiffness)) / (data.density * data.gravity)
            volume = data.hulls.get(body, Hull()).volume or (rows[:3] @ own).max() / data.density
            yield MovingHull(body, rows, volume, stiffness, *whereabouts(data, body))

    def _check_excitation(self) -> None:
        if self.hydro_file is not None:
            compare_excitation(self.context, self.hydro)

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
