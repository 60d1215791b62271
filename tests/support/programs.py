"""One oblique frame as other programs write it, with its pixels worked out by each program's published formulas."""

import struct

import numpy as np
from osgeo import osr
from scipy.spatial.transform import Rotation

from terraroof.algorithms.geometry.crs import reference

UTM = "EPSG:32633"
SIZE = (600, 400)
CENTRE = np.array([340000.5, 6650000.25, 400.0])  # far from the zone's meridian, so that grid north is 3° off
TO_CAMERA = np.diag([1, -1, -1]) @ Rotation.from_euler("xyz", [12, -7, 63], degrees=True).as_matrix()  # z forwards
GROUND = CENTRE + np.array([[0, 0, -300], [60, -40, -290], [-90, 30, -310], [10, 70, -280]])
FOCAL, PRINCIPAL = 500.0, (303.5, 197.25)  # pixels, from the image's corner
RADIAL, TANGENTIAL = (-0.1, 0.05, -0.02), (0.004, -0.007)  # in OpenCV's order
METASHAPE = {
    "f": FOCAL,
    "cx": 3.5,
    "cy": -2.75,
    "b1": 4,
    "b2": -3,
    "k1": -0.1,
    "k2": 0.05,
    "k4": 0.4,
    "p1": 0.004,
    "p2": -0.007,
}


def words(values):
    return " ".join(repr(float(value)) for value in np.ravel(values))


def _tangents():
    x, y, z = TO_CAMERA @ (GROUND - CENTRE).T
    return x / z, y / z, (x * x + y * y) / (z * z)


def opencv_pixels(focal=(FOCAL, FOCAL), radial=RADIAL, tangential=TANGENTIAL):
    """COLMAP's and Pix4D's formula, less the half pixel from the corner to the first centre."""
    (x, y, r2), (k1, k2, k3), (p1, p2) = _tangents(), radial, tangential
    factor = 1 + k1 * r2 + k2 * r2**2 + k3 * r2**3
    u = focal[0] * (x * factor + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)) + PRINCIPAL[0]
    v = focal[1] * (y * factor + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)) + PRINCIPAL[1]
    return np.array([u, v]) - 0.5


def metashape_pixels():
    (x, y, r2), terms = _tangents(), METASHAPE
    factor = 1 + terms["k1"] * r2 + terms["k2"] * r2**2 + terms["k4"] * r2**4
    bent_x = x * factor + terms["p1"] * (r2 + 2 * x * x) + 2 * terms["p2"] * x * y
    bent_y = y * factor + terms["p2"] * (r2 + 2 * y * y) + 2 * terms["p1"] * x * y
    u = SIZE[0] * 0.5 + terms["cx"] + bent_x * terms["f"] + bent_x * terms["b1"] + bent_y * terms["b2"]
    return np.array([u, SIZE[1] * 0.5 + terms["cy"] + bent_y * terms["f"]]) - 0.5


def geocentric_pose():
    """The camera's centre and its rotation from geocentric axes, by PROJ."""
    operation = osr.CoordinateTransformation(reference(UTM), reference("EPSG:4978"))
    centre, *steps = np.array(operation.TransformPoints((CENTRE + np.eye(4, 3, -1)).tolist()))
    axes = (steps - centre) / np.linalg.norm(steps - centre, axis=1)[:, None]
    return centre, TO_CAMERA @ axes


def table():
    omega, phi, kappa = Rotation.from_matrix(TO_CAMERA.T @ np.diag([1, -1, -1])).as_euler("XYZ", degrees=True)
    return f"imageName X Y Z Omega Phi Kappa\na.JPG {words([*CENTRE, omega, phi, kappa])}\n"


def _metashape_terms():
    return "".join(f"<{name}>{value}</{name}>\n" for name, value in METASHAPE.items())


def metashape_calibration():
    size = "<width>{}</width><height>{}</height>".format(*SIZE)
    return (
        f'<?xml version="1.0"?>\n<calibration>\n<projection>frame</projection>{size}{_metashape_terms()}</calibration>'
    )


