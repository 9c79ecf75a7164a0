"""The kernel's three entry points, compiled by numba into code that needs neither numba nor Python."""

from __future__ import annotations

from typing import Any

import llvmlite.binding as llvm
import numba

from blocksim.compiler.emit.jit import target_machine

from .history import read_history
from .native import DOUBLES, OPTIONS, record_at
from .newton import solve_loop
from .record import RUN
from .scheduler import schedule

_run_at = record_at(RUN)
_CALLEE = numba.void(DOUBLES, DOUBLES, DOUBLES)


def _advance(address: int) -> int:
    return schedule(_run_at(address))


def _read_history(frame: Any, context: Any, memory: Any) -> None:
    read_history(frame, context)


def _solve_loop(frame: Any, context: Any, memory: Any) -> None:
    solve_loop(frame, context, memory)


_ENTRY_POINTS = {
    "advance": (_advance, numba.int64(numba.int64)),
    "read_history": (_read_history, _CALLEE),
    "solve_loop": (_solve_loop, _CALLEE),
}


def object_code() -> tuple[bytes, bool]:
    """An object file, and whether it also works in a process that has not loaded numba."""
    machine = target_machine(3)
    whole, *others = (_module(name, *entry) for name, entry in _ENTRY_POINTS.items())
    for module in others:
        whole.link_in(module)
    # With all else internal, LLVM sees that nothing raises, and drops numba's paths into Python.
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(whole, builder)
    needed = [value.name for value in (*whole.functions, *whole.global_variables) if value.is_declaration]
    return machine.emit_object(whole), not any(
        name.startswith(("Py", "_Py", "numba", "NRT")) for name in needed
    )


def _module(name: str, function: Any, signature: Any) -> Any:
    compiled = numba.cfunc(signature, **OPTIONS)(function)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.native_name:
            value.name = name
        elif not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    return module
