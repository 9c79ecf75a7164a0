"""Python as machine code calls it. An exception becomes NaN, and is kept for the error message."""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from blocksim.compiler.callees import AlgorithmCall, PureCallback, flat_numbers, ports_of
from blocksim.errors import BlocksimError, InputError
from blocksim.model.block import Inputs

_Routine = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Diagnostics:
    """The warnings and statistics of one run."""

    def __init__(self, warnings: list[str], statistics: dict[str, dict[str, Any]]) -> None:
        self.warnings: dict[Any, str] = {warning: warning for warning in warnings}
        self.statistics = {block: dict(figures) for block, figures in statistics.items()}

    def warn(self, block: str | None, message: str, key: str | None = None) -> None:
        if len(self.warnings) < 1000 or (block, key) in self.warnings:
            self.warnings[block, key or message] = f"block '{block}': {message}" if block else message


class _AlgorithmRun:
    def __init__(self, callee: AlgorithmCall, diagnostics: Diagnostics) -> None:
        self.widths = callee.inputs
        self.statistics = diagnostics.statistics.setdefault(callee.block, {})
        self._block, self._diagnostics = callee.block, diagnostics

    def warn(self, message: str, key: str | None = None) -> None:
        self._diagnostics.warn(self._block, message, key)


def _started(callee: AlgorithmCall, diagnostics: Diagnostics) -> Callable[[float, Any], Any]:
    try:
        return callee.algorithm.start(_AlgorithmRun(callee, diagnostics))
    except BlocksimError as error:
        error.block = error.block or callee.block
        raise
    except Exception as error:
        reason = f"its start() raised {type(error).__name__}: {error}. Check its parameters, or its code."
        raise InputError(reason, block=callee.block) from error


def _stepper(callee: AlgorithmCall, diagnostics: Diagnostics) -> Callable[[np.ndarray], np.ndarray]:
    step, has_stepped = _started(callee, diagnostics), False
    ports = {port: index for index, port in enumerate(callee.inputs)}
    parts = [slice(*ends) for ends in itertools.pairwise(itertools.accumulate([1, *callee.inputs.values()]))]
    names, widths = list(callee.outputs), list(callee.outputs.values())

    def function(arguments: np.ndarray) -> np.ndarray:
        nonlocal step, has_stepped
        if arguments[-1] and has_stepped:
            # Its subsystem has been reset, so it forgets all that it has seen.
            step = _started(callee, diagnostics)
        has_stepped = True
        value = step(float(arguments[0]), Inputs.pack(ports, [arguments[part] for part in parts]))
        outputs = [flat_numbers(item) for item in ports_of(value, names)]
        if (found := [len(output) for output in outputs]) != widths:
            raise ValueError(f"its outputs have the widths {found}, but output_widths() gives {widths}")
        return np.concatenate([*outputs, [1.0]])

    return function


class Callback:
    """`address` is a routine for machine code. `memory` gives the run's memory, in which the frame lies."""

    def __init__(
        self,
        callee: PureCallback | AlgorithmCall,
        diagnostics: Diagnostics,
        memory: Callable[[], np.ndarray],
        interrupt: Callable[[], None],
    ) -> None:
        self.block, self._results = callee.block, callee.results
        self.is_pure = isinstance(callee, PureCallback)
        self.error: BaseException | None = None
        self.muted = False
        """While true, the routine leaves its last results as they are."""
        self.calls = 0
        self._function = (
            callee.function if isinstance(callee, PureCallback) else _stepper(callee, diagnostics)
        )
        self._arguments, self._memory, self._interrupt = callee.arguments, memory, interrupt
        self._routine = _Routine(self._call)
        self.address = ctypes.cast(self._routine, ctypes.c_void_p).value

    def _call(self, frame: int, context: int, base: int) -> None:
        self.calls += 1
        if self.muted:
            return
        memory, start = self._memory(), (frame - base) // 8
        middle = start + self._arguments
        try:
            arguments = memory[start:middle].copy()
            is_sound = self.is_pure or np.isfinite(arguments).all()
            memory[middle : middle + self._results] = self._function(arguments) if is_sound else np.nan
        except BaseException as error:
            memory[middle : middle + self._results] = np.nan
            self.error = error
            if isinstance(error, KeyboardInterrupt):
                self._interrupt()
