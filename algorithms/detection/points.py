"""Telling roofs from trees. A roof is made of smooth, opaque patches; a crown is rough, and lets pulses through."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..geometry.components import connected_components
from ..geometry.planes import regression_planes
from ..geometry.thinning import voxels

VOXEL = 0.4  # metres; thinning to it makes a neighbourhood wider than a branch, however dense the cloud
NEIGHBOURS = 9
ROUGHNESS = (0.03, 0.05)  # a roof's largest RMS about a local plane: metres, plus metres for each of the plane's radius
STEEPEST = np.radians(70)  # steeper is wall
BEND = np.radians(15)  # between the normals of neighbours in one patch
# A smooth point's evidence is ln(roughness / RMS): about 1 on a roof, and 0.3 where leaves line up by chance.
PATCH_EVIDENCE = 3.0  # for a patch to count at all
ROOF_EVIDENCE = 15.0  # for patches that lie together to be a building
MOST_PASSED = 0.4  # the share of a roof's points that may have an earlier echo close by
HEDGE = 0.7  # the same share, above which even a smooth patch beside a roof is a clipped hedge
ON_PLANE = 2.5  # roughnesses
GROWTH_ROUNDS = 3
FITTINGS = 1.2  # metres from a roof within which its ridges and chimneys lie
WALLS = 0.7  # metres in plan from a roof within which its walls and gutters lie
ECHO_REACH = 1.5 * VOXEL  # metres within which an earlier echo shows that a pulse passed through
SMOOTHEST = 0.1  # of the roughness; a smaller RMS is no further evidence
NOISE_SIGMAS = 2.0  # of a noisy surface, that a roof may be rougher by


@dataclass(frozen=True)
class _Neighbourhoods:
    """The plane through each point's nearest neighbours."""

    neighbours: np.ndarray
    radius: np.ndarray
    centre: np.ndarray
    normal: np.ndarray
    rms: np.ndarray
    noise: float

    @property
    def roughness(self) -> np.ndarray:
        """The largest RMS that a roof would show in each neighbourhood."""
        return np.hypot(ROUGHNESS[0] + ROUGHNESS[1] * self.radius, NOISE_SIGMAS * self.noise)

    def offsets(self, points: np.ndarray, of: np.ndarray) -> np.ndarray:
        """How far the neighbours of the points `of` lie from those points' planes, in roughnesses."""
        away = np.einsum("nkc,nc->nk", points[self.neighbours[of]] - self.centre[of, None], self.normal[of])
        return np.abs(away) / self.roughness[of, None]


def _neighbourhoods(points: np.ndarray, noise: float) -> _Neighbourhoods:
    distances, neighbours = cKDTree(points, balanced_tree=False).query(points, NEIGHBOURS)
    checkpoint()
    planes = regression_planes(points, neighbours)
    return _Neighbourhoods(neighbours, distances[:, -1], planes.centres, planes.normals, planes.rms, noise)


def _clusters(xy: np.ndarray, reach: float) -> np.ndarray:
    """A number for each point, shared by those that chains of about twice `reach` join."""
    cells = ((xy - xy.min(axis=0)) // reach).astype(int)
    occupied = np.zeros(cells.max(axis=0) + 1, bool)
    occupied[tuple(cells.T)] = True
    return ndimage.label(ndimage.maximum_filter(occupied, 2), np.ones((3, 3)))[0][tuple(cells.T)]


def _smooth_patches(points: np.ndarray, planes: _Neighbourhoods) -> np.ndarray:
    """Region growing: a number for each point, shared by smooth neighbours that lie in one plane."""
    is_smooth = (planes.rms < planes.roughness) & (planes.normal[:, 2] > np.cos(STEEPEST))
    seeds = np.flatnonzero(is_smooth)
    others = planes.neighbours[seeds]
    bend = np.minimum(np.hypot(BEND, NOISE_SIGMAS * planes.noise / planes.radius[seeds]), 2 * BEND)
    is_aligned = np.einsum("nkc,nc->nk", planes.normal[others], planes.normal[seeds]) > np.cos(bend)[:, None]
    is_coplanar = planes.offsets(points, seeds) < ON_PLANE
    rows, places = np.nonzero(is_smooth[others] & is_aligned & is_coplanar)
    return connected_components(len(points), seeds[rows], others[rows, places])


def _roof_patches(points: np.ndarray, planes: _Neighbourhoods, is_passed: np.ndarray) -> np.ndarray:
    """Which points lie in a smooth patch that, with the patches around it, gives enough evidence of a roof."""
    patch = _smooth_patches(points, planes)
    evidence = -np.log(np.clip(planes.rms / planes.roughness, SMOOTHEST, 1))
    passed_share = (np.bincount(patch, is_passed) / np.bincount(patch))[patch]
    is_clear = (np.bincount(patch, evidence) >= PATCH_EVIDENCE)[patch]
    kept = is_clear & (passed_share < HEDGE)
    if kept.any():
        cluster = _clusters(points[kept, :2], float(np.median(planes.radius[kept])))
        opaque_evidence = evidence * (passed_share <= MOST_PASSED)
        kept[kept] = (np.bincount(cluster, opaque_evidence[kept]) >= ROOF_EVIDENCE)[cluster]
    return kept


def _grown(points: np.ndarray, planes: _Neighbourhoods, roof: np.ndarray) -> np.ndarray:
    """Near a ridge or an edge no local plane fits, so each patch hands its own on to the points that lie in it."""
    source = np.where(roof, np.arange(len(points)), -1)
    for _ in range(GROWTH_ROUNDS):
        checkpoint()
        open_points = np.flatnonzero(source < 0)
        offered = source[planes.neighbours[open_points]]
        rows, places = np.nonzero(offered >= 0)
        taker, plane = open_points[rows], offered[rows, places]
        away = np.abs(np.einsum("nc,nc->n", points[taker] - planes.centre[plane], planes.normal[plane]))
        fits = away < ON_PLANE * planes.roughness[plane]
        source[taker[fits]] = plane[fits]
    return source >= 0


def _is_near(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    if not len(others):
        return np.zeros(len(points), bool)
    return np.isfinite(cKDTree(others, balanced_tree=False).query(points, distance_upper_bound=reach)[0])


def _is_under(points: np.ndarray, roof: np.ndarray) -> np.ndarray:
    distance, nearest = cKDTree(roof[:, :2], balanced_tree=False).query(points[:, :2], distance_upper_bound=WALLS)
    return np.isfinite(distance) & (points[:, 2] < roof[nearest % len(roof), 2] + VOXEL)


def find_roofs(raised: np.ndarray, passed: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """Which of the (n, 3) last echoes above the ground are roof. `passed` are the earlier echoes, if any are known.

    `noise` is one standard deviation of the heights, in metres, where that is more than a laser's.
    """
    chosen, place = voxels(raised, VOXEL)
    if len(chosen) < NEIGHBOURS:
        return np.zeros(len(raised), bool)
    points = raised[chosen]
    planes = _neighbourhoods(points, noise)
    is_passed = _is_near(points, passed, ECHO_REACH)
    roof = _grown(points, planes, _roof_patches(points, planes, is_passed))
    rest = np.flatnonzero(~roof & (is_passed[planes.neighbours].mean(axis=1) <= MOST_PASSED))
    roof[rest] = _is_near(points[rest], points[roof], FITTINGS)
    if roof.any():
        roof[~roof] = _is_under(points[~roof], points[roof])
    return roof[place]
