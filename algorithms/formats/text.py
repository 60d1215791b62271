"""Reading small text files as people and their programs save them."""

from __future__ import annotations

import codecs
from pathlib import Path

from ..errors import InputError
from .outputs import PathLike

MAX_BYTES = 64 * 2**20  # the largest vendor metadata files are a few megabytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: every other byte of Latin text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_text(path: PathLike, max_bytes: int = MAX_BYTES) -> str:
    """A file's text with "\\n" line ends, from UTF-8, UTF-16 or UTF-32.

    In a legacy code page, which cannot be told from the bytes, each letter outside ASCII becomes U+FFFD. Numbers
    and keywords are unharmed; a caller that needs such a letter must say so.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is over {max_bytes // 2**20} MB, too large for this kind of file. Check the path.")
    return data.decode(_encoding(data), "replace").replace("\r\n", "\n").replace("\r", "\n")
