"""The labelled images that the scores are fitted on: real towns, altered copies of them, and simulated ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from shapely import affinity, ops
from shapely.geometry import Point, Polygon, box

from ...algorithms.formats.rasters import open_raster
from ...algorithms.formats.vectors import Table, read_table
from ...algorithms.geometry.grid import Grid, Window
from ...algorithms.geometry.interpolation import bilinear_grid
from ...algorithms.geometry.polygons import polygons_of
from ...algorithms.outlines.chip import Chip, make_chip
from ...algorithms.outlines.image import WorkingImage
from ...algorithms.outlines.radiometry import measure_radiometry
from ...algorithms.outlines.rings import rasterised, ring_of
from ...algorithms.simulation import sites, truth, views
from ...algorithms.simulation.buildings import TrueBuilding, prism
from ...algorithms.simulation.render import render
from ...algorithms.simulation.scene import Scene
from ..harness import DATA

TOWNS = {name: DATA / "towns" / name for name in ("atlanta", "austin", "chicago", "kampala", "tanzania")}
TOWNS["brazil"] = DATA / "brazil"
IKONOS = DATA / "ikonos" / "po_97258_pan_0000000.tif"
TURKEY = DATA / "turkey-shadows"
DOWNTOWN = Window(0, 600, 1500, 1200)  # holds all of its labelled roofs
SIMULATED = "simulated"
COARSEST = 1.4  # metres
PAVED = 0.2  # the share of plots with paving, which casts no shadow and is no building
KERB = 0.02  # metres
PLOT = 60  # metres between the odd buildings


@dataclass(frozen=True, eq=False)
class LabelledImage:
    """Bands as (band, row, column), and the roofs in its pixels."""

    town: str
    bands: np.ndarray
    cell: float
    roofs: list[Polygon]
    is_original: bool = True
    is_complete: bool = True  # whether the rest is known to be ground, and the search is fitted on it

    def chip(self) -> Chip:
        return make_chip(self.bands, measure_radiometry([self.bands]), self.cell, None)

    def labels(self) -> np.ndarray:
        """For each pixel, the number of its roof from 1, or 0."""
        labels = np.zeros(self.bands.shape[1:], np.int32)
        for number, roof in enumerate(self.roofs, 1):
            labels[rasterised(ring_of(roof), labels.shape)] = number
        return labels


def _in_pixels(table: Table, grid: Grid, window: Window) -> list[Polygon]:
    frame = box(-0.5, -0.5, window.width - 0.5, window.height - 0.5)
    shapes = (item.geometry for item in table.in_crs(grid.crs).features if item.geometry)
    moved = (
        ops.transform(lambda x, y, *_: grid.part(window).to_pixel(np.array(x), np.array(y)), shape) for shape in shapes
    )
    return [part for shape in moved for part in polygons_of(shape.buffer(0).intersection(frame))]


def _read(town: str, path: Path, labels: Path, window: Window | None = None) -> LabelledImage:
    image = WorkingImage.of(open_raster(path))
    window = window or image.grid.window
    return LabelledImage(town, image.read(window), image.cell, _in_pixels(read_table(labels), image.grid, window))


def _resampled(image: LabelledImage, factor: float) -> LabelledImage:
    """With pixels `factor` times as large."""
    rows, cols = ((np.arange(int(size / factor)) + 0.5) * factor - 0.5 for size in image.bands.shape[1:])
    blur = 0.5 * np.sqrt(factor**2 - 1)
    bands = np.array([bilinear_grid(ndimage.gaussian_filter(band, blur), rows, cols) for band in image.bands])
    shift = 0.5 / factor - 0.5
    roofs = [affinity.affine_transform(roof, [1 / factor, 0, 0, 1 / factor, shift, shift]) for roof in image.roofs]
    return replace(image, bands=bands, cell=image.cell * factor, roofs=roofs, is_original=False)


def _toned(image: LabelledImage, random: np.random.Generator, is_grey: bool) -> LabelledImage:
    """With another saturation, another tone curve for each band, and noise."""
    bands = np.maximum(image.bands / np.nanpercentile(image.bands, 99.7), 0)
    grey = bands.mean(axis=0, keepdims=True)
    bands = grey if is_grey else np.maximum(grey + random.uniform(0.6, 1.4) * (bands - grey), 0)
    gamma = random.uniform(0.75, 1.5) * random.uniform(0.88, 1.12, (len(bands), 1, 1))
    noise = random.normal(0, random.uniform(0, 0.01), grey.shape)
    return replace(image, bands=(bands**gamma + noise).astype(np.float32))


def _copies(image: LabelledImage, random: np.random.Generator) -> Iterator[LabelledImage]:
    """The image, a copy with a colour cast, a grey one, and a coarse one whose buildings pass for larger ones."""
    yield image
    yield _toned(_resampled(image, random.uniform(1.2, 1.6)), random, False)
    if len(image.bands) > 1:
        yield _toned(_resampled(image, random.uniform(1.4, 2.0)), random, True)
        coarse = _toned(_resampled(image, random.uniform(1.8, 2.6)), random, random.random() < 0.5)
        yield replace(coarse, cell=coarse.cell * random.uniform(1.0, max(COARSEST / coarse.cell, 1)))


def _odd_plan(random: np.random.Generator) -> Polygon:
    """A tank, a hall, or a plan with a notch or with corners that are not square."""
    length, width = random.uniform(14, 42), random.uniform(12, 30)
    plan = box(-length / 2, -width / 2, length / 2, width / 2)
    corners = np.array(plan.exterior.coords)[:4]
    plans = [
        Point(0, 0).buffer(random.uniform(6, 14)),
        Point(0, 0).buffer(random.uniform(10, 22)),
        plan,
        plan.difference(affinity.translate(plan, *random.uniform(0.35, 0.6, 2) * (length, width))),
        Polygon(1.2 * corners[:3]),
        Polygon(corners + random.uniform(-3, 3, (4, 2))),
    ]
    return affinity.rotate(plans[random.integers(len(plans))], random.uniform(0, 360))


def _works(seed: int, random: np.random.Generator) -> Scene:
    """A field of tanks and odd buildings, which the real towns lack, and of paving."""
    stations = PLOT * np.arange(-2, 3)
    bodies = []
    for x in stations:
        for y in stations:
            colour = tuple(random.uniform(70, 230) * random.uniform(0.9, 1.1, 3))
            if random.random() < PAVED:
                plan = affinity.rotate(
                    box(-25, -5, random.uniform(-5, 25), random.uniform(0, 10)), random.uniform(0, 360)
                )
                bodies.append(prism(affinity.translate(plan, x, y), KERB, colour))
            else:
                plan = affinity.scale(_odd_plan(random), *[random.uniform(0.6, 1.1)] * 2)
                bodies.append(prism(affinity.translate(plan, x, y), random.uniform(4, 20), colour))
    return sites.built(bodies, sites.Site(5.2 * PLOT, relief=0, contrast=random.uniform(0, 1.5)), seed)


def _halls(seed: int, random: np.random.Generator) -> Scene:
    """Halls and towers with skylights and lift houses, which are no buildings of their own."""
    bodies = []
    for x, y in (np.array(list(np.ndindex(3, 3))) - 1) * 2 * PLOT:
        length, width, turn = random.uniform(30, 90), random.uniform(18, 48), random.uniform(0, 360)
        height = random.uniform(7, 700 / np.sqrt(length * width))
        parts = [(box(-length / 2, -width / 2, length / 2, width / 2), height)]
        extent = random.uniform(0.04, 0.25) * length, random.uniform(0.15, 0.6) * width
        for along in np.linspace(-0.5, 0.5, random.integers(3, 7))[1:-1] * length:
            part = affinity.scale(box(along - 0.5, -0.5, along + 0.5, 0.5), *extent)
            parts.append((part, height + random.uniform(0.2, 3)))
        tones = random.uniform(60, 230, 2)
        for number, (part, top) in enumerate(parts):
            plan = affinity.translate(affinity.rotate(part, turn, (0, 0)), x, y)
            bodies.append(prism(plan, top, (tones[min(number, 1)],) * 3))
    return sites.built(bodies, sites.Site(6.2 * PLOT, relief=0), seed)


def _blocks(seed: int, random: np.random.Generator) -> Scene:
    """City blocks, each of two rows of buildings that stand wall to wall."""
    bodies, turn = [], random.uniform(0, 90)
    for x, y in (np.array(list(np.ndindex(2, 2))) - 0.5) * 1.4 * PLOT:
        eaves, depth = random.uniform(6, 16), random.uniform(12, 26)
        for row in (-1, 0):
            walls = np.linspace(-0.5, 0.5, random.integers(4, 7)) * PLOT
            for left, right in zip(walls, walls[1:]):
                plan = affinity.rotate(box(x + left, y + row * depth, x + right, y + (row + 1) * depth), turn, (0, 0))
                bodies.append(prism(plan, eaves + random.exponential(1), (random.uniform(110, 230),) * 3))
    return sites.built(bodies, sites.Site(3.8 * PLOT, relief=0), seed)


def _is_building(body: TrueBuilding, scene: Scene) -> bool:
    is_on_a_roof = any(other is not body and other.footprint.contains(body.footprint) for other in scene.buildings)
    return body.height > 2 * KERB and not is_on_a_roof


def _with_domes(image: LabelledImage, sun_azimuth: float, random: np.random.Generator) -> LabelledImage:
    """The round roofs shaded as domes."""
    rows, cols = np.indices(image.bands.shape[1:])
    bands, azimuth = image.bands.copy(), np.radians(sun_azimuth)
    for roof in image.roofs:
        if roof.length**2 < 13 * roof.area:
            radius = np.sqrt(roof.area / np.pi)
            x, y = (cols - roof.centroid.x) / radius, (rows - roof.centroid.y) / radius
            slope = random.uniform(0, 0.95)
            sunwards = slope * (x * np.sin(azimuth) - y * np.cos(azimuth))
            upwards = np.sqrt(np.maximum(1 - slope**2 * (x * x + y * y), 0))
            bands *= np.where(x * x + y * y < 1, 0.25 + 0.75 * np.maximum(upwards + sunwards, 0), 1)
    return replace(image, bands=bands)


def _simulated(scene: Scene, random: np.random.Generator) -> LabelledImage:
    """Half are grey, and two in three are seen off nadir. The benchmarks' towns have other seeds."""
    light = views.Conditions(random.uniform(0, 360), random.uniform(35, 65), colour=scene.seed % 2 == 0)
    elevation = random.uniform(62, 80) if scene.seed % 3 else 90
    view = views.map_view(scene, random.uniform(0, 360), elevation, random.uniform(0.45, 0.8), light)
    standing = tuple(body for body in scene.buildings if _is_building(body, scene))
    roofs = _in_pixels(truth.roofs_as_seen(replace(scene, buildings=standing), view), view.grid, view.grid.window)
    image = LabelledImage(SIMULATED, render(scene, view).astype(np.float32), view.pixel_size, roofs)
    return _with_domes(image, light.sun_azimuth, random)


