"""The scopes of a window, each in a dock: one for each scope block, and one for clicked wires."""

from __future__ import annotations

from collections.abc import Mapping

from PySide6.QtCore import QObject, Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QWidget

from ..document.analysis import View
from ..theme import LIGHT, Theme
from ..widgets import menu_text
from .scope import Scope, Timeline

_BOTTOM = Qt.DockWidgetArea.BottomDockWidgetArea
# Scopes beyond the first number share a dock as tabs. Those beyond the second open only when asked for.
_SIDE_BY_SIDE, _OPENED_AT_ONCE = 3, 12


def add_dock(window: QMainWindow, title: str, widget: QWidget, area: Qt.DockWidgetArea) -> QDockWidget:
    dock = QDockWidget(menu_text(title), window)
    dock.setObjectName(title)
    dock.setWidget(widget)
    window.addDockWidget(area, dock)
    return dock


class ScopeDocks(QObject):
    """Keeps a dock for each scope. With none, the dock for clicked wires shows, so the canvas stays put."""

    def __init__(self, window: QMainWindow, timeline: Timeline) -> None:
        super().__init__(window)
        self._window, self._timeline, self._theme = window, timeline, LIGHT
        self._views: Mapping[str, View] = {}
        self._docks: dict[str, QDockWidget] = {}
        self.scopes: dict[str, Scope] = {}
        self.probe = Scope(timeline, hint="Click a wire to plot it here. Shift+click adds another.")
        self.probe_dock = add_dock(window, "Clicked wires", self.probe, _BOTTOM)

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        for scope in (self.probe, *self.scopes.values()):
            scope.set_theme(theme)

    def redraw(self) -> None:
        for scope in (self.probe, *self.scopes.values()):
            scope.redraw()

    def follow(self, views: Mapping[str, View]) -> None:
        """Adds, updates and removes docks to match the diagram's scope blocks."""
        self._views = {name: view for name, view in views.items() if view.kind != "value"}
        had_scopes = bool(self.scopes)
        if had_scopes and not self._views:
            self.probe_dock.show()
        for name, view in self._views.items():
            if name in self.scopes:
                self.scopes[name].show_signals(view.signals)
            elif len(self.scopes.keys() & self._views.keys()) < _OPENED_AT_ONCE:
                self._add(name)
        for name in self.scopes.keys() - self._views.keys():
            del self.scopes[name]
            self._window.removeDockWidget(dock := self._docks.pop(name))
            dock.deleteLater()
        if self.scopes and not had_scopes and not (self.probe.signals and self._timeline.current):
            self.probe_dock.hide()

    def show(self, name: str) -> bool:
        """Brings a block's scope to the front, if it has one."""
        if name in self._views:
            self._raise(self._docks.get(name) or self._add(name))
        return name in self._views

    def show_wire(self, signal: str, adds: bool) -> None:
        others = [other for other in self.probe.signals if adds and other != signal]
        self.probe.show_signals(others if adds and signal in self.probe.signals else [*others, signal])
        if self._timeline.current:
            self._raise(self.probe_dock)

    def _raise(self, dock: QDockWidget) -> None:
        if dock.isHidden():
            dock.show()
            self._share_width()
        dock.raise_()

    def _row(self) -> list[QDockWidget]:
        docks = (*self._docks.values(), self.probe_dock)
        return [
            d
            for d in docks
            if not (d.isHidden() or d.isFloating()) and self._window.dockWidgetArea(d) == _BOTTOM
        ]

    def _share_width(self) -> None:
        if row := self._row():
            self._window.resizeDocks(
                row, [self._window.width() // len(row)] * len(row), Qt.Orientation.Horizontal
            )

    def _add(self, name: str) -> QDockWidget:
        view = self._views[name]
        row = [self._docks[n] for n in self._docks if n in self._views and self._docks[n] in self._row()]
        scope = self.scopes[name] = Scope(
            self._timeline, view.signals, view.kind, "Wire a signal to this scope."
        )
        scope.set_theme(self._theme)
        dock = self._docks[name] = add_dock(self._window, name, scope, _BOTTOM)
        if len(row) >= _SIDE_BY_SIDE:
            self._window.tabifyDockWidget(row[_SIDE_BY_SIDE - 1], dock)
        dock.show()
        if len(row) >= _SIDE_BY_SIDE:
            row[_SIDE_BY_SIDE - 1].raise_()
        self._share_width()
        return dock
