"""The actions that change the angles or the ground, and fit again what was measured with the old ones."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsFeatureRequest, QgsGeometry, QgsPointXY
from shapely.geometry import Point
from shapely.geometry.base import BaseGeometry

from ...algorithms.angles.pipeline import NAMES, Angles
from ...algorithms.errors import Cancelled, InputError
from ...algorithms.execution.job import Job
from ...algorithms.geometry.polygons import intersection_over_union
from ...algorithms.shadows.calibration import Sighting
from ...algorithms.shadows.draft import GivenOutline, working_shapes
from ...algorithms.shadows.orientation import AngleSolution, solve_angles
from ...algorithms.shadows.outline import OutlineKind
from ...algorithms.shadows.refitting import given_outline, refit_buildings
from ...algorithms.shadows.stored import SAME_BUILDING, StoredBuilding, same_angles, same_view
from ...processing_provider.layers import crs_text
from ...processing_provider.tables import to_qgis, to_shapely
from .bench import Bench
from .imagery import SNAPSHOT_CELL, ShownImage, file_behind
from .opening import feature_under, fitted, placed_on_image, required_angles, stored_building
from .runner import Steps
from .seeding import roof_under
from .state import MeasuringSetup
from .store import FeatureKey, moved
from .storing import rewrite
from .work import OpenBuilding

MOST_OUTLINES = 60  # the nearest, from which the angles are found: more only take longer
OUTLINES_REACH = 1000.0  # metres around the first marked building, within which they are looked for


@dataclass(frozen=True)
class MarkedRoof:
    """An outline that a person has marked for finding the angles. It needs none itself."""

    shown: ShownImage
    given: GivenOutline

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        """The outline's."""
        return self.shown.crs_of(self.given.kind)


def change_setup(bench: Bench, label: str, setup: MeasuringSetup) -> Steps[None]:
    """Take up other angles or another ground, and refit; but a basemap's angles hold only for a part of it."""
    if setup == bench.work.setup:
        return
    bench.angles_with(setup)  # what cannot be read is refused
    before = bench.known_angles
    bench.commit(label, setup=setup)
    if bench.known_angles is None:
        return
    yield from _refit_open(bench)
    if file_behind(bench.image):
        yield from _refit_stored(bench, before, is_asked_for=False)
    elif bench.results.path:
        bench.say("Stored buildings stay as they are, as a basemap is a mosaic. Refit does the selected ones, or all.")


def change_image_setup(bench: Bench, label: str, changes: dict[str, Any]) -> Steps[None]:
    """The same for entries of the chosen image's `ImageSetup`."""
    return change_setup(bench, label, bench.work.setup.changed(bench.state.image, **changes))


def change_ground(bench: Bench, label: str, changes: dict[str, Any]) -> Steps[None]:
    """The same for the DEM or its datum."""
    return change_setup(bench, label, replace(bench.work.setup, **changes))


def type_angle(bench: Bench, name: str, degrees: float | None) -> Steps[None]:
    """Type one angle over what was found, or forget it for None."""
    typed = {**bench.image_setup.angles, name: degrees}
    angles = {key: value for key, value in typed.items() if value is not None}
    return change_image_setup(bench, "typing an angle", {"angles": angles, "scale_sigma": 0.0})


def refit(bench: Bench) -> Steps[None]:
    """Fit the selected buildings again, or all of this image, where their angles or their ground are out of date."""
    if not (yield from _refit_stored(bench, required_angles(bench), is_asked_for=True)):
        bench.say("Every building of this image is fitted with these angles and on this ground.")


def _refit_open(bench: Bench) -> Steps[None]:
    building = bench.open
    if building is None or building.shown.layer_id != bench.state.image:
        return
    draft = building.draft
    kind = draft.outline.kind
    shown, given = yield from placed_on_image(bench, to_qgis(draft.given.shape), building.shown.crs_of(kind), kind)
    shift = draft.shift if building.is_reshaped or draft.is_manual or building.is_as_stored else None
    result = draft.result if draft.is_manual or building.is_as_stored else None
    again = yield from fitted(bench, shown, given, building.stored, shift, result)
    bench.commit("refitting", open=replace(building, draft=again.draft, shown=shown))


def _selected(bench: Bench) -> set[FeatureKey]:
    layers = ((store, store.shown()) for store in (bench.results, bench.chosen) if store.has_heights)
    return {store.key_of(fid) for store, layer in layers if layer is not None for fid in layer.selectedFeatureIds()}


