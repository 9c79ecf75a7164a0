"""The kernel's entry points, compiled on first use and then loaded from numba's cache."""

from __future__ import annotations

import ctypes
import functools
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .history import read_history
from .native import DOUBLES, OPTIONS, cached, fingerprint, record_at
from .newton import solve_loop
from .record import RUN
from .scheduler import schedule

_run_at = record_at(RUN)
_CALLEE = numba.void(DOUBLES, DOUBLES, DOUBLES)


class _Notice(event.Listener):
    is_given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.is_given:
            _Notice.is_given = True
            logging.getLogger("blocksim").info(
                "Compiling the solvers. This happens once, and takes some seconds."
            )

    def on_end(self, _: Any) -> None:
        pass


def _compiled(function: Callable[..., Any], signature: Any) -> Any:
    with event.install_listener("numba:run_pass", _Notice()):
        return cached(lambda cache: numba.cfunc(signature, cache=cache, **OPTIONS)(function))


# Each entry point closes over the fingerprint, which makes it part of the cache's key.


@functools.cache
def scheduler() -> Callable[[int], int]:
    """Takes the address of a RUN record, and returns a status. ctypes releases the GIL meanwhile."""
    version = fingerprint()

    def advance(address: int) -> int:
        return schedule(_run_at(address)) + 0 * version

    compiled = _compiled(advance, numba.int64(numba.int64))
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(compiled.address)
    vars(function)["owner"] = compiled
    return function


@functools.cache
def history_reader() -> Any:
    version = fingerprint()

    def read(frame: Any, context: Any, memory: Any) -> None:
        if version >= 0:
            read_history(frame, context)

    return _compiled(read, _CALLEE)


@functools.cache
def loop_solver() -> Any:
    version = fingerprint()

    def solve(frame: Any, context: Any, memory: Any) -> None:
        if version >= 0:
            solve_loop(frame, context, memory)

    return _compiled(solve, _CALLEE)
