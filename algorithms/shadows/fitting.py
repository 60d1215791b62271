"""The height of one building, given the neighbours that are known. The tool and the dock both fit with this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formats.rasters import Raster
from .alignment import place_roof, residual_shift
from .neighbours import Neighbours
from .outline import Outline, OutlineKind
from .search import LOWEST, Surroundings, search
from .verdict import MEASURED, OFF_IMAGE, Fit, verdict

MAP_ERROR = (4, 2.0)  # pixels and metres: a footprint may be off by the greater of the two


@dataclass(frozen=True)
class Limits:
    max_height: float = 300.0
    max_shift: float | None = None  # metres that a footprint may be off the image; None for a few pixels


def _alone(_bounds: object) -> Neighbours:
    return Neighbours()


def fit_height(
    image: Raster,
    outline: Outline,
    surroundings: Surroundings = _alone,
    limits: Limits | None = None,
    expected_shift: np.ndarray | None = None,
) -> Fit:
    limits, scene = limits or Limits(), outline.scene
    reach = max(MAP_ERROR[0] * scene.pixel_size, MAP_ERROR[1]) if limits.max_shift is None else limits.max_shift
    reach *= outline.kind is OutlineKind.FOOTPRINT
    found = search(image, outline, surroundings, LOWEST, limits.max_height, reach)
    if found is None:
        return Fit(OFF_IMAGE)
    as_given = verdict(found)
    placed = place_roof(found, reach, np.zeros(2) if expected_shift is None else expected_shift) if reach else None
    if placed is None:
        return as_given
    play = 2 * reach / np.hypot(*scene.sun)  # the heights over which the shift can move the tip
    roof = replace(placed.roof, scene=scene)
    again = search(
        image, roof, surroundings, max(placed.height - play, LOWEST), min(placed.height + play, limits.max_height)
    )
    aligned = verdict(again) if again else None
    if (
        again is None
        or aligned is None
        or aligned.height is None
        or (aligned.status not in MEASURED and aligned.match <= as_given.match)
    ):
        return as_given
    shift = roof.raised(np.array([aligned.height]))[0][0] + roof.centre - outline.centre + residual_shift(again)
    return replace(aligned, shift=shift, searched=max(as_given.searched, aligned.searched), curve=as_given.curve)
