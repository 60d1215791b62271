"""Choosing the pairs worth matching among many views, and tying them together."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.views import View
from ..geometry.components import connected_components
from ..geometry.crs import Bounds
from ..orientation.corrections import has_rough_pose
from ..orientation.observations import Pair, TiePoints
from ..orientation.pipeline import intersect
from .evidence import FIRM_TIE_POINTS, weakness
from .guided_ties import guided_tie_points
from .mask import Mask
from .overlap import UselessPairError, common_view, no_common_ground, require_stereo_angle, stereo_angle
from .pairs import StereoPair
from .tie_points import FAR_OFF, FEWEST_TIE_POINTS, ROUGH_POSES, STEEP, USUAL, TieSearch, find_tie_points

BEST_ANGLE = 22.0  # degrees; narrower is imprecise, and wider looks too different to match
LEAST_RATED_ANGLE = 0.1  # degrees; keeps the logarithm of a rough angle finite
PAIRS_PER_VIEW = 4  # more add time and hardly any accuracy
TRIED_PER_VIEW = 8  # twice as many, since some turn out not to overlap
NEAREST_FRAMES = 2 * TRIED_PER_VIEW  # that each frame of a block is compared with
GUIDED_BELOW = 40  # tie points; a pair with fewer, or with rough poses, gets more by guided matching
WELL_TIED = 100  # tie points; a pair with so many is not tied again when the cameras have been corrected
WIDE_TRIES = 2  # pairs between two untied groups of views that get the wide search, which is slow
SEASON = 60.0  # days apart, in the year, at which a pair is worth half: leaves and shadows have changed
YEARS = 5.0  # the same, for what is built and pulled down
DAYS_IN_YEAR = 365.25
SECONDS_PER_PAIR = 0.5  # of CPU, to find its tie points
PAIRS_ON_THREADS = 3  # so few are tied on threads, while the workers start
_NOTHING_IN_COMMON = "show no common ground: they do not overlap, or cloud or water hides it"


@dataclass(frozen=True, eq=False)
class _CandidatePair:
    pair: Pair
    angle: float
    overlap: float  # share of the smaller image
    days: int | None

    @property
    def merit(self) -> float:
        """1 for a complete overlap at the best angle on one day, and less for anything else."""
        years = (self.days or 0) / DAYS_IN_YEAR
        days_in_year = abs(years - round(years)) * DAYS_IN_YEAR
        by_season = 1 / (1 + (days_in_year / SEASON) ** 2)
        by_age = 1 / (1 + years / YEARS)
        by_angle = math.exp(-0.5 * math.log(self.angle / BEST_ANGLE) ** 2)
        return by_angle * math.sqrt(self.overlap) * by_season * by_age

    def __str__(self) -> str:
        dates = "dates unknown" if self.days is None else f"{self.days} days apart"
        return f"stereo angle {self.angle:.1f}°, overlap {self.overlap:.0%}, {dates}"


def _days_apart(left: View, right: View) -> int | None:
    return abs((left.date - right.date).days) if left.date and right.date else None


@dataclass(frozen=True, eq=False)
class TiedPair:
    """A pair that has tie points."""

    rating: _CandidatePair
    tie_points: TiePoints
    weakness: str  # why they are too poor to correct a camera by; empty if they are firm
    is_chosen: bool  # for matching; the others only help the bundle adjustment


@dataclass(frozen=True, eq=False)
class PairSelection:
    """What came of trying a block's pairs."""

    pairs: dict[Pair, TiedPair]  # the best first
    failures: list[str]


def _tie_pair(area: Bounds | None, mask: Mask | None, task: tuple[View, View, TieSearch]) -> TiePoints | str:
    """The pair's tie points, or why it has none. Those in the mask serve only if too few lie outside it."""
    left, right, search = task
    try:
        tie_points = find_tie_points(left, right, common_view(left, right, area), search)
        if len(tie_points) < FEWEST_TIE_POINTS:
            raise no_common_ground(left, right, _NOTHING_IN_COMMON)
        require_stereo_angle(left, right, np.median(tie_points.ground, axis=0))
        is_rough = has_rough_pose(left) or has_rough_pose(right)
        wants_more = is_rough or len(tie_points) < max(GUIDED_BELOW, search.beyond_chance)
        guided = guided_tie_points(left, right, tie_points, area) if wants_more else None
        if guided is None and len(tie_points) < search.beyond_chance:
            raise no_common_ground(left, right, _NOTHING_IN_COMMON)
    except UselessPairError as error:
        return str(error)
    tie_points = guided or tie_points
    unmasked = tie_points[~mask.covers(*tie_points.ground[:, :2].T)] if mask else tie_points
    return unmasked if len(unmasked) >= FIRM_TIE_POINTS else tie_points


def _best(candidates: Sequence[_CandidatePair], per_view: int) -> list[_CandidatePair]:
    """The best pairs first, each kept while one of its views still wants more."""
    uses: Counter[int] = Counter()
    kept = []
    for candidate in sorted(candidates, key=lambda each: -each.merit):
        if min(uses[view] for view in candidate.pair) < per_view:
            kept.append(candidate)
            uses.update(candidate.pair)
    return kept


