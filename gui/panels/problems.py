"""The list of problems, warnings and results."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from blocksim.errors import BlocksimError, UntrustedCodeError

from ..theme import Theme
from .values import figure

_BLOCK = Qt.ItemDataRole.UserRole
_MOST_ROWS = 200
_CONSENT = "it holds Python that you have not accepted. Read it; Run will ask for your consent."


def reworded(problem: BlocksimError) -> BlocksimError:
    """The problem in the editor's terms. The engine's advice on trusting Python is for the command line."""
    return (
        BlocksimError(_CONSENT, block=problem.block) if isinstance(problem, UntrustedCodeError) else problem
    )


class ProblemList(QListWidget):
    chosen = Signal(str)
    """The path of the block that a clicked row is about."""

    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setSpacing(2)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.itemClicked.connect(self._choose)
        self.itemActivated.connect(self._choose)

    def show_all(
        self,
        problems: Sequence[BlocksimError],
        warnings: Sequence[str],
        metrics: Mapping[str, Any],
        theme: Theme,
    ) -> None:
        colours = theme.drawing
        rows = [(str(problem), problem.block, colours.fault) for problem in problems]
        rows += [(f"{name} = {figure(value)}", None, colours.ink) for name, value in metrics.items()]
        for warning in dict.fromkeys(warnings):
            named = re.match(r"block '([^']+)'", warning)
            rows.append((f"Warning: {warning}", named and named[1], colours.faint))
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS:] = [(f"… and {len(rows) - _MOST_ROWS} more.", None, colours.faint)]
        self.clear()
        for text, block, colour in rows or [("No problems.", None, colours.faint)]:
            item = QListWidgetItem(text, self)
            item.setData(_BLOCK, block)
            item.setForeground(QColor(colour))

    def _choose(self, item: QListWidgetItem) -> None:
        if item.data(_BLOCK):
            self.chosen.emit(item.data(_BLOCK))
