"""How a map's footprints sit on the image: a shift that they share, and a little more for each.

Silhouettes find a shift roughly. They are least sure along the shadows, where a shift passes for another height, so
the full match of a few buildings then settles it. Where outlines and edges are crisp, the roofs' edges have the last
word, to a fraction of a pixel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .outline import PlacedOutline
from .refining import roof_slack, weighted_median
from .scene import left_of
from .search import FINEST_PIXEL, HeightSearch, search_alone
from .silhouettes import Silhouettes
from .tile_cache import TileCache
from .verdict import TRUE_TO_SHAPE, estimate

COMMON_REACH = 12.0  # metres that all footprints together may be off: open maps seldom are by more
OWN_REACH = (4, 2.0)  # pixels and metres: one footprint may be off the others by the greater of the two
COARSE_STEP = 2  # cells between the shifts that are tried first: about the width of a match's peak
FINE_REACH = 4  # cells around the best of those, within which every one is tried
AT_ONCE = 50  # shifts, which bounds the memory
IN_PLACE = 0.5  # pixels; a smaller shift is more likely the error of the match than that of the map
WITNESSES = 24  # buildings that are matched in full to settle a shift
ALONG_STEPS = np.arange(-3.0, 3.1, 1.0)  # pixels along the shadows, at which they are tried
ACROSS_STEPS = np.arange(-1.5, 1.6, 1.0)  # and then across them
EDGE_STEPS = 2  # each finds roofs that lie within about two pixels
AGREEMENT = 0.6  # pixels within which crisp roofs agree on a shift
DAMPING = 1.0  # probes' worth of belief that a roof is in place, along a direction in which no side faces
SHIFT_COST = 3.0  # the logarithm of the odds against a common shift of a few metres, before the image is seen
USUAL_SHIFT = 3.0  # metres
SCATTERS = np.array([0.5, 0.7, 1.0, 1.4, 2.0, 2.8])  # cells: the sigmas of single footprints that are tried
UNKNOWN_SCATTER = 0.5  # of its reach, for a footprint that has no others to go by
LEAST_SCATTER = 1.2  # cells, from which it pays to move each footprint by itself


@dataclass(frozen=True, eq=False)
class MapShift:
    """Metres from a map's footprints to the image's, and the sigma with which single ones stray from that."""

    common: np.ndarray = field(default_factory=lambda: np.zeros(2))
    scatter: float = 0.0


def _square(reach: int, step: int = 1) -> np.ndarray:
    """Whole (x, y) steps up to `reach` each way, with zero among them."""
    places = step * np.arange(-(reach // step), reach // step + 1)
    return np.stack(np.meshgrid(places, places), axis=-1).reshape(-1, 2)


def _scores(silhouettes: Silhouettes, sun: np.ndarray, sensor: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    parts = np.array_split(shifts, len(shifts) // AT_ONCE + 1)
    return np.concatenate([silhouettes.scores(sun, sensor, part) for part in parts])


def _peak(shifts: np.ndarray, scores: np.ndarray, cell: float) -> np.ndarray:
    """The centroid of the best shift and those next to it."""
    is_near = np.hypot(*(shifts - shifts[scores.argmax()]).T) < 1.5 * cell
    return np.average(shifts[is_near], axis=0, weights=np.exp(scores[is_near] - scores.max()))


def _total(scores: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return scores.sum(axis=1) - SHIFT_COST * np.log1p(np.hypot(*shifts.T) / USUAL_SHIFT)


def coarse_shift(
    silhouettes: Silhouettes, sun: np.ndarray, sensor: np.ndarray, reach: float, step: int = COARSE_STEP
) -> tuple[np.ndarray, float]:
    """The best common shift on a grid of `step` cells, up to `reach` metres each way, and its score."""
    shifts = silhouettes.cell * _square(int(reach / silhouettes.cell), step)
    totals = _total(_scores(silhouettes, sun, sensor, shifts), shifts)
    return shifts[totals.argmax()], float(totals.max())


def rough_shift(silhouettes: Silhouettes, sun: np.ndarray, sensor: np.ndarray, reach: float) -> MapShift:
    """The shift, of about `reach` metres at most, at which the silhouettes match best."""
    cell = silhouettes.cell
    shifts = coarse_shift(silhouettes, sun, sensor, reach)[0] + cell * _square(FINE_REACH)
    scores = _scores(silhouettes, sun, sensor, shifts)
    common = _peak(shifts, _total(scores, shifts) / len(silhouettes), cell)
    # Empirical Bayes: the scatter under which the buildings' own preferences are likeliest.
    priors = np.exp(-0.5 * ((shifts - common) ** 2).sum(axis=1) / (cell * SCATTERS[:, None]) ** 2)
    likelihoods = (priors / priors.sum(axis=1, keepdims=True)) @ np.exp(scores - scores.max(axis=0))
    scatter = float(SCATTERS[np.log(likelihoods).sum(axis=1).argmax()])
    return MapShift(common, scatter * cell * (scatter >= LEAST_SCATTER))


def _searches(image: TileCache, footprints: Sequence[PlacedOutline], shift: np.ndarray) -> list[HeightSearch]:
    found = (search_alone(image, footprint.moved(shift)) for footprint in footprints)
    return [each for each in found if each]


def _best_match(searches: Sequence[HeightSearch], start: np.ndarray, sigma: float) -> np.ndarray:
    """The best shift near the one at which the searches were made. `sigma` is the prior's, in metres."""
    scene = searches[0].prediction.outline.scene
    along = scene.sun / np.hypot(*scene.sun) * scene.pixel_size
    move = np.zeros(2)
    for direction, steps in ((along, ALONG_STEPS), (left_of(along), ACROSS_STEPS)):
        moves = move + np.outer(steps, direction)
        scores = np.array([sum(each.evidence_at(trial) for each in searches) for trial in moves])
        scores -= 0.5 * ((start + moves) ** 2).sum(axis=1) / sigma**2
        middle = int(np.clip(scores.argmax(), 1, len(steps) - 2))
        before, at, after = scores[middle - 1 : middle + 2]
        curvature = 2 * at - before - after
        offset = np.clip((after - before) / (2 * curvature), -1, 1) if curvature > 0 else scores.argmax() - middle
        move = move + (steps[middle] + offset) * direction
    return start + move


