"""Styles for roof lines, on the map and in the 3D view."""

from __future__ import annotations

import importlib

from qgis.core import Qgis, QgsCategorizedSymbolRenderer, QgsLineSymbol, QgsRendererCategory, QgsVectorLayer
from qgis.PyQt.QtGui import QColor

_KINDS = (  # bright, to stand out on a photograph
    ("step", "#ffd21f", "Roof edge", 0.5),
    ("ridge", "#ff4d3d", "Ridge or hip", 0.5),
    ("valley", "#29c5ff", "Valley", 0.5),
)
_DROPPED = ("dropped", "#c9cdd1", "Not on a roof", 0.2)


def _by_kind(layer: QgsVectorLayer, kinds: tuple[tuple[str, str, str, float], ...]) -> None:
    categories = [
        QgsRendererCategory(kind, QgsLineSymbol.createSimple({"color": colour, "width": str(width)}), label)
        for kind, colour, label, width in kinds
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("kind", categories))


def _in_3d(layer: QgsVectorLayer) -> None:
    """Show lines at their own heights in the 3D view, where this QGIS has one."""
    try:
        three = importlib.import_module("qgis._3d")
    except ImportError:
        return
    material = three.QgsPhongMaterialSettings()
    material.setAmbient(QColor(_KINDS[0][1]))  # the only colour that simple lines take
    symbol = three.QgsLine3DSymbol()
    (symbol.setMaterialSettings if hasattr(symbol, "setMaterialSettings") else symbol.setMaterial)(material)
    modern = hasattr(Qgis, "AltitudeClamping")
    symbol.setAltitudeClamping(Qgis.AltitudeClamping.Absolute if modern else three.Qgs3DTypes.AltClampAbsolute)
    symbol.setAltitudeBinding(Qgis.AltitudeBinding.Vertex if modern else three.Qgs3DTypes.AltBindVertex)
    symbol.setRenderAsSimpleLines(True)
    symbol.setWidth(2)
    renderer = three.QgsVectorLayer3DRenderer(symbol)
    renderer.setLayer(layer)
    layer.setRenderer3D(renderer)


def roof_lines(layer: QgsVectorLayer) -> None:
    _by_kind(layer, _KINDS)
    _in_3d(layer)


def segments(layer: QgsVectorLayer) -> None:
    _by_kind(layer, (*_KINDS, _DROPPED))
