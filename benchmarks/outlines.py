"""Building outlines: accuracy on real and simulated images, what each part gains, and time beside Canny's filter."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from osgeo import gdal
from shapely import affinity
from shapely.geometry import Point, Polygon, box
from skimage.feature import canny

from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import Table, read_table, write_table
from ..algorithms.geometry.polygons import intersection_over_union, polygons_of
from ..algorithms.outlines.pipeline import find_outlines, refine_outline
from ..algorithms.outlines.tasks import OutlineVariant
from ..algorithms.simulation import sites, truth, views
from ..algorithms.simulation.buildings import Tree, TrueBuilding, prism, tree
from ..algorithms.simulation.render import write_view
from ..algorithms.simulation.scene import Scene
from .harness import Row, report, run_tool, score, workspace
from .outline_fit.examples import anywhere, middle
from .outline_fit.folds import RIGHT
from .outline_fit.samples import IKONOS, TOWNS, TURKEY
from .outline_fit.tables import left_out
from .outline_towns import OutlineTally, alone, clicked, in_town, searched, whole

FIVE = [town for town in TOWNS if town != "brazil"]
BRAZIL = sorted(TOWNS["brazil"].glob("*.tif"))
ROOFS = IKONOS.with_name("roofs.geojson")
PIXEL = 0.5  # metres, in the simulated towns
BLOCK = 3  # times the roof's area: an outline this large took the city block
GOOD_ENOUGH = 0.8  # the intersection over union at which a user stops refining
CORRECTIONS = 3


def _shapes(table: Table) -> list[Polygon]:
    return [item.geometry for item in table.features if item.geometry]


def _careless(roof: Polygon) -> Point:
    return anywhere(roof, np.random.default_rng(int(roof.area * 100)))


def _pooled(measure: Callable[..., OutlineTally], **parts: bool) -> OutlineTally:
    return sum((in_town(town, measure, **parts) for town in FIVE), OutlineTally())


def real_towns() -> Iterator[Row]:
    for name, measure, words in (
        ("a click", clicked, OutlineTally.as_clicks),
        ("the search", searched, OutlineTally.as_search),
    ):
        tallies = {town: in_town(town, measure) for town in TOWNS}
        tallies["five towns"] = sum((tallies[town] for town in FIVE), OutlineTally())
        yield from ((f"{town}, {name}", words(tally)) for town, tally in tallies.items())
        yield f"all six, {name}: right, by mean confidence", (tallies["five towns"] + tallies["brazil"]).calibration()


def real_careless() -> Iterator[Row]:
    careless = partial(clicked, aim=_careless)
    yield "five towns, a click anywhere on the roof", _pooled(careless).as_clicks()
    yield "brazil, a click anywhere on the roof", in_town("brazil", careless).as_clicks()


def real_parts() -> Iterator[Row]:
    for name, parts in (("scikit-image", {"with_scikit_image": False}), ("edge following", {"follows_edges": False})):
        yield f"five towns without {name}, a click", _pooled(clicked, **parts).as_clicks()
        yield f"five towns without {name}, the search", _pooled(searched, **parts).as_search()


def real_satellites() -> Iterator[Row]:
    turkey = clicked(TURKEY / "right.tif", TURKEY / "roofs_right.geojson", OutlineVariant(left_out("turkey")))
    yield "turkey, a click", turkey.as_clicks()
    variant = OutlineVariant(left_out("ikonos"))
    yield "ikonos, a click anywhere", clicked(IKONOS, ROOFS, variant, _careless).as_clicks()
    tally = clicked(IKONOS, ROOFS, variant)
    pairs = zip(tally.outlines, _shapes(Table(whole(read_table(ROOFS), IKONOS), "")))
    blocks = sum(found.geometry.area > BLOCK * roof.area for found, roof in pairs if found.geometry)
    yield "ikonos, a click", f"{tally.as_clicks()}; {blocks} took a block"
    with workspace() as folder:
        outlines = Table(tally.outlines, open_raster(IKONOS).grid.crs, {"id": str})
        write_table(folder / "roofs.gpkg", outlines)
        run_tool("shadowheight", INPUT=IKONOS, OUTLINES=folder / "roofs.gpkg", OUTPUT=folder / "heights.gpkg")
        figures = score("heights", folder / "heights.gpkg", ROOFS)
    words = "{measured} of {reference} measured, {within_3m:.0%} within 3 m, median {median:.1f} m, RMSE {rmse:.1f} m"
    yield "ikonos, heights from those outlines", words.format(**figures)


def _corrections(image: Path, roof: Polygon) -> tuple[list[float], list[float]]:
    """The overlap after a click and after each point in the middle of the largest error, and the CPU of each call."""
    inside, seconds = [middle(roof).coords[0]], []
    outside: list[tuple[float, float]] = []
    overlaps: list[float] = []
    while len(overlaps) <= CORRECTIONS and not (overlaps and overlaps[-1] > GOOD_ENOUGH):
        start = time.process_time()
        found = refine_outline(image, inside, outside)
        shape = found.polygon if found else Polygon()
        seconds.append(time.process_time() - start)
        overlaps.append(intersection_over_union(shape, roof))
        errors = polygons_of(roof.difference(shape)) + polygons_of(shape.difference(roof))
        point = middle(max(errors, key=lambda part: part.area**2 / part.length))
        (inside if roof.contains(point) else outside).append(point.coords[0])
    return overlaps + overlaps[-1:] * (CORRECTIONS + 1 - len(overlaps)), seconds


def real_refining() -> Iterator[Row]:
    """With the shipped scores, which were fitted on these roofs among others."""
    for image, labels in ((IKONOS, ROOFS), (TOWNS["brazil"] / "966.tif", TOWNS["brazil"] / "buildings.geojson")):
        overlaps, seconds = zip(*(_corrections(image, item.geometry) for item in whole(read_table(labels), image)))
        means = ", ".join(f"{value:.2f}" for value in np.mean(overlaps, axis=0))
        later = [value for calls in seconds for value in calls[1:]]
        yield f"{image.parent.name}, {len(overlaps)} roofs: mean IoU after 0 to {CORRECTIONS} more points", means
        yield (
            "CPU of a click; of a further point",
            f"{np.median([calls[0] for calls in seconds]):.2f} s; {np.median(later):.2f} s, at most {max(later):.2f} s",
        )


def _corner_errors(real: Polygon, found: Polygon) -> np.ndarray:
    """In pixels: from each true corner to the nearest found, and from each found corner to the true outline."""
    true, corners = (np.array(shape.exterior.coords)[:-1, :2] for shape in (real.simplify(0.01), found))
    missed = np.linalg.norm(true[:, None] - corners, axis=2).min(axis=1)
    return np.r_[missed, [real.exterior.distance(Point(corner)) for corner in corners]] / PIXEL


def _simulated(name: str, scenes: list[Scene], elevation: float, colour: bool, ablated: bool) -> Iterator[Row]:
    with workspace() as folder:
        truths = {}
        for number, scene in enumerate(scenes):
            view = views.map_view(scene, 250, elevation, PIXEL, views.Conditions(colour=colour))
            write_view(folder / f"{number}.tif", scene, view)
            truths[folder / f"{number}.tif"] = _shapes(truth.roofs_as_seen(scene, view))
        for follows in (True, False)[: 1 + ablated]:
            found, errors = 0, []
            for path, roofs in truths.items():
                shapes = _shapes(find_outlines(path, job=alone(), variant=OutlineVariant(follows_edges=follows)))
                pairs = ((roof, shape) for roof in roofs for shape in shapes if roof.intersects(shape))
                errors += [_corner_errors(*pair) for pair in pairs if intersection_over_union(*pair) > RIGHT]
                found += len(shapes)
            real, corners = sum(map(len, truths.values())), np.concatenate(errors)
            yield (
                name if follows else "the same without edge following",
                f"{len(errors) / real:.0%} of {real} found, {len(errors) / found:.0%} correct, corners "
                f"{np.sqrt(np.mean(corners**2)):.2f} px RMS, {np.mean(corners < 1):.0%} within 1 px",
            )


def simulated_towns() -> Iterator[Row]:
    scenes = [sites.town(seed) for seed in (1, 5, 6)]
    for name, elevation, colour in (("colour", 90, True), ("colour, 20° off nadir", 70, True), ("grey", 90, False)):
        yield from _simulated(f"three simulated towns, {name}", scenes, elevation, colour, name == "colour")


def _under_trees(seed: int) -> Scene:
    """Rectangles, Ls and trapezia, each with a tree over one corner."""
    random = np.random.default_rng(seed)
    plans = [
        box(-11, -7, 11, 7),
        Polygon([(-12, -10), (12, -10), (12, 0), (0, 0), (0, 12), (-12, 12)]),
        Polygon([(-13, -8), (13, -8), (6, 8), (-13, 8)]),
    ]
    bodies: list[TrueBuilding | Tree] = []
    for number, (col, row) in enumerate(np.ndindex(6, 6)):
        plan = affinity.translate(
            affinity.rotate(plans[number % 3], random.uniform(0, 360)), 45 * col - 112, 45 * row - 112
        )
        x, y = plan.exterior.coords[int(random.integers(3))]
        bodies += [prism(plan, 6), tree(x, y, 11, random.uniform(3, 5), number)]
    return sites.built(bodies, sites.Site(290, relief=0), seed)


def simulated_trees() -> Iterator[Row]:
    yield from _simulated("simulated roofs with a corner under a tree", [_under_trees(1)], 90, True, True)


def _speed(images: list[Path]) -> str:
    greys = [open_raster(image).read_grey() / 255 for image in images]
    megapixels = sum(grey.size for grey in greys) / 1e6
    start = time.process_time()
    for image in images:
        find_outlines(image, job=alone())
    ours = time.process_time()
    for grey in greys:
        canny(grey)
    theirs = time.process_time()
    return f"{(ours - start) / megapixels:.1f} s CPU a megapixel; Canny's {(theirs - ours) / megapixels:.2f} s"


def real_speed() -> Iterator[Row]:
    yield "brazil, the search", _speed(BRAZIL)
    yield "kampala, the search", _speed(sorted(TOWNS["kampala"].glob("*.tif")))
    with workspace() as folder:
        gdal.Translate(str(folder / "part.tif"), str(IKONOS), srcWin=[500, 500, 1000, 1000])
        yield "ikonos, the search", _speed([folder / "part.tif"])


def growth() -> Iterator[Row]:
    for size in (500, 1580):
        scene = sites.town(1, sites.Site(size))
        with workspace() as folder:
            write_view(folder / "town.tif", scene, views.map_view(scene, 0, 90, PIXEL))
            if size == 500:
                yield "a simulated town", _speed([folder / "town.tif"])
            cost = run_tool("buildingoutlines", INPUT=folder / "town.tif", OUTPUT=folder / "found.gpkg")
            found = len(read_table(folder / "found.gpkg").features)
        yield f"buildingoutlines, {2 * size:,} px square", f"{cost}; {found:,} outlines, {len(scene.buildings):,} roofs"


if __name__ == "__main__":
    real = real_towns, real_careless, real_parts, real_satellites, real_refining, real_speed
    report(*real, simulated_towns, simulated_trees, growth)
