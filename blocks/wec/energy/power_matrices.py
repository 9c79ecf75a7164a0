"""A device's mean power in each sea state of a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocksim.errors import InputError, brief, suggest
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
    *,
    generator: str = "",
    **sweep_options: Any,
) -> PowerMatrix:
    """Run a diagram in each sea state of a grid, and collect its mean power.

    Where the WaveGenerator takes its height, period or seed from a diagram parameter, that parameter is
    varied. Whatever else depends on it, such as a controller's tuning, then follows.

    Parameters
    ----------
    diagram : Diagram
        It must have a WaveGenerator that makes a synthetic sea.
    heights : sequence of float
        Significant wave heights in m, or crest-to-trough heights for regular waves.
    periods : sequence of float
        Periods in s, in the sense of the generator's `period`, which is the peak period for most spectra.
    seeds : sequence of int, optional
        Each sea state is run once with each seed. Regular waves use only the first.
    metric : str, optional
        The name of the diagram's metric that is the mean power in W.
    generator : str, optional
        Which WaveGenerator to vary, where there are several. The others keep their seas. If one of them has
        a seed among `seeds`, the next unused number takes its place, since equal seeds give correlated waves.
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
    found = find_generator(diagram, generator)
    varied: Any = found.block
    names = [_sweep_name(diagram, found, setting) for setting in ("height", "period", "seed")]
    if len(set(names)) < 3:
        raise InputError(
            "its height, period and seed share a parameter. Give each its own.", block=found.path
        )
    for other in other_generators(diagram, found):
        # A parameter that sets another generator too would move both seas.
        for index, setting in enumerate(("height", "period")):
            written = _generators(diagram)[other].settings.get(setting)
            if written == found.settings.get(setting) and isinstance(written, str):
                names[index] = f"{found.path}.{setting}"
    axes = [_rising(values, what) for values, what in ((heights, "heights"), (periods, "periods"))]
    actual = [
        np.array(
            [getattr(_generators(at_point(diagram, {name: v}))[found.path].block, setting) for v in values]
        )
        for name, values, setting in zip(names, axes, ("height", "period"))
    ]
    if not all(values[0] > 0 and (np.diff(values) > 0).all() for values in actual):
        raise InputError(
            f"its height and period must rise with '{names[0]}' and '{names[1]}'. Mend their expressions.",
            block=found.path,
        )
    shape = varied.standard_spectrum(1, 1)
    if shape and len(_generators(diagram)) > 1:
        names[2], seeds = _distinct_seeds(diagram, found, names[2], seeds)
    runs = sweep(diagram, dict(zip(names, [*axes, seeds if shape else seeds[:1]])), **sweep_options)
    period_name = {"regular": "T", "aws-site": "nominal Tz"}.get(varied.spectrum, "Tp")
    return PowerMatrix(runs, metric, actual[0], actual[1], period_name, shape)


def _generators(diagram: Diagram) -> dict[str, Found]:
    return {found.path: found for found in all_blocks(diagram) if isinstance(found.block, WaveGenerator)}


def find_generator(diagram: Diagram, name: str = "") -> Found:
    """The WaveGenerator of that name, or the only one. It must make a synthetic sea."""
    generators = _generators(diagram)
    if not generators:
        raise InputError(
            "the diagram has 0 WaveGenerator blocks, and a power matrix needs one. "
            "Use `blocksim sweep` for other diagrams."
        )
    if name and name not in generators:
        raise InputError(f"there is no WaveGenerator {brief(name)}. {suggest(name, list(generators))}")
    if not name and len(generators) > 1:
        raise InputError(
            f"the diagram has {len(generators)} WaveGenerator blocks: {', '.join(generators)}. Name the one "
            "to vary with --generator (`generator` in Python)."
        )
    found = generators[name or next(iter(generators))]
    generator: Any = found.block
    if generator.file or generator.spectrum == "measured":
        raise InputError(
            "a measured sea has no height or period to vary. Empty the file, and choose a spectrum.",
            block=found.path,
            parameter="file",
        )
    return found


def other_generators(diagram: Diagram, found: Found) -> list[str]:
    """The names of the WaveGenerators beside the one that is varied."""
    return [path for path in _generators(diagram) if path != found.path]


def _distinct_seeds(diagram: Diagram, found: Found, name: str, seeds: Sequence[int]) -> tuple[str, list[int]]:
    """The name to vary for the seed, and values for it that never give two generators the same one."""

    def clashes(name: str, seed: int) -> bool:
        blocks: dict[str, Any] = {p: f.block for p, f in _generators(at_point(diagram, {name: seed})).items()}
        own = blocks.pop(found.path).seed
        return any(
            block.seed == own and (block.file or block.spectrum != "regular") for block in blocks.values()
        )

    # Each other generator with a fixed seed rules out one number, so one of these spare ones is always free.
    spare = range(max(seeds, default=0) + 1, max(seeds, default=0) + 1 + len(_generators(diagram)))
    for candidate in (name, f"{found.path}.seed"):
        free = (seed for seed in spare if not clashes(candidate, seed))
        chosen = [next(free, None) if clashes(candidate, seed) else seed for seed in seeds]
        if None not in chosen:
            break
    return candidate, [seed for seed in chosen if seed is not None]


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
