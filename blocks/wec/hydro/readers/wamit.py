"""WAMIT's report (.out) and its numeric files (.1, .2 or .3, .hst), which other codes write too.

Time is exp(+i omega t). A period of -1 stands for zero frequency and one of 0 for infinite frequency.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ..coefficients import Hydro
from .conventions import COLUMN_WORDS, DEEP_WAVE_NUMBER, PLUS, Conventions, column_omega
from .first_column import judged_column
from .text import NUMBER, find, is_row, numbers, plain_text, whole_lines
from .wamit_setup import Setup, is_report, read_setup
from .wamit_tables import KEY_ROUNDING, Tables, assemble

NUMERIC_ENDINGS = (".1", ".2", ".3", ".hst")
# Early versions of HAMS give each file of a run another name.
HAMS_NAMES = {".1": "amssdamp.1", ".3": "excforce.3", ".hst": "hydrostat.hst"}


def read_report(path: Path, conventions: Conventions, warn: Warn) -> Hydro:
    """The coefficients in WAMIT's .out file. Haskind forces are used only if it has no diffraction ones."""
    text = plain_text(path, warn)
    if not is_report(text):
        raise InputError("it lacks WAMIT's line with 'Gravity' and 'Length scale'. Give the whole .out file.")
    setup, tables = read_setup(path, text, warn), _report_tables(path, text, warn)
    omega = 2 * np.pi / tables.column()
    # The report has no stiffness of generalised modes.
    if max(max(pair) for table in tables.radiation.values() for pair in table) > 6 * len(setup.bodies):
        _read_restoring(tables, _beside(path, ".hst"), warn)
    return _in_time(assemble(tables, setup, omega, warn), conventions)


def _report_tables(path: Path, text: str, warn: Warn) -> Tables:
    tables, haskind = Tables(), Tables()
    period, heading, section = None, 0.0, ""
    for number, line in enumerate(whole_lines(text, path.name, warn), 1):
        place = f"'{path.name}' line {number}"
        if not is_row(line):
            words = line.lower()
            if found := re.search(rf"wave period[^=]*=\s*(infinite|zero|{NUMBER})", words):
                period = {"infinite": -1.0, "zero": 0.0}.get(found[1])
                period, section = numbers(found[1], place)[0] if period is None else period, ""
            elif found := re.search(rf"wave heading[^:]*:\s*({NUMBER})", words):
                heading = numbers(found[1], place)[0]
            elif re.search("[a-z]{3}", words) and not re.match(r"\s*i\s", words):
                # Any title ends a table, so that drift forces, motions and pressures are passed over.
                section = words.split()[0] if "added-mass" in words or "exciting forces" in words else ""
        elif period is not None and section == "added-mass":
            tables.add_radiation(period, numbers(line, place), place)
        elif period is not None and section in ("diffraction", "haskind"):
            row = numbers(line, place)
            if len(row) != 3:
                raise InputError(f"{place} must hold a mode, a modulus and a phase. Write the file again.")
            force = row[1] * np.exp(1j * np.radians(row[2]))
            (haskind if section == "haskind" else tables).add_force(period, heading, row[0], force, place)
    tables.forces = tables.forces or haskind.forces
    steps = np.diff(sorted({heading for table in tables.forces.values() for heading, _ in table}))
    if len(steps) > 2 and np.ptp(steps) == 1:
        warn(
            "the report seems to round its headings to whole degrees. The .1 and .3 files have them exactly."
        )
    return tables


def _in_time(hydro: Hydro, conventions: Conventions) -> Hydro:
    return dataclasses.replace(hydro, excitation=conventions.forces(hydro.excitation, PLUS))


def _beside(path: Path, ending: str) -> Path | None:
    if path.suffix.lower() == ending:
        return path
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    name = HAMS_NAMES.get(ending, "") if plain.name.lower() in HAMS_NAMES.values() else plain.stem + ending
    return find(path.parent, name) or find(path.parent, name + ".gz")


