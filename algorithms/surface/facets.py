"""A surface model cut into planar facets, by agglomerative clustering (after Feng, Taguchi and Kamat, 2014).

Noise is not a tolerance for each cell here: two regions merge unless their cells together show that they differ. A
blurred wall is a band of known width, which gives no plane, and whose cells go to the side that they are nearer to.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..execution.threads import checkpoint
from ..geometry.components import greedy_matching
from ..geometry.planes import Moments, gradients
from ..imaging.filters import without_gaps
from .noise import ErrorModel

OFF_ROOF = -1  # the label of the ground, and of whatever else was not asked for
_OPEN = -2  # a cell that no facet has taken yet

FACET_FLOOR = 1.0  # metres above the ground from which facets are worth seeking: a shed's blurred rim is higher
STEEPEST = 2.2  # rise over run (66°); more is a wall
SEED_SIDE = 0.55  # metres, of the squares from which clustering starts
DIFFERENT = 25.0  # the χ² above which two regions are two planes; high, since regions grow along their own noise
SAG = 0.06  # metres RMS by which a real roof departs from its plane
SMALLEST = 1.0  # m² of a facet's cells that are clear of the walls
RAMP_WIDTH = 4.0  # blurs; a narrower facet is a low wall or a rounded ridge
WALL_BAND = 2.0  # blurs to each side of a wall in which it still bends the surface
CRISP = 0.6  # cells of blur under which no cell mixes roof and ground enough to matter
SPREAD = 3  # cells that a border may move, beyond a wall's band
COHESION = 0.4  # noises of residual that each neighbour of the same facet makes up for
LOW_WALL = 0.5  # metres between two facets, from which on their border is a wall
_NEIGHBOURS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]


@dataclass(frozen=True, eq=False)
class Facets:
    """Planes are rows (a, b, c) of z = a·x + b·y + c, where x and y are the column and row times `cell`."""

    labels: np.ndarray  # (row, column): each cell's facet, or OFF_ROOF
    planes: np.ndarray
    rmse: np.ndarray  # metres, of each facet's cells that are clear of the walls
    measured: np.ndarray  # the share of each facet's cells that have a height
    ground: np.ndarray  # (row, column): the height of what is OFF_ROOF
    cell: float  # metres

    def height(self, labels: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The heights of these facets at these places, whether or not they reach there."""
        a, b, c = (np.append(values, 0)[labels] for values in self.planes.T)
        ground = self.ground[np.rint(rows).astype(int), np.rint(cols).astype(int)]
        return np.where(labels == OFF_ROOF, ground, (a * cols + b * rows) * self.cell + c)

    @cached_property
    def areas(self) -> np.ndarray:
        """Of each facet in plan, in m²."""
        return np.bincount(self.labels.ravel() + 1, minlength=len(self.planes) + 1)[1:] * self.cell**2

    @cached_property
    def borders(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of adjacent cells with different labels: the first of each and the second, as (n, column row)."""
        firsts, seconds = [], []
        for axis, step in ((0, (0, 1)), (1, (1, 0))):
            cells = np.argwhere(np.diff(self.labels, axis=axis))[:, ::-1]
            firsts.append(cells)
            seconds.append(cells + step)
        return np.vstack(firsts), np.vstack(seconds)

    def near_walls(self, blur: float) -> np.ndarray:
        """The cells whose heights a wall's blur, of `blur` metres, has spoilt."""
        first, second = self.borders
        cols, rows = (first + second).T / 2
        one, other = (self.height(self.labels[cells[:, 1], cells[:, 0]], cols, rows) for cells in (first, second))
        beside = np.vstack([cells[np.abs(one - other) > LOW_WALL] for cells in (first, second)])
        band = np.zeros(self.labels.shape, bool)
        band[beside[:, 1], beside[:, 0]] = True
        return _widened(band, WALL_BAND * blur / self.cell - 0.5)

    def deblurred(self, heights: np.ndarray, blur: float) -> np.ndarray:
        """The heights, with those that a wall's blur has spoilt taken from the facet or the ground that lies there."""
        if blur < CRISP * self.cell:
            return heights
        rows, cols = np.nonzero(self.near_walls(blur) & np.isfinite(heights))
        restored = heights.copy()
        restored[rows, cols] = self.height(self.labels[rows, cols], cols, rows)
        return restored


def _widened(mask: np.ndarray, cells: float) -> np.ndarray:
    return ndimage.binary_dilation(mask, iterations=round(cells)) if round(cells) > 0 else mask


def _moments(labels: np.ndarray, heights: np.ndarray, cell: float, count: int) -> Moments:
    rows, cols = np.nonzero((labels >= 0) & np.isfinite(heights))
    terms = (cols * cell, rows * cell, heights[rows, cols].astype(float), np.ones(len(rows)))
    owners = labels[rows, cols]
    sums = np.empty((count, 4, 4))
    for first, second in zip(*np.triu_indices(4)):
        sums[:, first, second] = sums[:, second, first] = np.bincount(owners, terms[first] * terms[second], count)
    return Moments(sums)


def _sum_of_squares(sums: np.ndarray) -> np.ndarray:
    """Of each region's vertical residuals from its own plane."""
    moments = Moments(sums)
    planes = moments.fit()
    return moments.mean_squares(planes) * moments.counts * (1 + gradients(planes) ** 2)


def _distinct(pairs: np.ndarray, count: int) -> np.ndarray:
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs.min(axis=1) >= 0)].astype(np.int64)
    return np.column_stack(np.divmod(np.unique(pairs.min(axis=1) * count + pairs.max(axis=1)), count))


