"""The mouse and the keys on the canvas."""

from __future__ import annotations

from enum import Enum

import numpy as np
from qgis.core import QgsPointXY
from qgis.gui import QgsMapMouseEvent, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QObject, QPointF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QKeyEvent, QKeySequence, QWheelEvent

from ...algorithms.errors import InputError
from .bench import Bench
from .overlay import Overlay

STEP, BIG_STEP = 0.1, 1.0  # metres for a key press; the larger with Shift
WHEEL_STEP = 0.5  # metres for a notch; with Shift, STEP
NOTCH = 120  # Qt's angle for one notch of the wheel
SAME_CLICK = 4  # screen pixels
_ARROWS = {Qt.Key.Key_Up: 1, Qt.Key.Key_Right: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_Left: -1}
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


class Mode(Enum):
    """What a click on the canvas means."""

    DRAW = "draw"
    CLICK = "click"
    PICK = "pick"
    CALIBRATE = "calibrate"


class ShadowTool(QgsMapTool):
    """The mode says what a click starts. In every mode, an open building's shadow can be dragged."""

    sketched = pyqtSignal()  # a point was added or taken back

    def __init__(self, bench: Bench, overlay: Overlay) -> None:
        super().__init__(bench.canvas)
        self.bench, self.overlay, self.mode = bench, overlay, Mode.DRAW
        self.points: list[QgsPointXY] = []
        self._grip: QPointF | None = None  # from the pointer to the tip, while it is dragged
        self.setCursor(Qt.CursorShape.CrossCursor)
        bench.canvas.destinationCrsChanged.connect(self.clear)

    def activate(self) -> None:
        super().activate()
        self.canvas().installEventFilter(self)

    def deactivate(self) -> None:
        self.canvas().removeEventFilter(self)
        self.clear()
        super().deactivate()

    def clear(self) -> None:
        """Forget the points clicked so far."""
        self._set_points([])

    def _set_points(self, points: list[QgsPointXY]) -> None:
        self.points, self._grip = points, None
        self.overlay.show_sketch(points, self.mode is Mode.DRAW)
        self.sketched.emit()

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        position, matrix = QPointF(event.pixelPoint()), self.overlay.to_screen()
        if event.button() == Qt.MouseButton.LeftButton and matrix and not self.points and self.overlay.holds(position):
            self._grip = matrix.map(self.overlay.tip) - position

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        position, matrix = QPointF(event.pixelPoint()), self.overlay.to_screen()
        if self._grip is not None and self.bench.open and matrix:
            pixel = matrix.inverted()[0].map(position + self._grip)
            self.bench.set_height(self.bench.open.draft.height_with_tip_at(np.array([pixel.x(), pixel.y()])))
        elif self.points and (self.mode is Mode.DRAW or len(self.points) < 3):
            self.overlay.show_sketch([*self.points, event.mapPoint()], self.mode is Mode.DRAW)
        else:
            self.setCursor(Qt.CursorShape.SizeAllCursor if self.overlay.holds(position) else Qt.CursorShape.CrossCursor)

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        with self.bench.reporting():
            if self._grip is not None:
                self._grip = None
            elif event.button() == Qt.MouseButton.LeftButton:
                self._click(event.mapPoint())
            elif event.button() == Qt.MouseButton.RightButton and self.points and self.mode is Mode.DRAW:
                self._close_roof()

    def _is_at(self, first: QgsPointXY, second: QgsPointXY) -> bool:
        return (self.toCanvasCoordinates(first) - self.toCanvasCoordinates(second)).manhattanLength() <= SAME_CLICK

    def _click(self, point: QgsPointXY) -> None:
        if self.mode is Mode.CALIBRATE:
            self._set_points([*self.points, point] if len(self.points) < 3 else [point])
        elif self.mode is Mode.PICK:
            self.bench.pick(point)
        elif self.mode is Mode.CLICK:
            self.bench.outline_at(point)
        elif self.bench.open:
            raise InputError("Accept this building with Enter, or cancel it with Esc, before drawing the next.")
        elif len(self.points) >= 3 and (self._is_at(point, self.points[0]) or self._is_at(point, self.points[-1])):
            self._close_roof()  # on the first corner again, or by a double click
        elif not self.points or not self._is_at(point, self.points[-1]):
            self._set_points([*self.points, point])

    def _close_roof(self) -> None:
        if len(self.points) < 3:
            raise InputError("A roof needs at least three corners.")
        self.bench.draw(self.points)  # if it fails, as for want of an angle, the corners are kept
        self.clear()

    def wheelEvent(self, event: QWheelEvent) -> None:
        """With Ctrl, or with no building open, the wheel zooms as ever."""
        if (
            self.bench.open is None
            or self.mode is Mode.CALIBRATE
            or event.modifiers() & Qt.KeyboardModifier.ControlModifier
        ):
            event.ignore()
            return
        step = STEP if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else WHEEL_STEP
        notches = (event.angleDelta().y() or event.angleDelta().x()) / NOTCH  # macOS turns Shift and wheel sideways
        self.bench.set_height(self.bench.open.draft.height + step * notches)
        event.accept()

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """The canvas would pan on the arrows, and QGIS would take Ctrl+Z, before a map tool heard of them."""
        if event.type() == QEvent.Type.ShortcutOverride and self.wants(event):
            event.accept()
            return True
        if event.type() == QEvent.Type.KeyPress and self.wants(event):
            self.press(event)
            return True
        return False

    def wants(self, event: QKeyEvent) -> bool:
        """Whether a key means something to the dock just now."""
        key, is_open = event.key(), self.bench.open is not None
        if event.matches(QKeySequence.StandardKey.Undo):
            return bool(self.points or is_open or self.bench.history)
        if key in (*_ENTER, Qt.Key.Key_Escape):
            return bool(self.points or is_open)
        return bool(self.points) if key == Qt.Key.Key_Backspace else is_open and key in _ARROWS

    def press(self, event: QKeyEvent) -> None:
        """Act on a key that `wants` took."""
        key, bench = event.key(), self.bench
        with bench.reporting():
            if key in _ARROWS and bench.open:
                step = BIG_STEP if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else STEP
                bench.set_height(round(bench.open.draft.height + step * _ARROWS[key], 1))
            elif key == Qt.Key.Key_Escape and self.points:
                self.clear()
            elif key == Qt.Key.Key_Escape:
                bench.cancel()
            elif key not in _ENTER and self.points:
                self._set_points(self.points[:-1])
            elif key not in _ENTER:
                bench.undo()
            elif not self.points:
                bench.accept()
            elif self.mode is Mode.DRAW:
                self._close_roof()
