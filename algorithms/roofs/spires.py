"""Spires, whose faces are too steep and too thinly sampled to be found one by one, fitted as regular pyramids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Union

import numpy as np
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..geometry.polygons import cross
from ..geometry.thinning import highest
from .chimneys import Chimney, chimney_under
from .clustering import UNASSIGNED
from .lines import RoofLine
from .points import RoofPoints
from .segmentation import renumbered

_SIDES = (8, 4)
_TURNS = 3  # starting azimuths that are tried for each number of sides
_TAPERS = (0.03, 0.45)  # m of width gained on each side for a metre down: slopes from 88° to 66°
_DEPTHS = (3.0, 4.5, 6.5, 9.0, 12.0, 16.0, 21.0, 27.0, 35.0, 45.0, 60.0)  # m under the tip, tried in turn
_TIP_CLEARANCE = 2.0  # m in plan within which nothing is higher than a tip
_TIP_WIDTH = 0.6  # m; a cross or a vane lies this far from the axis
_FEWEST_POINTS = 12
_TOLERANCE = 0.3  # m across; real spires have ribs, hatches and a curve to their sides
_LEAST_INLIERS = 0.7  # of the points in and beside the pyramid
_BESIDE = 0.6  # m outside the pyramid within which points count against it
_WIDEST_BLIND = np.radians(200)  # the arc around the axis that may have no points
_NARROWEST_BASE = 0.6  # m from the axis; a thinner thing is a mast
_UNSEEN_TIP = 1.5  # point spacings from the axis, within which there may be no point
_ROUNDS = 6  # of Gauss–Newton
_RIM_QUANTILE = 0.75  # of the roof around the base, which the spire stands on
_DAMPING = 1e-3
_HOPELESS = 5  # times the fewest points; if so many fit no pyramid, more will not
_LEAST_OPAQUE = 0.5  # of the points over the base must lie on the faces; a conifer lets more through
_LONGEST_BREAK = 0.5  # m across, between one point on the faces and the next lower
_LEAST_RADIUS = 0.55  # details; the corners of a thinner chimney would be merged
_HIGHEST_UNSEEN = 2.3  # m by which the apex may stand above the highest point


@dataclass(frozen=True, eq=False)
class Spire:
    """A regular pyramid, in metres."""

    apex: np.ndarray  # x, y, z
    taper: float  # the run of a face for each metre of its fall
    azimuth: float  # of the first face, in radians from the x axis
    sides: int
    base: float = -np.inf  # the height at which it ends

    @cached_property
    def bearings(self) -> np.ndarray:
        """The outward direction of each face, (side, 2)."""
        angles = self.azimuth + np.arange(self.sides) * 2 * np.pi / self.sides
        return np.column_stack([np.cos(angles), np.sin(angles)])

    @property
    def radius(self) -> float:
        """From the axis to the middle of a side of the base."""
        return float(self.taper * (self.apex[2] - self.base))

    @property
    def planes(self) -> np.ndarray:
        """Of the faces, (side, 3)."""
        slopes = -self.bearings / self.taper
        return np.column_stack([slopes, self.apex[2] - slopes @ self.apex[:2]])

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The face that each place lies under, and how far out from the axis it is along that face's bearing."""
        reaches = (places[:, :2] - self.apex[:2]) @ self.bearings.T
        return reaches.argmax(1), reaches.max(1)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """How far outside the pyramid each point lies, on the level."""
        return self.locate(points)[1] - self.taper * (self.apex[2] - points[:, 2])

    def lines(self) -> list[RoofLine]:
        """The sides of the base, and the hips, in plan."""
        bearings = self.bearings + np.roll(self.bearings, 1, 0)
        corners = self.apex[:2] + bearings * self.radius / (bearings[0] @ self.bearings[0])
        half = self.sides // 2
        rim = map(RoofLine.between, corners, np.roll(corners, 1, 0))
        return [*rim, *map(RoofLine.between, corners[:half], corners[half:])]


Pinnacle = Union[Spire, Chimney]


