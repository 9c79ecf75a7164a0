"""The forces of a sea on floating bodies."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.parameters import Number, Vector

from ...control.connections import each
from ..hydro.coefficients import GRAVITY
from ..hydro.parameters import HydroBlock
from .excitation import ExcitationFilter

# If more than this share of the sea's variance lies outside the data, the power is noticeably off.
_OUTSIDE_WARNING = 0.02


class _BodyExcitation(ExcitationFilter):
    def attachment(self, port: str) -> Any:
        """A GalerkinControl takes the sea and the transfer function from the force's wire."""
        return self if port == "force" else super().attachment(port)


class HydroExcitation(_BodyExcitation, HydroBlock):
    """force = F(omega, heading) * elevation for each wave, with F from a boundary-element code.

    Give it the same `hydro_file`, `dofs` and `density` as the FloatingBody, and wire `wave` straight to a
    WaveGenerator's `preview`. `force` has an element for each degree of freedom, in N, or in N m for a
    rotation. The output `preview` is the true force at t, t + `preview_step`, and so on.
    """

    heading = Number(0, "Direction in which the waves travel, from the x axis", unit="degrees")

    def transfer(self, omega: np.ndarray) -> np.ndarray:
        try:
            force = self.hydro.force(omega, self.heading)
        except InputError as error:
            error.parameter = error.parameter or ("heading" if self.hydro.headings.size else "hydro_file")
            raise
        waves, amplitudes = self.sea.components()
        variances = np.abs(amplitudes) ** 2
        outside = variances[~self.hydro.covers(waves)].sum() / (variances.sum() or 1)
        if outside > _OUTSIDE_WARNING:
            lowest, highest = self.hydro.omega[[0, -1]]
            self.context.warn(
                f"{outside:.0%} of the sea's variance lies outside the coefficients' {lowest:.3g} to "
                f"{highest:.3g} rad/s. Shorter waves give no force, and longer ones that of the longest."
            )
        return force


class MorisonExcitation(_BodyExcitation):
    """force = added_mass * w'' + damping * w' + stiffness * w, for a body that is small beside the waves.

    w is the water's rise at `submergence`: the elevation times exp(-k * submergence), with the wave number k
    of deep water. Lists give a force for each of several bodies. Wire `wave` straight to a WaveGenerator's
    `preview`. `force` is in N, and the output `preview` is its true future.
    """

    added_mass = Vector(
        0, "Added mass, plus any displaced mass that the water's acceleration acts on", unit="kg"
    )
    damping = Vector(0, "Radiation damping", unit="N s/m")
    stiffness = Vector(1e5, "Hydrostatic stiffness", unit="N/m")
    submergence = Vector(0, "Depth at which the water's motion is taken", unit="m", minimum=0)

    def transfer(self, omega: np.ndarray) -> np.ndarray:
        names = ("added_mass", "damping", "stiffness", "submergence")
        size = max(getattr(self, name).size for name in names)
        mass, damping, stiffness, depth = (each(getattr(self, name), size, name) for name in names)
        rate = omega[:, None]
        return (stiffness + 1j * rate * damping - rate**2 * mass) * np.exp(-(rate**2) / GRAVITY * depth)
