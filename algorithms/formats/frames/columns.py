"""Finding the header, the separator and the columns of a camera table, however it was saved."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from ...errors import InputError
from ..outputs import PathLike
from ..text import parse_number, plain, quoted
from .poses import LARGEST

MAX_ROWS = 200_000  # a country's survey has tens of thousands of frames
MAX_LINE = 10_000  # characters
MAX_PREAMBLE = 100  # lines of title and remarks above the table
SEPARATORS = ("\t", ";", ",", "|", " ")
_SPELLINGS = {  # the first that a table has is taken; Metashape's adjusted values end in _est
    "name": "filename imagename photoname imagefile image photo file raster img name label imageid photoid frame id "
    "파일명 파일이름 사진번호",
    "x": "xest x easting east xeasting e perspectivex x0 xs",
    "y": "yest y northing north ynorthing n perspectivey y0 ys",
    "z": "zest z altitude alt zaltitude height h elevation elev perspectivez z0 zs ellipsoidheight ellipsoidalheight "
    "orthometricheight",
    "longitude": "longitude lon long lng xlongitude",
    "latitude": "latitude lat ylatitude",
    "omega": "omegaest omega ω o om",
    "phi": "phiest phi φ p ph",
    "kappa": "kappaest kappa κ k ka",
    "roll": "rollest roll",
    "pitch": "pitchest pitch",
    "yaw": "yawest yaw heading",
    "camera": "camera cameraid cameraname cam",
}
_UNITS = "m|ft|ftus|feet|met(?:er|re)s?|°|deg|degrees?|rad|radians?|gons?|grads?"
_HEADING = re.compile(rf"(.+?)(?:[\s_]+({_UNITS})|\s*[(\[](.*)[)\]])", re.IGNORECASE)
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'(?!\S)|\S+)(?: +[(\[][^\s()\[\]]*[)\]])?""")  # "x (m)" is one heading
_HEADERLESS = ["name", "x", "y", "z", "omega", "phi", "kappa", "camera"]
_POSE_NUMBERS = 6  # x, y, z and three angles
_POSE_COLUMNS = 1 + _POSE_NUMBERS  # with the image's name
_FEWEST_KNOWN_HEADINGS = 4  # a title may hold a few such words by chance
_LONGEST_HEADING = 80  # characters that are searched for a unit


@dataclass(frozen=True)
class Sheet:
    """A table whose columns are known by their roles: "name", "x", "omega" and so on."""

    path: PathLike
    columns: dict[str, int]
    headings: dict[str, str]  # in lower case
    rows: list[tuple[int, list[str]]]  # the line's number and its cells

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each role."""
        return all(role in self.columns for role in roles)

    def unit(self, role: str) -> str:
        """The unit that a column's heading states, made `plain`; else nothing."""
        return name_and_unit(self.headings.get(role, ""))[1]

    def texts(self, role: str) -> list[str]:
        """A column's cells, empty where a row or the table lacks them."""
        index = self.columns.get(role, MAX_LINE)
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def sound(self, *roles: str) -> tuple[Sheet, dict[str, str]]:
        """The rows that have a number in each of these columns; and by image, what is wrong with the others."""
        faults, rows = {}, []
        columns = [self.texts(role) for role in roles]
        for row, name, *cells in zip(self.rows, self.texts("name"), *columns):
            unreadable = [(role, cell) for role, cell in zip(roles, cells) if cell_number(cell) is None]
            if not unreadable:
                rows.append(row)
                continue
            role, cell = unreadable[0]
            faults[name] = (
                f"Line {row[0]} of {self.path} has {quoted(cell) if cell else 'nothing'} for the "
                f"{role} of {quoted(name)}. Give a plain number, with no thousands separators."
            )
        sheet = replace(self, rows=rows)
        sheet.require_one_decimal_mark(roles)
        return sheet, faults

    def require_one_decimal_mark(self, roles: tuple[str, ...]) -> None:
        """Refuse these columns if they mix decimal points and commas."""
        cells = [cell for role in roles for cell in self.texts(role)]
        with_comma = next((cell for cell in cells if "," in cell), "")
        with_point = next((cell for cell in cells if "." in cell), "")
        if with_comma and with_point:
            raise InputError(
                f"{self.path} has both {quoted(with_comma)} and {quoted(with_point)}, so one may hold a thousands "
                "separator. Save it without them, and with one decimal mark."
            )

    def numbers(self, role: str) -> np.ndarray:
        """A column's numbers, NaN where a cell holds none."""
        return np.array([cell_number(cell) for cell in self.texts(role)], float)


def cell_number(cell: str) -> float | None:
    """The coordinate or angle in a cell, or None."""
    number = parse_number(cell.rstrip("°"))
    return number if number is not None and abs(number) < LARGEST else None


def split_cells(line: str, separator: str) -> list[str]:
    """A line's cells, without the spaces and quotes round them."""
    if separator == " ":
        cells = _WORD.findall(line)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    return [cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] in "\"'" else cell for cell in cells]


