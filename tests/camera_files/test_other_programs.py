"""Metashape's, Pix4D's and COLMAP's files put the ground where those programs' own formulas do."""

import numpy as np
import pytest

from support import programs
from support.camera_files import frames, saved
from support.listening import Ear
from support.programs import GROUND, SIZE, UTM
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.formats.frame_files import read_frames
from terraroof.algorithms.geometry.crs import WGS84, reference, same_crs, transform
from terraroof.algorithms.geometry.frame import LOGGED_POSE

OFFSET = np.array([340100, 6649900, 350])
OF_COLMAP = programs.opencv_pixels(programs.OPENCV[:2], (*programs.RADIAL[:2], 0))
PIX4D = {
    "p_calibrated_camera_parameters.txt": programs.pix4d_parameters(OFFSET),
    "p_offset.xyz": programs.words(OFFSET),
}
COLMAP = {"images.txt": programs.colmap_images(), "cameras.txt": programs.colmap_cameras()}


@pytest.fixture
def read(tmp_path):
    def read(files, interior=None, exterior=None, crs=None, size=SIZE, name="a.tif", job=None, **saving):
        for file, text in files.items():
            saved(tmp_path / file, text, **saving)
        paths = [file and tmp_path / file for file in (interior, exterior)]
        (frame,), _ = read_frames(frames(tmp_path, name, size=size), *paths, crs, job)
        assert same_crs(frame.crs, UTM) and frame.accuracy is None and not frame.nominal_lens
        return np.array(frame.project(*GROUND.T))

    return read


def exactly(pixels):
    return pytest.approx(pixels, abs=0.002)


@pytest.mark.parametrize(
    ("text", "pixels"),
    [
        (programs.metashape_calibration(), programs.metashape_pixels()),
        (programs.metashape_cameras(), programs.metashape_pixels()),
        (programs.pix4d_cam(), programs.opencv_pixels()),
        (programs.pix4d_parameters(OFFSET), programs.opencv_pixels()),
        (programs.colmap_cameras(), OF_COLMAP),
        (
            programs.colmap_cameras("SIMPLE_RADIAL", [500, *programs.PRINCIPAL, -0.1]),
            programs.opencv_pixels(radial=(-0.1, 0, 0), tangential=(0, 0)),
        ),
        (
            programs.colmap_cameras("FULL_OPENCV", [*programs.OPENCV, -0.02, 0, 0, 0]),
            programs.opencv_pixels(programs.OPENCV[:2]),
        ),
    ],
    ids=["Metashape", "Metashape's chunk", "Pix4D", "Pix4D's parameters", "OPENCV", "SIMPLE_RADIAL", "FULL_OPENCV"],
)
@pytest.mark.parametrize("saving", [{}, {"encoding": "utf-16", "newline": "\r\n"}], ids=["plain", "Notepad"])
def test_a_calibration_by_any_name_with_a_table(read, text, pixels, saving):
    assert read({"lens": text, "eo.txt": programs.table()}, "lens", "eo.txt", UTM, **saving) == exactly(pixels)


@pytest.mark.parametrize("role", ["interior", "exterior"])
@pytest.mark.parametrize(("is_geocentric", "in_component"), [(True, True), (True, False), (False, True)])
def test_metashapes_cameras_stand_alone(read, role, is_geocentric, in_component):
    files = {"cameras.xml": programs.metashape_cameras(is_geocentric, in_component)}
    found = read(files, crs=None if is_geocentric else UTM, **{role: "cameras.xml"})
    assert found == exactly(programs.metashape_pixels())


def test_pix4ds_files_find_their_offset_and_crs(read):
    table, lens = "p_calibrated_external_camera_parameters.txt", "p.cam"
    files = {**PIX4D, "p_wkt.prj": UTM, table: programs.table(), lens: programs.pix4d_cam()}
    assert read(files, exterior="p_calibrated_camera_parameters.txt") == exactly(programs.opencv_pixels())
    assert read(files, lens, table) == exactly(programs.opencv_pixels())


@pytest.mark.parametrize("given", [("cameras", "images"), (None, "images"), ("cameras", None)])
@pytest.mark.parametrize("suffix", [".txt", ".bin"])
def test_colmaps_model_by_either_file(read, tmp_path, given, suffix):
    programs.colmap_binary(tmp_path)
    assert read(COLMAP, *(name and name + suffix for name in given), UTM) == exactly(OF_COLMAP)


@pytest.mark.parametrize("crs", [None, UTM])
def test_a_geocentric_colmap_model(read, crs):
    files = {**COLMAP, "images.txt": programs.colmap_images(*programs.geocentric_pose())}
    assert read(files, exterior="images.txt", crs=crs) == exactly(OF_COLMAP)


