"""The combinatorial stages, against slower ways to the same answer."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_matrix, csgraph
from shapely.geometry import Point, box

from terraroof.algorithms.geometry.components import connected_components
from terraroof.algorithms.geometry.solid import plan_rings
from terraroof.algorithms.roofs.clustering import UNASSIGNED, cluster_normals
from terraroof.algorithms.roofs.lines import RoofLine
from terraroof.algorithms.roofs.min_cut import cheapest_set
from terraroof.algorithms.roofs.outline import GroundPlan
from terraroof.algorithms.roofs.partition import OUTSIDE, cut

randoms = st.integers(0, 10**6).map(np.random.default_rng)


@given(randoms)
def test_components_are_scipys(random):
    first, second = random.integers(60, size=(2, random.integers(90)))
    graph = coo_matrix((np.ones(len(first)), (first, second)), (60, 60))
    assert (connected_components(60, first, second) == csgraph.connected_components(graph, directed=False)[1]).all()


@given(randoms)
def test_no_set_is_cheaper_than_the_cut(random):
    prices, (left, right), ties = random.normal(size=9), random.integers(9, size=(2, 16)), random.random(16)
    sets = np.array([*itertools.product([0, 1], repeat=9), np.isin(range(9), cheapest_set(prices, left, right, ties))])
    costs = sets @ prices + (sets[:, left] != sets[:, right]) @ ties
    assert costs[-1] == pytest.approx(costs.min())


@given(randoms)
def test_cells_fill_the_outline_when_lines_overlap_and_meet_at_corners(random):
    shape = box(0, 0, 10, 10) - box(6, 6, 11, 11) - box(2, 2, 4, 4)
    segments = random.integers(11, size=(random.integers(12), 2, 2)).astype(float)
    lines = [RoofLine.between(start, end) for start, end in segments if (start != end).any()]
    partition = cut(GroundPlan(plan_rings(shape)), lines, 1.0)
    assert partition.areas.min() > 0
    assert partition.areas.sum() == pytest.approx(shape.area)
    places = random.uniform(-1, 11, (50, 2))
    assert (partition.locate(places) != OUTSIDE).tolist() == [shape.contains(Point(place)) for place in places]


def test_clustering_counts_the_directions_and_holds_back_a_normal_between_two():
    truth = np.array([(0.6, 0, 0.8), (-0.6, 0, 0.8), (0, 0.6, 0.8)])
    normals = np.repeat(truth, [400, 300, 30], axis=0) + np.random.default_rng(0).normal(0, 0.01, (730, 3))
    normals = np.vstack([normals / np.linalg.norm(normals, axis=1, keepdims=True), (0, -0.6, 0.8)])
    directions, labels = cluster_normals(normals)
    assert directions == pytest.approx(truth, abs=0.01)
    assert labels.tolist() == [0] * 400 + [1] * 300 + [2] * 30 + [UNASSIGNED]
