"""Small pieces that the dock's sections share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qgis.PyQt.QtCore import QObject, Qt
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QPushButton, QWidget

from .bench import Bench

FAULT_STYLE = "QLabel { background: rgba(240, 80, 60, 45); border-radius: 3px; padding: 4px; }"
BUTTON_PADDING, ROW_SPACING = 12, 4  # screen pixels


def sentence() -> QLabel:
    """A label for text that may hold the user's file names, and so is never read as HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # a long file name must not widen the dock
    return label


def button(bench: Bench, text: str, tip: str, act: Callable[[], None]) -> QPushButton:
    """A button whose faults are told in the dock, and which leaves the keys with the canvas."""

    def clicked() -> None:
        with bench.reporting():
            act()
        bench.canvas.setFocus()  # so that Enter, Esc and the arrows go on working

    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.setMinimumWidth(widget.fontMetrics().horizontalAdvance(text) + BUTTON_PADDING)
    widget.clicked.connect(clicked)
    return widget


def row(*widgets: QWidget) -> QHBoxLayout:
    """Widgets side by side, sharing the width in proportion to their own."""
    layout = QHBoxLayout()
    layout.setSpacing(ROW_SPACING)
    for widget in widgets:
        layout.addWidget(widget, widget.sizeHint().width())
    return layout


@contextmanager
def silenced(*objects: QObject) -> Iterator[None]:
    """Set widgets to what is already so, without their reporting it as a change."""
    for each in objects:
        each.blockSignals(True)
    try:
        yield
    finally:
        for each in objects:
            each.blockSignals(False)
