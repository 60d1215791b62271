"""Catalogue records in GeoJSON: STAC items, Maxar's ARD tiles and Planet's items."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from typing import Any

from ..documents import mapping, sequence
from ..text import parse_number, parse_time, plain
from .acquisition import Acquisition, Direction, Place, complement, places

EARTH_RADIUS = 6371  # km
# Heights of orbit in km. At 30° off nadir, 50 km more or less moves the elevation by a quarter of a degree.
_ORBITS = {
    "skysat": 475,
    "planetscope": 475,
    "wv01": 496,
    "worldview1": 496,
    "wv02": 770,
    "worldview2": 770,
    "wv03": 617,
    "worldview3": 617,
    "ge01": 681,
    "geoeye1": 681,
}
_USUAL_ORBIT = 620
_ANY_ORBIT_BELOW = 7.0  # degrees off nadir, up to which every low orbit gives the same elevation within 0.25°


def _first_number(properties: dict[str, Any], *keys: str) -> float | None:
    return next((number for key in keys if (number := parse_number(properties.get(key))) is not None), None)


def _incidence(off_nadir: float, orbit: float) -> float:
    """The Earth's curve makes the angle at the ground larger than that at the satellite."""
    sine = (1 + orbit / EARTH_RADIUS) * abs(math.sin(math.radians(off_nadir)))
    return math.degrees(math.asin(min(1, sine)))


def _sensor_elevation(properties: dict[str, Any]) -> float | None:
    incidence = _first_number(properties, "view:incidence_angle")
    off_nadir = _first_number(properties, "view:off_nadir", "view_angle")
    if incidence is not None:  # Maxar mostly writes an elevation there
        expected = 0 if off_nadir is None else _incidence(off_nadir, _USUAL_ORBIT)
        return min(90 - incidence, incidence, key=lambda elevation: abs(90 - elevation - expected))
    if off_nadir is None:
        return None
    names = [plain(properties.get(key)) for key in ("platform", "constellation", "provider")]
    orbit = next((_ORBITS[name] for name in names if name in _ORBITS), None)
    if orbit is None and abs(off_nadir) > _ANY_ORBIT_BELOW:
        return None
    return complement(_incidence(off_nadir, orbit or _USUAL_ORBIT))


def _sensor(properties: dict[str, Any]) -> Direction:
    elevation = _sensor_elevation(properties)
    azimuth = _first_number(properties, "satellite_azimuth", "pl:satellite_azimuth")
    if azimuth is not None:
        return Direction(azimuth, elevation)
    azimuth = _first_number(properties, "view:azimuth")
    if azimuth is None:
        return Direction(None, elevation)
    doubt = f"Catalogues differ by 180° on view:azimuth, so the sensor's azimuth may be {(azimuth + 180) % 360:.1f}°."
    return Direction(azimuth, elevation, doubt)


def _time(properties: dict[str, Any]) -> datetime.datetime | None:
    """Midnight sharp stands for a date whose time is not known."""
    time = parse_time(properties.get("datetime") or properties.get("acquired"), datetime.timezone.utc)
    return time if time and time.time() != datetime.time() else None


def _points(coordinates: object) -> Iterator[Place]:
    values = sequence(coordinates)
    if len(values) >= 2 and not isinstance(values[0], list):
        yield from places([(parse_number(values[0]), parse_number(values[1]))])
    else:
        for value in values:
            yield from _points(value)


def _names(feature: dict[str, Any], properties: dict[str, Any]) -> tuple[str, ...]:
    links = [mapping(asset).get("href") for asset in mapping(feature.get("assets")).values()]
    names = [feature.get("id"), properties.get("catalog_id"), *links]
    return tuple(name for name in names if isinstance(name, str))


def items(document: object) -> list[Acquisition]:
    """One feature, or a collection of them."""
    found = []
    for feature in map(mapping, sequence(mapping(document).get("features")) or [document]):
        properties = {key.lower(): value for key, value in mapping(feature.get("properties")).items()}
        sun = Direction(
            _first_number(properties, "view:sun_azimuth", "eo:sun_azimuth", "sun_azimuth"),
            _first_number(properties, "view:sun_elevation", "eo:sun_elevation", "sun_elevation"),
        )
        sensor, time = _sensor(properties), _time(properties)
        if sun != Direction() or sensor != Direction() or (time and "stac_version" in feature):
            outline = tuple(_points(mapping(feature.get("geometry")).get("coordinates")))
            found.append(Acquisition(sun, sensor, time, outline, _names(feature, properties)))
    return found
