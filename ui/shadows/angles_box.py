"""The dock's four angles: as found, as typed, or calibrated from three clicks."""

from __future__ import annotations

import html
from collections.abc import Mapping
from functools import partial

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QDate, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QDateEdit, QDoubleSpinBox, QGridLayout, QLabel, QRadioButton, QVBoxLayout, QWidget

from ...algorithms.angles.pipeline import NAMES, Findings, label
from ...algorithms.errors import InputError
from .bench import Bench
from .map_tool import Mode, ShadowTool
from .widgets import FAULT_STYLE, button, row, sentence, silenced

UNKNOWN = -0.01  # the spin boxes' least value, which they show as a word
LOWEST_SENSOR = 1.0  # degrees; a lower elevation is a step up from "unknown", not an angle


def _degrees(name: str) -> QDoubleSpinBox:
    spin = QDoubleSpinBox()
    spin.setRange(UNKNOWN, 360 if name.endswith("AZIMUTH") else 90)
    spin.setSpecialValueText("unknown")
    spin.setSuffix("°")
    spin.setKeyboardTracking(False)
    spin.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    spin.setAccessibleName(label(name))
    return spin


class CalibrationForm(QWidget):
    """The one fact that three clicks leave open."""

    def __init__(self, bench: Bench, tool: ShadowTool, box: AnglesBox) -> None:
        super().__init__()
        self._bench, self._tool, self._box = bench, tool, box
        self.by_height, self.by_date = QRadioButton("Its height"), QRadioButton("Image date")
        self.known_height, self.date = QDoubleSpinBox(), QDateEdit(QDate.currentDate())
        self.known_height.setRange(1, 1000)
        self.known_height.setDecimals(1)
        self.known_height.setValue(10)
        self.known_height.setSuffix(" m")
        self.date.setCalendarPopup(True)
        self.date.setDisplayFormat("yyyy-MM-dd")
        self.by_height.setChecked(True)
        self.known_height.valueChanged.connect(lambda: self.by_height.setChecked(True))
        self.date.dateChanged.connect(lambda: self.by_date.setChecked(True))
        self.apply = button(bench, "Set the angles", "Work out all four angles from the three points", self._apply)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for index, widget in enumerate((self.by_height, self.known_height, self.by_date, self.date)):
            grid.addWidget(widget, *divmod(index, 2))
        grid.addWidget(self.apply, 2, 0, 1, 2)

    def _apply(self) -> None:
        sighting, known = self._bench.sight(self._tool.points), self.by_height.isChecked()
        height = self.known_height.value() if known else sighting.height_on(self.date.date().toPyDate())
        self._box.set_typed(dict(zip(NAMES, sighting.with_height(height))))
        self._box.calibrated.emit()
        self._bench.said.emit(f"The angles are set from a building {height:.1f} m high. Now outline a roof.", False)


class AnglesBox(QgsCollapsibleGroupBoxBasic):
    """The sun's and the sensor's azimuth and elevation, and where they came from."""

    calibrated = pyqtSignal()

    def __init__(self, bench: Bench, tool: ShadowTool, calibrate: QWidget) -> None:
        super().__init__("Angles")
        self._bench, self._tool = bench, tool
        self.spins = {name: _degrees(name) for name in NAMES}
        self.origin, self.calibration = sentence(), CalibrationForm(bench, tool, self)
        self.reset = button(
            bench, "Reset", "Forget typed angles, and read them from the image", partial(self.set_typed, {})
        )
        page = QWidget()  # a collapsed box would show its own children again when they change
        QVBoxLayout(self).addWidget(page)
        grid = QGridLayout(page)
        grid.setContentsMargins(0, 0, 0, 0)
        for text, place in (("Azimuth", (0, 1)), ("Elevation", (0, 2)), ("Sun", (1, 0)), ("Sensor", (2, 0))):
            grid.addWidget(QLabel(text), *place)
        for index, (name, spin) in enumerate(self.spins.items()):
            grid.addWidget(spin, 1 + index // 2, 1 + index % 2)
            grid.setColumnStretch(1 + index % 2, 1)
            spin.valueChanged.connect(partial(self._typed, name))
        grid.addWidget(self.origin, 3, 0, 1, 3)
        grid.addLayout(row(calibrate, self.reset), 4, 0, 1, 3)
        grid.addWidget(self.calibration, 5, 0, 1, 3)
        bench.angles_changed.connect(self._show)
        tool.sketched.connect(self._show_calibration)
        self._show_calibration()

    def _typed(self, name: str, value: float) -> None:
        typed = {**self._bench.state.typed.get(self._bench.state.image, {}), name: value}
        if value < (LOWEST_SENSOR if name == "SENSOR_ELEVATION" else 0):
            del typed[name]
        self.set_typed(typed)

    def set_typed(self, angles: Mapping[str, float]) -> None:
        """Replace the angles that were typed for this image."""
        bench = self._bench
        bench.state.typed[bench.state.image] = dict(angles)
        bench.project.setDirty(True)
        bench.read_angles()
        bench.refit()

    def _show(self) -> None:
        findings, has_image = self._bench.findings, self._bench.image is not None
        for name, spin in self.spins.items():
            angle = findings.angles.get(name)
            with silenced(spin):
                spin.setValue(angle.value if angle else UNKNOWN)
            spin.setToolTip(f"<p>From {html.escape(angle.source)}</p>" if angle else "Type it in degrees")
        sources = dict.fromkeys(angle.source.partition(", confirmed")[0] for angle in findings.angles.values())
        lines = [f"From {' and '.join(sources)}."] if sources else []
        is_short = has_image and not _are_enough(findings)
        if is_short:
            lines.append("Type the missing angles, or calibrate them from a building.")
        self.origin.setText("\n".join([*lines, *findings.warnings]))
        self.origin.setStyleSheet(FAULT_STYLE if is_short or findings.warnings else "")
        self.origin.setVisible(bool(self.origin.text()))
        self.reset.setEnabled(bool(self._bench.state.typed.get(self._bench.state.image)))
        self.setEnabled(has_image)

    def _show_calibration(self) -> None:
        self.calibration.setVisible(self._tool.mode is Mode.CALIBRATE and len(self._tool.points) == 3)


def _are_enough(findings: Findings) -> bool:
    try:
        findings.require()
    except InputError:
        return False
    return True
