"""The unknowns of a bundle adjustment: how each kind of camera may be corrected, and by how much.

A satellite's camera gets an affine correction in its image (Grodecki and Dial, 2003). A frame gets a new position and
attitude, and the frames of one uncalibrated lens share a new focal length and radial distortion. All the cameras also
share one shift on the ground, which takes up what ground control shows of a wrong datum or of a GNSS receiver's bias.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from ..formats.views import View
from ..geometry.camera import Camera
from ..geometry.frame import Frame

OWN, LENS, SHIFT = slice(0, 6), slice(6, 9), slice(9, 12)  # of the unknowns that bear on one view
PER_VIEW = 12
SATELLITE_DRIFT = 1e-4  # pixels for each pixel from the image's middle: a satellite's attitude is that steady
COMPASS_FACTOR = 3.0  # a drone's heading is this many times worse than its tilt
ALTITUDE_FACTOR = 1.5  # and a GNSS receiver's height than its plan
NOMINAL_LENS = (0.03, 0.1, 0.05)  # standard deviations of the focal length, as a share, and of k1 and k2
EARLIER_CALIBRATION = (0.005, 0.01, 0.01)  # the same for a drone's lens, which changes from flight to flight
_SATELLITE_STEPS = np.array([1e-5, 1e-5, 0.01] * 2 + [1.0] * 3 + [0.01] * 3)  # for derivatives: about 0.01 px each
_FRAME_STEPS = np.array([1e-3] * 3 + [1e-5] * 3 + [1e-5] * 3 + [1e-3] * 3)


def frame_of(view: View) -> Frame | None:
    """The view's sensor, if it is a frame camera."""
    sensor = view.camera.sensor
    return sensor if isinstance(sensor, Frame) else None


def has_rough_pose(view: View) -> bool:
    """Whether the view's position and attitude come from a drone's log."""
    frame = frame_of(view)
    return frame is not None and frame.accuracy is not None


def _middle(view: View) -> np.ndarray:
    return np.array([view.image.grid.width / 2, view.image.grid.height / 2])


def _corrected_frame(camera: Camera, frame: Frame, own: np.ndarray, lens_change: np.ndarray) -> Camera:
    lens = frame.lens
    if lens_change.any():
        zoom, k1, k2 = 1 + lens_change[0], lens.k1 + lens_change[1], lens.k2 + lens_change[2]
        lens = replace(lens, focal_x=lens.focal_x * zoom, focal_y=lens.focal_y * zoom, k1=k1, k2=k2)
    position = frame.position + own[:3] / (frame.unit, frame.unit, 1)
    rotation = Rotation.from_rotvec(own[3:]).as_matrix() @ frame.rotation
    return replace(camera, sensor=replace(frame, lens=lens, position=position, rotation=rotation))


def _corrected_satellite(view: View, own: np.ndarray) -> Camera:
    correction = own.reshape(2, 3).copy()
    correction[:, 2] -= correction[:, :2] @ _middle(view)
    return replace(view.camera, correction=view.camera.correction + correction)


def shifted(camera: Camera, shift: np.ndarray, near: np.ndarray) -> Camera:
    """The camera that shows the ground `shift` metres away, in x, y and z, from where this one does.

    For a satellite it is a shift of the image, which is exact at the ground point `near`.
    """
    if not shift.any():
        return camera
    if camera.centre is not None and isinstance(camera.sensor, Frame):
        x, y, z = camera.centre + shift
        return replace(camera, sensor=replace(camera.sensor, position=np.array([*camera.to_sensor(x, y), z])))
    correction = camera.correction.copy()
    correction[:, 2] += np.subtract(camera.project(*near), camera.project(*(near + shift)))
    return replace(camera, correction=correction)


