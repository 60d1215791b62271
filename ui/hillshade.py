"""A hillshade over each of TerraRoof's surfaces. One layer cannot show both tints and shade, so the shade is a twin."""

from __future__ import annotations

from qgis.core import (
    QgsBilinearRasterResampler,
    QgsHillshadeRenderer,
    QgsLayerTreeLayer,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QPainter

from ..processing_provider.styles.rasters import WANTS_HILLSHADE

AZIMUTH, ALTITUDE = 315.0, 50.0  # degrees; light from the top left, or hills read as hollows
OPACITY = 0.55
METRES_A_DEGREE = 111_320.0
_TWIN = "terraroof/hillshade_twin"  # a surface's property: the id of its hillshade, which a project keeps


class Hillshades:
    """Gives a hillshade to each surface that joins the project, which is then ticked and removed along with it."""

    def __init__(self, project: QgsProject) -> None:
        self._project = project
        self._waiting: list[str] = []
        self._timer = QTimer()  # the layer is styled, and put in the tree, only after it was added
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._shade_waiting)
        project.layersAdded.connect(self._added)
        project.readProject.connect(self._forget_waiting)
        project.layersWillBeRemoved.connect(self._removing)
        project.layerTreeRoot().visibilityChanged.connect(self._ticked)

    def stop(self) -> None:
        """Let go of the project. The hillshades stay as ordinary layers."""
        self._timer.stop()
        self._project.layersAdded.disconnect(self._added)
        self._project.readProject.disconnect(self._forget_waiting)
        self._project.layersWillBeRemoved.disconnect(self._removing)
        self._project.layerTreeRoot().visibilityChanged.disconnect(self._ticked)

    def _twin(self, surface: QgsMapLayer | None) -> QgsMapLayer | None:
        return self._project.mapLayer(surface.customProperty(_TWIN, "")) if surface else None

    def _added(self, layers: list[QgsMapLayer]) -> None:
        self._waiting += [layer.id() for layer in layers if isinstance(layer, QgsRasterLayer)]
        self._timer.start()

    def _forget_waiting(self, *_: object) -> None:
        """A project opens as it was saved."""
        self._waiting.clear()

    def _shade_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for node in filter(None, map(self._project.layerTreeRoot().findLayer, waiting)):
            surface = node.layer()
            if surface and surface.customProperty(WANTS_HILLSHADE) and not surface.customProperty(_TWIN):
                self._shade(node)

    def _shade(self, node: QgsLayerTreeLayer) -> None:
        surface, group = node.layer(), node.parent()
        twin = QgsRasterLayer(
            surface.source(), f"{surface.name()}: hillshade", "gdal", QgsRasterLayer.LayerOptions(False)
        )
        renderer = QgsHillshadeRenderer(twin.dataProvider(), 1, AZIMUTH, ALTITUDE)
        renderer.setZFactor(1 / METRES_A_DEGREE if surface.crs().isGeographic() else 1.0)
        renderer.setOpacity(OPACITY)
        twin.setRenderer(renderer)
        twin.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)
        twin.resampleFilter().setZoomedInResampler(QgsBilinearRasterResampler())  # or each cell is drawn with a frame
        shade = group.insertLayer(group.children().index(node), self._project.addMapLayer(twin, False))
        shade.setExpanded(False)
        shade.setItemVisibilityChecked(node.itemVisibilityChecked())
        surface.setCustomProperty(_TWIN, twin.id())

    def _ticked(self, node: QgsLayerTreeNode) -> None:
        twin = self._twin(node.layer()) if isinstance(node, QgsLayerTreeLayer) else None
        if twin and (shade := self._project.layerTreeRoot().findLayer(twin)):
            shade.setItemVisibilityChecked(node.itemVisibilityChecked())

    def _removing(self, layers: list[str]) -> None:
        """The twin holds the file open, so on Windows it would keep a new result from taking its place."""
        twins = (self._twin(self._project.mapLayer(layer)) for layer in layers)
        if orphans := [twin.id() for twin in twins if twin and twin.id() not in layers]:
            QTimer.singleShot(0, lambda: self._project.removeMapLayers(orphans))
