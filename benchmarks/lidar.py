"""Buildings traced from LiDAR, the ground filter, odd files and scale."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import laspy
import numpy as np
from scipy import ndimage
from shapely.geometry import LineString, Polygon, box
from shapely.ops import unary_union

from ..algorithms.errors import InputError
from ..algorithms.formats.clouds import open_cloud
from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import read_table
from ..algorithms.geometry.polygons import points_in_polygon, polygons_of
from ..algorithms.lidar.classifying import terrain_under
from ..algorithms.lidar.pipeline import lidar_roofs
from ..algorithms.simulation import lidar, sites, truth
from ..algorithms.terrain.ground import bare_earth
from .harness import DATA, Cost, Row, report, run_tool, score, workspace

TILES = {"delft": "delft/tile*.laz", "ign-tiles": "ign-tiles/*.laz"}
TOWN = 320.0  # metres
SPLIT = 0.5  # metres; two buildings this close on opposite sides of a tile's edge are one that was cut


def _plans(path: Path) -> list[Polygon]:
    solids = (feature.geometry for feature in read_table(path).features if feature.geometry)
    faces = ([Polygon(np.array(face.exterior.coords)[:, :2]).buffer(0) for face in solid.geoms] for solid in solids)
    return [max(polygons_of(unary_union(own)), key=lambda part: part.area) for own in faces]


def _crossings(plans: Sequence[Polygon], tiles: Sequence[Path]) -> tuple[int, int]:
    """How many buildings lie in several tiles, and how many pairs face each other across an edge."""
    boxes = [box(*open_cloud(tile).bounds) for tile in tiles]
    edges = unary_union([LineString(area.exterior.coords) for area in boxes]).buffer(SPLIT)
    strips = [plan.intersection(edges).buffer(SPLIT / 2) for plan in plans]
    whole = sum(sum(plan.intersection(area).area > 1 for area in boxes) > 1 for plan in plans)
    return whole, sum(one.intersection(other).length > 4 for i, one in enumerate(strips) for other in strips[:i])


def _unconfirmed(plans: Sequence[Polygon], tiles: Sequence[Path]) -> tuple[int, int]:
    """Buildings over hardly any class-6 point, and those of them that let most pulses through to the ground."""
    clouds = [laspy.read(tile) for tile in tiles]
    xy, classes = np.vstack([c.xyz[:, :2] for c in clouds]), np.hstack([c.classification for c in clouds])
    is_last = np.hstack([np.asarray(c.return_number) == np.asarray(c.number_of_returns) for c in clouds])
    under = (classes[is_last][points_in_polygon(plan, xy[is_last])] for plan in plans)
    others = [own for own in under if np.mean(own == 6) < 0.25]
    return len(others), sum(np.mean(own == 2) > 0.5 for own in others)


def _wiped(tile: Path, folder: Path) -> Path:
    cloud = laspy.read(tile)
    cloud.classification[:] = 0
    cloud.write(folder / tile.name)
    return folder / tile.name


def _traced(wipe: bool) -> Iterator[Row]:
    for name, pattern in TILES.items():
        tiles = sorted(DATA.glob(pattern))
        with workspace() as folder:
            inputs = [_wiped(tile, folder) for tile in tiles] if wipe else tiles
            cost = run_tool("lidarroofs", INPUT=inputs, OUTPUT=folder / "b.gpkg", OUTPUT_CITYJSON=folder / "b.json")
            scores, plans = score("roofs", folder / "b.json", *tiles), _plans(folder / "b.gpkg")
        (whole, split), (others, porous) = _crossings(plans, tiles), _unconfirmed(plans, tiles)
        figures = (
            f"{scores['valid']} of {scores['solids']} valid, {scores['lod2']} LoD2; {scores['points_covered']:.1%} "
            f"covered; RMSE median {scores['rmse_median']:.2f} m; {whole} whole across tile edges, {split} split; "
            f"{others} not building in the survey's classes, {porous} of them see-through; {cost}"
        )
        yield f"{name}, no footprints{', classes wiped' * wipe}", figures


def real_traced() -> Iterator[Row]:
    yield from _traced(wipe=False)


def real_wiped() -> Iterator[Row]:
    yield from _traced(wipe=True)


def real_files() -> Iterator[Row]:
    logging.getLogger("terraroof").setLevel(logging.ERROR)
    for path in sorted(path for name in ("las-formats", "feet", "sparse") for path in DATA.glob(f"{name}/*.la?")):
        try:
            levels = [building.lod for building in lidar_roofs([path]).buildings]
            yield path.name, f"{len(levels)} buildings, {levels.count(2)} LoD2"
        except InputError as error:
            yield path.name, f"refused: {str(error).replace(str(path), path.name)}"


def real_ground() -> Iterator[Row]:
    for path in sorted(DATA.glob("sparse/isprs_samp*.laz")):
        cloud = laspy.read(path)
        found, true = terrain_under(cloud.xyz).holds(cloud.xyz), np.asarray(cloud.classification) == 2
        missed, taken, wrong = np.mean(~found[true]), np.mean(found[~true]), np.mean(found != true)
        yield f"ground of {path.stem}", f"type I {missed:.1%}, type II {taken:.1%}, total {wrong:.1%}"


def real_terrain() -> Iterator[Row]:
    for name in ("turkey/cars.tif", "reunion/s2p.tif"):
        with workspace() as folder:
            cost = run_tool("terrain", INPUT=DATA / name, OUTPUT=folder / "t.tif", OUTPUT_HEIGHT=folder / "h.tif")
            heights = open_raster(folder / "h.tif").read()
        yield f"terrain of {name}", f"{np.mean(heights[np.isfinite(heights)] > 2):.1%} over 2 m above ground; {cost}"


def simulated_terrain() -> Iterator[Row]:
    steep = sites.Site(TOWN, relief=60, tilt=(0.25, 0.1))
    for name, site, blur in (("gentle", sites.Site(TOWN), 0), ("steep", steep, 0), ("blurred", sites.Site(TOWN), 2.5)):
        scene = sites.town(1, site)
        surface, terrain = truth.surfaces(scene, scene.grid(0.5))
        errors = (bare_earth(ndimage.gaussian_filter(surface, blur), 0.5) - terrain)[surface - terrain > 2]
        yield f"simulated terrain under objects, {name}", f"RMSE {np.sqrt(np.mean(errors**2)):.2f} m"


def _repeated_town(copies: int, classified: bool = True) -> tuple[str, Cost]:
    """Run on one LAZ file that holds a simulated town many times, side by side."""
    with workspace() as folder:
        lidar.write_cloud(folder / "town.las", sites.town(1, sites.Site(TOWN, relief=0)))
        town = laspy.read(folder / "town.las")
        town.classification[:] *= classified
        x, y, step = town.X.copy(), town.Y.copy(), round(TOWN / town.header.scales[0])
        with laspy.open(folder / "all.laz", "w", header=town.header) as writer:
            for index in range(copies):
                row, col = divmod(index, int(np.ceil(np.sqrt(copies))))
                town.X, town.Y = x + col * step, y + row * step
                writer.write_points(town.points)
        cost = run_tool(
            "lidarroofs", INPUT=folder / "all.laz", OUTPUT=folder / "b.gpkg", OUTPUT_CITYJSON=folder / "b.json"
        )
        count = len(read_table(folder / "b.gpkg").features)
    return f"{copies * len(x) / 1e6:.1f} million simulated points, {count:,} buildings", cost


def _tenfold(classified: bool) -> Iterator[Row]:
    (small, first), (large, second) = _repeated_town(1, classified), _repeated_town(10, classified)
    yield small, str(first)
    yield large, str(second)
    ratios = f"{second.cpu / first.cpu:.1f} times the CPU, {second.megabytes / first.megabytes:.2f} times the memory"
    yield f"ten times the area, {'with' if classified else 'without'} classes", ratios


def tenfold() -> Iterator[Row]:
    yield from _tenfold(classified=True)


def tenfold_unclassified() -> Iterator[Row]:
    yield from _tenfold(classified=False)


def fifty_million() -> Iterator[Row]:
    subject, cost = _repeated_town(61)
    yield subject, str(cost)


if __name__ == "__main__":
    report(real_traced, real_wiped, real_files, real_ground, real_terrain, simulated_terrain)
    report(tenfold, tenfold_unclassified, fifty_million)
