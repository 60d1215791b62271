"""Small rasters made from arrays, and errors against a simulated truth."""

import numpy as np
from osgeo import gdal
from scipy import ndimage

from terraroof.algorithms.formats.geotiff import GeoTiff
from terraroof.algorithms.formats.rasters import NO_TRANSFORM, open_raster
from terraroof.algorithms.geometry.crs import horizontal
from terraroof.algorithms.geometry.grid import Grid


def utm_grid(width, height, step=1.0, west=500_000.0, north=5_000_000.0):
    return Grid(horizontal("EPSG:32633"), (west, step, 0.0, north, 0.0, -step), width, height)


def write(path, values, grid=None, **options):
    """Without a grid, a plain picture."""
    layers = np.reshape(values, (-1, *np.shape(values)[-2:]))
    with GeoTiff(path, grid or Grid("", NO_TRANSFORM, *layers.shape[:0:-1]), [""] * len(layers), **options) as file:
        file.write(layers)
    return path


def read(path):
    return open_raster(path).read()


def texture(shape, seed=0, blur=1.0):
    noise = np.random.default_rng(seed).normal(size=shape)
    detail = sum(ndimage.gaussian_filter(noise, blur * scale, mode="wrap") * scale for scale in (1, 3, 8))
    return (120 + 30 * detail / detail.std()).astype(np.float32)


def errors(path, truth, rim=10):
    """The raster less the truth, on the truth's grid without its rim."""
    reference = open_raster(truth)
    grid = reference.grid.part(reference.grid.window.grown(-rim))
    return open_raster(path).read_onto(grid, "near")[0] - reference.read_onto(grid)[0]


def edited(source, path, change=None, **translate):
    """A copy that keeps the camera, with its (band, row, column) pixels changed in place by `change`."""
    copy = gdal.Translate("", str(source), format="MEM", **translate)
    if change:
        pixels = copy.ReadAsArray().reshape(copy.RasterCount, copy.RasterYSize, -1)
        change(pixels)
        for index, band in enumerate(pixels, 1):
            copy.GetRasterBand(index).WriteArray(band)
    gdal.Translate(str(path), copy)
    return path


def with_rpc(source, path, **added):
    """A copy whose RPC values have amounts added."""
    copy = gdal.Translate("", str(source), format="MEM")
    tags = copy.GetMetadata("RPC")
    copy.SetMetadata({**tags, **{key: str(float(tags[key]) + amount) for key, amount in added.items()}}, "RPC")
    gdal.Translate(str(path), copy)
    return path
