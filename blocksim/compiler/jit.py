"""Turns LLVM IR into machine code, and remembers the last few modules by their text."""

from __future__ import annotations

import ctypes
import functools
import threading

import llvmlite.binding as llvm

Function = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

# Beyond this much text, the time to optimise outweighs what it gains in a usual run.
_QUICK_ABOVE = 6_000_000
_lock = threading.Lock()


class MachineCode:
    """Lives as long as anything refers to it."""

    def __init__(self, text: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(),
            features=llvm.get_host_cpu_features().flatten(),
            opt=0 if len(text) > _QUICK_ABOVE else 1,
            jit=True,
        )
        # A context of its own is freed with the code; the global one only grows.
        self._context = llvm.create_context()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, self._context), machine)
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)

    def __del__(self) -> None:
        for part in ("_engine", "_context"):
            if hasattr(self, part):
                getattr(self, part).close()


@functools.lru_cache(maxsize=8)
def machine_code(text: str) -> MachineCode:
    with _lock:
        return MachineCode(text)
