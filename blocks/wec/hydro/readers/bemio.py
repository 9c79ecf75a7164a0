"""BEMIO's .h5 files.

BEMIO normalises as WAMIT does with a length scale of 1 m, whatever its unit labels say, unless it is marked
`scaled`. Time is exp(+i omega t).
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.files.hdf5 import Variables
from blocksim.files.storage import Warn

from .. import coefficients
from ..coefficients import RIGID_MOTIONS, Dof, Hull, Hydro
from .conventions import PLUS, Conventions
from .hydrostatics import floating_inertia, stated_inertia, structural_stiffness
from .text import words

# A magnitude that is off by more than this share of the largest force is not explained by rounding.
_MAGNITUDE_TOLERANCE = 0.01


def read_bemio(file: Variables, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients in a BEMIO file's variables. Raises InputError if one is missing."""

    def read(name: str, default: Any = None) -> np.ndarray:
        if name not in file and default is None:
            raise InputError(f"it has no '{name}'. Write it again with BEMIO.")
        return file[name][1] if name in file else np.asarray(default)

    folders = {name.partition("/")[0] for name in file}
    groups = list(itertools.takewhile(folders.__contains__, (f"body{n}" for n in itertools.count(1))))
    omega = read("simulation_parameters/w").ravel().astype(float)
    headings = read("simulation_parameters/wave_dir", 0.0).ravel().astype(float)
    density = float(read("simulation_parameters/rho", coefficients.DENSITY).item())
    gravity = float(read("simulation_parameters/g", coefficients.GRAVITY).item())
    is_scaled = words(read("simulation_parameters/scaled", 0))[0].lower() in ("true", "1", "1.0")
    mass_unit, force_unit = (1, 1) if is_scaled else (density, density * gravity)

    def stacked(name: str) -> np.ndarray:
        """The bodies' rows, one below another, with the frequency moved to the front."""
        return np.moveaxis(np.concatenate([read(f"{group}/hydro_coeffs/{name}") for group in groups]), -1, 0)

    def everywhere(name: str) -> bool:
        return all(f"{group}/hydro_coeffs/{name}" in file for group in groups)

    added_mass = stacked("added_mass/all")
    coefficients.refuse_oversized(*added_mass.shape[:2])
    bodies = coefficients.body_names([words(read(f"{group}/properties/name", ""))[0] for group in groups])
    dofs: list[Dof] = []
    stiffness, hulls = np.zeros(added_mass.shape[1:]), {}
    # A body with generalised modes has its structure's matrices too, which are dimensional.
    mass, damping, springs = (np.zeros_like(stiffness) for _ in range(3))
    for group, body in zip(groups, bodies):
        count = len(read(f"{group}/hydro_coeffs/added_mass/all"))
        if count < 6:
            raise InputError(f"its {group} has {count} modes and does not say which. Write it with all six.")
        own = slice(len(dofs), len(dofs) + count)
        dofs += [Dof(body, RIGID_MOTIONS[n] if n < 6 else f"mode{n + 1}") for n in range(count)]
        restoring = read(f"{group}/hydro_coeffs/linear_restoring_stiffness", np.diag([np.nan] * count))
        stiffness[own, own] = np.squeeze(restoring)
        # BEMIO takes every body's motions about the point that it calls the centre of gravity.
        volume, buoyancy, centre = (
            read(f"{group}/properties/{name}", np.nan).ravel().astype(float)
            for name in ("disp_vol", "cb", "cg")
        )
        hulls[body] = Hull(float(volume[0]), buoyancy, centre, centre)
        for matrix, name in zip((mass, damping, springs), ("mass", "damping", "stiffness")):
            if f"{group}/properties/{name}" in file and count > 6:
                matrix[own] = read(f"{group}/properties/{name}").reshape(count, -1)
    excitation = stacked("excitation/re") + 1j * stacked("excitation/im")
    if (
        everywhere("excitation/mag")
        and (
            np.abs(stacked("excitation/mag") - np.abs(excitation))
            > _MAGNITUDE_TOLERANCE * np.abs(np.nan_to_num(excitation)).max()
        ).any()
    ):
        warn("its excitation's magnitude disagrees with the real and imaginary parts, which are used.")
    return Hydro(
        format="BEMIO",
        dofs=tuple(dofs),
        omega=omega,
        added_mass=added_mass * mass_unit,
        damping=stacked("radiation_damping/all") * (1 if is_scaled else density * omega[:, None, None]),
        headings=headings,
        excitation=conventions.forces(excitation.transpose(0, 2, 1), PLUS) * force_unit,
        stiffness=stiffness * force_unit + structural_stiffness(dofs, springs, damping, warn),
        inertia=stated_inertia(dofs, mass, floating_inertia(dofs, hulls, density)),
        infinite_added_mass=stacked("added_mass/inf_freq").T * mass_unit
        if everywhere("added_mass/inf_freq")
        else None,
        density=density,
        hulls=hulls,
        depth=_depth(read("simulation_parameters/water_depth", np.nan)),
        gravity=gravity,
    )


def _depth(value: np.ndarray) -> float:
    """Deep water is the word "infinite", or 0 in data from Nemoh."""
    word = words(value)[0].lower()
    return np.inf if word.startswith("inf") or float(word) <= 0 else float(word)
