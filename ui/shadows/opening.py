"""The actions that open a building: drawing it, clicking it, or picking it from a layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsFeatureRequest, QgsGeometry, QgsPointXY, QgsRectangle
from shapely.geometry import Point

from ...algorithms.angles.pipeline import Angles
from ...algorithms.errors import InputError
from ...algorithms.shadows.draft import GivenOutline, OffImageError, place, scene_near, start_draft, surroundings
from ...algorithms.shadows.outline import OutlineKind
from ...algorithms.shadows.refitting import given_outline
from ...algorithms.shadows.result import HeightFit
from ...algorithms.shadows.stored import LayerKind, StoredBuilding, index_of, same_angles, same_view, twin_of
from ...processing_provider.tables import to_shapely
from .bench import Bench
from .imagery import ShownImage
from .runner import Steps
from .seeding import roof_under
from .store import FeatureKey, LayerStore, moved
from .storing import NEEDS_GROUND, leave_open
from .work import OpenBuilding

PICK_REACH = 200.0  # metres from a roof to its footprint, at most
OPENING = "opening a building"


def required_angles(bench: Bench) -> Angles:
    """The four angles, or an InputError that says where in the dock to give them."""
    bench.required_image()
    try:
        return bench.findings.require()
    except InputError as error:
        if not bench.findings.missing:
            raise
        bench.needs_setup.emit()
        raise InputError(
            f"The angles of the sun and the sensor are not known for {bench.findings.subject}. On the Image tab, "
            "type them, or press Find the angles."
        ) from error


def placed_on_image(
    bench: Bench, geometry: QgsGeometry, crs: QgsCoordinateReferenceSystem, kind: OutlineKind
) -> Steps[tuple[ShownImage, GivenOutline]]:
    """The image around an outline, and the outline on it. QGIS moves it, so that it lands where QGIS shows it."""
    layer = bench.required_image()
    crs = crs if crs.isValid() else layer.crs()
    on_layer = moved(geometry, crs, layer.crs())
    if on_layer.isEmpty() or not on_layer.boundingBox().isFinite():
        raise OffImageError("This outline is not on the image, or it encloses nothing.")
    shown = yield from bench.image_near(on_layer.boundingBox().center())
    if kind is OutlineKind.FOOTPRINT:
        on_layer = moved(geometry, crs, shown.crs_of(kind))
    return shown, GivenOutline(to_shapely(on_layer), kind)


def fitted(
    bench: Bench,
    shown: ShownImage,
    given: GivenOutline,
    stored: FeatureKey | None = None,
    shift: np.ndarray | None = None,
    result: HeightFit | None = None,
) -> Steps[OpenBuilding]:
    """An outline fitted among the stored buildings. Unless `stored` says which it is, its twin is looked for."""
    image, directions = shown.image, required_angles(bench)
    outline = yield lambda _job: place(image, directions, given)
    read = bench.buildings_within(surroundings(image, outline), image.space.crs)
    around = yield lambda _job: read()

    def fit_as(key: FeatureKey | None) -> OpenBuilding:
        neighbours = index_of(image, outline.scene, [each for each in around if each.key != key])
        return OpenBuilding(start_draft(image, directions, outline, neighbours, shift, result), shown, stored=key)

    def twin_at(height: float | None) -> Any:
        twin = twin_of(image, outline, height, around)
        return twin and twin.key

    def fit(_job: object) -> OpenBuilding:
        building = fit_as(stored or twin_at(None))
        twin = None if building.stored else twin_at(building.draft.result.height)
        return fit_as(twin) if twin else building

    return (yield fit)


def is_from_this_image(bench: Bench, building: StoredBuilding) -> bool:
    """Whether a row was measured in the image that is chosen, as far as can be told."""
    if building.values.get("image") == bench.required_image().name():
        return True
    return building.directions is None or same_view(building.directions, required_angles(bench))


def stored_building(bench: Bench, key: FeatureKey) -> Steps[OpenBuilding]:
    """A row as it stands, with a new fit behind it for the plot and for Automatic."""
    layer, feature = key.store.layer(), key.store.feature(key)
    if layer is None or feature is None:
        raise OffImageError("That building is no longer in its layer.")
    directions = required_angles(bench)
    shown, _ = yield from placed_on_image(bench, feature.geometry(), layer.crs(), OutlineKind.FOOTPRINT)
    row = key.store.building(key, shown.image.space.crs)
    if row is None:
        raise OffImageError("That building encloses nothing.")
    given, shift = GivenOutline(row.footprint, OutlineKind.FOOTPRINT), None
    if is_from_this_image(bench, row):
        default = OutlineKind(bool(bench.state.outline_kind))
        given = yield lambda _job: given_outline(shown.image, directions, row, default)
        shift = row.shift
    if shift is None and row.directions is None:
        shift = np.zeros(2)  # a shift that suits the new fit would not suit the stored height
    building = yield from fitted(bench, shown, given, key, shift, row.result(shown.image))
    if row.directions and not same_angles(row.directions, directions):
        bench.say("It was measured with other angles. Automatic fits it with today's.")
    if row.ground_z is not None and building.draft.scene.terrain is None and not shown.image.is_raw:
        bench.warn("It was measured on a DEM. Choose that on the Image tab, or its shadow is drawn on level ground.")
    return replace(building, source=str(row.values.get("source") or ""), is_as_stored=True)


def layer_building(bench: Bench, key: FeatureKey) -> Steps[OpenBuilding]:
    """A feature of the chosen layer: a row of ours as it stands, or an outline fitted anew."""
    if key.store.has_heights:
        return replace((yield from stored_building(bench, key)), origin=key)
    layer, feature = key.store.layer(), key.store.feature(key)
    if layer is None or feature is None:
        raise OffImageError("That outline is no longer in its layer.")
    source = f"{layer.name()}:{feature.id()}"
    kind = OutlineKind(bool(bench.state.outline_kind))
    shown, given = yield from placed_on_image(bench, feature.geometry(), layer.crs(), kind)
    building = yield from fitted(bench, shown, given)
    if building.stored:
        building = yield from stored_building(bench, building.stored)
    return replace(building, source=source, origin=key)


def show(bench: Bench, building: OpenBuilding, label: str = OPENING, **changes: Any) -> None:
    """Make a building the open one."""
    bench.commit(label, open=building, **changes)
    bench.opened.emit("queue" in changes)
    if building.lacks_ground:
        bench.needs_setup.emit()
        bench.warn(NEEDS_GROUND.format(building.shown.name))
    if building.stored and not building.is_as_stored:
        bench.say("A building is stored there already. Accepting this one replaces it.")


def draw(bench: Bench, corners: Sequence[QgsPointXY]) -> Steps[None]:
    """Open the roof with these corners on the canvas."""
    if len(corners) < 3:
        raise InputError("A roof needs at least three corners.")
    geometry = QgsGeometry.fromPolygonXY([list(corners)])
    bench.look_at(geometry.boundingBox().center())
    required_angles(bench)
    leave_open(bench)
    shown, given = yield from placed_on_image(
        bench, geometry, bench.canvas.mapSettings().destinationCrs(), OutlineKind.ROOF
    )
    building = yield from fitted(bench, shown, given)
    show(bench, replace(building, is_touched=True), "drawing a roof")


def stored_at(bench: Bench, shown: ShownImage, point: QgsPointXY) -> Steps[FeatureKey | None]:
    """The stored building whose roof, or else whose foot, the image shows at a point of its layer's CRS."""
    image, directions = shown.image, required_angles(bench)
    pixel = image.pixels_at(np.array([[point.x(), point.y()]]))[0]
    scene = yield lambda _job: scene_near(image, directions, OutlineKind.ROOF, pixel)
    view = scene.to_view(pixel)
    ground = scene.point_on(view, scene.landing(view, scene.sensor), scene.sensor)
    bounds = (*(ground - PICK_REACH) / image.scale, *(ground + PICK_REACH) / image.scale)
    read = bench.buildings_within(bounds, image.space.crs)

    def find(_job: object) -> FeatureKey | None:
        blocks = sorted(((each.block(image, scene), each.key) for each in read()), key=lambda pair: -pair[0].top)
        found = [key for block, key in blocks if block.roof_in(scene).contains(Point(view))]
        found += [key for block, key in blocks if block.footprint.contains(Point(ground))]
        return cast(FeatureKey, found[0]) if found else None

    return (yield find)


