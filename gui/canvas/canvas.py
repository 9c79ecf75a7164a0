"""The canvas: turns the mouse, the keys and drops into gestures and edits."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QEvent, QPoint, QPointF, Qt, Signal
from PySide6.QtGui import (
    QDragEnterEvent,
    QDragLeaveEvent,
    QDragMoveEvent,
    QDropEvent,
    QHelpEvent,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
)
from PySide6.QtWidgets import QToolTip

from blocksim.drawing.shapes import GRID
from blocksim.model import registry
from blocksim.model.diagram import Point
from blocksim.model.nesting import Composite

from ..document import edits
from ..document.document import Document
from ..document.edits import End
from ..document.level import Selection
from ..panels.palette import BLOCK_MIME, QuickInsert, summary
from ..widgets import InlineEditor, plain
from . import picking
from .gestures import Connect, Drop, Gesture, Move, Pan, RubberBand, Slide
from .painting import pen
from .viewport import Viewport

Button, Key, Modifier = Qt.MouseButton, Qt.Key, Qt.KeyboardModifier

# A press becomes a drag once the pointer has moved this far, so that a shaky click is still a click.
_DRAG_PIXELS = 4
_ARROWS = {Key.Key_Left: (-1, 0), Key.Key_Right: (1, 0), Key.Key_Up: (0, -1), Key.Key_Down: (0, 1)}
_WELCOME = (
    "Double-click here and type to add a block, or drag one from the palette.\n"
    "Drag from port to port to draw a wire.\n\nThe Examples menu has diagrams to start from."
)


class Canvas(Viewport):
    """The viewport with editing added. Each drag becomes a Gesture, and each edit goes to the document."""

    activated = Signal(str)
    """Carries the name of a block that was double-clicked, unless it is a subsystem."""
    probed = Signal(str, bool)
    """Carries the signal of a clicked wire, and whether to plot it beside those that are shown."""
    menu_wanted = Signal(QPoint)
    file_dropped = Signal(Path)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.pointer: Point | None = None
        self.pressed: Point | None = None
        self._gesture: Gesture | None = None
        self._pressed_in_view = QPointF()
        # What the button that is down will do if it is dragged, and if it is only clicked.
        self._on_drag: Callable[[], Gesture] | None = None
        self._on_click: Callable[[], object] | None = None
        self._hovered: End | None = None
        self.setAcceptDrops(True)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setAccessibleName("Diagram")
        document.changed.connect(self._cancel)

    def insert(self, type_name: str, point: Point, joined: End | None = None) -> None:
        self.hold_still()
        self.document.apply(f"Add {type_name}", lambda level: edits.insert(level, type_name, point, joined))
        self.setFocus()

    def insert_anywhere(self, type_name: str) -> None:
        """Adds a block at a free place near the middle of the view."""
        sheet, (x, y) = self.document.sheet, self.centre
        taken = [block.extent for block in sheet.blocks.values()] + list(sheet.route_boxes.values())
        while any(map(edits.preview(self.document.level, type_name, (x, y)).extent.grown(GRID).meets, taken)):
            y += 4 * GRID
        self.insert(type_name, (x, y))
        self.show_selection()

    def show_selection(self) -> None:
        for name in list(self.document.selection.blocks)[:1]:
            self.bring_into_view(self.document.sheet.blocks[name].extent)

    def ask_for_block(self, point: Point, joined: End | None = None, typed: str = "") -> None:
        """Opens the search box at `point`. The block that is chosen is wired to the port `joined`."""
        box = QuickInsert(self, self.to_view(point).toPoint(), typed)
        box.chosen.connect(lambda type_name: self.insert(type_name, point, joined))
        box.noted.connect(lambda text: self._write_note(None, text, point))

    def rename(self, name: str) -> None:
        box = self.document.sheet.blocks[name].label_box
        editor = InlineEditor(self, self.to_view((box.left - 6, box.top - 4)).toPoint(), name)
        editor.finished.connect(
            lambda text: self.document.apply("Rename", lambda level: edits.rename(level, name, text.strip()))
        )

    def edit_note(self, index: int | None, point: Point) -> None:
        """Edits a note, or with no index starts one."""
        note = None if index is None else self.document.sheet.notes[index]
        corner = self.to_view((note.x - 4, note.y - 4) if note else point).toPoint()
        editor = InlineEditor(self, corner, note.text if note else "", multiline=True)
        editor.finished.connect(lambda text: self._write_note(index, text, point))

    def _write_note(self, index: int | None, text: str, point: Point) -> None:
        self.document.apply("Write note", lambda level: edits.write_note(level, index, text, point))

    def activate(self, name: str) -> None:
        path = self.document.level.path
        if isinstance(self.document.sheet.faces[name].block, Composite):
            self.document.enter((*path, name))
        if self.document.level.path == path:
            self.activated.emit(name)

    def paintEvent(self, event: QPaintEvent) -> None:
        sheet, hidden = self.document.sheet, self._gesture.hidden if self._gesture else Selection()
        with QPainter(self) as painter:
            self.paint_backdrop(painter, hidden, isinstance(self._gesture, Pan))
            if not (sheet.blocks or sheet.notes or self._gesture):
                painter.setPen(pen(self.theme.drawing.faint))
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, _WELCOME)
            if self._gesture:
                self._gesture.paint(self.artist(painter))
            elif self._hovered:
                self.artist(painter).ring(*self._hovered.place[:2])

    @property
    def _reach(self) -> float:
        """How near a click must be to hit a wire, in the sheet's units."""
        return max(3, 5 / self.zoom)

    def _cancel(self) -> None:
        self._gesture = self._on_drag = self._on_click = self._hovered = None
        self.update()

    def _finish(self, point: Point) -> None:
        gesture = self._gesture
        self._cancel()
        if gesture:
            gesture.move(point)
            gesture.finish()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setFocus()
        self.hold_still()
        point, button = self.to_sheet(event.position()), event.button()
        if self._gesture:  # A wire was started by a click, and this second click ends it.
            self._finish(point) if button == Button.LeftButton else self._cancel()
            return
        self._pressed_in_view, self.pressed, self.pointer = event.position(), point, point
        self._on_click, self._on_drag = None, lambda: Pan(self, point)
        if button == Button.RightButton:
            self._press_right(point, event.globalPosition().toPoint())
        elif button == Button.LeftButton and not event.modifiers() & Modifier.AltModifier:
            self._press_left(point, event.modifiers())

    def _press_right(self, point: Point, on_screen: QPoint) -> None:
        document = self.document
        item = picking.item_at(document.sheet, point, self._reach)

        def show_menu() -> None:
            if not item or item | document.selection != document.selection:
                document.select(item)
            self.menu_wanted.emit(on_screen)

        self._on_click = show_menu
        if item.wires:
            self._on_drag = lambda: self._on_wire(point, branch=True)

    def _press_left(self, point: Point, modifiers: Qt.KeyboardModifier) -> None:
        document, chosen = self.document, self.document.selection
        control = bool(modifiers & Modifier.ControlModifier)
        adds = control or bool(modifiers & Modifier.ShiftModifier)
        item = picking.item_at(document.sheet, point, self._reach)
        if end := picking.port_at(document.sheet, point):
            self._on_drag = lambda: Connect(self, point, end, self.ask_for_block)
            if any(port[:3] == end[:3] for port in document.sheet.open_ports):
                self._on_click = lambda: setattr(
                    self, "_gesture", Connect(self, point, end, self.ask_for_block)
                )
            else:
                self._on_click = lambda: self._click(item, point, adds)
        elif (
            control
            and len(chosen.blocks) == 1
            and item.blocks - chosen.blocks
            and self._join(*chosen.blocks, *item.blocks)
        ):
            document.select(item)
        else:
            if not adds and (not item or item | chosen != chosen):
                document.select(item)
            self._on_click = lambda: self._click(item, point, adds)
            if item.wires:
                self._on_drag = lambda: self._on_wire(point, branch=control)
            else:
                self._on_drag = lambda: self._move(item, point) if item else RubberBand(self, point)

    def _move(self, item: Selection, point: Point) -> Gesture:
        self.document.select(self.document.selection | item)
        return Move(self, point)

    def _on_wire(self, point: Point, branch: bool) -> Gesture:
        found = picking.wire_at(self.document.sheet, point, self._reach)
        assert found
        if branch:
            return Connect(self, point, picking.source_of(self.document.sheet, found[0]), self.ask_for_block)
        return Slide(self, point, *found)

    def _click(self, item: Selection, point: Point, adds: bool) -> None:
        self.document.select(self.document.selection ^ item if adds else item)
        if item.wires and (found := picking.wire_at(self.document.sheet, point, self._reach)):
            self.probed.emit(self.document.level.prefix + found[0].signal, adds)

    def _join(self, source: str, target: str) -> bool:
        """Wires the first block to a free input of the second, if there is one."""
        sheet = self.document.sheet
        free = [End(*port) for port in sheet.open_ports]
        outputs = [end for end in [*free, *picking.ends_of(sheet.blocks[source])] if end.is_output]
        start = next((end for end in outputs if end.block == source), None)
        finish = next((end for end in free if end.block == target and not end.is_output), None)
        if start is None or finish is None:
            return False
        return self.document.apply("Connect", lambda level: edits.connect(level, start, finish))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point = self.pointer = self.to_sheet(event.position())
        if self._on_drag and (event.position() - self._pressed_in_view).manhattanLength() > _DRAG_PIXELS:
            self._gesture, self._on_drag, self._on_click = self._on_drag(), None, None
        if self._gesture:
            self._gesture.move(point)
            self.update()
        elif (hovered := picking.port_at(self.document.sheet, point)) != self._hovered:
            self._hovered = hovered
            self.update()
        self.setCursor(Qt.CursorShape.CrossCursor if self._hovered else Qt.CursorShape.ArrowCursor)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        on_click = self._on_click
        self._finish(self.to_sheet(event.position()))
        if on_click:
            on_click()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        point, sheet = self.to_sheet(event.position()), self.document.sheet
        if event.button() != Button.LeftButton or event.modifiers():
            self.mousePressEvent(event)
            return
        self._cancel()
        if block := picking.block_at(sheet, point):
            self.document.select(Selection.of(block.name))
            self.activate(block.name)
        elif block := picking.name_at(sheet, point):
            self.rename(block.name)
        elif (index := picking.note_at(sheet, point)) is not None:
            self.edit_note(index, point)
        else:
            self.ask_for_block(point)

    def leaveEvent(self, event: QEvent) -> None:
        self.pointer = None

    def keyPressEvent(self, event: QKeyEvent) -> None:
        document, key = self.document, event.key()
        chosen = document.selection
        if key == Key.Key_Escape:
            if self._gesture:
                self._cancel()
            elif chosen:
                document.select(Selection())
            else:
                document.enter(document.level.path[:-1])
        elif key == Key.Key_Space:
            self.fit()
        elif key in _ARROWS:
            dx, dy = (GRID * step for step in _ARROWS[Key(key)])
            if chosen.blocks or chosen.notes:
                document.apply("Move", lambda level: edits.move(level, chosen, dx, dy), merge=chosen)
            else:
                self.pan(4 * dx / self.zoom, 4 * dy / self.zoom)
        elif key in (Key.Key_Return, Key.Key_Enter) and len(chosen.blocks) == 1:
            self.activate(*chosen.blocks)
        elif event.text().isalpha() and not event.modifiers() & (
            Modifier.ControlModifier | Modifier.AltModifier
        ):
            self.ask_for_block(self.pointer or self.centre, typed=event.text())
        else:
            super().keyPressEvent(event)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip:
            text = self._describe(self.to_sheet(QPointF(event.pos())))
            QToolTip.showText(event.globalPos(), text and plain(text), self)
            return True
        return super().event(event)

    def _describe(self, point: Point) -> str:
        sheet = self.document.sheet
        end, found = picking.port_at(sheet, point), picking.wire_at(sheet, point, self._reach)
        if not end and (block := picking.block_at(sheet, point)):
            type_name = self.document.level.diagram.graph.nodes[block.name]["type"]
            return f"{type_name}: {summary(registry.lookup(type_name))}"
        if not (end := end or found and picking.source_of(sheet, found[0])):
            return ""
        owner, width = sheet.faces[end.block].block, self.marks.widths.get(str(end), 1)
        unit = self.marks.units.get(str(end), owner.units.get(end.port) if owner else None)
        return str(end) + (f" ({unit})" if unit else "") + (f", {width} values" if width > 1 else "")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        data = event.mimeData()
        type_name = bytes(data.data(BLOCK_MIME).data()).decode(errors="replace")
        if registry.lookup(type_name):
            self._gesture = Drop(self, self.to_sheet(event.position()), type_name, self.insert)
        event.setAccepted(bool(self._gesture) or any(url.isLocalFile() for url in data.urls()))

    def dragMoveEvent(self, event: QDragMoveEvent) -> None:
        if self._gesture:
            self._gesture.move(self.to_sheet(event.position()))
            self.update()

    def dragLeaveEvent(self, event: QDragLeaveEvent) -> None:
        self._cancel()

    def dropEvent(self, event: QDropEvent) -> None:
        event.acceptProposedAction()
        if self._gesture:
            self._finish(self.to_sheet(event.position()))
        elif urls := event.mimeData().urls():
            self.file_dropped.emit(Path(urls[0].toLocalFile()))
