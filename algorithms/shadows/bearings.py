"""The directions of the shadows and of the lean, from the image alone. They leave the scale open."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .oriented_image import Directions, PartialDirections
from .outline import OutlineKind
from .registration import COARSE_STEP, coarse_shift
from .sampling import SceneSample, significance
from .silhouettes import LONGEST_LEAN

AZIMUTHS = np.arange(0.0, 360.0, 10.0)  # of the first scan
AZIMUTHS_FOR_SHIFT = AZIMUTHS[::3]  # at which a map's unknown shift is looked for
FIRST_SHIFT_STEP = 4  # cells, likewise
LEANS = np.arange(-0.88, 0.9, 0.11)  # east and north, as shares of the tip's movement
USUAL_SHADOWS = np.arange(0, 31, 5)  # cells: the lengths that most of a sample's shadows may have
LEAN_COST = 0.6  # the logarithm of the odds, for each building, against walls that show as long as shadows
NO_LEAN = 0.07  # of the tip's movement: less cannot be told from none
PLAIN_LEAN = 2.0  # standard errors by which a lean must match better than none
FIRST_STEPS = np.array([5.0, 0.07, 0.07, 1.0, 1.0])  # of the refinement: degrees, shares and cells
REFINEMENTS, TRIALS, ELITE, SHRINKING = 4, 24, 6, 0.7  # rounds of the cross-entropy method
RESAMPLINGS = 100
LEAST_ERRORS = np.array([1.5, 0.05, 0.05, 0, 0])  # that remain however well the buildings agree
FEW = 6  # buildings: the errors above are for many, and grow by √2 with so few
LEAST_PROMINENCE = (0.5, 3.0)  # by which the best azimuth must beat the median one: for each building, and in all

# A trial is five numbers: the azimuth from which the shadows' tips move away; the lean's east and north as shares of
# that movement; and the map's shift in metres.
AZIMUTH, LEAN, SHIFT = 0, slice(1, 3), slice(3, 5)


def step_towards(azimuth: float, elevation: float) -> np.ndarray:
    """Metres east and north for a metre of rise."""
    return np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]) / np.tan(np.radians(elevation))


def angles_of(sun: np.ndarray, sensor: np.ndarray) -> Directions:
    """The inverse of `step_towards`, for both."""
    azimuths = [float(np.degrees(np.arctan2(*step)) % 360) if step.any() else 0.0 for step in (sun, sensor)]
    elevations = [float(np.degrees(np.arctan2(1, np.hypot(*step)))) for step in (sun, sensor)]
    return azimuths[0], elevations[0], azimuths[1], elevations[1]


@dataclass(frozen=True, eq=False)
class Bearings:
    """The steps towards the sun and the sensor, east and north, for the rise that moves a shadow's tip by a metre."""

    sun: np.ndarray
    sensor: np.ndarray

    def turned(self, degrees: float, with_sensor: bool) -> Bearings:
        """Clockwise."""
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        rotation = np.array([[cos, sin], [-sin, cos]])
        return Bearings(rotation @ self.sun, rotation @ self.sensor if with_sensor else self.sensor)


