"""The directions of the shadows and of the lean, from the image alone. They leave the scale open."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .oriented_image import Directions, PartialDirections
from .outline import OutlineKind
from .registration import coarse_shift
from .sampling import SceneSample
from .silhouettes import LONGEST_LEAN

AZIMUTHS = np.arange(0.0, 360.0, 10.0)  # of the first scan
AZIMUTHS_FOR_SHIFT = AZIMUTHS[::3]  # at which a map's unknown shift is looked for
FIRST_SHIFT_STEP = 4  # cells, likewise
LEANS = np.arange(-0.88, 0.9, 0.11)  # east and north, as shares of the tip's movement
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

    def turned(self, degrees: float) -> Bearings:
        """Both, clockwise."""
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        rotation = np.array([[cos, sin], [-sin, cos]])
        return Bearings(rotation @ self.sun, rotation @ self.sensor)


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
        return bool(gains.mean() > PLAIN_LEAN * gains.std() / np.sqrt(len(gains)))

    def resampled(self, random: np.random.Generator) -> np.ndarray:
        """The bootstrap: the trials that would have won with other buildings, blurred by the least errors."""
        count = len(self.sample.silhouettes)
        draws = random.multinomial(count, np.full(count, 1 / count), RESAMPLINGS)
        totals = draws @ np.array(self.scores).T + random.gumbel(size=(RESAMPLINGS, len(self.trials)))
        errors = LEAST_ERRORS * np.sqrt(1 + FEW / count) * random.standard_normal((RESAMPLINGS, len(LEAST_ERRORS)))
        return np.array(self.trials)[totals.argmax(axis=1)] + errors


def find_bearings(sample: SceneSample, given: PartialDirections, reach: float) -> tuple[Bearings, list[Bearings]]:
    """The bearings that match the buildings best, and others that are about as far off as these may be.

    `reach` is how many metres a map's footprints may be off the image.
    """
    search = _BearingSearch(sample, given)
    random = np.random.default_rng(0)
    trial = np.array([given[0] or 0.0, 0, 0, 0, 0])
    if reach:
        azimuths = AZIMUTHS_FOR_SHIFT if given[0] is None else [given[0]]
        starts = (search.shifted(np.array([each, 0, 0, 0, 0]), reach, FIRST_SHIFT_STEP) for each in azimuths)
        trial, _ = max(starts, key=lambda start: start[1])
    if given[0] is None:
        trial, totals = search.scan(trial, AZIMUTH, AZIMUTHS)
        if totals.max() - np.median(totals) < max(LEAST_PROMINENCE[0] * len(sample.silhouettes), LEAST_PROMINENCE[1]):
            raise InputError(
                "The image shows no direction in which these buildings cast their shadows. Check that the outlines lie "
                "on their buildings and that the sun shines in the image, or type the angles."
            )
    if given[3] != 90:
        leans = np.array([lean for lean in itertools.product(LEANS, LEANS) if np.hypot(*lean) <= LEANS[-1]])
        for _ in range(1 + bool(reach)):
            trial, _ = search.scan(trial, LEAN, leans)
            trial = search.shifted(trial, reach, 2)[0] if reach else trial
    trial = search.refined(trial, bool(reach), random)
    is_lean_open = None in given[1::2] and given[3] != 90
    if is_lean_open and (np.hypot(*trial[LEAN]) < NO_LEAN or not search.shows_lean(trial)):
        trial[LEAN] = 0
    return search.bearings(trial), [search.bearings(each) for each in search.resampled(random)]
