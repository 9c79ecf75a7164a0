"""The loads in the joints: what is left over when each body's equation of motion is written out in full."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...hydro.coefficients import RIGID_MOTIONS, Dof, Hydro
from ...hydro.response import WRONG_RESPONSE, Response
from ..wave_forces import HydroExcitation
from .load_radiation import LoadRadiation, fit_load_radiation
from .mechanism import Mechanism

# The motions in the plane of x and z.
_PLANAR = ("surge", "heave", "pitch")
# Waves whose heading has a larger sine than this push sideways.
_HEAD_ON = 1e-9
_WAY_OUT = "or turn `loads` off."


@dataclass(frozen=True, eq=False)
class WaterOnJoints:
    """The bodies' coefficients, as far as the loads need them.

    `places` says where each of the `dofs` lies in the mechanism's x. In `data`, the forces are the loads and
    the motions are the coordinates. `period` is that of constant coefficients, or else None.
    """

    dofs: Sequence[Dof]
    places: Sequence[int]
    data: Hydro
    response: Response
    period: float | None


@dataclass(frozen=True, eq=False)
class JointLoads:
    """Six loads for each joint. `waves` is the block that is wired straight to the bodies, if any is."""

    mechanism: Mechanism
    water: WaterOnJoints | None
    waves: HydroExcitation | None

    @property
    def _arms(self) -> np.ndarray:
        return np.tile(np.repeat([1, self.mechanism.size], 3), len(self.mechanism.joints))

    @functools.cached_property
    def radiation(self) -> LoadRadiation:
        water = self.water
        if water is None or not self.mechanism.joints:
            return LoadRadiation.constant(*np.zeros((2, len(self._arms), len(self.mechanism.coordinates))))
        if water.period:
            return LoadRadiation.constant(*water.data.radiation(2 * np.pi / water.period))
        return fit_load_radiation(water.response, water.data, self._arms)

    def _holding(self, omega: np.ndarray, headings: np.ndarray) -> np.ndarray:
        """The loads that would hold the bodies still, for each metre of these waves."""
        assert self.waves and self.water
        return -self.waves._on_hulls(omega, headings) @ self.mechanism.to_loads[:, self.water.places].T

    @functools.cached_property
    def _of_waves(self) -> Callable[[Any], Any]:
        return self.waves._directional_response(self._holding) if self.waves else lambda t: 0

    def values(self, t: Any, motion: Sequence[Any], memory: Any, body_force: Any) -> Any:
        """For the coordinates' position, velocity and acceleration, and the state of `radiation`."""
        (position, velocity, acceleration), mechanism, radiation = motion, self.mechanism, self.radiation
        to_loads = mechanism.to_loads
        return (
            mechanism.steady_loads
            + (to_loads @ mechanism.mass @ mechanism.motion + radiation.added_mass) @ acceleration
            + radiation.damping @ velocity
            + (to_loads @ mechanism.stiffness @ mechanism.motion + mechanism.load_turning) @ position
            + radiation.C @ memory
            + self._of_waves(t)
            - (0 if body_force is None else to_loads @ mechanism.at_centres.T @ body_force)
        )

    def doubts(self, has_waves: bool) -> Iterator[str]:
        """Warnings of what the loads leave out. `has_waves` says that a filter's force reaches them."""
        mechanism, loaded = self.mechanism, self._loaded_motions()
        if has_waves and self.waves is None:
            yield (
                "the joints' loads leave out the waves' own push. Wire `excitation` straight from one "
                f"HydroExcitation, {_WAY_OUT}"
            )
        felt = mechanism.to_loads.any(axis=0).reshape(-1, 6)
        lacking = [
            f"{body.name}.{motion}"
            for body, row in zip(mechanism.bodies, felt)
            for motion in np.compress(row, RIGID_MOTIONS)
            if self.water
            and body.buoyancy
            and motion in loaded
            and (body.name, motion) not in self.water.dofs
        ]
        if lacking:
            yield (
                f"the joints' loads leave out the water's force on {', '.join(lacking)}, which the "
                f"coefficients lack. Compute those, {_WAY_OUT}"
            )
        is_open = mechanism.indeterminate.reshape(-1, 6)[:, np.isin(RIGID_MOTIONS, loaded)]
        if names := [joint.name for joint, row in zip(mechanism.joints, is_open) if row.any()]:
            yield (
                f"the joints {', '.join(names)} hold the same motion, so how they share its load depends on "
                f"how the bodies bend. The most even share is given. Model them as one joint, {_WAY_OUT}"
            )
        if (error := self._radiation_error()) > WRONG_RESPONSE:
            yield (
                f"the model of the radiation puts the joints' loads off by up to {error:.0%}, for spikes or "
                f"noise in the coefficients. Mend those, {_WAY_OUT}"
            )

    def _loaded_motions(self) -> Sequence[str]:
        """A device that keeps to the plane of x and z in head seas is taken to be symmetric about it."""
        headings = self.waves._waves()[2] + self.waves.heading if self.waves else 0
        moving = {
            each for index in range(len(self.mechanism.bodies)) for each in self.mechanism.moving(index)
        }
        is_planar = moving <= set(_PLANAR) and np.abs(np.sin(np.radians(headings))).max() < _HEAD_ON
        return _PLANAR if is_planar else RIGID_MOTIONS

    def _radiation_error(self) -> float:
        """In the run's own sea if that is known, and else over all frequencies."""
        if not (self.water and self.waves) or self.water.period:
            return self.radiation.error
        omega, amplitudes, headings = self.waves._waves()
        within = self.water.data.covers(omega) & (amplitudes != 0)
        if not within.any():
            return self.radiation.error
        holding = (self._holding(omega, headings) * amplitudes[:, None])[within]
        omega, forces = omega[within], self.waves._force_components()[1][within]
        velocities = self.water.response.velocities_in_sea(omega, forces)
        return self.radiation.error_in_sea(self.water.data, omega, velocities, holding, self._arms)
