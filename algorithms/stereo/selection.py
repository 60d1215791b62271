"""Choosing the pairs worth matching among many views, and tying them together."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.views import View
from ..geometry.crs import Bounds
from .bundle_adjustment import Pair
from .overlap import UselessPairError, common_view, no_common_ground, require_stereo_angle, stereo_angle
from .pairs import StereoPair
from .tie_points import FEWEST_TIE_POINTS, TiePoints, find_tie_points

BEST_ANGLE = 22.0  # degrees; narrower is imprecise, and wider looks too different to match
PAIRS_PER_VIEW = 4  # more add time and hardly any accuracy
TRIED_PER_VIEW = 8
SEASON = 60.0  # days apart, in the year, at which a pair is worth half: leaves and shadows have changed
YEARS = 5.0  # the same, for what is built and pulled down


@dataclass(frozen=True, eq=False)
class _Candidate:
    pair: Pair
    angle: float
    overlap: float  # share of the smaller image
    days: int | None

    @property
    def merit(self) -> float:
        days = self.days or 0
        in_year = abs((days + 182.6) % 365.25 - 182.6)
        likeness = 1 / (1 + (in_year / SEASON) ** 2) / (1 + days / 365.25 / YEARS)
        return math.exp(-0.5 * math.log(self.angle / BEST_ANGLE) ** 2) * math.sqrt(self.overlap) * likeness

    def __str__(self) -> str:
        dates = "dates unknown" if self.days is None else f"{self.days} days apart"
        return f"stereo angle {self.angle:.1f}°, overlap {self.overlap:.0%}, {dates}"


def _days(left: View, right: View) -> int | None:
    return abs((left.date - right.date).days) if left.date and right.date else None


def _tie(task: tuple[View, View, Bounds | None]) -> TiePoints | str:
    """The pair's ties, or why it has none."""
    left, right, area = task
    try:
        ties = find_tie_points(left, right, common_view(left, right, area))
        if len(ties) < FEWEST_TIE_POINTS:
            raise no_common_ground(
                left, right, "show no common ground: they do not overlap, or cloud or water hides it"
            )
        require_stereo_angle(left, right, np.median(ties.ground, axis=0))
    except UselessPairError as error:
        return str(error)
    return ties


def _best(candidates: Sequence[_Candidate], per_view: int) -> list[_Candidate]:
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
    nearest = (np.argsort(np.linalg.norm(centres - centre, axis=1))[: 2 * TRIED_PER_VIEW] for centre in centres)
    return sorted({(min(own, int(i)), max(own, int(i))) for own, near in enumerate(nearest) for i in near if i != own})


def _candidates(
    views: Sequence[View], area: Bounds | None, job: Job
) -> tuple[list[_Candidate], list[UselessPairError]]:
    """Every pair that could overlap. The ground's height is not known yet, so angle and overlap are rough."""
    candidates, refusals = [], []
    for pair in _neighbours(views):
        job.check()
        left, right = (views[index] for index in pair)
        try:
            common = common_view(left, right, area)
        except UselessPairError as error:
            refusals.append(error)
            continue
        centres = left.camera.centre, right.camera.centre
        # Among frames, the nearest neighbours overlap most, whatever the height.
        near = 1.0 if centres[0] is None or centres[1] is None else 1 / float(np.sum((centres[0] - centres[1]) ** 2))
        angle = max(stereo_angle(left, right, common.plane.origin), 0.1)
        candidates.append(_Candidate(pair, angle, near, _days(left, right)))
    return candidates, refusals


def tie_pairs(views: Sequence[View], area: Bounds | None, job: Job) -> dict[Pair, TiePoints]:
    """The pairs to match, with their ties. Among more than two views, a useless pair or image is only a warning."""
    candidates, refusals = _candidates(views, area, job)
    tried = [candidate.pair for candidate in _best(candidates, TRIED_PER_VIEW)]
    failures = [str(refusal) for refusal in refusals if not refusal.apart]
    found, sound = {}, []
    seconds = 0.5 * len(tried) if len(tried) > 3 else 0  # a few are done on threads while the workers start
    for result, pair in zip(job.map(_tie, [(views[a], views[b], area) for a, b in tried], seconds=seconds), tried):
        if isinstance(result, str):
            failures.append(result)
            continue
        found[pair], stereo = result, StereoPair(views[pair[0]], views[pair[1]], result.ground)
        smaller = min(stereo.footprint(view).area for view in (stereo.left, stereo.right))
        sound.append(_Candidate(pair, stereo.angle, stereo.overlap.area / smaller, _days(stereo.left, stereo.right)))
    if not sound:
        reason = (failures or [str(refusal) for refusal in refusals])[0]
        raise InputError(reason if len(views) == 2 else f"No two of the images make a stereo pair. For one: {reason}")
    chosen = _best(sound, PAIRS_PER_VIEW)
    for candidate in sound:
        verdict = "used" if candidate in chosen else "not needed, since both images have better pairs"
        names = " and ".join(views[index].name for index in candidate.pair)
        job.info(f"{names}: {verdict} ({candidate}, {len(found[candidate.pair])} tie points).")
    for failure in failures:
        job.warn(f"A pair is skipped. {failure.partition('. ')[0]}.")
    for index in sorted(set(range(len(views))) - {index for candidate in chosen for index in candidate.pair}):
        job.warn(f"{views[index].name} is skipped: it makes a stereo pair with none of the other images.")
    return {candidate.pair: found[candidate.pair] for candidate in chosen}
