"""The logged rows and the metrics of a run."""

from __future__ import annotations

import math

import numpy as np

from blocksim import limits
from blocksim.errors import LogOverflowError
from blocksim.model.settings import FEWER_ROWS

from .machine import Machine


class Recording:
    """Rows taken over from the kernel's buffer. Those already given out never change."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((0, width))
        self._count = self._given_out = 0

    def __len__(self) -> int:
        return self._count

    def truncate(self, count: int) -> None:
        """Forgets the rows from this index on."""
        if count < self._given_out:
            self._rows, self._given_out = self._rows.copy(), 0
        self._count = count

    def drain(self, machine: Machine) -> None:
        new = machine.arrays["row_buffer"][: machine.run["rows"]]
        machine.run["rows"] = 0
        total, width = self._count + len(new), self._rows.shape[1]
        if total * width > limits.LOGGED_VALUES + width:
            raise LogOverflowError(
                f"the run passed the limit of {limits.LOGGED_VALUES:.0e} logged values. {FEWER_ROWS}"
            )
        if total > len(self._rows):
            try:
                larger = np.empty((max(total, int(1.6 * len(self._rows))), width))
            except MemoryError:
                raise LogOverflowError(f"the logged values do not fit in memory. {FEWER_ROWS}") from None
            larger[: self._count] = self._rows[: self._count]
            self._rows = larger
        self._rows[self._count : total] = new
        self._count = total

    def rows(self, start: int = 0) -> np.ndarray:
        self._given_out = self._count
        return self._rows[: self._count][start:]


def measure(machine: Machine) -> tuple[dict[str, float], list[str]]:
    """The metrics up to the present, and a warning for each whose span has not begun."""
    metric_places, now = machine.program.dynamics.metric_places, float(machine.run["t"])
    finals = machine.call("finals") if metric_places else np.zeros(0)
    metrics, warnings = {}, []
    for name, place in metric_places.items():
        metric = place.meter.metric
        span = min(now, metric.end or now) - metric.start
        value = float((machine.arrays["best"] if place.is_extreme else finals)[place.places].max())
        if span < 0 or (span == 0 and metric.stat in ("mean", "rms")):
            value = math.nan
            warnings.append(
                f"metric '{name}' has no value: it starts at {metric.start:g} s; the run got to {now:g} s."
            )
        elif metric.stat in ("mean", "rms"):
            value = value / span if metric.stat == "mean" else math.sqrt(max(value, 0) / span)
        elif metric.stat == "min":
            value = -value
        metrics[name] = value + 0.0
    return metrics, warnings
