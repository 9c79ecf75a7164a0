"""HAMS's results: those in WAMIT's format, and its own tables in Hams_format.

Input/ControlFile.in says what the first column of the former holds. HAMS normalises them with a length of
1 m whatever its reference length, and copies the mass and stiffness from Input/Hydrostatic.in.
"""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ..coefficients import DENSITY, GRAVITY, Hydro
from .conventions import DEEP_WAVE_NUMBER, MINUS, Conventions
from .text import NUMBER, find, is_row, numbers, plain_text, whole_lines
from .wamit import read_numeric
from .wamit_setup import Body, Setup
from .wamit_tables import Tables, assemble

TABLE_NAME = re.compile(r"o(amass|damping|exfor)[1-6]\.txt", re.IGNORECASE)
# The density in kg/m3 that is built into HAMS.
_DENSITY = 1025.0
# The values of Output_frequency_type.
_COLUMNS = {1: DEEP_WAVE_NUMBER, 2: "wave_number", 3: "omega", 4: "period", 5: "wavelength"}


def control_file(path: Path) -> Path | None:
    """The ControlFile.in of the run whose output is the file at `path`: beside it, or in Input/ nearby."""
    folder = path.absolute().parent
    is_filed = folder.name.lower() in ("wamit_format", "hams_format")
    roots = [folder, *folder.parents[: 2 if is_filed else int(folder.name.lower().startswith("output"))]]
    found = (find(root, *below, "ControlFile.in") for root in roots for below in ((), ("Input",)))
    return next(filter(None, found), None)


def _values(text: str, label: str, count: int = 1) -> list[list[float]]:
    """The first `count` numbers after each line's `label`."""
    found = re.findall(rf"^\s*{label}((?:[\s,]+{NUMBER}){{{count}}})", text, re.I | re.M)
    return [numbers(each.replace(",", " "), "a line of HAMS's input") for each in found]


def _setup(control: Path, warn: Warn) -> Setup:
    text = plain_text(control, warn)
    setup = Setup("HAMS", length=1.0)
    for (depth,) in _values(text, "Waterdepth"):
        setup.depth = depth if depth > 0 else np.inf
    for (kind,) in _values(text, "Output_frequency_type"):
        if kind not in _COLUMNS:
            raise InputError(
                f"ControlFile.in has an Output_frequency_type of {kind:g}. Give the run's own file."
            )
        setup.column = _COLUMNS[int(kind)]
    setup.bodies = [
        Body(origin=np.array(point)) for point in _values(text, r"Reference_body_cent(?:er|re)\w*", 3)
    ]
    statics = find(control.parent, "Hydrostatic.in")
    if statics is None or len(setup.bodies) != 1:
        return setup
    text, body = plain_text(statics, warn), setup.bodies[0]
    for values in _values(text, "Hydrostatic Restoring Matrix:", 36):
        body.stiffness = np.reshape(values, (6, 6)) / (_DENSITY * GRAVITY)
    for values in _values(text, "Body Mass Matrix:", 36):
        masses = np.reshape(values, (6, 6)) * DENSITY / _DENSITY
        if masses[2, 2] > 0:
            setup.has_own_mass = True
            setup.external = {(i + 1, j + 1): np.array([masses[i, j], 0, 0]) for i, j in np.ndindex(6, 6)}
            body.gravity = next(
                (np.array(point) - body.origin for point in _values(text, "Center of Gravity:", 3)), None
            )
    return setup


def read_wamit_format(path: Path, control: Path, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients in the .1, .3 and .hst files of the run that `control` describes."""
    return _without_empty_stiffness(read_numeric(path, conventions, warn, _setup(control, warn)), warn)


def _without_empty_stiffness(hydro: Hydro, warn: Warn) -> Hydro:
    if hydro.stiffness.any():
        return hydro
    warn("its stiffness is all zeros, as HAMS writes when it is given none. Give the body's `stiffness`.")
    return dataclasses.replace(hydro, stiffness=np.diag(np.full(len(hydro.dofs), np.nan)))


def read_hams_format(path: Path, conventions: Conventions, warn: Warn) -> Hydro:
    """The dimensional tables OAMASS1.txt to OEXFOR6.txt. A row starts with k and omega."""
    control = control_file(path)
    if control is None:
        raise InputError("HAMS's Input/ControlFile.in, which has the headings, is missing. Put it beside it.")
    setup, headings, tables = _setup(control, warn), _headings(plain_text(control, warn)), Tables()
    tables.infinite_key = -1.0
    for mode in range(1, 7):
        masses, dampings, forces = (
            _table(path.parent, f"{name}{mode}.txt", width, warn)
            for name, width in (("OAMASS", 8), ("ODAMPING", 8), ("OEXFOR", 4))
        )
        place = f"HAMS's table of mode {mode}"
        if len(masses) != len(dampings) or len(forces) != len(masses) * len(headings):
            raise InputError(
                f"{place} does not have a row for each frequency and each of the {len(headings)} headings in "
                "ControlFile.in. Give the files of one whole run."
            )
        # HAMS's wave is a sine, with time as exp(-i omega t).
        waves = conventions.forces(1j * (forces[:, 2] + 1j * forces[:, 3]), MINUS) / (_DENSITY * GRAVITY)
        for mass, damping, row in zip(masses, dampings, waves.reshape(len(masses), len(headings))):
            omega = mass[1]
            for other in range(1, 7):
                both = np.array([mass[1 + other], damping[1 + other] / (omega or 1)]) / _DENSITY
                tables.add_radiation(omega, [mode, other, *both], place)
            for heading, force in zip(headings, row):
                tables.add_force(omega, heading, mode, force, place)
    found = assemble(tables, setup, tables.column(), warn).with_density(_DENSITY)
    return _without_empty_stiffness(found, warn)


def _headings(control: str) -> list[float]:
    """A negative count is followed by the first heading and the step, and a positive one by the list."""
    count = int(np.clip(np.ravel(_values(control, "Number_of_headings") or 0)[0], -1e4, 1e4))
    first, step = _values(control, "Minimum_heading"), _values(control, "Heading_step")
    if count < 0 and first and step:
        return [first[0][0] + n * step[0][0] for n in range(-count)]
    if count > 0 and (listed := _values(control, r"Number_of_headings.*$", count)):
        return listed[0]
    raise InputError("ControlFile.in does not list its headings. Give the file that the run used.")


def _table(folder: Path, name: str, width: int, warn: Warn) -> np.ndarray:
    path = find(folder, name)
    if path is None:
        raise InputError(f"HAMS's '{name}' is missing. Give the whole of Output/Hams_format.")
    lines = enumerate(whole_lines(plain_text(path, warn), name, warn), 1)
    rows = [numbers(line, f"'{name}' line {n}") for n, line in lines if is_row(line)]
    if any(len(row) != width for row in rows):
        raise InputError(f"each row of '{name}' must hold {width} numbers. Write the file again.")
    return np.reshape(rows, (-1, width))
