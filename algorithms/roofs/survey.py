"""A building's points, and the thresholds that follow from their spacing and noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .building import RoofOptions

_FINEST = 0.3  # m; closer points add time and no faces
_NEIGHBOURS = (8, 40)  # the fewest and most points to fit a normal to
_NORMAL_ERROR = 0.07  # radians; neighbourhoods grow until noise tilts a normal by no more than this
_NOISE = (0.01, 0.2)  # m; scatter beyond this is the roof's shape, not the sensor's noise
_LEAST_TOLERANCE = 0.12  # m; tiles and sagging rafters depart this far from a plane
_DISTANCE_LIMIT = 0.5  # m, the paper's; denser clouds get a tighter one
_SMALLEST_FACE = 0.8  # m²; smaller things are chimneys and vents
_SMALLEST_JOG = 0.6  # m
FEWEST_POINTS = 4  # three points fit any plane, so it takes a fourth to confirm one


@dataclass(frozen=True, eq=False)
class Survey:
    points: np.ndarray  # (n, 3), in metres from a nearby origin
    spacing: float  # m; each point stands for a square of this side
    noise: float  # m, one standard deviation
    smallest_face: float  # m²

    @property
    def tolerance(self) -> float:
        """How far a point may lie from its plane."""
        return max(2.5 * self.noise, _LEAST_TOLERANCE, min(0.25 * self.spacing, _DISTANCE_LIMIT))

    @property
    def fewest(self) -> int:
        """How many points make a face."""
        return max(FEWEST_POINTS, round(self.smallest_face / self.spacing**2))

    @property
    def neighbours(self) -> int:
        """A normal fitted to k evenly spread points errs by √(4π) · noise / (spacing · k)."""
        return int(np.clip(np.sqrt(4 * np.pi) * self.noise / (self.spacing * _NORMAL_ERROR), *_NEIGHBOURS))

    @property
    def detail(self) -> float:
        """The size of the smallest jog in a wall that is worth drawing."""
        return max(self.spacing, _SMALLEST_JOG)

    @property
    def reach(self) -> float:
        """How far a plane may run on past its points."""
        return max(1.0, 2.5 * self.spacing)


def survey_of(points: np.ndarray, area: float, options: RoofOptions) -> Survey:
    points = points[_one_in_each_cube(points)]
    near = nearest(points[:, :2], 9)
    radii = np.hypot(*(points[near[:, -1], :2] - points[:, :2]).T)
    # Gaps inflate the spacing by area, and the edges of a small roof inflate that by neighbours.
    spacing = min(np.sqrt(area / len(points)), np.median(radii) * np.sqrt(np.pi / max(near.shape[1] - 1, 1)))
    noise = options.noise or _measure_noise(points, near)
    return Survey(points, max(float(spacing), _FINEST / 2), noise, max(options.smallest_face, _SMALLEST_FACE))


def _one_in_each_cube(points: np.ndarray) -> np.ndarray:
    cubes = ((points - points.min(0)) / _FINEST).astype(np.int64)
    return np.unique(np.ravel_multi_index(tuple(cubes.T), cubes.max(0) + 1), return_index=True)[1]


def _measure_noise(points: np.ndarray, near: np.ndarray) -> float:
    """From the smoothest quarter of the neighbourhoods, since the rest may straddle ridges and steps."""
    scatter = _local_planes(points, near[:: 1 + len(near) // 200])[2]
    return float(np.clip(np.percentile(scatter, 25) / 0.62, *_NOISE))  # √(χ²₆ / 9) has its lower quartile at 0.62


def nearest(points: np.ndarray, count: int) -> np.ndarray:
    """Each point's nearest points, itself first."""
    return cKDTree(points).query(points, min(count, len(points)))[1].reshape(len(points), -1)


def _local_planes(points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    around = points[near]
    centres = around.mean(1)
    around -= centres[:, None]
    values, vectors = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
    return centres, vectors[:, :, 0], np.sqrt(np.abs(values[:, 0]) / near.shape[1])


def normals_of(points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's upward normal, and how badly the point and its surroundings fit that.

    A point borrows the neighbourhood that suits it best, so that normals stay sharp up to a ridge.
    """
    centres, normals, scatter = _local_planes(points, near)
    normals = normals * np.where(normals[:, 2:] < 0, -1, 1)
    misfit = scatter[near] + np.abs(np.einsum("nkd,nkd->nk", points[:, None] - centres[near], normals[near])) / 2
    return normals[near[np.arange(len(near)), misfit.argmin(1)]], misfit.min(1)
