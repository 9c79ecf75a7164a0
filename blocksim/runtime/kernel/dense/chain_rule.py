"""Carries the Jacobian through matrix products. `compiler.stiff_slopes.Jacobian` describes the tables."""

from __future__ import annotations

from ..linking import part
from ..native import LARGEST, doubles, integers
from ..record import RunRecord
from .blas import add_multiple, set_product


@part
def _add_rows(run: RunRecord, first: int, last: int) -> None:
    values = doubles(run.slope_values)
    for index in range(first, last):
        row = integers(run.chained + 48 * index)
        factor, source, stride, target = values[row[0]], row[1], row[2], row[4]
        offsets = integers(run.spread + 8 * row[5])
        for i in range(row[3]):
            values[target + offsets[i]] += factor * values[source + i * stride]


@part
def chain_through_products(run: RunRecord) -> None:
    """Completes `slope_values`, after the diagram's `jacobian` has written the first of them."""
    values, direct, chained = doubles(run.slope_values), 0, 0
    for place in range(run.given_slopes, run.slope_count):
        values[place] = 0.0
    for place in range(run.given_slopes):
        # As for the entries themselves, an infinite slope counts as none.
        values[place] = values[place] if abs(values[place]) < LARGEST else 0.0
    for index in range(run.products):
        stage = integers(run.product_stages + 64 * index)
        height, arguments, inputs = stage[0], stage[2], stage[3]
        _add_rows(run, chained, stage[7])
        for panel in range(stage[1]):
            matrix = integers(run.memory)[integers(run.matrix_places)[index]] + 8 * panel * height * arguments
            results = run.slope_values + 8 * (stage[4] + panel * height * inputs)
            if stage[5] >= 0 and inputs:
                fed = run.slope_values + 8 * stage[5]
                set_product(run, height, inputs, arguments, matrix, height, fed, inputs, results)
            for entry in range(direct, stage[6]):
                row = integers(run.direct + 24 * entry)
                add_multiple(
                    results + 8 * height * row[1], values[row[2]], matrix + 8 * height * row[0], height
                )
        direct, chained = stage[6], stage[7]
    _add_rows(run, chained, run.chained_rows)
