"""The one wave that a spectrum with phases describes."""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction

import numpy as np

from .sea import Sea, _samples_needed, _within_limit
from .spectra import Spectrum

# Frequencies printed to five decimals of a hertz repeat after this many seconds at the latest.
_LONGEST_REPEAT = 100_000
# A frequency is a whole harmonic if it misses one by less than this many cycles in a repeat.
_SLIP = 1e-4
# A wave that never repeats is sampled this often in its shortest period, and this many peak periods beyond
# both ends of the run, so that filters see the true wave there.
_SAMPLES_A_PERIOD, _MARGIN_PERIODS = 4, 30


def phased_sea(spectrum: Spectrum, duration: float) -> Sea:
    """The sum of sqrt(2 S d_omega) cos(omega t + phase) over the bands, as WEC-Sim builds it.

    Where the frequencies are harmonics of one period, the sea repeats. Otherwise it lasts for `duration`.
    """
    assert spectrum.phases is not None
    sizes = np.sqrt(2 * spectrum.density * np.diff(spectrum.edges))
    used = (sizes > 0) & (spectrum.omega > 0)
    if not used.any():
        return Sea.irregular(spectrum, 0, duration)
    hertz, amplitudes = spectrum.omega[used] / (2 * np.pi), (sizes * np.exp(1j * spectrum.phases))[used]
    if span := _repeat_period(hertz):
        harmonics = np.zeros(_within_limit(round(hertz[-1] * span) + 1), dtype=complex)
        harmonics[np.round(hertz * span).astype(int)] = amplitudes
        return Sea(harmonics, span, _samples_needed(harmonics), span, spectrum.peak_period)
    step, margin = 1 / (_SAMPLES_A_PERIOD * hertz[-1]), _MARGIN_PERIODS * spectrum.peak_period
    time = np.arange(_within_limit((duration + 2 * margin) / step + 2)) * step - margin
    elevation = np.zeros(len(time))
    for frequency, amplitude in zip(hertz, amplitudes):
        elevation += abs(amplitude) * np.cos(2 * np.pi * frequency * time + np.angle(amplitude))
    sea = Sea.recorded(elevation, step)
    return dataclasses.replace(sea, start=sea.start - margin, duration=duration)


def _repeat_period(hertz: np.ndarray) -> float | None:
    """A time in which every frequency makes whole cycles, or None."""
    fractions = (Fraction(each).limit_denominator(_LONGEST_REPEAT) for each in hertz)
    spans: list[float] = [math.lcm(*(fraction.denominator for fraction in fractions))]
    if len(hertz) > 1:
        spans.insert(0, 1 / np.diff(hertz).min())
    for span in spans:
        if span <= _LONGEST_REPEAT and np.abs(hertz * span - np.round(hertz * span)).max() < _SLIP:
            return float(span)
    return None
