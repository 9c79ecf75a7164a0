"""A whole sea, known in advance, from which any linear load follows by FFT."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError
from blocksim.model.table import Table

from . import continuation, spectra
from .spectra import Spectrum

Transfer = Callable[[np.ndarray], np.ndarray]
DirectionalTransfer = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A smooth table errs by about 1e-4 at this many radians from one sample to the next.
_RADIANS_A_SAMPLE = 0.35
# The share of the variance, at the highest frequencies, for which no transfer function is evaluated.
_NEGLIGIBLE = 1e-10
# A record is continued for this many peak periods at each end, so that a filter sees no sudden edge.
_CONTINUED_PERIODS = 8
# A regular wave is tabulated at this many points, far more than a smooth table needs.
_REGULAR_SAMPLES = 256
# A record is padded to a multiple of this length, which the FFT handles faster than a prime one.
_FFT_BLOCK = 256
# A record's mean is placed at this share of the lowest frequency, since many transfer functions are 0 / 0 at
# zero.
_NEAR_ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class Sea:
    """The elevation Re sum(amplitudes[k] exp(i k w (t - start))), where w = 2 pi / `span`.

    A synthetic sea is `periodic`: it repeats after `duration`. A record lasts from 0 to `duration`; it is
    continued by prediction for a few waves at both ends, where it dies away, so its `time` starts before 0.
    `ramp` is the time over which a run's waves build up; only `ramped` applies it.

    The elevation is that at the origin. `headings` are the directions in which the components travel, in
    degrees from the x axis: one for all, or one each. `seed` is the one that chose random phases, if any did.
    """

    amplitudes: np.ndarray
    span: float
    samples: int
    duration: float
    peak_period: float
    periodic: bool = True
    start: float = 0.0
    ramp: float = 0.0
    headings: np.ndarray | float = 0.0
    seed: int | None = None

    @classmethod
    def regular(cls, height: float, period: float, phase: float = 0.0) -> Sea:
        """The regular wave height / 2 * cos(2 pi t / period + phase)."""
        return cls(np.array([0, height / 2 * np.exp(1j * phase)]), period, _REGULAR_SAMPLES, period, period)

    @classmethod
    def irregular(cls, spectrum: Spectrum, seed: int, repeat_period: float) -> Sea:
        """A random sea with this spectrum, by the random-phase method.

        The amplitudes are not random, so the variance over a repeat period is m0 for every seed.
        """
        spacing = 2 * np.pi / repeat_period
        count = _within_limit(np.ceil(spectrum.edges[-1] / spacing))
        edges = np.append(0, (np.arange(1, count + 1) + 0.5) * spacing)
        sizes = np.sqrt(2 * spectrum.variances(edges))
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, count)
        amplitudes = np.append(0, sizes * np.exp(1j * phases))
        peak_period = spectrum.peak_period if sizes.any() else 2 * np.pi / spectrum.omega.mean()
        # The count is a power of two, so that tables keep their size over a range of seas.
        samples = 2 ** int(np.ceil(np.log2(_samples_needed(amplitudes))))
        return cls(amplitudes, repeat_period, samples, repeat_period, peak_period, seed=seed)

    @classmethod
    def recorded(cls, elevation: np.ndarray, step: float) -> Sea:
        """The sea that passes through samples `step` seconds apart, the first of which is at t = 0."""
        peak_period = float(np.nan_to_num(spectra.estimate(elevation, step).peak_period, nan=4 * step))
        wave = max(round(peak_period / step), 4)
        extra = _CONTINUED_PERIODS * wave
        fading = np.append(np.ones(extra // 4), continuation.fade(extra - extra // 4))
        before, after = (
            continuation.predict(side, continuation.fit(side, 3 * wave), extra) * fading
            for side in (elevation[::-1], elevation)
        )
        # The calm keeps a filter's response to one end from wrapping round to the other.
        calm = np.zeros(extra)
        whole = np.concatenate([calm, before[::-1], elevation, after, calm])
        whole = np.append(whole, np.zeros(-len(whole) % _FFT_BLOCK))
        amplitudes = 2 * np.fft.rfft(whole) / len(whole)
        amplitudes[[0, -1]] /= 2
        refinement = max(int(np.ceil(_samples_needed(amplitudes) / len(whole))), 2)
        duration = step * (len(elevation) - 1)
        samples = _within_limit(len(whole) * refinement)
        return cls(amplitudes, step * len(whole), samples, duration, peak_period, False, -2 * extra * step)

    @classmethod
    def merged(cls, seas: Sequence[Sea]) -> Sea:
        """The sum of seas, without their headings. Raises InputError unless they share their frequencies."""
        if len(seas) == 1:
            return seas[0]
        if len({(sea.span, sea.ramp) for sea in seas}) > 1 or not all(sea.periodic for sea in seas):
            raise InputError(
                "it can take several seas only if they are random ones that repeat together. Give their "
                "generators the same repeat_period and ramp."
            )
        count = max(len(sea.amplitudes) for sea in seas)
        amplitudes = np.sum(
            [np.pad(sea.amplitudes, (0, count - len(sea.amplitudes))) for sea in seas], axis=0
        )
        highest = max(seas, key=lambda sea: np.linalg.norm(sea.amplitudes))
        samples = max(sea.samples for sea in seas)
        return replace(highest, amplitudes=amplitudes, samples=samples, headings=0.0, seed=None)

    @functools.cached_property
    def time(self) -> np.ndarray:
        return self.start + np.arange(self.samples) * (self.span / self.samples)

    @functools.cached_property
    def elevation(self) -> np.ndarray:
        """The elevation in metres at each `time`."""
        return self._sampled(self.amplitudes)

    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """Positive omega in rad/s, and complex amplitudes a: the elevation is Re sum(a exp(i omega t))."""
        omega = self._omega
        return omega, self.amplitudes[self._significant] * np.exp(-1j * omega * self.start)

    @property
    def highest_crest(self) -> float:
        """About the highest crest in m: the amplitude of a regular wave, or else Hm0."""
        sizes = np.abs(self.amplitudes)
        return float(min(sizes.sum(), 4 * np.linalg.norm(sizes) / np.sqrt(2)))

    @property
    def component_headings(self) -> np.ndarray:
        """The heading of each of the `components`, in degrees."""
        return np.broadcast_to(self.headings, self.amplitudes.shape)[self._significant]

    def filtered(self, transfer: Transfer) -> np.ndarray:
        """The response at `time` of a filter that need not be causal.

        `transfer(omega)` has the shape (n,), or (n, m) for m outputs, with time as exp(+i omega t).
        """
        gains = np.asarray(transfer(self._omega), dtype=complex)
        if not np.isfinite(gains).all():
            omega = self._omega[np.argwhere(~np.isfinite(gains))[0, 0]]
            raise InputError(f"the wave load is not finite at {omega:.4g} rad/s. Check the block's data.")
        response = np.zeros(self.amplitudes.shape + gains.shape[1:], dtype=complex)
        response[self._significant] = (gains.T * self.amplitudes[self._significant]).T
        return self._sampled(response)

    def table(self, values: np.ndarray) -> Table:
        """Values at `time` as a function of any time, traced or not."""
        return Table(self.time, values, "smooth", periodic=self.periodic)

    def ramped(self, values: np.ndarray) -> Callable[[Any], Any]:
        """Values at `time` as a function of any time, times the ramp (1 - cos(pi t / ramp)) / 2."""
        table = self.table(values)
        if not self.ramp:
            return table
        # The ramp is a table too, since comparing each previewed time with its end would be an event.
        share = np.linspace(0, 1, 2049)
        rise = Table(share * self.ramp, (1 - np.cos(np.pi * share)) / 2, "smooth")
        if np.ndim(values) == 1:
            return lambda t: table(t) * rise(t)
        return lambda t: table(t) * np.asarray(rise(t))[..., None]

    @functools.cached_property
    def _significant(self) -> np.ndarray:
        """The indices of the components that carry all but a negligible share of the variance."""
        variances = np.abs(self.amplitudes) ** 2
        above = np.cumsum(variances[::-1])[::-1]
        found = np.flatnonzero((variances > 0) & (above > _NEGLIGIBLE * above[0]))
        # A calm keeps one component, so that a filter's width is still known.
        return found if len(found) else np.array([min(round(self.span / self.peak_period), len(above) - 1)])

    @property
    def _omega(self) -> np.ndarray:
        """The frequencies of the significant components, in rad/s."""
        return np.maximum(self._significant, _NEAR_ZERO) * (2 * np.pi / self.span)

    def _sampled(self, amplitudes: np.ndarray) -> np.ndarray:
        halves = amplitudes * (self.samples / 2)
        halves[0] *= 2
        return np.fft.irfft(halves, self.samples, axis=0)


def _samples_needed(amplitudes: np.ndarray) -> int:
    """The samples that a smooth table of this sea needs.

    A cubic's error grows as the fourth power of frequency, so the spectrum's eighth moment sets the step.
    """
    variances = np.abs(amplitudes / (np.abs(amplitudes).max() or 1)) ** 2
    harmonic = (variances @ np.arange(len(variances), dtype=float) ** 8 / (variances.sum() or 1)) ** (1 / 8)
    return _within_limit(max(2 * np.pi * harmonic / _RADIANS_A_SAMPLE, 3 * len(amplitudes)))


def _within_limit(count: float) -> int:
    if not count <= limits.ARRAY_VALUES:
        raise InputError(
            f"the sea needs more than the limit of {limits.ARRAY_VALUES:,} samples. "
            "Shorten repeat_period, or the record."
        )
    return int(count)
