"""Disparity between two images that are already rectified, by tiles."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster
from ..fusion import filling
from ..fusion.pipeline import Coverage, report_coverage
from ..geometry.grid import Grid, Window
from ..imaging.sampling import read_picture
from .matching import Matcher, coarse_match, match_pair
from .pipeline import SECONDS_PER_PIXEL

TILE = 512  # pixels
MARGIN = 32  # pixels around a tile in which the matcher's paths settle
OVERVIEW = 320  # pixels wide, at which an unknown range is sought
WIDEST_RANGE = 0.6  # of the image's width, either way; a pair with more has little in common
RANGE_PERCENTILES = (0.5, 99.5)  # of the overview's disparities; the rest may be blunders
RANGE_SPARE_PIXELS, RANGE_SPARE_SHARE = 3, 0.3  # added either side, for what was too small for the overview
TILT_BASE = 8  # pixels, at least, over which the disparities' general tilt is measured
SAME_SURFACE = 3.0  # pixels of disparity
SMALLEST_IMAGE = 16  # pixels each way
BASE_MEMORY = 2**27  # bytes, for the images and their filtered copies
BYTES_PER_COST = 4  # for each pixel and disparity


def _find_range(left: Raster, right: Raster) -> tuple[int, int]:
    step = max(1, min(round(left.grid.width / OVERVIEW), left.grid.height // SMALLEST_IMAGE))
    small_left, small_right = left.read_grey(step=step), right.read_grey(step=step)
    bounds = -WIDEST_RANGE * small_right.shape[1], WIDEST_RANGE * small_left.shape[1]
    disparity, _ = coarse_match(small_left, small_right, *bounds)
    if np.isnan(disparity).all():
        raise _nothing_matched(left, right)
    low, high = np.nanpercentile(disparity, RANGE_PERCENTILES)
    spare = RANGE_SPARE_PIXELS + RANGE_SPARE_SHARE * (high - low)
    return math.floor(step * (low - spare)), math.ceil(step * (high + spare))


def _nothing_matched(left: Raster, right: Raster) -> InputError:
    return InputError(
        f"Nothing in {left.name} matches along the same rows of {right.name}. Check that they are a rectified pair, "
        "and that the range is of x_left − x_right. For images with cameras, use the stereo DSM tool."
    )


def _match_tile(left: Raster, right: Raster, lowest: int, highest: int, matcher: Matcher, tile: Window) -> np.ndarray:
    own = tile.grown(MARGIN).clipped(left.grid.window)
    other = Window(own.col - highest, own.row, own.width + highest - lowest, own.height).clipped(right.grid.window)
    if other.width < SMALLEST_IMAGE:
        return np.full(tile.shape, np.nan, np.float32)
    left_image = read_picture(left, own).mean(axis=0)
    right_image = read_picture(right, other).mean(axis=0)
    shift = own.col - other.col
    bounds = max(lowest - shift, -other.width), min(highest - shift, own.width)
    forward, _ = match_pair(left_image, right_image, *bounds, matcher)
    return np.clip(forward.checked[tile.within(own)] + shift, lowest, highest)


def _tilt(matched: Raster) -> tuple[float, float]:
    """The rise from one row, and one column, to the next, of the plane along which most disparities lie."""
    step = max(TILT_BASE, matched.grid.width // OVERVIEW)
    overview = matched.read(step=step)[0]
    rises = (np.diff(overview, axis=axis) for axis in (0, 1))
    down, across = (float(np.nanmedian(rise)) / step if np.isfinite(rise).any() else 0.0 for rise in rises)
    return down, across


def _fill_tile(matched: Raster, left: Raster, tilt: tuple[float, float], tile: Window) -> np.ndarray:
    wider = tile.grown(filling.MARGIN)
    filled = filling.fill_holes(matched.read(wider)[0], SAME_SURFACE, tile.within(wider), tilt)
    return np.where(np.isnan(left.read_grey(tile)), np.float32(np.nan), filled)


def _require_rectified(left: Raster, right: Raster) -> None:
    if left.grid.height != right.grid.height or min(*left.grid.shape, right.grid.width) < SMALLEST_IMAGE:
        raise InputError(
            f"{left.name} has {left.grid.width} × {left.grid.height} pixels and {right.name} {right.grid.width} × "
            f"{right.grid.height}. Choose a rectified pair: equal in rows, and at least {SMALLEST_IMAGE} px each way."
        )


def _search_range(
    left: Raster, right: Raster, lowest: float | None, highest: float | None, job: Job
) -> tuple[int, int]:
    """Whole bounds: those that were given, and the others found from the images."""
    found = (0, 0)
    if lowest is None or highest is None:
        [found] = job.map(partial(_find_range, left), [right])
    low = math.floor(found[0] if lowest is None else lowest)
    high = math.ceil(found[1] if highest is None else highest)
    if low >= high:
        raise InputError(
            f"The lowest disparity ({low}) must be under the highest ({high}). Swap them, or leave both empty."
        )
    return max(low, -right.grid.width), min(high, left.grid.width)


def _memory_needed(left: Raster, right: Raster, disparities: int) -> int:
    side = TILE + 2 * MARGIN
    rows = min(side, left.grid.height)
    cols = min(side + disparities, right.grid.width)
    return BASE_MEMORY + BYTES_PER_COST * rows * cols * disparities


def _write(path: Path, grid: Grid, results: Iterable[np.ndarray], blocks: list[Window], scratch: bool = False) -> int:
    """Write each block's disparities, and count those that are known."""
    known = 0
    with GeoTiff(path, grid, ["disparity"], scratch=scratch) as raster:
        for values, block in zip(results, blocks):
            raster.write(values, block)
            known += int(np.isfinite(values).sum())
    return known


