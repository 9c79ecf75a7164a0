"""The loads in the joints: what is left over when each body's equation of motion is written out in full."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...hydro.coefficients import RIGID_MOTIONS, Dof, Hydro
from ...hydro.response import Radiation, Response
from ..wave_forces import HydroExcitation
from .load_radiation import LoadRadiation, fit_load_radiation, not_below_quiet
from .mechanism import Mechanism

# The motions in the plane of x and z.
_PLANAR = ("surge", "heave", "pitch")
# Waves whose heading has a larger sine than this push sideways.
_HEAD_ON = 1e-9
# A load that is off by more than this share changes a fatigue life by over a seventh.
_WRONG_LOAD = 0.05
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

    @functools.cached_property
    def _inertia(self) -> np.ndarray:
        return self.mechanism.to_loads @ self.mechanism.mass @ self.mechanism.motion

    @functools.cached_property
    def _stiffness(self) -> np.ndarray:
        mechanism = self.mechanism
        return mechanism.to_loads @ mechanism.stiffness @ mechanism.motion + mechanism.load_turning

    def values(self, t: Any, motion: Sequence[Any], memory: Any, body_force: Any) -> Any:
        """For the coordinates' position, velocity and acceleration, and the state of `radiation`."""
        (position, velocity, acceleration), mechanism, radiation = motion, self.mechanism, self.radiation
        return (
            mechanism.steady_loads
            + (self._inertia + radiation.added_mass) @ acceleration
            + radiation.damping @ velocity
            + self._stiffness @ position
            + radiation.C @ memory
            + self._of_waves(t)
            - (0 if body_force is None else mechanism.to_loads @ mechanism.at_centres.T @ body_force)
        )

    def doubts(self, has_waves: bool, model: Radiation | None, is_damped: bool) -> Iterator[str]:
        """Warnings of what the loads leave out, when the motion has this `model` of the radiation.

        `has_waves` says that a filter's force reaches the bodies, and `is_damped` that blocks may damp them.
        """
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
        if self.water and model:
            yield from self._misfit(self.water, model, is_damped)

    def _loaded_motions(self) -> Sequence[str]:
        """A device that keeps to the plane of x and z in head seas is taken to be symmetric about it."""
        headings = self.waves._waves()[2] + self.waves.heading if self.waves else 0
        moving = {
            each for index in range(len(self.mechanism.bodies)) for each in self.mechanism.moving(index)
        }
        is_planar = moving <= set(_PLANAR) and np.abs(np.sin(np.radians(headings))).max() < _HEAD_ON
        return _PLANAR if is_planar else RIGID_MOTIONS

    def _misfit(self, water: WaterOnJoints, model: Radiation, is_damped: bool) -> Iterator[str]:
        """In the run's own sea if that is known, and else over all frequencies.

        A load is often a small difference of large forces, so it may be far less exact than the motion.
        """
        error, subject = self.radiation.error, "a load at some frequencies"
        omega, amplitudes, headings = self.waves._waves() if self.waves else np.zeros((3, 0))
        if self.waves and (within := water.data.covers(omega) & (amplitudes != 0)).any():
            holding = (self._holding(omega, headings) * amplitudes[:, None])[within]
            omega, forces = omega[within], self.waves._force_components()[1][within]
            right, found = (
                holding
                + self._of_motion(
                    omega, coefficients, water.response.velocities_in_sea(each, omega, forces, is_damped)
                )
                for each, coefficients in (
                    (None, water.data.radiation(omega)),
                    (model, self.radiation.coefficients(omega)),
                )
            )
            errors = np.linalg.norm(found - right, axis=0) / not_below_quiet(
                np.linalg.norm(right, axis=0), self._arms
            )
            joint, index = divmod(int(np.argmax(errors)), 6)
            error, subject = errors.max(), f"{self.mechanism.joints[joint].name}_load[{index}] in this sea"
            subject += ", if little damps the bodies," * is_damped
        if error > _WRONG_LOAD:
            yield (
                f"{subject} differs by {error:.0%} from what the coefficients give frequency by frequency. "
                f"They are noisy or not symmetric. Refine the mesh, {_WAY_OUT}"
            )

    def _of_motion(
        self, omega: np.ndarray, coefficients: tuple[np.ndarray, np.ndarray], velocities: np.ndarray
    ) -> np.ndarray:
        """The complex loads from these velocities, with a row for each frequency."""
        rate, (added_mass, damping) = 1j * omega[:, None, None], coefficients
        impedance = rate * (self._inertia + added_mass) + damping + self._stiffness / rate
        return (impedance @ velocities[..., None])[..., 0]
