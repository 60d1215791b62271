"""Interior orientation, from a YAML camera file or from OpenSfM's cameras."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...geometry.frame import Lens
from ..documents import mapping, sequence
from ..outputs import PathLike
from ..text import parse_number, plain, quoted

MODELS = ("pinhole", "brown", "opencv", "perspective", "simpleradial", "radial")  # all special cases of Brown's
_BROWN = ("k1", "k2", "k3", "p1", "p2")
_OTHER_TERMS = re.compile(r"[kps]\d|t[xy]|b[12]|skew")
_REMARKS = ("type", "projectiontype", "name", "description", "comment", "make", "model", "serial", "date")
_KEYS = ("imsize", "width", "height", "focallen", "focal", "focalx", "focaly", "sensorsize", "cx", "cy", *_BROWN)
_SPELLINGS = {"imagesize": "imsize", "focallength": "focallen", "camtype": "type", "cameratype": "type"}
_FOCAL_RANGE = (0.1, 100)  # in image widths: fields of view from 157° down to 0.6°
_LONGEST_BARE_FOCAL = 8  # image widths; with no sensor size, more is likelier millimetres than a telephoto lens
_PIXEL_ASPECTS = (0.8, 1.25)  # a sensor's pixels are square; a size given height first is at least 4:3 out


@dataclass(frozen=True)
class Calibration:
    """One camera's entry. It is checked when its lens is asked for, so that an unused camera does no harm."""

    label: str
    entries: dict[str, Any]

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
    def size(self) -> tuple[int, int]:
        """The images' width and height in pixels."""
        width, height = self._pair("im_size", "width", "height")
        return max(1, round(width)), max(1, round(height))

    def _check_model(self) -> None:
        model = self.entries.get("type", self.entries.get("projectiontype", "brown"))
        remedy = "Only pinhole and Brown lenses (k1, k2, k3, p1, p2) are supported. Undistort the images first."
        if plain(model) not in MODELS:
            raise self._error(f"has the lens model {quoted(model)}. {remedy}")
        for key in self.entries:
            if key in _KEYS or key in _REMARKS or key.endswith("prior"):
                continue
            if not _OTHER_TERMS.fullmatch(key):  # a misspelt key would else be dropped in silence
                raise self._error(
                    f"has the unknown entry {quoted(key)}. The entries are type, im_size, focal_len, sensor_size, "
                    "cx, cy, k1, k2, k3, p1 and p2."
                )
            if self._term(key):
                raise self._error(f"has the distortion term {key}. {remedy}")

    def _focal_in_pixels(self) -> tuple[float, float]:
        width, height = self.size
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

    def _principal_point(self) -> tuple[float, float]:
        width, height = self.size
        longer = max(width, height)
        right, down = self._term("cx"), self._term("cy")
        if max(abs(right), abs(down)) > 0.5:
            raise self._error(
                "has its principal point outside the image. Give cx and cy as offsets from the image's centre, "
                "divided by its longer side."
            )
        return (width - 1) / 2 + right * longer, (height - 1) / 2 + down * longer

    def lens(self) -> Lens:
        """The entry in pixels, or an InputError that says what is wrong with it."""
        self._check_model()
        width, height = self.size
        focal_x, focal_y = self._focal_in_pixels()
        centre_col, centre_row = self._principal_point()
        distortion = {key: self._term(key) for key in _BROWN}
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
            "or OpenSfM's reconstruction.json or cameras.json."
        )
    return found
