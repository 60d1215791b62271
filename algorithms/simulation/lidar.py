"""Airborne LiDAR: pulses from strips flown along x, which hit walls too and pass partly through the trees."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.outputs import PathLike, staged
from ..geometry.crs import Bounds, reference
from ..packages import PACKAGES, require
from .ground import bounds_of
from .rays import GROUND, Rays, cast, meet_ground
from .scene import Scene

GROUND_CLASS, TREE_CLASS, BUILDING_CLASS = 2, 5, 6
PULSES_A_TASK = 100_000
SWATH = 400.0  # metres from one strip to the next
SECONDS_A_PULSE = 1e-6
PRECISION = 0.001  # metres, of the stored coordinates
LEAF_DEPTH = 0.7  # metres that a pulse goes into a crown, on average, before its first echo


@dataclass(frozen=True)
class Scanner:
    density: float = 8.0  # pulses a square metre
    noise: float = 0.03  # metres, the sigma of each coordinate
    penetration: float = 0.4  # the share of pulses in a crown that give a second echo from beneath it
    scan_angle: float = 12.0  # degrees from the vertical at a strip's edge; at 0 no wall is hit

    def __post_init__(self) -> None:
        if not (self.density > 0 and self.noise >= 0):
            raise InputError("LiDAR needs a density above zero, and noise that is not negative.")


@dataclass(frozen=True, eq=False)
class Echoes:
    xyz: np.ndarray  # (n, 3)
    classes: np.ndarray
    return_number: np.ndarray
    return_count: np.ndarray


SURVEY = Scanner()


@dataclass(frozen=True)
class _Patch:
    scene: Scene
    scanner: Scanner
    bounds: Bounds  # where the pulses are aimed
    reach: Bounds  # all that they can meet


def _pulses(patch: _Patch, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A jittered lattice, as even as a scanner's pattern, and each pulse's lean towards its strip."""
    west, south, east, north = patch.bounds
    cols = max(1, round((east - west) * np.sqrt(patch.scanner.density)))
    rows = max(1, round((east - west) * (north - south) * patch.scanner.density / cols))
    row, col = np.indices((rows, cols)).reshape(2, -1) + rng.uniform(0, 1, (2, rows * cols))
    x = west + col * (east - west) / cols
    y = south + row * (north - south) / rows
    across = (y - patch.scene.centre[1]) / SWATH
    return x, y, 2 * (np.rint(across) - across) * np.tan(np.radians(patch.scanner.scan_angle))


def _scan_patch(patch: _Patch) -> Echoes:
    scene, scanner = patch.scene, patch.scanner
    rng = np.random.default_rng([scene.seed, 5, *np.array(patch.bounds).view(np.uint32)])
    relief = scene.ground.relief(patch.reach, 0.0)
    x, y, lean = _pulses(patch, rng)
    rays = Rays.through(x, y, relief.height(x, y), 0.0, lean)
    solid = cast(rays, scene.buildings, meet_ground(rays, relief))
    crown = cast(rays, scene.trees, solid.z)
    leaf_z = crown.z - rng.exponential(LEAF_DEPTH, len(x))
    has_leaf_echo = (crown.body != GROUND) & (leaf_z > solid.z)
    gets_through = ~has_leaf_echo | (rng.random(len(x)) < scanner.penetration)
    has_solid_echo = gets_through & ~relief.is_void(*rays.at(solid.z))

    pulse, is_solid = np.nonzero(np.column_stack([has_leaf_echo, has_solid_echo]))
    z = np.where(is_solid, solid.z[pulse], leaf_z[pulse])
    solid_class = np.where(solid.body[pulse] == GROUND, GROUND_CLASS, BUILDING_CLASS)
    classes = np.where(is_solid, solid_class, TREE_CLASS).astype(np.uint8)
    xyz = np.column_stack([*rays[pulse].at(z), z]) + rng.normal(0, scanner.noise, (len(z), 3))
    return_count = 1 + (has_leaf_echo & has_solid_echo)[pulse].astype(np.uint8)
    return_number = np.where(is_solid, return_count, 1).astype(np.uint8)
    return Echoes(xyz, classes, return_number, return_count)


def squares(bounds: Bounds, side: float) -> list[Bounds]:
    """`bounds` cut into equal rectangles of at most `side`, row by row from the south-west."""
    west, south, east, north = bounds
    xs = np.linspace(west, east, int(np.ceil((east - west) / side)) + 1).tolist()
    ys = np.linspace(south, north, int(np.ceil((north - south) / side)) + 1).tolist()
    return [(xs[i], ys[j], xs[i + 1], ys[j + 1]) for j, i in product(range(len(ys) - 1), range(len(xs) - 1))]


def _scanned(scene: Scene, scanner: Scanner, bounds: Bounds, job: Job) -> Iterator[Echoes]:
    low, high = scene.span()
    margin = (high - low) * np.tan(np.radians(scanner.scan_angle)) + 1
    parts = squares(bounds, min(np.sqrt(PULSES_A_TASK / scanner.density), SWATH))
    reaches = (bounds_of(part[::2], part[1::2], margin) for part in parts)
    tasks = (_Patch(scene.within(reach), scanner, part, reach) for part, reach in zip(parts, reaches))
    return job.map(_scan_patch, tasks, seconds=len(parts) * PULSES_A_TASK * SECONDS_A_PULSE, count=len(parts))


def scan(scene: Scene, scanner: Scanner = SURVEY, job: Job | None = None) -> Echoes:
    """The whole scene's points, in memory."""
    parts = [vars(part).values() for part in _scanned(scene, scanner, scene.bounds, job or Job())]
    return Echoes(*map(np.concatenate, zip(*parts)))


def can_compress() -> bool:
    """Whether LAZ can be written."""
    return any(package.installed for package in PACKAGES if package.module == "lazrs")


def write_cloud(
    path: PathLike, scene: Scene, scanner: Scanner = SURVEY, bounds: Bounds | None = None, job: Job | None = None
) -> int:
    """Write LAS 1.4, or LAZ if the name ends so, of the scene or of a tile of it. Returns the number of points."""
    require("laspy", *["lazrs"] * (Path(path).suffix.lower() == ".laz"))
    import laspy

    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales = np.full(3, PRECISION)
    header.offsets = np.array([*np.round(scene.centre), 0.0])
    header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(reference(scene.crs).ExportToWkt()))
    header.global_encoding.wkt = True
    with staged() as stage, laspy.open(stage.file(path), mode="w", header=header) as writer:
        for echoes in _scanned(scene, scanner, bounds or scene.bounds, job or Job()):
            points = laspy.ScaleAwarePointRecord.zeros(len(echoes.xyz), header=header)
            points.x, points.y, points.z = echoes.xyz.T
            points.classification = echoes.classes
            points.return_number, points.number_of_returns = echoes.return_number, echoes.return_count
            writer.write_points(points)
        return int(writer.header.point_count)
