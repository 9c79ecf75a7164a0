"""Runs points in threads of this process, which share one compiled diagram.

They start at once, and the kernel leaves the GIL free. So they suit runs that need hardly any Python.
"""

from __future__ import annotations

import collections
import contextlib
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence

from blocksim.errors import InputError

from .runs import ParameterSet, Run, Runner, Workers, at_point
from .sources import Sources

# The runs that have ended are handed over this often. Each time costs the threads a wait for the GIL.
_HANDOVER_SECONDS = 0.05
# Threads that spend less than this share of their time in the kernel are waiting for each other's Python.
_LEAST_KERNEL_SHARE = 0.4
# That is judged after this long, and processes take over if the rest is long enough to pay for their start.
_TRIAL_SECONDS, _WORTH_PROCESSES_SECONDS = 1.0, 5.0


def suits_threads(sources: Sources) -> bool:
    """Whether the runs call no Python, and all the values that are varied are data."""
    from blocksim.runtime.reuse.bindings import Bindings

    if sources.has_python:
        return False
    first = {name: values[0] for name, values in sources.vary.items()}
    try:
        bindings = Bindings(None, at_point(sources.diagram, first), first)
    except InputError:
        return False
    varied = {name for name, values in sources.vary.items() if len(values) > 1}
    return not bindings.runs_python and varied <= bindings.bound


class Threads:
    """Workers in `count` threads. If Python holds them back after all, those of `processes` do the rest."""

    def __init__(self, sources: Sources, count: int, processes: Callable[[], Workers]) -> None:
        from blocksim.runtime.reuse.reruns import Team

        self._team, self._processes = Team(), processes
        self._runners = [Runner(sources.diagram, self._team) for _ in range(count)]
        self._relief: Workers | None = None

    def run(self, points: Sequence[ParameterSet], cancel: threading.Event) -> Iterator[Run]:
        with contextlib.closing(self.batches(points, cancel)) as batches:
            for batch in batches:
                yield from batch

    def batches(
        self, points: Sequence[ParameterSet], cancel: threading.Event
    ) -> Generator[list[Run], None, None]:
        """As `run`, but it yields together the runs that end at about the same time."""
        waiting = collections.deque(points)
        if waiting and not self._relief:
            with self._runners[0].one_thread():
                yield from self._in_threads(waiting, cancel)
        if waiting and not cancel.is_set():
            self._relief = self._relief or self._processes()
            yield from ([run] for run in self._relief.run(list(waiting), cancel))

    def _in_threads(
        self, waiting: collections.deque[ParameterSet], cancel: threading.Event
    ) -> Iterator[list[Run]]:
        """Takes points from `waiting` until none is left, or until processes would be quicker."""
        team, ended = self._team, collections.deque[Run]()
        stop, handing_over = threading.Event(), threading.Event()
        if team.compiled is None:
            # The first compile is made in this thread, where Ctrl-C can end it. The run itself comes later.
            stop.set()
            self._runners[0].attempt(waiting[0], stop)
            stop.clear()

        def work(runner: Runner) -> None:
            with team.turn:
                while waiting and not (stop.is_set() or handing_over.is_set()):
                    run = runner.attempt(waiting.popleft(), stop)
                    if not stop.is_set():
                        ended.append(run)

        threads = [threading.Thread(target=work, args=[each]) for each in self._runners[: len(waiting)]]
        started, total, team.kernel_seconds = time.perf_counter(), len(waiting), 0.0
        try:
            for thread in threads:
                thread.start()
            while (busy := [thread for thread in threads if thread.is_alive()]) or ended:
                if cancel.is_set():
                    return
                for thread in busy[:1]:
                    thread.join(_HANDOVER_SECONDS)
                if ended:
                    yield [ended.popleft() for _ in range(len(ended))]
                seconds = time.perf_counter() - started
                is_slow = team.kernel_seconds < _LEAST_KERNEL_SHARE * len(threads) * seconds
                is_long = seconds * len(waiting) > _WORTH_PROCESSES_SECONDS * (total - len(waiting))
                if seconds > _TRIAL_SECONDS and is_slow and is_long:
                    handing_over.set()
        finally:
            stop.set()
            for thread in threads:
                if thread.ident:
                    thread.join()

    def close(self) -> None:
        for pool in [*self._runners, self._relief]:
            if pool:
                pool.close()
