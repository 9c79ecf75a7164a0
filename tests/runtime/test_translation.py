"""The kernel's translation into machine code, against Python running the same functions."""

from __future__ import annotations

import ctypes
import itertools
import math

import numpy as np
import pytest

from blocksim.compiler.emit.jit import MachineCode
from blocksim.runtime.kernel.entry import object_code
from blocksim.runtime.kernel.linking import part
from blocksim.runtime.kernel.native import doubles

TABLE = np.arange(6.0).reshape(2, 3) ** 2
FLOATS = [-2.5, -1.0, 0.0, 0.75, 3.0, math.inf, math.nan]
INTEGERS = [-7, -2, 1, 3, 6]


@part
def ordered(a: float, b: float) -> tuple[float, float, int]:
    return (a, b, 1) if a < b else (b, a, -1)


@part
def comparisons(a: float, b: float, i: int, j: int) -> float:
    return (a < b) + 2 * (a != b) + 4 * (not a >= b) + 8 * (i < a <= b) + 16 * (not a) + 32 * (i == j)


@part
def extremes(a: float, b: float, i: int, j: int) -> float:
    return min(a, b) + 10 * max(b, a, i) + abs(j) * np.sign(a) - abs(b)


@part
def quotients(a: float, b: float, i: int, j: int) -> float:
    return i // j + 100 * (i % j) + i / j + (a % j if abs(a) < 9 else 0) + (1 << abs(i)) + (i & j) ** 2


@part
def choices(a: float, b: float, i: int, j: int) -> float:
    low, _, side = ordered(a, b)
    return (a or i) + (b and j) + low * side + ordered(i, j)[1] + TABLE[i % 2, j % 3] * len(TABLE)


@part
def loops(a: float, b: float, i: int, j: int) -> float:
    total = count = 0
    for k in range(i, 2 * j, j):
        total += k / 4
    for k in range(5):
        if k == i:
            continue
        if k > j:
            break
        count += 1
    for share in (0.25, a):
        total, count = total + share * k, count + 1
    while count < 9:
        count *= 2
    return total + count


@pytest.mark.parametrize("function", [comparisons, extremes, quotients, choices, loops])
def test_machine_code_means_what_python_does(function):
    code = MachineCode("", object_code({"entry": function}))
    kinds = [ctypes.c_double] * 3 + [ctypes.c_int64] * 2
    compiled = ctypes.CFUNCTYPE(*kinds)(code.address("entry"))
    cases = list(itertools.product(FLOATS, FLOATS, INTEGERS, INTEGERS))
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(
            [compiled(*case) for case in cases], [function(*case) for case in cases]
        )


@part
def float_index(address: int) -> float:
    return doubles(address)[address / 2]


@part
def unknown_call(a: float) -> float:
    return round(a)


@part
def two_types(address: int) -> None:
    value = doubles(address)
    value = value[0]


@pytest.mark.parametrize(
    ("function", "reason"),
    [(float_index, "where int is needed"), (unknown_call, "round is no part"), (two_types, "no one type")],
)
def test_what_has_no_translation_is_refused_with_its_line(function, reason):
    with pytest.raises(SyntaxError, match=reason) as caught:
        object_code({"entry": function})
    assert caught.value.filename == __file__
    assert 1 < caught.value.lineno - function.__code__.co_firstlineno < 4
