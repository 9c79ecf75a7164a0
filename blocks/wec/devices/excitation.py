"""The base of the blocks that turn a sea into the forces on a device."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Integer, Number

from ...control.attachments import Horizon
from ..seas.sea import Sea, Transfer


class ExcitationFilter(Block):
    """force = transfer(omega) * elevation for each wave of the sea, times the generator's ramp.

    The filter is not causal, so `wave` must come straight from a WaveGenerator's `preview`. The output
    `preview` holds the true force at t, t + `preview_step`, and so on.

    A subclass supplies `transfer`. For a further output it keeps `self.response(another_transfer)` in a
    cached property, and adds its value at t to the dict that `output` returns.
    """

    abstract = True
    family = "Waves"
    units: ClassVar[Mapping[str, str]] = {"wave": "m", "force": "N", "preview": "N"}

    preview_step = Number(0.5, "Time between the samples of the preview", unit="s", above=0)
    preview_steps = Integer(30, "Samples of the preview after the present one", minimum=0, maximum=10_000)

    @property
    def input_ports(self) -> Sequence[str]:
        return ("wave",)

    @property
    def output_ports(self) -> Sequence[str]:
        return ("force", "preview")

    def transfer(self, omega: np.ndarray) -> np.ndarray:
        """Complex force per metre of elevation, (n,) or (n, forces), with time as exp(+i omega t)."""
        raise NotImplementedError(f"{type(self).__name__} must define transfer()")

    @functools.cached_property
    def sea(self) -> Sea:
        sea = self.context.attachment("wave")
        if not isinstance(sea, Sea):
            raise InputError(
                "the input 'wave' carries no sea. The force depends on waves still to come, so wire it "
                "straight to a WaveGenerator's 'preview'; the generator can read a record from a file."
            )
        return sea

    def response(self, transfer: Transfer) -> Callable[[Any], Any]:
        """The sea's response through `transfer` as a function of time, with the ramp."""
        return self.sea.ramped(self.sea.filtered(transfer))

    @functools.cached_property
    def _force(self) -> Callable[[Any], Any]:
        return self.response(self.transfer)

    def output(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        force = self._force(t)
        if not self.preview_steps:
            return {"force": force, "preview": force}
        ahead = self._force(t + self.preview_step * np.arange(1, self.preview_steps + 1))
        return {"force": force, "preview": [force, np.ravel(ahead)]}

    def attachment(self, port: str) -> Any:
        if port != "preview":
            return None
        return Horizon(self.preview_step, self.preview_steps, int(np.size(self._force(0.0))))

    def icon(self) -> Icon:
        return Icon(fraction=("F(ω)", "η(ω)"))
