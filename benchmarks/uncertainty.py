"""Fits the error estimate of `fusion/uncertainty.py`, and says how it holds on each site when that site is left out.

A rectified pair counts as a surface whose heights are its disparities, with one metre to the pixel.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize

from ..algorithms.execution.job import Job
from ..algorithms.execution.kernels import allow_numba
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.rasters import open_raster, warp
from ..algorithms.fusion.rules import Fused, Stack, best_surface
from ..algorithms.fusion.sources import SourceDem, levelled
from ..algorithms.fusion.uncertainty import FITTED, ErrorCues, UncertaintyModel, standard_error
from ..algorithms.geometry.grid import Grid
from ..algorithms.imaging.filters import nearest_in_row
from ..algorithms.stereo import pipeline
from ..algorithms.stereo.matching import Matcher, match_pair
from .harness import DATA, Row, report, workspace

CELLS = 3000  # taken from each surface
DEGREES_OF_FREEDOM = 3  # of Student's t, whose tails are as long as the errors'
WITHIN_ONE = 0.71  # the share of errors that the fitted estimate is scaled to hold


@dataclass(frozen=True, eq=False)
class ErrorSample:
    """Measured cells of one surface: their cues, and their errors once the median is removed."""

    site: str
    kind: str
    cues: ErrorCues
    errors: np.ndarray

    def scores(self, model: UncertaintyModel) -> np.ndarray:
        """Each error in estimated standard deviations."""
        return np.abs(self.errors) / standard_error(self.cues, model)


def _sample(site: str, kind: str, layers: np.ndarray, truth: np.ndarray) -> ErrorSample:
    errors = layers[0] - truth
    known = np.flatnonzero(np.isfinite(errors))
    chosen = np.random.default_rng(0).choice(known, CELLS, replace=False)
    cues = ErrorCues(*(layer.ravel()[chosen].astype(float) for layer in layers[1:]))
    return ErrorSample(site, kind, cues, errors.ravel()[chosen] - np.nanmedian(errors))


def _layers(fused: Fused) -> np.ndarray:
    return np.array([fused.heights, *fused.cues()])


def _triplet(scene: str, resolution: float | None) -> list[ErrorSample]:
    """A triplet's fused surface, and each of its pairs alone."""
    truth, samples = open_raster(DATA / "zy3" / f"{scene}_truth.tif"), []
    cells = f"{resolution} m cells" if resolution else "default cells"
    fuse_sources = pipeline.fuse_sources

    def record(sources: Sequence[SourceDem], grid: Grid, *others: Any, **named: Any) -> Any:
        groups = [("triplets", levelled(sources, grid, Job())), *(("pairs", [source]) for source in sources)]
        for name, group in groups:
            layers = warp(_layers(best_surface(Stack.read(group, grid))), grid, truth.grid, "near")
            samples.append(_sample("zy3", f"zy3 {name}, {cells}", layers, truth.read()[0]))
        return fuse_sources(sources, grid, *others, **named)

    images = sorted((DATA / "zy3").glob(f"{scene}_view?.tif"))
    with workspace() as folder, mock.patch.object(pipeline, "fuse_sources", record):
        options = pipeline.StereoOptions(resolution=resolution)
        pipeline.make_surface(images, folder / "dsm.tif", options=options, job=Job(settings=Settings(processes=False)))
    return samples


def _rectified(site: str, left: np.ndarray, right: np.ndarray, truth: np.ndarray) -> ErrorSample:
    truth = np.where(np.isfinite(truth) & (truth > 0), truth, np.nan)
    forward, backward = match_pair(left, right, 0, int(1.1 * np.nanmax(truth)), Matcher.SEMI_GLOBAL)
    pair = np.array([[forward.checked, -nearest_in_row(backward.disparity, forward.checked)]])
    raster = replace(open_raster(DATA / "cones" / "truth.tif"), bands=(1, 2))  # only its being a pair is looked at
    source = SourceDem(raster, raster.grid.window, threshold=1.0, pixel_height=1.0)
    return _sample(site, site, _layers(best_surface(Stack.of([source], pair, forward.ncc[None], 1.0))), truth)


def _samples() -> Iterator[ErrorSample]:
    from skimage.data import stereo_motorcycle

    for scene in ("0066", "0072", "0074", "0079"):
        for resolution in (None, 5):
            yield from _triplet(scene, resolution)
    for site, kind in (("cones", "tif"), ("dublin", "png")):
        names = f"left.{kind}", f"right.{kind}", "truth.tif"
        yield _rectified(site, *(open_raster(DATA / site / name).read_grey() for name in names))
    left, right, truth = stereo_motorcycle()
    yield _rectified("motorcycle", left.mean(axis=2, dtype=np.float32), right.mean(axis=2, dtype=np.float32), truth)


def fit(samples: Sequence[ErrorSample]) -> UncertaintyModel:
    """The most likely model, with every site and every kind within it weighted alike, scaled to hold WITHIN_ONE."""
    kinds = {site: {each.kind for each in samples if each.site == site} for site in {each.site for each in samples}}
    shares = [1 / len(kinds[each.site]) / sum(other.kind == each.kind for other in samples) for each in samples]
    weights = np.repeat(shares, CELLS) / (CELLS * sum(shares))
    cues = ErrorCues(*map(np.concatenate, zip(*(each.cues for each in samples))))
    errors = np.concatenate([each.errors for each in samples])

    def misfit(values: np.ndarray) -> float:
        sigma = standard_error(cues, UncertaintyModel(*values))
        tails = np.log1p((errors / sigma) ** 2 / DEGREES_OF_FREEDOM)
        return float(weights @ (np.log(sigma) + (DEGREES_OF_FREEDOM + 1) / 2 * tails))

    start = UncertaintyModel(pixel=0.1, mismatch=1.0, inconsistency=1.0, relief=0.1)
    likeliest = UncertaintyModel(*optimize.minimize(misfit, start, bounds=[(1e-3, 10)] * len(start)).x)
    scores = np.abs(errors) / standard_error(cues, likeliest)
    order = np.argsort(scores)
    scale = scores[order][np.searchsorted(weights[order].cumsum(), WITHIN_ONE)]
    return UncertaintyModel(*(scale * np.array(likeliest)))


def _coverage(samples: Sequence[ErrorSample], model: UncertaintyModel) -> str:
    scores = np.concatenate([each.scores(model) for each in samples])
    return f"{np.mean(scores <= 1):.0%} and {np.mean(scores <= 3):.0%}"


def real_errors() -> Iterator[Row]:
    allow_numba()
    samples = list(_samples())
    yield "fitted to all sites", ", ".join(f"{name}={value:.3g}" for name, value in fit(samples)._asdict().items())
    for site in dict.fromkeys(each.site for each in samples):
        without = fit([each for each in samples if each.site != site])
        for kind in dict.fromkeys(each.kind for each in samples if each.site == site):
            own = [each for each in samples if each.kind == kind]
            figures = f"{_coverage(own, without)} with the site left out; {_coverage(own, FITTED)} as shipped"
            yield f"{kind}: within one and three sigma", figures


if __name__ == "__main__":
    report(real_errors)
