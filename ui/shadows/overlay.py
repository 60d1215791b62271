"""What the dock draws over the map: the open building with its virtual shadow, and the points being clicked."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProject
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF, QTransform
from shapely.geometry.base import BaseGeometry

from ...algorithms.geometry.polygons import polygons_of
from ...algorithms.shadows.scene import LocalScene
from ...processing_provider.styles.shadows import SURFACE_COLOURS
from .bench import OpenBuilding

ROOF_COLOUR, WALL_COLOUR = "#2fe0ff", "#ffffff"
HANDLE = 6.0  # the radius of the tip's handle, in screen pixels
ANCHOR_SPAN = 100.0  # image pixels; over a building's surroundings, any projection is affine


def _path(shape: BaseGeometry, scene: LocalScene) -> QPainterPath:
    path = QPainterPath()
    for polygon in polygons_of(shape):
        for ring in (polygon.exterior, *polygon.interiors):
            path.addPolygon(QPolygonF([QPointF(*pixel) for pixel in scene.to_pixels(np.array(ring.coords)).tolist()]))
    return path


def _stroke(painter: QPainter, path: QPainterPath, colour: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> None:
    """A bright line on a dark one, so that it shows on roofs and in shadows alike."""
    painter.strokePath(path, QPen(QColor(0, 0, 0, 110), 3))
    painter.strokePath(path, QPen(QColor(colour), 1.4, style))


class Overlay(QgsMapCanvasItem):
    """The shapes are kept in the image's pixels, so that panning and zooming need no new geometry."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        self._open: OpenBuilding | None = None
        self._origin, self._anchors = np.zeros(2), np.zeros((3, 2))
        self.shadows: dict[str, QPainterPath] = {}
        self.roof, self.footprint, self.uprights, self.tip = QPainterPath(), QPainterPath(), QPainterPath(), QPointF()
        self._sketch: list[QgsPointXY] = []
        self._sketch_closes = False
        self.setZValue(50)

    def show_building(self, building: OpenBuilding | None) -> None:
        """Draw a building with its shadow, or none."""
        before, self._open = self._open, building
        if building:
            draft, scene = building.draft, building.draft.outline.scene
            if before is None or before.draft.outline is not draft.outline:
                self._origin = scene.to_pixels(draft.outline.centre)
                self._anchors = draft.picture.shown_at(self._origin + ANCHOR_SPAN * np.eye(3, 2, -1))
            drawing = draft.drawing()
            self.shadows = {surface: _path(shape, scene) for surface, shape in drawing.shadows.items()}
            self.roof, self.footprint = _path(drawing.roof, scene), _path(drawing.footprint, scene)
            self.uprights = QPainterPath()
            for top, foot in scene.to_pixels(drawing.uprights).tolist():
                self.uprights.moveTo(*top)
                self.uprights.lineTo(*foot)
            self.tip = QPointF(*draft.tips(np.array([draft.height]))[0])
        self.update()

    def show_sketch(self, points: list[QgsPointXY], closes: bool = False) -> None:
        """Draw a line through points of the canvas, back to the first if it `closes`."""
        self._sketch, self._sketch_closes = points, closes
        self.update()

    def to_screen(self) -> QTransform | None:
        """From the image's pixels to the canvas's; None if no building is open, or this map cannot show it."""
        if self._open is None:
            return None
        move = QgsCoordinateTransform(
            self._open.shown_crs, self._canvas.mapSettings().destinationCrs(), QgsProject.instance()
        )
        try:
            points = [self.toCanvasCoordinates(move.transform(QgsPointXY(*anchor))) for anchor in self._anchors]
        except QgsCsException:
            return None
        across, down = (points[1] - points[0]) / ANCHOR_SPAN, (points[2] - points[0]) / ANCHOR_SPAN
        return QTransform(across.x(), across.y(), down.x(), down.y(), points[0].x(), points[0].y()).translate(
            *-self._origin
        )

    def holds(self, position: QPointF) -> bool:
        """Whether a place on the canvas is on the tip's handle or in the shadow."""
        if (matrix := self.to_screen()) is None:
            return False
        on_handle = QLineF(matrix.map(self.tip), position).length() <= 2 * HANDLE
        return on_handle or any(matrix.map(path).contains(position) for path in self.shadows.values())

    def extent(self) -> QRectF:
        """Around the building and its shadow, on the canvas."""
        matrix, bounds = self.to_screen(), self.roof.boundingRect().united(self.footprint.boundingRect())
        for path in self.shadows.values():
            bounds = bounds.united(path.boundingRect())
        return matrix.mapRect(bounds) if matrix else QRectF()

    def boundingRect(self) -> QRectF:
        return QRectF(0, 0, 1 << 14, 1 << 14)

    def updatePosition(self) -> None:
        self.update()

    def paint(self, painter: QPainter, *_: object) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if (matrix := self.to_screen()) is not None:
            self._paint_building(painter, matrix)
        if self._sketch:
            points, path = [self.toCanvasCoordinates(point) for point in self._sketch], QPainterPath()
            path.addPolygon(QPolygonF(points + points[:1] * self._sketch_closes))
            for point in points:
                path.addEllipse(point, 2.5, 2.5)
            _stroke(painter, path, ROOF_COLOUR)

    def _paint_building(self, painter: QPainter, matrix: QTransform) -> None:
        for surface, path in self.shadows.items():
            veil = QColor(SURFACE_COLOURS[surface])
            veil.setAlpha(28)
            painter.fillPath(matrix.map(path), veil)
            _stroke(painter, matrix.map(path), SURFACE_COLOURS[surface])
        _stroke(painter, matrix.map(self.footprint), WALL_COLOUR, Qt.PenStyle.DashLine)
        _stroke(painter, matrix.map(self.uprights), WALL_COLOUR)
        _stroke(painter, matrix.map(self.roof), ROOF_COLOUR)
        tip, label = matrix.map(self.tip), QPainterPath()
        painter.setPen(QPen(QColor("black"), 1.2))
        painter.setBrush(QColor(SURFACE_COLOURS["ground"]))
        painter.drawEllipse(tip, HANDLE, HANDLE)
        font = self._canvas.font()
        font.setBold(True)
        label.addText(tip + QPointF(2 * HANDLE, -HANDLE), font, f"{self._open.draft.height:.1f} m")  # type: ignore[union-attr]
        painter.strokePath(label, QPen(QColor(0, 0, 0, 200), 3.5, join=Qt.PenJoinStyle.RoundJoin))
        painter.fillPath(label, QColor("white"))
