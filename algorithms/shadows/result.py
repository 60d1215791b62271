"""What is found for one building."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..roofs.forms import FLAT_ROOF, RoofForm
from .scene import LocalScene

ROOF_EDGE = 0.25  # metres of doubt in any height: parapets, gutters and kerbs
OUTLINE_ERROR = 0.5  # pixels, common to a whole side
UNKNOWN_SLOPE, DEM_SLOPE = 0.04, 0.01  # the doubt in the ground's rise from the building to the tip, per metre


@dataclass(frozen=True, eq=False)
class HeightFit:
    """Heights are metres above the ground at the footprint's centroid."""

    status: str
    height: float | None = None  # of the eave
    sigma: float | None = None
    match: float = 0.0  # the share of the predicted edge that the image bears out
    shift: np.ndarray = field(default_factory=lambda: np.zeros(2))  # metres from a map's footprint to the image's
    searched: float = 0.0  # the greatest height that was tried
    roof: RoofForm = FLAT_ROOF
    curve: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))  # trial heights, and their scores from 0 to 1
    cause: str = ""  # of a failure

    @property
    def ridge_height(self) -> float | None:
        """None unless the shadow shows a ridge."""
        return self.height + self.roof.rise if self.height and self.roof.is_pitched else None


def least_sigma(scene: LocalScene, height: float, speed: float) -> float:
    """The doubt in a height whose shadow is perfectly clear, and grows by `speed` pixels for a metre."""
    return float(np.linalg.norm([OUTLINE_ERROR / speed, ROOF_EDGE, ground_doubt(scene, height)]))


def ground_doubt(scene: LocalScene, height: float) -> float:
    """Metres by which the ground at the shadow's tip may be higher or lower than is thought."""
    return (DEM_SLOPE if scene.terrain else UNKNOWN_SLOPE) * height * float(np.hypot(*scene.sun))