def turned(camera: Camera, rotation: np.ndarray, pivot: np.ndarray) -> Camera:
    """A frame camera after a rotation of all the world about a point. A satellite's is returned as it is."""
    if camera.centre is None or not isinstance(camera.sensor, Frame):
        return camera
    move = rotation @ (camera.centre - pivot) + pivot - camera.centre
    return shifted(
        replace(camera, sensor=replace(camera.sensor, rotation=rotation @ camera.sensor.rotation)), move, pivot
    )


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The layout of one vector that holds all the corrections of a block of views."""

    views: Sequence[View]
    height: float  # of the ground, roughly, in metres

    @cached_property
    def columns(self) -> np.ndarray:
        """(view, PER_VIEW): where in the vector each view's own, its lens's and the shared unknowns stand."""
        lenses = [frame.lens if frame else None for frame in map(frame_of, self.views)]
        distinct = list(dict.fromkeys(lenses))
        count = len(self.views)
        own = np.arange(count * OWN.stop).reshape(count, -1)
        lens = own.size + 3 * np.array([distinct.index(lens) for lens in lenses])[:, None] + np.arange(3)
        shift = np.broadcast_to(lens.max() + 1 + np.arange(3), (count, 3))
        return np.hstack([own, lens, shift])

    @property
    def size(self) -> int:
        """The vector's length."""
        return int(self.columns.max()) + 1

    @cached_property
    def middles(self) -> np.ndarray:
        """(view, 3): the ground in each image's middle."""
        return np.array([view.middle(self.height) for view in self.views])

    def camera(self, number: int, values: np.ndarray) -> Camera:
        """A view's camera, corrected by the PER_VIEW values that bear on it."""
        view = self.views[number]
        frame = frame_of(view)
        if frame:
            camera = _corrected_frame(view.camera, frame, values[OWN], values[LENS])
        else:
            camera = _corrected_satellite(view, values[OWN])
        return shifted(camera, values[SHIFT], self.middles[number])

    def corrected(self, vector: np.ndarray) -> list[View]:
        """All the views, with their corrected cameras."""
        numbered = enumerate(zip(self.views, self.columns))
        return [replace(view, camera=self.camera(number, vector[own])) for number, (view, own) in numbered]

    def derivative_steps(self, number: int) -> np.ndarray:
        """For each value that bears on a view, a change that is small but well above rounding."""
        return _FRAME_STEPS if frame_of(self.views[number]) else _SATELLITE_STEPS

    def _own_priors(self, number: int, pointing_error: float, drift_error: float) -> list[float]:
        view = self.views[number]
        frame = frame_of(view)
        half_image = float(_middle(view).max())
        if frame is None:
            drift = max(SATELLITE_DRIFT, drift_error / half_image)
            return [drift, drift, pointing_error] * 2
        if frame.accuracy:
            position, tilt = frame.accuracy.position, float(np.radians(frame.accuracy.angle))
            return [position, position, ALTITUDE_FACTOR * position, tilt, tilt, COMPASS_FACTOR * tilt]
        tilt = pointing_error / frame.lens.focal_x
        position = tilt * abs(frame.position[2] - self.height)
        return [position, position, position, tilt, tilt, pointing_error / half_image]

    def priors(self, pointing_error: float, drift_error: float = 0.0) -> np.ndarray:
        """The standard deviation of each unknown; 0 holds it still, as it does the shared shift.

        Both errors are in pixels: how far the cameras were seen to be off, and how much that changes from a satellite
        image's middle to its edge. Cameras that already agree are trusted. A looser prior would let noise move them
        along the base, where tie points cannot check them, and that shifts every height.
        """
        priors = np.zeros(self.size)
        for number, (view, columns) in enumerate(zip(self.views, self.columns)):
            priors[columns[OWN]] = self._own_priors(number, pointing_error, drift_error)
            frame = frame_of(view)
            if frame and (frame.nominal_lens or frame.accuracy):
                priors[columns[LENS]] = NOMINAL_LENS if frame.nominal_lens else EARLIER_CALIBRATION
        return priors
