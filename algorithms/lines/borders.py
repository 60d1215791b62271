"""Lines from the fitted planes: a crease is where two facets intersect, and a step where one ends above another.

Two faces that the sun lights alike meet unseen in a photograph, and a dark roof can vanish into its own shadow. The
facets show those lines. Where the image does show one, it says more exactly where the line runs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.components import members
from ..geometry.interpolation import bilinear
from ..geometry.planes import gradients, heights
from ..surface.facets import OFF_ROOF, WALL_BAND, Facets
from ..surface.line_kinds import RIDGE, STEP, VALLEY
from ..surface.noise import MAD_TO_SIGMA
from .line import DEM, Line3D, LineLimits

LEAST_BEND = 0.25  # rise over run, between the two sides of a crease
CREASE_REACH = 1.0  # cells, beyond the blur, by which the facets' border may miss their intersection
SHORTEST = 5.0  # cells; short pieces may yet be joined to others
LEVEL = 0.1  # rise over run; a face that falls no more from a crease does not fall from it
STEP_REACH = 1.0  # cells from a step's line to the border that votes for it
FOOT_REACH = 4  # cells outside a wall in which its foot is sought
BESIDE = 2  # cells on each side of a line against which its planes are checked
GAP = 4.0  # cells of a line that its border may leave without breaking it
LEAST_COVER = 0.6  # of a line's length, that its border must run along
_ANGLES = np.radians(np.arange(0, 360, 3))
_NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@dataclass(frozen=True)
class _Cracks:
    """The sides between cells of different facets, each seen from the facet that is higher there."""

    position: np.ndarray  # (n, 2) as column, row
    outward: np.ndarray  # (n, 2): the step from the upper cell to the lower
    upper: np.ndarray
    lower: np.ndarray
    drop: np.ndarray  # metres between the two planes

    def __getitem__(self, which: np.ndarray) -> _Cracks:
        return _Cracks(*(values[which] for values in vars(self).values()))


def _cracks(facets: Facets, filled: np.ndarray) -> _Cracks:
    first, second = facets.borders
    middle = (first + second) / 2
    labels = np.array([facets.labels[cells[:, 1], cells[:, 0]] for cells in (first, second)])
    tops = facets.height(labels, *middle.T)
    # A blurred wall stands where the surface has fallen halfway.
    here, there = (filled[cells[:, 1], cells[:, 0]] - tops.mean(axis=0) for cells in (first, second))
    share = np.divide(here, here - there, out=np.full(len(here), 0.5), where=here * there < 0)
    position = first + share[:, None] * (second - first)
    is_first = tops[0] >= tops[1]
    outward = (second - first) * np.where(is_first, 1, -1)[:, None]
    upper, lower = np.where(is_first, labels, labels[::-1])
    # The ground filter can err, so the drop is no more than the surface shows. At the data's edge it is unknown.
    beyond = middle + np.arange(1, FOOT_REACH + 1)[:, None, None] * outward
    foot = bilinear(filled, beyond[..., 0], beyond[..., 1], outside=np.nan).min(axis=0)
    lowest = np.where(lower == OFF_ROOF, np.maximum(tops.min(axis=0), foot), tops.min(axis=0))
    return _Cracks(position, outward, upper, lower, tops.max(axis=0) - lowest)[upper != OFF_ROOF]


def _runs(along: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The two ends and the members of each unbroken run of cracks, which stand for `lengths` cells of line."""
    order = np.argsort(along)
    for run in np.split(order, np.flatnonzero(np.diff(along[order]) > GAP) + 1):
        span = along[run[[0, -1]]] + (-0.5, 0.5)
        if np.ptp(span) >= SHORTEST and lengths[run].sum() >= LEAST_COVER * np.ptp(span):
            yield span, run


def _line(facets: Facets, beside: list[int], plan: np.ndarray, kind: str, drop: float) -> Line3D:
    """A line with these ends in plan, in the plane of the first of the facets that are beside it."""
    planes = facets.planes[beside]
    ends = np.column_stack([plan, heights(planes[0], plan * facets.cell)])
    return Line3D(
        ends,
        kind,
        rmse=0.0,
        reliable=float(facets.measured[beside].mean()),
        drop=drop,
        merit=1.0,
        source=DEM,
        face_area=float(facets.areas[beside].min()),
        face_slope=float(gradients(planes).max()),
    )


def _creases(facets: Facets, cracks: _Cracks) -> Iterator[Line3D]:
    """The cracks lie between one pair of facets."""
    one, other = cracks.upper[0], cracks.lower[0]
    difference = facets.planes[one] - facets.planes[other]
    bend = np.hypot(*difference[:2])
    normal = difference[:2] / bend
    tangent = np.array([-normal[1], normal[0]])
    foot = -normal * difference[2] / (bend * facets.cell)
    crossing = cracks.outward @ normal * np.where(cracks.upper == one, 1, -1)
    # Past a ridge, a face's plane runs on above the other's.
    kind = RIDGE if crossing.sum() > 0 else VALLEY
    across = facets.planes[[one, other], :2] @ normal
    is_one_sided = bool(across.min() > -LEVEL or across.max() < LEVEL)
    for span, _ in _runs(cracks.position @ tangent, np.abs(crossing)):
        line = _line(facets, [one, other], foot + np.outer(span, tangent), kind, 0.0)
        yield replace(line, is_one_sided=is_one_sided)


