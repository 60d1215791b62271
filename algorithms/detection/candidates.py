"""Places that may be buildings: smooth patches that stand above the ground, grown out to their walls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon
from shapely.ops import unary_union

from ..execution.threads import checkpoint
from ..footprints.tracing import trace_mask
from ..geometry.components import connected_components, members
from ..geometry.grid import Window
from ..geometry.polygons import polygons_of
from ..imaging.filters import box_mean, without_gaps
from .site import SurfaceSite

LOWEST = 2.2  # metres above the ground; cars and hedges are lower
STEEPEST = 1.5  # rise over run (56°) of a roof
# A roof may depart from a plane by the largest of these. Where a DSM is crisp, as from LiDAR, it shows chimneys and
# dormers, but its trees are rougher still.
OF_NOISE, OF_CLUTTER, OF_A_CELL = 0.6, 3.0, 0.25
SEED_RADIUS = 1.25  # metres; a disc this large must fit on a smooth patch
BLUR = 5  # cells from a wall or a ridge that are never smooth
STOREY = 2.5  # metres between neighbouring cells that part two buildings
MARGIN = 64  # cells read around a tile
SAME_PIECE = 1.5  # cells that pieces must share to be one building; neighbours share a corner at most
OVERLAP = 1  # cells by which a tile's pieces reach into the next, where they meet their other halves


def disc(radius: float) -> np.ndarray:
    """A round structuring element. `radius` is in cells."""
    radius = max(radius, 1)
    offsets = np.arange(-int(radius), int(radius) + 1)
    return np.hypot(offsets[:, None], offsets) <= radius + 0.25


def smoothness(surface: np.ndarray, site: SurfaceSite) -> np.ndarray:
    """1 where a surface without gaps is a plane over a few cells, down to 0 where it is too rough or steep."""
    level = surface - surface.mean()  # float32 keeps millimetres only near zero
    roughness = np.sqrt(box_mean((level - box_mean(level, 2)) ** 2, 1))
    slope = np.hypot(*np.gradient(surface)) / site.cell
    of_the_dsm = max(OF_NOISE * site.dem.noise, OF_CLUTTER * site.dem.clutter)
    allowed = np.maximum(of_the_dsm, OF_A_CELL * site.cell * (1 + slope + slope**2))
    return (slope < STEEPEST) * np.maximum(1 - roughness / allowed, 0)


def _merged(labels: np.ndarray, seed_heights: np.ndarray, surface: np.ndarray, site: SurfaceSite) -> np.ndarray:
    """Patches that meet with no wall and no cleft between them are faces of one roof."""
    count = int(labels.max()) + 1
    pairs, joins = [], []
    for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        border = (labels[one] != labels[other]) & (labels[one] > 0) & (labels[other] > 0)
        ids = np.sort([labels[one][border], labels[other][border]], axis=0).astype(np.int64)
        tops = np.array([seed_heights[one][border], seed_heights[other][border]])
        pairs.append(ids[0] * count + ids[1])
        joins.append((np.ptp(tops, axis=0) < STOREY) & (surface[one][border] > tops.min(axis=0) - STOREY / 2))
    keys, which = np.unique(np.concatenate(pairs), return_inverse=True)
    joined = np.bincount(which, 2.0 * np.concatenate(joins) - 1, len(keys)) > 0
    return connected_components(count, *np.divmod(keys[joined], count))[labels]


def _patches(filled: np.ndarray, ground: np.ndarray, site: SurfaceSite) -> np.ndarray:
    """A number for each candidate's cells, and 0 elsewhere."""
    surface = without_gaps(filled)
    height = filled - ground
    seeds = ndimage.binary_opening((height > LOWEST) & (smoothness(surface, site) > 0), disc(SEED_RADIUS / site.cell))
    if not seeds.any():
        return seeds.astype(int)
    checkpoint()
    distance, indices = ndimage.distance_transform_edt(~seeds, return_indices=True)
    nearest = tuple(indices)
    top = surface[nearest]
    leeway = np.minimum(height[nearest] / 2, 2 * STOREY)  # a blurred wall stands where it has fallen halfway
    near = distance <= 2 * BLUR
    roof = near & (height > LOWEST) & (surface > top - leeway) & (surface < top + 2 * STOREY)
    return _merged(np.where(roof, ndimage.label(seeds)[0][nearest], 0), top, surface, site)


def tile_candidates(site: SurfaceSite, tile: Window) -> list[Polygon]:
    """Rough outlines in a tile, cut off just past its edges."""
    window = tile.grown(MARGIN).clipped(site.grid.window)
    filled = site.dem.read(site.grid.part(window)).filled
    if np.isnan(filled).all() or min(filled.shape) < 2:
        return []
    kept = tile.grown(OVERLAP).clipped(window)
    labels = _patches(filled, site.ground(window), site)[kept.within(window)]
    pieces = []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        checkpoint()
        if box:
            part = Window(kept.col + box[1].start, kept.row + box[0].start, *labels[box].shape[::-1])
            pieces += trace_mask(labels[box] == number, site.metric.part(part).transform)
    return pieces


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
