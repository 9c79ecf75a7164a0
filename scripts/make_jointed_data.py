"""Computes the jointed devices' files with Capytaine 3: python scripts/make_jointed_data.py [NAME...]

Each body moves about its centre of gravity, and has a lid against irregular frequencies. The hydrostatics are
closed forms. The files go to diagrams/data.
"""

import logging
import sys
from typing import NamedTuple

import capytaine
import numpy as np
import xarray
from make_hydro_data import GRAVITY, revolved, save
from scipy.linalg import block_diag

DENSITY = 1025
MOTIONS = ("Surge", "Sway", "Heave", "Roll", "Pitch", "Yaw")
PLANAR, ALL = [0, 2, 4], list(range(6))


class Part(NamedTuple):
    """One body, whose centres of gravity and buoyancy lie on one vertical."""

    faces: np.ndarray
    centre_of_gravity: tuple[float, float, float]
    buoyancy_height: float
    volume: float
    waterplane: tuple[float, float, float]
    """The area, and its second moments about the x and y axes."""


def box(length: float, width: float, draught: float, x: float, counts: tuple[int, int, int]) -> tuple:
    """The meshes of the wetted surface and of the lid, for the half of a box at positive y."""

    def side(corner: list, along: list, across: list, numbers: tuple[int, int], crowded: bool = True):
        # Panels crowd towards the edges, where the flow is singular.
        first, second = (np.linspace(0, 1, count + 1) for count in numbers)
        if crowded:
            first, second = ((share + (1 - np.cos(np.pi * share)) / 2) / 2 for share in (first, second))
        points = np.add(corner, first[:, None, None] * along + second[None, :, None] * across)
        index = np.arange(points.size // 3).reshape(points.shape[:2])
        faces = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
        return capytaine.Mesh(points.reshape(-1, 3), faces.reshape(-1, 4))

    nx, ny, nz = counts
    keel = np.array([x - length / 2, 0, -draught])
    ex, ey, ez = np.diag([length, width / 2, draught])
    hull = (
        side(keel, ey, ex, (ny, nx))
        + side(keel, ez, ey, (nz, ny))
        + side(keel + ex, ey, ez, (ny, nz))
        + side(keel + ey, ez, ex, (nz, nx))
    )
    corner = keel + ez + 0.02 * ex
    return hull, side(corner, 0.98 * ey, 0.96 * ex, (ny // 2, max(nx // 2, 2)), crowded=False)


def mirrored(half: capytaine.Mesh) -> capytaine.ReflectionSymmetricMesh:
    return capytaine.ReflectionSymmetricMesh(half, plane="xOz")


def rectangle(length: float, width: float) -> tuple[float, float, float]:
    return length * width, length * width**3 / 12, width * length**3 / 12


def ring(inner: float, outer: float) -> tuple[float, float, float]:
    moment = np.pi * (outer**4 - inner**4) / 4
    return np.pi * (outer**2 - inner**2), moment, moment


def flap() -> tuple:
    """A flap 16 m wide and 2 m thick, from the surface down to 9 m, in water 10 m deep."""
    hull, lid = map(mirrored, box(2, 16, 9, 0, (4, 14, 14)))
    parts = {"flap": Part(np.ones(hull.nb_faces), (0, 0, -4), -4.5, 288, rectangle(2, 16))}
    return hull, lid, parts, ALL, np.arange(3, 65) * 0.05, np.arange(-180, 180, 15), 10


def raft() -> tuple:
    """Two pontoons, 20 m long and 8 m wide with a draught of 2 m, in line along x and 3 m apart."""
    halves = zip(*(box(20, 8, 2, x, (20, 5, 4)) for x in (-11.5, 11.5)))
    hull, lid = (mirrored(first + second) for first, second in halves)
    parts = {
        name: Part(hull.faces_centers[:, 0] * x > 0, (x, 0, -0.5), -1, 320, rectangle(20, 8))
        for name, x in (("front", -11.5), ("back", 11.5))
    }
    return hull, lid, parts, PLANAR, np.arange(1, 61) * 0.05, np.arange(-180, 180, 15), np.inf


def float_and_spar() -> tuple:
    """A float of radii 3 and 10 m and draught 2.5 m, on a spar of radius 3 m that ends in a plate.

    The plate has a radius of 12 m, and lies from 28.5 to 30 m down.
    """
    outline = [(0, -30), (12, -30), (12, -28.5), (3, -28.5), (3, -2.5), (10, -2.5), (10, 0)]
    hull, lid = revolved(outline, 0.7, 48), revolved([(0, 0), (9.8, 0)], 1, 48)
    is_float = hull.faces_centers[:, 2] > -2.5 - 1e-6
    column, plate = np.pi * 9 * 28.5, np.pi * 144 * 1.5
    buoyancy_height = -(column * 14.25 + plate * 29.25) / (column + plate)
    parts = {
        "float": Part(is_float, (0, 0, -0.7), -1.25, np.pi * 91 * 2.5, ring(3, 10)),
        "spar": Part(~is_float, (0, 0, -24), buoyancy_height, column + plate, ring(0, 3)),
    }
    return hull, lid, parts, PLANAR, np.arange(1, 59) * 0.05, np.zeros(1), np.inf


def stiffness(part: Part) -> np.ndarray:
    area, about_x, about_y = part.waterplane
    righting = part.volume * (part.buoyancy_height - part.centre_of_gravity[2])
    return DENSITY * GRAVITY * np.array([0, 0, area, about_x + righting, about_y + righting, 0])


def compute(hull, lid, parts: dict, motions: list, omega, headings, depth: float) -> xarray.Dataset:
    dofs = {}
    for name, part in parts.items():
        arms = hull.faces_centers - part.centre_of_gravity
        moves = [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)]
        moves += [np.cross(axis, arms) for axis in np.eye(3)]
        dofs |= {f"{name}__{MOTIONS[n]}": moves[n] * part.faces[:, None] for n in motions}
    problems = {"omega": omega, "wave_direction": np.radians(headings), "radiating_dof": list(dofs)}
    problems |= {"rho": DENSITY, "g": GRAVITY, "water_depth": depth}
    body = capytaine.FloatingBody(hull, dofs, lid_mesh=lid, name="+".join(parts))
    solver = capytaine.BEMSolver(method="direct")
    data = solver.fill_dataset(xarray.Dataset(coords=problems), body, hydrostatics=False, progress_bar=False)
    data = data[["added_mass", "radiation_damping", "excitation_force"]].drop_vars("body", errors="ignore")
    blocks = [np.diag(stiffness(part)[motions]) for part in parts.values()]
    data["hydrostatic_stiffness"] = ("influenced_dof", "radiating_dof"), block_diag(*blocks)
    points, centres = ("body", "space_coordinate"), [part.centre_of_gravity for part in parts.values()]
    data = data.assign_coords(body=list(parts), space_coordinate=list("xyz"))
    data = data.assign_coords(rotation_center=(points, centres), center_of_mass=(points, centres))
    buoyancy = [(*part.centre_of_gravity[:2], part.buoyancy_height) for part in parts.values()]
    data["center_of_buoyancy"] = points, buoyancy
    data["disp_mass"] = "body", [DENSITY * part.volume for part in parts.values()]
    data.attrs = {"capytaine_version": capytaine.__version__}
    return data


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for device in (flap, raft, float_and_spar):
        if device.__name__ in sys.argv[1:] or not sys.argv[1:]:
            save(device.__name__, compute(*device()))
