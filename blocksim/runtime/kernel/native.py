"""Raw pointers and calls for numba code. Arrays would count references at every call."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .linking import part
from .record import ASSIGNMENT, RUN, TAPE, RunRecord

Doubles = Any
"""A pointer to doubles, which is indexed like an array and checks nothing."""
LARGEST = 1.7e308
"""A magnitude is finite if it is below this. The test is false for NaN too."""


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


def _record_at(dtype: Any) -> Any:
    """A function from an address to the NumPy record that lies there."""
    record = numba.from_dtype(dtype)

    @intrinsic
    def at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(numba.int64), generate

    return at


run_at, tape_at, assignment_at = _record_at(RUN), _record_at(TAPE), _record_at(ASSIGNMENT)


@part
def assign(run: RunRecord, address: int, only_finite: bool) -> None:
    """Carries out the Assignment at this address, at the present time and state."""
    assignment = assignment_at(address)
    if assignment.count:
        call(assignment.function, run.t, run.x, run.memory, run.out)
        for i in range(assignment.count):
            if not only_finite or abs(doubles(run.out)[i]) < LARGEST:
                doubles(run.memory)[integers(assignment.places)[i]] = doubles(run.out)[i]


@part
def copy(source: int, target: int, count: int) -> None:
    for i in range(count):
        doubles(target)[i] = doubles(source)[i]


@part
def all_finite(address: int, count: int) -> bool:
    finite = True
    for i in range(count):
        finite &= abs(doubles(address)[i]) < LARGEST
    return finite