def _is_of_image(building: StoredBuilding, name: str, angles: Angles | None, is_asked_for: bool) -> bool:
    """Whether a row was measured in an image that had some angles. Names repeat and change, so they are not enough."""
    if same_angles(building.directions, angles):
        return True
    if "image" not in building.values:
        return is_asked_for and same_view(building.directions, angles)
    return building.values["image"] == name and (is_asked_for or not angles or same_view(building.directions, angles))


def _refit_stored(bench: Bench, before: Angles | None, is_asked_for: bool) -> Steps[int]:
    """Refit this image's rows; if that is asked for, only the selected ones, if any. Gives the number that changed."""
    layer, directions = bench.required_image(), required_angles(bench)
    selected = _selected(bench) if is_asked_for else set()
    read, name = bench.buildings_within(None, crs_text(layer.crs())), layer.name()
    places = yield lambda _job: {
        each.key: QgsPointXY(*each.footprint.centroid.coords[0])
        for each in read()
        if _is_of_image(each, name, before, is_asked_for)
        if not selected or each.key in selected
    }
    changed: dict[FeatureKey, OpenBuilding] = {}
    try:
        while places:
            first = next(iter(places.values()))
            shown = yield from bench.image_near(first)
            reach = np.inf if file_behind(layer) else SNAPSHOT_CELL / 2 / shown.image.scale.max()
            batch = {key for key, place in places.items() if place.distance(first) <= reach}
            places = {key: place for key, place in places.items() if key not in batch}
            changed.update((yield from _refitted(bench, shown, directions, batch)))
    except Cancelled:
        bench.warn("Stopped: the stored buildings are as they were. Refit, on the Image tab, brings them up to date.")
        raise
    for _, keys in itertools.groupby(sorted(changed, key=lambda key: id(key.store)), lambda key: key.store):
        bench.commit("refitting", rewrite({key: changed[key] for key in keys}, is_reviewed=False))
    if changed:
        kept = sum(building.draft.is_manual for building in changed.values())
        bench.say(f"Refitted: {len(changed) - kept:,}." + (f" Set by hand, and kept: {kept:,}." if kept else ""))
    if (building := bench.open) and building.is_as_stored and building.stored in changed:
        again = yield from stored_building(bench, building.stored)
        bench.commit("refitting", open=replace(again, origin=building.origin))
    return len(changed)


def _refitted(
    bench: Bench, shown: ShownImage, directions: Angles, keys: set[FeatureKey]
) -> Steps[dict[FeatureKey, OpenBuilding]]:
    read = bench.buildings_within(None, shown.image.space.crs)

    def work(job: Job) -> dict[Any, OpenBuilding]:
        drafts = refit_buildings(shown.image, directions, read(), keys, job)
        refitted = {key: OpenBuilding(draft, shown, is_as_stored=draft.is_manual) for key, draft in drafts.items()}
        # Asking for the row and the footprint works them out here, and not on the main thread.
        return {
            key: each for key, each in refitted.items() if not each.lacks_ground and each.row and each.draft.footprint
        }

    return (yield work)


def _set_angles(bench: Bench, label: str, directions: Sequence[float], scale_sigma: float) -> Steps[None]:
    angles = dict(zip(NAMES, map(float, directions)))
    return change_image_setup(bench, label, {"angles": angles, "scale_sigma": float(scale_sigma)})


def calibrate(bench: Bench, points: Sequence[QgsPointXY], known: float | datetime.date) -> Steps[None]:
    """Set the angles from a corner, its foot and its shadow on the canvas, with its height in metres or the date."""
    bench.look_at(points[1])
    on_image = bench.on_image(points)
    image = (yield from bench.image_near(on_image[1])).image
    sighting = Sighting.clicked(image, image.pixels_at(np.array([(point.x(), point.y()) for point in on_image])))
    height = (yield lambda _job: sighting.height_on(known)) if isinstance(known, datetime.date) else known
    directions = sighting.with_height(height)
    bench.oriented.emit()
    bench.say(f"The angles are set from a building {bench.unit.text(height)} high.")
    if sighting.warning:
        bench.warn(sighting.warning)
    yield from _set_angles(bench, "calibrating", directions, sighting.scale_sigma)


