"""XML, JSON and `key = value` documents, within limits of size and nesting."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ..errors import InputError
from .outputs import PathLike
from .text import parse_quantity, plain

MAX_DEPTH = 64  # vendors' files nest about ten deep
MAX_ELEMENTS = 200_000  # a long strip's ephemeris has some tens of thousands
_LONGEST_INTEGER = 19  # digits; Python takes quadratic time over longer ones, which are read as floats


@dataclass
class Node:
    """An element. Names are `plain` and have no namespace, so any spelling finds them."""

    name: str
    text: str = ""
    children: list[Node] = field(default_factory=list)
    attributes: dict[str, str] = field(default_factory=dict)

    def descendants(self) -> Iterator[Node]:
        """Every node below this one, in the document's order."""
        pending = self.children[::-1]
        while pending:
            node = pending.pop()
            yield node
            pending += node.children[::-1]

    @cached_property
    def _by_name(self) -> dict[str, list[Node]]:
        index: dict[str, list[Node]] = {}
        for node in self.descendants():
            index.setdefault(node.name, []).append(node)
        return index

    def all(self, path: str) -> list[Node]:
        """The nodes at "a/b": each b at any depth in an a at any depth, in the document's order."""
        nodes = [self]
        for name in map(plain, path.split("/")):
            matches = [match for node in nodes for match in node._by_name.get(name, ())]
            distinct = {id(match): match for match in matches}
            nodes = list(distinct.values())
        return nodes

    def first(self, *paths: str) -> Node:
        """The first node at the first path that has one; an empty node otherwise."""
        return next((node for path in paths for node in self.all(path)), Node(""))

    def number(self, *paths: str) -> float | None:
        """The number at `first(*paths)`, or the node's own."""
        return parse_quantity((self.first(*paths) if paths else self).text)


def too_deep(path: PathLike) -> InputError:
    """The error for a document past MAX_DEPTH."""
    return InputError(f"{path} nests more than {MAX_DEPTH} levels deep, which no real file does. Check the path.")


def too_many(path: PathLike) -> InputError:
    """The error for a document past MAX_ELEMENTS."""
    return InputError(f"{path} has more than {MAX_ELEMENTS:,} entries, which no real file does. Check the path.")


def parse_xml(text: str, path: PathLike) -> Node:
    """A node whose one child is the root element. A document that declares entities is refused."""
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise too_many(path)
    document = Node("")
    unclosed: list[tuple[Node, list[str]]] = [(document, [])]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(unclosed) > MAX_DEPTH:
            raise too_deep(path)
        node = Node(plain(tag.rpartition(":")[2]), attributes=attributes)
        unclosed[-1][0].children.append(node)
        unclosed.append((node, []))

    def end(_tag: str) -> None:
        node, pieces = unclosed.pop()
        node.text = "".join(pieces).strip()

    def refuse(*_declaration: object) -> None:
        raise InputError(f"{path} declares XML entities or defaults, which are never expanded. Use the vendor's file.")

    parser = expat.ParserCreate("utf-8")  # the text is decoded already, whatever it declares
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda piece: unclosed[-1][1].append(piece)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text.strip().encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not well-formed XML ({error}). Copy or download it again.") from error
    return document


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)


def parse_json(text: str, path: PathLike) -> Any:
    """The value that a JSON file holds."""
    try:
        document = json.loads(text, parse_int=_integer)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend it, or copy it again.") from error
    level = [document]
    for _ in range(MAX_DEPTH + 1):
        level = [child for parent in level for child in _nested_children(parent)]
        if not level:
            return document
    raise too_deep(path)


def _nested_children(value: object) -> list[Any]:
    children = value.values() if isinstance(value, dict) else sequence(value)
    return [child for child in children if isinstance(child, (dict, list))]


def is_json(text: str, path: PathLike) -> bool:
    """Also where it is only meant to be, so that the error is JSON's. A table's title may start with a bracket."""
    return Path(path).suffix.lower() in (".json", ".geojson") or bool(re.match(r'\s*(\[\s*)?\{\s*"', text))


def mapping(value: object) -> dict[str, Any]:
    """A JSON or YAML value that should be a mapping; anything else counts as an empty one."""
    return value if isinstance(value, dict) else {}


def sequence(value: object) -> list[Any]:
    """A JSON or YAML value that should be a list; anything else counts as an empty one."""
    return value if isinstance(value, list) else []


def parse_keywords(text: str, path: PathLike) -> Node:
    """Lines of `key = value;` or `key: value`, as in IMD, RPB and vendors' text files.

    BEGIN_GROUP and END_GROUP nest, and a list in brackets may run over several lines.
    """
    if max(text.count("\n"), text.count(";")) > MAX_ELEMENTS:
        raise too_many(path)
    groups = [Node("")]
    lines = iter(re.split(r"[\n;]", text))
    for line in lines:
        key, *rest = re.split(r"[=:]", line, maxsplit=1)
        if not rest:
            continue
        name, pieces = plain(key), [rest[0].strip()]
        while pieces[0].startswith("(") and ")" not in pieces[-1]:
            pieces.append(next(lines, ")"))
        value = " ".join(pieces).strip().strip("\"'")
        if name == "begingroup":
            groups[-1].children.append(Node(plain(value)))
            groups.append(groups[-1].children[-1])
        elif name == "endgroup":
            groups = groups[:-1] or groups
        else:
            groups[-1].children.append(Node(name, value))
        if len(groups) > MAX_DEPTH:
            raise too_deep(path)
    return groups[0]


def parse_tree(text: str, path: PathLike) -> Node:
    """XML or keywords, whichever it is."""
    return parse_xml(text, path) if text.lstrip().startswith("<") else parse_keywords(text, path)
