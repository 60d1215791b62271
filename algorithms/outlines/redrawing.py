"""Other drawings of a chosen candidate: squared, with a corner carved out, without its walls, or on under a shadow."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress

import numpy as np
from shapely.geometry import Polygon

from ..footprints.squaring import wall_corners
from ..geometry.directions import dominant_direction
from .candidates import Canvas
from .chip import Chip, edge_strength
from .cues import rim_of
from .rectangles import edge_direction, find_rectangles
from .rings import PARALLEL, angles_of, area, norm, perpendicular, rasterised, sides, unit_vectors, valid_shape

CELLS = 24  # each way, over the box of a ragged ring
LEAST_NOTCH = 0.04  # of that box: the area by which a notch must bring it nearer to the ring
THIN_ROW = 1 / 3  # of the fullest row or column of the box; one with less of the ring is a spur
SIDE_BANDWIDTH = np.radians(8)  # a ragged ring's sides stray this far from its walls

NOTCH_SIDES = (0.15, 0.75)  # of a rectangle's sides: the least and the most that a notch takes
CLEARER = 0.25  # the edge strength by which a notch's sides must beat those that they replace

WALL_SAMPLES = np.linspace(0.1, 0.9, 9)[:, None, None]  # along a side
WALL_DEPTH = 0.3  # of the roof's width across the side, at most; a face of a pitched roof takes half
SHADOW_DEPTH = 0.48  # the same for the roof's own shadow
SHALLOWEST_WALL = 2  # pixels; the adjustment deals with less
SHORTEST_WALL = 10  # pixels; along less, an eave is a chance edge
EAVE = 0.4  # the edge strength all along the top of a wall
UNLIKE_ROOF = 0.35  # the difference in colour between a wall and the roof inside it

OVERSHADOWED = 0.5  # the shade outside a side that is turned to the sun, from which it is a neighbour's shadow
FACING = 0.5  # the cosine within which a side is turned to the sun
SHADED_RECTANGLES = 16  # that are tried
FAINT_OUTLINE = 0.45  # the alignment of the weakest stretch of an outline within a shadow
SAME_FAR_END = 1.5  # pixels; a rectangle that reaches further from the sun has taken in the roof's own shadow
LEAST_ADDED = 0.1  # of the whole roof
COVERED = 0.9  # of the lit part, by the whole

_CORNERS = ((1, 1), (-1, 1), (-1, -1), (1, -1))  # of a box, in order: the directions from each into it


def _notched(width: int, height: int, notch_at: Callable[[int, int], tuple[int, int] | None]) -> np.ndarray:
    """The ring of a box from the origin, given the length and depth of the notch, if any, at each of its corners."""
    corners: list[np.ndarray] = []
    for right, down in _CORNERS:
        corner = np.array([width * (right < 0), height * (down < 0)])
        notch = notch_at(right, down)
        if notch is None:
            corners.append(corner)
        else:
            length, depth = notch
            steps = np.array([[0, depth], [length, depth], [length, 0]]) * (right, down)
            corners += list(corner + steps[:: right * down])
    return np.array(corners, float)


def squared(ring: np.ndarray) -> np.ndarray:
    """A ragged ring's box, with a rectangle cut from each corner that it leaves empty: an L, a T, a Z or a cross."""
    steps = sides(ring)
    direction = unit_vectors(dominant_direction(angles_of(steps), norm(steps), SIDE_BANDWIDTH)[0])
    axes = np.array([direction, perpendicular(direction)])
    turned = ring @ axes.T
    low, cell = turned.min(axis=0), np.ptp(turned, axis=0) / CELLS
    is_inside = rasterised((turned - low) / cell - 0.5, (CELLS, CELLS))
    rows, cols = (np.flatnonzero(sums >= THIN_ROW * sums.max()) for sums in (is_inside.sum(1), is_inside.sum(0)))
    gains = np.where(is_inside, -1, 1)[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1]
    height, width = gains.shape

    def notch_at(right: int, down: int) -> tuple[int, int] | None:
        from_corner = gains[::down, ::right]
        totals = from_corner.cumsum(axis=0).cumsum(axis=1)
        depth, length = np.add(np.unravel_index(totals.argmax(), totals.shape), 1)
        if totals.max() <= LEAST_NOTCH * gains.size or depth == height or length == width:
            return None
        from_corner[: depth + 1, : length + 1] = -gains.size  # no other notch may touch this one
        return length, depth

    return (low + (_notched(width, height, notch_at) + np.array([cols[0], rows[0]])) * cell) @ axes


def carved(chip: Chip, rectangle: np.ndarray) -> np.ndarray | None:
    """The L in a rectangle: the notch whose two sides lie on clearer edges than the corner that it takes, if any."""
    steps = sides(rectangle)[[0, 3]] * [[1], [-1]]
    width, height = np.maximum(norm(steps), 1).astype(int)
    axes = steps / [[width], [height]]
    lattice = rectangle[0] + np.arange(width + 1)[:, None] * axes[0] + np.arange(height + 1)[:, None, None] * axes[1]
    edges = edge_strength(chip.tensor_at(lattice), axes[0] / norm(axes[0]))
    lengths, depths = np.arange(1, width + 2), np.arange(1, height + 2)[:, None]
    least, most = NOTCH_SIDES
    is_notch = (
        (lengths > least * width) & (lengths < most * width) & (depths > least * height) & (depths < most * height)
    )

    best_gain, best = 0.0, None
    for right, down in _CORNERS:
        upright = np.maximum(edges[::down, ::right], 0).cumsum(axis=0) / depths
        level = np.maximum(-edges[::down, ::right], 0).cumsum(axis=1) / lengths
        clearer = np.minimum(upright - upright[:, :2].max(axis=1)[:, None], level - level[:2].max(axis=0))
        gains = (is_notch & (clearer > CLEARER)) * clearer * np.sqrt(lengths * depths)  # a shadow's outline is smaller
        if gains.max() > best_gain:
            depth, length = np.unravel_index(gains.argmax(), gains.shape)
            best_gain, best = gains.max(), {(right, down): (int(length), int(depth))}
    return None if best is None else rectangle[0] + _notched(width, height, lambda *corner: best.get(corner)) @ axes


