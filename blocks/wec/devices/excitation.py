"""The base of the blocks that turn a sea into the forces on a device."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Integer, Number

from ...control.attachments import Horizon
from ..seas.dispersion import travel, wave_number
from ..seas.sea import DirectionalTransfer, Sea, Transfer
from ..seas.waves import wired_seas


class SeaBlock(Block):
    """A block whose input `wave` brings it whole seas."""

    abstract = True

    @functools.cached_property
    def _seas(self) -> tuple[Sea, ...]:
        return wired_seas(self.context)

    def _directional_response(self, transfer: DirectionalTransfer) -> Callable[[Any], Any]:
        def filtered(sea: Sea) -> Callable[[Any], Any]:
            return sea.ramped(sea.filtered(lambda omega: transfer(omega, sea.component_headings)))

        first, *others = map(filtered, self._seas)
        return lambda t: sum((other(t) for other in others), first(t))

    def _arrival(self, omega: np.ndarray, headings: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The complex elevation at a `place` on the device, for that of 1 at the sea's origin."""
        return travel(wave_number(omega, None), headings, place)

    def _elevation_at(self, place: np.ndarray) -> Callable[[Any], Any]:
        return self._directional_response(lambda omega, headings: self._arrival(omega, headings, place))

    def _waves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frequency, the complex amplitude and the heading of every component of the seas."""
        parts = [(*sea.components(), sea.component_headings) for sea in self._seas]
        omega, amplitudes, headings = map(np.concatenate, zip(*parts))
        return omega, amplitudes, headings


class ExcitationFilter(SeaBlock):
    """The base of blocks that turn a sea into forces: force = transfer(omega) * elevation for each wave.

    The filter is not causal, so the input `wave` must come straight from a WaveGenerator's `preview`. The
    output `force` is in N, and includes the generator's ramp. The output `preview` holds the true force at t,
    t + `preview_step`, and so on, for `preview_steps` steps.

    A subclass supplies `transfer`. For a further output it adds a name to `output_ports`, keeps
    `self.response(another_transfer)` in a cached property, and adds its value at t to the dict that `output`
    returns. If the force depends on the waves' direction, it supplies `directional_transfer` instead.

    Examples
    --------
    >>> class Buoyancy(ExcitationFilter):
    ...     def transfer(self, omega):
    ...         return 1e5 * np.exp(-(omega**2) / 9.81)
    """

    abstract = True
    family = "Waves"
    units: ClassVar[Mapping[str, str]] = {"wave": "m", "force": "N", "preview": "N"}

    preview_step = Number(0.5, "Time between the samples of the preview", unit="s", above=0)
    preview_steps = Integer(30, "Samples of the preview after the present one", minimum=0, maximum=10_000)

    @property
    def input_ports(self) -> Sequence[str]:
        """The one input, `wave`, which takes a WaveGenerator's `preview`."""
        return ("wave",)

    @property
    def output_ports(self) -> Sequence[str]:
        """The outputs `force` and `preview`."""
        return ("force", "preview")

    def transfer(self, omega: np.ndarray) -> np.ndarray:
        """The force for each metre of wave elevation. A subclass must define it.

        Parameters
        ----------
        omega : ndarray, shape (n,)
            Positive frequencies in rad/s.

        Returns
        -------
        complex ndarray, shape (n,) or (n, forces)
            In N/m, with time as exp(+i omega t). Every value must be finite.
        """
        raise NotImplementedError(f"{type(self).__name__} must define transfer()")

    def directional_transfer(self, omega: np.ndarray, headings: np.ndarray) -> np.ndarray:
        """The force for each metre of elevation at the origin. By default it is `transfer(omega)`.

        Parameters
        ----------
        omega, headings : ndarray, shape (n,)
            Each wave's frequency in rad/s, and the direction in which it travels, in degrees from the x axis.

        Returns
        -------
        complex ndarray, shape (n,) or (n, forces)
            In N/m, as for `transfer`.
        """
        return self.transfer(omega)

    @functools.cached_property
    def sea(self) -> Sea:
        """The whole sea on the `wave` wire. Several are added up, and then have no headings.

        Raises InputError if the wire does not come from a WaveGenerator, or its seas do not repeat together.
        """
        return Sea.merged(self._seas)

    def response(self, transfer: Transfer) -> Callable[[Any], Any]:
        """Filter the whole sea by FFT, and apply the generator's ramp.

        Parameters
        ----------
        transfer : callable
            Maps frequencies in rad/s to complex gains per metre of elevation, as the method `transfer` does.

        Returns
        -------
        callable
            Maps a time in seconds to the response. It may be called in the block's equations.

        Raises
        ------
        InputError
            If no sea is wired in, or a gain is not finite.
        """
        return self._directional_response(lambda omega, _: transfer(omega))

    def _force_components(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, which may repeat, and a row of complex forces for each."""
        omega, amplitudes, headings = self._waves()
        return omega, np.reshape(self.directional_transfer(omega, headings), (len(omega), -1)) * amplitudes[
            :, None
        ]

    @functools.cached_property
    def _force(self) -> Callable[[Any], Any]:
        return self._directional_response(self.directional_transfer)

    def output(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        """A dict of `force` and `preview` in N at the time `t` in s. `x` and `u` are unused."""
        force = self._force(t)
        if not self.preview_steps:
            return {"force": force, "preview": force}
        ahead = self._force(t + self.preview_step * np.arange(1, self.preview_steps + 1))
        return {"force": force, "preview": [force, np.ravel(ahead)]}

    def attachment(self, port: str) -> Any:
        """The timing of the samples if `port` is "preview", for a controller to read; otherwise None."""
        if port != "preview":
            return None
        return Horizon(self.preview_step, self.preview_steps, int(np.size(self._force(0.0))))

    def icon(self) -> Icon:
        """The block's face in a drawing: force over elevation."""
        return Icon(fraction=("F(ω)", "η(ω)"))
