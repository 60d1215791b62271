"""A drone's frame with no other file: its lens and its logged pose, from its EXIF and XMP tags."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...geometry.crs import WGS84
from ...geometry.frame import LOGGED_POSE, RTK_POSE
from ..documents import parse_xml
from ..rasters import Raster, reading
from ..text import parse_number, plain
from ..vendors.tags import gps_degrees, tags_of
from .interior import Calibration
from .poses import ExteriorOrientation, Pose, rotation_from_gimbal, rotation_from_rpy

_RDF = re.compile(r"<rdf:RDF.*</rdf:RDF>", re.DOTALL)
_GIMBALS = ("Gimbal{}Degree", "Camera{}Degree")  # DJI's and Autel's; Parrot's
_AXES = ("Roll", "Pitch", "Yaw")
_RTK_FIXED = 50  # DJI's RtkFlag for a solution good to centimetres
_MM_IN_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # by EXIF's FocalPlaneResolutionUnit
_FILM_DIAGONAL = math.hypot(36, 24)  # millimetres, to which a "35 mm equivalent" refers
_FILM_SHAPE = 24 / 36  # a narrower picture is cut from a sensor of about this shape
_DJI_TERMS = ("k1", "k2", "p1", "p2", "k3")  # in DewarpData, after fx, fy, cx and cy
_PIX4D_TERMS = ("k1", "k2", "k3", "p1", "p2")  # in Camera:PerspectiveDistortion
_SAME_FOCAL = 0.2  # the share within which the sensor's resolution must bear out the 35 mm equivalent
_OFF_CENTRE = 0.1  # of half the width; an optical centre further out was given for another size


@dataclass(frozen=True)
class DroneTags:
    """An image's tags by `plain` key: EXIF's with that prefix, and XMP's without their namespace."""

    image: Raster
    values: dict[str, str]

    @classmethod
    def of(cls, image: Raster) -> DroneTags:
        """A JPEG's EXIF is in GDAL's default domain, and a TIFF's in one of its own."""
        return cls(image, {**_xmp(image), **tags_of(image.path), **tags_of(image.path, "EXIF")})

    def numbers(self, key: str) -> list[float]:
        """The numbers in a tag, or none if any is unreadable. What stands before a semicolon is a date."""
        words = re.split(r"[\s,()]+", self.values.get(plain(key), "").rpartition(";")[2])
        numbers = [_ratio(word) for word in words if word]
        return [] if None in numbers else [number for number in numbers if number is not None]

    def number(self, *keys: str) -> float | None:
        """The number in the first of these tags that has one."""
        return next((numbers[0] for numbers in map(self.numbers, keys) if len(numbers) == 1), None)

    @property
    def place(self) -> tuple[float, float] | None:
        """Longitude and latitude. XMP has more digits than EXIF, and DJI has misspelt its key."""
        longitude, latitude = self.number("GpsLongitude", "GpsLongtitude"), self.number("GpsLatitude")
        if longitude is None or latitude is None:
            longitude, latitude = gps_degrees(self.values, "Longitude"), gps_degrees(self.values, "Latitude")
        if longitude is None or latitude is None or abs(latitude) >= 90 or abs(longitude) > 180:
            return None
        return (longitude, latitude) if longitude or latitude else None  # zeros stand for no fix

    def _altitude(self) -> float | None:
        altitude = self.number("AbsoluteAltitude")
        if altitude is not None:
            return altitude
        altitude = self.number("EXIF_GPSAltitude")
        is_below = self.values.get(plain("EXIF_GPSAltitudeRef")) in ("1", "0x01")
        return -altitude if altitude is not None and is_below else altitude

    def _angles(self, pattern: str) -> list[float]:
        angles = [self.number(pattern.format(axis)) for axis in _AXES]
        return [] if None in angles else [angle for angle in angles if angle is not None]

    def _rotation(self) -> np.ndarray | None:
        for pattern in _GIMBALS:
            if angles := self._angles(pattern):
                return rotation_from_gimbal(*angles)
        angles = self._angles("{}")  # Pix4D's Camera namespace, which senseFly and others use: zero is straight down
        return rotation_from_rpy(*angles) if angles else None

    def pose(self) -> Pose:
        """In degrees on WGS84, turned from east and true north."""
        place, altitude, rotation = self.place, self._altitude(), self._rotation()
        if place is None or altitude is None or rotation is None:
            lacking = "position" if place is None else "altitude" if altitude is None else "roll, pitch and yaw"
            raise InputError(
                f"The exterior orientation is missing, and the tags of {self.image.path} hold no {lacking}. Give the "
                "file with each frame's position and angles, or the image as the drone saved it."
            )
        accuracy = RTK_POSE if self.number("RtkFlag") == _RTK_FIXED else LOGGED_POSE
        return Pose(self.image.path, np.array([*place, altitude]), rotation, accuracy=accuracy)

    def _taken_size(self) -> tuple[float, float]:
        """The size in which the camera's own figures hold. A program that resizes an image may or may not keep it."""
        stated = self.number("EXIF_PixelXDimension"), self.number("EXIF_PixelYDimension")
        width, height = stated if stated[0] and stated[1] else (self.image.grid.width, self.image.grid.height)
        centre = self.number("CalibratedOpticalCenterX")
        shrunk = 2 * centre / width if centre and width else 1.0
        scale = shrunk if abs(shrunk - 1) > _OFF_CENTRE else 1.0
        return scale * (width or 0), scale * (height or 0)

    def _pixels_a_millimetre(self) -> float | None:
        resolution = self.number("EXIF_FocalPlaneXResolution")
        unit = _MM_IN_UNIT.get(int(self.number("EXIF_FocalPlaneResolutionUnit") or 2))
        return resolution / unit if resolution and unit else None

    def _nominal_focal(self, size: tuple[float, float]) -> float | None:
        """In pixels. The sensor's resolution gives it more exactly, unless the image was resized under that tag."""
        equivalent = self.number("EXIF_FocalLengthIn35mmFilm")
        diagonal = math.hypot(max(size), max(min(size), _FILM_SHAPE * max(size)))
        from_film = equivalent * diagonal / _FILM_DIAGONAL if equivalent else None
        millimetres, resolution = self.number("EXIF_FocalLength"), self._pixels_a_millimetre()
        from_sensor = millimetres * resolution if millimetres and resolution else None
        if from_film and from_sensor and abs(from_sensor / from_film - 1) > _SAME_FOCAL:
            from_sensor = None
        return self.number("CalibratedFocalLength") or from_sensor or from_film

    def _calibrated(self, label: str, size: tuple[float, float]) -> Calibration | None:
        dewarp = self.numbers("DewarpData")
        if len(dewarp) == 4 + len(_DJI_TERMS) and not self.number("DewarpFlag"):  # else the drone has undistorted it
            focal_x, focal_y, right, down, *distortion = dewarp
            principal_point = size[0] / 2 + right, size[1] / 2 + down
            return Calibration.on_sensor(
                label, size, (focal_x, focal_y), principal_point, dict(zip(_DJI_TERMS, distortion))
            )
        focal, point = self.number("PerspectiveFocalLength"), self.numbers("PrincipalPoint")
        resolution = self._pixels_a_millimetre()
        if not (focal and resolution and len(point) == 2):
            return None
        focal *= 1.0 if plain(self.values.get("perspectivefocallengthunits")) == "px" else resolution
        terms = dict(zip(_PIX4D_TERMS, self.numbers("PerspectiveDistortion")))
        return Calibration.on_sensor(label, size, (focal, focal), (point[0] * resolution, point[1] * resolution), terms)

    def calibration(self) -> Calibration | None:
        """The maker's calibration if there is one, or else the bare focal length."""
        label, size = f"The camera in the tags of {self.image.name}", self._taken_size()
        if plain(self.values.get("modeltype")) == "fisheye":
            raise InputError(f"{label} is a fisheye. Undistort the images first, and give their camera in a file.")
        if calibrated := self._calibrated(label, size):
            return calibrated
        focal = self._nominal_focal(size)
        if not focal:
            return None
        nominal = Calibration.on_sensor(label, size, (focal, focal), (size[0] / 2, size[1] / 2), {})
        return replace(nominal, is_nominal=True)


def _ratio(word: str) -> float | None:
    """XMP may give a number as a fraction."""
    above, is_fraction, below = word.partition("/")
    numerator, denominator = parse_number(above), parse_number(below) if is_fraction else 1.0
    return numerator / denominator if numerator is not None and denominator else None


def _xmp(image: Raster) -> dict[str, str]:
    """The simple properties and lists, which may each be written as an attribute or as an element."""
    with reading(image.path) as dataset:
        packets = dataset.GetMetadata_List("xml:XMP") or []
    rdf = _RDF.search("".join(packet for packet in packets if isinstance(packet, str)))
    values = {}
    for description in parse_xml(rdf[0], f"The XMP of {image.path}").first("RDF").children if rdf else []:
        values.update({plain(key.rpartition(":")[2]): text for key, text in description.attributes.items()})
        for node in description.children:
            values[node.name] = node.text or " ".join(item.text for item in node.all("li"))
    return values


def logged_orientation(images: Sequence[Raster]) -> ExteriorOrientation:
    """The images' poses, in their order. The heights are the drone's own, on no datum that it names."""
    return ExteriorOrientation([DroneTags.of(image).pose() for image in images], WGS84, true_north=True)
