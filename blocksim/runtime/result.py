"""What a run gives."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError, suggest
from blocksim.files.csv_writer import write_columns
from blocksim.files.storage import check_output_path, replacing
from blocksim.model.diagram import Diagram

from .plot import plot_signals

ENDINGS = (".csv", ".npz", ".mat")


class _Missing(InputError, KeyError):
    pass


@dataclass(eq=False, repr=False)
class Result:
    """`result["block.port"]` has one value for each `time`, or one row if the signal is a vector.

    `statistics` holds what blocks report about themselves, such as solve times, and under `solver` the
    number of `steps`. `diagram` is what was run.
    """

    time: np.ndarray
    signals: dict[str, np.ndarray]
    name: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    compile_seconds: float = 0.0
    run_seconds: float = 0.0
    diagram: Diagram | None = None

    def __getitem__(self, signal: str) -> np.ndarray:
        """A bare block name will do if only one of its ports is logged."""
        if signal in self.signals:
            return self.signals[signal]
        if len(ports := [name for name in self.signals if name.rpartition(".")[0] == signal]) == 1:
            return self.signals[ports[0]]
        if signal in (columns := self.columns()):
            return columns[signal]
        raise _Missing(f"'{signal}' was not logged; add it to the log. {suggest(signal, self.signals)}")

    def __contains__(self, signal: str) -> bool:
        return signal in self.signals

    def __repr__(self) -> str:
        return f"<Result: {len(self.time)} rows of {list(self.signals)}, metrics {self.metrics}>"

    def columns(self) -> dict[str, np.ndarray]:
        """`time` and each element of each signal, named as in a CSV file."""
        columns = {"time": self.time}
        for name, values in self.signals.items():
            elements = (
                {f"{name}[{i}]": column for i, column in enumerate(values.T)} if values.ndim > 1 else None
            )
            columns |= elements or {name: values}
        return columns

    def save(self, path: str | Path) -> None:
        """Writes .csv, .npz or .mat, by the ending, atomically and in full precision."""
        path = Path(path)
        check_output_path(path, ENDINGS, allow_stream=True)
        if path.suffix.lower() == ".npz":
            self._write_npz(path)
        elif path.suffix.lower() == ".mat":
            self._write_mat(path)
        else:
            columns = self.columns()
            write_columns(path, list(columns), list(columns.values()))

    def plot(self, path: str | Path) -> None:
        """Draws each signal over time, to .png, .svg or .pdf."""
        plot_signals(Path(path), self.name, self.time, self.signals, self.units)

    def _write_npz(self, path: Path) -> None:
        arrays: dict[str, Any] = {"time": self.time} | self.signals
        with replacing(path) as scratch, open(scratch, "wb") as file:
            np.savez(file, **arrays)

    def _write_mat(self, path: Path) -> None:
        from scipy.io import savemat

        variables = {"time": self.time}
        for name, values in self.signals.items():
            safe = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", name))[:55]
            variables[safe if safe not in variables else f"{safe}_{len(variables)}"] = values
        with replacing(path) as scratch, open(scratch, "wb") as file:
            savemat(file, variables, oned_as="column", long_field_names=True)
