"""Houses that touch: telling them apart, and measuring what they share."""

import numpy as np
import pytest
from shapely import affinity
from shapely.geometry import box

from support.clouds import quiet_job
from support.roofs import PLAN, gabled, moved, sample
from terraroof.algorithms.geometry.polygons import intersection_over_union
from terraroof.algorithms.geometry.solid import blocks
from terraroof.algorithms.roofs.building import Building
from terraroof.algorithms.roofs.neighbours import with_neighbours
from terraroof.algorithms.roofs.terraces import split_terrace

ROW = box(0, 0, 27.5, 10)
WIDTH = 5.5


def gables_to_the_street(x, y):
    return 9 - np.abs(x % WIDTH - WIDTH / 2)


def ridges_at_unequal_heights(x, y):
    return np.array([9, 9.8, 9.1, 10.5, 9.6, 9.6])[(x // WIDTH).astype(int)] - 0.7 * np.abs(y - 5)


@pytest.mark.parametrize(("density", "turn"), [(8, 33), (2.5, 0)])
@pytest.mark.parametrize("roof", [gables_to_the_street, ridges_at_unequal_heights])
def test_a_terrace_is_split_at_its_valleys_and_steps(roof, density, turn):
    points, outline = moved(sample(roof, ROW, density), ROW, turn, (85_000, 447_000))
    houses = split_terrace(outline, points, 0.0)
    assert len(houses) == 5
    assert sum(house.area for house in houses) == pytest.approx(ROW.area)
    for number in range(5):
        _, truth = moved(points, box(number * WIDTH, 0, (number + 1) * WIDTH, 10), turn, (85_000, 447_000))
        assert max(intersection_over_union(house, truth) for house in houses) > 0.85


@pytest.mark.parametrize(
    "roof",
    [
        gabled,
        lambda x, y: np.maximum(gabled(x, y), np.where((np.abs(x) < 3) & (y < 0) & (y > -4.5), 9, 0)),  # a dormer
        lambda x, y: np.where(x > 3.5, 3, gabled(x, y)),  # a garage
        lambda x, y: np.where(x > 4, 6, gabled(x, y)),  # a wing
    ],
)
def test_one_house_stays_whole(roof):
    assert split_terrace(PLAN, sample(roof), 0.0) == [PLAN]


def test_party_walls_and_overlaps_are_measured():
    plots = [(box(0, 0, 6, 10), 9), (box(6.02, 2, 12, 10), 6), (box(13, 0, 20, 10), 6), (box(18, 1, 24, 5), 6)]
    given = [Building(blocks(affinity.rotate(plot, 20, (0, 0)), 0, top), 1) for plot, top in plots]
    *buildings, empty = with_neighbours([*given, Building(status="no points")], quiet_job())
    assert [item.party_wall_area for item in buildings] == pytest.approx([48, 48, 0, 0], abs=0.05)
    assert [item.overlap_area for item in buildings] == pytest.approx([0, 0, 8, 8], abs=0.05)
    assert [item.status for item in buildings] == ["ok", "ok", "footprints overlap", "footprints overlap"]
    assert empty.party_wall_area is None
