"""The open building's height: every way to set it in the dock, and what it rests on."""

from __future__ import annotations

from functools import partial

import numpy as np
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QKeyEvent
from qgis.PyQt.QtWidgets import QDoubleSpinBox, QGroupBox, QSlider, QVBoxLayout

from ...algorithms.shadows import status
from ...algorithms.shadows.draft import HIGHEST, LOWEST, Draft
from .bench import Bench
from .map_tool import STEP, ShadowTool
from .plot import MatchPlot
from .widgets import button, row, sentence, silenced

LEAST_RANGE = 20.0  # metres on the slider and the plot
BEYOND_HEIGHT, BEYOND_PEAKS = 1.6, 1.2  # the range, as multiples of the height and of the highest candidate
GROWTH = 1.5  # of the range, when the height reaches its end
_MEANINGS = {
    status.GROUND: "Ends on the ground.",
    status.FACADE: "Ends on a facade.",
    status.ROOF: "Ends on a roof.",
    status.DOUBTFUL: "Doubtful: check it by eye.",
    status.TIP_HIDDEN: "The tip is hidden.",
    status.OFF_IMAGE: "Leaves the image.",
    status.NO_SHADOW: "No shadow was found.",
    status.MANUAL: "Set by hand.",
}


def _described(draft: Draft) -> str:
    result = draft.result
    meaning = _MEANINGS[result.status]
    if result.height is None:
        return f"{meaning} Set the height by hand."
    if result.status in (status.TIP_HIDDEN, status.OFF_IMAGE):
        return f"At least {result.height:.1f} m. {meaning}"
    return f"± {result.sigma:.1f} m. {meaning}"


class HeightBox(QGroupBox):
    """The number, the plot and the slider, with Accept."""

    def __init__(self, bench: Bench, tool: ShadowTool) -> None:
        super().__init__("Height")
        self._bench, self._tool, self._range = bench, tool, LEAST_RANGE
        self.spin, self.slider, self.plot = QDoubleSpinBox(), QSlider(Qt.Orientation.Horizontal), MatchPlot()
        self._dress_spin()
        self.slider.setPageStep(10)
        self.slider.setAccessibleName("Height")
        self.verdict = sentence()
        self.automatic = button(bench, "Automatic", "Go back to the fitted height", partial(bench.set_height, None))
        self.accept = button(bench, "Accept", "Save this building, and go on to the next (Enter)", bench.accept)
        self.cancel = button(bench, "Cancel", "Leave this building unsaved (Esc)", bench.cancel)
        self.undo = button(bench, "Undo", "Take back the adjustment, or the last building (Ctrl+Z)", bench.undo)
        layout = QVBoxLayout(self)
        layout.addLayout(row(self.spin, self.automatic))
        for widget in (self.verdict, self.plot, self.slider):
            layout.addWidget(widget)
        layout.addLayout(row(self.accept, self.cancel, self.undo))
        self.spin.valueChanged.connect(bench.set_height)
        self.slider.valueChanged.connect(lambda steps: bench.set_height(steps * STEP))
        self.plot.chosen.connect(bench.set_height)
        bench.opened.connect(self._show_building)
        bench.adjusted.connect(self._show_height)

    def _dress_spin(self) -> None:
        self.spin.setRange(0, HIGHEST)
        self.spin.setSpecialValueText("–")
        self.spin.setDecimals(1)
        self.spin.setSingleStep(STEP)
        self.spin.setSuffix(" m")
        self.spin.setKeyboardTracking(False)
        self.spin.setAccessibleName("Height")
        font = self.spin.font()
        font.setBold(True)
        self.spin.setFont(font)

    def _show_building(self) -> None:
        draft = self._bench.open.draft if self._bench.open else None
        self.plot.set_curve(draft.curve if draft else np.zeros((2, 0)))
        self._range = max(
            LEAST_RANGE,
            BEYOND_HEIGHT * draft.height if draft else 0,
            BEYOND_PEAKS * self.plot.candidates.max(initial=0),
        )
        for widget in (self.spin, self.slider, self.plot, self.accept, self.cancel):
            widget.setEnabled(draft is not None)
        self._show_height()

    def _show_height(self) -> None:
        draft = self._bench.open.draft if self._bench.open else None
        height = draft.height if draft else 0.0
        if height > self._range - LOWEST and not self.slider.isSliderDown() and not self.plot.underMouse():
            self._range = min(GROWTH * height, HIGHEST)
        with silenced(self.spin, self.slider):
            self.spin.setValue(height)
            self.slider.setMaximum(round(self._range / STEP))
            self.slider.setValue(round(height / STEP))
        self.plot.set_height(height, self._range)
        self.verdict.setText(_described(draft) if draft else "No building is open.")
        self.automatic.setEnabled(bool(draft and draft.is_manual))
        self.undo.setEnabled(bool(self._bench.history or (draft and draft.is_manual)))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter, Esc and Ctrl+Z do here what they do on the canvas."""
        if self._tool.wants(event):
            self._tool.press(event)
        else:
            super().keyPressEvent(event)
