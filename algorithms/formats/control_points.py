"""Ground control: OpenDroneMap's gcp_list.txt, or any table of the same columns.

A row is one mark of one point in one image. Its pixel counts from the image's top left corner, as in QGIS and GDAL.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ..errors import InputError
from ..geometry.crs import WGS84, is_geographic
from ..geometry.geoid import ELLIPSOID
from .control_table import crs_in, is_blank_height, parse_control_table
from .frame_files import image_stem
from .frames.columns import Sheet, cell_number
from .frames.poses import metres_per_height_unit, stated_datum
from .frames.table_poses import crs_beside, height_unit_of
from .outputs import PathLike
from .rasters import Raster
from .text import plain, quoted, read_text

MAX_BYTES = 4 * 2**20  # a row takes 60 bytes
CORNER_TO_CENTRE = 0.5  # pixels
_CHECK = re.compile(r"chk|check", re.IGNORECASE)
_YES = ("1", "yes", "y", "true", "x", "check")
_HEADINGS = {"x": "geo_x", "y": "geo_y", "column": "im_x", "row": "im_y", "image": "image_name"}


@dataclass(frozen=True, eq=False)
class Mark:
    """A point's place in one image."""

    image: int  # the image's number
    pixel: np.ndarray  # column and row, with whole coordinates at a pixel's centre
    line: int  # of the file


@dataclass(frozen=True, eq=False)
class SurveyedPoint:
    """A point as its file gives it."""

    name: str
    position: tuple[float, float, float]  # x and y in the file's CRS; the height in metres, or NaN
    marks: list[Mark]
    is_check: bool


@dataclass(frozen=True, eq=False)
class ControlFile:
    """The points that are marked in a run's images."""

    path: PathLike
    points: list[SurveyedPoint]
    crs: str
    is_crs_stated: bool
    datum: str  # of the heights; empty if it is not stated
    other_images: list[str]  # that the file has marks in, and that are not part of the run


class _ImageNames:
    """Finds the image that a name means, in any letter case, with or without its extension and its folder."""

    def __init__(self, images: Sequence[Raster], path: PathLike) -> None:
        self._images, self._path = images, path
        self._by_stem = defaultdict(list)
        for number, image in enumerate(images):
            self._by_stem[image_stem(image.name)].append(number)

    def knows(self, name: str) -> bool:
        return image_stem(name) in self._by_stem

    def number(self, name: str) -> int:
        def shared_parts(number: int) -> int:
            own, given = Path(self._images[number].path).parts, PureWindowsPath(name).parts
            return sum(first.casefold() == second.casefold() for first, second in zip(own[::-1], given[::-1]))

        best, *others = sorted(self._by_stem[image_stem(name)], key=shared_parts, reverse=True)
        if others and shared_parts(others[0]) == shared_parts(best):
            raise InputError(
                f"{quoted(name)} in {self._path} could mean {self._images[best].path} or "
                f"{self._images[others[0]].path}. Write the folder before the name."
            )
        return best


def _axes(sheet: Sheet) -> tuple[str, str]:
    axes = ("longitude", "latitude") if sheet.has("longitude", "latitude") and not sheet.has("x", "y") else ("x", "y")
    missing = [_HEADINGS[role] for role in (*axes, "column", "row", "image") if not sheet.has(role)]
    if missing:
        raise InputError(
            f"{sheet.path} has no column headed {' or '.join(missing)}. Each row needs a point's place on the ground "
            "and in one image: geo_x, geo_y, geo_z, im_x, im_y, image_name."
        )
    return axes


def _require_numbers(sheet: Sheet, roles: Sequence[str]) -> None:
    for role in roles:
        for (line, _), cell in zip(sheet.rows, sheet.texts(role)):
            if cell_number(cell) is None and not (role == "z" and is_blank_height(cell)):
                raise InputError(
                    f"Line {line} of {sheet.path} has {quoted(cell) if cell else 'nothing'} for the {role}. "
                    "Give a plain number, with no thousands separators."
                )
    sheet.require_one_decimal_mark(tuple(roles))


