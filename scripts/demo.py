"""Simulates a town, runs every method on it through QGIS, and leaves a styled project and a preview picture."""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsHillshadeRenderer,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QPainter

from ..processing_provider.styles import buildings, lines, outlines, rasters, shadows, terrain, vectors
from .headless import headless_qgis
from .preview import save_preview


def hillshade(layer: QgsRasterLayer) -> None:
    layer.setRenderer(QgsHillshadeRenderer(layer.dataProvider(), 1, 315, 55))
    layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)
    layer.renderer().setOpacity(0.6)


LAYERS: dict[str, list[tuple[str, str, Any, bool]]] = {  # group: title, file, style, whether shown; from the top down
    "From LiDAR": [
        ("Roof faces", "lidar_faces.gpkg", buildings.roof_faces, False),
        ("Buildings from LiDAR", "lidar_buildings.gpkg", buildings.buildings, True),
    ],
    "From one image": [
        ("Outlines", "outlines.gpkg", outlines.outlines, False),
        ("Heights from shadows", "heights.gpkg", shadows.heights, False),
        ("Fitted shadows", "shadows.gpkg", shadows.shadows, False),
        ("Blocks", "blocks.gpkg", buildings.blocks, False),
        ("Off-nadir image", "town/off_nadir.tif", None, False),
    ],
    "From stereo": [
        ("3D roof lines", "lines.gpkg", lines.roof_lines, True),
        ("Buildings from stereo", "stereo_buildings.gpkg", buildings.buildings, False),
        ("Error against the truth", "error.tif", rasters.difference, False),
        ("Quality", "quality.tif", rasters.quality, False),
        ("Height above ground", "above_ground.tif", terrain.above_ground, False),
        ("Bare earth", "bare_earth.tif", rasters.heights, False),
        ("Ortho-image", "ortho.tif", None, False),
        ("Ortho-image of one view", "ortho_of_view_1.tif", None, False),
        ("Two pairs, fused", "fused.tif", rasters.heights, False),
        ("Hillshade", "dsm.tif", hillshade, True),
        ("Surface model", "dsm.tif", rasters.heights, True),
    ],
    "Truth": [
        ("True footprints", "town/truth/footprints.gpkg", vectors.hollow, False),
        ("True surface", "town/truth/dsm.tif", rasters.heights, False),
    ],
}


def run_every_method(folder: Path) -> None:
    import processing

    def run(tool: str, **files: Any) -> dict[str, Any]:
        start = time.perf_counter()
        paths = {
            key: [str(folder / name) for name in value] if isinstance(value, list) else str(folder / value)
            for key, value in files.items()
        }
        results = processing.run(f"terraroof:{tool}", paths)
        print(f"{tool:18}{time.perf_counter() - start:5.1f} s", flush=True)
        return results

    views, image = [f"town/view_{number}.tif" for number in (1, 2, 3)], "town/off_nadir.tif"
    run("simulate", OUTPUT="town")
    for other in (1, 2):
        run("stereodem", LEFT=views[0], RIGHT=views[other], OUTPUT=f"dsm_{other}.tif", OUTPUT_PAIR=f"pair_{other}.tif")
    run("fusedems", INPUTS=["pair_1.tif", "pair_2.tif"], OUTPUT="fused.tif")
    run("multiviewdem", IMAGES=views, OUTPUT="dsm.tif", OUTPUT_QUALITY="quality.tif", OUTPUT_ORTHO="ortho.tif")
    run("orthorectify", INPUT=views[0], DEM="dsm.tif", OUTPUT="ortho_of_view_1.tif")
    run("terrain", INPUT="dsm.tif", OUTPUT="bare_earth.tif", OUTPUT_HEIGHT="above_ground.tif")
    run("lines3d", ORTHO="ortho.tif", DEM="dsm.tif", OUTPUT="lines.gpkg")
    run("dsmroofs", DSM="dsm.tif", ORTHO="ortho.tif", LINES="lines.gpkg", OUTPUT="stereo_buildings.gpkg")
    models = {"OUTPUT_FACES": "lidar_faces.gpkg", "OUTPUT_CITYJSON": "lidar_buildings.city.json"}
    run("lidarroofs", INPUT=["town/lidar.laz"], OUTPUT="lidar_buildings.gpkg", **models)
    run("buildingoutlines", INPUT=image, OUTPUT="outlines.gpkg")
    fitted = {"OUTPUT_SHADOWS": "shadows.gpkg", "OUTPUT_BLOCKS": "blocks.gpkg"}
    run("shadowheight", INPUT=image, OUTLINES="outlines.gpkg", OUTPUT="heights.gpkg", **fitted)
    figures = run(
        "comparedems", INPUT="dsm.tif", REFERENCE="town/truth/dsm.tif", OUTPUT="error.tif", OUTPUT_REPORT="error.html"
    )
    print(f"The surface model lies a median {figures['MEDIAN']:.2f} m from the simulated truth.")


def save_project(folder: Path) -> dict[str, QgsMapLayer]:
    project, layers = QgsProject.instance(), {}
    for heading, members in LAYERS.items():
        group = project.layerTreeRoot().addGroup(heading)
        for title, name, style, shown in members:
            layers[title] = layer = (QgsRasterLayer if name.endswith(".tif") else QgsVectorLayer)(
                str(folder / name), title
            )
            if style:
                style(layer)
            node = group.addLayer(project.addMapLayer(layer, False))
            node.setItemVisibilityChecked(shown)
            node.setExpanded(False)
    project.setCrs(layer.crs())
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(layer.extent(), layer.crs()))
    if not project.write(str(folder / "demo.qgz")):
        raise OSError(project.error())
    return layers


def main(folder: Path) -> None:
    with headless_qgis():
        run_every_method(folder)
        save_preview(folder, save_project(folder))
    print(f"Open {folder / 'demo.qgz'} in QGIS, or look at {folder / 'preview.png'}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
