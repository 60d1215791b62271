"""Run by the real QGIS desktop with --code. It uses the plugin, and writes what it saw to seen.json."""

import json
import os
import sys
import traceback
from pathlib import Path

import processing
import qgis.utils
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QEvent, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget

seen = {"errors": []}
sys.excepthook = lambda *error: seen["errors"].append("".join(traceback.format_exception(*error)))


def state():
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    menus = [action for action in qgis.utils.iface.pluginMenu().actions() if action.text() == "TerraRoof"]
    docks = [dock for dock in qgis.utils.iface.mainWindow().findChildren(QDockWidget) if "Shadow" in dock.windowTitle()]
    provider = QgsApplication.processingRegistry().providerById("terraroof")
    return [len(provider.algorithms()) if provider else 0, len(menus), len(docks)]


def wait_for(condition):
    for _ in range(2000):
        if condition():
            return
        QTest.qWait(100)
    raise TimeoutError


def use():
    plugin, project = qgis.utils.plugins["terraroof"], QgsProject.instance()
    actions = {action.text(): action for action in plugin.menu.menu.actions()}
    actions["Open the Sample Town"].trigger()
    wait_for(lambda: plugin.menu.town.task is None)
    seen["sample layers"] = project.count()
    dialogs = [processing.createAlgorithmDialog(tool.id()) for tool in plugin.provider.algorithms()]
    seen["dialogs"] = len(list(filter(None, dialogs)))

    views = {name: project.mapLayersByName(f"Satellite view {n}")[0] for name, n in (("LEFT", 1), ("RIGHT", 2))}
    dialog = processing.createAlgorithmDialog("terraroof:stereodem", views)
    dialog.show()
    dialog.runButton().click()
    wait_for(lambda: project.mapLayersByName("Surface model"))
    seen["styled"] = project.mapLayersByName("Surface model")[0].renderer().type()
    QTest.qWait(100)
    shown = {layer.name() for layer in project.layerTreeRoot().checkedLayers()}
    seen["shown"] = sorted(shown & {"Surface model", "Quality", "Ortho-image"})

    for action in actions["Open a Model in the Designer"].menu().actions():
        action.trigger()
    seen["designers"] = sum(window.inherits("QgsModelDesignerDialog") for window in QgsApplication.topLevelWidgets())
    actions["Packages…"].trigger()
    actions["Shadow Heights Panel"].trigger()
    seen["loaded"] = state()
    dialog.runButton().click()
    QTest.qWait(500)
    qgis.utils.unloadPlugin("terraroof")  # in the middle of that run
    assert dialog.runButton().isHidden()
    wait_for(lambda: not QgsApplication.taskManager().countActiveTasks())
    seen["unloaded"] = state()
    project.clear()
    qgis.utils.loadPlugin("terraroof")
    qgis.utils.startPlugin("terraroof")
    seen["loaded again"] = state()


def main():
    try:
        use()
    except Exception:
        seen["errors"].append(traceback.format_exc())
    Path(os.environ["HOME"], "seen.json").write_text(json.dumps(seen))
    os._exit(0)


QTimer.singleShot(0, main)
