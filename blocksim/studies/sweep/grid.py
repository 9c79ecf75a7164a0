"""The runs of a sweep, as a grid and as a table."""

from __future__ import annotations

import itertools
import json
import math
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError, suggest
from blocksim.files.csv_writer import write_rows
from blocksim.model.diagram import Diagram

from .runs import ParameterSet, Run

# More than this is taken for a slip: the grid would fill the memory.
MOST_RUNS = 1_000_000
PERCENTILES = (1, 5, 50, 95, 99)
"""Those of a summary."""


def point_key(point: ParameterSet) -> Hashable:
    """What identifies a point of the grid. It is the same for 2 and 2.0, and for any order of names."""
    return frozenset(map(_setting_key, point, point.values()))


def _setting_key(name: str, value: Any) -> tuple[str, str]:
    if type(value) is float:
        return name, repr(value)
    return name, json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True)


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
    drawn : dict
        For each setting that was drawn from a distribution, the array of its values. The samples are then one
        more axis, after those of the grid.
    """

    diagram: Diagram
    vary: dict[str, list[Any]]
    _ended: dict[Hashable, Run] = field(default_factory=dict, repr=False)
    drawn: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False, compare=False)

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
        return list(self._each_run())

    def _each_run(self) -> Iterator[Run]:
        if not self._ended:
            return iter(())
        axes = [[_setting_key(name, value) for value in values] for name, values in self.vary.items()]
        return filter(None, map(self._ended.get, map(frozenset, itertools.product(*axes))))

    @property
    def finished(self) -> bool:
        """Whether every point has a run that has ended, with or without an error."""
        return sum(1 for _ in self._each_run()) == len(self)

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics."""
        return list(self.diagram.metrics)

    @property
    def warnings(self) -> list[str]:
        """Each distinct warning, with the number of runs that gave it."""
        counts = Counter(warning for run in self._each_run() for warning in dict.fromkeys(run.warnings))
        return [f"{warning} (in {count} of {len(self)} runs)" for warning, count in counts.most_common()]

    def __getitem__(self, metric: str) -> np.ndarray:
        """The values of `metric`, with one axis for each varied setting. A failed or missing run gives NaN.

        Raises InputError if there is no such metric.
        """
        if metric not in self.metrics:
            raise InputError(f"the sweep has no metric '{metric}'. {suggest(metric, self.metrics)}")
        return self._values_of(metric)

    def _values_of(self, metric: str) -> np.ndarray:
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

    def summary(self, metric: str, *axes: str) -> dict[str, Any]:
        """The statistics of `metric` over the samples, and over all settings but those named in `axes`.

        The keys are "mean", "deviation" (the standard one of a sample), "min", "1%", "5%", "50%", "95%",
        "99%" and "max"; and "runs" and "failures", which count the runs that gave a figure and those that
        have not. Each value is a number, or an array with these axes. An unknown name raises InputError.
        """
        values = self.samples(metric, *axes)
        runs = np.sum(~np.isnan(values), axis=-1)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            scaled, power = _near_one(values)
            found = {
                "mean": np.ldexp(np.nanmean(scaled, axis=-1), power),
                "deviation": np.ldexp(np.nanstd(scaled, axis=-1, ddof=1), power),
            }
            levels = np.nanpercentile(values, PERCENTILES, axis=-1)
            found |= {"min": np.nanmin(values, axis=-1)} | {f"{p}%": at for p, at in zip(PERCENTILES, levels)}
            found |= {"max": np.nanmax(values, axis=-1), "runs": runs, "failures": values.shape[-1] - runs}
        return {name: value if axes else value.item() for name, value in found.items()}

    def save(self, path: str | Path) -> None:
        """Writes a CSV to `path`, with a row for each run: its settings, metrics, error and warnings.

        It writes no journal, so `load_sweep` cannot open it. Raises InputError if it cannot be written.
        """
        metrics, names = self.metrics, [*self.vary, *self.drawn]
        labels = [f"{name} (metric)" if name in (*names, "error", "warnings") else name for name in metrics]

        def rows() -> Iterator[list[Any]]:
            yield [*names, *labels, "error", "warnings"]
            for run in self._each_run():
                figures = [run.metrics.get(metric, "") for metric in metrics]
                yield [*map(run.parameters.get, names), *figures, run.error, " | ".join(run.warnings)]

        write_rows(Path(path), _Again(rows))


@dataclass
class _Again:
    """What a generator function yields, as often as it is asked for."""

    make: Callable[[], Iterator[Any]]

    def __iter__(self) -> Iterator[Any]:
        return self.make()


def each_run(sweep: Sweep) -> Iterator[Run]:
    """As `Sweep.runs`, but one at a time."""
    return sweep._each_run()


def summary_rows(sweep: Sweep) -> list[list[Any]]:
    """A header, and the summary of each metric at each point of the grid."""
    axes = [name for name, values in sweep.vary.items() if len(values) > 1]
    rows: list[list[Any]] = []
    for metric in sweep.metrics:
        summary = sweep.summary(metric, *axes)
        points = itertools.product(*(sweep.vary[name] for name in axes))
        columns = zip(*(np.ravel(values).tolist() for values in summary.values()))
        rows += [[metric, *point, *figures] for point, figures in zip(points, columns)]
    return [["metric", *axes, *summary], *rows]


def mean_and_margin(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the last axis, ignoring NaN, and the half-width of its 95% interval by Student's t."""
    from scipy.special import stdtrit

    count = np.sum(~np.isnan(samples), axis=-1)
    with np.errstate(all="ignore"):
        scaled, power = _near_one(samples)
        mean = np.nansum(scaled, axis=-1) / count
        variance = np.nansum((scaled - mean[..., None]) ** 2, axis=-1) / (count - 1)
        return np.ldexp(mean, power), np.ldexp(stdtrit(count - 1, 0.975) * np.sqrt(variance / count), power)


def _near_one(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples over a power of two, so that their squares neither overflow nor vanish, and that power."""
    _, power = np.frexp(np.max(np.abs(samples), axis=-1, initial=0.0, where=np.isfinite(samples)))
    return np.ldexp(samples, -power[..., None]), power
