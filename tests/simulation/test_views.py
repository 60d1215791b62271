from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from scipy import ndimage

from support.scenes import small_town
from terraroof.algorithms.formats.frame_files import read_frames
from terraroof.algorithms.formats.frames.writing import write_frames
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.crs import WGS84, transform
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.geometry.rpc import Rpc
from terraroof.algorithms.simulation import render, truth
from terraroof.algorithms.simulation.buildings import house
from terraroof.algorithms.simulation.ground import Relief
from terraroof.algorithms.simulation.rays import Rays, meet_ground
from terraroof.algorithms.simulation.sites import Site, built, paper_site
from terraroof.algorithms.simulation.views import Conditions, flight, map_view, satellite_view

CLEAN = Conditions(blur=0, noise=0)
RED, GREY = (240, 0, 0), (150, 150, 150)
FAR_NORTH = (12.1, 70.0)  # at a UTM zone's edge, where grid north is 2.7° from true north


def centroid(weights):
    return np.array(ndimage.center_of_mass(weights)[::-1])


class Plain:
    def colour(self, x, _y, _pixel_size):
        return np.full((3, len(x)), 150, np.float32)


def plain(bodies, **site):
    return replace(built(bodies, Site(80, **{"relief": 0, "place": FAR_NORTH, **site})), cover=Plain())


VIEWS = {
    "raw": lambda scene: satellite_view(scene, 200, 62, conditions=CLEAN, rotation=25),
    "map": lambda scene: map_view(scene, 70, 60, conditions=CLEAN),
    "frame": lambda scene: flight(scene, conditions=CLEAN, heading=40, distortion=(-0.2, 0.05, 0, 0.01, -0.01))[2],
}


@pytest.mark.parametrize("kind", VIEWS)
def test_a_roof_appears_where_its_camera_projects_it(kind):
    scene, unpainted = (
        plain([house(7.13, -4.31, 12, 9, 14, azimuth=0, colour=colour)], tilt=(0.1, -0.05)) for colour in (RED, GREY)
    )
    view = VIEWS[kind](scene)
    paint = (render.render(scene, view) - render.render(unpainted, view))[0]
    cover = np.where(ndimage.binary_erosion(paint > 0, iterations=2), 1, paint / np.median(paint[paint > 0]))
    seen = truth.roofs_as_seen(scene, view).features[0].geometry
    expected = view.grid.to_pixel(*seen.centroid.coords[0]) if view.grid.crs else seen.centroid.coords[0]
    assert centroid(cover) == pytest.approx(expected, abs=0.05)


def test_shadows_and_leaning_follow_true_north():
    scene = plain([house(0, -20, 3, 3, 20, colour=GREY)])
    view = map_view(scene, conditions=Conditions(180, 30, blur=0, noise=0))
    col, row = centroid(
        np.clip(140 - render.render(scene, view)[0], 0, None) * (view.grid.centres()[1] > scene.centre[1])
    )
    base = scene.buildings[0].footprint.centroid.coords[0]
    longitudes, _ = transform(scene.crs, WGS84, *np.transpose([base, view.grid.to_map(col, row)]))
    assert np.ptp(longitudes) * 38_000 < 0.1  # metres; grid north would give 1.3

    leaning = truth.roofs_as_seen(scene, map_view(scene, 180, 45)).features[0].geometry.centroid.coords[0]
    longitudes, latitudes = transform(scene.crs, WGS84, *np.transpose([base, leaning]))
    assert np.ptp(longitudes) * 38_000 < 0.01
    assert (latitudes[1] - latitudes[0]) * 111_562 == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("slope", [0, 0.2, -0.2])
def test_a_shadow_ends_where_the_sun_ray_meets_the_slope(slope):
    scene = plain([house(0, -25, 20, 6, 15)], place=(15, 45), tilt=(0, slope))
    view = map_view(scene, pixel_size=0.5, conditions=Conditions(180, 35, blur=0, noise=0))
    column = render.render(scene, view)[0, : 80 + 2 * 22, 80]
    length = ((column.max() - column) / np.ptp(column)).sum() / 2
    assert length == pytest.approx((15 - 3 * slope) / (np.tan(np.radians(35)) + slope), abs=0.05)


def test_a_shadow_climbs_the_facade_that_it_meets():
    scene = plain([house(0, -20, 10, 6, 20), house(0, 0, 40, 6, 25)], place=(15, 45))
    view = map_view(scene, 180, 65, 0.25, Conditions(180, 45, blur=0, noise=0))
    image = render.render(scene, view).mean(0)

    def brightness(x, height):
        col, row = view.camera.project(np.array(scene.centre[0] + x), np.array(scene.centre[1] - 3), 120 + height)
        return image[round(float(row)), round(float(col)) - 10 : round(float(col)) + 10].mean()

    climb = 20 - 14  # the gap is 14 m, and the sun's rays fall a metre in each
    assert brightness(0, climb + 0.5) > 0.8 * brightness(12, climb + 0.5)
    assert brightness(12, climb - 0.5) > 2 * brightness(0, climb - 0.5)


