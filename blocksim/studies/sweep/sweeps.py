"""Runs a diagram over a grid of parameter values."""

from __future__ import annotations

import contextlib
import math
import numbers
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from blocksim.errors import InputError, brief
from blocksim.model.diagram import Diagram

from .draws import description, draw, is_distribution
from .grid import MOST_RUNS, Sweep, point_key
from .journal import Journal
from .monte_carlo import MonteCarlo
from .processes import Processes, available_cores, packed
from .runs import ParameterSet, Run, Runner, Workers
from .sources import Sources
from .threads import Threads, suits_threads

# More than this is taken for a slip: the processes would fill the memory.
MOST_JOBS = 1024
_DEFAULT_SAMPLES = 1000
# Drawn points are made this many at a time: few enough to take little memory, and to keep any workers busy.
_POINTS_AT_ONCE = 10_000

Progress = Callable[[int, int], None]


def sweep(
    diagram: Diagram,
    vary: Mapping[str, Any],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    samples: int | None = None,
    seed: int | None = None,
) -> Sweep:
    """Runs a diagram for every combination of some settings' values, and keeps the metrics of each run.

    Parameters
    ----------
    diagram : Diagram
        It must have metrics. It is not changed.
    vary : dict
        A list of values for each setting, named as for `Diagram.set`. A frozen distribution of
        `scipy.stats` in place of a list makes it a Monte Carlo study, in which that setting is drawn.
    jobs : int, optional
        The number of runs at a time, by default one for each core. With 1 the runs stay in this thread.
    scheduler : str, optional
        The address of a Dask cluster to use instead.
    out : str or Path, optional
        A .csv file in which runs are kept as they end. A sweep into the same file resumes.
    fresh : bool
        Whether to replace the runs in `out` instead of resuming.
    progress : callable, optional
        It is called in this thread as `progress(done, total)`: first with the runs that were resumed, and
        then after each run.
    cancel : threading.Event, optional
        Setting it ends the sweep, which returns the runs that have ended.
    samples : int, optional
        How many times the settings are drawn, by default 1,000. Each point of the grid gets the same samples.
    seed : int, optional
        The same seed, by default 0, gives the same draws. More samples only add to them.

    Returns
    -------
    Sweep
        A run that fails raises nothing: it has an `error`, and its metrics read as NaN.

    Raises
    ------
    InputError
        If a name or an option is wrong, or `out` holds runs of another diagram, other data or other code.
        Also if `out` cannot be written; the message then says where the runs that have ended are kept.
    BlocksimError
        If the worker processes cannot start, or the cluster fails.

    Examples
    --------
    >>> runs = blocksim.sweep(blocksim.load("dc_motor"), {"kp": [0.2, 0.4], "ki": [4, 6, 8]}, jobs=1)
    >>> runs["top_speed"].shape
    (2, 3)
    """
    result = _planned(diagram, vary, samples, seed)
    # Two values are enough to tell that a setting is varied, and that it is a number.
    ends = {name: values[[0, -1]].tolist() for name, values in result.drawn.items()}
    sources = Sources(result.diagram, result.vary | ends)
    journal = Journal(Path(out), result, sources, fresh) if out else None
    count, shares = _missing(result)
    progress, cancel = progress or (lambda done, total: None), cancel or threading.Event()
    progress(done := len(result) - count, total := len(result))
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(workers(sources, count, jobs, scheduler)) if count else None
        if journal:
            journal.begin()
            stack.callback(sources.forgive_runs)
            stack.callback(journal.close)
        for batch in stack.enter_context(contextlib.closing(_batches(pool, shares, cancel))):
            drawn = [_keep(result, run) for run in batch]
            if journal:
                journal.add(batch, drawn)
            for _ in batch:
                progress(done := done + 1, total)
    return result


