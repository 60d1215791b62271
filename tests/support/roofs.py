"""Roofs given as a height at each place, sampled as a laser would, and a check of solids made another way."""

from collections import Counter

import numpy as np
from shapely import affinity, ops
from shapely.geometry import Point, Polygon, box

from terraroof.algorithms.geometry.polygons import points_in_polygon, polygons_of
from terraroof.algorithms.geometry.solid import GROUND, PRECISION, ROOF, WALL, fault
from terraroof.algorithms.geometry.triangles import triangulate

PLAN = box(-8, -5, 8, 5)
RISE = np.tan(np.radians(35))


def flat(x, y):
    return np.full_like(x, 6.0)


def gabled(x, y):
    return 6 + RISE * (5 - np.abs(y))


def hipped(x, y):
    return 6 + RISE * np.minimum(5 - np.abs(y), 8 - np.abs(x))


def sample(roof, outline=PLAN, density=8.0, noise=0.03, seed=0):
    random = np.random.default_rng(seed)
    west, south, east, north = outline.bounds
    step = density**-0.5
    places = np.stack(np.meshgrid(np.arange(west, east + step, step), np.arange(south, north + step, step)), -1)
    places = places.reshape(-1, 2) + random.uniform(-step / 2, step / 2, (places.size // 2, 2))
    places = places[points_in_polygon(outline, places)]
    return np.column_stack([places, roof(*places.T) + random.normal(0, noise, len(places))])


def moved(points, outline, degrees, shift):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turned = points @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]] + (*shift, 0)
    return turned, affinity.affine_transform(outline, [cos, -sin, sin, cos, *shift])


def random_building(seed):
    """The points and outline of overlapping wings of any shape, with a yard, gaps and strays, anywhere on Earth."""
    random = np.random.default_rng(seed)
    wings, plans = [], []
    for _ in range(random.integers(1, 6)):
        centre, half = random.uniform(-6, 6, 2), random.uniform(1, 8, 2)
        turn = random.choice([0, np.pi / 2, np.pi / 4, random.uniform(0, np.pi)])
        eave, rise = random.choice([5, random.uniform(1, 12)]), random.choice([0, 1, random.uniform(-0.3, 2)])
        wings.append((centre, half, turn, eave, rise, random.random() < 0.5))
        plans.append(affinity.rotate(box(*(centre - half), *(centre + half)), turn, use_radians=True))

    def roof(x, y):
        z = np.zeros_like(x)
        for centre, half, turn, eave, rise, has_hips in wings:
            local = (x - centre[0] + 1j * (y - centre[1])) * np.exp(-1j * turn)
            along, across = half[0] - np.abs(local.real), half[1] - np.abs(local.imag)
            own = eave + rise * (np.minimum(along, across) if has_hips else across)
            z = np.maximum(z, np.where((along >= 0) & (across >= 0), own, 0))
        return z

    yard = Point(random.uniform(-9, 9, 2)).buffer(random.uniform(0.5, 3), random.choice([1, 4]))
    outline = max(polygons_of(ops.unary_union(plans) - yard) or plans, key=lambda part: part.area)
    points = sample(roof, outline, random.choice([0.5, 1.3, 4, 10]), random.choice([0, 0.03, 0.15]), seed)
    for _ in range(random.integers(3)):
        points = points[np.hypot(*(points[:, :2] - random.uniform(-8, 8, 2)).T) > random.uniform(0.5, 4)]
    points[:, 2] += (random.random(len(points)) < 0.03) * random.uniform(-4, 4, len(points))
    return moved(points, outline, random.choice([0, random.uniform(0, 360)]), random.uniform(-1e7, 1e7, 2))


def slopes(solid):
    vectors = solid.area_vectors(solid.of_kind(ROOF))
    return np.degrees(np.arctan2(np.hypot(*vectors[:, :2].T), vectors[:, 2]))


def roof_corners(solid):
    return solid.vertices[sorted({vertex for face in solid.of_kind(ROOF) for ring in face.rings for vertex in ring})]


def assert_valid(solid):
    """Besides passing `fault`, its triangles close up, and its roofs tile its floor, so that no faces cross."""
    assert fault(solid) is None
    assert np.allclose(solid.vertices / PRECISION, np.round(solid.vertices / PRECISION), rtol=0, atol=1e-4)
    vectors = solid.area_vectors(solid.faces)
    triangles = [corners for pair in zip(solid.faces, vectors) for corners in triangulate(solid.vertices, *pair)]
    edges = Counter((corners[index - 1], corners[index]) for corners in triangles for index in range(3))
    assert all(edges[b, a] == count for (a, b), count in edges.items())
    local = solid.vertices[:, :2] - solid.vertices[0, :2]

    def plans(kind):
        rings = [[local[list(ring)] for ring in face.rings] for face in solid.of_kind(kind)]
        return [Polygon(outer, holes) for outer, *holes in rings]

    roofs, (floor,) = plans(ROOF), plans(GROUND)
    assert abs(sum(roof.area for roof in roofs) - ops.unary_union(roofs).area) < 1e-6
    assert ops.unary_union(roofs).symmetric_difference(floor).area < 0.005 * floor.length
    walls = solid.area_vectors(solid.of_kind(WALL))
    assert (np.abs(walls[:, 2]) < 0.02 * np.linalg.norm(walls, axis=1)).all()
