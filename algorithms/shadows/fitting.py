"""The height of one building, given the neighbours that are known. The tool and the dock both fit with this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formats.rasters import Raster
from .alignment import place_roof, residual_shift
from .outline import Outline, OutlineKind
from .search import LOWEST, Look, Search, Surroundings, search
from .verdict import MEASURED, OFF_IMAGE, TIP_HIDDEN, Fit, verdict

IN_PLACE = 0.8  # pixels; a smaller offset is more likely the error of finding the roof than that of the map
GAIN = 1.1  # by which a shift must improve the match, to be believed
MAP_ERROR = (4, 2.0)  # pixels and metres: a footprint may be off by the greater of the two


@dataclass(frozen=True)
class Limits:
    max_height: float = 300.0
    max_shift: float | None = None  # metres that a footprint may be off the image; None for a few pixels


def _aligned(image: Raster, found: Search, footprint: Outline, surroundings: Surroundings, reach: float) -> Fit | None:
    """The fit of the roof that is found for a footprint, if its walls then stand near enough to that footprint."""
    roof = Outline(place_roof(found, reach), OutlineKind.ROOF, footprint.scene)
    lean, highest = footprint.scene.sensor, float(found.heights[-1])
    gap = footprint.centre - roof.centre - roof.raised(np.zeros(1))[0][0]
    # The roof's lean hints at the height too. Heights that leave the walls near the footprint are tried first.
    hint, play = gap @ lean / (lean @ lean), reach / 2 / np.hypot(*lean)
    near = (max(hint - play, LOWEST), min(hint + play, highest))
    for limits in dict.fromkeys([near, (LOWEST, highest)]):
        again = search(image, roof, surroundings, limits) if limits[0] < limits[1] else None
        fit = verdict(again) if again else Fit(OFF_IMAGE)
        if fit.status in MEASURED:
            break
    if again is None or fit.height is None:
        return None
    shift = roof.centre + roof.raised(np.array([fit.height]))[0][0] + residual_shift(again) - footprint.centre
    return replace(fit, shift=shift) if np.abs(shift).max() <= reach + footprint.scene.pixel_size else None


def _is_better(aligned: Fit, as_given: Fit, pixel_size: float) -> bool:
    if as_given.status in (TIP_HIDDEN, OFF_IMAGE) and aligned.status not in MEASURED:
        return False
    is_moved = np.hypot(*aligned.shift) >= IN_PLACE * pixel_size or as_given.height is None
    return bool(is_moved and aligned.match > GAIN * as_given.match)


def fit_height(
    image: Raster,
    outline: Outline,
    surroundings: Surroundings,
    limits: Limits | None = None,
    expected_shift: np.ndarray | None = None,
    look: Look | None = None,
) -> Fit:
    """`expected_shift` is how the footprints nearby sit on the image; `look` is that of an earlier fit."""
    limits, scene = limits or Limits(), outline.scene
    reach = max(MAP_ERROR[0] * scene.pixel_size, MAP_ERROR[1]) if limits.max_shift is None else limits.max_shift
    reach *= outline.kind is OutlineKind.FOOTPRINT
    expected = expected_shift if reach and expected_shift is not None else np.zeros(2)
    expected = expected * (np.hypot(*expected) >= IN_PLACE * scene.pixel_size)
    outline = outline.moved(expected)
    found = search(image, outline, surroundings, (LOWEST, limits.max_height), reach, look)
    if found is None:
        return Fit(OFF_IMAGE)
    fit = verdict(found)
    aligned = _aligned(image, found, outline, surroundings, reach) if reach else None
    if aligned and _is_better(aligned, fit, scene.pixel_size):
        fit = replace(aligned, searched=fit.searched, look=fit.look)
    return replace(fit, shift=fit.shift + expected)
