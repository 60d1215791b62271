"""QGIS's 3D symbols, whose names differ between its versions."""

from __future__ import annotations

import importlib
from typing import Any

from qgis.core import Qgis, QgsVectorLayer


def module_3d() -> Any:
    """`qgis._3d`, or None where QGIS was built without the 3D view."""
    try:
        return importlib.import_module("qgis._3d")
    except ImportError:
        return None


def set_material(symbol: Any, material: Any) -> None:
    """Give a 3D symbol its material."""
    if hasattr(symbol, "setMaterialSettings"):
        symbol.setMaterialSettings(material)
    else:
        symbol.setMaterial(material)


def set_clamping(symbol: Any, name: str) -> None:
    """Say what a 3D symbol's heights are counted from: "Absolute" or "Terrain"."""
    if hasattr(Qgis, "AltitudeClamping"):
        symbol.setAltitudeClamping(getattr(Qgis.AltitudeClamping, name))
    else:
        symbol.setAltitudeClamping(getattr(module_3d().Qgs3DTypes, f"AltClamp{name}"))


def set_symbol(layer: QgsVectorLayer, symbol: Any) -> None:
    """Show a layer in the 3D view with one symbol."""
    renderer = module_3d().QgsVectorLayer3DRenderer(symbol)
    renderer.setLayer(layer)
    layer.setRenderer3D(renderer)
