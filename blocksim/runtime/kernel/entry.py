"""The kernel's entry points, as an object file that needs only the C library."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import llvmlite.binding as llvm

from blocksim.compiler.emit.jit import target_machine

from .history import read_history
from .newton import solve_loop
from .scheduler import schedule
from .translation.module import module_text

# LLVM's own threshold is over twice this, which takes longer to compile and runs no faster.
_INLINING_THRESHOLD = 100
_ENTRY_POINTS: dict[str, Callable[..., Any]] = {
    "advance": schedule,
    "read_history": read_history,
    "solve_loop": solve_loop,
}


def object_code(entry_points: Mapping[str, Callable[..., Any]] = _ENTRY_POINTS) -> bytes:
    machine = target_machine(2)
    whole = llvm.parse_assembly(module_text(entry_points))
    whole.triple, whole.data_layout = machine.triple, str(machine.target_data)
    whole.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.inlining_threshold = _INLINING_THRESHOLD
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(whole, builder)
    return machine.emit_object(whole)
