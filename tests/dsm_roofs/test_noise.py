import numpy as np
import pytest
from scipy import ndimage

from terraroof.algorithms.surface.facets import find_facets
from terraroof.algorithms.surface.noise import measure_errors

CELL = 0.2


def gable(turn=0.5):
    """Two faces on level ground, sampled finely and averaged into cells."""
    y, x = (np.mgrid[:600, :600] - 299.5) * CELL / 3
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    heights = ((np.abs(along) < 9) & (np.abs(across) < 5)) * (7 + 0.6 * (5 - np.abs(across)))
    return heights.reshape(200, 3, 200, 3).mean(axis=(1, 3))


def degraded(heights, noise, correlation, blur):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=heights.shape), correlation / CELL)
    return (ndimage.gaussian_filter(heights, blur / CELL) + noise * field / field.std()).astype(np.float32)


@pytest.mark.parametrize(("noise", "correlation", "blur"), [(0.12, 0.2, 0.25), (0.03, 0.14, 0.35), (0.2, 0, 0)])
def test_noise_its_correlation_and_the_blur_are_read_as_they_are(noise, correlation, blur):
    errors = measure_errors([degraded(gable(), noise, correlation, blur)], CELL)
    assert errors.noise == pytest.approx(noise, rel=0.1)
    assert errors.correlation == pytest.approx(correlation, abs=0.05)
    assert errors.blur == pytest.approx(blur, abs=0.08)


@pytest.mark.parametrize("turn", [0, 0.5, 2.2])
def test_a_blurred_wall_neither_bends_a_facet_nor_becomes_one(turn):
    true = gable(turn)
    heights = degraded(true, 0.12, 0.2, 0.25)
    errors = measure_errors([heights], CELL)
    facets = find_facets(heights, np.zeros_like(heights), heights > 1, errors, CELL)
    is_large = facets.areas > 5
    assert facets.areas[is_large] == pytest.approx([90, 90], rel=0.05)
    assert np.hypot(*facets.planes[is_large, :2].T) == pytest.approx([0.6, 0.6], abs=0.04)
    rim = ndimage.binary_erosion(true > 7) & ~ndimage.binary_erosion(true > 7, iterations=2)
    assert np.abs(heights - true)[rim].mean() > 0.3
    assert np.abs(facets.deblurred(heights, errors.blur) - true)[rim].mean() < 0.12
