"""The look of the editor's plots."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pyqtgraph as pg
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGraphicsTextItem

from .theme import Theme
from .widgets import plain

_AXIS_WIDTH = 60


def faded(colour: str, paper: str) -> QColor:
    """Opaque, since a translucent line shows where its pieces overlap."""
    return QColor(
        *(round(0.3 * a + 0.7 * b) for a, b in zip(pg.mkColor(colour).getRgb(), pg.mkColor(paper).getRgb()))
    )


class Legend(QGraphicsTextItem):
    """Stands above its plot, where it hides no data, and wraps to the plot's width."""

    def __init__(self, plot: pg.PlotItem, theme: Theme) -> None:
        super().__init__(plot)
        self._plot = plot
        self._entries: list[str] = []
        self.setDefaultTextColor(QColor(theme.drawing.ink))
        self.document().setDocumentMargin(0)
        self.setPos(_AXIS_WIDTH, 0)
        plot.geometryChanged.connect(self._make_room)

    def add(self, title: str, colour: str) -> None:
        self._entries.append(
            f'<nobr><span style="color: {colour}">━</span> {plain(title)}&nbsp;&nbsp;</nobr>'
        )
        self.setHtml(" ".join(self._entries))
        self._make_room()

    def _make_room(self) -> None:
        self.setTextWidth(max(100, self._plot.size().width() - _AXIS_WIDTH))
        height = self.boundingRect().height() + 2
        if height != self._plot.layout.rowMinimumHeight(0):
            self._plot.layout.setRowFixedHeight(0, height)


def style_axes(plot: pg.PlotItem, theme: Theme) -> None:
    plot.hideButtons()
    plot.getAxis("left").setWidth(_AXIS_WIDTH)
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.setPen(theme.rule)
        axis.setTextPen(theme.drawing.faint)
        axis.setStyle(maxTickLevel=0, hideOverlappingLabels=False)
        axis.enableAutoSIPrefix(False)


class ValueAxis(pg.AxisItem):
    """Writes 1.5M for 1500000, so that newtons and watts fit beside the plot."""

    def tickSpacing(self, minVal: float, maxVal: float, size: float) -> list[tuple[float, float]]:
        """At least two ticks, which pyqtgraph does not give a low plot."""
        span = abs(maxVal - minVal)
        if not 1e-300 < span < 1e300:
            return []
        decade = 10.0 ** math.floor(math.log10(span))
        steps = [decade * factor for factor in (10, 5, 2, 1, 0.5, 0.2, 0.1)]
        enough = [step for step in steps if math.floor(maxVal / step) > math.ceil(minVal / step)] or steps[
            -1:
        ]
        return [(min([enough[0], *(step for step in enough if size * step / span >= 28)]), 0)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        largest = max(map(abs, values), default=0)
        for factor, prefix, least in ((1e9, "G", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
            if least <= largest < 1e12 and spacing >= factor / 100:
                return [f"{value / factor:g}{prefix}" if value else "0" for value in values]
        return super().tickStrings(values, scale, spacing)
