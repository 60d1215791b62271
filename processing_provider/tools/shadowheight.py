"""The tool "Building heights from shadows"."""

from __future__ import annotations

from typing import Any

from .. import angle_parameters
from .. import parameters as p
from ..run import Run
from ..styles import buildings, shadows
from ..tool import Tool

_FITTED, _DRAWN = 0.85, 0.95  # the progress when the heights are fitted, and when the shadows are drawn


class ShadowHeight(Tool):
    key = "shadowheight"
    title = "Building heights from shadows"
    section = "buildings"
    keywords = "shadow height building single image satellite lod1 block 3d cityjson"
    summary = """Measures the height of each outlined building from its shadow in one satellite or aerial image.
    The angles of the sun and the sensor are read from the image's metadata, or can be typed, and are checked against
    the image. A basemap or an ortho-photo has none: give a few known heights or its date, and they are found in it.

    Every building gets a height, its standard deviation and a status. Trust those marked ground, facade or roof,
    which say where the shadow's tip lies. Where the tip is hidden or off the image, the height is a lower bound.
    The height is the eave's; where the shadow shows a ridge, that has a height too.

    Outline the neighbours too: their walls and roofs catch shadows, which otherwise look too short. To check or
    adjust buildings one by one, use the Shadow Heights Panel in the TerraRoof menu."""

    def define(self) -> list[p.Definition]:
        return [
            p.raster("INPUT", "Image", "Map-projected, or raw with an RPC. Pixels of 1 m or finer work best."),
            p.features("OUTLINES", "Building outlines", "One polygon for each building, in any CRS.", "polygon"),
            p.choice(
                "OUTLINE_KIND",
                "The outlines are",
                "Buildings lean in most images, so a roof drawn on the image is not where the map has its footprint.",
                ["Roofs, as the image shows them", "Footprints, from a map"],
            ),
            p.field(
                "KNOWN_HEIGHT",
                "Field with known heights, in metres",
                "The true height of the eave or flat roof of a few buildings, and empty for the rest. Five are enough "
                "to find the angles of an image that has none, and to outvote a wrong one. They also check the angles.",
                "OUTLINES",
            ),
            *angle_parameters.define(),
            p.raster(
                "DEM", "Bare-earth DEM", "Shadows follow its slopes. Without it, the ground is level.", optional=True
            ),
            *p.advanced(
                p.flag(
                    "BORROW",
                    "Borrow a similar neighbour's height where the shadow gives none",
                    "Takes the nearest measured building of about the same area. The status is then 'borrowed'.",
                    False,
                ),
                p.number(
                    "MAX_HEIGHT", "Greatest height, in metres", "No building is fitted higher.", 300, least=3, most=1000
                ),
                p.number(
                    "MAX_SHIFT",
                    "Greatest offset of the footprints, in metres",
                    "How far a map's footprints may be off the image. Unset, a shift of up to 12 m that they share is "
                    "found, and four pixels more for each. 0 trusts them.",
                    least=0,
                    most=50,
                ),
                p.choice(
                    "DEM_DATUM",
                    "The DEM's heights are above",
                    "It matters only for an image with an RPC. SRTM and most global DEMs are above sea level.",
                    ["What its file states, or else the ellipsoid", "Sea level (the EGM96 geoid)"],
                ),
            ),
            p.features_output(
                "OUTPUT", "Building heights", "Footprints, with height, height_sigma and status.", "polygon"
            ),
            p.features_output(
                "OUTPUT_SHADOWS", "Virtual shadows", "Lay them over the image to check the fit.", "polygon"
            ),
            p.features_output("OUTPUT_BLOCKS", "3D blocks", "Closed blocks for the 3D view.", "polygon"),
            p.file_output(
                "OUTPUT_CITYJSON", "CityJSON model", "The blocks at LoD1, or LoD2 with a ridge.", "CityJSON (*.json)"
            ),
            *(p.number_output(name, f"{label} used") for name, label in angle_parameters.LABELS.items()),
        ]

    def execute(self, run: Run) -> dict[str, Any]:
        from ...algorithms.shadows.outline import OutlineKind
        from ...algorithms.shadows.pipeline import ShadowOptions, measure_heights

        image, dem, outlines = run.raster("INPUT"), run.optional_raster("DEM"), run.table("OUTLINES")
        found = angle_parameters.find(run, image)
        options = ShadowOptions(
            kind=OutlineKind(run.choice("OUTLINE_KIND")),
            max_height=run.number("MAX_HEIGHT"),
            max_shift=run.optional_number("MAX_SHIFT"),
            borrow=run.flag("BORROW"),
            dem_is_egm96=run.choice("DEM_DATUM") == 1,
            known_height=run.text("KNOWN_HEIGHT") or None,
            date=found.date,
        )
        survey = measure_heights(image, outlines, found.values(), dem, options, run.job.part(0, _FITTED))  # type: ignore[arg-type]
        run.write("OUTPUT", survey.footprints(), shadows.extruded_heights)
        if run.is_set("OUTPUT_SHADOWS"):
            run.write("OUTPUT_SHADOWS", survey.shadows(run.job.part(_FITTED, _DRAWN)), shadows.shadows)
        if run.is_set("OUTPUT_BLOCKS"):
            run.write("OUTPUT_BLOCKS", survey.blocks(run.job), buildings.blocks)
        if path := run.optional_output("OUTPUT_CITYJSON"):
            survey.write_cityjson(path, run.job)
        return dict(zip(angle_parameters.LABELS, survey.angles or found.values()))
