"""Telling roofs from trees. A roof is made of smooth, opaque patches; a crown is rough, and lets pulses through."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from .sampling import voxels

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


@dataclass(frozen=True)
class _Planes:
    """The plane through each point's nearest neighbours."""

    neighbours: np.ndarray
    radius: np.ndarray
    centre: np.ndarray
    normal: np.ndarray
    rms: np.ndarray

    @property
    def roughness(self) -> np.ndarray:
        return ROUGHNESS[0] + ROUGHNESS[1] * self.radius

    def offsets(self, points: np.ndarray, of: np.ndarray) -> np.ndarray:
        """How far the neighbours of the points `of` lie from those points' planes, in roughnesses."""
        away = np.einsum("nkc,nc->nk", points[self.neighbours[of]] - self.centre[of, None], self.normal[of])
        return np.abs(away) / self.roughness[of, None]


def _local_planes(points: np.ndarray) -> _Planes:
    distances, neighbours = cKDTree(points, balanced_tree=False).query(points, NEIGHBOURS)
    checkpoint()
    around = points.T[:, neighbours]
    centre = around.mean(axis=2)
    x, y, z = around - centre[:, :, None]
    xx, xy, yy, xz, yz, zz = (np.einsum("nk,nk->n", a, b) for a, b in ((x, x), (x, y), (y, y), (x, z), (y, z), (z, z)))
    determinant = np.maximum(xx * yy - xy * xy, 1e-12)
    a, b = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
    normal = np.column_stack([-a, -b, np.ones_like(a)]) / np.sqrt(1 + a * a + b * b)[:, None]
    rms = np.sqrt(np.abs(zz - a * xz - b * yz) / (NEIGHBOURS - 3)) * normal[:, 2]
    is_strand = determinant < 0.02 * (xx + yy) ** 2  # a wire, or the top of a wall, lies in any plane
    return _Planes(neighbours, distances[:, -1], centre.T, normal, np.where(is_strand, np.inf, rms))


def _clusters(xy: np.ndarray, reach: float) -> np.ndarray:
    """A number for each point, shared by those that chains of about twice `reach` join."""
    cells = ((xy - xy.min(axis=0)) // reach).astype(int)
    occupied = np.zeros(cells.max(axis=0) + 1, bool)
    occupied[tuple(cells.T)] = True
    return ndimage.label(ndimage.maximum_filter(occupied, 2), np.ones((3, 3)))[0][tuple(cells.T)]


def _patches(points: np.ndarray, planes: _Planes, is_passed: np.ndarray) -> np.ndarray:
    """Which points lie in a smooth patch that, with the patches around it, gives enough evidence of a roof."""
    smooth = (planes.rms < planes.roughness) & (planes.normal[:, 2] > np.cos(STEEPEST))
    seeds = np.flatnonzero(smooth)
    others = planes.neighbours[seeds]
    aligned = np.einsum("nkc,nc->nk", planes.normal[others], planes.normal[seeds]) > np.cos(BEND)
    rows, places = np.nonzero(smooth[others] & aligned & (planes.offsets(points, seeds) < ON_PLANE))
    links = coo_matrix((np.ones(len(rows), bool), (seeds[rows], others[rows, places])), (len(points),) * 2)
    patch = connected_components(links, directed=False)[1]
    evidence = -np.log(np.clip(planes.rms / planes.roughness, 0.1, 1))
    passed = (np.bincount(patch, is_passed) / np.bincount(patch))[patch]
    kept, is_opaque = (np.bincount(patch, evidence) >= PATCH_EVIDENCE)[patch] & (passed < HEDGE), passed <= MOST_PASSED
    if kept.any():
        cluster = _clusters(points[kept, :2], float(np.median(planes.radius[kept])))
        kept[kept] = (np.bincount(cluster, (evidence * is_opaque)[kept]) >= ROOF_EVIDENCE)[cluster]
    return kept


def _grown(points: np.ndarray, planes: _Planes, roof: np.ndarray) -> np.ndarray:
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


def find_roofs(raised: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Which of the (n, 3) last echoes above the ground are roof. `passed` are the earlier echoes, if any are known."""
    chosen, place = voxels(raised, VOXEL)
    if len(chosen) < NEIGHBOURS:
        return np.zeros(len(raised), bool)
    points = raised[chosen]
    planes, is_passed = _local_planes(points), _is_near(points, passed, 1.5 * VOXEL)
    roof = _grown(points, planes, _patches(points, planes, is_passed))
    rest = np.flatnonzero(~roof & (is_passed[planes.neighbours].mean(axis=1) <= MOST_PASSED))
    roof[rest] = _is_near(points[rest], points[roof], FITTINGS)
    if roof.any():
        roof[~roof] = _is_under(points[~roof], points[roof])
    return roof[place]
