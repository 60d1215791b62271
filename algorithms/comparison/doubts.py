"""What can make a comparison's figures mean something other than the DEM's quality."""

from __future__ import annotations

from collections.abc import Iterator

from ..formats.rasters import Raster
from ..geometry.crs import horizontal, is_geographic, reference
from ..geometry.geoid import datum_key
from .statistics import Figures

IMPOSSIBLE = 9000.0  # metres; no two heights on land are further apart
OFFSET = 5.0  # metres; a bias beyond this, and beyond twice the NMAD, is seldom the DEM's own
LITTLE_COVER = 0.5


def _may_be_feet(raster: Raster) -> bool:
    crs = horizontal(raster.grid.crs)
    in_feet = not is_geographic(crs) and abs(reference(crs).GetLinearUnits() - 0.3048) < 1e-3
    return in_feet and raster.height_unit == 1 and not raster.datum


def doubts(dem: Raster, truth: Raster, figures: Figures) -> Iterator[str]:
    if len({datum_key(dem.datum), datum_key(truth.datum)} - {""}) > 1:
        yield (
            f"The height datums differ: {dem.name} states '{dem.datum}', and {truth.name} states '{truth.datum}'. "
            "No height was converted, so the figures include the gap between the two; NMAD hardly depends on it."
        )
    elif abs(figures.bias) > max(OFFSET, 2 * figures.nmad):
        yield (
            f"The DEMs are offset by {abs(figures.bias):.1f} m. Check that both have the same height datum "
            "(ellipsoid or geoid) and unit."
        )
    for raster in filter(_may_be_feet, (dem, truth)):
        yield (
            f"{raster.name} has a CRS in feet, and its heights were taken as metres. If they are feet, assign it a "
            "CRS with a vertical part in feet."
        )
    if max(-figures.minimum, figures.maximum) > IMPOSSIBLE:
        yield (
            f"Some differences exceed {IMPOSSIBLE:,.0f} m, so one file probably has a no-data value that it does not "
            "declare. Set it with Raster > Conversion > Translate."
        )
    if figures.cover < LITTLE_COVER:
        yield (
            f"{dem.name} covers only {figures.cover:.1%} of {truth.name}, and the rest counts as missed. To judge "
            "only the DEM's own area, clip the reference to it."
        )
