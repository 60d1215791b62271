"""Line regularisation: the ridges where planes meet, and the steps where they do not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .boundaries import Boundary
from .evidence import Evidence
from .outline import Outline, cross, nearest_edges
from .planes import gradients, heights
from .regular_planes import turn_between
from .survey import Survey

_SAME_DIRECTION = np.radians(4)  # of two directions this close, only the better founded is offered
_OWN_DIRECTION = np.radians(15)  # a long step that is this far from every regular direction keeps its own
_LONG = 6.0  # point spacings that it takes to tell a step's direction
_MERGE_WALLS = 1.5  # m, the paper's; denser clouds get a tighter limit


@dataclass(frozen=True, eq=False)
class Line:
    """The part of {p: normal · p = offset} that runs from `start` to `end`, counted along `tangent`."""

    tangent: np.ndarray
    offset: float
    start: float
    end: float
    weight: float = np.inf  # the links that place it; infinite if it cannot move

    @property
    def normal(self) -> np.ndarray:
        return np.array([-self.tangent[1], self.tangent[0]])

    @classmethod
    def between(cls, first: np.ndarray, second: np.ndarray) -> Line:
        tangent = (second - first) / np.hypot(*(second - first))
        return cls(tangent, float(cross(tangent, first)), float(tangent @ first), float(tangent @ second))

    @classmethod
    def along(cls, tangent: np.ndarray, offset: float, places: np.ndarray, weight: float = np.inf) -> Line:
        positions = places @ tangent
        return cls(tangent, offset, float(positions.min()), float(positions.max()), weight)

    @classmethod
    def where_zero(cls, plane: np.ndarray, places: np.ndarray) -> Line:
        rate = float(gradients(plane))
        return cls.along(np.array([plane[1], -plane[0]]) / rate, -plane[2] / rate, places)


def wall_merging_distance(survey: Survey) -> float:
    return min(_MERGE_WALLS, survey.spacing)


def roof_lines(
    survey: Survey, evidence: Evidence, borders: list[Boundary], outline: Outline, hints: list[Line], regular: bool
) -> list[Line]:
    """Every line along which the roof may change from one plane to another. The labelling picks among them."""
    ridges: dict[tuple[int, int], list[np.ndarray]] = {}
    stepped = []
    for border in borders:
        on_ridge = _on_ridge(survey, evidence.planes, border)
        if on_ridge.any():
            ridges.setdefault(border.planes, []).append(border.middles[on_ridge])
        if (~on_ridge).sum() >= 2:
            stepped.append(replace(border, links=border.links[~on_ridge]))
    lines = [
        Line.where_zero(evidence.planes[first] - evidence.planes[second], np.concatenate(places))
        for (first, second), places in ridges.items()
    ]
    steps = []
    for border in stepped:
        inner = [line for pair, line in zip(ridges, lines) if set(pair) & set(border.planes)]
        regulars = _regular_directions(evidence.planes, border, outline, inner) if regular else np.zeros(0)
        hinted = [np.arctan2(*hint.tangent[::-1]) for hint in hints if _runs_by(hint, border, survey.reach)]
        steps += _separators(survey, border.links, _directions(survey, border, np.append(regulars, hinted)))
    if regular:
        walls = list(map(Line.between, outline.corners, outline.next_corners))
        steps = _merge_parallel(steps, walls + lines + hints, wall_merging_distance(survey), survey.reach)
    return lines + steps


def ground_lines(survey: Survey, evidence: Evidence, lowest: float) -> list[Line]:
    """Lines at which planes can stop that would otherwise dive into the ground."""
    rates = gradients(evidence.planes)
    diving = (rates > 0.1) & (evidence.boxes[:, 0, 2] - rates * survey.reach < lowest)
    return [
        Line.where_zero(plane - (0, 0, lowest), np.array([low[:2], high[:2], (low[0], high[1]), (high[0], low[1])]))
        for plane, (low, high) in zip(evidence.planes[diving], evidence.boxes[diving])
    ]


def _runs_by(line: Line, border: Boundary, reach: float) -> bool:
    along, across = border.middles @ line.tangent, border.middles @ line.normal - line.offset
    return bool(((np.abs(across) < reach) & (along > line.start) & (along < line.end)).sum() >= 3)


def _on_ridge(survey: Survey, planes: np.ndarray, border: Boundary) -> np.ndarray:
    """Which links the two planes' intersection passes through, or so near that noise could be to blame."""
    difference = planes[border.planes[0]] - planes[border.planes[1]]
    rate, gaps = gradients(difference), heights(difference, border.links)
    if rate < 0.02:  # parallel planes do not meet
        return np.zeros(len(gaps), bool)
    slack = min(0.5 * survey.spacing * rate + survey.tolerance, survey.reach * rate)
    return (gaps[:, 0] * gaps[:, 1] <= 0) | (np.abs(gaps).min(1) < slack)


