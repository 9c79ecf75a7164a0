"""Runs points on a Dask cluster, whose workers need blocksim but none of the user's files."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import os
import queue
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from blocksim.errors import BlocksimError, InputError, Notice
from blocksim.version import __version__

from .mirror import MirrorRunner
from .processes import Processes, packed
from .runs import POLL_SECONDS, ParameterSet, Run
from .sources import Sources

# A scheduler that is up answers at once, but its workers may still be starting, or starting again.
_CONNECT_SECONDS, _WORKER_WAIT_SECONDS = 10, 30
# While no run ends, the scheduler is asked this often whether it has workers.
_ROLL_CALL_SECONDS = 1
# A sweep that has sent a worker nothing for this long is taken to have been killed.
_ABANDONED_SECONDS = 600

_RESUME = "run the sweep again to resume."


class Cluster:
    """Workers on the Dask scheduler at `address`. The diagram and its files are sent to them once."""

    def __init__(self, sources: Sources, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('a scheduler needs Dask. Install it: pip install "blocksim[dask]"') from None
        self._address, self._id = address, uuid.uuid4().hex
        files = {path.parts: content for path, (_, content) in sources.files.items()}
        job = packed(sources) | {"files": files, "version": __version__, "id": self._id}
        job["folder"] = Path(os.path.abspath(sources.diagram.folder)).parts
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at '{address}': {error}. Start one, or check the address."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            self.close()
            raise InputError(f"the scheduler at '{address}' has no workers. Start some.") from None
        logging.getLogger("distributed.client").addFilter(_has_no_traceback)
        # The job is sent as a task, not scattered, so that the scheduler can remake it if a worker is lost.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self._job = self._client.submit(_identity, _Opaque(job), key=f"blocksim-job-{self._id}")

    def run(self, points: Sequence[ParameterSet], cancel: threading.Event) -> Iterator[Run]:
        # Dask blames every run that was waiting on a lost worker. Only one that is lost alone is at fault.
        suspects = []
        for point, run in self._attempt(points, cancel):
            if run:
                yield run
            else:
                suspects.append(point)
        for suspect in suspects:
            for point, run in self._attempt([suspect], cancel):
                yield run or Run(point, error="the run crashed every worker that tried it.")

    def _attempt(
        self, points: Sequence[ParameterSet], cancel: threading.Event
    ) -> Iterator[tuple[ParameterSet, Run | None]]:
        """Yields each point as it ends, with its run, or with None if Dask blames it for lost workers."""
        import distributed

        if cancel.is_set():
            return
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures = self._client.map(_run_remotely, [_Opaque(p) for p in points], job=self._job, pure=False)
        pending = {future.key: point for future, point in zip(futures, points)}
        for future in futures:
            future.add_done_callback(lambda done: _fetch(done, ended))
        while pending and (answer := self._next(ended, cancel)):
            key, outcome = answer
            if isinstance(outcome, BaseException) and not isinstance(outcome, distributed.KilledWorker):
                raise _failure(outcome)
            yield pending.pop(key), outcome if isinstance(outcome, Run) else None

    def _next(self, ended: queue.SimpleQueue[Any], cancel: threading.Event) -> Any:
        """What `_fetch` gives next, or None once `cancel` is set. It fails if no worker is left for long."""
        asked = time.monotonic()
        deserted: float | None = None
        while not cancel.is_set():
            with contextlib.suppress(queue.Empty):
                return ended.get(timeout=POLL_SECONDS)
            if time.monotonic() - asked < _ROLL_CALL_SECONDS:
                continue
            asked = time.monotonic()
            if self._has_workers():
                deserted = None
            elif deserted is None:
                deserted = asked
                warnings.warn(
                    f"the scheduler at '{self._address}' has lost every worker. "
                    f"Waiting up to {_WORKER_WAIT_SECONDS} s for one to come back.",
                    Notice,
                    stacklevel=2,
                )
            elif asked - deserted > _WORKER_WAIT_SECONDS:
                raise BlocksimError(
                    f"the scheduler at '{self._address}' has no workers left. Start some, and {_RESUME}"
                )
        return None

    def _has_workers(self) -> bool:
        try:
            scheduler = self._client.scheduler
            return bool(self._client.sync(scheduler.ncores, callback_timeout=_WORKER_WAIT_SECONDS))
        except Exception as error:  # A lost scheduler shows as errors of several kinds.
            raise _failure(error) from None

    def close(self) -> None:
        with contextlib.suppress(Exception):  # A worker that cannot be reached tidies up later.
            self._client.run(_end_session, self._id, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
        self._client.close()
        logging.getLogger("distributed.client").removeFilter(_has_no_traceback)


def _fetch(future: Any, ended: queue.SimpleQueue[Any]) -> None:
    """Passes on a future's key, with its run or its error.

    Dask calls it in a thread of its own. The sweep's thread would wait for ever for a run whose worker was
    lost just after making it, if no other were left to make it again.
    """
    try:
        ended.put((future.key, future.result()))
    except BaseException as error:  # Dask passes on whatever went wrong around the run.
        ended.put((future.key, error))
    future.release()


def _failure(error: BaseException) -> BlocksimError:
    reason = str(error).rstrip(".") or repr(error)
    return BlocksimError(f"the cluster failed: {reason}. Mend it, and {_RESUME}")


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Filters out the tracebacks that Dask logs when the scheduler is lost, which we report in a sentence."""
    return not record.exc_info