@dataclass
class _BearingSearch:
    sample: SceneSample
    given: PartialDirections
    trials: list[np.ndarray] = field(default_factory=list)
    scores: list[np.ndarray] = field(default_factory=list)  # of each trial, for each building

    def bearings(self, trial: np.ndarray) -> Bearings:
        """A trial, held to the angles that are given."""
        sun_azimuth, sun_elevation, sensor_azimuth, sensor_elevation = self.given
        is_roof = self.sample.silhouettes.kind is OutlineKind.ROOF
        sensor = trial[LEAN] * (sensor_elevation != 90)
        if sensor_azimuth is not None:
            sensor = step_towards(sensor_azimuth, 45) * max(sensor @ step_towards(sensor_azimuth, 45), 0)
        sun = step_towards(trial[AZIMUTH], 45) + sensor * is_roof
        if sun_azimuth is not None:
            sun = step_towards(sun_azimuth, 45) * np.hypot(*sun)
        if sun_elevation is not None and sensor_elevation is not None:
            ratio = np.tan(np.radians(sun_elevation)) / np.tan(np.radians(sensor_elevation))
            azimuth = np.degrees(np.arctan2(*trial[LEAN])) if sensor_azimuth is None else sensor_azimuth
            sensor = step_towards(azimuth, 45) * ratio * np.hypot(*sun)
        speed = max(np.hypot(*sun - sensor * is_roof), NO_LEAN)
        return Bearings(sun / speed, sensor / speed)

    def total(self, trial: np.ndarray) -> float:
        """Score a trial, and remember it."""
        bearings = self.bearings(trial)
        ratio = np.hypot(*bearings.sensor) / max(np.hypot(*bearings.sun), NO_LEAN)
        if ratio > LONGEST_LEAN and None in self.given[1::2]:
            return -np.inf
        scores = self.sample.scores(angles_of(bearings.sun, bearings.sensor), trial[SHIFT]) - LEAN_COST * ratio**2
        self.trials.append(trial)
        self.scores.append(scores)
        return float(scores.sum())

    def scan(self, trial: np.ndarray, part: int | slice, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trial with the best of some values for one of its parts, and the scores of all."""
        trials = np.tile(trial, (len(values), 1))
        trials[:, part] = values
        totals = np.array([self.total(each) for each in trials])
        return trials[totals.argmax()], totals

    def shifted(self, trial: np.ndarray, reach: float, step: int) -> tuple[np.ndarray, float]:
        """The trial with its best shift, and its score."""
        bearings = self.bearings(trial)
        vectors = self.sample.vectors(angles_of(bearings.sun, bearings.sensor))
        shift, score = coarse_shift(self.sample.silhouettes, *vectors, reach, step)
        return np.concatenate([trial[: SHIFT.start], shift]), score

    def with_lean_for_shift(self, trial: np.ndarray, leans: np.ndarray, reach: float) -> np.ndarray:
        """The best lean, each with its shift: one that was found without any has taken up the roofs' usual lean."""
        cell = self.sample.silhouettes.cell
        candidates = []
        for lean in leans:
            bearings = self.bearings(np.concatenate([trial[: LEAN.start], lean, trial[SHIFT]]))
            sun, sensor = self.sample.vectors(angles_of(bearings.sun, bearings.sensor))
            shifts = trial[SHIFT] + cell * np.rint(np.outer(USUAL_SHADOWS, sensor) / np.hypot(*sun))
            shifts = shifts[(np.abs(shifts) <= reach + cell).all(axis=1)]
            totals = self.sample.silhouettes.scores(sun, sensor, shifts).sum(axis=1)
            candidates.append(np.concatenate([trial[: LEAN.start], lean, shifts[totals.argmax()]]))
        return max(candidates, key=self.total)

    def refined(self, trial: np.ndarray, is_shift_free: bool, random: np.random.Generator) -> np.ndarray:
        """By the cross-entropy method: the mean of the best random trials, in ever smaller steps."""
        steps = FIRST_STEPS.copy()
        steps[SHIFT] *= self.sample.silhouettes.cell * is_shift_free
        for _ in range(REFINEMENTS):
            trials = np.vstack([trial, trial + steps * random.standard_normal((TRIALS, len(trial)))])
            totals = np.array([self.total(each) for each in trials])
            trial = trials[np.argsort(-totals)[:ELITE]].mean(axis=0)
            steps *= SHRINKING
        return trial

    def shows_lean(self, trial: np.ndarray) -> bool:
        """Whether the buildings agree plainly that they lean. In an ortho-photo, chance alone favours some lean."""
        upright = trial.copy()
        upright[LEAN] = 0
        if not np.isfinite([self.total(upright), self.total(trial)]).all():
            return False
        gains = self.scores[-1] - self.scores[-2]
        return significance(gains) > PLAIN_LEAN

    def resampled(self, random: np.random.Generator) -> np.ndarray:
        """The bootstrap: the trials that would have won with other buildings, blurred by the least errors."""
        count = len(self.sample.silhouettes)
        draws = random.multinomial(count, np.full(count, 1 / count), RESAMPLINGS)
        totals = draws @ np.array(self.scores).T + random.gumbel(size=(RESAMPLINGS, len(self.trials)))
        errors = LEAST_ERRORS * np.sqrt(1 + FEW / count) * random.standard_normal((RESAMPLINGS, len(LEAST_ERRORS)))
        return np.array(self.trials)[totals.argmax(axis=1)] + errors


@dataclass(frozen=True, eq=False)
class Explanation:
    """Bearings that match the buildings, others that are about as far off as these may be, and the map's shift."""

    best: Bearings
    rivals: list[Bearings]
    shift: np.ndarray


def _shadows_direction(search: _BearingSearch, reach: float) -> np.ndarray:
    """The first trial, without lean."""
    stated = search.given[0]
    trial = np.array([stated or 0.0, 0, 0, 0, 0])
    if reach:
        azimuths = AZIMUTHS_FOR_SHIFT if stated is None else [stated]
        starts = (search.shifted(np.array([each, 0, 0, 0, 0]), reach, FIRST_SHIFT_STEP) for each in azimuths)
        trial, _ = max(starts, key=lambda start: start[1])
    if stated is not None:
        return trial
    trial, totals = search.scan(trial, AZIMUTH, AZIMUTHS)
    least = max(LEAST_PROMINENCE[0] * len(search.sample.silhouettes), LEAST_PROMINENCE[1])
    if totals.max() - np.median(totals) < least:
        raise InputError(
            "The image shows no direction in which these buildings cast their shadows. Check that the outlines lie "
            "on their buildings and that the sun shines in the image, or type the angles."
        )
    return trial


def _explained(search: _BearingSearch, trial: np.ndarray, reach: float) -> Explanation:
    random = np.random.default_rng(0)
    given = search.given
    leans = np.array([lean for lean in itertools.product(LEANS, LEANS) if np.hypot(*lean) <= LEANS[-1]])
    if reach and given[3] != 90:
        trial = search.with_lean_for_shift(trial, leans[::2], reach)
    if search.sample.silhouettes.kind is OutlineKind.FOOTPRINT and given[0] is None:
        trial, _ = search.scan(trial, AZIMUTH, AZIMUTHS)
    if reach:
        trial, _ = search.shifted(trial, reach, COARSE_STEP)
    if given[3] != 90:
        trial, _ = search.scan(trial, LEAN, leans)
    trial = search.refined(trial, bool(reach), random)
    is_lean_open = None in given[1::2] and given[3] != 90
    if is_lean_open and (np.hypot(*trial[LEAN]) < NO_LEAN or not search.shows_lean(trial)):
        trial[LEAN] = 0
    rivals = [search.bearings(each) for each in search.resampled(random)]
    return Explanation(search.bearings(trial), rivals, trial[SHIFT])


def find_bearings(sample: SceneSample, given: PartialDirections, reach: float) -> list[Explanation]:
    """The ways to explain the buildings, the simplest first. `reach` is how many metres a map may be off the image.

    A shift and a lean both move a roof off its footprint, so a map is tried with either alone, and with both.
    """
    search = _BearingSearch(sample, given)
    trial = _shadows_direction(search, reach)
    simpler = []
    if reach and given[2] is None and given[3] is None:
        in_place = np.concatenate([trial[: SHIFT.start], np.zeros(2)])
        simpler.append(_explained(_BearingSearch(sample, given), in_place, 0.0))
        simpler.append(_explained(_BearingSearch(sample, (given[0], given[1], None, 90.0)), trial, reach))
    return [*simpler, _explained(search, trial, reach)]
