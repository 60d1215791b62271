"""Styles for buildings, on the map and in the 3D view."""

from __future__ import annotations

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsRendererCategory,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)

from . import three_d

_ROOF_TYPES = (
    ("flat", "#a9b7c2", "Flat"),
    ("shed", "#e3c27d", "Shed"),
    ("gabled", "#d9805f", "Gabled"),
    ("hipped", "#b5574b", "Hipped"),
    ("complex", "#a58aa8", "Complex"),
    ("", "#dedad2", "Block only"),
)
_ASPECTS = (
    ("flat", "#c9cdd1", "Flat"),
    ("0", "#5b84b1", "North"),
    ("1", "#9cc5a1", "East"),
    ("2", "#f2b950", "South"),
    ("3", "#d9805f", "West"),
)
_QUARTER = """if("aspect" IS NULL OR "slope" < 5, 'flat', to_string(floor(("aspect" + 45) / 90) % 4))"""
WALLS, _ROOFS = "#e6d9bf", "#c4684f"
_SUNNY = "#ffc421"
_ROOF_LIFT = 0.05  # metres: clear of the same faces in the buildings' layer, or the two would flicker


def _fill(colour: str) -> QgsFillSymbol:
    return QgsFillSymbol.createSimple(
        {"color": colour, "outline_color": three_d.EDGES, "outline_width": "0.15", "joinstyle": "round"}
    )


def _categories(layer: QgsVectorLayer, expression: str, classes: tuple[tuple[str, str, str], ...]) -> None:
    categories = [QgsRendererCategory(value, _fill(colour), label) for value, colour, label in classes]
    layer.setRenderer(QgsCategorizedSymbolRenderer(expression, categories))


def buildings(layer: QgsVectorLayer) -> None:
    """Solids, coloured by their roof type."""
    _categories(layer, "roof_type", _ROOF_TYPES)
    three_d.solids(layer, WALLS)


def roof_faces(layer: QgsVectorLayer) -> None:
    """Roof faces, coloured by the quarter of the compass that they face."""
    _categories(layer, _QUARTER, _ASPECTS)
    three_d.solids(layer, _ROOFS, lift=_ROOF_LIFT)


def sunny_faces(layer: QgsVectorLayer) -> None:
    """Roof faces that were picked for the sun. They lie above all the faces, if those are shown too."""
    layer.setRenderer(QgsSingleSymbolRenderer(_fill(_SUNNY)))
    three_d.solids(layer, _SUNNY, lift=2 * _ROOF_LIFT)


def blocks(layer: QgsVectorLayer) -> None:
    """For solids without a roof type."""
    layer.setRenderer(QgsSingleSymbolRenderer(_fill(WALLS)))
    three_d.solids(layer, WALLS)
