"""Interior orientation as the YAML camera file and OpenSfM give it. Other programs' calibrations take this form."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...geometry.frame import Lens
from ..documents import mapping, sequence
from ..outputs import PathLike
from ..text import parse_number, plain, quoted

MODELS = ("pinhole", "brown", "opencv", "perspective", "simpleradial", "radial")  # all special cases of Brown's
_BROWN = ("k1", "k2", "k3", "p1", "p2")
_OF_BROWN_ALONE = ("k4", "skew")  # OpenCV's k4 is another thing: a term of its denominator
_OTHER_TERMS = re.compile(r"[kps]\d|t[xy]|b[12]|skew")
_REMARKS = ("type", "projectiontype", "name", "description", "comment", "make", "model", "serial", "date")
_KEYS = ("imsize", "width", "height", "focallen", "focal", "focalx", "focaly", "sensorsize", "cx", "cy", *_BROWN)
_SPELLINGS = {"imagesize": "imsize", "focallength": "focallen", "camtype": "type", "cameratype": "type"}
_FOCAL_RANGE = (0.1, 100)  # in image widths: fields of view from 157° down to 0.6°
_LONGEST_BARE_FOCAL = 8  # image widths; with no sensor size, more is likelier millimetres than a telephoto lens
_PIXEL_ASPECTS = (0.8, 1.25)  # a sensor's pixels are square; a size given height first is at least 4:3 out
_RESIZE_ROUNDING = 1.5  # pixels by which a resized image may miss the camera's proportions
_SENSOR_ROUNDING = 0.002  # the share by which a sensor's size, given to a hundredth of a millimetre, may miss them
_OTHER_PROGRAMS = "a calibration from Metashape, Pix4D, COLMAP or OpenSfM"


@dataclass(frozen=True)
class Calibration:
    """One camera's entry. It is checked when its lens is asked for, so that an unused camera does no harm."""

    label: str
    entries: dict[str, Any]
    is_resizable: bool = False  # it serves images of any size in its proportions, since its file cannot well be edited
    is_nominal: bool = False  # only the maker's focal length is known

    @classmethod
    def on_sensor(
        cls,
        label: str,
        sensor: tuple[float, float],
        focal: tuple[float, float],
        principal_point: tuple[float, float],
        terms: Mapping[str, object],
        *,
        in_pixels: bool = True,
    ) -> Calibration:
        """From lengths in one unit, with the principal point counted right and down from the image's top left corner.

        `terms` are further entries: the distortion in OpenCV's form, and the type.
        """
        if min(sensor) <= 0:
            raise InputError(f"{label} has no size. Export the calibration again.")
        right, down = ((point - side / 2) / max(sensor) for point, side in zip(principal_point, sensor))
        entries = {"sensorsize": list(sensor), "focallen": list(focal), "cx": right, "cy": down, **terms}
        return cls(label, {**entries, "imsize": list(sensor)} if in_pixels else entries, is_resizable=True)

    def _error(self, fault: str) -> InputError:
        return InputError(f"{self.label} {fault}")

    def _number(self, key: str, value: object) -> float:
        number = parse_number(value)
        if number is None:
            raise self._error(f"has {quoted(value)} for {key}. Give a number.")
        return number

    def _term(self, key: str) -> float:
        return self._number(key, self.entries.get(key, 0))

    def _pair(self, key: str, *parts: str) -> tuple[float, float]:
        """Two positive numbers, given as a list or under two keys. One focal length serves for both."""
        value = self.entries.get(plain(key), [self.entries[part] for part in parts if part in self.entries])
        if value == []:
            raise self._error(f"has no {key}. Add it from the camera's calibration report.")
        values = value if isinstance(value, list) else [value]
        numbers = [self._number(key, each) for each in values]
        if key == "focal_len" and len(numbers) == 1:
            numbers *= 2
        if len(numbers) != 2 or min(numbers) <= 0:
            raise self._error(f"has {quoted(', '.join(map(str, values)))} for {key}. Give [x, y], both above zero.")
        return numbers[0], numbers[1]

    @property
    def size(self) -> tuple[int, int] | None:
        """The images' width and height in pixels, unless it gives only the sensor's."""
        if self.is_resizable and "imsize" not in self.entries:
            return None
        width, height = self._pair("im_size", "width", "height")
        return max(1, round(width)), max(1, round(height))

    def _require_size(self, width: int, height: int, image: str) -> None:
        across, down = self.size or self._pair("sensor_size")
        if (across, down) == (width, height):
            return
        tolerance = _RESIZE_ROUNDING if self.size else max(_RESIZE_ROUNDING, _SENSOR_ROUNDING * height)
        if abs(width * down / across - height) < tolerance:
            if self.is_resizable:
                return
            remedy = "If the images were only resized, write their size in the camera file; the rest still holds."
        elif abs(height * down / across - width) < tolerance:
            remedy = "Give the size width first, and use images that have not been rotated."
        else:
            remedy = "Use this camera's own file, and images that have not been cropped."
        made_for = f"images of {across} × {down} pixels" if self.size else f"a sensor of {across:.2f} × {down:.2f} mm"
        raise self._error(f"is for {made_for}, but {image} has {width} × {height}. {remedy}")

    def _distortion(self) -> dict[str, float]:
        model = self.entries.get("type", self.entries.get("projectiontype", "brown"))
        remedy = "Only pinhole and Brown lenses (k1, k2, k3, p1, p2) are supported. Undistort the images first."
        if plain(model) not in MODELS:
            raise self._error(f"has the lens model {quoted(model)}. {remedy}")
        known = (*_BROWN, *_OF_BROWN_ALONE) if plain(self.entries.get("type")) == "brown" else _BROWN
        for key in self.entries:
            if key in _KEYS or key in known or key in _REMARKS or key.endswith("prior"):
                continue
            if not _OTHER_TERMS.fullmatch(key):  # a misspelt key would else be dropped in silence
                raise self._error(
                    f"has the unknown entry {quoted(key)}. The entries are type, im_size, focal_len, sensor_size, "
                    "cx, cy, k1, k2, k3, p1 and p2."
                )
            if self._term(key):
                raise self._error(f"has the distortion term {key}. {remedy}")
        return {key: self._term(key) for key in known}

    def _focal_in_pixels(self, width: int, height: int) -> tuple[float, float]:
        longer = max(width, height)
        stated_x, stated_y = self._pair("focal_len", "focal", "focalx", "focaly")
        has_sensor = "sensorsize" in self.entries
        sensor_width, sensor_height = self._pair("sensor_size") if has_sensor else (width / longer, height / longer)
        focal_x = stated_x * width / sensor_width
        focal_y = stated_y * height / sensor_height
        is_plausible = all(_FOCAL_RANGE[0] < focal / longer < _FOCAL_RANGE[1] for focal in (focal_x, focal_y))
        if not is_plausible or (not has_sensor and stated_x > _LONGEST_BARE_FOCAL):
            raise self._error(
                f"has a focal length of {focal_x / longer:.3g} times the image's size. Give focal_len and "
                "sensor_size in the same unit."
            )
        if not _PIXEL_ASPECTS[0] < focal_x / focal_y < _PIXEL_ASPECTS[1]:
            raise self._error("has pixels that are far from square. Give both im_size and sensor_size width first.")
        return focal_x, focal_y

    def _principal_point(self, width: int, height: int) -> tuple[float, float]:
        longer = max(width, height)
        right, down = self._term("cx"), self._term("cy")
        if max(abs(right), abs(down)) > 0.5:
            raise self._error(
                "has its principal point outside the image. Give cx and cy as offsets from the image's centre, "
                "divided by its longer side."
            )
        return (width - 1) / 2 + right * longer, (height - 1) / 2 + down * longer

    def lens(self, width: int, height: int, image: str) -> Lens:
        """The entry in the pixels of an image, or an InputError that says what is wrong with it."""
        distortion = self._distortion()
        if "skew" in distortion:
            distortion["skew"] *= max(width, height)
        self._require_size(width, height, image)
        focal_x, focal_y = self._focal_in_pixels(width, height)
        centre_col, centre_row = self._principal_point(width, height)
        return Lens(width, height, focal_x, focal_y, centre_col, centre_row, **distortion)


def camera_key(name: object) -> str:
    """OpenSfM puts "v2 " before a camera's name; the tables made from its files do not."""
    return " ".join(str(name).casefold().split()).removeprefix("v2 ")


def _entries(camera: object) -> dict[str, Any]:
    return {_SPELLINGS.get(plain(key), plain(key)): value for key, value in mapping(camera).items()}


def _is_camera(value: object) -> bool:
    return any(key in _KEYS for key in _entries(value))


def calibrations(document: object, path: PathLike) -> dict[str, Calibration]:
    """The cameras of a parsed file, by `camera_key`."""
    named = {"": document} if _is_camera(document) else mapping(mapping(document).get("cameras", document))
    found = {}
    for name, camera in named.items():
        if _is_camera(camera):
            label = f"The camera {quoted(name)} in {path}" if name else f"The camera in {path}"
            found[camera_key(name)] = Calibration(label, _entries(camera))
    for reconstruction in sequence(document):
        if cameras := mapping(mapping(reconstruction).get("cameras")):
            found = {**calibrations(cameras, path), **found}
    if not found:
        raise InputError(
            f"{path} describes no camera. The interior orientation must be a YAML file with im_size and focal_len, "
            f"or {_OTHER_PROGRAMS}."
        )
    return found
