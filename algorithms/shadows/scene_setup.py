"""Solving for the scene before any height: the angles that are missing, the map's shift, and a check of the rest."""

from __future__ import annotations

import datetime
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..angles.pipeline import NAMES, label
from ..angles.sun_path import elevation_at_azimuth
from ..errors import InputError
from ..execution.job import Job
from .angle_checks import check_angles
from .known_heights import PlacedBuildings, height_scale, outlier_warnings
from .orientation import NO_ANGLES, AngleSolution, solve_angles
from .oriented_image import Directions, OrientedImage, PartialDirections
from .outline import OutlineKind
from .registration import COMMON_REACH, MapShift
from .result import HeightFit
from .sampling import SceneSample
from .sites import cell_of
from .status import DOUBTFUL, MEASURED

SAMPLE_SIZE = 32  # buildings
DISTRICT_SIDE = 1000.0  # metres, over which a map is off the image in much the same way
DISTRICT_SIZE = 80  # buildings, from which a district has a shift of its own
SHIFT_SECONDS = 1.0  # of processor time for one district
TRUSTED_SCALE = 0.15  # the sigma of the scale, up to which heights can be marked as measured
WRONG_SETUP = 0.3  # the share by which heights are taken to be off under angles that the image denies
WRONG_SCALE = (3.0, 0.12)  # sigmas, and share: known heights that are off by both deny the angles
WRONG_ELEVATION = 5.0  # degrees by which the date must contradict the sun's elevation
LEAST_WITNESSES = 2  # known heights that must agree, to deny them


@dataclass(frozen=True)
class SceneSetup:
    """What all buildings share."""

    angles: AngleSolution
    shift: MapShift = field(default_factory=MapShift)
    own_shifts: dict[int, MapShift] = field(default_factory=dict)  # by key, in districts that have their own

    def map_shift(self, key: int) -> MapShift:
        """How the footprints around one building sit on the image."""
        return self.own_shifts.get(key, self.shift)

    def applied_to(self, fit: HeightFit) -> HeightFit:
        """A fit with the doubt about the angles added to its own."""
        doubt = self.angles.scale_sigma
        if not (doubt and fit.height and fit.sigma):
            return fit
        status = DOUBTFUL if doubt > TRUSTED_SCALE and fit.status in MEASURED else fit.status
        return replace(fit, status=status, sigma=float(np.hypot(fit.sigma, doubt * fit.height)))


def set_up_scene(
    buildings: PlacedBuildings, given: PartialDirections, date: datetime.date | None, max_shift: float | None, job: Job
) -> SceneSetup:
    """Complete or check the angles, and register a map's footprints. What is found goes to the log."""
    image, kind, shapes = buildings.image, buildings.kind, buildings.shapes
    is_solved = None in given
    if is_solved:
        angles = solve_angles(image, kind, shapes, buildings.known, date, given, job, max_shift, buildings.names)
        _report_solution(angles, given, job)
    else:
        angles = AngleSolution(given)  # type: ignore[arg-type]
    reach = (COMMON_REACH if max_shift is None else max_shift) * (kind is OutlineKind.FOOTPRINT)
    sample = SceneSample.take(image, kind, shapes, angles.directions, SAMPLE_SIZE, reach)
    if sample is None:
        return SceneSetup(angles)
    job.check()
    shift = sample.map_shift(reach) if reach else MapShift()
    if shift.common.any():
        east, north = sample.axes @ shift.common
        job.info(
            f"The image shows the buildings {abs(east):.1f} m {'east' if east > 0 else 'west'} and {abs(north):.1f} m "
            f"{'north' if north > 0 else 'south'} of their footprints. They are measured there, and not moved."
        )
    job.check()
    disagreement = check_angles(sample, angles.directions, shift.common) if tuple(given) != NO_ANGLES else None
    if disagreement and any(given[index] is not None for index in disagreement.changed):
        job.warn(disagreement.warning(angles.directions))
        if disagreement.is_sure:
            return SceneSetup(replace(angles, scale_sigma=max(angles.scale_sigma, WRONG_SETUP)), shift)
    if date and given[1] is not None:
        angles = _checked_by_date(image, angles, date, job)
    if buildings.known and given[1] is not None:
        angles = _checked_by_known(buildings, angles, shift, job)
    return SceneSetup(angles, shift, _district_shifts(buildings, angles.directions, reach, job) if reach else {})


