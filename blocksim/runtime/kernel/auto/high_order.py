"""One step of the high-order pair, and the polynomial of degree 7 through it.

The loops over tuples are written out when they are translated, so only the weights that are not zero remain.
"""

from __future__ import annotations

import math

from ..linking import part
from ..native import LARGEST, call, doubles, fused
from ..record import RunRecord
from ..tolerances import tolerance_of
from .tableau import BULGES, END, ESTIMATES, NODES, STAGES, WEIGHTS

_FIRST_STAGES, _STEP_STAGES = tuple(range(END)), tuple(range(1, END + 1))
_ALL_STAGES, _DENSE_STAGES = tuple(range(STAGES)), tuple(range(END + 1, STAGES))
# The dense output errs by up to some thirty times the estimate, and rows and events are read from it.
_DENSE_ALLOWANCE = 32.0
# The weight of the third-order estimate beside the fifth-order one.
_ROUGH_WEIGHT = 0.1


@part
def _estimate(run: RunRecord, h: float) -> float:
    """The fifth-order estimate, scaled down by as much as it is below the third-order one."""
    n, k, error = run.n, doubles(run.k), doubles(run.error)
    most_fine, most_rough, is_finite = 0.0, 0.0, True
    for i in range(n):
        fine, rough, following = 0.0, 0.0, abs(doubles(run.x_next)[i])
        for j in _FIRST_STAGES:
            if ESTIMATES[0, j]:
                fine = fused(ESTIMATES[0, j], k[j * n + i], fine)
                rough = fused(ESTIMATES[1, j], k[j * n + i], rough)
        weight = h / tolerance_of(run, i, max(abs(doubles(run.x)[i]), following))
        most_fine, most_rough = max(most_fine, abs(fine) * weight), max(most_rough, abs(rough) * weight)
        error[i] = fine
        is_finite &= following + abs(k[END * n + i]) < LARGEST
    ratio = _ROUGH_WEIGHT * most_rough / most_fine if most_fine > 0 else 0.0
    scale = _DENSE_ALLOWANCE / math.sqrt(1 + ratio * ratio)
    for i in range(n):
        error[i] *= h * scale
    if not is_finite:
        error[0] = math.nan
        return math.nan
    return scale * most_fine


@part
def high_order_step(run: RunRecord, h: float) -> float:
    """As `embedded_step`. Returns the largest error as a share of its tolerance, or NaN."""
    n, k, x = run.n, doubles(run.k), doubles(run.x)
    for stage in _STEP_STAGES:
        point, last = run.x_next if stage == END else run.x_stage, stage - 1
        for i in range(n):
            slope = 0.0
            for j in _FIRST_STAGES:
                if WEIGHTS[stage, j] and (j < last or stage == END):
                    slope = fused(WEIGHTS[stage, j], k[j * n + i], slope)
            # A small system waits for each stage in turn, so the latest goes through one operation only.
            value = fused(h, slope, x[i])
            doubles(point)[i] = (
                value if stage == END else fused(h * WEIGHTS[stage, last], k[last * n + i], value)
            )
        call(run.derivative, run.t + h * NODES[stage], point, run.memory, run.k + 8 * n * stage)
    return _estimate(run, h)


@part
def span_high_order_step(run: RunRecord) -> None:
    """Works out the dense output. It takes three more stages, so it is done only when something reads it."""
    n, k, p, h = run.n, doubles(run.k), doubles(run.dense), run.h_taken
    for stage in _DENSE_STAGES:
        for i in range(n):
            slope = 0.0
            for j in _ALL_STAGES:
                if WEIGHTS[stage, j]:
                    slope = fused(WEIGHTS[stage, j], k[j * n + i], slope)
            doubles(run.x_stage)[i] = fused(h, slope, doubles(run.x)[i])
        call(run.derivative, run.t + h * NODES[stage], run.x_stage, run.memory, run.k + 8 * n * stage)
    for i in range(n):
        # The weights are large, so they are applied to changes of the rate. A ramp then stays straight.
        bend, a, b, c, d = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in _ALL_STAGES:
            if j and BULGES[0, j]:
                change = h * (k[j * n + i] - k[i])
                bend = fused(WEIGHTS[END, j], change, bend)
                a, b = fused(BULGES[0, j], change, a), fused(BULGES[1, j], change, b)
                c, d = fused(BULGES[2, j], change, c), fused(BULGES[3, j], change, d)
        skew = 2 * bend - h * (k[END * n + i] - k[i])
        p[i], p[n + i], p[2 * n + i] = h * k[i], bend + skew + a, b + c - skew - 2 * a
        p[3 * n + i], p[4 * n + i] = a - 2 * b - 3 * c + d, b + 3 * (c - d)
        p[5 * n + i], p[6 * n + i] = 3 * d - c, -d
