"""MATLAB's timeseries objects, which Simulink's To File block writes. mat-io decodes their properties."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

_SECONDS_IN = {"weeks": 604800, "days": 86400, "hours": 3600, "minutes": 60, "seconds": 1.0}
_SECONDS_IN |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


def objects_in(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Each object in a variable as mat-io gives it, named as `bus.signal` or `runs[0]`."""
    if hasattr(value, "properties"):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        for index, item in enumerate(value.ravel(order="F")):
            own = name if value.size == 1 else f"{name}[{index}]"
            if value.dtype.names:
                for key in value.dtype.names:
                    yield from objects_in(item[key], f"{own}.{key}")
            else:
                yield from objects_in(item, own)


def samples(series: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times of a timeseries in seconds, and its values with a row for each.

    A sample that is a matrix is laid out by columns. Raises ValueError, with the cause, if it has no real
    samples or if they do not fit its times.
    """
    own = _properties(series)
    clock, storage = _properties(own.get("TimeInfo")), _properties(own.get("Storage_"))
    # Simulink streams its samples to a store of their own, in which time is usually the last axis.
    if (data := _first(own, "Data_", "Data")) is not None:
        is_time_first = _first(own, "IsTimeFirst_", "IsTimeFirst")
    else:
        data, is_time_first = _first(storage, "Data"), _first(storage, "IsTimeStorageFirst")
    if data is None or data.dtype.kind not in "biuf":
        raise ValueError("it holds no real numbers")
    axis = 0 if (data.ndim <= 2 if is_time_first is None else is_time_first.any()) else -1
    time = _times(own, clock, data.shape[axis])
    if len(time) == 1:  # MATLAB drops a last axis of length 1.
        values = data.reshape(1, -1, order="F")
    elif data.shape[axis] == len(time):
        values = np.moveaxis(data, axis, 0).reshape(len(time), -1, order="F")
    elif data.size == len(time) == max(data.shape):
        values = data.reshape(-1, 1)
    else:
        raise ValueError(f"it has {len(time)} times for {data.shape[axis]} samples")
    return time, values.astype(float)


def _times(own: dict[str, Any], clock: dict[str, Any], count: int) -> np.ndarray:
    units = _first(clock, "Units")
    unit = "seconds" if units is None else str(units.flat[0]).lower()
    if unit not in _SECONDS_IN:
        raise ValueError(f"its time is in '{unit}', which is not a unit that is known")
    for holder in (own, clock):
        if (time := _first(holder, "Time_", "Time")) is not None:
            return time.astype(float).ravel() * _SECONDS_IN[unit]
    # Evenly spaced times are saved as the first and the step.
    start, step = _first(clock, "Start_", "Start"), _first(clock, "Increment_", "Increment")
    if start is None or step is None:
        raise ValueError("it has no times")
    length = _first(clock, "Length")
    if length is not None and length.item() == 1:
        count = 1
    return (float(start.item()) + float(step.item()) * np.arange(count)) * _SECONDS_IN[unit]


def _properties(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: value.flat[0][name] for name in value.dtype.names}
    found = getattr(value, "properties", None)
    return found if isinstance(found, dict) else {}


def _first(properties: dict[str, Any], *names: str) -> np.ndarray | None:
    """The first of these properties that is an array with something in it. Releases differ in the names."""
    values = (properties.get(name) for name in names)
    return next((value for value in values if isinstance(value, np.ndarray) and value.size), None)