def _own_rows(sheet: Sheet, names: _ImageNames, images: Sequence[Raster]) -> tuple[Sheet, list[str]]:
    """The rows that mark the run's images, and the names of the other images."""
    own, others = [], []
    for (line, cells), name in zip(sheet.rows, sheet.texts("image")):
        if names.knows(name):
            own.append((line, cells))
        elif any(map(names.knows, (cell for cell in cells if cell_number(cell) is None))):
            raise InputError(
                f"Line {line} of {sheet.path} has too few or too many values. Give every column, write decimals with a "
                "point, and put quotes round names that hold the separator."
            )
        elif sum(cell_number(cell) is not None for cell in cells) > 1:  # not a remark, or the header again
            others.append(name)
    if not own:
        example = f"Its images have names like {quoted(others[0])}. " if others else ""
        unknown = any("\N{REPLACEMENT CHARACTER}" in name for name in others)
        remedy = "Save it as UTF-8." if unknown else "Name each image as its file is named."
        raise InputError(f"{sheet.path} marks no point in {images[0].name} or any other image given. {example}{remedy}")
    return Sheet(sheet.path, sheet.columns, sheet.headings, own), list(dict.fromkeys(others))


def _crs_of(sheet: Sheet, above: str | None, axes: tuple[str, str]) -> str | None:
    cell = sheet.texts("crs")[0]
    stated = above or crs_in(f"EPSG:{cell}" if cell.isdigit() else cell) or crs_beside(sheet.path)
    if axes[0] == "longitude" and not (stated and is_geographic(stated)):
        return WGS84
    return stated


def _points(sheet: Sheet, positions: np.ndarray, names: _ImageNames) -> list[SurveyedPoint]:
    """Rows with the same name and coordinates are one point. A slip in a row makes a point that is found wrong."""
    pixels = np.column_stack([sheet.numbers("column"), sheet.numbers("row")]) - CORNER_TO_CENTRE
    points: dict[tuple[str, bytes], SurveyedPoint] = {}
    texts = zip(*map(sheet.texts, ("image", "name", "use", "check")))
    for (line, _), position, pixel, (image, name, use, check) in zip(sheet.rows, positions, pixels, texts):
        is_check = bool(_CHECK.match(name) or _CHECK.match(use)) or plain(check) in _YES
        new = SurveyedPoint(name or f"line {line}", tuple(position.tolist()), [], is_check)
        point = points.setdefault((name.casefold(), position.tobytes()), new)
        mark = Mark(names.number(image), pixel, line)
        earlier = next((other for other in point.marks if other.image == mark.image), None)
        if earlier is None:
            point.marks.append(mark)
        elif math.dist(earlier.pixel, pixel) > 1:
            raise InputError(
                f"Lines {earlier.line} and {line} of {sheet.path} mark {quoted(point.name)} at two places in "
                f"{quoted(image)}. Keep one, or correct the image's name."
            )
    return list(points.values())


def read_control(path: PathLike, images: Sequence[Raster], fallback_crs: str) -> ControlFile:
    """The control and check points that a file marks in the given images.

    The CRS stands on a line above the table, in a column, or in a .prj file beside it. Failing those, coordinates that
    can be degrees are taken as WGS84's, and others as in `fallback_crs`.
    """
    names = _ImageNames(images, path)
    text = read_text(path, MAX_BYTES, [Path(image.name).stem for image in images])
    sheet, crs_above = parse_control_table(text, path, names.knows)
    axes = _axes(sheet)
    sheet, other_images = _own_rows(sheet, names, images)
    _require_numbers(sheet, (*axes, "z", "column", "row"))
    x, y, z = map(sheet.numbers, (*axes, "z"))

    stated = _crs_of(sheet, crs_above, axes)
    could_be_degrees = np.abs(x).max() <= 180 and np.abs(y).max() <= 90
    crs = stated or (WGS84 if could_be_degrees else fallback_crs)
    z = z * height_unit_of(sheet, metres_per_height_unit(crs))
    datum = stated_datum(crs) or (ELLIPSOID if "ellips" in sheet.headings.get("z", "") else "")
    points = _points(sheet, np.column_stack([x, y, z]), names)
    return ControlFile(path, points, crs, stated is not None, datum, other_images)
