"""The logged rows and the metrics of a run."""

from __future__ import annotations

import math

import numpy as np

from blocksim import limits
from blocksim.errors import LogOverflowError
from blocksim.model.settings import FEWER_ROWS, STAT_KEYS

from .loads.courses import Course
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


class Measures:
    """The metrics that are measured on signals."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._courses = {
            name: Course(machine, place.meter.metric, place.places.start)
            for name, place in machine.program.dynamics.metric_places.items()
            if place.meter.metric.stat in STAT_KEYS
        }

    def drain(self) -> None:
        """Empties the buffer of pieces only if it is full, so that no figure depends on when a run pauses."""
        run = self._machine.run
        if run["pieces"] == run["piece_capacity"]:
            # Ctrl-C is held back during a run, so no course can take the same pieces twice.
            for course in self._courses.values():
                course.take()
            run["pieces"] = 0

    def values(self) -> tuple[dict[str, float], list[str]]:
        """The metrics up to the present, and a warning for each that has no value."""
        machine = self._machine
        metric_places, now = machine.program.dynamics.metric_places, float(machine.run["t"])
        finals = machine.call("finals") if metric_places else np.zeros(0)
        metrics, warnings = {}, []
        for name, place in metric_places.items():
            metric = place.meter.metric
            span = min(now, metric.end or now) - metric.start
            if span < 0 or (span == 0 and metric.stat in ("mean", "rms", *STAT_KEYS)):
                value = math.nan
                warnings.append(
                    f"metric '{name}' has no value: it starts at {metric.start:g} s; "
                    f"the run got to {now:g} s."
                )
            elif course := self._courses.get(name):
                value = course.value(span)
                if math.isnan(value):
                    cause = "its span is too short"
                    if course.lost_at is not None:
                        cause = f"its signal is not finite near t = {course.lost_at:g} s"
                    warnings.append(f"metric '{name}' has no value: {cause}.")
            else:
                value = float((machine.arrays["best"] if place.is_extreme else finals)[place.places].max())
                if metric.stat in ("mean", "rms"):
                    value = value / span if metric.stat == "mean" else math.sqrt(max(value, 0) / span)
                elif metric.stat == "min":
                    value = -value
            metrics[name] = value + 0.0
        return metrics, warnings
