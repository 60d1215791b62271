"""Telling roofs from trees. A roof is made of smooth, opaque patches; a crown is rough, and lets pulses through."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..geometry.components import connected_components, members
from ..geometry.planes import Moments, gradients, regression_planes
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
MOST_DIRECTIONS = 30  # that the planes of one patch face; a hemisphere has about 150
DIRECTION_BIN = 0.5  # of the bend
BIN_ROWS = 1000  # more than there are bins across the hemisphere
SMALLEST_VAULT = 25.0  # square metres; a smaller curved patch is a lump on a crown
VAULT_TWIST = 0.08  # the spread of a barrel vault's normals along its axis
DOME_RMS = (0.05, 0.008)  # from a sphere: metres, or for a large dome a share of its width
# Scan lines that disagree in plan make a steep roof rough, but no rougher from afar, as a crown is.
WIDE_NEIGHBOURS = 27
WIDE_ROUGHNESS = 0.22  # metres
WIDE_BEND = np.radians(6)
SMALLEST_SLOPE = 20.0  # square metres of one rough plane
LEAST_PITCH = np.radians(20)  # on a gentler slope, errors in plan hardly show; a flat rough top is a hedge's


@dataclass(frozen=True)
class _Neighbourhoods:
    """The plane through each point's nearest neighbours."""

    neighbours: np.ndarray
    radius: np.ndarray
    centre: np.ndarray
    normal: np.ndarray
    rms: np.ndarray
    roughness: np.ndarray  # the largest RMS that a roof would show in each neighbourhood
    bend: np.ndarray  # the largest angle that it would show between neighbouring normals

    @property
    def areas(self) -> np.ndarray:
        """The square metres that each point stands for."""
        return np.pi * self.radius**2 / self.neighbours.shape[1]

    def offsets(self, points: np.ndarray, of: np.ndarray) -> np.ndarray:
        """How far the neighbours of the points `of` lie from those points' planes, in roughnesses."""
        away = np.einsum("nkc,nc->nk", points[self.neighbours[of]] - self.centre[of, None], self.normal[of])
        return np.abs(away) / self.roughness[of, None]


def _neighbourhoods(points: np.ndarray, count: int, noise: float) -> _Neighbourhoods:
    distances, neighbours = cKDTree(points, balanced_tree=False).query(points, count)
    checkpoint()
    planes, radius = regression_planes(points, neighbours), distances[:, -1]
    roughness = np.hypot(ROUGHNESS[0] + ROUGHNESS[1] * radius, NOISE_SIGMAS * noise)
    bend = np.minimum(np.hypot(BEND, NOISE_SIGMAS * noise / radius), 2 * BEND)
    return _Neighbourhoods(neighbours, radius, planes.centres, planes.normals, planes.rms, roughness, bend)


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
    is_aligned = np.einsum("nkc,nc->nk", planes.normal[others], planes.normal[seeds]) > np.cos(planes.bend[seeds, None])
    is_coplanar = planes.offsets(points, seeds) < ON_PLANE
    rows, places = np.nonzero(is_smooth[others] & is_aligned & is_coplanar)
    return connected_components(len(points), seeds[rows], others[rows, places])


def _lumpy_patches(points: np.ndarray, planes: _Neighbourhoods, patch: np.ndarray) -> np.ndarray:
    """Which points lie in a patch that faces every way, and is no vault or dome. Image matching makes such of a crown.

    The number of directions is Simpson's: one over the chance that two of the patch's normals share a bin.
    """
    is_lumpy = np.zeros(len(points), bool)
    sizes = np.bincount(patch + 1)[1:]
    for rows in compress(members(patch, len(sizes)), sizes >= MOST_DIRECTIONS):
        neighbours = planes.neighbours[rows]
        normals = np.einsum("nk,nkc->nc", patch[neighbours] == patch[rows, None], planes.normal[neighbours])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        width = DIRECTION_BIN * planes.bend[rows].mean()
        counts = np.unique(np.round(normals[:, :2] / width) @ (1, BIN_ROWS), return_counts=True)[1]
        if MOST_DIRECTIONS * (counts @ (counts - 1)) < len(rows) * (len(rows) - 1):
            is_large = planes.areas[rows].sum() > SMALLEST_VAULT
            is_lumpy[rows] = not (is_large and _is_vault_or_dome(points[rows], normals))
    return is_lumpy


def _is_vault_or_dome(points: np.ndarray, normals: np.ndarray) -> bool:
    if np.linalg.eigvalsh(normals.T @ normals / len(normals))[0] < VAULT_TWIST**2:
        return True
    offsets = points - points.mean(0)
    allowed = max(DOME_RMS[0], DOME_RMS[1] * np.ptp(offsets[:, :2], axis=0).max())
    design = np.column_stack([2 * offsets, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (offsets**2).sum(1), rcond=None)[0][:3]  # Kåsa's fit of a sphere
    return bool(np.linalg.norm(offsets - centre, axis=1).std() < allowed)


def _rough_slopes(points: np.ndarray, noise: float) -> np.ndarray:
    """Which of the points that no smooth patch took lie on a large, pitched plane all the same."""
    if len(points) < WIDE_NEIGHBOURS:
        return np.zeros(len(points), bool)
    roughness = np.hypot(WIDE_ROUGHNESS, noise)
    planes = _neighbourhoods(points, WIDE_NEIGHBOURS, noise)
    planes = replace(planes, roughness=np.full(len(points), roughness), bend=np.full(len(points), WIDE_BEND))
    patch = _smooth_patches(points, planes)
    is_large = (np.bincount(patch, planes.areas) > SMALLEST_SLOPE) & (np.bincount(patch) > WIDE_NEIGHBOURS)
    if not is_large.any():
        return is_large[patch]
    number = np.where(is_large, np.cumsum(is_large) - 1, -1)[patch]
    moments = Moments.of(points - points[0], number)
    fitted = moments.fit()
    is_slope = (moments.mean_squares(fitted) < roughness**2) & (gradients(fitted) > np.tan(LEAST_PITCH))
    return _grown(points, planes, np.append(is_slope, False)[number])


def _roof_patches(points: np.ndarray, planes: _Neighbourhoods, is_passed: np.ndarray) -> np.ndarray:
    """Which points lie in a smooth patch that, with the patches around it, gives enough evidence of a roof."""
    patch = _smooth_patches(points, planes)
    evidence = -np.log(np.clip(planes.rms / planes.roughness, SMOOTHEST, 1))
    passed_share = (np.bincount(patch, is_passed) / np.bincount(patch))[patch]
    is_clear = (np.bincount(patch, evidence) >= PATCH_EVIDENCE)[patch]
    kept = is_clear & (passed_share < HEDGE)
    kept &= ~_lumpy_patches(points, planes, np.where(kept, patch, -1))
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
    planes = _neighbourhoods(points, NEIGHBOURS, noise)
    is_passed = _is_near(points, passed, ECHO_REACH)
    roof = _grown(points, planes, _roof_patches(points, planes, is_passed))
    rest = np.flatnonzero(~roof & (is_passed[planes.neighbours].mean(axis=1) <= MOST_PASSED))
    roof[rest] = _rough_slopes(points[rest], noise)
    roof[rest] = _is_near(points[rest], points[roof], FITTINGS)
    if roof.any():
        roof[~roof] = _is_under(points[~roof], points[roof])
    return roof[place]
