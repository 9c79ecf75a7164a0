"""Arcs: stretches of a signal that only rise, only fall or keep still.

A piece or an arc is a row: its duration, and then the values of a quartic at each of `PIECE_POINTS`.
"""

from __future__ import annotations

import numpy as np

from ..kernel.record import DEGREE, PIECE_POINTS

DURATION, FIRST, LAST, ARC_FIELDS = 0, 1, DEGREE + 1, DEGREE + 2
_TO_POWERS = np.linalg.inv(np.vander(PIECE_POINTS, increasing=True))
# A root is a share of its piece, and is found to this. Bisection alone would get there in these iterations.
_ROOT_TOLERANCE, _MOST_ITERATIONS = 1e-13, 45


def rise(arcs: np.ndarray) -> np.ndarray:
    """The polynomials by which the arcs rise from their first values, with a row for each power."""
    return np.einsum("pk,nk->pn", _TO_POWERS, arcs[:, FIRST:] - arcs[:, FIRST, None])


def _value(powers: np.ndarray, u: np.ndarray) -> np.ndarray:
    total = powers[-1] + 0 * u
    for coefficient in powers[-2::-1]:
        total = total * u + coefficient
    return total


def _slope(powers: np.ndarray) -> np.ndarray:
    return powers[1:] * np.arange(1, len(powers))[:, None]


def root(powers: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Each polynomial's root between a place where it is `below` zero and one where it is `above`.

    This is Newton's method, with bisection wherever it would leave the bracket.
    """
    slope, u = _slope(powers), (below + above) / 2
    for _ in range(_MOST_ITERATIONS):
        value = _value(powers, u)
        below, above = np.where(value <= 0, u, below), np.where(value >= 0, u, above)
        with np.errstate(all="ignore"):
            trial = u - value / _value(slope, u)
            u, last = np.where((trial - below) * (trial - above) <= 0, trial, (below + above) / 2), u
        if np.abs(u - last).max(initial=0) <= _ROOT_TOLERANCE:
            break
    return u


def _monotone_spans(powers: np.ndarray) -> np.ndarray:
    """Rows of places from 0 to 1, between which each polynomial is monotone. Spare places repeat."""
    zeros, ones = np.zeros(powers.shape[1]), np.ones(powers.shape[1])
    if len(powers) <= 2:
        return np.array([zeros, ones])
    slope = _slope(powers)
    spans, places = _monotone_spans(slope), [zeros]
    for start, end in zip(spans, spans[1:]):
        first, last, place = _value(slope, start), _value(slope, end), places[-1].copy()
        turns = (first < 0) != (last < 0)
        below, above = np.where(first < 0, start, end), np.where(first < 0, end, start)
        place[turns] = root(slope[:, turns], below[turns], above[turns])
        places.append(place)
    return np.array([*places, ones])


def arcs_of(pieces: np.ndarray) -> np.ndarray:
    """The pieces, cut at their turning points, in the order of time."""
    powers = rise(pieces)
    spans = _monotone_spans(powers).T
    piece, span = np.nonzero(np.diff(spans) > 0)
    start, length = spans[piece, span], np.diff(spans)[piece, span]
    arcs, cut = pieces[piece], length < 1
    places = start[cut] + length[cut] * PIECE_POINTS[:, None]
    arcs[cut, FIRST:] = (arcs[cut, FIRST] + _value(powers[:, piece[cut]], places)).T
    arcs[:, DURATION] *= length
    return arcs
