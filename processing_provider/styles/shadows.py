"""Styles for heights from shadows."""

from __future__ import annotations

import importlib

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRendererCategory,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from .buildings import in_3d

SURFACE_COLOURS = {"ground": "#ffd23f", "facade": "#ff7b39", "roof": "#ff5fd2"}  # none is found in a shadow
_TRUST = """CASE WHEN "status" IN ('ground', 'facade', 'roof', 'manual') THEN 'measured'
WHEN "height" IS NULL THEN '' WHEN "status" IN ('tip hidden', 'off image') THEN 'bound' ELSE "status" END"""
_TRUST_CLASSES = (
    ("measured", "#35c78a", "Measured"),
    ("doubtful", "#ffa630", "Doubtful"),
    ("bound", "#4aa8ff", "At least this high"),
    ("borrowed", "#c08cff", "Borrowed from a neighbour"),
    ("", "#f0504f", "No height"),
)
_LABEL = """CASE WHEN "status" IN ('tip hidden', 'off image') THEN '≥ ' ELSE '' END || format_number("height", 1)
|| ' m' || CASE WHEN "status" IN ('doubtful', 'borrowed') THEN '?' ELSE '' END"""
_LABEL_SCALE = 5000  # further out, the labels would cover the buildings


def _veil(colour: str, opacity: int) -> QgsFillSymbol:
    """A fill through which the image still shows."""
    symbol = QgsFillSymbol.createSimple({"outline_color": colour, "outline_width": "0.35", "joinstyle": "round"})
    fill = QColor(colour)
    fill.setAlpha(opacity)
    symbol.setColor(fill)
    return symbol


def heights(layer: QgsVectorLayer) -> None:
    """Coloured by how far the height can be trusted, and labelled with it."""
    categories = [QgsRendererCategory(value, _veil(colour, 50), label) for value, colour, label in _TRUST_CLASSES]
    layer.setRenderer(QgsCategorizedSymbolRenderer(_TRUST, categories))
    text, labels = QgsTextFormat(), QgsPalLayerSettings()
    text.setSize(8)
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.7)
    labels.setFormat(text)
    labels.fieldName, labels.isExpression = _LABEL, True
    labels.scaleVisibility, labels.minimumScale = True, _LABEL_SCALE
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


def extruded_heights(layer: QgsVectorLayer) -> None:
    """As `heights`, and in the 3D view each footprint rises by its height from the terrain there."""
    heights(layer)
    in_3d(layer)
    if layer.renderer3D() is None:
        return
    three = importlib.import_module("qgis._3d")
    symbol, names = sip.cast(layer.renderer3D().symbol(), three.QgsPolygon3DSymbol), three.QgsPolygon3DSymbol.Property
    modern = hasattr(Qgis, "AltitudeClamping")
    symbol.setAltitudeClamping(Qgis.AltitudeClamping.Terrain if modern else three.Qgs3DTypes.AltClampTerrain)
    key = names.ExtrusionHeight if hasattr(names, "ExtrusionHeight") else names.PropertyExtrusionHeight
    symbol.dataDefinedProperties().setProperty(key, QgsProperty.fromField("height"))


def shadows(layer: QgsVectorLayer) -> None:
    categories = [
        QgsRendererCategory(surface, _veil(colour, 35), f"On {'the' if surface == 'ground' else 'a'} {surface}")
        for surface, colour in SURFACE_COLOURS.items()
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("surface", categories))
