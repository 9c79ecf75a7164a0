"""The source of waves."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Choice, File, Integer, Number, Text

from . import spectra
from .records import Record
from .sea import Sea
from .sea_files import read_sea
from .sea_states import SeaStates
from .spectra import Spectrum

# With fewer peak periods in a repeat, the components lie too far apart to follow the spectrum.
_FEWEST_WAVES = 4
# A run may outlast a record by one step, and a little for rounding, since n samples span n - 1 steps.
_END_ALLOWANCE = 1.001


class WaveGenerator(Block):
    """elevation = ramp(t) * sum(a cos(omega t + phase)), a sea that is regular, random or measured.

    `height` is crest to trough for a `regular` wave, and otherwise Hm0. `period` is the peak period Tp for
    `jonswap`, `pierson-moskowitz` and `bretschneider` (the last two are the same), and the nominal Tz for
    `aws-site`. A `file` replaces all three by its record or spectrum.

    `elevation` is the height of the surface at the device, in m. `preview` has the same value, and takes the
    whole sea, past and future, to an excitation filter.
    """

    family = "Waves"
    input_ports = ()
    output_ports = ("elevation", "preview")
    units = {"elevation": "m", "preview": "m"}

    spectrum = Choice(
        "jonswap",
        "Kind of sea; measured needs a file",
        ("regular", "jonswap", "pierson-moskowitz", "bretschneider", "aws-site", "measured"),
    )
    height = Number(2, "Significant height, or crest to trough if regular", unit="m", minimum=0, maximum=1e6)
    period = Number(
        8, "Peak period; nominal Tz for aws-site; the period if regular", unit="s", minimum=1e-6, maximum=1e9
    )
    gamma = Number(3.3, "Peak enhancement of jonswap", minimum=1, maximum=100)
    phase = Number(0, "Phase of a regular wave, which is a cosine", unit="rad")
    seed = Integer(1, "Chooses the random phases", minimum=0)
    repeat_period = Number(3600, "Time after which a random sea repeats", unit="s", above=0)
    ramp = Number(0, "Time over which the waves build up; 0 starts at once", unit="s", minimum=0)
    file = File("", "An elevation record, a spectrum or an NDBC file; empty makes a synthetic sea")
    column = Text("", "The record's column of elevations; empty finds it")
    date = Text("", "Which of an NDBC file's sea states, as 2018-01-31 14:40; empty is the earliest")

    @functools.cached_property
    def sea(self) -> Sea:
        sea = self._measured() if self.file else self._synthetic()
        return dataclasses.replace(sea, ramp=self.ramp)

    def _synthetic(self) -> Sea:
        if self.spectrum == "measured":
            raise InputError("a measured sea needs a file. Give one, or choose a spectrum.", parameter="file")
        spectrum = self.standard_spectrum(self.height, self.period)
        return self._random(spectrum) if spectrum else Sea.regular(self.height, self.period, self.phase)

    def standard_spectrum(self, height: float, period: float) -> Spectrum | None:
        """This block's kind of spectrum at any height and period; None for a regular wave."""
        if self.spectrum == "regular":
            return None
        if self.spectrum == "aws-site":
            return spectra.aws_site(height, period)
        return spectra.jonswap(height, period, self.gamma if self.spectrum == "jonswap" else 1)

    def _measured(self) -> Sea:
        try:
            data = read_sea(self.file, self.context.warn, self.column)
        except InputError as error:
            error.parameter = "file"
            raise
        if isinstance(data, SeaStates):
            data = data.spectrum(self.date, self.gamma, self.context.warn)
        if not isinstance(data, Record):
            return self._random(data)
        if self.context.stop_time > data.duration + data.step * _END_ALLOWANCE:
            self.context.warn(
                f"the run lasts {self.context.stop_time:g} s, but the record '{self.file.name}' ends at "
                f"{data.duration:g} s. The sea dies away after that, which lowers means. Shorten the run."
            )
        return data.sea

    def _random(self, spectrum: Spectrum) -> Sea:
        if self.repeat_period < _FEWEST_WAVES * spectrum.peak_period:
            raise InputError(
                f"{self.repeat_period:g} s holds too few waves of {spectrum.peak_period:.3g} s to follow "
                "the spectrum. Make it at least four times the peak period.",
                parameter="repeat_period",
            )
        if self.context.stop_time > self.repeat_period:
            self.context.warn(
                f"the run lasts {self.context.stop_time:g} s, but the sea repeats after "
                f"{self.repeat_period:g} s. Raise repeat_period for new waves throughout."
            )
        return Sea.irregular(spectrum, self.seed, self.repeat_period)

    @functools.cached_property
    def _elevation(self) -> Callable[[Any], Any]:
        return self.sea.ramped(self.sea.elevation)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        elevation = self._elevation(t)
        return elevation, elevation

    def attachment(self, port: str) -> Sea:
        return self.sea

    def icon(self) -> Icon:
        time = np.linspace(0, 1, 61)
        swell = 1 if self.spectrum == "regular" and not self.file else 0.65 + 0.35 * np.sin(7 * time)
        return Icon(curve=list(zip(time.tolist(), (swell * np.sin(6 * np.pi * time)).tolist())))
