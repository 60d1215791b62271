"""The four angles of an image, each with its source.

Typed values win. Then come the sun from time and place and the view from the RPC, and then what the metadata file
and the image's tags list. An angle that none of them gives stays missing.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..execution.job import Job
from ..formats.outputs import PathLike
from ..formats.text import parse_time, quoted
from ..formats.vendors.acquisition import Direction, Place
from ..geometry.sun import sun_position
from .directions import view_from_rpc
from .sources import AngleSources, gather_sources
from .weighing import SUN_TOLERANCE, TYPED, VIEW_TOLERANCE, Angle, Claim, plausible, ranked, weigh

NAMES = ("SUN_AZIMUTH", "SUN_ELEVATION", "SENSOR_AZIMUTH", "SENSOR_ELEVATION")
RANGES = dict(zip(NAMES, ((-360, 360), (-90, 90), (-360, 360), (1, 90))))  # degrees that may be typed
DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
VERTICAL = 89.8  # degrees of elevation above which no azimuth is needed: a 100 m tower leans by 35 cm


class Angles(NamedTuple):
    """Degrees, from the ground towards the sun and the sensor; azimuths run clockwise from true north."""

    sun_azimuth: float
    sun_elevation: float
    sensor_azimuth: float
    sensor_elevation: float


@dataclass(frozen=True)
class Findings:
    """What is known of an image's angles."""

    angles: dict[str, Angle]  # those of NAMES that were found
    warnings: tuple[str, ...] = ()
    time: datetime.datetime | None = None
    subject: str = "the image"
    date: datetime.date | None = None  # if only the day is known, and so not the sun

    @property
    def missing(self) -> str:
        """A message on the angles that were not found; empty if all were."""
        names = [name for name in NAMES if name not in self.angles]
        if not names:
            return ""
        them = "them" if len(names) > 1 else "it"
        remedy = f"Type {them}, or choose a metadata file that gives {them}."
        if names[0].startswith("SUN") and not self.time:
            remedy += " The sun's can also be worked out from the time of the image, with its hour."
        if "SENSOR_ELEVATION" in names:
            remedy += " For a true ortho-image or a view from straight above, the sensor's elevation is 90."
        return f"Not found for {self.subject}: {', '.join(map(label, names))}. {remedy}"

    def values(self) -> tuple[float | None, float | None, float | None, float | None]:
        """The angles in the order of NAMES, with None for each that is missing. An InputError if the sun is down."""
        values = {name: angle.value for name, angle in self.angles.items()}
        if values.get("SENSOR_ELEVATION", 0) >= VERTICAL:
            values.setdefault("SENSOR_AZIMUTH", 0.0)
        if values.get("SUN_ELEVATION", 1) <= 0:
            raise InputError(_night(self.angles["SUN_ELEVATION"]))
        sun_azimuth, sun_elevation, sensor_azimuth, sensor_elevation = map(values.get, NAMES)
        return sun_azimuth, sun_elevation, sensor_azimuth, sensor_elevation

    def require(self) -> Angles:
        """All four angles, or an InputError that says which are missing or that the sun is down."""
        values = [value for value in self.values() if value is not None]
        if len(values) < len(NAMES):
            raise InputError(self.missing)
        return Angles(*values)


def label(name: str) -> str:
    """One of NAMES in words."""
    return name.lower().replace("_", " ")


def _night(elevation: Angle) -> str:
    return (
        f"The sun is below the horizon and casts no shadow: its elevation is {elevation.value:.1f}°, from "
        f"{elevation.source}. Check the angle, or the time and its zone."
    )


def find_angles(
    image: PathLike | None = None,
    metadata: PathLike | None = None,
    typed: Mapping[str, float | None] | None = None,
    time: datetime.date | str | None = None,
    place: Place | None = None,
    job: Job | None = None,
) -> Findings:
    """Whichever of the four angles can be found for an image, a metadata file or both.

    Args:
        image: A raster, raw or on the map.
        metadata: The vendor's file. By default it is looked for beside the image.
        typed: Angles in degrees by their NAMES, which win over every other source.
        time: When the image was taken, with its zone. A date alone gives no angle, and is handed on.
        place: A longitude and latitude in degrees; by default the image's centre.
        job: Is told each angle's source, and where sources disagree.

    Returns:
        The angles that were found, in degrees, each with its source.
    """
    typed_sun, typed_view = _typed(typed or {})
    date = _typed_date(time)
    typed_time = None if date else _typed_time(time)
    sources = gather_sources(image, metadata, place, needed=not (typed_sun.is_whole and typed_view.is_whole))
    sources = replace(sources, time=typed_time or sources.time)
    sun, sun_warnings = _sun(typed_sun, sources)
    view, view_warnings = _view(typed_view, sources)
    name = Path(image or metadata or "the image").name
    findings = Findings({**sun, **view}, (*sources.warnings, *sun_warnings, *view_warnings), sources.time, name, date)
    _report(findings, job or Job())
    return findings


