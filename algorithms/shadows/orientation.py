"""The angles of an image that states none: directions from its shadows, and a scale from known heights or the date."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..angles.pipeline import NAMES, label
from ..angles.sun_path import elevation_at_azimuth
from ..errors import InputError
from ..execution.job import Job
from ..geometry.directions import turn_between
from .bearings import Bearings, Explanation, angles_of, find_bearings, step_towards
from .known_heights import COMPANY, HeightScale, PlacedBuildings, height_scale, outlier_warnings
from .oriented_image import Directions, OrientedImage, PartialDirections, check_directions
from .outline import OutlineKind
from .registration import COMMON_REACH
from .sampling import SceneSample, significance

NO_ANGLES: PartialDirections = (None, None, None, None)
ANY_ANGLES: Directions = (180.0, 45.0, 0.0, 90.0)  # under which outlines are placed before the true ones are known
SAMPLE_SIZE = 40  # buildings
USUAL_SPEED = 1.0  # metres that a shadow's tip moves for a metre of height, until the scale is known
AZIMUTH_STEP = 1.0  # degrees over which the sun's climb is measured
UNSURE_LEAN = 0.15  # the sigma of the lean, as a share of the tip's movement, from which footprints are in doubt
BEATEN = 2.0  # standard errors by which one explanation must match better than another
SIGMA_PERCENTILE = 75  # of the absolute errors: a little above a normal distribution's sigma
UNSURE_LEAN_WARNINGS = {
    OutlineKind.ROOF: "The walls show too little to tell how the buildings lean, so the footprints may be misplaced.",
    OutlineKind.FOOTPRINT: "The image does not tell the buildings' lean from a shift of their footprints.",
}
LEAN_REMEDY = "Type the sensor's angles if you know them: its elevation is 90 for a true ortho-image."
SCALE_REMEDY = (
    "The shadows' direction can be found in the image, but nothing gives their scale. Name a field with a few known "
    "heights (KNOWN_HEIGHT), give the date of the image (TIME), type the angles, or use Calibrate in the Shadow "
    "Heights Panel."
)


@dataclass(frozen=True)
class AngleSolution:
    """The four angles, in degrees, and how sure they are."""

    directions: Directions
    sigmas: Directions = (0.0, 0.0, 0.0, 0.0)  # zero for those that were given
    scale_sigma: float = 0.0  # the share by which every height may be off because of them
    outliers: tuple[int, ...] = ()  # the keys of known heights that were outvoted
    warnings: tuple[str, ...] = ()
    scale_source: str = ""


def require_scale(given: PartialDirections, has_known: bool, date: datetime.date | None, subject: str) -> None:
    """Raise an InputError that names the remedies, if the missing angles cannot be solved for."""
    if given[1] is None and not has_known and date is None:
        missing = ", ".join(label(name) for name, angle in zip(NAMES, given) if angle is None)
        raise InputError(f"Not found for {subject}: {missing}. {SCALE_REMEDY}")


def _at_speed(bearings: Bearings, speed: float, given: PartialDirections, kind: OutlineKind) -> Directions:
    """The angles under which a shadow's tip moves by `speed` metres for a metre of height."""
    sun, sensor = speed * bearings.sun, speed * bearings.sensor
    if given[3] is not None:
        stated = step_towards(angles_of(sun, sensor)[2] if given[2] is None else given[2], given[3])
        sun, sensor = sun + (stated - sensor) * (kind is OutlineKind.ROOF), stated
    first, second, third, fourth = (found if own is None else own for own, found in zip(given, angles_of(sun, sensor)))
    return first, second, third, fourth


def _speed_under(bearings: Bearings, sun_elevation: float) -> float:
    return float(1 / np.tan(np.radians(sun_elevation)) / np.hypot(*bearings.sun))


def _sundial(image: OrientedImage, date: datetime.date, best: Bearings) -> Callable[[Bearings], float]:
    """The tip's speed on a date, for any bearings near the best."""
    azimuth = angles_of(best.sun, best.sensor)[0]
    elevation = elevation_at_azimuth(date, image.place, azimuth)
    towards_noon = AZIMUTH_STEP if azimuth % 180 > 90 else -AZIMUTH_STEP
    climb = (elevation_at_azimuth(date, image.place, azimuth + towards_noon) - elevation) / towards_noon

    def speed(bearings: Bearings) -> float:
        turn = float(turn_between(angles_of(bearings.sun, bearings.sensor)[0], azimuth, 360))
        return _speed_under(bearings, float(np.clip(elevation + climb * turn, 1, 89)))

    return speed


def _likeliest(sample: SceneSample, explanations: list[Explanation], given: PartialDirections, job: Job) -> Explanation:
    """By the full match, the simplest explanation of a map that no other beats. Those as good add their rivals."""
    settled, evidence = [], []
    for each in job.checking(explanations):
        directions = _at_speed(each.best, USUAL_SPEED, given, OutlineKind.FOOTPRINT)
        settled.append(replace(each, shift=sample.settled_shift(directions, each.shift)))
        evidence.append(sample.evidence(directions, settled[-1].shift))
    best = max(evidence, key=np.nansum)
    close = [each for each, own in zip(settled, evidence) if significance(best - own) < BEATEN]
    return replace(close[0], rivals=[rival for each in close for rival in each.rivals])


