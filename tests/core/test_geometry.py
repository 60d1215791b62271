import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from support.scenes import simulated
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.rpc_files import read_rpc
from terraroof.algorithms.geometry import crs
from terraroof.algorithms.geometry.camera import Camera, Space
from terraroof.algorithms.geometry.frame import Frame, Lens, rotation_from_opk
from terraroof.algorithms.geometry.geoid import DatumShift, undulation
from terraroof.algorithms.geometry.grid import Grid, Window, round_size
from terraroof.algorithms.geometry.rpc import Rpc
from terraroof.algorithms.stereo.epipolar import EpipolarPlane, ray_fields, triangulate

UTM = crs.horizontal("EPSG:32633")
LENS = Lens(1200, 800, 1000, 1000, 603, 395, k1=-0.2, k2=0.08, p1=0.001, p2=-0.0005, k4=0.01, skew=0.4)
tilts, turns = st.floats(-25, 25), st.floats(-180, 180)


def frame_camera(x, y, z, angles):
    frame = Frame(LENS, np.array([500_000 + x, 5_000_000 + y, z]), rotation_from_opk(*angles), UTM)
    return Camera.placed(frame, Space(UTM, 1, 1), 1200, 800)


def test_rpc_pixels_are_gdals_less_a_half():
    path = simulated() / "view_1.tif"
    lon, lat = read_rpc(path).locate(np.array(17.0), np.array(203.0), 140.0)
    _, pixel = gdal.Transformer(gdal.Open(str(path)), None, ["METHOD=RPC"]).TransformPoint(
        1, float(lon), float(lat), 140
    )
    assert pixel[:2] == pytest.approx((17.5, 203.5), abs=1e-3)


def test_every_rpc_term_is_where_gdal_has_it():
    random = np.random.default_rng(0)
    coefficients = random.uniform(-0.04, 0.04, (4, 20)) + np.eye(20)[[1, 0, 2, 0]]
    rpc = Rpc(np.array([10.0, 45, 500, 4000, 4000]), np.array([0.1, 0.1, 500, 4000, 4000]), coefficients)
    image = gdal.GetDriverByName("MEM").Create("", 1, 1)
    image.SetMetadata(rpc.to_tags(), "RPC")
    ground = rpc.offset[:3] + rpc.scale[:3] * random.uniform(-1, 1, (30, 3))
    pixels = np.array(gdal.Transformer(image, None, ["METHOD=RPC"]).TransformPoints(1, ground.tolist())[0])
    np.testing.assert_allclose(np.transpose(rpc.project(*ground.T)), pixels[:, :2] - 0.5, atol=1e-6)
    np.testing.assert_allclose(np.transpose(rpc.locate(*(pixels[:, :2] - 0.5).T, ground[:, 2])), ground[:, :2])


def test_a_level_frame_has_north_up_and_kappa_turns_it_anticlockwise():
    north = (np.array(500_000.0), np.array(5_000_010.0), 0.0)
    assert frame_camera(0, 0, 1000, (0, 0, 0)).project(*north) == pytest.approx((603, 385), abs=0.01)
    assert frame_camera(0, 0, 1000, (0, 0, 90)).project(*north) == pytest.approx((613, 395), abs=0.01)


@given(tilts, tilts, turns, st.floats(0, 1199), st.floats(0, 799))
def test_a_frames_pixel_goes_to_the_ground_and_back(omega, phi, kappa, col, row):
    camera = frame_camera(0, 0, 300, (omega, phi, kappa))
    assert camera.project(*camera.locate(np.array(col), np.array(row), 20.0), 20.0) == pytest.approx(
        (col, row), abs=0.01
    )


@given(turns, st.floats(-20, 20), tilts, tilts, turns)
def test_rows_are_epipolar_and_triangulation_is_exact_for_any_base(heading, climb, omega, phi, kappa):
    east, north = 60 * np.sin(np.radians(heading)), 60 * np.cos(np.radians(heading))
    cameras = frame_camera(0, 0, 300, (0, 0, 0)), frame_camera(east, north, 300 + climb, (omega, phi, kappa))
    origin = np.array([500_000, 5_000_000, 10.0])
    plane, points = (
        EpipolarPlane.between(*cameras, origin, 0.3),
        origin[:, None] + np.random.default_rng(0).uniform(-40, 40, (3, 20)),
    )
    left, right = (plane.seen_at(camera, points) for camera in cameras)
    np.testing.assert_allclose(left[1], right[1], atol=1e-4)
    found = triangulate(*ray_fields(*cameras, plane, Window(-99, -99, 200, 200)), *left, left[0] - right[0])
    np.testing.assert_allclose(plane.to_ground(*found), points, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("code", "place", "scale"),
    [
        ("EPSG:32633", (400_000, 5e6), (1, 1)),
        ("EPSG:2263", (1e6, 2e5), (1200 / 3937, 1200 / 3937)),
        ("EPSG:3857", (0, 8_399_738), (0.5013, 0.5004)),
        ("EPSG:4326", (10, 60), (55_800, 111_412)),
    ],
)
def test_metres_in_a_unit(code, place, scale):
    assert crs.metres_per_unit(code, *place) == pytest.approx(scale, rel=2e-4)


def test_grid_north_is_not_true_north():
    east, north = crs.ground_axes(UTM, *map(float, crs.transform(crs.WGS84, UTM, 18, 60))) @ (0, 1)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(3 * np.sin(np.radians(60)), abs=0.01)


@pytest.mark.parametrize("text", ["EPSG:0", "nonsense", "/vsimem/crs.wkt"])
def test_an_unknown_crs(text):
    with pytest.raises(InputError, match="not a known CRS"):
        crs.reference(text)


def test_the_geoid_where_it_is_well_known():
    assert undulation(np.array([0.0]), np.array([0.0])) == pytest.approx(17.16, abs=0.02)


@given(st.integers(-50, 50), st.integers(-50, 50), st.floats(-0.4, 0.4))
def test_a_part_of_a_turned_grid_is_found_again(col, row, shear):
    grid, window = Grid(UTM, (5e5, 0.5, shear, 5e6, shear, -0.5), 99, 99), Window(col, row, 7, 9)
    assert grid.window_of(grid.part(window)) == window


def test_round_sizes():
    assert [round_size(size) for size in (0.31, 0.53, 0.98, 2.3, 5.8)] == [0.3, 0.5, 1, 2.5, 6]


def test_the_datum_shift_of_each_cell_is_the_geoid_there():
    grid = Grid("EPSG:4326", (6.0, 0.01, 0.0, 46.0, 0.0, -0.01), 40, 25)  # the Alps, where the geoid is steep
    expected = undulation(*grid.centres())
    assert np.ptp(expected) > 0.5
    assert DatumShift(-1).over(grid) == pytest.approx(-expected, abs=0.05)
