"""Roof lines in plan, which guide the walls and the faces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import MultiPolygon, Polygon

from ..execution.job import Job
from ..formats.vectors import Table
from ..surface.line_kinds import RIDGE, VALLEY
from .opening import off_the_dsm
from .site import Site

NEAR = 5.0  # metres around a building in which lines are looked for
PIECE = 20.0  # metres; lines are indexed by points no further apart


@dataclass(frozen=True)
class Guides:
    """Straight pieces of roof lines in plan, (line, end, x and y), which can be looked up by place."""

    ends: np.ndarray
    is_edge: np.ndarray
    tree: cKDTree
    owner: np.ndarray  # the line of each point in the tree

    def near(self, parts: Sequence[Polygon], edges_only: bool = False) -> np.ndarray:
        if not parts:
            return self.ends[:0]
        low, high = np.reshape(MultiPolygon(parts).bounds, (2, 2))
        points = self.tree.query_ball_point((low + high) / 2, np.hypot(*(high - low)) / 2 + NEAR + PIECE / 2)
        found = np.unique(self.owner[points])
        ends = self.ends[found[self.is_edge[found] | (not edges_only)]]
        return ends[((ends.max(axis=1) > low - NEAR) & (ends.min(axis=1) < high + NEAR)).all(axis=1)]


def guides_on(site: Site, lines: Table | None, job: Job) -> Guides:
    """Lines without a `kind`, as drawn by hand, are taken as edges."""
    pieces, is_edge = [], []
    for item in lines.features if lines else ():
        job.check()
        for line in getattr(item.geometry, "geoms", [item.geometry]):
            if line and line.geom_type == "LineString":
                vertices = np.array(line.coords)[:, :2]
                pieces += list(zip(vertices, vertices[1:]))
                is_edge += [item.attributes.get("kind") not in (RIDGE, VALLEY)] * (len(vertices) - 1)
    ends = np.reshape(pieces, (-1, 2, 2))
    if lines:
        ends = np.stack(site.space.from_crs(lines.crs or site.grid.crs, ends[..., 0], ends[..., 1]), axis=-1)
    low, high = np.reshape(site.metric.bounds, (2, 2))
    usable = ((ends > low - NEAR) & (ends < high + NEAR)).all(axis=2).any(axis=1) & np.isfinite(ends).all(axis=(1, 2))
    if lines and pieces and not usable.any():
        raise off_the_dsm(lines, site)
    if lines and not pieces:
        job.warn(f"{lines.name} has no lines, so the outlines are made without them.")
    usable[usable] = (ends[usable, 0] != ends[usable, 1]).any(axis=1)
    ends = ends[usable]
    counts = (np.hypot(*(ends[:, 1] - ends[:, 0]).T) / PIECE).astype(int) + 2
    points = np.vstack([np.empty((0, 2)), *(np.linspace(*line, count) for line, count in zip(ends, counts))])
    return Guides(ends, np.array(is_edge, bool)[usable], cKDTree(points), np.repeat(np.arange(len(ends)), counts))
