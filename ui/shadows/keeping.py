"""The work in hand, into a project and out of it again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry

from ...algorithms.roofs.forms import FLAT_ROOF, GABLED, HIPPED, RoofForm
from ...algorithms.shadows.outline import OutlineKind
from ...processing_provider.layers import crs_text
from ...processing_provider.tables import to_qgis
from .bench import Bench
from .opening import fitted, placed_on_image, stored_building
from .reviewing import make_queue
from .runner import Steps
from .state import SavedDraft, State
from .store import FeatureKey
from .work import OpenBuilding


def _saved_draft(bench: Bench, building: OpenBuilding) -> SavedDraft:
    draft, stored, origin = building.draft, building.stored, building.origin
    keeps_shift = draft.is_manual or building.is_reshaped or stored is not None
    shift_x, shift_y = draft.shift.tolist() if keeps_shift else (None, None)
    saved = SavedDraft(
        wkt=to_qgis(draft.given.shape).asWkt(),
        crs=crs_text(building.shown.crs_of(draft.outline.kind)),
        kind=int(draft.outline.kind),
        image=building.shown.layer_id,
        source=building.source,
        origin=origin.store.fid_of(origin) if origin and origin.store is bench.chosen else None,
        layer=stored.store.layer_id if stored else "",
        fid=stored.store.fid_of(stored) if stored else None,
        shift_x=shift_x,
        shift_y=shift_y,
        is_as_stored=building.is_as_stored,
        is_touched=building.is_touched,
        is_reshaped=building.is_reshaped,
    )
    if not draft.is_manual:
        return saved
    roof = draft.result.roof
    sigma = draft.result.sigma
    return replace(
        saved, height=draft.height, sigma=sigma, roof_form=roof.kind, rise=float(roof.rise), turned=bool(roof.turned)
    )


def saved_state(bench: Bench) -> State:
    """What the project should keep. A saved building that could not be opened, as when offline, stays saved."""
    state = replace(bench.state, setup=bench.work.setup, results=bench.results.path)
    if bench.open:
        return replace(state, draft=_saved_draft(bench, bench.open), is_reviewing=bench.work.queue is not None)
    if bench.history.done:
        return replace(state, draft=SavedDraft(), is_reviewing=False)
    return state


def _origin(bench: Bench, saved: SavedDraft) -> FeatureKey | None:
    """Format 1 kept the feature's id only in the source's name."""
    name, _, number = saved.source.rpartition(":")
    is_named = bench.outlines is not None and bench.outlines.name() == name and number.isdecimal()
    fid = int(number) if saved.origin is None and is_named else saved.origin
    return None if fid is None else bench.chosen.key_of(int(fid))


def _reopened(bench: Bench, saved: SavedDraft) -> Steps[OpenBuilding]:
    store = bench.store_of(saved.layer) if saved.layer else bench.results
    key = None if saved.fid is None else store.key_of(int(saved.fid))
    if key and saved.is_as_stored and store.feature(key):
        return (yield from stored_building(bench, key))
    geometry, crs = QgsGeometry.fromWkt(saved.wkt), QgsCoordinateReferenceSystem(saved.crs)
    shown, given = yield from placed_on_image(bench, geometry, crs, OutlineKind(bool(saved.kind)))
    shift = None if saved.shift_x is None or saved.shift_y is None else np.array([saved.shift_x, saved.shift_y])
    building = yield from fitted(bench, shown, given, key, shift)
    draft = building.draft
    if saved.height:
        is_pitched = saved.roof_form in (GABLED, HIPPED) and saved.rise > 0
        roof = RoofForm(saved.roof_form, saved.rise, saved.turned) if is_pitched else FLAT_ROOF
        draft = draft.by_hand(saved.height, roof, saved.sigma)
    return replace(building, draft=draft, is_touched=saved.is_touched, is_reshaped=saved.is_reshaped)


def restore(bench: Bench) -> Steps[None]:
    """Open the building that was open when the project was saved, in its queue. It is no step to undo."""
    saved = bench.state.draft
    if not saved.wkt or bench.project.mapLayer(saved.image) is None:
        return
    bench.choose_image(saved.image)
    building = yield from _reopened(bench, saved)
    building = replace(building, source=saved.source, origin=_origin(bench, saved))
    is_queued = bench.state.is_reviewing and bench.outlines is not None
    queue = (yield from make_queue(bench, building.origin)) if is_queued else None
    bench.show(replace(bench.work, open=building, queue=queue))
    bench.opened.emit(False)
