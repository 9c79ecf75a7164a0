"""Finds the parameters at which a metric is best."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocksim.errors import InputError, SimulationError
from blocksim.model.diagram import Diagram
from blocksim.model.settings import refuse_unknown_metric

from .grid import Sweep, point_key
from .runs import ParameterSet, Run, Workers
from .sources import Sources
from .sweeps import checked_values, workers

# A range that spans this ratio is searched on a logarithmic scale.
_LOG_SCALE_RATIO = 100
# The first scan takes this many points for each setting: enough to find the right hill, and cheap.
_SCAN_POINTS = 8
# One Nelder-Mead search ends after this many trials for each setting, so that a noisy metric cannot stall it.
_MOST_TRIALS = 300
# The edge of the starting simplex, as a share of each range: wide at first, and narrow for the restarts.
_FIRST_SIMPLEX, _RESTART_SIMPLEX, _MOST_RESTARTS = 0.2, 0.05, 3
# In tolerances: a restart that moves less has found the same optimum, and a value nearer to a bound is on it.
_SAME_OPTIMUM, _ON_BOUND = 10, 3


@dataclass(frozen=True)
class Tuning:
    """What `tune` found.

    Attributes
    ----------
    parameters : dict
        The best value of each setting that was tuned.
    value : float
        The metric there.
    runs : list
        Every run that was made, each with its `parameters`, `metrics`, `warnings` and `error`.
    warnings : list of str
        What the user should know, such as that the best value lies at an end of its range.
    converged : bool
        Whether the search settled within its tolerance. If not, `parameters` are the best that it tried.
    """

    parameters: dict[str, float]
    value: float
    runs: list[Run]
    warnings: list[str]
    converged: bool = True


def tune(
    diagram: Diagram,
    metric: str,
    bounds: Mapping[str, tuple[float, float]],
    *,
    minimise: bool = False,
    over: Mapping[str, Iterable[Any]] | None = None,
    tolerance: float = 1e-4,
    jobs: int | None = 1,
    progress: Callable[[int, float], None] | None = None,
) -> Tuning:
    """Finds the settings at which a metric is largest, or smallest. The optimum is a local one.

    A coarse scan picks the start. Brent's method then refines one setting, or Nelder-Mead several. A positive
    range that spans a factor of 100 or more is searched on a logarithmic scale.

    Parameters
    ----------
    diagram : Diagram
        It is not changed.
    metric : str
        The name of one of its metrics.
    bounds : dict
        The (lower, upper) range of each setting to tune, named as for `Diagram.set`.
    minimise : bool
        Whether to minimise the metric instead.
    over : dict, optional
        A list of values for each setting to average the metric over, such as seeds.
    tolerance : float
        The share of each range within which the search must settle.
    jobs : int or None
        The number of runs at a time. 1 keeps them in this thread, and None takes one for each core.
    progress : callable, optional
        It is called after each trial as `progress(runs, best)`, with the runs so far and the best metric.

    Returns
    -------
    Tuning

    Raises
    ------
    InputError
        If a name, a range or an option is wrong, or no trial gives a figure because of bad input.
    SimulationError
        If no trial gives a figure for another reason.

    Examples
    --------
    >>> diagram = blocksim.Diagram(parameters={"k": 0})
    >>> name = diagram.add("hill", "Constant", value="k * (4 - k)")
    >>> diagram.metrics["height"] = {"signal": "hill.out", "stat": "final"}
    >>> print(f"{blocksim.tune(diagram, 'height', {'k': (0, 5)}).parameters['k']:.2f}")
    2.00
    """
    refuse_unknown_metric(metric, diagram.metrics)
    if not bounds or set(bounds) & set(over or {}):
        raise InputError("give at least one parameter to tune, and none that is averaged over as well.")
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance {tolerance:g} is a share of each range. Give one between 0 and 1.")
    ranges = {name: _Range.checked(name, ends) for name, ends in bounds.items()}
    ends = {name: [span.low, span.high] for name, span in ranges.items()}
    values = checked_values(diagram, ends | dict(over or {}))
    repeats = list(Sweep(diagram, {name: values[name] for name in over or {}}).points())
    with workers(Sources(diagram.copy(), values), _SCAN_POINTS * len(repeats), jobs) as pool:
        search = _Search(pool, metric, ranges, repeats, 1 if minimise else -1, progress)
        converged = search.minimise(tolerance)
    return search.outcome(tolerance, converged)


@dataclass(frozen=True)
class _Range:
    low: float
    high: float

    @classmethod
    def checked(cls, name: str, ends: Sequence[float]) -> _Range:
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not (low < high and math.isfinite(high - low)):
            raise InputError(f"'{name}' needs a range. Give two finite numbers, the lower first.")
        return cls(low, high)

    def at(self, share: float) -> float:
        """The value at this share of the range, from 0 to 1, on a logarithmic scale if the range is wide."""
        if self.low > 0 and self.high >= _LOG_SCALE_RATIO * self.low:
            return self.low ** (1 - share) * self.high**share
        return self.low * (1 - share) + self.high * share


@dataclass
class _Search:
    """Minimises `sign` times the metric. A trial is a share of each range, so the search is in a unit box."""

    pool: Workers
    metric: str
    ranges: dict[str, _Range]
    repeats: list[ParameterSet]
    sign: int
    progress: Callable[[int, float], None] | None

    def __post_init__(self) -> None:
        self.costs: dict[tuple[float, ...], float] = {}
        self.runs: dict[tuple[float, ...], list[Run]] = {}

    def minimise(self, tolerance: float) -> bool:
        """Searches, and returns whether it converged.

        One setting gets an even scan and then Brent's bounded method. Several get a scan on a Halton sequence
        and then Nelder-Mead with restarts.
        """
        from scipy import optimize, stats

        size = len(self.ranges)
        if size == 1:
            self.evaluate(np.linspace(0, 1, _SCAN_POINTS + 1)[:, None])
        else:
            self.evaluate(stats.qmc.Halton(size, scramble=False).random(_SCAN_POINTS * size + 1)[1:])
        start = np.array(self.best)
        if math.isinf(self.costs[self.best]):
            first = next(iter(self.runs.values()))
            reason = next((run.error for run in first if run.error), f"'{self.metric}' is not finite.")
            kind = InputError if any(run.bad_input for run in first) else SimulationError
            raise kind(f"no trial gave a figure. In the first: {reason}")
        with np.errstate(invalid="ignore"):
            if size == 1:
                between = np.clip(start + np.array([-1, 1]) / _SCAN_POINTS, 0, 1)
                options = {"xatol": tolerance}
                return optimize.minimize_scalar(self.cost, bounds=between, options=options).success
            # A simplex can flatten against a bound or a ridge, so it starts again until that gains nothing.
            for edge in [_FIRST_SIMPLEX] + [_RESTART_SIMPLEX] * _MOST_RESTARTS:
                steps = np.diag(np.where(start > 0.5, -edge, edge))
                simplex = {
                    "initial_simplex": np.vstack([start, start + steps]),
                    "maxfev": _MOST_TRIALS * size,
                }
                found = optimize.minimize(
                    self.cost,
                    start,
                    method="Nelder-Mead",
                    bounds=[(0, 1)] * size,
                    options=simplex | {"xatol": tolerance, "fatol": math.inf},
                )
                moved, start = np.abs(self.best - start).max(), np.array(self.best)
                if edge == _RESTART_SIMPLEX and moved < _SAME_OPTIMUM * tolerance:
                    return found.success
        return False

    @property
    def best(self) -> tuple[float, ...]:
        return min(self.costs, key=self.costs.__getitem__)

    def parameters(self, shares: Sequence[float]) -> dict[str, float]:
        return {name: span.at(share) for (name, span), share in zip(self.ranges.items(), shares)}

    def cost(self, shares: Any) -> float:
        self.evaluate(np.atleast_2d(shares))
        return self.costs[tuple(np.atleast_1d(shares).tolist())]

    def evaluate(self, trials: np.ndarray) -> None:
        """Runs the trials that are new, and records their costs. A failed trial costs infinity."""
        new = [shares for shares in map(tuple, trials.tolist()) if shares not in self.costs]
        points = {shares: [self.parameters(shares) | repeat for repeat in self.repeats] for shares in new}
        batch = [point for group in points.values() for point in group]
        ended = {point_key(run.parameters): run for run in self.pool.run(batch, threading.Event())}
        for shares, group in points.items():
            runs = self.runs[shares] = [ended[point_key(point)] for point in group]
            mean = sum(run.metrics.get(self.metric, math.nan) for run in runs) / len(runs)
            self.costs[shares] = self.sign * mean if math.isfinite(mean) else math.inf
        if self.progress:
            self.progress(len(self.runs) * len(self.repeats), self.sign * self.costs[self.best])

    def outcome(self, tolerance: float, converged: bool) -> Tuning:
        runs = [run for group in self.runs.values() for run in group]
        warnings = list(dict.fromkeys(warning for run in self.runs[self.best] for warning in run.warnings))
        if len(set(self.costs.values()) - {math.inf}) == 1:
            warnings.append(
                f"'{self.metric}' was the same in every trial. Check that the parameters act on it."
            )
        else:
            warnings += [
                f"the best '{name}' lies at an end of its range. Widen it if a value beyond is allowed."
                for name, share in zip(self.ranges, self.best)
                if min(share, 1 - share) < _ON_BOUND * tolerance
            ]
        if failed := [run for run in runs if run.error]:
            warnings.append(f"{len(failed)} run(s) failed and were passed over. The first: {failed[0].error}")
        if not converged:
            warnings.append("the search ended before it settled. Narrow the ranges around these values.")
        return Tuning(
            self.parameters(self.best), self.sign * self.costs[self.best], runs, warnings, bool(converged)
        )
