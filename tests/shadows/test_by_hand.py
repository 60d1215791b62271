"""What a person does to one building, without QGIS."""

import numpy as np
import pytest
from shapely.geometry import Polygon, box

from support.shadows import ANGLES, yard
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.shadows import reshaping
from terraroof.algorithms.shadows.draft import GivenOutline, place, scene_near
from terraroof.algorithms.shadows.mensuration import PointPair, measure_edge
from terraroof.algorithms.shadows.oriented_image import open_oriented_image
from terraroof.algorithms.shadows.outline import OutlineKind
from terraroof.algorithms.shadows.stored import LayerKind, StoredBuilding, twin_of

SLOPE = (0.0, -0.15)


def edge_on_a_slope(height, angles=ANGLES):
    """The pixels of an edge's foot, top and shadow, the last found by walking down the sun's ray."""
    shot = yard(tilt=SLOPE)
    image = open_oriented_image(shot.image, shot.dem)
    scene = scene_near(image, angles, OutlineKind.ROOF, np.array([140.0, 140.0]))
    foot = np.array(image.raster.grid.centre)
    top_z = scene.ground(foot) + height
    drops = np.linspace(0, 2 * height, 20001)
    ray = foot - drops[:, None] * scene.sun
    shadow = ray[np.argmax(top_z - drops <= scene.ground(ray))]
    places = {"FOOT": (foot, scene.ground(foot)), "TOP": (foot, top_z), "SHADOW": (shadow, scene.ground(shadow))}
    return scene, {name: scene.to_pixels(scene.ray_through(*place, scene.sensor)) for name, place in places.items()}


@pytest.mark.parametrize("pair", PointPair)
def test_each_pair_of_points_gives_the_height_on_a_slope(pair):
    scene, pixels = edge_on_a_slope(20)
    points = np.array([pixels[name] for name in pair.name.split("_TO_")])
    edge = measure_edge(scene, pair, points)
    assert (edge.height, edge.warning) == (pytest.approx(20, abs=0.05), "")
    with pytest.raises(InputError, match="in that order"):
        measure_edge(scene, pair, points[::-1])
    assert "off the line" in measure_edge(scene, pair, points + np.array([[0, 0], [12, 0]])).warning


def test_an_upright_view_has_no_wall_to_measure():
    scene, pixels = edge_on_a_slope(20, (*ANGLES[:3], 89.0))
    with pytest.raises(InputError, match="another pair"):
        measure_edge(scene, PointPair.FOOT_TO_TOP, np.array([pixels["FOOT"], pixels["TOP"]]))


def test_a_courtyard_s_corners_are_numbered_after_the_outer_ones():
    shape = Polygon(box(0, 0, 10, 10).exterior, [[(2, 2), (2, 8), (8, 8), (8, 2)]])
    moved = reshaping.move_corner(shape, 4, np.array([3.0, 3.0]))
    assert moved.exterior.equals(shape.exterior)
    assert moved.interiors[0].coords[0] == moved.interiors[0].coords[-1] == (3, 3)
    longer = reshaping.insert_corner(shape, 7, np.array([5.0, 1.0]))
    assert longer.area == shape.area - 3
    assert reshaping.remove_corner(longer, 8).equals(shape)


def test_parts_join_without_a_seam_and_leave_no_strip():
    joined = reshaping.add_part(box(0, 0, 10, 10), box(10.6, 0, 20, 10), 0.5)
    assert joined.hausdorff_distance(box(0, 0, 20, 10)) < 0.01
    assert len(reshaping.sides_of(joined)) == 4
    assert reshaping.remove_part(joined, box(12, 0.5, 19.5, 9.5), 0.5).hausdorff_distance(box(0, 0, 12, 10)) < 0.01
    with pytest.raises(InputError, match="does not touch"):
        reshaping.add_part(box(0, 0, 10, 10), box(15, 0, 20, 10), 0.5)


@pytest.mark.parametrize(
    ("part", "height", "is_twin"),
    [((1, 1, 31, 21), 30, True), ((0, 0, 12, 20), 11, True), ((0, 0, 12, 20), 40, False), ((29, 0, 50, 20), 10, False)],
    ids=["the same at a wrong height", "one face of it", "a tower on it", "the house next door"],
)
def test_what_counts_as_the_same_building(part, height, is_twin):
    image = open_oriented_image(yard().image)
    corner = np.tile(image.raster.grid.centre, 2)
    stored = StoredBuilding(1, box(*corner + np.array([0, 0, 30, 20])), {"height": 10})
    outline = place(image, ANGLES, GivenOutline(box(*corner + part), OutlineKind.FOOTPRINT))
    assert (twin_of(image, outline, height, [stored]) is stored) == is_twin


def test_a_map_s_own_height_field_does_not_make_it_one_of_ours():
    assert LayerKind.of(["height", "status", "name"]) is LayerKind.FOREIGN
    assert LayerKind.of(["confidence", "status_in", "height", "height_sigma", "status", "match"]) is LayerKind.HEIGHTS
