"""A small simulated street, and ways to write it as the files that surveys deliver."""

from functools import cache

import laspy
import numpy as np
from shapely.geometry import Point

from terraroof.algorithms.execution.job import Job, Listener
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.vectors import Feature, Table
from terraroof.algorithms.geometry.crs import reference
from terraroof.algorithms.simulation import lidar, sites
from terraroof.algorithms.simulation.buildings import house, prism, tree


class Log(Listener):
    def __init__(self):
        self.lines, self.warnings = [], []

    def info(self, message):
        self.lines.append(message)

    def warn(self, message):
        self.warnings.append(message)


def quiet_job(log=None):
    return Job(log or Log(), Settings(workers=1, processes=False))


@cache
def street():
    """A gabled house in the middle, a flat block and a round tower, with two trees, on a slope."""
    things = [
        house(0, 0, 14, 9, 5, "gabled", azimuth=70),
        house(22, 16, 12, 10, 8, "flat", azimuth=20),
        prism(Point(-21, -14).buffer(6), 11),
        tree(-18, 16, 13, 5),
        tree(20, -16, 9, 4),
    ]
    return sites.built(things, sites.Site(70, relief=0, tilt=(0.03, 0)))


@cache
def echoes():
    return lidar.scan(street(), lidar.Scanner(density=4), quiet_job())


def footprints(shapes=None, **columns):
    shapes = [building.footprint for building in street().buildings] if shapes is None else shapes
    features = [Feature(shape, {name: values[i] for name, values in columns.items()}) for i, shape in enumerate(shapes)]
    return Table(features, street().crs, {name: type(values[0]) for name, values in columns.items()}, name="plots")


def write_las(path, xyz=None, classes=None, *, crs=None, keys=None, keep=slice(None), scale=0.001, **dimensions):
    """The street, or other points. `crs` "" writes none; `keys` writes LAS 1.2 with these GeoTIFF keys instead."""
    xyz = echoes().xyz if xyz is None else xyz
    header = laspy.LasHeader(version="1.2", point_format=1) if keys else laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.array([scale, scale, 0.001]), np.floor(xyz[0])
    if keys:
        rows = [(1, 1, 0, len(keys)), *((key, 0, 1, value) for key, value in keys.items())]
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=np.array(rows, "<u2").tobytes()))
    elif crs != "":
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(reference(crs or street().crs).ExportToWkt()))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = xyz[keep].T
    if len(xyz) == len(echoes().xyz):
        dimensions = {"return_number": echoes().return_number, "number_of_returns": echoes().return_count, **dimensions}
    for name, values in {"classification": echoes().classes if classes is None else classes, **dimensions}.items():
        cloud[name] = np.broadcast_to(values, len(xyz))[keep].astype(np.uint8)
    cloud.write(path)
    return path
