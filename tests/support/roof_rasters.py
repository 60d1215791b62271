"""A street of known buildings as a DSM and an ortho-image, with no stereo in between."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from osgeo import gdal
from shapely.geometry import box

from support.scenes import Simulation
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.simulation import render, sites, truth, views
from terraroof.algorithms.simulation.buildings import house, prism, tree

CELL = 0.25


def one_thread():
    return Job(settings=Settings(workers=1, processes=False))


@cache
def street():
    """A gabled, a hipped and a flat house, a block with a yard and two trees, on a slope: dsm.tif and ortho.tif."""
    things = [
        house(-22, 20, 18, 10, 6, "gabled", azimuth=70, pitch=35, colour=(170, 80, 60)),
        house(16, 22, 20, 12, 5, "hipped", azimuth=115, colour=(90, 110, 150)),
        house(-22, -18, 16, 10, 9, azimuth=0),
        prism(box(4, -32, 32, -6).difference(box(13, -24, 23, -14)), 12),
        tree(-3, 6, 11, 4.5),
        tree(-8, -30, 9, 3.5, seed=1),
    ]
    scene = sites.built(things, sites.Site(84, relief=0, tilt=(0.04, 0)))
    folder = Path(tempfile.mkdtemp(prefix="terraroof-street-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with one_thread() as job:
        truth.write_surfaces(folder / "dsm.tif", folder / "dtm.tif", scene, CELL, job)
        render.write_view(folder / "ortho.tif", scene, views.map_view(scene, pixel_size=CELL), job)
    return Simulation(folder, scene)


def warped(source, path, crs, **options):
    gdal.Warp(str(path), str(source), dstSRS=crs, **options)
    return path


def moved(source, path, east):
    copy = gdal.Translate(str(path), str(source))
    x, *rest = copy.GetGeoTransform()
    copy.SetGeoTransform((x + east, *rest))
    return path
