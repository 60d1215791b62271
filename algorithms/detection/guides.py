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
from .site import SurfaceSite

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
        """The lines within a few metres of the parts' box, as (line, end, x and y)."""
        if not parts:
            return self.ends[:0]
        low, high = np.reshape(MultiPolygon(parts).bounds, (2, 2))
        points = self.tree.query_ball_point((low + high) / 2, np.hypot(*(high - low)) / 2 + NEAR + PIECE / 2)
        found = np.unique(self.owner[points])
        ends = self.ends[found[self.is_edge[found] | (not edges_only)]]
        return ends[((ends.max(axis=1) > low - NEAR) & (ends.min(axis=1) < high + NEAR)).all(axis=1)]


def _straight_pieces(lines: Table, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The pieces as (piece, end, x and y) in the table's CRS, and which are edges and not creases."""
    pieces, is_edge = [], []
    for item in lines.features:
        job.check()
        is_crease = item.attributes.get("kind") in (RIDGE, VALLEY)
        for line in getattr(item.geometry, "geoms", [item.geometry]):
            if line and line.geom_type == "LineString":
                vertices = np.array(line.coords)[:, :2]
                pieces += list(zip(vertices, vertices[1:]))
                is_edge += [not is_crease] * (len(vertices) - 1)
    return np.reshape(pieces, (-1, 2, 2)), np.array(is_edge, bool)


def _indexed(ends: np.ndarray, is_edge: np.ndarray) -> Guides:
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    counts = (lengths / PIECE).astype(int) + 2
    points = [np.linspace(start, end, count) for (start, end), count in zip(ends, counts)]
    tree = cKDTree(np.vstack([np.empty((0, 2)), *points]))
    return Guides(ends, is_edge, tree, np.repeat(np.arange(len(ends)), counts))


def guides_on(site: SurfaceSite, lines: Table | None, job: Job) -> Guides:
    """The lines that lie on the site, in its metres. Those without a `kind`, as drawn by hand, are taken as edges."""
    if not lines:
        return _indexed(np.empty((0, 2, 2)), np.empty(0, bool))
    ends, is_edge = _straight_pieces(lines, job)
    if not len(ends):
        job.warn(f"{lines.name} has no lines, so the outlines are made without them.")
        return _indexed(ends, is_edge)
    ends = np.stack(site.space.from_crs(lines.crs or site.grid.crs, ends[..., 0], ends[..., 1]), axis=-1)
    low, high = np.reshape(site.metric.bounds, (2, 2))
    is_on_site = ((ends > low - NEAR) & (ends < high + NEAR)).all(axis=2).any(axis=1)
    usable = is_on_site & np.isfinite(ends).all(axis=(1, 2))
    if not usable.any():
        raise off_the_dsm(lines, site)
    usable &= (ends[:, 0] != ends[:, 1]).any(axis=1)
    return _indexed(ends[usable], is_edge[usable])
