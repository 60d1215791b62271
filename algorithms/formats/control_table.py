"""Finding the CRS, the separator and the columns of a table of ground control, however it was saved."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest

from ..errors import InputError
from ..geometry.crs import reference
from .frames.columns import (
    MAX_LINE,
    MAX_PREAMBLE,
    SEPARATORS,
    Sheet,
    cell_number,
    columns_by_role,
    name_and_unit,
    split_cells,
)
from .outputs import PathLike
from .text import plain, quoted

_SPELLINGS = {  # the first that a table has is taken
    "x": "geox easting east mapx groundx worldx xeasting e x",
    "y": "geoy northing north mapy groundy worldy ynorthing n y",
    "z": "geoz z height elevation altitude alt elev h mapz groundz worldz zaltitude ellipsoidheight ellipsoidalheight "
    "orthometricheight",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
    "column": "imx imagex imgx pixelx pixx xpixel ximage px column col sample samp pixel u",
    "row": "imy imagey imgy pixely pixy ypixel yimage py row line v",
    "image": "imagename image filename file imagefile photoname photo imgname img imname raster frame",
    "name": "gcpname gcplabel gcpid gcp pointname pointid point label marker name id",
    "use": "use usage type role kind gcptype pointtype",
    "check": "check checkpoint ischeck ischeckpoint",
    "crs": "crs epsg srs",
}
_ODM_COLUMNS = ("x", "y", "z", "column", "row", "image", "name", "use")
_NUMBERS = 5  # with which a row of gcp_list.txt begins
_FEWEST_KNOWN_HEADINGS = 4  # a title may hold a few such words by chance
_NO_HEIGHT = ("", "nan", "na", "null", "none")
_UTM_CODES = {"n": 32600, "s": 32700}  # EPSG's, less the zone's number
_UTM = re.compile(r"WGS[ -]?84\W+UTM\W*(?:zone\W*)?(\d\d?)\W*([NS])", re.IGNORECASE)
_CODE = re.compile(r"\b(EPSG|ESRI)\W{0,3}(\d{4,6})(?:\+(?:EPSG:)?(\d{4,5}))?", re.IGNORECASE)
_WKT = re.compile(r"\b(?:PROJCS|GEOGCS|COMPD_CS|[A-Z]+CRS)\[.*\]")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|[A-Z/0]+!)")
_ONE_CELL = re.compile(r'"([^"]*)"[,;]*')
_FILLER = " \t\xa0;,|\"'"  # what a spreadsheet pads a short row with


def is_blank_height(cell: str) -> bool:
    """Whether a cell says that a point's height was not surveyed."""
    return plain(cell) in _NO_HEIGHT


def crs_in(line: str) -> str | None:
    """The CRS that a line states, as WKT, a PROJ string, a code, or OpenDroneMap's "WGS84 UTM 16N"."""
    if wkt := _WKT.search(line):
        return wkt[0].replace('""', '"')
    if "+proj" in line.lower():
        terms = re.split(r"[\s;,|\"']+(?=\+[a-zA-Z])", line[line.lower().index("+proj") :].strip(_FILLER))
        return " ".join(terms if "+proj" in line else map(str.lower, terms))
    if code := _CODE.search(line):
        return f"{code[1].upper()}:{code[2]}" + (f"+{code[3]}" if code[3] else "")
    if utm := _UTM.search(line):
        return f"EPSG:{_UTM_CODES[utm[2].lower()] + int(utm[1])}"
    return None


def _columns(header: Sequence[str]) -> dict[str, int]:
    names = [name_and_unit(heading)[0] for heading in header]
    columns = columns_by_role(header, _SPELLINGS)
    on_ground = names[columns["x"]] if "x" in columns else ""
    if "column" not in columns and {"x", "y"} <= set(names) and (on_ground != "x" or "longitude" in columns):
        columns["column"], columns["row"] = names.index("x"), names.index("y")  # plain x and y are the pixel's, then
        if on_ground == "x":
            del columns["x"], columns["y"]
    if "image" not in columns and "name" in names:
        columns["image"] = names.index("name")
        if columns["name"] == columns["image"]:
            del columns["name"]
    return columns


def _is_header(cells: Sequence[str]) -> bool:
    return len(_columns(cells)) >= _FEWEST_KNOWN_HEADINGS and all(cell_number(cell) is None for cell in cells)


