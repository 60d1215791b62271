"""Moving the canvas so that it shows what an action was about, and no more often than that needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qgis.core import QgsCsException
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QPointF, QRectF

from ...algorithms.shadows.draft import Draft
from .overlay import Overlay
from .store import FeatureEdit, moved

LEAST_SHARE = 0.1  # of the canvas: a building and its shadow that take less are zoomed to,
FRAMED_SHARE = 0.55  # so that they take this much,
GREATEST_ZOOM = 6.0  # screen pixels for one of the image; but no closer than this, where it is all blocks
LIKELY_HEIGHT = 25.0  # metres: a wrong height is often far too low, so there is room for this shadow too
MOST_FLASHED = 200  # of the buildings that a step changed


def bring_into_view(canvas: QgsMapCanvas, overlay: Overlay, draft: Draft, always: bool) -> None:
    """Pan and zoom to the open building: `always`, or only if it is not well in view."""
    matrix = overlay.to_screen()
    if matrix is None:
        return
    drawn, view = overlay.extent(), QRectF(canvas.viewport().rect())
    if not always and _share(drawn, view) >= LEAST_SHARE and view.contains(drawn):
        return
    far_tip = matrix.map(QPointF(*draft.scene.to_pixels(draft.tips(np.array([LIKELY_HEIGHT])))[0]))
    wanted = drawn.united(QRectF(far_tip, far_tip + QPointF(1, 1)))
    zoom = abs(matrix.determinant()) ** 0.5
    middle = canvas.getCoordinateTransform().toMapCoordinatesF(wanted.center().x(), wanted.center().y())
    canvas.zoomByFactor(max(_share(wanted, view) / FRAMED_SHARE, zoom / GREATEST_ZOOM), middle)


def _share(part: QRectF, view: QRectF) -> float:
    return max(part.width() / max(view.width(), 1), part.height() / max(view.height(), 1))


def flash_edits(canvas: QgsMapCanvas, edits: Sequence[FeatureEdit]) -> None:
    """Flash the buildings that an undone or redone step changed, and bring one into view if none is."""
    crs = canvas.mapSettings().destinationCrs()
    try:
        places = [moved(edit.place, edit.place.crs(), crs) for edit in edits[:MOST_FLASHED]]
    except QgsCsException:
        return
    if not any(place.intersects(canvas.extent()) for place in places):
        canvas.setCenter(places[0].boundingBox().center())
        canvas.refresh()
    canvas.flashGeometries(places, crs, flashes=1)
