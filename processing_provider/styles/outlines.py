"""The style of building outlines: unfilled, so that the roof shows, and coloured by confidence."""

from __future__ import annotations

from qgis.core import QgsGraduatedSymbolRenderer, QgsRendererRange, QgsVectorLayer

from .vectors import outline_only

_CLASSES = (
    (0.8, 1.0, "#ffe14d", "Clear (0.8 to 1)"),
    (0.55, 0.8, "#ff9a3c", "Likely (0.55 to 0.8)"),
    (0.0, 0.55, "#ff4fa3", "Doubtful (under 0.55)"),
)


def outlines(layer: QgsVectorLayer) -> None:
    """Three classes of confidence."""
    ranges = [QgsRendererRange(low, high, outline_only(colour), label) for low, high, colour, label in _CLASSES]
    layer.setRenderer(QgsGraduatedSymbolRenderer("confidence", ranges))