def metashape_cameras(is_geocentric=True, in_component=True):
    centre, to_camera = geocentric_pose() if is_geocentric else (CENTRE, TO_CAMERA)
    scale, to_world, origin = 12.5, Rotation.from_rotvec([0.3, 1, -2]).as_matrix(), centre + 40
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = to_world.T @ to_camera.T, to_world.T @ (centre - origin) / scale
    transform = (
        f"<transform><rotation>{words(to_world)}</rotation><translation>{words(origin)}</translation>"
        f"<scale>{scale}</scale></transform>"
    )
    resolution = '<resolution width="{}" height="{}"/>'.format(*SIZE)
    crs = reference(UTM).ExportToWkt() if is_geocentric else 'LOCAL_CS["Local",LOCAL_DATUM["Local",0],UNIT["metre",1]]'
    return f"""<document version="2.0.0"><chunk label="Chunk 1">
<sensors><sensor id="0" label="FC (8.8mm)" type="frame">{resolution}
<calibration type="frame" class="initial">{resolution}<f>400</f></calibration>
<calibration type="frame" class="adjusted">{resolution}{_metashape_terms()}</calibration></sensor></sensors>
<components><component id="0">{transform * in_component}</component></components>
<cameras><group id="0"><camera id="0" sensor_id="0" component_id="0" label="a"><transform>{words(pose)}</transform>
<reference x="1" y="2" z="3"/></camera></group><camera id="1" sensor_id="0" label="b"/></cameras>
{transform * (not in_component)}<reference>{crs}</reference></chunk></document>"""


def pix4d_cam(millimetres=0.022):
    values = [FOCAL * millimetres, *np.multiply(PRINCIPAL, millimetres), *RADIAL, *TANGENTIAL]
    lines = [f"{key} {value}" for key, value in zip(("F", "Px", "Py", "K1", "K2", "K3", "T1", "T2"), values)]
    sensor = "#Focal Length mm assuming a sensor width of {}x{}mm".format(*np.multiply(SIZE, millimetres))
    return "\n".join(["Pix4D camera calibration file 0", sensor, lines[0], "#Principal Point mm", *lines[1:]]) + "\n"


def pix4d_parameters(offset):
    rows = [
        [FOCAL, 0, PRINCIPAL[0]],
        [0, FOCAL, PRINCIPAL[1]],
        [0, 0, 1],
        RADIAL,
        TANGENTIAL,
        CENTRE - offset,
        *TO_CAMERA,
    ]
    heading = "fileName imageWidth imageHeight \ncamera matrix K [3x3]\ncamera model m = K [R|-Rt] X\n\n"
    return heading + "a.JPG {} {}\n".format(*SIZE) + "\n".join(map(words, rows)) + "\n"


OPENCV = [FOCAL, FOCAL + 3, *PRINCIPAL, *RADIAL[:2], *TANGENTIAL]


def colmap_cameras(model="OPENCV", parameters=OPENCV):
    return f"# Camera list with one line of data per camera:\n7 {model} {SIZE[0]} {SIZE[1]} {words(parameters)}\n"


def _colmap_pose(centre, to_camera):
    rotation = Rotation.from_matrix(to_camera)
    return [*np.roll(rotation.as_quat(), 1), *-rotation.apply(centre)]


def colmap_images(centre=CENTRE, to_camera=TO_CAMERA):
    pose, keypoints = words(_colmap_pose(centre, to_camera)), "1 0 0 0 0 1 2 3 4 5.5 6 -1"
    return (
        f"# Image list with two lines of data per image:\n3 {pose} 7 b.jpg\n\n1 {pose} 7 flight 1/a.jpg\n{keypoints}\n"
    )


def colmap_binary(folder):
    (folder / "cameras.bin").write_bytes(struct.pack("<QiiQQ8d", 1, 7, 4, *SIZE, *OPENCV))
    pose = struct.pack("<i7di", 1, *_colmap_pose(CENTRE, TO_CAMERA), 7)
    images = [pose + name + struct.pack("<Qddq", 1, 5.5, 6, -1) for name in (b"b.jpg\0", b"a.jpg\0")]
    (folder / "images.bin").write_bytes(struct.pack("<Q", 2) + b"".join(images))
