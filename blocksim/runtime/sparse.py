"""The pattern of the LU factors of the stiff method's matrix, worked out once for each diagram."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

_KEEP_ORDER_BELOW = 12


class Pattern(NamedTuple):
    """Row i stands for state `order[i]`. `places` says where each entry of the Jacobian goes."""

    order: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    diagonal: np.ndarray
    places: np.ndarray


@functools.lru_cache(maxsize=4)
def lu_pattern(size: int, entries: tuple[tuple[int, int], ...]) -> Pattern:
    """Column `size` holds the derivatives by time, which are stored after the factors."""
    inner = [(row, column) for row, column in entries if column < size and row != column]
    order = _fill_reducing_order(size, inner)
    rank = np.argsort(order).tolist()
    right: list[set[int]] = [set() for _ in range(size)]
    for row, column in inner:
        right[min(rank[row], rank[column])].add(max(rank[row], rank[column]))
    left: list[list[int]] = [[] for _ in range(size)]
    for row in range(size):
        # Eliminating a row passes its entries on to the first row that it touches.
        if right[row]:
            parent = min(right[row])
            right[parent] |= right[row] - {parent}
        for column in right[row]:
            left[column].append(row)
    rows = [np.array([*left[row], row, *sorted(right[row])]) for row in range(size)]
    starts = np.cumsum([0, *map(len, rows)])
    places = [
        starts[-1] + row if column == size else starts[rank[row]] + rows[rank[row]].searchsorted(rank[column])
        for row, column in entries
    ]
    diagonal = starts[:-1] + np.array([len(columns) for columns in left], dtype=int)
    return Pattern(
        order, starts, np.concatenate([np.zeros(0, int), *rows]), diagonal, np.array(places, dtype=int)
    )


def _fill_reducing_order(size: int, entries: list[tuple[int, int]]) -> np.ndarray:
    if size < _KEEP_ORDER_BELOW or not entries:
        return np.arange(size)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    links = sparse.csc_array((np.ones(len(entries)), tuple(zip(*entries))), shape=(size, size))
    dominant = sparse.csc_array(links + links.T + 4 * size * sparse.eye_array(size))
    return np.argsort(splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c)
