"""Simulated scenes that try heights from shadows: open ground, facades, a dense centre, and woods by a lake."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from osgeo import gdal
from shapely import affinity
from shapely.geometry import Point, Polygon, box

from ..algorithms.execution.job import Job
from ..algorithms.simulation import materials, render, sites, views
from ..algorithms.simulation.buildings import house, prism, tree
from ..algorithms.simulation.scene import Scene

PAPER = (164.1390, 32.80824, 151.8080, 69.55422)  # the sun, then the sensor
SHORE_WAVE = (6.0, 23.0)  # metres: how far the lake's shore swings, and over what distance for a radian
LAKE_WIDTH = 70.0  # metres
COLOURS = {"water": (24, 36, 40), "litter": (36, 46, 30), "conifer": (30, 46, 30)}  # about as dark as shaded grass
INFRARED = {"water": (8, 8, 8), "litter": (70, 70, 70), "conifer": (120, 120, 120)}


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


@dataclass(frozen=True)
class LakeAndWoods:
    """Ground cover: a lake north of a wavy shore, and lawns among dark leaf litter south of it."""

    lawns: materials.Landscape
    shore: float  # metres north of the centre
    is_infrared: bool = False

    def colour(self, x: np.ndarray, y: np.ndarray, pixel_size: float) -> np.ndarray:
        paints = {name: np.array(paint)[:, None] for name, paint in (INFRARED if self.is_infrared else COLOURS).items()}
        east, north = x - self.lawns.centre[0], y - self.lawns.centre[1]
        lawn = self.lawns.colour(x, y, pixel_size) * (1.5 if self.is_infrared else 1)
        mottle = materials.grain(east, north, 0.3, pixel_size, self.lawns.seed)
        is_wooded = materials.grain(east, north, 5.0, pixel_size, self.lawns.seed) > 0.1
        land = np.where(is_wooded, paints["litter"] * (1 + 0.2 * mottle), lawn)
        return np.where(self.is_water(x, y), paints["water"] * (1 + 0.02 * mottle), land).astype(np.float32)

    def is_water(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The lake's western half has a far shore. The eastern half runs off the image."""
        east, north = x - self.lawns.centre[0], y - self.lawns.centre[1]
        out = north - self.shore - SHORE_WAVE[0] * np.sin(east / SHORE_WAVE[1])
        return (out > 0) & ((out < LAKE_WIDTH) | (east > 0))


def lakeside(seed: int = 1, size: float = 300.0) -> Scene:
    """Rows of houses with eaves of 3 to 6 m among tall conifers. The first row stands on the shore of a lake."""
    random = np.random.default_rng(seed)
    shore = size / 10
    houses = []
    for row in range(int(size / 2 // 38)):
        for x in np.arange(-size / 2 + 25, size / 2 - 15, 28):
            y = shore + SHORE_WAVE[0] * np.sin(x / SHORE_WAVE[1]) - random.uniform(8, 13) - 38 * row
            plan = (x, y, random.uniform(12, 17), random.uniform(7, 10))
            form = str(random.choice(["flat", "gabled", "hipped"]))
            paint = tuple(random.uniform(70, 190) * random.uniform(0.9, 1.1, 3))
            turn = random.uniform(0, 180)
            houses.append(house(*plan, random.uniform(3, 6), form, azimuth=turn, pitch=22, colour=paint))  # type: ignore[arg-type]
    trees = []
    for number in range(int(size**2 / 260)):
        x, y = random.uniform(-size / 2, size / 2), random.uniform(-size / 2, shore - SHORE_WAVE[0])
        radius = random.uniform(2.5, 5)
        if min(each.footprint.distance(Point(x, y)) for each in houses) > radius:
            trees.append(replace(tree(x, y, random.uniform(8, 20), radius, number), colour=COLOURS["conifer"]))
    scene = sites.built([*houses, *trees], sites.Site(size, relief=0), seed)
    return replace(scene, cover=LakeAndWoods(scene.cover, shore))  # type: ignore[arg-type]


def photograph(
    path: Path, scene: Scene, angles: tuple[float, ...], pixel: float, bands: int = 1, job: Job | None = None
) -> views.SimulatedView:
    """Write an image on the map: grey, in colour, or for `lakeside` with near infrared as a fourth band."""
    view = views.map_view(scene, angles[2], angles[3], pixel, views.Conditions(angles[0], angles[1], bands > 1))
    render.write_view(path, scene, view, job)
    cover: object = scene.cover
    if not isinstance(cover, LakeAndWoods):
        return view
    stack = gdal.Translate("", str(path), format="MEM")
    if bands == 4:
        trees = tuple(replace(each, colour=INFRARED["conifer"]) for each in scene.trees)
        infrared = replace(scene, cover=replace(cover, is_infrared=True), trees=trees)  # type: ignore[arg-type]
        render.write_view(path, infrared, view, job)
        stack.AddBand(gdal.GDT_Byte)
        stack.GetRasterBand(4).WriteArray(gdal.Open(str(path)).ReadAsArray()[1])
    is_water = cover.is_water(*view.grid.centres())
    for band in map(stack.GetRasterBand, range(1, bands + 1)):  # water mirrors the sky, so no shadow shows on it
        values = band.ReadAsArray()
        band.WriteArray(np.where(is_water, np.maximum(values, np.percentile(values[is_water], 20)), values))
    gdal.GetDriverByName("GTiff").CreateCopy(str(path), stack, options=["ALPHA=NO"])
    return view
