"""Where each cell lies in a run's memory, which is one array of doubles."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from blocksim.compiler.hybrid.switching import LIVE

LIVE_AT = 0


class Layout:
    """Places are given out on first use and never move, so code compiled later fits a run in progress.

    Besides the cells of the equations, the keys are `("table", array)` for an address and a last index,
    `("callee", callee)` for the addresses of a routine and of its context, `("matrix", product)` for the
    address of its packed matrix, `("constants", numbers, ...)` and `("scratch", ...)`.
    """

    def __init__(self, holds_constants: bool = False) -> None:
        self.holds_constants = holds_constants
        """Whether code reads its constants from memory, where they must then be filled in."""
        self.places: dict[Any, int] = {LIVE: LIVE_AT}
        self.size = 1

    def constants(self, *numbers: float) -> int:
        """Each use has places of its own, so that code is the same whichever constants happen to be equal."""
        return self.place(("constants", numbers, self.size), len(numbers))

    def place(self, key: Hashable, size: int = 1) -> int:
        if key not in self.places:
            self.places[key] = self.size
            self.size += size
        return self.places[key]