def test_the_written_rpc_is_the_camera_plus_its_pointing_error(tmp_path):
    scene = built([house(0, 0, 12, 9, 14)], Site(40, altitude=2300, place=(179.9999, -21)))
    view = satellite_view(scene, 300, 65, 1.0, Conditions(100, 40, colour=False), pointing_error=(1.5, -2))
    render.write_view(tmp_path / "view.tif", scene, view)
    dataset = gdal.Open(str(tmp_path / "view.tif"))
    x, y, z = scene.buildings[0].corners.T
    pixels = Rpc.from_tags(dataset.GetMetadata("RPC")).project(*transform(scene.crs, WGS84, x, y), z)
    assert np.allclose(np.subtract(pixels, view.camera.project(x, y, z)).T, (1.5, -2), atol=1e-3)
    assert view.rpc.scale[0] < 0.01  # degrees, across the date line
    angles = {"SUN_AZIMUTH": 100, "SUN_ELEVATION": 40, "SENSOR_AZIMUTH": 300, "SENSOR_ELEVATION": 65}
    assert {name: float(dataset.GetMetadataItem(name)) for name in angles} == angles
    assert (dataset.RasterCount, dataset.GetProjection()) == (1, "")
    assert [path.name for path in tmp_path.iterdir()] == ["view.tif"]


def test_frame_files_give_back_the_cameras(tmp_path):
    scene = plain([house(20, 10, 12, 9, 14)])
    views = flight(scene, pixel_size=2, conditions=CLEAN, heading=20, distortion=(-0.1, 0.02, 0.01, 1e-5, 0.003))
    paths = [tmp_path / f"frame_{number}.tif" for number in range(4)]
    for path, view in zip(paths, views):
        render.write_view(path, scene, view)
    files = tmp_path / "interior.yaml", tmp_path / "exterior.csv"
    write_frames(*files, {path.stem: view.camera for path, view in zip(paths, views)})
    frames, _ = read_frames([open_raster(path) for path in paths], *files, None)
    corners = scene.buildings[0].corners.T
    for frame, view in zip(frames, views):
        assert np.abs(np.subtract(frame.project(*corners), view.camera.project(*corners))).max() < 1e-3
    assert frames[0].rotation[:, 0] @ frames[2].rotation[:, 0] < -0.99  # the second strip is flown back
    assert "p1: 0.00001\n" in files[0].read_text()  # YAML 1.1 takes 1e-05 for text


def test_tiles_leave_no_seams(monkeypatch):
    scene = small_town()
    view = satellite_view(scene, 20, 55, 1.0, Conditions(140, 12, noise=0))
    whole = render.render(scene, view)
    monkeypatch.setattr(render, "TILE", 50)
    assert np.percentile(np.abs(render.render(scene, view) - whole), 99.95) < 0.5


def test_noise_is_repeatable_and_differs_between_views():
    scene = plain([])
    first, again, other = (render.render(scene, map_view(scene, azimuth, 70)) - 150 for azimuth in (10, 10, 190))
    assert np.array_equal(first, again)
    assert first.std() == pytest.approx(1.5, rel=0.03)
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.02


@pytest.mark.parametrize("rugged", [False, True])
def test_the_papers_views_agree_only_at_the_true_height(rugged):
    scene, views = paper_site(rugged, pixels=160)
    x, y = (values[50:-50, 50:-50] for values in scene.grid(0.5).centres())
    images = [render.render(scene, replace(view, conditions=Conditions(noise=0)))[0] for view in views]

    def disagreement(offset):
        pixels = [view.camera.project(x, y, scene.ground.height(x, y) + offset) for view in views]
        return np.var([ndimage.map_coordinates(*pair) for pair in zip(images, np.flip(pixels, 1))], axis=0).mean()

    assert disagreement(0) < min(disagreement(-0.02), disagreement(0.02))


@given(st.integers(0, 999), st.floats(-2, 2), st.floats(-2, 2))
def test_rays_stop_at_the_first_ground_that_they_meet(seed, lean_x, lean_y):
    random = np.random.default_rng(seed)
    relief = Relief(Grid("", (0, 1, 0, 60, 0, -1), 60, 60), np.kron(random.uniform(0, 12, (6, 6)), np.ones((10, 10))))
    rays = Rays.through(*random.uniform(25, 35, (2, 200)), 6.0, lean_x, lean_y)
    levels = np.linspace(12, 0, 1201)[:, None]
    first = levels[(levels <= relief.height(*rays.at(levels))).argmax(0), 0]
    assert np.mean(np.abs(meet_ground(rays, relief) - first) < 0.02) > 0.9  # the rest graze a corner of a step
