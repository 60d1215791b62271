"""The style of building outlines: unfilled, so that the roof shows, and coloured by confidence."""

from __future__ import annotations

from qgis.core import QgsFillSymbol, QgsGraduatedSymbolRenderer, QgsRendererRange, QgsVectorLayer

_CLASSES = (
    (0.8, 1.0, "#ffe14d", "Clear (0.8 to 1)"),
    (0.6, 0.8, "#ff9a3c", "Likely (0.6 to 0.8)"),
    (0.0, 0.6, "#ff4fa3", "Doubtful (under 0.6)"),
)


def _line(colour: str) -> QgsFillSymbol:
    return QgsFillSymbol.createSimple(
        {"style": "no", "outline_color": colour, "outline_width": "0.45", "joinstyle": "miter"}
    )


def outlines(layer: QgsVectorLayer) -> None:
    ranges = [QgsRendererRange(low, high, _line(colour), label) for low, high, colour, label in _CLASSES]
    layer.setRenderer(QgsGraduatedSymbolRenderer("confidence", ranges))
