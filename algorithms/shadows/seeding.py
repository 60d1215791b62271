"""A roof's outline from one click on it."""

from __future__ import annotations

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..outlines.pipeline import outline_at
from .picture import Picture
from .scene import mapped


def roof_under(picture: Picture, point: np.ndarray, sun_azimuth: float) -> BaseGeometry | None:
    """The point and the roof are in the CRS in which QGIS shows the image."""
    path = picture.image.path
    if not picture.is_warped:
        is_mapped = picture.image.is_georeferenced and not picture.is_raw
        found = outline_at(path, *point, sun_azimuth=sun_azimuth if is_mapped else None, pixel_size=picture.pixel_size)
        return found.polygon if found else None
    found = outline_at(path, *picture.pixels_at(point[None])[0] + 0.5, pixel_size=picture.pixel_size)
    return mapped(found.polygon, lambda corners: picture.shown_at(corners - 0.5)) if found else None
