"""The datum of a block's heights, once ground control or a reference DEM has had its say."""

from __future__ import annotations

from dataclasses import dataclass

from ..geometry.geoid import CAMERAS, EGM96, ELLIPSOID, DatumShift, datum_key

_UNDULATIONS = {(datum_key(EGM96), datum_key(ELLIPSOID)): 1, (datum_key(ELLIPSOID), datum_key(EGM96)): -1}


def conversion(source: str, target: str) -> DatumShift:
    """From one datum's heights to another's. Only the ellipsoid and EGM96 are converted; others stay as they are."""
    return DatumShift(_UNDULATIONS.get((datum_key(source), datum_key(target)), 0))


@dataclass(frozen=True)
class HeldDatum:
    """What comes of holding cameras to given heights."""

    shift: DatumShift  # from the given heights to the cameras'
    cameras: str  # the cameras' datum afterwards


def held_datum(given: str, cameras: str) -> HeldDatum:
    """Heights that can be converted are. To any others the cameras are moved, and so take on their datum."""
    shift = conversion(given, cameras)
    if shift.times or datum_key(given) == datum_key(cameras):
        return HeldDatum(shift, cameras)
    return HeldDatum(shift, given if datum_key(given) else CAMERAS)
