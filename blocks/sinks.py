"""Blocks without outputs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from blocksim.model.block import Block, Check, Icon
from blocksim.model.parameters import Choice, Text

from ._common import icons
from ._common.shared import numbered, port_count


class _Sink(Block):
    family = "Sinks"
    output_ports = ()


class Scope(_Sink):
    """Logs its inputs, and plots them over time in the editor."""

    view = "time"
    inputs = port_count(1)

    @property
    def input_ports(self) -> Sequence[str]:
        return numbered("in", self.inputs)

    def icon(self) -> Icon:
        return icons.sketch(lambda x: 1 - np.exp(-x / 4) * np.cos(x), 0, 16)


class XYScope(_Sink):
    """Logs its inputs, and plots `y` against `x` in the editor."""

    view = "xy"
    input_ports = ("x", "y")

    def icon(self) -> Icon:
        turn = np.linspace(0, 14, 80)
        return Icon(curve=list(zip((turn * np.cos(turn)).tolist(), (turn * np.sin(turn)).tolist())))


class Display(_Sink):
    """Logs its input, and shows the present value in the editor."""

    view = "value"

    def icon(self) -> Icon:
        return Icon(text="0.00")


class Stop(_Sink):
    """Ends the run, without an error, when any element of its input is not zero."""

    def checks(self, t: Any, x: Any, u: Any) -> Iterable[Check]:
        return [Check(u != 0, "stop", "the run was stopped.")]

    def icon(self) -> Icon:
        return Icon(text="STOP")


class Assertion(_Sink):
    """Fails the run, or warns, the first time that any element of its input is zero."""

    message = Text("the assertion does not hold.", "What to say")
    action = Choice("fail", "What to do", ("fail", "warn"))

    def checks(self, t: Any, x: Any, u: Any) -> Iterable[Check]:
        return [Check(u == 0, self.action, self.message)]

    def icon(self) -> Icon:
        return Icon(text="assert")
