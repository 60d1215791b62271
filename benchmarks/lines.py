"""3D lines and buildings from images: against the simulator's truth, on a real pair, and at ten times the area."""

from __future__ import annotations

import runpy
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from shapely.geometry import Polygon
from shapely.ops import unary_union

from ..algorithms.formats.geotiff import GeoTiff
from ..algorithms.formats.rasters import Raster, open_raster
from ..algorithms.formats.vectors import Table, read_table
from ..algorithms.geometry.grid import Window
from ..algorithms.geometry.polygons import points_in_polygon, polygons_of
from .harness import DATA, Cost, Row, report, run_tool, workspace
from .line_scores import dem_error, score_lines


def _chain(folder: Path, left: Path, right: Path) -> list[Cost]:
    dsm, pair, ortho, lines = (folder / name for name in ("dsm.tif", "pair.tif", "ortho.tif", "lines.gpkg"))
    solids, faces, city = (folder / name for name in ("buildings.gpkg", "faces.gpkg", "city.json"))
    return [
        run_tool("stereodem", LEFT=left, RIGHT=right, OUTPUT=dsm, OUTPUT_PAIR=pair, OUTPUT_ORTHO=ortho),
        run_tool("lines3d", ORTHO=ortho, DEM=pair, OUTPUT=lines),
        run_tool(
            "dsmroofs", DSM=dsm, ORTHO=ortho, LINES=lines, OUTPUT=solids, OUTPUT_FACES=faces, OUTPUT_CITYJSON=city
        ),
    ]


def _speed(cost: Cost, ortho: Path) -> str:
    megapixels = np.prod(open_raster(ortho).grid.shape) / 1e6
    return f"{cost}; {cost.wall / megapixels:.1f} s and {cost.cpu / megapixels:.1f} s CPU a megapixel"


def _against_truth(buildings: Table, truth: Table) -> str:
    plans = [
        unary_union([face for face in polygons_of(item.geometry) if face.area > 0.01]) for item in buildings.features
    ]
    true = [item.geometry for item in truth.features]
    overlap = np.array([[plan.intersection(each).area / plan.union(each).area for plan in plans] for each in true])
    found = overlap.max(axis=1) > 0.5
    pairs = [
        (item.attributes, buildings.features[index].attributes)
        for item, index, hit in zip(truth.features, overlap.argmax(axis=1), found)
        if hit
    ]
    return (
        f"{found.sum()} of {len(true)} found, {len(plans) - found.sum()} false; median IoU "
        f"{np.median(overlap.max(axis=1)):.2f}; {sum(a['roof_type'] == b['roof_type'] for a, b in pairs)} roof types "
        f"right; median ridge error {np.median([abs(a['ridge_z'] - b['ridge_z']) for a, b in pairs]):.2f} m"
    )


def simulated_town() -> Iterator[Row]:
    for seed in (1, 4):
        with workspace() as folder:
            run_tool("simulate", OUTPUT=folder, SEED=seed, RESOLUTION=0.25, VIEWS=2, DENSITY=0, MAP_IMAGES=False)
            costs = _chain(folder, folder / "view_1.tif", folder / "view_2.tif")
            edges, name = read_table(folder / "truth/roof_edges.gpkg"), f"simulated town {seed}, 0.25 m"
            scores = score_lines(read_table(folder / "lines.gpkg"), edges)
            yield (
                f"lines3d, {name}",
                f"mean error {scores.error:.3f} m, against the DSM's {dem_error(folder / 'dsm.tif', edges):.2f} m at "
                f"the true edges; {scores.found:.1%} found and {scores.correct:.1%} correct, within 0.5 m in space",
            )
            yield f"lines3d, {name}, cost", _speed(costs[1], folder / "ortho.tif")
            found, truth = (read_table(folder / path) for path in ("buildings.gpkg", "truth/footprints.gpkg"))
            yield f"dsmroofs, {name}", _against_truth(found, truth)