def _ends_a_shadow(chip: Chip, points: np.ndarray, inwards: np.ndarray) -> bool:
    """Whether a side is turned from the sun, with shade inside it and none outside, where a roof has the reverse."""
    if chip.shadow_direction is None or inwards @ chip.shadow_direction > -FACING:
        return False
    inner, outer = (chip.nearest(chip.shade, points + depth * inwards).mean() for depth in (2, -2))
    return bool(inner - outer > OVERSHADOWED)


def _wall_depth(chip: Chip, start: np.ndarray, step: np.ndarray, width: float) -> float:
    """How far inside a side the roof starts, if a narrow strip of another colour lies along it; else 0."""
    length = norm(step)
    if length < SHORTEST_WALL:
        return 0.0
    inwards = perpendicular(step) / length
    limit = SHADOW_DEPTH if _ends_a_shadow(chip, start + WALL_SAMPLES * step, inwards) else WALL_DEPTH
    depths = np.arange(1, int(limit * width) + 2)
    if len(depths) <= SHALLOWEST_WALL:
        return 0.0
    points = start + WALL_SAMPLES * step + depths[:, None] * inwards
    eaves = np.sort(edge_strength(chip.tensor_at(points), inwards), axis=0)[1]  # all along, but for one sample
    top = SHALLOWEST_WALL - 1 + int(eaves[SHALLOWEST_WALL - 1 : -1].argmax())
    wall = chip.nearest(chip.channels, points[:, :top]).mean(axis=(1, 2))
    roof = chip.nearest(chip.channels, points[:, top] + np.array([2, width / 4])[:, None, None] * inwards).mean(axis=2)
    is_wall = eaves[top] > EAVE and np.linalg.norm(roof.T - wall, axis=1).min() > UNLIKE_ROOF
    return float(depths[top]) if is_wall else 0.0


def without_walls(chip: Chip, ring: np.ndarray) -> np.ndarray | None:
    """The ring less the walls that an oblique view shows along it, and any strip of shadow; None if it has none."""
    steps = sides(ring)
    inwards = perpendicular(steps) / norm(steps)[:, None]
    widths = np.ptp(inwards @ ring.T, axis=1)
    depths = np.array([_wall_depth(chip, *side) for side in zip(ring, steps, widths)])
    corners = wall_corners(ring + steps / 2 + depths[:, None] * inwards, angles_of(steps), PARALLEL)
    return corners if depths.any() and np.isfinite(corners).all() else None


def _shade_towards_sun(chip: Chip, stack: np.ndarray, shadows: np.ndarray) -> np.ndarray:
    """For each ring, the shade outside the sides that face the sun: the greater of its left's and its right's."""
    rim, normal = rim_of(stack)
    shade = chip.nearest(chip.shade, rim + 2 * normal)
    is_facing = normal @ shadows < -FACING
    is_left = normal @ perpendicular(shadows) > 0
    halves = np.array([is_facing & is_left, is_facing & ~is_left])
    return ((shade * halves).sum(axis=2) / np.maximum(halves.sum(axis=2), 1)).max(axis=0)


def under_shadow(canvas: Canvas, ring: np.ndarray) -> np.ndarray | None:
    """Where a neighbour's shadow falls across a roof: the rectangle with faint edges that goes on under it."""
    chip, shadows = canvas.chip, canvas.chip.shadow_direction
    if shadows is None or _shade_towards_sun(chip, ring[None], shadows)[0] < OVERSHADOWED:
        return None
    centre = ring.mean(axis=0)
    reach = 2 * float(norm(ring - centre).max())
    stack = find_rectangles(chip, centre, edge_direction(chip, centre, reach / 2), reach, SHADED_RECTANGLES)
    lit = valid_shape(ring)
    is_sunwards = (stack @ shadows).max(axis=1) < (ring @ shadows).max() + SAME_FAR_END
    stack = stack[is_sunwards & (lit.area < (1 - LEAST_ADDED) * area(stack))]
    if len(stack):
        stack = stack[_shade_towards_sun(chip, stack, shadows) > OVERSHADOWED]  # and so not the shadow's own outline
    wholes = [whole for whole in stack if lit.intersection(Polygon(whole)).area > COVERED * lit.area]
    if not wholes:
        return None
    cues = canvas.measure([ring, *wholes]).cues
    added = 1 - lit.area / area(np.array(wholes))
    is_shaded = cues["shade"][1:] - cues["shade"][0] * (1 - added) > added / 2
    return next(compress(wholes, is_shaded & (cues["least_aligned"][1:] > FAINT_OUTLINE)), None)
