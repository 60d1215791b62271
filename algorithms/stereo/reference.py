"""Holding a block to a reference DEM: measure a quick surface, align it with the DEM, and move the cameras by that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from shapely.geometry import Polygon, box
from shapely.geometry.base import BaseGeometry
from shapely.ops import unary_union

from ..alignment.coregistration import Alignment, NoOverlapError
from ..alignment.few_cells import search_few_cells
from ..alignment.pipeline import describe, plan_doubt
from ..alignment.sampling import find_alignment
from ..errors import InputError
from ..execution.job import Job
from ..formats.geotiff import GeoTiff
from ..formats.rasters import Raster, open_raster
from ..geometry.camera import Space
from ..geometry.geoid import DatumShift
from ..geometry.grid import Grid, Window
from ..geometry.robust import nmad
from ..orientation.corrections import has_rough_pose, turned
from .block import OrientedBlock
from .mosaic import SECONDS_PER_PIXEL
from .pairs import StereoPair
from .tile import Search
from .tile_matching import measure_tile

QUICK_PIXELS = 2e6  # that are matched for one quick surface, at most
REDUCTION = 2  # of the images, at least: it costs the shift next to nothing, and saves three quarters of the time
NARROWEST_REDUCED = 400  # pixels across the overlap; a narrower one is not reduced
CLOSER_FROM = 3.0  # times the finest useful cell; a quick surface with coarser cells is followed by a closer look
NEW_GROUND = 0.2  # of a pair's overlap; one that adds less to the better pairs' is left out
REFERENCE_MARGIN = 300.0  # metres around the reference, in which the surface may lie before it is moved
TILT_CELLS = 40_000  # that a tilt is fitted to, at most
TILT_STEPS = 8  # of reweighting, until what has been built or felled has no say
TILT_ROUNDS = 2  # for rough poses: the second aligns what the first has levelled
POOR_AGREEMENT = 5.0  # pixels of disparity plus cells of the reference: an NMAD that no surface of the same ground has


@dataclass(frozen=True)
class Reference:
    """A DEM to hold a block to."""

    dem: Raster
    to_cameras: DatumShift  # what makes its heights the cameras'


@dataclass(frozen=True, eq=False)
class _QuickSurface:
    raster: Raster  # in the reference's datum
    heights: np.ndarray
    metric: Grid

    def less(self, reference: Raster, shift: np.ndarray) -> np.ndarray:
        """Its heights, once it is moved by `shift` metres, less the reference's."""
        x, a, b, y, c, d = self.raster.grid.transform
        dx, dy = shift[:2] * np.diag(self.raster.grid.matrix) / np.diag(self.metric.matrix)
        moved = replace(self.raster.grid, transform=(x + dx, a, b, y + dy, c, d))
        return self.heights + shift[2] - reference.read_heights(moved)[0]


def _covering_pairs(block: OrientedBlock, area: BaseGeometry) -> list[StereoPair]:
    pairs, covered = [], Polygon()
    for pair in block.pairs().values():
        wanted = pair.overlap.intersection(area)
        if wanted.difference(covered).area > NEW_GROUND * wanted.area:
            pairs.append(pair)
            covered = covered.union(wanted)
    return pairs


def _finest_cell(pair: StereoPair) -> float:
    return pair.pixel_size * (REDUCTION if pair.width >= NARROWEST_REDUCED * pair.pixel_size else 1)


def _quick_surface(
    block: OrientedBlock, area: BaseGeometry, reference: Reference, space: Space, search: Search, path: Path, job: Job
) -> _QuickSurface:
    """The consistent heights within an area, unfilled, from images that are reduced until that is quick."""
    pairs = _covering_pairs(block, area)
    matched_area = sum(pair.overlap.intersection(area).area for pair in pairs)
    cell = max(_finest_cell(pairs[0]), math.sqrt(max(matched_area, area.envelope.area / 4) / QUICK_PIXELS))
    grid = space.grid(area.bounds, cell)
    metric = space.in_metres(grid)
    reduced = [replace(pair, least_pixel=cell) for pair in pairs]
    tiles = [(tile, pair.pixel_height(cell)) for pair in reduced for tile in pair.tiles(metric, search)]
    results = job.map(measure_tile, [tile for tile, _ in tiles], seconds=SECONDS_PER_PIXEL * matched_area / cell**2)

    heights = np.full(grid.shape, np.nan, np.float32)
    for result, (_, pixel_height) in zip(results, tiles):
        if result.bands is not None:
            forward, backward = result.bands[:2]
            part = heights[result.cells.within(grid.window)]
            new = np.isnan(part) & (np.abs(forward - backward) < pixel_height)
            part[new] = (forward[new] + backward[new]) / 2
    heights -= reference.to_cameras.over(grid)
    with GeoTiff(path, grid, scratch=True) as file:
        file.write(heights)
    return _QuickSurface(open_raster(path), heights, metric)


def _no_heights(reference: Raster) -> InputError:
    return InputError(
        f"{reference.path} has no heights where the images could be matched. Choose a reference DEM that covers them, "
        "and check its CRS."
    )


def _alignment(surface: _QuickSurface, reference: Raster, job: Job) -> Alignment:
    """A surface that lies within a cell or two of the reference is moved in height alone."""
    try:
        alignment = find_alignment(surface.raster, reference, job=job)
    except NoOverlapError as error:
        differences = surface.less(reference, np.zeros(3))
        known = differences[np.isfinite(differences)]
        if not known.size:
            raise _no_heights(reference) from error
        return Alignment(0.0, 0.0, -float(np.median(known)), 0, math.nan, nmad(known), nmad(known))
    return alignment if alignment.plan_fixed else search_few_cells(surface.raster, reference) or alignment


