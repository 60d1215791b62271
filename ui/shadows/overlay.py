"""What the dock draws over the map: the open building with its shadow and handles, and what is being clicked."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProject
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF, QTransform
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ...algorithms.geometry.polygons import polygons_of
from ...algorithms.shadows.draft import Draft
from ...algorithms.shadows.reshaping import sides_of
from ...algorithms.shadows.scene import LocalScene
from ...processing_provider.styles.shadows import SURFACE_COLOURS
from .units import HeightUnit
from .work import OpenBuilding

ROOF_COLOUR, WALL_COLOUR, RIDGE_COLOUR = "#2fe0ff", "#ffffff", "#8dff6b"
HANDLE, CORNER, DOT = 6.0, 3.0, 2.5  # screen pixels: the radii of a tip's handle, a corner's, and a clicked point
HALO = 3  # screen pixels: the width of the dark line under a bright one
HALO_OPACITY, LABEL_OPACITY, VEIL_OPACITY = 130, 140, 28  # of 255
ANCHOR_SPAN = 100.0  # image pixels; over a building's surroundings, any projection is affine
ANY_SCREEN = 1 << 14  # screen pixels
ABOVE_THE_MAP = 50


def _polyline(points: np.ndarray) -> QPolygonF:
    return QPolygonF([QPointF(*point) for point in points.tolist()])


def _rings_of(shape: BaseGeometry) -> list[np.ndarray]:
    return [np.array(ring.coords) for polygon in polygons_of(shape) for ring in (polygon.exterior, *polygon.interiors)]


def _in_pixels(scene: LocalScene, groups: dict[str, Sequence[np.ndarray]]) -> dict[str, list[np.ndarray]]:
    """Groups of lines in the view, as pixels. They go all at once, since each call has to search the terrain."""
    lines = [line for group in groups.values() for line in group]
    ends = np.cumsum([len(line) for line in lines])
    converted = iter(np.split(scene.to_pixels(np.concatenate(lines)), ends[:-1]))
    return {name: [next(converted) for _ in group] for name, group in groups.items()}


def _path(lines: Sequence[np.ndarray]) -> QPainterPath:
    path = QPainterPath()
    for line in lines:
        path.addPolygon(_polyline(line))
    return path


def _stroke(painter: QPainter, path: QPainterPath, colour: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> None:
    """A bright line on a dark one, so that it shows on roofs and in shadows alike. Qt smooths only thin lines fast."""
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
    painter.strokePath(path, QPen(QColor(0, 0, 0, HALO_OPACITY), HALO))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.strokePath(path, QPen(QColor(colour), 1, style))


class Overlay(QgsMapCanvasItem):
    """The shapes are kept in the image's pixels, so that panning and zooming need no new geometry."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        self._open: OpenBuilding | None = None
        self._origin = np.zeros(2)
        self._anchors = np.zeros((3, 2))
        self._labels = ("", "")
        self._sketches: Sequence[Sequence[QgsPointXY]] = []
        self.shadows: dict[str, QPainterPath] = {}
        self.roof = self.footprint = self.uprights = self.ridges = QPainterPath()
        self.sides = np.zeros((0, 2, 2))
        self.tip = QPointF()
        self.ridge_tip: QPointF | None = None
        self.setZValue(ABOVE_THE_MAP)

    def show_building(self, building: OpenBuilding | None, unit: HeightUnit) -> None:
        """Draw a building with its shadow, or none."""
        before, self._open = self._open, building
        if building:
            draft = building.draft
            if before is None or before.draft.neighbours is not draft.neighbours:
                self._origin = draft.scene.to_pixels(draft.outline.centre)
                self._anchors = draft.image.shown_at(self._origin + ANCHOR_SPAN * np.eye(3, 2, -1))
            if before is None or before.draft is not draft:
                self._trace(draft)
            height = unit.text(draft.height) if draft.result.height else "no height"
            self._labels = (height, f"ridge {unit.text(draft.height + draft.result.roof.rise)}")
        self.update()

    def _trace(self, draft: Draft) -> None:
        tips = [draft.tips(np.array([draft.height]))[0], draft.ridge_tip]
        groups: dict[str, Any] = {"sides": sides_of(draft.roof), "tips": [tip[None] for tip in tips if tip is not None]}
        groups["outline"] = _rings_of(draft.roof)
        with suppress(ShapelyError):  # an overlay that GEOS cannot resolve costs one picture; the handles still work
            drawing = draft.drawing()
            groups.update(footprint=_rings_of(drawing.footprint), uprights=drawing.uprights, ridges=drawing.ridges)
            groups.update({surface: _rings_of(shape) for surface, shape in drawing.shadows.items()})
        pixels = _in_pixels(draft.scene, groups)
        self.sides = np.array(pixels["sides"])
        self.tip, *ridge_tips = (QPointF(*tip[0]) for tip in pixels["tips"])
        self.ridge_tip = next(iter(ridge_tips), None)
        self.roof = _path(pixels["outline"])
        self.footprint = _path(pixels.get("footprint", []))
        self.uprights = _path(pixels.get("uprights", []))
        self.ridges = _path(pixels.get("ridges", []))
        self.shadows = {surface: _path(pixels[surface]) for surface in SURFACE_COLOURS if surface in pixels}

    def show_sketches(self, lines: Sequence[Sequence[QgsPointXY]]) -> None:
        """Draw lines through points of the canvas. The first is the brightest."""
        self._sketches = [line for line in lines if line]
        self.update()

    def to_screen(self) -> QTransform | None:
        """From the image's pixels to the canvas's; None if no building is open, or this map cannot show it."""
        if self._open is None:
            return None
        canvas_crs = self._canvas.mapSettings().destinationCrs()
        move = QgsCoordinateTransform(self._open.shown.crs, canvas_crs, QgsProject.instance())
        try:
            start, *ends = (self.toCanvasCoordinates(move.transform(QgsPointXY(*anchor))) for anchor in self._anchors)
        except QgsCsException:
            return None
        across, down = ((end - start) / ANCHOR_SPAN for end in ends)
        return QTransform(across.x(), across.y(), down.x(), down.y(), start.x(), start.y()).translate(*-self._origin)

    def extent(self) -> QRectF:
        """Around the building and its shadow, on the canvas."""
        bounds = self.roof.boundingRect().united(self.footprint.boundingRect())
        bounds = bounds.united(QRectF(self.tip, self.tip + QPointF(1, 1)))
        for path in self.shadows.values():
            bounds = bounds.united(path.boundingRect())
        matrix = self.to_screen()
        return matrix.mapRect(bounds) if matrix else QRectF()

    def boundingRect(self) -> QRectF:
        return QRectF(0, 0, ANY_SCREEN, ANY_SCREEN)

    def updatePosition(self) -> None:
        self.update()

    def paint(self, painter: QPainter, *_: object) -> None:
        if (matrix := self.to_screen()) is not None:
            self._paint_building(painter, matrix)
        for number, line in enumerate(self._sketches):
            points = [self.toCanvasCoordinates(point) for point in line]
            path = QPainterPath()
            path.addPolygon(QPolygonF(points))
            for point in points:
                path.addEllipse(point, DOT, DOT)
            _stroke(painter, path, WALL_COLOUR if number else RIDGE_COLOUR)

    def _paint_building(self, painter: QPainter, matrix: QTransform) -> None:
        for surface, path in self.shadows.items():
            veil = QColor(SURFACE_COLOURS[surface])
            veil.setAlpha(VEIL_OPACITY)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            painter.fillPath(matrix.map(path), veil)
            _stroke(painter, matrix.map(path), SURFACE_COLOURS[surface])
        _stroke(painter, matrix.map(self.footprint), WALL_COLOUR, Qt.PenStyle.DashLine)
        _stroke(painter, matrix.map(self.uprights), WALL_COLOUR)
        _stroke(painter, matrix.map(self.ridges), RIDGE_COLOUR)
        _stroke(painter, matrix.map(self.roof), ROOF_COLOUR)
        painter.setPen(QPen(QColor("black"), 1))
        painter.setBrush(QColor(ROOF_COLOUR))
        for corner in matrix.map(_polyline(self.sides[:, 0])):
            painter.drawRect(QRectF(corner.x() - CORNER, corner.y() - CORNER, 2 * CORNER, 2 * CORNER))
        tip = matrix.map(self.tip)
        if self.ridge_tip is not None:
            ridge = matrix.map(self.ridge_tip)
            self._paint_handle(painter, ridge, RIDGE_COLOUR, self._labels[1], is_left=ridge.x() < tip.x())
        is_left = self.ridge_tip is not None and ridge.x() >= tip.x()
        self._paint_handle(painter, tip, SURFACE_COLOURS["ground"], self._labels[0], is_left)

    def _paint_handle(self, painter: QPainter, place: QPointF, colour: str, text: str, is_left: bool) -> None:
        painter.setPen(QColor("black"))
        painter.setBrush(QColor(colour))
        painter.drawEllipse(place, HANDLE, HANDLE)
        font = self._canvas.font()
        font.setBold(True)
        painter.setFont(font)
        label = QRectF(painter.fontMetrics().boundingRect(text)).adjusted(-HALO, 0, HALO, 0)
        label.moveBottomLeft(place + QPointF(-2 * HANDLE - label.width() if is_left else 2 * HANDLE, -HANDLE))
        painter.fillRect(label.toRect(), QColor(0, 0, 0, LABEL_OPACITY))
        painter.setPen(QColor("white"))
        painter.drawText(label, Qt.AlignmentFlag.AlignCenter, text)
