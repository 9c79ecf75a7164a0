"""Keeps what the kernel's arrays hold. The same arrays are filled again, so every address stays right."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from blocksim.compiler.program import Program

from ..kernel.record import RUN
from ..preparation import Places, Record, load_program

# The kernel only reads these arrays, or fills them anew before it reads them.
_NOT_KEPT = {
    *("tableau_a", "tableau_c", "tableau_e", "tableau_p", "code", "roots", "places"),
    *("lu_starts", "lu_columns", "lu_diagonal", "lu_order", "direct", "chained", "spread"),
    *("slopes", "slope_roles", "time_entry_list", "product_stages", "vectors", "supernode_work"),
    *("supernode_table", "supernode_rows", "supernode_updates", "row_buffer", "saved_memory"),
}
# These buffers are long, and a field counts the rows that are in use.
_COUNTED = {"piece_buffer": "pieces", "history": "segments"}


class Contents:
    def __init__(self, arrays: Iterable[np.ndarray]) -> None:
        views = (array.reshape(-1).view(np.uint8).data for array in arrays if array.size)
        self._kept = [(view, bytes(view)) for view in views]

    def put_back(self) -> None:
        for view, content in self._kept:
            view[:] = content


def arrays_of(record: Record) -> Iterator[np.ndarray]:
    """Those of a record that the kernel may change, at any depth."""
    for name, value in record.arrays.items():
        if isinstance(value, Record):
            yield value.storage
            yield from arrays_of(value)
        elif name in _COUNTED:
            yield value[: record.fields[_COUNTED[name]] + 1]
        elif not (isinstance(name, str) and (name in _NOT_KEPT or name.endswith("_places"))):
            yield value


class LoadedProgram:
    """What `load_program` sets, for a machine that loads the same program in run after run."""

    def __init__(self, program: Program, places: Places) -> None:
        self._record = record = Record(RUN)
        load_program(record, program, places)
        self._indices = np.array(
            [index for index, name in enumerate(RUN.names or ()) if name in record.given]
        )
        self._words = record.storage.view(np.int64)[self._indices]
        self._contents = Contents(arrays_of(record))

    def load(self, run: Record) -> None:
        run.storage.view(np.int64)[self._indices] = self._words
        run.arrays.update(self._record.arrays)
        self._contents.put_back()
