"""The cells of a surface: how far they reach and how large they are, and why too few of them may get a height."""

from __future__ import annotations

from collections.abc import Sequence

from shapely.geometry import box
from shapely.ops import unary_union

from ..errors import InputError
from ..execution.job import Job
from ..fusion.pipeline import Coverage
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from ..geometry.grid import Grid, round_size
from .mask import Mask
from .overlap import outside_extent
from .pairs import FINEST_NEEDED, StereoPair

FINEST_CELL = 0.25  # of a pixel; smaller cells hold nothing more, and are most likely a slip of the unit
FEWEST_CELLS = 12  # across the overlap; with fewer, most lie on its rim, and the cell size is most likely a slip
MOSTLY_EMPTY = 0.5  # of the overlap; a surface with less measured is warned of


def _require_fitting_resolution(pairs: Sequence[StereoPair], resolution: float) -> None:
    pixel = min(pair.pixel_size for pair in pairs)
    if resolution < FINEST_CELL * pixel:
        raise InputError(
            f"A resolution of {resolution:g} m is far finer than the pixels of {pairs[0].name} ({pixel:.2g} m). "
            f"Give at least {FINEST_CELL * pixel:.2g}, in metres, or leave it empty."
        )
    widest = max(pairs, key=lambda pair: pair.width)
    coarsest = max(widest.width / FEWEST_CELLS, FINEST_NEEDED * pixel)
    if resolution > coarsest:
        raise InputError(
            f"A resolution of {resolution:g} m is too coarse for {widest.name}, which overlap by only about "
            f"{widest.width:,.0f} m. Set RESOLUTION to {round_size(coarsest / 1.2):g} m or less, or leave it empty."
        )


def output_grid(
    pairs: Sequence[StereoPair], space: Space, area: Bounds | None, resolution: float | None, mask: Mask | None
) -> Grid:
    """The grid over all that the pairs cover within `area`, which is in metres."""
    covered = unary_union([pair.overlap for pair in pairs])
    if area:
        covered = covered.intersection(box(*area))
    if not covered.area:
        raise outside_extent([view for pair in pairs for view in (pair.left, pair.right)])
    if mask and not covered.difference(mask.shape).area:
        raise InputError(f"The mask, {mask.name}, covers all the ground. It must hold the areas not to measure.")
    if resolution is not None:
        _require_fitting_resolution(pairs, resolution)
    return space.grid(covered.bounds, resolution or round_size(min(pair.pixel_size for pair in pairs)))


def _resolution_doubt(pairs: Sequence[StereoPair], metric: Grid) -> str:
    reduction = pairs[0].matched_size(metric.cell_size) / pairs[0].pixel_size
    if reduction < FINEST_NEEDED:
        return ""
    return (
        f" The resolution, {metric.cell_size:g} m, may be too coarse for this scene: the images were reduced "
        f"{reduction:.0f} times. Try a finer RESOLUTION."
    )


def check_coverage(coverage: Coverage, pairs: Sequence[StereoPair], metric: Grid, mask: Mask | None, job: Job) -> None:
    """Refuse a surface in which nothing was measured, and warn of one in which little was."""
    doubt = _resolution_doubt(pairs, metric)
    if not coverage.measured:
        raise InputError(
            f"Nothing could be matched between {pairs[0].name} here.{doubt} Check for cloud, water or no-data, and "
            "that the extent is more than a few cells wide."
        )
    overlap = unary_union([pair.overlap for pair in pairs]).intersection(box(*metric.bounds))
    if mask and not mask.shape.intersects(overlap):
        job.warn(f"The mask, {mask.name}, has no polygon where the images overlap, and changes nothing. Check its CRS.")
    share = coverage.measured * metric.cell_size**2 / (overlap.difference(mask.shape) if mask else overlap).area
    if share < MOSTLY_EMPTY:
        job.warn(
            f"Only {share:.0%} of the overlap could be measured. The rest is filled or empty: see the quality "
            f"raster.{doubt}"
        )
