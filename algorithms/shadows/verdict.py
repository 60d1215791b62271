"""From the odds of every trial height to one height, its standard deviation, and a status."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .cues import shadow_edge, side_means
from .prediction import pixel_steps
from .probes import FLANK_PROBES, FLANKS, STRADDLE, TIP, Surface
from .refining import LEAST_SPEED, Correction, correction
from .result import HeightFit, least_sigma
from .search import IN_SIGHT, HeightSearch, ranked_peaks
from .status import DOUBTFUL, FACADE, GROUND, NO_SHADOW, OFF_IMAGE, ROOF, TIP_HIDDEN
from .tones import contrast, darkness, log_light
from .weights import ERROR_WEIGHTS

SURFACES = {Surface.GROUND: GROUND, Surface.FACADE: FACADE, Surface.ROOF: ROOF}
QUANTILES = (0.16, 0.5, 0.84)  # the median, and one sigma either side of it
TRIMMED = np.linspace(0.1, 0.9, 17)  # the quantiles that are averaged: near rivals count, and far ones do not
NEAR_TRIALS = 2  # either side of the median, within which the edge is looked for
CRISP = (0.3, 0.6)  # of the tip borne out: between these, the edge's own place takes over from the mean
TRUE_TO_SHAPE = 0.25  # pixels: an edge that strays less from the predicted shape is crisp, however faint
PAST_TIP = np.array([2.5, 4.5, 6.5])  # pixels beyond the tip, at which a flank should have ended
PAST_CORNER = np.arange(4.0, 13.0, 2.0)  # pixels beside the shadow, at which its tip should have ended
IN_LINE = 2.5  # pixels from a flank's line
WORST_SCATTER = 1.5  # pixels by which an edge strays from the predicted shape, if it has none of that shape
TRUSTED_SIGMA = 2.25  # metres: the most that is trusted, unless that is outside these shares of the height
TRUSTED_SHARES = (0.05, 0.35)
BLUNTEST = 0.15  # of the height: the most for a clear edge that hardly moves with it, as on a facade
LEAST_TIP = 0.08  # of the tip borne out, without which no height is trusted
LEAST_EVIDENCE = 0.02  # of the tip or the flanks borne out: what texture alone gives
UNLIT = 0.25  # more is needed, by this much, of a shadow whose darkest lanes are all lit
CUT_SHORT = 0.88  # of a flank borne out past the tip, which then lies on a tree or on a roof that is not known
OTHERS_EDGE = 0.48  # the step along the tip's line beside the shadow, likewise
GLIMPSE = 0.15  # the share of the tip in sight, below which it cannot be measured
PINNED = (2.8, 0.12)  # metres, or share of the height: a spread within which the walls fix a hidden tip's height
DARK_ENOUGH = 0.6  # of the tip's probes, to say that the shadow reaches so far
RIVALS_SHARE = 0.75  # of the odds' spread: the least sigma of a doubtful height
BOUND_SHARE = 0.5  # a lower bound's sigma, as a share of it
PERFECT_SCORE = 20.0  # above the median trial's: more than a clear shadow in a clean image gets
TOO_SLENDER = (0.1, 0.6)  # the logarithm of the height over the greatest common one: without a clear tip, and with
CLEAR_TIP = 0.22  # of the tip borne out
ODD_ONE_OUT = -1.0  # the logarithm of the odds of a height that towers over several like neighbours
OWN_FLANKS = 0.15  # of the flanks borne out, which shows that darkness is this building's shadow and no lake or wood


@dataclass(frozen=True)
class HeightEstimate:
    """The best height, before it is judged."""

    height: float
    index: int  # of the trial that it rests on
    spread: float  # metres: half the range that holds 68% of the odds
    fine: Correction | None  # of that trial, by the edge
    doubts: dict[str, float]  # what its error is predicted from


def _flanks_going_on(search: HeightSearch, index: int) -> float:
    """From 0 to 1, whether a side of the shadow runs on past the tip, which then ends on something raised."""
    prediction, scene = search.prediction, search.prediction.outline.scene
    last = FLANKS.start + FLANK_PROBES * np.arange(1, 3) - 1
    away = pixel_steps(scene, -scene.sun / np.hypot(*scene.sun))
    ends, normals = prediction.pixels[index, last], prediction.normals[index, last]
    # A side of the roof that is nearly in line with the sun prolongs the flank by right.
    to_tip = prediction.pixels[index, TIP] - ends[:, None]
    is_in_line = np.abs(np.einsum("stx,sx->st", to_tip, normals)) < IN_LINE
    starts = np.maximum((to_tip @ away * is_in_line).max(axis=1), prediction.boundary.lengths[index, last] / 2)
    pixels = ends[:, None] + (starts[:, None] + PAST_TIP)[..., None] * away
    values = search.chip.profiles(pixels, normals[:, None], STRADDLE * np.array([-1.5, 1.5]))
    return float((shadow_edge(*values).mean(axis=1) * search.edge.usable[index, last]).max())


def _tip_going_on(search: HeightSearch, index: int) -> float:
    """From 0 to 1, whether the tip's line runs on to both sides of the shadow. It is then something else's edge."""
    prediction = search.prediction
    is_same_side = side_means(prediction.probes.normals[TIP]) > 0
    ends = np.flatnonzero(is_same_side[np.argmax(is_same_side @ prediction.probes.breadths)])[[0, -1]]
    normals = prediction.normals[index, ends]
    pixels = prediction.pixels[index, ends] + normals * np.nan_to_num(search.slack[ends, None])
    tangents = normals[:, ::-1] * (1, -1)
    tangents *= np.sign(np.einsum("ex,ex->e", tangents, pixels - pixels[::-1]))[:, None]
    beside = pixels[:, None] + PAST_CORNER[:, None] * tangents[:, None]
    inner, outer = search.chip.profiles(beside, normals[:, None], STRADDLE * np.array([-1, 1]))
    steps = np.nan_to_num(contrast(log_light(inner), log_light(outer)) * (1 - darkness(inner)))
    return float(np.abs(steps.mean(axis=1)).min())


def estimate(search: HeightSearch) -> HeightEstimate:
    """The trimmed mean of the odds, or where the tip is crisp, the place of its edge to a fraction of a pixel."""
    heights, cues, odds = search.heights, search.cues, search.probabilities
    cumulative = np.cumsum(odds) - odds / 2
    low, median, high = np.interp(QUANTILES, cumulative, heights)
    spacing = heights[1] - heights[0]
    near = np.flatnonzero(np.abs(heights - median) <= NEAR_TRIALS * spacing)
    index = int(near[np.argmax(odds[near] * (cues["tip_support"][near] + LEAST_EVIDENCE))])
    slack = search.slack_at(index)
    fine = correction(search.prediction, search.edge, index, search.chip, slack)
    height = float(np.interp(TRIMMED, cumulative, heights).mean())
    if fine:
        support = cues["tip_support"][index]
        is_true_to_shape = fine.scatter < TRUE_TO_SHAPE and support > CRISP[0] / 2
        crispness = 1.0 if is_true_to_shape else np.interp(support, CRISP, (0, 1))
        height += crispness * (max(heights[index] + fine.metres, heights[0] / 2) - height)
    spread = float(high - low) / 2
    doubts = {
        "always": 1.0,
        "spread": np.log(np.hypot(spread, spacing / 2)),
        "far_rivals": np.log(np.hypot(np.sqrt(odds @ (heights - height) ** 2), spacing / 2)),
        "misshapen_tip": min(fine.scatter, WORST_SCATTER) if fine else WORST_SCATTER,
        "stray_outline": np.fmin(np.abs(slack[TIP]), WORST_SCATTER) @ search.prediction.probes.breadths,
        "tip_goes_on": _tip_going_on(search, index),
        "flank_goes_on": _flanks_going_on(search, index),
        **{name: values[index] for name, values in cues.items()},
    }
    return HeightEstimate(float(height), index, spread, fine, doubts)


def predicted_error(doubts: dict[str, float]) -> float:
    """The standard deviation, in metres, that fits like this one had against reference heights."""
    return float(np.exp(sum(weight * doubts[name] for name, weight in ERROR_WEIGHTS.items())))


def is_trusted(height: float, sigma: float) -> bool:
    """Whether a standard deviation is small enough for a height to be marked as measured."""
    return bool(sigma <= np.clip(TRUSTED_SIGMA, *np.multiply(TRUSTED_SHARES, height)))


def _surface(search: HeightSearch, index: int) -> tuple[str, float]:
    """What most of the tip lies on, and the pixels that it moves there for a metre of height."""
    boundary = search.prediction.boundary
    surfaces = boundary.surfaces[index, TIP]
    votes = search.edge.support[index, TIP] * search.prediction.probes.breadths + np.finfo(float).tiny
    surface = Surface(int(np.bincount(surfaces, votes).argmax()))
    speed = np.average(np.abs(boundary.speeds[index, TIP]), weights=votes * (surfaces == surface))
    return SURFACES[surface], max(float(speed), LEAST_SPEED)


def _lower_bound(search: HeightSearch, index: int) -> HeightFit:
    """The height at which the tip passes out of sight, if the shadow was dark so far."""
    status = OFF_IMAGE if search.off_image[index] > 1 / 2 else TIP_HIDDEN
    in_sight = np.flatnonzero(search.cues["tip_seen"][: index + 1] >= IN_SIGHT)
    if not len(in_sight) or np.median(search.dark[in_sight]) < DARK_ENOUGH or _is_wild(search, in_sight[-1]):
        return HeightFit(status)
    height = float(search.heights[in_sight[-1]])
    return HeightFit(status, height, BOUND_SHARE * height)


def _is_wild(search: HeightSearch, index: int) -> bool:
    """Water and woods are dark for a long way, but have no straight sides that lead back to the building."""
    cues = {name: values[index] for name, values in search.cues.items()}
    is_odd = cues["same_class"] < ODD_ONE_OUT and cues["same_class"] < search.cues["same_class"][: index + 1].max()
    is_too_slender = cues["slender"] > TOO_SLENDER[int(cues["tip_support"] >= CLEAR_TIP)]
    return bool((is_too_slender or is_odd) and cues["flank_step"] < OWN_FLANKS)


def _judged(search: HeightSearch, best: HeightEstimate) -> HeightFit:
    height, cues = best.height, best.doubts
    is_hidden = cues["tip_seen"] < GLIMPSE
    if is_hidden and best.spread > max(PINNED[0], PINNED[1] * height):
        return _lower_bound(search, best.index)
    if _is_wild(search, best.index):
        return HeightFit(NO_SHADOW)
    if max(cues["tip_support"], cues["flank_edge"], cues["roof_drop"]) < LEAST_EVIDENCE + UNLIT * cues["lit_inside"]:
        return _lower_bound(search, best.index) if is_hidden else HeightFit(NO_SHADOW)
    surface, speed = _surface(search, best.index)
    error = predicted_error(cues)
    sigma = max(error, least_sigma(search.prediction.outline.scene, height, speed))
    is_sharp = is_trusted(height, error) and sigma <= max(TRUSTED_SIGMA, BLUNTEST * height)
    is_measured = is_sharp and cues["tip_support"] >= LEAST_TIP and cues["tip_seen"] >= IN_SIGHT
    if not is_measured:
        sigma = max(sigma, RIVALS_SHARE * best.spread)
    if np.hypot(cues["flank_goes_on"] / CUT_SHORT, cues["tip_goes_on"] / OTHERS_EDGE) > 1:
        is_measured, sigma = False, max(sigma, BOUND_SHARE * height)
    lengths = search.prediction.boundary.lengths[best.index] * search.prediction.boundary.is_edge[best.index]
    match = float(search.edge.support[best.index] @ lengths / max(lengths.sum(), 1))
    return HeightFit(surface if is_measured else DOUBTFUL, height, min(sigma, max(height, TRUSTED_SIGMA)), match)


def _curve(search: HeightSearch, best: HeightEstimate) -> np.ndarray:
    """The scores from 0 to 1, against heights that are moved between the trials so that a peak lies on the best."""
    scores = np.clip((search.scores - np.median(search.scores)) / PERFECT_SCORE, 0, 1)
    peaks = search.heights[ranked_peaks(scores)]
    offsets = best.height - peaks[np.abs(best.height - peaks) <= NEAR_TRIALS * np.diff(search.heights[:2])]
    return np.array([search.heights + (offsets[0] if len(offsets) else 0), scores])


def verdict(search: HeightSearch) -> HeightFit:
    """Judge a search."""
    best = estimate(search)
    return replace(_judged(search, best), searched=float(search.heights[-1]), curve=_curve(search, best))
