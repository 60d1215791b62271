"""One building at a time, against roofs whose shape is known."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from shapely import affinity
from shapely.geometry import LineString, MultiPolygon, Point, Polygon, box

from support import roofs
from support.roofs import PLAN, RISE, assert_valid, flat, gabled, hipped, roof_corners, sample, slopes
from terraroof.algorithms.geometry.solid import GROUND, ROOF, WALL
from terraroof.algorithms.roofs.building import RoofOptions
from terraroof.algorithms.roofs.pipeline import model_building


def modelled(points, outline=PLAN, hints=None, **options):
    building = model_building(points, outline, 0.0, RoofOptions(**options), hints)
    for solid in building.solids:
        assert_valid(solid)
    return building


def shed(x, y):
    return 6 + RISE * (y + 5)


def stepped(x, y):
    return np.where(x > 1, 10, 6.0)


@pytest.mark.parametrize("density", [1.3, 8, 40])
@pytest.mark.parametrize(
    ("roof", "faces", "corners", "volume", "ridge"),
    [
        (flat, 1, 4, 960, 6),
        (shed, 1, 4, 960 + 800 * RISE, 6 + 10 * RISE),
        (gabled, 2, 6, 960 + 400 * RISE, 6 + 5 * RISE),
        (hipped, 4, 6, 960 + 950 / 3 * RISE, 6 + 5 * RISE),
    ],
)
def test_plain_roofs_come_out_exactly(roof, faces, corners, volume, ridge, density):
    building = modelled(*roofs.moved(sample(roof, density=density), PLAN, 27, (500_000, 5_000_000)))
    (solid,) = building.solids
    assert (building.lod, building.status, building.roof_type) == (2, "ok", roof.__name__)
    assert (len(solid.of_kind(ROOF)), len(solid.of_kind(WALL)), len(roof_corners(solid))) == (faces, 4, corners)
    assert solid.volume == pytest.approx(volume, rel=0.005)
    assert (building.eave_z, building.ridge_z) == pytest.approx((6, ridge), abs=0.05)
    assert building.rmse == pytest.approx(0.027, abs=0.008)


def test_regularising_makes_slopes_equal_and_eaves_level():
    points = sample(hipped, density=1.3, noise=0.1)
    (regular,), (raw,) = (modelled(points, regularize=flag).solids for flag in (True, False))
    assert np.ptp(slopes(regular)) < 0.03 < 0.3 < np.ptp(slopes(raw))
    assert np.ptp(np.sort(roof_corners(regular)[:, 2])[:4]) <= 0.001
    assert np.ptp(np.sort(roof_corners(raw)[:, 2])[:4]) > 0.05


def test_regularising_spares_differences_that_the_points_show():
    def uneven(x, y):
        return 10 - np.abs(y) * np.tan(np.radians(np.where(y > 0, 30, 36)))

    assert sorted(slopes(modelled(sample(uneven)).solids[0])) == pytest.approx([30, 36], abs=0.3)
    assert slopes(modelled(sample(lambda x, y: 6 + 0.05 * x)).solids[0]) == pytest.approx([2.86], abs=0.1)
    assert slopes(modelled(sample(lambda x, y: 6 + 0.005 * x)).solids[0]) == [0]


def test_the_corners_at_a_pyramids_top_become_one():
    square = box(-5, -5, 5.2, 5)
    points = sample(lambda x, y: 6 + RISE * np.minimum(5 - np.abs(y), 5.1 - np.abs(x - 0.1)), square, 1.3)
    assert len(roof_corners(modelled(points, square, traced=True).solids[0])) == 5


def test_a_traced_outline_follows_the_roof_and_a_given_one_stays():
    points, askew = sample(hipped, density=1.3), affinity.rotate(box(-8.2, -5.1, 7.9, 5.3), 2)

    def floor(traced):
        (solid,) = modelled(points, askew, traced=traced).solids
        return Polygon(solid.vertices[list(solid.of_kind(GROUND)[0].rings[0]), :2])

    assert floor(False).hausdorff_distance(askew) < 0.001
    assert floor(True).hausdorff_distance(PLAN) < 0.25 < 0.45 < askew.hausdorff_distance(PLAN)


@pytest.mark.parametrize("density", [3, 10])
def test_a_dormer_is_recovered_as_a_box(density):
    def roof(x, y):
        return np.maximum(gabled(x, y), np.where((np.abs(x - 2) < 1.2) & (y < 0) & (y > -4), 8.3, 0))

    building = modelled(sample(roof, density=density))
    (solid,) = building.solids
    (dormer,) = [solid.polygon(face) for face, slope in zip(solid.of_kind(ROOF), slopes(solid)) if slope < 1]
    assert (building.roof_type, len(slopes(solid)), len(dormer.exterior.coords)) == ("gabled", 3, 5)
    assert dormer.bounds == pytest.approx((0.8, -4, 3.2, -1.72), abs=0.3)


@pytest.mark.parametrize(("radius", "height"), [(0.35, 1.5), (0.55, 0.5)])
def test_a_chimney_leaves_the_ridge_straight(radius, height):
    points = sample(lambda x, y: gabled(x, y) + height * (np.hypot(x, y - 0.6) < radius), density=20)
    assert len(roof_corners(modelled(points).solids[0])) == 6


@pytest.mark.parametrize("skew", [0, 0.5])
def test_a_step_is_one_straight_wall_even_on_a_diagonal(skew):
    (solid,) = modelled(sample(lambda x, y: stepped(x - skew * y, y))).solids
    corners = roof_corners(solid)
    x, y, _ = corners[np.abs(corners[:, 0]) < 7].T
    assert len(x) == 4
    assert np.abs(x - 1 - skew * y).max() < 0.2


def test_points_under_an_overhang_do_not_fray_its_edge():
    points = np.vstack([sample(stepped), sample(flat, box(1, -5, 2.5, 5), seed=1)])
    corners = roof_corners(modelled(points).solids[0])
    assert corners[np.abs(corners[:, 0]) < 7, 0] == pytest.approx([1] * 4, abs=0.25)


def test_a_hint_places_a_step():
    (solid,) = modelled(sample(stepped, density=1.3), hints=np.array([[(1.125, -4), (1.125, 4)]])).solids
    assert set(solid.vertices[:, 0]) == {-8, 1.125, 8}


def test_a_chequerboard_of_heights_is_still_a_manifold():
    building = modelled(sample(lambda x, y: np.where(x * y > 0, 9, 6.0)))
    assert building.lod == 2
    assert building.solids[0].volume == pytest.approx(1200, rel=0.02)


def test_roofs_that_cross_along_a_step_are_closed():
    building = modelled(sample(lambda x, y: 8 + np.sign(x) * 0.4 * y))
    assert (building.lod, len(building.solids[0].of_kind(ROOF))) == (2, 2)


def test_a_dome_is_followed_in_facets():
    disc = Point(0, 0).buffer(8, 6)
    building = modelled(sample(lambda x, y: 6 + np.sqrt(81 - x**2 - y**2), disc), disc)
    assert (building.lod, building.roof_type) == (2, "complex")
    assert building.rmse < 0.12


@pytest.mark.parametrize(("roof", "faces"), [(flat, 1), (gabled, 2), (stepped, 2)])
def test_the_noise_and_blur_of_a_stereo_surface_make_no_faces(roof, faces):
    x, y = np.meshgrid(np.arange(-7.75, 8, 0.5), np.arange(-4.75, 5, 0.5))
    lumps = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=x.shape), 1.2)
    z = ndimage.gaussian_filter(roof(x, y), 1) + 0.2 * lumps / lumps.std()
    building = modelled(np.column_stack([x.ravel(), y.ravel(), z.ravel()]), noise=0.2, smallest_face=12)
    assert len(building.solids[0].of_kind(ROOF)) == faces


def test_a_plane_levels_off_beyond_its_points():
    points = sample(shed)
    points = points[points[:, 1] < 2]
    building = modelled(points)
    assert (building.lod, building.status) == (2, "partly covered")
    assert building.ridge_z < points[:, 2].max() + 1 < shed(0, 5) - 1


def test_a_plane_stops_above_the_ground():
    points = sample(lambda x, y: 4 - np.abs(y))
    building = modelled(points[points[:, 2] > 0.5])
    assert building.lod == 2
    assert roof_corners(building.solids[0])[:, 2].min() > 0.1


GABLE = sample(gabled)


@pytest.mark.parametrize(
    ("points", "status"),
    [
        (GABLE[GABLE[:, 1] < 0], "partly covered"),
        (GABLE[:2], "too few points"),
        (np.repeat(GABLE[:1], 50, axis=0), "too few points"),
        (np.linspace((-7, 0, 6), (7, 0, 6), 40), "no roof planes"),
        (sample(lambda x, y: 12 + 0 * x, noise=3), "no roof planes"),
    ],
)
def test_points_that_show_no_roof_give_a_block_and_the_reason(points, status):
    building = modelled(points)
    assert (building.lod, building.status, building.roof_type) == (1, status, "unknown")
    assert building.solids[0].volume == pytest.approx(160 * np.percentile(points[:, 2], 70), rel=0.01)


@pytest.mark.parametrize(
    ("points", "outline", "ground", "status"),
    [
        (np.zeros((0, 3)), PLAN, 0, "no points"),
        (GABLE + 100, PLAN, 0, "no points"),
        (GABLE * np.nan, PLAN, 0, "no points"),
        (GABLE, PLAN, 20, "not above ground"),
        (GABLE, PLAN, np.nan, "no ground"),
        (GABLE, None, 0, "no outline"),
        (GABLE, Polygon(), 0, "no outline"),
        (GABLE, LineString([(0, 0), (1, 1)]), 0, "no outline"),
        (GABLE, box(0, 0, 5, 0.0001), 0, "no outline"),
        (GABLE, Polygon([(0, 0), (5, 0), (np.inf, 5)]), 0, "no outline"),
    ],
)
def test_a_hopeless_building_is_marked_and_has_no_solid(points, outline, ground, status):
    building = model_building(points, outline, ground)
    assert (building.solids, building.lod, building.status) == ((), None, status)


def test_parts_and_yards_are_kept():
    parts = [box(-8, -5, -1, 5) - box(-6, -2, -3, 2), box(2, -5, 8, 5)]
    building = modelled(sample(stepped), MultiPolygon(parts))
    assert [solid.volume for solid in building.solids] == pytest.approx([600, 348], rel=0.005)
    assert (building.status, building.ridge_z) == ("ok", pytest.approx(10, abs=0.02))
    assert modelled(sample(stepped), MultiPolygon([*parts, box(20, 0, 22, 2)])).status == "part has no points"


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
@example(1300, False, True)  # a steep face that is simple from the side, but not in plan
@example(2426, True, True)  # a steep plane that would run 7 m above its points
@example(177645, False, False)  # a spire whose apex would stand 4 m above them
def test_any_roof_gives_a_valid_solid_without_spikes(seed, regularize, traced):
    points, outline = roofs.random_building(seed)
    building = modelled(points, outline, regularize=regularize, traced=traced)
    assert building.status != "roof did not close"
    assert building.solids or len(points) < 4
    assert all(solid.vertices[:, 2].max() < points[:, 2].max() + 2.5 for solid in building.solids)
