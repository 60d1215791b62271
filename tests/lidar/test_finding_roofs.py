"""Roofs among other things that stand above the ground, with no classes and no earlier echoes."""

import numpy as np
import pytest
from scipy import ndimage
from shapely.geometry import Point, box

from support.roofs import gabled, sample
from terraroof.algorithms.detection.points import find_roofs

NO_ECHOES = np.zeros((0, 3))


@pytest.mark.parametrize("radius", [3.5, 7])
@pytest.mark.parametrize(("lumps", "is_roof"), [(0.25, False), (0, True)])
def test_a_smooth_crown_is_no_roof_and_a_dome_is(radius, lumps, is_roof):
    points = sample(lambda x, y: 5 + np.sqrt(radius**2 - x**2 - y**2), Point(0, 0).buffer(radius), 40, 0.02)
    field = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(160, 160)), 6)
    points[:, 2] += lumps * ndimage.map_coordinates(field / field.std(), 80 + 10 * points[:, :2].T)
    assert find_roofs(points, NO_ECHOES).mean() == pytest.approx(float(is_roof), abs=0.1)


def test_a_steep_roof_is_found_though_its_scan_lines_disagree():
    points = sample(lambda x, y: 20 - np.abs(y), box(-15, -8, 15, 8), density=3)
    points[:, 1] += np.where(points[:, 0] // 0.58 % 2, 0.22, -0.22)
    assert find_roofs(points, NO_ECHOES).mean() > 0.9


def test_a_known_noise_is_allowed_for():
    points = sample(gabled, density=4, noise=0.2)
    points[:, 2] -= gabled(*points.T[:2]) - 6
    assert find_roofs(points, NO_ECHOES).mean() < 0.5 < 0.95 < find_roofs(points, NO_ECHOES, 0.2).mean()
