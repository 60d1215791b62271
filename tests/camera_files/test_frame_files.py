import json
import unicodedata

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support.camera_files import ENCODINGS, frames, saved
from support.scenes import simulated
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.frame_files import read_frames
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.crs import WGS84, reference, same_crs, transform
from terraroof.algorithms.geometry.frame import Lens, rotation_from_opk

UTM = "EPSG:32633"
CAMERA = "wide:\n  type: pinhole\n  im_size: [60, 40]\n  focal_len: 50\n  sensor_size: [36, 24]\n"
HEADER = "filename,x,y,z,omega,phi,kappa\n"
ROWS = "a,300000.5,6650000.25,900,1.5,-2.5,91\nb,300100.5,6650000.25,901,0.5,2.5,-89\n"  # far from the zone's meridian
TRUTH = [([300000.5, 6650000.25, 900], [1.5, -2.5, 91]), ([300100.5, 6650000.25, 901], [0.5, 2.5, -89])]


@pytest.fixture
def read(tmp_path):
    def read(table=HEADER + ROWS, camera=CAMERA, crs=UTM, names=("a.tif", "b.tif"), file="eo.csv", **saving):
        interior = camera and saved(tmp_path / "camera.yaml", camera, **saving)
        exterior = table and saved(tmp_path / file, table, **saving)
        return read_frames(frames(tmp_path, *names), interior, exterior, crs)

    return read


def assert_true(found, metres=1e-6, degrees=1e-6):
    assert len(found) == len(TRUTH)
    for frame, (position, angles) in zip(found, TRUTH):
        assert same_crs(frame.crs, UTM)
        assert frame.position == pytest.approx(position, abs=metres)
        assert degrees_apart(frame.rotation, rotation_from_opk(*angles)) < degrees


def degrees_apart(first, second):
    return np.degrees(Rotation.from_matrix(first.T @ second).magnitude())


def true_north(x, y):
    """The rotation from the UTM grid to east and north, from the step between two points on a meridian."""
    lon, lat = transform(UTM, WGS84, x, y)
    east, north = np.subtract(transform(WGS84, UTM, lon, lat + 1e-5), (x, y))
    return rotation_from_opk(0, 0, np.degrees(np.arctan2(east, north)))


def table_of(header, rows):
    return "\n".join([header, *(",".join(map(str, [name, *row])) for name, row in zip("ab", rows))])


