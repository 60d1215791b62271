"""The style of buildings that may have changed."""

from __future__ import annotations

from qgis.core import QgsCategorizedSymbolRenderer, QgsFillSymbol, QgsRendererCategory, QgsVectorLayer

_STATUSES = (  # each with its fill, as red, green, blue and opacity, and its outline
    ("fell", "215,25,28,200", "#7f0000"),
    ("partly fell", "253,174,97,200", "#a65400"),
    ("rose", "44,123,182,200", "#08306b"),
    ("unchanged", "255,255,255,60", "#4d4d4d"),
    ("not measured", "120,120,120,160", "#4d4d4d"),
)


def by_status(layer: QgsVectorLayer) -> None:
    """Red for what fell, orange for what partly fell, and blue for what rose."""
    categories = []
    for status, fill, outline in _STATUSES:
        symbol = QgsFillSymbol.createSimple({"color": fill, "outline_color": outline, "outline_width": "0.2"})
        categories.append(QgsRendererCategory(status, symbol, status.capitalize()))
    layer.setRenderer(QgsCategorizedSymbolRenderer("status", categories))
