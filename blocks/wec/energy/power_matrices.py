"""A device's mean power in each sea state of a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.diagram import Diagram
from blocksim.model.expressions import parse
from blocksim.model.settings import refuse_unknown_metric
from blocksim.studies.contents import Found, all_blocks
from blocksim.studies.sweep.grid import Sweep, mean_and_margin
from blocksim.studies.sweep.runs import at_point
from blocksim.studies.sweep.sweeps import sweep

from ..seas.spectra import GRAVITY, SEA_WATER, Spectrum
from ..seas.waves import WaveGenerator


@dataclass(frozen=True)
class PowerMatrix:
    """A `sweep` over height, period and seed, of which `metric` is the mean power in W.

    `heights` and `periods` are the generator's, and `shape` is its spectrum at 1 m and 1 s, or None for
    regular waves.
    """

    sweep: Sweep
    metric: str
    heights: np.ndarray
    periods: np.ndarray
    period_name: str
    shape: Spectrum | None

    @property
    def power(self) -> np.ndarray:
        """The mean over the seeds, in W, with a row for each height."""
        return mean_and_margin(self.sweep[self.metric])[0]

    @property
    def margin(self) -> np.ndarray:
        """Half the width of the power's 95% confidence interval; NaN with one seed."""
        return mean_and_margin(self.sweep[self.metric])[1]

    def capture_width(self, rho: float = SEA_WATER) -> np.ndarray:
        """The power over the waves' energy flux in deep water of density `rho` (kg/m3), in metres."""
        unit_flux = self.shape.power(rho) if self.shape else rho * GRAVITY**2 / (32 * np.pi)
        return self.power / (unit_flux * self.heights[:, None] ** 2 * self.periods)

    def exceedances(self, metric: str, limit: float) -> list[tuple[float, float, int, float]]:
        """Height, period, number of seeds and worst value of each sea state with `metric` over `limit`."""
        values = self.sweep[metric]
        counts = np.sum(values > limit, axis=-1)
        return [
            (
                float(self.heights[i]),
                float(self.periods[j]),
                int(counts[i, j]),
                float(np.nanmax(values[i, j])),
            )
            for i, j in np.argwhere(counts)
        ]


def power_matrix(
    diagram: Diagram,
    heights: Sequence[float],
    periods: Sequence[float],
    seeds: Sequence[int] = (1, 2, 3),
    metric: str = "power",
    **sweep_options: Any,
) -> PowerMatrix:
    """Run a diagram in each sea state of a grid, and collect its mean power.

    Where the WaveGenerator takes its height, period or seed from a diagram parameter, that parameter is
    varied. Whatever else depends on it, such as a controller's tuning, then follows.

    Parameters
    ----------
    diagram : Diagram
        It must have exactly one WaveGenerator, which makes a synthetic sea.
    heights : sequence of float
        Significant wave heights in m, or crest-to-trough heights for regular waves.
    periods : sequence of float
        Periods in s, in the sense of the generator's `period`, which is the peak period for most spectra.
    seeds : sequence of int, optional
        Each sea state is run once with each seed. Regular waves use only the first.
    metric : str, optional
        The name of the diagram's metric that is the mean power in W.
    **sweep_options
        Passed to `blocksim.sweep`: `jobs`, `scheduler`, `out`, `fresh`, `progress` and `cancel`.

    Returns
    -------
    PowerMatrix
        `power` and `margin`, half of its 95% confidence interval, are in W with the shape (heights, periods).
        Both axes are sorted. A cell whose runs all failed is NaN. `sweep` holds every run.

    Raises
    ------
    InputError
        If the metric is unknown, a height or a period is not positive, or the diagram has no single synthetic
        sea whose height, period and seed can be varied on their own.
    """
    refuse_unknown_metric(metric, diagram.metrics)
    found = find_generator(diagram)
    generator: Any = found.block
    names = [_sweep_name(diagram, found, setting) for setting in ("height", "period", "seed")]
    if len(set(names)) < 3:
        raise InputError(
            "its height, period and seed share a parameter. Give each its own.", block=found.path
        )
    axes = [_rising(values, what) for values, what in ((heights, "heights"), (periods, "periods"))]
    actual = [
        np.array(
            [getattr(find_generator(at_point(diagram, {name: value})).block, setting) for value in values]
        )
        for name, values, setting in zip(names, axes, ("height", "period"))
    ]
    if not all(values[0] > 0 and (np.diff(values) > 0).all() for values in actual):
        raise InputError(
            f"its height and period must rise with '{names[0]}' and '{names[1]}'. Mend their expressions.",
            block=found.path,
        )
    shape = generator.standard_spectrum(1, 1)
    runs = sweep(diagram, dict(zip(names, [*axes, seeds if shape else seeds[:1]])), **sweep_options)
    period_name = {"regular": "T", "aws-site": "nominal Tz"}.get(generator.spectrum, "Tp")
    return PowerMatrix(runs, metric, actual[0], actual[1], period_name, shape)


def find_generator(diagram: Diagram) -> Found:
    """The diagram's one WaveGenerator, which must make a synthetic sea."""
    generators = [found for found in all_blocks(diagram) if isinstance(found.block, WaveGenerator)]
    if len(generators) != 1:
        raise InputError(
            f"the diagram has {len(generators)} WaveGenerator blocks, and a power matrix needs exactly one. "
            "Use `blocksim sweep` for other diagrams."
        )
    generator: Any = generators[0].block
    if generator.file or generator.spectrum == "measured":
        raise InputError(
            "a measured sea has no height or period to vary. Empty the file, and choose a spectrum.",
            block=generators[0].path,
            parameter="file",
        )
    return generators[0]


def _sweep_name(diagram: Diagram, found: Found, setting: str) -> str:
    """The name that a sweep varies for this setting: a diagram parameter, or else `block.setting`."""
    written = found.settings.get(setting)
    scope = found.scope
    if isinstance(written, str):
        names = [name for name in parse(written).names if name in scope.names()]
        if len(names) == 1:
            # The parameter is followed out through the subsystems that only hand it on.
            _, name, home = scope.follow({"": names[0]}, "")
            if home.parent is None and name in diagram.parameters:
                return name
    return f"{found.path}.{setting}"


def _rising(values: Sequence[float], what: str) -> list[float]:
    if not len(values) or not all(isinstance(v, int | float | np.number) and 0 < v < 1e6 for v in values):
        raise InputError(f"the {what} must be positive numbers. Give a list such as 1,2,3 or 0.5:0.5:4.")
    return sorted(values)
