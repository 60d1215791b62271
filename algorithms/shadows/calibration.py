"""The four angles from the image itself: a roof's corner, its foot and its shadow, with a height or a date."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from ..angles.sun_path import elevation_at_azimuth
from ..errors import InputError
from ..geometry.crs import WGS84, transform
from .mensuration import CLICK_ERROR
from .oriented_image import Directions, OrientedImage, check_directions

SHORTEST_SHADOW = 3.0  # pixels; the direction of a shorter one is mostly the error of the clicks
NO_LEAN = 0.5  # pixels between a corner and its foot that count as none
GOOD_ENOUGH = 0.04  # the share of every height that the clicks may cost without a warning: a metre in eight storeys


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
    shadow_pixels: float  # the shadow's length

    @classmethod
    def clicked(cls, picture: OrientedImage, pixels: np.ndarray) -> Sighting:
        """From the pixels of the corner, its foot and its shadow, on level ground."""
        lean_pixels, shadow_pixels = np.hypot(*np.diff(pixels, axis=0).T)
        if shadow_pixels < SHORTEST_SHADOW:
            raise InputError("That shadow is too short to give a direction. Choose a taller building.")
        ground = picture.ground_at(pixels, picture.level)
        lean, shadow = np.diff(ground, axis=0) @ picture.axes_at(ground[1]).T
        lon, lat = transform(picture.space.crs, WGS84, *ground[1] / picture.scale)
        return cls(lean * (lean_pixels > NO_LEAN), shadow, (float(lon), float(lat)), float(shadow_pixels))

    def with_height(self, height: float) -> Directions:
        """The four angles, if the edge is so many metres high."""
        sun = _elevation(height, self.shadow)
        sensor = _elevation(height, self.lean)
        directions = (_azimuth(-self.shadow), sun, _azimuth(self.lean), sensor)
        check_directions(directions)
        return directions

    def height_on(self, date: datetime.date) -> float:
        """The edge's height: the shadow's direction tells the time of day, and that the sun's elevation."""
        elevation = elevation_at_azimuth(date, self.place, _azimuth(-self.shadow))
        return float(np.hypot(*self.shadow) * np.tan(np.radians(elevation)))

    @property
    def scale_sigma(self) -> float:
        """The share of every height that the error of the clicks leaves in doubt."""
        return float(CLICK_ERROR * np.sqrt(2) / self.shadow_pixels)

    @property
    def warning(self) -> str:
        """What to say of a shadow so short that the error of the clicks spoils every height; else ""."""
        error = self.scale_sigma
        if error <= GOOD_ENOUGH:
            return ""
        return (
            f"That shadow is only {self.shadow_pixels:.0f} pixels long, so every height may be off by {error:.0%} "
            f"and the sun's azimuth by {np.degrees(error):.0f}°. "
            "Calibrate on a taller building, or use Find the angles."
        )
