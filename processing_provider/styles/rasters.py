"""Styles for raster results."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qgis.core import (
    QgsBasicNumericFormat,
    QgsColorRampLegendNodeSettings,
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

WANTS_HILLSHADE = "terraroof/hillshade"  # a layer's property, which its style file keeps
_HEIGHTS = ("#2b5c8a", "#3f9b8e", "#9cc87a", "#f1e19a", "#d9955b", "#a4553f", "#f7f3ef")
_DIFFERENCES = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
_SAMPLE = 250_000  # cells read for a stretch
_HEIGHT_TAIL = 0.005  # the share of heights left out at each end of the ramp, as outliers
_DIFFERENCE_TAIL = 0.05  # and of differences, whose tails are long
_ROUND_STEPS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20)
_FLAT_MARGIN = 0.5  # to each side of the one value of a flat raster


def _range(layer: QgsRasterLayer, tail: float) -> tuple[float, float]:
    """The values of band 1 without a share `tail` at each end; never an empty range."""
    low, high = layer.dataProvider().cumulativeCut(1, tail, 1 - tail, layer.extent(), _SAMPLE)
    if low < high:
        return low, high
    if math.isnan(low):
        return 0.0, 1.0
    return low - _FLAT_MARGIN, low + _FLAT_MARGIN


def rounded_range(low: float, high: float, steps: int) -> tuple[float, float]:
    """A range that holds this one, and that `steps` equal steps cut at round numbers."""
    magnitude = 10.0 ** math.floor(math.log10((high - low) / steps))
    for step in (magnitude * factor for factor in _ROUND_STEPS):
        start = math.floor(low / step) * step
        if start + steps * step >= high:
            break
    return start, start + steps * step


def ramp(layer: QgsRasterLayer, colours: Sequence[str], low: float, high: float) -> None:
    """Colour band 1 with colours that are evenly spaced from `low` to `high`."""
    shares = [index / (len(colours) - 1) for index in range(len(colours))]
    stops = [QgsGradientStop(share, QColor(colour)) for share, colour in zip(shares[1:-1], colours[1:-1])]
    gradient = QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)
    items = []
    for share, colour in zip(shares, colours):
        value = low + share * (high - low)
        items.append(QgsColorRampShader.ColorRampItem(value, QColor(colour), f"{round(value, 6):g}"))
    function = QgsColorRampShader(low, high, gradient)
    function.setColorRampItemList(items)
    legend, numbers = QgsColorRampLegendNodeSettings(), QgsBasicNumericFormat()
    numbers.setShowTrailingZeros(False)
    legend.setNumericFormat(numbers)
    function.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def heights(layer: QgsRasterLayer) -> None:
    """Hypsometric tints over the raster's own range."""
    ramp(layer, _HEIGHTS, *rounded_range(*_range(layer, _HEIGHT_TAIL), len(_HEIGHTS) - 1))


def surface(layer: QgsRasterLayer) -> None:
    """As `heights`, and marked so that the desktop lays a hillshade over it."""
    heights(layer)
    layer.setCustomProperty(WANTS_HILLSHADE, True)


def difference(layer: QgsRasterLayer) -> None:
    """Blue below zero and red above, alike to both sides."""
    low, high = _range(layer, _DIFFERENCE_TAIL)
    _, reach = rounded_range(0.0, max(abs(low), abs(high)), len(_DIFFERENCES) // 2)
    ramp(layer, _DIFFERENCES, -reach, reach)


def quality(layer: QgsRasterLayer) -> None:
    """Band 1 of every quality raster is the cell's status."""
    classes = [(0, "#d7301f", "Empty"), (1, "#4d9f6c", "Measured"), (2, "#fdb863", "Filled")]
    entries = [QgsPalettedRasterRenderer.Class(value, QColor(colour), label) for value, colour, label in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def image(layer: QgsRasterLayer) -> None:
    """An image, stretched without its darkest and brightest pixels, unless it has 8-bit colours."""
    is_photograph = layer.bandCount() >= 3 and layer.dataProvider().dataTypeSize(1) == 1
    limits = QgsRasterMinMaxOrigin.Limits.MinMax if is_photograph else QgsRasterMinMaxOrigin.Limits.CumulativeCut
    stretch = QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
    layer.setContrastEnhancement(stretch, limits, layer.extent(), _SAMPLE)
