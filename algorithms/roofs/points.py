"""A building's points, and the thresholds that follow from their spacing and noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.planes import principal_planes
from .building import RoofOptions

_FINEST = 0.3  # m; closer points add time and no faces
_NEIGHBOURS = (6, 40)  # the fewest and most points to fit a normal to
_NORMAL_ERROR = 0.07  # radians; neighbourhoods grow until noise tilts a normal by no more than this
_NOISE = (0.01, 0.2)  # m; scatter beyond this is the roof's shape, not the sensor's noise
_LEAST_TOLERANCE = 0.12  # m; tiles and sagging rafters depart this far from a plane
_DISTANCE_LIMIT = 0.5  # m, the paper's; denser clouds get a tighter one
_SMALLEST_FACE = 0.8  # m²; smaller things are chimneys and vents
_SMALLEST_JOG = 0.6  # m
FEWEST_POINTS = 4  # three points fit any plane, so it takes a fourth to confirm one
_TOLERANCE_SIGMAS = 2.5  # nearly all of a plane's points lie within this many standard deviations
_TOLERANCE_SPACINGS = 0.25  # between sparse points, a roof can do this much unseen
_LEAST_REACH = 1.0  # m
_REACH_SPACINGS = 2.5  # random points seldom leave a wider gap
_PLAN_NEIGHBOURS = 9  # the point itself and the ring around it
_NOISE_SAMPLES = 200  # neighbourhoods; more change the quartile little
_LOWER_QUARTILE = 0.62  # of √(χ²₆ / 9), which is a plane's RMS over nine points with unit noise
_ALL = slice(None)
_LASER_NOISE = 0.04  # m
_LAYERED = 1.5  # times the noise in space; a plan that is noisier has layers
_BLUR = 12  # times a matched surface's noise: about the width over which it smears a wall


@dataclass(frozen=True, eq=False)
class RoofPoints:
    points: np.ndarray  # (n, 3), in metres from a nearby origin
    spacing: float  # m; each point stands for a square of this side
    noise: float  # m, one standard deviation
    smallest_face: float  # m²
    blur: float = 0.0  # m over which a wall is smeared into a ramp; a laser has none

    @property
    def tolerance(self) -> float:
        """How far a point may lie from its plane."""
        unseen = min(_TOLERANCE_SPACINGS * self.spacing, _DISTANCE_LIMIT)
        return max(_TOLERANCE_SIGMAS * self.noise, _LEAST_TOLERANCE, unseen)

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
        return max(_LEAST_REACH, _REACH_SPACINGS * self.spacing)


def prepare_points(points: np.ndarray, area: float, options: RoofOptions) -> RoofPoints:
    """Thin the (n, 3) points of a roof of `area` m², and measure their spacing and noise."""
    points = points[_one_in_each_cube(points)]
    near = nearest(points[:, :2], _PLAN_NEIGHBOURS)
    radii = np.hypot(*(points[near[:, -1], :2] - points[:, :2]).T)
    by_area = np.sqrt(area / len(points))  # inflated by gaps
    by_neighbours = np.median(radii) * np.sqrt(np.pi / max(near.shape[1] - 1, 1))  # inflated by a small roof's edges
    spacing = max(float(min(by_area, by_neighbours)), _FINEST / 2)
    noise = options.noise or _measure_noise(points, near)
    return RoofPoints(points, spacing, noise, max(options.smallest_face, _SMALLEST_FACE), _BLUR * (options.noise or 0))


def _one_in_each_cube(points: np.ndarray) -> np.ndarray:
    cubes = ((points - points.min(0)) / _FINEST).astype(np.int64)
    return np.unique(np.ravel_multi_index(tuple(cubes.T), cubes.max(0) + 1), return_index=True)[1]


def _measure_noise(points: np.ndarray, near: np.ndarray) -> float:
    """From the smoothest quarter of the neighbourhoods, since the rest may straddle ridges and steps.

    They are neighbourhoods in plan, unless those in space are far smoother, as they are under a tree or glass.
    """
    sample = slice(None, None, 1 + len(near) // _NOISE_SAMPLES)

    def noise_in(neighbourhoods: np.ndarray) -> float:
        return float(np.percentile(principal_planes(points, neighbourhoods).rms, 25) / _LOWER_QUARTILE)

    noise = noise_in(near[sample])
    if noise > _LAYERED * _LASER_NOISE:
        noise = min(noise, _LAYERED * noise_in(nearest(points, _PLAN_NEIGHBOURS, sample)))
    return float(np.clip(noise, *_NOISE))


def nearest(points: np.ndarray, count: int, of: np.ndarray | slice = _ALL) -> np.ndarray:
    """The nearest points to each point, or to those numbered in `of`; itself first."""
    asked = points[of]
    return (
        cKDTree(points, balanced_tree=False, compact_nodes=False)
        .query(asked, min(count, len(points)))[1]
        .reshape(len(asked), -1)
    )


def normals_of(points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's upward normal, and how badly the point and its surroundings fit that.

    A point borrows the neighbourhood that suits it best, so that normals stay sharp up to a ridge.
    """
    local = principal_planes(points, near)
    residuals = np.einsum("nkd,nkd->nk", points[:, None] - local.centres[near], local.normals[near])
    misfit = local.rms[near] + np.abs(residuals) / 2
    best = near[np.arange(len(near)), misfit.argmin(1)]
    return local.normals[best], misfit.min(1)
