"""One interface for every camera: ground metres and a height to pixels, and back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .crs import WGS84, Bounds, horizontal, metres_per_unit, transform
from .frame import Frame
from .grid import Grid
from .rpc import Points, Rpc


@dataclass(frozen=True)
class Space:
    """A CRS stretched to metres, so that the geometry need not care for feet, degrees or Web Mercator."""

    crs: str
    scale_x: float
    scale_y: float

    @classmethod
    def around(cls, crs: str, x: float, y: float) -> Space:
        return cls(horizontal(crs), *metres_per_unit(crs, x, y))

    def from_crs(self, crs: str, x: np.ndarray, y: np.ndarray) -> Points:
        x, y = transform(crs, self.crs, x, y)
        return x * self.scale_x, y * self.scale_y

    def grid(self, bounds: Bounds, cell_size: float) -> Grid:
        """The grid, in the CRS's own unit, over bounds given in metres."""
        west, south, east, north = np.divide(bounds, [self.scale_x, self.scale_y] * 2).tolist()
        return Grid.covering(self.crs, (west, south, east, north), cell_size / self.scale_x, cell_size / self.scale_y)

    def in_metres(self, grid: Grid) -> Grid:
        """The same cells, with coordinates in metres."""
        scales = [self.scale_x] * 3 + [self.scale_y] * 3
        return Grid("", tuple(np.multiply(grid.transform, scales).tolist()), grid.width, grid.height)


def _cubic_terms(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    xx, yy = x * x, y * y
    return np.array([np.ones_like(x), x, y, xx, x * y, yy, xx * x, xx * y, x * yy, yy * y])


@dataclass(frozen=True, eq=False)
class _Chart:
    """A cubic stand-in for a change of CRS: within millimetres over a scene, and far faster than PROJ."""

    centre: np.ndarray
    reach: float
    coefficients: np.ndarray

    @classmethod
    def through(cls, source: Points, target: Points) -> _Chart:
        points = np.reshape(source, (2, -1))
        centre, reach = points.mean(axis=1), float(np.ptp(points, axis=1).max())
        terms = _cubic_terms(*(points - centre[:, None]) / reach)
        return cls(centre, reach, np.linalg.lstsq(terms.T, np.reshape(target, (2, -1)).T, rcond=None)[0].T)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Points:
        x, y = np.broadcast_arrays((x - self.centre[0]) / self.reach, (y - self.centre[1]) / self.reach)
        first, second = self.coefficients @ _cubic_terms(x.ravel(), y.ravel())
        return first.reshape(x.shape), second.reshape(x.shape)


def sensor_crs(sensor: Rpc | Frame) -> str:
    return WGS84 if isinstance(sensor, Rpc) else sensor.crs


@dataclass(frozen=True, eq=False)
class Camera:
    """A sensor model placed in a Space, with the correction of its pointing."""

    sensor: Rpc | Frame
    to_sensor: _Chart
    from_sensor: _Chart
    correction: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))  # pixels added: @ (column, row, 1)

    @classmethod
    def placed(cls, sensor: Rpc | Frame, space: Space, width: int, height: int) -> Camera:
        if isinstance(sensor, Rpc):
            corners = np.array([[0.0, width, 0, width], [0, 0, height, height]])
            seen = np.reshape(sensor.locate(corners[0], corners[1], sensor.offset[2]), (2, -1))
            centre, reach = seen.mean(axis=1), np.ptp(seen, axis=1) + 0.05  # degrees: room for any height
        else:
            centre, reach = sensor.position[:2], np.full(2, 10_000 / sensor.unit)
        lattice = np.meshgrid(*(middle + half * np.linspace(-1, 1, 7) for middle, half in zip(centre, reach)))
        native = (lattice[0], lattice[1])
        ground = space.from_crs(sensor_crs(sensor), *native)
        return cls(sensor, _Chart.through(ground, native), _Chart.through(native, ground))

    @property
    def centre(self) -> np.ndarray | None:
        """Where all rays meet. A satellite's scanner has no such point."""
        if isinstance(self.sensor, Rpc):
            return None
        x, y, z = self.sensor.position
        return np.array([*self.from_sensor(x, y), z])

    def project(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> Points:
        """Ground to (column, row)."""
        col, row = self.sensor.project(*self.to_sensor(x, y), z)
        (a, b, c), (d, e, f) = self.correction
        return (1 + a) * col + b * row + c, d * col + (1 + e) * row + f

    def locate(self, col: np.ndarray, row: np.ndarray, z: np.ndarray | float) -> Points:
        """(column, row) to the ground at height z."""
        (a, b), (c, d) = np.linalg.inv(np.eye(2) + self.correction[:, :2])
        col, row = col - self.correction[0, 2], row - self.correction[1, 2]
        return self.from_sensor(*self.sensor.locate(a * col + b * row, c * col + d * row, z))

    def jacobian(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        """Pixels moved for a metre in x, y and z, as (..., 2, 3)."""
        points = np.array(np.broadcast_arrays(x, y, z), float)
        step = 0.1
        offsets = step * np.eye(3, 4, 1).reshape(3, 4, *[1] * (points.ndim - 1))
        pixels = np.array(self.project(*(points[:, None] + offsets)))
        return np.moveaxis((pixels[:, 1:] - pixels[:, :1]) / step, (0, 1), (-2, -1))

    def lean(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        """Metres in x and y for each metre up the ray from a point towards the sensor, as (..., 2)."""
        jacobian = self.jacobian(x, y, z)
        return -np.linalg.solve(jacobian[..., :2], jacobian[..., 2:])[..., 0]

    def pixel_size(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        """The ground sample distance at a point, in metres."""
        return np.abs(np.linalg.det(self.jacobian(x, y, z)[..., :2])) ** -0.5