def name_and_unit(heading: str) -> tuple[str, str]:
    """What a heading such as "Omega (deg)" names, and its unit if it has one; both made `plain`."""
    parts = _HEADING.fullmatch(heading[:_LONGEST_HEADING])
    if not parts:
        return plain(heading), ""
    name, bare_unit, bracketed_unit = parts.groups()
    unit = (bare_unit or bracketed_unit).replace("°", "deg")
    return plain(name), plain(unit)


def _with_unit(heading: str, cell_below: str) -> str:
    """Some tables have a row of units under the header."""
    unit = cell_below.strip("()[] ")
    return f"{heading} ({unit})" if re.fullmatch(_UNITS, unit, re.IGNORECASE) else heading


def columns_by_role(header: Sequence[str], spellings_by_role: Mapping[str, str] = _SPELLINGS) -> dict[str, int]:
    """Each role's column: the one with the first of its spellings, which stand between spaces, that the header has."""
    names = [name_and_unit(heading)[0] for heading in header]
    columns = {}
    for role, spellings in spellings_by_role.items():
        present = [spelling for spelling in spellings.split() if spelling in names]
        if present:
            columns[role] = names.index(present[0])
    return columns


def _count_numbers(cells: list[str]) -> int:
    return sum(cell_number(cell) is not None for cell in cells)


def _is_header(cells: list[str]) -> bool:
    return len(columns_by_role(cells)) >= _FEWEST_KNOWN_HEADINGS and not _count_numbers(cells)


def _is_as_wide_as_a_header(cells: list[str], separator: str) -> bool:
    """A title has many words too, so between spaces only the exact count will do."""
    if separator == " " and len(cells) != _POSE_COLUMNS:
        return False
    return sum(map(bool, cells)) >= _POSE_COLUMNS


def _find_layout(lines: list[tuple[int, str]], path: PathLike) -> tuple[int, str, list[str]]:
    """The first row of data, the separator, and the header if there is one."""
    unknown_header = ""
    for index, (number, line) in enumerate(lines[:MAX_PREAMBLE]):
        is_comment = line.startswith("#")
        splits = {separator: split_cells(line.lstrip("#/ "), separator) for separator in SEPARATORS}
        for separator, cells in splits.items():
            if _is_header(cells):
                below = "".join(line for _, line in lines[index + 1 : index + 3])
                only_rows_have_tabs = "\t" in below and separator not in below  # as Metashape writes them
                return index + 1, "\t" if only_rows_have_tabs else separator, cells
        for separator, cells in splits.items():
            if _count_numbers(cells[1:_POSE_COLUMNS]) == _POSE_NUMBERS and not is_comment:
                if unknown_header or _count_numbers(cells[1:]) > _POSE_NUMBERS:
                    raise _no_columns(path, unknown_header or f"Line {number} has more than six numbers. ")
                return index, separator, []
        if any(_is_as_wide_as_a_header(cells, separator) for separator, cells in splits.items()):
            unknown_header = "" if is_comment else f"Line {number}, {quoted(line)}, is not understood. "
    raise _no_columns(path, unknown_header)


def _no_columns(path: PathLike, cause: str) -> InputError:
    return InputError(
        f"The columns of {path} cannot be told apart. {cause}Head them filename, x, y, z, omega, phi, kappa; or "
        "filename, latitude, longitude, altitude, roll, pitch, yaw."
    )


def parse_sheet(text: str, path: PathLike) -> Sheet:
    """The table of camera positions in a file's text."""
    lines = list(enumerate(text.replace("\0", "").split("\n", 2 * MAX_ROWS), 1))
    lines = [(number, line.strip(" ")) for number, line in lines if line.strip(" \t\xa0;,|\"'")]
    if len(lines) > MAX_ROWS or any(len(line) > MAX_LINE for _, line in lines):
        raise InputError(
            f"{path} has over {MAX_ROWS:,} rows or a line of over {MAX_LINE:,} characters. Check that it is a "
            "table of camera positions."
        )
    start, separator, header = _find_layout(lines, path)
    columns = columns_by_role(header or _HEADERLESS)
    rows = [(number, split_cells(line, separator)) for number, line in lines[start:] if not line.startswith("#")]
    if header and rows and not _count_numbers(rows[0][1]):
        header = [_with_unit(heading, unit) for heading, unit in zip_longest(header, rows[0][1], fillvalue="")]
    for number, cells in rows:
        if separator in ", " and _count_numbers(cells[len(header) or _POSE_COLUMNS :]):
            raise InputError(
                f"Line {number} of {path} has more values than there are headings. Put quotes round names that "
                "hold spaces or commas, and write decimals with a point."
            )
    headings = {role: header[index].lower() for role, index in columns.items() if header}
    return Sheet(path, columns, headings, rows)
