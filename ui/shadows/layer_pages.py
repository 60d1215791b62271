"""The dock's Review and Results tabs: the layer to go through, and the file that takes new buildings."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from qgis.gui import QgisInterface, QgsFileWidget

from ...algorithms.errors import InputError
from ...algorithms.shadows.stored import LayerKind
from ..manual import open_page
from ..view3d import show_in_3d
from . import reviewing
from .bench import Bench
from .results import ResultsFile
from .storing import leave_open
from .units import UNITS
from .widgets import ScrollingPage, button, choices, file_choice, layer_choice, row, sentence, silenced, tell

_WHAT_HAPPENS = {
    LayerKind.FOREIGN: "Each outline is measured in turn, and goes to the results. The layer is not changed.",
    LayerKind.OUTLINES: "The least sure come first. Outlines are corrected in this layer; heights go to the results.",
    LayerKind.HEIGHTS: "Measured buildings: the most doubtful come first, and are corrected in this layer.",
    LayerKind.PARTS: "These are shadows or roof faces. Choose the layer of the buildings themselves.",
    LayerKind.MODELS: "3D models: the most doubtful come first. One that you change becomes a plain block or roof.",
}
_NO_LAYER = "Choose a result of TerraRoof to check it, or any outlines to measure them. A selection narrows it."


class ReviewPage(ScrollingPage):
    """The queue's own buttons are in the header."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self.outlines = layer_choice(bench, "PolygonLayer", "Buildings to review, or outlines to measure", self._chosen)
        tip = "Whether these outlines are, or were measured from, roofs as the image shows them or a map's footprints"
        self.kind = choices(tip, "Roofs as seen", "Map footprints")
        self.start = button(bench, "Start", "Open what is left, one by one", partial(bench.do, reviewing.start_review))
        self.stop = button(bench, "Stop", "Leave the queue", partial(bench.do, reviewing.stop_review))
        self.about = sentence()
        self.form.addRow("Layer", self.outlines)
        self.form.addRow(row(self.kind, self.start, self.stop))
        self.form.addRow(self.about)
        self.kind.setMinimumContentsLength(len("Map footprints"))
        self.kind.currentIndexChanged.connect(partial(bench.do, reviewing.choose_kind))
        bench.setup_changed.connect(self._show)
        bench.changed.connect(lambda: self.stop.setEnabled(bench.work.queue is not None))

    def _chosen(self, layer_id: str) -> None:
        if self._bench.project.mapLayer(layer_id) is not self._bench.outlines:
            self._bench.do(reviewing.choose_layer, layer_id)

    def _show(self) -> None:
        layer = self._bench.outlines
        with silenced(self.outlines, self.kind):
            self.outlines.setLayer(layer)
            self.kind.setCurrentIndex(int(bool(self._bench.state.outline_kind)))
        kind = self._bench.chosen.kind
        rows_tell = layer is not None and kind is LayerKind.HEIGHTS and "outline_kind" in layer.fields().names()
        self.kind.setVisible(layer is not None and not rows_tell and kind not in (LayerKind.MODELS, LayerKind.PARTS))
        self.start.setEnabled(layer is not None and kind is not LayerKind.PARTS)
        tell(self.about, _NO_LAYER if layer is None else _WHAT_HAPPENS[kind], is_fault=kind is LayerKind.PARTS)


def _use_file(bench: Bench, path: str) -> None:
    """The action of putting the buildings that follow into another file. Undoing still reaches the old one."""
    if bench.open and bench.open.stored and bench.open.stored.store is bench.results:
        leave_open(bench)
        bench.commit("choosing another results file", open=None)
    bench.results = ResultsFile(bench.project, path)
    bench.project.setDirty(True)
    bench.setup_changed.emit()
    if bench.results.layer() is not None:
        bench.results.refresh()


class ResultsPage(ScrollingPage):
    """An earlier results file is added to, never replaced."""

    def __init__(self, bench: Bench, iface: QgisInterface) -> None:
        super().__init__()
        self._bench = bench
        self._iface = iface
        self.results = file_choice("A new GeoPackage, beside the project", self._file_chosen)
        self.results.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.results.setFilter("GeoPackage (*.gpkg)")
        self.results.setConfirmOverwrite(False)
        self.unit = choices("Layers always hold metres", *(unit.title for unit in UNITS.values()))
        self.in_3d = button(bench, "Show in 3D", "Open a 3D view of the buildings", partial(bench.do, self._show_in_3d))
        self.help = button(bench, "Help", "Open this panel's page of the manual", partial(open_page, "shadow-dock.md"))
        self.form.addRow("File", self.results)
        self.form.addRow("Heights in", self.unit)
        self.form.addRow(row(self.in_3d, self.help))
        self.unit.currentIndexChanged.connect(self._unit_chosen)
        bench.setup_changed.connect(self._show)
        bench.changed.connect(self._show)

    def _file_chosen(self, typed: str) -> None:
        typed = typed.strip()
        name = typed if typed.lower().endswith(".gpkg") else f"{typed}.gpkg"
        folder = Path(self._bench.project.absolutePath() or Path.home())
        path = str(folder / Path(name).expanduser()) if typed else ""
        if path != self._bench.results.path:
            self._bench.do(_use_file, path)

    def _unit_chosen(self, index: int) -> None:
        self._bench.state.unit = list(UNITS)[index]
        self._bench.project.setDirty(True)
        self._bench.setup_changed.emit()

    def _show_in_3d(self, bench: Bench) -> None:
        layer = bench.outlines if bench.chosen.has_heights else bench.results.shown()
        if layer is None:
            raise InputError("There is nothing to show yet. Accept a building first.")
        show_in_3d(self._iface, layer)

    def _show(self) -> None:
        with silenced(self.results, self.unit):
            if self.results.filePath() != self._bench.results.path:
                self.results.setFilePath(self._bench.results.path)
            self.unit.setCurrentIndex(list(UNITS.values()).index(self._bench.unit))
