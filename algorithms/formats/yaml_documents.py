"""YAML documents, within limits of size and nesting.

PyYAML only parses the text into nodes, so no tag can build an object. Scalars stay text for the caller to convert,
since YAML 1.1 would take 1e-5 for a word and a camera named 010 for the number eight.
"""

from __future__ import annotations

import re
from typing import Any

from .. import packages
from ..errors import InputError
from .documents import MAX_DEPTH, MAX_ELEMENTS, too_deep, too_many
from .outputs import PathLike
from .text import quoted

MAX_LINE = 1000  # characters; PyYAML's scanner is slow on longer ones, which no camera file has
TAB_WIDTH = 4  # spaces; YAML forbids the tabs that editors put in
_MERGE_KEY = "<<"
_DIRECTIVE = re.compile(r"%.*")  # OpenCV writes %YAML:1.0, which is not YAML's own spelling
_UNSPACED_VALUE = re.compile(r"^( *[\w ]+:)(?=[-+\[(\d][^:]*$)")  # focal_len:50
_ROUND_LIST = re.compile(r"^([^#]*?: +)\(([^()]*)\)(?= *(#.*)?$)")  # im_size: (60, 40)


def _mended(line: str) -> str:
    """A line without the slips of typing whose meaning is plain."""
    if _DIRECTIVE.fullmatch(line):
        return ""
    line = line.replace("\N{NO-BREAK SPACE}", " ").expandtabs(TAB_WIDTH)
    line = _UNSPACED_VALUE.sub(r"\1 ", line)
    return _ROUND_LIST.sub(r"\1[\2]", line)


def _malformed(lines: list[str], index: int, path: PathLike, cause: str = "") -> InputError:
    index = min(index, len(lines) - 1)
    return InputError(
        f"Line {index + 1} of {path}, {quoted(lines[index].strip())}, is not of the form 'name: value'{cause}. The "
        "interior orientation must be a YAML camera file, or a calibration from Metashape, Pix4D, COLMAP or OpenSfM."
    )


class _Converter:
    """Turns PyYAML's nodes into dictionaries, lists and text. It counts them, since aliases can multiply."""

    def __init__(self, lines: list[str], path: PathLike) -> None:
        self._lines = lines
        self._path = path
        self._count = 0

    def value(self, node: Any, depth: int = 0) -> Any:
        """The plain value of a node that lies `depth` levels down."""
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise too_many(self._path)
        if depth > MAX_DEPTH:
            raise too_deep(self._path)
        if node.id == "mapping":
            return self._mapping(node, depth)
        if node.id == "sequence":
            return [self.value(item, depth + 1) for item in node.value]
        return node.value

    def _mapping(self, node: Any, depth: int) -> dict[str, Any]:
        """Its own entries override the merged ones, and an earlier merged mapping overrides a later."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, content in node.value:
            line = key.start_mark.line
            if key.id != "scalar":
                raise _malformed(self._lines, line, self._path)
            if key.value in own:
                raise InputError(
                    f"Line {line + 1} of {self._path} repeats {quoted(key.value)}. Remove or rename one of the two."
                )
            value = self.value(content, depth + 1)
            if key.value != _MERGE_KEY:
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _malformed(self._lines, line, self._path, " (only a mapping can be merged)")
                merged = {**source, **merged}
        return {**merged, **own}


def _root_node(lines: list[str], path: PathLike) -> Any:
    import yaml

    text = "\n".join(lines)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):  # composing recurses, so the depth is checked first
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise too_deep(path)
        return yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        began_earlier = error.context_mark is not None and "block" not in (error.context or "")
        mark = error.context_mark if began_earlier else error.problem_mark
        raise _malformed(lines, mark.line, path, f" ({error.problem})") from error
    except yaml.reader.ReaderError as error:
        raise _malformed(lines, text.count("\n", 0, error.position), path, f" ({error.reason})") from error


def parse_yaml(text: str, path: PathLike) -> dict[str, Any]:
    """The mapping that a YAML file holds, with its anchors and merge keys resolved."""
    packages.require("yaml")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise InputError(f"Line {number} of {path} is over {MAX_LINE} characters long. Check its brackets.")
    lines = [_mended(line) for line in lines]
    root = _root_node(lines, path)
    if root is None:
        return {}
    if root.id != "mapping":
        raise _malformed(lines, root.start_mark.line, path)
    return _Converter(lines, path).value(root)