def _roof_offset(found: HeightSearch) -> tuple[float, float, float]:
    """The metres in x and y by which the image's roof lies off a footprint's, and their weight if the tip is crisp.

    The height is measured from the roof's edge to the shadow's, which no shift changes.
    """
    outline, probes = found.prediction.outline, found.prediction.probes
    best = estimate(found)
    fine = best.fine
    if fine is None or fine.scatter > TRUE_TO_SHAPE:
        return 0.0, 0.0, 0.0
    slack = roof_slack(outline, probes, found.chip, found.heights[best.index] + fine.metres) * outline.scene.pixel_size
    normals = probes.normals[np.isfinite(slack)]
    x, y = np.linalg.solve(normals.T @ normals + DAMPING * np.eye(2), normals.T @ slack[np.isfinite(slack)])
    return x, y, len(normals) * best.doubts["tip_support"] ** 2


def settled_shift(image: TileCache, footprints: Sequence[PlacedOutline], shift: np.ndarray, sigma: float) -> np.ndarray:
    """The best shift near a rough one. `sigma` is the prior's, in metres."""
    footprints = sorted(footprints, key=lambda each: -each.area)[:WITNESSES]
    searches = _searches(image, footprints, shift)
    if not searches:
        return shift
    pixel_size = footprints[0].scene.pixel_size
    shift = _best_match(searches, shift, sigma)
    for _ in range(EDGE_STEPS):
        x, y, weights = np.reshape([_roof_offset(each) for each in _searches(image, footprints, shift)], (-1, 3)).T
        if np.count_nonzero(weights) < len(searches) / 3:
            break
        offset = np.array([weighted_median(x, weights), weighted_median(y, weights)])
        if weighted_median(np.hypot(x - offset[0], y - offset[1]), weights) > AGREEMENT * pixel_size:
            break
        shift = shift + offset
        if np.hypot(*offset) < pixel_size:
            break
    return shift


def _unless_slight(shift: np.ndarray, pixel_size: float) -> np.ndarray:
    return shift if np.hypot(*shift) >= IN_PLACE * max(pixel_size, FINEST_PIXEL) else np.zeros(2)


def find_map_shift(
    image: TileCache, footprints: Sequence[PlacedOutline], silhouettes: Silhouettes, reach: float
) -> MapShift:
    """The shift, of at most `reach` metres each way, at which the footprints' roofs and shadows match best."""
    scene = footprints[0].scene
    rough = rough_shift(silhouettes, scene.sun, scene.sensor, reach)
    common = settled_shift(image, footprints, rough.common, COMMON_REACH)
    return MapShift(_unless_slight(np.clip(common, -reach, reach), scene.pixel_size), rough.scatter)


def own_shift(image: TileCache, footprint: PlacedOutline, shared: MapShift | None, limit: float | None) -> np.ndarray:
    """One footprint's whole shift, in metres. `limit` bounds it each way."""
    scene = footprint.scene
    reach = max(OWN_REACH[0] * scene.pixel_size, OWN_REACH[1])
    common, scatter = (shared.common, shared.scatter) if shared else (np.zeros(2), UNKNOWN_SCATTER * reach)
    footprint = footprint.moved(common)
    silhouette = Silhouettes.read(image, [footprint], reach) if scatter and limit != 0 else None
    if silhouette is None:
        return common
    shifts = silhouette.cell * _square(round(reach / silhouette.cell))
    scores = silhouette.scores(scene.sun, scene.sensor, shifts)[:, 0]
    own = _peak(shifts, scores - 0.5 * (shifts**2).sum(axis=1) / scatter**2, silhouette.cell)
    if shared is None:  # there is time for one building
        own = settled_shift(image, [footprint], own, scatter / 2)
    whole = common + _unless_slight(own, scene.pixel_size)
    return whole if limit is None else np.clip(whole, -limit, limit)