def read_numeric(path: Path, conventions: Conventions, warn: Warn, setup: Setup | None = None) -> Hydro:
    """Reads the set of files that share this one's name. `setup` is given if another code wrote them."""
    tables, periods, text = _numeric_tables(path, warn), np.zeros(0), ""
    if setup is None:
        report = _beside(path, ".out")
        text = plain_text(report, warn) if report else ""
        text = text if is_report(text) else ""
        setup = read_setup(path, text, warn)
        found = re.findall(rf"Wave period \(sec\)\s*=\s*({NUMBER})", text, re.I)
        periods = np.array(numbers(" ".join(found), "the report"))
    setup.length = conventions.length_scale or setup.length
    column = tables.column()
    kind: str | None
    if conventions.first_column != "auto":
        kind, omega = conventions.first_column, None
    elif (omega := _reported_omega(column, periods, setup)) is not None:
        kind = "period" if np.allclose(omega * column, 2 * np.pi) else "omega"
    else:
        if periods.size:
            warn(
                "the .out file beside it has other periods, so its length scale and volumes may "
                "be another run's."
            )
        # WAMIT's wave numbers are in units of its length scale.
        is_scaled = setup.code == "WAMIT" and setup.column in ("wave_number", DEEP_WAVE_NUMBER)
        column, kind = column / (setup.length or 1) if is_scaled else column, setup.column
    if omega is None:
        kind = judged_column(tables, setup, column, kind, path.stem, warn)
        omega = column_omega(column, kind, setup.depth, setup.gravity)
        if kind in ("wave_number", "wavelength") and setup.depth is None:
            warn(f"no file gives the depth, so {COLUMN_WORDS[kind]} is taken to be that of deep water.")
    if text and not tables.forces:
        reported = _report_tables(path.with_suffix(".out"), text, warn)
        rates = zip(tables.column(), omega)
        tables.forces = {
            key: forces for key, rate in rates if (forces := reported.forces_at(2 * np.pi / rate))
        }
    if tables.forces and not any(map(tables.forces_at, tables.column())):
        raise InputError(
            "its first column is "
            f"{'the period' if kind == 'period' else 'the frequency, not the period'}, and "
            "the file of forces beside it has none of its values. Give the files of one run, or "
            "the .out file."
        )
    if kind not in ("period", "wavelength"):
        tables.infinite_key = -1.0 if setup.code == "HAMS" else _farther_limit(tables, omega)
    return _in_time(assemble(tables, setup, omega, warn), conventions)


def _numeric_tables(path: Path, warn: Warn) -> Tables:
    radiation, tables = _beside(path, ".1"), Tables()
    if radiation is None:
        raise InputError(
            f"'{path.stem}.1', with the added mass and damping, is missing. Put it beside this file."
        )
    for row, place in _rows(radiation, (4, 5), warn):
        tables.add_radiation(row[0], row[1:], place)
    if forces := _beside(path, ".2" if path.suffix == ".2" else ".3") or _beside(path, ".2"):
        for row, place in _rows(forces, (7,), warn):
            tables.add_force(row[0], row[1], row[2], complex(row[5], row[6]), place)
    _read_restoring(tables, _beside(path, ".hst"), warn)
    return tables


def _read_restoring(tables: Tables, path: Path | None, warn: Warn) -> None:
    for row, place in _rows(path, (3,), warn) if path else ():
        tables.add_restoring(row, place)


def _rows(path: Path, widths: tuple[int, ...], warn: Warn) -> Iterator[tuple[list[float], str]]:
    started = False
    for number, line in enumerate(whole_lines(plain_text(path, warn), path.name, warn), 1):
        started = started or is_row(line)
        if started and line.strip():
            place = f"'{path.name}' line {number}"
            row = numbers(line, place)
            # Capytaine writes an infinite period as it is.
            row[0] = -1.0 if row[0] == np.inf else row[0]
            if len(row) not in widths or not np.isfinite(row[:2]).all():
                raise InputError(f"{place} must hold {widths[-1]} numbers. Write the file again.")
            yield row, place


def _reported_omega(column: np.ndarray, periods: np.ndarray, setup: Setup) -> np.ndarray | None:
    """The frequencies, if some meaning of the first column (IPEROUT) gives the periods of the report."""
    reported = 2 * np.pi / periods[periods > 0]
    readings = [("period", 1.0), ("omega", 1.0)]
    readings += [
        (kind, unit) for kind in (DEEP_WAVE_NUMBER, "wave_number") for unit in (setup.length or 1, 1)
    ]
    for kind, unit in readings if reported.size else ():
        omega = column_omega(column / unit, kind, setup.depth, setup.gravity)
        if (np.abs(omega[:, None] / reported - 1).min(axis=1) < KEY_ROUNDING).all():
            return omega
    return None


def _farther_limit(tables: Tables, omega: np.ndarray) -> float | None:
    """Of the keys 0 and -1, that of infinite frequency, whose added mass is less like a long wave's."""
    if not {0.0, -1.0} <= tables.radiation.keys():
        return None
    longest = tables.radiation[tables.column()[np.argmin(omega)]]
    return max(
        (0.0, -1.0),
        key=lambda limit: sum(
            abs(both[0] - longest[pair][0])
            for pair, both in tables.radiation[limit].items()
            if pair in longest
        ),
    )
