"""The height of one building, given the neighbours that are known. The tool and the dock both fit with this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formats.rasters import Raster
from .alignment import Placed, place_roof, residual_shift
from .outline import Outline, OutlineKind
from .search import LOWEST, Look, Search, Surroundings, search
from .verdict import MEASURED, OFF_IMAGE, Fit, verdict

MAP_ERROR = (4, 2.0)  # pixels and metres: a footprint may be off by the greater of the two


@dataclass(frozen=True)
class Limits:
    max_height: float = 300.0
    max_shift: float | None = None  # metres that a footprint may be off the image; None for a few pixels


def _aligned(
    image: Raster, found: Search, outline: Outline, surroundings: Surroundings, placed: Placed, play: float
) -> Fit | None:
    """The fit of the roof that was found for a footprint, within `play` metres of its likely height."""
    roof = replace(placed.roof, scene=outline.scene)
    limits = max(placed.height - play, LOWEST), min(placed.height + play, found.heights[-1])
    again = search(image, roof, surroundings, limits)
    if again is None or (fit := verdict(again)).height is None:
        return None
    footprint = roof.centre + roof.raised(np.array([fit.height]))[0][0] + residual_shift(again)
    return replace(fit, shift=footprint - outline.centre)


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
    found = search(image, outline, surroundings, (LOWEST, limits.max_height), reach, look)
    if found is None:
        return Fit(OFF_IMAGE)
    as_given = verdict(found)
    if not reach:
        return as_given
    placed = place_roof(found, reach, np.zeros(2) if expected_shift is None else expected_shift)
    aligned = _aligned(image, found, outline, surroundings, placed, 2 * reach / np.hypot(*scene.sun))
    if aligned is None or (aligned.status not in MEASURED and aligned.match <= as_given.match):
        return as_given
    return replace(aligned, searched=as_given.searched, look=as_given.look, curve=as_given.curve)
