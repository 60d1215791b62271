"""Fitting every score once for each town left out, and once on all of them.

A score that builds on another is fitted on what that one says of towns it has not seen, as it will be used. So a town
that is left out gives no row to any of its own scores. It does reach them at second hand, as one of the towns that
those earlier scores were fitted on.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algorithms.outlines.clicks import pick_clicked
from ...algorithms.outlines.scores import Cues, FittedScore, OutlineScores
from ...algorithms.outlines.search import pick_roofs
from .examples import Examples, gather_examples
from .learning import fit_score, joined, logistic_batches, ranking_batches, town_weights
from .pixels import fit_roof_map, pixel_rows
from .samples import TOWNS, LabelledImage

ALL = "all"
FOLDS = (*TOWNS, "ikonos", "turkey", ALL)
RIGHT = 0.5  # intersection over union
MATCH = (0.3, 0.9)  # the overlaps from which a candidate is no match for the search to a perfect one
LARGE = 1.3  # the log size, against a house's, up to which a larger roof's click counts for more
# The number of hinges, the steps of the descent, and the ridge penalty.
SEARCH, CLICK, CONFIDENCE = (8, 3000, 1e-3), (4, 1500, 1e-2), (1, 500, 5e-3)

Folds = dict[str, FittedScore]


def _unseen(folds: Folds, image: LabelledImage) -> FittedScore:
    return folds.get(image.town, folds[ALL])


def _fit_chances(cues: Cues, targets: np.ndarray, towns: Sequence[str], settings: tuple[int, int, float]) -> Folds:
    weights = {fold: town_weights(towns, fold) for fold in FOLDS}
    return {
        fold: fit_score(cues, ["odds"], logistic_batches(targets[:, None], weights[fold]), *settings) for fold in FOLDS
    }


def fit_roof_maps(images: Sequence[LabelledImage]) -> Folds:
    samples = [pixel_rows(image) for image in images if image.is_complete]
    return {fold: fit_roof_map([rows for rows in samples if rows.town != fold]) for fold in FOLDS}


def fit_search(examples: Sequence[Examples]) -> Folds:
    overlaps = np.concatenate([item.overlaps for item in examples])
    towns = np.repeat([item.image.town for item in examples], [len(item.overlaps) for item in examples])
    cues = joined([item.candidates.cues for item in examples])
    return _fit_chances(cues, np.interp(overlaps, MATCH, (0, 1)), towns, SEARCH)


def fit_search_confidence(examples: Sequence[Examples], search: Folds) -> Folds:
    rows, overlaps, towns = [], [], []
    for item in examples:
        odds = _unseen(search, item.image)(item.candidates.cues)["odds"]
        if picks := pick_roofs(item.image.chip(), item.candidates, odds):
            rows.append(picks.cues)
            overlaps.append(item.overlaps[picks.indices])
            towns += [item.image.town] * len(picks.indices)
    return _fit_chances(joined(rows), np.concatenate(overlaps) > RIGHT, towns, CONFIDENCE)


def fit_click(examples: Sequence[Examples]) -> Folds:
    towns, clicks = zip(
        *((item.image.town, click) for item in examples for click in item.clicks if click.overlaps.any())
    )
    cues, overlaps = joined([click.cues for click in clicks]), [click.overlaps for click in clicks]
    sizes = np.array([click.cues["size"][click.overlaps.argmax()] for click in clicks])
    rarity = np.exp(sizes.clip(0, LARGE))  # nearly all the labels are houses, and users click on halls too
    batches = {fold: ranking_batches(overlaps, rarity * town_weights(towns, fold)) for fold in FOLDS}
    return {fold: fit_score(cues, ["odds"], batches[fold], *CLICK) for fold in FOLDS}


def fit_click_confidence(examples: Sequence[Examples], search: Folds, ranking: Folds) -> Folds:
    rows, overlaps, towns = [], [], []
    for item in examples:
        for click in item.clicks:
            odds = _unseen(ranking, item.image)(click.cues)["odds"]
            index, cues = pick_clicked(click.candidates, click.cues, odds, _unseen(search, item.image))
            rows.append(cues)
            overlaps.append(click.overlaps[index])
            towns.append(item.image.town)
    return _fit_chances(joined(rows), np.array(overlaps) > RIGHT, towns, CONFIDENCE)


def fit_folds(images: Sequence[LabelledImage]) -> dict[str, OutlineScores]:
    """The scores by the name of the town that they left out, and those of `ALL`."""
    roof_maps = fit_roof_maps(images)
    examples = [gather_examples(image, _unseen(roof_maps, image)) for image in images]
    search, click = fit_search(examples), fit_click(examples)
    parts = (
        roof_maps,
        search,
        fit_search_confidence(examples, search),
        click,
        fit_click_confidence(examples, search, click),
    )
    return {fold: OutlineScores(*(part[fold] for part in parts)) for fold in FOLDS}
