"""The diagram parameters that a block can see."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocksim import limits
from blocksim.errors import DiagramParameterError, InputError, brief, suggest

from .expressions import CONSTANTS, Budget, parse, stack

# A value may be passed on by name a few times in each subsystem. The bound also ends a circle of names.
_LONGEST_CHAIN = 4 * limits.NESTING


class Setting(NamedTuple):
    """Where a value is written, as `holder[key]`, and the scope in which its names are looked up."""

    holder: dict[str, Any]
    key: str
    scope: Scope


def is_finite_floats(items: list[Any] | tuple[Any, ...]) -> bool:
    """A quick test for the rows of a large matrix. It may also be false of numbers whose sum overflows."""
    return set(map(type, items)) == {float} and math.isfinite(sum(items))


class Scope:
    """The diagram parameters at one level of a diagram, and through `parent` those of the levels around it.

    A parameter is evaluated only when it is used, since only the use tells whether text such as "osqp" is a
    word or an expression. `overrides` are the values that the parent gives, `folder` is the base of relative
    paths, and `files` is the chain of subsystem files that leads here. Each name that is asked for, from
    this level or from one inside it, is added to the set `reads`.
    """

    def __init__(
        self,
        parameters: dict[str, Any] | None = None,
        folder: Path | None = None,
        parent: Scope | None = None,
        overrides: dict[str, Any] | None = None,
        file: Path | None = None,
        reads: set[str] | None = None,
    ) -> None:
        self.folder = folder or Path.cwd()
        self.parent = parent
        self.depth: int = parent.depth + 1 if parent else 0
        self.files: tuple[Path, ...] = (parent.files if parent else ()) + ((file,) if file else ())
        self.warnings: list[str] = parent.warnings if parent else []
        self.budget: Budget = parent.budget if parent else Budget()
        self.reads = set() if reads is None else reads
        self._settings = {name: Setting(parameters or {}, name, self) for name in parameters or {}}
        if parent and overrides:
            self._settings |= {name: Setting(overrides, name, parent) for name in overrides}
        self._numbers: dict[str, Any] = {}
        self._pending: list[str] = []
        self._mentioned: set[str] = set()

    def _owner(self, name: str) -> Scope | None:
        """The nearest scope that defines the name, or None."""
        self.reads.add(name)
        if name in self._settings:
            return self
        return self.parent._owner(name) if self.parent else None

    def definition(self, name: str) -> Setting | None:
        """Where the parameter that this scope knows by the name is written, or None if there is none."""
        owner = self._owner(name)
        return owner._settings[name] if owner else None

    def names(self) -> list[str]:
        return list(self._settings) + (self.parent.names() if self.parent else [])

    def lookup(self, name: str) -> Any:
        """The numeric value of a parameter or a constant."""
        owner = self._owner(name)
        if owner is None:
            if name in CONSTANTS:
                return CONSTANTS[name]
            if name == "nan":  # A diagram keeps a NaN as this text.
                raise InputError("the value is nan, which is not a number. Check what it was computed from.")
            hint = suggest(name, self.names()) if self.names() else "Add it to the diagram's parameters."
            raise InputError(f"'{name}' is not a parameter of the diagram. {hint}")
        if name not in owner._numbers:
            owner._numbers[name] = owner._evaluate(name)
        return owner._numbers[name]

    def _evaluate(self, name: str) -> Any:
        if name in self._pending:
            circle = " -> ".join([*self._pending[self._pending.index(name) :], name])
            raise InputError(f"parameters depend on each other in a circle: {circle}. Give one a number.")
        holder, key, scope = self._settings[name]
        self._pending.append(name)
        try:
            return scope.number(holder[key])
        except RecursionError:
            raise InputError("parameters are defined through too long a chain. Shorten it.") from None
        except DiagramParameterError:
            raise
        except InputError as error:
            raise DiagramParameterError(f"in the diagram parameter '{name}', {error.reason}") from None
        finally:
            self._pending.pop()

    def number(self, raw: Any) -> Any:
        """A number, vector or matrix from JSON, in which any text is an expression."""
        if isinstance(raw, str):
            arithmetic = parse(raw)
            if arithmetic.has_branches:
                self._mention(raw)
            return np.asarray(arithmetic.evaluate(self.lookup, self.budget), dtype=float)[()]
        if isinstance(raw, list | tuple):
            if len(raw) > limits.ARRAY_VALUES:
                raise InputError(f"the list is longer than the limit of {limits.ARRAY_VALUES}. Shorten it.")
            if is_finite_floats(raw):
                return np.fromiter(raw, float, len(raw))
            if raw and all(type(item) in (int, float) and abs(item) < 1e308 for item in raw):
                return np.array(raw, dtype=float)
            return stack([self.number(item) for item in raw])
        if isinstance(raw, int | float | np.number | np.ndarray):
            try:
                return np.array(raw, dtype=float)[()]
            except OverflowError:
                raise InputError(f"{brief(raw)} is too large for a number. Use a smaller one.") from None
        raise InputError(f"{brief(raw)} is not a number. Give a number, a list or an expression.")

    def traced(self, raw: Any, symbols: Mapping[str, Any], home: Scope) -> Any:
        """As `number`, but the parameters that `home` knows by the names in `symbols` stand for those."""

        def lookup(name: str) -> Any:
            owner = self._owner(name)
            if owner is None:
                return self.lookup(name)
            if name in symbols and owner is home._owner(name):
                return symbols[name]
            holder, key, scope = owner._settings[name]
            return scope.traced(holder[key], symbols, home)

        if isinstance(raw, str):
            return parse(raw).evaluate(lookup, self.budget)
        if isinstance(raw, list | tuple):
            return stack([self.traced(item, symbols, home) for item in raw])
        return self.number(raw)

    def _mention(self, raw: Any) -> None:
        """Counts the names in a value as read, and those behind them, even in a branch that is not taken."""
        waiting = [(self, raw)]
        while waiting:
            scope, value = waiting.pop()
            if isinstance(value, list | tuple):
                waiting += [(scope, item) for item in value]
            with contextlib.suppress(InputError):
                for name in parse(value).names if isinstance(value, str) else ():
                    if (owner := scope._owner(name)) and name not in owner._mentioned:
                        owner._mentioned.add(name)
                        holder, key, home = owner._settings[name]
                        waiting.append((home, holder[key]))

    def follow(self, holder: dict[str, Any], key: str) -> Setting:
        """Follows text that names a parameter to where its value is written."""
        setting = Setting(holder, key, self)
        for _ in range(_LONGEST_CHAIN):
            text = setting.holder[setting.key]
            owner = setting.scope._owner(text) if isinstance(text, str) else None
            if owner is None or (following := owner._settings[text]).holder.get(text) is None:
                break
            if following.holder is setting.holder and following.key == setting.key:
                break
            setting = following
        return setting
