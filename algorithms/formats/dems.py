"""Opening a raster that is to be taken as heights."""

from __future__ import annotations

from ..errors import InputError
from ..execution.job import Job
from ..geometry.crs import height_unit, horizontal, is_geographic, reference
from .outputs import PathLike
from .rasters import Raster, open_raster

FOOT = 0.3048  # metres
_ANY_FOOT = 1e-3  # metres within which a unit is one of the world's feet
_PAIR_BANDS = 2  # Z_AB and Z_BA


def unit_doubt(dem: Raster) -> str:
    """A warning for a DEM whose heights may well be feet though it does not say so, and else nothing."""
    crs = dem.grid.crs
    if not crs or dem.datum or dem.height_unit != 1 or height_unit(crs) or is_geographic(crs):
        return ""
    if abs(reference(horizontal(crs)).GetLinearUnits() - FOOT) > _ANY_FOOT:
        return ""
    return (
        f"{dem.name} has a CRS in feet and states no unit for its heights. They are taken as metres. If they are "
        "feet, assign it a CRS with a vertical part in feet."
    )


def open_heights(path: PathLike, job: Job | None = None) -> Raster:
    """A DEM on the map: one band, or a pair of Z_AB and Z_BA."""
    raster = open_raster(path)
    raster.require_georeferencing()
    dem = raster.as_values()
    if job and raster.is_indexed:
        job.warn(
            f"{dem.name} holds whole numbers from 0 to 255 with a colour table. The numbers are taken as heights. "
            "If it is only a picture of a DEM, give the DEM itself."
        )
    if len(dem.bands) > _PAIR_BANDS:
        raise InputError(
            f"{dem.path} has {len(dem.bands)} bands, so it is an image rather than heights. Give a DEM of one band, "
            "or the two-band pair (Z_AB, Z_BA) of the stereo tool."
        )
    if job and (doubt := unit_doubt(dem)):
        job.warn(doubt)
    return dem
