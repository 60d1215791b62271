import struct

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.clouds import echoes, write_las
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats import clouds
from terraroof.algorithms.formats.cloud_crs import DOUBLES, KEYS, TEXT, WKT, stated_crs
from terraroof.algorithms.geometry.crs import reference, same_crs

US_FOOT = 1200 / 3937


def read_all(path):
    cloud = clouds.open_cloud(path)
    return np.vstack([chunk.xyz for span in cloud.spans() for chunk in cloud.read(span)])


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("keys", [None, {1024: 1, 3072: 32632}])
def test_spans_and_chunks_give_every_point_once(tmp_path, monkeypatch, name, keys):
    monkeypatch.setattr(clouds, "CHUNK", 30_000)
    monkeypatch.setattr(clouds, "SPAN", 60_000)
    xyz = np.random.default_rng(1).uniform(0, 100, (130_000, 3))
    assert np.allclose(read_all(write_las(tmp_path / name, xyz, 1, keys=keys)), xyz, atol=0.001)


def test_noise_and_withheld_points_are_dropped(tmp_path):
    xyz = np.arange(15.0).reshape(5, 3)
    path = write_las(tmp_path / "a.las", xyz, [6, 7, 18, 6, 2], withheld=[0, 0, 0, 1, 0])
    assert np.allclose(read_all(path), xyz[[0, 4]])


@pytest.mark.parametrize(
    ("keys", "plan_unit", "height_unit"),
    [
        ({3072: 32632}, 1, None),
        ({3072: 26915, 4099: 9002}, 1, 0.3048),
        ({3072: 26915, 4096: 6360}, 1, US_FOOT),
        ({3072: 2903, 4096: 5703, 4099: 9003}, US_FOOT, US_FOOT),
        ({3072: 32104, 3076: 9003}, US_FOOT, None),
    ],
)
def test_units_come_from_the_geotiff_keys(tmp_path, keys, plan_unit, height_unit):
    cloud = clouds.open_cloud(write_las(tmp_path / "a.las", keys={1024: 1, **keys}, keep=slice(9)))
    assert reference(cloud.crs).GetLinearUnits() == pytest.approx(plan_unit)
    assert cloud.height_unit == pytest.approx(height_unit)


def test_a_compound_wkt_gives_the_height_unit(tmp_path):
    cloud = clouds.open_cloud(write_las(tmp_path / "a.las", crs="EPSG:26915+6360", keep=slice(9)))
    assert same_crs(cloud.crs, "EPSG:26915")
    assert cloud.height_unit == pytest.approx(US_FOOT)


@given(st.dictionaries(st.sampled_from([WKT, KEYS, DOUBLES, TEXT]), st.binary(max_size=80)))
def test_garbled_projection_records_state_no_crs(records):
    assert stated_crs(records)[0] == ""


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("size", [0, 3, 100, 300, 500, 5000, -2000])
def test_a_cut_off_file_is_refused_by_name(tmp_path, name, size):
    path = write_las(tmp_path / name)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=f"{name} is (empty|damaged or cut off|not a LAS)"):
        read_all(path)


@pytest.mark.parametrize("offset", [100, 243])
def test_a_header_that_lists_billions_of_records_is_refused(tmp_path, offset):
    path = write_las(tmp_path / "a.las", keep=slice(9))
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, offset, 2**32 - 1)
    path.write_bytes(data)
    with pytest.raises(InputError, match="shorter than its header says"):
        clouds.open_cloud(path)


def test_a_panic_in_lazrs_becomes_a_message(tmp_path, monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("no chunk table")

    path = write_las(tmp_path / "a.laz", echoes().xyz[:9], 1)
    monkeypatch.setattr(laspy.LasReader, "read_points", panic)
    with pytest.raises(InputError, match=r"a\.laz is damaged or cut off \(no chunk table\)"):
        read_all(path)


def test_every_real_format_reads_as_laspy_reads_it_or_is_refused(real_data, monkeypatch):
    monkeypatch.setattr(clouds, "CHUNK", 2000)
    refused = {"1.2-no-points.las": "holds no points"}
    earliest = real_data / "las-formats" / "simple-laszip-compressor-version-1.2r0.laz"
    try:
        read_all(earliest)
    except InputError:  # only some versions of lazrs can unpack it
        refused[earliest.name] = "older than"
    for path in [*real_data.glob("las-formats/*.la?"), *real_data.glob("feet/*.la?")]:
        if path.name in refused:
            with pytest.raises(InputError, match=refused[path.name]):
                read_all(path)
            continue
        monkeypatch.setattr(clouds, "SPAN", 400 if path.stat().st_size < 100_000 else 60_000)
        whole = laspy.read(path)
        assert np.array_equal(read_all(path), whole.xyz[np.asarray(whole.classification) != 7]), path.name


def test_an_early_laszip_file_that_can_be_unpacked_is_read(real_data):
    path = real_data / "toronto" / "old-laszip.laz"
    assert np.array_equal(read_all(path), laspy.read(path).xyz)
