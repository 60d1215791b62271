"""How results look in QGIS's 3D view, whose names differ between its versions.

A new 3D view has level ground at height 0, over which a town at its true heights would hang in the sky. So each shape
is lowered by its `ground_z` and set on whatever terrain the view has. `at_true_heights` undoes that for a view whose
terrain is known to be right.
"""

from __future__ import annotations

import importlib
import math
from typing import Any

from qgis.core import Qgis, QgsProperty, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

GROUND = "ground_z"
EDGES = "#4a4542"
LINES = "#ffd21f"
_SHADE = 170  # per cent by which a face that is turned from the light is darker
_LIT = 145  # and the light's own share, so that both together do not bleach a sunlit roof
_LINE_WIDTH = 2  # screen pixels
_MOST_LEVELS = 24  # of ground height for lines, each of which is a rule that QGIS tests every line against
_LIFT = "terraroof/lift"  # a layer's property: metres by which it is raised, clear of the same faces in another layer


def module_3d() -> Any:
    """`qgis._3d`, or None where QGIS was built without the 3D view."""
    try:
        return importlib.import_module("qgis._3d")
    except ImportError:
        return None


def _set_material(symbol: Any, material: Any) -> None:
    (symbol.setMaterialSettings if hasattr(symbol, "setMaterialSettings") else symbol.setMaterial)(material)


def _place(symbol: Any, clamping: str, binding: str, offset: float) -> None:
    """`clamping` is "Absolute", "Relative" or "Terrain", and `binding` is "Vertex" or "Centroid"."""
    if hasattr(Qgis, "AltitudeClamping"):
        symbol.setAltitudeClamping(getattr(Qgis.AltitudeClamping, clamping))
        symbol.setAltitudeBinding(getattr(Qgis.AltitudeBinding, binding))
    else:
        symbol.setAltitudeClamping(getattr(module_3d().Qgs3DTypes, f"AltClamp{clamping}"))
        symbol.setAltitudeBinding(getattr(module_3d().Qgs3DTypes, f"AltBind{binding}"))
    (symbol.setOffset if hasattr(symbol, "setOffset") else symbol.setHeight)(offset)


def _set_property(symbol: Any, name: str, expression: str) -> None:
    """Take "Height" or "ExtrusionHeight" from an expression, or with "" from the symbol itself."""
    names = module_3d().QgsPolygon3DSymbol.Property
    key = getattr(names, name) if hasattr(names, name) else getattr(names, f"Property{name}")
    properties = symbol.dataDefinedProperties()
    properties.setProperty(key, QgsProperty.fromExpression(expression) if expression else QgsProperty())
    symbol.setDataDefinedProperties(properties)


def _set_renderer(layer: QgsVectorLayer, renderer: Any) -> None:
    renderer.setLayer(layer)
    layer.setRenderer3D(renderer)


def _polygon_symbol(colour: str) -> Any:
    symbol = module_3d().QgsPolygon3DSymbol()
    material = module_3d().QgsPhongMaterialSettings()
    material.setDiffuse(QColor(colour).darker(_LIT))
    material.setAmbient(QColor(colour).darker(_SHADE))
    material.setSpecular(QColor("black"))
    _set_material(symbol, material)
    symbol.setEdgesEnabled(True)
    symbol.setEdgeColor(QColor(EDGES))
    return symbol


def _line_symbol(clamping: str, offset: float) -> Any:
    symbol = module_3d().QgsLine3DSymbol()
    material = module_3d().QgsSimpleLineMaterialSettings()
    material.setAmbient(QColor(LINES))
    _set_material(symbol, material)
    _place(symbol, clamping, "Vertex", offset)
    symbol.setRenderAsSimpleLines(True)
    symbol.setWidth(_LINE_WIDTH)
    return symbol


def _has_ground(layer: QgsVectorLayer) -> bool:
    return layer.fields().lookupField(GROUND) >= 0


def _z_per_metre(layer: QgsVectorLayer) -> str:
    """An expression for z in one metre. Fields are in metres, and a solid from a survey in feet has its z in feet."""
    if layer.fields().lookupField("ridge_z") >= 0:
        return 'coalesce(z_max($geometry) / nullif("ridge_z", 0), 1)'
    return 'coalesce(z_max($geometry) / nullif("high_z", 0), 1)' if layer.fields().lookupField("high_z") >= 0 else "1"


def solids(layer: QgsVectorLayer, colour: str, lift: float = 0.0) -> None:
    """Polygons in 3D, standing on the view's terrain, or at their own heights if the layer knows no ground."""
    if module_3d() is None:
        return
    symbol = _polygon_symbol(colour)
    _place(symbol, "Relative" if _has_ground(layer) else "Absolute", "Vertex", lift)  # by centroids, faces would part
    if _has_ground(layer):
        _set_property(symbol, "Height", f'{lift} - coalesce("{GROUND}", 0) * {_z_per_metre(layer)}')
    layer.setCustomProperty(_LIFT, lift)
    _set_renderer(layer, module_3d().QgsVectorLayer3DRenderer(symbol))


def extruded(layer: QgsVectorLayer, colour: str) -> None:
    """Footprints that rise from the view's terrain by their `height`."""
    if module_3d() is None:
        return
    symbol = _polygon_symbol(colour)
    _place(symbol, "Terrain", "Centroid", 0.0)
    _set_property(symbol, "ExtrusionHeight", 'coalesce("height", 0)')
    _set_renderer(layer, module_3d().QgsVectorLayer3DRenderer(symbol))


def lines(layer: QgsVectorLayer) -> None:
    """3D lines over the view's terrain. A line symbol takes no offset from a field, so each level of ground has one."""
    if (three := module_3d()) is None:
        return
    index = layer.fields().lookupField(GROUND)
    low, high = (layer.minimumValue(index), layer.maximumValue(index)) if index >= 0 else (None, None)
    if not (isinstance(low, float) and isinstance(high, float)):
        _set_renderer(layer, three.QgsVectorLayer3DRenderer(_line_symbol("Absolute", 0.0)))
        return
    step = max((high - low) / _MOST_LEVELS, 0.25)
    root = three.QgsRuleBased3DRenderer.Rule(None)
    for level in range(math.floor((high - low) / step) + 1):
        test = f'floor((coalesce("{GROUND}", {low}) - {low}) / {step}) = {level}'
        symbol = _line_symbol("Relative", -(low + level * step))
        root.appendChild(three.QgsRuleBased3DRenderer.Rule(symbol, test))
    _set_renderer(layer, three.QgsRuleBased3DRenderer(root))


def at_true_heights(layer: QgsVectorLayer) -> None:
    """Show a layer of 3D shapes at its own z, so that slopes do not shear them. Its colours stay as they are."""
    three = module_3d()
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        _set_renderer(layer, three.QgsVectorLayer3DRenderer(_line_symbol("Absolute", 0.0)))
    elif layer.renderer3D().type() == "vector":
        symbol = sip.cast(layer.renderer3D().symbol(), three.QgsPolygon3DSymbol)
        _place(symbol, "Absolute", "Vertex", float(layer.customProperty(_LIFT, 0.0)))
        _set_property(symbol, "Height", "")
        layer.renderer3DChanged.emit()
