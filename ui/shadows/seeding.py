"""A roof's outline from clicks on it, and beside it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from shapely.geometry.base import BaseGeometry

from ...algorithms.errors import InputError
from ...algorithms.outlines.pipeline import refine_outline
from ...algorithms.shadows.oriented_image import OrientedImage
from ...algorithms.shadows.scene import mapped

Points = Sequence[tuple[float, float]]


def roof_under(
    image: OrientedImage, inside: Points, outside: Points, sun_azimuth: float | None
) -> tuple[BaseGeometry, bool]:
    """The roof that holds some points and leaves out others, and whether it is doubtful.

    The points and the roof are in the CRS in which QGIS shows the image.
    """

    def in_file(points: Points) -> list[tuple[float, float]]:
        if not image.is_warped or not points:
            return list(points)
        return [(column, row) for column, row in image.pixels_at(np.array(points)) + 0.5]

    is_mapped = image.raster.is_georeferenced and not image.is_raw
    found = refine_outline(
        image.raster.path,
        in_file(inside),
        in_file(outside),
        sun_azimuth=sun_azimuth if is_mapped else None,
        pixel_size=image.pixel_size,
    )
    if found is None:
        raise InputError("No roof was found there. Click nearer its middle, or draw it.")
    roof = mapped(found.polygon, lambda corners: image.shown_at(corners - 0.5)) if image.is_warped else found.polygon
    return roof, found.is_doubtful
