"""Wave forces that are typed in, as papers tabulate them."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Matrix, Vector

from ...control.attachments import Horizon
from ...control.connections import each
from .excitation import ExcitationFilter


class HarmonicExcitation(Block):
    """force[i] = the sum over the waves j of amplitude[i, j] * cos(omega[j] t + phase[j]).

    `force` is in N, and `preview` holds it at t, t + `preview_step`, and so on.
    """

    family = "Waves"
    input_ports = ()
    output_ports = ("force", "preview")
    units = {"force": "N", "preview": "N"}

    amplitude = Matrix(1e5, "A row for each force, with a number for each wave", unit="N")
    omega = Vector(1, "Angular frequency of each wave", unit="rad/s")
    phase = Vector(0, "Phase of each wave", unit="rad")
    preview_step = ExcitationFilter.preview_step
    preview_steps = ExcitationFilter.preview_steps

    def validate(self) -> None:
        each(self.phase, self.omega.size, "phase")
        if self.amplitude.shape[1] != self.omega.size:
            reason = f"there are {self.omega.size} waves. Give rows of that many numbers."
            raise InputError(reason, parameter="amplitude")

    def output(self, t: Any, x: Any, u: Any) -> Any:
        times = [t + k * self.preview_step for k in range(self.preview_steps + 1)]
        forces = [self.amplitude @ np.cos(self.omega * time + self.phase) for time in times]
        return forces[0], forces

    def attachment(self, port: str) -> Any:
        return (
            Horizon(self.preview_step, self.preview_steps, len(self.amplitude)) if port == "preview" else None
        )

    def icon(self) -> Icon:
        return Icon(text="Σ F cos")
