"""One scope: live traces, with the previous run as a ghost, measurements, cursors and export."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QObject, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QHBoxLayout, QMenu, QVBoxLayout, QWidget

from blocksim.errors import InputError

from ..canvas.painting import save_image
from ..theme import LIGHT, Theme
from ..widgets import ComboBox, ask, button, choose_file, label, plain, show_text
from .plotting import Axis, Legend, ValueAxis, faded, style_axes
from .row_store import RowStore
from .traces import MOST_TRACES, Curve, Trace, read_measurements, traces_of, write_csv

VIEWS = ("Time", "Stacked", "XY", "Spectrum")
_MOST_PLOTS = 6
# Wide lines are drawn only while their total length stays below this, since they are slow to paint.
_WIDE_LINE_PIXELS = 12_000
# A trace that crosses its whole range more often than this is too dense to gain from antialiasing.
_ANTIALIASED_SWINGS = 200


class Timeline(QObject):
    """What all scopes share: the run, the one before it, and the span of time shown."""

    restarted = Signal()
    moved = Signal()
    message = Signal(str)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.current: RowStore | None = None
        self.previous: RowStore | None = None
        self._zoomed: tuple[float, float] | None = None

    @property
    def span(self) -> tuple[float, float]:
        return self._zoomed or (0, (self.current and self.current.stop_time) or 10)

    def zoom(self, span: tuple[float, float] | None) -> None:
        """Shows this span of time in every scope. None shows the whole run."""
        self._zoomed = span
        self.moved.emit()

    def start(self, store: RowStore | None) -> None:
        """Begins a new run, and keeps the last one as `previous`. None forgets both."""
        if not (store and self.current and store.stop_time == self.current.stop_time):
            self._zoomed = None
        self.previous, self.current = store and self.current, store
        self.restarted.emit()


class Line(NamedTuple):
    """One drawn curve. `across` is the trace on the horizontal axis of an XY view."""

    trace: Trace
    across: Trace | None
    item: pg.PlotCurveItem
    is_ghost: bool


class Scope(QWidget):
    def __init__(
        self, timeline: Timeline, signals: Sequence[str] = (), view: str = "time", hint: str = ""
    ) -> None:
        super().__init__()
        self.timeline, self.signals, self.theme = timeline, tuple(signals), LIGHT
        self.measurements: RowStore | None = None
        self.lines: list[Line] = []
        self.plots: list[pg.PlotItem] = []
        self._hint, self._is_view_chosen = hint, view == "xy"
        self._cursor_times: list[float] = []
        self._are_cursors_placed = False
        self._cursors: list[list[pg.InfiniteLine]] = []
        self.graphics = pg.GraphicsLayoutWidget()
        self.graphics.ci.setContentsMargins(2, 4, 18, 2)
        self.graphics.ci.setSpacing(2)
        self.graphics.setMinimumSize(200, 110)
        self.graphics.scene().sigMouseClicked.connect(lambda click: self.fit() if click.double() else None)
        self.readout = label(role="hint")
        self.readout.setMargin(3)
        self._redraw_soon = QTimer(self, singleShot=True, interval=0)
        self._redraw_soon.timeout.connect(self.redraw)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addLayout(self._tools(view))
        layout.addWidget(self.graphics, 1)
        layout.addWidget(self.readout)
        timeline.restarted.connect(self.rebuild)
        timeline.moved.connect(self._redraw_soon.start)
        self.rebuild()

    def _tools(self, view: str) -> QHBoxLayout:
        self.view = ComboBox()
        self.view.addItems(VIEWS)
        self.view.setCurrentText("XY" if view == "xy" else "Time")
        self.view.activated.connect(self._choose_view)
        self.ghost = button("Ghost", "Show the previous run faintly", checkable=True)
        self.ghost.setChecked(True)
        self.cursors = button("Cursors", "Measure between two lines that you drag", checkable=True)
        for toggle in (self.ghost, self.cursors):
            toggle.toggled.connect(self.rebuild)
        fit, more = button("Fit", "Show the whole run (or double-click the plot)"), button("Data")
        fit.clicked.connect(self.fit)
        self.menu = QMenu(more)
        self.menu.addAction("Overlay measurements…", self._ask_overlay)
        self.menu.addAction("Remove measurements", lambda: self.overlay(None))
        self.menu.addAction("Export…", self._ask_export)
        more.setMenu(self.menu)
        more.setPopupMode(more.ToolButtonPopupMode.InstantPopup)
        tools = QHBoxLayout()
        tools.setContentsMargins(2, 1, 2, 1)
        for widget in (self.view, fit, self.cursors, self.ghost, more):
            tools.addWidget(widget)
        tools.addStretch()
        return tools

    def _choose_view(self) -> None:
        self._is_view_chosen = True
        self.rebuild()

    def show_signals(self, signals: Sequence[str]) -> None:
        if tuple(signals) != self.signals:
            self.signals = tuple(signals)
            self.rebuild()

    def set_theme(self, theme: Theme) -> None:
        self.theme = theme
        self.rebuild()

    def fit(self) -> None:
        for plot in self.plots:
            plot.enableAutoRange(x=not self._is_against_time, y=True)
        self.timeline.zoom(None)

    def overlay(self, path: Path | None) -> None:
        self.measurements = read_measurements(path, self.timeline.message.emit) if path else None
        self.rebuild()

    def export(self, path: Path) -> None:
        """Writes the numbers as .csv, or the picture as .png. Raises InputError for any other ending."""
        traces = traces_of(self.timeline.current, self.signals)
        if path.suffix.lower() == ".png":
            save_image(self.graphics.grab().toImage(), path)
        elif path.suffix.lower() != ".csv":
            raise InputError(f"'{path.name}' names no format for a scope. End it in .csv or .png.")
        elif not traces:
            raise InputError("this scope has no data yet. Run the diagram first.")
        else:
            write_csv(traces, path)

    def _ask_overlay(self) -> None:
        kinds = ["Tables (*.csv *.tsv *.txt *.dat *.npz *.mat)", "All files (*)"]
        self._attempt(self.overlay, choose_file(self, "Overlay measurements", Path.cwd(), kinds))

    def _ask_export(self) -> None:
        kinds = ["Numbers (*.csv)", "Picture (*.png)"]
        self._attempt(self.export, choose_file(self, "Export scope", Path.cwd(), kinds, saving=True))

    def _attempt(self, action: Callable[[Path], None], path: Path | None) -> None:
        try:
            if path:
                action(path)
        except InputError as error:
            ask(self, str(error))

    @property
    def _is_against_time(self) -> bool:
        return self.view.currentText() in ("Time", "Stacked")

    def rebuild(self) -> None:
        timeline = self.timeline
        traces = traces_of(timeline.current, self.signals)[:MOST_TRACES]
        if not self._is_view_chosen:
            self.view.setCurrentText(
                "Stacked" if len({trace.unit for trace in traces} - {""}) > 1 else "Time"
            )
        earlier = traces_of(timeline.previous if self.ghost.isChecked() else None, self.signals)
        ghosts = {trace.name: trace for trace in earlier}
        measured = traces_of(self.measurements, list(self.measurements.columns) if self.measurements else [])
        across = measured_across = None
        if self.view.currentText() == "XY":
            across, traces = next(iter(traces), None), traces[1:]
            measured_across, measured = next(iter(measured), None), measured[1:]
        groups = self._groups(traces)
        self.graphics.clear()
        self.graphics.setBackground(self.theme.drawing.paper)
        self.plots = [
            self._add_plot(row, group, across, row == len(groups) - 1) for row, group in enumerate(groups)
        ]
        self.lines = []
        colours = itertools.cycle(self.theme.traces)
        for plot, group in zip(self.plots, groups):
            for trace, colour in zip(group, colours):
                if trace.name in ghosts and (across is None or across.name in ghosts):
                    self._add_line(plot, ghosts[trace.name], across and ghosts[across.name], colour, "ghost")
                self._add_line(plot, trace, across, colour, "run")
        for trace, colour in zip(measured[:MOST_TRACES], itertools.chain([self.theme.drawing.ink], colours)):
            fits = [
                (any(t.name == trace.name for t in g), any(t.unit == trace.unit for t in g)) for g in groups
            ]
            self._add_line(self.plots[fits.index(max(fits))], trace, measured_across, colour, "measured")
        self._add_cursors()
        self.redraw()

    def _groups(self, traces: Sequence[Trace]) -> list[list[Trace]]:
        """The traces of each plot. A stacked view has one for each unit, or each signal if units agree."""
        if self.view.currentText() != "Stacked" or not traces:
            return [list(traces)]
        by_unit = len({trace.unit for trace in traces}) > 1
        groups: dict[str, list[Trace]] = {}
        for trace in traces:
            key = (by_unit and trace.unit) or trace.name.partition("[")[0]
            groups.setdefault(
                key if key in groups or len(groups) < _MOST_PLOTS else list(groups)[-1], []
            ).append(trace)
        return list(groups.values())

    def _add_plot(
        self, row: int, traces: Sequence[Trace], across: Trace | None, is_last: bool
    ) -> pg.PlotItem:
        plot = self.graphics.addPlot(
            row=row, col=0, enableMenu=False, axisItems={"left": ValueAxis("left"), "bottom": Axis("bottom")}
        )
        style_axes(plot, self.theme)
        plot.legend = Legend(plot, self.theme)
        plot.showGrid(x=True, y=True, alpha=0.25)
        units = {trace.unit for trace in traces}
        plot.setLabel("left", plain(units.pop() if len(units) == 1 else ""))
        if is_last:
            below = "time (s)" if self._is_against_time else "frequency (rad/s)"
            plot.setLabel(
                "bottom",
                plain((across.title if across else "") if self.view.currentText() == "XY" else below),
            )
        else:
            plot.getAxis("bottom").setStyle(showValues=False)
        self.graphics.ci.layout.setRowStretchFactor(row, 1)
        if self._is_against_time:
            plot.setMouseEnabled(x=True, y=False)
            plot.vb.sigRangeChangedManually.connect(lambda _: self.timeline.zoom(tuple(plot.viewRange()[0])))
        return plot

    def _add_line(
        self, plot: pg.PlotItem, trace: Trace, across: Trace | None, colour: str, role: str
    ) -> None:
        shade = faded(colour, self.theme.drawing.paper) if role == "ghost" else QColor(colour)
        style = Qt.PenStyle.DashLine if role == "measured" else Qt.PenStyle.SolidLine
        item = pg.PlotCurveItem(pen=pg.mkPen(shade, width=1, style=style), connect="finite")
        item.setZValue(-1 if role == "ghost" else 0)
        plot.addItem(item)
        if role != "ghost":
            plot.legend.add(trace.title + (", measured" if role == "measured" else ""), colour)
        self.lines.append(Line(trace, across, item, role == "ghost"))

    def _add_cursors(self) -> None:
        start, end = self.timeline.span
        if not (self._are_cursors_placed and all(start <= time <= end for time in self._cursor_times)):
            self._cursor_times = [start + (end - start) * share for share in (1 / 3, 2 / 3)]
        self._cursors = [[], []]
        for plot in self.plots if self.cursors.isChecked() and self._is_against_time else ():
            for index, time in enumerate(self._cursor_times):
                line = pg.InfiniteLine(time, movable=True, pen=pg.mkPen(self.theme.drawing.faint, width=2))
                line.sigDragged.connect(lambda line, index=index: self._move_cursor(index, line.value()))
                plot.addItem(line, ignoreBounds=True)
                self._cursors[index].append(line)

    def _move_cursor(self, index: int, time: float) -> None:
        self._cursor_times[index], self._are_cursors_placed = time, True
        for line in self._cursors[index]:
            line.setValue(time)
        show_text(self.readout, self._reading())

    def _reading(self) -> str:
        recorded = self.timeline.current.columns if self.timeline.current else {}
        if missing := [signal for signal in self.signals if signal not in recorded]:
            return f"Run the diagram (F5) to see {', '.join(missing[:4])}."
        if not self.lines:
            return "An XY view needs two signals." if self.signals else self._hint
        if self._cursors[0]:
            rows: list[tuple[Any, ...]] = [("time (s)", *self._cursor_times)]
            rows += [
                (n.trace.title, *map(n.trace.at, self._cursor_times))
                for n in self.lines[:12]
                if not n.is_ghost
            ]
            readings = (f"{name}: {a:.6g} → {b:.6g}, Δ {b - a:.6g}" for name, a, b in rows)
            return "     ".join(reading.replace(" ", "\N{NO-BREAK SPACE}") for reading in readings)
        count = sum(recorded[signal].stop - recorded[signal].start for signal in set(self.signals))
        return (
            f"The first {MOST_TRACES} of {count} traces. Export gives them all."
            if count > MOST_TRACES
            else ""
        )

    def _curve(self, line: Line, pixels: int) -> Curve:
        start, end = self.timeline.span
        if line.across:
            return line.trace.against(line.across, start, end)
        return (line.trace.against_time if self._is_against_time else line.trace.spectrum)(start, end, pixels)

    def redraw(self) -> None:
        show_text(self.readout, self._reading())
        if not self.isVisible():
            return
        for plot in self.plots if self._is_against_time else ():
            plot.setXRange(*self.timeline.span, padding=0)
        for line in self.lines:
            x, y = self._curve(line, max(100, self.graphics.width()))
            # A smooth, wide line is slow in proportion to its length, so a dense trace gets a thin one.
            finite = y[np.isfinite(y)]
            travel = float(np.abs(np.diff(finite)).sum() / (np.ptp(finite) or 1)) if len(finite) else 0
            is_smooth = bool(
                travel * self.graphics.height() * len(self.lines) / len(self.plots) < _WIDE_LINE_PIXELS
            )
            line.item.opts["pen"].setWidthF(1.6 if is_smooth else 1)
            line.item.setSegmentedLineMode("off" if is_smooth else "on")
            line.item.setData(x, y, antialias=is_smooth or travel < _ANTIALIASED_SWINGS, connect="finite")

    def showEvent(self, event: QShowEvent) -> None:
        self._redraw_soon.start()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._redraw_soon.start()
