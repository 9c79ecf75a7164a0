"""Continues a wave record beyond an end, or across a gap, by linear prediction."""

from __future__ import annotations

import numpy as np

from ...control.estimation.autoregression import burg

# A fit uses at most this many samples. Longer products go to several BLAS threads, which is far slower on a
# busy machine.
_LONGEST_FIT = 10_000
# This bounds the time of a fit when a record has very many samples in a wave.
_HIGHEST_ORDER = 1024
# This share of noise is added for the fit, which keeps a very smooth record predictable. See `burg`.
_FIT_NOISE = 1e-4
# A jump can make a high-order predictor ring, so predictions are kept to this multiple of the largest sample.
_LARGEST_PREDICTION = 1.5


def fit(samples: np.ndarray, order: int) -> np.ndarray:
    """Weights of past samples, oldest first, that predict the next, by Burg's method. They work both ways."""
    return burg(samples[-_LONGEST_FIT:], min(order, _HIGHEST_ORDER), noise=_FIT_NOISE)


def predict(past: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The `count` samples that most likely follow `past`."""
    order = len(weights)
    known = past[max(len(past) - order, 0) :]
    values = np.concatenate([np.zeros(order - len(known)), known, np.zeros(count)])
    bound = _LARGEST_PREDICTION * np.abs(past[-_LONGEST_FIT:]).max(initial=0)
    for index in range(count):
        values[order + index] = min(max(weights @ values[index : order + index], -bound), bound)
    return values[order:]


def fade(count: int) -> np.ndarray:
    """`count` weights that fall from 1 to 0 along half a cosine."""
    return (1 + np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2


def runs(marked: np.ndarray) -> list[tuple[int, int]]:
    """The start and the end, exclusive, of each stretch that is marked."""
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2]))


def filled(samples: np.ndarray, order: int) -> np.ndarray:
    """Replaces each stretch of NaN by a blend of the predictions from its two sides."""
    missing = np.isnan(samples)
    index = np.arange(len(samples))
    values = np.interp(index, index[~missing], samples[~missing])
    start, end = max(runs(~missing), key=lambda run: run[1] - run[0])
    weights = fit(values[start:end], order)
    for start, end in runs(missing):
        # Linear interpolation stands where a side is too short to predict from.
        before = missing[max(start - len(weights), 0) : start]
        after = missing[end : end + len(weights)]
        sides = [len(side) == len(weights) > 1 and not side.any() for side in (before, after)]
        if any(sides):
            share = fade(end - start) if all(sides) else float(sides[0])
            onward = predict(values[:start], weights, end - start)
            backward = predict(values[end:][::-1], weights, end - start)[::-1]
            values[start:end] = share * onward + (1 - share) * backward
    return values
