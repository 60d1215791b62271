"""Making the project ready for a 3D view, and opening one."""

from __future__ import annotations

import hashlib
import html
import statistics
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgisInterface

from ...algorithms import packages
from ...algorithms.errors import InputError, TerraRoofError
from ...processing_provider.layers import crs_text
from ...processing_provider.styles import buildings, three_d
from ...processing_provider.styles.rasters import ramp
from . import choosing
from .choosing import Floor
from .window import Viewpoint, open_view

FLOOR_TERRAIN = "Ground under the buildings"
MARGIN = 0.15  # of the buildings' extent, around them
LEAST_MARGIN = 30.0  # map units, so that one house has a garden
_IS_FLOOR_TERRAIN = "terraroof/floor_terrain"
_BARE_GROUND = ("#a9b79a", "#c3c4a8")  # low and high: it shows where there is no image


def can_show(layer: QgsMapLayer | None) -> bool:
    """Whether Show in 3D has something to show of a layer."""
    return choosing.is_model(layer) or choosing.is_surface(layer)


def show_in_3d(iface: QgisInterface, layer: QgsMapLayer | None = None) -> None:
    """Open a 3D view on a layer, or else on the active one or the topmost result. What was changed for it is said."""
    bar = iface.messageBar()
    try:
        packages.require(*packages.ESSENTIAL)
        if three_d.module_3d() is None:
            raise InputError("This QGIS was built without the 3D view. Export the buildings as a GLB instead.")
        notes = _show(iface, layer or _subject(iface))
    except TerraRoofError as error:
        bar.pushWarning("TerraRoof", html.escape(str(error)))
        return
    if notes:
        bar.pushInfo("TerraRoof", html.escape(" ".join(notes)))


def _subject(iface: QgisInterface) -> QgsMapLayer:
    root = QgsProject.instance().layerTreeRoot()
    shown, every = root.checkedLayers(), root.layerOrder()
    models = [layer for layer in (iface.activeLayer(), *shown) if choosing.is_model(layer)]
    others = [layer for layer in (iface.activeLayer(), *shown, *every) if can_show(layer)]
    if not (models or others):
        raise InputError("There is nothing to show in 3D yet. Make buildings, 3D lines or a surface model first.")
    return (models or others)[0]


def _show(iface: QgisInterface, subject: QgsMapLayer) -> list[str]:
    project = QgsProject.instance()
    if subject.extent().isEmpty():
        raise InputError(f"{subject.name()} is empty, so there is nothing to show in 3D.")
    if not subject.crs().isValid():
        raise InputError(f"{subject.name()} has no CRS, which the 3D view needs. Use Layer > Set CRS of Layer(s).")
    notes = _use_true_scale(project, subject)
    crs = project.crs()
    extent = choosing.extent_in(subject, crs)
    _set_visible(subject, True)
    rasters = [layer for layer in project.layerTreeRoot().layerOrder() if isinstance(layer, QgsRasterLayer)]
    rasters = [raster for raster in rasters if raster.isValid() and choosing.covers(raster, extent, crs)]
    if isinstance(subject, QgsRasterLayer):
        terrain, level = subject, _middle_height(subject)
    else:
        floors = choosing.floors_of(subject, crs)
        terrain = _terrain_under(floors, rasters, extent, crs) if floors else None
        level = statistics.median(z for _, _, z in floors) if floors else 0.0
        _stand_up(subject, on_true_terrain=terrain is not None)
    notes += _drape(rasters)
    for layer in project.layerTreeRoot().checkedLayers() if terrain else []:
        if layer is not subject and choosing.is_model(layer) and layer.renderer3D() and choosing.has_z(layer):
            three_d.at_true_heights(layer)
    canvas = iface.mapCanvas()
    iface.layerTreeCanvasBridge().setCanvasLayers()
    canvas.setExtent(extent)
    canvas.refresh()
    return notes + open_view(iface, Viewpoint(crs, extent, terrain, level))


