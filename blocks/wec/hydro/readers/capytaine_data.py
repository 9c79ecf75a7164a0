"""Capytaine's datasets, in memory or as netCDF: dimensional, with time as exp(-i omega t)."""

from __future__ import annotations

import dataclasses
import io
from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.files.hdf5 import Variables
from blocksim.files.storage import Warn

from .. import coefficients
from ..coefficients import Dof, Hydro
from .text import hydrostatics, words

# The default density of meshmagick in kg/m3, with which Capytaine 1 computed its hydrostatics.
_MESHMAGICK_DENSITY = 1023
_SQUARE = ("influenced_dof", "radiating_dof")
_WANTED = (
    *_SQUARE,
    *("omega", "added_mass", "radiation_damping", "wave_direction", "complex", "rho", "forward_speed"),
    *("excitation_force", "diffraction_force", "Froude_Krylov_force", "body_name", "body"),
    *("hydrostatic_stiffness", "hydrostatic_S", "inertia_matrix", "displaced_volume"),
)
# Densities closer than this share cannot be told apart by the longest wave's force.
_DISTINCT_DENSITY = 0.01
# The stiffness is rescaled only if meshmagick's density explains it to within this share.
_DENSITY_MATCH = 0.003
# A sum of forces that is off by more than this share of the largest is not explained by rounding.
_SUM_TOLERANCE = 0.01


def dataset_variables(dataset: Any) -> Variables:
    return {
        name: (dataset[name].dims, np.asarray(dataset[name])) for name in _WANTED if name in dataset.variables
    }


def netcdf3_variables(data: bytes) -> Variables:
    from scipy.io import netcdf_file

    with netcdf_file(io.BytesIO(data)) as file:
        return {name: (variable.dimensions, variable.data) for name, variable in file.variables.items()}


def _joined(dimensions: tuple[str, ...], values: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """The variable with its characters joined into strings, since netCDF may store text one by one."""
    if values.dtype != "S1" or not dimensions:
        return dimensions, values
    return dimensions[:-1], np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]


def read_capytaine(variables: Variables, folder: Path | None, warn: Warn) -> Hydro:
    """The coefficients in a Capytaine dataset's variables. Raises InputError if one is missing.

    For a dataset without hydrostatics, `folder` may hold them as KH.dat and Hydrostatics.dat.
    """
    variables = {name: _joined(*variables[name]) for name in _WANTED if name in variables}
    if missing := [
        name for name in ("omega", "added_mass", "radiation_damping", *_SQUARE) if name not in variables
    ]:
        raise InputError(f"it has no '{missing[0]}'. Give a Capytaine dataset with its radiation results.")
    if "forward_speed" in variables and variables["forward_speed"][1].any():
        raise InputError("it was computed with a forward speed. Compute it again at rest.")
    frequency = (variables["omega"][0] or ("omega",))[0]
    omega = _arranged(variables, "omega", frequency)
    names, forces = words(variables["radiating_dof"][1]), words(variables["influenced_dof"][1])
    coefficients.refuse_oversized(len(omega), len(names))
    if missing := [name for name in names if name not in forces]:
        raise InputError(f"it has no force for the motion '{missing[0]}'. Compute it again with all of them.")
    kept = [forces.index(name) for name in names]
    own_name = [
        name for key in ("body_name", "body") if key in variables for name in words(variables[key][1])
    ]
    parts = [name.rpartition("__") for name in names]
    dofs = tuple(Dof(body or (own_name or ["body1"])[0], motion.lower()) for body, _, motion in parts)
    density = float(_arranged(variables, "rho")) if "rho" in variables else coefficients.DENSITY
    added_mass = _arranged(variables, "added_mass", frequency, *_SQUARE)[:, kept]
    headings, excitation = _excitation(variables, frequency, warn)
    stiffness, inertia = _hydrostatics(variables, dofs, kept, density, folder, warn)
    waves = (omega != 0) & (omega != np.inf)
    found = Hydro(
        format="Capytaine",
        dofs=dofs,
        omega=omega[waves],
        added_mass=added_mass[waves],
        damping=_arranged(variables, "radiation_damping", frequency, *_SQUARE)[waves][:, kept],
        headings=headings,
        excitation=excitation[waves][..., kept] if headings.size else np.zeros((waves.sum(), 0, len(dofs))),
        stiffness=stiffness,
        inertia=inertia,
        infinite_added_mass=added_mass[omega == np.inf][0] if np.inf in omega else None,
        density=density,
    )
    return _with_own_density(found, warn) if "hydrostatic_S" in variables else found


