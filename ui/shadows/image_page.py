"""The dock's Image tab: which image is measured, its four angles, and the ground under it."""

from __future__ import annotations

import datetime
import html
from collections.abc import Mapping
from functools import partial

from qgis.core import QgsProviderRegistry
from qgis.PyQt.QtCore import QDate
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QDateEdit,
    QDoubleSpinBox,
    QGridLayout,
    QLineEdit,
    QPushButton,
    QRadioButton,
    QWidget,
)

from ...algorithms.angles.pipeline import NAMES, label
from . import orienting
from .bench import Bench
from .imagery import visible_images
from .map_tool import CALIBRATION_CLICKS, ShadowTool
from .modes import ORIENTING, Mode
from .storing import leave_open
from .widgets import (
    HeightSpin,
    ScrollingPage,
    button,
    file_choice,
    layer_choice,
    least_box_width,
    row,
    sentence,
    silenced,
    tell,
)

UNKNOWN = -0.01  # the angle boxes' least value, which they show as a word
LOWEST_SENSOR = 1.0  # degrees; a lower elevation is a step up from UNKNOWN, not an angle
NO_GROUND, HIGHEST_GROUND = -500.0, 9000.0  # metres: below the Dead Sea, and above Everest


def _number_box(name: str, least: float, most: float, unset: str, suffix: str) -> QDoubleSpinBox:
    spin = QDoubleSpinBox()
    spin.setRange(least, most)
    spin.setSpecialValueText(unset)
    spin.setSuffix(suffix)
    spin.setKeyboardTracking(False)
    spin.setAccessibleName(name)
    spin.setToolTip(name.capitalize())
    spin.setMinimumWidth(least_box_width(spin))
    return spin


def _choose_image(bench: Bench, layer_id: str) -> None:
    """The action of choosing an image by hand, which holds until the images that are shown change."""
    if layer_id and bench.open:
        leave_open(bench)
        bench.commit("choosing another image", open=None)
    bench.choose_image(layer_id or bench.state.image)
    images = visible_images(bench.canvas, bench.work.setup.dem)
    bench.is_image_pinned = bool(layer_id) and bench.image not in images[:1]
    bench.project.setDirty(True)
    if bench.is_image_pinned and images and bench.image is not None:
        bench.warn(f"The map shows {images[0].name()} on top, and {bench.image.name()} is measured.")


class ScaleForm(QWidget):
    """The one fact that an image cannot tell of its own angles: a building's height, or else the date."""

    def __init__(self, bench: Bench, tool: ShadowTool) -> None:
        super().__init__()
        self._bench = bench
        self._tool = tool
        self.by_height = QRadioButton("Its height")
        self.by_height.setChecked(True)
        self.by_date = QRadioButton("Image date")
        self.known_height = HeightSpin("Known height")
        self.date = QDateEdit(QDate.currentDate())
        self.date.setCalendarPopup(True)
        self.date.setDisplayFormat("yyyy-MM-dd")
        self.known_height.valueChanged.connect(lambda: self.by_height.setChecked(True))
        self.date.dateChanged.connect(lambda: self.by_date.setChecked(True))
        self.apply = button(bench, "Set the angles", "Work out all four angles", self._apply)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for index, widget in enumerate((self.by_height, self.known_height, self.by_date, self.date)):
            grid.addWidget(widget, *divmod(index, 2))
        grid.addWidget(self.apply, 2, 0, 1, 2)

    def _apply(self) -> None:
        self.known_height.interpretText()
        known: float | datetime.date = (
            self.date.date().toPyDate() if self.by_date.isChecked() else self.known_height.metres
        )
        if not known:
            self._bench.hush()
            self._bench.warn("Type the building's height, or the date of the image.")
        elif self._tool.mode is Mode.CALIBRATE:
            self._bench.do(orienting.calibrate, self._tool.points, known)
        else:
            self._bench.do(orienting.find_angles, list(self._tool.marked), known)


