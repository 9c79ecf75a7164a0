"""Tables that a block can read at a traced signal, as well as at numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from blocksim.errors import InputError

# Steps that differ by less than this share count as even, which allows for rounding in the points.
_SPACING_TOLERANCE = 1e-6


def _is_traced(value: Any) -> bool:
    return np.asarray(value).dtype == object


def _elementwise(function: Callable[..., Any], value: Any, *fixed: np.ndarray) -> Any:
    """Applies a function of this module to each element of an array that holds traced signals.

    A traced element has a method of the function's name, which adds the operation to the compiler's graph.
    """

    def apply(element: Any) -> Any:
        method = getattr(element, function.__name__, None)
        return method(*fixed) if method else function(*fixed, element)

    return np.frompyfunc(apply, 1, 1)(value)


def read(values: np.ndarray, index: Any) -> Any:
    """`values[index]` of a flat array, with the index clamped into it. It has no derivative."""
    if _is_traced(index):
        return _elementwise(read, index, values)
    return values[np.clip(np.nan_to_num(index), 0, len(values) - 1).astype(int)]


def segment(knots: np.ndarray, position: Any) -> Any:
    """How many of the rising `knots` lie at or before `position`. Passing a knot is an event."""
    if _is_traced(position):
        return _elementwise(segment, position, knots)
    return np.searchsorted(knots, position, side="right") * 1.0


def whole(value: Any) -> Any:
    """Rounds down without causing an event."""
    return _elementwise(whole, value) if _is_traced(value) else np.floor(value)


class Table:
    """A lookup table for a block's equations. Call it with a signal, or with numbers.

    Parameters
    ----------
    x : array of shape (n,)
        The points, which must not fall.
    y : array of shape (n,) or (n, columns)
        The values there.
    kind : {"linear", "hold", "smooth"}
        Linear interpolation and a zero-order hold have corners, on which the solver lands. "smooth" is a
        cubic Hermite spline through evenly spaced points. It causes no events, and so suits long signals.
    extrapolate : bool
        Whether a linear table continues its end slopes. Otherwise the end values hold.
    periodic : bool
        Whether a smooth table repeats, with its first row one step after its last.

    Raises
    ------
    InputError
        If the sizes differ, a value is not finite, the points fall, or a smooth table's are uneven.

    Examples
    --------
    >>> print(blocksim.Table([0, 2], [10, 20])([1, 5]))
    [15. 20.]
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        kind: Literal["linear", "hold", "smooth"] = "linear",
        *,
        extrapolate: bool = False,
        periodic: bool = False,
    ) -> None:
        self._x = np.array(x, dtype=float)
        values = np.array(y, dtype=float)
        self._is_scalar = values.ndim == 1
        self._kind, self._periodic = kind, periodic
        if self._x.ndim != 1 or values.ndim not in (1, 2) or len(values) != len(self._x) or not values.size:
            raise InputError(f"a table has {self._x.size} points and {values.size} values. Give one each.")
        if not (np.isfinite(self._x).all() and np.isfinite(values).all()):
            raise InputError("a table holds a value that is not finite. Remove or replace it.")
        steps = np.diff(self._x)
        if (steps < 0).any():
            raise InputError(f"a table's points fall after {self._x[np.argmin(steps)]:g}. Sort them.")
        rows = values.reshape(len(values), -1)
        if kind == "smooth":
            if len(rows) < 2 or steps[0] == 0 or np.ptp(steps) > _SPACING_TOLERANCE * steps[0]:
                raise InputError("a smooth table needs evenly spaced points. Resample it.")
            self._step = (self._x[-1] - self._x[0]) / len(steps)
            self._coefficients = _cubics(rows, periodic)
            self._rows_per_radian = _rows_per_radian(rows)
        else:
            self._origins = np.concatenate([self._x[:1], self._x])
            self._coefficients = _lines(rows, steps, kind == "linear", extrapolate)

    def __call__(self, position: Any) -> Any:
        """The value at each `position`, with a last axis for the columns if `y` has two dimensions."""
        if self._kind == "smooth":
            index, offset = self._smooth_place(position)
        else:
            index, offset = _place(self._x, self._origins, position)
        columns = []
        for coefficients in self._coefficients:
            value = _polynomial(coefficients, index, offset)
            columns.append(self._marked(value, position) if self._kind == "smooth" else value)
        return columns[0] if self._is_scalar else np.stack(columns, axis=-1)

    def _marked(self, value: Any, position: Any) -> Any:
        """Tells the solver how fast a traced value can vary, so that no step passes over a feature."""
        if not _is_traced(value):
            return value
        phase = position / (self._step * self._rows_per_radian)
        marked = np.frompyfunc(lambda each, at: each.spline(at) if _is_traced(each) else each, 2, 1)
        found = marked(np.asarray(value), np.asarray(phase))
        return found.view(type(value)) if isinstance(found, np.ndarray) else found

    def _smooth_place(self, position: Any) -> tuple[Any, Any]:
        """The row of coefficients for a position, and how far through that step it lies, from 0 to 1."""
        count = len(self._x)
        place = (position - self._x[0]) / self._step
        if self._periodic:
            place = place - count * whole(place / count)
            index = whole(place)
            # Rounding may leave `place` a hair outside; the spare last row is the first one again.
            return index, place - index
        index = whole(place)
        # Rows 0 and `count` are flat, so that clamped reads hold the end values.
        return index + 1, place - index


