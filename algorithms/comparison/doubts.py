"""What can make a comparison's figures mean something other than the DEM's quality."""

from __future__ import annotations

from collections.abc import Iterator

from ..formats.dems import unit_doubt
from ..formats.rasters import Raster
from ..geometry.geoid import datum_key
from .statistics import Figures

IMPOSSIBLE = 9000.0  # metres; no two heights on land are further apart
OFFSET = 5.0  # metres; a bias beyond this, and beyond twice the NMAD, is seldom the DEM's own
LITTLE_COVER = 0.5  # of the reference; under this, the shares say more of the extents than of the DEM


def doubts(dem: Raster, truth: Raster, figures: Figures) -> Iterator[str]:
    """The warnings that a comparison with these figures calls for."""
    if dem.path == truth.path:  # as a dialog's two lists stand when it opens
        yield f"{dem.name} is compared with itself. Choose another DEM as the reference."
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
    yield from filter(None, map(unit_doubt, (dem, truth)))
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
