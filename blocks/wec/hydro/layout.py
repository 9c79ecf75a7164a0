"""Where the bodies lie and how they are mirrored, which is what interpolating their excitation needs.

A body at r feels the wave's phase there, k r cos(heading - angle of r). Far from the origin that turns too
quickly with frequency and heading to interpolate, so `Hydro.force` takes it out first.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from ..seas.dispersion import wave_number
from .dispersion import directions

# The class of coefficients.py, which imports this module and so cannot be imported here.
Hydro: TypeAlias = Any

_TRANSLATIONS = ("surge", "sway", "heave")
# Headings closer than this many degrees are equal but for rounding.
SAME_HEADING = 0.01
# For each plane of symmetry: the axis normal to it, and the motions whose sign its mirror changes.
_MIRRORS = {"xz": (1, ("sway", "roll", "yaw")), "yz": (0, ("surge", "pitch", "yaw"))}
# In waves with k * size below this, a body's own shape adds little to the phase of its force.
_LONG_WAVE = 0.6
# Beyond this k * size, a mesh is too coarse to judge by.
_SHORT_WAVE = 4
_FEWEST_WAVES = 3
# A position explains the phases if their weighted mean cosine, once it is taken out, is above this.
_COHERENT = 0.8
# A direction with less than this share of the best one's weight in the fit is not determined.
_UNDETERMINED = 1e-3
# The meshes of symmetric bodies leave couplings and offsets below this share.
_ASYMMETRY = 0.005
# Their forces differ from their mirror images by less than this share.
_FORCE_ASYMMETRY = 0.01


def body_modes(hydro: Hydro, body: str) -> list[int]:
    """The indices of the body's translations, or of all its modes if it has none."""
    own = [n for n, dof in enumerate(hydro.dofs) if dof.body == body]
    return [n for n in own if hydro.dofs[n].motion in _TRANSLATIONS] or own


