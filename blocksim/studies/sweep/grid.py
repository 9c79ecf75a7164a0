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
    """The same for 2 and 2.0, and for any order of the names."""
    return json.dumps(json.loads(json.dumps(point), parse_int=float), sort_keys=True)


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


@dataclass
class Sweep:
    """`vary` has each parameter's values. `runs` are those that have ended, the last parameter fastest."""

    diagram: Diagram
    vary: dict[str, list[Any]]
    _ended: dict[str, Run] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return math.prod(map(len, self.vary.values()))

    def points(self) -> Iterator[ParameterSet]:
        return (dict(zip(self.vary, values)) for values in itertools.product(*self.vary.values()))

    def find(self, point: ParameterSet) -> Run | None:
        return self._ended.get(point_key(point))

    def add(self, run: Run) -> None:
        self._ended[point_key(run.parameters)] = run

    def every_run(self) -> list[Run]:
        """Those of an earlier, wider grid as well."""
        return list(self._ended.values())

    @property
    def runs(self) -> list[Run]:
        return [run for point in self.points() if (run := self.find(point))]

    @property
    def finished(self) -> bool:
        return len(self.runs) == len(self)

    @property
    def metrics(self) -> list[str]:
        """Their names."""
        return list(self.diagram.metrics)

    @property
    def warnings(self) -> list[str]:
        """Each distinct warning, with the number of runs that gave it."""
        counts = Counter(warning for run in self.runs for warning in dict.fromkeys(run.warnings))
        return [f"{warning} (in {count} of {len(self)} runs)" for warning, count in counts.most_common()]

    def __getitem__(self, metric: str) -> np.ndarray:
        """A metric with one axis for each varied parameter. It is NaN where a run failed or is missing."""
        if metric not in self.metrics:
            raise InputError(f"the sweep has no metric '{metric}'. {suggest(metric, self.metrics)}")
        values = [run.metrics.get(metric, np.nan) if run else np.nan for run in map(self.find, self.points())]
        return np.reshape(values, [len(values) for values in self.vary.values()])

    def samples(self, metric: str, *axes: str) -> np.ndarray:
        """A metric along the named parameters, with all the others, such as seeds, on one last axis."""
        for name in axes:
            if name not in self.vary:
                raise InputError(f"the sweep does not vary '{name}'. {suggest(name, self.vary)}")
        moved = np.moveaxis(self[metric], [list(self.vary).index(name) for name in axes], range(len(axes)))
        return moved.reshape(*moved.shape[: len(axes)], -1)

    def mean(self, metric: str, *axes: str) -> np.ndarray:
        """A metric along the named parameters, averaged over the others' runs that succeeded."""
        return mean_and_margin(self.samples(metric, *axes))[0]

    def save(self, path: str | Path) -> None:
        """Writes a CSV with a row for each run."""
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
    """The mean over the last axis, less NaN, and half the width of its 95% interval by Student's t."""
    from scipy.special import stdtrit

    count = np.sum(~np.isnan(samples), axis=-1)
    with np.errstate(all="ignore"):
        mean = np.nansum(samples, axis=-1) / count
        variance = np.nansum((samples - mean[..., None]) ** 2, axis=-1) / (count - 1)
        return mean, stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
