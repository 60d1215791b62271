"""Styles for heights from shadows."""

from __future__ import annotations

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRendererCategory,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from . import three_d
from .buildings import WALLS

SURFACE_COLOURS = {"ground": "#ffd23f", "facade": "#ff7b39", "roof": "#ff5fd2"}  # none is found in a shadow
_IS_UNSURE = "\"status\" IN ('doubtful', 'borrowed')"
_IS_CHECKED = "coalesce(attribute($currentfeature, 'reviewed'), 0) = 1"  # a layer has the field once it is reviewed
_TRUST = f"""CASE WHEN "status" IN ('ground', 'facade', 'roof', 'manual') THEN 'measured'
WHEN "height" IS NULL THEN '' WHEN "status" IN ('tip hidden', 'off image') THEN 'bound'
WHEN {_IS_UNSURE} AND {_IS_CHECKED} THEN 'checked' ELSE "status" END"""
_TRUST_CLASSES = (
    ("measured", "#35c78a", "Measured"),
    ("checked", "#b4e05a", "Checked by eye"),
    ("doubtful", "#ffa630", "Doubtful"),
    ("bound", "#4aa8ff", "At least this high"),
    ("borrowed", "#c08cff", "Borrowed from a neighbour"),
    ("", "#f0504f", "No height"),
)
_LABEL = f"""CASE WHEN "status" IN ('tip hidden', 'off image') THEN '≥ ' ELSE '' END || format_number("height", 1)
|| ' m' || CASE WHEN {_IS_UNSURE} AND NOT ({_IS_CHECKED}) THEN '?' ELSE '' END"""
_LABEL_SCALE = 5000  # further out, the labels would cover the buildings
_FILL_SCALE = 1500  # closer in, a fill would tint the roof and the shadow that a person is judging
_LABEL_SIZE = 8  # points
_LABEL_HALO = 0.7  # millimetres
_BUILDING_OPACITY, _SHADOW_OPACITY = 50, 35  # of 255, so that the image shows through


def _veil(colour: str, opacity: int) -> QgsFillSymbol:
    """A fill through which the image still shows."""
    symbol = QgsFillSymbol.createSimple({"outline_color": colour, "outline_width": "0.35", "joinstyle": "round"})
    fill = QColor(colour)
    fill.setAlpha(opacity)
    symbol.setColor(fill)
    style = QgsProperty.fromExpression(f"if(@map_scale < {_FILL_SCALE}, 'no', 'solid')")
    symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyFillStyle, style)
    return symbol


def heights(layer: QgsVectorLayer) -> None:
    """Coloured by how far the height can be trusted, and labelled with it."""
    categories = [
        QgsRendererCategory(value, _veil(colour, _BUILDING_OPACITY), label) for value, colour, label in _TRUST_CLASSES
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer(_TRUST, categories))
    text = QgsTextFormat()
    text.setSize(_LABEL_SIZE)
    text.buffer().setEnabled(True)
    text.buffer().setSize(_LABEL_HALO)
    labels = QgsPalLayerSettings()
    labels.setFormat(text)
    labels.fieldName = _LABEL
    labels.isExpression = True
    labels.scaleVisibility = True
    labels.minimumScale = _LABEL_SCALE
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


def extruded_heights(layer: QgsVectorLayer) -> None:
    """As `heights`, and in the 3D view each footprint rises by its height from the terrain there."""
    heights(layer)
    three_d.extruded(layer, WALLS)


def shadows(layer: QgsVectorLayer) -> None:
    """Virtual shadows, coloured by what they fall on."""
    categories = [
        QgsRendererCategory(
            surface, _veil(colour, _SHADOW_OPACITY), f"On {'the' if surface == 'ground' else 'a'} {surface}"
        )
        for surface, colour in SURFACE_COLOURS.items()
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("surface", categories))
