"""One building, from its points and outline to a valid solid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..geometry.planes import Moments
from ..geometry.solid import GROUND, ROOF, PackedFaces, Solid, blocks, fault, snapped
from . import building as statuses
from .boundaries import boundaries
from .building import Building, RoofOptions
from .clustering import UNASSIGNED
from .corners import regularise_corners
from .data_term import SPIKE
from .description import distances_to, type_and_eave
from .labelling import label_cells
from .lifting import lift
from .lines import RoofLine, contour, ground_lines, roof_lines
from .outline import GroundPlan, without_straight_corners
from .partition import OUTSIDE, cut
from .plan import RoofPlan, dissolve
from .points import FEWEST_POINTS, RoofPoints, prepare_points
from .regular_planes import regularise_planes
from .segmentation import drop_hidden_points, segment
from .support import PlaneSupport, plane_support
from .walls import turn_walls

_LOWEST_ROOF = 0.3  # m above the ground
_TALLEST = 1000.0  # m above the ground; higher points are clouds or faults
_BLOCK_PERCENTILE = 70  # of the points' heights, as in the Dutch 3DBAG
_LEAST_PLANAR = 0.4  # the share of the points that must lie on planes
_LEAST_COVERED = 0.65  # the share of the outline that must have a plane in reach
_WELL_COVERED = 0.85  # with less, the roof is modelled but marked
_LINE_RUN = 1.5  # of the reach: how far a line runs on past the points that gave it
_STRENGTHS = (1.0, 0.3, 0.0)  # of the point regularisation, in the order tried
_WELDS = (0.004, 0.02, 0.08)  # m, in the order tried; corners closer than the first could merge in rounding
_CONFIRMING = 3  # smallest faces; with fewer points, finding no plane says little


class _OnlyABlockError(Exception):
    """Its message is the building's status."""


def model_building(
    points: np.ndarray,
    outline: BaseGeometry | None,
    ground: float,
    options: RoofOptions | None = None,
    hints: np.ndarray | None = None,
) -> Building:
    """Model one building as valid solids, after Lee, Ga, Kim and Kim (2012), "3D building modeling from airborne Lidar
    data by building model regularization". All lengths are in metres.

    Args:
        points: (n, 3) x, y and z on the roof. Those outside the outline are ignored.
        outline: the polygon or multipolygon on which the walls stand.
        ground: the floor's height.
        options: how much detail to seek, and whether to regularise it.
        hints: segments, (k, 2 ends, x y), along which the roof is known to have edges.

    Returns:
        A building with a solid for each polygon. One that cannot be modelled is a block, or has no solid at all, and
        its status says why.
    """
    bases = blocks(outline, 0, 1)
    if not bases:
        return Building(status=statuses.NO_OUTLINE)
    if not np.isfinite(ground):
        return Building(status=statuses.NO_GROUND)
    ground = float(snapped(np.array(ground)))
    points = np.asarray(points, float).reshape(-1, 3)
    points = points[np.isfinite(points).all(1) & (points[:, 2] < ground + _TALLEST)]
    segments = np.zeros((0, 2, 2)) if hints is None else np.asarray(hints, float).reshape(-1, 2, 2)
    parts = [_model_part(points, base, ground, options or RoofOptions(), segments) for base in bases]
    return _joined(parts)


def _model_part(points: np.ndarray, base: Solid, ground: float, options: RoofOptions, hints: np.ndarray) -> Building:
    origin = np.append(np.round(base.vertices[:, :2].mean(0)), ground)  # small numbers keep the arithmetic exact
    rings = [(base.vertices - origin)[list(ring[::-1]), :2] for ring in base.of_kind(GROUND)[0].rings]
    outline = GroundPlan([without_straight_corners(snapped(ring)) for ring in rings])
    points = points - origin
    points = points[outline.contains(points)]
    roof = points[points[:, 2] > _LOWEST_ROOF]
    if not len(roof):
        status = statuses.TOO_LOW if len(points) else statuses.NO_POINTS
        return Building(status=status, ground_z=ground, points=len(points))
    lines = [RoofLine.between(*ends) for ends in hints - origin[:2] if np.hypot(*(ends[1] - ends[0])) > 0]
    try:
        solid, status, gaps = _detailed(points, outline, options, lines)
        lod, (roof_type, eave) = 2, type_and_eave(solid)
    except _OnlyABlockError as reason:
        eave = float(snapped(np.percentile(roof[:, 2], _BLOCK_PERCENTILE)))
        solid = Solid(snapped((base.vertices - (*origin[:2], 0)) * (1, 1, eave)), base.faces)
        lod, status, roof_type, gaps = 1, str(reason), "unknown", distances_to(solid, points)
    solid = Solid(snapped(solid.vertices + origin), PackedFaces.of(solid.faces))
    ridge, rmse = float(solid.vertices[:, 2].max()), float(np.sqrt(np.mean(gaps**2)))
    return Building((solid,), lod, status, roof_type, ground, ground + eave, ridge, rmse, len(points))