def require_angles(
    image: PathLike | None = None,
    metadata: PathLike | None = None,
    typed: Mapping[str, float | None] | None = None,
    time: datetime.date | str | None = None,
    place: Place | None = None,
    job: Job | None = None,
) -> Angles:
    """Like `find_angles`, but an InputError if one is missing or the sun is down."""
    return find_angles(image, metadata, typed, time, place, job).require()


def _typed(typed: Mapping[str, float | None]) -> tuple[Direction, Direction]:
    values = {name.upper(): float(value) for name, value in typed.items() if value is not None}
    for name, value in values.items():
        if name not in NAMES:
            raise InputError(f"{quoted(name)} is no angle. The angles are {', '.join(NAMES)}.")
        low, high = RANGES[name]
        if not low <= value <= high:
            raise InputError(f"The {label(name)} is {value:g}°. Give one from {max(low, 0)}° to {high}°.")
    sun_azimuth, sun_elevation, sensor_azimuth, sensor_elevation = map(values.get, NAMES)
    return Direction(sun_azimuth, sun_elevation), Direction(sensor_azimuth, sensor_elevation)


def _typed_date(time: datetime.date | str | None) -> datetime.date | None:
    found = DATE.fullmatch(str(time).strip())
    try:
        return datetime.date(*map(int, found.groups())) if found else None
    except ValueError as error:
        raise InputError(f"The date {quoted(time)} does not exist. Write year, month and day: 2024-05-23.") from error


def _typed_time(time: datetime.date | str | None) -> datetime.datetime | None:
    if time is None or not str(time).strip():
        return None
    if parsed := parse_time(time):
        return parsed
    fault = "has no time zone" if parse_time(time, datetime.timezone.utc) else "is not understood"
    raise InputError(
        f"The time {quoted(time)} {fault}. Write it year first, with its offset from UTC: 2024-05-23 11:18 +09:00, "
        "or 2024-05-23 02:18 UTC. If only the day is known, write 2024-05-23."
    )


def _decide(
    body: str, typed: Direction, calculated: Claim | None, listed: list[Claim], tolerance: float
) -> tuple[dict[str, Angle], list[str]]:
    checked = [plausible(claim, body) for claim in listed if claim.direction != Direction()]
    claims = [plausible(Claim(TYPED, typed), body)[0], *ranked(calculated, [claim for claim, _ in checked])]
    angles, warnings = weigh(body, claims, tolerance)
    return angles, [warning for _, found in checked for warning in found] + warnings


def _sun(typed: Direction, sources: AngleSources) -> tuple[dict[str, Angle], list[str]]:
    time, place = sources.time, sources.place
    calculated = None
    if time and place:
        source = f"time and place ({time:%Y-%m-%d %H:%M:%S %Z}; longitude {place[0]:.3f}, latitude {place[1]:.3f})"
        calculated = Claim(source, Direction(*sun_position(time, *place)))
    listed = [
        Claim(source if each.sun_is_central else f"{source}, for the ground below the satellite", each.sun)
        for source, each in sources.listed.items()
    ]
    angles, warnings = _decide("sun", typed, calculated, listed, SUN_TOLERANCE)
    if time and not place and len(angles) < 2:
        warnings.append("The time does not give the sun, as the image has no place on the map. Georeference it first.")
    if "SUN_ELEVATION" in angles and angles["SUN_ELEVATION"].value <= 0:
        warnings.append(_night(angles["SUN_ELEVATION"]))
    return angles, warnings


def _view(typed: Direction, sources: AngleSources) -> tuple[dict[str, Angle], list[str]]:
    view = view_from_rpc(sources.rpc, sources.place) if sources.rpc else Direction()
    calculated = Claim("the RPC", view) if view.is_whole else None
    listed = [Claim(source, each.sensor) for source, each in sources.listed.items()]
    angles, warnings = _decide("sensor", typed, calculated, listed, VIEW_TOLERANCE)
    if sources.rpc and not angles:
        warnings.append("The RPC has no height term, so it does not tell the direction of the view.")
    return angles, warnings


def _report(findings: Findings, job: Job) -> None:
    for name, angle in findings.angles.items():
        job.info(f"{label(name).capitalize()} {angle.value:.2f}°, from {angle.source}.")
    for warning in findings.warnings:
        job.warn(warning)
