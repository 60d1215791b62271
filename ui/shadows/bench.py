"""The state that the dock's actions work on, without any widget: layers, angles, the open building and the history.

The actions are functions of the bench, in `opening`, `correcting`, `reviewing` and `orienting`. All that one of them
commits is one step to undo.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...algorithms.angles.pipeline import Angles, Findings, find_angles
from ...algorithms.errors import InputError, TerraRoofError
from ...algorithms.geometry.crs import Bounds
from ...algorithms.shadows.draft import Draft
from .imagery import Imagery, ShownImage, file_behind, has_data_at, visible_images
from .results import ResultsFile
from .runner import ActionRunner, Steps
from .state import ImageSetup, MeasuringSetup, State
from .store import BuildingReader, FeatureEdit, LayerStore, moved, play
from .units import METRES, UNITS, HeightUnit
from .work import History, OpenBuilding, UndoStep, Work


class Bench(QObject):
    """The widgets and the map tool ask it to `do` actions, and follow its signals."""

    changed = pyqtSignal()  # the work, or the history
    previewed = pyqtSignal()  # only the draft that is shown, in the middle of a drag
    setup_changed = pyqtSignal()  # the chosen layers, the angles or the ground
    opened = pyqtSignal(bool)  # a building should be in view; and whether the queue chose it
    rewritten = pyqtSignal(list)  # some edits were undone or redone
    oriented = pyqtSignal()  # the angles were worked out from the image
    needs_setup = pyqtSignal()  # the angles or the ground are missing
    said = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, project: QgsProject) -> None:
        super().__init__()
        self.canvas = canvas
        self.project = project
        self.are_layers_going = False  # from the project, which makes the layer lists jump
        self.imagery = Imagery()
        self.runner = ActionRunner()
        self.runner.failed.connect(self.warn)
        self.reset(State())

    def reset(self, state: State) -> None:
        """Take up a project's choices, with no building open and nothing to undo."""
        self.runner.stop()
        self.state = state
        self.work = Work(state.setup)
        self.history = History()
        self.results = ResultsFile(self.project, state.results)
        self.is_image_pinned = False  # chosen by hand, though another image covers it
        self.messages: list[str] = []
        self.has_warning = False
        self._stores: dict[str, LayerStore] = {}
        self._step: UndoStep | None = None
        self._preview: Draft | None = None
        self.read_angles()
        self.changed.emit()

    # Actions and their history

    def do(self, action: Callable[..., Steps[None] | None], *arguments: Any) -> None:
        """Run `action(bench, *arguments)`, as soon as those before it are finished."""
        self.runner.run(partial(self._begin, action, arguments))

    def _begin(self, action: Callable[..., Steps[None] | None], arguments: Sequence[Any]) -> Steps[None] | None:
        self._step = None
        self.hush()
        return action(self, *arguments)

    def commit(self, label: str, edits: Sequence[FeatureEdit] = (), **changes: Any) -> None:
        """Change parts of the `Work`, and note edits that were written. An action's first label names its step."""
        work = replace(self.work, **changes)
        if self._step is None:
            self._step = UndoStep(label, self.work, work, [])
            self.history.push(self._step)
        self._step.after = work
        self._step.edits += edits
        self.show(work)
        self.project.setDirty(True)

    def undo(self) -> None:
        """The action that takes back the last step."""
        if self.history.done:
            step = self.history.done[-1]
            self._replay(
                [edit.reversed() for edit in step.edits[::-1]], step.before, self.history.done, self.history.undone
            )
            self.say(f"Undone: {step.description}.")

    def redo(self) -> None:
        """The action that makes the last undone step again."""
        if self.history.undone:
            step = self.history.undone[-1]
            self._replay(step.edits, step.after, self.history.undone, self.history.done)
            self.say(f"Redone: {step.description}.")

    def _replay(self, edits: list[FeatureEdit], work: Work, source: list[UndoStep], target: list[UndoStep]) -> None:
        play(edits)  # if a layer refuses, the step stays where it is
        target.append(source.pop())
        self.show(work)
        self.project.setDirty(True)
        if work.open:
            self.opened.emit(False)
        elif edits:
            self.rewritten.emit(edits)

    def show(self, work: Work) -> None:
        """Make some work the present one, outside the history."""
        before, self.work, self._preview = self.work, work, None
        if work.open and self.project.mapLayer(work.open.shown.layer_id) is not None:
            self.choose_image(work.open.shown.layer_id)
        is_other_layer = work.queue is not None and work.queue.layer_id != self.state.outlines
        if work.queue and is_other_layer:  # undoing has gone back to a review of it
            self.state.outlines, self.state.outline_kind = work.queue.layer_id, work.queue.outline_kind
        if work.setup is not before.setup or is_other_layer:
            self.read_angles()
        self.changed.emit()

    def preview(self, draft: Draft | None) -> None:
        """Show a draft in place of the open one, without changing anything; None ends that."""
        self._preview = draft
        self.previewed.emit()

    @property
    def open(self) -> OpenBuilding | None:
        """The building that is being fitted."""
        return self.work.open

    @property
    def on_show(self) -> OpenBuilding | None:
        """The open building, as any drag has it so far."""
        if self.open and self._preview:
            return replace(self.open, draft=self._preview, is_as_stored=False)
        return self.open

    # Messages, which last until the next action

    def say(self, sentence: str) -> None:
        """Tell what an action did."""
        self.messages.append(sentence)
        self.said.emit()

    def warn(self, sentence: str) -> None:
        """Tell of a fault, or of a doubt."""
        self.has_warning = True
        self.say(sentence)

    def hush(self) -> None:
        """Forget what was said."""
        self.messages, self.has_warning = [], False
        self.said.emit()

    @property
    def unit(self) -> HeightUnit:
        """In which heights are shown."""
        return UNITS.get(self.state.unit, METRES)

    # The image and its angles

    @property
    def image(self) -> QgsRasterLayer | None:
        """The layer that is being measured."""
        layer = self.project.mapLayer(self.state.image)
        return layer if isinstance(layer, QgsRasterLayer) else None

    def required_image(self) -> QgsRasterLayer:
        """The same, or an InputError."""
        if self.image is None:
            raise InputError("Add an image to the project first.")
        return self.image

    @property
    def image_setup(self) -> ImageSetup:
        """What was said about that layer."""
        return self.work.setup.of(self.state.image)

    def choose_image(self, layer_id: str) -> None:
        """Measure another layer from now on."""
        if layer_id != self.state.image:
            self.state.image = layer_id
            self.read_angles()

    def turn_to_seen(self, point: QgsPointXY) -> QgsRasterLayer | None:
        """Choose the image that is seen at a point of the canvas, and give it; but a choice by hand holds."""
        images = visible_images(self.canvas, self.work.setup.dem)
        seen = next((layer for layer in images if has_data_at(self.canvas, layer, point)), None)
        if seen is not None and seen is not self.image and not self.is_image_pinned:
            self.choose_image(seen.id())
            self.say(f"Now measuring {seen.name()}, the image that shows there.")
        return seen

    def look_at(self, point: QgsPointXY) -> None:
        """The same for a click, with an InputError if that is off the image."""
        seen = self.turn_to_seen(point)
        image = self.required_image()
        if not has_data_at(self.canvas, image, point):
            advice = f" To measure {seen.name()}, choose it on the Image tab." if seen is not None else ""
            raise InputError(f"That click is off {image.name()}, the image that is being measured.{advice}")
        if seen is not None and seen is not image:
            self.warn(f"You see {seen.name()} there, but {image.name()} is chosen and is measured.")

    def angles_with(self, setup: MeasuringSetup) -> Findings:
        """The image's angles under a setup; typed ones win."""
        own = setup.of(self.state.image)
        if self.image is None:
            return Findings({})
        path = file_behind(self.image)
        place = self._canvas_middle() if own.time and not path else None
        findings = find_angles(path, own.metadata or None, own.angles, own.time, place)
        return replace(findings, subject=self.image.name())

    def _canvas_middle(self) -> tuple[float, float]:
        """A basemap has no middle of its own, so the sun is worked out for the middle of the canvas."""
        settings = self.canvas.mapSettings()
        wgs84 = QgsCoordinateReferenceSystem("EPSG:4326")
        middle = moved(QgsGeometry.fromPointXY(self.canvas.center()), settings.destinationCrs(), wgs84).asPoint()
        return middle.x(), middle.y()

    def read_angles(self) -> None:
        """Find the image's angles again. What goes wrong is kept among their warnings."""
        try:
            self.findings = self.angles_with(self.work.setup)
        except TerraRoofError as error:
            self.findings = Findings({}, (str(error),))
        self.setup_changed.emit()

    @property
    def known_angles(self) -> Angles | None:
        """The image's angles, if they are enough to measure with."""
        try:
            return self.findings.require()
        except InputError:
            return None

    def on_image(self, points: Sequence[QgsPointXY]) -> list[QgsPointXY]:
        """Points of the canvas in the image layer's CRS."""
        return [self.canvas.mapSettings().mapToLayerCoordinates(self.required_image(), point) for point in points]

    def image_near(self, point: QgsPointXY) -> Steps[ShownImage]:
        """The image around a point of its layer's CRS."""
        dem = self.project.mapLayer(self.work.setup.dem)
        return self.imagery.open(self.required_image(), dem, self.work.setup, point)

    # The layers of buildings

    @property
    def outlines(self) -> QgsVectorLayer | None:
        """The layer to pick from, or to review."""
        layer = self.project.mapLayer(self.state.outlines)
        return layer if isinstance(layer, QgsVectorLayer) else None

    def store_of(self, layer_id: str) -> LayerStore:
        """The one store of a layer."""
        layer = self.project.mapLayer(layer_id)
        if layer is not None and self.results.holds(layer):
            return self.results
        return self._stores.setdefault(layer_id, LayerStore(self.project, layer_id))

    @property
    def chosen(self) -> LayerStore:
        """The store of `outlines`."""
        return self.store_of(self.state.outlines)

    def buildings_within(self, bounds: Bounds | None, crs: str) -> BuildingReader:
        """What reads the measured buildings, of the results and of the chosen layer, that meet a rectangle."""
        stores = dict.fromkeys([self.results, self.chosen])
        readers = [store.within(bounds, crs) for store in stores if store.has_heights]
        return lambda: [building for read in readers for building in read()]
