"""Small widgets and dialogs. Users' text is never taken for markup in any of them."""

from __future__ import annotations

import html
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtGui import QFocusEvent, QFontDatabase, QKeyEvent, QWheelEvent
from PySide6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QLabel,
    QMessageBox,
    QPlainTextEdit,
    QSlider,
    QToolButton,
    QWidget,
)

ENTER_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


def plain(text: str) -> str:
    """Text escaped for the places that always read HTML: tooltips and plots."""
    return f"<span>{html.escape(text).replace(chr(10), '<br>')}</span>"


def menu_text(text: str) -> str:
    """Text escaped for menus, buttons and tabs, where & marks a shortcut."""
    return text.replace("&", "&&")


def label(text: str = "", role: str = "") -> QLabel:
    """A plain-text label. `role` chooses its style: "hint", "error" or "heading"."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setWordWrap(True)
    made.setProperty("role", role)
    made.setMinimumWidth(1)
    return made


def show_text(widget: QLabel, text: str) -> None:
    """Sets a label's text, and hides the label if that is empty."""
    widget.setText(text)
    widget.setHidden(not text)


def button(text: str, tip: str = "", checkable: bool = False) -> QToolButton:
    made = QToolButton()
    made.setText(menu_text(text))
    made.setToolTip(tip)
    made.setAutoRaise(True)
    made.setCheckable(checkable)
    made.setFocusPolicy(Qt.FocusPolicy.StrongFocus)  # A click then ends the typing in a field.
    return made


def ask(
    parent: QWidget, text: str, answers: Sequence[str] = ("OK",), details: str = "", is_warning: bool = True
) -> str:
    """Shows a message with a button for each answer, and returns the one chosen. Escape picks the last."""
    box = QMessageBox(parent)
    box.setWindowTitle("blocksim")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setIcon(QMessageBox.Icon.Warning if is_warning else QMessageBox.Icon.NoIcon)
    box.setText(text)
    box.setDetailedText(details)
    buttons = [box.addButton(answer, QMessageBox.ButtonRole.ActionRole) for answer in answers]
    box.setEscapeButton(buttons[-1])
    box.setDefaultButton(buttons[-1 if details else 0])
    box.exec()
    chosen = next(
        (answer for answer, made in zip(answers, buttons) if made is box.clickedButton()), answers[-1]
    )
    box.deleteLater()
    return chosen


def choose_file(
    parent: QWidget, title: str, start: Path, kinds: Sequence[str], saving: bool = False
) -> Path | None:
    """Asks for a file, and returns None if the user cancels.

    `kinds` are filters such as `Diagram (*.json)`. A name to save under gets the chosen kind's ending.
    """
    dialog = QFileDialog(parent, title, str(start), ";;".join(kinds))
    if saving:

        def use_ending(kind: str) -> None:
            dialog.setDefaultSuffix(kind.rpartition("*.")[2].rstrip(")"))

        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.filterSelected.connect(use_ending)
        use_ending(kinds[0])
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path


class ComboBox(QComboBox):
    """A combo box that ignores the wheel, so that scrolling a panel changes no values."""

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Slider(QSlider):
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class TextBox(QPlainTextEdit):
    """Several lines, which are handed over on leaving the box or on Ctrl+Enter."""

    finished = Signal(str)

    def __init__(self, lines: int, is_code: bool = False) -> None:
        super().__init__()
        self._is_code = is_code
        if is_code:
            self.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
            self.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.setTabChangesFocus(not is_code)
        self.setFixedHeight(lines * self.fontMetrics().lineSpacing() + 12)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        if event.reason() != Qt.FocusReason.PopupFocusReason:
            self.finished.emit(self.toPlainText())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in ENTER_KEYS and event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.finished.emit(self.toPlainText())
        elif event.key() == Qt.Key.Key_Tab and self._is_code:
            self.insertPlainText("    ")
        else:
            super().keyPressEvent(event)


class InlineEditor(QPlainTextEdit):
    """Edits a name or a note where it stands. Enter or a click elsewhere keeps it; Escape does not."""

    finished = Signal(str)

    def __init__(self, parent: QWidget, corner: QPoint, text: str, multiline: bool = False) -> None:
        super().__init__(text, parent)
        self._canvas, self._is_multiline, self._is_open = parent, multiline, True
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setPlaceholderText("Shift+Enter starts a new line" if multiline else "")
        height = (4 if multiline else 1) * self.fontMetrics().lineSpacing() + 12
        self.setGeometry(corner.x(), corner.y(), 320 if multiline else 180, height)
        self.selectAll()
        self.show()
        self.setFocus()

    def _close(self, keep: bool) -> None:
        if self._is_open:
            self._is_open = False
            if self.hasFocus():
                self._canvas.setFocus()
            self.hide()
            self.deleteLater()
            if keep:
                self.finished.emit(self.toPlainText())

    def focusOutEvent(self, event: QFocusEvent) -> None:
        if event.reason() != Qt.FocusReason.PopupFocusReason:
            self._close(keep=True)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        is_new_line = self._is_multiline and event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        if event.key() not in (*ENTER_KEYS, Qt.Key.Key_Escape):
            super().keyPressEvent(event)
            event.accept()
        elif is_new_line:
            self.insertPlainText("\n")
        else:
            self._close(keep=event.key() in ENTER_KEYS)