def take_pinnacles(cloud: RoofPoints, labels: np.ndarray) -> tuple[list[Pinnacle], RoofPoints, np.ndarray]:
    """The spires and tall chimneys, and the cloud and labels that are left for the rest of the roof.

    There, a spire's points lie on a level plane at its base, and a chimney's are left out.
    """
    pinnacles: list[Pinnacle] = []
    for tip in _tips(cloud.points, labels):
        checkpoint()
        if any(np.hypot(*(tip - other.apex)[:2]) < other.radius + _TIP_CLEARANCE for other in pinnacles):
            continue
        points = cloud.points.copy()
        if spire := _spire_under(tip, cloud):
            pinnacles.append(spire)
            is_on = spire.locate(points)[1] < spire.radius
            points[is_on, 2] = spire.base
            labels = np.where(is_on, labels.max() + 1, labels)
        elif chimney := chimney_under(tip, points):
            chimney = replace(chimney, radius=max(chimney.radius, _LEAST_RADIUS * cloud.detail))
            pinnacles.append(chimney)
            is_off = chimney.locate(points)[1] > chimney.radius + _TOLERANCE
            points, labels = points[is_off], labels[is_off]
        cloud, labels = replace(cloud, points=points), renumbered(labels, cloud.fewest)
    return pinnacles, cloud, labels


def _is_in_cone(points: np.ndarray, tip: np.ndarray, depth: float) -> np.ndarray:
    fall = tip[2] - points[:, 2]
    return (fall < depth) & (np.hypot(*(points[:, :2] - tip[:2]).T) < _TIP_WIDTH + _TAPERS[1] * fall)


