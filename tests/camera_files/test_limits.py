"""Whatever a file holds, a parser gives a sound result or an InputError."""

import contextlib
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import camera_files as files
from support import programs
from support.camera_files import ENCODINGS, frames, saved
from terraroof.algorithms.angles.pipeline import find_angles
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats import documents
from terraroof.algorithms.formats.frame_files import read_frames
from terraroof.algorithms.formats.rpc_files import read_rpc_file
from terraroof.algorithms.formats.text import MAX_BYTES, parse_number, parse_time, read_text
from terraroof.algorithms.geometry.crs import reference

CAMERA = "wide:\n  type: brown\n  im_size: [60, 40]\n  focal_len: 50\n  sensor_size:\n  - 36\n  - 24\n  k1: 0.1\n"
SHOT = '"a": {"rotation": [3.1, 0.1, 0], "translation": [1, 2, 90], "gps_position": [0, 1, 90], "camera": "c"}'
FRAME_FILES = {
    "camera.yaml": CAMERA,
    "opk.csv": "filename,x,y,z,omega (deg),phi,kappa,camera\n"
    "a,500000.5,5000000,900,1,2,93,wide\nb,500100,5000000,900,1,2,93,wide\n",
    "rpy.txt": "name lat lon alt roll pitch yaw\n'a' 45.5 15.1 900 1 2 93\n",
    "eo.geojson": '{"world_crs": "EPSG:32633", "features": '
    '[{"properties": {"filename": "a", "xyz": [5e5, 5e6, 900], "opk": [0, 0, 1]}}]}',
    "reconstruction.json": '[{"cameras": {"c": {"width": 60, "height": 40, "focal": 0.8}}, "reference_lla": '
    f'{{"latitude": 45, "longitude": 15}}, "shots": {{{SHOT}, {SHOT.replace(chr(34) + "a", chr(34) + "b")}}}}}]',
}
METADATA = {
    **{
        make.__name__: make()
        for make in (files.imd, files.dimap, files.kompsat, files.gaofen, files.planet, files.stac)
    },
    "ikonos": files.ikonos([files.VIEW]),
    **{make.__name__: make(files.rpc()) for make in (files.rpb, files.rpc_text, files.dimap_rpc, files.dimap_v1_rpc)},
}
AWKWARD = [
    "",
    "0",
    "-1",
    "90",
    "1e308",
    "1e-308",
    "999999999",
    "NaN",
    "null",
    "true",
    "[]",
    "{}",
    '"x"',
    "[[1]]",
    "\n",
    "\0",
    "é",
]
AWKWARD += list("\"'<>[]{}(),;:#-")
EDITS = st.lists(
    st.tuples(st.booleans(), st.integers(0, 10**6), st.sampled_from(AWKWARD) | st.text(max_size=3)),
    min_size=1,
    max_size=3,
)


def edited(text, edits):
    """With some numbers, or some words and marks, replaced."""
    for numbers_only, index, replacement in edits:
        spans = [found.span() for found in re.finditer(r"-?\d[\d.e+-]*" if numbers_only else r"[\w.]+|\S", text)]
        start, end = spans[index % len(spans)]
        text = text[:start] + replacement + text[end:]
    return text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("edited")


@pytest.mark.parametrize("name", FRAME_FILES)
@given(edits=EDITS)
def test_edited_frame_files(folder, name, edits):
    interior, exterior = (saved(folder / each, FRAME_FILES[each]) for each in ("camera.yaml", "opk.csv"))
    path = saved(folder / name, edited(FRAME_FILES[name], edits))
    exterior = exterior if path == interior else path
    with contextlib.suppress(InputError):
        (frame,), _ = read_frames(
            frames(folder, "a.tif"), None if "recon" in name else interior, exterior, "EPSG:32633"
        )
        assert np.isfinite(frame.position).all()
        assert frame.rotation @ frame.rotation.T == pytest.approx(np.eye(3))
        assert 0 < frame.lens.focal_x < math.inf


OF_PROGRAMS = {
    "calibration.xml": programs.metashape_calibration(),
    "chunk.xml": programs.metashape_cameras().replace(reference(programs.UTM).ExportToWkt(), programs.UTM),
    "p.cam": programs.pix4d_cam(),
    "p_calibrated_camera_parameters.txt": programs.pix4d_parameters(np.zeros(3)),
    "cameras.txt": programs.colmap_cameras(),
    "images.txt": programs.colmap_images(),
}


@pytest.mark.parametrize("name", OF_PROGRAMS)
@given(edits=EDITS)
def test_edited_files_of_other_programs(folder, name, edits):
    for each, text in {**OF_PROGRAMS, "p_offset.xyz": "0 0 0", "eo.txt": programs.table()}.items():
        saved(folder / each, edited(text, edits) if each == name else text)
    exterior = folder / "eo.txt" if name in ("calibration.xml", "p.cam") else None
    with contextlib.suppress(InputError):
        (frame,), _ = read_frames(frames(folder, "a.tif", size=programs.SIZE), folder / name, exterior, programs.UTM)
        assert np.isfinite(frame.position).all()
        assert frame.rotation @ frame.rotation.T == pytest.approx(np.eye(3))
        assert 0 < frame.lens.focal_x < math.inf