def pieces_of(table: Table) -> tuple[np.ndarray, ...]:
    """The arrays that make up a linear or hold table of one column, for `read_pieces`."""
    return table._x, table._origins, *table._coefficients[0]


def read_pieces(pieces: Sequence[Any], position: Any) -> Any:
    """What the table with these `pieces` gives at the position."""
    knots, origins, *coefficients = pieces
    return _polynomial(coefficients, *_place(knots, origins, position))


def _place(knots: np.ndarray, origins: np.ndarray, position: Any) -> tuple[Any, Any]:
    index = segment(knots, position)
    return index, position - read(origins, index)


def _polynomial(coefficients: Sequence[np.ndarray], index: Any, offset: Any) -> Any:
    value = read(coefficients[0], index)
    for coefficient in coefficients[1:]:
        value = value * offset + read(coefficient, index)
    return value


def _rows_per_radian(rows: np.ndarray) -> float:
    """Of a sine with the same range and the same sharpest bend, in the column where that is fewest."""
    bends = np.abs(np.diff(rows, 2, axis=0)).max(axis=0, initial=0)
    with np.errstate(all="ignore"):
        counts = np.sqrt(np.ptp(rows, axis=0) / 2 / bends)
    return float(np.clip(np.where(bends > 0, counts, np.inf).min(), 1, len(rows)))


def _lines(rows: np.ndarray, steps: np.ndarray, sloped: bool, extrapolate: bool) -> list[list[np.ndarray]]:
    """For each column, the slope and the start of each segment. The outer two lie beyond the ends."""
    starts = np.vstack([rows[:1], rows])
    if not sloped:
        return [[column.copy()] for column in starts.T]
    slopes = np.zeros_like(starts)
    np.divide(np.diff(rows, axis=0), steps[:, None], out=slopes[1:-1], where=steps[:, None] > 0)
    if extrapolate and len(steps):
        slopes[0], slopes[-1] = slopes[1], slopes[-2]
    return [[slope.copy(), start.copy()] for slope, start in zip(slopes.T, starts.T)]


def _cubics(rows: np.ndarray, periodic: bool) -> list[list[np.ndarray]]:
    """For each column, the coefficients of each step's cubic, with the highest power first.

    They are cubic Hermite polynomials, whose slopes come from fourth-order central differences.
    """
    if periodic:
        wide = np.pad(rows, ((2, 4), (0, 0)), mode="wrap")
    else:
        wide = np.pad(rows, ((2, 2), (0, 0)), mode="reflect", reflect_type="odd")
    values = wide[2:-2]
    slopes = (8 * (wide[3:-1] - wide[1:-3]) - (wide[4:] - wide[:-4])) / 12
    rise, left, right = np.diff(values, axis=0), slopes[:-1], slopes[1:]
    powers = [left + right - 2 * rise, 3 * rise - 2 * left - right, left, values[:-1]]
    if not periodic:
        flat = np.zeros_like(rows[:1])
        powers = [np.vstack([flat, power, flat]) for power in powers[:3]] + [np.vstack([rows[:1], rows])]
    return [[power[:, column].copy() for power in powers] for column in range(rows.shape[1])]