def test_a_northing_as_long_as_the_earths_radius_is_not_geocentric(tmp_path):
    for name, text in {**COLMAP, "images.txt": programs.colmap_images(np.array([500000, 6_359_000, 400]))}.items():
        saved(tmp_path / name, text)
    (frame,), _ = read_frames(frames(tmp_path, "a.tif", size=SIZE), None, tmp_path / "images.txt", UTM)
    assert frame.position == pytest.approx([500000, 6_359_000, 400])


def test_resized_images_take_the_camera_with_a_warning(read):
    ear = Ear()
    found = read(COLMAP, exterior="images.txt", crs=UTM, size=(300, 200), job=Job(ear))
    assert found == exactly((OF_COLMAP + 0.5) / 2 - 0.5) and "600 × 400 pixels is scaled" in ear.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (programs.metashape_calibration().replace(">frame", ">fisheye"), "model 'fisheye'"),
        (programs.metashape_calibration().replace("k4", "p3"), "distortion term p3"),
        (programs.metashape_calibration().replace("f>", "fx>"), "PhotoScan's early form"),
        (programs.metashape_calibration().replace("400", "500"), "600 × 500 pixels.*cropped"),
        ("<opencv_storage/>", "no calibration of Metashape's"),
        (programs.pix4d_cam().replace("\nPy", "\n#"), "no number for Py"),
        (programs.pix4d_cam().replace("Pix4D camera", "camera"), "writes for other programs"),
        (programs.colmap_cameras("OPENCV_FISHEYE"), "image_undistorter"),
        (programs.colmap_cameras("FULL_OPENCV", [*programs.OPENCV, 0, 0.1, 0, 0]), "distortion term k4"),
        (programs.colmap_cameras("PINHOLE"), "is not 4 numbers"),
        (programs.colmap_images(), "Swap the two"),
    ],
    ids=lambda value: value[:24],
)
def test_a_calibration_that_cannot_be_used(read, text, message):
    with pytest.raises(InputError, match=message):
        read({"lens": text, "eo.txt": programs.table()}, "lens", "eo.txt", UTM)


@pytest.mark.parametrize(
    ("files", "changes", "message"),
    [
        ({"c.xml": programs.metashape_cameras()}, {"name": "b.tif"}, "'b' is not aligned"),
        ({"c.xml": programs.metashape_calibration()}, {}, "Swap the two"),
        ({"p_calibrated_camera_parameters.txt": programs.pix4d_parameters(OFFSET)}, {}, r"p_offset\.xyz"),
        (PIX4D, {"crs": None}, "CRS .* is not known"),
        (PIX4D, {"crs": "EPSG:4326"}, "are on a grid"),
        ({**COLMAP, "images.txt": programs.colmap_images(np.array([1.0, 2, 3]))}, {}, "model_aligner"),
    ],
)
def test_poses_that_cannot_be_used(read, files, changes, message):
    with pytest.raises(InputError, match=message):
        read(files, exterior=next(iter(files)), **{"crs": UTM, **changes})


@pytest.mark.parametrize("name", ["cameras.bin", "images.bin"])
def test_a_binary_model_that_is_cut_off(read, tmp_path, name):
    programs.colmap_binary(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-5])
    with pytest.raises(InputError, match=f"{name} is cut off"):
        read({}, exterior="images.bin", crs=UTM)


@pytest.mark.parametrize(("axes", "crs"), [("X/Easting,Y/Northing", UTM), ("X/Longitude,Y/Latitude", WGS84)])
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_metashapes_reference_table_gives_its_crs_and_its_adjusted_values(tmp_path, axes, crs, is_adjusted):
    logged, adjusted = ([*map(float, transform(UTM, crs, x, 5e6)), 300, 10, 1, 2] for x in (500_000, 500_003))
    header = f"#Label,{axes},Z/Altitude,Yaw,Pitch,Roll" + ",X_est,Y_est,Z_est,Yaw_est,Pitch_est,Roll_est" * is_adjusted
    row = ",".join(map(str, ["a.JPG", *logged, *adjusted * is_adjusted]))
    table = saved(tmp_path / "eo.txt", f"# CoordinateSystem: {reference(crs).ExportToWkt()}\n{header}\n{row}\n")
    lens = saved(tmp_path / "c.xml", programs.metashape_calibration())
    (frame,), _ = read_frames(frames(tmp_path, "a.tif", size=SIZE), lens, table, None)
    assert frame.position == pytest.approx([500_000 + 3 * is_adjusted, 5e6, 300], abs=1e-3)
    assert frame.accuracy == (None if is_adjusted else LOGGED_POSE)
