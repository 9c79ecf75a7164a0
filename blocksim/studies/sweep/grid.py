"""The runs of a sweep, as a grid and as a table."""

from __future__ import annotations

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError, suggest
from blocksim.files.csv_writer import write_rows
from blocksim.model.diagram import Diagram

from .runs import ParameterSet, Run


def point_key(point: ParameterSet) -> str:
    """Text that identifies a point of the grid. It is the same for 2 and 2.0, and for any order of names."""
    return json.dumps(json.loads(json.dumps(point), parse_int=float), sort_keys=True)


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


@dataclass
class Sweep:
    """The runs of a diagram over a grid of settings, as `sweep` and `load_sweep` return them.

    `sweep["power"]` is that metric as an array over the grid, and `len(sweep)` is the number of points.

    Attributes
    ----------
    diagram : Diagram
        What was run, before any setting was varied.
    vary : dict
        The list of values of each setting, in the order of the grid's axes.
    """

    diagram: Diagram
    vary: dict[str, list[Any]]
    _ended: dict[str, Run] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return math.prod(map(len, self.vary.values()))

    def points(self) -> Iterator[ParameterSet]:
        """Each point of the grid, as a dict of values by name. The last setting changes fastest."""
        return (dict(zip(self.vary, values)) for values in itertools.product(*self.vary.values()))

    def find(self, point: ParameterSet) -> Run | None:
        """The run at `point`, a dict of values by name, or None if it has not ended."""
        return self._ended.get(point_key(point))

    def add(self, run: Run) -> None:
        """Keeps `run`, in place of any earlier run at the same point."""
        self._ended[point_key(run.parameters)] = run

    def every_run(self) -> list[Run]:
        """Every run that is kept, with those that an earlier sweep made at points outside this grid."""
        return list(self._ended.values())

    @property
    def runs(self) -> list[Run]:
        """The runs that have ended, in the grid's order.

        Each has its `parameters`, `metrics` and `warnings`, and an `error` that is empty unless it failed.
        """
        return [run for point in self.points() if (run := self.find(point))]

    @property
    def finished(self) -> bool:
        """Whether every point has a run that has ended, with or without an error."""
        return len(self.runs) == len(self)

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics."""
        return list(self.diagram.metrics)

    @property
    def warnings(self) -> list[str]:
        """Each distinct warning, with the number of runs that gave it."""
        counts = Counter(warning for run in self.runs for warning in dict.fromkeys(run.warnings))
        return [f"{warning} (in {count} of {len(self)} runs)" for warning, count in counts.most_common()]

    def __getitem__(self, metric: str) -> np.ndarray:
        """The values of `metric`, with one axis for each varied setting. A failed or missing run gives NaN.

        Raises InputError if there is no such metric.
        """
        if metric not in self.metrics:
            raise InputError(f"the sweep has no metric '{metric}'. {suggest(metric, self.metrics)}")
        values = [run.metrics.get(metric, np.nan) if run else np.nan for run in map(self.find, self.points())]
        return np.reshape(values, [len(values) for values in self.vary.values()])

    def samples(self, metric: str, *axes: str) -> np.ndarray:
        """The values of `metric`, with an axis for each setting named in `axes`.

        All other settings, such as seeds, share one last axis. An unknown name raises InputError.
        """
        for name in axes:
            if name not in self.vary:
                raise InputError(f"the sweep does not vary '{name}'. {suggest(name, self.vary)}")
        moved = np.moveaxis(self[metric], [list(self.vary).index(name) for name in axes], range(len(axes)))
        return moved.reshape(*moved.shape[: len(axes)], -1)

    def mean(self, metric: str, *axes: str) -> np.ndarray:
        """The mean of `metric`, with an axis for each setting named in `axes`.

        It is taken over all other settings, such as seeds, and leaves out failed runs. It is NaN where none
        succeeded. An unknown name raises InputError.
        """
        return mean_and_margin(self.samples(metric, *axes))[0]

    def save(self, path: str | Path) -> None:
        """Writes a CSV to `path`, with a row for each run: its settings, metrics, error and warnings.

        It writes no journal, so `load_sweep` cannot open it. Raises InputError if it cannot be written.
        """
        metrics = self.metrics
        taken = {*self.vary, "error", "warnings"}
        labels = [f"{name} (metric)" if name in taken else name for name in metrics]
        rows: list[list[Any]] = [[*self.vary, *labels, "error", "warnings"]]
        for run in self.runs:
            values = [run.parameters[name] for name in self.vary]
            rows.append(
                [*values, *(run.metrics.get(m, "") for m in metrics), run.error, " | ".join(run.warnings)]
            )
        write_rows(Path(path), rows)


def mean_and_margin(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the last axis, ignoring NaN, and the half-width of its 95% interval by Student's t."""
    from scipy.special import stdtrit

    count = np.sum(~np.isnan(samples), axis=-1)
    with np.errstate(all="ignore"):
        mean = np.nansum(samples, axis=-1) / count
        variance = np.nansum((samples - mean[..., None]) ** 2, axis=-1) / (count - 1)
        return mean, stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
