"""The part of YAML that camera files use: nested mappings of scalars and of lists of scalars.

PyYAML does not come with every QGIS. Scalars stay text, for the caller to convert.
"""

from __future__ import annotations

import re
from typing import Any

from ...errors import InputError
from ..documents import MAX_DEPTH, too_deep
from ..outputs import PathLike
from ..text import quoted

MAX_LINE = 1000  # characters
_ENTRY = re.compile(r"""("[^"]*"|'[^']*'|[^"'\s].*?) *:(?: +(.*)|(?=[-+\[\d])(.*)|)""")
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\S#|[^#])*""")


def _scalar(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def _value(text: str) -> Any:
    if text.startswith(("[", "(")) and text.endswith(("]", ")")):
        return [_scalar(item) for item in text[1:-1].split(",") if item.strip()]
    if text.startswith("{") and text.endswith("}"):
        entries = re.findall(r"(?:^|,)([^,:]+): *(\[[^\]]*\]|[^,{]*)", text[1:-1])
        return {_scalar(key): _value(value.strip()) for key, value in entries}
    return _scalar(text)


def _lines(text: str, path: PathLike) -> list[tuple[int, int, str]]:
    """Each line's number, indent and content, without comments, and with open brackets joined to what follows."""
    lines: list[tuple[int, int, str]] = []
    for number, whole in enumerate(text.replace("\xa0", " ").expandtabs(4).split("\n"), 1):
        line = "".join(_BEFORE_COMMENT.findall(whole[: MAX_LINE + 1])[:1]).rstrip().replace("!!python/tuple", "")
        if not line.strip() or line.startswith(("%", "---", "...")):
            continue
        last = lines[-1][2] if lines else ""
        if last.count("[") + last.count("{") > last.count("]") + last.count("}"):
            lines[-1] = (*lines[-1][:2], f"{last} {line.strip()}")
        else:
            lines.append((number, len(line) - len(line.lstrip()), line.strip()))
        if max(len(line), len(lines[-1][2])) > MAX_LINE:
            raise InputError(f"Line {lines[-1][0]} of {path} is over {MAX_LINE} characters long. Check its brackets.")
    return lines


def parse_yaml(text: str, path: PathLike) -> dict[str, Any]:
    root: dict[str, Any] = {}
    top: dict[str, Any] = {"": root}
    parents: list[tuple[int, dict[str, Any], str]] = []  # keys with no value on their line: indent, owner, key
    for number, indent, line in _lines(text, path):
        is_item = line.startswith("- ")
        while parents and parents[-1][0] >= indent + is_item:  # a list may stand level with its key
            parents.pop()
        if len(parents) > MAX_DEPTH:
            raise too_deep(path)
        _, owner, key = parents[-1] if parents else (0, top, "")
        entry = _ENTRY.fullmatch(line)
        if is_item and parents and (isinstance(owner[key], list) or not owner[key]):
            owner[key] = owner[key] or []
            owner[key].append(_scalar(line[2:]))
        elif entry and not is_item and isinstance(owner[key], dict):
            name, value = _scalar(entry[1]), (entry[2] or entry[3] or "").strip()
            if name in owner[key]:
                raise InputError(f"Line {number} of {path} repeats {quoted(name)}. Remove or rename one of the two.")
            owner[key][name] = _value(value) if value else {}
            if not value:
                parents.append((indent, owner[key], name))
        else:
            raise InputError(
                f"Line {number} of {path}, {quoted(line)}, is not of the form 'name: value'. The interior "
                "orientation must be a YAML camera file, or OpenSfM's reconstruction.json or cameras.json."
            )
    return root
