import shutil

import numpy as np
import pytest
from osgeo import gdal

from support import camera_files as files
from support.camera_files import ENCODINGS, PLACE, image, saved
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.rpc_files import read_rpc, require_height_term
from terraroof.algorithms.formats.vendors.tags import read_date
from terraroof.algorithms.formats.views import open_block
from terraroof.algorithms.geometry.rpc import Rpc

CAMERA = files.rpc()
POINTS = (np.array([PLACE[0], 127.41]), np.array([PLACE[1], 36.33]), np.array([0.0, 300.0]))
FORMS = {
    "text": ("scene.tif", "scene_rpc.txt", files.rpc_text(CAMERA)),
    "text, lower case": ("scene.tif", "SCENE_RPC.TXT", files.rpc_text(CAMERA).lower()),
    "text, decimal commas": ("scene.tif", "scene.rpc", files.rpc_text(CAMERA).replace(".", ",")),
    "text, equals signs": ("scene.tif", "scene.tif.rpc", files.rpc_text(CAMERA).replace(":", " =")),
    "rpb": ("scene.tif", "scene.RPB", files.rpb(CAMERA)),
    "rpb, one line": ("scene.tif", "scene.rpb", files.rpb(CAMERA).replace("\n\t\t", "")),
    "maxar xml": ("scene.tif", "scene.XML", files.maxar_rpc_xml(CAMERA)),
    "dimap 1": ("IMG_PHR1A_P_1.tif", "RPC_PHR1A_P_1.XML", files.dimap_v1_rpc(CAMERA)),
    "dimap 2": ("IMG_PHR1A_P_1_R1C1.tif", "RPC_PHR1A_P_1.XML", files.dimap_rpc(CAMERA)),
    "neo": ("IMG_PNEO4_1_F_1_P_R1C1.tif", "RPC_PNEO4_1_F_1.XML", files.dimap_rpc(CAMERA, neo=True)),
}


def assert_same(rpc, expected=CAMERA, corner=(0, 0), pixels=1e-3):
    assert np.add(rpc.project(*POINTS), np.reshape(corner, (2, 1))) == pytest.approx(
        np.array(expected.project(*POINTS)), abs=pixels
    )


@pytest.mark.parametrize("encoding", ENCODINGS[:3])
@pytest.mark.parametrize(("name", "sidecar", "text"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_camera(tmp_path, name, sidecar, text, encoding):
    path = image(tmp_path / name)
    saved(tmp_path / sidecar, text, encoding, "\r\n")
    assert_same(open_block([path]).views[0].camera.sensor)


@pytest.mark.parametrize(("name", "driver", "pixels"), [("a.tif", "GTiff", 1e-6), ("a.ntf", "NITF", 1)])
def test_tags(tmp_path, name, driver, pixels):
    path = image(tmp_path / name, rpc=CAMERA, driver=driver)
    (tmp_path / f"{name}.aux.xml").unlink(missing_ok=True)
    assert_same(read_rpc(path), pixels=pixels)  # NITF has few digits
    assert read_rpc(image(tmp_path / "plain.tif")) is None


@pytest.mark.parametrize("sidecar", ["scene.XML", "scene.IMD"])
def test_metadata_that_gdal_cannot_read_does_not_hide_the_tags(tmp_path, sidecar):
    path = image(tmp_path / "scene.tif", rpc=CAMERA, tags={"ACQUISITIONDATETIME": "2021-03-10 02:20:30"})
    saved(tmp_path / sidecar, "<isd><IMD>" if sidecar.endswith("XML") else files.imd(), "utf-16")
    assert_same(read_rpc(path))
    assert str(read_date(path)) == "2021-03-10"


def test_a_sidecar_overrides_tags_but_not_those_of_a_cut_out_vrt(tmp_path):
    path = image(tmp_path / "scene.tif", rpc=files.rpc((10, 80)))
    saved(tmp_path / "scene.RPB", files.rpb(CAMERA))
    gdal.Translate(str(tmp_path / "scene.vrt"), str(path), srcWin=[7, 5, 20, 20]).FlushCache()
    assert_same(read_rpc(path))
    assert_same(read_rpc(tmp_path / "scene.vrt"), corner=(7, 5))


def test_a_dimap_tile_counts_from_its_own_corner(tmp_path):
    path = image(tmp_path / "IMG_PHR1A_P_1_R2C3.tif")
    saved(tmp_path / "RPC_PHR1A_P_1.XML", files.dimap_rpc(CAMERA))
    with pytest.raises(InputError, match=r"DIM_PHR1A_P_1\.XML"):
        read_rpc(path)
    saved(tmp_path / "DIM_PHR1A_P_1.XML", files.dimap())
    assert_same(read_rpc(path), corner=(4000, 1000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (files.rpc_text(CAMERA)[:-40], "LINE_DEN_COEFF is not twenty numbers"),
        (files.rpc_text(CAMERA).replace("LAT_OFF", "LAT"), "LAT_OFF is missing"),
        (files.rpc_text(CAMERA).replace("+000500.0", "0.0"), "HEIGHT_SCALE is '0"),
        ("", "holds no RPC"),
    ],
    ids=["cut off", "key missing", "zero scale", "empty"],
)
def test_a_damaged_file_is_named(tmp_path, text, message):
    path = image(tmp_path / "scene.tif")
    saved(tmp_path / "scene_rpc.txt", text)
    with pytest.raises(InputError, match=rf"scene_rpc\.txt.*{message}"):
        read_rpc(path)


def test_an_rpc_without_a_height_term_is_refused_for_stereo(tmp_path):
    flat = files.rpc((0, 90))
    with pytest.raises(InputError, match=r"map\.tif has no height term"):
        require_height_term(flat, image(tmp_path / "map.tif"))
    require_height_term(files.rpc((0, 89.9)), tmp_path / "map.tif")
    require_height_term(flat, image(tmp_path / "nadir.tif", tags={"SENSOR_ELEVATION": "90"}))


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("vendor/gaofen2/*.rpb", "{}.tif"),
        ("vendor/maxar/*P007.RPB", "{}.tif"),
        ("vendor/kompsat/*_rpc.txt", "K3_20201221013934_45861_11950876_L1G_PS.tif"),
        ("vendor/pleiades/*PHR1A*", "IMG_PHR1A_P_202108271549303_SEN_5897098101-1_R1C1.tif"),
        ("cardiff/*.XML", "{}.tif"),
    ],
)
def test_real_files_read_as_gdal_reads_them(real_data, tmp_path, pattern, name):
    sources = list(real_data.glob(pattern))
    path = image(tmp_path / name.format(sources[0].stem))
    for source in sources:
        shutil.copy(source, tmp_path)
    dataset = gdal.Open(str(path))
    ours, theirs = read_rpc(path), Rpc.from_tags(dataset.GetMetadata("RPC"))
    for part in ("offset", "scale", "coefficients"):
        assert getattr(ours, part) == pytest.approx(getattr(theirs, part), rel=1e-12)
