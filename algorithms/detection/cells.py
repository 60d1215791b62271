"""Which cells of a surface model are buildings: a logistic score of their cues, shared within each facet."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..execution.job import Job
from ..formats.geotiff import GeoTiff
from ..formats.rasters import open_raster
from ..geometry.grid import Window
from ..imaging.filters import without_gaps
from ..surface.facets import FACET_FLOOR, find_facets
from ..surface.scoring import Weights, log_odds
from .cues import RaisedCells, image_cues, pooled, surface_cues
from .site import SurfaceSite
from .weights import WEIGHTS

LOWEST = 2.0  # metres above the ground; cars and hedges are lower
MARGIN = 20.0  # metres read around a tile, for the cues and for the facets that cross its edge
SECONDS_PER_CELL = 4e-6
LEAST_SEEN = 0.5  # of the raised cells, that the image must show for its cues to count


def raised_cells(site: SurfaceSite, window: Window) -> RaisedCells:
    """A window's surface, with its facets."""
    heights = site.dem.read(site.grid.part(window))
    ground = without_gaps(site.ground(window))
    errors = site.dem.errors
    facets = find_facets(heights.measured, ground, heights.filled - ground > FACET_FLOOR, errors, site.cell)
    surface = facets.deblurred(heights.filled, errors.blur)
    height = np.nan_to_num(surface - ground)
    return RaisedCells(without_gaps(surface), height, height > LOWEST, facets, errors)


def cues_of(cells: RaisedCells, site: SurfaceSite, window: Window) -> dict[str, np.ndarray]:
    """The cues of each raised cell, with the image's if it shows them."""
    cues = surface_cues(cells)
    if site.image:
        bands = site.image.read(site.grid.part(window))
        if np.isfinite(bands[0][cells.raised]).mean() > LEAST_SEEN:
            cues.update(image_cues(cells, bands, site.image))
    return pooled(cells, cues)


def building_scores(cues: dict[str, np.ndarray], smoothed: float, weights: Weights = WEIGHTS) -> np.ndarray:
    """The log-odds that each cell is a building's. `smoothed` blends the weights for sharp and smoothed surfaces."""

    def score(table: str, values: dict[str, np.ndarray]) -> np.ndarray:
        by_surface = log_odds(weights[table], values)
        if "green" not in values:
            return by_surface
        return log_odds(weights[f"{table}, with an image"], {**values, "by the surface": by_surface})

    return (1 - smoothed) * score("sharp", cues) + smoothed * score("smoothed", cues)


def _prepare_tile(site: SurfaceSite, with_scores: bool, tile: Window) -> np.ndarray:
    window = tile.grown(max(round(MARGIN / site.cell), 1)).clipped(site.grid.window)
    measured = site.heights(window)
    layers = np.array([measured, np.full_like(measured, np.nan)])
    if np.isfinite(measured).any() and min(window.shape) > 1:
        cells = raised_cells(site, window)
        layers[0] = np.where(np.isfinite(measured), cells.surface, np.nan)
        if with_scores and cells.raised.any():
            layers[1][cells.raised] = building_scores(cues_of(cells, site, window), site.dem.errors.smoothed)
    return layers[(slice(None), *tile.within(window))]


def prepare(
    site: SurfaceSite, windows: list[Window], with_scores: bool, folder: Path, recipe: object, job: Job
) -> SurfaceSite:
    """The site with its walls deblurred in these tiles and, if asked, their cells scored. The file goes in `folder`."""
    seconds = SECONDS_PER_CELL * sum(window.width * window.height for window in windows)
    results = job.map(partial(_prepare_tile, site, with_scores), windows, seconds=seconds, resume=("cells", recipe))
    with GeoTiff(folder / "prepared.tif", site.grid, ["surface", "score"], scratch=True) as file:
        for layers, window in zip(results, windows):
            file.write(layers, window)
    return replace(site, prepared=open_raster(folder / "prepared.tif"))
