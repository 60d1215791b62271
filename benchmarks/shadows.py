"""Heights from shadows: accuracy on real and simulated images, and speed."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box

from ..algorithms.execution.job import Job
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.vectors import Table, read_table, write_table
from ..algorithms.shadows.outline import OutlineKind
from ..algorithms.shadows.pipeline import ShadowOptions, measure_heights
from ..algorithms.shadows.status import MEASURED
from ..algorithms.simulation import render, sites, truth, views
from ..algorithms.simulation.buildings import prism
from ..algorithms.simulation.scene import Scene
from .harness import DATA, Row, report, run_tool, score, workspace

PAPER = (164.1390, 32.80824, 151.8080, 69.55422)  # the sun, then the sensor


def _plan(random: np.random.Generator, x: float, y: float, turn: float) -> Polygon:
    length, width = random.uniform(18, 36), random.uniform(10, 16)
    return affinity.translate(affinity.rotate(box(-length / 2, -width / 2, length / 2, width / 2), turn), x, y)


def open_ground(site: sites.Site, seed: int = 1) -> Scene:
    """Thirty blocks of 6 to 36 m, each with room for its shadow."""
    random = np.random.default_rng(seed)
    places = [(x, y) for x in np.linspace(-190, 190, 6) for y in np.linspace(-210, 160, 5)]
    blocks = [prism(_plan(random, x, y, random.uniform(0, 180)), random.uniform(6, 36)) for x, y in places]
    return sites.built(blocks, site, seed)


def estate(site: sites.Site, seed: int = 1) -> Scene:
    """Thirty blocks, each of whose shadows ends on the facade of a wider one. Those come last in the list."""
    random, casters, catchers = np.random.default_rng(seed), [], []
    for x, y in ((x, y) for x in np.linspace(-220, 240, 6) for y in np.linspace(-280, 180, 5)):
        height, turn = random.uniform(24, 36), random.uniform(5, 25)
        gap = (1 - random.uniform(0.3, 0.6)) * height / np.tan(np.radians(PAPER[1])) + 12
        away = -gap * np.array([np.sin(np.radians(PAPER[0])), np.cos(np.radians(PAPER[0]))])
        casters.append(prism(_plan(random, x, y, turn), height))
        wide = affinity.translate(affinity.rotate(box(-27, -6, 27, 6), turn), x + away[0], y + away[1])
        catchers.append(prism(wide, random.uniform(28, 34)))
    return sites.built(casters + catchers, site, seed)


def streets(side: int) -> Scene:
    """side × side blocks, 45 m apart, so that the taller ones shade their neighbours."""
    random, places = np.random.default_rng(1), 45.0 * (np.arange(side) - side / 2)
    blocks = [prism(_plan(random, x, y, 15), random.uniform(6, 28)) for x in places for y in places]
    return sites.built(blocks, sites.Site(45.0 * side + 120, relief=0))


def downtown(seed: int) -> Scene:
    """Twenty-five city blocks of up to four buildings, 2 to 15 m apart: low ones, middling ones and a few towers."""
    random, blocks = np.random.default_rng(seed), []
    lots = [80 * block + side for block in range(-2, 3) for side in (-15, 16)]
    for x, y in ((x, y) for x in lots for y in lots if random.random() > 0.2):
        east, north = random.uniform(8, 14.5, 2)
        height = random.uniform(*random.choice([(4, 10), (12, 32), (35, 90)], p=(0.5, 0.4, 0.1)))
        plan = box(x - east, y - north, x + east, y + north)
        blocks.append(prism(affinity.rotate(plan, 25 * seed, origin=(0, 0)), height))
    return sites.built(blocks, sites.Site(560, relief=0), seed)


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
