import datetime

import pytest
from qgis.core import QgsProcessingException

from support import camera_files as files
from support.camera_files import PLACE, SUN, TIME, VIEW, image, saved
from support.scenes import simulated
from terraroof.algorithms.angles.pipeline import NAMES, find_angles, require_angles
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.rasters import reading

TRUTH = pytest.approx((*SUN, *VIEW), abs=0.06)
ELSEWHERE = [(lon + 1, lat) for lon, lat in files.CORNERS]


@pytest.mark.parametrize(
    ("name", "sidecar", "text"),
    [
        ("a.tif", "A.imd", files.imd()),
        ("21MAR10-P2AS_R1C2-0545_P001.TIF", "21MAR10-P2AS-0545_P001.IMD", files.imd()),
        ("21MAR10-P2AS-0545_P001_clip.tif", "21MAR10-P2AS-0545_P001.IMD", files.imd()),
        ("IMG_PHR1A_P_0545_R1C1.tif", "DIM_PHR1A_P_0545.XML", files.dimap()),
        ("po_12345_pan_0010000.tif", "po_12345_metadata.txt", files.ikonos()),
        ("po_12345_pan_0010000.tif", "renamed.txt", files.ikonos()),
    ],
    ids=lambda value: value[:32],
)
def test_an_images_own_sidecar_is_found_among_others(tmp_path, name, sidecar, text):
    saved(tmp_path / "0_other_day.IMD", files.imd(view=(10, 80)))
    saved(tmp_path / "broken.xml", "<")
    saved(tmp_path / sidecar, text)
    found = find_angles(image(tmp_path / name, place=PLACE))
    assert (found.require(), found.warnings) == (TRUTH, ())
    assert sidecar in found.angles["SENSOR_AZIMUTH"].source


def test_a_cut_out_takes_the_one_file_that_covers_it_and_says_so(tmp_path):
    saved(tmp_path / "scene.IMD", files.imd())
    saved(tmp_path / "far.IMD", files.imd(corners=ELSEWHERE, view=(10, 80)))
    found = find_angles(image(tmp_path / "cut.tif", place=PLACE))
    assert found.require() == TRUTH
    assert "scene.IMD was used" in found.warnings[0]


@pytest.mark.parametrize("rival", ["after.tif", "later.IMD"])
def test_a_file_that_may_be_another_days_is_only_mentioned(tmp_path, rival):
    saved(tmp_path / "after.IMD", files.imd())
    saved(tmp_path / rival, files.imd(view=(10, 80)))
    found = find_angles(image(tmp_path / "before.tif", place=PLACE))
    assert not found.angles
    assert "after.IMD" in found.warnings[0]


def test_a_namesake_of_another_place_is_not_used_unless_chosen(tmp_path):
    path, sidecar = image(tmp_path / "a.tif", place=PLACE), saved(tmp_path / "a.IMD", files.imd(corners=ELSEWHERE))
    assert not find_angles(path).angles
    found = find_angles(path, sidecar)
    assert found.angles["SENSOR_AZIMUTH"].value == VIEW[0]
    assert "another place" in found.warnings[0]


def test_of_several_images_in_one_file_the_rpc_picks_one(tmp_path):
    sidecar = saved(tmp_path / "order.txt", files.ikonos())
    assert require_angles(image(tmp_path / "renamed.tif", rpc=files.rpc()), sidecar) == TRUTH
    with pytest.raises(InputError, match=r"2 images.*po_12345_pan_0010000\.tif"):
        find_angles(metadata=sidecar)


@pytest.mark.parametrize("view", [(0.5, 45), (100, 88), (200, 60), (359, 75)])
def test_the_view_from_an_rpc_and_the_sun_from_a_typed_time(tmp_path, view):
    path = image(tmp_path / "raw.tif", place=(129, 10), rpc=files.rpc(view))  # its geotransform means nothing
    assert require_angles(path, time="2021-03-10 11:20:30 +09:00") == pytest.approx((*SUN, *view), abs=0.06)


def test_calculations_beat_listed_values_and_typed_values_beat_both(tmp_path):
    path = image(tmp_path / "a.tif", rpc=files.rpc())
    saved(tmp_path / "a.IMD", files.imd(sun=(140, 40), view=(240, 60)))
    found = find_angles(path)
    assert found.require() == TRUTH
    assert ["on the sun" in found.warnings[0], "on the sensor" in found.warnings[1]] == [True, True]
    found = find_angles(path, typed={"SUN_ELEVATION": 30, "SENSOR_AZIMUTH": -90, "SUN_AZIMUTH": None})
    assert found.require() == pytest.approx((SUN[0], 30, 270, VIEW[1]), abs=0.06)
    assert "typed" in found.angles["SUN_ELEVATION"].source


