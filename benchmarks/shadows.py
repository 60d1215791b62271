"""Heights from shadows: accuracy on real and simulated images, and speed."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from shapely import affinity

from ..algorithms.angles.pipeline import Angles
from ..algorithms.execution.job import Job
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.vectors import Table, read_table, write_table
from ..algorithms.shadows.outline import OutlineKind
from ..algorithms.shadows.pipeline import ShadowOptions, measure_heights
from ..algorithms.shadows.status import MEASURED
from ..algorithms.simulation import sites, truth
from ..algorithms.simulation.scene import Scene
from .harness import DATA, Row, report, run_tool, score, workspace
from .shadow_scenes import PAPER, downtown, estate, lakeside, open_ground, photograph, streets
from .shadow_weights import TURKEY, TURKEY_VIEWS, summary

KNOWN = (23, 31, 48, 97, 104)  # ids in turkey
LAKESIDE_VIEWS = (((160, 42, 0, 90), 3), ((195, 55, 80, 80), 1), ((170, 35, 300, 84), 4))  # angles, and bands


def _photograph(scene: Scene, folder: Path) -> tuple[Path, Table]:
    view = photograph(folder / "image.tif", scene, PAPER, 1.0)
    return folder / "image.tif", truth.roofs_as_seen(scene, view)


def _measured(image: Path, outlines: Table, angles: Any, dem: Path | None = None, **options: Any) -> list[dict]:
    with Job(settings=Settings(workers=1, processes=False)) as job:
        survey = measure_heights(image, outlines, angles, dem, ShadowOptions(**options), job)
    return [item.attributes for item in survey.footprints().features]


def _summary(rows: list[dict], truth_field: str = "ref_height") -> str:
    rows = [row for row in rows if row[truth_field]]
    errors = np.array([abs((row["height"] or np.inf) - row[truth_field]) for row in rows])
    sigmas = np.array([row["height_sigma"] or np.nan for row in rows])
    return summary(errors, sigmas, np.array([row["status"] in MEASURED for row in rows]))


def _moved(outlines: Table, east: float, north: float) -> Table:
    features = [replace(item, geometry=affinity.translate(item.geometry, east, north)) for item in outlines.features]
    return replace(outlines, features=features)


def real_turkey() -> Iterator[Row]:
    roofs, footprints, shifted = [], [], []
    plans = read_table(TURKEY / "footprints.geojson")
    start = time.process_time()
    for view, angles in TURKEY_VIEWS.items():
        outlines = read_table(TURKEY / f"roofs_{view}.geojson")
        roofs.append(_measured(TURKEY / f"{view}.tif", outlines, angles, TURKEY / "dtm.tif"))
        yield f"turkey, roofs and a DEM, {view}", _summary(roofs[-1])
    rate = sum(map(len, roofs)) / (time.process_time() - start)
    yield "turkey, roofs and a DEM, both views", f"{_summary(roofs[0] + roofs[1])}; {rate:.0f} a CPU second"
    for view, angles in TURKEY_VIEWS.items():
        footprints += _measured(TURKEY / f"{view}.tif", plans, angles, kind=OutlineKind.FOOTPRINT)
        shifted += _measured(TURKEY / f"{view}.tif", _moved(plans, 3, -2.7), angles, kind=OutlineKind.FOOTPRINT)
    yield "turkey, footprints and no DEM", _summary(footprints)
    yield "the same, 4 m off", _summary(shifted)


def turkey_without_angles() -> Iterator[Row]:
    outlines = read_table(TURKEY / "roofs_left.geojson")
    for item in outlines.features:
        item.attributes["known"] = item.attributes["ref_height"] if item.attributes["id"] in KNOWN else None
    outlines = replace(outlines, fields={**outlines.fields, "known": float})
    rows = _measured(TURKEY / "left.tif", outlines, None, TURKEY / "dtm.tif", known_height="known")
    angles = ", ".join(f"{rows[0][name]:.0f}°" for name in Angles._fields)
    yield "turkey, left roofs, no angles and five known heights", f"{_summary(rows)}; angles {angles}"


def woods_and_water() -> Iterator[Row]:
    """Atlanta's houses have no reference heights, and its angles are guessed; none has over three storeys."""
    folder = DATA / "towns" / "atlanta"
    rows = _measured(folder / "pan.tif", read_table(folder / "buildings.geojson"), (158, 30, 0, 90), kind=1)
    heights = [row["height"] for row in rows if row["height"]]
    yield "atlanta", f"{len(heights)} of {len(rows)} houses have a height, the greatest {max(heights):.1f} m"
    rows = []
    for seed, (angles, bands) in enumerate(LAKESIDE_VIEWS, 1):
        with workspace() as folder:
            scene = lakeside(seed)
            photograph(folder / "image.tif", scene, angles, 0.6, bands)
            rows += _measured(folder / "image.tif", truth.footprints(scene), angles, kind=1)
    worst = max(abs(row["height"] - row["eave_height"]) for row in rows if row["height"])
    yield "simulated, lakeside in the woods", f"{_summary(rows, 'eave_height')}; the worst is {worst:.1f} m wrong"


