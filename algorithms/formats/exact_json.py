"""Compact JSON with every digit of its numbers.

cjio, which other plugins load into QGIS, makes the json module round all floats to six decimals. For a place in
radians, that is six metres.
"""

from __future__ import annotations

import json
from typing import Any


def exact_json(value: Any) -> str:
    """Dictionaries, lists, text and finite numbers as JSON."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}:{exact_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, (list, tuple)):
        return "[" + ",".join(map(exact_json, value)) + "]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value)
