"""Frames whose only camera is in their EXIF and XMP."""

import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import programs
from support.camera_files import image, saved
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.frame_files import read_frames
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.views import open_block
from terraroof.algorithms.geometry.crs import WGS84, transform
from terraroof.algorithms.geometry.frame import LOGGED_POSE, RTK_POSE, Lens

EXIF = {  # on the meridian of its UTM zone, where grid north is true north
    "GPSLatitude": "(33) (30) (0)",
    "GPSLatitudeRef": "S",
    "GPSLongitude": "(69) (0) (0)",
    "GPSLongitudeRef": "W",
    "GPSAltitude": "(700.5)",
    "FocalLengthIn35mmFilm": "24",
    "PixelXDimension": "600",
    "PixelYDimension": "400",
}
DOWN = {"GimbalRollDegree": "+0.00", "GimbalPitchDegree": "-90.00", "GimbalYawDegree": "+0.00"}
DEWARP = " 2020-01-01;510,505,-4,6,-0.2,0.1,0.003,0.004,-0.03"


def jpeg(path, xmp, elements="", size=(60, 40), **exif):
    tags = {f"EXIF_{key}": value for key, value in {**EXIF, **exif}.items() if value}
    content = image(path, size, tags=tags, driver="JPEG").read_bytes()
    attributes = " ".join(f'drone:{key}="{value}"' for key, value in xmp.items())
    rdf = f"<rdf:RDF><rdf:Description {attributes}>{elements}</rdf:Description></rdf:RDF>"
    packet = b"http://ns.adobe.com/xap/1.0/\0" + f"<x:xmpmeta>{rdf}</x:xmpmeta>".encode()
    frame_start = content.index(b"\xff\xdb\x00")
    segment = b"\xff\xe1" + struct.pack(">H", len(packet) + 2) + packet
    path.write_bytes(content[:frame_start] + segment + content[frame_start:])
    return path


@pytest.fixture
def frame(tmp_path):
    return lambda *tags, **exif: open_block([jpeg(tmp_path / "a.jpg", *tags, **exif)]).views[0].camera.sensor


def test_a_plain_drone_gives_a_rough_pose_and_a_nominal_lens(frame):
    found = frame(DOWN)
    assert (*transform(found.crs, WGS84, *found.position[:2]), found.position[2]) == pytest.approx((-69, -33.5, 700.5))
    assert found.rotation == pytest.approx(np.eye(3), abs=1e-6)
    assert found.lens == Lens(60, 40, pytest.approx(40), pytest.approx(40), 29.5, 19.5)
    assert found.accuracy == LOGGED_POSE and found.nominal_lens


def test_a_surveying_drone_gives_its_calibration_scaled_to_the_image(frame):
    position = {"GpsLatitude": "-33.25", "GpsLongtitude": "-69", "AbsoluteAltitude": "+650.25", "RtkFlag": "50"}
    found = frame({**DOWN, **position, "DewarpData": DEWARP, "DewarpFlag": "0"})
    expected = Lens(60, 40, 51, 50.5, 29.1, 20.1, k1=-0.2, k2=0.1, k3=-0.03, p1=0.003, p2=0.004)
    assert [getattr(found.lens, key) for key in vars(expected)] == pytest.approx(list(vars(expected).values()))
    assert (transform(found.crs, WGS84, *found.position[:2])[1], found.position[2]) == pytest.approx((-33.25, 650.25))
    assert found.accuracy == RTK_POSE and not found.nominal_lens


def test_an_image_that_the_drone_undistorted_is_not_undistorted_again(frame):
    tags = {"DewarpData": DEWARP, "DewarpFlag": "1", "CalibratedFocalLength": "480", "CalibratedOpticalCenterX": "300"}
    lens = frame({**DOWN, **tags}, PixelXDimension="60", PixelYDimension="40").lens
    assert (lens.focal_x, lens.k1) == pytest.approx((48, 0))


