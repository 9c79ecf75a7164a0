"""Hydrodynamic coefficients."""

# In release 1.0 this path was a module, which gave these names.
from .coefficients import (
    DENSITY,
    GRAVITY,
    MOST_DOFS,
    RIGID_MOTIONS,
    ROTATIONS,
    Dof,
    Hydro,
    body_names,
    displaced_inertia,
    refuse_oversized,
    rigid_matrix,
)

__all__ = [
    "DENSITY",
    "GRAVITY",
    "MOST_DOFS",
    "RIGID_MOTIONS",
    "ROTATIONS",
    "Dof",
    "Hydro",
    "body_names",
    "displaced_inertia",
    "refuse_oversized",
    "rigid_matrix",
]
