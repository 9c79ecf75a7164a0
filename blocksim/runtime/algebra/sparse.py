"""The pattern of the LU factors of the stiff method's matrix, worked out once for each program."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

_KEEP_ORDER_BELOW = 12
FULLEST_ROWS = 48
"""Factors with more entries than this in a row, on average, are quicker in dense blocks."""
# A row is dense with this many times the root of the size in entries, as in the AMD ordering.
_DENSE_ROW = 10
# Wider blocks make better use of BLAS, but more of the work is then within a block.
WIDEST_SUPERNODE = 64
# A column joins a supernode while that stores no more zeros than this many, or this share of its entries.
_FEW_ZEROS, _SHARE_OF_ZEROS = 48, 0.15


class Pattern(NamedTuple):
    """Row i stands for state `order[i]`. The factors take `size` numbers, and `places` says where among
    them each entry of the Jacobian goes. Its derivatives by time are stored after them.

    `tables` are fields of the kernel's record, for factors by rows or in supernodes.
    """

    order: np.ndarray
    size: int
    diagonal: np.ndarray
    places: np.ndarray
    tables: dict[str, Any]


def lu_pattern(size: int, rows: np.ndarray, columns: np.ndarray) -> Pattern:
    """For entries at these rows and columns, of which column `size` holds the derivatives by time."""
    is_inner = columns < size
    row, column = rows[is_inner], columns[is_inner]
    order, is_full = _fill_reducing_order(size, row, column)
    found = (_in_supernodes if is_full else _by_rows)(order, row, column)
    places = found.size + rows
    places[is_inner] = found.places
    return found._replace(places=places)


def _links(size: int, rows: np.ndarray, columns: np.ndarray) -> Any:
    """Which states meet in an entry either way round, as a sparse matrix."""
    from scipy import sparse

    links = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))
    return sparse.csr_array(links + links.T)


def _fill_reducing_order(size: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, bool]:
    """The order, and whether the factors' rows will be full."""
    if size < min(_KEEP_ORDER_BELOW, FULLEST_ROWS) or (rows == columns).all():
        return np.arange(size), False
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # Dense rows would come last in any case, and take long to order.
    counts = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    is_dense = counts > 2 * _DENSE_ROW * np.sqrt(size)
    dense, others = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
    entries = len(dense) ** 2
    if len(others):
        kept, renumbered = ~(is_dense[rows] | is_dense[columns]), np.cumsum(~is_dense) - 1
        links = _links(len(others), renumbered[rows[kept]], renumbered[columns[kept]])
        dominant = sparse.csc_array(links + 4.0 * size * sparse.eye_array(len(others)))
        factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        others, entries = others[np.argsort(factors.perm_c)], entries + factors.nnz
    return np.concatenate([others, dense]), max(entries, len(rows)) > FULLEST_ROWS * size


def _by_rows(order: np.ndarray, entry_rows: np.ndarray, entry_columns: np.ndarray) -> Pattern:
    """Each row has its part of L, its diagonal and its part of U, from `lu_starts` at `lu_columns`."""
    size, rank = len(order), np.argsort(order)
    entry_rows, entry_columns = rank[entry_rows], rank[entry_columns]
    right: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(entry_rows.tolist(), entry_columns.tolist()):
        if row != column:
            right[min(row, column)].add(max(row, column))
    left: list[list[int]] = [[] for _ in range(size)]
    for row in range(size):
        # Eliminating a row passes its entries on to the first row that it touches.
        if right[row]:
            parent = min(right[row])
            right[parent] |= right[row] - {parent}
        for column in right[row]:
            left[column].append(row)
    rows = [[*left[row], row, *sorted(right[row])] for row in range(size)]
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([*itertools.chain.from_iterable(rows)], dtype=int)
    keys = np.repeat(np.arange(size), np.diff(starts)) * size + columns
    places = keys.searchsorted(entry_rows * size + entry_columns)
    diagonal = starts[:-1] + np.array([len(each) for each in left], dtype=int)
    return Pattern(order, int(starts[-1]), diagonal, places, {"lu_starts": starts, "lu_columns": columns})


