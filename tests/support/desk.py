"""The shadow dock beside a real canvas, worked by mouse and key events."""

import time

from qgis.core import QgsCoordinateTransform, QgsPointXY, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent, QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QMainWindow

from terraroof.algorithms.formats.vectors import read_table
from terraroof.ui.shadows.dock import ShadowDock
from terraroof.ui.shadows.modes import Mode

LEFT, RIGHT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton, Qt.MouseButton.NoButton
PLAIN = Qt.KeyboardModifier.NoModifier
SHIFT, CTRL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier


class Desk:
    """It stands in for `iface`. Places are in the CRS of the layer last looked at. Each act waits for its result."""

    def __init__(self):
        self.project, self.window, self.canvas = QgsProject.instance(), QMainWindow(), QgsMapCanvas()
        self.bar = QgsMessageBar()
        self.bridge = QgsLayerTreeMapCanvasBridge(self.project.layerTreeRoot(), self.canvas, self.window)
        self.bridge.setAutoSetupOnFirstLayer(False)
        self.canvas.setRenderFlag(False)
        self.window.setCentralWidget(self.canvas)
        self.window.resize(1200, 850)
        self.open_dock()
        self.window.show()
        self.settle()

    def settle(self):
        QApplication.processEvents()
        while self.dock.bench.runner.is_busy:
            time.sleep(0.002)
            QApplication.processEvents()

    def messageBar(self):
        return self.bar

    def mainWindow(self):
        return self.window

    def mapCanvas(self):
        return self.canvas

    def open_dock(self):
        self.dock = ShadowDock(self)
        self.window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.dock.show()
        self.settle()

    def close_dock(self):
        self.dock.unload()
        self.window.removeDockWidget(self.dock)
        self.dock.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def add_image(self, source, provider="gdal", crs=None, name="image"):
        layer = self.project.addMapLayer(QgsRasterLayer(str(source), name, provider), False)
        self.project.layerTreeRoot().insertLayer(0, layer)
        self.look_at(layer.extent(), layer.crs(), crs)
        self.settle()
        return layer

    def add_dem(self, path):
        layer = self.project.addMapLayer(QgsRasterLayer(str(path), "dem"))
        self.dock.image.dem.setLayer(layer)
        self.settle()
        return layer

    def add_outlines(self, source, kind=None):
        layer = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(str(source), "outlines")
        self.dock.review.outlines.setLayer(self.project.addMapLayer(layer))
        if kind is not None:
            self.dock.review.kind.setCurrentIndex(kind)
        self.settle()
        return layer

    def look_at(self, extent, crs, canvas_crs=None):
        self.canvas.setDestinationCrs(canvas_crs or crs)
        self._to_canvas = QgsCoordinateTransform(crs, canvas_crs or crs, self.project)
        self._overview = self._to_canvas.transformBoundingBox(extent)
        self.canvas.setExtent(self._overview)

    def screen(self, place):
        """Where a place is on the canvas, after zooming out if the dock has zoomed away from it."""
        point = self._to_canvas.transform(QgsPointXY(*place))
        if not self.canvas.extent().contains(point):
            self.canvas.setExtent(self._overview)
        pixel = self.canvas.getCoordinateTransform().transform(point)
        return QPoint(round(pixel.x()), round(pixel.y()))

    def push(self, button):
        QTest.mouseClick(button, LEFT)
        self.settle()

    def choose(self, mode):
        if not self.dock.modes[mode].isChecked():
            self.push(self.dock.modes[mode])

    def select(self, combo, text):
        combo.setCurrentIndex(combo.findText(text))
        combo.activated.emit(combo.currentIndex())
        self.settle()

    def click(self, place, button=LEFT, modifier=PLAIN):
        position = place if isinstance(place, QPoint) else self.screen(place)
        QTest.mouseClick(self.canvas.viewport(), button, modifier, position)
        self.settle()

    def draw(self, corners):
        self.choose(Mode.DRAW)
        for corner in corners:
            self.click(corner)
        self.click(corners[0], RIGHT)

    def pick(self, place):
        self.choose(Mode.PICK)
        self.click(place)

    def hold(self, start, end):
        """The first half of a drag."""
        QTest.mousePress(self.canvas.viewport(), LEFT, PLAIN, start)
        for position in (QPointF(start + end) / 2, QPointF(end)):
            self.move(position)

    def move(self, position):
        event = QMouseEvent(QEvent.Type.MouseMove, position, position, NO_BUTTON, LEFT, PLAIN)
        QApplication.sendEvent(self.canvas.viewport(), event)

    def release(self, end):
        QTest.mouseRelease(self.canvas.viewport(), LEFT, PLAIN, end)
        self.settle()

    def drag(self, start, end):
        self.hold(start, end)
        self.release(end)

    def scroll(self, notches, modifier=PLAIN, widget=None):
        place, turn = QPointF(5, 5) if widget else QPointF(200, 200), QPoint(0, 120 * notches)
        event = QWheelEvent(place, place, QPoint(), turn, NO_BUTTON, modifier, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(widget or self.canvas.viewport(), event)
        self.settle()

    def key(self, name, modifier=PLAIN, widget=None):
        QTest.keyClick(widget or self.canvas, getattr(Qt.Key, f"Key_{name}"), modifier)
        self.settle()

    def undo(self):
        self.key("Z", CTRL)

    def redo(self):
        self.key("Z", CTRL | SHIFT)

    def type_into(self, widget, text):
        widget.selectAll()
        QTest.keyClicks(widget, widget.textFromValue(text) if isinstance(text, float) else str(text))
        self.key("Return", widget=widget)

    def reopen(self, path=None):
        """Save the project, close it and open it again."""
        path = str(path or self.project.fileName())
        crs, extent = self.canvas.mapSettings().destinationCrs(), self.canvas.extent()
        assert self.project.write(path)
        self.project.clear()
        self.settle()
        assert self.project.read(path)
        self.canvas.setDestinationCrs(crs)  # only the desktop's own canvas is kept in a project
        self.canvas.setExtent(extent)
        self.settle()

    @property
    def height(self):
        """What the dock shows; 0 with no building open."""
        return self.dock.header.spin.value()

    @property
    def draft(self):
        return self.dock.bench.on_show.draft

    @property
    def tip(self):
        return self.dock.overlay.to_screen().map(self.dock.overlay.tip).toPoint()

    @property
    def handles(self):
        """The open roof's corners on the canvas."""
        matrix = self.dock.overlay.to_screen()
        return [matrix.map(QPointF(*corner)).toPoint() for corner in self.dock.overlay.sides[:, 0]]

    @property
    def message(self):
        return self.dock.message.text()

    @property
    def saved(self):
        """The results, read from the disk."""
        path = self.dock.bench.results.path
        return read_table(path).features if path else []

    def column(self, name):
        return [item.attributes[name] for item in self.saved]
