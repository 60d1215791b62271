import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import ops
from shapely.geometry import Polygon, box

from support.roofs import assert_valid
from terraroof.algorithms.geometry.solid import WALL, Face, PackedFaces, Solid, blocks, fault, multipolygon
from terraroof.algorithms.geometry.triangles import triangulate

(CUBE,) = blocks(box(0, 0, 1, 1), 0, 1)
FACES = list(CUBE.faces)


def shifted(vertices, step):
    return Solid(CUBE.vertices + np.isin(range(8), vertices)[:, None] * np.array(step), FACES)


def two_cubes_on_one_corner():
    low, high = CUBE.vertices.sum(1).argmin(), CUBE.vertices.sum(1).argmax()
    numbers = [int(high) if vertex == low else vertex + 8 for vertex in range(8)]
    second = [Face((tuple(numbers[vertex] for vertex in face.rings[0]),), face.kind) for face in FACES]
    return Solid(np.vstack([CUBE.vertices, CUBE.vertices * 2 + 0.5]), FACES + second)


@pytest.mark.parametrize(
    ("solid", "words"),
    [
        (Solid(CUBE.vertices, FACES[1:]), "not closed"),
        (Solid(CUBE.vertices, FACES + FACES[:1]), "not closed"),
        (Solid(CUBE.vertices, [*FACES, Face(((0, 1),), WALL)]), "degenerate"),
        (Solid(CUBE.vertices * (1, 1, -1), FACES), "inside out"),
        (shifted([7], (0, 0, 0.05)), "not planar"),
        (shifted([7], (0, 0, -1)), "coincide"),
        (Solid(CUBE.vertices[[1, 0, 2, 3, 5, 4, 6, 7]] * 2 + np.tile(np.eye(4, 3, -3), (2, 1)), FACES), "crosses"),
        (two_cubes_on_one_corner(), "touches itself"),
    ],
)
def test_each_kind_of_fault_is_named(solid, words):
    assert words in fault(solid)


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=30))
def test_blocks_are_valid_where_yards_touch_walls_and_each_other(gaps):
    shape = box(0, 0, 7, 7) - ops.unary_union([box(x, y, x + 1, y + 1) for x, y in gaps])
    solids = blocks(shape, 2, 5)
    for solid in solids:
        assert_valid(solid)
        faces = list(solid.faces)
        for face, vector in zip(faces, solid.area_vectors(faces)):
            a, b, c = solid.vertices[np.array(triangulate(solid.vertices, face, vector)).T]
            assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(np.linalg.norm(vector))
    assert sum(solid.volume for solid in solids) == pytest.approx(3 * shape.area, rel=0.02)


def test_corners_that_rounding_merges_leave_a_valid_block():
    (solid,) = blocks(Polygon([(0, 0), (5, 0), (5.0002, 0.0002), (5, 5), (0, 5)]), 0, 1)
    assert_valid(solid)
    assert solid.volume == pytest.approx(25)


def test_upright_walls_keep_all_their_sides_in_a_multipolygon():
    shape = multipolygon([CUBE], (0.5, 0.5, 0.25))
    assert [len(face.exterior.coords) for face in shape.geoms] == [5] * 6
    assert np.max([face.exterior.coords for face in shape.geoms], axis=(0, 1)).tolist() == [2, 2, 4]


def test_packed_faces_unpack_to_the_same():
    (solid,) = blocks(box(0, 0, 3, 3) - box(1, 1, 2, 2), 0, 1)
    assert list(PackedFaces.of(solid.faces)) == list(solid.faces)


def test_a_sliver_that_rounding_has_twisted_is_a_fault():
    (sliver,) = blocks(Polygon([(0, 0), (6, 0), (6, 0.006), (0, 0.006)]), 0, 5)
    assert fault(sliver) is None
    sliver.vertices[-1, 2] += 0.004  # flat to within a millimetre of its plane, but one triangle leans by 34°
    assert fault(sliver) == "a face's triangles lean apart"


def test_triangles_are_as_fat_as_the_face_allows():
    vertices = np.array([(0, 0, 0), (5, -0.01, 0), (10, 0, 0), (10, 4, 0), (0, 4, 0)], float)
    triangles = triangulate(vertices, Face(((1, 2, 3, 4, 0),), WALL), np.array([0, 0, 1.0]))
    assert sorted(map(sorted, triangles)) == [[0, 1, 4], [1, 2, 3], [1, 3, 4]]
