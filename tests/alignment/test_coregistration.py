"""Shifts between grids that are sampled from one known surface."""

import numpy as np
import pytest
from scipy import ndimage

from support.rasters import utm_grid
from terraroof.algorithms.alignment.coregistration import NoOverlapError, coregister

SIZE, CELL = 160, 2.0
GRID = utm_grid(SIZE, SIZE, CELL)


def hills(x, y):
    random = np.random.default_rng(1)
    waves = zip(random.normal(0, 0.05, (30, 2)), random.uniform(0, 7, 30))
    return 500 + sum(np.sin(a * x + b * y + phase) for (a, b), phase in waves)


def town(x, y, standing=1.0):
    """Level ground, and boxes whose walls are blurred over a cell."""
    random, heights = np.random.default_rng(2), np.full(x.shape, 50.0)
    for number in range(80):
        (east, north), (length, width), height = (
            random.uniform(0, 320, 2),
            random.uniform(5, 12, 2),
            random.uniform(5, 20),
        )
        inside = np.clip((length - abs(x - east)) / CELL, 0, 1) * np.clip((width - abs(y - north)) / CELL, 0, 1)
        heights = np.maximum(heights, 50 + height * inside * (number < 80 * standing))
    return heights


def sampled(surface, shift=(0, 0, 0), noise=0.1, seed=0, blur=0):
    """A DEM to which `shift` must be added to put it on the surface."""
    x, y = np.meshgrid(CELL * np.arange(SIZE), CELL * np.arange(SIZE)[::-1])
    errors = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=x.shape), blur)
    return surface(x + shift[0], y + shift[1]) - shift[2] + noise * errors / errors.std()


@pytest.mark.parametrize("surface", [hills, town])
@pytest.mark.parametrize("shift", [(0, 0, 0), (0.7, -1.1, 3), (-61.3, 42.6, -45)])
def test_a_shift_is_found_to_a_twentieth_of_a_cell(surface, shift):
    found = coregister(sampled(surface, shift, seed=1), sampled(surface), GRID)
    assert found.plan_fixed
    assert (found.x, found.y, found.z) == pytest.approx(shift, abs=CELL / 20)


def test_fallen_buildings_and_holes_do_not_move_it():
    after = sampled(lambda x, y: town(x, y, standing=0.5), (3.3, 1.4, -5), seed=1)
    after[np.random.default_rng(3).random(after.shape) < 0.1] = np.nan
    found = coregister(after, sampled(town), GRID)
    assert (found.x, found.y, found.z) == pytest.approx((3.3, 1.4, -5), abs=CELL / 20)


def test_a_change_of_one_sign_over_two_fifths_does_not_move_it():
    after = sampled(hills, (3.3, 1.4, -5), seed=1)
    after[:, :64] -= np.linspace(1, 8, SIZE)[:, None]
    found = coregister(after, sampled(hills), GRID)
    assert (found.x, found.y) == pytest.approx((3.3, 1.4), abs=CELL / 20)
    assert found.z == pytest.approx(-5, abs=0.02)


@pytest.mark.parametrize("tilt", [0, 0.2])
@pytest.mark.parametrize(("noise", "blur"), [(0, 0), (0.3, 0), (0.3, 3), (0.3, 12)])
def test_a_plane_fixes_only_the_height(tilt, noise, blur):
    first, second = (sampled(lambda x, y: tilt * x, (0, 0, 4 * seed), noise, seed, blur) for seed in (1, 0))
    found = coregister(first, second, GRID)
    assert (found.fixed_directions, found.x, found.y) == (0, 0, 0)
    assert found.z == pytest.approx(4, abs=0.3)


def test_a_ridge_fixes_only_the_direction_across_it():
    def ridge(x, y):
        return 30 * np.exp(-(((x - y) / 60) ** 2))

    found = coregister(sampled(ridge, (5, 1, 2), seed=1), sampled(ridge), GRID)
    assert found.fixed_directions == 1
    assert (found.x, found.y, found.z) == pytest.approx((2, -2, 2), abs=0.2)


def test_grids_with_nothing_in_common_are_refused():
    with pytest.raises(NoOverlapError):
        coregister(np.full(GRID.shape, np.nan), sampled(hills), GRID)