def _is_odm_row(cells: Sequence[str]) -> bool:
    if len(cells) <= _NUMBERS:
        return False
    x, y, z, column, row = cells[:_NUMBERS]
    return None not in map(cell_number, (x, y, column, row)) and (cell_number(z) is not None or is_blank_height(z))


def _find_layout(lines: Sequence[tuple[int, str]], path: PathLike) -> tuple[int, str, list[str]]:
    """Where the table begins, its separator, and its header if it has one."""
    for index, (number, line) in enumerate(lines[:MAX_PREAMBLE]):
        for separator in SEPARATORS:
            cells = split_cells(line.lstrip("#/ "), separator)
            if _is_header(cells):
                return index, separator, cells
            if _is_odm_row(cells) and not _is_remark(line):
                return index, separator, []
        numbers = max(sum(cell_number(cell) is not None for cell in split_cells(line, each)) for each in SEPARATORS)
        if numbers >= _NUMBERS and not _is_remark(line) and not crs_in(line):
            raise _no_columns(path, f"Line {number}, {quoted(line)}, is not understood. ")
    raise _no_columns(path, "")


def _no_columns(path: PathLike, cause: str) -> InputError:
    return InputError(
        f"The columns of {path} cannot be told apart. {cause}Give them in the order of OpenDroneMap's gcp_list.txt, or "
        "head them so: geo_x, geo_y, geo_z, im_x, im_y, image_name, gcp_name."
    )


def _separator_of_rows(rows: Sequence[str], expected: str) -> str:
    """Rows may mix tabs and spaces, as gcp_list.txt allows, or have those under a header with commas."""
    if expected == "\t":
        return "\t" if all(row.count("\t") >= _NUMBERS for row in rows) else " "
    return expected if any(expected in row for row in rows) else " "


def _is_remark(line: str) -> bool:
    return line.startswith("#") and not _SPREADSHEET_ERROR.match(line)


def _unwrapped(line: str) -> str:
    """A spreadsheet that did not split a line saves it as one quoted cell."""
    whole = _ONE_CELL.fullmatch(line.strip(" "))
    return whole[1] if whole else line.strip(" ")


def _with_whole_name(cells: list[str], column: int, is_image: Callable[[str], bool]) -> list[str]:
    """Between spaces, an image's name that has spaces of its own falls apart. It is put together again."""
    for end in range(len(cells), column + 1, -1):
        name = " ".join(cells[column:end])
        if is_image(name):
            return [*cells[:column], name, *cells[end:]]
    return cells


def _stated_crs(preamble: Sequence[tuple[int, str]], path: PathLike) -> str | None:
    for number, line in sorted(preamble, key=lambda numbered: _is_remark(numbered[1])):
        crs = crs_in(line)
        if crs is None:
            continue
        try:
            reference(crs)
        except InputError as error:
            raise InputError(
                f"Line {number} of {path}, {quoted(line)}, is no known CRS. Give a code such as EPSG:32633."
            ) from error
        return crs
    return None


def parse_control_table(text: str, path: PathLike, is_image: Callable[[str], bool]) -> tuple[Sheet, str | None]:
    """The table in a file's text, and the CRS that stands above it, if any. `is_image` knows the images' names."""
    numbered = enumerate(text.replace("\0", "").split("\n"), 1)
    lines = [(number, _unwrapped(line)) for number, line in numbered if line.strip(_FILLER)]
    if any(len(line) > MAX_LINE for _, line in lines):
        raise InputError(f"{path} has a line of over {MAX_LINE:,} characters. Check that it is a table of points.")
    start, separator, header = _find_layout(lines, path)
    columns = _columns(header) if header else {role: index for index, role in enumerate(_ODM_COLUMNS)}
    body = [(number, line) for number, line in lines[start + bool(header) :] if not _is_remark(line)]
    separator = _separator_of_rows([line for _, line in body], separator)
    rows = [(number, split_cells(line, separator)) for number, line in body]
    if separator == " " and "image" in columns:
        rows = [(number, _with_whole_name(cells, columns["image"], is_image)) for number, cells in rows]
    if header and rows and all(cell_number(cell) is None for cell in rows[0][1]):  # a row of units
        header = [f"{name} ({unit.strip('()[] ')})" if unit else name for name, unit in zip_longest(header, rows[0][1])]
    headings = {role: header[index].lower() for role, index in columns.items() if header}
    return Sheet(path, columns, headings, rows), _stated_crs(lines[:start], path)