def test_with_every_angle_typed_a_useless_file_is_only_a_warning(tmp_path):
    found = find_angles(metadata=saved(tmp_path / "a.txt", files.ikonos()), typed=dict(zip(NAMES, (*SUN, *VIEW))))
    assert found.require() == TRUTH
    assert "describes 2 images" in found.warnings[0]


def test_a_damaged_rpc_leaves_the_other_sources(tmp_path):
    saved(tmp_path / "a.IMD", files.imd())
    saved(tmp_path / "a.RPB", files.rpb(files.rpc())[:900])
    found = find_angles(image(tmp_path / "a.tif"))
    assert found.require() == TRUTH
    assert "a.RPB" in found.warnings[0]


def test_a_cameras_clock_counts_only_with_its_zone(tmp_path):
    tags = {
        "EXIF_DateTimeOriginal": "2021:03:10 11:20:30",
        "EXIF_GPSLatitude": "(36) (21) (0)",
        "EXIF_GPSLongitude": "(127) (22) (48)",
    }
    assert not find_angles(image(tmp_path / "a.tif", tags=tags)).angles
    gps = {"EXIF_GPSDateStamp": "2021:03:10", "EXIF_GPSTimeStamp": "(2) (20) (30)"}
    for zoned in ({"EXIF_OffsetTimeOriginal": "+09:00"}, gps):
        path = image(tmp_path / "a.tif", tags={**tags, **zoned})
        assert require_angles(path, typed={"SENSOR_ELEVATION": 90}) == pytest.approx((*SUN, 0, 90), abs=0.06)


def test_the_time_that_gdal_invents_for_nitf_is_ignored(tmp_path):
    assert find_angles(image(tmp_path / "a.ntf", rpc=files.rpc(), driver="NITF")).time is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"a\.tif: sun azimuth, sun elevation, sensor azimuth, sensor elevation"),
        ({"time": TIME, "typed": {"SENSOR_ELEVATION": 70}}, r"a\.tif: sensor azimuth\."),
        ({"time": "2021-03-10 11:20 UTC", "typed": {"SENSOR_ELEVATION": 90}}, "below the horizon"),
        ({"time": "2021-03-10 11:20"}, "no time zone"),
        ({"time": datetime.datetime(2021, 3, 10, 11, 20)}, "no time zone"),
        ({"time": "10/03/2021 11:20"}, "year first"),
        ({"typed": {"SUN_ELEVATION": 120}}, "sun elevation is 120°"),
        ({"typed": {"SENSOR_ELEVATION": 0}}, "sensor elevation is 0°"),
        ({"typed": {"SUN_AZIMUTH": float("nan")}}, "sun azimuth is nan"),
    ],
)
def test_nothing_is_guessed(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        require_angles(image(tmp_path / "a.tif", place=PLACE), **options)


def test_the_tool_reads_a_simulated_image(run_tool):
    path = simulated(views=2) / "view_1.tif"
    with reading(path) as dataset:
        truth = [float(dataset.GetMetadataItem(name)) for name in NAMES]
    results = run_tool("imageangles", INPUT=path)
    assert [results[name] for name in NAMES] == pytest.approx(truth)
    assert "tags, confirmed by the RPC" in results.log
    assert not results.warnings


def test_the_tool_leaves_empty_what_it_cannot_find(run_tool, tmp_path):
    results = run_tool("imageangles", METADATA=saved(tmp_path / "a.xml", files.planet()), SUN_AZIMUTH=0)
    assert [results[name] for name in NAMES] == [0, SUN[1], None, VIEW[1]]
    assert "Not found for a.xml: sensor azimuth" in results.warnings


def test_the_tool_takes_a_time_and_says_when_there_is_nothing(run_tool, tmp_path):
    path = image(tmp_path / "a.tif", place=PLACE)
    assert run_tool("imageangles", INPUT=path, TIME=TIME)["SUN_ELEVATION"] == pytest.approx(SUN[1], abs=0.06)
    with pytest.raises(QgsProcessingException, match=r"Not found for a\.tif"):
        run_tool("imageangles", INPUT=path)
    with pytest.raises(QgsProcessingException, match="an image, a metadata file, or both"):
        run_tool("imageangles")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ikonos/po_97258_pan_0000000.tif", (144.3768, 34.14237, 61.696, 62.14864)),
        ("ikonos/po_97258_pan_0010000.tif", (144.5938, 34.24812, 132.6543, 64.66525)),
        ("cardiff/P1.tif", (173.2, 16.3, 284.9, 59.6)),
    ],
)
def test_real_images(real_data, name, expected):
    found = find_angles(real_data / name)
    assert found.require() == pytest.approx(expected)
    assert all("confirmed" in angle.source for angle in found.angles.values())
