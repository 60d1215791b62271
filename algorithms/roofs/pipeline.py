"""One building, from its points and outline to valid solids and an honest status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..geometry.solid import GROUND, PackedFaces, Solid, blocks, snapped
from . import building as statuses
from .building import BLOCK, ROOFED, STEPPED, Building, RoofOptions
from .coarse import block, stepped_block
from .description import distances_to, type_and_eave
from .lines import RoofLine
from .outline import GroundPlan, without_straight_corners
from .quality import missed_share, roof_status
from .reconstruction import LOWEST_ROOF, NoRoofError, Roof, reconstruct
from .statistics import point_statistics

_TALLEST = 1000.0  # m above the ground; higher points are clouds or faults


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
    origin = np.append(np.round(bases[0].vertices[:, :2].mean(0)), snapped(ground))  # small numbers stay exact
    points = np.asarray(points, float).reshape(-1, 3)
    points = points[np.isfinite(points).all(1) & (points[:, 2] < ground + _TALLEST)] - origin
    segments = np.zeros((0, 2, 2)) if hints is None else np.reshape(hints, (-1, 2, 2)) - origin[:2]
    lines = [RoofLine.between(*ends) for ends in segments if (ends[0] != ends[1]).any()]

    bases = tuple(Solid(snapped(base.vertices - (*origin[:2], 0)), base.faces) for base in bases)
    plans = [_ground_plan(base) for base in bases]
    inside = [points[plan.contains(points)] for plan in plans]
    parts = [_model_part(*part, options or RoofOptions(), lines) for part in zip(inside, bases, plans)]
    building = _placed(_joined(parts), origin)
    if not building.points:
        return building
    counted = np.vstack(inside)
    counted[:, 2] += origin[2]
    return replace(building, statistics=point_statistics(counted, plans))


def _ground_plan(base: Solid) -> GroundPlan:
    floor = base.of_kind(GROUND)[0]
    return GroundPlan([without_straight_corners(base.vertices[list(ring[::-1]), :2]) for ring in floor.rings])


def _model_part(
    points: np.ndarray, base: Solid, plan: GroundPlan, options: RoofOptions, hints: list[RoofLine]
) -> Building:
    """One polygon's building, on a floor at 0."""
    raised = points[points[:, 2] > LOWEST_ROOF]
    if not len(raised):
        return Building(status=statuses.TOO_LOW if len(points) else statuses.NO_POINTS, points=len(points))
    roof, status = (None, statuses.OK) if options.levels == (BLOCK,) else _roof(raised, plan, options, hints)
    if roof:
        residuals = distances_to(roof.solid, points)
        try:
            status = roof_status(roof, residuals)
        except NoRoofError as reason:
            roof, status = None, str(reason)

    solids = _levels(options.levels, roof, base, raised)
    level, solid = solids.popitem()
    if level == ROOFED:
        roof_type, eave = type_and_eave(solid)
    else:
        roof_type, eave = "unknown", type_and_eave(solid)[1]
        residuals = distances_to(solid, points)
    return Building(
        solids=(solid,),
        lod=int(level[0]),
        status=status,
        roof_type=roof_type,
        eave_z=eave,
        ridge_z=float(solid.vertices[:, 2].max()),
        rmse=float(np.sqrt(np.mean(residuals**2))),
        points=len(points),
        level=level,
        coarser={name: (coarse,) for name, coarse in solids.items()},
        missed=missed_share(residuals, options.noise or 0.0),
    )


def _roof(points: np.ndarray, plan: GroundPlan, options: RoofOptions, hints: list[RoofLine]) -> tuple[Roof | None, str]:
    """The roof, or the status that says why there is none."""
    try:
        return reconstruct(points, plan, options, hints), statuses.OK
    except NoRoofError as reason:
        return None, str(reason)
    except (np.linalg.LinAlgError, ShapelyError):  # geometry too degenerate to work on
        return None, statuses.NOT_CLOSED
    except Exception:
        report_bug(f"A roof of {len(points):,} points")
        return None, INTERNAL_ERROR


def _levels(wanted: tuple[str, ...], roof: Roof | None, base: Solid, points: np.ndarray) -> dict[str, Solid]:
    """The solid at each level, from the coarsest. Without a roof, the block stands in for every level."""
    solids = {}
    if BLOCK in wanted or not roof:
        solids[BLOCK] = block(base, points[:, 2])
    if roof and STEPPED in wanted:
        solids[STEPPED] = stepped_block(roof.plan, points) or block(base, points[:, 2])
    if roof and ROOFED in wanted:
        solids[ROOFED] = roof.solid
    return solids


def _joined(parts: list[Building]) -> Building:
    """The parts of a multipolygon as one building, which the part with most points describes."""
    built = sorted((part for part in parts if part.solids), key=lambda part: -part.points)
    if not built or len(parts) == 1:
        return max(parts, key=lambda part: part.points)
    counts = [part.points for part in built]
    troubles = [part.status for part in built if part.status != statuses.OK]
    if len(built) < len(parts):
        troubles.append(statuses.PART_MISSING)
    return replace(
        built[0],
        solids=tuple(part.solids[0] for part in built),
        status=troubles[0] if troubles else statuses.OK,
        ridge_z=max(part.ridge_z or 0 for part in built),
        rmse=float(np.sqrt(np.average([(part.rmse or 0) ** 2 for part in built], weights=counts))),
        points=sum(counts),
        coarser={name: tuple(part.levels.get(name, part.solids)[0] for part in built) for name in built[0].coarser},
        missed=float(np.average([part.missed for part in built], weights=counts)),
    )


def _placed(building: Building, origin: np.ndarray) -> Building:
    """The building moved from the origin's coordinates to the map's."""

    def moved(solids: tuple[Solid, ...]) -> tuple[Solid, ...]:
        return tuple(Solid(snapped(solid.vertices + origin), PackedFaces.of(solid.faces)) for solid in solids)

    ground = float(origin[2])
    return replace(
        building,
        solids=moved(building.solids),
        coarser={level: moved(solids) for level, solids in building.coarser.items()},
        ground_z=ground,
        eave_z=None if building.eave_z is None else ground + building.eave_z,
        ridge_z=None if building.ridge_z is None else ground + building.ridge_z,
    )
