"""Fits the two tables of `algorithms/shadows/weights.py`, and prints how they do on sites that were left out.

A trial height's odds are a conditional logit of its cues. The logarithm of a height's standard deviation is linear in
what `verdict.estimate` gathers, under Student's t. With --write, the tables in the source are replaced.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from ..algorithms.execution.job import Job
from ..algorithms.formats.vectors import Table, read_table
from ..algorithms.shadows import weights
from ..algorithms.shadows.neighbours import NeighbourIndex
from ..algorithms.shadows.oriented_image import Directions
from ..algorithms.shadows.outline import OutlineKind
from ..algorithms.shadows.pipeline import ShadowOptions, measure_heights
from ..algorithms.shadows.search import HeightSearch, search
from ..algorithms.shadows.status import MEASURED
from ..algorithms.shadows.tile_cache import TileCache
from ..algorithms.shadows.verdict import estimate, verdict
from ..algorithms.simulation import sites, truth
from . import shadow_scenes
from .harness import DATA, Row, report, workspace

TURKEY = DATA / "turkey-shadows"
TURKEY_VIEWS = {"left": (149.18, 64.0, 333.15, 73.76), "right": (149.18, 64.0, 259.81, 78.15)}
IKONOS = (DATA / "ikonos" / "po_97258_pan_0000000.tif", (144.3768, 34.14237, 61.696, 62.14864))
CARDIFF_ANGLES = (173.2, 16.3, 284.9, 59.6)
SITE_WEIGHTS = {
    "turkey": 0.6,
    "ikonos": 3.0,
    "cardiff": 3.0,
    "simulated": 0.5,
}  # of one building: turkey's come 4 times
REFERENCE_SIGMAS = {"turkey": 1.3, "ikonos": 1.3, "cardiff": 0.6, "simulated": 0.6}  # metres
SIMULATED_FLOOR = 0.6  # metres added to a simulated error: no real roof has so clean an edge
BLUNDER = 0.003  # the chance that a reference height is of something else
FREEDOM = 4.0  # of Student's t
SIGMA_PER_SCALE = 1.1  # with which two sigmas hold 91% of that distribution
HEIGHT_RIDGE, ERROR_RIDGE = 0.05, 0.5  # the penalties on the squares of the weights
FOLDS, FOLD_RUN = 3, 8  # runs of outlines go to one fold, as they are neighbours
# The sign that each weight must have, as a cue may only count the way that its name says. 0 leaves it free.
HEIGHT_SIGNS = {
    **dict.fromkeys(("tip_edge", "sharp_tip", "flank_edge", "flank_step", "flank_foot", "wall_foot"), 1),
    **dict.fromkeys(("roof_edge", "roof_drop", "roof_drop_nearby", "same_design", "same_class"), 1),
    **dict.fromkeys(("lit_inside", "any_light_inside", "dark_beyond", "shadow_beyond", "edge_further_out"), -1),
    **dict.fromkeys(("mottled_inside", "tip_seen", "tall", "slender", "low"), -1),
}
ERROR_SIGNS = {
    "always": 0,
    **dict.fromkeys(("spread", "far_rivals", "tall", "misshapen_tip", "stray_outline"), 1),
    **dict.fromkeys(("lit_inside", "mottled_inside", "dark_beyond"), 1),
    **dict.fromkeys(("tip_support", "sharp_tip", "tip_seen", "wall_foot"), -1),
}


@dataclass(frozen=True)
class Example:
    site: str
    case: str
    key: int
    reference: float
    search: HeightSearch


def _examples(
    site: str, case: str, image: Path, outlines: Table, angles: Directions, kind: int = 0, dem: Path | None = None
) -> Iterator[Example]:
    """Each building's search among its neighbours, as the present weights place them."""
    survey = measure_heights(image, outlines, angles, dem, ShadowOptions(OutlineKind(kind)))
    index = NeighbourIndex({key: each.known for key, each in survey.solved.items()})
    tiles = TileCache(survey.image.raster)
    for group in survey.groups:
        for key, outline in group.outlines(group.scene()).items():
            attributes = outlines.features[key].attributes
            if reference := attributes.get("ref_height") or attributes.get("eave_height"):
                moved = outline.moved(survey.solved[key].fit.shift)
                if found := search(tiles, moved, partial(index.around, own=key), ShadowOptions.max_height):
                    yield Example(site, case, key, reference, found)