def city_blocks() -> Iterator[LabelledImage]:
    """They are for clicks alone: the search has dense towns enough."""
    random = np.random.default_rng(1)
    for seed in range(123, 127):
        yield replace(_simulated(_blocks(seed, random), random), is_complete=False)


def labelled_images() -> Iterator[LabelledImage]:
    """All of them, the same on every run."""
    random = np.random.default_rng(0)
    for town, folder in TOWNS.items():
        for path in sorted(folder.glob("*.tif")):
            yield from _copies(_read(town, path, folder / "buildings.geojson"), random)
    downtown = replace(_read("ikonos", IKONOS, IKONOS.with_name("roofs.geojson"), DOWNTOWN), is_complete=False)
    yield downtown
    for seed in range(100, 115):
        yield _simulated(_works(seed, random) if seed % 5 < 2 else sites.town(seed, sites.Site(260)), random)
    for seed in range(115, 123):
        yield _simulated(_halls(seed, random), random)
    for factor in (1.05, 1.3):
        yield _toned(_resampled(downtown, factor), random, True)
    yield _read("turkey", TURKEY / "right.tif", TURKEY / "roofs_right.geojson")
    coarse = _resampled(_read("turkey", TURKEY / "left.tif", TURKEY / "roofs_left.geojson"), 1.5)
    yield replace(_toned(coarse, random, True), cell=1.0)
    yield from city_blocks()