def _adjacent(labels: np.ndarray, count: int) -> np.ndarray:
    sides = ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1]))
    return _distinct(np.vstack([np.column_stack([a[a != b], b[a != b]]) for a, b in sides]), count)


def _clustered(labels: np.ndarray, heights: np.ndarray, errors: ErrorModel, cell: float) -> np.ndarray:
    """Ward's method: neighbours that are each other's best match merge, round after round."""
    count = max(int(labels.max()) + 1, 1)
    sums = _moments(labels, heights, cell, count).sums
    own = _sum_of_squares(sums)
    pairs = _adjacent(labels, count)
    by_chance = DIFFERENT * errors.on_roofs**2 * errors.cells_alike(cell)
    target = np.arange(count)
    while len(pairs):
        checkpoint()
        joint = _sum_of_squares(sums[pairs[:, 0]] + sums[pairs[:, 1]])
        loss = joint - own[pairs].sum(axis=1)
        order = np.flatnonzero(loss < by_chance + SAG**2 * sums[pairs, 3, 3].min(axis=1))
        if not len(order):
            break
        order = order[np.argsort(loss[order], kind="stable")]
        chosen = order[greedy_matching(pairs[order], count)]
        kept, gone = pairs[chosen].T
        sums[kept] += sums[gone]
        own[kept] = joint[chosen]
        renamed = np.arange(count)
        renamed[gone] = kept
        target = renamed[target]
        pairs = _distinct(renamed[pairs], count)
    return np.where(labels >= 0, target[np.maximum(labels, 0)], labels)


