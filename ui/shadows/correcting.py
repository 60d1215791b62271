"""The actions that correct the open building: its height, its roof and its outline. Each is one step to undo."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY
from shapely.geometry import Point
from shapely.geometry.base import BaseGeometry

from ...algorithms.errors import InputError
from ...algorithms.shadows import reshaping
from ...algorithms.shadows.draft import Draft, scene_near
from ...algorithms.shadows.mensuration import PointPair, measure_edge
from ...algorithms.shadows.outline import OutlineKind
from ...algorithms.shadows.scene import mapped
from .bench import Bench
from .opening import required_angles
from .runner import Steps
from .seeding import roof_under
from .store import moved


def change(bench: Bench, label: str, draft: Draft, **changes: Any) -> None:
    """Put a corrected draft in the open one's place."""
    if bench.open:
        bench.commit(label, open=replace(bench.open, draft=draft, is_touched=True, is_as_stored=False, **changes))


def set_height(bench: Bench, height: float) -> None:
    """Set the eave's height by hand, in metres."""
    if bench.open:
        draft = bench.open.draft.at(height)
        change(bench, f"setting the height to {bench.unit.text(draft.height)}", draft)


def raise_by(bench: Bench, metres: float) -> None:
    """Step the eave's height."""
    if bench.open:
        set_height(bench, round(bench.open.draft.height + metres, 1))


def set_ridge(bench: Bench, height: float) -> None:
    """Set the ridge's height by hand, in metres above the ground."""
    if bench.open and bench.open.draft.result.roof.is_pitched:
        change(bench, f"setting the ridge to {bench.unit.text(height)}", bench.open.draft.with_ridge(height))


def turn_ridge(bench: Bench) -> None:
    """Lay a gable's ridge the other way."""
    if bench.open:
        change(bench, "turning the ridge", bench.open.draft.with_ridge_turned())


def set_form(bench: Bench, kind: str) -> Steps[None]:
    """Give the building a flat, gabled or hipped roof, and match its eave and its ridge to the shadow."""
    if bench.open:
        draft = bench.open.draft
        change(bench, f"making the roof {kind}", (yield lambda _job: draft.with_form(kind)))


def go_automatic(bench: Bench) -> None:
    """Go back to the fitted height."""
    if bench.open:
        change(bench, "going back to the automatic height", bench.open.draft.automatic())


def reshape(bench: Bench, label: str, roof: BaseGeometry, **clicks: Any) -> Steps[None]:
    """Give the roof another outline in the view, and fit it again unless its height was set by hand."""
    if bench.open:
        draft = bench.open.draft.reshaped(roof)
        change(bench, label, draft, is_reshaped=True, **{"inside": (), "outside": (), **clicks})
        change(bench, label, (yield lambda _job: draft.fitted_again()))


def remove_corner(bench: Bench, corner: int) -> Steps[None]:
    """Take one corner out of the roof's outline."""
    if bench.open:
        yield from reshape(bench, "removing a corner", reshaping.remove_corner(bench.open.draft.roof, corner))


def change_part(bench: Bench, point: QgsPointXY, is_added: bool) -> Steps[None]:
    """Add the part of a roof at a point of the canvas to the open one, or take it away."""
    if (building := bench.open) is None:
        raise InputError("Open a building first, and then click the part to add or to take away.")
    draft = building.draft
    canvas_crs = bench.canvas.mapSettings().destinationCrs()
    on_image = moved(QgsGeometry.fromPointXY(point), canvas_crs, building.shown.crs).asPoint()
    click = (on_image.x(), on_image.y())
    in_view = draft.view_at(np.array([click]))[0]
    if draft.roof.contains(Point(in_view)) == is_added:
        raise InputError("That is part of the roof already." if is_added else "That is no part of this roof.")

    def outlined(inside: Sequence[tuple[float, float]], outside: Sequence[tuple[float, float]]) -> BaseGeometry:
        return mapped(roof_under(draft.image, inside, outside, draft.directions[0])[0], draft.view_at)

    def combined(_job: object) -> BaseGeometry:
        """What was drawn, picked or dragged is kept as it is, and only the part comes from the image."""
        pixel_size = draft.scene.pixel_size
        x, y = draft.shown_at(reshaping.far_inside(draft.roof, in_view, pixel_size)[None])[0]
        if not is_added:
            return reshaping.remove_part(draft.roof, outlined([click], [(x, y)]), pixel_size)
        part = outlined([click], [])
        if not part.intersects(draft.roof):  # take as much of what joins the two as lies between them
            between = draft.roof.union(part).convex_hull
            part = part.union(outlined([click, (x, y)], []).intersection(between))
        return reshaping.add_part(draft.roof, part, pixel_size)

    label = "adding a part" if is_added else "taking a part away"
    if building.inside:
        inside = (*building.inside, click) if is_added else building.inside
        outside = building.outside if is_added else (*building.outside, click)
        roof = yield lambda _job: outlined(inside, outside)
        if roof.contains(Point(in_view)) == is_added:
            yield from reshape(bench, label, roof, inside=inside, outside=outside)
            return
    yield from reshape(bench, label, (yield combined))


def measure(bench: Bench, pair: PointPair, points: Sequence[QgsPointXY]) -> Steps[None]:
    """Measure a height between two points of the canvas, and give it to the open building if there is one."""
    if bench.open:
        bench.choose_image(bench.open.shown.layer_id)
    else:
        bench.look_at(points[0])
    directions = required_angles(bench)
    on_image = bench.on_image(points)
    image = (yield from bench.image_near(on_image[0])).image
    pixels = image.pixels_at(np.array([(point.x(), point.y()) for point in on_image]))
    edge = yield lambda _job: measure_edge(scene_near(image, directions, OutlineKind.ROOF, pixels[0]), pair, pixels)
    if bench.open:
        change(bench, f"measuring {pair.value}", bench.open.draft.at(edge.height, edge.sigma))
    advice = "" if bench.open else " To keep a height, open its building first."
    bench.say(f"{pair.value.capitalize()}: {bench.unit.text(edge.height)} ± {bench.unit.text(edge.sigma)}.{advice}")
    if edge.warning:
        bench.warn(edge.warning)
