"""A simulated yard of four known buildings, for the tests of heights from shadows."""

import atexit
import shutil
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from shapely.geometry import Polygon, box

from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.vectors import write_table
from terraroof.algorithms.simulation import render, sites, truth, views
from terraroof.algorithms.simulation.buildings import prism

ANGLES = (165.0, 38.0, 150.0, 62.0)  # the sun, then the sensor
# A plain block; one with a courtyard; a tower whose shadow ends on the facade of the slab north of it.
PLANS = (
    box(-62, -60, -38, -44),
    Polygon(box(-66, 0, -26, 36).exterior, [box(-57, 8, -35, 28).exterior]),
    box(25, -50, 47, -34),
    box(5, -12, 60, 2),
)
HEIGHTS = (12.0, 8.0, 28.0, 24.0)
# Far from the zone's central meridian and far north, so that grid north is 2.5° from true north.
PLACE = (17.9, 60.0)


@dataclass(frozen=True)
class Shot:
    folder: Path
    scene: object
    view: object

    @property
    def image(self):
        return self.folder / "image.tif"

    @property
    def dem(self):
        return self.folder / "dem.tif"

    @property
    def roofs(self):
        return truth.roofs_as_seen(self.scene, self.view)

    @property
    def footprints(self):
        return truth.footprints(self.scene)


def threads():
    return Job(settings=Settings(processes=False))


@cache
def yard(geometry="ortho", tilt=(0.0, 0.0)):
    """`geometry` is "ortho" (on the terrain), "plane" (on one height, with an RPC) or "raw"."""
    folder = Path(tempfile.mkdtemp(prefix="terraroof-yard-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    scene = sites.built(map(prism, PLANS, HEIGHTS), sites.Site(170, relief=0, tilt=tilt, place=PLACE))
    light = views.Conditions(*ANGLES[:2], colour=False)
    if geometry == "raw":
        view = views.satellite_view(scene, *ANGLES[2:], 0.6, light, rotation=35)
    else:
        view = views.map_view(scene, *ANGLES[2:], 0.6, light, on_terrain=geometry == "ortho")
    shot = Shot(folder, scene, view)
    with threads() as job:
        render.write_view(shot.image, scene, view, job=job)
        truth.write_surfaces(None, shot.dem, scene, 2.0, job)
    write_table(folder / "footprints.gpkg", shot.footprints)
    if geometry != "raw":
        write_table(folder / "roofs.gpkg", shot.roofs)
    return shot


def column(table, name):
    return [item.attributes[name] for item in table.features]


def corners(shape):
    return np.array(shape.exterior.coords)[:-1, :2]
