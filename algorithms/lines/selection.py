"""Letting the image and the facets check each other, and keeping the lines that are likely to be right."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.directions import turn_between
from ..geometry.polygons import cross
from ..surface.line_kinds import STEP, VALLEY
from ..surface.scoring import Weights, log_odds
from .grouping import Tokens
from .line import IMAGE, Line3D, LineLimits
from .weights import WEIGHTS

PARALLEL = np.cos(np.radians(10))  # a segment that turns more from a line is of another edge
SEEN_SHARE = 0.5  # of a line's length, along which a segment must run to place it
SNAP_REACH = 0.6  # raggednesses, between a facet's border and the edge that the image shows
AGREEMENT = 0.4  # metres in space, within which two lines bear each other out
STATIONS = np.linspace(0.1, 0.9, 5)  # the shares of a line's length at which that is tested
AROUND = 5.0  # metres within which lines are likely to be of one building
SAME_GRID = np.radians(4)  # lines that are this near to parallel, square or diagonal keep to one grid
LEAST_ODDS = -0.3  # log-odds of lying on an edge all along, under which a line is dropped


def onto_segments(lines: Sequence[Line3D], segments: Tokens, limits: LineLimits) -> list[Line3D]:
    """Each line moved sideways onto the image's segment that runs along it, if there is one."""
    if not len(segments):
        return list(lines)
    reach = SNAP_REACH * limits.errors.raggedness(limits.cell) / limits.cell * limits.stride
    low, high = segments.ends.min(axis=1) - reach, segments.ends.max(axis=1) + reach
    placed = []
    for line in lines:
        plan = line.ends[:, :2]
        middle = plan.mean(axis=0)
        near = segments[((low < middle) & (middle < high)).all(axis=1)]
        along = np.sort((near.ends - plan[0]) @ line.direction, axis=1).clip(0, line.length)
        offsets = cross(near.direction[:, None], plan - near.ends[:, :1])
        is_beside = (np.abs(near.direction @ line.direction) > PARALLEL) & (np.abs(offsets).max(axis=1) < reach)
        seen = (along[:, 1] - along[:, 0]) / line.length * is_beside
        if seen.max(initial=0) < SEEN_SHARE:
            placed.append(line)
            continue
        best = seen.argmax()
        east, south = near.direction[best]
        moved = plan - np.outer(offsets[best], (-south, east))
        placed.append(replace(line, ends=np.column_stack([moved, line.ends[:, 2]]), source=IMAGE))
    return placed


def _agreement(lines: Sequence[Line3D], others: Sequence[Line3D], limits: LineLimits) -> np.ndarray:
    """The share of each line that has one of the others beside it in space."""
    if not others:
        return np.zeros(len(lines))
    pixel = limits.cell / limits.stride
    in_metres = np.array([pixel, pixel, 1])
    dense = [other.at(np.linspace(0, other.length, int(2 * other.length * pixel / AGREEMENT) + 2)) for other in others]
    stations = np.array([line.at(STATIONS * line.length) for line in lines])
    distances = cKDTree(np.vstack(dense) * in_metres).query(stations * in_metres)[0]
    return (distances < AGREEMENT).mean(axis=1)


def _loneliness(lines: Sequence[Line3D], limits: LineLimits) -> np.ndarray:
    """From 0 for a line that keeps to the directions of the lines around it, as a roof's do, to 1 for a crown's."""
    middles = np.array([line.ends[:, :2].mean(axis=0) for line in lines])
    angles = np.array([np.arctan2(*line.direction) for line in lines])
    lengths = np.array([line.length for line in lines])
    first, second = cKDTree(middles).query_pairs(AROUND / limits.cell * limits.stride, output_type="ndarray").T
    own, other = np.r_[first, second], np.r_[second, first]
    agrees = np.abs(turn_between(angles[own], angles[other], np.pi / 4)) < SAME_GRID
    agreeing = np.bincount(own, lengths[other] * agrees, len(lines)) + lengths
    return 1 - agreeing / (
        np.bincount(own, lengths[other], len(lines)) + lengths + AROUND / limits.cell * limits.stride
    )


def line_cues(lines: Sequence[Line3D], others: Sequence[Line3D], limits: LineLimits) -> dict[str, np.ndarray]:
    """What speaks for each of some lines. `others` were found the other way: from the facets, or from the image."""

    def each(name: str) -> np.ndarray:
        return np.array([getattr(line, name) for line in lines])

    errors = limits.errors
    raggedness = errors.raggedness(limits.cell)
    is_step = each("kind") == STEP
    wandering = min(errors.wandering / limits.cell, 1)
    cues = {
        "length": np.log(each("length") / limits.stride * limits.cell / raggedness),
        "borne out": _agreement(lines, others, limits),
        "seen": each("source") == IMAGE,
        "lone": _loneliness(lines, limits),
        "valley": each("kind") == VALLEY,
        "one-sided": each("is_one_sided"),
        "step": is_step,
        "drop": np.log1p(each("drop")),
        "misfit": np.clip((each("rmse") - errors.noise) / limits.tolerance, 0, 1),
        "face's area": np.log1p(each("face_area") / raggedness**2),
        "face's slope": each("face_slope"),
        "steep face": np.maximum(each("face_slope") - 1, 0),
    }
    where_walls_wander = {f"{name}, where walls wander": wandering * values for name, values in cues.items()}
    return {**cues, **where_walls_wander, "walls wander": np.full(len(lines), wandering)}


def likely(
    lines: Sequence[Line3D], others: Sequence[Line3D], table: str, limits: LineLimits, weights: Weights = WEIGHTS
) -> list[Line3D]:
    """The lines that are likely enough by that table of weights. Their merit grows with their odds."""
    if not lines:
        return []
    scores = log_odds(weights[table], line_cues(lines, others, limits))
    return [replace(line, merit=float(np.exp(score))) for line, score in zip(lines, scores) if score > LEAST_ODDS]