@pytest.mark.parametrize("is_bare", [False, True])
@given(edits=EDITS)
def test_edited_geom_and_bare_numbers(folder, is_bare, edits):
    lines = files.rpc_text(files.rpc()).splitlines()
    numbered_from_zero = (re.sub(r"_(\d+):", lambda term: f"_{int(term[1]) - 1:02}:", line) for line in lines)
    text = "\n".join([line.split()[1] for line in lines] if is_bare else numbered_from_zero)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_rpc_file(saved(folder / "camera", edited(text, edits))).coefficients).all()


@pytest.mark.parametrize("name", METADATA)
@given(edits=EDITS)
def test_edited_metadata(folder, name, edits):
    with contextlib.suppress(InputError):
        for key, angle in find_angles(metadata=saved(folder / name, edited(METADATA[name], edits))).angles.items():
            assert 0 <= angle.value <= 360 if key.endswith("AZIMUTH") else -90 <= angle.value <= 90


@given(data=st.binary(max_size=200))
def test_any_bytes_are_refused(folder, data):
    path = folder / "bytes"
    path.write_bytes(data)
    with pytest.raises(InputError):
        find_angles(metadata=path)
    with pytest.raises(InputError):
        read_frames(frames(folder, "a.tif"), path, path, None)


@given(text=st.text(st.characters(min_codepoint=32, max_codepoint=0xD7FF)), encoding=st.sampled_from(ENCODINGS))
def test_text_survives_every_encoding(folder, text, encoding):
    text = "filename,x,y,z,omega,phi,kappa\n" + text[:10]
    assert read_text(saved(folder / "text", text, encoding, "\r\n")) == text


@given(number=st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_a_decimal_comma(number):
    assert parse_number(repr(number)) == parse_number(repr(number).replace(".", ",")) == number


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_000", "1,234.5", "", "0x10", "True"])
def test_what_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    "text",
    [
        "2021-03-10T02:20Z",
        "2021-03-10 11:20:00 +09:00",
        "2021/03/09 21:20 UTC-5",
        "2021:03:10 7:50:00+0530",
        "20210310022000.0 GMT",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_time(text).timestamp() == 1615342800


@pytest.mark.parametrize(
    "text", ["2021-03-10 02:20", "2021-03-10Z", "2021-02-30 02:20Z", "10/03/2021 02:20Z", "2021-03-10 02:20 KST"]
)
def test_what_is_no_time(text):
    assert parse_time(text) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY sun "150">]><a>&sun;</a>', "entities"),
        ('<!DOCTYPE a [<!ENTITY sun SYSTEM "sun.txt">]><a>&sun;</a>', "entities"),
        ("<a>" * 100 + "</a>" * 100, "levels deep"),
        ('{"a":' * 100 + "1" + "}" * 100, "levels deep"),
        ('{"a":' * 100_000, "levels deep|not valid JSON"),
        ("BEGIN_GROUP = A\n" * 100, "levels deep"),
        ("<a>" + "<b/>" * documents.MAX_ELEMENTS + "</a>", "entries"),
        ("a = 1\n" * (documents.MAX_ELEMENTS + 1), "entries"),
    ],
    ids=["entity", "external entity", "deep XML", "deep JSON", "endless JSON", "deep groups", "long XML", "long text"],
)
def test_limits_of_metadata(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        find_angles(metadata=saved(tmp_path / "metadata", text))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 32 MB"):
        find_angles(metadata=tmp_path / "huge.xml")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("camera.yaml", "a: [" + "1, " * 1000, "characters long"),
        ("camera.yaml", "a: &a [*a]", "levels deep"),
        (
            "camera.yaml",
            "k0: &k0 [1]\n" + "".join(f"k{n + 1}: &k{n + 1} [*k{n}, *k{n}]\n" for n in range(30)),
            "entries",
        ),
        ("camera.yaml", "".join(" " * depth + "a:\n" for depth in range(100)), "levels deep"),
        ("opk.csv", "a\n" * 200_001, "200,000 rows"),
        ("opk.csv", "a," * 6000, "10,000 characters"),
    ],
    ids=["long YAML line", "alias of itself", "aliases that multiply", "deep YAML", "many rows", "long line"],
)
def test_limits_of_frame_files(tmp_path, name, text, message):
    paths = [saved(tmp_path / each, text if each == name else FRAME_FILES[each]) for each in ("camera.yaml", "opk.csv")]
    with pytest.raises(InputError, match=message):
        read_frames(frames(tmp_path, "a.tif"), *paths, "EPSG:32633")
