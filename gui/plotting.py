"""The look of the editor's plots."""

from __future__ import annotations

from collections.abc import Sequence

import pyqtgraph as pg

from .theme import Theme


def style_axes(plot: pg.PlotItem, theme: Theme) -> None:
    plot.hideButtons()
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.setPen(theme.rule)
        axis.setTextPen(theme.drawing.faint)
        axis.setStyle(maxTickLevel=0, hideOverlappingLabels=False)
        axis.enableAutoSIPrefix(False)


class ValueAxis(pg.AxisItem):
    """Writes 1.5M for 1500000, so that newtons and watts fit beside the plot."""

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        largest = max(map(abs, values), default=0)
        for factor, prefix, least in ((1e9, "G", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
            if least <= largest < 1e12 and spacing >= factor / 100:
                return [f"{value / factor:g}{prefix}" if value else "0" for value in values]
        return super().tickStrings(values, scale, spacing)