def _with_own_density(found: Hydro, warn: Warn) -> Hydro:
    """Version 1's hydrostatics came from meshmagick, whose default density need not be the dataset's.

    The heave force of the longest wave, which is hydrostatic, shows whether that happened.
    """
    heaves = [n for n, dof in enumerate(found.dofs) if dof.motion == "heave"]
    ratio = _MESHMAGICK_DENSITY / found.density
    if not heaves or not found.excitation.size or abs(ratio - 1) < _DISTINCT_DENSITY:
        return found
    force = abs(found.excitation[np.argmin(found.omega), 0, heaves[0]])
    if not abs(found.stiffness[heaves[0], heaves[0]] / (ratio * force) - 1) < _DENSITY_MATCH:
        return found
    warn(
        f"its stiffness disagrees with its excitation: it is that of water of {_MESHMAGICK_DENSITY} kg/m3, "
        f"the default of meshmagick. It was rescaled to the file's {found.density:g} kg/m3."
    )
    return dataclasses.replace(found, stiffness=found.stiffness / ratio)


def _arranged(variables: Variables, name: str, *axes: str) -> np.ndarray:
    """The variable with just these axes, in this order, and its complex values put together."""
    dimensions, values = variables[name]
    if "complex" in dimensions:
        labels = words(variables["complex"][1]) if "complex" in variables else ["re", "im"]
        real, imaginary = (
            values.take(labels.index(part), dimensions.index("complex")) for part in ("re", "im")
        )
        dimensions, values = tuple(d for d in dimensions if d != "complex"), real + 1j * imaginary
    sizes = dict(zip(dimensions, values.shape))
    if varied := [dimension for dimension in dimensions if dimension not in axes and sizes[dimension] > 1]:
        raise InputError(f"it holds results for several values of '{varied[0]}'. Select one, and save that.")
    order = sorted(
        range(values.ndim), key=lambda n: axes.index(dimensions[n]) if dimensions[n] in axes else -1
    )
    return values.transpose(order).reshape([sizes.get(axis, 1) for axis in axes]) * np.float64(1)


def _excitation(variables: Variables, frequency: str, warn: Warn) -> tuple[np.ndarray, np.ndarray]:
    total, diffraction, incident = (
        _arranged(variables, name, frequency, "wave_direction", "influenced_dof")
        if name in variables
        else None
        for name in ("excitation_force", "diffraction_force", "Froude_Krylov_force")
    )
    if diffraction is not None and incident is not None:
        if total is None:
            total = diffraction + incident
        elif (
            np.abs(diffraction + incident - total) > _SUM_TOLERANCE * np.abs(np.nan_to_num(total)).max()
        ).any():
            warn("its excitation, which is used, is not its diffraction plus its Froude-Krylov force.")
    if total is None:
        return np.zeros(0), np.zeros(0)
    return np.degrees(_arranged(variables, "wave_direction", "wave_direction")), total.conj()


def _hydrostatics(
    variables: Variables,
    dofs: tuple[Dof, ...],
    kept: list[int],
    density: float,
    folder: Path | None,
    warn: Warn,
) -> tuple[np.ndarray, np.ndarray]:
    stiffness = inertia = coefficients.rigid_matrix(dofs, {})
    if folder is not None and not {"hydrostatic_stiffness", "inertia_matrix"} <= set(variables):
        stiffness, inertia = hydrostatics(folder, dofs, density, warn)
    is_one_body = len({dof.body for dof in dofs}) == 1
    if "inertia_matrix" in variables:
        inertia = _arranged(variables, "inertia_matrix", *_SQUARE)[kept]
    elif "displaced_volume" in variables and is_one_body:
        mass = density * float(_arranged(variables, "displaced_volume"))
        inertia = coefficients.displaced_inertia(dofs, {dofs[0].body: mass})
    if "hydrostatic_stiffness" in variables and "hydrostatic_S" not in variables:
        stiffness = _arranged(variables, "hydrostatic_stiffness", *_SQUARE)[kept]
    elif "hydrostatic_stiffness" in variables and is_one_body:
        # Version 1 lists the upper triangle as S33, S34 and so on.
        matrix = np.zeros((6, 6))
        values = _arranged(variables, "hydrostatic_stiffness", "hydrostatic_S")
        for label, value in zip(words(variables["hydrostatic_S"][1]), values):
            row, column = int(label[-2]) - 1, int(label[-1]) - 1
            matrix[row, column] = matrix[column, row] = value
        stiffness = coefficients.rigid_matrix(dofs, {dofs[0].body: matrix})
    return stiffness, inertia
