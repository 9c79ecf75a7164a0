"""Hydrodynamic coefficients."""

# In release 1.0 this path was a module, which gave these names.
from .coefficients import Dof, Hydro

__all__ = ["Dof", "Hydro"]
