"""Rough outlines, from a mask or from scattered points. Coordinates are in metres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from osgeo import gdal, ogr
from scipy import ndimage
from shapely import wkb
from shapely.geometry import Polygon

from ..geometry.polygons import polygons_of

CELLS_A_SPACING = 3  # so that the grid's steps are smaller than the points' own raggedness
BRIDGE = 1.6  # spacings; the radius of the disc that must fit between points for them to be apart
OVERHANG = 0.3  # spacings; how far, on average, a roof reaches past the hull of its points
OWN = 0.8  # spacings around a roof point that stay roof, even where the ground shows
SMALLEST_YARD = 4.0  # square metres
YARD_SEEN = 0.15  # the share of a hole's area in which the ground must show; glass and slate return none

gdal.UseExceptions()


def trace_mask(mask: np.ndarray, transform: Sequence[float]) -> list[Polygon]:
    """The outline, along the cells' edges, of each region of a (row, column) mask with a GDAL geotransform."""
    raster = gdal.GetDriverByName("MEM").Create("", mask.shape[1], mask.shape[0], 1, gdal.GDT_Byte)
    raster.SetGeoTransform(tuple(map(float, transform)))
    band = raster.GetRasterBand(1)
    band.WriteArray(mask.astype(np.uint8))
    holds_vectors = gdal.GetDriverByName("MEM").GetMetadataItem("DCAP_VECTOR")  # from GDAL 3.11 on
    source = ogr.GetDriverByName("MEM" if holds_vectors else "Memory").CreateDataSource("")
    layer = source.CreateLayer("regions")
    gdal.Polygonize(band, band, layer, -1)
    shapes = (wkb.loads(bytes(region.GetGeometryRef().ExportToWkb())) for region in layer)
    return [part for shape in shapes for part in polygons_of(shape if shape.is_valid else shape.buffer(0))]


def _dilate(mask: np.ndarray, spacings: float) -> np.ndarray:
    """Dilation by a disc, a row of the disc at a time: many times faster than scipy's."""
    radius = spacings * CELLS_A_SPACING
    result, wide, reached = np.zeros_like(mask), mask.copy(), 0
    for rows in range(int(radius), -1, -1):
        while np.hypot(reached + 1, rows) <= radius:
            reached += 1
            wide[:, reached:] |= mask[:, :-reached]
            wide[:, :-reached] |= mask[:, reached:]
        result[rows:] |= wide[: len(mask) - rows]
        result[: len(mask) - rows] |= wide[rows:]
    return result


def _with_gaps_filled(mask: np.ndarray, ground: np.ndarray, spacing: float) -> np.ndarray:
    """Keep only the holes in which the ground was seen."""
    holes, count = ndimage.label(~mask)
    area = np.bincount(holes.ravel(), minlength=count + 1) * (spacing / CELLS_A_SPACING) ** 2
    seen = np.bincount(holes[ground], minlength=count + 1) * max(spacing, 1.0) ** 2
    is_open = (area >= SMALLEST_YARD) & (seen >= YARD_SEEN * area)
    is_open[0], is_open[holes[0, 0]] = False, True
    return ~is_open[holes]


def occupied_cells(places: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Which cells of a (row, column) grid hold any of the (n, 2) places, given as fractional column and row."""
    mask = np.zeros(shape, bool)
    cols, rows = places[((places >= 0) & (places < mask.shape[::-1])).all(axis=1)].astype(int).T
    mask[rows, cols] = True
    return mask


def trace_points(xy: np.ndarray, spacing: float, ground: np.ndarray) -> list[Polygon]:
    """The outline of each cluster of (n, 2) roof points, about `spacing` apart.

    It is their alpha hull, found as a closing by a disc. `ground` points, one a square metre or more where the
    spacing allows, tell alleys and yards from gaps in the roof.
    """
    cell = spacing / CELLS_A_SPACING
    corner = np.floor((xy.min(axis=0) - (BRIDGE + 1) * spacing) / cell) * cell
    size = np.ceil((xy.max(axis=0) + (BRIDGE + 1) * spacing - corner) / cell).astype(int)
    roof, seen = (occupied_cells((points - corner) / cell, size[::-1]) for points in (xy, ground))
    outside = ~_dilate(roof, BRIDGE)
    hull = ~_dilate(outside, BRIDGE - OVERHANG)
    own = _dilate(roof, OWN)
    hull &= own | ~_dilate(seen & ~own, BRIDGE)
    return trace_mask(_with_gaps_filled(hull, seen, spacing), (corner[0], cell, 0, corner[1], 0, cell))
