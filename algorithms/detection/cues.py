"""What tells a roof from a crown, a bank or a shadow that was matched too high, for each cell above the ground.

In LiDAR's cells smoothness nearly does it alone. Image matching makes crowns smooth and walls round, so the cues also
read the shape of the surroundings, and the ortho-image.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..imaging.canny import gradient_of
from ..imaging.filters import without_gaps
from ..surface.facets import OFF_ROOF, Facets
from ..surface.image import OrthoImage
from ..surface.noise import ErrorModel
from .points import VOXEL, find_roofs

CLOSE, AROUND, FAR_AROUND = 2.0, 5.0, 9.0  # metres to each side: a roof's face, a house, and a block of flats
NARROW = 3.0  # metres to each side, of a square that fits on a house but not on a row of trees
ENCLOSED = 0.7  # the raised share around a cell; a lone tree has less, and more is as true of a wood as of a hall
WALL_SLOPE = 2.0  # rise over run; what is steeper is no better a sign of a wall
STOREYS = 8.0  # metres; a higher neighbour hides no more
SMOOTHEST = 0.02  # metres of roughness, under which less is no further sign
ROUGHEST = 1.0  # metres from a facet, over which more is no further sign
EDGE_CAP = 4.0  # typical gradients; a stronger edge is no better a sign of a straight one
GREEN = 0.03  # of the brightness: green's excess over red and blue, in leaves
SHADE = (0.95, 0.75)  # of the typical brightness: where shade begins, and where it is full
GREEN_ROOF = 60.0  # m² of one green facet, which no crown has
_TINY = 1e-6


@dataclass(frozen=True)
class RaisedCells:
    """One tile of a surface. Arrays are (row, column) and in metres."""

    surface: np.ndarray  # without gaps, and with its walls deblurred
    height: np.ndarray  # above the ground
    raised: np.ndarray  # the cells that are high enough to be roof
    facets: Facets
    errors: ErrorModel

    def side(self, metres: float) -> int:
        """The cells along a square that reaches so far to each side."""
        return 2 * max(round(metres / self.facets.cell), 1) + 1

    def mean(self, values: np.ndarray, metres: float) -> np.ndarray:
        """Over the square around each cell."""
        return ndimage.uniform_filter(values.astype(np.float32), self.side(metres))


def _squareness(cells: RaisedCells, angle: np.ndarray, weight: np.ndarray, metres: float) -> np.ndarray:
    """1 where all gradients nearby run along or across one direction, and near 0 where they run every way."""
    cosine = cells.mean(weight * np.cos(4 * angle), metres)
    sine = cells.mean(weight * np.sin(4 * angle), metres)
    return np.minimum(np.hypot(cosine, sine) / (np.abs(cells.mean(weight, metres)) + _TINY), 1)


def _roof_as_points(cells: RaisedCells) -> np.ndarray:
    """The verdict of the test for LiDAR points, on cells that are about as far apart as it thins them to."""
    cell = cells.facets.cell
    every = max(round(VOXEL / cell), 1)
    rows, cols = np.nonzero(cells.raised[::every, ::every])
    points = np.column_stack([cols * every * cell, rows * every * cell, cells.surface[rows * every, cols * every]])
    is_roof = np.zeros(cells.raised[::every, ::every].shape, bool)
    is_roof[rows, cols] = find_roofs(points, np.empty((0, 3)), cells.errors.noise)
    height, width = cells.raised.shape
    return is_roof[np.arange(height)[:, None] // every, np.arange(width) // every] & cells.raised


def surface_cues(cells: RaisedCells) -> dict[str, np.ndarray]:
    """Each cue's value in every cell."""
    facets = cells.facets
    smooth = ndimage.gaussian_filter(cells.surface - cells.surface.min(), max(VOXEL / facets.cell, 1))
    down, across = np.gradient(smooth / facets.cell)
    slope = np.hypot(down, across)
    steepness = np.minimum(slope, WALL_SLOPE)
    direction = np.arctan2(down, across)
    raised_share = cells.mean(cells.raised, AROUND) + _TINY
    is_roof = _roof_as_points(cells)
    rmse = np.append(facets.rmse, ROUGHEST)[facets.labels]
    highest = ndimage.maximum_filter(cells.surface, cells.side(AROUND))
    steepest = ndimage.maximum_filter(slope, cells.side(AROUND))
    opened = ndimage.grey_opening(cells.surface, cells.side(NARROW))
    height = np.maximum(cells.height, 1)
    return {
        "roof as points": is_roof,
        "roof as points around": cells.mean(is_roof, AROUND) / raised_share,
        "facet's roughness": np.log(SMOOTHEST + rmse),
        "square close by": _squareness(cells, direction, steepness, CLOSE),
        "square around": _squareness(cells, direction, steepness, AROUND),
        "slope": steepness,
        "height": np.log(height),
        "overtopped": np.minimum(highest - cells.surface, STOREYS),
        "walled": np.log(np.maximum(steepest, 1 / STOREYS)),
        "raised around": np.minimum(raised_share, ENCLOSED),
        "square far around": _squareness(cells, direction, steepness, FAR_AROUND),
        "drop": np.log1p(cells.surface - ndimage.minimum_filter(cells.surface, cells.side(FAR_AROUND))),
        "narrow": np.minimum((cells.surface - opened) / height, 1),
    }


def _shade(bands: np.ndarray, image: OrthoImage) -> np.ndarray:
    """From 0 for a cell in the sun, or without a value, to 1 for one in full shade."""
    brightness = np.nan_to_num(bands.mean(axis=0) / image.typical_brightness, nan=1.0)
    return np.interp(brightness, SHADE[::-1], (1, 0))


def image_cues(cells: RaisedCells, bands: np.ndarray, image: OrthoImage) -> dict[str, np.ndarray]:
    """The same from the ortho-image, whose `bands` lie on the cells."""
    gradient = gradient_of(bands)
    strength = np.minimum(gradient.strength / image.typical_gradient, EDGE_CAP)
    whole = np.array([without_gaps(band) for band in bands])
    brightness = whole.mean(axis=0)
    is_green = np.zeros(brightness.shape, bool)
    if image.raster.colour:
        is_green = whole[1] - np.maximum(whole[0], whole[2]) > GREEN * brightness
    return {
        "straight around": _squareness(cells, gradient.angle / 2, strength, AROUND),
        "edges around": cells.mean(strength, AROUND),
        "straight far around": _squareness(cells, gradient.angle / 2, strength, FAR_AROUND),
        "green": is_green & (np.append(cells.facets.areas, 0)[cells.facets.labels] < GREEN_ROOF),
        "shade": _shade(bands, image),
    }


def pooled(cells: RaisedCells, cues: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The cues of the raised cells alone. Those that lie on a facet share its mean, and so its verdict."""
    rows, cols = np.nonzero(cells.raised)
    labels = cells.facets.labels[rows, cols]
    residuals = np.abs(cells.facets.height(labels, cols, rows) - cells.surface[rows, cols])
    is_on_facet = (labels != OFF_ROOF) & (residuals < ROUGHEST)
    owners = np.where(is_on_facet, labels, len(cells.facets.planes) + np.arange(len(labels)))
    counts = np.maximum(np.bincount(owners), 1)
    return {name: (np.bincount(owners, cue[rows, cols]) / counts)[owners] for name, cue in cues.items()}
