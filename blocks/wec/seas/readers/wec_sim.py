"""The spectra that WEC-Sim imports from .mat files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files.storage import Warn

from ..spectra import Spectrum
from . import bearings
from .series import HIGHEST_SEA

_FULL = ("frequencies", "directions", "spectrum", "spread")
# A spreading function whose integral misses 1 by more than this was not meant per radian.
_SPREAD_TOLERANCE = 0.05
# Under a name that says nothing, a matrix is a spectrum only if its first column stays below this many Hz, as
# no record's times do, and its densities have fallen to this share of their peak at both ends.
_HIGHEST_HERTZ, _ENDS = 10, 0.1


def wec_sim_spectrum(arrays: Mapping[str, np.ndarray], path: Path, warn: Warn) -> Spectrum | None:
    """The spectrum in a file for `spectrumImport` or `spectrumImportFullDir`; None for any other file."""
    fields = {name.rpartition(".")[2]: array for name, array in arrays.items()}
    if all(name in fields for name in _FULL):
        return _full(fields, path, warn)
    if len(arrays) != 1:
        return None
    [(name, matrix)] = arrays.items()
    matrix = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    if matrix.shape[1] not in (2, 3):
        return None
    if "spec" not in name.lower():
        ends = matrix[[0, -1], 1].max() <= _ENDS * matrix[:, 1].max()
        if not (ends and (matrix[:, :2] >= 0).all() and matrix[:, 0].max() < _HIGHEST_HERTZ):
            return None
    if name != "spectrumData":
        warn(f"'{path.name}': '{name}' is read as WEC-Sim reads a spectrum, with columns in Hz and m2/Hz.")
    # Some of WEC-Sim's own files are padded with rows of no frequency.
    matrix = matrix[~((np.nan_to_num(matrix[:, 0]) == 0) & (np.nan_to_num(matrix[:, 1]) == 0))]
    found = _checked(matrix, path)
    return Spectrum(found.omega, found.density, phases=matrix[:, 2] if matrix.shape[1] == 3 else None)


def _checked(matrix: np.ndarray, path: Path) -> Spectrum:
    is_sound = len(matrix) > 1 and np.isfinite(matrix).all() and (matrix[:, :2] >= 0).all()
    if not is_sound or not (np.diff(matrix[:, 0]) > 0).all():
        raise InputError(
            f"'{path}' is not a whole WEC-Sim spectrum. Give rising frequencies in Hz, densities in m2/Hz "
            "that are not negative, and perhaps phases in rad."
        )
    found = Spectrum.per_hertz(matrix[:, 0], matrix[:, 1])
    if found.hm0 > HIGHEST_SEA:
        raise InputError(f"'{path}' would be a sea of {found.hm0:.3g} m. Give densities in m2/Hz against Hz.")
    return found


def _full(fields: Mapping[str, np.ndarray], path: Path, warn: Warn) -> Spectrum:
    frequency, headings, density = (fields[name].ravel() for name in _FULL[:3])
    spread = fields["spread"]
    fits = spread.shape == (len(frequency), len(headings)) and len(density) == len(frequency)
    if not fits or len(set(headings % 360)) < 2 or not np.isfinite(headings).all() or (spread < 0).any():
        raise InputError(
            f"'{path}' needs a 'spectrum' for each frequency, and a 'spread' that is not negative, with a "
            "row for each frequency and a column for each of two or more directions. Mend the file."
        )
    per_degree = np.nan_to_num(spread) * np.pi / 180
    directions, integral, shares = bearings.integrated(bearings.from_cartesian(headings), per_degree)
    stated = _checked(np.column_stack([frequency, density]), path)
    found = Spectrum(stated.omega, stated.density * integral, directions, shares)
    if abs(found.moment(0) - stated.moment(0)) > _SPREAD_TOLERANCE * stated.moment(0):
        warn(
            f"'{path.name}': 'spread' does not integrate to 1 over the directions in radians. As in WEC-Sim, "
            f"that makes Hm0 {found.hm0:.3g} m, where 'spectrum' alone has {stated.hm0:.3g} m."
        )
    if "phase" in fields:
        warn(f"'{path.name}': the phases of a directional spectrum are not used. They come from the seed.")
    return found
