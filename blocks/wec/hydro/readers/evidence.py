"""What the physics says of a file's conventions. Each test abstains unless its answer is clear."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...seas.dispersion import wave_number
from ..coefficients import Hydro
from ..dispersion import directions, group_ratio, wave_at
from ..layout import long_waves, position
from ..radiation_memory import FEWEST_FREQUENCIES, memory_added_mass

# A line and the scatter about it take this many points.
_FEWEST_WAVES = 3
# Phases are extended to k = 0 over at most this many times the range that they cover.
_FARTHEST_EXTRAPOLATION = 3
# In radians: the scatter of phases that lie on a line, and how near to a quarter turn counts as on it.
_STRAIGHT, _NEAR = np.radians(4), np.radians(25)
# The long-wave form of the heave force holds while its phase is below this sine.
_SMALL_SINE = 0.5
# A body with less than this share of the largest heave force adds little to its neighbours' waves.
_LEADING = 0.5
# Two values are clearly different if one is this many times the other.
_CLEARLY = 3
# A bend in the phase below this many radians may be the mesh's.
_PHASE_NOISE = np.radians(0.3)
# Damping below this share of its peak is too noisy for the Haskind relation.
_WEAK_DAMPING = 0.02
# The Kramers-Kronig relation holds if it leaves less than this share of the added mass's variation.
_CAUSAL = 0.35


def time_sign(hydro: Hydro) -> int:
    """1 if the excitation is clearly that of exp(+i omega t), -1 if clearly its conjugate, and otherwise 0.

    Neither test needs the bodies' positions, which add a phase in proportion to the wave number.
    """
    # A mesh that is inside out reverses the forces and the damping alike.
    if np.median(np.einsum("fii->f", hydro.damping)) < 0:
        return 0
    for test in (_horizontal_votes, _heave_votes):
        if hydro.headings.size and (votes := set(test(hydro))):
            return votes.pop() if len(votes) == 1 else 0
    return 0


def _local_force(hydro: Hydro, heading: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The long waves' k, and their force less the phase of a distant position, which would wrap."""
    k, point = long_waves(hydro, hydro.dofs[n].body), position(hydro, hydro.dofs[n].body)
    force = hydro.excitation[: len(k), heading, n]
    return k, force if point is None else force / wave_at(k, hydro.headings[heading], point[None])[:, 0]


def _phase_at_rest(k: np.ndarray, force: np.ndarray) -> tuple[float, float] | None:
    """The force's phase, extended along a line to k = 0, and its scatter about that line."""
    if len(k) < _FEWEST_WAVES or k[0] > _FARTHEST_EXTRAPOLATION * (k[-1] - k[0]) or not force.all():
        return None
    phase = np.unwrap(np.angle(force))
    line = np.polynomial.Polynomial.fit(k, phase, 1)
    return float(line(0)), float(np.std(phase - line(k)))


def _horizontal_votes(hydro: Hydro) -> Iterator[int]:
    """A long wave pushes a body with the water's acceleration, a quarter of a period before the crest."""
    for n, dof in enumerate(hydro.dofs):
        if dof.motion not in ("surge", "sway"):
            continue
        along = directions(hydro.headings)[:, ("surge", "sway").index(dof.motion)]
        heading = int(np.argmax(np.abs(along)))
        k, force = _local_force(hydro, heading, n)
        found = _phase_at_rest(k, force * along[heading])
        is_head_on = along[heading] ** 2 > 0.5
        if is_head_on and found and found[1] < _STRAIGHT and abs(np.sin(found[0])) > np.cos(_NEAR):
            yield int(np.sign(np.sin(found[0])))


