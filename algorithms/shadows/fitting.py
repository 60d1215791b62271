"""The height of one building, given the neighbours that are known. The tool and the dock both fit with this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..roofs.forms import FLAT, RoofForm, RoofSurface
from .alignment import place_roof, residual_shift
from .outline import OutlineKind, PlacedOutline
from .result import HeightFit
from .search import LOWEST, Look, Search, Surroundings, search
from .status import DOUBTFUL, GROUND, MEASURED, NO_SHADOW, OFF_IMAGE, TIP_HIDDEN
from .tile_cache import TileCache
from .verdict import BOUND_SHARE, verdict
from .walls import by_foot, furthest

IN_PLACE = 0.8  # pixels; a smaller offset is more likely the error of finding the roof than that of the map
GAIN = 1.1  # by which a shift must improve the match, to be believed
MAP_ERROR = (4, 2.0)  # pixels and metres: a footprint may be off by the greater of the two
STRAY = (1.5, 3.0)  # pixels, and times the neighbours' scatter: a shift that differs from theirs by both is unusual


@dataclass(frozen=True)
class MapShift:
    """How the footprints of a neighbourhood sit on the image, in metres."""

    shift: np.ndarray
    scatter: float

    @classmethod
    def of(cls, shifts: np.ndarray) -> MapShift:
        shift = np.median(shifts, axis=0)
        return cls(shift, float(np.median(np.hypot(*(shifts - shift).T))))

    def tolerance(self, pixel_size: float) -> float:
        return max(STRAY[0] * pixel_size, STRAY[1] * self.scatter)


@dataclass(frozen=True)
class FitLimits:
    max_height: float = 300.0
    max_shift: float | None = None  # metres that a footprint may be off the image; None for a few pixels


def _aligned(
    image: TileCache, found: Search, footprint: PlacedOutline, surroundings: Surroundings, reach: float
) -> HeightFit | None:
    """The fit of the roof that is found for a footprint, if its walls then stand near enough to that footprint."""
    roof = PlacedOutline(place_roof(found, reach), OutlineKind.ROOF, footprint.scene)
    lean, highest = footprint.scene.sensor, float(found.heights[-1])
    gap = footprint.centre - roof.centre - roof.raised(np.zeros(1))[0][0]
    # The roof's lean hints at the height too. Heights that leave the walls near the footprint are tried first.
    hint, play = gap @ lean / (lean @ lean), reach / 2 / np.hypot(*lean)
    near = (max(hint - play, LOWEST), min(hint + play, highest))
    for limits in dict.fromkeys([near, (LOWEST, highest)]):
        again = search(image, roof, surroundings, limits) if limits[0] < limits[1] else None
        fit = verdict(again) if again else HeightFit(OFF_IMAGE)
        if fit.status in MEASURED:
            break
    if again is None or fit.height is None:
        return None
    shift = roof.centre + roof.raised(np.array([fit.height]))[0][0] + residual_shift(again) - footprint.centre
    return replace(fit, shift=shift) if np.abs(shift).max() <= reach + footprint.scene.pixel_size else None


def _is_better(aligned: HeightFit, as_given: HeightFit, pixel_size: float) -> bool:
    if as_given.status in (TIP_HIDDEN, OFF_IMAGE) and aligned.status not in MEASURED:
        return False
    is_moved = np.hypot(*aligned.shift) >= IN_PLACE * pixel_size or as_given.height is None
    return bool(is_moved and aligned.match > GAIN * as_given.match)


def _despite(stray: HeightFit, usual: HeightFit) -> HeightFit:
    """A shadow's edge on a facade passes well for a roof's, so it cannot show that a footprint is off unlike its
    neighbours. The fit that needs no such shift stands, and the other is its rival."""
    if stray.height is None or stray.sigma is None:
        return usual
    if usual.height is None or usual.sigma is None:
        return replace(stray, status=DOUBTFUL, sigma=max(stray.sigma, BOUND_SHARE * stray.height))
    gap = abs(stray.height - usual.height)
    if gap <= usual.sigma or usual.status in (TIP_HIDDEN, OFF_IMAGE):
        return usual
    return replace(usual, status=DOUBTFUL, sigma=float(np.hypot(usual.sigma, gap / 2)))


def fit_roof(
    image: TileCache, outline: PlacedOutline, surroundings: Surroundings, kind: str, height: float
) -> tuple[float, RoofForm]:
    """The eave's height and the roof of a given kind, near a height."""
    return height, RoofForm(kind, 0.0 if kind == FLAT else RoofSurface.over(outline.shape, kind).half_span / 2)


def fit_height(
    image: TileCache,
    outline: PlacedOutline,
    surroundings: Surroundings,
    limits: FitLimits | None = None,
    registration: MapShift | None = None,
    look: Look | None = None,
) -> HeightFit:
    """`look` is that of an earlier fit."""
    limits, scene = limits or FitLimits(), outline.scene
    reach = max(MAP_ERROR[0] * scene.pixel_size, MAP_ERROR[1]) if limits.max_shift is None else limits.max_shift
    reach *= outline.kind is OutlineKind.FOOTPRINT
    expected = registration.shift if reach and registration else np.zeros(2)
    expected = expected * (np.hypot(*expected) >= IN_PLACE * scene.pixel_size)
    outline = outline.moved(expected)
    found = search(image, outline, surroundings, (LOWEST, limits.max_height), reach, look)
    if found is None:
        return HeightFit(OFF_IMAGE)
    fit = verdict(found)
    if outline.kind is OutlineKind.ROOF and fit.status in (DOUBTFUL, NO_SHADOW):
        if furthest(found) > len(found.heights):
            look = replace(found.look, count=furthest(found))
            found = search(image, outline, surroundings, (LOWEST, limits.max_height), look=look) or found
        return by_foot(found, replace(fit, searched=float(found.heights[-1])))
    aligned = _aligned(image, found, outline, surroundings, reach) if reach else None
    if aligned and _is_better(aligned, fit, scene.pixel_size):
        is_stray = registration and np.hypot(*aligned.shift) > registration.tolerance(scene.pixel_size)
        chosen = _despite(aligned, fit) if is_stray and aligned.status != GROUND else aligned
        fit = replace(chosen, searched=fit.searched, look=fit.look)
    return replace(fit, shift=fit.shift + expected)
