"""What a building's points say of themselves: how dense they are, where they lack, and how high they lie."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.thinning import spacing_of
from .building import PointStatistics
from .outline import GroundPlan

PERCENTILES = (0, 50, 70, 100)  # those of the Dutch 3DBAG

_PROBES = 200  # places in each part that are tested for a point near; the share is then good to about 3%
_GAP_SPACINGS = 1.5  # random points leave one place in a thousand further from them all
_LEAST_GAP = 0.5  # m; scan lines leave narrower gaps however dense they are
_WIDEST_GAP = 2.5  # m; points further apart show no roof between them


def point_statistics(points: np.ndarray, outlines: Sequence[GroundPlan]) -> PointStatistics:
    """Of the (n, 3) points over a building's parts."""
    plan = points[:, :2]
    reach = np.clip(_GAP_SPACINGS * spacing_of(plan), _LEAST_GAP, _WIDEST_GAP)
    tree = cKDTree(plan, balanced_tree=False, compact_nodes=False)
    area = covered = 0.0
    for outline in outlines:
        probes = outline.grid(np.sqrt(outline.box_area / _PROBES))
        probes = probes if len(probes) else outline.corners
        area += outline.area
        covered += outline.area * np.isfinite(tree.query(probes, distance_upper_bound=reach)[0]).mean()
    percentiles = tuple(np.percentile(points[:, 2], PERCENTILES).tolist())
    return PointStatistics(len(points) / (covered or area), 1 - covered / area, percentiles)
