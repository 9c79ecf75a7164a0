"""Frequency-domain coefficients of floating bodies, in one convention whatever code computed them."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from blocksim.errors import InputError, brief

from ..seas.dispersion import wave_number
from . import layout
from .dispersion import wave_at

RIGID_MOTIONS = ("surge", "sway", "heave", "roll", "pitch", "yaw")
ROTATIONS = RIGID_MOTIONS[3:]
# The density in kg/m3 and the gravity in m/s2 that scale a file which does not state its own.
DENSITY = 1000.0
GRAVITY = 9.81
# This is a hundred rigid bodies. A larger count is taken for a damaged file.
MOST_DOFS = 600
# An array of this many coefficients takes 400 MB.
_MOST_COEFFICIENTS = 50_000_000
# Files print periods with about five digits, so the ends of their range are uncertain by this share.
_FREQUENCY_ROUNDING = 1e-4
# The force's phase turns with the heading, so it is not interpolated over more than 45 degrees.
WIDEST_HEADING_GAP = 45.01


class Dof(NamedTuple):
    """A degree of freedom: the body's name, and the motion's in lower case."""

    body: str
    motion: str

    def __str__(self) -> str:
        return f"{self.body}.{self.motion}"


@dataclasses.dataclass(frozen=True, eq=False)
class Hull:
    """What the source says of one body's shape and place at rest. None stands for what it does not say.

    Each point is (x, y, z) in m, in the waves' axes, whose origin lies on the still water. The body's
    translations, rotations and moments refer to its `rotation_centre`. Its rows of the stiffness include the
    moment of its weight, for a mass of `weighed_mass` in kg at its `centre_of_gravity`. That mass is 0 if
    they hold buoyancy alone, and None if it is the displaced mass. `volume` is the displaced volume in m3.
    """

    volume: float | None = None
    centre_of_buoyancy: np.ndarray | None = None
    centre_of_gravity: np.ndarray | None = None
    rotation_centre: np.ndarray | None = None
    weighed_mass: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Hydro:
    """The hydrodynamic coefficients of floating bodies, in SI units, with time as exp(+i omega t).

    `read_hydro` makes one. Below, n counts the frequencies and m the degrees of freedom. The units are those
    of translations; for a rotation, rad replaces m and N m replaces N. In each matrix the row is the force
    and the column is the motion.

    Attributes
    ----------
    format : str
        The code that the data came from, such as "WAMIT".
    dofs : tuple of Dof
        The m degrees of freedom, each with the names of its `body` and `motion`.
    omega : ndarray, shape (n,)
        Rising frequencies in rad/s.
    added_mass, damping : ndarray, shape (n, m, m)
        The added mass in kg, and the radiation damping in N s/m.
    headings : ndarray, shape (h,)
        The directions in which the waves travel, in degrees from the x axis. Empty if there is no excitation.
    excitation : complex ndarray, shape (n, h, m)
        The force F in N per metre of wave. The wave cos(omega t) at the origin gives the force abs(F)
        cos(omega t + angle(F)).
    stiffness, inertia : ndarray, shape (m, m)
        The hydrostatic stiffness in N/m, and the bodies' own mass in kg. NaN where the source has no value.
        The stiffness of a generalised mode includes that of its structure.
    infinite_added_mass : ndarray, shape (m, m), or None
        The added mass at infinite frequency in kg, if the source states it.
    density : float
        The density of the water in kg/m3.
    warnings : tuple of str
        What was left out or assumed in reading, and what looks wrong in the data.
    hulls : dict
        By the name of a body, its `volume` in m3, and its `centre_of_buoyancy`, `centre_of_gravity` and
        `rotation_centre` as (x, y, z) in m. Each is None where the source does not say.
    depth : float or None
        The depth of the water in m, which may be infinite. None if the source does not say.
    gravity : float
        The acceleration of gravity in m/s2.
    symmetries : tuple of str
        The planes, of "xz" and "yz", in which `force` mirrors the excitation to reach other headings.
    """

    format: str
    dofs: tuple[Dof, ...]
    omega: np.ndarray
    added_mass: np.ndarray
    damping: np.ndarray
    headings: np.ndarray
    excitation: np.ndarray
    stiffness: np.ndarray
    inertia: np.ndarray
    infinite_added_mass: np.ndarray | None = None
    density: float = DENSITY
    warnings: tuple[str, ...] = ()
    hulls: Mapping[str, Hull] = dataclasses.field(default_factory=dict)
    depth: float | None = None
    gravity: float = GRAVITY
    symmetries: tuple[str, ...] = ()

    @property
    def bodies(self) -> list[str]:
        """The names of the bodies, in the order of `dofs`."""
        return list(dict.fromkeys(dof.body for dof in self.dofs))

    def select(self, names: str) -> Hydro:
        """Keep only some degrees of freedom.

        Parameters
        ----------
        names : str
            Motions, as in "heave", "float.heave 2.pitch" or "all". A bare motion means that of every body. A
            body is given by its name or by its number, from 1.

        Returns
        -------
        Hydro
            A copy with the motions in the order given. If no body is named, they are grouped by body.

        Raises
        ------
        InputError
            If a motion is unknown or named twice, or none is named.
        """
        chosen = [index for word in re.findall(r"[^\s,;]+", names) for index in self._matching(word)]
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(
                f"{brief(names)} must name each motion once, as in 'heave pitch'.", parameter="dofs"
            )
        if "." not in names:
            chosen.sort(key=lambda index: self.bodies.index(self.dofs[index].body))
        return self._changed(
            lambda matrix: matrix[..., chosen, :][..., chosen],
            dofs=tuple(self.dofs[index] for index in chosen),
            excitation=self.excitation[..., chosen],
        )

    def _matching(self, word: str) -> list[int]:
        body, _, motion = word.lower().rpartition(".")
        found = [
            index
            for index, dof in enumerate(self.dofs)
            if motion in ("all", _one_word(dof.motion))
            and body in ("", _one_word(dof.body), str(self.bodies.index(dof.body) + 1))
        ]
        if not found:
            known = ", ".join(_one_word(str(dof)) for dof in self.dofs[:24])
            raise InputError(f"there is no motion {brief(word)}. Choose from: {known}.", parameter="dofs")
        return found

    def with_density(self, density: float) -> Hydro:
        """A copy for water of `density` in kg/m3. Every coefficient and mass scales, so the draught stays."""
        ratio = density / self.density
        hulls = {
            name: dataclasses.replace(hull, weighed_mass=hull.weighed_mass and hull.weighed_mass * ratio)
            for name, hull in self.hulls.items()
        }
        return self._changed(
            lambda matrix: matrix * ratio, excitation=self.excitation * ratio, density=density, hulls=hulls
        )

    def uncoupled(self) -> Hydro:
        """A copy without the radiation forces that one body's motion puts on another."""
        same = np.array([[a.body == b.body for b in self.dofs] for a in self.dofs])
        return self._changed(lambda matrix: matrix * same, stiffness=self.stiffness, inertia=self.inertia)

    def _changed(self, change: Any, **others: Any) -> Hydro:
        names = ("added_mass", "damping", "stiffness", "inertia", "infinite_added_mass")
        matrices = {name: change(getattr(self, name)) for name in names if getattr(self, name) is not None}
        return dataclasses.replace(self, **matrices | others)

    def covers(self, omega: Any) -> Any:
        """Whether each frequency `omega`, in rad/s, lies within the data, allowing for rounded periods."""
        return (omega >= self.omega[0] * (1 - _FREQUENCY_ROUNDING)) & (
            omega <= self.omega[-1] * (1 + _FREQUENCY_ROUNDING)
        )

    def radiation(self, omega: Any) -> tuple[np.ndarray, np.ndarray]:
        """Interpolate the added mass and the radiation damping linearly.

        Parameters
        ----------
        omega : float or ndarray, shape (k,)
            Frequencies in rad/s.

        Returns
        -------
        added_mass, damping : ndarray, shape (m, m) or (k, m, m)
            In kg and N s/m. Outside the data, the added mass keeps its nearest value and the damping is 0.
        """
        damping = (
            _interpolate(self.omega, self.damping, omega) * np.asarray(self.covers(omega))[..., None, None]
        )
        return _interpolate(self.omega, self.added_mass, omega), damping

    def force(self, omega: Any, heading: float = 0.0) -> np.ndarray:
        """Interpolate the excitation force linearly, in frequency and in heading.

        The wave's phase at each body's position is taken out before, and put back after.

        Parameters
        ----------
        omega : float or ndarray, shape (k,)
            Frequencies in rad/s.
        heading : float, optional
            The direction in which the waves travel, in degrees from the x axis.

        Returns
        -------
        complex ndarray, shape (m,) or (k, m)
            In N per metre of wave. Below the data's frequencies the first value holds; above them it is 0.

        Raises
        ------
        InputError
            If the data hold no excitation, or `heading` is neither one of `headings` nor between two that are
            at most 45 degrees apart.
        """
        within = self.covers(np.maximum(omega, self.omega[0]))
        force = _interpolate(self.omega, self._towards(heading), omega) * np.asarray(within)[..., None]
        if not self._positions.any():
            return force
        k = wave_number(np.clip(omega, self.omega[0], self.omega[-1]), self.depth, self.gravity)
        return force * wave_at(k, heading, self._positions)

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        """The (x, y) of each degree of freedom's body; the origin where it is not known."""
        found = {body: layout.position(self, body) for body in self.bodies}
        return np.array([np.zeros(2) if found[body] is None else found[body] for body, _ in self.dofs])

    @functools.cached_property
    def _local(self) -> tuple[np.ndarray, np.ndarray]:
        """The headings, with their mirror images, and the excitation for a metre of wave at each body."""
        headings, force = layout.mirrored(self)
        k = wave_number(self.omega, self.depth, self.gravity)
        return headings, force / wave_at(k, headings, self._positions)

    def _towards(self, heading: float) -> np.ndarray:
        if not self.headings.size:
            raise InputError(
                "the coefficients hold no excitation force. Solve the diffraction problem too; "
                "for WAMIT, put the .3 file beside the .1 file."
            )
        headings, force = self._local
        ahead, behind = (headings - heading) % 360, (heading - headings) % 360
        after, before = np.argmin(ahead), np.argmin(behind)
        if min(ahead[after], behind[before]) < layout.SAME_HEADING:
            return force[:, after if ahead[after] < behind[before] else before]
        gap = ahead[after] + behind[before]
        if gap > WIDEST_HEADING_GAP:
            known = ", ".join(f"{angle:g}" for angle in np.sort(headings)[:36])
            raise InputError(
                f"the coefficients have no heading near {heading:g} degrees. Choose from: {known}; "
                "or between two that are at most 45 degrees apart."
            )
        return (force[:, after] * behind[before] + force[:, before] * ahead[after]) / gap


