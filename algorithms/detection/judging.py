"""Telling buildings from trees, and from each other.

No one sign does it in a stereo DSM, which makes crowns smooth and walls round. So a region is scored on several, and
so are the parts into which it falls as it is cut at higher and higher levels. The cut that scores best is kept.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon

from ..execution.threads import checkpoint
from ..footprints.tracing import trace_mask
from ..geometry.grid import Window
from ..geometry.polygons import points_in_polygon
from ..imaging.canny import gradient_of
from ..imaging.filters import without_gaps
from .candidates import LOWEST, disc, smoothness
from .site import SurfaceSite

RIM = 3  # cells on each side of a border over which its wall and its edge in the image are read
NARROWEST = 1.5  # metres of radius: a disc this large must fit in every part of a building
CUT = 1.5  # metres between levels
EDGE_CAP = 4.0  # grains; a brighter edge is no better a sign of a straight one
GREEN = 0.03  # of the brightness: green's excess over the mean of red and blue, in leaves
SMALLEST_BODY = 4.0  # metres of radius
NECK = 0.7  # of the width on either side: two roofs that meet by less are two buildings, which matching has bridged

# For each sign: the value that says nothing either way, the weight, and the value beyond which it says no more.
FREE = (0.9, 1.0, 0.9)  # the share of the border with nothing higher beside it; a tower's shadow often matches high
WALLED = (0.88, 1.5, 1.0)  # the share of that border where the surface drops by a storey
SQUARE = (0.3, 1.0, 0.6)  # how far the border keeps to two directions at right angles
SMOOTH = (0.47, 1.5, 1.0)  # the mean `smoothness` of the cells clear of the border
WIDE = (9.0, 0.06, 12.0)  # metres; rows of trees are narrow
STRAIGHT = (0.18, 4.0, 0.3)  # as SQUARE, of the edges in the image
NOT_GREEN = (0.6, 1.0, 0.6)  # the share of cells; it can only speak against, and a smooth green roof outweighs it
UNSEEN = 0.15  # what the DSM's own signs must reach where no image can speak against them


@dataclass(frozen=True)
class Signs:
    """What is known of each cell around a candidate."""

    surface: np.ndarray
    smooth: np.ndarray
    seen: np.ndarray  # where the DSM has heights
    edges: np.ndarray | None  # the image's gradient as a complex number of four times its angle
    green: np.ndarray | None

    def __getitem__(self, box: tuple[slice, slice]) -> Signs:
        return Signs(*(None if layer is None else layer[box] for layer in vars(self).values()))  # type: ignore[arg-type]


def _signs(filled: np.ndarray, site: SurfaceSite, window: Window) -> Signs:
    surface, edges, green = without_gaps(filled), None, None
    if site.image and np.isfinite(bands := site.image.read(site.grid.part(window))).mean() > 0.5:
        gradient = gradient_of(bands)
        edges = np.minimum(gradient.strength, EDGE_CAP * site.image.typical_gradient) * np.exp(2j * gradient.angle)
        if site.image.raster.colour:
            green = (bands[1] - np.maximum(bands[0], bands[2])) > GREEN * bands.mean(axis=0)
    return Signs(surface, smoothness(surface, site), np.isfinite(filled), edges, green)


def _squareness(edges: np.ndarray) -> float:
    """1 if all edges run along or across one direction, and near 0 if they run every way."""
    return float(abs(edges.sum()) / max(np.abs(edges).sum(), 1e-9))


def _walls(region: np.ndarray, signs: Signs) -> tuple[float, float]:
    """The shares for FREE and WALLED. The border along the edge of the data says nothing, and is left out."""
    border = region & ~ndimage.minimum_filter(region, 3) & ndimage.minimum_filter(signs.seen, 3)
    own = ndimage.maximum_filter(np.where(region, signs.surface, -np.inf), 3)[border]
    lowest = ndimage.minimum_filter(np.where(region, np.inf, signs.surface), 2 * RIM + 1)[border]
    highest = ndimage.maximum_filter(np.where(region, -np.inf, signs.surface), 2 * RIM + 1)[border]
    drops = (own - lowest)[highest < own + LOWEST]
    return (drops.size / own.size, float(np.mean(drops > LOWEST))) if drops.size else (0.0, 0.0)


def _score(region: np.ndarray, signs: Signs, site: SurfaceSite) -> float:
    """Above 0 for a building."""
    down, across = np.gradient(ndimage.gaussian_filter(region.astype(np.float32), RIM - 0.5))
    depth = ndimage.distance_transform_edt(region)
    free, walled = _walls(region, signs)
    found = [
        (free, FREE),
        (walled, WALLED),
        (_squareness(np.hypot(down, across) * np.exp(4j * np.arctan2(down, across))), SQUARE),
        (signs.smooth[depth >= min(RIM, depth.max())].mean(), SMOOTH),
        (2 * depth.max() * site.cell, WIDE),
    ]
    if signs.edges is not None:
        found.append((_squareness(signs.edges[ndimage.maximum_filter(region, 2 * RIM + 1)]), STRAIGHT))
    if signs.green is not None:
        found.append((1 - signs.green[region].mean(), NOT_GREEN))
    score = sum(weight * (min(value, most) - neutral) for value, (neutral, weight, most) in found)
    return float(score - UNSEEN * (signs.edges is None))


def _at_necks(region: np.ndarray, least: float) -> np.ndarray:
    """A region's cells, numbered by the bodies that narrow necks join. A body is `least` cells in radius or more."""
    depth = ndimage.distance_transform_edt(region)
    for radius in np.arange(NECK * least, NECK * depth.max()):
        cores = ndimage.label(depth > radius)[0]
        bodies = np.unique(cores[depth > radius / NECK])
        if len(bodies) > 1:
            nearest = ndimage.distance_transform_edt(
                ~np.isin(cores, bodies), return_distances=False, return_indices=True
            )
            parts, numbers = cores[tuple(nearest)] * region, np.zeros(region.shape, int)
            for body in bodies:
                own = _at_necks(parts == body, radius / NECK)
                numbers += np.where(own, own + numbers.max(), 0)
            return numbers
    return region.astype(int)


