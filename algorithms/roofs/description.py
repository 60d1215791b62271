"""What is reported of a finished roof: its type, its eave, and how well it fits the points."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..geometry.planes import distances, gradients
from ..geometry.solid import ROOF, Solid, sides
from .outline import edge_above, nearest_edges

_PITCHED = np.radians(10)  # gentler faces count as flat
_MINOR = 0.06  # of the roof's area; smaller faces, such as dormers, do not decide the type
_SAME_ASPECT = np.cos(np.radians(25))
_HIP = 0.15  # an edge that climbs more steeply than this is a hip or a valley, not a ridge
_ON_ROOF = 0.1  # m; for points this near the roof, the walls are not searched
_LEAST_PITCHED = 0.3  # of the roof's area; with less in pitched faces, the roof is flat
_MOSTLY_MAIN = 0.75  # of the pitched area; with less in the main faces, the roof is complex
_MOST_ASPECTS = 4  # of a plain roof
_LEAST_HIP_RISE = 0.5  # m
_WALL_MARKS = 24  # marks along the roof's edges that are searched for a point's wall


def _roof_edges(solid: Solid) -> tuple[np.ndarray, ...]:
    """Each side of each roof face: its two vertices and its face; then each face's area vector and plane."""
    faces = solid.of_kind(ROOF)
    edges = np.array(
        [(a, b, number) for number, face in enumerate(faces) for ring in face.rings for a, b in sides(ring)]
    )
    vectors, anchors = solid.area_vectors(faces), solid.vertices[[face.rings[0][0] for face in faces]]
    slopes = -vectors[:, :2] / vectors[:, 2:]
    planes = np.column_stack([slopes, anchors[:, 2] - (slopes * anchors[:, :2]).sum(1)])
    return edges[:, 0], edges[:, 1], edges[:, 2], vectors, planes


def type_and_eave(solid: Solid) -> tuple[str, float]:
    """The eave is the lower edge of the main faces: the median, by area, of their lowest heights."""
    starts, ends, owners, vectors, planes = _roof_edges(solid)
    shares = vectors[:, 2] / vectors[:, 2].sum()
    pitched = gradients(planes) > np.tan(_PITCHED)
    is_flat = shares[pitched].sum() < _LEAST_PITCHED
    main = pitched != is_flat
    lows = np.minimum.reduceat(solid.vertices[starts, 2], np.searchsorted(owners, np.arange(len(planes))))
    eave = _weighted_median(lows[main], shares[main])
    if is_flat:
        return "flat", eave

    main &= shares >= _MINOR * shares[main].sum()
    aspects = _distinct_aspects(planes[main])
    if not 1 <= len(aspects) <= _MOST_ASPECTS or shares[main].sum() < _MOSTLY_MAIN * shares[pitched].sum():
        return "complex", eave
    if len(aspects) == 1:
        return "shed", eave
    if _has_hipped_end(solid.vertices, starts, ends, owners, planes, pitched):
        return "hipped", eave
    has_opposite_slopes = any(a @ b < -_SAME_ASPECT for a in aspects for b in aspects)
    return "gabled" if has_opposite_slopes else "complex", eave


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def _distinct_aspects(planes: np.ndarray) -> list[np.ndarray]:
    aspects: list[np.ndarray] = []
    for aspect in planes[:, :2] / gradients(planes)[:, None]:
        if all(aspect @ other < _SAME_ASPECT for other in aspects):
            aspects.append(aspect)
    return aspects


def _has_hipped_end(
    vertices: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    owners: np.ndarray,
    planes: np.ndarray,
    pitched: np.ndarray,
) -> bool:
    """Whether some face lies between two hips."""
    face_of = dict(zip(zip(starts.tolist(), ends.tolist()), owners.tolist()))
    hips: Counter[int] = Counter()
    for (a, b), face in face_of.items():
        if (other := face_of.get((b, a))) is not None and pitched[face] and pitched[other]:
            (dx, dy, dz), (da, db, _) = vertices[b] - vertices[a], planes[other] - planes[face]
            convex = db * dx - da * dy > 0
            hips[face] += bool(convex and abs(dz) > max(_HIP * np.hypot(dx, dy), _LEAST_HIP_RISE))
    return any(count >= 2 for count in hips.values())


def distances_to(solid: Solid, points: np.ndarray) -> np.ndarray:
    """From each point to the roof over or under it, or to a wall if that is nearer."""
    starts, ends, owners, _, planes = _roof_edges(solid)
    tops = np.stack([solid.vertices[starts], solid.vertices[ends]], axis=1)  # (edge, 2 ends, x y z)
    residuals = distances(planes[owners[edge_above(points, tops[:, 0, :2], tops[:, 1, :2])]], points)
    off = np.flatnonzero(residuals > _ON_ROOF)
    # Each edge has a wall from its own heights to those of the edge that runs back, or else to the floor.
    back = {(*b[:2], *a[:2]): (b[2], a[2]) for a, b in tops.tolist()}
    floor = (solid.vertices[:, 2].min(),) * 2
    feet = np.array([back.get((*a[:2], *b[:2]), floor) for a, b in tops.tolist()])
    edges, along, aside = nearest_edges(points[off], tops[:, 0, :2], tops[:, 1, :2], marks=_WALL_MARKS)
    top, foot = (z[edges, 0] + along * (z[edges, 1] - z[edges, 0]) - points[off, 2:] for z in (tops[:, :, 2], feet))
    beyond = np.where(top * foot < 0, 0, np.minimum(np.abs(top), np.abs(foot)))
    residuals[off] = np.minimum(residuals[off], np.hypot(aside, beyond).min(1))
    return residuals