def feature_under(bench: Bench, store: LayerStore, point: QgsPointXY) -> FeatureKey | None:
    """The smallest feature that the map draws of a layer at a point of the canvas."""
    if (layer := store.shown()) is None or store.kind is LayerKind.PARTS:
        return None
    place_in_layer = bench.canvas.mapSettings().mapToLayerCoordinates(layer, point)
    near = layer.getFeatures(QgsFeatureRequest(QgsRectangle(place_in_layer, place_in_layer)))
    found = [feature for feature in near if feature.geometry().contains(place_in_layer)]
    return store.key_of(min(found, key=lambda feature: feature.geometry().area()).id()) if found else None


def click(bench: Bench, point: QgsPointXY, outlines_roofs: bool) -> Steps[None]:
    """Reopen the stored building at a point of the canvas. Else outline the roof there, or pick the layer's outline."""
    bench.look_at(point)
    directions = required_angles(bench)
    (on_image,) = bench.on_image([point])
    shown = yield from bench.image_near(on_image)
    stored = yield from stored_at(bench, shown, on_image)
    picked = None
    if not stored and not outlines_roofs:
        picked = feature_under(bench, bench.chosen, point) or feature_under(bench, bench.results, point)
    if key := stored or picked:
        if bench.open and key in (bench.open.stored, bench.open.origin):
            return
        leave_open(bench)
        show(bench, (yield from stored_building(bench, key) if stored else layer_building(bench, key)))
    elif outlines_roofs:
        inside = ((on_image.x(), on_image.y()),)
        roof, is_doubtful = yield lambda _job: roof_under(shown.image, inside, (), directions.sun_azimuth)
        leave_open(bench)
        building = yield from fitted(bench, shown, GivenOutline(roof, OutlineKind.ROOF))
        show(bench, replace(building, inside=inside), "outlining a roof")
        if is_doubtful:
            bench.warn(
                "This outline is doubtful. Shift-click adds a part, Ctrl-click takes one away; or drag its corners."
            )
    else:
        advice = (
            "" if bench.outlines is not None else " Choose a layer on the Review tab to pick from, or use One click."
        )
        raise InputError(f"There is no building there.{advice}")
