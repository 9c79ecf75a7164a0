"""A sweep whose settings are drawn. It keeps its runs in arrays, at a few dozen bytes each."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from blocksim.model.diagram import Diagram

from .grid import Sweep, point_key
from .runs import ParameterSet, Run

_NOT_ENDED = -1
_Remarks = tuple[tuple[str, ...], str, bool]


class MonteCarlo(Sweep):
    """Every point of the grid gets the same samples. `distributions` has a description of each that is drawn.

    A run's index counts through the samples at the grid's first point, then through those at the next.
    """

    def __init__(
        self,
        diagram: Diagram,
        vary: dict[str, list[Any]],
        drawn: dict[str, np.ndarray],
        distributions: dict[str, str],
        seed: int,
    ) -> None:
        super().__init__(diagram, vary)
        self.drawn, self.distributions, self.seed = drawn, distributions, seed
        self.sample_count = len(next(iter(drawn.values())))
        self._grid = list(Sweep(diagram, vary).points())
        self._places = {point_key(point): place for place, point in enumerate(self._grid)}
        self._names = self.metrics
        self._figures = np.full((len(self), len(self._names)), np.nan)
        # Each run has the number of its warnings and its error, since many runs have the same.
        self._outcomes = np.full(len(self), _NOT_ENDED, dtype=np.int32)
        self._remarks: list[_Remarks] = []
        self._numbers: dict[_Remarks, int] = {}
        self._awaited: dict[str, list[int]] = {}

    __eq__, __hash__ = object.__eq__, object.__hash__  # type: ignore[assignment]

    def __len__(self) -> int:
        return len(self._grid) * self.sample_count

    def point(self, index: int) -> ParameterSet:
        place, sample = divmod(index, self.sample_count)
        return self._grid[place] | {name: values.item(sample) for name, values in self.drawn.items()}

    def points(self) -> Iterator[ParameterSet]:
        return map(self.point, range(len(self)))

    def index(self, point: ParameterSet, sample: int) -> int | None:
        """That of a sample at the point's place in the grid, or None if either lies outside this sweep."""
        place = self._places.get(point_key({name: point[name] for name in self.vary}))
        return (
            None
            if place is None or not 0 <= sample < self.sample_count
            else place * self.sample_count + sample
        )

    def _indices(self, point: ParameterSet) -> list[int]:
        first = self.index(point, 0) if point.keys() == {*self.vary, *self.drawn} else None
        if first is None:
            return []
        matches = np.all([values == point[name] for name, values in self.drawn.items()], axis=0)
        return (first + np.flatnonzero(matches)).tolist()

    def find(self, point: ParameterSet) -> Run | None:
        return next(filter(None, map(self.run_at, self._indices(point))), None)

    def run_at(self, index: int) -> Run | None:
        if (number := self._outcomes.item(index)) == _NOT_ENDED:
            return None
        warnings, error, bad_input = self._remarks[number]
        metrics = {} if error else dict(zip(self._names, self._figures[index].tolist()))
        return Run(self.point(index), metrics, list(warnings), error, bad_input)

    def add(self, run: Run) -> None:
        for index in self._indices(run.parameters):
            self.put(index, run)

    def put(self, index: int, run: Run) -> None:
        remarks = tuple(run.warnings), run.error, run.bad_input
        if self._numbers.setdefault(remarks, len(self._remarks)) == len(self._remarks):
            self._remarks.append(remarks)
        self._figures[index] = [run.metrics.get(name, math.nan) for name in self._names]
        self._outcomes[index] = self._numbers[remarks]

    def missing(self) -> np.ndarray:
        """The indices of the runs that have not ended."""
        return np.flatnonzero(self._outcomes == _NOT_ENDED)

    def hand_out(self, indices: np.ndarray) -> list[ParameterSet]:
        """The points of these runs, which `take_back` then expects."""
        points, self._awaited = [], collections.defaultdict(list)
        for index in indices.tolist():
            points.append(self.point(index))
            self._awaited[repr(points[-1])].append(index)
        return points

    def take_back(self, run: Run) -> int:
        """Keeps a run at one of those points, and returns the number of its sample."""
        index = self._awaited[repr(run.parameters)].pop(0)
        self.put(index, run)
        return index % self.sample_count

    def every_run(self) -> list[Run]:
        return self.runs

    def _each_run(self) -> Iterator[Run]:
        return (run for run, _ in self.numbered())

    def numbered(self) -> Iterator[tuple[Run, int]]:
        """The runs that have ended, each with the number of its sample."""
        for index in map(int, np.flatnonzero(self._outcomes != _NOT_ENDED)):
            if run := self.run_at(index):
                yield run, index % self.sample_count

    def _values_of(self, metric: str) -> np.ndarray:
        shape = [*map(len, self.vary.values()), self.sample_count]
        return self._figures[:, self._names.index(metric)].reshape(shape).copy()
