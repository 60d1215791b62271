"""Reading small text files as people and their programs save them."""

from __future__ import annotations

import codecs
import datetime
import math
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from .outputs import PathLike

MAX_BYTES = 32 * 2**20  # the largest vendor metadata files are a few megabytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp949", "cp932", "gb18030", "cp950", "cp1250", "cp1251", "cp1253", "cp1254", "mac-roman")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)
_TIME = re.compile(
    r"(\d{4})[-:/.]?(\d\d)[-:/.]?(\d\d)[T ]*(\d\d?):?(\d\d)(?::?(\d\d(?:[.,]\d+)?))? *"
    r"(Z|UTC|GMT)? *(?:([-+])(\d\d?)(?::?(\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)
_LONGEST_NAME = 200  # characters of a key or heading that are looked at
_LONGEST_VALUE = 64  # characters in a number or a time; twice what any program writes
_LONGEST_QUOTE = 60  # characters of a file that stand in a message
_SNIFFED_BYTES = 400  # enough to tell UTF-16 by its zeros
_WIDEST_OFFSET = datetime.timedelta(hours=14)  # Kiribati's
_YEARS = range(1801, 2200)  # others are placeholders or slips
_LEAP_MINUTE = 61  # seconds


def _encoding(data: bytes, words: Iterable[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFFED_BYTES]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: every other byte of Latin text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for word in (unicodedata.normalize("NFC", word) for word in words if not word.isascii()):
        for encoding in ("utf-8", *_CODE_PAGES):
            spelling = word.encode(encoding, "ignore")
            if spelling.decode(encoding) == word and spelling in data:
                return encoding
    return "utf-8"


def read_text(path: PathLike, max_bytes: int = MAX_BYTES, words: Iterable[str] = ()) -> str:
    """A file's text with "\\n" line ends, from UTF-8, UTF-16 or UTF-32.

    A legacy code page cannot be told from the bytes alone. It is recognised if it spells one of `words`, which the
    caller expects in the file. Otherwise each letter outside ASCII becomes U+FFFD, which harms no number or keyword.
    """
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path} is over {max_bytes // 2**20} MB, too large for this kind of file. Check the path.")
    text = data.decode(_encoding(data, words), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def neighbours(path: PathLike) -> list[str]:
    """The names of the files in the folder of `path`; none if it is in an archive or on a server."""
    try:
        with os.scandir(Path(path).parent) as entries:
            return sorted(entry.name for entry in entries if entry.is_file())
    except OSError:
        return []


def beside(path: PathLike, *names: str) -> list[Path]:
    """Those of the named files that lie beside `path`, in any letter case, in the order asked for."""
    files = {name.casefold(): name for name in neighbours(path)}
    return [Path(path).parent / files[name.casefold()] for name in names if name.casefold() in files]


def parse_number(value: object) -> float | None:
    """A finite number, from a number or from text with a decimal point or comma; else None."""
    text = str(value).strip().replace("\N{MINUS SIGN}", "-").replace(",", ".")
    if len(text) > _LONGEST_VALUE or not _NUMBER.fullmatch(text):
        return None
    number = float(text.lower().replace("d", "e"))  # Fortran's exponent
    return number if math.isfinite(number) else None


def parse_quantity(value: object) -> float | None:
    """Like `parse_number`, where a unit may follow: "+0036.000 meters"."""
    words = str(value).replace("°", " ").split(None, 2)
    return parse_number(words[0]) if words and (len(words) == 1 or words[1].isalpha()) else None


def parse_time(value: object, zone: datetime.tzinfo | None = None) -> datetime.datetime | None:
    """A year-first date and time. None unless it states its offset from UTC, or the format fixes it as `zone`."""
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    found = _TIME.fullmatch(text) if len(text) <= _LONGEST_VALUE else None
    if not found:
        return None
    *fields, seconds, utc, sign, hours, minutes = found.groups()
    year, month, day, hour, minute = map(int, fields)
    second = parse_number(seconds) or 0.0
    offset = datetime.timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    is_offset = offset <= _WIDEST_OFFSET and int(minutes or 0) < 60
    if not is_offset or second >= _LEAP_MINUTE or year not in _YEARS:
        return None
    if utc or sign:
        zone = datetime.timezone(-offset if sign == "-" else offset)
    try:
        start = datetime.datetime(year, month, day, hour, minute, tzinfo=zone)
    except ValueError:
        return None
    return start + datetime.timedelta(seconds=second) if zone else None


def plain(name: object) -> str:
    """A key or heading without case, spaces or punctuation, so that its spellings compare equal."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)[:_LONGEST_NAME])).casefold()


def quoted(value: object) -> str:
    """Part of a file, fit to stand in a message."""
    text = str(value)
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_QUOTE])
    return f"'{shown}…'" if len(text) > _LONGEST_QUOTE else f"'{shown}'"
