"""The roof model: its fit and speed on real buildings, the paper's test in simulation, and its growth with size."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box

from ..algorithms.execution.job import Job
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.vectors import Table, read_table
from ..algorithms.geometry.polygons import intersection_over_union
from ..algorithms.geometry.solid import GROUND
from ..algorithms.lidar.pipeline import LidarOptions, lidar_roofs
from ..algorithms.roofs.city import City
from ..algorithms.roofs.pipeline import model_building
from ..algorithms.simulation import lidar, sites
from ..algorithms.simulation.scene import Scene
from .harness import DATA, Row, report, score, workspace
from .roof_scores import Scores, score_roofs

ALONE = Settings(workers=1, processes=False)


def model_town(scene: Scene, scanner: lidar.Scanner, regularize: bool) -> tuple[City, Scores]:
    """Without footprints, as in the paper."""
    with workspace() as folder, Job(settings=ALONE) as job:
        lidar.write_cloud(folder / "town.las", scene, scanner)
        city = lidar_roofs([folder / "town.las"], options=LidarOptions(regularize=regularize), job=job)
    solids = [solid for building in city.buildings for solid in building.solids]
    return city, score_roofs(solids, [face for building in scene.buildings for face in building.faces])


def sparse_town() -> Iterator[Row]:
    scene = sites.town(3, sites.Site(400))
    for regularize in (True, False):
        _, scores = model_town(scene, lidar.Scanner(density=1.3, noise=0.1), regularize)
        subject = f"{len(scene.buildings)} simulated buildings, 1.3 points/m², 0.1 m noise"
        yield subject + ", not regularised" * (not regularize), str(scores)


def _terrace(houses: int) -> tuple[np.ndarray, Polygon]:
    """Gabled houses of 6 × 10 m and unequal heights, in rows of twelve, as one building with 8 points/m²."""
    random, outline = np.random.default_rng(0), box(0, 0, 72, 10 * houses / 12)
    x, y = random.uniform((0, 0), outline.bounds[2:], (round(8 * outline.area), 2)).T
    eaves = random.uniform(6, 12, houses)[(x // 6 + y // 10 * 12).astype(int)]
    return np.column_stack([x, y, eaves + 3 - np.abs(x % 6 - 3) + random.normal(0, 0.03, len(x))]), outline


def growth() -> Iterator[Row]:
    for houses in (12, 48, 216):
        (points, outline), start = _terrace(houses), time.process_time()
        building = model_building(points, outline, 0.0)
        seconds = time.process_time() - start
        yield (
            f"one simulated building of {len(points):,} points and {2 * houses} faces",
            f"{seconds:.2f} s CPU, {seconds / len(points) * 1e6:.0f} µs a point; RMSE {building.rmse:.2f} m",
        )


def _delft(clouds: list[Path], tiles: list[Path]) -> str:
    footprints = read_table(DATA / "delft" / "footprints.gpkg")
    with workspace() as folder, Job(settings=ALONE) as job:
        start = time.process_time()
        city = lidar_roofs(clouds, footprints, crs="EPSG:28992", job=job)
        each = (time.process_time() - start) / len(city.buildings)
        city.write_cityjson(folder / "delft.city.json")
        found = score("roofs", folder / "delft.city.json", *tiles)
    return (
        f"{found['valid']} of {len(city.buildings)} valid, {found['lod2']} LoD2; RMSE median {found['rmse_median']} m, "
        f"p95 {found['rmse_p95']} m; {found['roof_faces_mean']:.2f} faces; {1000 * each:.0f} ms CPU a building, "
        "reading included"
    )


def real_delft() -> Iterator[Row]:
    tiles = sorted((DATA / "delft").glob("tile*.laz"))
    yield "Delft with footprints", _delft(tiles, tiles)
    yield "Delft, a fifth of the points, scored on all", _delft([DATA / "delft" / "thinned.laz"], tiles)


def real_city3d() -> Iterator[Row]:
    for name in ("dutch", "vaihingen", "landmarks"):
        cloud, footprints = DATA / "city3d" / f"{name}.laz", read_table(DATA / "city3d" / f"{name}.geojson")
        with workspace() as folder, Job(settings=ALONE) as job:
            lidar_roofs([cloud], footprints, crs="EPSG:28992", job=job).write_cityjson(folder / "city.json")
            found = score("roofs", folder / "city.json", cloud)
        yield (
            f"City3D's {name} buildings",
            f"{found['valid']} of {found['solids']} valid; RMSE median {found['rmse_median']} m, "
            f"p95 {found['rmse_p95']} m; {found['points_covered']:.1%} covered; {found['ok']} ok, "
            f"{found['ok_with_rmse_over_1m']} of them with an RMSE over 1 m",
        )


def _delft_blocks(footprints: Table | None) -> City:
    """The ground plans do not depend on the level of detail, and blocks are quick."""
    with Job(settings=ALONE) as job:
        tiles, options = sorted((DATA / "delft").glob("tile*.laz")), LidarOptions(lods=("1.2",))
        return lidar_roofs(tiles, footprints, crs="EPSG:28992", options=options, job=job)


def real_terraces() -> Iterator[Row]:
    houses = [feature.geometry for feature in read_table(DATA / "delft" / "footprints.gpkg").features]
    solids = [solid for building in _delft_blocks(None).buildings for solid in building.solids]
    plans = [solid.polygon(solid.of_kind(GROUND)[0]) for solid in solids]
    plans = [plan for plan in plans if any(plan.intersection(house).area > 1 for house in houses)]
    matched = sum(any(intersection_over_union(house, plan) > 0.5 for plan in plans) for house in houses)
    yield "Delft without footprints", f"{matched} of {len(houses)} houses matched at IoU 0.5, by {len(plans)} solids"


def real_shift() -> Iterator[Row]:
    footprints = read_table(DATA / "delft" / "footprints.gpkg")

    def volumes(city: City) -> np.ndarray:
        return np.array([sum(solid.volume for solid in building.solids) for building in city.buildings])

    true = volumes(_delft_blocks(footprints))
    for x, y in ((2.0, 0.0), (-4.3, 5.1)):
        moved = [replace(item, geometry=affinity.translate(item.geometry, x, y)) for item in footprints.features]
        city = _delft_blocks(replace(footprints, features=moved))
        left = np.hypot(*np.add(city.shift, (x, y)))
        changed = (np.abs(volumes(city) / true - 1) > 0.1).sum()
        yield (
            f"Delft's footprints moved by {np.hypot(x, y):.1f} m",
            f"{left:.2f} m left; {changed} of {len(true)} blocks' volumes changed by over 10%",
        )


if __name__ == "__main__":
    report(real_delft, real_city3d, real_terraces, real_shift, sparse_town, growth)
