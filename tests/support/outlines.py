"""Painted images with known roofs, and the comparison of outlines with them."""

from dataclasses import replace

import numpy as np
from osgeo import gdal
from scipy import ndimage
from shapely import affinity
from shapely.geometry import Point, box
from shapely.ops import unary_union

from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import Feature, Table
from terraroof.algorithms.geometry.crs import horizontal
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.geometry.polygons import intersection_over_union, points_in_polygon
from terraroof.algorithms.outlines.pipeline import find_outlines

CRS = horizontal("EPSG:32633")
EAST, NORTH = 500_000.0, 5_000_000.0
GROUND, SHADOW, ROOF = 100, 20, 210
CAST = np.array([-2.5, 4.0])  # metres from a roof to its shadow: the sun is at 148°


def at(shape):
    """A shape given in metres from the image's south-west corner, on the map."""
    return affinity.translate(shape, EAST, NORTH)


def block(x, y, length, width, turn=0):
    return at(affinity.rotate(box(x - length / 2, y - width / 2, x + length / 2, y + width / 2), turn))


def paint(path, roofs, size=(80, 80), pixel=0.5, patches=()):
    """A grey image of roofs and their shadows, with `patches` of (shape, tone) painted over them."""
    grid = Grid.covering(CRS, (EAST, NORTH, EAST + size[0], NORTH + size[1]), pixel)
    x, a, _, y, _, d = grid.transform
    fine = replace(grid, transform=(x, a / 3, 0, y, 0, d / 3), width=3 * grid.width, height=3 * grid.height)
    shadows = [unary_union([affinity.translate(roof, *CAST * t) for t in np.linspace(0, 1, 24)]) for roof in roofs]
    image = np.full(fine.shape, GROUND, np.float32)
    for shape, tone in [*((shape, SHADOW) for shape in shadows), *((roof, ROOF) for roof in roofs), *patches]:
        window = fine.window_over(shape.bounds).clipped(fine.window)
        points = np.stack(fine.part(window).centres(), axis=-1).reshape(-1, 2)
        image[window.within(fine.window)][points_in_polygon(shape, points).reshape(window.shape)] = tone
    image = ndimage.gaussian_filter(image.reshape(grid.height, 3, grid.width, 3).mean(axis=(1, 3)), 0.5)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), grid.width, grid.height, 1, gdal.GDT_Byte)
    dataset.SetGeoTransform(grid.transform)
    dataset.SetProjection(CRS)
    dataset.GetRasterBand(1).WriteArray(image + np.random.default_rng(1).normal(0, 1.5, grid.shape))
    return path


def tinted(path, grey, tints, scale=1):
    """A painted image in several bands: each (shape, factors) of `tints` multiplies them within that shape."""
    raster = open_raster(grey)
    points = np.stack(raster.grid.centres(), axis=-1).reshape(-1, 2)
    bands = np.repeat(raster.read(), len(tints[0][1]), axis=0)
    for shape, factors in tints:
        bands[:, points_in_polygon(shape, points).reshape(raster.grid.shape)] *= np.array(factors)[:, None]
    kind = gdal.GDT_Byte if scale == 1 else gdal.GDT_UInt16
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *raster.grid.shape[::-1], len(bands), kind, ["ALPHA=NO"])
    dataset.SetGeoTransform(raster.grid.transform)
    dataset.SetProjection(CRS)
    for number, band in enumerate(bands, 1):
        dataset.GetRasterBand(number).WriteArray(scale * band)
    return path


def outline(image, seeds=None, log=None, **options):
    with Job(log, Settings(processes=False)) as job:
        return find_outlines(image, seeds, job=job, **options)


def shapes(table):
    return [item.geometry for item in table.features]


def seeds_at(*points):
    features = [Feature(Point(point) if point else None, {"id": index}) for index, point in enumerate(points)]
    return Table(features, CRS, {"id": int}, "Point")


def matches(truth, found):
    """The pairs that overlap by more than half."""
    return [
        (real, shape)
        for real in truth
        for shape in found
        if real.intersects(shape) and intersection_over_union(real, shape) > 0.5
    ]


def corner_errors(real, shape):
    """The distance from each true corner to the nearest one found."""
    true, found = (np.array(polygon.exterior.coords)[:-1, :2] for polygon in (real.simplify(0.01), shape))
    return np.linalg.norm(true[:, None] - found, axis=2).min(axis=1)
