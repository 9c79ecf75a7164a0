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
from ..coefficients import Dof, Hull, Hydro
from .conventions import MINUS, Conventions
from .hydrostatics import Hydrostatics, floating_inertia, mass_offset, read_hydrostatics, stiffness_matrix
from .text import words

# The default density of meshmagick in kg/m3, with which Capytaine 1 computed its hydrostatics.
_MESHMAGICK_DENSITY = 1023
_SQUARE = ("influenced_dof", "radiating_dof")
_WANTED = (
    *_SQUARE,
    *("omega", "added_mass", "radiation_damping", "wave_direction", "complex", "rho", "forward_speed"),
    *("excitation_force", "diffraction_force", "Froude_Krylov_force", "body_name", "body"),
    *("hydrostatic_stiffness", "hydrostatic_S", "inertia_matrix", "displaced_volume", "disp_mass"),
    *("g", "water_depth", "center_of_mass", "center_of_buoyancy", "rotation_center", "rigid_body_component"),
)
# Densities closer than this share cannot be told apart by the longest wave's force.
_DISTINCT_DENSITY = 0.01
# The stiffness is rescaled only if meshmagick's density explains it to within this share.
_DENSITY_MATCH = 0.003
# Values that should be equal, and differ by more than this share, are not explained by rounding.
_ROUNDING = 0.01
# A stiffness below this share of the largest is zero.
_NOISE = 1e-6


def dataset_variables(dataset: Any) -> Variables:
    return {
        name: (dataset[name].dims, np.asarray(dataset[name])) for name in _WANTED if name in dataset.variables
    }


def netcdf3_variables(data: bytes) -> Variables:
    from scipy.io import netcdf_file

    with netcdf_file(io.BytesIO(data)) as file:
        return {name: (variable.dimensions, variable.data) for name, variable in file.variables.items()}


def _joined(name: str, dimensions: tuple[str, ...], values: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """The variable with its characters joined into strings, since netCDF may store text one by one."""
    if values.dtype != "S1" or not dimensions or dimensions[-1] == name:
        return dimensions, values
    return dimensions[:-1], np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]


