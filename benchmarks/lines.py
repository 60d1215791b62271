"""3D lines and buildings from surfaces: in simulated towns, in Delft, on a real pair, and as the area grows."""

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
from ..algorithms.geometry.polygons import intersection_over_union, points_in_polygon, polygons_of
from .harness import DATA, Cost, Row, report, run_tool, score, workspace
from .line_scores import dem_error, score_lines
from .surface_sites import KnownSurface, simulated_sites, turkey_roofs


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
    plans = _plans(buildings)
    true: list[Polygon] = [item.geometry for item in truth.features]
    overlap = np.array([[plan.intersection(each).area / plan.union(each).area for plan in plans] for each in true])
    found = overlap.max(axis=1) > 0.5
    pairs = [
        (item.attributes, buildings.features[index].attributes)
        for item, index, hit in zip(truth.features, overlap.argmax(axis=1), found)
        if hit
    ]
    area_overlap = intersection_over_union(unary_union(plans), unary_union([each.buffer(0.001) for each in true]))
    return (
        f"IoU of all the built area {area_overlap:.3f}; "
        f"{found.sum()} of {len(true)} found, {len(plans) - found.sum()} unmatched; "
        f"median IoU "
        f"{np.median(overlap.max(axis=1)):.2f}; {sum(a['roof_type'] == b['roof_type'] for a, b in pairs)} roof types "
        f"right; median ridge error {np.median([abs(a['ridge_z'] - b['ridge_z']) for a, b in pairs]):.2f} m"
    )


def _plans(buildings: Table) -> list[Polygon]:
    faces = ([face for face in polygons_of(item.geometry) if face.area > 0.01] for item in buildings.features)
    return [unary_union(each) for each in faces if each]


def _guided(site: KnownSurface, folder: Path) -> Iterator[Row]:
    """The lines, and the buildings from the DSM alone, with the image, with the lines and with both."""
    lines, output = folder / "lines.gpkg", folder / "buildings.gpkg"
    cost = run_tool("lines3d", ORTHO=site.ortho, DEM=site.pair, OUTPUT=lines)
    edges = read_table(site.edges or "")
    scores = score_lines(read_table(lines), edges)
    yield (
        f"lines3d, {site.name}",
        f"mean error {scores.error:.3f} m, against the DSM's {dem_error(site.dsm, edges):.2f} m at the true edges; "
        f"{scores.found:.1%} found and {scores.correct:.1%} correct, within 0.5 m in space; {cost}",
    )
    for guides in ({}, {"ORTHO": site.ortho}, {"LINES": lines}, {"ORTHO": site.ortho, "LINES": lines}):
        run_tool("dsmroofs", DSM=site.dsm, OUTPUT=output, **guides)
        truth = read_table(site.footprints or "")
        yield f"dsmroofs, {site.name}, {' + '.join(['DSM', *guides])}", _against_truth(read_table(output), truth)


def simulated_towns() -> Iterator[Row]:
    with workspace() as folder:
        for site in simulated_sites(folder):
            if site.pair:
                yield from _guided(site, folder)


def real_delft() -> Iterator[Row]:
    data, clouds = DATA / "delft-surface", sorted(DATA.glob("delft/tile*.laz"))
    plans = DATA / "delft/footprints.gpkg"
    with workspace() as folder:
        lines, output, city = (folder / name for name in ("lines.gpkg", "buildings.gpkg", "city.json"))
        cost = run_tool("lines3d", ORTHO=data / "ortho.tif", DEM=data / "dsm.tif", OUTPUT=lines)
        yield "lines3d, rendered", f"{score('lines', lines, data / 'lines.geojson')}; {cost}"
        runs = {
            "LiDAR with footprints": {"DSM": data / "lidar_dsm.tif", "FOOTPRINTS": plans},
            "LiDAR alone": {"DSM": data / "lidar_dsm.tif"},
            "rendered with footprints and lines": {"DSM": data / "dsm.tif", "FOOTPRINTS": plans, "LINES": lines},
            "rendered with image and lines": {"DSM": data / "dsm.tif", "ORTHO": data / "ortho.tif", "LINES": lines},
        }
        known = unary_union([item.geometry for item in read_table(plans).features])
        for name, inputs in runs.items():
            cost = run_tool("dsmroofs", OUTPUT=output, OUTPUT_CITYJSON=city, **inputs)
            cover = unary_union(_plans(read_table(output))).intersection(known).area / known.area
            yield f"dsmroofs, {name}", f"{score('roofs', city, *clouds)}; {cover:.1%} of the footprints' area; {cost}"


def _residuals(face: Polygon, reference: Raster) -> np.ndarray:
    """How far a roof face lies from each of the reference's cells under it."""
    window, corners = reference.grid.window_over(face.bounds), np.array(face.exterior.coords)
    xy = np.stack(reference.grid.part(window).centres(), axis=-1).reshape(-1, 2)
    middle = corners.mean(axis=0)
    slopes = np.linalg.lstsq((corners - middle)[:, :2], (corners - middle)[:, 2], rcond=None)[0]
    residuals = np.abs((xy - middle[:2]) @ slopes + middle[2] - reference.read(window)[0].ravel())[
        points_in_polygon(face, xy)
    ]
    return residuals[np.isfinite(residuals)]


def _valid_solids(path: Path) -> int:
    """By the checker that comes with the evaluation data."""
    checker = runpy.run_path(str(DATA.parent / "scoring" / "solids.py"))
    vertices, solids = checker["read"](path)
    return sum(checker["fault"](vertices, faces) is None for faces, _, _ in solids)


def real_turkey() -> Iterator[Row]:
    with workspace() as folder:
        costs = _chain(folder, DATA / "turkey/left.tif", DATA / "turkey/right.tif")
        reference, lines = open_raster(DATA / "turkey/cars.tif"), read_table(folder / "lines.gpkg").features
        residuals: dict[int, list[float]] = {}
        for face in read_table(folder / "faces.gpkg").in_crs(reference.grid.crs).features:
            residuals.setdefault(face.attributes["building"], []).extend(_residuals(face.geometry, reference))
        medians = [np.median(each) for each in residuals.values() if each]
        levels = Counter(item.attributes["lod"] for item in read_table(folder / "buildings.gpkg").features)
        yield "lines3d, turkey", f"{len(lines)} lines; {_speed(costs[1], folder / 'ortho.tif')}"
        yield (
            "dsmroofs, turkey",
            f"{len(residuals)} buildings, {levels[2]} LoD2, {_valid_solids(folder / 'city.json')} valid; roofs a "
            f"median {np.median(medians):.2f} m from CARS's DSM, {np.mean(np.less(medians, 1.5)):.0%} within 1.5 m",
        )
        points = turkey_roofs()[0]
        held = np.array([sum(map(plan.contains, points)) for plan in _plans(read_table(folder / "buildings.gpkg"))])
        yield (
            "dsmroofs, turkey, against model-labelled roofs",
            f"{held.sum()} of {len(points)} roofs found; {np.sum(held == 0)} outlines hold none, and "
            f"{np.sum(held > 1)} several",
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
    report(simulated_towns, real_delft, real_turkey, growth)
