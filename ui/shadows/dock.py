"""The Shadow heights dock: it lays out the sections, and ties the bench to the canvas and the project."""

from __future__ import annotations

import html
from dataclasses import replace
from functools import partial

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsDockWidget, QgsMapTool
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QObject, Qt, QTimer
from qgis.PyQt.QtWidgets import QProgressBar, QPushButton, QTabWidget, QVBoxLayout, QWidget

from ...algorithms.errors import TerraRoofError
from ...processing_provider.tool import icon
from . import keeping, state
from .bench import Bench
from .building_page import BuildingPage
from .framing import bring_into_view, flash_edits
from .header import Header
from .image_page import ImagePage
from .imagery import visible_images
from .layer_pages import ResultsPage, ReviewPage
from .map_tool import ShadowTool, is_undo_or_redo
from .modes import OPENING, ORIENTING, STEPS, TIPS, Mode
from .overlay import Overlay
from .widgets import SPACING, InputGuard, button, once_laid_out, sentence, tell

PATIENCE = 300  # milliseconds of work after which the dock says that it is working
LINES_HIGH = 24  # of text: the height at which the Building tab needs no scrolling
PROGRESS_STEPS = 100
_KEY_EVENTS = (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride)
_ICONS = {Mode.DRAW: "draw", Mode.CLICK: "click", Mode.PICK: "pick", Mode.CALIBRATE: "calibrate"}
_ADJUSTING = "Drag the shadow, a corner or the roof. Enter accepts."
_RESUMING = "Enter goes on with the review."
_PAUSED = "Another map tool is in use. Choose Pick to drag the shadow again."
_IDLE = "Choose Draw or One click to outline a roof, or go through a layer on the Review tab."
_WORKING = "Working. You can pan and zoom; Esc stops it."


