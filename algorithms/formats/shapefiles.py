"""What a Shapefile needs beyond GDAL: text in a code page that it does not name, short names, and a check."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from osgeo import gdal, ogr

from .outputs import PathLike
from .text import beside

NAME_BYTES = 10  # of a field's name
_HEADER_BYTES = 100  # of the .shp and the .shx
_LENGTH_AT = 24  # where both give their own length, in 16-bit words
_TABLE_HEADER = struct.Struct("<4xIHH")  # the .dbf's count of records, and the lengths of its header and of a record
_DEFAULT_LANGUAGE_DRIVERS = (None, "0", "87")  # what programs write into a .dbf without being told a code page
_FEWEST_LETTERS = 2  # different ones of a script, to tell it by
_HANGUL_ROWS = range(0xB0, 0xC9)  # first bytes of the 2,350 usual syllables; Chinese text runs on past them


@dataclass(frozen=True)
class Recoding:
    """A Shapefile's text, read in the code page that it is evidently in."""

    code_page: str
    names: list[str]
    texts: dict[int, dict[int, str]]  # by feature id, then by the field's index

    def warning(self, name: str) -> str:
        """What the user is told of the guess."""
        return (
            f"{name} does not say how its text is encoded. It looks like {self.code_page}, and is read so. If the "
            "attributes come out wrong, put the code page's name in a .cpg file beside it."
        )


def _is_usual_hangul(letter: str) -> bool:
    first, *rest = letter.encode("cp949")
    return first in _HANGUL_ROWS and bool(rest) and rest[0] > 0xA0


def _is_kana(letter: str) -> bool:
    return "\N{HIRAGANA LETTER SMALL A}" <= letter <= "\N{KATAKANA LETTER VU}"


def _letters(data: bytes, code_page: str) -> set[str]:
    """The letters beyond ASCII; none if the bytes are not in this code page."""
    try:
        return {letter for letter in data.decode(code_page) if letter.isalpha() and not letter.isascii()}
    except UnicodeDecodeError:
        return set()


def _evident_code_page(data: bytes) -> str:
    """Korean and Japanese show in the bytes. The code pages of alphabets cannot be told apart, and give nothing."""
    if data.isascii() or _letters(data, "utf-8"):
        return ""
    korean = _letters(data, "cp949")
    if len(korean) >= _FEWEST_LETTERS and all(map(_is_usual_hangul, korean)):
        return "CP949"
    return "CP932" if sum(map(_is_kana, _letters(data, "cp932"))) >= _FEWEST_LETTERS else ""


def _bytes(text: str | bytes) -> bytes:
    return text if isinstance(text, bytes) else text.encode("utf-8", "surrogateescape")


def recoding(path: PathLike) -> Recoding | None:
    """The text of a Shapefile that names no code page, where that is evident and not UTF-8."""
    if Path(path).suffix.lower() != ".shp" or beside(path, f"{Path(path).stem}.cpg"):
        return None
    source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR, open_options=["ENCODING="])  # the bytes as they are
    layer = source.GetLayer(0)
    if layer.GetMetadataItem("LDID_VALUE", "SHAPEFILE") not in _DEFAULT_LANGUAGE_DRIVERS:
        return None
    names = [_bytes(column.GetName()) for column in layer.schema]
    textual = [index for index, column in enumerate(layer.schema) if column.GetType() == ogr.OFTString]
    rows = {
        item.GetFID(): {
            index: _bytes(item.GetFieldAsString(index)) for index in textual if item.IsFieldSetAndNotNull(index)
        }
        for item in layer
    }
    whole_names = [name for name in names if len(name) < NAME_BYTES]  # a longer one may be cut inside a letter
    sample = b" ".join([*whole_names, *(text for row in rows.values() for text in row.values())])
    code_page = _evident_code_page(b" ".join(names) if sample.isascii() else sample)
    if not code_page:
        return None
    texts = {
        key: {index: text.decode(code_page, "replace") for index, text in row.items()} for key, row in rows.items()
    }
    return Recoding(code_page, [name.decode(code_page, "ignore") for name in names], texts)


def short_names(names: Iterable[str]) -> dict[str, str]:
    """New names for those that GDAL would cut inside a letter. It shortens plain ASCII well by itself."""
    names = list(names)
    taken = {name.lower() for name in names}
    shortened = {}
    for name in names:
        if name.isascii() or len(name.encode()) <= NAME_BYTES:
            continue
        for number in range(len(names) + 1):
            ending = str(number or "")
            shortened[name] = name.encode()[: NAME_BYTES - len(ending)].decode(errors="ignore") + ending
            if shortened[name].lower() not in taken:
                break
        taken.add(shortened[name].lower())
    return shortened


def _is_as_long_as_it_says(file: Path) -> bool:
    with file.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
    if file.suffix.lower() == ".dbf":
        if len(header) < _TABLE_HEADER.size:
            return False
        records, header_length, record_length = _TABLE_HEADER.unpack_from(header)
        return file.stat().st_size >= header_length + records * record_length
    return len(header) == _HEADER_BYTES and 2 * struct.unpack_from(">I", header, _LENGTH_AT)[0] == file.stat().st_size


def is_whole(path: Path) -> bool:
    """Whether every part of a Shapefile reached the disk. GDAL opens one whose table or CRS is empty."""
    parts = beside(path, *(path.stem + suffix for suffix in (".shp", ".shx", ".dbf")))
    sidecars = beside(path, f"{path.stem}.prj", f"{path.stem}.cpg")
    return len(parts) == 3 and all(map(_is_as_long_as_it_says, parts)) and all(file.stat().st_size for file in sidecars)
