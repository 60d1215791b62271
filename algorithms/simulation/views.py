"""Views of a scene: where the camera is, and in what light it takes its picture. Angles are from true north."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..formats.rasters import NO_TRANSFORM
from ..geometry.crs import WGS84, ground_axes, transform
from ..geometry.frame import Frame, Lens, rotation_from_opk
from ..geometry.grid import Grid
from ..geometry.rpc import Points, Rpc
from .ground import Hills, bounds_of
from .rays import Rays, meet_ground
from .scene import Scene

RPC_HEADROOM = 150.0  # metres; like a vendor's, the camera is fitted for more heights than the scene holds
RPC_KNOTS, RPC_LAYERS = 9, 6  # the RPC is fitted to this many points each way, at this many heights
RAY_LENGTH = 1000.0  # metres of descent over which a frame's ray is measured
FRAME_SIZE = (1.5, 1.4)  # in scene sides: what a frame shows along and across the strip
FLYING_HEIGHT = 1.6  # in scene sides
STRIP_LENGTH, BLOCK_WIDTH = 0.44, 0.36  # in scene sides: between the outermost cameras
ATTITUDE_SIGMA = 0.8  # degrees
LOWEST_SUN, LOWEST_SENSOR = 5.0, 30.0  # degrees


@dataclass(frozen=True)
class Conditions:
    sun_azimuth: float = 150.0
    sun_elevation: float = 48.0
    colour: bool = True  # else one panchromatic band
    blur: float = 0.55  # pixels: the optics' Gaussian sigma, on top of the pixel's own width
    noise: float = 1.5  # grey levels of 255

    def __post_init__(self) -> None:
        if not LOWEST_SUN <= self.sun_elevation <= 90:
            raise InputError(f"The sun's elevation is {self.sun_elevation:g}°. Give one from {LOWEST_SUN:g}° to 90°.")


DAYLIGHT = Conditions()


@dataclass(frozen=True, eq=False)
class ParallelCamera:
    """A camera so far away that its rays are parallel. Its pixels lie on `grid`, at one height or on the ground."""

    grid: Grid
    lean: tuple[float, float]
    surface: float | Hills

    def rays(self, col: np.ndarray, row: np.ndarray) -> Rays:
        x, y = self.grid.to_map(col, row)
        return Rays.through(
            x, y, self.surface if isinstance(self.surface, float) else self.surface.height(x, y), *self.lean
        )

    def project(self, x: np.ndarray, y: np.ndarray, height: np.ndarray | float) -> Points:
        rays = Rays.through(x, y, height, *self.lean)
        level: np.ndarray | float
        if isinstance(self.surface, float):
            level = self.surface
        else:
            reach = np.hypot(*self.lean) * np.abs(rays.z - self.surface.height(rays.x, rays.y)).max()
            level = meet_ground(rays, self.surface.relief(bounds_of(x, y, 3 * reach), 0.0))
        col, row = self.grid.to_pixel(*rays.at(level))
        return col.reshape(np.shape(x)), row.reshape(np.shape(x))


@dataclass(frozen=True, eq=False)
class SimulatedView:
    """`camera.project(x, y, height)` gives the true (column, row) of a point in the scene's CRS."""

    camera: ParallelCamera | Frame
    grid: Grid  # the image file's; without a CRS if it is a raw image
    pixel_size: float
    sensor_azimuth: float
    sensor_elevation: float
    conditions: Conditions
    rpc: Rpc | None = None  # as written to the file, pointing error included

    def rays(self, col: np.ndarray, row: np.ndarray) -> Rays:
        if isinstance(self.camera, ParallelCamera):
            return self.camera.rays(col, row)
        x, y, z = self.camera.position
        below_x, below_y = self.camera.locate(col, row, z - RAY_LENGTH)
        return Rays.through(x, y, z, (x - below_x) / RAY_LENGTH, (y - below_y) / RAY_LENGTH)

    @property
    def angles(self) -> dict[str, float]:
        return {
            "SUN_AZIMUTH": self.conditions.sun_azimuth,
            "SUN_ELEVATION": self.conditions.sun_elevation,
            "SENSOR_AZIMUTH": self.sensor_azimuth,
            "SENSOR_ELEVATION": self.sensor_elevation,
        }


def _lean(scene: Scene, azimuth: float, elevation: float) -> tuple[float, float]:
    if not LOWEST_SENSOR <= elevation <= 90:
        raise InputError(f"The sensor's elevation is {elevation:g}°. Give one from {LOWEST_SENSOR:g}° to 90°.")
    return scene.lean(azimuth, elevation)


def _level(scene: Scene) -> float:
    return float(np.mean(scene.ground.span(scene.bounds)))


def _fitted_rpc(scene: Scene, camera: ParallelCamera) -> Rpc:
    low, high = scene.span()
    cols = np.linspace(0, camera.grid.width, RPC_KNOTS)
    rows = np.linspace(0, camera.grid.height, RPC_KNOTS)
    heights = np.linspace(low - RPC_HEADROOM, high + RPC_HEADROOM, RPC_LAYERS)
    col, row, z = map(np.ravel, np.meshgrid(cols, rows, heights))
    longitude, latitude = transform(scene.crs, WGS84, *camera.rays(col, row).at(z))
    return Rpc.fitted(np.degrees(np.unwrap(np.radians(longitude))), latitude, z, col, row)


