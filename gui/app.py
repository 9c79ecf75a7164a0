"""Starts the editor."""

from __future__ import annotations

import os
import signal
import sys
import threading
from pathlib import Path

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QStandardPaths, QTimer
from PySide6.QtWidgets import QApplication

from blocksim.model.diagram import Diagram

from .running.job import warm_up
from .window import Window


def main(diagram: Diagram, path: Path | None) -> int:
    """`path` is where the diagram is saved, if anywhere."""
    application = QApplication.instance() or QApplication(["blocksim"])
    QApplication.setStyle("Fusion")
    # Qt's objects must be freed on this thread, and Python would collect on whichever allocates.
    collector = GarbageCollector()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Autosave has the work.
    window = Window(Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppDataLocation)))
    window.files.show(diagram, path)
    window.show()
    QTimer.singleShot(0, window.files.offer_recovery)
    QTimer.singleShot(1000, threading.Thread(target=warm_up, daemon=True).start)
    status = application.exec()
    collector.timer.stop()
    if threading.active_count() > 1:  # A compiler that is still at work would crash as Python shuts down.
        sys.stdout.flush()
        os._exit(status)
    return status
