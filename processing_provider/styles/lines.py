"""Styles for roof lines, on the map and in the 3D view."""

from __future__ import annotations

from qgis.core import QgsCategorizedSymbolRenderer, QgsLineSymbol, QgsRendererCategory, QgsVectorLayer

from . import three_d

_KINDS = (  # value, colour, label and width in mm; bright, to stand out on a photograph
    ("step", three_d.LINES, "Roof edge", 0.5),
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


def roof_lines(layer: QgsVectorLayer) -> None:
    """3D lines, coloured by their kind."""
    _by_kind(layer, _KINDS)
    three_d.lines(layer)


def segments(layer: QgsVectorLayer) -> None:
    """An image's straight edges: those on roofs by their kind, and the rest faint."""
    _by_kind(layer, (*_KINDS, _DROPPED))
