"""WAMIT's normalised tables, and their conversion into SI units and the waves' axes.

They are normalised by the density, gravity and a length scale L. Each row has a key, which is usually the
period. Keys that are not positive stand for zero and infinite frequency.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from .. import coefficients
from ..coefficients import RIGID_MOTIONS, ROTATIONS, Dof, Hull, Hydro
from .hydrostatics import floating_inertia, rigid_inertia, stated_inertia, structural_stiffness
from .wamit_setup import Body, Setup

# Keys that differ by less than this share are the same one, printed with few digits.
KEY_ROUNDING = 1e-4
# Normalised stiffnesses that differ by more than these tolerances come from different runs.
_STIFFNESS_RTOL, _STIFFNESS_ATOL = 0.01, 1e-6
# A coupling below this share of its two modes' added masses is zero but for rounding.
_NEGLIGIBLE = 1e-3


class Tables:
    """`radiation[key][i, j]` is (A, B), `forces[key][heading, i]` is complex, and `restoring[i, j]` is C."""

    def __init__(self) -> None:
        self.radiation: dict[float, dict[Any, Any]] = defaultdict(dict)
        self.forces: dict[float, dict[Any, Any]] = defaultdict(dict)
        self.restoring: dict[Any, float] = {}
        self.infinite_key: float | None = 0.0

    def add_radiation(self, key: float, row: list[float], place: str) -> None:
        if len(row) != 4 and (len(row) != 3 or key > 0):
            raise InputError(f"{place} must hold I, J, added mass and damping. Write the file again.")
        _put(self.radiation[key], (_mode(row[0], place), _mode(row[1], place)), (*row[2:], 0.0)[:2], place)

    def add_force(self, key: float, heading: float, mode: float, force: complex, place: str) -> None:
        _put(self.forces[key], (heading, _mode(mode, place)), force, place)

    def add_restoring(self, row: list[float], place: str) -> None:
        _put(self.restoring, (_mode(row[0], place), _mode(row[1], place)), row[2], place)

    def column(self) -> np.ndarray:
        """The keys of the waves, in the order of the file. Raises InputError if there are none."""
        keys = [key for key in self.radiation if key > 0]
        if not keys:
            raise InputError(
                "it holds no added mass and damping at any wave period. Run the solver to its end, with "
                "the radiation problem (WAMIT's option 1)."
            )
        return np.array(keys)

    def forces_at(self, key: float) -> dict[Any, Any]:
        nearest = key if key in self.forces else min(self.forces, key=lambda each: abs(each - key), default=0)
        return self.forces[nearest] if abs(nearest / key - 1) < KEY_ROUNDING else {}


def _put(table: dict[Any, Any], key: Any, value: Any, place: str) -> None:
    if key in table and not np.array_equal(table[key], value, equal_nan=True):
        raise InputError(f"{place} gives another value for an earlier entry. Keep one run in a file.")
    table[key] = value


def _mode(value: float, place: str) -> int:
    if not (1 <= value <= coefficients.MOST_DOFS and value == int(value)):
        raise InputError(f"{place} has {value:g} where a mode's number belongs. Write the file again.")
    return int(value)


def assemble(tables: Tables, setup: Setup, omega: np.ndarray, warn: Warn) -> Hydro:
    """A `Hydro` from the tables, whose column stands for the frequencies `omega` in rad/s."""
    keys = tables.column().tolist()
    modes = sorted({mode for key in keys for pair in tables.radiation[key] for mode in pair})
    coefficients.refuse_oversized(len(keys), len(modes))
    dofs, bodies = _dofs(modes, setup, warn)
    # Each rotation brings one more power of the length scale.
    length = setup.length or 1.0
    arm = np.array([length if dof.motion in ROTATIONS else 1.0 for dof in dofs])
    mass_unit = setup.density * length**3 * np.outer(arm, arm)
    force_unit = setup.density * setup.gravity * length**2 * arm
    has_infinite = tables.infinite_key in tables.radiation
    radiation = _radiation(tables, keys + [tables.infinite_key] * has_infinite, modes) * mass_unit[..., None]
    headings, forces = _forces(tables, keys, modes, dofs, warn)
    hulls = {name: _hull(body, first, setup) for (name, body), first in zip(bodies.items(), _firsts(bodies))}
    stiffness = _stiffness(tables, modes, dofs, bodies, warn) * np.outer(force_unit, arm)
    mass, damping, springs = np.moveaxis(
        np.array([[setup.external.get((i, j), np.zeros(3)) for j in modes] for i in modes]), -1, 0
    )
    gyrating = {
        name: rigid_inertia(setup.density * body.volume, body.gravity, body.radii)
        for name, body in bodies.items()
        if body.volume is not None and body.gravity is not None and body.radii is not None
    }
    inertia = floating_inertia(dofs, hulls, setup.density)
    for given in (coefficients.rigid_matrix(dofs, gyrating), mass):
        inertia = stated_inertia(dofs, given, inertia)
    found = Hydro(
        format=setup.code,
        dofs=dofs,
        omega=omega,
        added_mass=radiation[: len(keys), ..., 0],
        damping=radiation[: len(keys), ..., 1] * omega[:, None, None],
        headings=headings,
        excitation=forces * force_unit,
        stiffness=stiffness + structural_stiffness(dofs, springs, damping, warn),
        inertia=inertia,
        infinite_added_mass=radiation[-1, ..., 0] if has_infinite else None,
        density=setup.density,
        hulls=hulls,
        depth=setup.depth,
        gravity=setup.gravity,
    )
    for name, body in bodies.items():
        found = _turned_back(found, name, body, warn) if body.angle % 360 else found
    return found


def _firsts(bodies: dict[str, Body]) -> list[int]:
    return Setup(bodies=list(bodies.values())).first_modes()


def _dofs(modes: list[int], setup: Setup, warn: Warn) -> tuple[tuple[Dof, ...], dict[str, Body]]:
    listed = setup.bodies or [Body() for _ in range((modes[-1] + 5) // 6)]
    bodies = dict(zip(coefficients.body_names([body.name for body in listed]), listed))
    firsts, names = _firsts(bodies), list(bodies)
    if len(listed) > 1 and modes[-1] >= firsts[-1] + 6 + listed[-1].extra_modes:
        warn(
            "it has generalised modes, which are all taken to be the last body's. If they are not, put the "
            "run's .cfg file, with NEWMDS, beside it."
        )
    dofs = []
    for mode in modes:
        body = int(np.searchsorted(firsts, mode, "right")) - 1
        own = mode - firsts[body]
        dofs.append(Dof(names[body], RIGID_MOTIONS[own] if own < 6 else f"mode{own + 1}"))
    return tuple(dofs), bodies


def _radiation(tables: Tables, keys: list[Any], modes: list[int]) -> np.ndarray:
    """By key, force, motion and (A, B). A value that is lost is NaN."""
    index = {mode: n for n, mode in enumerate(modes)}
    values = np.full((len(keys), len(modes), len(modes), 2), np.nan)
    for n, key in enumerate(keys):
        pairs = {pair: both for pair, both in tables.radiation[key].items() if set(pair) <= index.keys()}
        if pairs:
            rows, columns = np.array([(index[i], index[j]) for i, j in pairs]).T
            values[n, rows, columns] = list(pairs.values())
    # Pairs that symmetry makes zero are not printed, or only at the periods where rounding leaves something.
    largest = np.nan_to_num(np.abs(values)).max(axis=(0, 3))
    is_zero = largest <= _NEGLIGIBLE * np.sqrt(np.outer(np.diag(largest), np.diag(largest)))
    return np.where(np.isnan(values) & is_zero[..., None], 0.0, values)


def _forces(
    tables: Tables, keys: list[float], modes: list[int], dofs: tuple[Dof, ...], warn: Warn
) -> tuple[np.ndarray, np.ndarray]:
    given = {entry for key, table in tables.forces.items() if key > 0 for entry in table}
    headings = sorted({heading for heading, _ in given})
    coefficients.refuse_oversized(len(keys) * len(headings) // len(modes), len(modes))
    forced = {mode for _, mode in given}
    if given and (absent := [str(dof) for dof, mode in zip(dofs, modes) if mode not in forced]):
        warn(f"it gives no excitation for {', '.join(absent)}, which is taken as zero.")
    forces = [
        table.get((heading, mode), np.nan if (heading, mode) in given else 0)
        for table in map(tables.forces_at, keys)
        for heading in headings
        for mode in modes
    ]
    return np.array(headings), np.array(forces, complex).reshape(len(keys), len(headings), len(modes))


def _stiffness(
    tables: Tables, modes: list[int], dofs: tuple[Dof, ...], bodies: dict[str, Body], warn: Warn
) -> np.ndarray:
    blocks = {name: body.stiffness for name, body in bodies.items() if body.stiffness is not None}
    reported = coefficients.rigid_matrix(dofs, blocks)
    if not tables.restoring:
        return reported
    listed = np.array([[tables.restoring.get((i, j), np.nan if i == j else 0) for j in modes] for i in modes])
    own = np.diag(listed)
    if (np.abs(own - np.diag(reported)) > _STIFFNESS_RTOL * np.abs(own) + _STIFFNESS_ATOL).any():
        warn("the .hst and .out files disagree on the stiffness by over 1%. That of the .hst file is used.")
    return listed


def _hull(body: Body, first: int, setup: Setup) -> Hull:
    if not setup.has_own_mass:
        return body.hull(None)
    if (first + 2, first + 2) in setup.external:
        return body.hull(float(setup.external[first + 2, first + 2][0]))
    # An unknown weight is in the stiffness, unless it acts at the origin and so has no moment.
    has_moment = body.gravity is not None and body.gravity.any()
    return (dataclasses.replace(body, gravity=None) if has_moment else body).hull(None)


def _turned_back(hydro: Hydro, name: str, body: Body, warn: Warn) -> Hydro:
    """The coefficients with one body's motions taken from its own axes into the waves'."""
    own = [n for n, dof in enumerate(hydro.dofs) if dof.body == name and dof.motion in RIGID_MOTIONS]
    kinds = [RIGID_MOTIONS.index(hydro.dofs[n].motion) for n in own]
    turn = np.eye(len(hydro.dofs))
    turn[np.ix_(own, own)] = np.kron(np.eye(2), body.turn()).round(15)[np.ix_(kinds, kinds)]
    # A motion whose partner was not computed cannot be turned. It stays, as a mode of its own.
    dofs = list(hydro.dofs)
    stuck = np.flatnonzero(~np.isclose((turn**2).sum(axis=1), 1))
    for n in stuck:
        turn[n, n], dofs[n] = 1, Dof(name, f"own_{dofs[n].motion}")
    kept = ", ".join(dofs[n].motion for n in stuck)
    warn(
        f"the axes of {name} are turned by {body.angle:g} degrees. Its motions are given in the waves' axes"
        + (f", except for {kept}, which would need both horizontal directions." if kept else ".")
    )

    def turned(matrix: np.ndarray) -> np.ndarray:
        unknown = np.abs(turn) @ np.isnan(matrix) @ np.abs(turn).T > 0
        return np.where(unknown, np.nan, turn @ np.nan_to_num(matrix) @ turn.T)

    return hydro._changed(turned, dofs=tuple(dofs), excitation=hydro.excitation @ turn.T)
