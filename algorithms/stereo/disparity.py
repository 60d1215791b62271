"""Disparity between two images that are already rectified, by tiles."""

from __future__ import annotations

import math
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
from ..geometry.grid import Window
from ..imaging.sampling import read_picture
from .matching import Matcher, coarse_match, match_pair
from .pipeline import SECONDS_PER_PIXEL

TILE, MARGIN = 512, 32  # pixels
OVERVIEW = 320  # pixels wide, at which an unknown range is sought
SAME_SURFACE = 3.0  # pixels of disparity
SMALLEST_IMAGE = 16


def _find_range(left: Raster, right: Raster) -> tuple[int, int]:
    step = max(1, min(round(left.grid.width / OVERVIEW), left.grid.height // SMALLEST_IMAGE))
    first, second = left.read_grey(step=step), right.read_grey(step=step)
    found = coarse_match(first, second, -0.6 * second.shape[1], 0.6 * first.shape[1])[0]
    if np.isnan(found).all():
        raise _nothing_matched(left, right)
    low, high = np.nanpercentile(found, [0.5, 99.5])
    spare = 3 + 0.3 * (high - low)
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
    first, second = (read_picture(image, window).mean(axis=0) for image, window in ((left, own), (right, other)))
    shift = own.col - other.col
    bounds = max(lowest - shift, -other.width), min(highest - shift, own.width)
    return np.clip(match_pair(first, second, *bounds, matcher)[0].checked[tile.within(own)] + shift, lowest, highest)


def _fill_tile(matched: Raster, left: Raster, tile: Window) -> np.ndarray:
    wider = tile.grown(filling.MARGIN)
    filled = filling.fill_holes(matched.read(wider)[0], SAME_SURFACE, tile.within(wider), disparities=True)
    return np.where(np.isnan(left.read_grey(tile)), np.float32(np.nan), filled)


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
    """Write x_left − x_right for every left pixel. A bound that is not given is found from the images."""
    job = job or Job()
    first, second = open_raster(left), open_raster(right)
    if first.grid.height != second.grid.height or min(*first.grid.shape, second.grid.width) < SMALLEST_IMAGE:
        raise InputError(
            f"{first.name} has {first.grid.width} × {first.grid.height} pixels and {second.name} {second.grid.width} × "
            f"{second.grid.height}. Choose a rectified pair: equal in rows, and at least {SMALLEST_IMAGE} px each way."
        )
    found = (0, 0)
    if lowest is None or highest is None:
        [found] = job.part(0, 0.05).map(partial(_find_range, first), [second])
    low, high = math.floor(found[0] if lowest is None else lowest), math.ceil(found[1] if highest is None else highest)
    if low >= high:
        raise InputError(
            f"The lowest disparity ({low}) must be under the highest ({high}). Swap them, or leave both empty."
        )
    low, high = max(low, -second.grid.width), min(high, first.grid.width)
    job.info(f"Searching disparities from {low} to {high} px.")
    side = TILE + 2 * MARGIN
    job.require_memory(
        2**27 + 4 * min(side, first.grid.height) * min(side + high - low, second.grid.width) * (high - low),
        "Narrow the range",
    )
    blocks, seconds = tiles(first.grid.window, TILE), SECONDS_PER_PIXEL * first.grid.width * first.grid.height
    job.report_kernels(seconds)
    measured = total = 0
    with staged([left, right]) as stage:
        draft = stage.file(output)
        unfilled = stage.scratch() / "matched.tif" if fill else draft
        recipe = (Path(left), Path(right), low, high, matcher)
        results = job.part(0.05, 0.9).map(
            partial(_match_tile, first, second, low, high, Matcher(matcher)), blocks, seconds=seconds, resume=recipe
        )
        with GeoTiff(unfilled, first.grid, ["disparity"], scratch=fill) as raster:
            for values, block in zip(results, blocks):
                raster.write(values, block)
                measured += int(np.isfinite(values).sum())
        if not measured:
            raise _nothing_matched(first, second)
        if fill:
            with GeoTiff(draft, first.grid, ["disparity"]) as raster:
                for values, block in zip(
                    job.part(0.9, 1).map(partial(_fill_tile, open_raster(unfilled), first), blocks), blocks
                ):
                    raster.write(values, block)
                    total += int(np.isfinite(values).sum())
    coverage = Coverage(measured, max(total - measured, 0))
    report_coverage(coverage, job)
    return coverage
