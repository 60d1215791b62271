"""Raster layers as images that can be measured, whether they are files or basemaps; and which of them is in sight."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCsException,
    QgsMapRendererCustomPainterJob,
    QgsMapSettings,
    QgsPointXY,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage, QPainter

from ...algorithms.errors import InputError
from ...algorithms.execution.job import Job
from ...algorithms.geometry.crs import WGS84, metres_per_unit, transform
from ...algorithms.geometry.geoid import undulation
from ...algorithms.shadows.oriented_image import OrientedImage, open_oriented_image
from ...algorithms.shadows.outline import OutlineKind
from ...processing_provider.layers import crs_text
from .runner import Steps
from .state import ImageSetup, MeasuringSetup

SNAPSHOT_CELL = 160.0  # metres, at least: buildings in one such square share a snapshot, which is 3 × 3 of them
FINEST = 0.14  # metres: a basemap's finer levels show no more of a shadow, and take four times the tiles each
UNTILED = 0.3  # metres in a pixel, for a service that draws at any scale
LEVELS_TRIED = 6  # from the finest down: many basemaps list levels that they have only in some cities
TILE = 256  # pixels
TILE_DPI = 96  # at which QGIS draws tiles at their own size
IMAGES_KEPT = 8
_PICTURE_RENDERERS = ("multibandcolor", "singlebandgray", "singlebandcolordata", "paletted")
_SIGNED = (Qgis.DataType.Int16, Qgis.DataType.Int32, Qgis.DataType.Float32, Qgis.DataType.Float64)


@dataclass(frozen=True)
class ShownImage:
    """An image with what the project says of its layer."""

    image: OrientedImage
    layer_id: str
    name: str
    crs: QgsCoordinateReferenceSystem
    setup: ImageSetup

    def crs_of(self, kind: OutlineKind) -> QgsCoordinateReferenceSystem:
        """The CRS of a `GivenOutline` on this image."""
        return self.crs if kind is OutlineKind.ROOF else QgsCoordinateReferenceSystem(self.image.space.crs)


def file_behind(layer: QgsRasterLayer | None) -> str | None:
    """The file of a raster layer; None for a basemap."""
    return layer.source().partition("|")[0] if layer is not None and layer.providerType() == "gdal" else None


def _looks_like_heights(layer: QgsRasterLayer) -> bool:
    return layer.bandCount() == 1 and layer.dataProvider().dataType(1) in _SIGNED


def visible_images(canvas: QgsMapCanvas, dem_id: str) -> list[QgsRasterLayer]:
    """The images that the canvas draws, from the top down. What may be a DEM counts only if nothing else is there."""
    rasters = [
        layer
        for layer in canvas.layers()
        if isinstance(layer, QgsRasterLayer) and layer.isValid() and layer.id() != dem_id
        if layer.renderer() and layer.renderer().type() in _PICTURE_RENDERERS
    ]
    return [layer for layer in rasters if not _looks_like_heights(layer)] or rasters


def has_data_at(canvas: QgsMapCanvas, layer: QgsRasterLayer, point: QgsPointXY) -> bool:
    """Whether a layer shows anything at a point of the canvas."""
    try:
        place = canvas.mapSettings().mapToLayerCoordinates(layer, point)
    except QgsCsException:
        return False
    if not layer.extent().contains(place):
        return False
    if not file_behind(layer):
        return True
    provider, alpha = layer.dataProvider(), layer.renderer().alphaBand() if layer.renderer() else -1
    return provider.sample(place, 1)[1] and (alpha < 1 or provider.sample(place, alpha)[0] > 0)


@lru_cache(maxsize=IMAGES_KEPT)
def _opened(path: str, dem: str | None, is_above_sea: bool, ground: float | None, _changed: tuple) -> OrientedImage:
    """One object for each set of files, so that the scenes made from it are found again."""
    image = open_oriented_image(path, dem, is_above_sea)
    if ground is None or not image.is_raw:
        return image
    if is_above_sea:
        middle = image.ground_at(np.array([image.raster.grid.shape[::-1]]) / 2, image.level) / image.scale
        ground += float(undulation(*transform(image.space.crs, WGS84, *middle.T))[0])
    return replace(image, level=ground)


def _last_changes(*paths: str | None) -> tuple:
    return tuple(Path(path).stat().st_mtime_ns for path in paths if path and Path(path).is_file())


class Imagery:
    """Opens layers as images. A basemap has no file, so its surroundings are drawn into temporary ones."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._snapshots: dict[tuple, str] = {}

    def close(self) -> None:
        """Delete the temporary files."""
        self._snapshots.clear()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None

    def open(
        self, layer: QgsRasterLayer, dem: QgsRasterLayer | None, setup: MeasuringSetup, near: QgsPointXY
    ) -> Steps[ShownImage]:
        """The image that a layer shows around a point of its own CRS."""
        own, dem_path = setup.of(layer.id()), file_behind(dem)
        path = file_behind(layer) or (yield from self._snapshot(layer, near))
        changed = _last_changes(path, dem_path)
        image = yield lambda _job: _opened(path, dem_path, setup.is_above_sea, own.ground, changed)
        return ShownImage(image, layer.id(), layer.name(), layer.crs(), own)

    def _snapshot(self, layer: QgsRasterLayer, near: QgsPointXY) -> Steps[str]:
        """At the finest level that has tiles there, and on those tiles' own pixels, whatever the canvas shows."""
        crs = crs_text(layer.crs())
        unit = max(metres_per_unit(crs, near.x(), near.y()))
        levels = sorted(step for step in layer.dataProvider().nativeResolutions() if step * unit >= FINEST)
        for step in levels[:LEVELS_TRIED] or [UNTILED / float(f"{unit:.2g}")]:
            cell_pixels = TILE // 4 * int(np.ceil(SNAPSHOT_CELL / (step * unit) / (TILE // 4)))
            cell = step * cell_pixels
            column, row = near.x() // cell, near.y() // cell
            key = (layer.source(), step, cell_pixels, column, row)
            if key not in self._snapshots:
                extent = QgsRectangle((column - 1) * cell, (row - 1) * cell, (column + 2) * cell, (row + 2) * cell)
                self._snapshots[key] = yield from self._drawn(layer, extent, 3 * cell_pixels, near)
            if self._snapshots[key]:
                return self._snapshots[key]
        self._snapshots = {key: path for key, path in self._snapshots.items() if path}  # the network may come back
        raise InputError(f"{layer.name()} gives no picture there. Check the connection, and that it covers this place.")

    def _drawn(self, layer: QgsRasterLayer, extent: QgsRectangle, side: int, near: QgsPointXY) -> Steps[str]:
        """The file of a square of a layer, or "" if it is blank at a point."""
        settings = QgsMapSettings()
        settings.setLayers([layer])
        settings.setDestinationCrs(layer.crs())
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
        settings.setOutputDpi(TILE_DPI)
        settings.setOutputSize(QSize(side, side))
        settings.setExtent(extent)
        picture = QImage(side, side, QImage.Format.Format_ARGB32_Premultiplied)
        picture.fill(0)
        painter = QPainter(picture)
        rendering = QgsMapRendererCustomPainterJob(settings, painter)
        rendering.prepare()  # takes a copy of the layer, so that another thread may draw it
        yield partial(_render, rendering, painter, picture)
        pixel = settings.mapToPixel().transform(near)
        if _is_blank(picture, int(pixel.x()), int(pixel.y())):
            return ""
        self._folder = self._folder or Path(tempfile.mkdtemp(prefix="terraroof-"))
        path = self._folder / f"basemap_{len(list(self._folder.iterdir()))}.tif"
        yield partial(_write_geotiff, picture, path, extent, crs_text(layer.crs()))
        return str(path)


