"""Ctrl-C and SIGTERM, which both end work by raising KeyboardInterrupt."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

# Programs such as `timeout` send SIGTERM to a process and then to its group. Two signals within this many
# seconds are one request, and the second must not cut short the saving that the first began.
_ECHO_SECONDS = 0.5

# What an interrupt calls, instead of raising, inside each `deferred` that is open. The innermost is last.
_deferrals: list[Callable[[], None]] = []


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def _handling(number: int, handler: Callable[..., Any], instead_of: object) -> Iterator[None]:
    """Sets a signal's handler for a while, unless the program that calls us has chosen another."""
    if not _is_main_thread() or (earlier := signal.getsignal(number)) is not instead_of:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier)


def _interrupt(*_: Any) -> None:
    if not _deferrals:
        raise KeyboardInterrupt
    _deferrals[-1]()


def sigterm_as_ctrl_c() -> contextlib.AbstractContextManager[None]:
    """Makes SIGTERM do what Ctrl-C does, even in a background job that ignores Ctrl-C itself."""
    last = -math.inf

    def handle(*_: Any) -> None:
        nonlocal last
        if time.monotonic() - last > _ECHO_SECONDS:
            last = time.monotonic()
            _interrupt()

    return _handling(signal.SIGTERM, handle, signal.SIG_DFL)


def before_sigterm(tidy: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
    """Calls `tidy` if SIGTERM is about to end the process outright, as it does in a script."""

    def handle(*_: Any) -> None:
        tidy()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    return _handling(signal.SIGTERM, handle, signal.SIG_DFL)


@contextlib.contextmanager
def deferred(notify: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Holds back KeyboardInterrupt until the body ends, and calls `notify` so that it can end soon.

    A second interrupt does not wait.
    """
    if not _is_main_thread():
        yield
        return
    pressed = False

    def defer() -> None:
        nonlocal pressed
        if pressed:
            raise KeyboardInterrupt
        pressed = True
        notify()

    _deferrals.append(defer)
    try:
        with _handling(signal.SIGINT, _interrupt, signal.default_int_handler):
            yield
    finally:
        _deferrals.pop()
    if pressed:
        raise KeyboardInterrupt


@contextlib.contextmanager
def never_swallowed() -> Iterator[Callable[[], None]]:
    """For a library that catches KeyboardInterrupt, and reports it like any other failure.

    It yields a function that raises the interrupt again if there was one. Leaving the body does so too.
    """
    caught: list[BaseException] = []

    def watching(handler: Callable[..., Any]) -> Callable[..., None]:
        def handle(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                caught.append(error)
                raise

        return handle

    def raise_again() -> None:
        if caught:
            raise caught[0] from None

    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                stack.enter_context(_handling(number, watching(handler), handler))
        try:
            yield raise_again
        finally:
            raise_again()
