"""Cutting from a footprint what the survey shows to be bare ground. A place with no echo at all is not bare."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from shapely import affinity
from shapely.geometry import JOIN_STYLE, Polygon
from shapely.ops import unary_union

from ..geometry.directions import main_direction, rotation
from ..geometry.polygons import points_in_polygon, polygons_of, rings
from ..geometry.thinning import spacing_of
from .regular import regularise
from .repair import repair
from .tracing import occupied_cells, trace_mask

SURROUNDINGS = 3.0  # m around a footprint that are looked at, so that a cut runs straight through its walls

_SMALLEST_BARE = 4.0  # m², in one piece
_NARROWEST_BARE = 1.0  # m; a narrower strip is the error of a map that is drawn well
_NARROWEST_BUILT = 1.5  # m; a narrower strip is a neighbour's eave, or a fence
_NARROWEST_VOID = 3.0  # m; a narrower place without echoes is a wall's shadow, and a wider one a black roof
_GROUND_SPACING = 1.0  # m, at the least
_WIDEST_SPACING = 3.0  # m; roof points that lie further apart are strays
_BRIDGE = 2.5  # spacings; the radius of the disc that must fit between roof points for them to be apart
_LEAST_BRIDGE = 0.8  # m
_OVERHANG = 0.5  # spacings by which a roof reaches past its points
_CELL = 0.2  # m
_MOST_CELLS = 1_000_000
_REMNANT = 1 / 3  # of a footprint; a larger piece is its own building, whatever lies beside it
_RAGGEDNESS = 0.5  # m, of the edge of the bare ground, at the least


def clip_to_roof(parts: Sequence[Polygon], roof: np.ndarray, ground: np.ndarray) -> list[Polygon]:
    """The parts of a footprint without their bare ground; none if the building is gone. All is in metres.

    Args:
        parts: valid polygons. One that needs no clipping is returned as it is.
        roof: (n, 2 or 3) points on buildings, in it and up to SURROUNDINGS around it.
        ground: (n, 2 or 3) points on the ground, there too, about one a square metre.
    """
    return [piece for part in parts for piece in _clipped(part, roof[:, :2], ground[:, :2])]


def _clipped(part: Polygon, roof: np.ndarray, ground: np.ndarray) -> list[Polygon]:
    inside = ground[points_in_polygon(part, ground)]
    if len(inside) < 2:
        return [part]
    clearances = cKDTree(roof, balanced_tree=False).query(inside)[0] if len(roof) else np.full(len(inside), np.inf)
    if (clearances > _LEAST_BRIDGE).sum() < 2:
        return [part]
    spacing = min(spacing_of(roof), _WIDEST_SPACING)
    if (clearances > _BRIDGE * spacing).sum() < 2:
        return [part]

    # The work is done square to the footprint, so that the cut is most readily square to it too.
    centre = np.array(part.centroid.coords[0])
    outer = rings(part)[0]
    axes = rotation(main_direction(np.roll(outer, -1, 0) - outer))
    local = affinity.affine_transform(part, [*axes.T.ravel(), *(-centre @ axes)])
    ground_spacing = np.clip(spacing_of(ground), _GROUND_SPACING, _WIDEST_SPACING)
    roof, inside = (roof - centre) @ axes, (inside - centre) @ axes
    built = _built_ground(local, roof, inside, spacing, ground_spacing)
    if built is None:
        return [part]
    drawn = unary_union([regularise(shape, max(spacing, _RAGGEDNESS)) for shape in built])
    bare = [piece for piece in polygons_of(local.difference(drawn)) if _is_real(piece, _NARROWEST_BARE)]
    if not bare:
        return [part]
    rest = polygons_of(local.difference(unary_union(bare)))
    kept = [piece for piece in rest if not _is_a_neighbours(piece, local, roof)]
    placed = affinity.affine_transform(unary_union(kept), [*axes.ravel(), *centre]) if kept else None
    return list(repair(placed).parts)


def _is_a_neighbours(piece: Polygon, footprint: Polygon, roof: np.ndarray) -> bool:
    """Whether what is left of a footprint is a mere strip, or the edge of a roof that lies mostly outside it."""
    if not _is_wide(piece, _NARROWEST_BUILT):
        return True
    if _is_wide(piece, SURROUNDINGS) or piece.area > _REMNANT * footprint.area:
        return False
    near = roof[points_in_polygon(piece.buffer(SURROUNDINGS), roof)]
    return bool(len(near)) and points_in_polygon(footprint, near).mean() < 0.5


def _is_wide(shape: Polygon, width: float) -> bool:
    return not shape.buffer(-width / 2, join_style=JOIN_STYLE.mitre).is_empty


def _is_real(shape: Polygon, width: float) -> bool:
    return shape.area >= _SMALLEST_BARE and _is_wide(shape, width)


def _built_ground(
    part: Polygon, roof: np.ndarray, ground: np.ndarray, spacing: float, ground_spacing: float
) -> list[Polygon] | None:
    """Ragged outlines of all that is not bare, which reach out of the footprint. None if nothing is bare."""
    corner = np.subtract(part.bounds[:2], SURROUNDINGS)
    size = np.add(part.bounds[2:], SURROUNDINGS) - corner
    cell = max(_CELL, np.sqrt(size.prod() / _MOST_CELLS))
    x, y = np.meshgrid(*(np.arange(start + cell / 2, start + length, cell) for start, length in zip(corner, size)))
    is_inside = points_in_polygon(part, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    if not is_inside.any():
        return None

    def distances(mask: np.ndarray) -> np.ndarray:
        return ndimage.distance_transform_edt(~mask) * cell if mask.any() else np.full(mask.shape, np.inf)

    def marked(points: np.ndarray) -> np.ndarray:
        return occupied_cells((points - corner) / cell, x.shape)

    bridge = max(_BRIDGE * spacing, _LEAST_BRIDGE)
    is_roofed = distances(distances(marked(roof)) > bridge) > bridge - _OVERHANG * spacing  # a closing
    is_unseen = (distances(marked(ground) & ~is_roofed) > ground_spacing) & is_inside
    void_cores = distances(~is_unseen | is_roofed) > _NARROWEST_VOID / 2
    is_void = distances(void_cores) <= _NARROWEST_VOID / 2 + ground_spacing / 2  # an opening
    square = round(_NARROWEST_BARE / cell) | 1  # an opening, which takes away fences
    is_built = ndimage.maximum_filter(ndimage.minimum_filter((is_roofed | is_void) & is_inside, square), square)
    is_bare = ~is_built

    # Along the walls nothing is sure, so the cells there and outside follow those further in.
    is_core = distances(~is_inside) > min(bridge, _NARROWEST_BARE) / 2
    if not is_core.any() or (is_bare & is_core).sum() * cell**2 < _SMALLEST_BARE / 2:
        return None
    is_decided = is_core | is_built
    nearest = ndimage.distance_transform_edt(~is_decided, return_distances=False, return_indices=True)
    is_bare = is_bare[tuple(nearest)]
    patches, count = ndimage.label(is_bare)
    has_ground = np.bincount(patches[marked(ground) & is_core], minlength=count + 1) >= 2
    return trace_mask(~(is_bare & has_ground[patches]), (corner[0], cell, 0, corner[1], 0, cell))
