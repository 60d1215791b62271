"""A raster layer as a picture that can be measured, whether it is a file or a basemap."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor

from ...algorithms.geometry.crs import metres_per_unit
from ...algorithms.shadows.oriented_image import OrientedImage, open_oriented_image
from ...processing_provider.layers import crs_text

SNAPSHOT_SIDE = 1024  # pixels
SNAPSHOT_PIXEL = (0.3, 1.0)  # metres: the canvas's own, kept within what basemaps have and shadows need


def file_behind(layer: QgsRasterLayer | None) -> str | None:
    """The file of a raster layer; None for a basemap."""
    return layer.source().partition("|")[0] if layer is not None and layer.providerType() == "gdal" else None


class Imagery:
    """Opens layers as pictures, and keeps the temporary files of basemaps."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self._folder: tempfile.TemporaryDirectory | None = None

    def close(self) -> None:
        """Delete the temporary files."""
        if self._folder:
            self._folder.cleanup()
            self._folder = None

    def picture(self, layer: QgsRasterLayer, dem: QgsRasterLayer | None, near: QgsPointXY) -> OrientedImage:
        """`near` is in the layer's CRS. A basemap has no file, so its surroundings there are drawn into one."""
        return open_oriented_image(file_behind(layer) or self._snapshot(layer, near), file_behind(dem))

    def _snapshot(self, layer: QgsRasterLayer, near: QgsPointXY) -> Path:
        canvas, crs = self._canvas.mapSettings(), crs_text(layer.crs())
        scale = np.array(metres_per_unit(crs, near.x(), near.y()))
        view = QgsCoordinateTransform(canvas.destinationCrs(), layer.crs(), QgsProject.instance()).transformBoundingBox(
            canvas.extent()
        )
        step = np.clip(view.width() * scale[0] / canvas.outputSize().width(), *SNAPSHOT_PIXEL) / scale.max()
        half = step * SNAPSHOT_SIDE / 2
        settings = QgsMapSettings()
        settings.setLayers([layer])
        settings.setDestinationCrs(layer.crs())
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
        settings.setOutputDpi(96)
        settings.setOutputSize(QSize(SNAPSHOT_SIDE, SNAPSHOT_SIDE))
        settings.setExtent(QgsRectangle(near.x() - half, near.y() - half, near.x() + half, near.y() + half))
        job = QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="terraroof-")
        path = Path(self._folder.name) / "basemap.tif"
        job.renderedImage().save(str(path.with_suffix(".png")), "PNG", 90)
        corners = [near.x() - half, near.y() + half, near.x() + half, near.y() - half]
        gdal.Translate(str(path), str(path.with_suffix(".png")), outputSRS=crs, outputBounds=corners)
        return path
