"""Building outlines: accuracy on real and simulated images, and time beside Canny's filter."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from osgeo import gdal
from shapely.geometry import Point, Polygon, box
from skimage.feature import canny

from ..algorithms.execution.job import Job, Listener
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import Feature, Table, read_table, write_table
from ..algorithms.geometry.polygons import intersection_over_union
from ..algorithms.outlines.pipeline import find_outlines, outline_at
from ..algorithms.simulation import sites, truth, views
from ..algorithms.simulation.render import write_view
from .harness import DATA, Row, report, run_tool, score, workspace

BRAZIL = [DATA / "brazil" / f"{name}.tif" for name in (966, 970, 995, 997, 1033, 1036)]
HOUSES = DATA / "brazil" / "buildings.geojson"
IKONOS, ROOFS = DATA / "ikonos" / "po_97258_pan_0000000.tif", DATA / "ikonos" / "roofs.geojson"
PIXEL = 0.5  # metres, in the simulated towns


class _Quiet(Listener):
    def warn(self, message: str) -> None:
        """The rows show what the warnings would say."""


def _alone() -> Job:
    return Job(_Quiet(), Settings(workers=1, processes=False))


def _whole(reference: Path, image: Path) -> Table:
    """The reference buildings that the scorer counts."""
    grid = open_raster(image).grid
    table, frame = read_table(reference).in_crs(grid.crs), box(*grid.bounds).buffer(-1)
    features = [Feature(item.geometry.buffer(0), item.attributes) for item in table.features if item.geometry]
    whole = [item for item in features if item.geometry and item.geometry.area >= 25 and frame.contains(item.geometry)]
    return Table(whole, grid.crs, table.fields)


def _shapes(table: Table) -> list[Polygon]:
    return [item.geometry for item in table.features if item.geometry]


def _middle(roof: Polygon) -> Point:
    return roof.centroid if roof.contains(roof.centroid) else roof.representative_point()


def _anywhere(roof: Polygon) -> Point:
    """A careless click: anywhere on the roof but its outer rim."""
    core, random = roof.buffer(-0.15 * roof.area**0.5), np.random.default_rng(int(roof.area * 100))
    points = (Point(random.uniform(*np.reshape(roof.bounds, (2, 2)))) for _ in range(200))
    return next((point for point in points if core.contains(point)), _middle(roof))


def _seeded(image: Path, reference: Path, place: Callable[[Polygon], Point]) -> tuple[Table, list[float]]:
    """The outlines, and the best intersection over union for each reference building."""
    roofs = _whole(reference, image)
    points = [Feature(place(item.geometry), {"id": item.attributes.get("id")}) for item in roofs.features]
    found = find_outlines(image, Table(points, roofs.crs, {"id": str}, "Point"), job=_alone())
    return found, [
        max((intersection_over_union(roof, shape) for shape in _shapes(found)), default=0.0) for roof in _shapes(roofs)
    ]


def real_brazil() -> Iterator[Row]:
    for words, place in (("in the middle of", _middle), ("anywhere on", _anywhere)):
        overlaps = [value for image in BRAZIL for value in _seeded(image, HOUSES, place)[1]]
        yield f"brazil, a seed {words} each of {len(overlaps)} roofs", f"median IoU {np.median(overlaps):.2f}"
    counts = np.zeros(3, int)
    with workspace() as folder:
        for image in BRAZIL:
            write_table(folder / "found.gpkg", find_outlines(image, job=_alone()))
            figures = score("outlines", folder / "found.gpkg", HOUSES, image)
            counts += [figures[name] for name in ("hits", "found", "reference")]
    hits, found, real = counts
    yield "brazil, automatic", f"F1 {2 * hits / (found + real):.2f}: {hits} right of {found} found, of {real}"


def real_ikonos() -> Iterator[Row]:
    yield "ikonos, a seed anywhere on each roof", f"median IoU {np.median(_seeded(IKONOS, ROOFS, _anywhere)[1]):.2f}"
    with workspace() as folder:
        write_table(folder / "roofs.gpkg", _seeded(IKONOS, ROOFS, _middle)[0])
        median = score("outlines", folder / "roofs.gpkg", ROOFS, IKONOS)["median_iou"]
        yield "ikonos, a seed in the middle of each roof", f"median IoU {median:.2f}"
        run_tool("shadowheight", INPUT=IKONOS, OUTLINES=folder / "roofs.gpkg", OUTPUT=folder / "heights.gpkg")
        figures = score("heights", folder / "heights.gpkg", ROOFS)
    words = "{measured} of {reference} measured, {within_3m:.0%} within 3 m, median {median:.1f} m, RMSE {rmse:.1f} m"
    yield "ikonos, heights from those outlines", words.format(**figures)


def _corner_errors(real: Polygon, found: Polygon) -> np.ndarray:
    """In pixels: from each true corner to the nearest found, and from each found corner to the true outline."""
    true, corners = (np.array(shape.exterior.coords)[:-1, :2] for shape in (real.simplify(0.01), found))
    missed = np.linalg.norm(true[:, None] - corners, axis=2).min(axis=1)
    return np.r_[missed, [real.exterior.distance(Point(corner)) for corner in corners]] / PIXEL


def simulated_towns() -> Iterator[Row]:
    for name, elevation, colour in (("colour", 90, True), ("colour, 20° off nadir", 70, True), ("grey", 90, False)):
        real = found = 0
        errors = []
        for seed in (1, 5, 6):
            scene = sites.town(seed)
            view = views.map_view(scene, 250, elevation, PIXEL, views.Conditions(colour=colour))
            with workspace() as folder:
                write_view(folder / "town.tif", scene, view)
                shapes = _shapes(find_outlines(folder / "town.tif", job=_alone()))
            roofs = _shapes(truth.roofs_as_seen(scene, view))
            errors += [
                _corner_errors(roof, shape)
                for roof in roofs
                for shape in shapes
                if intersection_over_union(roof, shape) > 0.5
            ]
            real, found = real + len(roofs), found + len(shapes)
        corners = np.concatenate(errors)
        yield (
            f"three simulated towns, {name}",
            f"{len(errors) / real:.0%} of {real} found, {len(errors) / found:.0%} correct, corners "
            f"{np.sqrt(np.mean(corners**2)):.2f} px RMS, {np.mean(corners < 1):.0%} within 1 px",
        )


def _cpu(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _speed(images: list[Path]) -> str:
    greys = [open_raster(image).read_grey() / 255 for image in images]
    megapixels = sum(grey.size for grey in greys) / 1e6
    ours = _cpu(lambda: [find_outlines(image, job=_alone()) for image in images]) / megapixels
    theirs = _cpu(lambda: [canny(grey) for grey in greys]) / megapixels
    return f"{ours:.1f} s CPU a megapixel; scikit-image's Canny {theirs:.2f} s"


def real_speed() -> Iterator[Row]:
    yield "brazil, automatic", _speed(BRAZIL)
    with workspace() as folder:
        gdal.Translate(str(folder / "part.tif"), str(IKONOS), srcWin=[500, 500, 1000, 1000])
        yield "ikonos, automatic", _speed([folder / "part.tif"])
    points = [_middle(roof).coords[0] for roof in _shapes(_whole(HOUSES, BRAZIL[0]))[:10]]
    yield "brazil, one click", f"{_cpu(lambda: [outline_at(BRAZIL[0], *xy) for xy in points]) / len(points):.2f} s CPU"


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
    report(real_brazil, real_ikonos, simulated_towns, real_speed, growth)
