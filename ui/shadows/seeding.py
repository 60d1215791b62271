"""A roof's outline from one click on it."""

from __future__ import annotations

import numpy as np
from shapely.geometry.base import BaseGeometry

from ...algorithms.outlines.pipeline import outline_at
from ...algorithms.shadows.oriented_image import OrientedImage
from ...algorithms.shadows.scene import mapped


def roof_under(picture: OrientedImage, point: np.ndarray, sun_azimuth: float) -> BaseGeometry | None:
    """The point and the roof are in the CRS in which QGIS shows the image."""
    path = picture.raster.path
    if not picture.is_warped:
        is_mapped = picture.raster.is_georeferenced and not picture.is_raw
        found = outline_at(path, *point, sun_azimuth=sun_azimuth if is_mapped else None, pixel_size=picture.pixel_size)
        return found.polygon if found else None
    found = outline_at(path, *picture.pixels_at(point[None])[0] + 0.5, pixel_size=picture.pixel_size)
    return mapped(found.polygon, lambda corners: picture.shown_at(corners - 0.5)) if found else None