@pytest.mark.parametrize(
    ("angles", "looks", "top"),
    [
        ((0, -90, 90), (0, 0, -1), (1, 0, 0)),
        ((180, -90, 0), (0, 0, -1), (0, -1, 0)),  # as some gimbals log a view straight down
        ((0, -45, 90), (1, 0, -1), (1, 0, 1)),
        ((90, -45, 0), (0, 1, -1), (1, 0, 0)),  # rolled about the line of sight
    ],
)
def test_a_gimbals_angles(frame, angles, looks, top):
    rotation = frame(dict(zip(DOWN, angles))).rotation
    assert -rotation[:, 2] == pytest.approx(looks / np.linalg.norm(looks), abs=1e-6)
    assert rotation[:, 1] == pytest.approx(top / np.linalg.norm(top), abs=1e-6)


def test_the_camera_namespace_in_elements(frame):
    terms = "".join(f"<rdf:li>{term}</rdf:li>" for term in (-0.1, 0.2, -0.3, 0.001, 0.002))
    values = {"Roll": 0, "Pitch": "0/1", "Yaw": "900/10", "PerspectiveFocalLength": 5, "PrincipalPoint": "3.1,2"}
    values["PerspectiveDistortion"] = f"<rdf:Seq>{terms}</rdf:Seq>"
    elements = "".join(f"<Camera:{key}>{value}</Camera:{key}>" for key, value in values.items())
    found = frame({}, elements, FocalPlaneXResolution="(1000)", FocalPlaneResolutionUnit="3")
    assert (found.lens.focal_x, found.lens.centre_col, found.lens.k3, found.lens.p2) == pytest.approx(
        (50, 30.5, -0.3, 0.002)
    )
    assert found.rotation[:, 1] == pytest.approx([1, 0, 0], abs=1e-6)


def test_either_file_is_completed_from_the_tags(tmp_path):
    images = [open_raster(jpeg(tmp_path / "a.jpg", DOWN, size=programs.SIZE))]
    (by_lens,), _ = read_frames(images, saved(tmp_path / "c.xml", programs.metashape_calibration()), None, None)
    (by_pose,), _ = read_frames(images, None, saved(tmp_path / "eo.txt", programs.table()), programs.UTM)
    assert (by_lens.lens.k4, by_lens.position[2], by_lens.accuracy) == (0.4, 700.5, LOGGED_POSE)
    assert (by_pose.lens.focal_x, by_pose.position[2], by_pose.accuracy) == (pytest.approx(400), 400, None)


@pytest.mark.parametrize(
    ("xmp", "exif", "message"),
    [
        ({}, {}, "hold no roll, pitch and yaw"),
        (DOWN, {"GPSAltitude": ""}, "hold no altitude"),
        (DOWN, {"FocalLengthIn35mmFilm": ""}, "interior orientation of a.jpg is missing"),
        (DOWN, {"PixelYDimension": "450"}, "cropped"),
        ({**DOWN, "GimbalPitchDegree": "0"}, {}, "horizon"),
        (DOWN, {"GPSLatitude": ""}, "has no camera model"),
    ],
)
def test_tags_that_are_not_enough(frame, xmp, exif, message):
    with pytest.raises(InputError, match=message):
        frame(xmp, **exif)


def test_real_tags_agree_with_the_adjusted_cameras(real_data):
    images = [open_raster(path) for path in sorted(real_data.glob("odm/100_*.tif"))]
    adjusted, _ = read_frames(images, real_data / "odm/reconstruction.json", None, None)
    logged, _ = read_frames(images, None, None, None)
    rays = np.array([[-0.5, 0, 0.6], [0.3, 0, -0.3]])
    for rough, true in zip(logged, adjusted):
        assert rough.position == pytest.approx(true.position, abs=0.1)
        assert np.degrees(Rotation.from_matrix(rough.rotation.T @ true.rotation).magnitude()) < 1.5
        assert np.array(rough.lens.to_pixel(*rays)) == pytest.approx(np.array(true.lens.to_pixel(*rays)), abs=3)