def real_examples() -> Iterator[Example]:
    for view, angles in TURKEY_VIEWS.items():
        image, roofs = TURKEY / f"{view}.tif", read_table(TURKEY / f"roofs_{view}.geojson")
        yield from _examples("turkey", "turkey, roofs and a DEM", image, roofs, angles, dem=TURKEY / "dtm.tif")
        yield from _examples(
            "turkey", "turkey, footprints", image, read_table(TURKEY / "footprints.geojson"), angles, 1
        )
    yield from _examples("ikonos", "ikonos", IKONOS[0], read_table(DATA / "ikonos" / "roofs.geojson"), IKONOS[1])
    for name in ("P1", "P3"):
        roofs = read_table(DATA / "cardiff" / f"{name}_roofs.geojson")
        yield from _examples("cardiff", "cardiff", DATA / "cardiff" / f"{name}.tif", roofs, CARDIFF_ANGLES)


def simulated_examples() -> Iterator[Example]:
    """Where every second outline is left out, shadows end on roofs that are not known."""
    cases = (  # scene, angles, pixel size, bands, outline kind, every how many outlines
        (sites.town(3, sites.Site(relief=0)), (140.0, 35.0, 240.0, 72.0), 0.5, 3, 0, 1),
        (sites.town(4, sites.Site(relief=0)), (205.0, 28.0, 100.0, 80.0), 0.6, 1, 1, 1),
        (shadow_scenes.lakeside(4), (160.0, 42.0, 0.0, 90.0), 0.6, 3, 1, 1),
        (shadow_scenes.lakeside(5), (195.0, 50.0, 80.0, 80.0), 0.6, 1, 0, 1),
        (shadow_scenes.downtown(2), (140.0, 40.0, 60.0, 66.0), 1.0, 1, 0, 2),
        (shadow_scenes.downtown(3), shadow_scenes.PAPER, 1.0, 1, 0, 2),
        (shadow_scenes.estate(sites.Site(640, relief=0), 2), shadow_scenes.PAPER, 1.0, 1, 0, 1),
    )
    for scene, angles, pixel, bands, kind, every in cases:
        with workspace() as folder, Job() as job:
            view = shadow_scenes.photograph(folder / "image.tif", scene, angles, pixel, bands, job)
            outlines = truth.footprints(scene) if kind else truth.roofs_as_seen(scene, view)
            outlines = replace(outlines, features=outlines.features[::every])
            yield from _examples("simulated", "simulated", folder / "image.tif", outlines, angles, kind)


def _minimised(loss: object, signs: dict[str, int]) -> dict[str, float]:
    bounds = [(0 if sign > 0 else None, 0 if sign < 0 else None) for sign in signs.values()]
    found = minimize(loss, np.zeros(len(signs)), jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6})
    return {name: round(float(weight), 2) + 0.0 for name, weight in zip(signs, found.x)}


def fit_height_weights(examples: Sequence[Example]) -> dict[str, float]:
    """Maximise the odds that fall near each reference height."""
    cues = np.concatenate([np.column_stack([each.search.cues[name] for name in HEIGHT_SIGNS]) for each in examples])
    counts = [len(each.search.heights) for each in examples]
    starts, owners = np.cumsum([0, *counts[:-1]]), np.repeat(np.arange(len(examples)), counts)
    residuals = np.concatenate(
        [
            (each.search.heights - each.reference) / (REFERENCE_SIGMAS[each.site] + each.reference / 100)
            for each in examples
        ]
    )
    nearness = np.exp(-0.5 * residuals**2) + BLUNDER
    importance = np.array([SITE_WEIGHTS[each.site] for each in examples])

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        scores = cues @ trial
        odds = np.exp(scores - np.maximum.reduceat(scores, starts)[owners])
        odds /= np.add.reduceat(odds, starts)[owners]
        likelihoods = np.add.reduceat(odds * nearness, starts)
        gradient = (odds * (1 - nearness / likelihoods[owners]) * importance[owners]) @ cues
        return HEIGHT_RIDGE * trial @ trial - importance @ np.log(likelihoods), gradient + 2 * HEIGHT_RIDGE * trial

    return _minimised(loss, HEIGHT_SIGNS)


