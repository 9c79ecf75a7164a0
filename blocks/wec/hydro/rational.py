"""Passive rational fits to a symmetric impedance matrix that vanishes at zero and infinite frequency.

`poles` lists each real pole, and the upper one of each complex pair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .least_distance import least_distance

# A misfit beyond this share of the peak is taken for a spike in the data, and counts for less and less.
OUTLIER = 0.05
# Vector fitting settles within a few relocations of the poles, so a fixed number is taken.
_RELOCATIONS = 10
# Singular values below these shares of the largest are rounding error, and are left out of least squares.
_SHIFT_RCOND, _RESIDUE_RCOND = 1e-10, 1e-9
# No pole may be sharper than the spacing of the data, or than this share of the peak's frequency if that is
# less.
_COARSEST_RESOLUTION = 0.1
# No pole may be faster than about this multiple of the peak's frequency, or it would slow the solver down.
_FASTEST_POLE = 8
# Poles that differ by less than this share give the same partial fraction, but for rounding.
_DISTINCT = 1e-4
# The penalty and the over-relaxation of ADMM, for rows of unit length. They affect only how fast it
# converges.
_ADMM_PENALTY, _ADMM_RELAXATION = 3.0, 1.6
# ADMM need not converge fully, since `_enforce_passivity` removes what violation is left.
_ADMM_ITERATIONS, _ADMM_TOLERANCE = 150, 1e-8
# Passivity is imposed on a coarse grid, for speed, and checked on a fine one. See `_frequencies`.
_CONSTRAINT_GRID, _CHECK_GRID = (60, 7, 2.0), (600, 81, 4.5)
# A dip may be deeper between grid points, so it is overfilled by this factor, plus this share of the deepest.
_DIP_FACTOR, _DIP_FLOOR = 1.1, 0.02


class Samples(NamedTuple):
    """The data of one fit. `values` has the axes (frequency, row, column), and is scaled to about 1.

    It peaks near the frequency `corner`. `weights` says how much each frequency counts. For `shared_poles`
    and `free_residues`, `values` may instead have a column for each of any functions.
    """

    omega: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    corner: float


def _modal_form(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A real state matrix a in modal form with these poles, and its input vector b."""
    from scipy.linalg import block_diag

    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    return block_diag(*blocks), np.concatenate([[1.0, 0.0] if p.imag else [1.0] for p in poles])


