"""Styles for roof lines, on the map and in the 3D view."""

from __future__ import annotations

from qgis.core import Qgis, QgsCategorizedSymbolRenderer, QgsLineSymbol, QgsRendererCategory, QgsVectorLayer
from qgis.PyQt.QtGui import QColor

from .three_d import module_3d, set_clamping, set_material, set_symbol

_EDGE_COLOUR = "#ffd21f"
_KINDS = (  # value, colour, label and width in mm; bright, to stand out on a photograph
    ("step", _EDGE_COLOUR, "Roof edge", 0.5),
    ("ridge", "#ff4d3d", "Ridge or hip", 0.5),
    ("valley", "#29c5ff", "Valley", 0.5),
)
_DROPPED = ("dropped", "#c9cdd1", "Not on a roof", 0.2)
_WIDTH_3D = 2  # screen pixels


def _by_kind(layer: QgsVectorLayer, kinds: tuple[tuple[str, str, str, float], ...]) -> None:
    categories = [
        QgsRendererCategory(kind, QgsLineSymbol.createSimple({"color": colour, "width": str(width)}), label)
        for kind, colour, label, width in kinds
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("kind", categories))


def _in_3d(layer: QgsVectorLayer) -> None:
    """Show lines at their own heights in the 3D view, where this QGIS has one."""
    if (three := module_3d()) is None:
        return
    material = three.QgsPhongMaterialSettings()
    material.setAmbient(QColor(_EDGE_COLOUR))  # the only colour that simple lines take
    symbol = three.QgsLine3DSymbol()
    set_material(symbol, material)
    set_clamping(symbol, "Absolute")
    modern = hasattr(Qgis, "AltitudeBinding")
    symbol.setAltitudeBinding(Qgis.AltitudeBinding.Vertex if modern else three.Qgs3DTypes.AltBindVertex)
    symbol.setRenderAsSimpleLines(True)
    symbol.setWidth(_WIDTH_3D)
    set_symbol(layer, symbol)


def roof_lines(layer: QgsVectorLayer) -> None:
    """3D lines, coloured by their kind."""
    _by_kind(layer, _KINDS)
    _in_3d(layer)


def segments(layer: QgsVectorLayer) -> None:
    """An image's straight edges: those on roofs by their kind, and the rest faint."""
    _by_kind(layer, (*_KINDS, _DROPPED))