class ShadowDock(QgsDockWidget):
    """The panel. Call `unload` before deleting it."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__("Shadow heights", iface.mainWindow())
        self.setObjectName("TerraRoofShadowDock")
        self._iface = iface
        self._project = QgsProject.instance()
        self._previous_tool: QgsMapTool | None = None
        self._images: list[str] = []  # the ids of those that the canvas shows
        self.canvas = iface.mapCanvas()
        self.bench = Bench(self.canvas, self._project)
        self.overlay = Overlay(self.canvas)
        self.tool = ShadowTool(self.bench, self.overlay)
        self._connections = self._wiring()
        for signal, slot in self._connections:  # before the layer lists are made, so as to hear of a removal first
            signal.connect(slot)
        self._make_widgets()
        self.canvas.installEventFilter(self)
        self._load()
        once_laid_out(self, self._claim_room)

    def _wiring(self) -> list[tuple]:
        bench, project = self.bench, self._project
        return [
            (project.writeProject, self._save),
            (project.readProject, self._load),
            (project.cleared, self._load),
            (project.layersWillBeRemoved, self._layers_going),
            (project.layersRemoved, self._layers_gone),
            (self.canvas.layersChanged, self._follow_image),
            (self.canvas.mapToolSet, self._show_mode),
            (self.canvas.destinationCrsChanged, self.tool.set_mode),
            (bench.changed, self._redraw),
            (bench.previewed, self._redraw),
            (bench.setup_changed, self._redraw),
            (bench.opened, self._show_building),
            (bench.rewritten, partial(flash_edits, self.canvas)),
            (bench.oriented, self.tool.set_mode),
            (bench.needs_setup, self._show_setup),
            (bench.said, self._show_message),
            (bench.runner.busy_changed, self._show_busy),
            (self.tool.sketched, self._sketched),
            (self.openedStateChanged, self._opened_or_closed),
        ]

    def _make_widgets(self) -> None:
        self.modes = {mode: self._mode_button(mode) for mode in Mode}
        self.header = Header(self.bench, self.tool, self.modes)
        self.building = BuildingPage(self.bench, self.modes)
        self.review = ReviewPage(self.bench)
        self.image = ImagePage(self.bench, self.tool, self.modes)
        self.results = ResultsPage(self.bench, self._iface)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.setUsesScrollButtons(False)
        pages = {"Building": self.building, "Review": self.review, "Image": self.image, "Results": self.results}
        for title, page in pages.items():
            self.tabs.addTab(page, title)
        self.message = sentence()
        self.message.setMargin(SPACING)
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(2 * SPACING)
        self.progress.hide()
        self._ticker = QTimer(self)
        self._ticker.setInterval(PATIENCE)
        self._ticker.timeout.connect(self._show_progress)
        whole = QWidget()
        column = QVBoxLayout(whole)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(SPACING // 2)
        for widget in (self.header, self.tabs, self.progress, self.message):
            column.addWidget(widget, int(widget is self.tabs))
        self.setWidget(whole)
        self.tabs.tabBar().installEventFilter(InputGuard(whole, self.tabs.currentWidget))

    def _claim_room(self) -> None:
        """Qt gives a new dock its least height, and leaves the rest to the Toolbox."""
        if self.height() < (wanted := LINES_HIGH * self.fontMetrics().height()):
            self._iface.mainWindow().resizeDocks([self], [wanted], Qt.Orientation.Vertical)
            self.image.verticalScrollBar().setValue(0)

    def _mode_button(self, mode: Mode) -> QPushButton:
        widget = button(self.bench, mode.value, TIPS[mode], partial(self._toggle, mode))
        widget.setCheckable(True)
        if mode in _ICONS:
            widget.setIcon(icon(f"shadow_{_ICONS[mode]}"))
            widget.setMinimumWidth(widget.minimumWidth() + widget.iconSize().width())
        return widget

    def unload(self) -> None:
        """Leave the work in the project, and nothing on the canvas."""
        if not self._connections:
            return
        self.bench.runner.close()
        self._save()
        self._give_canvas_back()
        self.canvas.removeEventFilter(self)
        while self._connections:
            signal, slot = self._connections.pop()
            signal.disconnect(slot)
        self.bench.are_layers_going = True  # the layer lists live on until Qt deletes them, and must do nothing
        self.canvas.scene().removeItem(self.overlay)
        self.bench.imagery.close()
        self.tool.deleteLater()

    # The project

    def _save(self) -> None:
        try:
            if self.bench.results.move_beside_project():
                self.bench.setup_changed.emit()
        except TerraRoofError as error:
            self._iface.messageBar().pushWarning("TerraRoof", html.escape(str(error)))
        state.save(self._project, replace(keeping.saved_state(self.bench), is_open=not self.isHidden()))

    def _load(self) -> None:
        self.bench.reset(state.load(self._project))
        self.tool.set_mode()
        self._images = []
        self._follow_image()
        if self.bench.image is not None and self.bench.known_angles is None:
            self._show_setup()
        self.bench.do(keeping.restore)

    def _layers_going(self) -> None:
        self.bench.runner.stop()  # its action may hold a layer that is about to be deleted
        self.bench.are_layers_going = True

    def _layers_gone(self) -> None:
        self.bench.are_layers_going = False
        self.bench.read_angles()

    def _follow_image(self) -> None:
        """Measure what a person sees: the top image of those in view. A project's own choice holds as it opens."""
        bench = self.bench
        images = visible_images(self.canvas, bench.work.setup.dem)
        before, self._images = self._images, [layer.id() for layer in images]
        if self._images == before or not images or (not before and bench.image in images):
            return
        bench.is_image_pinned = False
        settings = self.canvas.mapSettings()
        in_view = [
            each
            for each in images
            if settings.layerExtentToOutputExtent(each, each.extent()).intersects(settings.extent())
        ]
        top = (in_view or images)[0]
        if top is bench.image or bench.runner.is_busy:
            return
        bench.hush()
        if bench.open:
            bench.warn(
                f"The open building was outlined on {bench.open.shown.name}, and the map now shows {top.name()}."
            )
            return
        if bench.image is not None:
            bench.say(f"Now measuring {top.name()}, which the map shows on top.")
        bench.choose_image(top.id())
        if bench.known_angles is None:
            self._show_setup()

    # The canvas

    @property
    def _is_active(self) -> bool:
        return self.canvas.mapTool() is self.tool

    def _toggle(self, mode: Mode) -> None:
        if not self._is_active or self.tool.mode is not mode:
            self._take_canvas()
            self.tool.set_mode(mode)
        elif mode in OPENING:
            self._give_canvas_back()
        else:
            self.tool.set_mode()

    def _take_canvas(self) -> None:
        if not self._is_active:
            self._previous_tool = self.canvas.mapTool()
            self.canvas.setMapTool(self.tool)

    def _give_canvas_back(self) -> None:
        if self._is_active:
            self.canvas.unsetMapTool(self.tool)
            if self._previous_tool is not None and not sip.isdeleted(self._previous_tool):
                self.canvas.setMapTool(self._previous_tool)
        self.tool.set_mode()

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """The canvas would pan on the arrows, and QGIS would take Ctrl+Z, before a map tool heard of them.

        Under another map tool, the dock still takes undo and redo, unless a layer is being edited.
        """
        if event.type() not in _KEY_EVENTS or self.isHidden():
            return False
        layer = self.canvas.currentLayer()
        is_editing = layer is not None and layer.isEditable()
        return (self._is_active or (is_undo_or_redo(event) and not is_editing)) and self.tool.take_key(event)

    def _opened_or_closed(self, is_open: bool) -> None:
        self.overlay.setVisible(is_open)
        if is_open:
            self._show_building()
        else:
            self._give_canvas_back()

    def _redraw(self) -> None:
        is_in_the_way = self.tool.mode in ORIENTING
        self.overlay.show_building(None if is_in_the_way else self.bench.on_show, self.bench.unit)
        self._show_message()

    def _show_building(self, is_from_queue: bool = False) -> None:
        if not self.bench.open or self.isHidden():
            return
        self._take_canvas()
        if self.tabs.currentWidget() is self.review:
            self.tabs.setCurrentWidget(self.building)
        bring_into_view(self.canvas, self.overlay, self.bench.open.draft, always=is_from_queue)

    # The panel

    def event(self, event: QEvent) -> bool:
        """Enter on a box of the tabs only ends the typing. The other keys do here what they do on the canvas."""
        if event.type() == QEvent.Type.KeyPress and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.canvas.setFocus()
            return True
        return (event.type() in _KEY_EVENTS and self.tool.take_key(event)) or super().event(event)

    def _show_setup(self) -> None:
        self.tabs.setCurrentWidget(self.image)
        self.image.reveal(self.image.ground if self.bench.known_angles else self.modes[Mode.FIND])

    def _sketched(self) -> None:
        self.bench.hush()
        self._redraw()
        self._show_mode()

    def _show_mode(self) -> None:
        for mode, widget in self.modes.items():
            widget.setChecked(self._is_active and self.tool.mode is mode)
        self._show_message()

    def _show_busy(self, is_busy: bool) -> None:
        if not is_busy:
            self._ticker.stop()
            self.progress.hide()
            self._show_message()
        elif not self._ticker.isActive():
            self._ticker.start()

    def _show_progress(self) -> None:
        fraction = self.bench.runner.fraction
        self.progress.setRange(0, PROGRESS_STEPS if fraction else 0)
        self.progress.setValue(round(PROGRESS_STEPS * fraction))
        self.progress.show()
        self._show_message()

    def _hint(self) -> str:
        bench, tool = self.bench, self.tool
        if bench.image is None and not bench.open:
            return "Add a satellite or aerial image to the project to begin."
        if not self._is_active:
            return _PAUSED if bench.open else _IDLE
        if steps := STEPS.get(tool.mode):
            return steps[min(len(tool.points or tool.marked), len(steps) - 1)]
        if (queue := bench.work.queue) and queue.position < len(queue.keys) and not bench.open and not tool.points:
            return _RESUMING
        return _ADJUSTING if bench.open and tool.mode in OPENING and not tool.points else TIPS[tool.mode]

    def _show_message(self) -> None:
        if not self.progress.isHidden():
            tell(self.message, _WORKING)
        else:
            tell(self.message, " ".join(dict.fromkeys(self.bench.messages)) or self._hint(), self.bench.has_warning)