def _report_solution(angles: AngleSolution, given: PartialDirections, job: Job) -> None:
    for name, stated, value, sigma in zip(NAMES, given, angles.directions, angles.sigmas):
        if stated is None:
            job.info(f"{label(name).capitalize()} {value:.1f}° ± {sigma:.1f}°, from the image.")
    scale = f"The scale is from {angles.scale_source}, and every height may be off by {angles.scale_sigma:.0%} for it."
    if angles.scale_sigma > TRUSTED_SCALE:
        job.warn(f"{scale} So none is marked as measured. Give more known heights, or the angles.")
    else:
        job.info(scale)
    for warning in angles.warnings:
        job.warn(warning)


def _checked_by_date(image: OrientedImage, angles: AngleSolution, date: datetime.date, job: Job) -> AngleSolution:
    azimuth, elevation = angles.directions[:2]
    try:
        expected = elevation_at_azimuth(date, image.place, azimuth)
    except InputError as error:
        job.warn(f"The date does not confirm the sun's angles. {error}")
        return angles
    if abs(expected - elevation) <= WRONG_ELEVATION:
        return angles
    job.warn(
        f"On {date:%Y-%m-%d} the sun's elevation at an azimuth of {azimuth:.0f}° is {expected:.0f}°, not "
        f"{elevation:.0f}°. No height is marked as measured. Check the date, or leave the elevation unset."
    )
    return replace(angles, scale_sigma=max(angles.scale_sigma, WRONG_SETUP))


def _checked_by_known(buildings: PlacedBuildings, angles: AngleSolution, shift: MapShift, job: Job) -> AngleSolution:
    """Known heights do not overrule a stated elevation of the sun, but they can deny it."""
    scale = height_scale(buildings, angles.directions, shift.common, job)
    if scale is None:
        return angles
    for warning in outlier_warnings(scale, buildings):
        job.warn(warning)
    finding = f"The buildings of known height come out at {scale.ratio:.0%} ± {scale.sigma * scale.ratio:.0%} of it."
    error = abs(float(np.log(scale.ratio)))
    if error <= max(WRONG_SCALE[0] * scale.sigma, WRONG_SCALE[1]):
        job.info(finding)
        return angles
    advice = "Check the sun's elevation, and that the known heights are in metres; or leave that angle unset."
    if scale.agreeing < LEAST_WITNESSES:
        job.warn(f"{finding} {advice}")
        return angles
    job.warn(f"{finding} No height is marked as measured. {advice}")
    return replace(angles, scale_sigma=max(error, WRONG_SETUP))


def _district_shifts(buildings: PlacedBuildings, directions: Directions, reach: float, job: Job) -> dict[int, MapShift]:
    """Maps and mosaics are pieced together, so over a city the shift changes."""
    cells: dict[tuple[int, int], dict[int, BaseGeometry]] = defaultdict(dict)
    for key, shape in buildings.shapes.items():
        cells[cell_of(buildings.image, buildings.kind, shape, DISTRICT_SIDE)][key] = shape
    districts = [shapes for shapes in cells.values() if len(shapes) >= DISTRICT_SIZE]
    if len(districts) < 2:
        return {}
    tasks = [(buildings.image, shapes, directions, reach) for shapes in districts]
    shifts = job.map(_district_shift, tasks, seconds=SHIFT_SECONDS * len(tasks))
    return {key: shift for shift, shapes in zip(shifts, districts) if shift for key in shapes}


def _district_shift(task: tuple[OrientedImage, dict[int, BaseGeometry], Directions, float]) -> MapShift | None:
    image, shapes, directions, reach = task
    sample = SceneSample.take(image, OutlineKind.FOOTPRINT, shapes, directions, SAMPLE_SIZE, reach)
    return sample.map_shift(reach) if sample else None
