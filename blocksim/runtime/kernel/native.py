"""Raw pointers and calls for numba code. Arrays would count references at every call."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

DOUBLES = numba.types.CPointer(numba.float64)
OPTIONS = {"error_model": "numpy", "_nrt": False}

part = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""For functions that only other kernel functions call."""


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def pointer(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return numba.types.CPointer(element)(numba.int64), generate

    return pointer


doubles = _pointer_to(numba.float64)
integers = _pointer_to(numba.int64)


@intrinsic
def address_of(typing: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], ir.IntType(64))

    return numba.int64(pointer), generate


@intrinsic
def call(typing: Any, function: Any, t: Any, x: Any, memory: Any, out: Any) -> Any:
    """Calls a compiled function of the diagram. All but `t` are addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), pointer, pointer, pointer])
        pointers = [builder.inttoptr(address, pointer) for address in args[2:]]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *pointers])

    return numba.void(numba.int64, numba.float64, numba.int64, numba.int64, numba.int64), generate


def record_at(dtype: Any) -> Any:
    """A function from an address to the NumPy record that lies there."""
    record = numba.from_dtype(dtype)

    @intrinsic
    def at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(numba.int64), generate

    return at


@part
def copy(source: int, target: int, count: int) -> None:
    for i in range(count):
        doubles(target)[i] = doubles(source)[i]


@part
def all_finite(address: int, count: int) -> bool:
    finite = True
    for i in range(count):
        finite &= abs(doubles(address)[i]) < 1.7e308
    return finite
