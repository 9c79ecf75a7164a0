"""WAMIT's report (.out) and its numeric files (.1, .2 or .3, .hst).

Both are normalised by the density, gravity and a length scale L; time is exp(+i omega t). A period of -1
stands for zero frequency and one of 0 for infinite frequency.
"""

from __future__ import annotations

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn, read_text

from .. import coefficients
from ..coefficients import DENSITY, RIGID_MOTIONS, ROTATIONS, Dof, Hull, Hydro
from .text import NUMBER, find, is_row, numbers, whole_lines

NUMERIC_ENDINGS = (".1", ".2", ".3", ".hst")
# Periods that differ by less than this share are the same one, printed with few digits.
_PERIOD_ROUNDING = 1e-4
# Normalised stiffnesses that differ by more than these tolerances come from different runs.
_STIFFNESS_RTOL, _STIFFNESS_ATOL = 0.01, 1e-6


@dataclasses.dataclass
class _Header:
    """The scales and hydrostatics, which only the .out file gives."""

    gravity: float = coefficients.GRAVITY
    length: float = 1.0
    names: list[str] = dataclasses.field(default_factory=list)
    volumes: list[float] = dataclasses.field(default_factory=list)
    stiffness: list[np.ndarray] = dataclasses.field(default_factory=list)
    hulls: list[Hull] = dataclasses.field(default_factory=list)


class _Entries:
    """Normalised values: `radiation[period][i, j]` is (A, B) and `forces[period][heading, i]` is complex."""

    def __init__(self) -> None:
        self.radiation: dict[float, dict[Any, Any]] = defaultdict(dict)
        self.forces: dict[float, dict[Any, Any]] = defaultdict(dict)

    def add_radiation(self, period: float, row: list[float], place: str) -> None:
        if len(row) != 4 and (len(row) != 3 or period > 0):
            raise InputError(f"{place} must hold I, J, added mass and damping. Write the file again.")
        _put(self.radiation[period], (_mode(row[0], place), _mode(row[1], place)), (*row[2:], 0.0)[:2], place)

    def add_force(self, period: float, heading: float, mode: float, force: complex, place: str) -> None:
        _put(self.forces[period], (heading, _mode(mode, place)), force, place)


def _put(table: dict[Any, Any], key: Any, value: Any, place: str) -> None:
    if key in table and not np.array_equal(table[key], value, equal_nan=True):
        raise InputError(f"{place} gives another value for an earlier entry. Keep one run in a file.")
    table[key] = value


def _mode(value: float, place: str) -> int:
    if not (1 <= value <= coefficients.MOST_DOFS and value == int(value)):
        raise InputError(f"{place} has {value:g} where a mode's number belongs. Write the file again.")
    return int(value)


def read_report(path: Path, warn: Warn) -> Hydro:
    """The coefficients in WAMIT's .out file. Haskind forces are used only if it has no diffraction ones."""
    text = read_text(path, warn)
    header, entries, haskind = _header(text, path.name), _Entries(), _Entries()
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
            elif re.match(r"\s*[a-z][a-z&/ -]{12}", words) and not re.match(r"\s*i\s", words):
                section = words.split()[0] if "added-mass" in words or "exciting forces" in words else ""
        elif period is not None and section == "added-mass":
            entries.add_radiation(period, numbers(line, place), place)
        elif period is not None and section in ("diffraction", "haskind"):
            row = numbers(line, place)
            if len(row) != 3:
                raise InputError(f"{place} must hold a mode, a modulus and a phase. Write the file again.")
            force = row[1] * np.exp(1j * np.radians(row[2]))
            (haskind if section == "haskind" else entries).add_force(period, heading, row[0], force, place)
    entries.forces = entries.forces or haskind.forces
    return _assemble(entries, header, None, warn)


