"""Seas, hydrodynamic data, wave energy converters and their controllers."""

from .._aliases import moved_modules
from .control.fourier_optimum import galerkin_optimum
from .devices.excitation import ExcitationFilter
from .energy.annual_energy import energy_yield
from .energy.power_matrices import power_matrix
from .hydro.coefficients import Hydro
from .hydro.radiation import fit_radiation
from .hydro.readers.formats import read_hydro
from .seas.sea_files import read_sea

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

__getattr__ = moved_modules(__name__)
