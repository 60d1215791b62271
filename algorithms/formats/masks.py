"""Polygons as masks of cells."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from osgeo import gdal, ogr, osr
from shapely.geometry.base import BaseGeometry

from ..geometry.grid import Grid


def covered(shapes: Iterable[BaseGeometry], grid: Grid) -> np.ndarray:
    """Which cells have their centre in one of the polygons, which are in the grid's coordinates."""
    plane = osr.SpatialReference()  # without a CRS for both, GDAL prints a warning
    plane.SetLocalCS("The grid's coordinates")
    raster = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, 1, gdal.GDT_Byte)
    raster.SetGeoTransform(grid.transform)
    raster.SetSpatialRef(plane)
    store = ogr.GetDriverByName("Memory").CreateDataSource("")
    layer = store.CreateLayer("shapes", plane)
    for shape in shapes:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkb(shape.wkb))
        layer.CreateFeature(feature)
    gdal.RasterizeLayer(raster, [1], layer, burn_values=[1])
    return raster.ReadAsArray().astype(bool)
