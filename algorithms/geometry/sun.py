"""Where the sun stands, from time and place (Meeus, Astronomical Algorithms, chapters 12, 13, 16 and 25).

It is good to about 0.01°, a fiftieth of the sun's own width.
"""

from __future__ import annotations

import datetime
from math import asin, atan2, cos, degrees, radians, sin, tan

from ..errors import InputError

_J2000 = datetime.datetime(2000, 1, 1, 12, tzinfo=datetime.timezone.utc)
_CLOCK_LAG = 69 / 86400  # days that UTC runs behind the ephemeris's time; a minute's error here moves the sun 0.001°
_PARALLAX = 0.00244  # degrees: the Earth's radius, seen from the sun
_LOWEST_REFRACTED = -1.0  # degrees; below it the sun has set, and the formula fails
_DAYS_PER_CENTURY = 36525
_ABERRATION = -0.00569  # degrees


def _equatorial(days: float) -> tuple[float, float]:
    """The sun's hour angle at Greenwich and its declination, in radians. The series are Meeus's, in degrees."""
    centuries = (days + _CLOCK_LAG) / _DAYS_PER_CENTURY
    mean_longitude = 280.46646 + 36000.76983 * centuries + 0.0003032 * centuries**2
    anomaly = radians(357.52911 + 35999.05029 * centuries)
    equation_of_centre = (1.914602 - 0.004817 * centuries) * sin(anomaly)
    equation_of_centre += 0.019993 * sin(2 * anomaly) + 0.000289 * sin(3 * anomaly)
    lunar_node = radians(125.04 - 1934.136 * centuries)
    nutation = -0.00478 * sin(lunar_node)
    longitude = radians(mean_longitude + equation_of_centre + nutation + _ABERRATION)
    obliquity = radians(23.439291 - 0.0130042 * centuries + 0.00256 * cos(lunar_node))
    sidereal_time = radians(280.46061837 + 360.98564736629 * days + nutation * cos(obliquity))
    right_ascension = atan2(cos(obliquity) * sin(longitude), cos(longitude))
    declination = asin(sin(obliquity) * sin(longitude))
    return sidereal_time - right_ascension, declination


def _refraction(elevation: float) -> float:
    """Sæmundsson's formula, for 10 °C at sea level."""
    if elevation < _LOWEST_REFRACTED:
        return 0.0
    return max(0.0, 1.02 / 60 / tan(radians(elevation + 10.3 / (elevation + 5.11))))


def sun_position(time: datetime.datetime, longitude: float, latitude: float) -> tuple[float, float]:
    """Azimuth clockwise from true north, and elevation, in degrees. Refraction is included, as it is in a shadow."""
    if time.utcoffset() is None:
        raise InputError(f"The time {time:%Y-%m-%d %H:%M} has no zone. Give its offset from UTC.")
    at_greenwich, declination = _equatorial((time - _J2000) / datetime.timedelta(days=1))
    hour, phi = at_greenwich + radians(longitude), radians(latitude)
    east = -cos(declination) * sin(hour)
    north = sin(declination) * cos(phi) - cos(declination) * cos(hour) * sin(phi)
    up = sin(declination) * sin(phi) + cos(declination) * cos(hour) * cos(phi)
    elevation = degrees(atan2(up, (east**2 + north**2) ** 0.5))
    elevation -= _PARALLAX * cos(radians(elevation))
    return degrees(atan2(east, north)) % 360, elevation + _refraction(elevation)