def _best_cut(mask: np.ndarray, signs: Signs, site: SurfaceSite, smallest: float) -> tuple[float, np.ndarray]:
    """The buildings in a mask, as cells that share a number above 0, and their scores times their areas."""
    labels = ndimage.label(ndimage.binary_opening(mask, disc(NARROWEST / site.cell)))[0]
    worth, buildings = 0.0, np.zeros(mask.shape, int)
    for number, tight in enumerate(ndimage.find_objects(labels), 1):
        checkpoint()
        rows, cols = (slice(max(part.start - 2 * RIM, 0), part.stop + 2 * RIM) for part in tight)
        region, own = labels[rows, cols] == number, signs[rows, cols]
        if (area := region.sum() * site.cell**2) < smallest:
            continue
        whole = _score(region, own, site) * area
        level = np.percentile(own.surface[region], 5) + CUT
        parted, parts = _best_cut(region & (own.surface > level), own, site, smallest)
        if whole > parted:
            parted, parts = whole, _at_necks(region, SMALLEST_BODY / site.cell)
        worth += parted
        buildings[rows, cols] += np.where(parts, parts + buildings.max(), 0)
    return worth, buildings


def buildings_in(candidate: Polygon, site: SurfaceSite, smallest: float) -> list[Polygon]:
    """The rough outlines of the buildings, of `smallest` m² or more, that a candidate holds."""
    window = site.window_over(candidate.bounds, 4 * RIM * site.cell)
    metric, filled = site.metric.part(window), site.dem.read(site.grid.part(window)).filled
    mask = points_in_polygon(candidate, np.stack(metric.centres(), axis=-1).reshape(-1, 2)).reshape(window.shape)
    if candidate.interiors:
        mask |= ndimage.binary_fill_holes(mask) & (filled - site.ground(window) > LOWEST)  # plant rooms, but not yards
    labels = _best_cut(mask, _signs(filled, site, window), site, smallest)[1]
    parts = (
        part for number in np.unique(labels[labels > 0]) for part in trace_mask(labels == number, metric.transform)
    )
    return [part for part in parts if part.area >= smallest]
