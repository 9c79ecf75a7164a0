"""Runs a reader of binary files in a process of its own, with bounds on its time and its memory.

A damaged file can crash or stall the libraries that read it, and a small one can claim any size.
"""

from __future__ import annotations

import contextlib
import importlib
import io
import json
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

# A sound file within the size limits takes a few seconds, so a longer read has stalled.
_TIMEOUT_SECONDS = 60
# Deflate, which all these formats use, packs at most 1,032 bytes into one. A file that claims more than this
# many times its size does not hold the data.
_MOST_COMPRESSION = 1100
# Any file may claim this many bytes, since whole numbers grow when they become floats.
_ALWAYS_ALLOWED = 50_000_000
# A reader holds a few copies of the data on the way, and needs some room of its own.
_COPIES, _WORKING_BYTES = 4, 300_000_000

Reader = Callable[[bytes, "Allowance", Any], tuple[Any, list[np.ndarray]]]
"""It gets a file's bytes, an Allowance and options, and returns a description in JSON's types and arrays."""


class Allowance:
    """The bytes that a file of `size` bytes may unpack to, which is `limit` at most."""

    def __init__(self, size: int, limit: int) -> None:
        self._limit = limit
        self.total = self._left = min(limit, max(_ALWAYS_ALLOWED, _MOST_COMPRESSION * size))

    def spend(self, name: str, size: int) -> None:
        """Call it before reading the variable `name`. Raises ValueError if its `size` does not fit."""
        self._left -= size
        if self._left < 0:
            bound = "the limit" if self.total == self._limit else "what a file of this size can hold"
            raise ValueError(
                f"'{name}' is too large: with it the data pass {bound}, {self.total / 1e6:,.0f} MB unpacked"
            )

    @contextlib.contextmanager
    def enforced(self) -> Iterator[None]:
        """On Linux, makes an allocation fail if it goes far beyond the allowance.

        This catches the claims that `spend` was not told of. Import libraries first: they map much memory.
        """
        if sys.platform != "linux":
            yield
            return
        import resource

        before = resource.getrlimit(resource.RLIMIT_AS)
        with contextlib.suppress(OSError, ValueError):  # A tighter bound may be in force already.
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + _COPIES * self.total + _WORKING_BYTES, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_AS, before)


def read_guarded(reader: Reader, data: bytes, limit: int, options: Any) -> tuple[Any, list[np.ndarray]]:
    """What `reader` returns for `data` in a child process. Raises ValueError, with the cause, if it fails."""
    request = json.dumps([reader.__module__, reader.__name__, limit, options])
    # The parent's import path comes as the arguments. -P keeps the working folder's modules out until then.
    command = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve()"
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", command, request, *map(str, sys.path)],
            input=data,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"the reader did not finish in {_TIMEOUT_SECONDS} s") from None
    if child.returncode:
        complaint = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(complaint or "it crashed the reader")
    stream = io.BytesIO(child.stdout)
    description, count = json.loads(stream.readline())
    return description, [np.load(stream, allow_pickle=False) for _ in range(count)]


def _serve() -> None:
    """The child process. It writes a line of JSON, and then each array in NumPy's format."""
    module, name, limit, options = json.loads(sys.argv[1])
    data = sys.stdin.buffer.read()
    warnings.simplefilter("ignore")
    try:
        reader = getattr(importlib.import_module(module), name)
        description, arrays = reader(data, Allowance(len(data), limit), options)
    except Exception as error:  # These libraries raise errors of every kind on a damaged file.
        is_large = isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError)
        reason = "it claims more memory than its data can fill" if is_large else str(error) or repr(error)
        sys.stderr.buffer.write(("\n" + " ".join(reason.split())).encode(errors="replace"))
        sys.exit(1)
    sys.stdout.buffer.write(json.dumps([description, len(arrays)]).encode() + b"\n")
    for array in arrays:
        np.save(packed := io.BytesIO(), array, allow_pickle=False)
        sys.stdout.buffer.write(packed.getbuffer())
