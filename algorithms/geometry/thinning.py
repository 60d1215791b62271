"""How densely points lie, and thinning them evenly."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

NEIGHBOURS = 10  # enough to reach across to the next scan line
SAMPLES = 500
SPARSE_SHARE = 0.7  # a quantile: where strips overlap in part, the spacing is that of the single strip
_CELL_BITS = 20  # for each axis in a cell's number
_HEIGHT_BITS = 23  # what two axes leave of an integer: 8 km in millimetres


def spacing_of(points: np.ndarray) -> float:
    """The side, in metres, of the square that each point stands for, in the places that have points."""
    count = min(NEIGHBOURS, len(points) - 1)
    if count < 1:
        return 0.0
    tree = cKDTree(points[:, :2], balanced_tree=False, compact_nodes=False)
    reach = tree.query(points[:: 1 + len(points) // SAMPLES, :2], [count + 1])[0]
    return float(np.quantile(reach, SPARSE_SHARE) * np.sqrt(np.pi / (count + 1)))


def _cell_numbers(coordinates: np.ndarray, size: float) -> np.ndarray:
    """Numbers that repeat only after a million cells."""
    numbers = np.zeros(len(coordinates), np.int64)
    for axis in coordinates.T:
        numbers = numbers << _CELL_BITS | np.floor(axis / size).astype(np.int64) & (2**_CELL_BITS - 1)
    return numbers


def lowest(points: np.ndarray, cell: float) -> np.ndarray:
    """The lowest point in each square of a grid."""
    if not len(points):
        return points
    numbers = _cell_numbers(points[:, :2], cell)
    millimetres = np.minimum((points[:, 2] - points[:, 2].min()) * 1000, 2**_HEIGHT_BITS - 1).astype(np.int64)
    order = np.argsort(numbers << _HEIGHT_BITS | millimetres)
    return points[order[np.diff(numbers[order], prepend=-1) != 0]]


def highest(points: np.ndarray, cell: float) -> np.ndarray:
    """The highest point in each square of a grid."""
    upside_down = (1, 1, -1)
    return lowest(points * upside_down, cell) * upside_down


def voxels(points: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The index of one point in each cube of a grid, and for every point the place of its cube among those."""
    _, chosen, place = np.unique(_cell_numbers(points, size), return_index=True, return_inverse=True)
    return chosen, place
