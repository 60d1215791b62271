"""The shadow dock beside a real canvas, worked by mouse and key events."""

from qgis.core import QgsCoordinateTransform, QgsPointXY, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent, QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QMainWindow

from terraroof.algorithms.formats.vectors import read_table
from terraroof.ui.shadows.dock import ShadowDock
from terraroof.ui.shadows.map_tool import Mode

LEFT, RIGHT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton, Qt.MouseButton.NoButton
PLAIN = Qt.KeyboardModifier.NoModifier


class Desk:
    """It stands in for `iface`. Places are in the CRS of the layer last looked at."""

    def __init__(self):
        self.project, self.window, self.canvas = QgsProject.instance(), QMainWindow(), QgsMapCanvas()
        self.window.setCentralWidget(self.canvas)
        self.window.resize(1200, 850)
        self.open_dock()
        self.window.show()
        QApplication.processEvents()

    def mainWindow(self):
        return self.window

    def mapCanvas(self):
        return self.canvas

    def open_dock(self):
        self.dock = ShadowDock(self)
        self.window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.dock.show()

    def close_dock(self):
        self.dock.unload()
        self.window.removeDockWidget(self.dock)
        self.dock.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def add_image(self, source, provider="gdal", crs=None):
        layer = self.project.addMapLayer(QgsRasterLayer(str(source), "image", provider))
        self.dock.inputs.image.setLayer(layer)
        self.look_at(layer.extent(), layer.crs(), crs)
        return layer

    def add_outlines(self, path, kind=0):
        layer = self.project.addMapLayer(QgsVectorLayer(str(path), "outlines"))
        self.dock.inputs.outlines.setLayer(layer)
        self.dock.inputs.kind.setCurrentIndex(kind)
        return layer

    def look_at(self, extent, crs, canvas_crs=None):
        self.canvas.setDestinationCrs(canvas_crs or crs)
        self._to_canvas = QgsCoordinateTransform(crs, canvas_crs or crs, self.project)
        self.canvas.setExtent(self._to_canvas.transformBoundingBox(extent))

    def screen(self, place):
        point = self.canvas.getCoordinateTransform().transform(self._to_canvas.transform(QgsPointXY(*place)))
        return QPoint(round(point.x()), round(point.y()))

    def push(self, button):
        QTest.mouseClick(button, LEFT)

    def choose(self, mode):
        if not self.dock.modes[mode].isChecked():
            self.push(self.dock.modes[mode])

    def click(self, place, button=LEFT):
        QTest.mouseClick(self.canvas.viewport(), button, PLAIN, self.screen(place))

    def draw(self, corners):
        self.choose(Mode.DRAW)
        for corner in corners:
            self.click(corner)
        self.click(corners[0], RIGHT)

    def pick(self, place):
        self.choose(Mode.PICK)
        self.click(place)

    def drag(self, start, end):
        viewport = self.canvas.viewport()
        QTest.mousePress(viewport, LEFT, PLAIN, start)
        for position in (QPointF(start + end) / 2, QPointF(end)):
            QApplication.sendEvent(
                viewport, QMouseEvent(QEvent.Type.MouseMove, position, position, NO_BUTTON, LEFT, PLAIN)
            )
        QTest.mouseRelease(viewport, LEFT, PLAIN, end)

    def scroll(self, notches, modifier=PLAIN):
        place, turn = QPointF(200, 200), QPoint(0, 120 * notches)
        event = QWheelEvent(place, place, QPoint(), turn, NO_BUTTON, modifier, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(self.canvas.viewport(), event)

    def key(self, name, modifier=PLAIN, widget=None):
        QTest.keyClick(widget or self.canvas, getattr(Qt.Key, f"Key_{name}"), modifier)

    def type_into(self, widget, text):
        widget.selectAll()
        QTest.keyClicks(widget, str(text))
        self.key("Return", widget=widget)

    @property
    def height(self):
        """What the dock shows; 0 with no building open."""
        return self.dock.heights.spin.value()

    @property
    def tip(self):
        return self.dock.overlay.to_screen().map(self.dock.overlay.tip).toPoint()

    @property
    def message(self):
        return self.dock.message.text()

    @property
    def saved(self):
        """The results, read from the disk."""
        return read_table(self.dock.bench.store.path).features
