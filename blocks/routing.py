"""Joins signals into vectors, and takes them apart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError, WidthError
from blocksim.model.block import Block, Icon
from blocksim.model.parameters import Vector

from ._common import icons
from ._common.shared import MOST_PORTS, numbered, port_count


class _Counts(Vector):
    def _shaped(self, value: np.ndarray) -> Any:
        counts = super()._shaped(value)
        if not 0 < len(counts) <= MOST_PORTS or (counts % 1).any():
            raise InputError(f"it must list 1 to {MOST_PORTS} whole numbers. Correct it.")
        return counts.astype(int)


class _Routing(Block):
    family = "Routing"

    def icon(self) -> Icon:
        return Icon("bar")


class Mux(_Routing):
    """Joins its inputs, end to end, into one vector."""

    inputs = port_count(2)

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", self.inputs)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return u


class Demux(_Routing):
    """Cuts a vector into pieces."""

    widths = _Counts([1, 1], "Width of each output", minimum=1, maximum=limits.WIDTH)

    @property
    def output_ports(self) -> Sequence[str]:
        return numbered("out", len(self.widths))

    def validate(self) -> None:
        if self.widths.sum() > limits.WIDTH:
            raise InputError(f"they add up to more than the limit of {limits.WIDTH}.", parameter="widths")

    def input_widths(self) -> Mapping[str, int]:
        return {"in": int(self.widths.sum())}

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return np.split(np.ravel(u), np.cumsum(self.widths)[:-1])


class Selector(_Routing):
    """Picks elements of a vector, in any order."""

    indices = _Counts([0], "Which elements, counted from 0", minimum=0, maximum=limits.WIDTH)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        if self.indices.max() >= np.size(u):
            reason = f"index {self.indices.max()} is beyond the input's width of {np.size(u)}. Count from 0."
            raise WidthError(reason, parameter="indices")
        return u[self.indices]

    def icon(self) -> Icon:
        return Icon(text=f"u[{icons.number(self.indices, '…').strip('[]')}]")