def _heave_votes(hydro: Hydro) -> Iterator[int]:
    """In a long wave the heave force is stiffness - omega^2 mass + i omega damping, times the elevation.

    So its phase bends upwards with the wave number, whatever straight line the body's position adds.
    """
    heaves = [n for n, dof in enumerate(hydro.dofs) if dof.motion == "heave"]
    strongest = np.abs(hydro.excitation[0, 0, heaves]).max(initial=0)
    leading = [n for n in heaves if abs(hydro.excitation[0, 0, n]) > _LEADING * strongest]
    # The waves of a neighbour as large can bend the phase either way, and so can a faulty mesh.
    for n in leading if len(leading) == 1 and hydro.added_mass[0, leading[0], leading[0]] > 0 else ():
        k, force = _local_force(hydro, 0, n)
        sine = (hydro.omega * hydro.damping[:, n, n])[: len(k)] / np.abs(force)
        count = int(np.cumprod(np.abs(sine) < _SMALL_SINE).sum())
        k, force, lead = k[:count], force[:count], np.arcsin(sine[:count])
        found = _phase_at_rest(k, force)
        # Where the force opposes the elevation, as on a deep spar, scattering may turn its phase either way.
        if not found or np.cos(found[0]) < np.cos(_NEAR):
            continue
        phase = np.unwrap(np.angle(force)) - np.pi * round(found[0] / np.pi)
        # A deep draught weakens the damping in shorter waves, but the phase goes on rising with k^2.
        for shape in (lead, k**2 * np.median(lead / k**2)):
            bend, expected = (values - k * (k @ values) / (k @ k) for values in (phase, shape))
            share = (bend @ expected) / (expected @ expected)
            clear = max(_CLEARLY * np.std(bend - share * expected), _PHASE_NOISE)
            if 1 / _CLEARLY < abs(share) < _CLEARLY and np.std(bend) > clear:
                yield int(np.sign(share))


def haskind_ratio(hydro: Hydro) -> np.ndarray:
    """The damping over that which the Haskind relation gives from the excitation, at several frequencies.

    It is for the translation that radiates most, below its peak, where any body is nearly axisymmetric.
    The array is empty if the data allow no such comparison.
    """
    k = wave_number(hydro.omega, hydro.depth, hydro.gravity)
    best, strongest = np.zeros(0), 0.0
    for n, dof in enumerate(hydro.dofs):
        if dof.motion not in ("surge", "sway", "heave") or not hydro.headings.size:
            continue
        pattern = np.ones(len(hydro.headings))
        if dof.motion != "heave":
            pattern = 2 * directions(hydro.headings)[:, ("surge", "sway").index(dof.motion)] ** 2
        if pattern.mean() < 0.5:
            continue
        damping = hydro.damping[:, n, n] / hydro.omega
        mean_square = (np.abs(hydro.excitation[..., n]) ** 2).sum(axis=1) / pattern.sum()
        implied = (k / hydro.omega) ** 2 * mean_square / group_ratio(k, hydro.depth)
        # A median of three passes over the spike of an irregular frequency.
        smooth = np.median([np.r_[0, damping[:-1]], damping, np.r_[damping[1:], 0]], axis=0)
        peak = int(np.argmax(smooth))
        clear = (damping > _WEAK_DAMPING * smooth[peak]) & (implied > 0) & (smooth[peak] > 0)
        rising = clear & (np.arange(len(k)) <= peak)
        used = rising if rising.sum() >= _FEWEST_WAVES else clear
        if used.sum() >= _FEWEST_WAVES and smooth[peak] > strongest:
            best = (4 * hydro.density * hydro.gravity * damping / implied)[used]
            strongest = smooth[peak]
    return best


def causal_misfit(hydro: Hydro) -> float:
    """The share of the added mass's variation that the damping does not explain by Kramers-Kronig, or NaN."""
    if len(hydro.omega) < FEWEST_FREQUENCIES:
        return np.nan
    translations = [n for n, dof in enumerate(hydro.dofs) if dof.motion in ("surge", "sway", "heave")]
    n = max(translations or range(len(hydro.dofs)), key=lambda n: np.std(hydro.added_mass[:, n, n]))
    mass = hydro.added_mass[:, n, n]
    left = mass - memory_added_mass(hydro.omega, hydro.damping[:, n, n])
    return float(np.abs(left - np.median(left)).mean() / np.abs(mass - np.median(mass)).mean())


def is_reversed(hydro: Hydro, reverse: Hydro) -> bool:
    """Whether causality clearly prefers `reverse`: these data with the frequencies in the other order."""
    misfit = causal_misfit(reverse)
    return misfit < _CAUSAL and causal_misfit(hydro) > max(_CLEARLY * misfit, 1)
