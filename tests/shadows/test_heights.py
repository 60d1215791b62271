import shutil
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from shapely import affinity
from shapely.geometry import LineString, Point, Polygon, box

from support.shadows import ANGLES, HEIGHTS, column, threads, yard
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.bugs import INTERNAL_ERROR, STRICT
from terraroof.algorithms.formats.rasters import Raster, open_raster
from terraroof.algorithms.formats.vectors import Feature, read_table
from terraroof.algorithms.geometry.crs import WGS84
from terraroof.algorithms.geometry.geoid import DatumShift
from terraroof.algorithms.shadows import solving
from terraroof.algorithms.shadows.outline import OutlineKind
from terraroof.algorithms.shadows.pipeline import ShadowOptions, measure_heights
from terraroof.algorithms.shadows.scene import mapped
from terraroof.algorithms.shadows.status import MEASURED
from terraroof.algorithms.simulation import render, sites, truth, views
from terraroof.algorithms.simulation.buildings import prism
from terraroof.benchmarks.shadow_scenes import PAPER, estate

SLOPE = (0.04, 0.12)


def measure(image, outlines, angles=ANGLES, dem=None, **options):
    with threads() as job:
        return measure_heights(image, outlines, angles, dem, ShadowOptions(**options), job).footprints()


def assert_true_to_the_yard(found, shot, metres=0.5, place=0.4):
    assert column(found, "height") == pytest.approx(HEIGHTS, abs=metres)
    assert column(found, "status") == ["ground", "ground", "facade", "ground"]
    for item, building in zip(found.in_crs(shot.scene.crs).features, shot.scene.buildings):
        assert item.geometry.hausdorff_distance(building.footprint) < place


def over_the_warped_view(shot):
    rpc = shot.view.rpc
    roofs = [
        replace(
            item, geometry=mapped(item.geometry, lambda pixels: np.column_stack(rpc.locate(*pixels.T, rpc.offset[2])))
        )
        for item in shot.roofs.features
    ]
    return replace(shot.roofs, features=roofs, crs=WGS84)


def test_ground_courtyard_and_facade():
    found = measure(yard().image, yard().roofs)
    assert_true_to_the_yard(found, yard())
    assert (np.abs(np.subtract(column(found, "height"), HEIGHTS)) < column(found, "height_sigma")).all()
    assert column(found, "height_in") == list(HEIGHTS)


def test_footprints_that_sit_off_the_image_stay_where_the_map_has_them():
    plans = yard().footprints
    moved = replace(
        plans, features=[replace(f, geometry=affinity.translate(f.geometry, 1.3, -1.7)) for f in plans.features]
    )
    found = measure(yard().image, moved, kind=OutlineKind.FOOTPRINT)
    assert column(found, "height") == pytest.approx(HEIGHTS, abs=0.9)
    assert found.features[0].geometry.hausdorff_distance(moved.features[0].geometry) < 1e-6


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:4326", "+proj=tmerc +lon_0=40 +units=us-ft +datum=WGS84"])
def test_any_crs(tmp_path, crs):
    """The last is turned by 19° against true north."""
    gdal.Warp(str(tmp_path / "image.tif"), str(yard().image), dstSRS=crs, resampleAlg="cubic", width=420, height=420)
    assert_true_to_the_yard(measure(tmp_path / "image.tif", yard().roofs), yard(), 0.9)


def test_a_rotated_hazy_16_bit_raster(tmp_path):
    source = gdal.Open(str(yard().image))
    x, step, _, y, _, _ = source.GetGeoTransform()
    turned = gdal.GetDriverByName("GTiff").Create(
        str(tmp_path / "image.tif"), source.RasterYSize, source.RasterXSize, 1, gdal.GDT_UInt16
    )
    turned.SetProjection(source.GetProjection())
    turned.SetGeoTransform((x, 0, step, y, -step, 0))
    turned.GetRasterBand(1).WriteArray(source.ReadAsArray().T.astype(np.uint16) * 7 + 900)
    del turned
    assert_true_to_the_yard(measure(tmp_path / "image.tif", yard().roofs), yard())


@pytest.mark.parametrize("geometry", ["ortho", "plane", "raw"])
@pytest.mark.parametrize("kind", OutlineKind)
def test_slopes_with_a_dem(geometry, kind):
    shot = yard(geometry, SLOPE)
    roofs = over_the_warped_view(shot) if geometry == "raw" else shot.roofs
    found = measure(shot.image, shot.footprints if kind else roofs, dem=shot.dem, kind=kind)
    assert_true_to_the_yard(found, shot, 0.9, 0.6)
    assert column(found, "ground_z") == pytest.approx(column(shot.footprints, "ground_z"), abs=0.1)