def _eliminate(links: Any) -> tuple[np.ndarray, list[np.ndarray]]:
    """An equivalent order that keeps each subtree of the elimination together, and in that order the rows
    below the diagonal in each column of L.
    """
    size = links.shape[0]
    children: list[list[int]] = [[] for _ in range(size + 1)]
    below: list[np.ndarray] = []
    for column in range(size):
        own = links.indices[links.indptr[column] : links.indptr[column + 1]]
        rows = np.sort(np.concatenate([own[own > column], *(below[child][1:] for child in children[column])]))
        is_new = np.ones(len(rows), dtype=bool)
        is_new[1:] = rows[1:] != rows[:-1]
        below.append(rows[is_new])
        children[rows[0] if len(rows) else size].append(column)
    backwards, pending = [], children[size]
    while pending:
        backwards.append(pending.pop())
        # The largest child comes just before its parent, so that the two can share a supernode.
        pending += sorted(children[backwards[-1]], key=lambda child: len(below[child]))
    order = np.array(backwards[::-1])
    rank = np.argsort(order)
    return order, [rank[below[column]] for column in order]


def _supernode_starts(below: list[np.ndarray]) -> list[int]:
    starts, zeros = [0], 0
    for column in range(1, len(below)):
        previous, width = below[column - 1], column - starts[-1]
        zeros += width * (len(below[column]) + 1 - len(previous))
        is_cheap = zeros <= max(_FEW_ZEROS, _SHARE_OF_ZEROS * width * len(previous))
        if not (is_cheap and width < WIDEST_SUPERNODE and len(previous) and previous[0] == column):
            starts.append(column)
            zeros = 0
    return [*starts, len(below)]


def _in_supernodes(order: np.ndarray, entry_rows: np.ndarray, entry_columns: np.ndarray) -> Pattern:
    """A row of `supernode_table` has a supernode's first column, its width and height, and where its rows
    start in `supernode_rows` and its blocks in `lu`. A row of `supernode_updates` has a supernode, an earlier
    one, and the start and count of that one's rows which are its columns.
    """
    size, rank = len(order), np.argsort(order)
    regrouped, below = _eliminate(_links(size, rank[entry_rows], rank[entry_columns]))
    order, starts = order[regrouped], _supernode_starts(below)
    lists = [
        np.concatenate([np.arange(first, end), below[end - 1]]) for first, end in itertools.pairwise(starts)
    ]
    firsts, widths, heights = np.array(starts[:-1]), np.diff(starts), np.array([len(each) for each in lists])
    row_starts, blocks = np.cumsum([0, *heights]), np.cumsum([0, *(2 * widths * heights)])
    numbers, rows = np.arange(len(lists)), np.concatenate(lists)
    owners, sources = np.repeat(numbers, widths), np.repeat(numbers, heights)

    pairs, begins, counts = np.unique(
        owners[rows] * len(lists) + sources, return_index=True, return_counts=True
    )
    targets, earlier = np.divmod(pairs, len(lists))
    updates = np.column_stack([targets, earlier, begins - row_starts[earlier], counts])[targets != earlier]

    # A column's numbers start here in L, and those of the row of the same index in U come a block later.
    column_starts = blocks[owners] + (np.arange(size) - firsts[owners]) * heights[owners]
    rank = np.argsort(order)
    entry_rows, entry_columns = rank[entry_rows], rank[entry_columns]
    near, far = np.minimum(entry_rows, entry_columns), np.maximum(entry_rows, entry_columns)
    owner = owners[near]
    places = (
        (sources * size + rows).searchsorted(owner * size + far) - row_starts[owner] + column_starts[near]
    )
    places += (entry_rows < entry_columns) * (widths * heights)[owner]
    tables = {
        "supernodes": len(lists),
        "supernode_table": np.column_stack([firsts, widths, heights, row_starts[:-1], blocks[:-1]]),
        "supernode_rows": rows,
        "supernode_updates": np.append(updates, -1),
    }
    return Pattern(order, int(blocks[-1]), column_starts + np.arange(size) - firsts[owners], places, tables)
