"""One building from the DSM's cells, in as much detail as they can be trusted for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage
from shapely.geometry import MultiPolygon, Polygon
from shapely.geometry.base import BaseGeometry

from ..detection.candidates import STEEPEST
from ..detection.site import SurfaceSite
from ..geometry.polygons import points_in_polygon
from ..geometry.solid import ROOF
from ..imaging.filters import without_gaps
from ..roofs.building import NO_GROUND, NO_POINTS, OK, PARTLY_COVERED, TOO_LOW, Building, RoofOptions
from ..roofs.pipeline import model_building

TOO_NOISY = "too noisy for a roof"

SPACING = 0.5  # metres; closer cells of a DSM share their errors, and add only time
BLURRED = 2  # cells inside a wall that mix roof and ground
FLOOR_QUANTILE = 0.1  # of the ground along the walls: low, so that on a slope the building does not hover
WELL_COVERED = 0.6  # of an outline
LOWEST_ROOF = 1.0  # metres above the ground
FACE_CELLS, FACE_NOISE = 8, 12  # the side of the smallest face, in cells or, if more, in a roof's noise
ROOF_NOISE = 2.5  # times the DSM's: that is its scatter about local planes, and a face also bends as a whole
LEAST_RISE = 4.0  # of a roof's noise, across a face that slopes
LOW_PITCHED = 1.5  # metres from eave to ridge; where noise could hide such a roof, none is called flat
PLAIN_ROOFS = {"flat": 2, "gabled": 2, "hipped": 4}  # with their faces: the only roofs believed in such noise
DOUBTFUL = 0.25  # of a roof's area
ALIKE_CELLS = 8  # the side of a matching window, within which errors are not independent


def _every(site: SurfaceSite) -> int:
    """How many cells apart the points are taken."""
    return max(round(max(SPACING, 2 * ROOF_NOISE * site.dem.noise) / site.cell), 1)


def _roof_points(parts: tuple[Polygon, ...], site: SurfaceSite) -> tuple[np.ndarray, np.ndarray, float]:
    """The cells in the outline as (n, 3), without those on walls; the ground along it; and the m² that have heights."""
    window = site.window_over(MultiPolygon(parts).bounds, 2 * BLURRED * site.cell)
    if min(window.shape) < 2:
        return np.empty((0, 3)), np.empty(0), 0.0
    heights, (x, y) = site.dem.measured(site.grid.part(window)), site.metric.part(window).centres()
    xy = np.column_stack([x.ravel(), y.ravel()])
    within = np.any([points_in_polygon(part, xy) for part in parts], axis=0).reshape(window.shape)
    ground = site.ground(window)[ndimage.maximum_filter(within, 3) & ~ndimage.minimum_filter(within, 3)]
    known, every = within & np.isfinite(heights), _every(site)
    clear = known & ndimage.minimum_filter(within, 2 * BLURRED - 1)
    clear &= np.hypot(*np.gradient(without_gaps(heights))) < STEEPEST * site.cell + site.dem.noise
    chosen = clear if clear.sum() > known.sum() / 4 else known
    rows, cols = np.nonzero(chosen)
    sparse = ((rows + window.row) % every == 0) & ((cols + window.col) % every == 0)
    points = np.column_stack([x[chosen], y[chosen], heights[chosen]])[sparse]
    return points, ground[np.isfinite(ground)], known.sum() * site.cell**2


def hides_roofs(site: SurfaceSite) -> bool:
    """Whether the DSM is so noisy that a low pitched roof could pass for flat, and a flat one for pitched."""
    return LEAST_RISE * ROOF_NOISE * site.dem.noise > LOW_PITCHED


def _doubtful_share(building: Building, noise: float, cell: float) -> float:
    """The share of a roof in faces that slope by no more than noise could make them."""
    areas, doubtful = [], []
    for solid in building.solids:
        faces = solid.of_kind(ROOF)
        for face, (east, north, up) in zip(faces, solid.area_vectors(faces)):
            rise = np.ptp(solid.vertices[list(face.rings[0]), 2])
            areas.append(up)
            doubtful.append(0 < min(rise, 2 * ALIKE_CELLS * cell * np.hypot(east, north) / up) < LEAST_RISE * noise)
    return float(np.average(doubtful, weights=areas))


def _is_more_than_noise(building: Building, points: np.ndarray, noise: float, site: SurfaceSite) -> bool:
    """Whether a roof's faces are clear, and pay for themselves by Akaike's criterion against a block."""
    count = sum(len(solid.of_kind(ROOF)) for solid in building.solids)
    if hides_roofs(site) and (count != PLAIN_ROOFS.get(building.roof_type or "") or (building.rmse or 0) > noise):
        return False
    if building.roof_type == "flat" and count == len(building.solids):
        return True
    independent = len(points) * (_every(site) / ALIKE_CELLS) ** 2
    gain = np.log((points[:, 2].var() + noise**2) / ((building.rmse or 0) ** 2 + noise**2))
    return bool(independent * gain > 2 * (3 * count - 1)) and _doubtful_share(building, noise, site.cell) < DOUBTFUL


def _roofed(
    points: np.ndarray, outline: BaseGeometry, floor: float, site: SurfaceSite, options: RoofOptions, hints: np.ndarray
) -> Building | None:
    """The building with its roof, or None where the DSM holds no more than a block."""
    noise = ROOF_NOISE * site.dem.noise
    if hides_roofs(site) and np.ptp(np.quantile(points[:, 2], [0.05, 0.95])) < 2 * LEAST_RISE * noise:
        return None
    options = replace(options, noise=noise, smallest_face=max(FACE_CELLS * site.cell, FACE_NOISE * noise) ** 2)
    building = model_building(points, outline, floor, options, hints)
    return building if building.lod != 2 or _is_more_than_noise(building, points, noise, site) else None


def build(parts: tuple[Polygon, ...], site: SurfaceSite, options: RoofOptions, hints: np.ndarray) -> Building:
    """`hints` are the roof lines near the building, as (line, end, x and y)."""
    points, ground, covered = _roof_points(parts, site)
    if not len(points) or not len(ground):
        return Building(status=NO_GROUND if len(points) else NO_POINTS)
    floor, uphill = np.quantile(ground, [FLOOR_QUANTILE, 1 - FLOOR_QUANTILE]).tolist()
    if np.quantile(points[:, 2], 1 - FLOOR_QUANTILE) < uphill + LOWEST_ROOF:
        return Building(status=TOO_LOW, ground_z=floor, points=len(points))
    outline = MultiPolygon(parts) if len(parts) > 1 else parts[0]
    building = _roofed(points, outline, floor, site, options, hints) if options.lod == 2 else None
    building = building or model_building(points, outline, floor, replace(options, lod=1))
    status = TOO_NOISY if building.lod != options.lod else OK
    if building.status not in (OK, PARTLY_COVERED):
        return building
    # The roof code saw only the cells clear of the walls, so it cannot judge the cover.
    return replace(building, status=PARTLY_COVERED if covered < WELL_COVERED * outline.area else status)
