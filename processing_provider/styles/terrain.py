"""The style of heights above the ground."""

from __future__ import annotations

from qgis.core import QgsRasterLayer

from .rasters import ramp

_COLOURS = ("#f7f4ec", "#f3d58a", "#e8914f", "#b8474a", "#542a63")
_TOP = 24.0  # metres; fixed, so that a colour means the same number of storeys in every result


def above_ground(layer: QgsRasterLayer) -> None:
    """From pale at the ground to dark at eight storeys."""
    ramp(layer, _COLOURS, 0.0, _TOP)
