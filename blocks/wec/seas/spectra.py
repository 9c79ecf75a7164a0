"""Wave spectra, standard and measured, and the figures that follow from their moments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

GRAVITY = 9.81
SEA_WATER = 1025.0
# The mean peak enhancement that the JONSWAP experiment found.
JONSWAP_GAMMA = 3.3

# Standard spectra end at this multiple of the peak frequency. The tail beyond holds 0.1% of the variance.
_CUTOFF = 6.0
# They have this many bands, which puts dozens across the narrow peak of a JONSWAP spectrum.
_BANDS = 3000


@dataclass(frozen=True)
class Spectrum:
    """A one-sided `density` in m^2 s/rad, constant over the band around each rising `omega` in rad/s.

    A directional spectrum also has `directions`, shape (d,): the compass bearings in degrees, clockwise from
    north, that waves come from. `shares`, shape (n, d), divides each band among them, so its rows sum to 1.

    `phases`, shape (n,) in rad, fixes one wave: each band is then a single cos(omega t + phase).
    """

    omega: np.ndarray
    density: np.ndarray
    directions: np.ndarray | None = None
    shares: np.ndarray | None = None
    phases: np.ndarray | None = None

    @classmethod
    def per_hertz(cls, frequency: np.ndarray, density: np.ndarray) -> Spectrum:
        """From a density in m^2/Hz at frequencies in Hz."""
        return cls(2 * np.pi * np.asarray(frequency), np.asarray(density) / (2 * np.pi))

    @property
    def edges(self) -> np.ndarray:
        """The edges of the bands in rad/s. Bands meet halfway between their frequencies."""
        middles = (self.omega[1:] + self.omega[:-1]) / 2
        first, last = 2 * self.omega[0] - middles[0], 2 * self.omega[-1] - middles[-1]
        return np.concatenate([[max(first, 0)], middles, [last]])

    def moment(self, order: float) -> float:
        """The integral of omega^order times the density."""
        moving = self.omega > 0
        return float(np.sum(self.omega[moving] ** order * (self.density * np.diff(self.edges))[moving]))

    @property
    def hm0(self) -> float:
        """The significant wave height in m, 4 sqrt(m0)."""
        return 4 * self.moment(0) ** 0.5

    @property
    def peak_period(self) -> float:
        """The peak period Tp in s. Like the other periods, it is NaN in a flat calm."""
        peak = np.argmax(self.density * (self.omega > 0))
        return float(2 * np.pi / self.omega[peak]) if self.moment(0) else np.nan

    @property
    def energy_period(self) -> float:
        """The energy period in s, Te = 2 pi moment(-1) / moment(0)."""
        return 2 * np.pi * self.moment(-1) / (self.moment(0) or np.nan)

    @property
    def zero_crossing_period(self) -> float:
        """The mean zero-crossing period in s, Tz = 2 pi sqrt(moment(0) / moment(2))."""
        return 2 * np.pi * (self.moment(0) / (self.moment(2) or np.nan)) ** 0.5

    @property
    def mean_period(self) -> float:
        """The mean period in s, Tm01 = 2 pi moment(0) / moment(1)."""
        return 2 * np.pi * self.moment(0) / (self.moment(1) or np.nan)

    def power(self, rho: float = SEA_WATER) -> float:
        """The energy flux in deep water, in W for each metre of crest."""
        return rho * GRAVITY**2 * self.moment(-1) / 2

    def variances(self, edges: np.ndarray) -> np.ndarray:
        """The variance between each pair of neighbouring `edges`."""
        below = np.concatenate([[0], np.cumsum(self.density * np.diff(self.edges) * (self.omega > 0))])
        return np.maximum(np.diff(np.interp(edges, self.edges, below)), 0)


def jonswap(height: float, peak_period: float, gamma: float = JONSWAP_GAMMA) -> Spectrum:
    """The JONSWAP spectrum with Hm0 = `height` in m, and `peak_period` in s.

    With a peak enhancement `gamma` of 1 it is the Pierson-Moskowitz, or Bretschneider, spectrum.
    """
    peak = 2 * np.pi / peak_period
    return _scaled(lambda omega: _peaked(omega / peak, 1.25, gamma), height, peak)


def aws_site(height: float, nominal_period: float) -> Spectrum:
    """The shape fitted to the Archimedes Wave Swing's test site (Gieske, 2.1-2.3), with Hm0 = `height`."""
    period = 0.9 * nominal_period
    peak = 1 / (0.191 * period)
    decay = 32.39 * np.pi**3 / (period * peak) ** 4
    return _scaled(lambda omega: _peaked(omega / peak, decay, 2.8), height, peak)


def _peaked(ratio: np.ndarray, decay: float, gamma: float) -> np.ndarray:
    """The JONSWAP shape, unscaled, at this `ratio` of the frequency to that of the peak."""
    width = np.where(ratio <= 1, 0.07, 0.09)
    return ratio**-5 * np.exp(-decay / ratio**4) * gamma ** np.exp(-(((ratio - 1) / width) ** 2) / 2)


def _scaled(shape: Callable[[np.ndarray], np.ndarray], height: float, peak: float) -> Spectrum:
    """A spectrum of this shape, scaled so that its Hm0 is exactly `height`."""
    omega = peak * _CUTOFF * np.arange(1, _BANDS + 1) / _BANDS
    density = shape(omega)
    return Spectrum(omega, density * (height / Spectrum(omega, density).hm0) ** 2)


def estimate(elevation: np.ndarray, step: float) -> Spectrum:
    """The spectrum of an evenly sampled record, by Welch's method with about fifteen segments."""
    length = min(max(len(elevation) // 8, 64), len(elevation))
    segments = np.lib.stride_tricks.sliding_window_view(elevation, length)[:: length // 2]
    window = np.hanning(length + 2)[1:-1]
    transforms = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    density = 2 * step * np.mean(np.abs(transforms) ** 2, axis=0) / np.sum(window**2)
    return Spectrum.per_hertz(np.fft.rfftfreq(length, step)[1:], density[1:])