@dataclasses.dataclass(frozen=True, eq=False)
class _Opaque:
    """Keeps Dask from looking inside a value for tasks and keys."""

    __slots__ = ("content",)
    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _Opaque, (self.content,)


def _identity(value: _Opaque) -> _Opaque:
    return value


class _Session:
    """One sweep on one Dask worker. Its runs are made in a child process, one at a time.

    So a run that crashes takes neither the worker nor other runs with it, and no module of an earlier sweep
    is left in memory.
    """

    def __init__(self, job: dict[str, Any], scratch: str) -> None:
        if job["version"] != __version__:
            raise BlocksimError(f"a worker has blocksim {__version__}, not {job['version']}")
        self._scratch = tempfile.TemporaryDirectory(prefix="blocksim-", dir=scratch)
        self._child = Processes(job | {"root": self._scratch.name}, 1, MirrorRunner)
        self._turn, self._closed = threading.Lock(), threading.Event()
        self._last_used = time.monotonic()
        self._failure: BlocksimError | None = None

    @property
    def is_abandoned(self) -> bool:
        return not self._turn.locked() and time.monotonic() - self._last_used > _ABANDONED_SECONDS

    def run(self, point: ParameterSet) -> Run | None:
        """The run, or None if the sweep has ended meanwhile."""
        with self._turn:
            try:
                if self._failure:  # No child is left to answer.
                    raise self._failure
                return next(self._child.run([point], self._closed), None)
            except BlocksimError as error:
                self._failure = error
                raise
            finally:
                self._last_used = time.monotonic()

    def close(self) -> None:
        self._closed.set()
        self._child.close()
        self._scratch.cleanup()


# The sessions in this process, by the sweep's id and the worker's address. A sweep that has ended stays as
# None, for runs that arrive late.
_sessions: dict[str, dict[str, _Session] | None] = {}
_sessions_lock = threading.Lock()


def _run_remotely(point: _Opaque, job: _Opaque) -> Run | None:
    import distributed

    worker = distributed.get_worker()
    with _sessions_lock:
        for sessions in filter(None, _sessions.values()):
            for address in [address for address, each in sessions.items() if each.is_abandoned]:
                sessions.pop(address).close()
        if (own := _sessions.setdefault(job.content["id"], {})) is None:
            return None
        if worker.address not in own:
            own[worker.address] = _Session(job.content, worker.local_directory)
        session = own[worker.address]
    return session.run(point.content)


def _end_session(sweep_id: str) -> None:
    with _sessions_lock:
        sessions, _sessions[sweep_id] = _sessions.get(sweep_id), None
    for session in (sessions or {}).values():
        session.close()