def _detailed(
    points: np.ndarray, outline: GroundPlan, options: RoofOptions, hints: list[RoofLine]
) -> tuple[Solid, str, np.ndarray]:
    """The LoD2 solid, its status, and each point's distance from it."""
    if options.lod < 2:
        raise _OnlyABlockError(statuses.OK)
    roof = points[points[:, 2] > _LOWEST_ROOF]
    if len(roof) < FEWEST_POINTS:
        raise _OnlyABlockError(statuses.FEW_POINTS)
    try:
        cloud, labels = _segmented(prepare_points(roof, outline.area, options))
        planes, outline = _planes(cloud, labels, outline, options)
        support = plane_support(cloud, planes, labels, outline, _LOWEST_ROOF)
        if support.covered < _LEAST_COVERED:
            raise _OnlyABlockError(statuses.PARTLY_COVERED)
        solid = _closed(_roof_plan(cloud, support, outline, hints, options.regularize), cloud, options)
    except _OnlyABlockError:
        raise
    except (np.linalg.LinAlgError, ShapelyError) as error:  # geometry too degenerate to work on
        raise _OnlyABlockError(statuses.NOT_CLOSED) from error
    except Exception as error:
        report_bug(f"A roof of {len(roof):,} points")
        raise _OnlyABlockError(INTERNAL_ERROR) from error
    gaps = distances_to(solid, points)
    if (gaps < cloud.tolerance).mean() < _LEAST_PLANAR:  # planes can be found even in a tree
        raise _OnlyABlockError(statuses.NO_PLANES)
    return solid, statuses.OK if support.covered >= _WELL_COVERED else statuses.PARTLY_COVERED, gaps


def _segmented(cloud: RoofPoints) -> tuple[RoofPoints, np.ndarray]:
    cloud, labels = drop_hidden_points(cloud, segment(cloud))
    if (labels != UNASSIGNED).mean() < _LEAST_PLANAR:
        raise _OnlyABlockError(statuses.NO_PLANES if len(labels) > _CONFIRMING * cloud.fewest else statuses.FEW_POINTS)
    return cloud, labels


def _planes(
    cloud: RoofPoints, labels: np.ndarray, outline: GroundPlan, options: RoofOptions
) -> tuple[np.ndarray, GroundPlan]:
    """Planes line up with a given outline, and a traced outline with the planes."""
    moments = Moments.of(cloud.points, labels)
    if not options.regularize:
        return moments.fit(), outline
    if not options.traced:
        return regularise_planes(cloud, moments, outline.walls), outline
    planes = regularise_planes(cloud, moments, np.zeros((0, 2)))
    return planes, turn_walls(outline, cloud, planes, labels)


def _roof_plan(
    cloud: RoofPoints, support: PlaneSupport, outline: GroundPlan, hints: list[RoofLine], regular: bool
) -> RoofPlan:
    lines = roof_lines(cloud, support, boundaries(cloud, support, outline), outline, hints, regular)
    lines += ground_lines(cloud, support, _LOWEST_ROOF)
    while True:
        partition = cut(outline, lines, _LINE_RUN * cloud.reach)
        plan = dissolve(partition, label_cells(cloud, support, partition, outline, _LOWEST_ROOF / 2), support.planes)
        if not (spikes := _spikes(plan, support, cloud.reach)):
            return plan
        lines += [contour(support, plane, height) for plane, height in spikes]
        support = support.with_caps(spikes)


def _spikes(plan: RoofPlan, support: PlaneSupport, reach: float) -> list[tuple[int, float]]:
    """The planes, not yet capped, that run on far above or below their points, each with the limit that it passes."""
    limits, found = np.maximum(support.height_limits(reach), _LOWEST_ROOF).tolist(), set()
    for (corner, _), plane in plan.left.items():
        if plane != OUTSIDE and plane not in support.capped:
            (low, high), z = limits[plane], plan.height(plane, corner)
            if not low - SPIKE <= z <= high + SPIKE:
                found.add((plane, low if z < low else high))
    return sorted(found)


def _closed(plan: RoofPlan, cloud: RoofPoints, options: RoofOptions) -> Solid:
    """The most regular solid that is valid with its vertices rounded."""
    for strength in _STRENGTHS if options.regularize else (0,):
        draft = regularise_corners(plan, cloud, options.traced, strength) if strength else plan
        for distance in _WELDS:
            welded = draft.copy()
            welded.weld(distance)
            if not welded.is_sound():
                continue
            solid = lift(welded, 0.0)
            # Roofs that all face up over a valid floor cannot overlap, so no faces cut through each other.
            upright = (solid.area_vectors(solid.of_kind(ROOF))[:, 2] > 0).all() and solid.vertices[:, 2].min() >= 0
            if upright and not fault(solid):
                return solid
    raise _OnlyABlockError(statuses.NOT_CLOSED)


def _joined(parts: list[Building]) -> Building:
    """The parts of a multipolygon as one building, which the part with most points describes."""
    built = sorted((part for part in parts if part.solids), key=lambda part: -part.points)
    if not built or len(parts) == 1:
        return max(parts, key=lambda part: part.points)
    count = sum(part.points for part in built)
    troubles = [part.status for part in built if part.status != statuses.OK]
    return replace(
        built[0],
        solids=tuple(solid for part in built for solid in part.solids),
        status=(*troubles, statuses.OK if len(built) == len(parts) else statuses.PART_MISSING)[0],
        ridge_z=max(part.ridge_z or 0 for part in built),
        rmse=float(np.sqrt(sum((part.rmse or 0) ** 2 * part.points for part in built) / count)),
        points=count,
    )
