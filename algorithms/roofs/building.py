"""What the roof code takes and gives."""

from __future__ import annotations

from dataclasses import dataclass

from ..geometry.solid import Solid

OK = "ok"
NO_OUTLINE = "no outline"
NO_GROUND = "no ground"
NO_POINTS = "no points"
FEW_POINTS = "too few points"
NO_PLANES = "no roof planes"
PARTLY_COVERED = "partly covered"
NOT_CLOSED = "roof did not close"
TOO_LOW = "not above ground"
PART_MISSING = "part has no points"
DUPLICATE = "duplicate"
REPAIRED = "outline repaired"


@dataclass(frozen=True)
class RoofOptions:
    """How a roof is modelled."""

    regularize: bool = True
    noise: float | None = None  # m, one standard deviation of the heights; None measures it from the points
    smallest_face: float = 0.0  # m²; the points' density sets a limit too
    lod: int = 2  # 1 asks for a block
    traced: bool = False  # the outline is an estimate, whose walls may turn and shift a little to suit the roof


@dataclass(frozen=True)
class Building:
    """A solid for each part of the outline; none where `status` says why not. Lengths are in metres."""

    solids: tuple[Solid, ...] = ()
    lod: int | None = None
    status: str = OK
    roof_type: str | None = None
    ground_z: float | None = None
    eave_z: float | None = None
    ridge_z: float | None = None
    rmse: float | None = None
    points: int = 0
