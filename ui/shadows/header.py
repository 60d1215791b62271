"""The part of the dock that is always in view: the tools, the height with Accept, and the place in the queue."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ...algorithms.shadows import status
from . import correcting, reviewing
from .bench import Bench
from .map_tool import ShadowTool, is_undo_or_redo
from .modes import OPENING, Mode
from .units import METRES, HeightUnit
from .widgets import SPACING, HeightSpin, button, row, sentence
from .work import OpenBuilding, ReviewQueue

_MEANINGS = {
    status.GROUND: "Ends on the ground.",
    status.FACADE: "Ends on a facade.",
    status.ROOF: "Ends on a roof.",
    status.DOUBTFUL: "Doubtful: check it by eye.",
    status.TIP_HIDDEN: "The tip is hidden.",
    status.OFF_IMAGE: "Leaves the image.",
    status.NO_SHADOW: "No shadow was found.",
    status.BORROWED: "Borrowed from a neighbour.",
    status.MANUAL: "Set by hand.",
}


def _verdict(building: OpenBuilding, unit: HeightUnit) -> str:
    result = building.draft.result
    meaning = _MEANINGS.get(result.status, f"Marked {result.status}.")
    if result.height is None:
        return f"{meaning} Drag the yellow tip."
    if result.status in (status.TIP_HIDDEN, status.OFF_IMAGE):
        return f"At least {unit.text(result.height)}. {meaning}"
    in_metres = "" if unit is METRES else f"{METRES.text(result.height)} "
    sigma = "" if building.sigma is None else f"± {METRES.text(building.sigma)}"
    return f"{(in_metres + sigma).strip()}. {meaning}".removeprefix(". ")


def _count(queue: ReviewQueue) -> str:
    total = len(queue.keys)
    place = (
        f"{queue.position + 1:,} of {total:,}" if queue.position < total else f"{len(queue.done):,} of {total:,} done"
    )
    return f"{place}; {len(queue.doubtful - queue.done):,} doubtful left" if queue.doubtful else place


class Header(QWidget):
    """It does not scroll, so that it shows even in a dock that shares a small screen with the Toolbox."""

    def __init__(self, bench: Bench, tool: ShadowTool, modes: Mapping[Mode, QPushButton]) -> None:
        super().__init__()
        self._bench = bench
        self._tool = tool
        self.undo = self._icon_button("Undo", "/mActionUndo.svg", Bench.undo)
        self.redo = self._icon_button("Redo", "/mActionRedo.svg", Bench.redo)
        self.spin = HeightSpin("Height")
        self.spin.setToolTip("The height of the eaves above the ground")
        self.spin.setStyleSheet("font-weight: bold")
        self.spin.installEventFilter(self)
        self.spin.typed.connect(partial(bench.do, correcting.set_height))
        self.accept = button(bench, "Accept", "Store this building (Enter)", self._accept)
        self.cancel = button(bench, "Cancel", "Close it unsaved (Esc)", partial(bench.do, reviewing.cancel))
        self.verdict = sentence()
        self.count = sentence()
        self.back = button(bench, "Back", "Open the previous building (B)", partial(bench.do, reviewing.back))
        self.skip = button(bench, "Skip", "Leave this one as it is (N)", partial(bench.do, reviewing.skip))
        self._queue_row = QWidget()
        self._lay_out(modes)
        bench.changed.connect(self._show_work)
        bench.setup_changed.connect(self._show_height)
        bench.previewed.connect(self._show_height)

    def _accept(self) -> None:
        self.spin.interpretText()  # on macOS a button takes no focus, so what was typed is still pending
        self._bench.do(reviewing.accept)

    def _icon_button(self, name: str, icon: str, action: object) -> QPushButton:
        widget = button(self._bench, "", name, partial(self._bench.do, action))  # type: ignore[arg-type]
        widget.setIcon(QgsApplication.getThemeIcon(icon))
        widget.setAccessibleName(name)
        widget.setFixedWidth(widget.iconSize().width() + 3 * SPACING)
        return widget

    def _lay_out(self, modes: Mapping[Mode, QPushButton]) -> None:
        stepping = row()
        stepping.addWidget(self.count, 1)
        for widget in (self.back, self.skip):
            widget.setFixedWidth(widget.minimumWidth() + 3 * SPACING)
            stepping.addWidget(widget)
        self._queue_row.setLayout(stepping)
        column = QVBoxLayout(self)
        column.setContentsMargins(SPACING, SPACING, SPACING, 0)
        column.setSpacing(SPACING)
        column.addLayout(row(*(modes[mode] for mode in OPENING), self.undo, self.redo))
        column.addLayout(row(self.spin, self.accept, self.cancel))
        column.addWidget(self.verdict)
        column.addWidget(self._queue_row)

    def _show_work(self) -> None:
        bench, queue = self._bench, self._bench.work.queue
        for widget in (self.spin, self.accept, self.cancel):
            widget.setEnabled(bench.open is not None)
        for widget, steps, keys in (
            (self.undo, bench.history.done, "Ctrl+Z"),
            (self.redo, bench.history.undone, "Ctrl+Y"),
        ):
            widget.setEnabled(bool(steps))
            widget.setToolTip(f"{widget.accessibleName()} {steps[-1].label if steps else ''} ({keys})")
        self._queue_row.setVisible(queue is not None)
        if queue:
            self.count.setText(_count(queue))
            self.back.setEnabled(queue.position > 0)
            self.skip.setEnabled(queue.position < len(queue.keys))
        self._show_height()

    def _show_height(self) -> None:
        building, unit = self._bench.on_show, self._bench.unit
        self.spin.show_height((building and building.draft.result.height) or 0.0, unit)
        self.verdict.setText(_verdict(building, unit) if building else "No building is open.")

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """In the height's box, Enter accepts what was typed, and Ctrl+Z is the dock's and not the text's."""
        if event.type() != QEvent.Type.KeyPress:
            return False
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.spin.interpretText()
            self._bench.canvas.setFocus()
            return self._tool.take_key(event)
        return is_undo_or_redo(event) and self._tool.take_key(event)
