"""The mouse and the keys on the canvas. They only decide which action is meant, and hand it to the bench."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from qgis.core import QgsPointXY
from qgis.gui import QgsMapMouseEvent, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QPointF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QKeyEvent, QKeySequence, QWheelEvent

from ...processing_provider.tables import to_qgis
from . import correcting, opening, orienting, reviewing
from .bench import Bench
from .dragging import CURSORS, Drag, Handle, handle_at
from .modes import OPENING, ORIENTING, PAIRS, Mode
from .overlay import Overlay
from .runner import Steps
from .store import moved

STEP, BIG_STEP = 0.1, 1.0  # metres for a key press; the larger with Shift
WHEEL_STEP = 0.5  # metres for a notch; with Shift, STEP
NOTCH = 120  # Qt's angle for one notch of the wheel
SAME_CLICK = 4  # screen pixels within which two places are one
CALIBRATION_CLICKS = 3
_SHIFT, _CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier
_ARROWS = {Qt.Key.Key_Up: 1, Qt.Key.Key_Right: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_Left: -1}
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)
_QUEUE_KEYS = {Qt.Key.Key_N: reviewing.skip, Qt.Key.Key_B: reviewing.back}


def is_undo_or_redo(event: QKeyEvent) -> bool:
    """Redo is both Ctrl+Y and Ctrl+Shift+Z, whichever the platform prefers."""
    is_redo = (event.key(), event.modifiers()) in ((Qt.Key.Key_Y, _CONTROL), (Qt.Key.Key_Z, _CONTROL | _SHIFT))
    return is_redo or event.matches(QKeySequence.StandardKey.Undo)


class ShadowTool(QgsMapTool):
    """The mode says what a click starts. In the modes that open buildings, the open one can be dragged."""

    sketched = pyqtSignal()  # the mode changed, or a point was added or taken back

    def __init__(self, bench: Bench, overlay: Overlay) -> None:
        super().__init__(bench.canvas)
        self.bench = bench
        self.overlay = overlay
        self.mode = self._opening_mode = Mode.PICK
        self.points: list[QgsPointXY] = []
        self.marked: list[orienting.MarkedRoof] = []
        self._drag: Drag | None = None
        self._pressed_at = QPointF()
        self._turned = 0  # the wheel's angle that has not yet made a notch
        self.setCursor(Qt.CursorShape.CrossCursor)

    def deactivate(self) -> None:
        if self._drag:
            self._drop_drag()
        super().deactivate()

    def set_mode(self, mode: Mode | None = None) -> None:
        """Begin a mode anew; by default, the last one that opens buildings."""
        self.mode = mode or self._opening_mode
        if self.mode in OPENING:
            self._opening_mode = self.mode
        building = self.bench.open
        self.marked = []
        if self.mode is Mode.FIND and building:
            self.marked = [orienting.MarkedRoof(building.shown, building.draft.given)]
        self._set_points([])

    def _set_points(self, points: list[QgsPointXY]) -> None:
        self.points = points
        self._show_sketch(points)
        self.sketched.emit()

    def _show_sketch(self, points: list[QgsPointXY]) -> None:
        lines = [points + points[:1] if self.mode is Mode.DRAW else points]
        for roof in self.marked:
            outline = moved(to_qgis(roof.given.shape), roof.crs, self.canvas().mapSettings().destinationCrs())
            lines.append([QgsPointXY(vertex) for vertex in outline.vertices()])
        self.overlay.show_sketches(lines)

    # The mouse

    def _handle_at(self, position: QPointF) -> tuple[Handle, int] | None:
        is_free = self.mode in OPENING and not self.points and not self.bench.runner.is_busy
        return handle_at(self.overlay, position) if is_free else None

    def _in_view(self, position: QPointF) -> np.ndarray:
        pixel = self.overlay.to_screen().inverted()[0].map(position)  # type: ignore[union-attr]
        return self.bench.open.draft.scene.to_view(np.array([pixel.x(), pixel.y()]))  # type: ignore[union-attr]

    def _drop_drag(self) -> None:
        self._drag = None
        self.bench.preview(None)

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        self._pressed_at = QPointF(event.pixelPoint())
        if (
            event.button() == Qt.MouseButton.LeftButton
            and self.bench.open
            and (held := self._handle_at(self._pressed_at))
        ):
            self._drag = Drag(*held, self.bench.open.draft, self._in_view(self._pressed_at))

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        position = QPointF(event.pixelPoint())
        if self._drag and (self.bench.open is None or self.bench.open.draft is not self._drag.first):
            self._drop_drag()  # a key changed the building meanwhile
        elif self._drag:
            if self._drag.latest or (position - self._pressed_at).manhattanLength() >= self._drag.slack:
                self._drag.move_to(self._in_view(position))
                self.bench.preview(self._drag.latest)
        elif self.points and (self.mode is not Mode.CALIBRATE or len(self.points) < CALIBRATION_CLICKS):
            self._show_sketch([*self.points, event.mapPoint()])
        else:
            held = self._handle_at(position)
            self.setCursor(CURSORS[held[0]] if held else Qt.CursorShape.CrossCursor)

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        drag, self._drag = self._drag, None
        position = QPointF(event.pixelPoint())
        if drag and drag.latest:
            drag.finish(self.bench)
        elif (position - self._pressed_at).manhattanLength() > SAME_CLICK and self.mode is not Mode.DRAW:
            return  # a drag that held nothing
        elif event.button() == Qt.MouseButton.LeftButton:
            self._click(event.mapPoint(), event.modifiers(), self._handle_at(position))
        elif event.button() == Qt.MouseButton.RightButton:
            held = self._handle_at(position)
            if self.points and self.mode is Mode.DRAW:
                self._close_roof()
            elif held and held[0] is Handle.CORNER:
                self.bench.do(correcting.remove_corner, held[1])

    def _click(self, point: QgsPointXY, keys: Qt.KeyboardModifier, held: tuple[Handle, int] | None) -> None:
        bench, mode = self.bench, self.mode
        if mode in (Mode.ADD, Mode.CUT):
            self.set_mode()
            bench.do(correcting.change_part, point, mode is Mode.ADD)
        elif mode in PAIRS and self.points:
            points = [*self.points, point]
            self.set_mode(None if bench.open else mode)
            bench.do(correcting.measure, PAIRS[mode], points)
        elif mode is Mode.FIND:
            bench.do(self._mark, point)
        elif mode not in OPENING:
            self._set_points([*self.points, point] if len(self.points) < CALIBRATION_CLICKS else [point])
        elif keys & (_SHIFT | _CONTROL) and not self.points:
            bench.do(correcting.change_part, point, bool(keys & _SHIFT))
        elif held and held[0] is not Handle.SHADOW:
            return  # on the open roof itself; but another roof may well lie in its shadow
        elif mode is Mode.DRAW:
            self._add_corner(point)
        else:
            bench.do(opening.click, point, mode is Mode.CLICK)

    def _mark(self, bench: Bench, point: QgsPointXY) -> Steps[None]:
        roof = yield from orienting.marked_at(bench, point)
        if self.mode is Mode.FIND:
            self.marked.append(roof)
            self._set_points([])

    def _is_at(self, first: QgsPointXY, second: QgsPointXY) -> bool:
        return (self.toCanvasCoordinates(first) - self.toCanvasCoordinates(second)).manhattanLength() <= SAME_CLICK

    def _add_corner(self, point: QgsPointXY) -> None:
        if len(self.points) >= 3 and (self._is_at(point, self.points[0]) or self._is_at(point, self.points[-1])):
            self._close_roof()  # on the first corner again, or by a double click
        elif not self.points or not self._is_at(point, self.points[-1]):
            self._set_points([*self.points, point])

    def _close_roof(self) -> None:
        corners = self.points
        self._set_points([])
        self.bench.do(self._draw, corners)

    def _draw(self, bench: Bench, corners: list[QgsPointXY]) -> Steps[None]:
        is_open = False
        try:
            yield from opening.draw(bench, corners)
            is_open = True
        finally:
            if not is_open and self.mode is Mode.DRAW and not self.points:
                self.points = corners  # as for want of an angle: they are kept, for Enter to try again
                self._show_sketch(corners)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """With Ctrl, or with no building open, the wheel zooms as ever."""
        if self.bench.open is None or self.mode not in OPENING or self.points or event.modifiers() & _CONTROL:
            event.ignore()
            return
        event.accept()
        self._turned += event.angleDelta().y() or event.angleDelta().x()  # macOS turns Shift and wheel sideways
        if notches := int(self._turned / NOTCH):  # a touchpad sends a notch in many parts, which are one step
            self._turned -= notches * NOTCH
            self.bench.do(correcting.raise_by, notches * (STEP if event.modifiers() & _SHIFT else WHEEL_STEP))

    # The keys

    def take_key(self, event: QEvent) -> bool:
        """Act on a key that means something just now, or keep it from QGIS's shortcuts. Returns whether it did."""
        meaning = self._meaning(event)
        if meaning is None:
            return False
        event.accept()
        if event.type() == QEvent.Type.KeyPress:
            meaning()
        return True

    def _meaning(self, event: QKeyEvent) -> Callable[[], None] | None:
        key, bench = event.key(), self.bench
        is_undo = event.matches(QKeySequence.StandardKey.Undo)
        if key == Qt.Key.Key_Escape:
            return self._escape()
        if (is_undo or key == Qt.Key.Key_Backspace) and (self.points or self.marked):
            return self._take_back
        if is_undo_or_redo(event):
            return partial(bench.do, Bench.undo if is_undo else Bench.redo)
        if key in _ENTER and self.points:
            return self._close_roof if self.mode is Mode.DRAW else None
        if self.mode in ORIENTING or event.modifiers() & (_CONTROL | Qt.KeyboardModifier.AltModifier):
            return None
        if key in _QUEUE_KEYS and bench.work.queue:
            return partial(bench.do, _QUEUE_KEYS[key])
        if bench.open is None and not bench.runner.is_busy:
            return partial(bench.do, reviewing.resume) if key in _ENTER and bench.work.queue else None
        if key in _ARROWS:
            return partial(
                bench.do, correcting.raise_by, _ARROWS[key] * (BIG_STEP if event.modifiers() & _SHIFT else STEP)
            )
        if key in _ENTER and event.isAutoRepeat():
            return lambda: None  # a held key would accept buildings unseen
        if key in _ENTER or key == Qt.Key.Key_Delete:
            return partial(bench.do, reviewing.accept if key in _ENTER else reviewing.remove)
        return None

    def _take_back(self) -> None:
        self.marked = self.marked[:-1]
        self._set_points(self.points[:-1])

    def _escape(self) -> Callable[[], None] | None:
        """Esc ends the innermost thing that is going on."""
        if self.bench.runner.is_busy:
            return self.bench.runner.stop
        if self._drag:
            return self._drop_drag
        if self.points or self.mode not in OPENING:
            return self.set_mode
        return partial(self.bench.do, reviewing.cancel) if self.bench.open else None
