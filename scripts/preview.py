"""The demo's picture: the buildings in 3D on their terrain, above a map of each method's result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from qgis.core import QgsMapLayer, QgsMapRendererSequentialJob, QgsMapSettings, QgsRectangle
from qgis.PyQt.QtCore import QPointF, QRect, QSize, Qt
from qgis.PyQt.QtGui import QColor, QFont, QImage, QPainter, QPainterPath, QPen, QPolygonF

from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import read_table
from ..algorithms.geometry.grid import Grid

PANEL, GAP = 390, 8  # pixels
WIDTH, SCENE_HEIGHT = 4 * PANEL + 5 * GAP, 620
MAPS = {
    "Surface model from stereo": ("Hillshade", "Surface model"),
    "3D lines on the true ortho-image": ("3D roof lines", "Ortho-image"),
    "Outlines and heights from shadows": ("Outlines", "Fitted shadows", "Off-nadir image"),
    "Roof faces from LiDAR, by aspect": ("Roof faces", "Hillshade"),
}
_TURN, _TILT = np.radians(25), np.radians(32)
_RIGHT = np.array([np.cos(_TURN), np.sin(_TURN), 0])
_TO_EYE = np.array([np.sin(_TURN) * np.cos(_TILT), -np.cos(_TURN) * np.cos(_TILT), np.sin(_TILT)])
_AXES = np.array([_RIGHT, np.cross(_RIGHT, _TO_EYE), _TO_EYE])  # to the right, down, and towards the viewer
_LIGHT = np.array([0.45, -0.5, 0.74])
_SKY, _INK = QColor("#eef2f5"), QColor("#2d2a28")
Face = tuple[list[np.ndarray], QColor]


def _ground(folder: Path) -> Iterator[Face]:
    earth = open_raster(folder / "bare_earth.tif")
    grid = Grid.covering(earth.grid.crs, open_raster(folder / "town/truth/dsm.tif").grid.bounds, 1.0)
    points = np.dstack([*grid.centres(), earth.read_onto(grid)[0]])
    colours = np.nan_to_num(open_raster(folder / "ortho.tif").read_onto(grid, "average"), nan=90).astype(int)
    for row, col in np.ndindex(grid.height - 1, grid.width - 1):
        corners = points[[row, row, row + 1, row + 1], [col, col + 1, col + 1, col]]
        if np.isfinite(corners).all():
            yield [corners], QColor(*colours[:, row, col].tolist()).lighter(115)


def _buildings(path: Path) -> list[Face]:
    """The faces that turn to the viewer, the furthest building first and its walls before its roofs."""
    faces = []
    for shape in filter(None, (feature.geometry for feature in read_table(path).features)):
        for polygon in shape.geoms:
            rings = [np.array(ring.coords) for ring in (polygon.exterior, *polygon.interiors)]
            normal = np.cross(rings[0][:-1] - rings[0][0], rings[0][1:] - rings[0][0]).sum(axis=0)
            normal /= np.linalg.norm(normal)
            if normal @ _TO_EYE > 0:
                base = "#f4eee2" if normal[2] < 0.05 else "#c5ced6" if normal[2] > 0.99 else "#e07b55"
                near = np.mean(np.reshape(shape.bounds, (2, 2)), axis=0) @ _TO_EYE[:2]
                order = (near, normal[2] > 0.05, rings[0].mean(axis=0) @ _TO_EYE)
                faces.append((order, rings, QColor(base).darker(round(150 - 50 * max(normal @ _LIGHT, 0)))))
    return [(rings, colour) for _, rings, colour in sorted(faces, key=lambda face: face[0])]


def _scene(folder: Path, size: QSize) -> QImage:
    image = QImage(size, QImage.Format.Format_RGB32)
    image.fill(_SKY)
    ground = list(_ground(folder))
    middle = np.mean([rings[0][0] for rings, _ in ground], axis=0)
    scale = 1.2 * size.width() / np.ptp([rings[0][0] @ _RIGHT for rings, _ in ground])
    painter = QPainter(image)
    painter.translate(size.width() / 2, size.height() * 0.52)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for faces, edge in ((ground, None), (_buildings(folder / "lidar_buildings.gpkg"), _INK)):
        for rings, colour in faces:
            path = QPainterPath()
            for ring in rings:
                path.addPolygon(QPolygonF([QPointF(x, y) for x, y, _ in (ring - middle) @ _AXES.T * scale]))
            painter.setPen(QPen(edge or colour, 0.7 if edge else 1.2))
            painter.setBrush(colour)
            painter.drawPath(path)
    painter.end()
    return image


def _map(layers: Sequence[QgsMapLayer], extent: QgsRectangle) -> QImage:
    settings = QgsMapSettings()
    settings.setLayers(list(layers))
    settings.setDestinationCrs(layers[0].crs())
    settings.setOutputSize(QSize(PANEL, PANEL))
    settings.setExtent(extent)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def save_preview(folder: Path, layers: Mapping[str, QgsMapLayer]) -> None:
    extent = layers["True surface"].extent().scaled(0.6)
    panels = [
        (GAP, GAP, "Buildings from LiDAR, in a simulated town", _scene(folder, QSize(WIDTH - 2 * GAP, SCENE_HEIGHT)))
    ]
    for index, (title, names) in enumerate(MAPS.items()):
        panels.append(
            (GAP + index * (PANEL + GAP), SCENE_HEIGHT + 2 * GAP, title, _map([layers[name] for name in names], extent))
        )
    picture = QImage(WIDTH, SCENE_HEIGHT + PANEL + 3 * GAP, QImage.Format.Format_RGB32)
    picture.fill(QColor("white"))
    painter, font = QPainter(picture), QFont("DejaVu Sans")
    font.setPixelSize(17)
    painter.setFont(font)
    painter.setPen(_INK)
    for x, y, title, image in panels:
        painter.drawImage(x, y, image)
        label = QRect(x, y, painter.fontMetrics().horizontalAdvance(title) + 20, 30)
        painter.fillRect(label, QColor(255, 255, 255, 225))
        painter.drawText(label, Qt.AlignmentFlag.AlignCenter, title)
    painter.end()
    if not picture.save(str(folder / "preview.png")):
        raise OSError(f"{folder / 'preview.png'} cannot be written")