class ImagePage(ScrollingPage):
    """Each change here is one step to undo, with the refitting that follows from it."""

    def __init__(self, bench: Bench, tool: ShadowTool, modes: Mapping[Mode, QPushButton]) -> None:
        super().__init__()
        self._bench = bench
        self._tool = tool
        self.image = layer_choice(bench, "RasterLayer", "It follows the image that the map shows", self._image_chosen)
        self.spins = {name: self._angle_box(name) for name in NAMES}
        self.origin = sentence()
        self.scale = ScaleForm(bench, tool)
        forget = partial(self._set, "resetting the angles", angles={}, scale_sigma=0.0)
        self.reset = button(bench, "Reset angles", "Forget typed angles, and read them from the image", forget)
        refit = partial(bench.do, orienting.refit)
        self.refit = button(
            bench, "Refit buildings", "Fit the selected buildings again with these angles, or all", refit
        )
        self.time = QLineEdit()
        self.time.setPlaceholderText("yyyy-mm-dd hh:mm +hh:mm")
        self.time.setToolTip("When the image was taken, as in 2024-05-23 11:18 +09:00. It gives the sun's angles.")
        self.time.editingFinished.connect(lambda: self._set("typing the time", time=self.time.text().strip()))
        self.metadata = file_choice(
            "Found beside the image", lambda path: self._set("choosing metadata", metadata=path)
        )
        self._make_ground()
        self._lay_out(modes)
        bench.setup_changed.connect(self._show)
        tool.sketched.connect(self._show_scale)
        self._show_scale()

    def _angle_box(self, name: str) -> QDoubleSpinBox:
        def typed(degrees: float) -> None:
            is_angle = degrees >= (LOWEST_SENSOR if name == "SENSOR_ELEVATION" else 0)
            self._bench.do(orienting.type_angle, name, degrees if is_angle else None)

        word = label(name).partition(" ")[2]
        spin = _number_box(label(name), UNKNOWN, 360 if word == "azimuth" else 90, f"{word}?", "°")
        spin.setPrefix(f"{word[:2]} ")
        spin.valueChanged.connect(typed)
        return spin

    def _make_ground(self) -> None:
        bench = self._bench
        self.dem = layer_choice(
            bench, "RasterLayer", "The bare earth, so that shadows follow its slopes", self._dem_chosen
        )
        self.dem.setExcludedProviders(
            [name for name in QgsProviderRegistry.instance().providerList() if name != "gdal"]
        )
        self.ground = _number_box(
            "the ground's height, for a raw image without a DEM", NO_GROUND, HIGHEST_GROUND, "not given", " m"
        )
        self.ground.setDecimals(1)
        self.ground.valueChanged.connect(
            lambda metres: self._set("typing the ground's height", ground=metres if metres > NO_GROUND else None)
        )
        self.above_sea = QCheckBox("Above sea level")
        self.above_sea.setToolTip(
            "The DEM and the ground's height are above the EGM96 geoid, like SRTM and most maps, and not above the "
            "ellipsoid. It matters only for an image with an RPC."
        )
        self.above_sea.clicked.connect(
            lambda is_on: bench.do(orienting.change_ground, "changing the datum", {"is_above_sea": is_on})
        )

    def _lay_out(self, modes: Mapping[Mode, QPushButton]) -> None:
        spins = list(self.spins.values())
        self.form.addRow("Image", self.image)
        self.form.addRow("Sun", row(*spins[:2]))
        self.form.addRow("Sensor", row(*spins[2:]))
        self.form.addRow(row(modes[Mode.FIND], modes[Mode.CALIBRATE]))
        self.form.addRow(self.scale)
        self.form.addRow(self.origin)
        self.form.addRow(row(self.reset, self.refit))
        self.form.addRow("DEM", self.dem)
        self.form.addRow("Ground", self.ground)
        self.form.addRow("", self.above_sea)
        self.form.addRow("Time", self.time)
        self.form.addRow("Metadata", self.metadata)

    def _set(self, label: str, **changes: object) -> None:
        if any(getattr(self._bench.image_setup, name) != value for name, value in changes.items()):
            self._bench.do(orienting.change_image_setup, label, changes)

    def _image_chosen(self, layer_id: str) -> None:
        if layer_id != self._bench.state.image:
            self._bench.do(_choose_image, layer_id)

    def _dem_chosen(self, layer_id: str) -> None:
        if self._bench.project.mapLayer(layer_id) is not self._bench.project.mapLayer(self._bench.work.setup.dem):
            self._bench.do(orienting.change_ground, "changing the DEM", {"dem": layer_id})

    def _show(self) -> None:
        bench, own = self._bench, self._bench.image_setup
        with silenced(self.image, self.dem, self.ground, self.metadata, *self.spins.values()):
            self.image.setLayer(bench.image)
            self.dem.setLayer(bench.project.mapLayer(bench.work.setup.dem))
            self.ground.setValue(NO_GROUND if own.ground is None else own.ground)
            self.metadata.setFilePath(own.metadata)
            for name, spin in self.spins.items():
                angle = bench.findings.angles.get(name)
                spin.setValue(angle.value if angle else UNKNOWN)
                source = f"from {html.escape(angle.source)}" if angle else "in degrees"
                spin.setToolTip(f"<p>{label(name).capitalize()}, {source}</p>")
        self.time.setText(own.time)
        self.above_sea.setChecked(bench.work.setup.is_above_sea)
        self.reset.setEnabled(bool(own.angles))
        for widget in (self.time, self.metadata, self.ground, self.refit, *self.spins.values()):
            widget.setEnabled(bench.image is not None)
        self._show_origin()

    def _show_origin(self) -> None:
        findings = self._bench.findings
        sources = dict.fromkeys(angle.source.partition(", confirmed")[0] for angle in findings.angles.values())
        lines = [f"From {' and '.join(sources)}."] if sources else []
        if scale_sigma := self._bench.image_setup.scale_sigma:
            lines = [f"From the image itself, which leaves {scale_sigma:.0%} of doubt in each height."]
        is_short = self._bench.image is not None and self._bench.known_angles is None
        if is_short:
            lines.append("Type the missing angles or the image's time, or find them from the image.")
        tell(self.origin, "\n".join([*lines, *findings.warnings]), is_short or bool(findings.warnings))

    def _show_scale(self) -> None:
        tool = self._tool
        is_ready = tool.mode in ORIENTING and (bool(tool.marked) or len(tool.points) == CALIBRATION_CLICKS)
        is_new = is_ready and self.scale.isHidden()
        self.scale.setVisible(is_ready)
        if is_new:
            self.scale.known_height.show_height(0.0, self._bench.unit)
            if date := self._bench.findings.date:
                self.scale.date.setDate(QDate(date))
            self.reveal(self.scale)
