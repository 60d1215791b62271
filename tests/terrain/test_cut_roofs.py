import numpy as np

from terraroof.algorithms.terrain.ground import find_terrain


def test_a_low_hall_in_the_corner_of_the_surface_is_not_taken_for_ground():
    surface = np.zeros((90, 90), np.float32)
    surface[:30, :22] = 3
    surface[:30, 22] = 1.5  # a wall that falls across a cell, so that no one opening takes a storey off
    surface[30, :23] = 1.5
    assert find_terrain(surface, 1.0)[:25, :18].max() < 1


def test_a_plateau_that_the_edge_cuts_stays_ground():
    hill = np.clip(30 - 0.3 * np.hypot(*np.mgrid[:90, :90]), 0, 22).astype(np.float32)
    assert find_terrain(hill, 1.0)[:10, :10].min() > 21
