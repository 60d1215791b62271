"""Symbols that several vector styles share."""

from __future__ import annotations

from qgis.core import QgsFillSymbol, QgsSingleSymbolRenderer, QgsVectorLayer


def outline_only(colour: str) -> QgsFillSymbol:
    """A polygon symbol without a fill."""
    return QgsFillSymbol.createSimple({"style": "no", "outline_color": colour, "outline_width": "0.4"})


def hollow(layer: QgsVectorLayer) -> None:
    """For polygons that lie over an image."""
    layer.setRenderer(QgsSingleSymbolRenderer(outline_only("#ffd92f")))
