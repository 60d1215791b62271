"""Why a parameter's value was refused, in words that say what to do."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingParameterDefinition

_LAYERS = {"raster": "a raster", "multilayer": "a raster", "source": "a vector layer"}
_UNBOUNDED = 1e300  # QGIS gives the largest double as the limit of a number that has none


def _of_layer(kind: str, value: Any) -> str:
    if not isinstance(value, str):
        return f"The layer cannot be used. Choose {kind} that opens in QGIS."
    if os.path.exists(value.partition("|")[0]):  # noqa: PTH110  (Path raises on a name that is too long)
        return f"{value} cannot be opened as {kind}. It is of another kind, damaged or cut off: check or copy it again."
    return f"There is no file or layer {value}. Check the name."


def _of_number(definition: Any, value: Any) -> str:
    limits = (("at least", definition.minimum()), ("at most", definition.maximum()))
    wanted = " and ".join(f"{words} {limit:g}" for words, limit in limits if abs(limit) < _UNBOUNDED)
    remedy = f"Give a number that is {wanted}." if wanted else "Give a number."
    return f"'{value}' cannot be used. {remedy}"


def _cause(definition: Any, value: Any, context: QgsProcessingContext) -> str:
    if value is None or str(value) in ("", "[]", "NULL"):
        return "Nothing was chosen, and it is needed."
    if kind := _LAYERS.get(definition.type()):
        items = value if isinstance(value, list) else []
        refused = (item for item in items if not definition.checkValueIsAcceptable([item], context))
        return _of_layer(kind, next(refused, value))
    if definition.type() == "number":
        return _of_number(definition, value)
    if definition.type() == "enum":
        options = "; ".join(f"{index} ({option})" for index, option in enumerate(definition.options()))
        return f"'{value}' cannot be used. Give one of: {options}."
    return f"'{value}' cannot be used."


def refusal(definition: QgsProcessingParameterDefinition, value: Any, context: QgsProcessingContext) -> str:
    """The parameter's name, why its value cannot be used, and what to give instead."""
    return f"{definition.description()} ({definition.name()}): {_cause(definition, value, context)}"
