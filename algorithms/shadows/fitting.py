"""The height of one building, given the neighbours that are known. The tool and the dock both fit with this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..roofs.forms import FLAT_ROOF, RoofForm
from .outline import OutlineKind, PlacedOutline
from .registration import MapShift, own_shift
from .result import HeightFit
from .ridges import best_of_kind, find_ridge
from .search import HeightSearch, Surroundings, search
from .status import DOUBTFUL, GROUND, OFF_IMAGE
from .tile_cache import TileCache
from .verdict import is_trusted, verdict

RIDGE_MARGIN = 1.2  # times a height that a person set, up to which trials are made around it


@dataclass(frozen=True)
class FitLimits:
    """What a fit may do. Lengths are in metres."""

    max_height: float = 300.0
    max_shift: float | None = None  # by which a footprint may be off the image; None leaves it to the image
    ridges: bool = True  # False takes every roof as flat


def _with_ridge(found: HeightSearch, fit: HeightFit) -> HeightFit:
    ridge = find_ridge(found, fit.height) if fit.height and fit.status in (GROUND, DOUBTFUL) else None
    if ridge is None or fit.sigma is None:
        return fit
    sigma = float(np.hypot(fit.sigma, ridge.sigma))
    status = fit.status if is_trusted(ridge.eave, sigma) else DOUBTFUL
    return replace(
        fit, status=status, height=ridge.eave, sigma=sigma, match=max(fit.match, ridge.match), roof=ridge.form
    )


def fit_height(
    image: TileCache,
    outline: PlacedOutline,
    surroundings: Surroundings,
    limits: FitLimits | None = None,
    map_shift: MapShift | None = None,
) -> HeightFit:
    """Fit one building.

    Args:
        image: The image's pixels.
        outline: A roof or a footprint in its scene.
        surroundings: Gives the measured buildings within some bounds, in the scene's metres.
        limits: The greatest height and shift.
        map_shift: How the other footprints sit on the image. Without it, this one may be a few pixels off.
    """
    limits = limits or FitLimits()
    shift = np.zeros(2)
    if outline.kind is OutlineKind.FOOTPRINT:
        shift = own_shift(image, outline, map_shift, limits.max_shift)
    found = search(image, outline.moved(shift), surroundings, limits.max_height)
    if found is None:
        return HeightFit(OFF_IMAGE, shift=shift)
    fit = replace(verdict(found), shift=shift)
    return _with_ridge(found, fit) if limits.ridges else fit


def fit_roof(
    image: TileCache, outline: PlacedOutline, surroundings: Surroundings, kind: str, height: float
) -> tuple[float, RoofForm]:
    """The eave's height and the roof of a given kind that match the shadow best, near a height. The outline stays."""
    found = search(image, outline, surroundings, RIDGE_MARGIN * height, at_least=RIDGE_MARGIN * height)
    return best_of_kind(found, height, kind) if found else (height, FLAT_ROOF)
