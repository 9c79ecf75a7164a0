"""Passive rational fits to a symmetric impedance matrix that vanishes at zero and infinite frequency.

`poles` lists each real pole, and the upper one of each complex pair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .least_distance import least_distance

OUTLIER = 0.05
"""A misfit beyond this share of the peak counts for less and less."""


class Samples(NamedTuple):
    """`values` by (frequency, row, column), of size about 1, which peak near the frequency `corner`."""

    omega: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    corner: float


def _modal_form(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A real pair (a, b) with these poles."""
    from scipy.linalg import block_diag

    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    return block_diag(*blocks), np.concatenate([[1.0, 0.0] if p.imag else [1.0] for p in poles])


def _fractions(poles: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The columns of (i omega - a)^-1 b."""
    columns = []
    for pole in poles:
        shifted = 1j * omega - pole.real
        below = shifted**2 + pole.imag**2
        columns += [shifted / below, -pole.imag / below] if pole.imag else [1 / shifted]
    return np.column_stack(columns)


def _vanishing(poles: np.ndarray) -> np.ndarray:
    """The combinations of the fractions that are zero at rest."""
    at_rest = _fractions(poles, np.zeros(1)).real
    return np.linalg.svd(at_rest)[2][1:].T


def basis(poles: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The functions that the residues multiply. The last is i omega, whose residue is a mass."""
    return np.column_stack([_fractions(poles, omega) @ _vanishing(poles), 1j * omega])


def realisation(poles: np.ndarray, residues: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C, with one copy of the poles for each input."""
    a, b = _modal_form(poles)
    copies = np.eye(residues.shape[1])
    outputs = np.einsum("sk,kij->ijs", _vanishing(poles), residues)
    return np.kron(copies, a), np.kron(copies, b[:, None]), outputs.reshape(len(copies), -1)


def _real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def shared_poles(samples: Samples, order: int) -> tuple[np.ndarray, Samples]:
    """Stable poles by vector fitting, and the samples with less weight on their outliers."""
    omega, weights = samples.omega, samples.weights
    values = samples.values[:, *np.triu_indices(samples.values.shape[1])]
    if values.shape[1] > order:  # A few combinations of many entries show all their poles.
        values = values @ np.linalg.svd(_real(weights[:, None] * values), full_matrices=False)[2][:order].T
    start = np.linspace(0.3, 2.5, order // 2 + 2)[1:-1] * samples.corner
    poles = start * (1j - 0.2)
    for _ in range(10):
        own = _real(weights[:, None] * basis(poles, omega))
        span = np.linalg.qr(own)[0]
        target = _real(weights[:, None] * values)
        moved = -_real((weights[:, None] * values)[:, :, None] * _fractions(poles, omega)[:, None])
        moved = moved - np.tensordot(span, np.tensordot(span.T, moved, 1), 1)
        target = target - span @ (span.T @ target)
        shift = np.linalg.lstsq(moved.reshape(-1, order), target.ravel(), rcond=1e-10)[0]
        a, b = _modal_form(poles)
        poles = _tamed(np.linalg.eigvals(a - np.outer(b, shift)), samples)
        misfit = np.hypot(*target.reshape(2, len(omega), -1)).max(axis=1) / weights
        weights = samples.weights / np.sqrt(1 + (misfit / OUTLIER) ** 2)
    return poles, samples._replace(weights=weights)


def _tamed(poles: np.ndarray, samples: Samples) -> np.ndarray:
    """Stable, no sharper than the frequencies can show, and not so fast as to slow a solver down."""
    poles = poles[poles.imag >= 0].astype(complex)
    spacing = np.interp(poles.imag, samples.omega, np.gradient(samples.omega))
    poles = -np.maximum(np.abs(poles.real), np.minimum(spacing, 0.1 * samples.corner)) + 1j * poles.imag
    fastest = 8 * samples.corner * (1 + 0.05 * np.arange(len(poles)))  # Unequal, so that no two coincide.
    return poles * np.minimum(1, fastest / np.abs(poles))


def passive_residues(samples: Samples, poles: np.ndarray) -> np.ndarray:
    """The symmetric residues that fit best while the real part stays positive semidefinite."""
    size = samples.values.shape[1]
    design = _real(samples.weights[:, None] * basis(poles, samples.omega))
    target = _real(samples.weights[:, None] * samples.values.reshape(len(samples.omega), -1))
    # In these coordinates the misfit is a plain distance.
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    rank = singular > 1e-9 * singular[0]
    to_residues = right[rank].T / singular[rank]
    free = left[:, rank].T @ target
    rows = basis(poles, _frequencies(poles, 60, 7, 2.0)).real @ to_residues
    nearest = _nearest_passive(free, rows / np.linalg.norm(rows, axis=1, keepdims=True), size)
    return _lifted((to_residues @ nearest).reshape(-1, size, size), poles)


def _frequencies(poles: np.ndarray, overall: int, each: int, reach: float) -> np.ndarray:
    """Points over all frequencies, which crowd about each pole."""
    slowest, fastest = np.abs(poles).min(), np.abs(poles).max()
    ends = [slowest / 300, fastest * 300]
    about = poles.imag[:, None] - poles.real[:, None] * np.sinh(np.linspace(-reach, reach, each))
    return np.unique([*ends, *np.geomspace(slowest / 20, fastest * 20, overall), *about[about > ends[0]]])


def _nearest_passive(free: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """The nearest x to `free` for which each row of rows @ x is a positive semidefinite matrix, by ADMM."""
    stiffness = 3.0
    solve = np.linalg.inv(np.eye(len(free)) + stiffness * rows.T @ rows)
    x, shifted = free, rows @ free
    for _ in range(150):
        levels, axes = np.linalg.eigh(shifted.reshape(-1, size, size))
        passive = ((axes * np.maximum(levels, 0)[:, None]) @ axes.transpose(0, 2, 1)).reshape(len(rows), -1)
        x = solve @ (free + stiffness * rows.T @ (2 * passive - shifted))
        gap = rows @ x - passive
        if np.abs(gap).max() < 1e-8:
            break
        shifted = shifted + 1.6 * gap
    return x


def _lifted(residues: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Adds to every mode the least damping that closes what is left of the dips below zero."""
    omega = _frequencies(poles, 600, 81, 4.5)
    functions = basis(poles, omega)[:, :-1]
    lowest = np.linalg.eigvalsh(np.tensordot(functions.real, residues[:-1], 1))[:, 0]
    if lowest.min() > 0:
        return residues
    bumps = _bumps(poles)
    heights = (functions @ bumps).real
    # The margin covers what lies between the frequencies.
    wide = np.maximum.reduce([np.roll(-lowest / heights.sum(axis=1), shift) for shift in (-1, 0, 1)])
    needed = 1.1 * np.maximum(wide, 0) + 0.02 * wide.max()
    shares, count = heights / heights.sum(axis=1, keepdims=True), heights.shape[1]
    amounts = least_distance(np.vstack([shares, np.eye(count)]), np.pad(needed / needed.max(), (0, count)))
    amounts = np.ones(count) if amounts is None else np.maximum(amounts, 0)
    amounts *= (needed / (shares @ amounts)).max()
    return residues + np.append(bumps @ amounts, 0)[:, None, None] * np.eye(residues.shape[1])


def _bumps(poles: np.ndarray) -> np.ndarray:
    """Residues of s / ((s - p)(s - q)) for pairs of poles p, q: their real parts lie between 0 and 1."""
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
    return _vanishing(poles).T @ np.transpose(columns)
