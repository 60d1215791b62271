"""Cutting a raster into tiles."""

from __future__ import annotations

from ..geometry.grid import Window

BLOCK = 512  # pixels; a multiple of the GeoTIFFs' own tiles, so that each of those is compressed once


def tiles(area: Window, size: int = BLOCK) -> list[Window]:
    """Windows that cover `area` without overlap, row by row. Grow one to give it a margin."""
    return [
        Window(col, row, size, size).clipped(area)
        for row in range(area.row, area.row + area.height, size)
        for col in range(area.col, area.col + area.width, size)
    ]
