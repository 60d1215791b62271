"""RPC files that are more than keys and values: bare numbers, OSSIM's keyword lists, and files that were cut off."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry.rpc import Rpc
from .outputs import PathLike
from .text import parse_number, plain, quoted

TERMS = 20  # in each cubic polynomial
_BARE_SCALARS = [f"{axis}{kind}" for kind in ("off", "scale") for axis in ("line", "samp", "lat", "long", "height")]
_BARE_POLYNOMIALS = ("linenumcoeff", "linedencoeff", "sampnumcoeff", "sampdencoeff")  # all in RPC00B's order
_BARE_COUNT = len(_BARE_SCALARS) + len(_BARE_POLYNOMIALS) * TERMS
_ERRORS = 2  # the bias and the random error, which RPC00B puts first and text files last
_LONGEST_BARE = 20_000  # characters
_UNITS = ("pixels", "degrees", "meters", "metres")
_A_TO_B = (0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 7, 11, 14, 17, 12, 15, 18, 13, 16, 19)  # each RPC00B term's place in RPC00A
_OSSIM_TERM = re.compile(r"^\s*([\w.]*?)line_num_coeff_00\s*:", re.IGNORECASE | re.MULTILINE)
_NUMBER = re.compile(r"[-+]?\d*(?:[.,](\d*))?(?:[ed][-+]?(\d+))?", re.IGNORECASE)  # its decimals and its exponent
_QUOTED_END = 40  # characters
_LARGEST_LAST_TERM = 0.5  # of a denominator's constant; with more, it nears zero among the RPC's own heights


def bare_numbers(text: str) -> dict[str, str]:
    """By `plain` key, an RPC that is written as ninety numbers with no names. Empty for any other text."""
    if len(text) > _LONGEST_BARE:
        return {}
    lines = [line for line in text.split("\n") if not line.lstrip().startswith("#")]
    has_decimal_commas = "." not in text
    separator = r",?[\s;\[\]()\"]+" if has_decimal_commas else r"[\s,;\[\]()\"]+"
    words = [word for word in re.split(separator, " ".join(lines)) if word and word.lower() not in _UNITS]
    if len(words) not in (_BARE_COUNT, _BARE_COUNT + _ERRORS) or None in map(parse_number, words[:-1]):
        return {}
    constants = [len(_BARE_SCALARS) + TERMS, len(_BARE_SCALARS) + 3 * TERMS]  # of the denominators, which are 1
    if len(words) > _BARE_COUNT and any(parse_number(words[index]) != 1 for index in constants):
        words = words[_ERRORS:]
    values = dict(zip(_BARE_SCALARS, words))
    for number, name in enumerate(_BARE_POLYNOMIALS):
        start = len(_BARE_SCALARS) + number * TERMS
        values[name] = " ".join(words[start : start + TERMS])
    return values


def ossim_keywords(text: str) -> str:
    """The lines of an OSSIM keyword list's model, without a prefix such as "projection.". Empty for any other text."""
    first_term = _OSSIM_TERM.search(text)
    if not first_term:
        return ""
    prefix = first_term[1]
    lines = (line.strip() for line in text.split("\n"))
    return "\n".join(line[len(prefix) :] for line in lines if line.startswith(prefix))


def with_ossim_corrections(rpc: Rpc, text: str, path: PathLike) -> Rpc:
    """The RPC in the order of terms that its keyword list names, and with the current adjustment applied."""
    pairs = (line.partition(":") for line in ossim_keywords(text).split("\n"))
    values = {plain(key): value.strip() for key, _, value in pairs}

    def number(key: str) -> float:
        return parse_number(values.get(plain(key))) or 0.0

    def adjustment(index: int) -> float:
        name = f"adjustment_{number('current_adjustment'):.0f}.adj_param_{index}"
        return number(f"{name}.center") + number(f"{name}.parameter") * number(f"{name}.sigma")

    row_offset, col_offset, row_scale, col_scale, rotation = map(adjustment, range(5))
    if rotation:
        raise InputError(f"{path} holds an adjustment with a rotation, which no RPC can. Give the vendor's own RPC.")
    is_type_a = plain(values.get("polynomialformat")) == "a"
    return replace(
        rpc,
        offset=rpc.offset + np.array([0, 0, 0, col_offset, row_offset]),
        scale=rpc.scale + np.array([0, 0, 0, col_scale, row_scale]),
        coefficients=rpc.coefficients[:, _A_TO_B] if is_type_a else rpc.coefficients,
    )


def _ends_in_a_shortened_number(text: str) -> bool:
    """Programs print all coefficients in one form. A last one that stops short of that form was cut."""
    words = re.split(r"[\s,;:=]+" if "." in text else r"[\s;:=]+", text.strip())
    numbers = [_NUMBER.fullmatch(word) for word in words if parse_number(word) is not None]
    if parse_number(words[-1]) is None:  # a bracket or a word ends the file
        return False
    *others, last = [(len(number[1] or ""), len(number[2] or "")) for number in numbers[-TERMS + 1 :] if number]
    decimals, exponent_digits = last
    exponents = [digits for _, digits in others if digits]
    if exponent_digits:
        return exponent_digits < min(exponents, default=0)
    is_unended = text == text.rstrip()
    if len(exponents) == len(others):
        return is_unended or bool(parse_number(words[-1]))  # a bare 0 on a line of its own may have been typed
    return is_unended and len(set(others)) == 1 and decimals < others[0][0]


def require_whole(rpc: Rpc, text: str, path: PathLike) -> None:
    """Refuse a file that ends inside its last number: 1.2E-08 without its exponent is a good number too."""
    if text.lstrip().startswith("<"):
        return  # cut off, it would not have been well-formed
    denominators = rpc.coefficients[1::2]
    is_absurd = (np.abs(denominators[:, -1]) > _LARGEST_LAST_TERM * np.abs(denominators[:, 0])).any()
    last_line = text.rstrip().rpartition("\n")[2]
    key, has_key, _ = re.sub("=", ":", last_line).partition(":")
    ends_in_a_term = not has_key or "coef" in key.lower()
    if is_absurd or text.count("(") > text.count(")") or (ends_in_a_term and _ends_in_a_shortened_number(text)):
        raise InputError(
            f"The RPC in {path} is incomplete or damaged: it seems cut off, at {quoted(last_line[-_QUOTED_END:])}. "
            "Copy it again, or get the camera file from the vendor."
        )
