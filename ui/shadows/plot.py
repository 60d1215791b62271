"""The match against the height: its peaks are the heights that the image allows."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

from ...algorithms.shadows.search import ranked_peaks

CANDIDATES = 4
SNAP = 8  # screen pixels within which a click goes to a candidate
MARGIN = 7  # screen pixels: about half a slider's handle, so that the two line up
TICKS = (5, 10, 20, 50, 100, 200, 500)  # metres
MOST_TICKS = 6
LINES_HIGH = 6  # the plot's height, in lines of text
LEAST_TOP = 0.3  # the match at the top of the plot, at least, so that a poor peak looks poor
MARK = "#e8890c"


class MatchPlot(QWidget):
    """A click or a drag on it chooses a height."""

    chosen = pyqtSignal(float)

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(LINES_HIGH * self.fontMetrics().height())
        self.setToolTip("How well the image matches the shadow of each height. Click a peak to try it.")
        self.set_curve(np.zeros((2, 0)))
        self._height, self._range = 0.0, 30.0

    def set_curve(self, curve: np.ndarray) -> None:
        """Show heights and the match at each, as two rows."""
        self._heights, self._match = curve
        self._peaks = ranked_peaks(self._match)[:CANDIDATES]
        self.update()

    def set_height(self, height: float, greatest: float) -> None:
        """Mark a height, on an axis that ends at `greatest` metres."""
        self._height, self._range = height, greatest
        self.update()

    @property
    def candidates(self) -> np.ndarray:
        """The heights of the best peaks."""
        return self._heights[self._peaks]

    def x_of(self, height: float) -> float:
        """Where a height lies along the widget."""
        return MARGIN + (self.width() - 2 * MARGIN) * height / self._range

    def mousePressEvent(self, event: QMouseEvent) -> None:
        near = [height for height in self.candidates if abs(self.x_of(height) - event.pos().x()) <= SNAP]
        if near:
            self.chosen.emit(near[0])
        else:
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.chosen.emit(float(np.interp(event.pos().x(), [self.x_of(0), self.x_of(self._range)], [0, self._range])))

    def paintEvent(self, _event: QPaintEvent) -> None:
        painter, palette, line = QPainter(self), self.palette(), self.fontMetrics().height()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        floor = self.height() - line - 2
        painter.fillRect(QRectF(0, 0, self.width(), floor), palette.base())
        painter.setPen(palette.placeholderText().color())
        step = next(step for step in TICKS if self._range / step < MOST_TICKS)
        for tick in np.arange(step, self._range - step / 2, step):
            painter.drawLine(QPointF(self.x_of(tick), floor), QPointF(self.x_of(tick), floor + 2))
            painter.drawText(
                QRectF(self.x_of(tick) - 30, floor + 2, 60, line), Qt.AlignmentFlag.AlignHCenter, f"{tick:g} m"
            )
        painter.drawText(QRectF(0, 2, self.width() - 4, line), Qt.AlignmentFlag.AlignRight, "match")
        if len(self._heights):
            self._paint_curve(painter, floor)
        if self.isEnabled():
            painter.setPen(QPen(QColor(MARK), 2))
            painter.drawLine(QPointF(self.x_of(self._height), 0), QPointF(self.x_of(self._height), floor))
        painter.end()

    def _paint_curve(self, painter: QPainter, floor: float) -> None:
        match_range = [min(self._match.min(), 0), max(self._match.max(), LEAST_TOP)]
        levels = np.interp(self._match, match_range, [floor - 1, MARGIN + 1])
        points = [QPointF(self.x_of(height), level) for height, level in zip(self._heights, levels)]
        colour = self.palette().highlight().color()
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colour.red(), colour.green(), colour.blue(), 60))
        painter.drawPolygon(QPolygonF([QPointF(points[0].x(), floor), *points, QPointF(points[-1].x(), floor)]))
        painter.setPen(QPen(colour, 1.5))
        painter.drawPolyline(QPolygonF(points))
        painter.setBrush(colour)
        for index in self._peaks:
            painter.drawEllipse(points[index], 2.5, 2.5)
