"""Run by the real QGIS desktop with --code. It walks the tutorial, and writes what it saw to seen.json."""

import json
import os
import sys
import traceback
from pathlib import Path
from xml.etree import ElementTree

import processing
import qgis.utils
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProject
from qgis.PyQt.QtCore import QEvent, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QDockWidget, QPushButton, QTextEdit

project = QgsProject.instance()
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


def layer(name):
    wait_for(lambda: project.mapLayersByName(name))
    return project.mapLayersByName(name)[0]


def started(tool, **values):
    dialog = processing.createAlgorithmDialog(f"terraroof:{tool}", values)
    dialog.show()
    dialog.runButton().click()
    return dialog


def open_the_sample_town(plugin, actions):
    actions["Open the Sample Town"].trigger()
    wait_for(lambda: plugin.menu.town.advice)
    advice = plugin.menu.town.advice
    seen["sample layers"] = project.count()
    seen["advice is on top"] = qgis.utils.iface.messageBar().currentItem() is advice
    buttons = {button.text(): button for button in advice.findChildren(QPushButton)}
    seen["advice"] = list(buttons)
    return buttons


def read_the_manual(plugin, buttons):
    def title():
        return plugin.menu.manual.window.reader.document().firstBlock().text()

    buttons["Tutorial"].click()
    seen["manual"] = [title()]
    for tool in ("Images to buildings", "exportbuildings"):
        dialog = processing.createAlgorithmDialog(f"terraroof:{tool}")
        dialog.buttonBox().button(QDialogButtonBox.StandardButton.Help).click()
        seen["manual"].append(title())
    plugin.menu.manual.window.close()


def cancel_a_model(images):
    """The timer fires only if events are handled while the model runs, on whichever thread that is."""
    dialog = processing.createAlgorithmDialog("terraroof:Images to buildings", {"IMAGES": images})
    log = dialog.findChild(QTextEdit, "txtLog")

    def cancel():
        if "Running on" in log.toPlainText() and "Execution" not in log.toPlainText():
            seen["a model leaves the window alive"] = True
            buttons = (QApplication.activeModalWidget() or dialog).findChildren(QPushButton)
            next(button for button in buttons if button.text().replace("&", "") == "Cancel").click()

    timer = QTimer(interval=100, timeout=cancel)
    timer.start()
    dialog.show()
    dialog.runButton().click()
    wait_for(lambda: dialog.runButton().isEnabled())
    timer.stop()
    seen["a model is cancelled"] = "Cancelled" in log.toPlainText() and not project.mapLayersByName("Surface model")
    dialog.close()


def show_in_3d(actions, buildings):
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    qgis.utils.iface.setActiveLayer(buildings)
    actions["Show in 3D"].trigger()
    saved = Path(os.environ["HOME"], "town.qgs")
    project.write(str(saved))
    views = ElementTree.parse(saved).findall("mapViewDocks3D/view")
    ground = next(buildings.getFeatures())["ground_z"]
    seen["3D"] = {
        "views": len(views),
        "in degrees": project.crs().isGeographic(),
        "terrain": views[0].find("qgis3d/terrain/generator").get("type"),
        "camera on the ground": abs(float(views[0].find("camera").get("elev")) - ground) < 20,
    }


def use():
    plugin = qgis.utils.plugins["terraroof"]
    actions = {action.text(): action for action in plugin.menu.menu.actions()}
    buttons = open_the_sample_town(plugin, actions)
    read_the_manual(plugin, buttons)
    dialogs = [processing.createAlgorithmDialog(tool.id()) for tool in plugin.provider.algorithms()]
    seen["dialogs"] = len(list(filter(None, dialogs)))

    buttons["One Image to Blocks"].click()
    seen["blocks"] = layer("Blocks").featureCount()
    images = [layer(f"Satellite view {number}").id() for number in (1, 2)]
    cancel_a_model(images)
    dialog = started("Images to buildings", IMAGES=images)
    buildings = layer("Buildings")
    seen["buildings"] = sum(feature.hasGeometry() for feature in buildings.getFeatures())
    seen["styled"] = layer("Surface model").renderer().type()
    layer("Surface model: hillshade")
    shown = {each.name() for each in project.layerTreeRoot().checkedLayers()}
    seen["shown"] = sorted(shown & {"Surface model", "Surface model: hillshade", "Quality", "Ortho-image"})
    city = Path(os.environ["HOME"], "town.city.json")
    dialog = started("exportbuildings", INPUT=buildings.id(), OUTPUT_CITYJSON=str(city))
    wait_for(lambda: dialog.runButton().isEnabled())
    seen["exported"] = sum(each["type"] == "Building" for each in json.loads(city.read_text())["CityObjects"].values())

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
    project.removeEntry("TerraRoof", "/")
    qgis.utils.loadPlugin("terraroof")
    qgis.utils.startPlugin("terraroof")
    seen["loaded again"] = state()
    menu = qgis.utils.plugins["terraroof"].menu.menu
    show_in_3d({action.text(): action for action in menu.actions()}, buildings)  # last, since closing a view can crash


def main():
    try:
        use()
    except Exception:
        seen["errors"].append(traceback.format_exc())
    Path(os.environ["HOME"], "seen.json").write_text(json.dumps(seen))
    os._exit(0)


QTimer.singleShot(0, main)
