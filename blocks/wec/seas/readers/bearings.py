"""Divides a spectrum's bands among compass bearings, and gives their mean and spread."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..spectra import Spectrum

# A buoy's four coefficients resolve nothing finer than sectors of 10 degrees.
SECTORS = np.arange(0.0, 360, 10)
# Rounded coefficients may describe no real spreading. Keeping their size below this makes it positive.
_LARGEST_COEFFICIENT = 0.998
# Equal poles are parted by this much, so that one formula serves.
_PARTING = 1e-6


def from_cartesian(degrees: np.ndarray) -> np.ndarray:
    """The bearings that waves come from, given their travel anticlockwise from an x axis that points east."""
    return (270 - degrees) % 360


def coefficient(size: np.ndarray, degrees: np.ndarray, order: int) -> np.ndarray:
    """The mean of exp(i order bearing), from NDBC's r and alpha. Its archives give r in hundredths."""
    return size / (100 if (size > 1.5).any() else 1) * np.exp(1j * order * np.radians(degrees))


def integrated(bearings: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rising bearings, the density over all of them, and their shares, from a `density` per degree.

    Its last axis goes with `bearings`, which may be in any order and may cover only a sector. A bearing given
    twice, as 0 and 360, counts once. Negative lobes, which a Fourier series has, count in the sum but get no
    share.
    """
    bearings, first = np.unique(np.round(bearings, 4) % 360, return_index=True)
    if len(bearings) < 2:
        raise ValueError("a density per unit of angle needs at least two directions")
    after = np.diff(bearings, append=bearings[0] + 360)
    before = np.roll(after, 1)
    # A gap of over twice any other lies outside the sector, whose outer bins are as wide as their neighbours.
    if after.max() > 2.001 * np.sort(after)[-2]:
        last = int(np.argmax(after))
        following = (last + 1) % len(after)
        after[last], before[following] = before[last], after[following]
    parts = density[..., first] * (after + before) / 2
    total, parts = np.maximum(parts.sum(axis=-1), 0), np.maximum(parts, 0)
    parts[total == 0] = 1
    return bearings, total, parts / parts.sum(axis=-1, keepdims=True)


def maximum_entropy(density: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """The shares of SECTORS in each band, by the maximum entropy method (Lygre and Krogstad, 1986).

    `first` and `second` are each band's means of exp(i bearing) and exp(2i bearing). Unlike their Fourier
    series, the result is never negative, and it keeps both. A band without `first` takes the spectrum's mean,
    and one without `second` that of a cos-2s spreading. Returns None if no band with waves has a direction.
    """
    known = np.isfinite(first)
    if not density[known].sum() > 0:
        return None
    first = _bounded(np.where(known, first, np.average(first[known], weights=density[known])))
    size = np.abs(first)
    cos_2s = size * (2 * size - 1) / (2 - size) * np.exp(2j * np.angle(first))
    second = np.where(known & np.isfinite(second), second, cos_2s)
    # The spreading is the spectrum of an autoregression of order 2, whose integral has a closed form.
    lag_2 = _bounded((second - first**2) / (1 - size**2))
    lag_1 = first - lag_2 * first.conj()
    root = np.sqrt(lag_1**2 + 4 * lag_2)
    root = np.where(np.abs(root) < _PARTING, _PARTING, root)
    poles = (lag_1 + root) / 2, (lag_1 - root) / 2
    residue = (first - poles[1]) / root
    turn = np.exp(-1j * np.radians(np.append(SECTORS, 360) - SECTORS[1] / 2))
    logs = [np.log(1 - pole[:, None] * turn) for pole in poles]
    below = (residue[:, None] * logs[0] + (1 - residue[:, None]) * logs[1]).imag / np.pi
    shares = np.maximum(np.diff(below) + 1 / len(SECTORS), 0)
    return shares / shares.sum(axis=1, keepdims=True)


def _bounded(values: np.ndarray) -> np.ndarray:
    return values * (_LARGEST_COEFFICIENT / np.maximum(np.abs(values), _LARGEST_COEFFICIENT))


def mean_and_spread(spectra: Sequence[Spectrum]) -> tuple[float, float] | None:
    """The mean bearing of the spectra's variance and its spread (Kuik, 1988), in degrees; or None."""
    total, resultant = 0.0, 0j
    for spectrum in spectra:
        if spectrum.directions is not None and spectrum.shares is not None:
            variances = spectrum.variances(spectrum.edges) @ spectrum.shares
            total += variances.sum()
            resultant += variances @ np.exp(1j * np.radians(spectrum.directions))
    if not total:
        return None
    spread = np.sqrt(max(2 * (1 - abs(resultant) / total), 0))
    return round(float(np.degrees(np.angle(resultant))), 9) % 360, float(np.degrees(spread))
