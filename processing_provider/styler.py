"""Styling an output: in or beside its file, and its layer when QGIS loads it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable, ClassVar

from qgis.core import QgsMapLayer, QgsProcessingLayerPostProcessorInterface, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer

Style = Callable[[Any], None]


_RASTERS = (".tif", ".tiff")
_OURS = "terraroof/style"


def store_style(destination: str, style: Style) -> bool:
    """Make a style the default of a finished output: inside a GeoPackage, and else in a .qml file beside it.

    Returns whether that worked. An output that is no file has nowhere to keep a style, and counts as done.
    """
    path = Path(destination.partition("|")[0])
    if not path.is_file():
        return True
    if path.suffix.lower() in _RASTERS:
        layer = QgsRasterLayer(destination, path.stem, "gdal", QgsRasterLayer.LayerOptions(False))
    else:
        layer = QgsVectorLayer(destination, path.stem, "ogr", QgsVectorLayer.LayerOptions(False))
    if not layer.isValid():
        return False
    style(layer)
    layer.setCustomProperty(_OURS, True)
    if path.suffix.lower() == ".gpkg":
        return not layer.saveStyleToDatabase("TerraRoof", "", True, "")
    beside = path.with_suffix(".qml")
    if beside.exists() and _OURS.encode() not in beside.read_bytes():
        return False  # the user's own, or another file's
    return layer.saveNamedStyle(str(beside))[1]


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