def _header(text: str, name: str) -> _Header:
    def values(label: str) -> list[list[float]]:
        return [
            numbers(rest, f"'{name}', a line of hydrostatics,")
            for rest in re.findall(label + ":(.*)", text, re.I)
        ]

    text = re.split("wave period", text, maxsplit=1, flags=re.I)[0]
    found = re.search(rf"Gravity:\s*({NUMBER})\s+Length scale:\s*({NUMBER})", text, re.I)
    gravity, length = numbers(" ".join(found.groups()), name) if found else (0, 0)
    if not (0 < gravity < 1e6 and 0 < length < 1e6):
        raise InputError("it lacks WAMIT's line with 'Gravity' and 'Length scale'. Give the whole .out file.")
    header = _Header(gravity, length)
    header.names = re.findall(r"([^\s\\/:]+)\.gdf\s*$", text.partition("Potential Control")[0], re.I | re.M)
    header.volumes = [float(np.median(row or np.nan)) for row in values(r"Volumes \(VOLX,VOLY,VOLZ\)")]
    origins = re.findall(rf"XBODY\s*=\s*({NUMBER})\s*YBODY\s*=\s*({NUMBER})\s*ZBODY\s*=\s*({NUMBER})", text)
    centres = (values(rf"Center of {kind}\s*\(X.,Y.,Z.\)") for kind in ("Buoyancy", "Gravity"))
    for volume, words, buoyancy, weight in zip(header.volumes, origins, *centres):
        origin = np.array(numbers(" ".join(words), name))
        header.hulls.append(Hull(volume, origin + buoyancy, origin + weight, origin))
    rows = (values(rf"C\({i},{i}\)(?:,C\({i},\d\))+") for i in (3, 4, 5))
    for heave, roll, pitch in zip(*rows):
        if (len(heave), len(roll), len(pitch)) != (3, 3, 2):
            raise InputError("its restoring coefficients are incomplete. Give the whole .out file.")
        matrix = np.zeros((6, 6))
        matrix[2, 2:5], matrix[3, 3:], matrix[4, 4:] = heave, roll, pitch
        matrix[:5, :5] += np.triu(matrix[:5, :5], 1).T
        header.stiffness.append(matrix)
    return header


def read_numeric(path: Path, warn: Warn) -> Hydro:
    """Reads the set of files that share this one's name."""

    def beside(ending: str) -> Path | None:
        return path if path.suffix.lower() == ending else find(path.parent, path.stem + ending)

    radiation = beside(".1")
    if radiation is None:
        raise InputError(
            f"'{path.stem}.1', with the added mass and damping, is missing. Put it beside this file."
        )
    entries = _Entries()
    for row, place in _rows(radiation, (4, 5), warn):
        entries.add_radiation(row[0], row[1:], place)
    if forces := beside(".2" if path.suffix == ".2" else ".3") or beside(".2"):
        for row, place in _rows(forces, (7,), warn):
            entries.add_force(row[0], row[1], row[2], complex(row[5], row[6]), place)
    stiffness: dict[tuple[int, int], float] | None = None
    if restoring := beside(".hst"):
        stiffness = {}
        for row, place in _rows(restoring, (3,), warn):
            _put(stiffness, (_mode(row[0], place), _mode(row[1], place)), row[2], place)
    if report := beside(".out"):
        text = read_text(report, warn)
        header = _header(text, report.name)
        _compare_periods(text, entries, warn)
    else:
        header = _Header()
        warn(
            f"there is no '{path.stem}.out' beside it, so the length scale is taken as 1 m, gravity as "
            f"{header.gravity} m/s2, the first column as the period, and each body as having six modes."
        )
    return _assemble(entries, header, stiffness, warn)


def _rows(path: Path, widths: tuple[int, ...], warn: Warn) -> Iterator[tuple[list[float], str]]:
    started = False
    for number, line in enumerate(whole_lines(read_text(path, warn), path.name, warn), 1):
        started = started or is_row(line)
        if started and line.strip():
            place = f"'{path.name}' line {number}"
            row = numbers(line, place)
            if len(row) not in widths or not np.isfinite(row[:2]).all():
                raise InputError(f"{place} must hold {widths[-1]} numbers. Write the file again.")
            yield row, place


def _compare_periods(report: str, entries: _Entries, warn: Warn) -> None:
    """WAMIT can be told to write the frequency where the period usually stands (IPEROUT = 2)."""
    found = re.findall(rf"Wave period \(sec\)\s*=\s*({NUMBER})", report, re.I)
    periods = np.sort(numbers(" ".join(found), "the report"))
    column = np.sort([period for period in entries.radiation if period > 0])
    if len(periods) == len(column) and np.allclose(periods, column, rtol=_PERIOD_ROUNDING):
        return
    if len(periods) == len(column) and np.allclose(periods[::-1] * column, 2 * np.pi, rtol=_PERIOD_ROUNDING):
        raise InputError("its first column is the frequency, not the period. Give the .out file instead.")
    warn("the .out file beside it has other periods, so its length scale and volumes may be another run's.")


