"""The kernel's three entry points, as an object file that needs neither numba nor Python."""

from __future__ import annotations

import llvmlite.binding as llvm

from blocksim.compiler.emit.jit import target_machine

from .history import read_history
from .linking import linked_module
from .newton import solve_loop
from .scheduler import schedule


def object_code() -> tuple[bytes, bool]:
    """An object file, and whether it also works in a process that has not loaded numba."""
    machine = target_machine(3)
    whole = linked_module({"advance": schedule, "read_history": read_history, "solve_loop": solve_loop})
    # With all else internal, LLVM sees that nothing raises, and drops numba's paths into Python.
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(whole, builder)
    needed = [value.name for value in (*whole.functions, *whole.global_variables) if value.is_declaration]
    return machine.emit_object(whole), not any(
        name.startswith(("Py", "_Py", "numba", "NRT")) for name in needed
    )