def _renumbered(labels: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The facets that are kept count from 0, and the cells of the rest are open."""
    numbers = np.where(kept, np.cumsum(kept) - 1, _OPEN)
    return np.r_[numbers, _OPEN, OFF_ROOF][labels]


def _without_slivers(labels: np.ndarray, heights: np.ndarray, errors: ErrorModel, cell: float) -> np.ndarray:
    moments = _moments(labels, heights, cell, int(labels.max()) + 1)
    least_variances = np.abs(np.linalg.eigvalsh(moments.covariances[:, :2, :2])[:, 0])
    widths = np.sqrt(12 * least_variances + cell**2)  # an even strip of width w has the variance w² / 12
    is_large = moments.sums[:, 3, 3] * cell**2 >= SMALLEST
    is_wide = widths >= max(RAMP_WIDTH * errors.blur, 1.5 * cell)
    return _renumbered(labels, is_large & is_wide & (gradients(moments.fit()) < STEEPEST))


def _fitted(labels: np.ndarray, clear: np.ndarray, heights: np.ndarray, ground: np.ndarray, cell: float) -> Facets:
    """The facets' planes, from their `clear` cells, or from all where few are."""
    count = max(int(labels.max()) + 1, 1)
    sums = _moments(np.where(clear, labels, _OPEN), heights, cell, count).sums
    has_few = sums[:, 3, 3] * cell**2 < SMALLEST
    if has_few.any():
        sums[has_few] = _moments(labels, heights, cell, count).sums[has_few]
    moments = Moments(sums)
    planes = moments.fit()
    owners = labels[labels >= 0]
    measured = np.bincount(owners, np.isfinite(heights[labels >= 0]), count) / np.bincount(owners, None, count).clip(1)
    return Facets(labels, planes, np.sqrt(np.abs(moments.mean_squares(planes))), measured, ground, cell)


def _spread(facets: Facets, surface: np.ndarray, wanted: np.ndarray, errors: ErrorModel) -> np.ndarray:
    """Round after round, each cell on a border goes to whichever facet beside it lies nearest to its height.

    Neighbours of one facet count in its favour, as in Besag's iterated conditional modes (1986).
    """
    labels = np.pad(facets.labels, 1, constant_values=_OPEN)
    front = wanted & (ndimage.maximum_filter(facets.labels, 3) != ndimage.minimum_filter(facets.labels, 3))
    for _ in range(SPREAD + round(2 * WALL_BAND * errors.blur / facets.cell)):
        checkpoint()
        rows, cols = np.nonzero(front)
        offers = np.array([labels[rows + 1 + down, cols + 1 + right] for down, right in _NEIGHBOURS])
        residuals = np.abs(facets.height(np.maximum(offers, OFF_ROOF), cols, rows) - surface[rows, cols])
        residuals -= COHESION * errors.on_roofs * (offers[:, None] == offers).sum(axis=1)
        residuals[offers == _OPEN] = np.inf
        chosen = offers[residuals.argmin(axis=0), np.arange(len(rows))]
        changed = np.zeros(labels.shape, bool)
        changed[rows + 1, cols + 1] = chosen != labels[rows + 1, cols + 1]
        labels[rows + 1, cols + 1] = chosen
        front = wanted & ndimage.maximum_filter(changed, 3)[1:-1, 1:-1]
    return np.maximum(labels[1:-1, 1:-1], OFF_ROOF)


def _majority(labels: np.ndarray) -> np.ndarray:
    """The commonest label around each cell, which takes away tendrils that crept along a wall."""
    rows, cols = np.nonzero(ndimage.maximum_filter(labels, 3) != ndimage.minimum_filter(labels, 3))
    padded = np.pad(labels, 1, "edge")
    around = np.array([padded[rows + 1 + down, cols + 1 + right] for down, right in _NEIGHBOURS])
    votes = (around[:, None] == around).sum(axis=1) + 0.5 * (around == labels[rows, cols])
    smoothed = labels.copy()
    smoothed[rows, cols] = around[votes.argmax(axis=0), np.arange(len(rows))]
    return smoothed


def _toggled(surface: np.ndarray, is_wall: np.ndarray, blur: float) -> np.ndarray:
    """Toggle contrast (Kramer and Bruckner, 1975): a cell on a wall takes its top or its foot, whichever is nearer."""
    side = 2 * max(round(WALL_BAND * blur), 1) + 1
    top = ndimage.maximum_filter(surface, side)
    foot = ndimage.minimum_filter(surface, side)
    return np.where(is_wall, np.where(top - surface < surface - foot, top, foot), surface)


def find_facets(heights: np.ndarray, ground: np.ndarray, wanted: np.ndarray, errors: ErrorModel, cell: float) -> Facets:
    """The planar facets of the `wanted` cells of a surface.

    Args:
        heights: (row, column) in metres; NaN is a gap.
        ground: the height of what lies around the wanted cells, without gaps.
        wanted: the cells that may be roof.
        errors: the surface's noise and blur.
        cell: the side of a cell in metres.
    """
    nothing = Facets(np.full(heights.shape, OFF_ROOF), np.empty((0, 3)), np.empty(0), np.empty(0), ground, cell)
    if min(heights.shape) < 2 or not (wanted & np.isfinite(heights)).any():
        return nothing
    surface = without_gaps(heights)
    is_steep = np.hypot(*np.gradient(surface)) > STEEPEST * cell + 2 * errors.noise
    clear = wanted & np.isfinite(heights) & ~_widened(is_steep, errors.blur / cell)
    if not clear.any():
        return nothing

    side = max(round(SEED_SIDE / cell), 2)
    rows, cols = np.nonzero(clear)
    labels = np.where(wanted, _OPEN, OFF_ROOF)
    labels[rows, cols] = np.unique(rows // side * heights.shape[1] + cols // side, return_inverse=True)[1]
    labels = _without_slivers(_clustered(labels, heights, errors, cell), heights, errors, cell)
    if labels.max() < 0:
        return nothing

    surface = _toggled(surface, is_steep, errors.blur / cell)
    labels = _majority(_spread(_fitted(labels, clear, heights, ground, cell), surface, wanted, errors))
    facets = _fitted(labels, clear, heights, ground, cell)
    clear &= ~facets.near_walls(errors.blur)
    merged = _clustered(labels, np.where(clear, heights, np.nan), errors, cell)
    labels = _renumbered(merged, np.bincount(merged[merged >= 0], minlength=labels.max() + 1) * cell**2 >= SMALLEST)
    labels = _majority(_spread(_fitted(labels, clear, heights, ground, cell), surface, wanted, errors))
    return _fitted(labels, clear, heights, ground, cell)
