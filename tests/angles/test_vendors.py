import json

import pytest

from support import camera_files as files
from support.camera_files import SUN, VIEW, saved
from terraroof.algorithms.angles.pipeline import NAMES, find_angles
from terraroof.algorithms.errors import InputError

SOUND = {
    "maxar": files.imd(),
    "maxar in capitals": files.imd().upper(),
    "ikonos": files.ikonos([VIEW]),
    "pleiades": files.dimap("PHR"),
    "pleiades neo": files.dimap("PNEO"),
    "spot": files.dimap("SPOT"),
    "gaofen": files.gaofen(),
    "gaofen, zenith and elevation the other way round": files.gaofen(SUN[1], 90 - VIEW[1]),
    "gaofen in UTC": files.gaofen(time="2021-03-10 02:20:30"),
}


def values(findings):
    return [findings.angles[name].value if name in findings.angles else None for name in NAMES]


@pytest.fixture
def read(tmp_path):
    return lambda text, *saving: find_angles(metadata=saved(tmp_path / "메타 데이터", text, *saving))


@pytest.mark.parametrize("saving", [(), ("utf-16", "\r\n")])
@pytest.mark.parametrize("text", SOUND.values(), ids=SOUND)
def test_each_vendor(read, text, saving):
    found = read(text, *saving)
    assert values(found) == pytest.approx([*SUN, *VIEW])
    assert "confirmed by time and place" in found.angles["SUN_AZIMUTH"].source
    assert not found.warnings


def test_kompsats_sun_is_computed_for_the_scene(read):
    found = read(files.kompsat())
    assert values(found) == pytest.approx([*SUN, *VIEW], abs=0.06)
    assert "below the satellite" in found.warnings[0]


def test_planets_scan_azimuth_is_not_taken_for_the_sensors(read):
    found = read(files.planet())
    assert values(found) == [*SUN, None, VIEW[1]]
    assert "direction of the scan" in found.warnings[0]


def test_a_spot_azimuth_that_fits_the_scan_is_doubted(read):
    assert "sensor's azimuth 250.0°" in read(files.dimap("SPOT", azimuth=180)).warnings[0]


@pytest.mark.parametrize(
    ("platform", "view", "elevation"),
    [
        ("any", {"off_nadir": 22.66, "incidence_angle": 25}, 65),
        ("any", {"off_nadir": 22.66, "incidence_angle": 65}, 65),
        ("any", {"off_nadir": 45, "incidence_angle": 51}, 39),
        ("WorldView-3", {"off_nadir": 22.66}, 65),
        ("unknown", {"off_nadir": 22.66}, None),
    ],
)
def test_stac_elevations(read, platform, view, elevation):
    assert values(read(files.stac(platform, **view)))[3] == pytest.approx(elevation, abs=0.01)


def test_stacs_azimuth_is_doubted_unless_an_rpc_settles_it(read, tmp_path):
    assert "may be 70.0°" in read(files.stac()).warnings[0]
    path = files.image(tmp_path / "raw.tif", rpc=files.rpc())
    assert not find_angles(path, saved(tmp_path / "item.json", files.stac())).warnings
    found = find_angles(path, saved(tmp_path / "item.json", files.stac(azimuth=70, incidence_angle=25)))
    assert values(found)[2:] == pytest.approx(VIEW, abs=0.01)
    assert "disagree by 50.0°" in found.warnings[0]


def test_a_bare_date_gives_no_sun(read):
    found = read(files.stac(time="2021-03-10T00:00:00Z", incidence_angle=25))
    assert (values(found)[:2], found.time, found.warnings) == ([*SUN], None, ())


def test_tiles_of_one_pass_agree_but_two_passes_are_ambiguous(read):
    one, other = (json.loads(files.stac(azimuth=azimuth, incidence_angle=25)) for azimuth in (250, 20))
    assert values(read(json.dumps({"features": [one, one]})))[2] == 250
    with pytest.raises(InputError, match="describes 2 images"):
        read(json.dumps({"features": [one, other]}))


def test_placeholders_are_not_angles(read):
    found = read(files.imd(view=(-9999, -9999)))
    assert values(found) == [*SUN, None, None]
    assert "cannot be right" in found.warnings[0]


def test_a_scene_across_the_antimeridian(read):
    corners = [(179.95, -16.6), (-179.95, -16.6), (-179.95, -16.7), (179.95, -16.7)]
    assert "180.000, latitude -16.650" in read(files.imd(corners=corners)).angles["SUN_AZIMUTH"].source


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("gaofen2/*.xml", (86.7, 76.4, 279.9, 74.8)),
        ("kompsat/K3A*.xml", (196.2, 31.3, 9.0, 58.7)),
        ("kompsat/K3_*.xml", (249.4, 66.4, 3.4, 61.0)),
        ("kompsat/*rpc.txt", (None, None, None, None)),
        ("maxar-ard-stac/*", (38.8, 48.6, 38.4, 63.4)),
        ("maxar/16*.IMD", (176.0, 39.7, 270.1, 60.0)),
        ("maxar/16*.XML", (176.0, 39.7, 270.1, 60.0)),
        ("maxar/*P003.IMD", (100.4, 75.0, 21.2, 88.3)),
        ("maxar/*P007.RPB", (None, None, 265.8, 69.0)),
        ("planetscope/*.json", (94.8, 61.0, None, 89.9)),
        ("planetscope/*.xml", (146.1, 34.4, None, 85.2)),
        ("pleiades-neo/*", (141.9, 59.5, 147.6, 67.3)),
        ("pleiades/DIM_PHR1A*", (115.7, 71.8, 268.3, 61.4)),
        ("pleiades/DIM_PHR1B*", (146.5, 66.1, 270.2, 52.4)),
        ("skysat-stac/*", (122.0, 56.3, 121.3, 60.6)),
        ("spot7/*", (118.3, 63.6, 271.7, 63.9)),
    ],
)
def test_real_files(real_data, pattern, expected):
    (path,) = (real_data / "vendor").glob(pattern)
    assert values(find_angles(metadata=path)) == pytest.approx(expected, abs=0.06)