TABLES = {
    "plain": HEADER + ROWS,
    "no header": ROWS.replace(",", "  "),
    "tabs": (HEADER + ROWS).replace(",", "\t"),
    "decimal commas": (HEADER + ROWS).replace(",", ";").replace(".", ","),
    "single quotes": "'filename' 'x' 'y' 'z' 'omega' 'phi' 'kappa'\n" + ROWS.replace(",", " ").replace("a ", "'a' "),
    "title and gaps": "[Block 7] final, adjusted\n\n"
    + HEADER
    + ",,,\n"
    + ROWS.replace("\n", "\n  \n")
    + "End of list\n",
    "other spellings": "Image Name, Easting (m), NORTHING [m], Altitude_m, Omega (°), PHI, Kappa (deg)\n" + ROWS,
    "units among spaces": "photo x (m) y (m) z (m) omega (deg) phi (deg) kappa (deg)\n" + ROWS.replace(",", " "),
    "metashape": "# Cameras (2)\n# PhotoID, X, Y, Z, Omega, Phi, Kappa\n" + ROWS.replace(",", "\t"),
    "columns reversed": "\n".join(",".join(line.split(",")[::-1]) for line in (HEADER + ROWS).split()),
    "paths and extensions": HEADER + ROWS.replace("a,", "D:\\flight 1\\A.JPG,").replace("b,", "raw/b.tif,"),
    "an unused row is bad": HEADER + ROWS + "c,n/a,,,,,\n",
    "a row twice": HEADER + ROWS + HEADER + ROWS,
    "radians": table_of("filename,x,y,z,omega (rad),phi,kappa", [[*p, *np.radians(a)] for p, a in TRUTH]),
    "a row of units": table_of(HEADER + ",m,m,m,gon,gon,gon", [[*p, *np.divide(a, 0.9)] for p, a in TRUTH]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_table_as_people_save_it(read, table):
    assert_true(read(table)[0])


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(read, encoding, newline):
    found, _ = read(encoding=encoding, newline=newline)
    assert_true(found)
    assert found[0].lens.focal_x == pytest.approx(50 / 36 * 60)


@pytest.mark.parametrize(
    ("encoding", "form"), [("utf-8", "NFC"), ("utf-8", "NFD"), ("cp949", "NFC"), ("utf-16", "NFC")]
)
def test_korean_names(read, encoding, form):
    table = unicodedata.normalize(form, HEADER + ROWS.replace("a,", "대전 1,").replace("b,", "부산 1,"))
    assert_true(read(table, names=("대전 1.tif", "부산 1.tif"), encoding=encoding)[0])


def test_frames_come_in_the_images_order_and_names_may_hold_dots(read):
    found, datum = read(HEADER + ROWS.replace("a,", "run.1,").replace("b,", "run.2,"), names=("run.2.tif", "run.1.tif"))
    assert_true(found[::-1])
    assert datum == ""


def test_the_prj_wins_and_names_the_datum(read, tmp_path):
    saved(tmp_path / "EO.PRJ", reference(f"{UTM}+5773").ExportToWkt(), "utf-8-sig")
    found, datum = read(crs="EPSG:32610")
    assert_true(found)
    assert datum == "EGM96 height"


@pytest.mark.parametrize(
    ("crs", "z", "metres"), [("2229", "z", 1200 / 3937), ("2229", "z (m)", 1), ("2229+5703", "z", 1)]
)
def test_heights_become_metres_in_a_crs_of_feet(read, crs, z, metres):
    (frame,), _ = read(
        f"filename,x,y,{z},omega,phi,kappa\na,6480000,1840000,3000,0,0,0", crs=f"EPSG:{crs}", names=["a.tif"]
    )
    assert frame.position == pytest.approx([6480000, 1840000, 3000 * metres])
    assert frame.unit == pytest.approx(1200 / 3937)


@pytest.mark.parametrize(("crs", "axes"), [("EPSG:3857", "x,y"), (WGS84, "x,y"), (None, "lon,lat")])
def test_degrees_and_web_mercator_move_to_utm_with_their_angles(read, crs, axes):
    rows = []
    for (x, y, z), angles in TRUTH:
        turned = Rotation.from_matrix(true_north(x, y) @ rotation_from_opk(*angles)).as_euler("XYZ", degrees=True)
        rows.append([*transform(UTM, crs or WGS84, x, y), z, *turned])
    table = table_of(f"filename,{axes},z,omega,phi,kappa", rows)
    found, _ = read(table, crs=crs)
    for frame, (position, angles) in zip(found, TRUTH):
        assert same_crs(frame.crs, "EPSG:32632")  # the positions lie just west of zone 33
        assert transform(frame.crs, UTM, *frame.position[:2]) == pytest.approx(position[:2], abs=1e-3)
        ground = transform(frame.crs, UTM, *frame.locate(10.0, 5.0, 0.0))
        truth = type(frame)(frame.lens, np.array(position), rotation_from_opk(*angles), UTM).locate(10.0, 5.0, 0.0)
        assert ground == pytest.approx(truth, abs=0.1)  # unturned angles would miss by 15 m or more


@pytest.mark.parametrize(
    ("angles", "pixel", "bearing"),
    [
        ("0,0,0", (29.5, 0), 0),
        ("0,0,90", (29.5, 0), 90),
        ("0,30,120", (29.5, 19.5), 120),
        ("20,0,0", (29.5, 19.5), 270),
    ],
)
def test_roll_pitch_and_yaw_are_an_aircrafts_from_true_north(read, angles, pixel, bearing):
    (frame,), _ = read(f"filename,latitude,longitude,altitude,roll,pitch,yaw\na,60,17.9,500,{angles}", names=["a.tif"])
    lon, lat = transform(frame.crs, WGS84, *frame.locate(*pixel, 0.0))
    seen = np.degrees(np.arctan2((lon - 17.9) * np.cos(np.radians(60)), lat - 60))
    assert (seen - bearing + 180) % 360 - 180 == pytest.approx(0, abs=0.1)


def geojson(scale=np.pi / 180, **collection):
    entries = [{"filename": n, "xyz": p, "opk": np.multiply(a, scale).tolist()} for n, (p, a) in zip("ab", TRUTH)]
    return json.dumps({**collection, "features": [{"properties": entry} for entry in entries]})


def test_geojson(read):
    assert_true(read(geojson(world_crs=UTM), crs=None, file="eo.geojson")[0])


def reconstruction(topocentric, origin=(340000.0, 6650000.0), model="brown"):
    """TRUTH, moved by 40 km into zone 33, after an empty partial reconstruction."""
    lon, lat = map(float, transform(UTM, WGS84, *origin))
    to_true, shots = true_north(*origin), {}
    for name, (position, angles) in zip(("a.jpg", "b.jpg"), TRUTH):
        centre, to_world = np.subtract(position, [300000, 6650000, 0]), rotation_from_opk(*angles)
        gps = to_true @ centre
        centre, to_world = (gps, to_true @ to_world) if topocentric else (centre, to_world)
        to_camera = np.diag([1, -1, -1]) @ to_world.T
        shots[name] = {
            "rotation": Rotation.from_matrix(to_camera).as_rotvec().tolist(),
            "translation": (-to_camera @ centre).tolist(),
            "gps_position": (gps + 3).tolist(),
            "camera": "v2 drone",
        }
    camera = {
        "projection_type": model,
        "width": 60,
        "height": 40,
        "focal_x": 0.8,
        "focal_y": 0.9,
        "c_x": 0.05,
        "k1": -0.1,
    }
    place = {"latitude": lat, "longitude": lon, "altitude": 0}
    return json.dumps(
        [{"cameras": {}, "shots": {}}, {"cameras": {"v2 drone": camera}, "shots": shots, "reference_lla": place}]
    )


@pytest.mark.parametrize("topocentric", [False, True], ids=["OpenDroneMap", "OpenSfM"])
@pytest.mark.parametrize("given", [(True, False), (False, True), (True, True)])
def test_a_reconstruction_stands_alone(tmp_path, topocentric, given):
    path = saved(tmp_path / "reconstruction.json", reconstruction(topocentric))
    found, _ = read_frames(frames(tmp_path, "a.tif", "b.tif"), *(path if flag else None for flag in given), None)
    assert found[0].lens == Lens(60, 40, 48, pytest.approx(54), 32.5, 19.5, k1=-0.1)
    for frame in found:
        frame.position[0] -= 40000
    assert_true(found, metres=0.02, degrees=1e-3)


@pytest.mark.parametrize(
    "camera",
    [
        "# mine\n---\n'wide: 2':\n\tType: Brown  # calibrated\n"
        "\tim_size:\n\t- 60\n\t- 40\n\tfocal_len: 1.5\n\tcy: -0.05\n\tp1: 1e-05\n",
        "type: opencv\nim_size: [60,\n  40]\nfocal_len: [54, 54]\n"
        "sensor_size: [36, 24]\ncy: -0,05\np1: 0.00001\nk4: 0\n",
        "wide: {type: brown, im_size: [60, 40], focal_len: 1.5, cy: -0.05, p1: 1.0e-5}",
        '{"wide": {"projection_type": "brown", "width": 60, "height": 40, "focal": 1.5, "c_y": -0.05, "p1": 1e-5}}',
    ],
)
def test_interior_forms(read, camera):
    assert read(camera=camera)[0][0].lens == Lens(60, 40, 90, 90, 29.5, 16.5, p1=1e-5)


def test_several_cameras_go_by_name_or_by_size(read):
    long = CAMERA.replace("wide", "Long lens").replace("50", "72")
    table = HEADER.replace("\n", ",camera\n") + ROWS.replace("91\n", "91,long lens\n").replace("89\n", "89,wide\n")
    unused = "round:\n  type: fisheye\n  im_size: [9, 9]\n"
    assert [frame.lens.focal_x for frame in read(table, CAMERA + long + unused)[0]] == pytest.approx([120, 250 / 3])
    assert read(camera=CAMERA.replace("60, 40", "90, 60") + long)[0][0].lens.focal_x == pytest.approx(120)
    with pytest.raises(InputError, match=r"nothing says which took a\.tif"):
        read(camera=CAMERA + long)
    with pytest.raises(InputError, match=r"a\.tif was taken with the camera 'long lens'"):
        read(table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": ["a.tif", "stray.tif"]}, r"eo\.csv has no position for stray\.tif"),
        ({"names": ["a.tif", "a.png"]}, "both match"),
        ({"crs": None}, r"CRS .* is not known.*eo\.prj"),
        ({"table": None}, "exterior orientation is missing"),
        ({"camera": None}, r"interior orientation of a\.tif is missing"),
        ({"table": CAMERA, "file": "eo.yaml"}, "Swap the two"),
        ({"table": HEADER}, "no rows"),
        ({"table": HEADER.replace("phi", "tilt") + ROWS}, "no column headed phi"),
        ({"table": "Bild,Rechts,Hoch,Höhe,W1,W2,W3\n" + ROWS}, "Line 1.*not understood"),
        ({"table": ROWS.replace("a,", "a,17.5,")}, "more than six numbers"),
        ({"table": HEADER + ROWS.replace("901", "NaN")}, "Line 3 .* 'NaN' for the z of 'b'"),
        ({"table": HEADER + ROWS.replace("901", '"1,901"')}, "thousands separator"),
        ({"table": HEADER + ROWS.replace(".", ",")}, "more values than there are headings"),
        ({"table": HEADER + ROWS + ROWS.replace("900", "950")}, r"2 different orientations for a\.tif"),
        ({"table": HEADER.replace("x,y", "y,x") + ROWS}, "x and y swapped"),
        ({"table": "name,lat,lon,alt,roll,pitch,yaw\na,127,36,90,0,0,9\nb,127,36,90,0,0,9"}, "swapped"),
        ({"table": "name,lat,lon,alt,roll,pitch,yaw\na,36,127,90,0,-90,9\nb,36,127,90,0,-90,9"}, "add 90°"),
        ({"table": HEADER + "a,15.001,50,900,1,1,90\nb,15.002,50,900,1,1,90"}, "look like degrees"),
        ({"crs": WGS84}, "are not degrees"),
        ({"table": table_of(HEADER, [[*p, *np.radians(a)] for p, a in TRUTH])}, "look like radians"),
        ({"table": geojson(1, world_crs=UTM), "file": "eo.geojson"}, "looks like degrees"),
        ({"table": geojson(), "file": "eo.geojson", "crs": None}, "no world_crs"),
        ({"table": reconstruction(False, model="fisheye"), "file": "r.json", "camera": None}, "model 'fisheye'"),
        ({"table": reconstruction(False).replace("reference_lla", "x"), "file": "r.json"}, "no place on Earth"),
        ({"camera": CAMERA.replace("60, 40", "600, 400")}, r"600 × 400 pixels, but a\.tif has 60 × 40.*resized"),
        ({"camera": CAMERA.replace("36, 24", "24, 36")}, "width first"),
        ({"camera": CAMERA.replace("  sensor_size: [36, 24]\n", "")}, "same unit"),
        ({"camera": CAMERA.replace("  focal_len: 50\n", "")}, "has no focal_len"),
        ({"camera": CAMERA + "  k4: 0.1\n"}, "distortion term k4"),
        ({"camera": CAMERA + "  cx: 29.5\n"}, "offsets from the image's centre"),
        ({"camera": CAMERA + "  distortion: [0.1, 0]\n"}, "unknown entry 'distortion'"),
        ({"camera": CAMERA + "  focal_len: 51\n"}, "Line 6 .* repeats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_their_cause(read, change, message):
    with pytest.raises(InputError, match=message):
        read(**change)


def test_small_angles_in_degrees_are_not_taken_for_radians(read):
    found, _ = read(HEADER + "a,300000,6650000,900,0.4,-0.2,3.1\nb,300100,6650000,900,0.1,0.3,0.02")
    assert degrees_apart(found[0].rotation, rotation_from_opk(0.4, -0.2, 3.1)) < 1e-6


def test_the_simulators_files_orthorectify_onto_its_true_image(run_tool, tmp_path):
    sim = simulated(views=2, camera="frame")
    files = {"INTERIOR": sim / "interior.yaml", "EXTERIOR": sim / "exterior.csv", "DEM": sim / "truth/dsm.tif"}
    run_tool("orthorectify", INPUT=sim / "frame_1.tif", OUTPUT=tmp_path / "ortho.tif", **files)
    truth = open_raster(sim / "truth/ortho.tif")
    made, true = open_raster(tmp_path / "ortho.tif").read_onto(truth.grid).mean(axis=0), truth.read_grey()
    seen = np.isfinite(made + true)
    assert seen.mean() > 0.3
    assert np.corrcoef(made[seen], true[seen])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("folder", "interior", "reference_file", "other", "metres", "degrees"),
    [
        ("ngi", "ngi_int_param.yaml", "ngi_ext_param.geojson", "ngi_xyz_opk.csv", 0.001, 0.001),
        ("ngi", "ngi_int_param.yaml", "ngi_ext_param.geojson", "camera_pos_ori.txt", 0.001, 0.001),
        ("odm", "reconstruction.json", "reconstruction.json", "odm_xyz_opk.csv", 0.001, 0.001),
        ("odm", "reconstruction.json", "reconstruction.json", "odm_lla_rpy.csv", 0.1, 1.5),  # before adjustment
    ],
)
def test_the_forms_of_real_surveys_agree(real_data, folder, interior, reference_file, other, metres, degrees):
    folder = real_data / folder
    images = [open_raster(path) for path in folder.glob("[0-9]*.tif")]
    expected, _ = read_frames(images, folder / interior, folder / reference_file, None)
    found, _ = read_frames(images, folder / interior, folder / other, expected[0].crs)
    assert len(found) == 4
    for frame, wanted in zip(found, expected):
        assert frame.position == pytest.approx(wanted.position, abs=metres)
        assert degrees_apart(frame.rotation, wanted.rotation) < degrees