def ridges() -> Iterator[Row]:
    scene, angles = sites.town(1), (150, 48, 250, 70)
    with workspace() as folder:
        view = photograph(folder / "image.tif", scene, angles, 0.5, 3)
        truth.write_surfaces(None, folder / "dem.tif", scene, 2.0)
        rows = _measured(folder / "image.tif", truth.roofs_as_seen(scene, view), angles, folder / "dem.tif")
    gabled = sum(row["roof_type"] == "gabled" for row in rows)
    found = [row for row in rows if row["ridge_height"]]
    errors = [row["ridge_height"] - row["height_in"] for row in found]
    false = sum(row["roof_type"] == "flat" for row in found)
    yield "simulated town, eaves", _summary(rows, "eave_height")
    yield "its ridges", f"{len(found)} found, {false} false, of {gabled} gabled; worst {np.abs(errors).max():.2f} m"


def _run_real(image: Path, roofs: Path, folder: Path) -> list[dict[str, Any]]:
    run_tool("shadowheight", INPUT=image, OUTLINES=roofs, OUTPUT=folder / "heights.gpkg")
    return [item.attributes for item in read_table(folder / "heights.gpkg").features]


def real_ikonos() -> Iterator[Row]:
    roofs = read_table(DATA / "ikonos" / "roofs.geojson")
    clear = replace(roofs, features=[item for item in roofs.features if item.attributes["shadow"] == "clear"])
    with workspace() as folder:
        rows = _run_real(DATA / "ikonos" / "po_97258_pan_0000000.tif", DATA / "ikonos" / "roofs.geojson", folder)
        for name, reference in (("clear", clear), ("all", roofs)):
            write_table(folder / "reference.geojson", reference)
            found = score("heights", folder / "heights.gpkg", folder / "reference.geojson")
            figures = (
                f"median error {found['median']:.2f} m; {found['within_3m']:.0%} of {found['reference']} within 3 m"
            )
            yield f"ikonos, {name} roofs", figures
    misses = [row for row in rows if row["height"] is None or abs(row["height"] - row["ref_height"]) > 3]
    unmarked = [row for row in misses if row["status"] in MEASURED]
    listed = ", ".join(f"{row['height'] - row['ref_height']:+.1f} ± {row['height_sigma']:.1f} m" for row in unmarked)
    yield "ikonos, errors over 3 m", f"{len(misses) - len(unmarked)} of {len(misses)} marked; the others: {listed}"


def real_cardiff() -> Iterator[Row]:
    for name in ("P1", "P3"):
        with workspace() as folder:
            rows = _run_real(DATA / "cardiff" / f"{name}.tif", DATA / "cardiff" / f"{name}_roofs.geojson", folder)
        for row in rows:
            found = f"{row['height']} ± {row['height_sigma']} m, {row['status']}"
            yield f"cardiff, {row['id']}", f"{found}; reference {row['ref_height']} m"


def simulated() -> Iterator[Row]:
    cases = {
        "level ground": open_ground(sites.Site(500, relief=0)),
        "facades": estate(sites.Site(640, relief=0)),
        "slopes, with a DEM": open_ground(sites.Site(500, tilt=(0.05, 0.12))),
    }
    for name, scene in cases.items():
        with workspace() as folder, Job() as job:
            image, roofs = _photograph(scene, folder)
            dem = folder / "dem.tif" if "DEM" in name else None
            if dem:
                truth.write_surfaces(None, dem, scene, 2.0)
            plans = truth.footprints(scene)
            for label, outlines in (("roofs", roofs), ("footprints 3 px off", _moved(plans, 2, -2.5))):
                options = ShadowOptions(OutlineKind(outlines is not roofs))
                found = measure_heights(image, outlines, PAPER, dem, options, job).footprints().features[:30]
                errors = [(item.attributes["height"] or 0) - item.attributes["height_in"] for item in found]
                yield f"simulated, {name}, {label}", f"RMSE {np.sqrt(np.mean(np.square(errors))):.2f} m"


def partly_outlined() -> Iterator[Row]:
    """Every roof of a dense town is measured once, with three quarters of the others left out of the layer."""
    with workspace() as folder, Job() as job:
        image, roofs = _photograph(downtown(1), folder)
        quarters = [replace(roofs, features=roofs.features[start::4]) for start in range(4)]
        found = [measure_heights(image, each, PAPER, job=job).footprints() for each in quarters]
    rows = [item.attributes for table in found for item in table.features]
    misses = [row for row in rows if abs((row["height"] or 0) - row["height_in"]) > 3]
    marked = sum(row["status"] not in MEASURED for row in misses)
    figures = f"{len(rows) - len(misses)} of {len(rows)} within 3 m; {marked} of the others marked"
    yield "simulated, dense town, a quarter outlined", figures


def speed() -> Iterator[Row]:
    with workspace() as folder:
        image, roofs = _photograph(streets(32), folder)
        count = len(roofs.features)
        with Job(settings=Settings(workers=1, processes=False)) as job:
            start = time.process_time()
            measure_heights(image, roofs, PAPER, job=job)
            rate = count / (time.process_time() - start)
        yield f"{count:,} simulated buildings, one core", f"{rate:.0f} buildings a CPU second"
        write_table(folder / "roofs.gpkg", roofs)
        cost = run_tool("shadowheight", INPUT=image, OUTLINES=folder / "roofs.gpkg", OUTPUT=folder / "heights.gpkg")
        yield "the same through qgis_process", f"{count / cost.wall:.0f} buildings a second; {cost}"


if __name__ == "__main__":
    report(
        real_turkey,
        turkey_without_angles,
        real_ikonos,
        real_cardiff,
        woods_and_water,
        ridges,
        simulated,
        partly_outlined,
        speed,
    )
