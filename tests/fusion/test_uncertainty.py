"""The error estimate, from images to cells, against a known surface."""

import numpy as np
import pytest
from scipy import ndimage

from support.rasters import texture, utm_grid
from terraroof.algorithms.formats.rasters import Raster
from terraroof.algorithms.fusion.rules import Stack, best_surface
from terraroof.algorithms.fusion.sources import SourceDem
from terraroof.algorithms.imaging.filters import nearest_in_row
from terraroof.algorithms.stereo.matching import Matcher, match_pair

GRID = utm_grid(240, 200)
ROWS, COLS = np.indices(GRID.shape)
PAIR = SourceDem(Raster("pair.tif", GRID, (1, 2), (), "Float32", "", 1.0), GRID.window, threshold=1, pixel_height=1)


def fused(surfaces, ncc=0.8):
    pairs = np.array([[surface, surface] for surface in surfaces], np.float32)
    return best_surface(Stack.of([PAIR] * len(pairs), pairs, np.full_like(pairs[:, 0], ncc), 1.0)).bands()


def test_the_estimate_rises_with_the_images_noise_as_the_error_does():
    truth = 6 + (texture(GRID.shape, 3, blur=3) - 120) / 60
    right = texture(GRID.shape, blur=1.2)
    left = ndimage.map_coordinates(right, [ROWS, COLS - truth], mode="wrap")
    noise = np.random.default_rng(0).normal(size=(2, *GRID.shape)) * np.where(ROWS < 100, 5, 16)
    forward, backward = match_pair(*(np.array([left, right]) + noise).astype(np.float32), 0, 12, Matcher.SEMI_GLOBAL)
    pair = np.array([[forward.checked, -nearest_in_row(backward.disparity, forward.checked)]])
    height, _, _, sigma = best_surface(Stack.of([PAIR], pair, forward.ncc[None], 1.0)).bands()
    clean, noisy = np.s_[:85, 20:], np.s_[115:, 20:]
    assert np.nanmedian(sigma[noisy]) > 2 * np.nanmedian(sigma[clean])
    for part in (clean, noisy):
        scores = (np.abs(height - truth) / sigma)[part]
        assert 0.15 < np.nanmedian(scores) < 0.8
        assert np.nanpercentile(scores, 97) < 3


def test_the_estimate_is_larger_at_a_wall_and_where_pairs_disagree():
    town = 10.0 * (COLS > 120)
    changed = town + 8 * (ROWS > 150)
    height, _, _, sigma = fused([town, town, changed])
    assert np.abs(height - town).max() < 0.01
    assert sigma[50, 120] > 10 * sigma[50, 60]
    assert sigma[180, 60] > 10 * sigma[50, 60]


def test_more_pairs_help_but_never_without_limit():
    one, twelve = (fused([np.zeros(GRID.shape)] * count)[3, 50, 50] for count in (1, 12))
    assert twelve / one == pytest.approx(0.74, abs=0.02)


def test_relief_that_all_pairs_show_stays_and_their_own_noise_goes():
    relief = 0.5 * np.sin(COLS) * (ROWS < 100)
    noise = np.random.default_rng(0).normal(0, 0.1, (3, *GRID.shape))
    errors = fused(relief + noise)[0] - relief
    assert errors[:90].std() < 0.07
    assert errors[110:].std() < 0.6 * noise.mean(axis=0).std()