def _regular_directions(planes: np.ndarray, border: Boundary, outline: Outline, inner: list[Line]) -> np.ndarray:
    """The paper's v1 and v2 of both planes and the directions of their ridges, after those of the nearest walls."""
    edges, _, gaps = nearest_edges(border.middles.mean(0)[None], outline.corners, outline.next_corners)
    walls = outline.walls[edges[0]]
    walls = walls[np.argsort((gaps[0] + 2) / np.hypot(*walls.T))[:4]]  # long and near ones first
    own = planes[list(border.planes)]
    square = np.vstack([own[gradients(own) > 0.1, :2], walls])
    angles = np.arctan2(square[:, 1], square[:, 0])
    return np.concatenate([angles, angles + np.pi / 2, [np.arctan2(*line.tangent[::-1]) for line in inner]])


def _directions(survey: Survey, border: Boundary, regulars: np.ndarray) -> np.ndarray:
    angles: list[float] = []
    for angle in regulars.tolist():
        if all(abs((angle - other + np.pi / 2) % np.pi - np.pi / 2) > _SAME_DIRECTION for other in angles):
            angles.append(angle)
    shortest = _LONG * survey.spacing if len(regulars) else 0
    if np.hypot(*np.ptp(border.middles, axis=0)) >= shortest:
        for piece in border.pieces(survey.spacing):
            if np.hypot(*(piece[-1] - piece[0])) >= shortest:
                x, y = (piece - piece.mean(0)).T
                angle = np.arctan2(2 * x @ y, x @ x - y @ y) / 2
                if (np.abs(turn_between(regulars, angle, np.pi)) > _OWN_DIRECTION).all():
                    angles.append(angle)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _separators(survey: Survey, links: np.ndarray, tangents: np.ndarray) -> Iterator[Line]:
    """Lines in the given directions that cut the links, the one that cuts most first."""
    slack = 0.3 * survey.spacing
    across = cross(tangents[:, None, None], links)
    lows, highs = across.min(2), across.max(2)
    left = np.ones(len(links), bool)
    while left.sum() >= 2 and len(tangents):
        trials = np.flatnonzero(left)[:: 1 + left.sum() // 100]
        offsets = (lows + highs)[:, trials, None] / 2
        misses = np.maximum(lows[:, None, left] - offsets, offsets - highs[:, None, left])
        scores = np.clip(1 - misses / slack, 0, 1).sum(2) * 0.99 ** np.arange(len(tangents))[:, None]
        way, trial = np.unravel_index(scores.argmax(), scores.shape)
        cut = np.flatnonzero(left)[misses[way, trial] < slack]
        if len(cut) < 2:
            return
        # The median of both ends of the links lies midway between the two planes' outermost points.
        offset = float(np.median(across[way, cut]))
        yield Line.along(tangents[way], offset, links[cut].mean(1), len(cut))
        left[cut] = False


def _merge_parallel(steps: list[Line], fixed: list[Line], distance: float, reach: float) -> list[Line]:
    """Steps that nearly continue a fixed line move onto it; those that continue each other meet by their weights."""
    lines = fixed + sorted(steps, key=lambda line: -line.weight)
    table = np.array([(*line.tangent, line.offset, line.start, line.end) for line in lines])
    kept = list(range(len(fixed)))
    merged: dict[int, Line] = {}
    for index, step in enumerate(lines[len(fixed) :], len(fixed)):
        ends = step.offset * step.normal + np.outer([step.start, step.end], step.tangent)
        rows = table[kept]
        across, along = cross(rows[:, None, :2], ends) - rows[:, 2:3], rows[:, :2] @ ends.T
        apart = np.maximum(rows[:, 3] - along.max(1), along.min(1) - rows[:, 4])
        parallel = np.abs(cross(rows[:, :2], step.tangent)) < _SAME_DIRECTION
        gaps = np.where(parallel & (apart < 2 * reach), np.abs(across).max(1), np.inf)
        if gaps.min() > distance / 2:
            kept.append(index)
            merged[index] = step
            continue
        best = gaps.argmin()
        host = merged.get(kept[best], lines[kept[best]])
        share = step.weight / (step.weight + host.weight)
        span = along[best].tolist() + [host.start, host.end] * (kept[best] in merged)
        offset = host.offset + share * across[best].mean()
        merged[kept[best]] = Line(host.tangent, offset, min(span), max(span), host.weight + step.weight)
    return list(merged.values())
