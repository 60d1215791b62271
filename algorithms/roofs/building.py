"""What the roof code takes and gives."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..errors import InputError
from ..geometry.solid import Solid

OK = "ok"
NO_OUTLINE = "no outline"
NO_GROUND = "no ground"
NO_POINTS = "no points"
FEW_POINTS = "too few points"
NO_PLANES = "no roof planes"
PARTLY_COVERED = "partly covered"
POOR_FIT = "poor fit"
UNDER_TREES = "under trees"
GLASS_ROOF = "glass roof"
NOT_CLOSED = "roof did not close"
TOO_LOW = "not above ground"
PART_MISSING = "part has no points"
DUPLICATE = "duplicate"
REPAIRED = "outline repaired"
CLIPPED = "footprint clipped"
GONE = "building gone"
OVERLAPPING = "footprints overlap"

BLOCK, STEPPED, ROOFED = LODS = ("1.2", "1.3", "2.2")  # levels of detail, after Biljecki, Ledoux and Stoter (2016)


@dataclass(frozen=True)
class RoofOptions:
    """How a roof is modelled."""

    regularize: bool = True
    noise: float | None = None  # m, one standard deviation of the heights; None measures it from the points
    smallest_face: float = 0.0  # m²; the points' density sets a limit too
    lod: int = 2  # 1 asks for a block alone, whatever `lods` says
    traced: bool = False  # the outline is an estimate, whose walls may turn and shift a little to suit the roof
    lods: tuple[str, ...] = (ROOFED,)  # any of LODS

    def __post_init__(self) -> None:
        if not self.lods or not set(self.lods) <= set(LODS):
            raise InputError(f"The levels of detail {self.lods} cannot be used. Give one or more of {LODS}.")

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels of detail to build, from the coarsest."""
        return (BLOCK,) if self.lod < 2 else tuple(sorted(set(self.lods)))


@dataclass(frozen=True)
class PointStatistics:
    """Of the points over one building's outline."""

    density: float  # points a square metre, where there are any
    no_data: float  # the share of the outline that has no point near
    percentiles: tuple[float, ...]  # of their heights, at statistics.PERCENTILES


@dataclass(frozen=True)
class Building:
    """A solid for each part of the outline; none where `status` says why not. Lengths are in metres."""

    solids: tuple[Solid, ...] = ()  # at the finest level of detail
    lod: int | None = None
    status: str = OK
    roof_type: str | None = None
    ground_z: float | None = None
    eave_z: float | None = None
    ridge_z: float | None = None
    rmse: float | None = None
    points: int = 0
    level: str = ""  # that of `solids`, where `lod` does not tell: STEPPED
    coarser: dict[str, tuple[Solid, ...]] = field(default_factory=dict)  # the other levels that were asked for
    statistics: PointStatistics | None = None
    missed: float | None = None  # the share of the points that lie far from the solids
    party_wall_area: float | None = None  # m² of wall against other buildings
    overlap_area: float | None = None  # m² of floor that other buildings cover too
    clipped_area: float | None = None  # m² of the footprint that were bare ground

    @property
    def levels(self) -> dict[str, tuple[Solid, ...]]:
        """The solids at each level of detail, from the coarsest."""
        return {**self.coarser, self.level or f"{self.lod}.2": self.solids} if self.solids else {}
