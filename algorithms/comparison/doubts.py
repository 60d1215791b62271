"""What can make a comparison's figures mean something other than the DEM's quality."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..alignment.coregistration import NoOverlapError
from ..alignment.sampling import find_alignment
from ..formats.dems import unit_doubt
from ..formats.rasters import Raster
from ..geometry.geoid import datum_key
from .statistics import Figures

IMPOSSIBLE = 9000.0  # metres; no two heights on land are further apart
OFFSET = 5.0  # metres; a bias beyond this, and beyond twice the NMAD, is seldom the DEM's own
LITTLE_COVER = 0.5  # of the reference; under this, the shares say more of the extents than of the DEM
QUICK_SIDE = 192  # cells: a shift is sought in about this many squared, which takes less time than the comparison
LEAST_SHIFT = 0.2  # of the coarser DEM's cells; a smaller shift is within what resampling does
EXPLAINED = 0.15  # the share of the NMAD that a shift must remove to be worth a word,
CLEAR_SHIFT = 1.0  # unless it is this many cells: on level ground with buildings, the NMAD hardly feels a shift


def _shift_doubt(dem: Raster, truth: Raster) -> str:
    """A warning if the DEM is displaced in plan, and else nothing."""
    try:
        shift = find_alignment(dem, truth, side=QUICK_SIDE)
    except NoOverlapError:
        return ""
    cells = math.hypot(shift.x, shift.y) / max(dem.grid.cell_size, truth.grid.cell_size)
    explains = shift.nmad_after < (1 - EXPLAINED) * shift.nmad_before
    if cells < (LEAST_SHIFT if explains else CLEAR_SHIFT):
        return ""
    gain = f": in a sample, the NMAD falls from {shift.nmad_before:.2f} to {shift.nmad_after:.2f} m" if explains else ""
    return (
        f"A shift would explain {'much' if explains else 'some'} of the difference. {dem.name} fits {truth.name} best "
        f"when moved by {shift.x:+.1f} m in x, {shift.y:+.1f} m in y and {shift.z:+.1f} m in height{gain}. "
        "To take it out, use Align a DEM to a reference (aligndems)."
    )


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
    yield from filter(None, [_shift_doubt(dem, truth), unit_doubt(dem), unit_doubt(truth)])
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
