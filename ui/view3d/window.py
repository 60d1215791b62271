"""Opening the 3D view itself, with whatever this QGIS offers for that.

From 3.26 the terrain is the project's, and from 3.30 Python can move the camera. 3.22 has neither, but opens a view
from the XML that a project file would hold.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

from qgis import core
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVector3D,
)
from qgis.gui import QgisInterface, QgsMapCanvas
from qgis.PyQt.QtCore import Q_ARG, QMetaObject, QObject, QSignalBlocker, Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QDockWidget, QWidget
from qgis.PyQt.QtXml import QDomDocument, QDomElement, QDomNode

from ...processing_provider.styles.three_d import module_3d

TITLE = "TerraRoof 3D"
SKY = "#cfe3f3"
PITCH, HEADING = 55.0, 20.0  # degrees from straight down, and from north
DISTANCE = 0.95  # of the scene's diagonal
WINDOW_SHARE = 0.7  # of the main window
NAVIGATION_WIDTH = 170  # pixels
TERRAIN_CELLS = 64  # along a terrain tile; with QGIS's 16, hills cut through the houses until one zooms in

_SET_TERRAIN = "In the 3D view, press the spanner, and under Terrain choose DEM and the layer {name}."
_TILT = "Hold Shift and drag to tilt the view."


@dataclass(frozen=True)
class Viewpoint:
    """What the view shows: an extent in a CRS, on a terrain whose height at its middle is `level`."""

    crs: QgsCoordinateReferenceSystem
    extent: QgsRectangle
    terrain: QgsRasterLayer | None
    level: float

    @property
    def distance(self) -> float:
        """From the camera to the middle of the scene."""
        return DISTANCE * math.hypot(self.extent.width(), self.extent.height())


def open_view(iface: QgisInterface, viewpoint: Viewpoint) -> list[str]:
    """Open a 3D view, and return the steps that this QGIS leaves to the user."""
    project = QgsProject.instance()
    if not hasattr(project, "viewsManager") and _open_from_xml(iface, viewpoint):
        return []
    steps = []
    if hasattr(project, "elevationProperties"):
        _set_project_terrain(project, viewpoint.terrain)
    elif viewpoint.terrain:
        steps.append(_SET_TERRAIN.format(name=viewpoint.terrain.name()))
    if scene := _new_scene(iface):
        _dress(scene, viewpoint)
    else:
        steps.append(_TILT)
    return steps


def _set_project_terrain(project: QgsProject, terrain: QgsRasterLayer | None) -> None:
    provider = core.QgsRasterDemTerrainProvider() if terrain else core.QgsFlatTerrainProvider()
    if terrain:
        provider.setLayer(terrain)
    project.elevationProperties().setTerrainProvider(provider)


def _new_scene(iface: QgisInterface) -> Any:
    """The scene of a new view, or None where Python cannot reach it."""
    if hasattr(iface, "createNewMapCanvas3D"):
        canvas = iface.createNewMapCanvas3D(_new_title(_stored_views()))
        return canvas.scene() if canvas else None
    open_scenes = getattr(getattr(module_3d(), "Qgs3DMapScene", None), "openScenes", dict)
    before = set(open_scenes())
    iface.mainWindow().findChild(QObject, "mActionNew3DMapCanvas").trigger()
    return next((scene for name, scene in open_scenes().items() if name not in before), None)


def _new_title(taken: Collection[str]) -> str:
    """An earlier view is left open, since QGIS can crash if one is closed while it still loads."""
    titles = (f"{TITLE} {number}" if number > 1 else TITLE for number in count(1))
    return next(title for title in titles if title not in taken)


def _stored_views() -> list[str]:
    views = QgsProject.instance().viewsManager().writeXml(QDomDocument()).childNodes()
    return [views.at(index).toElement().attribute("name") for index in range(views.count())]


def _dress(scene: Any, viewpoint: Viewpoint) -> None:
    settings, camera = scene.mapSettings(), scene.cameraController()
    settings.setBackgroundColor(QColor(SKY))
    middle = viewpoint.extent.center()
    target = settings.mapToWorldCoordinates(QgsVector3D(middle.x(), middle.y(), viewpoint.level))
    camera.setLookingAtPoint(target, viewpoint.distance, PITCH, HEADING)


def _element(parent: QDomNode, tag: str, values: Mapping[str, object] | None = None) -> QDomElement:
    element = parent.ownerDocument().createElement(tag)
    for name, value in (values or {}).items():
        element.setAttribute(name, str(value))
    parent.appendChild(element)
    return element


def _view_document(iface: QgisInterface, viewpoint: Viewpoint, title: str) -> QDomDocument:
    """Written by hand, since Python cannot give the settings a terrain, and without one they crash when written."""
    document, window = QDomDocument(), iface.mainWindow().geometry()
    root = document.appendChild(document.createElement("qgis"))
    width, height = round(WINDOW_SHARE * window.width()), round(WINDOW_SHARE * window.height())
    left, top = window.center().x() - width // 2, window.center().y() - height // 2
    place = {"floating": 1, "x": left, "y": top, "width": width, "height": height}
    view = _element(_element(root, "mapViewDocks3D"), "view", {"name": title, **place})
    camera = {"x": 0, "y": 0, "elev": viewpoint.level, "dist": viewpoint.distance, "pitch": PITCH, "yaw": HEADING}
    _element(view, "camera", camera)

    scene, middle = _element(view, "qgis3d"), viewpoint.extent.center()
    _element(scene, "origin", {"x": middle.x(), "y": middle.y(), "z": 0})
    viewpoint.crs.writeXml(_element(scene, "crs"), document)
    _element(scene, "point-lights")
    _element(scene, "directional-lights").appendChild(module_3d().QgsDirectionalLightSettings().writeXml(document))
    _add_terrain(scene, iface.mapCanvas(), viewpoint.terrain)
    return document


def _add_terrain(scene: QDomElement, canvas: QgsMapCanvas, dem: QgsRasterLayer | None) -> None:
    terrain = _element(scene, "terrain")
    draped = _element(terrain, "layers")
    for layer in canvas.layers():
        _element(draped, "layer", {"id": layer.id()})
    if dem:
        _element(
            terrain, "generator", {"type": "dem", "layer": dem.id(), "resolution": TERRAIN_CELLS, "skirt-height": 1}
        )
    else:
        box = canvas.fullExtent()
        corners = {"xmin": box.xMinimum(), "ymin": box.yMinimum(), "xmax": box.xMaximum(), "ymax": box.yMaximum()}
        _element(_element(terrain, "generator", {"type": "flat"}), "extent", corners)


def _open_from_xml(iface: QgisInterface, viewpoint: Viewpoint) -> bool:
    """The main window's slot for a project that was read opens the views in the document, and leaves all else."""
    window = iface.mainWindow()
    if window.metaObject().indexOfSlot("readProject(QDomDocument)") < 0:
        return False
    title = _new_title([dock.windowTitle() for dock in window.findChildren(QDockWidget)])
    document = Q_ARG("QDomDocument", _view_document(iface, viewpoint, title))
    canvas = iface.mapCanvas()
    background = canvas.canvasColor()
    with QSignalBlocker(canvas):  # a new view takes the map's background for its sky
        canvas.setCanvasColor(QColor(SKY))
        QMetaObject.invokeMethod(window, "readProject", Qt.ConnectionType.DirectConnection, document)
        canvas.setCanvasColor(background)
    docks = [dock for dock in window.findChildren(QDockWidget) if dock.windowTitle() == title]
    for panel in (child for dock in docks for child in dock.findChildren(QWidget)):
        if panel.inherits("Qgs3DNavigationWidget"):
            panel.setMaximumWidth(NAVIGATION_WIDTH)  # it would take a third of the window
    return bool(docks)
