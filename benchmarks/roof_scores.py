"""Modelled roofs against the simulator's, by the rule of Lee, Ga, Kim and Kim (2012): a hit is 70% mutual overlap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import Polygon

from ..algorithms.geometry.solid import ROOF, Solid

OVERLAP = 0.7
LINE_BUFFER = 0.75  # m in 3D, under one point spacing at the paper's density; the paper states none
CORNER_REACH = 2.0  # m; a true corner with none nearer was missed, which the lines' figures count
SAME_PITCH = 7.0  # degrees; faces of one simulated roof are all of one pitch


@dataclass(frozen=True)
class Scores:
    faces: tuple[float, float]  # complete, correct
    lines: tuple[float, float]
    corner_error: float  # m in plan, RMS
    slope_spread: float  # degrees between a roof's steepest and gentlest face, mean
    eave_tilt: float  # m between an eave's two ends, mean

    def __str__(self) -> str:
        return (
            f"faces {self.faces[0]:.1%} complete, {self.faces[1]:.1%} correct; "
            f"lines {self.lines[0]:.1%}, {self.lines[1]:.1%}; corners {self.corner_error:.2f} m; "
            f"paired slopes differ by {self.slope_spread:.2f}°, an eave's ends by {self.eave_tilt:.3f} m"
        )


def roof_polygons(solids: Sequence[Solid]) -> list[Polygon]:
    return [solid.polygon(face) for solid in solids for face in solid.of_kind(ROOF)]


def _lines(faces: Sequence[Polygon]) -> np.ndarray:
    """Each edge once, (edge, 2, 3)."""
    rings = [list(ring.coords) for face in faces for ring in (face.exterior, *face.interiors)]
    return np.array(sorted({tuple(sorted(side)) for ring in rings for side in zip(ring, ring[1:])}))


def _face_hits(found: Sequence[Polygon], true: Sequence[Polygon]) -> int:
    tree = cKDTree([face.centroid.coords[0][:2] for face in found])
    return sum(
        any(
            (face & found[i]).area >= OVERLAP * max(face.area, found[i].area)
            for i in tree.query_ball_point(face.centroid.coords[0][:2], 20)
        )
        for face in true
    )


def _share_near(line: np.ndarray, other: np.ndarray) -> float:
    points, step = np.linspace(*line, 21) - other[0], other[1] - other[0]
    along = np.clip(points @ step / (step @ step), 0, 1)
    return float((np.linalg.norm(points - along[:, None] * step, axis=1) <= LINE_BUFFER).mean())


def _line_hits(found: np.ndarray, true: np.ndarray) -> int:
    tree = cKDTree(found.mean(1))
    return sum(
        any(
            min(_share_near(line, other), _share_near(other, line)) >= OVERLAP
            for other in found[tree.query_ball_point(line.mean(0), 10)]
        )
        for line in true
    )


def _slope_spread(solid: Solid) -> float | None:
    vectors = solid.area_vectors(solid.of_kind(ROOF))
    slopes = np.degrees(np.arctan2(np.hypot(*vectors[:, :2].T), vectors[:, 2]))
    slopes = slopes[(np.abs(slopes - slopes[vectors[:, 2].argmax()]) < SAME_PITCH) & (slopes > 10)]
    return float(np.ptp(slopes)) if len(slopes) > 1 else None


def score_roofs(solids: Sequence[Solid], true_faces: Sequence[Polygon]) -> Scores:
    faces = roof_polygons(solids)
    lines, true_lines = _lines(faces), _lines(true_faces)
    face_hits, line_hits = _face_hits(faces, true_faces), _line_hits(lines, true_lines)
    corners, true_corners = lines.reshape(-1, 3), np.unique(true_lines.reshape(-1, 3), axis=0)
    gaps, nearest = cKDTree(corners).query(true_corners)
    errors = np.hypot(*(corners[nearest] - true_corners)[gaps < CORNER_REACH, :2].T)
    pitched = _lines([face for face in faces if np.ptp(np.array(face.exterior.coords)[:, 2]) > 0.5])
    steps = pitched[:, 1] - pitched[:, 0]
    level = np.abs(steps[:, 2]) < 0.05 * np.hypot(*steps[:, :2].T)
    return Scores(
        (face_hits / len(true_faces), face_hits / len(faces)),
        (line_hits / len(true_lines), line_hits / len(lines)),
        float(np.sqrt(np.mean(errors**2))),
        float(np.mean([spread for spread in map(_slope_spread, solids) if spread is not None])),
        float(np.abs(steps[level, 2]).mean()),
    )
