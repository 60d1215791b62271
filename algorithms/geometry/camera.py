"""One interface for every camera: ground metres and a height to pixels, and back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .crs import WGS84, Bounds, horizontal, is_geographic, metres_per_unit, transform
from .frame import Frame
from .grid import Grid
from .rpc import Points, Rpc

_FIT_NODES = 7  # each way, of the lattice on which a change of CRS is fitted
_RPC_MARGIN = 0.05  # degrees around a satellite's footprint: room for ground at any height
_FRAME_REACH = 10_000.0  # metres around a frame's position, past what an oblique view usefully shows
_DERIVATIVE_STEP = 0.1  # metres


@dataclass(frozen=True)
class Space:
    """A CRS scaled to metres, so that the geometry need not care for feet, degrees or Web Mercator."""

    crs: str
    scale_x: float  # metres in one unit of the CRS
    scale_y: float
    meridian: float | None = None  # in degrees, the longitude near which all others are counted, even past 180°

    @classmethod
    def around(cls, crs: str, x: float, y: float) -> Space:
        """The space whose metres are true at a point, which is given in the CRS's own unit."""
        return cls(horizontal(crs), *metres_per_unit(crs, x, y), x if is_geographic(crs) else None)

    def from_crs(self, crs: str, x: np.ndarray, y: np.ndarray) -> Points:
        """Coordinates in any CRS to this space's metres."""
        x, y = transform(crs, self.crs, x, y)
        if self.meridian is not None:
            x = x - 360 * np.round((x - self.meridian) / 360)
        return x * self.scale_x, y * self.scale_y

    def to_crs(self, crs: str, x: np.ndarray, y: np.ndarray) -> Points:
        """This space's metres to coordinates in any CRS."""
        return transform(self.crs, crs, x / self.scale_x, y / self.scale_y)

    def bounds_in_metres(self, bounds: Bounds) -> Bounds:
        """Bounds in the CRS's own unit to metres."""
        west, south, east, north = bounds
        return west * self.scale_x, south * self.scale_y, east * self.scale_x, north * self.scale_y

    def grid(self, bounds: Bounds, cell_size: float) -> Grid:
        """The grid, in the CRS's own unit, over bounds given in metres."""
        west, south, east, north = np.divide(bounds, [self.scale_x, self.scale_y] * 2).tolist()
        return Grid.covering(self.crs, (west, south, east, north), cell_size / self.scale_x, cell_size / self.scale_y)

    def in_metres(self, grid: Grid) -> Grid:
        """The same cells, with coordinates in metres."""
        scales = [self.scale_x] * 3 + [self.scale_y] * 3
        geotransform = np.multiply(grid.transform, scales)
        return Grid("", tuple(geotransform.tolist()), grid.width, grid.height)


def _cubic_terms(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    xx, yy = x * x, y * y
    return np.array([np.ones_like(x), x, y, xx, x * y, yy, xx * x, xx * y, x * yy, yy * y])


@dataclass(frozen=True, eq=False)
class _CubicTransform:
    """A cubic stand-in for a change of CRS: within millimetres over a scene, and far faster than PROJ."""

    centre: np.ndarray
    scale: float
    coefficients: np.ndarray

    @classmethod
    def fitted(cls, source: Points, target: Points) -> _CubicTransform:
        points = np.reshape(source, (2, -1))
        centre = points.mean(axis=1)
        scale = float(np.ptp(points, axis=1).max())
        design = _cubic_terms(*(points - centre[:, None]) / scale).T
        coefficients = np.linalg.lstsq(design, np.reshape(target, (2, -1)).T, rcond=None)[0].T
        return cls(centre, scale, coefficients)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Points:
        x, y = np.broadcast_arrays((x - self.centre[0]) / self.scale, (y - self.centre[1]) / self.scale)
        first, second = self.coefficients @ _cubic_terms(x.ravel(), y.ravel())
        return first.reshape(x.shape), second.reshape(x.shape)


def sensor_crs(sensor: Rpc | Frame) -> str:
    """The CRS in which a sensor model takes its ground coordinates."""
    return WGS84 if isinstance(sensor, Rpc) else sensor.crs


def _lattice_around(sensor: Rpc | Frame, width: int, height: int) -> Points:
    """Points in the sensor's CRS that span all the ground which its image could show."""
    if isinstance(sensor, Rpc):
        cols, rows = np.array([[0.0, width, 0, width], [0, 0, height, height]])
        corners = np.array(sensor.locate(cols, rows, sensor.offset[2]))
        centre = corners.mean(axis=1)
        reach = np.ptp(corners, axis=1) + _RPC_MARGIN
    else:
        centre = sensor.position[:2]
        reach = np.full(2, _FRAME_REACH / sensor.unit)
    steps = np.linspace(-1, 1, _FIT_NODES)
    x, y = np.meshgrid(centre[0] + reach[0] * steps, centre[1] + reach[1] * steps)
    return x, y


@dataclass(frozen=True, eq=False)
class Camera:
    """A sensor model placed in a Space, with the correction of its pointing."""

    sensor: Rpc | Frame
    to_sensor: _CubicTransform
    from_sensor: _CubicTransform
    correction: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))  # pixels added: @ (column, row, 1)

    @classmethod
    def placed(cls, sensor: Rpc | Frame, space: Space, width: int, height: int) -> Camera:
        """The camera of an image of `width` × `height` pixels, taking its ground coordinates in `space`."""
        native = _lattice_around(sensor, width, height)
        metric = space.from_crs(sensor_crs(sensor), *native)
        return cls(sensor, _CubicTransform.fitted(metric, native), _CubicTransform.fitted(native, metric))

    @property
    def centre(self) -> np.ndarray | None:
        """The projection centre, where all rays meet. A satellite's scanner has no such point."""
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
        col = col - self.correction[0, 2]
        row = row - self.correction[1, 2]
        native = self.sensor.locate(a * col + b * row, c * col + d * row, z)
        return self.from_sensor(*native)

    def jacobian(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        """Pixels moved for a metre in x, y and z, as (..., 2, 3)."""
        points = np.array(np.broadcast_arrays(x, y, z), float)
        offsets = _DERIVATIVE_STEP * np.eye(3, 4, 1)  # no step, and then one along each axis
        offsets = offsets.reshape(3, 4, *[1] * (points.ndim - 1))
        pixels = np.array(self.project(*(points[:, None] + offsets)))
        derivatives = (pixels[:, 1:] - pixels[:, :1]) / _DERIVATIVE_STEP
        return np.moveaxis(derivatives, (0, 1), (-2, -1))

    def lean(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        """Metres in x and y for each metre up the ray from a point towards the sensor, as (..., 2)."""
        jacobian = self.jacobian(x, y, z)
        by_plan, by_height = jacobian[..., :2], jacobian[..., 2:]
        return -np.linalg.solve(by_plan, by_height)[..., 0]

    def pixel_size(self, x: np.ndarray, y: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        """The ground sample distance at a point, in metres."""
        pixels_per_square_metre = np.abs(np.linalg.det(self.jacobian(x, y, z)[..., :2]))
        return pixels_per_square_metre**-0.5
