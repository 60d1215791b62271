"""Angles and time in an image's own tags."""

from __future__ import annotations

import datetime
import re

from ..outputs import PathLike
from ..rasters import reading
from ..text import parse_quantity, parse_time, plain
from .acquisition import Acquisition, Direction, places

_SUN_AZIMUTH = ("SUN_AZIMUTH", "NITF_CSEXRA_SUN_AZIMUTH", "NITF_USE00A_SUN_AZ")
_SUN_ELEVATION = ("SUN_ELEVATION", "NITF_CSEXRA_SUN_ELEVATION", "NITF_USE00A_SUN_EL")
_NITF_PLACEHOLDER = "20021216151629"  # the time in every NITF file that GDAL writes without one


def _time(tags: dict[str, str]) -> datetime.datetime | None:
    """A camera's clock is local, so EXIF's time counts only with its offset. TIFF's DateTime is that of the file."""

    def tag(name: str) -> str:
        return tags.get(plain(name), "")

    utc = datetime.timezone.utc
    gps = re.fullmatch(r"\((\d+)\) \((\d+)\) \((\d+)[.\d]*\)", tag("EXIF_GPSTimeStamp"))
    gps_clock = ":".join(part.zfill(2) for part in gps.groups()) if gps else ""
    return (
        parse_time(tag("ACQUISITIONDATETIME"), utc)
        or parse_time(tag("NITF_IDATIM").replace(_NITF_PLACEHOLDER, ""), utc)
        or parse_time(f"{tag('EXIF_GPSDateStamp')} {gps_clock}", utc)
        or parse_time(tag("EXIF_DateTimeOriginal") + tag("EXIF_OffsetTimeOriginal"))
    )


def gps_degrees(tags: dict[str, str], axis: str) -> float | None:
    """EXIF's "Longitude" or "Latitude", from tags by `plain` key."""
    parts = re.findall(r"\((\d{1,9}(?:\.\d+)?)\)", tags.get(plain(f"EXIF_GPS{axis}"), ""))
    sign = -1 if tags.get(plain(f"EXIF_GPS{axis}Ref")) in ("S", "W") else 1
    if len(parts) != 3:
        return None
    degrees, minutes, seconds = map(float, parts)
    return sign * (degrees + minutes / 60 + seconds / 3600)


def tags_of(image: PathLike, domain: str = "") -> dict[str, str]:
    """One of GDAL's metadata domains, by `plain` key."""
    with reading(image) as dataset:
        try:
            tags = dataset.GetMetadata(domain)
        except RuntimeError:  # GDAL objects once to a sidecar that it cannot read, and then gives the image's own
            tags = dataset.GetMetadata(domain)
    return {plain(key): str(value) for key, value in (tags or {}).items()}


def read_date(image: PathLike) -> datetime.date | None:
    """The day on which an image was taken. For that, a camera's local clock is good enough."""
    tags = {**tags_of(image), **tags_of(image, "IMAGERY")}
    stamp = tags.get(plain("ACQUISITIONDATETIME")) or tags.get(plain("EXIF_DateTimeOriginal"), "")
    noon = parse_time(f"{stamp[:10]} 12:00Z")
    return noon.date() if noon else None


def read_tags(image: PathLike) -> Acquisition:
    """The angles, time and place that an image states of itself."""
    tags = tags_of(image)

    def number(*names: str) -> float | None:
        return next((parse_quantity(tags[plain(name)]) for name in names if plain(name) in tags), None)

    return Acquisition(
        Direction(number(*_SUN_AZIMUTH), number(*_SUN_ELEVATION)),
        Direction(number("SENSOR_AZIMUTH"), number("SENSOR_ELEVATION")),
        _time(tags),
        places([(gps_degrees(tags, "Longitude"), gps_degrees(tags, "Latitude"))]),
    )
