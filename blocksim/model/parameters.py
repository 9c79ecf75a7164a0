"""Parameter declarations. Validation, the JSON Schema, the inspector and the reference derive from them."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from blocksim import limits
from blocksim.errors import InputError, brief, suggest

from .expressions import CONSTANTS, Arithmetic, is_name, parse
from .scope import Scope

_NUMBER_SCHEMA = {"type": ["number", "string"]}


class Parameter:
    """One setting of a block. With a default of None it may be left unset.

    A `tunable` one can change during a run, and without compiling again.
    """

    kind = "value"

    def __init__(self, default: Any, help: str, *, unit: str = "", tunable: bool = False) -> None:
        self.default = default
        self.help = help
        self.unit = unit
        self.tunable = tunable

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        # The instance's own value hides this; it tells type checkers that a value is read.
        return self

    def resolve(self, raw: Any, scope: Scope) -> Any:
        """The value that the block sees, from what the file holds."""
        raise NotImplementedError

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


class Number(Parameter):
    """A real number, at least `minimum`, more than `above` and at most `maximum`.

    `infinite` allows inf, as for a limit that may be absent.
    """

    kind = "number"

    def __init__(
        self,
        default: Any,
        help: str,
        *,
        unit: str = "",
        tunable: bool = False,
        minimum: float | None = None,
        above: float | None = None,
        maximum: float | None = None,
        infinite: bool = False,
    ) -> None:
        super().__init__(default, help, unit=unit, tunable=tunable)
        self.minimum, self.above, self.maximum, self.infinite = minimum, above, maximum, infinite

    def resolve(self, raw: Any, scope: Scope) -> Any:
        value = np.asarray(scope.number(raw))
        if not np.isfinite(value).all() and (np.isnan(value).any() or not self.infinite):
            raise InputError(f"{brief(raw)} is not finite. Give a finite number.")
        for bound, broken, words in (
            (self.minimum, np.less, "at least"),
            (self.above, np.less_equal, "more than"),
            (self.maximum, np.greater, "at most"),
        ):
            if bound is not None and broken(value, bound).any():
                raise InputError(f"{brief(value.tolist())} is out of range. It must be {words} {bound:g}.")
        return self._shaped(value)

    def _shaped(self, value: np.ndarray) -> Any:
        if value.size != 1:
            raise InputError(f"{brief(value.tolist())} is a list. Give one number.")
        return value.item()

    def schema(self) -> dict[str, Any]:
        bounds = {"minimum": self.minimum, "exclusiveMinimum": self.above, "maximum": self.maximum}
        return _NUMBER_SCHEMA | {key: bound for key, bound in bounds.items() if bound is not None}


class Integer(Number):
    """A whole number."""

    kind = "integer"

    def _shaped(self, value: np.ndarray) -> Any:
        number = super()._shaped(value)
        if abs(number) > 2**53 or abs(number - round(number)) > 1e-9:
            raise InputError(f"{number:g} is not a whole number of a usable size. Give one.")
        return round(number)


class Vector(Number):
    """A list of numbers. One number stands for a list of one."""

    kind = "vector"

    def _shaped(self, value: np.ndarray) -> Any:
        if value.ndim == 2 and 1 not in value.shape:
            raise InputError("this is a matrix. Give one number or one list of numbers.")
        return _frozen(value.ravel())

    def schema(self) -> dict[str, Any]:
        return {"type": ["number", "string", "array"]}


class Matrix(Vector):
    """A list of rows. A plain list is one row."""

    kind = "matrix"

    def _shaped(self, value: np.ndarray) -> Any:
        return _frozen(np.atleast_2d(value))


class SampleTime(Number):
    """Seconds between samples; -1 takes the rate of the neighbours, and 0, if allowed, means continuous."""

    def __init__(self, default: float = -1, *, continuous: bool = False) -> None:
        zero = "; 0 is continuous" if continuous else ""
        super().__init__(default, f"Time between samples; -1 inherits it{zero}", unit="s")
        self.continuous = continuous

    def _shaped(self, value: np.ndarray) -> Any:
        period = super()._shaped(value)
        if not (period > 0 or period == -1 or (period == 0 and self.continuous)):
            raise InputError(f"{period:g} is not a sample time. Give a positive time, or -1 to inherit one.")
        return period


def _frozen(value: np.ndarray) -> np.ndarray:
    value = value.copy()
    value.flags.writeable = False
    return value


def _followed(raw: Any, scope: Scope) -> tuple[Any, Scope]:
    holder, key, home = scope.follow({"": raw}, "")
    return holder[key], home


class Flag(Parameter):
    """True or false."""

    kind = "flag"

    def resolve(self, raw: Any, scope: Scope) -> bool:
        raw, scope = _followed(raw, scope)
        if isinstance(raw, str) and raw.lower() in ("true", "false"):
            return raw.lower() == "true"
        value = scope.number(raw)
        if np.ndim(value) or value not in (0, 1):
            raise InputError(f"{brief(raw)} is neither true nor false. Give one of them.")
        return bool(value)

    def schema(self) -> dict[str, Any]:
        return {"type": ["boolean", "string"]}


class Text(Parameter):
    """Text, taken as it stands."""

    kind = "text"

    def resolve(self, raw: Any, scope: Scope) -> Any:
        if not isinstance(raw, str):
            raise InputError(f"{brief(raw)} is not text. Put it in quotes.")
        return raw


class Code(Text):
    """Python source. A block that holds any is compiled only in a trusted diagram."""

    kind = "code"


class Choice(Text):
    """One of some words, or the name of a diagram parameter that holds one."""

    kind = "choice"

    def __init__(self, default: str, help: str, choices: Sequence[str]) -> None:
        super().__init__(default, help)
        self.choices = tuple(choices)

    def resolve(self, raw: Any, scope: Scope) -> str:
        word = super().resolve(raw if raw in self.choices else _followed(raw, scope)[0], scope)
        for choice in self.choices:
            if choice.lower() == word.strip().lower():
                return choice
        raise InputError(f"{brief(word)} is not a choice here. Choose from: {', '.join(self.choices)}.")

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "examples": list(self.choices)}


class File(Text):
    """A path, or the name of a diagram parameter that holds one. The block sees a Path, or None if empty."""

    kind = "file"

    def resolve(self, raw: Any, scope: Scope) -> Any:
        raw, scope = _followed(raw, scope)
        text = super().resolve(str(raw) if isinstance(raw, Path) else raw, scope)
        return locate(text, scope.folder) if text.strip() else None


def locate(text: str, folder: Path) -> Path:
    """The path that a diagram in `folder` means, also if it was written on Windows."""
    if "\0" in text or len(text) > 4000 or max(map(len, text.encode(errors="replace").split(b"/"))) > 255:
        raise InputError(f"{brief(text)} is not a path. Give the path of a file.")
    path = folder / text
    return folder / text.replace("\\", "/") if "\\" in text and not path.exists() else path


class Names(Parameter):
    """A list of distinct names, such as ports."""

    kind = "names"

    def resolve(self, raw: Any, scope: Scope) -> tuple[str, ...]:
        names = raw.replace(",", " ").split() if isinstance(raw, str) else raw
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) and is_name(n) for n in names):
            raise InputError(f'{brief(raw)} is not a list of names. Write it as ["x", "y"].')
        if len(set(names)) < len(names):
            raise InputError(f"{brief(raw)} repeats a name. Make each different.")
        return tuple(names)

    def schema(self) -> dict[str, Any]:
        return {"type": ["array", "string"], "items": {"type": "string"}}


@dataclass(frozen=True)
class BoundFormula:
    """An expression with the values of the diagram parameters that it names."""

    arithmetic: Arithmetic
    values: dict[str, Any]

    def __call__(self, signals: dict[str, Any]) -> Any:
        known = CONSTANTS | self.values | signals

        def lookup(name: str) -> Any:
            if name not in known:
                raise InputError(
                    f"'{name}' is neither an input, t, nor a number among the diagram's parameters. "
                    + suggest(name, signals)
                )
            return known[name]

        return self.arithmetic.evaluate(lookup)


class Formula(Text):
    """An expression over signals. The diagram parameters in it stay tunable."""

    kind = "formula"

    def __init__(self, default: str, help: str) -> None:
        super().__init__(default, help, tunable=True)

    def resolve(self, raw: Any, scope: Scope) -> BoundFormula:
        arithmetic = parse(str(raw) if isinstance(raw, int | float) else super().resolve(raw, scope))
        known = scope.names()
        return BoundFormula(arithmetic, {n: scope.lookup(n) for n in arithmetic.names if n in known})


class Declared:
    """An immutable set of values for the parameters that its class declares."""

    def __init__(self, **settings: Any) -> None:
        self._fill(settings, Scope(), lenient=False)

    @classmethod
    @functools.cache
    def declarations(cls) -> dict[str, Parameter]:
        found: dict[str, Any] = {}
        for base in reversed(cls.__mro__):
            found |= {name: value for name, value in vars(base).items() if isinstance(value, Parameter)}
        return {name: value for name, value in found.items() if getattr(cls, name) is value}

    @classmethod
    def create(cls, settings: dict[str, Any], scope: Scope, *, lenient: bool = False) -> Self:
        """From a file's settings. `lenient` puts defaults for bad ones, so that it can still be drawn."""
        instance = cls.__new__(cls)
        instance._fill(settings, scope, lenient)
        return instance

    @classmethod
    def refuse_unknown(cls, names: Sequence[str]) -> None:
        declared = cls.declarations()
        for name in names:
            if name not in declared:
                hint = suggest(name, declared)
                raise InputError(f"{cls.__name__} has no such parameter. {hint}", parameter=name)

    def _fill(self, settings: dict[str, Any], scope: Scope, lenient: bool) -> None:
        if not lenient:
            self.refuse_unknown(list(settings))
        for name, declaration in self.declarations().items():
            try:
                if name in settings:
                    vars(self)[name] = _resolve(declaration, settings[name], scope)
                    continue
            except InputError as error:
                if not lenient:
                    error.parameter = name
                    raise
            vars(self)[name] = _default(declaration)
        if not lenient:
            self.validate()

    def validate(self) -> None:
        """Raises InputError where parameters do not fit together."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a block is immutable, so '{name}' cannot be set. Keep it in the state x")


def _resolve(declaration: Parameter, raw: Any, scope: Scope) -> Any:
    if raw is None and declaration.default is None:
        return None
    value = declaration.resolve(raw, scope)
    if declaration.kind == "vector" and declaration.tunable and not 1 <= value.size <= limits.WIDTH:
        raise InputError(f"the list has {value.size} numbers. Give 1 to {limits.WIDTH}.")
    return value


@functools.cache
def _default(declaration: Parameter) -> Any:
    return _resolve(declaration, declaration.default, Scope())