def _tips(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The summits, highest first, that lie on no plane to speak of and stand well clear of what is around them."""
    is_small = np.bincount(labels + 1)[labels + 1] < _FEWEST_POINTS * 2
    loose = points[(labels == UNASSIGNED) | is_small]
    if len(loose) < _FEWEST_POINTS or np.ptp(loose[:, 2]) < _DEPTHS[0]:
        return loose[:0]
    tops = highest(points, _TIP_CLEARANCE / 2)
    summits = highest(loose, _TIP_CLEARANCE)
    near = cKDTree(tops[:, :2]).query_ball_point(summits[:, :2], _TIP_CLEARANCE)
    is_tip = [
        tops[around, 2].max() <= z and np.median(tops[around, 2]) < z - _DEPTHS[0]
        for around, z in zip(near, summits[:, 2].tolist())
    ]
    tips = summits[is_tip]
    return tips[np.argsort(-tips[:, 2])]


def _spire_under(tip: np.ndarray, cloud: RoofPoints) -> Spire | None:
    """The deepest pyramid under a tip that its points bear out."""
    is_in_cone = _is_in_cone(cloud.points, tip, _DEPTHS[-1])
    is_high = cloud.points[:, 2] > tip[2] - _DEPTHS[0]
    is_near = np.hypot(*(cloud.points[:, :2] - tip[:2]).T) < _TIP_WIDTH + _TIP_CLEARANCE
    if (is_high & is_near & ~is_in_cone).sum() > max((1 - _LEAST_INLIERS) * (is_high & is_in_cone).sum(), 1):
        return None  # the end of a ridge or of a wall
    points = cloud.points[is_in_cone]
    found, inliers = None, points[:0]
    for depth in _DEPTHS:
        own = points[points[:, 2] > tip[2] - depth]
        if found:
            own = own[found.residuals(own) < _BESIDE]
        if len(own) < _FEWEST_POINTS:
            continue
        spire = _fitted(own, found or _first_guess(own, tip))
        is_inlier = np.abs(spire.residuals(own)) < _TOLERANCE
        is_new = own[:, 2] < inliers[:, 2].min(initial=np.inf)
        if not is_new.any():
            continue
        if _TAPERS[0] < spire.taper < _TAPERS[1] and is_inlier[is_new].mean() > _LEAST_INLIERS:
            found, inliers = spire, own[is_inlier]
        elif found or len(own) > _HOPELESS * _FEWEST_POINTS:
            break
    return _standing(found, tip, cloud) if found else None


def _first_guess(points: np.ndarray, tip: np.ndarray) -> Spire:
    taper = np.median(np.hypot(*(points[:, :2] - tip[:2]).T)) / max(np.median(tip[2] - points[:, 2]), _TOLERANCE)
    return Spire(tip, float(np.clip(taper, *_TAPERS)), 0.0, _SIDES[0])


def _fitted(points: np.ndarray, start: Spire) -> Spire:
    """The best of the pyramids with each number of sides, from several azimuths."""
    first = _adjusted(points, start)
    if np.mean(np.abs(first.residuals(points)) < _TOLERANCE) < _LEAST_INLIERS / 2:
        return first  # no other shape will do either
    trials = [
        _adjusted(points, replace(start, sides=sides, azimuth=2 * np.pi / sides * turn / _TURNS))
        for sides in _SIDES
        for turn in range(_TURNS)
    ]
    return min(trials, key=lambda spire: np.minimum(np.abs(spire.residuals(points)), _TOLERANCE).sum())


def _adjusted(points: np.ndarray, spire: Spire) -> Spire:
    """Gauss–Newton with Cauchy's weights, on the axis, the azimuth, and the width as a linear function of height."""
    level = points[:, 2].mean()
    for _ in range(_ROUNDS):
        residuals = spire.residuals(points)
        bearings = spire.bearings[spire.locate(points)[0]]
        sideways = cross(bearings, points[:, :2] - spire.apex[:2])
        jacobian = np.column_stack([-bearings, sideways, points[:, 2] - level, -np.ones(len(points))])
        weighted = jacobian.T / (1 + (2 * residuals / _TOLERANCE) ** 2)
        x, y, turn, taper, width = np.linalg.solve(weighted @ jacobian + _DAMPING * np.eye(5), -weighted @ residuals)
        width += spire.taper * (spire.apex[2] - level)
        taper = max(spire.taper + taper, _TAPERS[0])
        apex = np.array([spire.apex[0] + x, spire.apex[1] + y, level + width / taper])
        spire = Spire(apex, taper, spire.azimuth + turn, spire.sides)
    return spire


def _standing(spire: Spire, tip: np.ndarray, cloud: RoofPoints) -> Spire | None:
    """The spire with its base, where its points end or it meets the roof; None if it is no spire after all."""
    points = cloud.points
    on_faces = points[np.abs(spire.residuals(points)) < _TOLERANCE]
    on_faces = on_faces[np.argsort(-on_faces[:, 2])]
    reaches = spire.locate(points)[1]
    base = _lowest_seen(spire, on_faces, points, reaches)
    is_rim = np.abs(reaches - replace(spire, base=base).radius - cloud.reach / 2) < cloud.reach / 2
    if is_rim.any():
        base = max(base, float(np.quantile(points[is_rim, 2], _RIM_QUANTILE)))
    spire = replace(spire, base=base)

    offsets = on_faces[on_faces[:, 2] > base, :2] - spire.apex[:2]
    if len(offsets) < _FEWEST_POINTS or spire.radius < _NARROWEST_BASE or tip[2] - base < _DEPTHS[0]:
        return None
    angles = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]))
    is_seen_all_round = np.diff(angles, append=angles[0] + 2 * np.pi).max() < _WIDEST_BLIND
    is_pointed = spire.taper * (spire.apex[2] - tip[2]) < _UNSEEN_TIP * cloud.spacing
    is_opaque = len(offsets) > _LEAST_OPAQUE * (reaches < spire.radius).sum()
    if not (is_seen_all_round and is_pointed and is_opaque):
        return None
    top = min(spire.apex[2], tip[2] + _HIGHEST_UNSEEN)
    return replace(spire, apex=np.append(spire.apex[:2], top), taper=spire.radius / (top - base))


def _lowest_seen(spire: Spire, on_faces: np.ndarray, points: np.ndarray, reaches: np.ndarray) -> float:
    """The height down to which the points on the faces most outnumber the others in the pyramid's plan."""
    strays = np.sort(reaches[spire.residuals(points) <= -_TOLERANCE])
    radii = spire.taper * (spire.apex[2] - on_faces[:, 2])
    surplus = np.arange(len(on_faces)) - np.searchsorted(strays, radii)
    is_joined = np.cumsum(np.diff(radii, prepend=radii[0]) > _LONGEST_BREAK) == 0
    return float(on_faces[np.where(is_joined, surplus, -np.inf).argmax(), 2])
