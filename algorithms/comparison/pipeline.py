"""A DEM against a reference, a block at a time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster
from ..geometry.grid import Window
from .doubts import doubts
from .report import figure_rows, page
from .statistics import Figures, Tally

RESAMPLINGS = ("near", "bilinear", "average")
SECONDS_PER_CELL = 1e-7
BOWING = 50  # a straight edge bows out in another CRS by less than its length over this


def compare_dems(
    dem: PathLike,
    reference: PathLike,
    difference: PathLike | None = None,
    report: PathLike | None = None,
    resampling: str = "near",
    job: Job | None = None,
) -> Figures:
    """Compare a DEM with a reference, by the robust measures of Höhle and Höhle (2009) among others.

    Args:
        dem, reference: Rasters of heights, on any grids and in any CRSs. The comparison is on the reference's grid.
        difference: A GeoTIFF for `dem` minus `reference`, in metres.
        report: An HTML page for the figures and their histogram.
        resampling: How the DEM is brought to the reference's grid: "near", "bilinear" or "average".
        job: Takes the log and the progress, and can cancel.

    Returns:
        The figures of `dem` minus `reference`, in metres.
    """
    job = job or Job()
    if resampling not in RESAMPLINGS:
        raise InputError(f"'{resampling}' is not a way to resample. Choose one of {', '.join(RESAMPLINGS)}.")
    tested, truth = _open_dem(dem, job), _open_dem(reference, job)
    subtract = partial(_subtract, tested, truth, _overlap(tested, truth), resampling)
    windows = tiles(truth.grid.window)
    tally = Tally()
    with staged([dem, reference]) as stage:
        raster_draft, report_draft = stage.optional(difference), stage.optional(report)
        with GeoTiff(raster_draft, truth.grid, ["DEM minus reference (m)"]) as output:
            blocks = job.map(subtract, windows, seconds=SECONDS_PER_CELL * truth.grid.width * truth.grid.height)
            for (differences, reference_cells), window in zip(blocks, windows):
                output.write(differences, window)
                tally.add(differences, reference_cells)
        if not tally.count:
            raise InputError(
                f"{tested.path} has no height wherever {truth.path} has one: their data do not overlap. "
                "Check that both show the same place, and that neither is all no-data."
            )
        figures = tally.figures()
        warnings = list(doubts(tested, truth, figures))
        for name, value, _ in figure_rows(figures):
            job.info(f"{name}: {value}")
        for warning in warnings:
            job.warn(warning)
        if report_draft:
            report_draft.write_text(page(tested, truth, tally, warnings), "utf-8", "replace")
    return figures


def _open_dem(path: PathLike, job: Job) -> Raster:
    raster = open_raster(path).as_values()
    raster.require_georeferencing()
    if len(raster.bands) > 1:
        job.warn(f"{raster.name} has {len(raster.bands)} bands. Only the first is compared.")
    unit = "" if raster.height_unit == 1 else ", converted from feet"
    job.info(f"{raster.name}: {raster.datum or 'no height datum is stated'}{unit}.")
    return replace(raster, bands=raster.bands[:1])


def _overlap(dem: Raster, truth: Raster) -> Window:
    """The part of the reference's grid that the DEM may reach."""
    for source, target in ((dem, truth), (truth, dem)):
        bounds = source.grid.extent.bounds_in(target.grid.crs)
        if np.isfinite(bounds).all():
            window = target.grid.window_over(bounds)
            window = window.grown(max(window.shape) // BOWING).clipped(target.grid.window)
            if window.is_empty:
                raise InputError(
                    f"{dem.path} and {truth.path} do not overlap. "
                    "Check that both show the same place, each in its right CRS."
                )
            return window if target is truth else truth.grid.window
    return truth.grid.window


def _subtract(dem: Raster, truth: Raster, overlap: Window, resampling: str, window: Window) -> tuple[np.ndarray, int]:
    """A block's differences, and the number of its cells where the reference is known."""
    known = truth.read(window)[0] * np.float32(truth.height_unit)
    heights = np.full(window.shape, np.nan, np.float32)
    shared = window.clipped(overlap)
    if not shared.is_empty:
        heights[shared.within(window)] = dem.read_heights(truth.grid.part(shared), resampling)[0]
    return heights - known, int(np.isfinite(known).sum())
