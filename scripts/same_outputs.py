"""Shows that a change leaves every tool's outputs as they were, on the evaluation data beside the checkout.

    same_outputs.py FOLDER [--against EARLIER_FOLDER] [RUN ...]

It is run by its path, and uses whichever `terraroof` Python finds, so it can record an older checkout too.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from shapely import wkb

from terraroof.scripts.headless import headless_qgis

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ROUNDING = 0.002  # in the output's own unit; solids are written to a millimetre
TURKEY_ANGLES = {"SUN_AZIMUTH": 149.18, "SUN_ELEVATION": 64.0, "SENSOR_AZIMUTH": 333.15, "SENSOR_ELEVATION": 73.76}
IKONOS = DATA / "ikonos/po_97258_pan_0000000.tif"
TURKEY = {"LEFT": DATA / "turkey/left.tif", "RIGHT": DATA / "turkey/right.tif"}
DELFT = {"INPUT": [DATA / "delft/tile1.laz", DATA / "delft/tile2.laz"], "CRS": "EPSG:28992"}
FOOTPRINTS = {"FOOTPRINTS": DATA / "delft/footprints.gpkg"}
NGI = {"INTERIOR": DATA / "ngi/ngi_int_param.yaml", "EXTERIOR": DATA / "ngi/ngi_xyz_opk.csv"}
CONES = {"LEFT": DATA / "cones/left.tif", "RIGHT": DATA / "cones/right.tif"}
SURFACE = DATA / "delft-surface"
SHADOWS = {"INPUT": DATA / "turkey-shadows/left.tif", "OUTLINES": DATA / "turkey-shadows/roofs_left.geojson"}

RUNS: dict[str, dict[str, Any]] = {  # named for the tool, and after a dash for what sets the run apart
    "stereodem": TURKEY,
    "multiviewdem": {"IMAGES": sorted(DATA.glob("zy3/0066_view*.tif"))},
    "multiviewdem-frames": {"IMAGES": sorted(DATA.glob("ngi/*RGB.tif")), **NGI},
    "disparity": CONES,
    "disparity-correlation": {**CONES, "MATCHER": 1},
    "orthorectify": {"INPUT": DATA / "ngi/3324c_2015_1004_05_0182_RGB.tif", "DEM": DATA / "ngi/dem.tif", **NGI},
    "fusedems": {"INPUTS": [DATA / "turkey/s2p.tif", DATA / "turkey/cars.tif"]},
    "comparedems": {"INPUT": DATA / "turkey/s2p.tif", "REFERENCE": DATA / "turkey/cars.tif"},
    "terrain": {"INPUT": DATA / "turkey/cars.tif"},
    "lidarroofs": {**DELFT, **FOOTPRINTS},
    "lidarroofs-unclassified": {"INPUT": [DATA / "sparse/isprs_samp12.laz"], "CRS": "EPSG:32632"},
    "lines3d": {"ORTHO": SURFACE / "ortho.tif", "DEM": SURFACE / "dsm.tif"},
    "dsmroofs": {"DSM": SURFACE / "lidar_dsm.tif", **FOOTPRINTS},
    "dsmroofs-found": {"DSM": DATA / "turkey/cars.tif"},
    "buildingoutlines": {"INPUT": DATA / "brazil/995.tif"},
    "buildingoutlines-drone": {"INPUT": DATA / "towns/kampala/a.tif"},
    "shadowheight": {**SHADOWS, **TURKEY_ANGLES, "DEM": DATA / "turkey-shadows/dtm.tif"},
    "shadowheight-ikonos": {"INPUT": IKONOS, "OUTLINES": DATA / "ikonos/roofs.geojson"},
    "imageangles": {"INPUT": IKONOS},
    "simulate": {"SIZE": 100, "LOAD": False},
}


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def record(provider: Any, name: str, folder: Path) -> float:
    """Write every output of one run into `folder`, and return its CPU seconds."""
    import processing

    tool = provider.algorithm(name.split("-")[0])
    parameters = json.loads(json.dumps(RUNS[name], default=str))
    for output in tool.destinationParameterDefinitions():
        suffix = "" if output.type() == "folderDestination" else "." + output.defaultFileExtension()
        parameters[output.name()] = str(folder / (output.name() + suffix))
    folder.mkdir(parents=True, exist_ok=True)
    start = _cpu_seconds()
    results = processing.run(tool, parameters)
    seconds = _cpu_seconds() - start
    numbers = {key: value for key, value in results.items() if isinstance(value, float)}
    (folder / "numbers.txt").write_text(json.dumps(numbers, sort_keys=True))
    (folder.parent / f"{name}.seconds").write_text(f"{seconds:.1f}")
    return seconds


def _raster_difference(first: Path, second: Path) -> str:
    now, then = (gdal.Open(str(path)).ReadAsArray().astype(float) for path in (first, second))
    if now.shape != then.shape:
        return f"{now.shape} cells, not {then.shape}"
    differing = ~np.isclose(now, then, 0, ROUNDING, equal_nan=True)
    return f"{differing.sum():,} of {differing.size:,} cells differ" if differing.any() else ""


def _features(path: Path) -> list[tuple[dict[str, Any], Any]]:
    source = ogr.Open(str(path))
    return [(each.items(), each.geometry() and bytes(each.geometry().ExportToWkb())) for each in source.GetLayer(0)]


def _same_feature(first: tuple[dict[str, Any], Any], second: tuple[dict[str, Any], Any]) -> bool:
    for field, then in second[0].items():
        now = first[0].get(field)
        are_numbers = isinstance(now, float) and isinstance(then, float)
        if now != then and not (are_numbers and abs(now - then) <= ROUNDING):
            return False
    if first[1] is None or second[1] is None:
        return first[1] == second[1]
    return wkb.loads(first[1]).equals_exact(wkb.loads(second[1]), ROUNDING)


def _vector_difference(first: Path, second: Path) -> str:
    now, then = _features(first), _features(second)
    if len(now) != len(then):
        return f"{len(now)} features, not {len(then)}"
    differing = sum(not _same_feature(*pair) for pair in zip(now, then))
    return f"{differing} of {len(now)} features differ" if differing else ""


def differences(folder: Path, earlier: Path) -> Iterator[str]:
    """A line for each of the earlier run's files that is missing now, or differs by more than rounding."""
    for then in sorted(earlier.rglob("*.*")):
        now = folder / then.relative_to(earlier)
        if not now.exists():
            found = "missing"
        elif then.suffix == ".tif":
            found = _raster_difference(now, then)
        elif then.suffix == ".gpkg":
            found = _vector_difference(now, then)
        else:
            found = "" if now.read_bytes() == then.read_bytes() else "other bytes"
        if found:
            yield f"{then.relative_to(earlier)}: {found}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("runs", nargs="*", help="the start of a run's name")
    arguments = parser.parse_intermixed_args()
    names = [name for name in RUNS if name.startswith(tuple(arguments.runs or [""]))]
    changed = 0
    with headless_qgis() as provider:
        for name in names:
            line = f"{name}: {record(provider, name, arguments.folder / name):.1f} s of CPU"
            if arguments.against:
                found = list(differences(arguments.folder / name, arguments.against / name))
                earlier = (arguments.against / f"{name}.seconds").read_text()
                line += f" (earlier {earlier} s); " + ("; ".join(found) or "the same")
                changed += bool(found)
            print(line, flush=True)
    return changed


if __name__ == "__main__":
    sys.exit(main())
