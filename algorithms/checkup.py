"""Trying an installation: its packages, PROJ, the geoid, the workers and a tiny job of known result.

Nothing beyond the standard library is imported until a check asks for it, since any of it may be what is missing.
"""

from __future__ import annotations

import importlib
import os
import platform
import sys
import tempfile
import textwrap
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Callable

from . import packages
from .errors import TerraRoofError
from .execution.job import WORTH_PROCESSES, Job, Listener
from .execution.kernels import kernel_kind
from .execution.settings import Settings
from .platforms import current_platform

_GROUND, _BLOCK = 120.0, 10.0  # metres: the tiny job's level ground, and the one building on it
_SIDE = 96  # cells of a metre
_TOLERANCE = 0.1  # metres
_CRS, _CORNER = "EPSG:32633", (500_000.0, 5_000_000.0)
_IN_WORKERS_ONLY = ("numba",)  # it has crashed QGIS
_WIDTH = 100  # characters of a report's line


class Health(Enum):
    """How a check came out. What is LIMITED costs a feature or some speed, and what FAILED stops the tools."""

    OK = "ok"
    LIMITED = "limited"
    FAILED = "FAILED"


@dataclass(frozen=True)
class CheckResult:
    """One line of the report."""

    subject: str
    health: Health
    detail: str


Outcome = tuple[Health, str]


class _Warnings(Listener):
    """Keeps a job's warnings, and lets another listener cancel it."""

    def __init__(self, outer: Listener) -> None:
        self.heard: list[str] = []
        self._outer = outer

    def warn(self, message: str) -> None:
        self.heard.append(message)

    def cancelled(self) -> bool:
        return self._outer.cancelled()


def _package(package: packages.Package, settings: Settings) -> Outcome:
    if package.module == "distributed" and not settings.scheduler:
        return Health.OK, "not needed, since no Dask cluster is set"
    health = Health.FAILED if package.module in packages.ESSENTIAL else Health.LIMITED
    try:
        packages.require(package.module)
        if package.module in _IN_WORKERS_ONLY:
            return Health.OK, "found; the workers try it"
        module = importlib.import_module(package.module)
    except TerraRoofError as error:
        return health, str(error)
    except Exception as error:  # a package that was built for another numpy fails in many ways
        return health, f"It is there, but does not load ({type(error).__name__}: {error}). {packages.remedy([package])}"
    return Health.OK, f"{getattr(module, '__version__', 'found')} in {Path(module.__file__ or '').parents[1]}"


def _proj() -> Outcome:
    from osgeo import osr

    from .execution.gdal_setup import has_proj_database

    folders = os.pathsep.join(osr.GetPROJSearchPaths() or [])
    if not has_proj_database():
        return Health.FAILED, f"proj.db is not in {folders}. Unset PROJ_DATA and PROJ_LIB, or install QGIS again."
    return Health.OK, f"{osr.GetPROJVersionMajor()}.{osr.GetPROJVersionMinor()}, with its data in {folders}"


def _geoid() -> Outcome:
    import numpy as np

    from .geometry.geoid import undulation

    try:
        at_origin = float(undulation(np.zeros(1), np.zeros(1))[0])
    except TerraRoofError as error:
        return Health.LIMITED, str(error)
    return Health.OK, f"EGM96 is {at_origin:.2f} m above the ellipsoid at 0°, 0°"


def _where_it_runs(_: object) -> tuple[int, str]:
    return os.getpid(), kernel_kind()


def _workers(job: Job, warnings: _Warnings) -> Outcome:
    ((process, kernels),) = job.map(_where_it_runs, [None], seconds=WORTH_PROCESSES)
    if process == os.getpid():
        return Health.LIMITED, " ".join(warnings.heard) or "They are turned off, and threads do the work."
    where = "the Dask cluster" if job.settings.scheduler else "a worker process, which sees what QGIS sees"
    if kernels != "numba" and packages.is_installed("numba"):
        return Health.LIMITED, f"A task ran on {where}, but numba does not load there or is turned off."
    return Health.OK, f"a task ran on {where}, with the {kernels} kernels"


