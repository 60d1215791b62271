"""Styles for raster results."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

_HEIGHTS = ("#2b5c8a", "#3f9b8e", "#9cc87a", "#f1e19a", "#d9955b", "#a4553f", "#f7f3ef")
_DIFFERENCES = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
_SAMPLE = 250_000  # cells read for a stretch


def _range(layer: QgsRasterLayer, tail: float) -> tuple[float, float]:
    low, high = layer.dataProvider().cumulativeCut(1, tail, 1 - tail, layer.extent(), _SAMPLE)
    return (low, high) if low < high else (0.0, 1.0) if low != low else (low - 0.5, low + 0.5)


def ramp(layer: QgsRasterLayer, colours: Sequence[str], low: float, high: float) -> None:
    shares = [index / (len(colours) - 1) for index in range(len(colours))]
    stops = [QgsGradientStop(share, QColor(colour)) for share, colour in zip(shares[1:-1], colours[1:-1])]
    function = QgsColorRampShader(
        low, high, QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)
    )
    values = [low + share * (high - low) for share in shares]
    function.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(value, QColor(colour), f"{value:.1f}")
            for value, colour in zip(values, colours)
        ]
    )
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def heights(layer: QgsRasterLayer) -> None:
    ramp(layer, _HEIGHTS, *_range(layer, 0.005))


def difference(layer: QgsRasterLayer) -> None:
    reach = max(map(abs, _range(layer, 0.05)))
    ramp(layer, _DIFFERENCES, -reach, reach)


def quality(layer: QgsRasterLayer) -> None:
    """Band 1 of every quality raster is the cell's status."""
    classes = [(0, "#d7301f", "Empty"), (1, "#4d9f6c", "Measured"), (2, "#fdb863", "Filled")]
    entries = [QgsPalettedRasterRenderer.Class(value, QColor(colour), label) for value, colour, label in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def image(layer: QgsRasterLayer) -> None:
    stretch = QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
    layer.setContrastEnhancement(stretch, QgsRasterMinMaxOrigin.Limits.CumulativeCut, layer.extent(), _SAMPLE)