def _shared_area(block: OrientedBlock, reference: Raster, space: Space) -> BaseGeometry:
    overlap = unary_union([pair.overlap for pair in block.pairs().values()])
    around = space.grid(overlap.bounds, overlap.length).extent.bounds_in(reference.grid.crs)
    window = reference.grid.window_over(around, 1).clipped(reference.grid.window) if np.isfinite(around).all() else None
    if window is None or window.is_empty:
        raise _no_heights(reference)
    bounds = space.bounds_in_metres(reference.grid.part(window).extent.bounds_in(space.crs))
    area = overlap.intersection(box(*bounds).buffer(REFERENCE_MARGIN)) if np.isfinite(bounds).all() else overlap
    if not area.area:
        raise _no_heights(reference)
    return area


def _best_window(differences: np.ndarray, metric: Grid, side: float) -> BaseGeometry:
    """The square, `side` metres wide, in which the most cells have both heights."""
    cells = max(1, round(side / metric.cell_size))
    counts = ndimage.uniform_filter(np.isfinite(differences).astype(np.float32), cells, mode="constant")
    row, col = np.unravel_index(counts.argmax(), counts.shape)
    return box(*metric.part(Window(int(col) - cells // 2, int(row) - cells // 2, cells, cells)).bounds)


def _levelled(block: OrientedBlock, differences: np.ndarray, metric: Grid) -> tuple[OrientedBlock, float]:
    """A block of frames turned so that its differences from the reference have no tilt; and that tilt in degrees."""
    rows, cols = np.nonzero(np.isfinite(differences))
    step = max(1, len(rows) // TILT_CELLS)
    rows, cols = rows[::step], cols[::step]
    places = np.column_stack(metric.to_map(cols, rows))
    pivot = np.append(places.mean(axis=0), block.middle[2])
    design, values = np.column_stack([places - pivot[:2], np.ones(len(places))]), differences[rows, cols]
    plane = np.zeros(3)
    for _ in range(TILT_STEPS):
        residuals = values - design @ plane
        weights = 1 / np.hypot(residuals, nmad(residuals) + np.finfo(float).eps)  # the roots of Cauchy's
        plane = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=None)[0]
    rotation = Rotation.from_rotvec([-plane[1], plane[0], 0]).as_matrix()
    views = [replace(view, camera=turned(view.camera, rotation, pivot)) for view in block.views]
    ground = {pair: (points - pivot) @ rotation.T + pivot for pair, points in block.ground.items()}
    return replace(block, views=views, ground=ground), math.degrees(math.hypot(*plane[:2]))


def _report(alignments: Sequence[Alignment], pair: StereoPair, reference: Raster, moves: bool, job: Job) -> None:
    x, y, z = np.sum([(each.x, each.y, each.z) for each in alignments], axis=0).tolist()
    best = max(reversed(alignments), key=lambda each: each.fixed_directions)
    total = replace(best, x=x, y=y, z=z)
    spread = alignments[-1].nmad_after
    if not moves:
        job.info(f"The ground control holds the block. To fit {reference.name} it would move by {describe(total)}.")
        return
    job.info(
        f"The cameras are moved by {describe(total)}, to fit {reference.name}. The NMAD from it is {spread:.2f} m."
    )
    if doubt := plan_doubt(total, "the surface", reference.name):
        job.warn(doubt)
    if spread > POOR_AGREEMENT * pair.pixel_height(0) + reference.grid.cell_size:
        job.warn(
            f"The surface still differs from {reference.name} by {spread:.1f} m (NMAD) after it is moved. Check that "
            "the reference shows the same ground, and that its heights are in the unit that it states."
        )


def hold_to_reference(
    block: OrientedBlock, reference: Reference, space: Space, search: Search, folder: Path, job: Job, moves: bool = True
) -> OrientedBlock:
    """The block moved onto a reference DEM, and levelled if its poses are rough. Unless it `moves`, only the log.

    A large block is aligned as a whole on coarse cells, and then in one part on cells as fine as are of use.
    """
    given, alignments = block, []
    area = _shared_area(block, reference.dem, space)
    pair = _covering_pairs(block, area)[0]
    finest = _finest_cell(pair)
    levellings = TILT_ROUNDS - 1 if any(map(has_rough_pose, block.views)) else 0
    for turn in range(levellings + 2):
        part = job.part(1 - 0.5**turn, 1 - 0.5 ** (turn + 1))
        surface = _quick_surface(block, area, reference, space, search, folder / f"quick{turn}.tif", part)
        alignments.append(_alignment(surface, reference.dem, part))
        shift = np.array([alignments[-1].x, alignments[-1].y, alignments[-1].z])
        block = block.shifted(shift)
        if turn < levellings:
            block, tilt = _levelled(block, surface.less(reference.dem, shift), surface.metric)
            job.info(f"The block is tilted by {tilt:.2f}° against {reference.dem.name}.")
            area = _shared_area(block, reference.dem, space)
        elif surface.metric.cell_size > max(CLOSER_FROM * finest, reference.dem.grid.cell_size / REDUCTION):
            side = max(finest, reference.dem.grid.cell_size / REDUCTION) * math.sqrt(QUICK_PIXELS)
            window = _best_window(surface.less(reference.dem, shift), surface.metric, side)
            area = _shared_area(block, reference.dem, space).intersection(window)
        else:
            break
    _report(alignments, pair, reference.dem, moves, job)
    return replace(block, error=None) if moves else given
