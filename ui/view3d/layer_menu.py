"""Show in 3D in the context menu of each layer that it can show."""

from __future__ import annotations

from qgis import core
from qgis.core import Qgis, QgsMapLayer, QgsProject
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QMenu

from ...processing_provider.tool import icon
from .opening import can_show, show_in_3d


def _layer_kinds() -> tuple[object, object]:
    """QGIS's names for vector and for raster layers, which changed in 3.30."""
    if hasattr(Qgis, "LayerType"):
        return Qgis.LayerType.Vector, Qgis.LayerType.Raster
    return core.QgsMapLayerType.VectorLayer, core.QgsMapLayerType.RasterLayer


class LayerMenu:
    """Offers the action on the project's layers, and on those that join it."""

    def __init__(self, iface: QgisInterface) -> None:
        self._iface = iface
        self._owner = QMenu()  # makes and owns the action, whose class moved between Qt 5 and 6
        self.action = self._owner.addAction(icon("view3d"), "Show in 3D")
        self.action.triggered.connect(lambda: show_in_3d(iface, iface.activeLayer()))
        for kind in _layer_kinds():
            iface.addCustomActionForLayerType(self.action, "", kind, False)
        self._offered: set[str] = set()
        self._timer = QTimer()  # a result is marked as a surface only once it is styled
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._offer)
        QgsProject.instance().layersAdded.connect(self._added)
        QgsProject.instance().layerWillBeRemoved[str].connect(self._offered.discard)
        self._offer()

    def _added(self, _layers: list[QgsMapLayer]) -> None:
        self._timer.start()

    def _offer(self) -> None:
        for key, layer in QgsProject.instance().mapLayers().items():
            if key not in self._offered and can_show(layer):
                self._iface.addCustomActionForLayer(self.action, layer)
                self._offered.add(key)

    def stop(self) -> None:
        """Take the action out of every menu."""
        self._timer.stop()
        QgsProject.instance().layersAdded.disconnect(self._added)
        QgsProject.instance().layerWillBeRemoved[str].disconnect(self._offered.discard)
        while self._iface.removeCustomActionForLayerType(self.action):  # once for each kind of layer
            pass
        self._owner.deleteLater()
