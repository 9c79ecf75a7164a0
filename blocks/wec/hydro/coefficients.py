"""Frequency-domain coefficients of floating bodies, in one convention whatever code computed them."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blocksim.errors import InputError, brief

RIGID_MOTIONS = ("surge", "sway", "heave", "roll", "pitch", "yaw")
ROTATIONS = RIGID_MOTIONS[3:]
# What a file is scaled by when it states neither.
DENSITY = 1000.0
GRAVITY = 9.81
MOST_DOFS = 600


class Dof(NamedTuple):
    """A degree of freedom: the body's name, and the motion's in lower case."""

    body: str
    motion: str

    def __str__(self) -> str:
        return f"{self.body}.{self.motion}"


@dataclasses.dataclass(frozen=True, eq=False)
class Hydro:
    """Dimensional SI coefficients at rising frequencies `omega`, with time as exp(+i omega t).

    `added_mass` and `damping` have the axes (frequency, force, motion). `excitation` has the axes
    (frequency, heading, force): the wave cos(omega t) at the origin gives abs(F) cos(omega t + angle(F)).
    `headings` are in degrees. `stiffness` and `inertia` hold NaN where the source does not give them.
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

    @property
    def bodies(self) -> list[str]:
        return list(dict.fromkeys(dof.body for dof in self.dofs))

    def select(self, names: str) -> Hydro:
        """Keeps the motions named, as in "heave", "float.heave 2.pitch" or "all".

        A bare motion means that of every body. A body is given by its name or its number, from 1.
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
        """The same bodies, floating as deep, in other water."""
        ratio = density / self.density
        return self._changed(
            lambda matrix: matrix * ratio, excitation=self.excitation * ratio, density=density
        )

    def uncoupled(self) -> Hydro:
        """Without the radiation forces that one body's motion puts on another."""
        same = np.array([[a.body == b.body for b in self.dofs] for a in self.dofs])
        return self._changed(lambda matrix: matrix * same, stiffness=self.stiffness, inertia=self.inertia)

    def _changed(self, change: Any, **others: Any) -> Hydro:
        names = ("added_mass", "damping", "stiffness", "inertia", "infinite_added_mass")
        matrices = {name: change(getattr(self, name)) for name in names if getattr(self, name) is not None}
        return dataclasses.replace(self, **matrices | others)

    def covers(self, omega: Any) -> Any:
        """Whether each frequency lies within the data, allowing for periods printed with few digits."""
        return (omega >= self.omega[0] * (1 - 1e-4)) & (omega <= self.omega[-1] * (1 + 1e-4))

    def radiation(self, omega: Any) -> tuple[np.ndarray, np.ndarray]:
        """Added mass and damping at any frequencies. Beyond the data the first holds and the second is 0."""
        damping = (
            _interpolate(self.omega, self.damping, omega) * np.asarray(self.covers(omega))[..., None, None]
        )
        return _interpolate(self.omega, self.added_mass, omega), damping

    def force(self, omega: Any, heading: float = 0.0) -> np.ndarray:
        """Complex excitation per metre of wave. Below the data the first value holds; above them it is 0."""
        within = self.covers(np.maximum(omega, self.omega[0]))
        return _interpolate(self.omega, self._towards(heading), omega) * np.asarray(within)[..., None]

    def _towards(self, heading: float) -> np.ndarray:
        if not self.headings.size:
            raise InputError(
                "the coefficients hold no excitation force. Solve the diffraction problem too; "
                "for WAMIT, put the .3 file beside the .1 file."
            )
        ahead, behind = (self.headings - heading) % 360, (heading - self.headings) % 360
        after, before = np.argmin(ahead), np.argmin(behind)
        if min(ahead[after], behind[before]) < 0.01:
            return self.excitation[:, after if ahead[after] < behind[before] else before]
        gap = ahead[after] + behind[before]
        if gap > 45.01:
            known = ", ".join(f"{angle:g}" for angle in self.headings[:36])
            raise InputError(
                f"the coefficients have no heading near {heading:g} degrees. Choose from: {known}; "
                "or between two that are at most 45 degrees apart."
            )
        return (self.excitation[:, after] * behind[before] + self.excitation[:, before] * ahead[after]) / gap


def _one_word(name: str) -> str:
    return re.sub(r"[\s,;]+", "_", name.lower())


def _interpolate(known: np.ndarray, values: np.ndarray, omega: Any) -> np.ndarray:
    """Linear along the first axis, holding the ends. A spike in the data then stays where it is."""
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
    """A freely floating body weighs what it displaces; its moments of inertia stay unknown."""
    return rigid_matrix(dofs, {body: np.diag([mass] * 3 + [np.nan] * 3) for body, mass in masses.items()})


def refuse_oversized(frequencies: int, dofs: int) -> None:
    if not 0 < dofs <= MOST_DOFS or frequencies * dofs**2 > 50_000_000:
        raise InputError(
            f"it has {dofs} degrees of freedom at {frequencies} frequencies, which is none or too many. "
            f"Keep between 1 and {MOST_DOFS}, and under 50 million coefficients."
        )
