"""Runs points on a Dask cluster, whose workers need blocksim but none of the user's files."""

from __future__ import annotations

import dataclasses
import logging
import os
import queue
import tempfile
import threading
import uuid
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from blocksim.errors import BlocksimError, InputError
from blocksim.model.diagram import Diagram
from blocksim.version import __version__

from .processes import packed, unpacked
from .runs import POLL_SECONDS, ParameterSet, Run, Runner
from .sources import Sources

# A scheduler that is up answers at once, but its workers may still be starting.
_CONNECT_SECONDS, _WORKER_WAIT_SECONDS = 10, 30


class Cluster:
    """Workers on the Dask scheduler at `address`. The diagram and its files are sent to them once."""

    def __init__(self, sources: Sources, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('a scheduler needs Dask. Install it: pip install "blocksim[dask]"') from None
        files = {path.parts: content for path, (_, content) in sources.files.items()}
        job = packed(sources) | {"files": files, "version": __version__, "id": uuid.uuid4().hex}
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
            self._job = self._client.submit(_identity, _Opaque(job), key=f"blocksim-job-{job['id']}")

    def run(self, points: Sequence[ParameterSet], cancel: threading.Event) -> Iterator[Run]:
        import distributed

        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures = self._client.map(_run_remotely, [_Opaque(p) for p in points], job=self._job, pure=False)
        pending = {future.key: point for future, point in zip(futures, points)}
        for future in futures:
            future.add_done_callback(ended.put)
        while pending and not cancel.is_set():
            try:
                future = ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            point = pending.pop(future.key)
            try:
                run = future.result()
            except distributed.KilledWorker:
                run = Run(point, error="the run crashed every worker that tried it.")
            except Exception as error:  # Dask passes on whatever went wrong around the run.
                raise BlocksimError(
                    f"the cluster failed: {str(error).rstrip('.') or repr(error)}. "
                    "Mend it, and run the sweep again to resume."
                ) from None
            future.release()
            yield run

    def close(self) -> None:
        self._client.close()
        logging.getLogger("distributed.client").removeFilter(_has_no_traceback)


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


class _RemoteRunner(Runner):
    """Runs on a Dask worker, from copies of the user's files that keep their layout in a scratch folder."""

    def __init__(self, job: dict[str, Any], scratch: str) -> None:
        if job["version"] != __version__:
            raise BlocksimError(f"a worker has blocksim {__version__}, not {job['version']}")
        self._scratch = tempfile.TemporaryDirectory(prefix="blocksim-", dir=scratch)
        self._root = Path(self._scratch.name).resolve()
        for parts, content in job["files"].items():
            self._local_path(parts).parent.mkdir(parents=True, exist_ok=True)
            self._local_path(parts).write_bytes(content)
        self._local_path(job["folder"]).mkdir(parents=True, exist_ok=True)
        super().__init__(unpacked(job | {"folder": self._local_path(job["folder"])}))

    def _local_path(self, parts: Sequence[str]) -> Path:
        return self._root.joinpath(parts[0].strip("/\\:").replace("\\", "/"), *parts[1:])

    def prepared(self, point: ParameterSet) -> Diagram:
        diagram = super().prepared(point)
        # A subsystem's own paths come to light only once its file is found.
        while unmapped := [
            (holder, key)
            for holder, key, _ in diagram.file_settings()
            if os.path.isabs(holder[key]) and not holder[key].startswith(str(self._root))
        ]:
            for holder, key in unmapped:
                holder[key] = str(self._local_path(Path(os.path.normpath(holder[key])).parts))
        return diagram

    def run_one(self, point: ParameterSet, cancel: threading.Event | None = None) -> Run:
        """Runs a point. Its messages lose the scratch folder, so that they name the user's own files."""
        run, root = super().run_one(point, cancel), str(self._root)
        notes = [warning.replace(root, "") for warning in run.warnings]
        return dataclasses.replace(run, warnings=notes, error=run.error.replace(root, ""))


_runners: dict[str, _RemoteRunner] = {}
# Tracing is not safe in several threads, so a worker process takes one run at a time.
_run_lock = threading.Lock()


def _run_remotely(point: _Opaque, job: _Opaque) -> Run:
    import distributed

    with _run_lock:
        key = job.content["id"]
        if key not in _runners:
            _runners.clear()
            _runners[key] = _RemoteRunner(job.content, distributed.get_worker().local_directory)
        return _runners[key].run_one(point.content)
