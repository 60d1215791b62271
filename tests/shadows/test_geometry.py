import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import LineString, Point, Polygon, box

from terraroof.algorithms.errors import InputError
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.geometry.sun import sun_position
from terraroof.algorithms.shadows.calibration import Sighting
from terraroof.algorithms.shadows.casting import cast
from terraroof.algorithms.shadows.drawing import draw
from terraroof.algorithms.shadows.scene import LocalScene, Prism, TerrainPatch, towards

COURTYARD = Polygon([(0, 0), (40, 0), (40, 15), (25, 15), (25, 30), (0, 30)], [box(5, 5, 20, 25).exterior.coords])


def scene(sun=(180, 45), sensor=(0, 90), terrain=None):
    directions = towards(*sun, np.eye(2)), towards(*sensor, np.eye(2))
    return LocalScene(*directions, 0.0, np.zeros(2), np.zeros(2), np.eye(2), terrain)


def test_the_paper_s_lengths():
    drawing = draw(scene(sensor=(180, 63.435)), Prism(box(0, 0, 20, 10), 0, 12))
    assert drawing.roof.bounds == pytest.approx((0, 6, 20, 16), abs=0.01)  # H / tan(sensor elevation)
    assert drawing.shadows["ground"].bounds == pytest.approx((0, 16, 20, 22), abs=0.01)  # less what the roof hides


def test_a_shadow_climbs_a_facade_as_the_paper_says():
    drawing = draw(scene(sensor=(180, 63.435)), Prism(box(0, 0, 20, 10), 0, 30), [Prism(box(-20, 30, 40, 40), 0, 25)])
    climbed = 30 * (30 - 20) / 30  # H (Ls − Lo) / Ls
    assert drawing.shadows["facade"].bounds == pytest.approx((0, 30, 20, 30 + climbed / 2), abs=0.01)
    assert "roof" not in drawing.shadows


def test_a_shadow_follows_the_slope():
    grid = Grid("", (-100, 1, 0, 100, 0, -1), 200, 200)
    rising = TerrainPatch(0.25 * (grid.centres()[1] - 10), grid)
    drawing = draw(scene(terrain=rising), Prism(box(0, 0, 20, 10), 0, 20))
    assert drawing.shadows["ground"].bounds[3] == pytest.approx(10 + 20 / 1.25, abs=0.02)


def blocked(block, point, z, direction):
    """By shapely alone: whether the ray up from a point passes through a block."""
    ends = [point + (height - z) * direction for height in (z + 1e-4, block.top)]
    return z < block.top and LineString(ends).intersects(block.footprint)


@given(st.floats(0, 360), st.floats(20, 70), st.floats(0, 360), st.floats(50, 89), st.floats(3, 40))
def test_the_drawn_shadow_is_what_single_rays_find(sun_azimuth, sun, sensor_azimuth, sensor, height):
    here, own = scene((sun_azimuth, sun), (sensor_azimuth, sensor)), Prism(COURTYARD, 0, height)
    others = [Prism(box(30, 20, 50, 45), 0, 15), Prism(box(-25, -5, -8, 40), 0, 6), Prism(box(0, -25, 40, -9), 0, 30)]
    shadows = draw(here, own, others).shadows
    rays = np.random.default_rng(0).uniform(-35, 65, (80, 2))
    hits = cast(rays, here.sensor, 0.0, [own, *others])
    for ray, z, block, on_wall in zip(rays, hits.z, hits.block, hits.on_wall):
        surface, z = ("ground", 0.0) if z < 0 else ("facade" if on_wall else "roof", z)
        point, is_own = ray + z * here.sensor, surface != "ground" and block == 0
        is_turned_away = surface == "facade" and blocked([own, *others][block], point, z, here.sun * 1e-3)
        is_shaded = not is_own and not is_turned_away and blocked(own, point, z, here.sun)
        drawn = shadows.get(surface, Polygon())
        is_on_the_line = not drawn.is_empty and drawn.boundary.distance(Point(ray)) < 0.02
        assert is_on_the_line or drawn.contains(Point(ray)) == is_shaded


@pytest.mark.parametrize(("place", "hour"), [((127.4, 36.4), 2), ((-70.6, -33.4), 14), ((174.8, -41.3), 22)])
def test_a_date_gives_the_height_in_either_hemisphere(place, hour):
    time = datetime.datetime(2023, 5, 10, hour, tzinfo=datetime.timezone.utc)
    shadow = -30 * towards(*sun_position(time, *place), np.eye(2))
    local_date = (time + datetime.timedelta(hours=place[0] / 15)).date()
    assert Sighting(np.zeros(2), shadow, place, 30).height_on(local_date) == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize(
    ("place", "shadow", "cause"), [((0, 50), (0, -20), "never stands"), ((0, 0.5), (-20, 0.2), "without turning")]
)
def test_a_date_that_cannot_tell_the_elevation_says_so(place, shadow, cause):
    with pytest.raises(InputError, match=cause):
        Sighting(np.zeros(2), np.array(shadow), place, 30).height_on(datetime.date(2023, 3, 20))


def test_a_reduced_pixel_lies_in_the_middle_of_those_that_it_covers():
    middle_of_the_first_four = scene().to_view(np.array([1.5, 1.5]))
    assert scene().coarsened(4).to_pixels(middle_of_the_first_four) == pytest.approx((0, 0))
