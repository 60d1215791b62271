"""Cameras with made-up observations, for testing the bundle adjustment without matching any image."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from support.scenes import simulated
from terraroof.algorithms.formats.views import open_block
from terraroof.algorithms.geometry.frame import LOGGED_POSE
from terraroof.algorithms.orientation.observations import ControlPoint, TiePoints


def satellites():
    return open_block([simulated() / f"view_{number}.tif" for number in (1, 2)]).views


def flight():
    return simulated(camera="frame", views=4, density=0, map_images=False)


def frames():
    folder = flight().folder
    return open_block(sorted(folder.glob("frame_*.tif")), folder / "interior.yaml", folder / "exterior.csv").views


def town_points(random, count):
    """(count, 3), in the middle of the simulated town, with its range of heights."""
    centre = simulated().scene.centre
    return np.column_stack([centre + random.uniform(-55, 55, (count, 2)), random.uniform(125, 150, count)])


def pixels(view, points, random=None, noise=0.0):
    exact = np.transpose(view.camera.project(*np.transpose(points)))
    return exact + random.normal(0, noise, exact.shape) if noise else exact


def tie_points(views, points, random, noise=0.15):
    """Between the first view and each other one."""
    seen = [pixels(view, points, random, noise) for view in views]
    return {(0, other): TiePoints(seen[0], seen[other], points) for other in range(1, len(views))}


def control_points(views, points, random=None, noise=0.0):
    seen = np.array([pixels(view, points, random, noise) for view in views])
    return [ControlPoint(f"p{n}", point, np.arange(len(views)), seen[:, n]) for n, point in enumerate(points)]


def mispointed(view, columns, rows, stretch=0.0):
    correction = np.array([[stretch, 0, columns], [0, stretch, rows]])
    return replace(view, camera=replace(view.camera, correction=correction))


def logged(view, random):
    """A frame with the errors of a drone's log."""
    frame = view.camera.sensor
    turn = Rotation.from_rotvec(np.radians(random.normal(0, LOGGED_POSE.angle, 3) * (1, 1, 3))).as_matrix()
    position = frame.position + random.normal(0, LOGGED_POSE.position, 3) * (1, 1, 1.5)
    rough = replace(frame, position=position, rotation=turn @ frame.rotation, accuracy=LOGGED_POSE)
    return replace(view, camera=replace(view.camera, sensor=rough))


def write_control(path, views, points, names=None, wrong=(), crs=None):
    """gcp_list.txt of the points as the true `views` show them. The `wrong` ones are marked 12 columns off."""
    lines = [crs or simulated().scene.crs.replace("\n", "")]
    for number, view in enumerate(views):
        for index, (point, pixel) in enumerate(zip(points, pixels(view, points) + 0.5)):
            name = (names or [each.name for each in views])[number]
            label = f"CHK{index}" if index == len(points) - 1 else f"p{index}"
            if view.holds(*pixel):
                lines.append(" ".join(map(str, [*point, pixel[0] + 12 * (index in wrong), pixel[1], name, label])))
    path.write_text("\n".join(lines))
    return path