def body_size(hydro: Hydro, body: str) -> float:
    """A length in m that is typical of the body: the side of a cube of water as heavy as its added mass."""
    modes = body_modes(hydro, body)
    power = 5 if hydro.dofs[modes[0]].motion in ("roll", "pitch", "yaw") else 3
    typical = np.median(hydro.added_mass[: (len(hydro.omega) + 1) // 2, modes, modes], axis=0)
    return float(abs(typical.max()) / hydro.density) ** (1 / power)


def long_waves(hydro: Hydro, body: str) -> np.ndarray:
    """The wave numbers of the lowest frequencies, as far as their waves are long beside the body."""
    k = wave_number(hydro.omega, hydro.depth, hydro.gravity)
    return k[k * body_size(hydro, body) < _LONG_WAVE]


def position(hydro: Hydro, body: str) -> np.ndarray | None:
    """The body's (x, y) in m, or None if neither its hull nor the phases of its excitation show it."""
    hull, size = hydro.hulls.get(body), body_size(hydro, body)
    points = (hull.centre_of_buoyancy, hull.centre_of_gravity, hull.rotation_centre) if hull else ()
    stated = next((point[:2] for point in points if point is not None), None)
    start = np.zeros(2) if stated is None else stated
    fitted = _fitted_position(hydro, body, start)
    # The waves that a body scatters shift the phases, its own and its neighbours', by about its size.
    margin = max(body_size(hydro, each) for each in hydro.bodies)
    if fitted is not None and np.hypot(*(fitted - start)) > margin:
        steps = _phase_steps(hydro, body, _count_below(hydro, body, _SHORT_WAVE))
        if _coherence(*steps, fitted) > _coherence(*steps, start):
            return fitted
    if fitted is None and stated is None:
        return None
    return start * (np.hypot(*start) > _ASYMMETRY * size)


def _count_below(hydro: Hydro, body: str, limit: float) -> int:
    """How many frequencies have k * size below the `limit`; at least a few, if there are."""
    k = wave_number(hydro.omega, hydro.depth, hydro.gravity)
    return min(max(int((k * body_size(hydro, body) < limit).sum()), _FEWEST_WAVES), len(k))


def _phase_steps(hydro: Hydro, body: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The turns of the force between neighbours among the headings and the first `count` frequencies.

    Each is a complex number, weighted by the force. With it comes the vector whose product with the body's
    position is the turn that the position causes.
    """
    order = np.argsort(hydro.headings)
    force = hydro.excitation[:count, order][..., body_modes(hydro, body)]
    peaks = np.abs(force).max(axis=(1, 2), keepdims=True)
    # Squaring hides the change of sign where a force passes through zero.
    squared = (force / np.where(peaks > 0, peaks, 1)) ** 2
    k = wave_number(hydro.omega[:count], hydro.depth, hydro.gravity)
    waves = -2 * k[:, None, None] * directions(hydro.headings[order])
    steps = (squared[1:] * squared[:-1].conj(), squared[:, 1:] * squared[:, :-1].conj())
    return (
        np.concatenate([each.sum(axis=-1).ravel() for each in steps]),
        np.vstack([np.diff(waves, axis=axis).reshape(-1, 2) for axis in (0, 1)]),
    )


def _coherence(steps: np.ndarray, arms: np.ndarray, point: np.ndarray) -> float:
    """The weighted mean cosine of the steps, once those of a body at `point` are taken out."""
    return float((steps * np.exp(-1j * arms @ point)).sum().real / (np.abs(steps).sum() or 1))


def _fitted_position(hydro: Hydro, body: str, start: np.ndarray) -> np.ndarray | None:
    """The position that best explains the steps in phase in long waves, by weighted least squares.

    The longest come first, since their steps are too small to wrap, and each stage unwraps the next.
    """
    found, last = start, _count_below(hydro, body, _LONG_WAVE)
    for count in np.unique(np.minimum(2 ** np.arange(1, last.bit_length() + 1), last)):
        steps, arms = _phase_steps(hydro, body, count)
        if steps.any():
            weight, left = np.sqrt(np.abs(steps)), np.angle(steps * np.exp(-1j * arms @ found))
            found = found + np.linalg.lstsq(arms * weight[:, None], left * weight, rcond=_UNDETERMINED)[0]
    return found if _coherence(steps, arms, found) > _COHERENT else None


def mirror_planes(hydro: Hydro) -> tuple[str, ...]:
    """The planes through the origin, of "xz" and "yz", about which the data show each body to be symmetric.

    Every body must have its six rigid motions, about a point in the plane, and no motion that the mirror
    reverses may be coupled to one that it keeps. A body with three equal legs passes that, so the forces must
    also mirror each other, at some headings whose images are in the data.
    """
    turns = {"roll", "pitch", "yaw"}
    rigid = {(body, motion) for body in hydro.bodies for motion in (*_TRANSLATIONS, *turns)}
    if set(hydro.dofs) != rigid or len(hydro.headings) < 2:
        return ()
    sizes = {body: body_size(hydro, body) for body in hydro.bodies}
    centres = {body: hydro.hulls[body].rotation_centre for body in hydro.bodies}
    coupling = np.median(np.abs(hydro.added_mass), axis=0)
    # A mode that moves no water, as a sphere's yaw, is judged on the scale of its body.
    typical = [hydro.density * sizes[dof.body] ** (5 if dof.motion in turns else 3) for dof in hydro.dofs]
    scale = np.sqrt(np.maximum(np.diag(coupling), typical))
    planes = []
    force = hydro.excitation[: min(_count_below(hydro, body, _SHORT_WAVE) for body in hydro.bodies)] / scale
    for plane, (axis, _) in _MIRRORS.items():
        signs, partners = _signs(hydro, plane), _images(hydro.headings, plane)[1]
        own, images = force[:, partners >= 0], force[:, partners[partners >= 0]] * signs
        is_mirrored = np.linalg.norm(own - images) < _FORCE_ASYMMETRY * np.linalg.norm(own)
        is_centred = all(
            centre is not None and abs(centre[axis]) <= _ASYMMETRY * sizes[body]
            for body, centre in centres.items()
        )
        if (
            is_centred
            and is_mirrored
            and (coupling <= _ASYMMETRY * np.outer(scale, scale))[signs != signs[:, None]].all()
        ):
            planes.append(plane)
    return tuple(planes)


def _images(headings: np.ndarray, plane: str) -> tuple[np.ndarray, np.ndarray]:
    """Each heading's image in the plane, and the index of that among the headings, or -1."""
    images = (0 if plane == "xz" else 180) - headings
    apart = np.abs((images[:, None] - headings + 180) % 360 - 180)
    return images, np.where(apart.min(axis=1) < SAME_HEADING, apart.argmin(axis=1), -1)


def _signs(hydro: Hydro, plane: str) -> np.ndarray:
    return np.array([-1 if dof.motion in _MIRRORS[plane][1] else 1 for dof in hydro.dofs])


def mirrored(hydro: Hydro) -> tuple[np.ndarray, np.ndarray]:
    """The headings and the excitation, followed by their images in the data's planes of symmetry."""
    headings, force = hydro.headings, hydro.excitation
    for plane in hydro.symmetries:
        images, partners = _images(headings, plane)
        headings = np.concatenate([headings, images[partners < 0]])
        force = np.concatenate([force, force[:, partners < 0] * _signs(hydro, plane)], axis=1)
    return headings, force
