import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import box

from terraroof.algorithms.geometry.thinning import lowest, spacing_of
from terraroof.algorithms.lidar import outlines
from terraroof.algorithms.lidar.store import DENSEST, SQUARE, Kind, PointStore, grown, parcels, within, write

FAR = np.array([-712_340.0, 9_100_000.0, 0])


def stored(folder, **kinds):
    store = PointStore()
    for name, points in kinds.items():
        for half in np.array_split(points, 2):
            store.add(write(folder, parcels(Kind[name], half)))
    return store


@given(seed=st.integers(0, 999), side=st.floats(1, 400))
def test_a_window_gives_exactly_its_points(tmp_path_factory, seed, side):
    random = np.random.default_rng(seed)
    points = FAR + random.uniform(-200, 200, (500, 3))
    store = stored(tmp_path_factory.mktemp("store"), BUILDING=points, GROUND=points + 1)
    window = grown((*points[0, :2], *points[0, :2]), side / 2)
    found, expected = store.part(window).read(Kind.BUILDING, window), points[within(points, window)]
    assert np.allclose(np.sort(found, axis=0), np.sort(expected, axis=0), atol=1e-4, rtol=0)


def test_a_stray_point_far_away_costs_one_block(tmp_path):
    store = stored(tmp_path, BUILDING=np.array([[1.0, 1, 0], [2, 2, 0], [900_000, 5_000_000, 0]]))
    assert len(store.blocks(256, Kind.BUILDING)) == 2
    assert len(store.read(Kind.BUILDING, (0, 0, 1e7, 1e7))) == 3


def test_a_very_dense_square_is_thinned_evenly(tmp_path):
    store = stored(tmp_path, OTHER=np.random.default_rng(1).uniform(0, SQUARE - 0.01, (400_000, 3)))
    assert len(store.read(Kind.OTHER, (0, 0, 32, 32))) == pytest.approx(DENSEST * 32**2, rel=0.03)


def test_lowest_keeps_the_lowest_of_each_cell():
    points = np.array([[0.2, 0.2, 5], [0.7, 0.1, 3], [-0.5, 0.5, 9], [0.5, -0.5, 1]])
    assert sorted(lowest(points, 1.0)[:, 2]) == [1, 3, 9]


@pytest.mark.parametrize("density", [0.5, 8])
def test_spacing_follows_density(density):
    points = np.random.default_rng(1).uniform(0, 50, (int(2500 * density), 3))
    assert spacing_of(points) == pytest.approx(density**-0.5, rel=0.15)


def test_a_ring_of_roof_over_nine_blocks_is_one_outline_with_its_yard(tmp_path):
    lattice = np.mgrid[-20:150:0.8, -20:150:0.8, 0:1].reshape(3, -1).T
    roof = within(lattice, (-10, -10, 140, 140)) & ~within(lattice, (5, 5, 120, 120))
    store = stored(tmp_path, BUILDING=lattice[roof], GROUND=lattice[~roof])
    blocks = store.blocks(outlines.BLOCK, Kind.BUILDING, Kind.GROUND)
    (outline,) = outlines.joined((outlines.trace_block((block, store)), block) for block in blocks)
    truth = box(-10, -10, 140, 140) - box(5, 5, 120, 120)
    assert len(blocks) == 9
    assert len(outline.interiors) == 1
    assert outline.symmetric_difference(truth).area < 0.06 * truth.area
