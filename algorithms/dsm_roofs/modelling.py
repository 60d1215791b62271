"""One building from the DSM's cells, in as much detail as its own cells bear out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage
from shapely.geometry import MultiPolygon, Polygon
from shapely.geometry.base import BaseGeometry

from ..detection.separation import MOSTLY
from ..detection.site import SurfaceSite
from ..geometry.solid import ROOF
from ..imaging.filters import without_gaps
from ..roofs.building import (
    BLOCK,
    NO_GROUND,
    NO_POINTS,
    OK,
    PARTLY_COVERED,
    POOR_FIT,
    ROOFED,
    TOO_LOW,
    Building,
    RoofOptions,
)
from ..roofs.description import distances_to
from ..roofs.floors import FloorTerrain, floor_height
from ..roofs.pipeline import model_building
from ..roofs.quality import missed_share
from ..roofs.terraces import split_terrace
from ..surface.facets import STEEPEST
from ..surface.noise import ErrorModel
from .primitives import plain_roof

TOO_NOISY = "too noisy for a roof"

SPACING = 0.4  # metres; closer cells add time and no faces
LOWEST_ROOF = 1.0  # metres above the ground
HIGH_QUANTILE = 0.9  # of a footprint's cells and of the ground around it, which are compared to see if it stands
WELL_COVERED = 0.6  # of an outline
CRISP_NOISE = 0.2  # metres; up to this, the roof code's own measure of noise holds
BENDING = 0.4  # metres by which matching bends a whole face, for each metre of correlation
FACE_SIDE = 6.0  # correlations along the smallest face that is more than a bump of noise
POOR = 3.0  # noises of RMSE, above which a plain roof is marked
LOW_PITCHED = 1.5  # metres from eave to ridge; where noise could hide such a roof, none is called flat
PARAMETER_COST = 3.0  # in twice the log-likelihood; Akaike's 2 is too little where faces choose their own borders
GABLE_PARAMETERS = 3  # that a gable has more than a block: its pitch, and its ridge's place and direction
FLAT_FIT = 2.0  # noises of RMSE, above which a flat top only stands in for a roof that was not found


def _every(site: SurfaceSite) -> int:
    """How many cells apart the points are taken."""
    return max(round(max(SPACING, site.dem.errors.correlation) / site.cell), 1)


def _is_crisp(site: SurfaceSite) -> bool:
    """Whether the walls stand in their places and the faces are flat, as they are not after image matching."""
    errors = site.dem.errors
    return errors.wandering < site.cell / 2 and errors.on_roofs < CRISP_NOISE


def _roof_points(parts: tuple[Polygon, ...], site: SurfaceSite) -> tuple[np.ndarray, np.ndarray, float]:
    """The cells in the outline as (n, 3), the ground along it, and the m² that have heights.

    A wall is never exactly on the outline, so the cells just inside that are wall or ground are left out.
    """
    window = site.window_over(MultiPolygon(parts).bounds, 2 * site.cell)
    if min(window.shape) < 2:
        return np.empty((0, 3)), np.empty(0), 0.0
    heights = site.heights(window)
    ground = site.ground(window)
    within = site.mask(parts, window)
    along_walls = ground[ndimage.maximum_filter(within, 3) & ~ndimage.minimum_filter(within, 3)]
    known = within & np.isfinite(heights)

    errors = site.dem.errors
    on_rim = ndimage.distance_transform_edt(within) <= errors.raggedness(site.cell) / site.cell
    is_off_roof = heights - ground < LOWEST_ROOF
    if errors.wandering > site.cell / 2:
        is_off_roof |= np.hypot(*np.gradient(without_gaps(heights))) > STEEPEST * site.cell
    is_crown = site.scores(window) < 0
    chosen = known & ~(on_rim & (is_off_roof | is_crown))
    rows, cols = np.nonzero(chosen if chosen.sum() > known.sum() / 2 else known)
    every = _every(site)
    is_taken = ((rows + window.row) % every == 0) & ((cols + window.col) % every == 0)
    rows, cols = rows[is_taken], cols[is_taken]
    points = np.column_stack([*site.metric.part(window).to_map(cols, rows), heights[rows, cols]])
    return points, along_walls[np.isfinite(along_walls)], known.sum() * site.cell**2


def _roof_noise(errors: ErrorModel) -> float:
    return float(np.hypot(errors.on_roofs, BENDING * errors.correlation))


def _would_show_a_gable(independent: float, variance: float) -> bool:
    """Whether so many independent heights, whose errors have that variance, can tell a low gable from a flat roof."""
    return bool(independent * np.log1p(LOW_PITCHED**2 / 12 / variance) > PARAMETER_COST * GABLE_PARAMETERS)


def _is_borne_out(building: Building, points: np.ndarray, independent: float, site: SurfaceSite) -> bool:
    """A likelihood-ratio test against a block, in which cells whose errors are alike count as one."""
    errors = site.dem.errors
    faces = sum(len(solid.of_kind(ROOF)) for solid in building.solids)
    rmse = building.rmse or 0.0
    unexplained = rmse**2 + errors.on_roofs**2
    if building.roof_type == "flat" and faces == len(building.solids):
        is_close = rmse < FLAT_FIT * max(_roof_noise(errors), site.cell)
        return is_close and _would_show_a_gable(independent, unexplained)
    gain = independent * np.log((points[:, 2].var() + errors.on_roofs**2) / unexplained)
    return bool(gain > PARAMETER_COST * (3 * faces - 1))


def _plain(
    points: np.ndarray, outline: Polygon, floor: float, independent: float, site: SurfaceSite, options: RoofOptions
) -> Building | None:
    """The building with a flat, gabled or hipped roof, if its cells clearly favour one."""
    errors = site.dem.errors
    noise = _roof_noise(errors)
    roof = plain_roof(points, outline, noise, errors.raggedness(site.cell))
    if roof is None or (roof.is_flat and not _would_show_a_gable(independent, noise**2)):
        return None
    exact = np.column_stack([points[:, :2], roof.heights])
    building = model_building(exact, outline, floor, replace(options, traced=False))
    if building.status not in (OK, PARTLY_COVERED):
        return None
    # The fit is that of the real cells, and not of the heights that stood in for them.
    residuals = distances_to(building.solids[0], points)
    rmse = float(np.sqrt(np.mean(residuals**2)))
    statistics = model_building(points, outline, floor, replace(options, lod=1)).statistics
    status = POOR_FIT if rmse > POOR * noise else OK
    return replace(building, status=status, rmse=rmse, missed=missed_share(residuals, noise), statistics=statistics)


def _roofed(
    points: np.ndarray, outline: BaseGeometry, floor: float, site: SurfaceSite, options: RoofOptions, hints: np.ndarray
) -> Building | None:
    """The building with its roof, or None where its cells cannot tell one from their own errors."""
    errors = site.dem.errors
    independent = len(points) / errors.cells_alike(_every(site) * site.cell)
    if _is_crisp(site) and _would_show_a_gable(independent, errors.on_roofs**2):
        return model_building(points, outline, floor, options, hints)
    tried = replace(options, noise=_roof_noise(errors), smallest_face=(FACE_SIDE * errors.correlation) ** 2)
    if errors.smoothed <= MOSTLY:
        building = model_building(points, outline, floor, replace(tried, lods=(*options.lods, ROOFED)), hints)
        if building.lod == 2 and _is_borne_out(building, points, independent, site):
            return building if ROOFED in options.lods else model_building(points, outline, floor, tried, hints)
    return _plain(points, outline, floor, independent, site, options) if isinstance(outline, Polygon) else None


def build(
    parts: tuple[Polygon, ...],
    site: SurfaceSite,
    options: RoofOptions,
    hints: np.ndarray,
    terrain: FloorTerrain | None = None,
) -> Building:
    """`hints` are the roof lines near the building, as (line, end, x and y). A `terrain` gives its floor."""
    points, ground, covered = _roof_points(parts, site)
    given = terrain.floor(parts) if terrain else None
    if given is not None:
        ground = np.array([given])
    if not len(points) or not len(ground):
        return Building(status=NO_GROUND if len(points) else NO_POINTS)
    floor = floor_height(ground)
    if np.quantile(points[:, 2], HIGH_QUANTILE) < np.quantile(ground, HIGH_QUANTILE) + LOWEST_ROOF:
        return Building(status=TOO_LOW, ground_z=floor, points=len(points))
    outline = MultiPolygon(parts) if len(parts) > 1 else parts[0]
    wants_roof = options.levels != (BLOCK,)
    building = _roofed(points, outline, floor, site, options, hints) if wants_roof else None
    if building is None:
        building = model_building(points, outline, floor, replace(options, lod=1))
        if wants_roof and building.status == OK:
            building = replace(building, status=TOO_NOISY)
    if building.status not in (OK, PARTLY_COVERED):
        return building
    # The roof code saw none of the cells on the rim, so it cannot judge the cover.
    return replace(building, status=PARTLY_COVERED if covered < WELL_COVERED * outline.area else OK)


def houses_in(outline: Polygon, site: SurfaceSite) -> list[Polygon]:
    """A found outline, split at the party walls that its roofs show. A smoothed surface shows none."""
    errors = site.dem.errors
    if errors.smoothed > MOSTLY:
        return [outline]
    points, ground, _ = _roof_points((outline,), site)
    if not len(ground):
        return [outline]
    noise = 0.0 if _is_crisp(site) else _roof_noise(errors)
    return split_terrace(outline, points, floor_height(ground), noise)