def _planned(diagram: Diagram, vary: Mapping[str, Any], samples: int | None, seed: int | None) -> Sweep:
    """The sweep before any run."""
    distributions = {name: given for name, given in vary.items() if is_distribution(given)}
    grid = checked_values(diagram, {name: vary[name] for name in vary if name not in distributions})
    if not distributions:
        if samples is not None or seed is not None:
            raise InputError("samples and their seed are for settings that are drawn. Give a distribution.")
        return Sweep(diagram.copy(), grid)
    samples, seed = _DEFAULT_SAMPLES if samples is None else samples, seed or 0
    most = MOST_RUNS // math.prod(map(len, grid.values()))
    if not (isinstance(samples, numbers.Real) and 1 <= samples <= most and samples == int(samples)):
        raise InputError(f"{brief(samples)} is not a number of samples here. Give 1 to {most:,}.")
    if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
        raise InputError(f"{brief(seed)} is not a seed for the draws. Give a whole number, from 0 up.")
    for name in distributions:
        diagram.get(name)
    described = {name: description(given) for name, given in distributions.items()}
    return MonteCarlo(
        diagram.copy(), grid, draw(distributions, int(samples), int(seed)), described, int(seed)
    )


def _missing(result: Sweep) -> tuple[int, Iterable[list[ParameterSet]]]:
    """How many runs have not ended, and their points, in the lists that the workers get one after another."""
    if isinstance(result, MonteCarlo):
        indices = result.missing()
        starts = range(0, len(indices), _POINTS_AT_ONCE)
        return len(indices), (result.hand_out(indices[start : start + _POINTS_AT_ONCE]) for start in starts)
    points = [point for point in result.points() if not result.find(point)]
    return len(points), [points]


def _keep(result: Sweep, run: Run) -> int | None:
    """Adds a run at one of those points, and returns the number of its sample if it has one."""
    if isinstance(result, MonteCarlo):
        return result.take_back(run)
    result.add(run)
    return None


def _batches(
    pool: Workers | None, shares: Iterable[list[ParameterSet]], cancel: threading.Event
) -> Generator[list[Run], None, None]:
    """The runs, with those together that have ended together."""
    for points in shares:
        if pool is None or cancel.is_set():
            return
        if isinstance(pool, Threads):
            yield from pool.batches(points, cancel)
        else:
            yield from ([run] for run in pool.run(points, cancel))


def checked_values(diagram: Diagram, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """The values as the diagram would hold them, so that paths are absolute and numbers are Python's."""
    if not diagram.metrics:
        raise InputError(
            "the diagram has no metrics, so its runs would give nothing. Add one under 'metrics'."
        )
    checked, trial = {}, diagram.copy()
    for name, given in vary.items():
        several = isinstance(given, Iterable) and not isinstance(given, str)
        values = {}
        for value in given if several else [given]:
            trial.set(name, value)
            value = trial.get(name)
            try:
                key = point_key({name: value})
            except TypeError:
                raise InputError(f"{brief(value)} is no value for '{name}'. Give numbers or text.") from None
            if key in values:
                raise InputError(f"'{name}' is given the value {brief(value)} twice. Give each once.")
            values[key] = value
        if not values:
            raise InputError(f"'{name}' is given no values. Give at least one.")
        checked[name] = list(values.values())
    if (count := math.prod(map(len, checked.values()))) > MOST_RUNS:
        raise InputError(f"the grid has {count:,} runs, more than the limit of {MOST_RUNS:,}. Thin it.")
    return checked


@contextlib.contextmanager
def workers(sources: Sources, runs: int, jobs: int | None, scheduler: str | None = None) -> Iterator[Workers]:
    """Yields the workers for batches of up to `runs` points: a cluster, processes, threads or this thread."""
    if jobs is not None and not 1 <= jobs <= MOST_JOBS:
        raise InputError(f"{jobs} is not a number of jobs. Give 1 to {MOST_JOBS}.")
    if scheduler and jobs:
        raise InputError("a scheduler brings its own workers. Leave out the number of jobs.")
    pool: Workers
    if scheduler:
        from .cluster import Cluster

        pool = Cluster(sources, scheduler)
    elif (count := jobs or min(available_cores(), runs)) == 1:
        pool = Runner(sources.diagram)
    elif suits_threads(sources):
        pool = Threads(sources, min(count, runs), lambda: Processes(packed(sources), min(count, runs)))
    else:
        pool = Processes(packed(sources), min(count, runs))
    with contextlib.closing(pool):
        yield pool
