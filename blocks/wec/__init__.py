"""Seas, hydrodynamic data, wave energy converters and their controllers."""

from .annual_energy import energy_yield
from .excitation import ExcitationFilter
from .fourier_optimum import galerkin_optimum
from .hydro import Hydro
from .hydro_files import read_hydro
from .power_matrices import power_matrix
from .radiation import fit_radiation
from .sea_files import read_sea

__all__ = [
    "ExcitationFilter",
    "Hydro",
    "energy_yield",
    "fit_radiation",
    "galerkin_optimum",
    "power_matrix",
    "read_hydro",
    "read_sea",
]
