"""Candidates by height: what stands above the ground, is not green, and is made of planes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon

from ..execution.threads import checkpoint
from ..footprints.regular import regularise
from ..footprints.tracing import trace_mask
from ..geometry.grid import Window
from ..imaging.filters import median3, without_gaps
from ..terrain.ground import bare_earth
from .boxes import find_boxes, main_direction
from .evidence import weigh
from .rings import overlap, polygon_of, ring_of
from .view import View

LOWEST_ROOF = 2.2  # metres
STEEPEST_ROOF = 1.4  # 54°; a steeper slope is a wall, and parts two buildings
NARROWEST = 2.5  # metres; a narrower neck is a hedge or a wall
WALL_BLUR = 1.5  # metres by which a roof's gentle part is grown back to its edge
BASE = 1.0  # metres between the heights that a bend is measured from
BENT = 0.3  # metres off the line between them
TREE = 0.35  # the share of a crown that is plane, at most
RAGGED = 0.8  # metres
SMALLEST_YARD = 25.0  # square metres
SAME_BUILDING = 0.72  # intersection over union with the height region


@dataclass(frozen=True, eq=False)
class Block:
    ring: np.ndarray
    yards: list[np.ndarray]
    plane: float  # the share of its top that is


def _roof_labels(view: View, surface: np.ndarray, raised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each raised thing's pixels, and the same for its gently sloping core alone."""
    gentle = raised & (np.hypot(*np.gradient(surface, view.cell)) < STEEPEST_ROOF)
    neck = 2 * int(NARROWEST / view.cell / 2) + 1
    cores = ndimage.label(ndimage.maximum_filter(ndimage.minimum_filter(gentle, neck), neck))[0]
    distance, nearest = ndimage.distance_transform_edt(cores == 0, return_indices=True)
    level = np.abs(surface - surface[tuple(nearest)]) < STEEPEST_ROOF * WALL_BLUR
    return cores[tuple(nearest)] * (raised & level & (distance <= max(WALL_BLUR / view.cell, 1.5))), cores


def _is_plane(surface: np.ndarray, cell: float) -> np.ndarray:
    step = max(round(BASE / cell), 1)
    padded = np.pad(surface, step, "edge")
    down = padded[2 * step :, step:-step] + padded[: -2 * step, step:-step]
    across = padded[step:-step, 2 * step :] + padded[step:-step, : -2 * step]
    return np.hypot(down - 2 * surface, across - 2 * surface) < BENT


def _sharpest(view: View, outline: Polygon) -> np.ndarray:
    """A matched surface spreads past the eaves, so a rectangle of the image's own edges may fit better."""
    ring, (x, y) = ring_of(outline), outline.representative_point().coords[0]
    reach = np.abs(ring - complex(x, y)).max() + 3
    boxes = find_boxes(view, complex(x, y), main_direction(view, complex(x, y), reach), reach, 24)
    rings = [ring, *boxes]
    agreement = np.array([overlap(polygon_of(other), Polygon(outline.exterior)) for other in rings])
    merit = np.where(agreement > SAME_BUILDING, weigh(view, rings).edge + agreement / 2, 0)
    return rings[int(merit.argmax())]


def find_blocks(view: View, surface: np.ndarray, focus: Window, smallest: float) -> Iterator[Block]:
    """The buildings that reach into `focus`, in a surface on the view's pixels, in metres with NaN for none."""
    if np.isnan(surface).all() or min(surface.shape) < 2:
        return
    raised = (surface - bare_earth(surface, view.cell) > LOWEST_ROOF) & (view.plants < 0.5)
    surface = median3(without_gaps(surface))
    (labels, cores), is_plane = _roof_labels(view, surface, raised), _is_plane(surface, view.cell)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        checkpoint()
        mask = labels[box] == label
        window = Window(box[1].start, box[0].start, *mask.shape[::-1])
        plane = float(is_plane[box][cores[box] == label].mean())
        if mask.sum() < smallest or plane < TREE or window.clipped(focus).is_empty:
            continue
        traced = max(trace_mask(mask, (window.col - 0.5, 1, 0, window.row - 0.5, 0, 1)), key=lambda part: part.area)
        yards = [hole for hole in traced.interiors if Polygon(hole).area * view.cell**2 > SMALLEST_YARD]
        outline = regularise(Polygon(traced.exterior, yards), max(RAGGED / view.cell, 1.0))
        yield Block(_sharpest(view, outline), [ring_of(Polygon(hole)) for hole in outline.interiors], plane)
