"""Computes the files in diagrams/data with Capytaine 3: python scripts/make_hydro_data.py [NAME...]

Every hull is a surface of revolution in deep water, with a lid against irregular frequencies.
"""

import itertools
import logging
import sys
from pathlib import Path

import capytaine
import numpy as np
import xarray

FOLDER = Path(__file__).resolve().parent.parent / "diagrams" / "data"
GRAVITY = 9.81
Outline = list[tuple[float, float]]


def revolved(outline: Outline, panel: float, sectors: int) -> capytaine.RotationSymmetricMesh:
    """The surface swept by (radius, height) corners that run from the keel to the waterline."""
    points = [np.array(outline[0])]
    for start, end in itertools.pairwise(np.array(outline)):
        count = int(np.ceil(np.linalg.norm(end - start) / panel))
        # Panels crowd towards the corners, where the flow is singular.
        shares = (1 - np.cos(np.linspace(0, np.pi, count + 1)[1:])) / 2
        points += [start + share * (end - start) for share in shares]
    radius, height = np.transpose(points)
    angle = 2 * np.pi / sectors
    radius = radius * np.sqrt(angle / np.sin(angle))  # The polygon gets the circle's area.
    edges = [np.column_stack([radius * np.cos(a), radius * np.sin(a), height]) for a in (0, angle)]
    size = len(points)
    faces = np.array([(i, i + size, i + size + 1, i + 1) for i in range(size - 1)])
    return capytaine.RotationSymmetricMesh(capytaine.Mesh(np.vstack(edges), faces), n=sectors)


def hull_and_lid(outline: Outline, panel: float, sectors: int) -> tuple:
    lid = [(0, -0.01), (0.98 * outline[-1][0], -0.01)]
    return revolved(outline, panel, sectors), revolved(lid, 1.5 * panel, sectors)


def heave(faces: np.ndarray) -> np.ndarray:
    """The motion of each panel when those marked in `faces` rise."""
    return np.outer(faces, [0.0, 0.0, 1.0])


def sphere() -> tuple:
    """The IEA OES Task 10 sphere: radius 5 m, half submerged, in fresh water."""
    outline = [(5 * np.sin(a), -5 * np.cos(a)) for a in np.linspace(0, np.pi / 2, 41)]
    hull, lid = hull_and_lid([*outline[:-1], (5, 0)], 0.3, 80)
    parts = {"sphere": (np.ones(hull.nb_faces), 25 * np.pi, 250 * np.pi / 3)}
    return hull, lid, parts, 1000, np.arange(1, 121) * 0.05


def cylinder() -> tuple:
    """Radius 4 m, draught 10 m."""
    hull, lid = hull_and_lid([(0, -10), (4, -10), (4, 0)], 0.3, 60)
    return (
        hull,
        lid,
        {"cylinder": (np.ones(hull.nb_faces), 16 * np.pi, 160 * np.pi)},
        1025,
        np.arange(1, 76) * 0.04,
    )


def torus_and_cylinder() -> tuple:
    """A torus of radii 2 and 5 m and draught 2 m that slides on a cylinder of radius 2 m and draught 12 m."""
    hull, lid = hull_and_lid([(0, -12), (2, -12), (2, -2), (5, -2), (5, 0)], 0.3, 60)
    is_torus = hull.faces_centers[:, 2] > -2 - 1e-6
    parts = {"torus": (is_torus, 21 * np.pi, 42 * np.pi), "cylinder": (~is_torus, 4 * np.pi, 48 * np.pi)}
    return hull, lid, parts, 1025, np.arange(1, 65) * 0.05


def cylinder_pair() -> tuple:
    """Two of the cylinders, 40 m apart along x."""
    meshes = hull_and_lid([(0, -10), (4, -10), (4, 0)], 0.8, 24)
    hull, lid = (
        capytaine.ReflectionSymmetricMesh(mesh.merged().translated([-20, 0, 0]), plane="yOz")
        for mesh in meshes
    )
    is_front = hull.faces_centers[:, 0] < 0
    parts = {"front": (is_front, 16 * np.pi, 160 * np.pi), "back": (~is_front, 16 * np.pi, 160 * np.pi)}
    return hull, lid, parts, 1025, np.arange(1, 61) * 0.04


def compute(hull, lid, parts: dict, density: float, omega: np.ndarray) -> xarray.Dataset:
    """`parts` gives each body's panels, waterplane area and displaced volume."""
    dofs = {f"{name}__Heave": heave(faces) for name, (faces, _, _) in parts.items()}
    body = capytaine.FloatingBody(hull, dofs, lid_mesh=lid, name="+".join(parts))
    problems = {
        "omega": omega,
        "wave_direction": [0.0],
        "radiating_dof": list(dofs),
        "rho": density,
        "g": GRAVITY,
    }
    solver = capytaine.BEMSolver(method="direct")
    data = solver.fill_dataset(xarray.Dataset(coords=problems), body, hydrostatics=False, progress_bar=False)
    data = data[["added_mass", "radiation_damping", "excitation_force"]]
    areas, volumes = np.transpose([part[1:] for part in parts.values()])
    square = ("influenced_dof", "radiating_dof")
    data["hydrostatic_stiffness"] = square, np.diag(density * GRAVITY * areas)
    data["inertia_matrix"] = square, np.diag(density * volumes)
    data.attrs = {"capytaine_version": capytaine.__version__}
    return data


def save(name: str, data: xarray.Dataset) -> None:
    """Writes netCDF-3, which is read faster than the HDF5 that Capytaine writes where it can."""
    path = FOLDER / f"{name}.nc"
    capytaine.export_dataset(path, data, format="netcdf")
    xarray.load_dataset(path).to_netcdf(path, engine="scipy")
    print(path.name, path.stat().st_size, "bytes", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for device in (sphere, cylinder, torus_and_cylinder, cylinder_pair):
        if device.__name__ in sys.argv[1:] or not sys.argv[1:]:
            save(device.__name__, compute(*device()))