def _tiny_job(job: Job) -> Outcome:
    """Write a surface with one building, take the building away, and read the ground back."""
    import numpy as np

    from .formats.geotiff import GeoTiff
    from .formats.rasters import open_raster
    from .geometry.crs import horizontal
    from .geometry.grid import Grid
    from .terrain.pipeline import extract_terrain

    west, north = _CORNER
    grid = Grid(horizontal(_CRS), (west, 1.0, 0.0, north, 0.0, -1.0), _SIDE, _SIDE)
    surface = np.full(grid.shape, _GROUND)
    middle = slice(_SIDE // 3, _SIDE // 2)
    surface[middle, middle] += _BLOCK
    with tempfile.TemporaryDirectory() as folder:
        with GeoTiff(Path(folder, "dsm.tif"), grid) as file:
            file.write(surface)
        extract_terrain(Path(folder, "dsm.tif"), Path(folder, "dtm.tif"), job=job)
        error = float(np.abs(open_raster(Path(folder, "dtm.tif")).read() - _GROUND).max())
    return (
        Health.OK if error < _TOLERANCE else Health.FAILED,
        f"the ground under a building is found within {error:.2f} m",
    )


def _vectors() -> Outcome:
    from shapely.geometry import box

    from .formats.vectors import Feature, Table, read_table, write_table

    west, north = _CORNER
    outline = box(west, north, west + _BLOCK, north + _BLOCK).buffer(1)
    with tempfile.TemporaryDirectory() as folder:
        write_table(Path(folder, "outline.gpkg"), Table([Feature(outline)], _CRS))
        (feature,) = read_table(Path(folder, "outline.gpkg")).features
    if not outline.equals(feature.geometry):
        return Health.FAILED, "an outline came back from a GeoPackage changed"
    return Health.OK, "an outline came back from a GeoPackage unchanged"


def _tried(subject: str, check: Callable[[], Outcome]) -> CheckResult:
    try:
        return CheckResult(subject, *check())
    except TerraRoofError as error:
        return CheckResult(subject, Health.FAILED, str(error))
    except Exception:  # showing the traceback is what the report is for
        return CheckResult(subject, Health.FAILED, traceback.format_exc().strip())


def check_installation(settings: Settings | None = None, listener: Listener | None = None) -> Iterator[CheckResult]:
    """Try each thing that the tools stand on, in a few seconds. `listener` can cancel."""
    settings = replace(settings or Settings(), workers=1)
    results = [_tried(package.name, partial(_package, package, settings)) for package in packages.PACKAGES]
    yield from results
    if any(result.health is Health.FAILED for result in results):
        return  # every other check would only say the same
    yield _tried("PROJ", _proj)
    yield _tried("Geoid", _geoid)
    warnings = _Warnings(listener or Listener())
    with Job(warnings, settings) as job:
        yield _tried("Workers", partial(_workers, job, warnings))
    with Job(warnings, replace(settings, scheduler="")) as job:  # a cluster cannot see the temporary folder
        job.prepare(WORTH_PROCESSES)
        yield _tried("A tiny job", partial(_tiny_job, job))
    yield _tried("Vector files", _vectors)


def describe_machine(settings: Settings) -> list[str]:
    """The first lines of a report."""
    return [
        f"{current_platform().value}: {platform.platform()}",
        f"Python {sys.version.split()[0]} in {sys.prefix}",
        f"{settings.worker_count} workers, with {settings.memory_mb:,} MB",
    ]


def _anonymous(text: str) -> str:
    home = Path.home()
    return text.replace(str(home), "~") if home != home.parent else text


def report(heading: list[str], results: list[CheckResult]) -> str:
    """Plain text for a bug report. The home folder is shortened to ~, since its name is often the user's."""
    subject_width = max((len(result.subject) for result in results), default=0)
    health_width = max(len(health.value) for health in Health)
    lines = [*map(_anonymous, heading), ""]
    for result in results:
        start = f"{result.health.value:{health_width}}  {result.subject:{subject_width}}  "
        for paragraph in _anonymous(result.detail).splitlines():
            indent = " " * len(start)
            lines += textwrap.wrap(
                paragraph, _WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
            )
            start = indent
    return "\n".join(lines)
