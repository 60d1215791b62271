"""Rough outlines around the cells that score as building, traced by tiles and joined across their edges."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon
from shapely.ops import unary_union

from ..footprints.tracing import trace_mask
from ..geometry.components import connected_components, members
from ..geometry.grid import Window
from ..geometry.polygons import polygons_of
from .site import SurfaceSite

NARROWEST = 0.75  # raggednesses of radius: a disc this large must fit in every part of a building
DOUBTFUL = -0.3  # log-odds; a cell may be a little unlikely, since each building as a whole is judged again
SURE = 3.0  # log-odds; no cell outvotes its neighbours by more
MARGIN = 10.0  # metres read around a tile
SAME_PIECE = 1.5  # cells that pieces must share to be one building; neighbours share a corner at most
OVERLAP = 1  # cells by which a tile's pieces reach into the next, where they meet their other halves


def disc(radius: float) -> np.ndarray:
    """A round structuring element. `radius` is in cells."""
    radius = max(radius, 1)
    offsets = np.arange(-int(radius), int(radius) + 1)
    return np.hypot(offsets[:, None], offsets) <= radius + 0.25


def building_mask(scores: np.ndarray, raggedness: float) -> np.ndarray:
    """The raised cells whose surroundings score as building, without spurs. `raggedness` is in cells."""
    is_raised = np.isfinite(scores)
    votes = np.where(is_raised, np.clip(scores, -SURE, SURE), 0)
    is_building = is_raised & (ndimage.gaussian_filter(votes, raggedness) > DOUBTFUL)
    element = disc(NARROWEST * raggedness)
    eroded = ndimage.binary_erosion(is_building, element, border_value=1)
    return ndimage.binary_dilation(eroded, np.ones_like(element)) & is_building  # the square gives corners back


def tile_candidates(site: SurfaceSite, tile: Window) -> list[Polygon]:
    """Rough outlines in a tile, cut off just past its edges."""
    window = tile.grown(round(MARGIN / site.cell) + OVERLAP).clipped(site.grid.window)
    mask = building_mask(site.scores(window), site.dem.errors.raggedness(site.cell) / site.cell)
    kept = tile.grown(OVERLAP).clipped(window)
    return trace_mask(mask[kept.within(window)], site.metric.part(kept).transform)


def touching(shapes: list[Polygon]) -> Iterator[tuple[int, int]]:
    """The pairs of shapes whose boxes meet, by a sweep from west to east."""
    boxes = np.reshape([shape.bounds for shape in shapes], (-1, 4))
    order = np.argsort(boxes[:, 0], kind="stable")
    boxes = boxes[order]
    for rank, stop in enumerate(np.searchsorted(boxes[:, 0], boxes[:, 2], "right")):
        later = boxes[rank + 1 : stop]
        for other in np.flatnonzero((later[:, 1] <= boxes[rank, 3]) & (later[:, 3] >= boxes[rank, 1])):
            yield int(order[rank]), int(order[rank + 1 + other])


def joined(tiled: Iterable[list[Polygon]], cell: float) -> list[Polygon]:
    """Whole outlines from the tiles' pieces, in an order that does not depend on the tiles."""
    pieces = [piece for found in tiled for piece in found]
    pairs = [(a, b) for a, b in touching(pieces) if pieces[a].intersection(pieces[b]).area > SAME_PIECE * cell**2]
    first, second = np.array(pairs, int).reshape(-1, 2).T
    labels = connected_components(len(pieces), first, second)
    wholes = []
    for group in members(labels, labels.max(initial=-1) + 1):
        wholes += polygons_of(unary_union([pieces[index] for index in group]))
    return sorted(wholes, key=lambda whole: (-round(whole.bounds[3], 2), round(whole.bounds[0], 2)))
