"""Compiles the kernel's functions into one LLVM module, which is optimised once.

`numba.njit` would link each function with all that it calls and turn that into machine code, again and again
up the chain of callers. That takes several times as long, and none of that code would be used.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import ConcreteTemplate
from numba.extending import lower_builtin

from .record import RUN, TAPE

Function = TypeVar("Function", bound=Callable[..., Any])

_TYPES = {
    "int": numba.int64,
    "float": numba.float64,
    "bool": numba.boolean,
    "Doubles": numba.types.CPointer(numba.float64),
    "RunRecord": numba.from_dtype(RUN),
    "Tape": numba.from_dtype(TAPE),
}
_library = cpu_target.target_context.codegen().create_library("kernel")
_compiled: dict[Callable[..., Any], Any] = {}


def part(function: Function) -> Function:
    """Compiles a function for the types that it is annotated with. Only other such functions can call it.

    It is compiled at once, so whatever it calls must be defined above it.
    """
    arguments = tuple(_TYPES[kind] for name, kind in function.__annotations__.items() if name != "return")
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    contexts = cpu_target.typing_context, cpu_target.target_context
    with global_compiler_lock:
        result = compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library=_library)
    _compiled[function] = result

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.call_internal_no_propagate(builder, result.fndesc, signature, args)[1]

    template = type("Template", (ConcreteTemplate,), {"key": function, "cases": [result.signature]})
    cpu_target.typing_context.insert_global(function, numba.types.Function(template))
    lower_builtin(function, *arguments)(generate)
    return function


def linked_module(entry_points: Mapping[str, Callable[..., Any]]) -> Any:
    """All the parts, of which only the entry points are visible, under these names and as C functions."""
    context, module = cpu_target.target_context, _library.create_ir_module("entry")
    for name, function in entry_points.items():
        result = _compiled[function]
        signature = result.signature
        kind = ir.FunctionType(ir.IntType(64), [context.get_value_type(each) for each in signature.args])
        entry = ir.Function(module, kind, name)
        builder = ir.IRBuilder(entry.append_basic_block())
        _, value = context.call_internal_no_propagate(builder, result.fndesc, signature, entry.args)
        builder.ret(value if signature.return_type == numba.int64 else ir.IntType(64)(0))
    whole = llvm.parse_assembly(_library.get_llvm_str())
    whole.link_in(llvm.parse_assembly(str(module)))
    # numba's own implementations of min, max and the like.
    for library in dict.fromkeys(_library._linking_libraries):
        whole.link_in(library._get_module_for_linking(), preserve=True)
    for value in (*whole.functions, *whole.global_variables):
        if not (value.is_declaration or value.name in entry_points or value.name.startswith("llvm.")):
            value.linkage = "internal"
    return whole
