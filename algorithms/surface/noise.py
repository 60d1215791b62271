"""What a surface model's own cells say of its errors: their size, how far they are alike, and the blur of its walls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..imaging.filters import box_mean, without_gaps

NEAR, FAR = 1, 4  # the radii, in cells, of the two windows about whose means the scatter is read
SMOOTHEST = 0.05  # the share of the surface that is surely plane; the rest may be walls, ridges and trees
CLEAN = 3.0  # times the RMS of that share: a window that is rougher holds more than noise
PITCHED = (0.3, 1.5)  # rise over run, of the cells on which the noise of slopes is read
ONE_WAY = 0.9  # the mean gradient's length over the mean slope; less means a ridge or a crown
FEWEST_PITCHED = 50  # such cells
CORRELATIONS = np.linspace(0.2, 2.0, 37)  # cells; what is alike over more cannot be told from the ground's own shape
WIDEST_WINDOW = 1.4  # cells of correlation that a matching window makes; more is mostly the ground's own shape
LEAST_NOISE = 0.01  # metres
WALL = 2.5  # metres of drop, on which the blur is read
WALL_REACH = 5  # cells to each side, over which that drop is taken
FEWEST_WALL_CELLS = 20
SAMPLING_BLUR = 0.55  # cells that a perfect wall seems blurred by, since its slope is read between cells
SHARP_TO_SMOOTHED = (0.04, 0.08)  # m², noise times correlation: LiDAR has under 0.03, and Pléiades about 0.1
RAGGED = 1.8  # correlations; a matching window carries a roof's height about this far past its edge, or the ground's in
LEAST_RAGGED = 0.4  # metres; gutters and sills do as much
MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


@dataclass(frozen=True)
class ErrorModel:
    """The surface is taken as the truth, blurred by one Gaussian, plus white noise that another has smoothed.

    All are standard deviations, in metres.
    """

    noise: float = LEAST_NOISE
    correlation: float = 0.0  # of the Gaussian that smoothed the noise
    blur: float = 0.0  # of the one that made ramps of the walls
    on_slopes: float = 0.0  # the further noise of pitched faces, which image matching cuts into terraces

    @property
    def on_roofs(self) -> float:
        """The noise of a pitched roof."""
        return float(np.hypot(self.noise, self.on_slopes))

    @property
    def smoothed(self) -> float:
        """From 0 for a surface as sharp as LiDAR's to 1 for satellite stereo, which guesses what it cannot match."""
        return float(np.interp(self.noise * self.correlation, SHARP_TO_SMOOTHED, (0, 1)))

    @property
    def wandering(self) -> float:
        """How far matching has moved the walls. A mere blur leaves them in place."""
        return max(self.correlation - self.blur, self.smoothed * self.correlation)

    def raggedness(self, cell: float) -> float:
        """How far, in metres, a wall that is traced on cells of `cell` metres strays from the true one."""
        return max(cell, LEAST_RAGGED, RAGGED * self.correlation)

    def cells_alike(self, cell: float) -> float:
        """How many cells of `cell` metres it takes to make one independent measurement."""
        return max(4 * np.pi * (self.correlation / cell) ** 2, 1.0)


def _visible_share(radius: int) -> np.ndarray:
    """For each of CORRELATIONS, the share of the noise that is left about a window's mean, which absorbs the rest."""
    offsets = np.arange(-radius, radius + 1)
    lags = offsets[:, None] - offsets
    correlation = np.exp(-(lags**2) / (4 * CORRELATIONS[:, None, None] ** 2))
    with_centre = correlation[:, radius].mean(axis=1) ** 2
    within = correlation.mean(axis=(1, 2)) ** 2
    return np.sqrt(1 - 2 * with_centre + within)


def _on_one_pitched_face(surface: np.ndarray, cell: float) -> np.ndarray:
    """The cells whose far window slopes one way throughout, and holds no wall."""
    if min(surface.shape) < 2:
        return np.zeros(surface.shape, bool)
    down, across = np.gradient(surface / cell)
    slope = np.hypot(down, across)
    mean_slope = np.hypot(box_mean(down, FAR), box_mean(across, FAR))
    is_one_way = mean_slope > ONE_WAY * box_mean(slope, FAR)
    return is_one_way & (mean_slope > PITCHED[0]) & (ndimage.maximum_filter(slope, 2 * FAR + 1) < PITCHED[1])


