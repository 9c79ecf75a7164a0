"""Judges the first column and the length scale of numeric files in WAMIT's format, which state neither.

The Haskind relation between damping and excitation gives the wave number of each row, in units of the
length scale. Causality, between damping and added mass, shows at least which way the frequency runs.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ..checks import cleaned
from ..coefficients import Hydro
from .conventions import COLUMN_WORDS, FIRST_COLUMNS, column_omega
from .evidence import haskind_ratio, is_reversed
from .wamit_setup import Setup
from .wamit_tables import Tables, assemble

# Haskind's relation holds if the logarithm of its two sides' ratio is typically below the first of these,
# and fails above the second. Between them lie bodies that are far from axisymmetric.
_HOLDS, _FAILS = 0.12, 0.45
# An unknown depth is tried at these values in m, from a wave tank's to the ocean's.
_DEPTHS = (np.inf, *np.geomspace(500, 0.5, 16))


def judged_column(
    tables: Tables, setup: Setup, column: np.ndarray, stated: str | None, name: str, warn: Warn
) -> str:
    """What the first column holds: what is `stated`, or else the period unless the physics rules that out.

    `warn` is told what was assumed. Raises InputError if it is not the period, and nothing shows what it is.
    """
    # With the column itself as the frequency, the damping can be given any other.
    plain = cleaned(assemble(tables, setup, column, lambda _: None), lambda _: None)
    kind = stated or "period"
    misfits = {each: _misfit(plain, each) for each in dict.fromkeys((kind, *FIRST_COLUMNS[1:]))}
    best, second = sorted(misfits, key=lambda each: np.nan_to_num(misfits[each], nan=np.inf))[:2]
    fails = misfits[kind] > _FAILS
    length = _implied_length(_read_as(plain, kind), setup) if fails else None
    is_other = fails and misfits[best] < _HOLDS and misfits[second] > 2 * misfits[best]
    is_backwards = not misfits[kind] < _HOLDS and is_reversed(
        _read_as(plain, kind), _read_as(plain, "omega" if kind in ("period", "wavelength") else "period")
    )
    if stated is None and is_other and length is None:
        kind = best
    elif stated is None and is_backwards:
        raise InputError(
            "its first column is not the period: the added mass and damping show that it rises with the "
            "frequency. Say what it is with `first_column`: omega, hertz or wave_number.",
            parameter="first_column",
        )
    assumed = [f"the first column is taken as {COLUMN_WORDS[kind]}"] * (stated is None and kind != "period")
    if setup.length is None:
        assumed = ["the length scale is taken as 1 m", f"gravity as {setup.gravity} m/s2"]
        assumed += [f"the first column as {COLUMN_WORDS[kind]}"] * (stated is None)
        assumed += ["each body as having six modes"] * (len(plain.bodies) > 1 and not setup.bodies)
    elif stated is None and not assumed and not setup.bodies:
        assumed = ["the first column is taken as the period"]
    if assumed:
        source = (
            "ControlFile.in does not say" if setup.code == "HAMS" else f"there is no '{name}.out' beside it"
        )
        verdict = "The Haskind relation bears that out. " * (misfits[kind] < _HOLDS)
        verdict += "Its damping and excitation then fail the Haskind relation. " * (misfits[kind] > _FAILS)
        warn(
            f"{source}, so {', '.join(assumed)}. {verdict}To read it otherwise, set "
            "`length_scale` or `first_column`."
        )
    if length is not None:
        warn(
            f"its damping and excitation obey the Haskind relation only with a length scale of about "
            f"{length:.2g} m, not {setup.length or 1:g} m. Set `length_scale` to the run's ULEN."
        )
    elif (is_other or is_backwards) and kind == stated:
        likely = f"; {COLUMN_WORDS[best]} would fit" if is_other else ""
        warn(
            f"its coefficients do not fit {COLUMN_WORDS[kind]} as the first column{likely}. Check "
            "`first_column`."
        )
    return kind


def _read_as(plain: Hydro, kind: str, depth: float | None = None) -> Hydro:
    """The data, whose frequencies are as yet their first column, with that column taken as `kind`."""
    depth = plain.depth or depth
    omega = column_omega(plain.omega, kind, depth, plain.gravity)
    order = np.argsort(omega)
    return dataclasses.replace(
        plain,
        omega=omega[order],
        added_mass=plain.added_mass[order],
        damping=(plain.damping * (omega / plain.omega)[:, None, None])[order],
        excitation=plain.excitation[order],
        depth=depth,
    )


def _misfit(plain: Hydro, kind: str) -> float:
    """The typical logarithm of the Haskind ratio, at the depth that suits `kind` best, or NaN."""
    ratios = (haskind_ratio(_read_as(plain, kind, depth)) for depth in ([None] if plain.depth else _DEPTHS))
    return min((float(np.median(np.abs(np.log(each)))) for each in ratios if each.size), default=np.nan)


def _implied_length(hydro: Hydro, setup: Setup) -> float | None:
    """The length scale in m that mends the Haskind relation, if one factor does so at every frequency."""
    logs = np.log(haskind_ratio(hydro))
    if not logs.size or np.median(np.abs(logs - np.median(logs))) > _HOLDS / 2:
        return None
    return (setup.length or 1) * float(np.exp(np.median(logs)))
