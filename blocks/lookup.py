"""Functions given as tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Block, Icon
from blocksim.model.declared import derived
from blocksim.model.parameters import Choice, Flag, Matrix, Vector
from blocksim.model.table import Table, pieces_of, read, read_pieces, segment


class _Lookup(Block):
    family = "Nonlinear"
    extrapolate = Flag(False, "Go on along the end slopes, instead of holding the end values")

    def _refuse_unsorted(self, *names: str) -> None:
        for name in names:
            points = getattr(self, name)
            if len(points) < 2 or (np.diff(points) <= 0).any():
                raise InputError(
                    "it needs two or more points, each above the last. Sort them.", parameter=name
                )


class Lookup1D(_Lookup):
    """Interpolates `values` at `points`."""

    points = Vector([-1, 0, 1], "Inputs, rising", tunable=True)
    values = Vector([-1, 0, 2], "The output at each point", tunable=True)
    interpolation = Choice("linear", "Between points", ("linear", "hold"))

    def validate(self) -> None:
        self._refuse_unsorted("points")
        if len(self.values) != len(self.points):
            raise InputError(f"it needs {len(self.points)} values, one for each point.", parameter="values")

    @derived("points", "values", is_table=True)
    def _pieces(self) -> tuple[np.ndarray, ...]:
        return pieces_of(Table(self.points, self.values, self.interpolation, extrapolate=self.extrapolate))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return read_pieces(self._pieces, u)

    def icon(self) -> Icon:
        stride = len(self.points) // 100 + 1
        return Icon(curve=list(zip(self.points[::stride].tolist(), self.values[::stride].tolist())))


class Lookup2D(_Lookup):
    """Interpolates `values` linearly along both inputs."""

    input_ports = ("row", "column")
    rows = Vector([0, 1], "The input `row` at each row, rising", tunable=True)
    columns = Vector([0, 1], "The input `column` at each column, rising", tunable=True)
    values = Matrix([[0, 1], [1, 3]], "The outputs, as a list of rows", tunable=True)

    def validate(self) -> None:
        self._refuse_unsorted("rows", "columns")
        if self.values.shape != (len(self.rows), len(self.columns)):
            raise InputError(
                f"it needs {len(self.rows)} rows of {len(self.columns)} values.", parameter="values"
            )

    @derived("rows", "columns", "values", is_table=True)
    def _grid(self) -> tuple[np.ndarray, ...]:
        return self.rows, np.diff(self.rows), self.columns, np.diff(self.columns), self.values.ravel()

    def _cell(self, points: np.ndarray, spacings: np.ndarray, position: Any) -> tuple[Any, Any]:
        """The interval's index, and how far along it the position lies."""
        passed = segment(points, position)
        index = np.clip(passed - 1, 0, len(points) - 2)
        share = (position - read(points, index)) / read(spacings, index)
        if self.extrapolate:
            return index, share
        return index, np.where(passed == 0, 0 * share, np.where(passed == len(points), 1.0, share))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        rows, heights, columns, widths, flat = self._grid
        row, down = self._cell(rows, heights, u.row)
        column, across = self._cell(columns, widths, u.column)

        def along(start: Any) -> Any:
            return (1 - across) * read(flat, start) + across * read(flat, start + 1)

        corner = row * len(columns) + column
        return (1 - down) * along(corner) + down * along(corner + len(columns))

    def icon(self) -> Icon:
        return Icon(text="2-D\ntable")
