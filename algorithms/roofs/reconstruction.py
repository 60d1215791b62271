"""A roof of flat faces from its points: segment, regularise, partition, label and lift."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.planes import Moments
from ..geometry.solid import Solid
from . import building as statuses
from .boundaries import boundaries
from .building import RoofOptions
from .clustering import UNASSIGNED
from .corners import regularise_corners
from .data_term import SPIKE
from .labelling import label_cells
from .layers import see_through_planes, top_layer, under_glass
from .lifting import closed_solid
from .lines import RoofLine, contour, ground_lines, roof_lines
from .outline import GroundPlan
from .partition import OUTSIDE, Partition, cut
from .plan import RoofPlan, dissolve
from .points import FEWEST_POINTS, RoofPoints, prepare_points
from .regular_planes import regularise_planes
from .segmentation import renumbered, segment
from .smoothing import smooth_ragged_steps
from .spires import Pinnacle, take_pinnacles
from .support import PlaneSupport, plane_support
from .walls import turn_walls

LOWEST_ROOF = 0.3  # m above the ground
LEAST_PLANAR = 0.4  # the share of the points that must lie on planes

_LEAST_COVERED = 0.65  # the share of the outline that must have a plane in reach
_LINE_RUN = 1.5  # of the reach: how far a line runs on past the points that gave it
_STRENGTHS = (1.0, 0.3, 0.0)  # of the point regularisation, in the order tried
_CONFIRMING = 3  # smallest faces; with fewer points, finding no plane says little
_LEAST_CROWN = 0.08  # the share of the points that hang over the roof, from which they are more than chimneys
_LEAST_GLAZED = 0.22  # the share of the points that lie under glass, from which the roof is marked
_CROWN_NOISE = 0.15  # m; if even the smoothest places are so rough, all may be one crown


class NoRoofError(Exception):
    """The points carry no more than a block. The message is the building's status."""


@dataclass(frozen=True, eq=False)
class Roof:
    """A valid solid on a floor at 0, and what it was made from."""

    solid: Solid
    plan: RoofPlan
    cloud: RoofPoints  # the points that were taken for the roof
    covered: float  # the share of the outline that has a plane in reach
    remark: str  # GLASS_ROOF or UNDER_TREES where many points were set aside as such, or else ""


def reconstruct(points: np.ndarray, outline: GroundPlan, options: RoofOptions, hints: list[RoofLine]) -> Roof:
    """The roof over an outline, from the (n, 3) points above LOWEST_ROOF. Raises NoRoofError if there is none."""
    if len(points) < FEWEST_POINTS:
        raise NoRoofError(statuses.FEW_POINTS)
    cloud, labels, remark = _segmented(points, outline, options)
    pinnacles, cloud, labels = take_pinnacles(cloud, labels)
    count = len(labels)
    cloud, labels, is_overhanging = top_layer(cloud, labels)
    if is_overhanging.mean() > _LEAST_CROWN:
        cloud, labels = replace(cloud, points=cloud.points[~is_overhanging]), labels[~is_overhanging]
        remark = remark or statuses.UNDER_TREES
        goes_on_beneath = (labels != UNASSIGNED).sum() < LEAST_PLANAR * (count - is_overhanging.sum())
        if goes_on_beneath and cloud.noise > _CROWN_NOISE:
            raise NoRoofError(statuses.NO_PLANES)
    if (labels != UNASSIGNED).mean() < LEAST_PLANAR:
        raise NoRoofError(statuses.NO_PLANES if len(labels) > _CONFIRMING * cloud.fewest else statuses.FEW_POINTS)
    planes, outline = _planes(cloud, labels, outline, options)
    support = plane_support(cloud, planes, labels, outline, LOWEST_ROOF)
    if support.covered < _LEAST_COVERED:
        raise NoRoofError(statuses.PARTLY_COVERED)
    plan = _roof_plan(cloud, support, outline, hints, pinnacles, options.regularize)
    if options.regularize:
        smooth_ragged_steps(plan, cloud.detail, len(plan.planes) - sum(len(item.planes) for item in pinnacles))
    return Roof(*_closed(plan, cloud, options), cloud, support.covered, remark)


def _segmented(points: np.ndarray, outline: GroundPlan, options: RoofOptions) -> tuple[RoofPoints, np.ndarray, str]:
    """The points with their planes, of which none is part of a tree or lies under glass; and a remark if any did."""
    cloud = prepare_points(points, outline.area, options)
    labels = segment(cloud)
    if labels.max() == UNASSIGNED:
        return cloud, labels, ""
    is_crown, is_glass = see_through_planes(cloud, labels)
    if is_glass.any() and (is_inside := under_glass(cloud, labels, is_glass)).mean() > _LEAST_GLAZED:
        cloud = prepare_points(cloud.points[~is_inside], outline.area, options)
        return cloud, segment(cloud), statuses.GLASS_ROOF
    return cloud, renumbered(np.where(is_crown[labels], UNASSIGNED, labels), cloud.fewest), ""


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
    cloud: RoofPoints,
    support: PlaneSupport,
    outline: GroundPlan,
    hints: list[RoofLine],
    pinnacles: list[Pinnacle],
    regular: bool,
) -> RoofPlan:
    lines = roof_lines(cloud, support, boundaries(cloud, support, outline), outline, hints, regular)
    lines += ground_lines(cloud, support, LOWEST_ROOF)
    lines += [line for pinnacle in pinnacles for line in pinnacle.lines()]
    while True:
        partition = cut(outline, lines, _LINE_RUN * cloud.reach)
        labels = label_cells(cloud, support, partition, outline, LOWEST_ROOF / 2)
        plan = dissolve(partition, *_with_pinnacles(pinnacles, partition, labels, support.planes))
        if not (spikes := _spikes(plan, support, cloud)):
            return plan
        lines += [contour(support, plane, height) for plane, height in spikes]
        support = support.with_caps(spikes)


def _with_pinnacles(
    pinnacles: list[Pinnacle], partition: Partition, labels: np.ndarray, planes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells' labels and the planes, with each pinnacle's faces over its base."""
    for pinnacle in pinnacles:
        faces, reaches = pinnacle.locate(partition.centres)
        labels = np.where(reaches < pinnacle.radius, len(planes) + faces, labels)
        planes = np.vstack([planes, pinnacle.planes])
    return labels, planes


def _spikes(plan: RoofPlan, support: PlaneSupport, cloud: RoofPoints) -> list[tuple[int, float]]:
    """The planes, not yet capped, that run on far above or below their points, each with the limit that it passes."""
    limits, found = np.maximum(support.height_limits(cloud.reach), LOWEST_ROOF).tolist(), set()
    for (corner, _), plane in plan.left.items():
        if OUTSIDE < plane < len(support.planes) and plane not in support.capped:
            (low, high), z = limits[plane], plan.height(plane, corner)
            if not low - SPIKE <= z <= high + SPIKE:
                found.add((plane, low if z < low else high))
    return sorted(found)


def _closed(plan: RoofPlan, cloud: RoofPoints, options: RoofOptions) -> tuple[Solid, RoofPlan]:
    """The most regular solid that is valid with its vertices rounded."""
    for strength in _STRENGTHS if options.regularize else (0,):
        draft = regularise_corners(plan, cloud, options.traced, strength) if strength else plan
        if closed := closed_solid(draft):
            return closed
    raise NoRoofError(statuses.NOT_CLOSED)
