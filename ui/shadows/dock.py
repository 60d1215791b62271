"""The Shadow heights dock: it lays out the sections, and ties the bench to the canvas and the project."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsCollapsibleGroupBoxBasic, QgsDockWidget, QgsMapTool, QgsScrollArea
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtWidgets import QFormLayout, QFrame, QGroupBox, QPushButton, QVBoxLayout, QWidget

from ...processing_provider.tool import icon
from . import state
from .angles_box import AnglesBox
from .bench import Bench
from .height_box import HeightBox
from .inputs import Inputs
from .map_tool import Mode, ShadowTool
from .overlay import Overlay
from .widgets import FAULT_STYLE, button, row, sentence

_MODES = {
    Mode.DRAW: ("Draw", "Click the corners of a roof as the image shows it. Right-click or press Enter to finish."),
    Mode.CLICK: ("One click", "Click in the middle of a roof. It is outlined and measured at once."),
    Mode.PICK: ("Pick", "Click an outline of the chosen layer, or an accepted building to fit it again."),
    Mode.CALIBRATE: ("Calibrate", "Work out the angles from one building in the picture."),
}
_CALIBRATION_STEPS = (
    "1 of 3: click a corner of a tall building's roof.",
    "2 of 3: click the foot of that corner, on the ground. If it does not lean, click the same place.",
    "3 of 3: click the shadow of that corner, on level ground.",
    "Now give that building's height, or the date of the image.",
)
_ADJUSTING = "Drag the shadow, scroll, or press the arrow keys. Enter accepts; Esc cancels. Ctrl and the wheel zoom."
_PAUSED = "Another map tool is in use. Choose Draw, One click or Pick to drag the shadow again."
_IDLE = "Choose Draw, One click or Pick to outline a roof."
LEAST_SHARE, FRAMED_SHARE = 0.06, 0.35  # of the canvas: a building that is smaller, or not in view, is zoomed to
GREATEST_SHARE = 0.9  # and so is one that is larger


class ShadowDock(QgsDockWidget):
    """The panel. Call `unload` before deleting it."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__("Shadow heights", iface.mainWindow())
        self.setObjectName("TerraRoofShadowDock")
        self.canvas, self._project = iface.mapCanvas(), QgsProject.instance()
        self.bench, self.overlay = Bench(self.canvas, self._project), Overlay(self.canvas)
        self.tool, self.inputs = ShadowTool(self.bench, self.overlay), Inputs(self.bench)
        self._previous_tool: QgsMapTool | None = None
        self.modes = {mode: self._mode_button(mode) for mode in Mode}
        self.next = button(self.bench, "Next", "Open the next outline that has no height yet", self.bench.next)
        self.angles = AnglesBox(self.bench, self.tool, self.modes[Mode.CALIBRATE])
        self.heights, self.message = HeightBox(self.bench, self.tool), sentence()
        self._lay_out()
        self._connections = [
            (self._project.writeProject, self._save),
            (self._project.readProject, self._load),
            (self._project.cleared, self._load),
            (self.canvas.mapToolSet, self._show_mode),
            (self.bench.opened, self._show_building),
            (self.bench.adjusted, self._redraw),
            (self.bench.angles_changed, self._show_hint),
            (self.bench.said, self._say),
            (self.tool.sketched, self._show_hint),
            (self.angles.calibrated, partial(self.set_mode, Mode.DRAW)),
            (self.openedStateChanged, self._opened_or_closed),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)
        self._load()

    def unload(self) -> None:
        """Leave the work in the project, and nothing on the canvas."""
        if not self._connections:
            return
        self._save()
        while self._connections:
            signal, slot = self._connections.pop()
            signal.disconnect(slot)
        self._give_canvas_back()
        self.canvas.destinationCrsChanged.disconnect(self.tool.clear)
        self.canvas.scene().removeItem(self.overlay)
        self.bench.cancel()
        self.bench.imagery.close()
        self.tool.deleteLater()

    def _mode_button(self, mode: Mode) -> QPushButton:
        widget = button(self.bench, *_MODES[mode], partial(self._toggle, mode))
        widget.setCheckable(True)
        widget.setIcon(icon(f"shadow_{mode.value}"))
        return widget

    def _lay_out(self) -> None:
        top, building, files = QFormLayout(), QGroupBox("Building"), QgsCollapsibleGroupBoxBasic("Ground and files")
        top.addRow("Image", self.inputs.image)
        form = QFormLayout(building)
        form.addRow(row(*(self.modes[mode] for mode in (Mode.DRAW, Mode.CLICK, Mode.PICK))))
        form.addRow("Outlines", self.inputs.outlines)
        stepping = row(self.inputs.kind)
        stepping.addWidget(self.next)
        form.addRow("They are", stepping)
        form = QFormLayout(files)
        for text, widget in (
            ("DEM", self.inputs.dem),
            ("Metadata", self.inputs.metadata),
            ("Results", self.inputs.results),
        ):
            form.addRow(text, widget)
        files.setCollapsed(True)
        page, scroll, whole = QWidget(), QgsScrollArea(), QWidget()
        column = QVBoxLayout(page)
        column.addLayout(top)
        for widget in (self.angles, building, self.heights, files):
            column.addWidget(widget)
        column.addStretch()
        scroll.setWidget(page)
        scroll.setWidgetResizable(True)
        scroll.setVerticalOnly(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        column = QVBoxLayout(whole)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(scroll, 1)
        self.message.setMargin(6)
        column.addWidget(self.message)  # outside the scrolling part, so that it is never out of sight
        self.setWidget(whole)

    def _save(self) -> None:
        state.save(self._project, replace(self.bench.saved(), is_open=not self.isHidden()))

    def _load(self) -> None:
        self.tool.clear()
        self.inputs.show(state.load(self._project))

    def _toggle(self, mode: Mode) -> None:
        if self._is_active and self.tool.mode is mode:
            self._give_canvas_back()
        else:
            self.set_mode(mode)

    @property
    def _is_active(self) -> bool:
        return self.canvas.mapTool() is self.tool

    def set_mode(self, mode: Mode) -> None:
        """Take over the canvas, with clicks that mean what `mode` says."""
        self.tool.mode = mode
        self.tool.clear()
        if not self._is_active:
            self._previous_tool = self.canvas.mapTool()
            self.canvas.setMapTool(self.tool)
        self.overlay.setVisible(True)
        if mode is Mode.CALIBRATE:
            self.overlay.show_building(None)
        else:
            self._redraw()
        self._show_mode()

    def _give_canvas_back(self) -> None:
        if self._is_active:
            self.canvas.unsetMapTool(self.tool)
            if self._previous_tool is not None and not sip.isdeleted(self._previous_tool):
                self.canvas.setMapTool(self._previous_tool)
        self._show_mode()

    def _opened_or_closed(self, is_open: bool) -> None:
        self.overlay.setVisible(is_open)
        if is_open:
            self._show_building()
        else:
            self._give_canvas_back()

    def _redraw(self) -> None:
        self.overlay.show_building(self.bench.open)

    def _show_building(self) -> None:
        self._redraw()
        if self.bench.open and not self.isHidden():
            if not self._is_active or self.tool.mode is Mode.CALIBRATE:
                self.set_mode(Mode.PICK)
            self._bring_into_view()
        self._show_hint()

    def _bring_into_view(self) -> None:
        wanted, view = self.overlay.extent(), QRectF(self.canvas.viewport().rect())
        share = max(wanted.width() / view.width(), wanted.height() / view.height())
        if wanted.isEmpty() or (share >= LEAST_SHARE and view.contains(wanted)):
            return
        middle = self.canvas.getCoordinateTransform().toMapCoordinatesF(wanted.center().x(), wanted.center().y())
        has_good_size = LEAST_SHARE <= share <= GREATEST_SHARE
        self.canvas.zoomByFactor(1 if has_good_size else share / FRAMED_SHARE, middle)

    def _show_mode(self) -> None:
        for mode, widget in self.modes.items():
            widget.setChecked(self._is_active and self.tool.mode is mode)
        self._show_hint()

    def _show_hint(self) -> None:
        if self.bench.image is None and not self.bench.open:
            hint = "Add a satellite or aerial image to the project to begin."
        elif self._is_active and self.tool.mode is Mode.CALIBRATE:
            hint = _CALIBRATION_STEPS[len(self.tool.points)]
        elif self._is_active:
            hint = _ADJUSTING if self.bench.open else _MODES[self.tool.mode][1]
        else:
            hint = _PAUSED if self.bench.open else _IDLE
        self._say(hint, False)

    def _say(self, text: str, is_fault: bool) -> None:
        self.message.setText(text)
        self.message.setStyleSheet(FAULT_STYLE if is_fault else "")
