"""The files on disk that an input is read from. No output may replace one, and a run resumes only if none changed."""

from __future__ import annotations

import os
import re
from pathlib import Path

from osgeo import gdal

_LOCAL_ARCHIVE = re.compile(r"(?:[\\/]vsi(?:zip|tar|gzip|7z|rar)[\\/]+\{?)+(.+)")
_VIRTUAL = re.compile(r"[\\/]vsi\w+[\\/?]|\w{2,}:[\\/]")  # GDAL's other file systems, and addresses
_NOT_GDALS = (".las", ".laz", ".yaml", ".yml", ".json", ".geojson", ".csv", ".txt")  # slow to open, and stand alone


def _archive(inner_path: str) -> Path | None:
    """The archive in a path that runs on into it. A `Path` loses the second slash of /vsizip//, so both are tried."""
    for start in (Path(inner_path.replace("}", "")), Path("/", inner_path.replace("}", ""))):
        for candidate in (start, *start.parents):
            if os.path.isfile(candidate):  # noqa: PTH113  (Path raises on a name that is too long)
                return candidate
    return None


def _listed_by_gdal(name: str) -> list[str]:
    """A dataset's own files and sidecars, and the sources of a VRT, but not their sources in turn."""
    if name.lower().endswith(_NOT_GDALS):
        return []
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        dataset = gdal.OpenEx(name, gdal.OF_RASTER | gdal.OF_VECTOR)
        if dataset is None:
            return []
        try:
            return dataset.GetFileList() or []
        except RuntimeError:  # GDAL objects once to a sidecar that it cannot parse, though our readers may
            return dataset.GetFileList() or []
    except RuntimeError:  # it is no dataset; if it had to be one, its reader will say so
        return []
    finally:
        gdal.PopErrorHandler()
        gdal.ErrorReset()


def source_files(path: str | os.PathLike) -> tuple[list[Path], bool]:
    """Every local file behind an input, through any depth of VRTs; and whether those are all of it.

    They are not where a part lies on a server or in memory. Such a part is never opened here.
    """
    files: set[Path] = set()
    is_complete = True
    pending = [os.fspath(path)]
    seen = set()
    while pending:
        name = pending.pop()
        is_file = os.path.isfile(name)  # noqa: PTH113
        name = str(Path(name).resolve()) if is_file else name
        if name in seen:
            continue
        seen.add(name)
        if is_file:
            files.add(Path(name))
        elif (inside := _LOCAL_ARCHIVE.fullmatch(name)) and (archive := _archive(inside[1])):
            files.add(archive.resolve())
            continue
        elif _VIRTUAL.match(name) and not name.partition(":")[0].isupper():  # GPKG:/a.gpkg:table is a local file
            is_complete = False
            continue
        pending += _listed_by_gdal(name)
    return sorted(files), is_complete
