"""A small, sound set of inputs for every tool, and a name for each of its outputs."""

from functools import cache

from support.rasters import texture, write
from support.scenes import simulated


@cache
def _rectified():
    picture = texture((96, 128))
    return write(town() / "left.tif", picture[:, :-5]), write(town() / "right.tif", picture[:, 5:])


def town():
    return simulated(size=110.0, density=3)


INPUTS = {
    "aligndems": lambda: {"INPUT": town() / "truth/dsm.tif", "REFERENCE": town() / "truth/dtm.tif"},
    "buildingoutlines": lambda: {"INPUT": town() / "truth/ortho.tif"},
    "comparedems": lambda: {"INPUT": town() / "truth/dsm.tif", "REFERENCE": town() / "truth/dtm.tif"},
    "disparity": lambda: dict(zip(("LEFT", "RIGHT"), _rectified())),
    "dsmroofs": lambda: {"DSM": town() / "truth/dsm.tif", "FOOTPRINTS": town() / "truth/footprints.gpkg"},
    "exportbuildings": lambda: {"INPUT": town() / "truth/solids.gpkg", "ORTHO": town() / "truth/ortho.tif"},
    "fusedems": lambda: {"INPUTS": [town() / "truth/dsm.tif", town() / "truth/dtm.tif"]},
    "heightchange": lambda: {
        "BEFORE": town() / "truth/dsm.tif",
        "AFTER": town() / "truth/dtm.tif",
        "FOOTPRINTS": town() / "truth/footprints.gpkg",
    },
    "imageangles": lambda: {"INPUT": town() / "off_nadir.tif"},
    "lidarroofs": lambda: {"INPUT": [town() / "lidar.laz"], "FOOTPRINTS": town() / "truth/footprints.gpkg"},
    "lines3d": lambda: {"ORTHO": town() / "truth/ortho.tif", "DEM": town() / "truth/dsm.tif"},
    "multiviewdem": lambda: {"IMAGES": [town() / "view_1.tif", town() / "view_3.tif"]},
    "orthorectify": lambda: {"INPUT": town() / "view_1.tif", "DEM": town() / "truth/dsm.tif"},
    "shadowheight": lambda: {"INPUT": town() / "off_nadir.tif", "OUTLINES": town() / "truth/roofs_as_seen.gpkg"},
    "simulate": lambda: {"SIZE": 60, "VIEWS": 1, "LOAD": False},
    "stereodem": lambda: {"LEFT": town() / "view_1.tif", "RIGHT": town() / "view_2.tif"},
    "sunnyfaces": lambda: {"INPUT": town() / "truth/roof_faces.gpkg"},
    "terrain": lambda: {"INPUT": town() / "truth/dsm.tif"},
}
WRITERS = [tool for tool in INPUTS if tool != "imageangles"]


def outputs(provider, tool, folder):
    names = {}
    for output in provider.algorithm(tool).destinationParameterDefinitions():
        suffix = "" if output.type() == "folderDestination" else "." + output.defaultFileExtension()
        names[output.name()] = folder / (output.name() + suffix)
    return names
