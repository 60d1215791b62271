"""A 3D line, and the limits by which one is found."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.polygons import cross
from ..surface.noise import ErrorModel

IMAGE, DEM = "image", "dem"  # the values of `source`


@dataclass(frozen=True, eq=False)
class Line3D:
    """`ends` is (2, 3): the image's column and row, and the height in metres. A step has its roof on the left."""

    ends: np.ndarray
    kind: str
    rmse: float  # metres, of the DEM's cells about the fit
    reliable: float  # the share of those cells that passed the reliability test
    drop: float  # metres from the roof to what lies beside it; 0 for a crease
    merit: float  # its odds of being right, which decide between lines that claim the same edge
    source: str = IMAGE  # where its position in plan comes from
    face_area: float = 0.0  # m² of the facet that gave its heights, or of the smaller of two
    face_slope: float = 0.0  # rise over run, of the plane that gave its heights, or of the steeper of two
    is_one_sided: bool = False  # a crease whose faces both slope one way, as at the top or the foot of a blurred wall
    ground: float = np.nan  # metres: the bare earth under it

    @cached_property
    def length(self) -> float:
        """In plan, in pixels."""
        return float(np.hypot(*(self.ends[1, :2] - self.ends[0, :2])))

    @cached_property
    def direction(self) -> np.ndarray:
        """In plan, of unit length."""
        return (self.ends[1, :2] - self.ends[0, :2]) / self.length

    def at(self, distances: np.ndarray) -> np.ndarray:
        """The points at distances in plan from the first end."""
        return self.ends[0] + np.multiply.outer(np.divide(distances, self.length), self.ends[1] - self.ends[0])

    def along(self, points: np.ndarray) -> np.ndarray:
        """How many pixels from the first end the feet of (n, 3) points lie."""
        return (points[:, :2] - self.ends[0, :2]) @ self.direction

    def beside(self, points: np.ndarray) -> np.ndarray:
        """How many pixels to either side the points lie."""
        return np.abs(cross(points[:, :2] - self.ends[0, :2], self.direction))

    def above(self, points: np.ndarray) -> np.ndarray:
        """How many metres above or below the line the points lie."""
        return np.abs(points[:, 2] - self.at(self.along(points))[:, 2])


@dataclass(frozen=True)
class LineLimits:
    """The scales and thresholds of one run."""

    cell: float  # metres in one of the DEM's cells, or in a pixel where that is larger
    stride: float  # pixels in such a cell
    tolerance: float  # metres that a cell may lie off its plane
    step: float  # metres between the sides of a suitable segment
    shortest: int  # cells
    errors: ErrorModel