def _scatter(heights: np.ndarray, cell: float) -> np.ndarray:
    """(4, cell): the distances from the near and the far mean, the RMS of the second around, and if pitched."""
    known = np.isfinite(heights)
    whole = without_gaps(heights - np.nanmin(heights))
    near_mean = box_mean(whole, NEAR)
    near = np.abs(whole - near_mean)
    far = np.abs(whole - box_mean(whole, FAR))
    roughness = np.sqrt(np.abs(box_mean(far**2, FAR // 2)))
    is_clear = ndimage.minimum_filter(known, 2 * NEAR + 1)
    layers = np.array([near, far, roughness, _on_one_pitched_face(near_mean, cell)])
    return layers[:, is_clear if is_clear.any() else known]


def _noise(near: np.ndarray, far: np.ndarray, roughness: np.ndarray) -> tuple[float, float]:
    """The noise in metres, and its correlation in cells, which the ratio of the two scatters gives away."""
    is_plane = roughness <= max(CLEAN * np.quantile(roughness, SMOOTHEST), LEAST_NOISE)
    near_scatter = MAD_TO_SIGMA * np.median(near[is_plane])
    far_scatter = MAD_TO_SIGMA * np.median(far[is_plane])
    if far_scatter < LEAST_NOISE / 2:
        return LEAST_NOISE, 0.0
    ratios = _visible_share(FAR) / _visible_share(NEAR)
    correlation = np.interp(far_scatter / max(near_scatter, np.finfo(np.float32).eps), ratios, CORRELATIONS)
    noise = far_scatter / np.interp(correlation, CORRELATIONS, _visible_share(FAR))
    return max(float(noise), LEAST_NOISE), float(correlation)


def _wall_widths(heights: np.ndarray) -> np.ndarray:
    """In cells. A step of height h that is blurred by σ has the greatest slope h / (σ √(2π))."""
    widths = []
    for surface in (heights, heights.T):
        if min(surface.shape) <= 2 * WALL_REACH + 1:
            continue
        rise = np.diff(surface, axis=1)[1:-1]
        sideways = (surface[2:] - surface[:-2]) / 2
        rows, cols = np.nonzero(np.abs(rise[:, WALL_REACH:-WALL_REACH]) > WALL / (2 * WALL_REACH))
        cols = cols + WALL_REACH
        along = rise[rows, cols]
        across = (sideways[rows, cols] + sideways[rows, cols + 1]) / 2
        drop = (surface[rows + 1, cols + WALL_REACH] - surface[rows + 1, cols + 1 - WALL_REACH]) * np.sign(along)
        is_steepest = np.abs(along) >= np.maximum(np.abs(rise[rows, cols - 1]), np.abs(rise[rows, cols + 1]))
        on_wall = is_steepest & (np.abs(along) > np.abs(across)) & (drop > WALL)
        widths.append(drop[on_wall] / (np.sqrt(2 * np.pi) * np.hypot(along, across)[on_wall]))
    return np.concatenate([np.empty(0), *widths])


def measure_errors(blocks: Sequence[np.ndarray], cell: float) -> ErrorModel:
    """From blocks of heights on square cells of `cell` metres. NaN is a gap, and each block has some height."""
    scatter = np.hstack([_scatter(block, cell) for block in blocks])
    noise, correlation = _noise(*scatter[:3])
    pitched = scatter[:3, scatter[3] > 0]
    pitched_noise, pitched_correlation = (
        _noise(*pitched) if pitched.shape[1] >= FEWEST_PITCHED else (noise, correlation)
    )
    correlation = min(correlation, pitched_correlation)  # kerbs and cambers make the ground's errors seem more alike
    # Matching misplaces a slope by less than its errors' reach. More than that is ridges and crowns.
    on_slopes = min(np.sqrt(max(pitched_noise**2 - noise**2, 0.0)), correlation * cell / 2)
    widths = np.concatenate([_wall_widths(without_gaps(block)) for block in blocks])
    seeming = np.median(widths) if len(widths) >= FEWEST_WALL_CELLS else 0.0
    blur = np.sqrt(max(seeming**2 - SAMPLING_BLUR**2, 0.0))
    return ErrorModel(noise, min(correlation, WIDEST_WINDOW) * cell, float(blur) * cell, float(on_slopes))