def _neighbours(views: Sequence[View]) -> list[Pair]:
    """Every pair of satellite views, but of a large block of frames only those near each other."""
    if views[0].camera.centre is None:
        return list(itertools.combinations(range(len(views)), 2))
    centres = np.array([view.camera.centre for view in views])
    pairs = set()
    for own, centre in enumerate(centres):
        nearest = np.argsort(np.linalg.norm(centres - centre, axis=1))[:NEAREST_FRAMES]
        pairs |= {(min(own, other), max(own, other)) for other in nearest.tolist() if other != own}
    return sorted(pairs)


def _guessed_overlap(left: View, right: View) -> float:
    """Only for ranking: among frames, the nearest neighbours overlap most, whatever the ground's height."""
    if left.camera.centre is None or right.camera.centre is None:
        return 1.0
    return 1 / float(np.sum((left.camera.centre - right.camera.centre) ** 2))


def _candidates(
    views: Sequence[View], area: Bounds | None, job: Job
) -> tuple[list[_CandidatePair], list[UselessPairError]]:
    """Every pair that could overlap. The ground's height is not known yet, so angle and overlap are rough."""
    candidates, refusals = [], []
    for pair in job.checking(_neighbours(views)):
        left, right = (views[index] for index in pair)
        try:
            common = common_view(left, right, area)
        except UselessPairError as error:
            refusals.append(error)
            continue
        angle = max(stereo_angle(left, right, common.plane.origin), LEAST_RATED_ANGLE)
        candidates.append(_CandidatePair(pair, angle, _guessed_overlap(left, right), _days_apart(left, right)))
    return candidates, refusals


def _rated(views: Sequence[View], pair: Pair, tie_points: TiePoints) -> _CandidatePair:
    """A pair's true angle and overlap, now that its ground is known."""
    left, right = (views[index] for index in pair)
    stereo = StereoPair(left, right, tie_points.ground)
    smaller = min(stereo.footprint(view).area for view in (left, right))
    return _CandidatePair(pair, stereo.angle, stereo.overlap.area / smaller, _days_apart(left, right))


def _loose_pairs(views: Sequence[View], results: dict[Pair, TiePoints | str]) -> list[Pair]:
    """The best pairs that could join views which no chain of firm tie points has joined."""
    firm = [
        pair
        for pair, found in results.items()
        if isinstance(found, TiePoints) and not weakness(views[pair[0]], views[pair[1]], found)
    ]
    groups = connected_components(len(views), *np.array(firm, int).reshape(-1, 2).T)
    uses: Counter[frozenset[int]] = Counter()
    loose = []
    for pair in results:
        joined = frozenset(groups[list(pair)].tolist())
        if len(joined) == 2 and uses[joined] < WIDE_TRIES:
            uses[joined] += 1
            loose.append(pair)
    return loose


def tie_pairs(
    views: Sequence[View], area: Bounds | None, mask: Mask | None, job: Job, earlier: PairSelection | None = None
) -> PairSelection:
    """Find the tie points of the promising pairs, and choose those to match. Raises InputError if none has any.

    Views that stay untied are sought again as steep ground, and then over far more rows. If the cameras have been
    corrected by an `earlier` selection, its well-tied pairs are kept, and no wide search is needed.
    """

    def tie(pairs: Sequence[Pair], search: TieSearch, part: Job) -> dict[Pair, TiePoints | str]:
        tasks = [(views[left], views[right], search) for left, right in pairs]
        seconds = SECONDS_PER_PAIR * len(tasks) if len(tasks) > PAIRS_ON_THREADS else 0
        found = list(part.map(partial(_tie_pair, area, mask), tasks, seconds=seconds))
        return dict(zip(pairs, found))

    candidates, refusals = _candidates(views, area, job)
    tried = [candidate.pair for candidate in _best(candidates, TRIED_PER_VIEW)]
    is_rough = any(map(has_rough_pose, views)) and not earlier
    kept = {
        pair: replace(tied.tie_points, ground=intersect(views, pair, tied.tie_points))
        for pair, tied in (earlier.pairs if earlier else {}).items()
        if len(tied.tie_points) >= WELL_TIED and not tied.weakness
    }
    results = tie([pair for pair in tried if pair not in kept], ROUGH_POSES if is_rough else USUAL, job.part(0, 0.8))
    results.update(kept)
    for search, start in ((STEEP, 0.8), (FAR_OFF, 0.9))[: 1 if earlier else 2]:
        for pair, found in tie(_loose_pairs(views, results), search, job.part(start, start + 0.1)).items():
            before = results[pair]
            if isinstance(found, TiePoints) and (isinstance(before, str) or len(found) > len(before)):
                results[pair] = found

    tied = {pair: found for pair, found in results.items() if isinstance(found, TiePoints)}
    failures = [str(refusal) for refusal in refusals if not refusal.apart]
    failures += [found for found in results.values() if isinstance(found, str)]
    if not tied:
        raise no_pair(views, failures[0] if failures else str(refusals[0]))
    rated = sorted((_rated(views, pair, found) for pair, found in tied.items()), key=lambda each: -each.merit)
    chosen = _best(rated, PAIRS_PER_VIEW)
    pairs = {}
    for rating in rated:
        left, right = rating.pair
        found = tied[rating.pair]
        pairs[rating.pair] = TiedPair(rating, found, weakness(views[left], views[right], found), rating in chosen)
    return PairSelection(pairs, failures)


def no_pair(views: Sequence[View], reason: str) -> InputError:
    """The error for a block without one useful pair, from the reason of one of them."""
    return InputError(reason if len(views) == 2 else f"No two of the images make a stereo pair. For one: {reason}")
