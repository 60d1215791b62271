"""Heights from shadows: accuracy on real and simulated images, and speed."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from shapely import affinity

from ..algorithms.execution.job import Job
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.vectors import Table, read_table, write_table
from ..algorithms.shadows.outline import OutlineKind
from ..algorithms.shadows.pipeline import ShadowOptions, measure_heights
from ..algorithms.shadows.status import MEASURED
from ..algorithms.simulation import render, sites, truth, views
from ..algorithms.simulation.scene import Scene
from .harness import DATA, Row, report, run_tool, score, workspace
from .shadow_scenes import PAPER, downtown, estate, open_ground, streets


def _photograph(scene: Scene, folder: Path) -> tuple[Path, Table]:
    view = views.map_view(scene, *PAPER[2:], 1.0, views.Conditions(*PAPER[:2], colour=False))
    render.write_view(folder / "image.tif", scene, view)
    return folder / "image.tif", truth.roofs_as_seen(scene, view)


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
            off = [replace(item, geometry=affinity.translate(item.geometry, 2, -2.5)) for item in plans.features]
            for label, outlines in (("roofs", roofs), ("footprints 3 px off", replace(plans, features=off))):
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
    report(real_ikonos, real_cardiff, simulated, partly_outlined, speed)
