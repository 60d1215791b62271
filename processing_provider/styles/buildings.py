"""Styles for buildings, on the map and in the 3D view."""

from __future__ import annotations

import importlib

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsRendererCategory,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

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
_WALLS, _ROOFS = "#e6e0d4", "#c4684f"


def _fill(colour: str) -> QgsFillSymbol:
    return QgsFillSymbol.createSimple(
        {"color": colour, "outline_color": "#4a4542", "outline_width": "0.15", "joinstyle": "round"}
    )


def _categories(layer: QgsVectorLayer, expression: str, classes: tuple[tuple[str, str, str], ...]) -> None:
    categories = [QgsRendererCategory(value, _fill(colour), label) for value, colour, label in classes]
    layer.setRenderer(QgsCategorizedSymbolRenderer(expression, categories))


def in_3d(layer: QgsVectorLayer, colour: str = _WALLS, lift: float = 0.0) -> None:
    """Show polygons at their own heights in the 3D view, where this QGIS has one."""
    try:
        three = importlib.import_module("qgis._3d")
    except ImportError:
        return
    material = three.QgsPhongMaterialSettings()
    material.setDiffuse(QColor(colour))
    material.setAmbient(QColor(colour).darker(250))
    material.setSpecular(QColor("black"))
    symbol = three.QgsPolygon3DSymbol()
    (symbol.setMaterialSettings if hasattr(symbol, "setMaterialSettings") else symbol.setMaterial)(material)
    modern = hasattr(Qgis, "AltitudeClamping")
    symbol.setAltitudeClamping(Qgis.AltitudeClamping.Absolute if modern else three.Qgs3DTypes.AltClampAbsolute)
    (symbol.setOffset if hasattr(symbol, "setOffset") else symbol.setHeight)(lift)
    symbol.setEdgesEnabled(True)
    symbol.setEdgeColor(QColor("#4a4542"))
    renderer = three.QgsVectorLayer3DRenderer(symbol)
    renderer.setLayer(layer)
    layer.setRenderer3D(renderer)


def buildings(layer: QgsVectorLayer) -> None:
    _categories(layer, "roof_type", _ROOF_TYPES)
    in_3d(layer)


def roof_faces(layer: QgsVectorLayer) -> None:
    _categories(layer, _QUARTER, _ASPECTS)
    in_3d(layer, _ROOFS, lift=0.05)  # clear of the same faces in the buildings' layer, or the two would flicker


def blocks(layer: QgsVectorLayer) -> None:
    """For solids without a roof type."""
    layer.setRenderer(QgsSingleSymbolRenderer(_fill(_WALLS)))
    in_3d(layer)
