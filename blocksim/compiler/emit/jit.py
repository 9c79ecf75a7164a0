"""Turns LLVM IR into machine code, and remembers the last few modules by their text."""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm

Function = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

# Beyond this many lines, the time to optimise outweighs what it gains in a usual run.
_QUICK_ABOVE = 150_000


@functools.cache
def host() -> tuple[str, str, str, Any]:
    """The system, the processor, its features and LLVM's version: all that machine code depends on."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvm.llvm_version_info


def target_machine(level: int) -> Any:
    triple, processor, features, _ = host()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(processor, features, level, relocation, "jitdefault", jit=True)


class MachineCode:
    """From IR, and perhaps an object file. It lives as long as anything refers to it."""

    def __init__(self, text: str, object_code: bytes = b"") -> None:
        machine = target_machine(0 if text.count("\n") > _QUICK_ABOVE else 2)
        # A context of its own is freed with the code; the global one only grows.
        self._context = llvm.create_context()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, self._context), machine)
        if object_code:
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)

    def __del__(self, is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        # Bound early, since the module's globals may be gone at exit.
        for part in () if is_finalizing() else ("_engine", "_context"):
            if hasattr(self, part):
                getattr(self, part).close()


machine_code = functools.lru_cache(maxsize=8)(MachineCode)
