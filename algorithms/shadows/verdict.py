"""From the evidence at every height to one height, how sure it is, and what it rests on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .probes import TIP_PROBES, Surface
from .refining import LEAST_SPEED, correction
from .result import ROOF_EDGE, HeightFit, ground_doubt
from .search import IN_SIGHT, LIT_RUN, Search, ranked_peaks
from .status import DOUBTFUL, FACADE, GROUND, MEASURED, NO_SHADOW, OFF_IMAGE, ROOF, TIP_HIDDEN

_SURFACES = {Surface.GROUND: GROUND, Surface.FACADE: FACADE, Surface.ROOF: ROOF}

LEAST_MATCH = 0.04  # what texture alone seldom passes
LEAST_EDGE = 2.0  # pixels of edge borne out, likewise
CLEAR_MATCH = 0.1  # below this, too little of the edge is there to rule out a chance alignment
CLEAR_TIP = 0.2  # the same for the visible part of the tip alone
PLAIN_TIP = 0.35  # so good a tip needs no help from the flanks
GLIMPSE = 0.1  # the least share of the tip that can be measured
DARK_ENOUGH = 0.6  # of the tip's probes, to say that the shadow reaches so far
CHANCE = 0.25  # of the best peak: what texture gives any height
RIVALRY = 0.4  # a peak lower than the best by this share of it is e times less likely
OUTLINE_ERROR = 0.4  # pixels, common to a whole side
FACADE_ERROR = 0.7  # pixels: on a facade, the neighbour's outline and lean err as well
BOUND_SHARE = 0.5  # a lower bound's sigma, as a share of it
RIVAL_SPREAD = (1.5, 0.12)  # metres and share of the height: rivals that spread it beyond both make it doubtful
BLUNT = 0.3  # of the height: an edge that fixes it no better than this, likewise


def _spread(search: Search, peaks: np.ndarray) -> float:
    """How far off the best height may be because another is the true one.

    A roof that nobody has outlined cuts a shadow short, and never lengthens it. So a greater height is a rival by
    the edge that it has, however much it lacks.
    """
    best, edge = peaks[0], search.borne_out[: search.possible]
    lower, higher = peaks[peaks <= best], (taller := ranked_peaks(edge))[taller > best + 1]
    shares = np.minimum(edge[np.append(lower, higher)] / max(edge[best], 1e-9), 1)
    shares[: len(lower)] = np.minimum(shares[: len(lower)], search.scores[lower] / search.scores[best])
    shares[0] = 1
    odds = np.exp((shares - 1) / RIVALRY) * np.maximum(shares - CHANCE, 0) / (1 - CHANCE)
    return float(np.sqrt(odds @ (search.heights[np.append(lower, higher)] - search.heights[best]) ** 2 / odds.sum()))


def _middle_of_peak(scores: np.ndarray, top: int) -> int:
    """An edge that moves slowly with the height makes a broad peak, whose very top is mere noise."""
    runs = np.cumsum(scores <= scores[top] / 2)
    weights = (runs == runs[top]) * np.maximum(scores - scores[top] / 2, 0)
    return round(weights @ np.arange(len(scores)) / weights.sum()) if scores[top] > 0 else top


def _surface(search: Search, index: int, speed: float) -> tuple[str, float]:
    """What most of the tip lies on, and the metres of height that an error in the outlines makes there."""
    rim, votes = search.prediction.rim, (search.evidence.support * search.evidence.usable)[index, :TIP_PROBES]
    surfaces, votes = rim.surfaces[index, :TIP_PROBES], votes * search.probes.breadths
    surface = Surface(int(np.bincount(surfaces, votes).argmax()))
    if surface is not Surface.FACADE:
        return _SURFACES[surface], OUTLINE_ERROR / speed
    climb = np.average(np.abs(rim.speeds[index, :TIP_PROBES]), weights=votes * (surfaces == surface))
    return FACADE, FACADE_ERROR / max(climb, LEAST_SPEED)


def _measured(search: Search, peaks: np.ndarray) -> HeightFit:
    best = _middle_of_peak(np.minimum(search.scores, search.borne_out)[: search.possible], peaks[0])
    evidence, scene = search.evidence, search.outline.scene
    height, match = float(search.heights[best]), float(search.match[peaks[0]])
    fine = correction(search.prediction, evidence, best, search.chip, search.tones)
    if fine is None:
        return HeightFit(DOUBTFUL, height, BOUND_SHARE * height, match)
    height = max(height + fine.metres, height / 2)
    surface, placing = _surface(search, best, fine.speed)
    spread = _spread(search, peaks)
    sigma = float(np.linalg.norm([fine.sigma, placing, ROOF_EDGE, ground_doubt(scene, height), spread]))
    tip = search.tip_share(evidence.support, evidence.usable)[peaks[0]]
    is_shown = search.seen[best] >= GLIMPSE and search.off_image[best] < 1 - IN_SIGHT
    is_clear = is_shown and (tip >= PLAIN_TIP or (match >= CLEAR_MATCH and tip >= CLEAR_TIP))
    if not is_clear:
        return HeightFit(DOUBTFUL, height, float(np.hypot(sigma, BOUND_SHARE / 2 * height)), match)
    is_loose = spread > max(RIVAL_SPREAD[0], RIVAL_SPREAD[1] * height) or np.hypot(fine.sigma, placing) > BLUNT * height
    return HeightFit(DOUBTFUL if is_loose else surface, height, sigma, match)


def _lower_bound(search: Search) -> HeightFit | None:
    """The height at which a shadow that was dark so far passes out of sight."""
    in_sight = search.seen[: search.possible] >= IN_SIGHT
    if not in_sight.any():
        is_off = not search.evidence.on_image[:, :TIP_PROBES].any()
        return HeightFit(OFF_IMAGE if is_off else TIP_HIDDEN)
    first = int(in_sight.argmax())
    if first > LIT_RUN and search.dark[first : first + LIT_RUN].mean() < DARK_ENOUGH:
        return HeightFit(TIP_HIDDEN)  # it ended before it came into sight
    if in_sight[first:].all():
        return None
    last = first + int(in_sight[first:].argmin()) - 1
    # The very first pixels may be the roof's own blur, and the last a neighbour's.
    if np.percentile(search.dark[first : last + 1], 25) < DARK_ENOUGH:
        return None
    height, is_off = float(search.heights[last]), search.off_image[last + 1] > IN_SIGHT
    return HeightFit(OFF_IMAGE if is_off else TIP_HIDDEN, height, BOUND_SHARE * height)


def _dark_until(search: Search, fit: HeightFit) -> HeightFit:
    """Among towers, shadows merge and only scraps of an edge show. If the darkness runs on past the best of those,
    the height at which it gives out is the better guess."""
    dark = np.convolve(np.where(search.seen >= IN_SIGHT, search.dark, 1), np.ones(3) / 3, "same")[: search.possible]
    start = int(np.searchsorted(search.heights, fit.height) if fit.height else dark.argmax())
    ends = np.flatnonzero(dark[start:] < 0.5)
    if not len(ends) or ends[0] <= 2 * LIT_RUN or np.median(dark[: start + ends[0]]) < DARK_ENOUGH:
        return fit
    height = float(search.heights[start + ends[0]])
    return HeightFit(DOUBTFUL, height, max(BOUND_SHARE / 2 * height, height - (fit.height or height)))


def verdict(search: Search) -> HeightFit:
    peaks, match = search.peaks(), search.match
    is_found = len(peaks) and match[peaks[0]] >= LEAST_MATCH and search.evidence.scores[peaks[0]] >= LEAST_EDGE
    fit = _measured(search, peaks) if is_found else HeightFit(NO_SHADOW)
    if fit.status not in MEASURED and (bound := _lower_bound(search)):
        is_past_bound = fit.height is not None and fit.height > (bound.height or 0) and match[peaks[0]] >= CLEAR_MATCH
        fit = fit if is_past_bound and search.seen[peaks[0]] >= GLIMPSE else bound
    if fit.status in (DOUBTFUL, NO_SHADOW) and fit.match < CLEAR_MATCH:
        fit = _dark_until(search, fit)
    return replace(
        fit,
        searched=float(search.heights[-1]),
        look=search.look,
        curve=np.array([search.heights, np.maximum(search.match, 0)]),
    )
