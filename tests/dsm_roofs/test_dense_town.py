"""A terraced town's true surface, given the blur and the noise of aerial matching."""

import numpy as np
import pytest
from scipy import ndimage
from shapely.ops import unary_union

from support.rasters import read, write
from support.roof_rasters import one_thread
from support.scenes import Simulation
from terraroof.algorithms.dsm_roofs.pipeline import dsm_roofs
from terraroof.algorithms.geometry.solid import fault
from terraroof.algorithms.lines.pipeline import find_lines
from terraroof.algorithms.simulation import render, sites, truth, views
from terraroof.benchmarks.line_scores import ground_plans, score_lines

CELL = 0.2


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dense")
    scene = sites.town(7, sites.Site(90, relief=1), style="dense")
    with one_thread() as job:
        truth.write_surfaces(folder / "true.tif", None, scene, CELL, job)
        render.write_view(folder / "ortho.tif", scene, views.map_view(scene, pixel_size=CELL), job)
    heights = read(folder / "true.tif")[0]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=heights.shape), 1)
    write(folder / "dsm.tif", ndimage.gaussian_filter(heights, 1.2) + 0.12 * noise / noise.std(), scene.grid(CELL))
    return Simulation(folder, scene)


def test_with_footprints_every_house_has_its_roof_at_its_height(town):
    found = dsm_roofs(town / "dsm.tif", footprints=truth.footprints(town.scene), job=one_thread()).buildings
    assert {building.lod for building in found} == {2}
    assert all(fault(building.solids[0]) is None for building in found)
    pairs = list(zip(found, town.scene.buildings))
    assert np.median([abs(ours.ridge_z - true.ridge) for ours, true in pairs]) < 0.15
    assert np.median([abs(ours.solids[0].volume / truth.solid(true).volume - 1) for ours, true in pairs]) < 0.03


def test_without_footprints_terraces_are_found_and_split_and_trees_are_not(town):
    plans = [item.geometry for item in ground_plans(dsm_roofs(town / "dsm.tif", town / "ortho.tif")).features]
    houses = [building.footprint for building in town.scene.buildings]
    true, found = unary_union([house.buffer(0.001) for house in houses]), unary_union(plans)
    assert true.intersection(found).area > 0.9 * true.area
    assert found.difference(true).area < 0.05 * true.area
    overlaps = [max(house.intersection(plan).area / house.union(plan).area for plan in plans) for house in houses]
    assert np.mean(np.greater(overlaps, 0.5)) > 0.6


def test_lines_keep_their_ridges_and_their_eaves_height_in_noise(town):
    lines = find_lines(town / "ortho.tif", town / "dsm.tif", job=one_thread()).lines
    edges = truth.roof_edges(town.scene)
    scores = score_lines(lines, edges)
    assert scores.correct > 0.85
    assert scores.found > 0.7
    edges.features[:] = [item for item in edges.features if item.attributes["kind"] == "ridge"]
    assert score_lines(lines, edges).found > 0.9
