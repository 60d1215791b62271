"""The tool "Simulate images and LiDAR"."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext

from .. import parameters
from ..run import Run
from ..tool import Tool


class Simulate(Tool):
    key = "simulate"
    title = "Simulate images and LiDAR"
    section = "checking"
    keywords = "sample demo data synthetic town render truth satellite aerial point cloud"
    summary = """Makes sample data whose truth is known. With no input it builds a small town on hilly ground, and
        writes satellite or aerial images with their cameras, an off-nadir image with shadows, and LiDAR points.

        Given a DEM and an ortho-image, it renders views of those instead.

        The subfolder 'truth' holds the exact surface, bare earth, ortho-image, footprints, roof faces, roof edges
        and solids, to check the other tools' results against."""

    def define(self) -> list[Any]:
        number = parameters.number
        return [
            parameters.raster("DEM", "DEM", "A surface to photograph. Leave it empty for a town.", optional=True),
            parameters.raster(
                "ORTHO", "Ortho-image", "Draped over the DEM. Without it the DEM is grass and soil.", optional=True
            ),
            number("SEED", "Seed", "Each number gives another town, and always the same one.", 1, least=0, whole=True),
            parameters.flag(
                "LOAD", "Open the images in the project", "Adds the satellite and off-nadir images as layers.", True
            ),
            *parameters.advanced(
                number("SIZE", "Scene size (m)", "The square's side. By default 320 m, or the whole DEM.", least=1),
                number("RESOLUTION", "Pixel size (m)", "By default 0.5 m, or that of the inputs.", least=0.01),
                number("VIEWS", "Stereo views", "The first two make a good pair.", 3, least=0, most=64, whole=True),
                parameters.choice(
                    "CAMERA",
                    "Camera",
                    "Satellite images carry RPCs. Aerial frames come with interior and exterior orientation files.",
                    ["Satellite", "Aerial frame"],
                ),
                number(
                    "DENSITY",
                    "LiDAR pulses per m²",
                    "By default 8 for a town, and none for a DEM. With 0, no point cloud is written.",
                    least=0,
                ),
                number("RELIEF", "Town's relief (m)", "Roughly, from valley to hilltop.", 12, least=0, most=50),
                number("SUN_AZIMUTH", "Sun azimuth (°)", "Clockwise from true north.", 150, least=0, most=360),
                number("SUN_ELEVATION", "Sun elevation (°)", "Above the horizon.", 48, least=5, most=90),
                number(
                    "SENSOR_ELEVATION",
                    "Satellite elevation (°)",
                    "Above the horizon. Lower views give finer heights, and hide more ground.",
                    75,
                    least=30,
                    most=90,
                ),
                number(
                    "POINTING_ERROR",
                    "Pointing error (pixels)",
                    "How far every RPC but the first is off. Real ones are off by a few pixels.",
                    0,
                    least=0,
                ),
                number("BLUR", "Blur (pixels)", "The sigma of the optics' blur.", 0.55, least=0, most=10),
                number("NOISE", "Noise (grey levels)", "The sigma of the sensor's noise, of 255.", 1.5, least=0),
                parameters.flag("COLOUR", "Colour images", "Otherwise each image has one band.", True),
                parameters.flag(
                    "MAP_IMAGES",
                    "Write the ortho-image and the off-nadir image",
                    "Turn this off to save time on a large scene.",
                    True,
                ),
            ),
            parameters.choice(
                "STYLE",
                "Style of town",
                "A dense town has rows of houses with party walls, dormers, back yards and trees against walls.",
                ["Detached houses", "Dense terraces"],
                optional=True,
            ),
            parameters.folder_output("OUTPUT", "Folder", "Receives the images, the cameras, the points and the truth."),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.simulation.pipeline import CAMERAS, Options, simulate
        from ...algorithms.simulation.sites import STYLES
        from ...algorithms.simulation.views import Conditions

        sun = run.number("SUN_AZIMUTH"), run.number("SUN_ELEVATION")
        options = Options(
            size=run.optional_number("SIZE"),
            pixel_size=run.optional_number("RESOLUTION"),
            views=int(run.number("VIEWS")),
            camera=CAMERAS[run.choice("CAMERA")],
            density=run.optional_number("DENSITY"),
            relief=run.number("RELIEF"),
            sensor_elevation=run.number("SENSOR_ELEVATION"),
            pointing_error=run.number("POINTING_ERROR"),
            map_images=run.flag("MAP_IMAGES"),
            conditions=Conditions(*sun, run.flag("COLOUR"), run.number("BLUR"), run.number("NOISE")),
            style=list(STYLES)[run.choice("STYLE")],
        )
        dem, ortho = run.optional_raster("DEM"), run.optional_raster("ORTHO")
        simulate(run.output(), dem, ortho, int(run.number("SEED")), options, run.job)
        if run.flag("LOAD"):
            _load_images(run)


def _load_images(run: Run) -> None:
    """Frames are left out, having no place on the map."""
    for draft in (*run.output().glob("view_*.tif"), *run.output().glob("off_nadir.tif")):
        details = QgsProcessingContext.LayerDetails(draft.stem, run.context.project(), "OUTPUT")
        run.context.addLayerToLoadOnCompletion(str(run.stage.real_name(draft)), details)