def _one_word(name: str) -> str:
    return re.sub(r"[\s,;]+", "_", name.lower())


def _interpolate(known: np.ndarray, values: np.ndarray, omega: Any) -> np.ndarray:
    """Interpolates linearly along the first axis and holds the ends. A spline would spread any spike."""
    place = np.interp(omega, known, np.arange(len(known)))
    below = np.floor(place).astype(int)
    share = np.reshape(place - below, np.shape(place) + (1,) * (values.ndim - 1))
    return values[below] * (1 - share) + values[np.minimum(below + 1, len(known) - 1)] * share


def body_names(names: Sequence[str]) -> list[str]:
    """The names, with a number added to those that are empty or repeated."""
    return [
        name if name and names.count(name) == 1 else f"{name or 'body'}{n}" for n, name in enumerate(names, 1)
    ]


def rigid_matrix(dofs: Sequence[Dof], blocks: dict[str, np.ndarray]) -> np.ndarray:
    """Lays each body's 6 x 6 matrix out over the degrees of freedom, with NaN for what is not given."""
    matrix = np.zeros((len(dofs), len(dofs)))
    for row, first in enumerate(dofs):
        if first.body not in blocks or first.motion not in RIGID_MOTIONS:
            matrix[row, row] = np.nan
            continue
        for column, second in enumerate(dofs):
            if second.body == first.body and second.motion in RIGID_MOTIONS:
                place = RIGID_MOTIONS.index(first.motion), RIGID_MOTIONS.index(second.motion)
                matrix[row, column] = blocks[first.body][place]
    return matrix


def displaced_inertia(dofs: Sequence[Dof], masses: dict[str, float]) -> np.ndarray:
    """The inertia matrix of bodies that weigh what they displace. Their moments of inertia are NaN."""
    return rigid_matrix(dofs, {body: np.diag([mass] * 3 + [np.nan] * 3) for body, mass in masses.items()})


def refuse_oversized(frequencies: int, dofs: int) -> None:
    if not 0 < dofs <= MOST_DOFS or frequencies * dofs**2 > _MOST_COEFFICIENTS:
        raise InputError(
            f"it has {dofs} degrees of freedom at {frequencies} frequencies, which is none or too many. "
            f"Keep between 1 and {MOST_DOFS}, and under 50 million coefficients."
        )