def test_a_raw_image_whose_geotransform_means_nothing(tmp_path):
    shot, path = yard("raw"), str(tmp_path / "image.tif")
    grid = shot.view.grid
    gdal.Translate(path, str(shot.image), outputSRS=WGS84, outputBounds=(0, 0, grid.width / 100, -grid.height / 100))
    drawn = [
        replace(f, geometry=mapped(f.geometry, lambda pixels: (pixels + 0.5) * (0.01, -0.01)))
        for f in shot.roofs.features
    ]
    for roofs in (replace(shot.roofs, features=drawn, crs=WGS84), over_the_warped_view(shot)):
        assert_true_to_the_yard(measure(path, roofs, dem=shot.dem), shot)


@pytest.mark.parametrize("by_no_data", [False, True])
def test_a_shadow_that_leaves_the_image_gives_a_lower_bound(tmp_path, by_no_data):
    path, row = str(tmp_path / "image.tif"), 100  # across the shadow of the slab
    source = gdal.Open(str(yard().image))
    if by_no_data:
        copy = gdal.Translate(path, source, noData=0)
        copy.GetRasterBand(1).WriteArray(np.zeros((row, source.RasterXSize)))
        del copy
    else:
        gdal.Translate(path, source, srcWin=(0, row, source.RasterXSize, source.RasterYSize - row))
    slab = measure(path, yard().roofs).features[3].attributes
    assert slab["status"] == "off image"
    assert HEIGHTS[3] / 2 < slab["height"] < HEIGHTS[3]


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Seen from the north: a block whose tip is behind a wide one, its twin in the open, and a shed in a shadow."""
    plans = (box(-50, -40, -30, -28), box(-62, -18, -18, -4), box(20, -40, 40, -28), box(-46, 8, -36, 14))
    scene = sites.built(map(prism, plans, (16, 30, 17, 4)), sites.Site(140, relief=0))
    view = views.map_view(scene, 0, 85, 0.7, views.Conditions(180, 40, colour=False))
    path = tmp_path_factory.mktemp("crowded") / "image.tif"
    with threads() as job:
        render.write_view(path, scene, view, job=job)
    return path, truth.roofs_as_seen(scene, view), (180, 40, 0, 85)


def test_a_shadow_caught_by_an_unknown_roof_is_doubtful_and_goes_by_its_flanks_and_walls(tmp_path):
    """Only the tower is outlined. Half of its tip is on a podium, where it looks like a lower building's."""
    scene = sites.built(map(prism, (box(-12, -30, 12, -14), box(-30, -9, 0, 25)), (20, 9)), sites.Site(110, relief=0))
    angles = (160, 42, 200, 68)
    view = views.map_view(scene, *angles[2:], 1.0, views.Conditions(*angles[:2], colour=False))
    with threads() as job:
        render.write_view(tmp_path / "image.tif", scene, view, job=job)
    roofs = truth.roofs_as_seen(scene, view)
    tower = measure(tmp_path / "image.tif", replace(roofs, features=roofs.features[:1]), angles).features[0].attributes
    assert (tower["status"], tower["height"]) == ("doubtful", pytest.approx(20, abs=4))
    assert abs(tower["height"] - 20) < 2 * tower["height_sigma"]


def test_a_hidden_tip_is_a_lower_bound_and_no_shadow_is_claimed_twice(crowded):
    hidden, wide, twin, shed = (item.attributes for item in measure(*crowded).features)
    assert hidden["status"] == "tip hidden"
    assert 3 < hidden["height"] < 16
    assert (wide["height"], twin["height"]) == pytest.approx((30, 17), abs=0.5)
    assert shed["status"] not in MEASURED
    assert (shed["height"] or 0) < 10


def test_borrowing_is_marked_and_takes_a_building_of_like_size(crowded):
    hidden, _, twin, shed = (item.attributes for item in measure(*crowded, borrow=True).features)
    assert (hidden["status"], hidden["height"]) == ("borrowed", twin["height"])
    assert shed["status"] != "borrowed"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("angles", "pixel", "is_visible"),
    [
        ((200, 45, 0, 90), 0.5, True),  # a true ortho-image
        ((20, 40, 200, 60), 0.5, True),  # looking into the sun, at shaded walls
        ((90, 68, 0, 70), 0.4, True),
        ((140, 18, 250, 60), 0.8, True),
        ((180, 50, 270, 75), 0.12, True),
        ((180, 55, 180, 55), 0.8, False),  # from the sun, which sees no shadow
        ((180, 65, 180, 50), 0.8, False),
    ],
)
def test_a_round_tank_from_any_side(tmp_path, angles, pixel, is_visible):
    scene = sites.built([prism(Point(0, 0).buffer(6), 7)], sites.Site(36 if pixel < 0.3 else 70, relief=0))
    view = views.map_view(scene, *angles[2:], pixel, views.Conditions(*angles[:2], colour=False))
    with threads() as job:
        render.write_view(tmp_path / "image.tif", scene, view, job=job)
    for kind, outlines in zip(OutlineKind, (truth.roofs_as_seen(scene, view), truth.footprints(scene))):
        found = measure(tmp_path / "image.tif", outlines, angles, kind=kind).features[0].attributes
        assert (found["status"] == "ground") == is_visible
        assert not is_visible or found["height"] == pytest.approx(7, abs=0.5)


