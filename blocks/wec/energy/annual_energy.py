"""A year's energy at a site, from a power matrix and a site's sea states."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from blocksim.errors import InputError
from blocksim.studies.sweep.grid import mean_and_margin

from ..seas.sea_states import HOURS_A_YEAR, PERIODS, Occurrences, SeaStates
from ..seas.spectra import SEA_WATER, Spectrum
from .power_matrices import PowerMatrix

# The default cells, in m and s, which are the usual bins of a scatter table.
_CELL = (0.5, 1.0)
# Cells that move the yield by more than this share get a warning.
_COARSE_WARNING = 0.03
# So do periods that miss the site's by this share on average, which is about the width of a JONSWAP's peak.
_FAR_PERIOD = 0.1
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

    `flux` is the mean energy flux in deep water, in W/m. `method` says which of the site's periods was used.
    """

    heights: np.ndarray
    periods: np.ndarray
    hours: np.ndarray
    missing_hours: float
    flux: float
    method: str

    @classmethod
    def of(cls, site: SeaStates | Occurrences, shape: Spectrum | None, rho: float = SEA_WATER) -> Climate:
        """A site's climate for the spectrum `shape`, which is the generator's at a height of 1 m and 1 s."""
        if shape is None:
            raise InputError(
                "regular waves cannot stand for a site's sea states. Set the WaveGenerator's spectrum to "
                "jonswap or another irregular one."
            )
        # Te comes first: a sea of the same height and Te carries the same power, whatever its shape.
        counts = {name: np.isfinite(site.periods[name]).sum() for name in PERIODS if name in site.periods}
        used = next(name for name, count in counts.items() if count >= _ENOUGH_ROWS * max(counts.values()))
        usable = np.isfinite(site.periods[used]) | (site.hm0 == 0)
        if not counts[used]:
            raise InputError(f"'{site.path}' gives no wave periods. Use another file.")
        hours, missing = site.hours(usable)
        if not (site.hm0[usable] > 0).any():
            raise InputError(f"'{site.path}' has only calms. Use another file.")
        ratio = getattr(shape, PERIODS[used][0])
        heights, periods = site.hm0[usable], np.nan_to_num(site.periods[used][usable] / ratio)
        fluxes = shape.power(rho) * heights**2 * periods
        method = f"The site's {PERIODS[used][1]} is used; it is {ratio:.3f} times the matrix's period."
        return cls(heights, periods, hours, missing, float(np.average(fluxes, weights=hours)), method)

    def scatter(self, heights: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """The hours nearest to each height and period. The outer cells are as wide as their neighbours."""
        if min(len(heights), len(periods)) < 2:
            raise InputError("a scatter table needs at least two heights and two periods. Give more.")
        edges = [Spectrum(centres, centres).edges for centres in (heights, periods)]
        return np.histogram2d(
            self.heights + _EDGE_SHIFT, self.periods + _EDGE_SHIFT, edges, weights=self.hours
        )[0]

    def interpolation(self, heights: np.ndarray, periods: np.ndarray, linear: bool = True) -> np.ndarray:
        """The hours that each cell's power counts for, if it is interpolated to each sea state in the matrix.

        Power over the height squared is interpolated, since for a linear device that does not depend on the
        height. It is bilinear between the centres; or that of the nearest cell, if not `linear`.
        """
        inside, hats = np.ones(len(self.hours), dtype=bool), []
        for values, centres in ((self.heights, heights), (self.periods, periods)):
            edges = Spectrum(centres, centres).edges
            inside &= (edges[0] <= values + _EDGE_SHIFT) & (values + _EDGE_SHIFT <= edges[-1])
            position = np.interp(values, centres, np.arange(len(centres)))
            position = position if linear else np.round(position)
            hats.append(np.maximum(1 - np.abs(position[:, None] - np.arange(len(centres))), 0))
        return (hats[0].T * (inside * self.hours * self.heights**2)) @ hats[1] / heights[:, None] ** 2

    def own_grid(self) -> tuple[list[float], list[float]]:
        """The heights and periods that occur, on each axis where they are few; else the covering grid's."""
        found = []
        for values, covering in zip((self.heights, self.periods), self.covering_grid()):
            own = sorted({float(f"{value:.5g}") for value in values[self.heights > 0]})
            # A scatter table's bins may be half the default size, and are still worth running as they are.
            is_binned = len(own) <= min(2 * len(covering), len(values) / 2)
            found.append(own if len(own) >= 2 and (is_binned or len(own) <= len(covering)) else covering)
        return found[0], found[1]

    def covering_grid(self) -> tuple[list[float], list[float]]:
        """The centres of cells of 0.5 m and 1 s that hold every sea state with waves."""
        waves = self.heights > 0
        heights, periods = (
            (np.arange(values.min() // step, max(values.max() // step, values.min() // step + 1) + 1) + 0.5)
            * step
            for values, step in (
                (self.heights[waves] + _EDGE_SHIFT, _CELL[0]),
                (self.periods[waves] + _EDGE_SHIFT, _CELL[1]),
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
    counted : ndarray, shape (heights, periods)
        The hours for which each cell's power counts. It differs from `scatter` where power is interpolated.
    """

    climate: Climate
    scatter: np.ndarray
    mean_power: float
    margin: float
    outside_hours: float
    warnings: list[str]
    counted: np.ndarray | None = None

    @property
    def annual_energy(self) -> float:
        """The energy in a year of 365.25 days, in MWh."""
        return self.mean_power * HOURS_A_YEAR / 1e6

    @property
    def capture_width(self) -> float:
        """The mean power over the site's mean energy flux, in metres."""
        return self.mean_power / self.climate.flux


def energy_yield(matrix: PowerMatrix, site: SeaStates | Occurrences, rho: float = SEA_WATER) -> EnergyYield:
    """Estimate a device's mean power and annual energy at a site.

    Each sea state of a time series counts, for the hours that it lasted, in the nearest cell of the matrix.
    A scatter table or a weighted list has too few for those errors to cancel, so there the power is
    interpolated to each.

    Parameters
    ----------
    matrix : PowerMatrix
        From `power_matrix`, with irregular waves and at least two heights and two periods.
    site : SeaStates or Occurrences
        What `read_sea` returns for a scatter table, weighted sea states, or a time series of heights and
        periods or of spectra. A time series should span whole years.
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
        If the matrix is of regular waves or too small, or the site is one sea or gives no wave periods.
    """
    if not isinstance(site, SeaStates | Occurrences):
        raise InputError("the site is one sea. Give a scatter table, weighted sea states or a time series.")
    climate = Climate.of(site, matrix.shape, rho)
    scatter, measured = climate.scatter(matrix.heights, matrix.periods), climate.hours.sum()
    is_series = isinstance(site, SeaStates)
    interpolated = climate.interpolation(matrix.heights, matrix.periods)
    counted = scatter if is_series else interpolated
    samples = matrix.sweep[matrix.metric]
    samples = np.nan_to_num(np.where(np.isnan(samples), matrix.power[..., None], samples))
    # A seed gives similar waves in every cell, so the cells' errors are not independent. The margin is
    # therefore taken across the seeds' whole years.
    mean, margin = mean_and_margin(np.tensordot(counted / measured, samples, 2))
    # A calm gives no power wherever it lies.
    waves = replace(climate, hours=climate.hours * (climate.heights > 0))
    outside = round(float(waves.hours.sum() - waves.scatter(matrix.heights, matrix.periods).sum()), 6) + 0.0
    failed = counted[np.isnan(matrix.power)].sum()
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
    other = interpolated if is_series else climate.interpolation(matrix.heights, matrix.periods, linear=False)
    change = np.sum((other - counted) * samples.mean(axis=-1)) / measured
    warnings += _coarseness(climate, matrix, float(change / mean) if mean else 0.0, is_series)
    if is_series and abs(days - 365.25 * max(round(days / 365.25), 1)) > _SEASON_DAYS:
        warnings.append(f"the site's data span {days:.0f} days, not whole years, so seasons bias the yield.")
    if climate.missing_hours > _MISSING_WARNING * days * 24:
        warnings.append(
            f"{climate.missing_hours / days / 24:.0%} of the hours are missing, which may bias the yield."
        )
    if margin > _MARGIN_WARNING * abs(mean):
        warnings.append("chance moves the yield by more than a fifth. Use more seeds, or longer runs.")
    return EnergyYield(climate, scatter, float(mean), float(margin), outside, warnings, counted)


def _coarseness(climate: Climate, matrix: PowerMatrix, change: float, is_series: bool) -> list[str]:
    """A warning if the cells are too large. `change` is the yield's share that the other method adds."""
    flux = climate.hours * climate.heights**2 * climate.periods
    flux = flux * (climate.periods > matrix.periods[0]) * (climate.periods < matrix.periods[-1])
    # Both methods may miss a resonance between two periods alike.
    distance = flux @ np.abs(climate.periods[:, None] - matrix.periods).min(axis=1)
    if abs(change) > _COARSE_WARNING:
        way = "interpolating between them" if is_series else "taking the nearest in place of interpolating"
        cause = f"{way} would change the yield by {change:+.1%}"
    elif distance > _FAR_PERIOD * (flux @ climate.periods):
        cause = f"its seas lie on average {distance / flux.sum():.1f} s from the nearest period"
    else:
        return []
    return [f"the matrix's cells are coarse for this site: {cause}. Use more heights and periods."]
