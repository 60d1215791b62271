"""One building, from its points and outline to a valid solid."""

from __future__ import annotations

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..geometry.solid import blocks
from .building import NO_OUTLINE, NO_POINTS, OK, Building, RoofOptions


def model_building(
    points: np.ndarray,
    outline: BaseGeometry | None,
    ground: float,
    options: RoofOptions | None = None,
    hints: np.ndarray | None = None,
) -> Building:
    if not len(points):
        return Building(status=NO_POINTS, ground_z=ground)
    top = max(float(np.percentile(points[:, 2], 70)), ground + 0.5)
    solids = blocks(outline, ground, top)
    if not solids:
        return Building(status=NO_OUTLINE)
    rmse = float(np.sqrt(np.mean((points[:, 2] - top) ** 2)))
    return Building(solids, 1, OK, "unknown", ground, top, top, rmse, len(points))
