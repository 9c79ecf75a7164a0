"""Tests for stiffness that need no Jacobian.

A run is stiff where a fast mode holds the steps short, although the motion is smooth over many of them.
"""

from __future__ import annotations

import math

from ..linking import part
from ..native import LARGEST, Doubles, call, copy, doubles
from ..record import SAMPLES, SIZE, RunRecord
from ..tolerances import tolerance_of, tolerance_row

# The stiff method takes steps over which the states' fourth differences are about this many tolerances. The
# ripple that an explicit method leaves at its limit of stability makes up to thirty.
_SMOOTH = 150.0
# The first iterations only turn the direction towards the fastest mode.
_TURNING, _MEASURING = 6, 10
# A nudge is at least this share of its state, so that the change in the rate is well above rounding.
_LEAST_NUDGE = 1e-8
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@part
def sample(run: RunRecord, index: int) -> Doubles:
    """A row of `samples`: the states, and then their time."""
    return doubles(run.samples + 8 * (run.n + 1) * index)


@part
def take_sample(run: RunRecord, index: int) -> None:
    copy(run.x, run.samples + 8 * (run.n + 1) * index, run.n)
    sample(run, index)[run.n] = run.t


@part
def is_smooth(run: RunRecord) -> bool:
    """Whether the stiff method could step from each sample to the next, by their divided differences."""
    n, weights = run.n, sample(run, SAMPLES)
    spacing = (sample(run, SAMPLES - 1)[n] - sample(run, 0)[n]) / (SAMPLES - 1)
    total = 0.0
    for j in range(SAMPLES):
        product = 1.0
        for other in range(SAMPLES):
            product *= (sample(run, j)[n] - sample(run, other)[n]) / spacing if other != j else 1.0
        weights[j] = 1 / product
        total += abs(weights[j])
    for i in range(n):
        difference, magnitude = 0.0, 0.0
        for j in range(SAMPLES):
            difference += weights[j] * (sample(run, j)[i] - sample(run, 0)[i])
            magnitude = max(magnitude, abs(sample(run, j)[i]))
        # Scaled as for even times, where the weights are 1, -4, 6, -4 and 1.
        if not 16 * abs(difference) <= _SMOOTH * total * tolerance_of(run, i, magnitude):
            return False
    return True


@part
def fastest_rate(run: RunRecord) -> float:
    """The largest eigenvalue's magnitude, by power iteration on finite differences. NaN if that fails.

    It works in the rows of `k` after the first, which have served between steps.
    """
    n, x, point = run.n, doubles(run.x), doubles(run.x_stage)
    here, there = run.k + 8 * n, run.k + 16 * n
    nudge, direction = doubles(run.k + 24 * n), doubles(run.k + 32 * n)
    for i in range(n):
        size = tolerance_row(run, i)[SIZE]
        nudge[i] = min(tolerance_of(run, i, abs(x[i])), 1e-3 * size) + _LEAST_NUDGE * (
            abs(x[i]) + 1e-3 * size
        )
        direction[i] = 2 * (_GOLDEN_RATIO * (i + 1) * (i + 1) % 1) - 1
    call(run.derivative, run.t, run.x, run.memory, here)
    logarithms = 0.0
    for iteration in range(_TURNING + _MEASURING):
        for i in range(n):
            point[i] = x[i] + nudge[i] * direction[i]
        call(run.derivative, run.t, run.x_stage, run.memory, there)
        growth = 0.0
        for i in range(n):
            direction[i] = (doubles(there)[i] - doubles(here)[i]) / nudge[i] if nudge[i] else 0.0
            growth = max(growth, abs(direction[i])) + 0 * direction[i]
        if not 0 < growth < LARGEST:
            return 0 * growth
        for i in range(n):
            direction[i] /= growth
        logarithms += math.log(growth) if iteration >= _TURNING else 0.0
    return math.exp(logarithms / _MEASURING)
