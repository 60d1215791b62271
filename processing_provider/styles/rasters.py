"""Styles for raster results."""

from __future__ import annotations

import math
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
_HEIGHT_TAIL = 0.005  # the share of heights left out at each end of the ramp, as outliers
_DIFFERENCE_TAIL = 0.05  # and of differences, whose tails are long
_FLAT_MARGIN = 0.5  # to each side of the one value of a flat raster


def _range(layer: QgsRasterLayer, tail: float) -> tuple[float, float]:
    """The values of band 1 without a share `tail` at each end; never an empty range."""
    low, high = layer.dataProvider().cumulativeCut(1, tail, 1 - tail, layer.extent(), _SAMPLE)
    if low < high:
        return low, high
    if math.isnan(low):
        return 0.0, 1.0
    return low - _FLAT_MARGIN, low + _FLAT_MARGIN


def ramp(layer: QgsRasterLayer, colours: Sequence[str], low: float, high: float) -> None:
    """Colour band 1 with colours that are evenly spaced from `low` to `high`."""
    shares = [index / (len(colours) - 1) for index in range(len(colours))]
    stops = [QgsGradientStop(share, QColor(colour)) for share, colour in zip(shares[1:-1], colours[1:-1])]
    gradient = QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)
    items = []
    for share, colour in zip(shares, colours):
        value = low + share * (high - low)
        items.append(QgsColorRampShader.ColorRampItem(value, QColor(colour), f"{value:.1f}"))
    function = QgsColorRampShader(low, high, gradient)
    function.setColorRampItemList(items)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def heights(layer: QgsRasterLayer) -> None:
    """Hypsometric tints over the raster's own range."""
    ramp(layer, _HEIGHTS, *_range(layer, _HEIGHT_TAIL))


def difference(layer: QgsRasterLayer) -> None:
    """Blue below zero and red above, alike to both sides."""
    low, high = _range(layer, _DIFFERENCE_TAIL)
    reach = max(abs(low), abs(high))
    ramp(layer, _DIFFERENCES, -reach, reach)


def quality(layer: QgsRasterLayer) -> None:
    """Band 1 of every quality raster is the cell's status."""
    classes = [(0, "#d7301f", "Empty"), (1, "#4d9f6c", "Measured"), (2, "#fdb863", "Filled")]
    entries = [QgsPalettedRasterRenderer.Class(value, QColor(colour), label) for value, colour, label in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def image(layer: QgsRasterLayer) -> None:
    """An image, stretched without its darkest and brightest pixels."""
    stretch = QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
    layer.setContrastEnhancement(stretch, QgsRasterMinMaxOrigin.Limits.CumulativeCut, layer.extent(), _SAMPLE)
