"""The conventions that a file may leave unsaid, as the user gives them, and files' units."""

from __future__ import annotations

import dataclasses

import numpy as np

from blocksim.errors import InputError, brief

from ..dispersion import frequency

PLUS, MINUS = "exp(+iwt)", "exp(-iwt)"
TIME_CONVENTIONS = ("auto", PLUS, MINUS)
FIRST_COLUMNS = ("auto", "period", "omega", "hertz", "wave_number", "wavelength")
# WAMIT and HAMS can also write omega^2 / g, whatever the depth.
DEEP_WAVE_NUMBER = "deep_wave_number"
COLUMN_WORDS = {
    "period": "the period",
    "omega": "the frequency in rad/s",
    "hertz": "the frequency in Hz",
    "wave_number": "the wave number",
    DEEP_WAVE_NUMBER: "the wave number",
    "wavelength": "the wavelength",
}
# No length in m or density in kg/m3 is above this, and powers of a larger one could overflow.
_LARGEST = 1e6
# The metre, foot, inch, centimetre and millimetre, in m.
_LENGTH_UNITS = (1.0, 0.3048, 0.0254, 0.01, 0.001)
# The kilogram, tonne, gram, pound, slug, and the mass that a kip gives 1 ft/s2, in kg.
_MASS_UNITS = (1.0, 1000.0, 0.001, 0.45359237, 14.593903, 14593.903)


@dataclasses.dataclass(frozen=True)
class Conventions:
    """The arguments of `read_hydro` that say how to read a file. Raises InputError if one is unknown."""

    time_convention: str = "auto"
    first_column: str = "auto"
    length_scale: float | None = None
    density: float | None = None

    def __post_init__(self) -> None:
        for name, choices in (("time_convention", TIME_CONVENTIONS), ("first_column", FIRST_COLUMNS)):
            if getattr(self, name) not in choices:
                raise InputError(
                    f"{brief(getattr(self, name))} is no {name}. Choose from: {', '.join(choices)}.",
                    parameter=name,
                )
        for name, unit in (("length_scale", "m"), ("density", "kg/m3")):
            if (value := getattr(self, name)) is not None and not 0 < value <= _LARGEST:
                raise InputError(
                    f"a {name} of {value:g} is impossible. Give a positive one, in {unit}.", parameter=name
                )

    def forces(self, values: np.ndarray, usual: str) -> np.ndarray:
        """A file's complex forces with time as exp(+i omega t). `usual` is its format's convention."""
        convention = usual if self.time_convention == "auto" else self.time_convention
        return values.conj() if convention == MINUS else values

    def refuse_scaling(self) -> None:
        """Raises InputError if `first_column` or `length_scale` is given. Most formats have neither."""
        for name, unset in (("first_column", "auto"), ("length_scale", None)):
            if getattr(self, name) != unset:
                raise InputError(
                    f"{name} is only for numeric files in WAMIT's format (.1 and .3). Leave it unset.",
                    parameter=name,
                )


def column_omega(column: np.ndarray, kind: str, depth: float | None, gravity: float) -> np.ndarray:
    """The frequencies in rad/s for which a first column of this `kind`, in SI units, stands."""
    if kind in ("wave_number", DEEP_WAVE_NUMBER, "wavelength"):
        k = 2 * np.pi / column if kind == "wavelength" else column
        return frequency(k, None if kind == DEEP_WAVE_NUMBER else depth, gravity)
    return {"period": 2 * np.pi / column, "omega": column, "hertz": 2 * np.pi * column}[kind]


def length_unit(gravity: float) -> float | None:
    """The file's unit of length in m, going by its value of gravity; None if that is not the Earth's."""
    return next((unit for unit in _LENGTH_UNITS if 9.5 < gravity * unit < 10.1), None)


def mass_unit(density: float, length: float) -> float | None:
    """The file's unit of mass in kg, going by its density and unit of `length`; None for no water's."""
    return next((unit for unit in _MASS_UNITS if 900 < density * unit / length**3 < 1300), None)
