"""What GDAL and PROJ were told in this process, so that a worker can be told the same, and prove that it helped.

QGIS sets PROJ's folders and GDAL's options by calls, and a child process inherits none of them.
"""

from __future__ import annotations

import ctypes
import itertools
import os
from typing import Any

from osgeo import _gdal, gdal, osr

from ..errors import InputError
from ..geometry.crs import WGS84, transform
from ..geometry.geoid import has_geoid

# GDAL looks these up in the C library's environment too, which QGIS changes without Python knowing.
_USUAL_OPTIONS = (
    "GDAL_DATA GDAL_DRIVER_PATH GDAL_SKIP GDAL_PAM_ENABLED GDAL_PAM_PROXY_DIR GDAL_GEOREF_SOURCES GTIFF_SRS_SOURCE "
    "GTIFF_POINT_GEO_IGNORE GTIFF_REPORT_COMPD_CS GDAL_DISABLE_READDIR_ON_OPEN GDAL_FILENAME_IS_UTF8 GDAL_HTTP_PROXY "
    "GDAL_HTTP_PROXYUSERPWD CURL_CA_BUNDLE"
)
_SAMPLE_CRS, _SAMPLE_PLACE = "EPSG:32633", (14.0, 50.0)  # any that needs PROJ's database


def _all_options() -> dict[str, str]:
    """Older bindings cannot list them, but the library can, wherever the bindings' handle reaches it."""
    if hasattr(gdal, "GetConfigOptions"):
        return dict(gdal.GetConfigOptions() or {})
    try:
        library = ctypes.CDLL(_gdal.__file__)
        get_options, free = library.CPLGetConfigOptions, library.CSLDestroy
    except (OSError, AttributeError):  # on Windows it does not
        return {}
    get_options.restype = ctypes.POINTER(ctypes.c_char_p)
    listing = get_options()
    if not listing:
        return {}
    lines = itertools.takewhile(bool, (listing[index] for index in itertools.count()))
    pairs = [line.decode(errors="replace").partition("=") for line in lines]
    free(listing)
    return {key: value for key, _, value in pairs}


def _options() -> dict[str, str]:
    usual = {key: gdal.GetConfigOption(key) for key in _USUAL_OPTIONS.split()}
    return {**{key: value for key, value in usual.items() if value is not None}, **_all_options()}


def _raster_drivers() -> list[str]:
    drivers = map(gdal.GetDriver, range(gdal.GetDriverCount()))
    return sorted(driver.ShortName for driver in drivers if driver.GetMetadataItem(gdal.DCAP_RASTER))


def _uses_network() -> bool:
    if hasattr(osr, "GetPROJEnableNetwork"):
        return bool(osr.GetPROJEnableNetwork())
    return os.environ.get("PROJ_NETWORK", "").upper() in ("ON", "YES", "TRUE")


def has_proj_database() -> bool:
    """Whether PROJ knows the EPSG codes."""
    try:
        transform(WGS84, _SAMPLE_CRS, *_SAMPLE_PLACE)
    except InputError:
        return False
    return True


def _abilities() -> dict[str, Any]:
    """What a task's result depends on, by the words that a user is told if a worker differs."""
    return {
        "GDAL's version": gdal.VersionInfo(),
        "PROJ's database": has_proj_database(),
        "the EGM96 grid": _uses_network() or has_geoid(),  # trying it would download it
    }


def describe() -> dict[str, Any]:
    """This process's set-up, as JSON can hold it. It may hold passwords, so it must never be logged."""
    return {
        "folders": osr.GetPROJSearchPaths() or [],
        "databases": (osr.GetPROJAuxDbPaths() or []) if hasattr(osr, "GetPROJAuxDbPaths") else [],
        "network": _uses_network(),
        "options": _options(),
        "drivers": _raster_drivers(),
        "abilities": _abilities(),
    }


def adopt(setup: dict[str, Any]) -> None:
    """Make this process's set-up that of another."""
    for key, value in setup["options"].items():
        gdal.SetConfigOption(key, value)
    if setup["folders"]:
        osr.SetPROJSearchPaths(setup["folders"])
    if setup["databases"]:
        osr.SetPROJAuxDbPaths(setup["databases"])
    if hasattr(osr, "SetPROJEnableNetwork"):
        osr.SetPROJEnableNetwork(setup["network"])
    if set(setup["drivers"]) - set(_raster_drivers()):
        gdal.AllRegister()  # again, now that it knows the folder of its plugins
    for name in set(_raster_drivers()) - set(setup["drivers"]):  # turned off in QGIS, so that another reads the file
        gdal.GetDriverByName(name).Deregister()


def differences(setup: dict[str, Any]) -> list[str]:
    """In what this process still differs from another."""
    found = [name for name, value in _abilities().items() if value != setup["abilities"][name]]
    if lacking := sorted(set(setup["drivers"]) - set(_raster_drivers())):
        found.append(f"GDAL's drivers ({', '.join(lacking)})")
    return found
