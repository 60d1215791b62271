"""Styles for buildings, on the map and in the 3D view."""

from __future__ import annotations

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsRendererCategory,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from .three_d import module_3d, set_clamping, set_material, set_symbol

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
_WALLS, _ROOFS, _EDGES = "#e6e0d4", "#c4684f", "#4a4542"
_SHADE = 250  # per cent by which a face that is turned from the light is darker
_ROOF_LIFT = 0.05  # metres: clear of the same faces in the buildings' layer, or the two would flicker


def _fill(colour: str) -> QgsFillSymbol:
    return QgsFillSymbol.createSimple(
        {"color": colour, "outline_color": _EDGES, "outline_width": "0.15", "joinstyle": "round"}
    )


def _categories(layer: QgsVectorLayer, expression: str, classes: tuple[tuple[str, str, str], ...]) -> None:
    categories = [QgsRendererCategory(value, _fill(colour), label) for value, colour, label in classes]
    layer.setRenderer(QgsCategorizedSymbolRenderer(expression, categories))


def in_3d(layer: QgsVectorLayer, colour: str = _WALLS, lift: float = 0.0) -> None:
    """Show polygons at their own heights in the 3D view, where this QGIS has one."""
    if (three := module_3d()) is None:
        return
    material = three.QgsPhongMaterialSettings()
    material.setDiffuse(QColor(colour))
    material.setAmbient(QColor(colour).darker(_SHADE))
    material.setSpecular(QColor("black"))
    symbol = three.QgsPolygon3DSymbol()
    set_material(symbol, material)
    set_clamping(symbol, "Absolute")
    set_offset = symbol.setOffset if hasattr(symbol, "setOffset") else symbol.setHeight
    set_offset(lift)
    symbol.setEdgesEnabled(True)
    symbol.setEdgeColor(QColor(_EDGES))
    set_symbol(layer, symbol)


def buildings(layer: QgsVectorLayer) -> None:
    """Solids, coloured by their roof type."""
    _categories(layer, "roof_type", _ROOF_TYPES)
    in_3d(layer)


def roof_faces(layer: QgsVectorLayer) -> None:
    """Roof faces, coloured by the quarter of the compass that they face."""
    _categories(layer, _QUARTER, _ASPECTS)
    in_3d(layer, _ROOFS, lift=_ROOF_LIFT)


def blocks(layer: QgsVectorLayer) -> None:
    """For solids without a roof type."""
    layer.setRenderer(QgsSingleSymbolRenderer(_fill(_WALLS)))
    in_3d(layer)
