"""Writing the open building where it belongs: over its own row, over its twin's, or as a new one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

from qgis.core import QgsCoordinateReferenceSystem, QgsWkbTypes
from shapely.geometry.base import BaseGeometry

from ...algorithms.errors import InputError
from ...algorithms.shadows.status import MANUAL
from ...algorithms.shadows.stored import LayerKind, rebuilt_solid, twin_of
from ...processing_provider.layers import crs_text
from ...processing_provider.tables import to_qgis, to_shapely
from .bench import Bench
from .results import FORMAT
from .store import FeatureEdit, FeatureKey, moved, values_of
from .work import OpenBuilding

TWIN_REACH = 50.0  # metres around a footprint: that of the same roof at a wrong height is no further off
NOTICEABLE = 5.0  # metres between a footprint and its building on the map, at which a person takes it for a fault
NEEDS_GROUND = (
    "{} is a raw image, so a footprint's place depends on the ground's elevation, by tens of metres. "
    "Choose a DEM, or type the ground's height, on the Image tab."
)


def row_for(building: OpenBuilding, is_the_docks: bool, is_reviewed: bool) -> dict[str, Any]:
    """The values to store. The dock's own files say more than the tool's layers do."""
    is_manual = building.draft.is_manual
    row = {**building.row, "reviewed": int(is_reviewed or is_manual)}
    if is_reviewed and row["ground_z"] is None:  # a row that was measured on a DEM keeps its floor without it
        del row["ground_z"], row["height_datum"]
    if is_the_docks:
        row.update(manual=int(is_manual), image=building.shown.name, format=FORMAT)
    if is_the_docks and building.source:
        row["source"] = building.source
    return row


def rewrite(buildings: Mapping[FeatureKey, OpenBuilding], is_reviewed: bool) -> list[FeatureEdit]:
    """Write buildings of one store over their rows, as footprints or as solids, whichever the layer holds."""
    key, first = next(iter(buildings.items()))
    store, crs = key.store, first.draft.image.space.crs
    layer: Any = store.layer()
    is_the_docks = store.is_the_docks
    changes: dict[FeatureKey, tuple[BaseGeometry | None, Mapping[str, Any]]] = {
        key: (building.draft.footprint, row_for(building, is_the_docks, is_reviewed))
        for key, building in buildings.items()
    }
    if not QgsWkbTypes.hasZ(layer.wkbType()):
        return store.change(changes, crs)
    solids = {key: _as_solid(key, buildings[key], row) for key, (_, row) in changes.items() if store.feature(key)}
    return store.change(solids, crs_text(layer.crs()))


def _as_solid(
    key: FeatureKey, building: OpenBuilding, row: Mapping[str, Any]
) -> tuple[BaseGeometry | None, Mapping[str, Any]]:
    """A model keeps its own floor, and a block from shadows stands on the ground that it is measured on."""
    layer: Any = key.store.layer()
    old: Any = key.store.feature(key)
    draft, is_model = building.draft, key.store.kind is LayerKind.MODELS
    footprint = moved(to_qgis(draft.footprint), QgsCoordinateReferenceSystem(draft.image.space.crs), layer.crs())
    old_values = values_of(old) if is_model else {**values_of(old), "ground_z": row.get("ground_z")}
    old_shape = to_shapely(old.geometry())
    solid, model_row = rebuilt_solid(draft, to_shapely(footprint), crs_text(layer.crs()), old_shape, old_values)
    return solid, {**model_row, "reviewed": row["reviewed"]} if is_model else row


def _twin(bench: Bench, building: OpenBuilding) -> FeatureKey | None:
    draft = building.draft
    least, greatest = draft.block.bounds.reshape(2, 2)
    scale = draft.image.scale
    bounds = (*(least - TWIN_REACH) / scale, *(greatest + TWIN_REACH) / scale)
    near = bench.buildings_within(bounds, draft.image.space.crs)()
    others = [each for each in near if each.key != building.stored]
    twin = twin_of(draft.image, draft.outline, draft.height, others)
    return cast(FeatureKey, twin.key) if twin else None


def _correct_outline(building: OpenBuilding) -> list[FeatureEdit]:
    """An outline of the plugin's own making is corrected in its layer. Anyone else's is left alone."""
    origin = building.origin
    if not building.is_reshaped or origin is None or origin.store.kind is not LayerKind.OUTLINES:
        return []
    given = building.draft.given
    crs = crs_text(building.shown.crs_of(given.kind))
    return origin.store.change({origin: (given.shape, {"status": MANUAL})}, crs)


def store_open(bench: Bench, building: OpenBuilding) -> None:
    """Store a building and close it, as part of the action in hand."""
    draft = building.draft
    if draft.result.height is None:
        raise InputError("The shadow gives no height here. Set one by hand, or leave this building with Esc.")
    key = building.stored if building.stored and building.stored.store.feature(building.stored) else None
    if key and building.is_as_stored:
        edits = key.store.change({key: (None, {"reviewed": 1})}, "")
    elif building.lacks_ground:
        bench.needs_setup.emit()
        raise InputError(NEEDS_GROUND.format(building.shown.name))
    else:
        twin = _twin(bench, building) if key is None or building.is_reshaped else None
        if key and twin:
            raise InputError(
                "This outline now lies on another accepted building. Move it back, or remove one of the two."
            )
        if twin:
            bench.say("It replaces the building that was accepted there before.")
        if key := key or twin:
            edits = rewrite({key: building}, is_reviewed=True)
        else:
            row = row_for(building, is_the_docks=True, is_reviewed=False)
            edits = bench.results.add(draft.footprint, draft.image.space.crs, row)
            if draft.display_error > NOTICEABLE:
                bench.say(
                    f"The footprint is in its true place. QGIS shows this raw image {draft.display_error:.0f} m from "
                    "there; orthorectify it to see the two together."
                )
    queue = bench.work.queue
    if queue:
        queue = queue.with_done(building.origin, building.stored)
    label = f"accepting the building of {bench.unit.text(draft.height)}"
    bench.commit(label, edits, open=None, queue=queue)
    if outline_edits := _correct_outline(building):
        bench.commit(label, outline_edits)


def leave_open(bench: Bench) -> None:
    """Before another building opens: a person's work on this one is stored, never dropped."""
    building = bench.open
    if building and building.is_touched:
        store_open(bench, building)
        bench.say(f"The building that was open is accepted, at {bench.unit.text(building.draft.height)}.")