def _fractions(poles: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The partial fractions (i omega - a)^-1 b of the modal form, with a row for each frequency."""
    columns = []
    for pole in poles:
        shifted = 1j * omega - pole.real
        below = shifted**2 + pole.imag**2
        columns += [shifted / below, -pole.imag / below] if pole.imag else [1 / shifted]
    return np.column_stack(columns)


def _zero_at_rest(poles: np.ndarray) -> np.ndarray:
    """A basis of the combinations of the partial fractions that are zero at zero frequency."""
    at_rest = _fractions(poles, np.zeros(1)).real
    return np.linalg.svd(at_rest)[2][1:].T


def basis(poles: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The functions that the residues multiply. The last is i omega, whose residue is a mass."""
    return np.column_stack([_fractions(poles, omega) @ _zero_at_rest(poles), 1j * omega])


def realisation(poles: np.ndarray, residues: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C, with one copy of the poles for each input."""
    a, b = _modal_form(poles)
    copies = np.eye(residues.shape[2])
    outputs = np.einsum("sk,kij->ijs", _zero_at_rest(poles), residues)
    return np.kron(copies, a), np.kron(copies, b[:, None]), outputs.reshape(len(outputs), -1)


def _real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def shared_poles(samples: Samples, order: int) -> tuple[np.ndarray, Samples]:
    """Stable poles by Gustavsen and Semlyen's vector fitting, with iteratively reweighted least squares.

    Also returns the samples with the final weights, which are low on outliers.
    """
    omega, weights, values = samples.omega, samples.weights, samples.values
    if values.ndim == 3:
        values = values[:, *np.triu_indices(values.shape[1])]
    if values.shape[1] > order:  # A few combinations of many entries show all their poles.
        values = values @ np.linalg.svd(_real(weights[:, None] * values), full_matrices=False)[2][:order].T
    # The starting poles are lightly damped pairs, spread over the wave band.
    start = np.linspace(0.3, 2.5, order // 2 + 2)[1:-1] * samples.corner
    poles = start * (1j - 0.2)
    for _ in range(_RELOCATIONS):
        own = _real(weights[:, None] * basis(poles, omega))
        span = np.linalg.qr(own)[0]
        target = _real(weights[:, None] * values)
        moved = -_real((weights[:, None] * values)[:, :, None] * _fractions(poles, omega)[:, None])
        moved = moved - np.tensordot(span, np.tensordot(span.T, moved, 1), 1)
        target = target - span @ (span.T @ target)
        shift = np.linalg.lstsq(moved.reshape(-1, order), target.ravel(), rcond=_SHIFT_RCOND)[0]
        a, b = _modal_form(poles)
        poles = _constrained_poles(np.linalg.eigvals(a - np.outer(b, shift)), samples)
        misfit = np.hypot(*target.reshape(2, len(omega), -1)).max(axis=1) / weights
        weights = samples.weights / np.sqrt(1 + (misfit / OUTLIER) ** 2)
    return poles, samples._replace(weights=weights)


def _constrained_poles(poles: np.ndarray, samples: Samples) -> np.ndarray:
    """The poles made stable, no sharper than the data can show, and not so fast as to slow a solver down."""
    poles = poles[poles.imag >= 0].astype(complex)
    spacing = np.interp(poles.imag, samples.omega, np.gradient(samples.omega))
    poles = (
        -np.maximum(np.abs(poles.real), np.minimum(spacing, _COARSEST_RESOLUTION * samples.corner))
        + 1j * poles.imag
    )
    fastest = (
        _FASTEST_POLE * samples.corner * (1 + 0.05 * np.arange(len(poles)))
    )  # Unequal, so that no two coincide.
    poles = poles * np.minimum(1, fastest / np.abs(poles))
    # Real poles that were widened to the same spacing would be one pole, twice.
    for index in range(len(poles)):
        while np.isclose(poles[index], poles[:index], rtol=_DISTINCT, atol=0).any():
            poles[index] *= 1 + 2 * _DISTINCT
    return poles


def free_residues(samples: Samples, poles: np.ndarray) -> np.ndarray:
    """The residues that fit best, for functions that need not be passive."""
    design = _real(samples.weights[:, None] * basis(poles, samples.omega))
    return np.linalg.lstsq(design, _real(samples.weights[:, None] * samples.values), rcond=_RESIDUE_RCOND)[0]


def passive_residues(samples: Samples, poles: np.ndarray) -> np.ndarray:
    """The symmetric residues that fit best while the real part stays positive semidefinite."""
    size = samples.values.shape[1]
    design = _real(samples.weights[:, None] * basis(poles, samples.omega))
    target = _real(samples.weights[:, None] * samples.values.reshape(len(samples.omega), -1))
    # In these coordinates the misfit is a plain distance.
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    rank = singular > _RESIDUE_RCOND * singular[0]
    to_residues = right[rank].T / singular[rank]
    free = left[:, rank].T @ target
    rows = basis(poles, _frequencies(poles, *_CONSTRAINT_GRID)).real @ to_residues
    nearest = _nearest_passive(free, rows / np.linalg.norm(rows, axis=1, keepdims=True), size)
    return _enforce_passivity((to_residues @ nearest).reshape(-1, size, size), poles)


def _frequencies(poles: np.ndarray, overall: int, each: int, reach: float) -> np.ndarray:
    """A grid of `overall` log-spaced frequencies, with `each` more about every pole.

    Those reach sinh(`reach`) half-widths of the pole to either side.
    """
    slowest, fastest = np.abs(poles).min(), np.abs(poles).max()
    ends = [slowest / 300, fastest * 300]
    about = poles.imag[:, None] - poles.real[:, None] * np.sinh(np.linspace(-reach, reach, each))
    return np.unique([*ends, *np.geomspace(slowest / 20, fastest * 20, overall), *about[about > ends[0]]])


def _nearest_passive(free: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """The nearest x to `free` for which each row of rows @ x is a positive semidefinite matrix, by ADMM."""
    solve = np.linalg.inv(np.eye(len(free)) + _ADMM_PENALTY * rows.T @ rows)
    x, shifted = free, rows @ free
    for _ in range(_ADMM_ITERATIONS):
        levels, axes = np.linalg.eigh(shifted.reshape(-1, size, size))
        passive = ((axes * np.maximum(levels, 0)[:, None]) @ axes.transpose(0, 2, 1)).reshape(len(rows), -1)
        x = solve @ (free + _ADMM_PENALTY * rows.T @ (2 * passive - shifted))
        gap = rows @ x - passive
        if np.abs(gap).max() < _ADMM_TOLERANCE:
            break
        shifted = shifted + _ADMM_RELAXATION * gap
    return x


def _enforce_passivity(residues: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Adds to every mode the least damping that fills any remaining dips of the real part below zero."""
    omega = _frequencies(poles, *_CHECK_GRID)
    functions = basis(poles, omega)[:, :-1]
    lowest = np.linalg.eigvalsh(np.tensordot(functions.real, residues[:-1], 1))[:, 0]
    if lowest.min() > 0:
        return residues
    band_passes = _band_passes(poles)
    heights = (functions @ band_passes).real
    wide = np.maximum.reduce([np.roll(-lowest / heights.sum(axis=1), shift) for shift in (-1, 0, 1)])
    needed = _DIP_FACTOR * np.maximum(wide, 0) + _DIP_FLOOR * wide.max()
    shares, count = heights / heights.sum(axis=1, keepdims=True), heights.shape[1]
    amounts = least_distance(np.vstack([shares, np.eye(count)]), np.pad(needed / needed.max(), (0, count)))
    amounts = np.ones(count) if amounts is None else np.maximum(amounts, 0)
    amounts *= (needed / (shares @ amounts)).max()
    return residues + np.append(band_passes @ amounts, 0)[:, None, None] * np.eye(residues.shape[1])


def _band_passes(poles: np.ndarray) -> np.ndarray:
    """Residues of band-pass terms, s / ((s - p)(s - q)) scaled so that the real part lies in [0, 1]."""
    starts = np.cumsum([0] + [2 if pole.imag else 1 for pole in poles])
    real = [n for n in np.argsort(poles.real) if not poles[n].imag]
    columns = []
    for n, pole in enumerate(poles):
        column = np.zeros(starts[-1])
        if pole.imag:
            column[starts[n] : starts[n] + 2] = -2 * pole.real * np.array([1, -pole.real / pole.imag])
        elif n != real[-1]:
            other = real[real.index(n) + 1]
            p, q = pole.real, poles[other].real
            column[[starts[n], starts[other]]] = -(p + q) / (p - q) * np.array([p, -q])
        else:
            continue
        columns.append(column)
    return _zero_at_rest(poles).T @ np.transpose(columns)
