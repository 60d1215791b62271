"""The four angles from the image itself: a roof's corner, its foot and its shadow, with a height or a date."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..geometry.crs import WGS84, transform
from ..geometry.sun import sun_position
from .oriented_image import LOWEST_SUN, Directions, OrientedImage, check_directions

SHORTEST_SHADOW = 3.0  # pixels; the direction of a shorter one is mostly the error of the clicks
DAY_STEPS = 720  # at which the sun's path is worked out: every two minutes
NO_LEAN = 0.5  # pixels between a corner and its foot that count as none
STEEPEST = 3.0  # degrees of the sun's elevation for one of its azimuth, beyond which the azimuth does not fix it


def _azimuth(step: np.ndarray) -> float:
    return float(np.degrees(np.arctan2(*step)) % 360)


def _elevation(height: float, step: np.ndarray) -> float:
    return float(np.degrees(np.arctan2(height, np.hypot(*step))))


@dataclass(frozen=True)
class Sighting:
    """One upright edge. The steps are metres east and true north."""

    lean: np.ndarray  # from the roof's corner to its foot
    shadow: np.ndarray  # from the foot to the corner's shadow
    place: tuple[float, float]  # longitude and latitude

    @classmethod
    def clicked(cls, picture: OrientedImage, pixels: np.ndarray) -> Sighting:
        """From the pixels of the corner, its foot and its shadow, on level ground."""
        lean_pixels, shadow_pixels = np.hypot(*np.diff(pixels, axis=0).T)
        if shadow_pixels < SHORTEST_SHADOW:
            raise InputError("That shadow is too short to give a direction. Choose a taller building.")
        ground = picture.ground_at(pixels, picture.level)
        lean, shadow = np.diff(ground, axis=0) @ picture.axes_at(ground[1]).T
        lon, lat = transform(picture.space.crs, WGS84, *ground[1] / picture.scale)
        return cls(lean * (lean_pixels > NO_LEAN), shadow, (float(lon), float(lat)))

    def with_height(self, height: float) -> Directions:
        """The four angles, if the edge is so many metres high."""
        sun = _elevation(height, self.shadow)
        sensor = _elevation(height, self.lean)
        directions = (_azimuth(-self.shadow), sun, _azimuth(self.lean), sensor)
        check_directions(directions)
        return directions

    def height_on(self, date: datetime.date) -> float:
        """The shadow's direction tells the time of day, and that the sun's elevation."""
        start = datetime.datetime.combine(date, datetime.time(), datetime.timezone.utc)
        hours = np.linspace(0, 24, DAY_STEPS + 1) - self.place[0] / 15
        path = np.array([sun_position(start + datetime.timedelta(hours=hour), *self.place) for hour in hours])
        residuals = (path[:, 0] - _azimuth(-self.shadow) + 180) % 360 - 180
        turns = np.diff(residuals)
        rises = np.diff(path[:, 1])
        crossings = np.flatnonzero((np.diff(residuals > 0)) & (np.abs(turns) < 90) & (path[1:, 1] > LOWEST_SUN))
        if not len(crossings):
            raise InputError(
                f"On {date:%Y-%m-%d} the sun never stands in that direction here. Check the date and the order of "
                "the clicks, or give the building's height."
            )
        index = crossings[0]
        if len(crossings) > 1 or abs(rises[index]) > STEEPEST * abs(turns[index]):
            raise InputError(
                f"On {date:%Y-%m-%d} the sun climbs here without turning, so its direction does not tell its "
                "elevation. Give the building's height instead."
            )
        elevation = path[index, 1] - rises[index] * residuals[index] / turns[index]
        return float(np.hypot(*self.shadow) * np.tan(np.radians(elevation)))