def _misses(face: Polygon, reference: Raster) -> np.ndarray:
    """How far a roof face lies from each of the reference's cells under it."""
    window, corners = reference.grid.window_over(face.bounds), np.array(face.exterior.coords)
    xy = np.stack(reference.grid.part(window).centres(), axis=-1).reshape(-1, 2)
    middle = corners.mean(axis=0)
    slopes = np.linalg.lstsq((corners - middle)[:, :2], (corners - middle)[:, 2], rcond=None)[0]
    misses = np.abs((xy - middle[:2]) @ slopes + middle[2] - reference.read(window)[0].ravel())[
        points_in_polygon(face, xy)
    ]
    return misses[np.isfinite(misses)]


def _valid_solids(path: Path) -> int:
    """By the checker that comes with the evaluation data."""
    checker = runpy.run_path(str(DATA.parent / "scoring" / "solids.py"))
    vertices, solids = checker["read"](path)
    return sum(checker["fault"](vertices, faces) is None for faces, _, _ in solids)


def real_turkey() -> Iterator[Row]:
    with workspace() as folder:
        costs = _chain(folder, DATA / "turkey/left.tif", DATA / "turkey/right.tif")
        reference, lines = open_raster(DATA / "turkey/cars.tif"), read_table(folder / "lines.gpkg").features
        misses: dict[int, list[float]] = {}
        for face in read_table(folder / "faces.gpkg").in_crs(reference.grid.crs).features:
            misses.setdefault(face.attributes["building"], []).extend(_misses(face.geometry, reference))
        medians = [np.median(each) for each in misses.values() if each]
        levels = Counter(item.attributes["lod"] for item in read_table(folder / "buildings.gpkg").features)
        yield "lines3d, turkey", f"{len(lines)} lines; {_speed(costs[1], folder / 'ortho.tif')}"
        yield (
            "dsmroofs, turkey",
            f"{len(misses)} buildings, {levels[2]} of them LoD2, {_valid_solids(folder / 'city.json')} valid; roofs a "
            f"median {np.median(medians):.2f} m from CARS's DSM, {np.mean(np.less(medians, 1.5)):.0%} within 1.5 m",
        )
        steps = " + ".join(f"{cost.wall:.1f}" for cost in costs)
        wall, cpu = sum(cost.wall for cost in costs), sum(cost.cpu for cost in costs)
        yield "turkey, the pair to buildings", f"{steps} = {wall:.0f} s, {cpu:.0f} s CPU"


def _repeated(source: Path, path: Path, across: int, down: int) -> Path:
    """Mirror images side by side, so that the ground has no step between them."""
    raster = open_raster(source)
    values, (rows, cols) = raster.read(), raster.grid.shape
    grid = raster.grid.part(Window(0, 0, across * cols, down * rows))
    with GeoTiff(path, grid, [""] * len(values), colour=raster.colour) as file:
        file.write(np.pad(values, ((0, 0), (0, (down - 1) * rows), (0, (across - 1) * cols)), "symmetric"))
    return path


def growth() -> Iterator[Row]:
    with workspace() as folder:
        run_tool("simulate", OUTPUT=folder, SIZE=256, VIEWS=0, DENSITY=0)
        for across, down in ((2, 2), (8, 5)):
            dsm, ortho = (
                _repeated(folder / "truth" / name, folder / name, across, down) for name in ("dsm.tif", "ortho.tif")
            )
            size, output = f"{across * down * 0.512**2:.1f} megapixels", folder / "output.gpkg"
            yield f"lines3d, {size}", str(run_tool("lines3d", ORTHO=ortho, DEM=dsm, OUTPUT=output))
            yield f"dsmroofs, {size}", str(run_tool("dsmroofs", DSM=dsm, ORTHO=ortho, OUTPUT=output))


if __name__ == "__main__":
    report(simulated_town, real_turkey, growth)
