"""TerraRoof: terrain and 3D buildings from overhead images and LiDAR.

The entry functions and their options are offered here by plain names, as `terraroof.make_surface`. Each is imported
when it is first asked for, so that the plugin starts with packages missing.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

_MODULES = {  # under `algorithms`, with the names that each offers
    "alignment.pipeline": ("align_dems",),
    "angles.pipeline": ("find_angles", "require_angles"),
    "comparison.change": ("height_change",),
    "comparison.pipeline": ("compare_dems",),
    "dsm_roofs.pipeline": ("DsmRoofOptions", "dsm_roofs"),
    "errors": ("Cancelled", "InputError", "MissingPackageError", "OutputError", "ResourceError", "TerraRoofError"),
    "execution.job": ("Job", "Listener"),
    "execution.settings": ("Settings",),
    "export.pipeline": ("ExportOptions", "export_buildings"),
    "formats.vectors": ("Feature", "Table", "read_table", "write_table"),
    "fusion.pipeline": ("fuse_dems",),
    "lidar.pipeline": ("LidarOptions", "lidar_roofs"),
    "lines.pipeline": ("LineOptions", "find_lines"),
    "ortho.pipeline": ("orthorectify",),
    "outlines.pipeline": ("find_outlines", "refine_outline"),
    "roofs.building": ("RoofOptions",),
    "roofs.city": ("City",),
    "roofs.pipeline": ("model_building",),
    "shadows.pipeline": ("ShadowOptions", "measure_heights"),
    "simulation.pipeline": ("SimulationOptions", "simulate"),
    "simulation.views": ("Conditions",),
    "stereo.disparity": ("make_disparity",),
    "stereo.pipeline": ("StereoOptions", "make_surface"),
    "terrain.pipeline": ("extract_terrain",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".algorithms.{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "classFactory"]


def classFactory(iface: object) -> object:
    """QGIS's entry point. The import waits until here, so that `algorithms` works without QGIS."""
    from .plugin import TerraRoofPlugin

    return TerraRoofPlugin(iface)
