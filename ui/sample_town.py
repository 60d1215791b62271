"""Makes the simulated town in the background and opens it, so that a newcomer has data for every tool."""

from __future__ import annotations

import html
from functools import partial
from pathlib import Path
from typing import Callable

from qgis.core import (
    Qgis,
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
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QPushButton

from ..processing_provider.styles import buildings, rasters, vectors
from .manual import open_page
from .view3d import show_in_3d
from .view3d.choosing import is_model

GROUP = "TerraRoof sample town"
SOLIDS = "True buildings in 3D"
AFTER_THE_TASK = 200  # milliseconds; QGIS's own "Task complete" would otherwise cover the advice
BLOCKS_MODEL = "terraroof:One image to blocks"
_LAYERS = (  # from the top down: file, title, style, whether shown
    ("truth/roofs_as_seen.gpkg", "Roofs as seen off nadir", vectors.hollow, False),
    ("truth/footprints.gpkg", "True footprints", vectors.hollow, False),
    ("truth/solids.gpkg", SOLIDS, buildings.buildings, False),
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

    def __init__(self, iface: QgisInterface, show_dock: Callable[[], None]) -> None:
        self.folder = Path(QgsApplication.qgisSettingsDirPath(), "terraroof", "sample-town")
        self.task: QgsProcessingAlgRunnerTask | None = None
        self._iface = iface
        self._show_dock = show_dock
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.setInterval(AFTER_THE_TASK)
        self._timer.timeout.connect(self._advise)
        self.advice: QgsMessageBarItem | None = None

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
        """Take the advice away; cancel the making of the town, and wait for that."""
        self._timer.stop()
        self._withdraw_advice()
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
        self._timer.start()

    def _advise(self) -> None:
        """Offer the three quickest things to try, until the user closes the message."""
        self._withdraw_advice()
        bar = self._iface.messageBar()
        self.advice = bar.createMessage("TerraRoof", "The sample town is open. Try:")
        for text, call in (
            ("Measure a Shadow", self._show_dock),
            ("One Image to Blocks", self._make_blocks),
            ("Show in 3D", self._show_in_3d),
            ("Tutorial", partial(open_page, "tutorial.md")),
        ):
            button = QPushButton(text)
            button.clicked.connect(lambda _checked, call=call: call())
            self.advice.layout().addWidget(button)
        bar.pushWidget(self.advice, Qgis.MessageLevel.Success, 0)

    def _withdraw_advice(self) -> None:
        if self.advice is not None and not sip.isdeleted(self.advice):
            self._iface.messageBar().popWidget(self.advice)
        self.advice = None

    def _make_blocks(self) -> None:
        """Run the model in its own dialog, which shows the newcomer where it lives and what it asks for."""
        import processing

        self._dialog = processing.createAlgorithmDialog(BLOCKS_MODEL, {"INPUT": str(self.folder / "off_nadir.tif")})
        self._dialog.show()
        self._dialog.runButton().click()

    def _show_in_3d(self) -> None:
        """What the user has made, if that is ticked, and else the true buildings."""
        project = QgsProject.instance()
        truth = next(iter(project.mapLayersByName(SOLIDS)), None)
        has_own = any(is_model(layer) for layer in project.layerTreeRoot().checkedLayers())
        show_in_3d(self._iface, None if has_own else truth)
