"""The long-running methods as functions of a job, each giving a result that can be compared."""

from support.rasters import read
from support.scenes import simulated
from terraroof.algorithms.fusion.pipeline import fuse_dems
from terraroof.algorithms.lidar.pipeline import lidar_roofs
from terraroof.algorithms.stereo.pipeline import make_surface


def stereo(folder, job):
    make_surface([simulated() / f"view_{number}.tif" for number in (1, 2, 3)], folder / "dsm.tif", job=job)
    return read(folder / "dsm.tif")


def fusion(folder, job):
    fuse_dems(
        [simulated() / "truth/dsm.tif", simulated() / "truth/dtm.tif"], folder / "fused.tif", resolution=0.2, job=job
    )
    return read(folder / "fused.tif")


def lidar(_, job):
    return [
        item.attributes["volume"]
        for item in lidar_roofs([simulated() / "lidar.laz"], job=job).building_table().features
    ]
