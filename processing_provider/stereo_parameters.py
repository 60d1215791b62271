"""The parameters that the tools for images with cameras share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import parameters as p
from .run import Run
from .styles import rasters as styles

if TYPE_CHECKING:
    from ..algorithms.stereo.pipeline import StereoOptions


def cameras() -> list[p.Definition]:
    """The orientation files of frames."""
    """The orientation files of aerial frames."""
    return [
        p.file(
            "INTERIOR",
            "Interior orientation (aerial frames only)",
            "The camera's focal length, sensor size and distortion: a YAML file, or a calibration from Metashape, "
            "Pix4D, COLMAP or OpenSfM. Leave it empty for satellite images, and for drone images that hold it in "
            "their tags.",
            "Camera files (*.yaml *.yml *.json *.xml *.cam *.txt *.bin)",
        ),
        p.file(
            "EXTERIOR",
            "Exterior orientation (aerial frames only)",
            "Each frame's position and angles: CSV or text with a .prj beside it, GeoJSON, or the cameras from "
            "Metashape, Pix4D, COLMAP or OpenSfM. Leave it empty to use a drone's own tags.",
            "Orientation files (*.csv *.txt *.geojson *.json *.xml *.bin)",
        ),
    ]


def control() -> p.Definition:
    """The file of ground control."""
    return p.file(
        "CONTROL",
        "Ground control points",
        "OpenDroneMap's gcp_list.txt, or a table of the same columns: geo_x, geo_y, geo_z, im_x, im_y, image_name, "
        "gcp_name, with the CRS on the first line. A point whose name begins with CHK only checks the result. The log "
        "gives each point's residual, and names any that is wrong.",
        "Control points (*.txt *.csv *.tsv)",
    )


def crs() -> p.Definition:
    """The CRS of the outputs."""
    """The output's CRS."""
    return p.crs(
        "CRS",
        "Output CRS",
        "By default the scene's UTM zone, or the frames' own CRS. An exterior orientation table that has no .prj "
        "file is taken to be in this CRS.",
    )


def resolution(default: str = "about the size of the images' pixels") -> p.Definition:
    """The cell size; `default` completes "By default …"."""
    """The output's cell size. `default` says in words what it is when unset."""
    return p.number("RESOLUTION", "Cell size, in metres", f"By default {default}.", least=0.001)


def matcher() -> p.Definition:
    """The choice of dense matcher."""
    """The choice of matcher, in the order of `Matcher`."""
    return p.choice(
        "MATCHER",
        "Matcher",
        "Semi-global matching keeps buildings' edges. Correlation is Kim and Woo's method, for smooth, open terrain.",
        ["Semi-global", "Correlation"],
    )


def fill() -> p.Definition:
    """Whether holes are filled."""
    """Whether to fill holes."""
    return p.flag("FILL", "Fill holes", "Estimate what could not be measured from the lower of its surroundings.", True)


def surface_settings() -> list[p.Definition]:
    """The inputs, beside the images, of the tools that make a surface."""
    """All the optional inputs of a tool that makes a surface from images."""
    return [
        *cameras(),
        control(),
        p.raster(
            "REFERENCE_DEM",
            "Reference DEM",
            "Any DEM of the same ground, from 30 m SRTM to LiDAR. The cameras are moved until the surface fits it, so "
            "that the ortho-image follows. On flat ground only the height is moved.",
            optional=True,
        ),
        p.features(
            "MASK",
            "Areas not to measure",
            "Polygons, such as water or cloud, that stay empty.",
            "polygon",
            optional=True,
        ),
        *p.advanced(
            crs(),
            p.extent("EXTENT", "Extent", "The area to measure. By default, all that the images have in common."),
            resolution(),
            matcher(),
            p.choice(
                "HEIGHT_DATUM",
                "Heights above",
                "Satellite cameras give heights above the WGS84 ellipsoid, which lies up to 100 m from sea level. "
                "Choose EGM96 for heights like SRTM's.",
                ["The cameras' datum (for satellites, the WGS84 ellipsoid)", "Sea level (the EGM96 geoid)"],
            ),
            fill(),
            p.number(
                "MIN_HEIGHT",
                "Lowest height, in metres",
                "Above the surface's datum. Nothing lower is kept. By default the search follows the ground.",
            ),
            p.number(
                "MAX_HEIGHT",
                "Highest height, in metres",
                "Above the surface's datum. Set it to keep cloud out, or to reach a tower more than 350 m tall.",
            ),
        ),
    ]


def surface_output() -> p.Definition:
    """The surface model."""
    """The surface model."""
    return p.raster_output("OUTPUT", "Surface model", "The height of the ground, roofs and trees, in metres.")


def quality_output() -> p.Definition:
    """The quality raster of a surface."""
    """The surface's quality raster."""
    return p.raster_output(
        "OUTPUT_QUALITY",
        "Quality",
        "Four bands: status (0 empty, 1 measured, 2 filled); consistency, |Z_AB − Z_BA| in metres; the count of "
        "pairs used; and the estimated error, as a standard deviation in metres.",
    )


def ortho_output() -> p.Definition:
    """The true ortho-image of a surface."""
    """The true ortho-image."""
    return p.raster_output(
        "OUTPUT_ORTHO",
        "Ortho-image",
        "The images laid on the surface. Ground that one view cannot see comes from another.",
    )


def further_outputs() -> list[p.Definition]:
    """The point cloud and the adjusted cameras."""
    return [
        p.file_output(
            "OUTPUT_CLOUD",
            "Point cloud",
            "A coloured point for each measured cell. The LiDAR tool makes buildings of it.",
            "LAZ files (*.laz);;LAS files (*.las)",
        ),
        p.folder_output(
            "OUTPUT_CAMERAS",
            "Adjusted cameras",
            "For each image, a VRT with its corrected RPC, which GDAL and these tools read. For frames, also "
            "interior.yaml and exterior.csv.",
        ),
    ]


def surface_options(run: Run) -> StereoOptions:
    """The values of `surface_settings`."""
    """Read what `surface_settings` defines."""
    from ..algorithms.geometry.geoid import HeightDatum
    from ..algorithms.stereo.matching import Matcher
    from ..algorithms.stereo.pipeline import StereoOptions

    return StereoOptions(
        interior=run.file("INTERIOR"),
        exterior=run.file("EXTERIOR"),
        crs=run.crs("CRS"),
        extent=run.extent("EXTENT"),
        resolution=run.optional_number("RESOLUTION"),
        matcher=Matcher(run.choice("MATCHER")),
        height_datum=HeightDatum(run.choice("HEIGHT_DATUM")),
        fill=run.flag("FILL"),
        control=run.file("CONTROL"),
        reference_dem=run.optional_raster("REFERENCE_DEM"),
        min_height=run.optional_number("MIN_HEIGHT"),
        max_height=run.optional_number("MAX_HEIGHT"),
        mask=run.table("MASK"),
    )


def write_surface(run: Run, images: list[str]) -> None:
    """Make the surface of the images, with whichever outputs the user asked for."""
    """Make a surface from the images, with the outputs that were asked for."""
    from ..algorithms.stereo.pipeline import make_surface

    make_surface(
        images,
        run.output("OUTPUT", styles.surface),
        pair=run.optional_output("OUTPUT_PAIR", styles.heights),
        quality=run.optional_output("OUTPUT_QUALITY", styles.quality),
        ortho=run.optional_output("OUTPUT_ORTHO", styles.image),
        options=surface_options(run),
        job=run.job,
        cloud=run.optional_output("OUTPUT_CLOUD"),
        cameras=run.optional_output("OUTPUT_CAMERAS"),
    )
