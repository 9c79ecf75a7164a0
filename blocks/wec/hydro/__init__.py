"""Hydrodynamic coefficients from boundary-element codes, and the radiation model that is fitted to them.

Read in this order:

- coefficients.py defines `Hydro`, the one form that all data take.
- layout.py finds where its bodies lie, to interpolate their forces, with the waves of dispersion.py.
- readers/ reads each code's files into it, and checks.py looks for faults in the result.
- parameters.py lets a block name such a file.
- radiation_memory.py relates damping, added mass and the impulse response.
- radiation.py fits a passive state-space model, with the numerics of rational.py and least_distance.py.
- response.py judges such a model by the motion that it gives.
- summary.py is what `blocksim inspect` shows.
"""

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
