"""Run by the real QGIS desktop with --code. The X server gives it the clicks and keys; it writes seen.json."""

import json
import os
import subprocess
import sys
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import QgsPointXY, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QPoint, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QPushButton

HOME, IFACE = Path(os.environ["HOME"]), qgis.utils.iface
seen = {"errors": []}
sys.excepthook = lambda *error: seen["errors"].append("".join(traceback.format_exception(*error)))


def wait_for(condition):
    for _ in range(1200):
        if condition():
            return
        QTest.qWait(50)
    raise TimeoutError


def send(*words):
    subprocess.run(["xdotool", *map(str, words)], check=True)


def to(widget, point=None):
    place = widget.mapToGlobal(point or widget.rect().center())
    return "mousemove", place.x(), place.y()


def use():
    window, canvas, project = IFACE.mainWindow(), IFACE.mapCanvas(), QgsProject.instance()
    given = json.loads((HOME / "given.json").read_text())
    window.setGeometry(0, 0, 1366, 748)
    layer = project.addMapLayer(QgsRasterLayer(given["image"], "image"))
    window.findChild(QDockWidget, "ProcessingToolbox").show()
    menu = qgis.utils.plugins["terraroof"].menu
    menu.show_dock()
    dock, bench = menu.dock, menu.dock.bench
    wait_for(lambda: bench.image is layer and canvas.extent().contains(layer.extent()))
    QTest.qWait(500)
    send("windowfocus", int(window.winId()))
    wait_for(window.isActiveWindow)

    def act(*words):
        work = bench.work
        send(*words)
        wait_for(lambda: bench.work is not work and not bench.runner.is_busy)
        shown = bench.results.shown()
        return [dock.header.spin.value(), shown.featureCount() if shown else 0]

    one_click = next(button for button in dock.findChildren(QPushButton) if button.text() == "One click")
    send(*to(one_click), "click", 1)
    wait_for(one_click.isChecked)
    roof = canvas.getCoordinateTransform().transform(QgsPointXY(*given["roof"]))
    seen["clicked"] = act(*to(canvas.viewport(), QPoint(round(roof.x()), round(roof.y()))), "click", 1)
    seen["in view"] = [
        each.visibleRegion().boundingRect() == each.rect() for each in (dock.header.spin, dock.header.accept)
    ]
    seen["window"] = [window.width(), window.height()]
    seen["raised"] = act("key", "shift+Up")
    tip = dock.overlay.to_screen().map(dock.overlay.tip).toPoint()
    view = canvas.viewport()
    seen["dragged"] = act(*to(view, tip), "mousedown", 1, *to(view, tip - QPoint(3, 12)), "mouseup", 1)
    seen["accepted"] = act("key", "Return")
    seen["undone"] = [act("key", "ctrl+z") for _ in range(3)]
    seen["redone"] = [act("key", keys) for keys in ("ctrl+y", "ctrl+shift+z", "ctrl+y")]
    project.write(str(HOME / "town.qgz"))
    seen["results in"] = str(Path(bench.results.shown().source()).parent)


def main():
    try:
        use()
    except Exception:
        seen["errors"].append(traceback.format_exc())
    (HOME / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


QTimer.singleShot(0, main)