def read_capytaine(variables: Variables, folder: Path | None, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients in a Capytaine dataset's variables. Raises InputError if one is missing.

    For a dataset without hydrostatics, `folder` may hold them as KH.dat and Hydrostatics.dat.
    """
    variables = {name: _joined(name, *variables[name]) for name in _WANTED if name in variables}
    if missing := [
        name for name in ("omega", "added_mass", "radiation_damping", *_SQUARE) if name not in variables
    ]:
        raise InputError(
            f"it has no '{missing[0]}', so it is not a Capytaine dataset with radiation results, "
            "nor BEMIO's. "
            "Give one of those."
        )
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
    own_name = own_name[:1] if len(set(own_name)) == 1 or "body_name" in variables else []
    parts = [name.rpartition("__") for name in names]
    dofs = tuple(Dof(body or (own_name or ["body1"])[0], motion.lower()) for body, _, motion in parts)
    density = float(_arranged(variables, "rho")) if "rho" in variables else coefficients.DENSITY
    added_mass = _arranged(variables, "added_mass", frequency, *_SQUARE)[:, kept]
    headings, excitation = _excitation(variables, frequency, warn)
    stiffness, inertia, hulls = _hydrostatics(variables, dofs, kept, density, folder, warn)
    waves = (omega != 0) & (omega != np.inf)
    found = Hydro(
        format="Capytaine",
        dofs=dofs,
        omega=omega[waves],
        added_mass=added_mass[waves],
        damping=_arranged(variables, "radiation_damping", frequency, *_SQUARE)[waves][:, kept],
        headings=headings,
        excitation=conventions.forces(excitation[waves][..., kept], MINUS)
        if headings.size
        else np.zeros((waves.sum(), 0, len(dofs))),
        stiffness=stiffness,
        inertia=inertia,
        infinite_added_mass=added_mass[omega == np.inf][0] if np.inf in omega else None,
        density=density,
        hulls=hulls,
        depth=float(_arranged(variables, "water_depth")) if "water_depth" in variables else None,
        gravity=float(_arranged(variables, "g")) if "g" in variables else coefficients.GRAVITY,
    )
    return _with_own_density(found, warn) if "hydrostatic_S" in variables else found


def is_wecopttools(found: Hydro) -> bool:
    """WecOptTool adds "_immersed" to its body's name, and solves at the harmonics of one frequency."""
    harmonics = found.omega / found.omega[0]
    is_named = any(body.endswith("_immersed") for body in found.bodies)
    return found.format == "Capytaine" and is_named and np.allclose(harmonics, np.arange(len(harmonics)) + 1)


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
        # Some versions of WecOptTool conjugate the two parts, and leave their sum as Capytaine gave it.
        if total is None or np.allclose(total.conj(), diffraction + incident, atol=0, equal_nan=True):
            total = diffraction + incident
        elif (np.abs(diffraction + incident - total) > _ROUNDING * np.abs(np.nan_to_num(total)).max()).any():
            warn("its excitation, which is used, is not its diffraction plus its Froude-Krylov force.")
    if total is None:
        return np.zeros(0), np.zeros(0)
    return np.degrees(_arranged(variables, "wave_direction", "wave_direction")), total


def _hydrostatics(
    variables: Variables,
    dofs: tuple[Dof, ...],
    kept: list[int],
    density: float,
    folder: Path | None,
    warn: Warn,
) -> tuple[np.ndarray, np.ndarray, dict[str, Hull]]:
    bodies = list(dict.fromkeys(dof.body for dof in dofs))
    beside = _beside(variables, dofs, kept, folder, warn) if folder is not None else {}
    stiffness = stiffness_matrix(dofs, beside)
    hulls = {
        body: _hull(variables, bodies, body, density, beside[body].hull if beside else Hull())
        for body in bodies
    }
    inertia, is_one_body = floating_inertia(dofs, hulls, density), len(bodies) == 1
    if "inertia_matrix" in variables:
        inertia = _arranged(variables, "inertia_matrix", *_SQUARE)[kept]
        hulls = {body: _weighed(hull, dofs, inertia, body) for body, hull in hulls.items()}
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
    return stiffness, inertia, hulls


def _beside(
    variables: Variables, dofs: tuple[Dof, ...], kept: list[int], folder: Path, warn: Warn
) -> dict[str, Hydrostatics]:
    """The hydrostatic files beside the dataset, unless its own stiffness shows them to be another run's."""
    bodies = list(dict.fromkeys(dof.body for dof in dofs))
    if "hydrostatic_stiffness" not in variables or "hydrostatic_S" in variables:
        return read_hydrostatics(folder, bodies, warn)
    try:
        found = read_hydrostatics(folder, bodies, warn)
    except InputError:
        return {}
    own = np.diag(_arranged(variables, "hydrostatic_stiffness", *_SQUARE)[kept])
    differences = np.abs(np.diag(stiffness_matrix(dofs, found)) - own)
    return {} if (differences > _ROUNDING * np.abs(own) + _NOISE * np.abs(own).max()).any() else found


def _hull(variables: Variables, bodies: list[str], body: str, density: float, beside: Hull) -> Hull:
    """What the dataset says of a body, and failing that what the files `beside` it say."""

    def own(name: str, size: int, default: Any) -> Any:
        if name not in variables:
            return default
        dimensions, values = variables[name]
        for axis, dimension in enumerate(dimensions):
            if dimension in ("body", "rigid_body_component") and dimension in variables:
                names = words(variables[dimension][1])
                if body in names:
                    values = values.take(names.index(body), axis)
                    break
        else:
            values = values if len(bodies) == 1 else np.zeros(0)
        is_usable = values.size == size and values.dtype.kind in "fiu" and np.isfinite(values).all()
        return values.ravel().astype(float) if is_usable else default

    mass = own("disp_mass", 1, None)
    volume = own("displaced_volume", 1, None if mass is None else mass / density)
    return Hull(
        beside.volume if volume is None else float(volume[0]),
        own("center_of_buoyancy", 3, beside.centre_of_buoyancy),
        own("center_of_mass", 3, beside.centre_of_gravity),
        own("rotation_center", 3, None),
    )


def _weighed(hull: Hull, dofs: tuple[Dof, ...], inertia: np.ndarray, body: str) -> Hull:
    """The hull with what the inertia matrix tells: the mass, and where it lies from the rotation centre."""
    offset = mass_offset(dofs, inertia, body)
    gravity, rotation = hull.centre_of_gravity, hull.rotation_centre
    if gravity is not None and rotation is None and np.isfinite(offset[[0, 2]]).all():
        # With pitch alone, any point of its axis will do.
        rotation = gravity - np.nan_to_num(offset)
    elif gravity is None and rotation is not None and np.isfinite(offset).all():
        gravity = rotation + offset
    masses = [
        float(inertia[n, n])
        for n, dof in enumerate(dofs)
        if dof.body == body and dof.motion in coefficients.RIGID_MOTIONS[:3] and inertia[n, n] > 0
    ]
    return dataclasses.replace(
        hull, centre_of_gravity=gravity, rotation_centre=rotation, weighed_mass=masses[0] if masses else None
    )
