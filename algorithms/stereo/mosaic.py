"""Measuring every tile of every pair, and putting each pair's tiles together as one raster of Z_AB and Z_BA."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.geotiff import GeoTiff
from ..formats.heights import pair_tags
from ..formats.rasters import Raster, open_raster
from ..formats.scene_tiles import given_files
from ..fusion.sources import SourceDem, with_threshold
from ..geometry.camera import Space
from ..geometry.geoid import DatumShift
from ..geometry.grid import Grid, Window
from .pairs import StereoPair
from .tile import Search, Tile
from .tile_matching import TileResult, measure_tile
from .tile_report import TileReport, report_tiles

PAIR_BANDS = ("Z_AB", "Z_BA")
MOSAIC_BANDS = (*PAIR_BANDS, "NCC")
SECONDS_PER_PIXEL = 2.5e-6  # of CPU, to match a pair both ways


@dataclass(frozen=True)
class SurfaceGrid:
    """The cells of the surface to be made, and what its heights are above."""

    space: Space
    grid: Grid  # in the CRS's own unit
    datum: str
    shift: DatumShift  # from the cameras' heights to the surface's

    @property
    def metric(self) -> Grid:
        """The same cells, with coordinates in metres."""
        return self.space.in_metres(self.grid)


def _write_mosaic(
    pair: StereoPair,
    own_tiles: Sequence[Tile],
    results: Iterator[TileResult],
    surface: SurfaceGrid,
    path: Path,
    job: Job,
) -> SourceDem:
    """Take one result for each of the pair's tiles, and paste them into a scratch file."""
    grid, metric = surface.grid, surface.metric
    corners = np.hstack([tile.corners for tile in own_tiles])
    window = Window.around(*metric.to_pixel(*corners)).clipped(grid.window)
    tags = pair_tags(pair.pixel_height(metric.cell_size))
    reports: list[TileReport] = []
    with GeoTiff(path, grid.part(window), MOSAIC_BANDS, datum=surface.datum, tags=tags, scratch=True) as mosaic:
        for _, result in zip(own_tiles, results):
            reports.append(result.report)
            if result.bands is not None:
                cells, (*heights, ncc) = result.cells, result.bands
                shift = surface.shift.over(grid.part(cells))
                place = Window(cells.col - window.col, cells.row - window.row, cells.width, cells.height)
                mosaic.paste(np.array([*(np.array(heights) + shift), ncc]), place)
    report_tiles(pair.name, reports, pair.pixel_height(metric.cell_size), job)
    pixel_size = min(tile.pixel_size for tile in own_tiles)
    return with_threshold(SourceDem(open_raster(path), window, pixel_size=pixel_size), None)


def measure_pairs(
    pairs: Sequence[StereoPair], surface: SurfaceGrid, search: Search, folder: Path, job: Job
) -> list[SourceDem]:
    """Z_AB and Z_BA of each pair, as a scratch file in `folder`. All pairs' tiles share one queue."""
    grid, metric = surface.grid, surface.metric
    tiled = [(pair, list(job.checking(pair.tiles(metric, search)))) for pair in pairs]
    all_tiles = [tile for _, own_tiles in tiled for tile in own_tiles]
    pixels = sum(np.prod(tile.high - tile.low) / tile.pixel_size**2 for tile in all_tiles)
    seconds = SECONDS_PER_PIXEL * pixels
    job.info(f"The surface has {grid.width:,} × {grid.height:,} cells of {metric.cell_size:.3g} m.")
    job.info(f"Matching {pixels / 1e6:,.1f} megapixels in {len(all_tiles):,} tiles.")
    job.report_kernels(seconds)

    files = sorted({file for pair in pairs for view in (pair.left, pair.right) for file in given_files(view)})
    recipe = (files, grid, search, [pair.ground.round(2) for pair in pairs])
    results = job.map(measure_tile, all_tiles, seconds=seconds, resume=recipe)
    sources = [
        _write_mosaic(pair, own_tiles, results, surface, folder / f"pair{number}.tif", job)
        for number, (pair, own_tiles) in enumerate(tiled)
        if own_tiles
    ]
    next(results, None)  # lets the map finish: its last progress, and its journal
    return sources


def _nearest_pair(sources: Sequence[SourceDem], fused: Raster, grid: Grid, block: Window) -> np.ndarray:
    """In each cell, the two heights of the pair whose mean lies nearest to the fused surface."""
    part = grid.part(block)
    if len(sources) == 1:
        return sources[0].read(part)
    surface = fused.read(block)[0]
    chosen = np.full((2, *block.shape), np.nan, np.float32)
    least = np.full(block.shape, np.inf)
    for source in sources:
        if not source.window.clipped(block).is_empty:
            heights = source.read(part)
            distance = np.abs(heights.mean(axis=0) - surface)
            is_nearer = distance < least
            chosen[:, is_nearer] = heights[:, is_nearer]
            least[is_nearer] = distance[is_nearer]
    return chosen


def write_pair(sources: Sequence[SourceDem], fused: Raster, path: Path, grid: Grid, job: Job) -> None:
    """Z_AB and Z_BA on the whole of the output's grid. Of several pairs, each cell has its best."""
    tags = pair_tags(sources[0].pixel_height, sources[0].typical_ncc)
    blocks = tiles(grid.window)
    heights = job.map(partial(_nearest_pair, sources, fused, grid), blocks)
    threads = job.settings.worker_count
    with GeoTiff(path, grid, PAIR_BANDS, datum=sources[0].raster.datum, tags=tags, threads=threads) as pair:
        for values, block in zip(heights, blocks):
            pair.write(values, block)