def _use_true_scale(project: QgsProject, subject: QgsMapLayer) -> list[str]:
    """The 3D view takes x, y and z to be in one unit: that of the layer's own CRS if it is true to scale, or metres."""
    from ...algorithms.geometry.crs import horizontal, true_scale_crs

    middle = subject.extent().center()
    wanted = QgsCoordinateReferenceSystem(horizontal(true_scale_crs(crs_text(subject.crs()), middle.x(), middle.y())))
    if project.crs().isValid() and project.crs().mapUnits() == wanted.mapUnits():
        current, extent = crs_text(project.crs()), choosing.extent_in(subject, project.crs())
        if not extent.isEmpty() and true_scale_crs(current, extent.center().x(), extent.center().y()) == current:
            return []
    project.setCrs(wanted)
    return [f"The project's CRS is now {wanted.description()}, which is true to scale."]


def _middle_height(surface: QgsRasterLayer) -> float:
    low, high = surface.dataProvider().cumulativeCut(1, 0.25, 0.75, surface.extent(), 10_000)
    return (low + high) / 2


def _set_visible(layer: QgsMapLayer, is_visible: bool) -> None:
    if node := QgsProject.instance().layerTreeRoot().findLayer(layer.id()):
        (node.setItemVisibilityCheckedParentRecursive if is_visible else node.setItemVisibilityChecked)(is_visible)


def _stand_up(layer: QgsVectorLayer, on_true_terrain: bool) -> None:
    """Give a layer a 3D style if it has none, as when its file comes from a release that stored none."""
    if layer.renderer3D() is None:
        if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
            three_d.lines(layer)
        else:
            (three_d.solids if choosing.has_z(layer) else three_d.extruded)(layer, buildings.WALLS)
    if on_true_terrain and choosing.has_z(layer):
        three_d.at_true_heights(layer)


def _terrain_under(
    floors: list[Floor], rasters: list[QgsRasterLayer], extent: QgsRectangle, crs: QgsCoordinateReferenceSystem
) -> QgsRasterLayer:
    """A terrain model in the project that fits the floors; or else one made from them, below all other layers."""
    import numpy as np

    from ...algorithms.terrain.floors import write_terrain_through

    given = [raster for raster in rasters if not raster.customProperty(_IS_FLOOR_TERRAIN)]
    if terrain := choosing.fitting_terrain(given, floors, crs):
        return terrain
    project, points = QgsProject.instance(), np.array(floors)
    folder = Path(project.absolutePath() or Path(QgsApplication.qgisSettingsDirPath(), "terraroof"))
    path = folder / f"ground_{hashlib.sha256(points.tobytes()).hexdigest()[:8]}.tif"
    if made := [raster for raster in rasters if Path(raster.source()) == path]:
        return made[0]
    box = extent.buffered(max(LEAST_MARGIN, MARGIN * max(extent.width(), extent.height())))
    if not path.exists():
        write_terrain_through(
            path, points, crs_text(crs), (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
        )
    terrain = QgsRasterLayer(str(path), FLOOR_TERRAIN)
    terrain.setCrs(crs)
    terrain.setCustomProperty(_IS_FLOOR_TERRAIN, True)
    node = project.layerTreeRoot().addLayer(project.addMapLayer(terrain, False))
    node.setExpanded(False)
    rasters.append(terrain)
    ramp(terrain, _BARE_GROUND, points[:, 2].min() - 1, points[:, 2].max() + 1)
    return terrain


def _is_ortho(raster: QgsRasterLayer) -> bool:
    """In any other image, each building's roof would lie on the ground beside it."""
    return "ortho" in raster.name().lower()


def _drape(rasters: list[QgsRasterLayer]) -> list[str]:
    """The terrain wears what the map shows. So tick the best image, and untick the rasters that would cover it."""
    shown = QgsProject.instance().layerTreeRoot().checkedLayers()
    images = [raster for raster in rasters if choosing.is_image(raster)]
    if not images:
        return []
    image = max(images, key=lambda raster: (raster.providerType() == "gdal", _is_ortho(raster), raster in shown))
    above = [raster for raster in rasters[: rasters.index(image)] if raster in shown]
    _set_visible(image, True)
    for raster in above:
        _set_visible(raster, False)
    is_changed = bool(above) or image not in shown
    return [f"The ground wears {image.name()}. Tick another layer to change that."] if is_changed else []