def _strongest_line(cracks: _Cracks) -> tuple[np.ndarray, float, float]:
    """A Hough transform: the outward normal and the offset of the line along which most border runs, and how much."""
    offsets = _NORMALS @ cracks.position.T
    lowest = offsets.min(axis=1, keepdims=True)
    bins = ((offsets - lowest) / (STEP_REACH / 2)).astype(int) + 1
    width = bins.max() + 2
    votes = np.bincount(
        (bins + width * np.arange(len(bins))[:, None]).ravel(), (_NORMALS @ cracks.outward.T).ravel(), width * len(bins)
    )
    votes = np.convolve(votes, (0.3, 0.8, 1, 0.8, 0.3), "same")
    angle, best = divmod(int(votes.argmax()), width)
    return _NORMALS[angle], float(lowest[angle, 0] + (best - 0.5) * STEP_REACH / 2), float(votes.max())


def _steps(facets: Facets, cracks: _Cracks) -> Iterator[Line3D]:
    """The cracks lie on the rim of one facet."""
    while len(cracks.drop) >= LEAST_COVER * SHORTEST:
        normal, offset, votes = _strongest_line(cracks)
        is_near = np.abs(cracks.position @ normal - offset) < STEP_REACH
        if votes < LEAST_COVER * SHORTEST or not is_near.any():
            return
        near, cracks = cracks[is_near], cracks[~is_near]
        facet = near.upper[0]
        tangent = np.array([-normal[1], normal[0]])
        along = near.position @ tangent
        for span, run in _runs(along, near.outward @ normal):
            from_middle = along[run] - along[run].mean()
            across = near.position[run] @ normal
            turn = from_middle @ across / (from_middle @ from_middle)
            plan = np.outer(span, tangent) + np.outer(across.mean() + turn * (span - along[run].mean()), normal)
            yield _line(facets, [facet], plan[::-1], STEP, float(np.median(near.drop[run])))


def _with_local_fit(line: Line3D, planes: np.ndarray, filled: np.ndarray, limits: LineLimits, cell: float) -> Line3D:
    """The line with the RMSE of the cells just clear of its blur, since a facet may fit worse at its rim."""
    stations = line.at(np.linspace(0, line.length, int(line.length) + 2)[1:-1])[:, :2]
    to_the_left = line.direction[::-1] * (1, -1)
    nearest = (WALL_BAND if line.kind == STEP else 1) * limits.errors.blur / cell + 1
    offsets = nearest + np.arange(BESIDE)
    if line.kind != STEP:
        offsets = np.r_[offsets, -offsets]
    places = stations + offsets[:, None, None] * to_the_left
    fitted = heights(planes[:, None, None], places * cell)
    roof = fitted.max(axis=0) if line.kind == VALLEY else fitted.min(axis=0)
    residuals = bilinear(filled, places[..., 0], places[..., 1]) - roof
    return replace(line, rmse=float(MAD_TO_SIGMA * np.median(np.abs(np.nan_to_num(residuals)))))


def facet_lines(facets: Facets, filled: np.ndarray, limits: LineLimits) -> list[Line3D]:
    """The creases and steps of the facets, in their cells. `filled` is the surface that they were fitted to."""
    cracks = _cracks(facets, filled)
    slopes = np.vstack([facets.planes[:, :2], [0, 0]])
    bend = np.linalg.norm(slopes[cracks.upper] - slopes[cracks.lower], axis=1)
    reach = CREASE_REACH * facets.cell + limits.errors.blur
    is_crease = (cracks.lower != OFF_ROOF) & (bend > LEAST_BEND) & (cracks.drop < bend * reach)

    lines: list[Line3D] = []
    creased = cracks[is_crease]
    pair = np.minimum(creased.upper, creased.lower) * len(slopes) + np.maximum(creased.upper, creased.lower)
    pairs, numbers = np.unique(pair, return_inverse=True)
    for group in members(numbers, len(pairs)):
        if len(group) >= LEAST_COVER * SHORTEST:
            planes = facets.planes[[creased.upper[group[0]], creased.lower[group[0]]]]
            lines += [
                _with_local_fit(line, planes, filled, limits, facets.cell) for line in _creases(facets, creased[group])
            ]
    stepped = cracks[~is_crease & (cracks.drop > limits.step)]
    for plane, group in zip(facets.planes, members(stepped.upper, len(facets.planes))):
        checkpoint()
        lines += [
            _with_local_fit(line, plane[None], filled, limits, facets.cell) for line in _steps(facets, stepped[group])
        ]
    return lines