def _assemble(entries: _Entries, header: _Header, restoring: dict[Any, float] | None, warn: Warn) -> Hydro:
    """A `Hydro` in SI units from the normalised entries. `restoring` is the .hst file's stiffness, if any."""
    periods = [period for period in entries.radiation if period > 0]
    if not periods:
        raise InputError("it holds no added mass and damping at any wave period. Run WAMIT with option 1.")
    pairs = sorted({pair for period in periods for pair in entries.radiation[period]})
    modes = sorted({mode for pair in pairs for mode in pair})
    coefficients.refuse_oversized(len(periods), len(modes))
    dofs, bodies = _dofs(modes, header, warn)
    index = {mode: n for n, mode in enumerate(modes)}
    rows, columns = np.array([(index[i], index[j]) for i, j in pairs]).T

    def matrices(period: float) -> np.ndarray:
        # Pairs that symmetry makes zero are never printed; one that is missing at some periods only is lost.
        both = np.zeros((len(modes), len(modes), 2))
        both[rows, columns] = [entries.radiation[period].get(pair, (np.nan, np.nan)) for pair in pairs]
        return both

    # Each rotation brings one more power of the length scale.
    arm = np.array([header.length if dof.motion in ROTATIONS else 1.0 for dof in dofs])
    mass_unit = DENSITY * header.length**3 * np.outer(arm, arm)
    force_unit = DENSITY * header.gravity * header.length**2 * arm
    omega = 2 * np.pi / np.array(periods)
    radiation = np.array([matrices(period) for period in periods]) * mass_unit[..., None]
    given = {key for period, table in entries.forces.items() if period > 0 for key in table}
    headings = sorted({heading for heading, _ in given})
    coefficients.refuse_oversized(len(periods) * len(headings) // len(modes), len(modes))
    if given and (
        absent := [str(dofs[n]) for n, mode in enumerate(modes) if (headings[0], mode) not in given]
    ):
        warn(f"it gives no excitation for {', '.join(absent)}, which is taken as zero.")
    forces = [
        entries.forces[period].get((heading, mode), np.nan if (heading, mode) in given else 0)
        for period in periods
        for heading in headings
        for mode in modes
    ]
    stiffness = coefficients.rigid_matrix(dofs, dict(zip(bodies, header.stiffness)))
    if restoring is not None:
        listed = np.array([[restoring.get((i, j), np.nan if i == j else 0) for j in modes] for i in modes])
        if (
            np.abs(np.diag(listed - stiffness)) > _STIFFNESS_RTOL * np.abs(np.diag(listed)) + _STIFFNESS_ATOL
        ).any():
            warn(
                "the .hst and .out files disagree on the stiffness by over 1%. That of the .hst file is used."
            )
        stiffness = listed
    return Hydro(
        format="WAMIT",
        dofs=dofs,
        omega=omega,
        added_mass=radiation[..., 0],
        damping=radiation[..., 1] * omega[:, None, None],
        headings=np.array(headings),
        excitation=np.array(forces, complex).reshape(len(periods), len(headings), len(modes)) * force_unit,
        stiffness=stiffness * np.outer(force_unit, arm),
        inertia=coefficients.displaced_inertia(
            dofs, {body: DENSITY * v for body, v in zip(bodies, header.volumes)}
        ),
        infinite_added_mass=matrices(0.0)[..., 0] * mass_unit if 0.0 in entries.radiation else None,
        hulls=dict(zip(bodies, header.hulls)),
        gravity=header.gravity,
    )


def _dofs(modes: list[int], header: _Header, warn: Warn) -> tuple[tuple[Dof, ...], list[str]]:
    count = len(header.volumes) or (modes[-1] + 5) // 6
    bodies = coefficients.body_names(header.names if len(header.names) == count else [""] * count)
    if count > 1 and modes[-1] > 6 * count:
        warn("it has generalised modes, which are all taken to be the last body's. Check the modes' order.")
    dofs = []
    for mode in modes:
        body = min((mode - 1) // 6, count - 1)
        own = mode - 6 * body
        dofs.append(Dof(bodies[body], RIGID_MOTIONS[own - 1] if own <= 6 else f"mode{own}"))
    return tuple(dofs), bodies