def satellite_view(
    scene: Scene,
    azimuth: float,
    elevation: float,
    pixel_size: float = 0.5,
    conditions: Conditions = DAYLIGHT,
    *,
    rotation: float = 0.0,
    pointing_error: tuple[float, float] = (0.0, 0.0),
    size: int | None = None,
) -> SimulatedView:
    """A raw image with an RPC. It shows the whole scene, unless `size` fixes its side in pixels.

    The image's top points `rotation` degrees clockwise from grid north. The RPC puts every point `pointing_error`
    (columns, rows) away from where the image shows it.
    """
    lean, level = _lean(scene, azimuth, elevation), _level(scene)
    cos, sin = pixel_size * np.cos(np.radians(rotation)), pixel_size * np.sin(np.radians(rotation))
    axes = Grid(scene.crs, (scene.centre[0], cos, -sin, scene.centre[1], -sin, -cos), 1, 1)
    corners = np.meshgrid(scene.bounds[::2], scene.bounds[1::2], scene.span())
    cols, rows = ParallelCamera(axes, lean, level).project(*corners)
    width, height = (size or 2 * int(np.abs(values).max() + 2) for values in (cols, rows))
    grid = axes.part(replace(axes.window, col=-(width // 2), row=-(height // 2), width=width, height=height))
    camera = ParallelCamera(grid, lean, level)
    rpc = _fitted_rpc(scene, camera)
    rpc = replace(rpc, offset=rpc.offset + np.array([0, 0, 0, *pointing_error]))
    return SimulatedView(camera, Grid("", NO_TRANSFORM, width, height), pixel_size, azimuth, elevation, conditions, rpc)


def map_view(
    scene: Scene,
    azimuth: float = 0.0,
    elevation: float = 90.0,
    pixel_size: float = 0.5,
    conditions: Conditions = DAYLIGHT,
    *,
    on_terrain: bool = True,
) -> SimulatedView:
    """A georeferenced image in which buildings lean. From straight above, it is the true ortho-image.

    It is rectified on the bare earth, so the ground is where the map has it. Without `on_terrain` it is projected
    onto one height, as vendors' ortho-ready products are, and carries an RPC. So is any view of a user's DEM, whose
    bare earth is not known.
    """
    grid = scene.grid(pixel_size)
    terrain = scene.ground if on_terrain and isinstance(scene.ground, Hills) else None
    camera = ParallelCamera(grid, _lean(scene, azimuth, elevation), terrain or _level(scene))
    rpc = None if terrain or elevation == 90 else _fitted_rpc(scene, camera)
    return SimulatedView(camera, grid, pixel_size, azimuth, elevation, conditions, rpc)


def frame_view(scene: Scene, frame: Frame, conditions: Conditions = DAYLIGHT) -> SimulatedView:
    """A photograph by any frame camera above the scene. Its sensor angles are those at the image's centre."""
    if frame.position[2] <= scene.span()[1]:
        raise InputError("The camera is lower than the scene's highest point. Give it a greater height.")
    east, north = ground_axes(scene.crs, *scene.centre) @ frame.rotation[:2, 2]
    azimuth = np.degrees(np.arctan2(east, north))
    elevation = np.degrees(np.arctan2(frame.rotation[2, 2], np.hypot(east, north)))
    pixel_size = (frame.position[2] - _level(scene)) / frame.rotation[2, 2] / frame.lens.focal_x
    grid = Grid("", NO_TRANSFORM, frame.lens.width, frame.lens.height)
    return SimulatedView(frame, grid, float(pixel_size), float(azimuth % 360), float(elevation), conditions)


def flight(
    scene: Scene,
    strips: int = 2,
    per_strip: int = 2,
    pixel_size: float = 0.5,
    conditions: Conditions = DAYLIGHT,
    *,
    heading: float = 90.0,
    distortion: tuple[float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0),
) -> list[SimulatedView]:
    """Frames that each show nearly all the scene, on strips flown along `heading` and back in turn.

    The aircraft rolls, pitches and yaws by a degree or so. `distortion` is Brown's k1, k2, k3, p1 and p2.
    """
    side = max(np.subtract(scene.bounds[2:], scene.bounds[:2]))
    width, height = (2 * round(share * side / pixel_size / 2) for share in FRAME_SIZE)
    focal = float(max(FLYING_HEIGHT * side, 2 * np.ptp(scene.span()))) / pixel_size
    lens = Lens(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, *distortion)
    forward = np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))])
    rng, views = np.random.default_rng([scene.seed, 3]), []
    for strip, across in enumerate(_spread(strips, BLOCK_WIDTH * side)):
        for along in _spread(per_strip, STRIP_LENGTH * side) * (-1) ** strip:
            x, y = scene.centre + along * forward + across * forward[::-1] * (1, -1)
            position = np.array([x, y, _level(scene) + focal * pixel_size]).round(3)
            angles = rng.normal((0, 0, 90 - heading + 180 * (strip % 2)), ATTITUDE_SIGMA).round(4)
            views.append(frame_view(scene, Frame(lens, position, rotation_from_opk(*angles), scene.crs), conditions))
    return views


def _spread(count: int, length: float) -> np.ndarray:
    return np.linspace(-length / 2, length / 2, count) if count > 1 else np.zeros(1)
