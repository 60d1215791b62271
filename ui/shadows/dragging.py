"""What the pointer can take hold of on the open building, and what dragging it does."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from qgis.PyQt.QtCore import QPointF, Qt
from qgis.PyQt.QtGui import QTransform
from shapely import affinity

from ...algorithms.shadows import reshaping
from ...algorithms.shadows.draft import Draft
from . import correcting
from .bench import Bench
from .overlay import Overlay

POINT_REACH, SIDE_REACH = 9.0, 4.0  # screen pixels within which a handle, or a side, is taken hold of
POINT_SLACK, AREA_SLACK = 2, 5  # screen pixels


class Handle(Enum):
    """Each is named for what dragging it does."""

    TIP = "setting the height"
    SHADOW = "dragging the shadow"
    RIDGE = "setting the ridge"
    CORNER = "moving a corner"
    SIDE = "adding a corner"
    ROOF = "moving the outline"


CURSORS = {
    Handle.TIP: Qt.CursorShape.SizeVerCursor,
    Handle.SHADOW: Qt.CursorShape.SizeVerCursor,
    Handle.RIDGE: Qt.CursorShape.SizeVerCursor,
    Handle.CORNER: Qt.CursorShape.PointingHandCursor,
    Handle.SIDE: Qt.CursorShape.DragCopyCursor,
    Handle.ROOF: Qt.CursorShape.SizeAllCursor,
}


def _on_screen(matrix: QTransform, pixels: np.ndarray) -> np.ndarray:
    axes = np.array([[matrix.m11(), matrix.m12()], [matrix.m21(), matrix.m22()]])
    return pixels @ axes + (matrix.dx(), matrix.dy())


def handle_at(overlay: Overlay, position: QPointF) -> tuple[Handle, int] | None:
    """What lies at a place on the canvas, with the number of the corner or the side."""
    if (matrix := overlay.to_screen()) is None:
        return None
    here = np.array([position.x(), position.y()])
    sides = _on_screen(matrix, overlay.sides)
    points = [((Handle.CORNER, number), corner) for number, corner in enumerate(sides[:, 0])]
    for handle, pixel in ((Handle.RIDGE, overlay.ridge_tip), (Handle.TIP, overlay.tip)):
        if pixel is not None:
            points.insert(0, ((handle, 0), _on_screen(matrix, np.array([pixel.x(), pixel.y()]))))
    nearest, place = min(points, key=lambda pair: np.hypot(*pair[1] - here))
    if np.hypot(*place - here) <= POINT_REACH:
        return nearest
    distances, _ = reshaping.distances_to_sides(sides, here)
    if distances.min() <= SIDE_REACH:
        return Handle.SIDE, int(distances.argmin())
    if matrix.map(overlay.roof).contains(position):
        return Handle.ROOF, 0
    is_in_shadow = any(matrix.map(path).contains(position) for path in overlay.shadows.values())
    return (Handle.SHADOW, 0) if is_in_shadow else None


@dataclass
class Drag:
    """From the press to the release. Places are in the scene's view."""

    handle: Handle
    number: int
    first: Draft  # as it was at the press,
    start: np.ndarray  # which was here
    latest: Draft | None = None  # None until the pointer has moved

    def __post_init__(self) -> None:
        self._track = self.first.tip_track() if self.handle in (Handle.TIP, Handle.SHADOW) else None

    @property
    def slack(self) -> int:
        """Screen pixels that the pointer moves before it drags. A point is set finely; an area is also clicked."""
        return POINT_SLACK if self.handle in (Handle.TIP, Handle.RIDGE, Handle.CORNER) else AREA_SLACK

    def move_to(self, place: np.ndarray) -> None:
        """Follow the pointer. Where the outline would cross itself, it stays as it last was."""
        first, step = self.first, place - self.start
        if self._track:
            tip = self._track.at(first.height) + step
            self.latest = first.at(self._track.height_near(tip, (self.latest or first).height))
            return
        if self.handle is Handle.RIDGE:
            self.latest = first.with_ridge(first.ridge_with_tip_moved(step))
            return
        if self.handle is Handle.CORNER:
            corner = reshaping.sides_of(first.roof)[self.number, 0]
            roof = reshaping.move_corner(first.roof, self.number, corner + step)
        elif self.handle is Handle.SIDE:
            roof = reshaping.insert_corner(first.roof, self.number, place)
        else:
            roof = affinity.translate(first.roof, *step)
        if reshaping.is_sound(roof):
            self.latest = first.reshaped(roof)

    def finish(self, bench: Bench) -> None:
        """Make the whole drag one step, unless another building has opened meanwhile."""
        if self.latest is None or bench.open is None or bench.open.draft is not self.first:
            bench.preview(None)
        elif self._track:
            bench.do(correcting.set_height, self.latest.height)
        elif self.handle is Handle.RIDGE:
            bench.do(correcting.set_ridge, self.latest.height + self.latest.result.roof.rise)
        else:
            bench.do(correcting.reshape, self.handle.value, self.latest.roof)
