"""Runs a diagram over a grid of parameter values."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from blocksim.errors import InputError, brief
from blocksim.model.diagram import Diagram

from .grid import Sweep, point_key
from .journal import Journal
from .processes import Processes, available_cores, packed
from .runs import Runner, Workers
from .sources import Sources

# Larger numbers than these are taken for slips: the grid or the processes would fill the memory.
MOST_RUNS = 1_000_000
MOST_JOBS = 1024

Progress = Callable[[int, int], None]


def sweep(
    diagram: Diagram,
    vary: Mapping[str, Iterable[Any]],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Sweep:
    """Runs a diagram for every combination of some settings' values, and keeps the metrics of each run.

    Parameters
    ----------
    diagram : Diagram
        It must have metrics. It is not changed.
    vary : dict
        A list of values for each setting, named as for `Diagram.set`.
    jobs : int, optional
        The number of local processes, by default one for each core. With 1 the runs stay in this process.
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
    result = Sweep(diagram.copy(), checked_values(diagram, vary))
    sources = Sources(result.diagram, result.vary)
    journal = Journal(Path(out), result, sources, fresh) if out else None
    points = [point for point in result.points() if not result.find(point)]
    progress = progress or (lambda done, total: None)
    progress(resumed := len(result) - len(points), len(result))
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(workers(sources, len(points), jobs, scheduler)) if points else None
        if journal:
            journal.begin()
            stack.callback(sources.forgive_runs)
            stack.callback(journal.close)
        for done, run in enumerate(
            pool.run(points, cancel or threading.Event()) if pool else (), resumed + 1
        ):
            result.add(run)
            if journal:
                journal.add(run)
            progress(done, len(result))
    return result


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
    """Yields the workers for batches of up to `runs` points: a cluster, local processes or this process."""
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
    else:
        pool = Processes(packed(sources), min(count, runs))
    with contextlib.closing(pool):
        yield pool