def marked_at(bench: Bench, point: QgsPointXY) -> Steps[MarkedRoof]:
    """At a point of the canvas: the chosen layer's outline, or a stored roof, or else the roof in the image."""
    bench.look_at(point)
    key = None if bench.chosen.has_heights else feature_under(bench, bench.chosen, point)
    if key and (feature := key.store.feature(key)) and (layer := bench.outlines) is not None:
        kind = OutlineKind(bool(bench.state.outline_kind))
        return MarkedRoof(*(yield from placed_on_image(bench, feature.geometry(), layer.crs(), kind)))
    (on_image,) = bench.on_image([point])
    shown = yield from bench.image_near(on_image)
    read, click = bench.buildings_within(None, shown.image.space.crs), (on_image.x(), on_image.y())

    def roof(_job: Job) -> BaseGeometry:
        stored = (shape for shape in _stored_outlines(shown, OutlineKind.ROOF, read()) if shape.contains(Point(click)))
        return next(stored, None) or roof_under(shown.image, [click], (), None)[0]

    return MarkedRoof(shown, GivenOutline((yield roof), OutlineKind.ROOF))


def _layer_outlines(bench: Bench, first: MarkedRoof) -> list[BaseGeometry]:
    """The chosen layer's outlines around a marked one, if they are of its kind."""
    layer = bench.outlines
    if layer is None or bench.chosen.has_heights or bench.state.outline_kind != first.given.kind:
        return []
    image = first.shown.image
    ground_crs = first.shown.crs_of(OutlineKind.FOOTPRINT)
    around = moved(to_qgis(first.given.shape), first.crs, ground_crs).boundingBox()
    around.grow(OUTLINES_REACH / image.scale.min())
    request = QgsFeatureRequest(moved(QgsGeometry.fromRect(around), ground_crs, layer.crs()).boundingBox())
    shapes = (to_shapely(moved(each.geometry(), layer.crs(), first.crs)) for each in layer.getFeatures(request))
    return [shape for shape in shapes if shape]


def _stored_outlines(shown: ShownImage, kind: OutlineKind, buildings: list[StoredBuilding]) -> list[BaseGeometry]:
    """This image's buildings as they were outlined: a footprint that came from a roof rests on the old angles."""
    return [
        given_outline(shown.image, each.directions, each, kind).shape
        for each in buildings
        if each.directions and each.kind(OutlineKind.FOOTPRINT) is kind
        if each.values.get("image", shown.name) == shown.name
    ]


def _sensor_angles(bench: Bench) -> tuple[float | None, float | None]:
    """Those that were typed or read, and so need not be found. Walls tell them only roughly."""
    findings = bench.findings
    if bench.image_setup.scale_sigma:  # they are an earlier try's
        findings = bench.angles_with(bench.work.setup.changed(bench.state.image, angles={}))
    return findings.values()[2:]


def find_angles(bench: Bench, marked: Sequence[MarkedRoof], known: float | datetime.date) -> Steps[None]:
    """Set the angles from the buildings so far, with the first marked one's height in metres, or with the date."""
    if not marked:
        raise InputError("Click a building first: the one whose height you know, or any if you know the date.")
    first = marked[0]
    image, kind = first.shown.image, first.given.kind
    shapes = [each.given.shape for each in marked if each.given.kind is kind]
    others = _layer_outlines(bench, first)
    read = bench.buildings_within(None, image.space.crs)
    given = (None, None, *_sensor_angles(bench))

    def solve(job: Job) -> tuple[AngleSolution, int]:
        for shape in sorted([*_stored_outlines(first.shown, kind, read()), *others], key=first.given.shape.distance):
            is_new = shape.is_valid and all(intersection_over_union(shape, each) < SAME_BUILDING for each in shapes)
            if is_new:
                shapes.append(shape)
            if len(shapes) >= MOST_OUTLINES:
                break
        placed = working_shapes(image, shapes, kind)
        if isinstance(known, datetime.date):
            return solve_angles(image, kind, placed, date=known, given=given, job=job), len(placed)
        return solve_angles(image, kind, placed, known={0: known}, given=given, job=job), len(placed)

    solution, count = yield solve
    bench.oriented.emit()
    bench.say(
        f"The angles are found from {count} outlines: the sun's azimuth to ± {solution.sigmas[0]:.0f}°, and each "
        f"height to ± {solution.scale_sigma:.0%}."
    )
    for warning in solution.warnings:
        bench.warn(warning)
    yield from _set_angles(bench, "finding the angles", solution.directions, solution.scale_sigma)
