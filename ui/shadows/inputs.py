"""The dock's choices of layers and files, kept in step with the bench's state."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsMapLayerProxyModel, QgsProviderRegistry
from qgis.gui import QgsFileWidget, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QComboBox

from .bench import Bench
from .state import State
from .store import ResultsFile
from .widgets import silenced


def _layers(kind: str, tip: str, optional: bool = True) -> QgsMapLayerComboBox:
    filters: Any = getattr(Qgis, "LayerFilter", None) or QgsMapLayerProxyModel.Filter
    combo = QgsMapLayerComboBox()
    combo.setFilters(getattr(filters, kind))
    combo.setAllowEmptyLayer(optional)
    combo.setToolTip(tip)
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return combo


def _id(combo: QgsMapLayerComboBox) -> str:
    layer = combo.currentLayer()
    return "" if layer is None else layer.id()


def _when_chosen(widget: QgsFileWidget, act: Callable[[], None]) -> None:
    """A file widget reports every letter that is typed, so wait for the last."""
    edit = widget.lineEdit()
    edit.editingFinished.connect(act)
    widget.fileChanged.connect(lambda: None if edit.isModified() else act())


class Inputs(QObject):
    """The widgets, for the dock to lay out."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self.image = _layers("RasterLayer", "A satellite or aerial image, or a basemap", optional=False)
        self.outlines = _layers("PolygonLayer", "Optional: outlines to pick from")
        self.dem = _layers("RasterLayer", "Optional: the bare earth, so that shadows follow its slopes")
        self.dem.setExcludedProviders(
            [name for name in QgsProviderRegistry.instance().providerList() if name != "gdal"]
        )
        self.kind, self.metadata, self.results = QComboBox(), QgsFileWidget(), QgsFileWidget()
        self.kind.addItems(["Roofs as seen", "Map footprints"])
        self.kind.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.metadata.lineEdit().setPlaceholderText("Found beside the image")
        self.results.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.results.setFilter("GeoPackage (*.gpkg)")
        self.results.setConfirmOverwrite(False)  # an earlier file is added to, never replaced
        self.results.lineEdit().setPlaceholderText("A new GeoPackage")
        self.image.layerChanged.connect(self._image_chosen)
        self.outlines.layerChanged.connect(self._outlines_chosen)
        self.kind.currentIndexChanged.connect(self._outlines_chosen)
        self.dem.layerChanged.connect(self._dem_chosen)
        _when_chosen(self.metadata, self._metadata_chosen)
        _when_chosen(self.results, self._results_chosen)
        for combo in (self.image, self.outlines, self.kind, self.dem):
            combo.activated.connect(self._touched)
        bench.stored.connect(self._show_files)

    def show(self, state: State) -> None:
        """Show a state. If its image is not in the project, it takes the one that is showing."""
        project = self._bench.project
        with silenced(self.image, self.outlines, self.kind, self.dem):
            if (image := project.mapLayer(state.image)) is not None:
                self.image.setLayer(image)
            self.outlines.setLayer(project.mapLayer(state.outlines))
            self.dem.setLayer(project.mapLayer(state.dem))
            self.kind.setCurrentIndex(int(bool(state.outline_kind)))
        state.draft = state.draft if state.image == _id(self.image) else {}
        state.image = _id(self.image)
        self._bench.load(state)
        self._outlines_chosen()
        self._show_files()

    def _touched(self) -> None:
        self._bench.project.setDirty(True)

    def _show_files(self) -> None:
        state = self._bench.state
        with silenced(self.metadata, self.results):
            self.metadata.setFilePath(state.metadata.get(state.image, ""))
            self.results.setFilePath(self._bench.store.path)

    def _image_chosen(self) -> None:
        if self._bench.state.image != _id(self.image):
            self._bench.state.image = _id(self.image)
            self._bench.read_angles()
            self._show_files()

    def _outlines_chosen(self) -> None:
        state = self._bench.state
        state.outlines, state.outline_kind = _id(self.outlines), self.kind.currentIndex()
        self.kind.setEnabled(bool(state.outlines))

    def _dem_chosen(self) -> None:
        if self._bench.state.dem != _id(self.dem):
            self._bench.state.dem = _id(self.dem)
            self._bench.refit()

    def _metadata_chosen(self) -> None:
        state, path = self._bench.state, self.metadata.filePath()
        if path != state.metadata.get(state.image, ""):
            state.metadata[state.image] = path
            self._touched()
            self._bench.read_angles()
            self._bench.refit()

    def _results_chosen(self) -> None:
        bench, typed = self._bench, self.results.filePath().strip()
        name = typed if typed.lower().endswith(".gpkg") else f"{typed}.gpkg"
        path = str(Path(bench.project.absolutePath() or Path.home()) / Path(name).expanduser()) if typed else ""
        if path != bench.store.path:
            bench.use_store(ResultsFile(bench.project, path))
            self._touched()
