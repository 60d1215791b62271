"""What one file says about one image, whichever vendor wrote it."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from dataclasses import dataclass

from ...geometry.rpc import Rpc

Place = tuple[float, float]  # longitude, latitude
_MARGIN = 0.01  # degrees: a kilometre for relief, and for corners given at another height


@dataclass(frozen=True)
class Direction:
    """From the ground towards the sun or the sensor, in degrees. Either angle may be unknown."""

    azimuth: float | None = None
    elevation: float | None = None
    doubt: str = ""  # what the user must know if this azimuth is used, or why there is none

    @property
    def is_whole(self) -> bool:
        """Whether both angles are known."""
        return self.azimuth is not None and self.elevation is not None


@dataclass(frozen=True)
class Acquisition:
    """When, where and from what angles one image was taken."""

    sun: Direction
    sensor: Direction
    time: datetime.datetime | None = None
    outline: tuple[Place, ...] = ()
    names: tuple[str, ...] = ()  # its image files, or identifiers that their names hold
    rpc: Rpc | None = None
    sun_is_central: bool = True  # False where the listed sun is for some other place than the scene

    def _bounds(self) -> tuple[float, float, float, float]:
        start = self.outline[0][0]
        lons = [start + _wrapped(lon - start) for lon, _ in self.outline]  # unbroken across the antimeridian
        lats = [lat for _, lat in self.outline]
        return min(lons), min(lats), max(lons), max(lats)

    @property
    def centre(self) -> Place | None:
        """The middle of its outline, if it has one."""
        if not self.outline:
            return None
        west, south, east, north = self._bounds()
        return _wrapped((west + east) / 2), (south + north) / 2

    def covers(self, place: Place | None) -> bool | None:
        """None where that cannot be told."""
        if place is None or len(self.outline) < 2:
            return None
        west, south, east, north = self._bounds()
        across = abs(_wrapped(place[0] - (west + east) / 2))
        is_within_longitudes = across <= (east - west) / 2 + _MARGIN
        return is_within_longitudes and south - _MARGIN <= place[1] <= north + _MARGIN


def _wrapped(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


def places(pairs: Iterable[tuple[float | None, float | None]]) -> tuple[Place, ...]:
    """Those pairs of longitude and latitude that are whole and on the Earth."""
    return tuple((lon, lat) for lon, lat in pairs if lon is not None and lat is not None and abs(lat) <= 90)


def complement(zenith_angle: float | None) -> float | None:
    """An elevation, from an incidence or zenith angle."""
    return None if zenith_angle is None else 90 - abs(zenith_angle)
