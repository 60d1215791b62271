"""Small pieces that the dock's sections share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from qgis.core import Qgis, QgsMapLayer, QgsMapLayerProxyModel
from qgis.gui import QgsFileWidget, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QEvent, QObject, QSize, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QWidget,
)

from ...algorithms.shadows.draft import HIGHEST
from .bench import Bench
from .units import METRES, HeightUnit

FAULT_STYLE = "QLabel { background: rgba(240, 80, 60, 60); border-radius: 3px; padding: 3px; }"
BUTTON_PADDING, SPACING = 8, 4  # screen pixels
LAYOUT_DELAY = 30  # milliseconds
SPIN_STEP = 0.1  # of the unit that is shown


def sentence() -> QLabel:
    """A label for text that may hold the user's file names, and so is never read as HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # a long file name must not widen the dock
    return label


def tell(label: QLabel, text: str, is_fault: bool = False) -> None:
    """Show a sentence, marked if it tells of a fault. A label with nothing to say takes no room."""
    label.setText(text)
    label.setVisible(bool(text))
    style = FAULT_STYLE if is_fault else ""
    if label.styleSheet() != style:  # restyling is too slow for each movement of a drag
        label.setStyleSheet(style)


def button(bench: Bench, text: str, tip: str, act: Callable[[], object]) -> QPushButton:
    """A button that leaves the keys with the canvas, so that Enter, Esc and the arrows go on working."""

    def clicked() -> None:
        act()
        bench.canvas.setFocus()

    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.setMinimumWidth(widget.fontMetrics().horizontalAdvance(text) + BUTTON_PADDING)
    widget.clicked.connect(clicked)
    return widget


def least_box_width(box: QWidget) -> int:
    """Qt would keep room for the longest number that a box allows, which a narrow dock does not have."""
    return box.fontMetrics().horizontalAdvance("az 000.00°") + 2 * SPACING


def row(*widgets: QWidget) -> QHBoxLayout:
    """Widgets side by side, sharing the width in proportion to their own."""
    layout = QHBoxLayout()
    layout.setSpacing(SPACING)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, widget.sizeHint().width())
    return layout


def choices(tip: str, *options: str) -> QComboBox:
    """A list to choose from, which may be narrower than its longest entry."""
    combo = QComboBox()
    combo.addItems(options)
    combo.setToolTip(tip)
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return combo


def layer_choice(bench: Bench, kind: str, tip: str, act: Callable[[str], None]) -> QgsMapLayerComboBox:
    """A list of the project's layers of a kind. `act` gets the id of the one that a person chooses, or ""."""

    def chosen(layer: QgsMapLayer | None) -> None:
        if not bench.are_layers_going:  # the list then jumps to any other
            act("" if layer is None else layer.id())

    filters: Any = getattr(Qgis, "LayerFilter", None) or QgsMapLayerProxyModel.Filter
    combo = QgsMapLayerComboBox()
    combo.setFilters(getattr(filters, kind))
    combo.setAllowEmptyLayer(True)
    combo.setLayer(None)
    combo.setToolTip(tip)
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.layerChanged.connect(chosen)
    combo.activated.connect(lambda: bench.canvas.setFocus())
    return combo


def file_choice(placeholder: str, act: Callable[[str], None]) -> QgsFileWidget:
    """A file widget reports every letter that is typed, so `act` waits for the last."""
    widget = QgsFileWidget()
    edit = widget.lineEdit()
    edit.setPlaceholderText(placeholder)
    edit.editingFinished.connect(lambda: act(widget.filePath()))
    widget.fileChanged.connect(lambda path: None if edit.isModified() else act(path))
    return widget


def once_laid_out(widget: QWidget, act: Callable[[], None]) -> None:
    """Do something when Qt has given a widget its size; and not at all, if the widget is deleted first."""
    timer = QTimer(widget)
    timer.setSingleShot(True)
    timer.timeout.connect(act)
    timer.timeout.connect(timer.deleteLater)
    timer.start(LAYOUT_DELAY)


@contextmanager
def silenced(*objects: QObject) -> Iterator[None]:
    """Set widgets to what is already so, without their reporting it as a change."""
    for each in objects:
        each.blockSignals(True)
    try:
        yield
    finally:
        for each in objects:
            each.blockSignals(False)


class HeightSpin(QDoubleSpinBox):
    """A height that is shown in any unit, and read and set in metres. It shows a dash for none."""

    typed = pyqtSignal(float)

    def __init__(self, name: str) -> None:
        super().__init__()
        self._unit = METRES
        self.setSpecialValueText("–")
        self.setDecimals(1)
        self.setSingleStep(SPIN_STEP)
        self.setKeyboardTracking(False)
        self.setAccessibleName(name)
        self.setMinimumWidth(least_box_width(self))
        self.show_height(0.0, METRES)
        self.valueChanged.connect(lambda: self.typed.emit(self.metres))

    @property
    def metres(self) -> float:
        """The height that is shown."""
        return self.value() * self._unit.metres

    def show_height(self, metres: float, unit: HeightUnit) -> None:
        """Show a height without reporting it as typed."""
        self._unit = unit
        with silenced(self):
            if self.suffix() != unit.suffix:
                self.setSuffix(unit.suffix)
                self.setRange(0, HIGHEST / unit.metres)
            self.setValue(metres / unit.metres)


class ScrollingPage(QScrollArea):
    """A tab of the dock, laid out as a form. The wheel scrolls it, whatever lies under the pointer."""

    def __init__(self) -> None:
        super().__init__()
        page = QWidget()
        self.form = QFormLayout(page)
        self.form.setContentsMargins(SPACING, SPACING, SPACING, SPACING)
        self.form.setSpacing(SPACING)
        self.form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def minimumSizeHint(self) -> QSize:
        width = self.widget().minimumSizeHint().width() + self.verticalScrollBar().sizeHint().width()
        return QSize(width, self.fontMetrics().height())

    def reveal(self, widget: QWidget) -> None:
        """Scroll to a widget, once the page has been laid out."""
        once_laid_out(self, lambda: self.ensureWidgetVisible(widget, 0, SPACING))


class InputGuard(QObject):
    """Sends the wheel past the widgets whose values it would change, to the page that is showing.

    It also selects a number that is clicked, so that typing replaces it, or the word that stands for none.
    """

    def __init__(self, panel: QWidget, page: Callable[[], QScrollArea]) -> None:
        super().__init__(panel)
        self._page = page
        for widget in panel.findChildren((QAbstractSpinBox, QComboBox, QAbstractSlider)):
            if not widget.inherits("QScrollBar"):
                widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusIn and isinstance(watched, QAbstractSpinBox):
            once_laid_out(watched, watched.selectAll)  # after the click, which would place the caret
        if event.type() != QEvent.Type.Wheel:
            return False
        QApplication.sendEvent(self._page().verticalScrollBar(), event)
        event.accept()
        return True
