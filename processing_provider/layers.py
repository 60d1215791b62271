"""What lies behind QGIS's layers and CRSs, as plain text."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayer, QgsProviderRegistry


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """The CRS as WKT, or "" if it is not valid."""
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED) if crs.isValid() else ""


def source_parts(layer: QgsMapLayer) -> dict[str, Any]:
    """The parts of a layer's source, such as "path" and "layerName"."""
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())


def file_of(layer: QgsMapLayer) -> str:
    """The file behind a layer, or "" where there is none."""
    return source_parts(layer).get("path") or ""