def _sigma(errors: np.ndarray) -> np.ndarray:
    return np.percentile(np.abs(errors), SIGMA_PERCENTILE, axis=0)


def solve_angles(
    image: OrientedImage,
    kind: OutlineKind,
    shapes: Mapping[int, BaseGeometry],
    known: Mapping[int, float] | None = None,
    date: datetime.date | None = None,
    given: PartialDirections = NO_ANGLES,
    job: Job | None = None,
    max_shift: float | None = None,
    names: Mapping[int, str] | None = None,
) -> AngleSolution:
    """Find the angles that are not given, from all buildings together.

    Args:
        image: The image.
        kind: What the outlines stand for.
        shapes: The outlines by key, as `place_outlines` gives them.
        known: True heights in metres, by key. They give the scale unless the sun's elevation is given.
        date: The local date of the image, which gives the scale if nothing else does.
        given: The sun's azimuth and elevation and the sensor's, in degrees; None for each that is unknown.
        job: May cancel.
        max_shift: Metres by which footprints may be off the image; None leaves it to the image.
        names: What to call the buildings in warnings, by key.
    """
    job = job or Job()
    known = {key: height for key, height in (known or {}).items() if key in shapes}
    require_scale(given, bool(known), date, image.raster.name)
    reach = (COMMON_REACH if max_shift is None else max_shift) * (kind is OutlineKind.FOOTPRINT)
    first, second, third, fourth = (guess if own is None else own for own, guess in zip(given, ANY_ANGLES))
    check_directions((first, second, third, fourth))
    sample = SceneSample.take(image, kind, shapes, (first, second, third, fourth), SAMPLE_SIZE, reach)
    if sample is None:
        raise InputError(f"{image.raster.name} shows nothing at the outlines, so its angles cannot be found in it.")
    explanations = find_bearings(sample, given, reach)
    job.check()
    chosen = _likeliest(sample, explanations, given, job) if reach else explanations[0]
    best, rivals, shift = chosen.best, chosen.rivals, chosen.shift
    if given[0] is None:
        is_roof = kind is OutlineKind.ROOF  # a footprint's lean is fixed by its roof, whichever way the shadow turns
        turn = sample.best_turn(lambda turn: _at_speed(best.turned(turn, is_roof), USUAL_SPEED, given, kind), shift)
        best, *rivals = (each.turned(turn, is_roof) for each in (best, *rivals))
    job.check()

    buildings = PlacedBuildings(image, kind, shapes, known, names or {})
    speed, scale = _speed_from_known(buildings, best, given, shift, job) if given[1] is None else (0.0, None)
    if given[1] is not None:
        source, speeds = "the sun's elevation", [_speed_under(each, given[1]) for each in (best, *rivals)]
    elif scale:
        source = f"{scale.agreeing} known height{'s' * (scale.agreeing > 1)}"
        speeds = list(speed * np.exp(scale.sigma * np.append(0, np.random.default_rng(0).standard_normal(len(rivals)))))
    elif date:
        source, speeds = f"the date, {date:%Y-%m-%d}", list(map(_sundial(image, date, best), (best, *rivals)))
    else:
        raise InputError(
            "None of the buildings of known height shows a shadow that can be measured. Give the heights of others, "
            "whose shadows lie on open ground, or the date of the image (TIME)."
        )

    directions, *others = (_at_speed(*pair, given, kind) for pair in zip((best, *rivals), speeds))
    check_directions(directions)
    sigmas = _sigma(turn_between(np.array(others), np.array(directions), 360))
    scale_sigma = scale.sigma if scale else float(_sigma(np.log(np.divide(speeds[1:], speeds[0]))))
    warnings = outlier_warnings(scale, buildings) if scale else []
    lean_sigma = _sigma(np.array([np.hypot(*each.sensor - best.sensor) for each in rivals]))
    if None in given[2:] and lean_sigma > UNSURE_LEAN:
        warnings.append(f"{UNSURE_LEAN_WARNINGS[kind]} {LEAN_REMEDY}")
        if kind is OutlineKind.FOOTPRINT:  # the shift is then as unsure, and with it where every shadow starts
            scale_sigma = float(np.hypot(scale_sigma, lean_sigma))
    outliers = tuple(sorted(scale.outliers)) if scale else ()
    return AngleSolution(directions, tuple(sigmas.tolist()), scale_sigma, outliers, tuple(warnings), source)


def _speed_from_known(
    buildings: PlacedBuildings, best: Bearings, given: PartialDirections, shift: np.ndarray, job: Job
) -> tuple[float, HeightScale | None]:
    """First from the known buildings alone, as a scale that is far off misjudges what is plausible."""
    speed, scale = USUAL_SPEED, None
    for company in (0, COMPANY) if buildings.known else ():
        scale = height_scale(buildings, _at_speed(best, speed, given, buildings.kind), shift, job, company)
        speed *= scale.ratio if scale else 1
    return speed, scale