def make_disparity(
    left: PathLike,
    right: PathLike,
    output: PathLike,
    *,
    lowest: float | None = None,
    highest: float | None = None,
    matcher: Matcher = Matcher.SEMI_GLOBAL,
    fill: bool = True,
    job: Job | None = None,
) -> Coverage:
    """Write x_left − x_right for every pixel of the left image.

    Args:
        left, right: A rectified pair: what a row of one shows lies in the same row of the other.
        output: The GeoTIFF to write, in pixels, on the left image's grid.
        lowest, highest: Bounds on the disparity, in pixels. One that is not given is found from the images.
        matcher: Semi-global matching (Hirschmüller, 2008), or the correlation of Kim and Woo (2001).
        fill: Whether pixels without a match take the disparity of the background beside them.
        job: Takes the log and the progress, and can cancel.

    Returns:
        How many pixels were matched, and how many filled.
    """
    job = job or Job()
    first, second = open_raster(left), open_raster(right)
    _require_rectified(first, second)
    low, high = _search_range(first, second, lowest, highest, job.part(0, 0.05))
    job.info(f"Searching disparities from {low} to {high} px.")
    job.require_memory(_memory_needed(first, second, high - low), "Narrow the range")

    grid = first.grid
    blocks = tiles(grid.window, TILE)
    seconds = SECONDS_PER_PIXEL * grid.width * grid.height
    job.report_kernels(seconds)
    with staged([left, right]) as stage:
        draft = stage.file(output)
        unfilled = stage.scratch() / "matched.tif" if fill else draft
        match_tile = partial(_match_tile, first, second, low, high, Matcher(matcher))
        recipe = (Path(left), Path(right), low, high, matcher)
        matched = job.part(0.05, 0.9).map(match_tile, blocks, seconds=seconds, resume=recipe)
        measured = known = _write(unfilled, grid, matched, blocks, scratch=fill)
        if not measured:
            raise _nothing_matched(first, second)
        if fill:
            holed = open_raster(unfilled)
            filled = job.part(0.9, 1).map(partial(_fill_tile, holed, first, _tilt(holed)), blocks)
            known = _write(draft, grid, filled, blocks)
    coverage = Coverage(measured, max(known - measured, 0))
    report_coverage(coverage, job)
    return coverage
