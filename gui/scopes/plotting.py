"""The look of the editor's plots."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGraphicsTextItem

from ..theme import Theme
from ..widgets import plain

_AXIS_WIDTH = 60
# Ticks are at least this far apart where possible, so that their labels do not touch.
_TICK_PIXELS = 28


def faded(colour: str, paper: str) -> QColor:
    """The colour mixed with the background. It is opaque, since a translucent line shows its overlaps."""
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
        axis.setStyle(maxTickLevel=0)
        axis.enableAutoSIPrefix(False)


def short(value: float, digits: int = 6) -> str:
    """1.5M for 1500000, so that newtons and watts take little room."""
    for factor, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if factor <= abs(value) < 1e12:
            return f"{value / factor:.{digits}g}{prefix}"
    return f"{value:.{digits}g}"


class Axis(pg.AxisItem):
    def boundingRect(self) -> QRectF:
        """A larger box, since pyqtgraph drops the labels that stick out of it, as those at the ends do."""
        return super().boundingRect().adjusted(-16, -8, 16, 8)


class ValueAxis(Axis):
    def tickSpacing(self, minVal: float, maxVal: float, size: float) -> list[tuple[float, float]]:
        """A round spacing with at least two ticks, which pyqtgraph does not give a plot of little height."""
        span = abs(maxVal - minVal)
        if not 1e-300 < span < 1e300:
            return []
        decade = 10.0 ** math.floor(math.log10(span))
        steps = [decade * factor for factor in (10, 5, 2, 1, 0.5, 0.2, 0.1)]
        enough = [step for step in steps if math.floor(maxVal / step) > math.ceil(minVal / step)] or steps[
            -1:
        ]
        return [(min([enough[0], *(step for step in enough if size * step / span >= _TICK_PIXELS)]), 0)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        largest = max(map(abs, values), default=0)
        if largest >= 1e4 and spacing >= largest / 1e4:
            return [short(value) for value in values]
        return super().tickStrings(values, scale, spacing)
