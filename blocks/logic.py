"""Comparisons and decisions. True is 1 and false is 0; any input but 0 counts as true."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Choice, Vector

from ._common.shared import numbered, port_count

_COMPARISONS = {
    ">": np.greater,
    ">=": np.greater_equal,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class _Threshold(Block):
    family = "Logic"
    operator = Choice(">", "The comparison", list(_COMPARISONS))
    threshold = Vector(0, "What to compare with", tunable=True)

    def _holds(self, value: Any) -> Any:
        return _COMPARISONS[self.operator](value, self.threshold)

    def icon(self) -> Icon:
        return Icon(text=f"{self.operator} {self.threshold[0]:.4g}" + "…" * (len(self.threshold) > 1))


class Compare(_Threshold):
    """1 where `u operator threshold` holds, else 0."""

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self._holds(u)


class Switch(_Threshold):
    """`in1` where `control operator threshold` holds, else `in2`."""

    input_ports = ("in1", "control", "in2")

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return np.where(self._holds(u.control), u.in1, u.in2)


_GATES = {"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor}
_NEGATED = {"nand": "and", "nor": "or", "xnor": "xor"}


class Logic(Block):
    """A logic gate. `not` has one input; the others, given one, join that vector's elements."""

    family = "Logic"
    operator = Choice("and", "The gate", [*_GATES, *_NEGATED, "not"])
    inputs = port_count(2)

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", 1 if self.operator == "not" else self.inputs)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        if self.operator == "not":
            return np.logical_not(u)
        joined = functools.reduce(
            _GATES[_NEGATED.get(self.operator, self.operator)], (each != 0 for each in u)
        )
        return np.logical_not(joined) if self.operator in _NEGATED else joined

    def icon(self) -> Icon:
        return Icon(text=self.operator.upper())
