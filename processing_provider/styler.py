"""Styling an output's layer when QGIS loads it."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable, ClassVar

from qgis.core import QgsMapLayer, QgsProcessingLayerPostProcessorInterface, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QTimer

Style = Callable[[Any], None]


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Applies a style to a loaded output, and hides any raster that would cover the tool's main result."""

    _alive: ClassVar[set[Styler]] = set()  # QGIS holds no Python reference, and would call an empty shell

    def __init__(self, style: Style, is_main: bool) -> None:
        super().__init__()
        self._style = style
        self._is_main = is_main
        self._alive.add(self)

    def postProcessLayer(self, layer: QgsMapLayer, _context: object, _feedback: object) -> None:
        """Called by QGIS, on the main thread."""
        self._style(layer)
        layer.triggerRepaint()
        if isinstance(layer, QgsRasterLayer) and not self._is_main:
            QTimer.singleShot(0, partial(_hide, layer.id()))  # once QGIS has put it in the layer tree
        self._alive.discard(self)


def _hide(layer_id: str) -> None:
    if node := QgsProject.instance().layerTreeRoot().findLayer(layer_id):
        node.setItemVisibilityChecked(False)
        node.setExpanded(False)
