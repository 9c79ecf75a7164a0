"""The tables and the room that the stiff method needs in the kernel's record."""

from __future__ import annotations

import ctypes
import functools
import weakref
from typing import Any

import numpy as np

from blocksim.compiler.stiff_slopes import Jacobian

from .sparse import WIDEST_SUPERNODE, lu_pattern

_shared: weakref.WeakKeyDictionary[Jacobian, dict[str, Any]] = weakref.WeakKeyDictionary()


def stiff_fields(jacobian: Jacobian, states: int) -> dict[str, Any]:
    """For one run. All the runs of a program share the tables."""
    if jacobian not in _shared:
        _shared[jacobian] = _tables(jacobian, states)
    fields, values = dict(_shared[jacobian]), np.zeros(jacobian.size)
    fields |= {"slope_values": values, "slopes": values[jacobian.first_entry :]}
    fields["lu"] = np.zeros(fields["lu_size"] + states)
    if fields["gemm"]:
        fields["blas_arguments"] = np.zeros(9)
    if fields["supernodes"]:
        fields["supernode_positions"] = np.zeros(2 * states, int)
        fields["supernode_work"] = np.zeros(states * WIDEST_SUPERNODE)
        fields["slopes_seen"] = np.full(2 + len(jacobian.nodes) + len(jacobian.products), np.nan)
    return fields


def _tables(jacobian: Jacobian, states: int) -> dict[str, Any]:
    pattern = lu_pattern(states, jacobian.rows, jacobian.columns)
    tables = {"supernodes": 0, "gemm": 0, "products": len(jacobian.products)} | pattern.tables
    tables |= {"lu_size": pattern.size, "lu_diagonal": pattern.diagonal, "lu_order": pattern.order}
    tables |= {"entries": len(pattern.places), "slope_places": pattern.places}
    if tables["supernodes"] or jacobian.products:
        by_time = np.flatnonzero(jacobian.columns == states)
        tables |= _blas_routines() | {"time_entries": len(by_time), "time_entry_list": by_time}
        tables |= {name: np.array(getattr(jacobian, name), int) for name in ("direct", "chained", "spread")}
        tables |= {"product_stages": np.array(jacobian.stages, int), "chained_rows": len(jacobian.chained)}
        tables |= {"given_slopes": len(jacobian.nodes), "slope_count": jacobian.size}
        tables["slope_roles"] = jacobian.roles
    return tables


@functools.cache
def _blas_routines() -> dict[str, int]:
    """The addresses of `gemm` and `gemv` for doubles."""
    from scipy.linalg import cython_blas

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    capsules = {name: cython_blas.__pyx_capi__[f"d{name}"] for name in ("gemm", "gemv")}
    return {name: address_of(capsule, name_of(capsule)) for name, capsule in capsules.items()}
