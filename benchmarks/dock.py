"""The shadow dock on a real town: the actions that a review takes, and how fast the dock answers."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QMainWindow

from ..algorithms.formats.vectors import read_table, write_table
from ..algorithms.shadows.pipeline import measure_heights
from ..scripts.headless import headless_qgis
from ..ui.shadows.dock import ShadowDock
from .harness import DATA, Row, report, workspace

TOWN = DATA / "turkey-shadows"
ANGLES = (149.18, 64.0, 333.15, 73.76)
SCREEN = (1366, 768)
AGREES = 1.0  # metres from the reference, within which the reviewer leaves a height as it is
MOVES = 8  # of the mouse, in each drag
LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class ScriptedReviewer:
    """Works the dock by mouse and key events. In place of eyes, it has each building's reference height."""

    def __init__(self, heights: Path) -> None:
        project = QgsProject.instance()
        image = project.addMapLayer(QgsRasterLayer(str(TOWN / "left.tif"), "image"))
        dem = project.addMapLayer(QgsRasterLayer(str(TOWN / "dtm.tif"), "dem"))
        self.layer = project.addMapLayer(QgsVectorLayer(str(heights), "heights"))
        self.window, self.canvas = QMainWindow(), QgsMapCanvas()
        self.window.setCentralWidget(self.canvas)
        self.window.resize(*SCREEN)
        self.canvas.setDestinationCrs(image.crs())
        self.canvas.setLayers([image])
        self.dock = ShadowDock(SimpleNamespace(mapCanvas=lambda: self.canvas, mainWindow=lambda: self.window))
        self.window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.window.show()
        self.canvas.setExtent(image.extent())
        self.tip_frames: list[float] = []
        self.corner_frames: list[float] = []
        self.dock.image.dem.setLayer(dem)
        self.dock.review.outlines.setLayer(self.layer)
        self.dock.review.start.click()
        self.settle()

    def settle(self) -> None:
        """Wait for the dock's work."""
        while self.dock.bench.runner.is_busy:
            time.sleep(0.002)
            QApplication.processEvents()
        QApplication.processEvents()

    def press(self, key: Qt.Key) -> float:
        """Press a key. Gives the CPU seconds until the dock had answered."""
        start = time.process_time()
        QTest.keyClick(self.canvas, key)
        self.settle()
        return time.process_time() - start

    def tip_at(self, height: float) -> QPoint:
        """Where the canvas would have the open building's tip."""
        draft = self.dock.bench.open.draft  # type: ignore[union-attr]
        pixel = draft.scene.to_pixels(draft.tips(np.array([height])))[0]
        return self.dock.overlay.to_screen().map(QPointF(*pixel)).toPoint()  # type: ignore[union-attr]

    def drag(self, start: QPoint, end: QPoint, frames: list[float]) -> None:
        """Drag, and note the CPU seconds from each movement until the canvas and the dock are painted."""
        self.canvas.waitWhileRendering()
        viewport = self.canvas.viewport()
        QTest.mousePress(viewport, LEFT, PLAIN, start)
        for share in np.linspace(0, 1, MOVES + 1)[1:]:
            place = QPointF(start) + QPointF(end - start) * float(share)
            before = time.thread_time()
            move = QMouseEvent(QEvent.Type.MouseMove, place, place, Qt.MouseButton.NoButton, LEFT, PLAIN)
            QApplication.sendEvent(viewport, move)
            QApplication.processEvents()
            frames.append(time.thread_time() - before)
        QTest.mouseRelease(viewport, LEFT, PLAIN, end)
        self.settle()

    def correct(self, reference: float) -> int:
        """Bring the open building to a height: by its tip, and by typing if that is not enough. Gives the actions."""
        bench, actions = self.dock.bench, 0
        draft = bench.open.draft  # type: ignore[union-attr]
        if abs((draft.result.height or 0) - reference) > AGREES and self.canvas.rect().contains(self.tip_at(reference)):
            self.drag(self.tip_at(draft.height), self.tip_at(reference), self.tip_frames)
            actions += 1
        if abs((bench.open.draft.result.height or 0) - reference) > AGREES:  # type: ignore[union-attr]
            self.dock.header.spin.setValue(reference)
            actions += 1
        return actions

    def try_a_corner(self) -> None:
        """Drag a corner and undo that, only to time it."""
        overlay, steps = self.dock.overlay, len(self.dock.bench.history.done)
        corner = overlay.to_screen().map(QPointF(*overlay.sides[0, 0])).toPoint()  # type: ignore[union-attr]
        self.drag(corner, corner + QPoint(2 * MOVES, 2 * MOVES), self.corner_frames)
        if len(self.dock.bench.history.done) > steps:
            self.dock.header.undo.click()

    def close(self) -> None:
        """Delete the window before QGIS ends."""
        self.dock.unload()
        self.canvas.stopRendering()
        sip.delete(self.window)


def real_review() -> Iterator[Row]:
    """The tool's result on turkey-shadows, corrected in place until nothing doubtful is left."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with workspace() as folder, headless_qgis():
        path = folder / "heights.gpkg"
        survey = measure_heights(TOWN / "left.tif", read_table(TOWN / "roofs_left.geojson"), ANGLES, TOWN / "dtm.tif")
        write_table(path, survey.footprints())
        reviewer = ScriptedReviewer(path)
        bench, actions, waits = reviewer.dock.bench, [], []
        while (queue := bench.work.queue) and bench.open and bench.open.origin in queue.doubtful:
            reference = reviewer.layer.getFeature(bench.open.origin.number)["ref_height"]
            actions.append(reviewer.correct(reference) + 1 if reference else 1)
            reviewer.try_a_corner()
            waits.append(reviewer.press(Qt.Key.Key_Return if reference else Qt.Key.Key_N))
        reviewer.close()
        rows = [item.attributes for item in read_table(path).features]
    reviewed = [row for row in rows if row["reviewed"]]
    right = sum(abs(row["height"] - row["ref_height"]) <= AGREES + 0.05 for row in reviewed)
    counts = ", ".join(f"{count} with {number}" for number, count in enumerate(np.bincount(actions)) if count)
    yield f"actions for each of {len(actions)} doubtful buildings, of {len(rows)}", counts
    yield "stored within 1 m of the height that was meant", f"{right} of {len(reviewed)}"
    for handle, frames in (("the shadow", reviewer.tip_frames), ("a corner", reviewer.corner_frames)):
        median, most, worst = 1000 * np.percentile(frames, [50, 95, 100])
        figures = f"median {median:.1f} ms CPU; 95% under {most:.1f} ms; at most {worst:.1f} ms"
        yield f"a redraw, in {len(frames)} movements of {handle}", figures
    yield "from Enter to the next building, with the map's own drawing", f"median {1000 * np.median(waits):.0f} ms CPU"


if __name__ == "__main__":
    report(real_review)
