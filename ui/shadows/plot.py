"""The match against the height: its peaks are the heights that the image allows."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QLabel, QVBoxLayout, QWidget

from ...algorithms.shadows.search import ranked_peaks
from .units import METRES, HeightUnit

CANDIDATES = 4
SNAP = 8  # screen pixels within which a click goes to a candidate
MARGIN = 7  # screen pixels
TICKS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)  # in the unit that is shown
MOST_TICKS = 6
TICK_LENGTH, PEAK_RADIUS, CURVE_WIDTH, MARK_WIDTH = 3, 3.0, 1.5, 2  # screen pixels
LINES_HIGH = 4.5  # the plot's height, in lines of text
LEAST_TOP = 0.3  # the match at the top of the plot, at least, so that a poor peak looks poor
LEAST_RANGE = 20.0  # metres
BEYOND_HEIGHT, BEYOND_PEAKS = 1.6, 1.2  # the range, as multiples of the height and of the highest candidate
NEAR_END = 0.95  # of the range, past which a height makes it grow
CURVE_ON_LIGHT, CURVE_ON_DARK, MARK = "#1f6fb2", "#6cc4ff", "#f0901a"
PAPER_OPACITY, FILL_OPACITY = 18, 70  # of 255
MID_GREY = 128


def _faded(colour: QColor, opacity: int) -> QColor:
    return QColor(colour.red(), colour.green(), colour.blue(), opacity)


class MatchPlot(QWidget):
    """A click or a drag on it chooses a height, in metres."""

    tried = pyqtSignal(float)  # while the button is down
    chosen = pyqtSignal(float)  # when it is let go

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(round(LINES_HIGH * self.fontMetrics().height()))
        self.setToolTip("How well the image matches the shadow of each height. Click a peak, or drag along it.")
        self.setAccessibleName("Match against height")
        self._title = QLabel()
        self._title.setStyleSheet("background: transparent")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, TICK_LENGTH, 0)
        layout.addWidget(self._title, 0, Qt.AlignmentFlag.AlignTop | Qt.AlignmentFlag.AlignRight)
        self._curve = np.zeros((2, 0))
        self._peaks = np.zeros(0, int)
        self._height: float | None = None
        self._held: float | None = None
        self._range = LEAST_RANGE
        self._unit = METRES

    def show_fit(self, curve: np.ndarray, height: float | None, unit: HeightUnit) -> None:
        """Show heights and the match at each, as two rows, and mark one height."""
        is_new = curve is not self._curve
        if is_new:
            self._curve = curve
            self._peaks = ranked_peaks(curve[1])[:CANDIDATES] if curve.size else np.zeros(0, int)
        if is_new or (self._held is None and (height or 0) > NEAR_END * self._range):
            highest_peak = self.candidates.max(initial=0)
            self._range = max(LEAST_RANGE, BEYOND_HEIGHT * (height or 0), BEYOND_PEAKS * highest_peak)
        self._height, self._unit = height, unit
        self._title.setText(f"match by height ({unit.suffix.strip()})")
        self.update()

    @property
    def candidates(self) -> np.ndarray:
        """The heights of the best peaks."""
        return self._curve[0, self._peaks]

    def x_of(self, height: float) -> float:
        """Where a height lies along the widget."""
        return MARGIN + (self.width() - 2 * MARGIN) * height / self._range

    def mousePressEvent(self, event: QMouseEvent) -> None:
        near = [height for height in self.candidates if abs(self.x_of(height) - event.pos().x()) <= SNAP]
        if near:
            self._hold(float(near[0]))
        else:
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._hold(float(np.interp(event.pos().x(), [self.x_of(0), self.x_of(self._range)], [0, self._range])))

    def _hold(self, height: float) -> None:
        self._held = height
        self.tried.emit(height)

    def mouseReleaseEvent(self, _event: QMouseEvent) -> None:
        height, self._held = self._held, None
        if height is not None:
            self.chosen.emit(height)

    def paintEvent(self, _event: QPaintEvent) -> None:
        # QGIS's themes are style sheets, which leave a widget that paints itself with a dark ink on a dark ground.
        ink = self._title.palette().color(self._title.foregroundRole())
        line = self.fontMetrics().height()
        floor = self.height() - line - TICK_LENGTH
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(QRectF(0, 0, self.width(), floor), _faded(ink, PAPER_OPACITY))
        painter.setPen(ink)
        self._paint_axis(painter, floor, line)
        if self._curve.size:
            self._paint_curve(painter, floor, QColor(CURVE_ON_DARK if ink.lightness() > MID_GREY else CURVE_ON_LIGHT))
        if self._height is not None:
            painter.setPen(QPen(QColor(MARK), MARK_WIDTH))
            painter.drawLine(QPointF(self.x_of(self._height), 0), QPointF(self.x_of(self._height), floor))
        painter.end()

    def _paint_axis(self, painter: QPainter, floor: float, line: float) -> None:
        end = self._range / self._unit.metres
        step = next((step for step in TICKS if end / step < MOST_TICKS), TICKS[-1])
        for tick in np.arange(step, end - step / 3, step):
            x = self.x_of(tick * self._unit.metres)
            painter.drawLine(QPointF(x, floor), QPointF(x, floor + TICK_LENGTH))
            painter.drawText(
                QRectF(x - 2 * line, floor + TICK_LENGTH, 4 * line, line), Qt.AlignmentFlag.AlignHCenter, f"{tick:g}"
            )

    def _paint_curve(self, painter: QPainter, floor: float, colour: QColor) -> None:
        heights, match = self._curve
        match_range = [min(match.min(), 0), max(match.max(), LEAST_TOP)]
        levels = np.interp(match, match_range, [floor - 1, self.fontMetrics().height()])
        count = int(np.searchsorted(heights, self._range)) + 1
        points = [QPointF(self.x_of(height), level) for height, level in zip(heights[:count], levels)]
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(_faded(colour, FILL_OPACITY))
        painter.drawPolygon(QPolygonF([QPointF(points[0].x(), floor), *points, QPointF(points[-1].x(), floor)]))
        painter.setPen(QPen(colour, CURVE_WIDTH))
        painter.drawPolyline(QPolygonF(points))
        painter.setBrush(colour)
        for index in self._peaks:
            painter.drawEllipse(points[index], PEAK_RADIUS, PEAK_RADIUS)