def test_bad_outlines_are_marked_and_stop_nothing():
    roofs = yard().roofs
    good = roofs.features[0].geometry
    west, south, east, north = good.bounds
    shapes = {
        "ground": good,
        "duplicate": good,
        "no outline": None,
        "off image": affinity.translate(good, 5000),
        "no shadow": affinity.translate(good, 50, -14),
    }
    odd = [Polygon([(west, south), (east, north), (east, south), (west, north)]), LineString(good.exterior.coords)]
    odd += [box(west, south, west + 0.2, south + 0.2), good.buffer(60)]
    features = [Feature(shape) for shape in (*shapes.values(), *(affinity.translate(shape, 60, 100) for shape in odd))]
    found = measure(yard().image, replace(roofs, features=features, fields={}))
    assert column(found, "status")[:5] == list(shapes)
    assert not set(column(found, "status")[5:]) & set(MEASURED)


def test_only_windows_of_a_large_image_are_read(tmp_path, monkeypatch):
    path, windows, read = str(tmp_path / "scene.vrt"), [], Raster.read
    gdal.Translate(path, str(yard().image), srcWin=(-20_000, -20_000, 40_000, 40_000), noData=0)
    monkeypatch.setattr(
        Raster, "read", lambda self, window, **more: windows.append(window) or read(self, window, **more)
    )
    assert_true_to_the_yard(measure(path, yard().roofs), yard())
    assert 0 < max(window.width * window.height for window in windows) < 400**2


@pytest.mark.parametrize(
    ("angles", "cause"),
    [
        ((165, -3, 150, 62), "below the horizon"),
        ((165, 90, 150, 62), "too short"),
        ((165, 38, 150, 0), "straight down"),
    ],
)
def test_angles_that_cannot_work(angles, cause):
    with pytest.raises(InputError, match=cause):
        measure(yard().image, yard().roofs, angles)


def test_a_dem_of_another_place(tmp_path):
    dem = gdal.Open(str(shutil.copy(yard().dem, tmp_path)), gdal.GA_Update)
    dem.SetGeoTransform((400_000, 2, 0, 5_000_000, 0, -2))
    del dem
    with pytest.raises(InputError, match="no heights near"):
        measure(yard().image, yard().roofs, dem=tmp_path / "dem.tif")


def test_the_clear_ikonos_roofs(real_data):
    roofs = read_table(real_data / "ikonos" / "roofs.geojson")
    found = measure(real_data / "ikonos" / "po_97258_pan_0000000.tif", roofs, (144.3768, 34.14237, 61.696, 62.14864))
    errors = np.abs(np.subtract(column(found, "height"), column(found, "ref_height")))
    clear = errors[np.equal(np.array(column(found, "shadow"), object), "clear")]
    assert np.median(clear) <= 1
    assert np.mean(clear <= 3) >= 0.85
    assert (errors < 2 * np.hypot(column(found, "height_sigma"), column(found, "ref_sigma"))).all()


@pytest.mark.parametrize("shift", [(2, -2.5), (-2, 2.5)])
def test_footprints_whose_shadows_are_on_facades_keep_their_neighbours_shift(tmp_path, shift):
    """The shadow's edge on a facade looks like a roof's edge some pixels away, which would give a far lower height."""
    scene = estate(sites.Site(640, relief=0))
    view = views.map_view(scene, *PAPER[2:], 1.0, views.Conditions(*PAPER[:2], colour=False))
    with threads() as job:
        render.write_view(tmp_path / "image.tif", scene, view, job=job)
    plans = truth.footprints(scene)
    moved = [replace(item, geometry=affinity.translate(item.geometry, *shift)) for item in plans.features]
    found = measure(tmp_path / "image.tif", replace(plans, features=moved), PAPER, kind=OutlineKind.FOOTPRINT)
    errors = np.abs(np.subtract(column(found, "height"), column(found, "height_in")))
    is_measured = np.isin(column(found, "status"), MEASURED)
    assert is_measured.sum() > 45
    assert errors[is_measured].max() < 3


def test_a_dem_above_sea_level_is_lifted_to_the_rpc_s_ellipsoid(tmp_path):
    shot = yard("raw")
    dem = gdal.Translate(str(tmp_path / "dem.tif"), str(shot.dem))
    undulation = DatumShift(1).over(open_raster(shot.dem).grid)
    dem.GetRasterBand(1).WriteArray(dem.ReadAsArray() - undulation)
    del dem
    found = measure(shot.image, over_the_warped_view(shot), dem=tmp_path / "dem.tif", dem_is_egm96=True)
    assert_true_to_the_yard(found, shot)


def test_a_bug_is_not_taken_for_a_bad_outline(monkeypatch):
    monkeypatch.setattr(solving, "fit_height", lambda *_: [][0])
    with pytest.raises(IndexError):
        measure(yard().image, yard().roofs)
    monkeypatch.delenv(STRICT)
    assert set(column(measure(yard().image, yard().roofs), "status")) == {INTERNAL_ERROR}
