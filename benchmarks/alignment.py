"""Aligning DEMs: known shifts of real surfaces, and two real dates, beside xdem.

xdem runs if PEERS names a folder that holds a virtual environment called xdem.
"""

from __future__ import annotations

import json
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..algorithms.alignment.sampling import find_alignment, translated
from ..algorithms.formats.geotiff import GeoTiff
from ..algorithms.formats.rasters import open_raster
from ..algorithms.geometry.grid import Grid
from ..algorithms.imaging.filters import reduce
from ..algorithms.stereo.pipeline import make_surface
from .harness import DATA, Row, peer, report, workspace

SURFACES = {"city": "turkey/cars.tif", "LiDAR town": "delft-surface/lidar_dsm.tif", "hills": "ngi/dem.tif"}
FACTOR = 3  # cells are averaged so many each way, from two starting points, for shifts in thirds with no resampling
SHIFTS = ((1, -2), (-7, 5), (22, -17))  # in the surface's own cells, as (columns, rows)
RIM = 24  # of those cells, more than any shift
RISE = 3.0  # metres
CHANGED = 0.35  # the share of the ground that sinks, in patches, by 2 to 10 m
_XDEM = """
import json, sys, time, warnings, xdem
warnings.simplefilter("ignore")
found = {}
for name, make in (("Nuth and Kääb", xdem.coreg.NuthKaab), ("LZD", lambda: xdem.coreg.LZD(only_translation=True))):
    for dem, reference in json.loads(sys.argv[1]):
        start = time.process_time()
        fitted = make().fit(xdem.DEM(reference), xdem.DEM(dem), random_state=0)
        row = [*map(float, fitted.to_translations()), time.process_time() - start]
        found.setdefault("xdem, " + name, []).append(row)
print(json.dumps(found))
"""


def _shifts(pairs: Sequence[tuple[Path, Path]]) -> dict[str, np.ndarray]:
    """By method, each pair's x, y and z, and CPU seconds."""
    ours = []
    for dem, reference in pairs:
        start = time.process_time()
        shift = find_alignment(open_raster(dem), open_raster(reference))
        ours.append([shift.x, shift.y, shift.z, time.process_time() - start])
    found = {"TerraRoof": ours}
    if python := peer("xdem", "python"):
        command = [str(python), "-I", "-c", _XDEM, json.dumps(pairs, default=str)]
        found.update(json.loads(subprocess.check_output(command).splitlines()[-1]))
    return {name: np.array(rows) for name, rows in found.items()}


def _write(path: Path, heights: np.ndarray, grid: Grid) -> Path:
    with GeoTiff(path, grid) as file:
        file.write(heights)
    return path


def _displaced(folder: Path, source: str, changed: bool) -> Iterator[tuple[Path, Path, np.ndarray, float]]:
    """Pairs of DEMs, each with the shift that puts the first on the second, and their cell size."""
    surface, random = open_raster(DATA / source), np.random.default_rng(0)
    heights, inner = surface.read()[0], surface.grid.window.grown(-RIM)
    reference = reduce(heights[inner.within(surface.grid.window)], FACTOR)
    x, a, _, y, _, d = surface.grid.part(inner).transform
    grid = Grid(surface.grid.crs, (x, a * FACTOR, 0, y, 0, d * FACTOR), *reference.shape[::-1])
    for cols, rows in SHIFTS:
        window = replace(inner, col=inner.col + cols, row=inner.row + rows)
        dem = reduce(heights[window.within(surface.grid.window)], FACTOR) - RISE + random.normal(0, 0.2, grid.shape)
        if changed:
            patches = ndimage.gaussian_filter(random.normal(size=grid.shape), 6)
            dem -= (patches > np.quantile(patches, 1 - CHANGED)) * np.linspace(2, 10, grid.width)
        name = f"{Path(source).stem}_{changed}_{cols}"
        files = _write(folder / f"{name}.tif", dem, grid), _write(folder / f"{name}_reference.tif", reference, grid)
        yield *files, np.array([cols * a, rows * d, RISE]), grid.cell_size


def real_known_shifts() -> Iterator[Row]:
    with workspace() as folder:
        groups = [(name, changed) for name in SURFACES for changed in (False, True)]
        cases = [case for name, changed in groups for case in _displaced(folder, SURFACES[name], changed)]
        true, cells = np.array([case[2] for case in cases]), np.array([case[3] for case in cases])
        for method, found in _shifts([case[:2] for case in cases]).items():
            plan = (np.hypot(*(found[:, :2] - true[:, :2]).T) / cells).reshape(len(groups), -1)
            height = np.abs(found[:, 2] - true[:, 2]).reshape(len(groups), -1)
            for (name, changed), in_plan, in_height in zip(groups, plan.max(axis=1), height.max(axis=1)):
                subject = f"{method}: {name}, {'a third changed' if changed else 'unchanged'}"
                yield subject, f"at worst {in_plan:.3f} cells in plan and {in_height:.2f} m in height"
            yield f"{method}: CPU time", f"median {np.median(found[:, 3]):.2f} s"


def real_dates() -> Iterator[Row]:
    with workspace() as folder:
        for name in ("turkey", "turkey-after"):
            make_surface([DATA / name / "left.tif", DATA / name / "right.tif"], folder / f"{name}.tif")
        before, after = (open_raster(folder / f"{name}.tif") for name in ("turkey", "turkey-after"))
        for method, [(x, y, z, seconds)] in _shifts([(Path(after.path), Path(before.path))]).items():
            placed = replace(after, grid=translated(after.grid, (x, y)))
            differences = np.abs(placed.read_onto(before.grid, "near")[0] + z - before.read()[0])
            within = np.mean(differences[np.isfinite(differences)] < 1)
            yield f"{method}: turkey-after", f"{x:+.2f}, {y:+.2f}, {z:+.2f} m; {within:.1%} within 1 m; {seconds:.1f} s"


if __name__ == "__main__":
    report(real_known_shifts, real_dates)
