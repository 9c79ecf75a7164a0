"""A year's energy at a site, from a power matrix and a buoy's sea states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from blocksim.errors import InputError
from blocksim.studies.sweep.grid import mean_and_margin

from ..seas.sea_states import SeaStates
from ..seas.spectra import SEA_WATER, Spectrum
from .power_matrices import PowerMatrix

# A mean year has 365.25 days.
HOURS_A_YEAR = 8766

_PERIODS = {"te": "energy_period", "tp": "peak_period", "tz": "zero_crossing_period"}
_PERIOD_NAMES = {"te": "energy period Te", "tp": "peak period Tp", "tz": "zero-crossing period Tz"}
# Buoys round their figures, so many lie on a cell's edge. This shift puts them all in the upper cell.
_EDGE_SHIFT = 1e-9
# A preferred kind of period is used if it has at least this share of the rows of the best-covered kind.
_ENOUGH_ROWS = 0.9
# Data that miss a whole number of years by more than a month weight the seasons unevenly.
_SEASON_DAYS = 30
# Buoys often fail in storms, so more than this share of missing hours gets a warning.
_MISSING_WARNING = 0.1
# A confidence interval beyond this share of the yield is too wide to compare designs by.
_MARGIN_WARNING = 0.2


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
        """A site's climate for the spectrum `shape`, which is the generator's at a height of 1 m and 1 s."""
        if shape is None:
            raise InputError(
                "regular waves cannot stand for a site's sea states. Set the WaveGenerator's spectrum to "
                "jonswap or another irregular one."
            )
        # Te comes first: a sea of the same height and Te carries the same power, whatever its shape.
        counts = {name: np.isfinite(site.periods[name]).sum() for name in _PERIODS}
        used = next(name for name, count in counts.items() if count >= _ENOUGH_ROWS * max(counts.values()))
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
        return np.histogram2d(
            self.heights + _EDGE_SHIFT, self.periods + _EDGE_SHIFT, edges, weights=self.hours
        )[0]

    def covering_grid(self) -> tuple[list[float], list[float]]:
        """The centres of cells of 0.5 m and 1 s that hold every sea state with waves."""
        waves = self.heights > 0
        heights, periods = (
            (np.arange(values.min() // step, max(values.max() // step, values.min() // step + 1) + 1) + 0.5)
            * step
            for values, step in (
                (self.heights[waves] + _EDGE_SHIFT, 0.5),
                (self.periods[waves] + _EDGE_SHIFT, 1.0),
            )
        )
        return heights.tolist(), periods.tolist()


@dataclass(frozen=True)
class EnergyYield:
    """What a device yields at a site.

    Hours outside the power matrix, or in a cell whose runs all failed, give no power. Missing hours are taken
    to be like the measured ones.

    Attributes
    ----------
    climate : Climate
        The site's sea states, with their `hours` and the mean energy `flux` in W/m.
    scatter : ndarray, shape (heights, periods)
        The hours in each cell of the power matrix.
    mean_power, margin : float
        The mean power over the measured hours, and half of its 95% confidence interval across seeds, in W.
    outside_hours : float
        The measured hours that lie outside the matrix.
    warnings : list of str
        Whatever may bias the figures.
    """

    climate: Climate
    scatter: np.ndarray
    mean_power: float
    margin: float
    outside_hours: float
    warnings: list[str]

    @property
    def annual_energy(self) -> float:
        """The energy in a year of 365.25 days, in MWh."""
        return self.mean_power * HOURS_A_YEAR / 1e6

    @property
    def capture_width(self) -> float:
        """The mean power over the site's mean energy flux, in metres."""
        return self.mean_power / self.climate.flux


def energy_yield(matrix: PowerMatrix, site: SeaStates, rho: float = SEA_WATER) -> EnergyYield:
    """Estimate a device's mean power and annual energy at a site.

    Each of the site's sea states counts, for the hours that it lasted, in the nearest cell of the matrix.

    Parameters
    ----------
    matrix : PowerMatrix
        From `power_matrix`, with irregular waves and at least two heights and two periods.
    site : SeaStates
        What `read_sea` returns for an NDBC file. It should span whole years.
    rho : float, optional
        The water's density in kg/m3. It affects only the wave power and the capture width.

    Returns
    -------
    EnergyYield
        It has `annual_energy` in MWh, `mean_power` and its `margin` in W, `capture_width` in m, the `scatter`
        table in hours, and `warnings`.

    Raises
    ------
    InputError
        If the matrix is of regular waves or too small, or the site gives no wave periods.
    """
    climate = Climate.of(site, matrix.shape, rho)
    scatter, measured = climate.scatter(matrix.heights, matrix.periods), climate.hours.sum()
    samples = matrix.sweep[matrix.metric]
    samples = np.nan_to_num(np.where(np.isnan(samples), matrix.power[..., None], samples))
    # A seed gives similar waves in every cell, so the cells' errors are not independent. The margin is
    # therefore taken across the seeds' whole years.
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
    if abs(days - 365.25 * max(round(days / 365.25), 1)) > _SEASON_DAYS:
        warnings.append(f"the site's data span {days:.0f} days, not whole years, so seasons bias the yield.")
    if climate.missing_hours > _MISSING_WARNING * days * 24:
        warnings.append(
            f"{climate.missing_hours / days / 24:.0%} of the hours are missing, which may bias the yield."
        )
    if margin > _MARGIN_WARNING * abs(mean):
        warnings.append("chance moves the yield by more than a fifth. Use more seeds, or longer runs.")
    return EnergyYield(climate, scatter, float(mean), float(margin), outside, warnings)
