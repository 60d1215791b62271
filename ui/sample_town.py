"""Makes the simulated town in the background and opens it, so that a newcomer has data for every tool."""

from __future__ import annotations

import html
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateTransform,
    QgsMapLayer,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgisInterface

from ..processing_provider.styles import rasters, vectors

GROUP = "TerraRoof sample town"
_LAYERS = (  # from the top down: file, title, style, whether shown
    ("truth/roofs_as_seen.gpkg", "Roofs as seen off nadir", vectors.hollow, False),
    ("truth/footprints.gpkg", "True footprints", vectors.hollow, False),
    ("off_nadir.tif", "Off-nadir image", None, True),
    ("view_1.tif", "Satellite view 1", None, False),
    ("view_2.tif", "Satellite view 2", None, False),
    ("view_3.tif", "Satellite view 3", None, False),
    ("truth/ortho.tif", "True ortho-image", None, False),
    ("truth/dsm.tif", "True surface", rasters.heights, False),
    ("truth/dtm.tif", "True bare earth", rasters.heights, False),
)


class _Errors(QgsProcessingFeedback):
    """Keeps a task's last error, to show it in the message bar."""

    last = "It was cancelled."

    def reportError(self, error: str, _fatal: bool = False) -> None:
        self.last = error


class SampleTown:
    """The town is made once, and kept in the QGIS profile."""

    def __init__(self, iface: QgisInterface) -> None:
        self.folder = Path(QgsApplication.qgisSettingsDirPath(), "terraroof", "sample-town")
        self.task: QgsProcessingAlgRunnerTask | None = None
        self._iface = iface

    def open(self) -> None:
        """Add the town to the project, making it first if need be."""
        has_layers = all((self.folder / name).exists() for name, *_ in _LAYERS)
        has_cloud = any(self.folder.glob("lidar*"))
        if has_layers and has_cloud:
            self._show()
        elif self.task is None:
            self._context, self._feedback = QgsProcessingContext(), _Errors()  # the task only borrows them
            tool = QgsApplication.processingRegistry().algorithmById("terraroof:simulate")
            values = {"OUTPUT": str(self.folder), "LOAD": False}
            self.task = QgsProcessingAlgRunnerTask(tool, values, self._context, self._feedback)
            self.task.executed.connect(self._made)
            QgsApplication.taskManager().addTask(self.task)
            self._iface.messageBar().pushInfo("TerraRoof", "Making the sample town. This takes some seconds.")

    def stop(self) -> None:
        """Cancel the making of the town, and wait for that."""
        if self.task is not None:
            self.task.executed.disconnect(self._made)
            self.task.cancel()
            self.task.waitForFinished()
            self.task = None

    def _made(self, worked: bool, _results: object) -> None:
        self.task = None
        if worked:
            self._show()
        else:
            message = f"The sample town was not made. {self._feedback.last}"
            self._iface.messageBar().pushWarning("TerraRoof", html.escape(message))

    def _add_layers(self) -> QgsMapLayer:
        project = QgsProject.instance()
        group = project.layerTreeRoot().insertGroup(0, GROUP)
        for name, title, style, shown in _LAYERS:
            layer_class = QgsRasterLayer if name.endswith(".tif") else QgsVectorLayer
            layer = layer_class(str(self.folder / name), title)
            if style:
                style(layer)
            node = group.addLayer(project.addMapLayer(layer, False))
            node.setItemVisibilityChecked(shown)
            node.setExpanded(False)
        return layer

    def _show(self) -> None:
        project, canvas = QgsProject.instance(), self._iface.mapCanvas()
        was_empty = not project.count()
        group = project.layerTreeRoot().findGroup(GROUP)
        layer = group.findLayers()[-1].layer() if group and group.findLayers() else self._add_layers()
        if was_empty:
            project.setCrs(layer.crs())
        to_canvas = QgsCoordinateTransform(layer.crs(), canvas.mapSettings().destinationCrs(), project)
        canvas.setExtent(to_canvas.transformBoundingBox(layer.extent()))
        canvas.refresh()
        cloud = next(self.folder.glob("lidar*"), None)
        lidar = f"The point cloud is {cloud}." if cloud else "For a point cloud too, install laspy and open it again."
        advice = f"Try the stereo tool on satellite views 1 and 2, in the Processing Toolbox under TerraRoof. {lidar}"
        self._iface.messageBar().pushSuccess("TerraRoof", html.escape(advice))
