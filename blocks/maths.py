"""Arithmetic. Vectors are taken element by element, and a scalar goes with any vector."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from blocksim.errors import InputError, brief
from blocksim.model.block import Block, Icon
from blocksim.model.expressions import CONSTANTS, FUNCTIONS
from blocksim.model.parameters import Choice, Formula, Names, Text, Vector
from blocksim.model.scope import Scope

from ._common import icons
from ._common.shared import MOST_PORTS, SystemMatrix, numbered, port_count


class _Maths(Block):
    family = "Maths"


class Gain(_Maths):
    """y = gain * u."""

    gain = Vector(1, "The factor, or one for each element", tunable=True)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self.gain * u

    def icon(self) -> Icon:
        return Icon("triangle", icons.number(self.gain, "K"))


class InitialGuess(_Maths):
    """y = u. In an algebraic loop, Newton's method first tries `guess` for this signal.

    Use it where the loop has several solutions, or none that can be found from 0.
    """

    guess = Vector(0, "Where the search for the first solution starts", tunable=True)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        self.context.set_guess(self.guess * np.ones(np.size(u)))
        return u

    def icon(self) -> Icon:
        return Icon(text=f"guess\n{icons.number(self.guess, '[…]')}")


class MatrixGain(_Maths):
    """y = gain @ u."""

    gain = SystemMatrix([[1]], "The matrix, as a list of rows")

    def input_widths(self) -> Mapping[str, int]:
        return {"in": self.gain.shape[1]}

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self.gain @ u

    def icon(self) -> Icon:
        return Icon("triangle", "K·u")


class _Symbols(Text):
    """One symbol for each input."""

    def resolve(self, raw: Any, scope: Scope) -> str:
        allowed = "+-" if "+" in self.default else "*/"
        symbols = "".join(super().resolve(raw, scope).replace("|", "").replace("−", "-").split())
        if not 0 < len(symbols) <= MOST_PORTS or symbols.strip(allowed):
            raise InputError(
                f"{brief(raw)} is not a row of {' and '.join(allowed)}. Give one for each input."
            )
        return symbols


def _each_input(u: Any, count: int) -> Any:
    return u if count > 1 else [u]


class Sum(_Maths):
    """Adds and subtracts its inputs."""

    signs = _Symbols("++", 'A sign for each input, such as "+-"')

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", len(self.signs))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        total = 0.0
        for sign, value in zip(self.signs, _each_input(u, len(self.signs))):
            total = total + value if sign == "+" else total - value
        return total

    def icon(self) -> Icon:
        return Icon("circle", marks=tuple(self.signs.replace("-", "−")))


class Product(_Maths):
    """Multiplies and divides its inputs."""

    operators = _Symbols("**", 'An operator for each input, such as "*/"')

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", len(self.operators))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        total = 1.0
        for operator, value in zip(self.operators, _each_input(u, len(self.operators))):
            total = total * value if operator == "*" else total / value
        return total

    def icon(self) -> Icon:
        return Icon(marks=tuple(self.operators.replace("*", "×").replace("/", "÷")))


class Expression(_Maths):
    """A formula of its inputs, the time `t` and the diagram's parameters.

    docs/file-format.md lists the operators and functions. A list, such as `[a, b]`, gives a vector.
    """

    inputs = Names(None, "Names of the input ports; unset takes the formula's unknown names")
    expression = Formula("u", "The formula")

    @property
    def input_ports(self) -> Sequence[str]:
        if self.inputs is not None:
            return self.inputs
        known = {"t", *CONSTANTS, *self.expression.values}
        return [name for name in self.expression.arithmetic.names if name not in known]

    def output(self, t: Any, x: Any, u: Any) -> Any:
        ports = self.input_ports
        return self.expression({"t": t} | dict(zip(ports, _each_input(u, len(ports)))))

    def icon(self) -> Icon:
        text = self.expression.arithmetic.text
        return Icon(text=text if len(text) <= 24 else "f(u)")


_OF_ONE = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt floor ceil round"
_FUNCTIONS = {name: FUNCTIONS[name] for name in _OF_ONE.split()}
_FUNCTIONS |= {"square": np.square, "reciprocal": np.reciprocal}
_OF_TWO = {name: FUNCTIONS[name] for name in ("atan2", "pow", "hypot", "mod")}


class MathFunction(_Maths):
    """A function of the input. `atan2`, `pow`, `hypot` and `mod` take `in1` and `in2`."""

    function = Choice("sin", "The function; angles are in radians", [*_FUNCTIONS, *_OF_TWO])

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", 2) if self.function in _OF_TWO else ("in",)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return _OF_TWO[self.function](*u) if self.function in _OF_TWO else _FUNCTIONS[self.function](u)

    def icon(self) -> Icon:
        return Icon(text=self.function)


class Abs(_Maths):
    """y = |u|."""

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return np.abs(u)

    def icon(self) -> Icon:
        return Icon(text="|u|")


class Sign(_Maths):
    """1, 0 or -1, as the input is positive, zero or negative."""

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return np.sign(u)

    def icon(self) -> Icon:
        return icons.stairs(-1, 1)


class MinMax(_Maths):
    """The least or the largest of its inputs; with one input, of that vector's elements."""

    function = Choice("min", "Which to take", ("min", "max"))
    inputs = port_count(2)

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", self.inputs)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return functools.reduce(np.minimum if self.function == "min" else np.maximum, u)

    def icon(self) -> Icon:
        return Icon(text=self.function)
