"""The figures of a set of height differences, gathered a block at a time in constant memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.robust import NORMAL_MAD

BIN = 1e-4  # bins are even in asinh(metres): 0.1 mm wide near zero, and 0.01% of a large difference
REACH = 130_000  # bins either side of zero, out to 200 km
TOLERANCE = 1.0  # metres


@dataclass(frozen=True)
class Figures:
    """Of the DEM minus the reference, in metres. Shares run from 0 to 1, of the cells where the reference is known."""

    count: int  # cells where both are known
    cover: float
    within_1m: float  # a hole in the DEM counts as a miss
    bias: float  # the median difference
    mean_error: float
    median: float  # of the absolute differences, like the next two
    mae: float
    le90: float
    rmse: float
    nmad: float
    minimum: float
    maximum: float


class Tally:
    """A fine histogram of differences and their sums, from which every figure follows."""

    def __init__(self) -> None:
        self.reference_cells = 0
        self._bins = np.zeros(2 * REACH + 1, np.int64)
        self._sums = np.zeros(4)  # of the differences, their sizes, their squares, and those within TOLERANCE
        self._least, self._most = np.inf, -np.inf

    @property
    def count(self) -> int:
        """How many differences have been added."""
        return int(self._bins.sum())

    def add(self, differences: np.ndarray, reference_cells: int) -> None:
        """Take in a block's differences, NaN where unknown, and the number of its cells that the reference knows."""
        self.reference_cells += reference_cells
        found = differences[np.isfinite(differences)].astype(float)
        if not found.size:
            return
        bins = np.clip(np.rint(np.arcsinh(found) / BIN), -REACH, REACH).astype(np.intp) + REACH
        self._bins += np.bincount(bins, minlength=len(self._bins))
        sizes = np.abs(found)
        self._sums += np.array([found.sum(), sizes.sum(), (found * found).sum(), (sizes < TOLERANCE).sum()])
        self._least, self._most = min(self._least, found.min()), max(self._most, found.max())

    def _filled_bins(self) -> tuple[np.ndarray, np.ndarray]:
        filled = np.flatnonzero(self._bins)
        centres = np.sinh((filled - REACH) * BIN)
        return np.clip(centres, self._least, self._most), self._bins[filled]

    def quantile(self, share: float) -> float:
        """The difference, in metres, that this share of them lies below."""
        return _quantile(*self._filled_bins(), share)

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        """How many differences lie between each two of the edges, in metres."""
        values, counts = self._filled_bins()
        return np.histogram(values, edges, weights=counts)[0]

    def figures(self) -> Figures:
        """The figures of all that has been added, which must be something."""
        values, counts = self._filled_bins()
        total, sizes, squares, close = self._sums.tolist()
        count, bias = self.count, _quantile(values, counts, 0.5)
        return Figures(
            count=count,
            cover=count / self.reference_cells,
            within_1m=close / self.reference_cells,
            bias=bias,
            mean_error=total / count,
            median=_quantile(np.abs(values), counts, 0.5),
            mae=sizes / count,
            le90=_quantile(np.abs(values), counts, 0.9),
            rmse=(squares / count) ** 0.5,
            nmad=NORMAL_MAD * _quantile(np.abs(values - bias), counts, 0.5),
            minimum=float(self._least),
            maximum=float(self._most),
        )


def _quantile(values: np.ndarray, counts: np.ndarray, share: float) -> float:
    """What numpy's quantile gives if each value is repeated by its count."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    rank, between = divmod(share * (ends[-1] - 1), 1)
    lower, upper = values[order][np.searchsorted(ends, [rank, rank + (between > 0)], "right")]
    return float(lower + between * (upper - lower))
