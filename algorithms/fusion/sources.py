"""The DEMs to be fused, and what samples of them say about their noise and their vertical offsets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..execution.job import Job
from ..formats.heights import pixel_height, read_keeping_walls, typical_ncc
from ..formats.rasters import Raster
from ..geometry.grid import Grid, Window
from ..geometry.robust import nmad

SAMPLES, SAMPLE_SIDE = 4, 128  # windows each way, and their cells
THRESHOLD_IN_MEDIANS = 8.0  # true matches' inconsistency has a long tail, on slopes; blunders lie far past it
THRESHOLD_IN_PIXELS = 1.0  # of disparity: the least threshold where the stereo angle is known
LEAST_THRESHOLD = 0.01  # metres
NEIGHBOURS = 4  # other DEMs that each is compared with
SAME_LEVEL = 0.5  # pixels of disparity between pairs whose cameras were adjusted together
FEWEST_COMMON = 50  # cells, for an offset
UNKNOWN_CONSISTENCY = 0.1  # of a cell's width, for a pair whose samples are all empty
LEAST_VARIANCE_SHARE = 0.25  # of the variance between the two closest DEMs: none may claim perfection


@dataclass(frozen=True)
class SourceDem:
    """One DEM, or one pair's two, and what is known of its errors."""

    raster: Raster
    window: Window  # its place in the output grid
    threshold: float = np.inf  # metres of |Z_AB − Z_BA| above which a cell is dropped
    consistency: float = np.nan  # the median |Z_AB − Z_BA|; NaN for a plain DEM
    pixel_height: float = np.nan  # metres of height in a pixel of disparity
    scatter: float = np.nan  # robust deviation from the other DEMs, in metres
    offset: float = 0.0  # metres by which it lies above the others
    pixel_size: float = 0.0  # of the images that were matched, in metres; 0 if it is not known
    typical_ncc: float = np.nan  # the median correlation of the images

    @property
    def is_pair(self) -> bool:
        """Whether it holds both directions' heights, Z_AB and Z_BA."""
        return len(self.raster.bands) >= 2

    def read(self, grid: Grid) -> np.ndarray:
        """(Z_AB, Z_BA), or one height twice."""
        heights = replace(self.raster, bands=self.raster.bands[:2])
        return read_keeping_walls(heights, grid)[[0, -1]] - np.float32(self.offset)

    def read_ncc(self, grid: Grid) -> np.ndarray:
        """How well the images correlated. Only the stereo tool's scratch files say it of each cell, in band 3."""
        if len(self.raster.bands) > 2:
            return self.raster.read_onto(grid, "near", self.raster.bands[2:])[0]
        return np.full(grid.shape, self.typical_ncc, np.float32)

    def consistent(self, grid: Grid) -> np.ndarray:
        """The mean of Z_AB and Z_BA, and NaN where they differ by more than the threshold."""
        first, second = self.read(grid)
        return np.where(np.abs(first - second) <= self.threshold, (first + second) / 2, np.float32(np.nan))


def _samples(area: Window) -> list[Window]:
    """Small windows spread evenly over the area."""
    width = min(SAMPLE_SIDE, math.ceil(area.width / SAMPLES))
    height = min(SAMPLE_SIDE, math.ceil(area.height / SAMPLES))
    shares = (np.arange(SAMPLES) + 0.5) / SAMPLES
    cols = [area.col + int(share * area.width - width / 2) for share in shares]
    rows = [area.row + int(share * area.height - height / 2) for share in shares]
    return [Window(col, row, width, height) for row in rows for col in cols]


def _finite(layers: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([layer.ravel() for layer in layers])
    return values[np.isfinite(values)]


def with_threshold(source: SourceDem, threshold: float | None) -> SourceDem:
    """The source with its typical inconsistency, and the given threshold or one estimated from that."""
    if not source.is_pair:
        return source
    raster = source.raster
    per_pixel = pixel_height(raster)
    samples = [raster.read(window) for window in _samples(raster.grid.window)]
    gaps = _finite([np.abs(bands[0] - bands[1]) for bands in samples])
    nccs = _finite([bands[2:] for bands in samples])
    ncc = float(np.median(nccs)) if nccs.size else typical_ncc(raster)
    typical = float(np.median(gaps)) * raster.height_unit if gaps.size else UNKNOWN_CONSISTENCY * raster.grid.cell_size
    estimate = THRESHOLD_IN_PIXELS * per_pixel if per_pixel > 0 else THRESHOLD_IN_MEDIANS * typical
    chosen = max(estimate, LEAST_THRESHOLD) if threshold is None else threshold
    return replace(source, threshold=chosen, consistency=typical, pixel_height=per_pixel, typical_ncc=ncc)


def _compare(grid: Grid, pair: tuple[SourceDem, SourceDem]) -> tuple[float, float] | None:
    """The median and the robust deviation of one source less another."""
    first, second = pair
    parts = [grid.part(window) for window in _samples(first.window.clipped(second.window))]
    differences = _finite([first.consistent(part) - second.consistent(part) for part in parts])
    if differences.size < FEWEST_COMMON:
        return None
    return float(np.median(differences)), nmad(differences)


def _links(sources: Sequence[SourceDem]) -> list[tuple[int, int]]:
    """Each source with the few that it overlaps most, the next in order first, so that work stays linear."""
    links = set()
    for own, source in enumerate(sources):
        others = [index % len(sources) for index in range(own + 1, own + len(sources))]
        area = {other: np.prod(source.window.clipped(sources[other].window).shape) for other in others}
        overlapping = [other for other in others if area[other]]
        ranked = sorted(overlapping, key=lambda other: -round(np.log2(area[other])))
        links |= {(min(own, other), max(own, other)) for other in ranked[:NEIGHBOURS]}
    return sorted(links)


def levelled(sources: Sequence[SourceDem], grid: Grid, job: Job) -> list[SourceDem]:
    """The sources with offsets that make them agree while their median level stays, and with their scatter."""
    links = _links(sources)
    results = job.map(partial(_compare, grid), [(sources[a], sources[b]) for a, b in links])
    found = [(link, result) for link, result in zip(links, list(results)) if result]
    if not found:
        return list(sources)
    design = np.zeros((len(found), len(sources)))
    for row, (link, _) in zip(design, found):
        row[list(link)] = 1, -1
    differences, deviations = np.array([result for _, result in found]).T
    linked = design.any(axis=0)
    offsets = np.linalg.lstsq(design, differences, rcond=None)[0]
    offsets[linked] -= np.median(offsets[linked])
    # Stereo pairs that nearly agree are all measurements of the one true level, so their mean is better still.
    near = linked & (np.abs(offsets) < SAME_LEVEL * np.array([source.pixel_height for source in sources]))
    offsets[linked] -= offsets[near].mean() if near.sum() > linked.sum() / 2 else 0
    # The variance of a difference is the sum of both sources' (the three-cornered hat).
    variances = np.linalg.lstsq(np.abs(design), deviations**2, rcond=None)[0]
    variances = np.maximum(variances, LEAST_VARIANCE_SHARE * deviations.min() ** 2)
    return [
        replace(source, offset=source.offset + float(offset), scatter=float(np.sqrt(variance))) if known else source
        for source, offset, variance, known in zip(sources, offsets, variances, linked)
    ]