def _is_blank(picture: QImage, x: int, y: int) -> bool:
    """Where a service has no picture, it sends no tile, or one and the same tile that says so."""
    if not picture.pixelColor(x, y).alpha():
        return True
    side = TILE // 4
    step = TILE if x + TILE + side <= picture.width() else -TILE
    return picture.copy(x, y, side, side) == picture.copy(x + step, y, side, side)


def _render(rendering: QgsMapRendererCustomPainterJob, painter: QPainter, _picture: QImage, _job: Job) -> None:
    """The picture is passed so that it lives as long as it is painted on, even if the action is stopped."""
    rendering.renderPrepared()
    painter.end()


def _write_geotiff(picture: QImage, path: Path, extent: QgsRectangle, crs: str, _job: Job) -> None:
    colours = picture.convertToFormat(QImage.Format.Format_RGBA8888)
    side = colours.width()
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), side, side, 4, gdal.GDT_Byte, ["TILED=YES", "PHOTOMETRIC=RGB", "ALPHA=YES"]
    )
    step = extent.width() / side
    dataset.SetGeoTransform((extent.xMinimum(), step, 0, extent.yMaximum(), 0, -step))
    dataset.SetProjection(crs)
    pixels = colours.constBits().asstring(4 * side * side)
    dataset.WriteRaster(0, 0, side, side, pixels, buf_pixel_space=4, buf_line_space=4 * side, buf_band_space=1)
    dataset.FlushCache()
