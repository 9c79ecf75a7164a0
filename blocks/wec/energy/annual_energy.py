"""A year's energy at a site, from a power matrix and a buoy's sea states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from blocksim.errors import InputError
from blocksim.studies.sweep.grid import mean_and_margin

from ..seas.sea_states import SeaStates
from ..seas.spectra import SEA_WATER, Spectrum
from .power_matrices import PowerMatrix

HOURS_A_YEAR = 8766

_PERIODS = {"te": "energy_period", "tp": "peak_period", "tz": "zero_crossing_period"}
_PERIOD_NAMES = {"te": "energy period Te", "tp": "peak period Tp", "tz": "zero-crossing period Tz"}


@dataclass(frozen=True)
class Climate:
    """A site's sea states in the terms of one spectrum's `heights` and `periods`, each lasting `hours`.

    `flux` is the mean energy flux in deep water, in W/m. `method` says which of the buoy's periods was used.
    """

    heights: np.ndarray
    periods: np.ndarray
    hours: np.ndarray
    missing_hours: float
    flux: float
    method: str

    @classmethod
    def of(cls, site: SeaStates, shape: Spectrum | None, rho: float = SEA_WATER) -> Climate:
        """`shape` is the generator's spectrum at 1 m and 1 s."""
        if shape is None:
            raise InputError(
                "regular waves cannot stand for a site's sea states. Set the WaveGenerator's spectrum to "
                "jonswap or another irregular one."
            )
        # Te comes first: a sea of the same height and Te carries the same power, whatever its shape.
        counts = {name: np.isfinite(site.periods[name]).sum() for name in _PERIODS}
        used = next(name for name, count in counts.items() if count >= 0.9 * max(counts.values()))
        usable = np.isfinite(site.periods[used]) | (site.hm0 == 0)
        if not counts[used]:
            raise InputError(f"'{site.path}' gives no wave periods. Use another file.")
        hours, missing = site.hours(usable)
        ratio = getattr(shape, _PERIODS[used])
        heights, periods = site.hm0[usable], np.nan_to_num(site.periods[used][usable] / ratio)
        fluxes = shape.power(rho) * heights**2 * periods
        method = f"The buoy's {_PERIOD_NAMES[used]} is used; it is {ratio:.3f} times the matrix's period."
        return cls(heights, periods, hours, missing, float(np.average(fluxes, weights=hours)), method)

    def scatter(self, heights: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """The hours nearest to each height and period. The outer cells are as wide as their neighbours."""
        if min(len(heights), len(periods)) < 2:
            raise InputError("a scatter table needs at least two heights and two periods. Give more.")
        edges = [Spectrum(centres, centres).edges for centres in (heights, periods)]
        # Buoys round their figures, so many lie on an edge. Those count upwards, whatever the last bit says.
        return np.histogram2d(self.heights + 1e-9, self.periods + 1e-9, edges, weights=self.hours)[0]

    def covering_grid(self) -> tuple[list[float], list[float]]:
        """The centres of cells of 0.5 m and 1 s that hold every sea state with waves."""
        waves = self.heights > 0
        heights, periods = (
            (np.arange(values.min() // step, max(values.max() // step, values.min() // step + 1) + 1) + 0.5)
            * step
            for values, step in ((self.heights[waves] + 1e-9, 0.5), (self.periods[waves] + 1e-9, 1.0))
        )
        return heights.tolist(), periods.tolist()


@dataclass(frozen=True)
class EnergyYield:
    """`mean_power` in W over the measured hours, with `margin`, half of its 95% interval across seeds.

    `scatter` has the hours in each cell of the matrix. Hours outside it, or in a cell whose runs all failed,
    give no power. Missing hours are taken to be like the measured ones.
    """

    climate: Climate
    scatter: np.ndarray
    mean_power: float
    margin: float
    outside_hours: float
    warnings: list[str]

    @property
    def annual_energy(self) -> float:
        """In MWh."""
        return self.mean_power * HOURS_A_YEAR / 1e6

    @property
    def capture_width(self) -> float:
        """The mean power over the site's mean energy flux, in metres."""
        return self.mean_power / self.climate.flux


def energy_yield(matrix: PowerMatrix, site: SeaStates, rho: float = SEA_WATER) -> EnergyYield:
    climate = Climate.of(site, matrix.shape, rho)
    scatter, measured = climate.scatter(matrix.heights, matrix.periods), climate.hours.sum()
    samples = matrix.sweep[matrix.metric]
    samples = np.nan_to_num(np.where(np.isnan(samples), matrix.power[..., None], samples))
    # A seed gives similar waves in every cell, so the cells' errors are not independent; whole years are.
    mean, margin = mean_and_margin(np.tensordot(scatter / measured, samples, 2))
    outside = round(float(measured - scatter.sum()), 6)
    failed = scatter[np.isnan(matrix.power)].sum()
    days = (measured + climate.missing_hours) / 24
    warnings = []
    if outside > 0:
        warnings.append(
            f"{outside:,.0f} of {measured:,.0f} hours lie outside the matrix, and count as no power. "
            "Widen the heights and periods, unless the device is shut down there."
        )
    if failed:
        warnings.append(
            f"{failed:,.0f} hours lie in sea states whose runs all failed, and count as no power."
        )
    if abs(days - 365.25 * max(round(days / 365.25), 1)) > 30:
        warnings.append(f"the site's data span {days:.0f} days, not whole years, so seasons bias the yield.")
    if climate.missing_hours > 0.1 * days * 24:
        warnings.append(
            f"{climate.missing_hours / days / 24:.0%} of the hours are missing, which may bias the yield."
        )
    if margin > 0.2 * abs(mean):
        warnings.append("chance moves the yield by more than a fifth. Use more seeds, or longer runs.")
    return EnergyYield(climate, scatter, float(mean), float(margin), outside, warnings)
