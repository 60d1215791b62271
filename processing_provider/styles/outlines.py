"""The style of building outlines: unfilled, so that the roof shows, and coloured by confidence."""

from __future__ import annotations

from qgis.core import QgsGraduatedSymbolRenderer, QgsRendererRange, QgsVectorLayer

from .vectors import outline_only

_CLASSES = (
    (0.9, 1.0, "#ffe14d", "Clear (0.9 to 1)"),
    (0.75, 0.9, "#ff9a3c", "Likely (0.75 to 0.9)"),
    (0.0, 0.75, "#ff4fa3", "Doubtful (under 0.75)"),
)


def outlines(layer: QgsVectorLayer) -> None:
    """Three classes of confidence."""
    ranges = [QgsRendererRange(low, high, outline_only(colour), label) for low, high, colour, label in _CLASSES]
    layer.setRenderer(QgsGraduatedSymbolRenderer("confidence", ranges))
