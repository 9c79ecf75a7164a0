"""Copies an Algorithm's step function with all that it remembers.

`copy.deepcopy` takes a function as it is, with the variables that it closes over, and parts an array from its
views. Either would let a restored run go wrong in silence.
"""

from __future__ import annotations

import io
import pickle
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_SHARED_KINDS = (type, types.ModuleType, types.CodeType, np.ufunc)


def copier(step: Any, shared: Sequence[Any], refuses_solvers: bool) -> Callable[[], Any]:
    """Returns a function that gives a new copy of `step` as it is now. The `shared` objects are not copied.

    Nor are modules, classes and global variables. It raises whatever keeps an object from being pickled.
    """
    kept = {id(each): each for each in shared}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if isinstance(value, types.FunctionType):
                kept[id(value.__globals__)] = value.__globals__
            if _is_unchanging(value):
                kept[id(value)] = value
            return id(value) if id(value) in kept else None

        def reducer_override(self, value: Any) -> Any:
            if refuses_solvers and str(type(value).__module__).startswith("casadi"):
                raise TypeError("a copy of a solver lacks its memory")
            return _recipe(value)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return kept[key]

    Pickler(file := io.BytesIO(), protocol=4).dump(step)
    pickled = file.getvalue()

    def copy() -> Any:
        return Unpickler(io.BytesIO(pickled)).load()

    copy()  # Some objects fail only as they are read back.
    return copy


def _is_unchanging(value: Any) -> bool:
    if isinstance(value, types.FunctionType):
        return value.__globals__.get(value.__qualname__) is value  # It counts as a global variable.
    if type(value) is np.ndarray:
        return value.base is None and not value.flags.writeable
    return isinstance(value, _SHARED_KINDS)


def _recipe(value: Any) -> Any:
    match value:
        case types.FunctionType():
            parts = value.__code__, value.__globals__, value.__name__, None, value.__closure__
            state = value.__defaults__, value.__kwdefaults__, vars(value)
            return types.FunctionType, parts, state, None, None, _fill_function
        case types.CellType():
            try:
                return types.CellType, (), (value.cell_contents,), None, None, _fill_cell
            except ValueError:  # The variable has no value yet.
                return types.CellType, ()
        case types.MethodType():
            return types.MethodType, (value.__func__, value.__self__)
        case np.ndarray(base=np.ndarray() as base) if type(value) is np.ndarray and base.flags.forc:
            if not value.dtype.hasobject:
                offset = value.ctypes.data - base.ctypes.data
                return _view, (base, value.shape, value.dtype, offset, value.strides)
    return NotImplemented


def _fill_function(function: Any, state: tuple[Any, Any, dict[str, Any]]) -> None:
    function.__defaults__, function.__kwdefaults__, function.__dict__ = state


def _fill_cell(cell: Any, state: tuple[Any]) -> None:
    (cell.cell_contents,) = state


def _view(base: np.ndarray, shape: Any, dtype: np.dtype, offset: int, strides: Any) -> np.ndarray:
    return np.ndarray(shape, dtype, base.ravel("K"), offset, strides)