def fit_error_weights(examples: Sequence[Example]) -> dict[str, float]:
    """Maximise the likelihood of the errors that the present height weights make."""
    estimates = [estimate(replace(each.search)) for each in examples]
    doubts = np.array([[each.doubts[name] for name in ERROR_SIGNS] for each in estimates])
    floors = [SIMULATED_FLOOR * (each.site == "simulated") for each in examples]
    errors = np.hypot([found.height - each.reference for found, each in zip(estimates, examples)], floors)
    importance = np.array([SITE_WEIGHTS[each.site] for each in examples])

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        logs = doubts @ trial
        squares = (SIGMA_PER_SCALE * errors * np.exp(-logs)) ** 2 / FREEDOM
        total = importance @ (logs + (FREEDOM + 1) / 2 * np.log1p(squares))
        gradient = (importance * (1 - (FREEDOM + 1) * squares / (1 + squares))) @ doubts
        return total + ERROR_RIDGE * trial @ trial, gradient + 2 * ERROR_RIDGE * trial

    return _minimised(loss, ERROR_SIGNS)


def fit_tables(examples: Sequence[Example]) -> tuple[dict[str, float], dict[str, float]]:
    heights = fit_height_weights(examples)
    with patch.dict(weights.HEIGHT_WEIGHTS, heights, clear=True):
        return heights, fit_error_weights(examples)


def _outcomes(training: Sequence[Example], tested: Sequence[Example]) -> list[tuple[str, float, float, bool]]:
    heights, errors = fit_tables(training)
    with patch.dict(weights.HEIGHT_WEIGHTS, heights, clear=True), patch.dict(weights.ERROR_WEIGHTS, errors, clear=True):
        fits = [verdict(replace(each.search)) for each in tested]
    return [
        (each.case, abs((fit.height or np.inf) - each.reference), fit.sigma or np.nan, fit.status in MEASURED)
        for each, fit in zip(tested, fits)
    ]


def summary(errors: np.ndarray, sigmas: np.ndarray, is_trusted: np.ndarray) -> str:
    """`errors` are absolute, and infinite where there is no height."""
    figures = f"{np.mean(errors <= 3):.0%} of {len(errors)} within 3 m; {is_trusted.mean():.0%} measured"
    if not is_trusted.any():
        return figures
    errors, sigmas = errors[is_trusted], sigmas[is_trusted]
    return (
        f"{figures}, and of those {np.mean(errors <= 3):.0%} within 3 m, {np.sum(errors > 5)} over 5 m wrong, "
        f"{np.mean(errors <= 2 * sigmas):.0%} within 2 sigmas; median sigma {np.median(sigmas):.2f} m"
    )


def _rows(label: str, outcomes: list[tuple[str, float, float, bool]]) -> Iterator[Row]:
    for case in dict.fromkeys(case for case, *_ in outcomes):
        columns = zip(*(values for name, *values in outcomes if name == case))
        yield f"{case}, {label}", summary(*map(np.array, columns))


def left_out(examples: Sequence[Example]) -> Iterator[Row]:
    for site in ("turkey", "ikonos", "cardiff"):
        others = [each for each in examples if each.site != site]
        yield from _rows("site left out", _outcomes(others, [each for each in examples if each.site == site]))
    outcomes = []
    for fold in range(FOLDS):
        is_tested = [each.key // FOLD_RUN % FOLDS == fold for each in examples]
        training = [each for each, tested in zip(examples, is_tested) if not tested]
        outcomes += _outcomes(training, [each for each, tested in zip(examples, is_tested) if tested])
    yield from _rows("a third of the buildings left out", outcomes)


def write_tables(examples: Sequence[Example]) -> None:
    """Replace the numbers in the source, and keep its comments."""
    path = Path(weights.__file__)
    parts = path.read_text(encoding="utf-8").split("ERROR_WEIGHTS =")
    for index, table in enumerate(fit_tables(examples)):
        for name, weight in table.items():
            parts[index] = re.sub(rf'"{name}": [-\d.]+', f'"{name}": {weight}', parts[index])
    path.write_text("ERROR_WEIGHTS =".join(parts), encoding="utf-8")


def fitted_weights() -> Iterator[Row]:
    examples = [*real_examples(), *simulated_examples()]
    if "--write" in sys.argv:
        write_tables(examples)
    yield from left_out(examples)


if __name__ == "__main__":
    report(fitted_weights)
