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
    address of its packed matrix, and `("scratch", ...)`.
    """

    def __init__(self) -> None:
        self.places: dict[Any, int] = {LIVE: LIVE_AT}
        self.size = 1

    def place(self, key: Hashable, size: int = 1) -> int:
        if key not in self.places:
            self.places[key] = self.size
            self.size += size
        return self.places[key]
