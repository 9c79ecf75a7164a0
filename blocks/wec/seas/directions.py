"""Gives each component of a random sea one heading, by the single-summation method.

With several headings at one frequency, those waves would be locked in phase, and the sea's height would vary
from place to place. With one each, the variance is m0 everywhere.
"""

from __future__ import annotations

import numpy as np

from .spectra import Spectrum

# Multiples of this share of a turn fill the turn more evenly than those of any other, however few are taken.
_GOLDEN_SHARE = (np.sqrt(5) - 1) / 2


def _quantiles(count: int, seed: int) -> np.ndarray:
    """Numbers between 0 and 1, of which any short run is evenly spread. So each band gets all directions."""
    return (np.random.default_rng([seed, 1]).random() + _GOLDEN_SHARE * np.arange(count)) % 1


def cos_2s(spreading: float, count: int, seed: int) -> np.ndarray:
    """`count` angles in degrees, with a density that is proportional to cos^2s(angle / 2).

    They are whole numbers, so that the coefficients are interpolated for few headings.
    """
    from scipy.special import betaincinv

    # The square of sin(angle / 2) has a beta distribution.
    signed = 2 * _quantiles(count, seed) - 1
    sines = np.sqrt(betaincinv(0.5, spreading + 0.5, np.abs(signed)))
    return np.round(np.degrees(2 * np.sign(signed) * np.arcsin(sines)))


def measured(spectrum: Spectrum, bearing: float, omega: np.ndarray, seed: int) -> np.ndarray:
    """A heading in degrees for each frequency `omega`, drawn from the spectrum's own directions.

    `bearing` is the compass bearing in which the x axis points.
    """
    assert spectrum.directions is not None and spectrum.shares is not None
    bands = np.clip(np.searchsorted(spectrum.edges, omega) - 1, 0, len(spectrum.omega) - 1)
    below = np.cumsum(spectrum.shares, axis=1)[bands, :-1]
    chosen = (below <= _quantiles(len(omega), seed)[:, None]).sum(axis=1)
    # A compass counts clockwise and says where waves come from. A heading does the opposite in both.
    return (bearing - spectrum.directions[chosen]) % 360 - 180
