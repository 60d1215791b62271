"""The actions that finish with a building, and the queue that leads to the next: the most doubtful first."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import (
    QgsCsException,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ...algorithms.angles.pipeline import NAMES
from ...algorithms.errors import InputError, TerraRoofError
from ...algorithms.execution.bugs import report_bug
from ...algorithms.shadows.draft import OffImageError
from ...algorithms.shadows.outline import OutlineKind
from ...algorithms.shadows.stored import (
    LayerKind,
    StoredBuilding,
    directions_in,
    doubt,
    is_doubtful,
    same_angles,
    same_view,
)
from ...processing_provider.layers import crs_text
from .bench import Bench
from .imagery import file_behind
from .opening import layer_building, required_angles, show
from .runner import Steps
from .store import FeatureKey, moved, values_of
from .storing import leave_open, store_open
from .work import OpenBuilding, ReviewQueue

ROWS_SAMPLED = 50  # among which a layer's angles are looked for
SAME_FLOOR = 0.5  # metres between a row's floor and a DEM's cell: the floor was interpolated


def choose_layer(bench: Bench, layer_id: str) -> None:
    """Choose the layer to pick from or to review, and take from it what it tells of how it was made."""
    bench.state.outlines = layer_id
    bench.project.setDirty(True)
    if bench.work.queue:
        bench.commit("leaving the review", queue=None)
    if bench.chosen.kind is not LayerKind.FOREIGN:
        bench.state.outline_kind = int(OutlineKind.FOOTPRINT if bench.chosen.has_heights else OutlineKind.ROOF)
    bench.setup_changed.emit()
    _adopt_setup(bench)


def _adopt_setup(bench: Bench) -> None:
    """A layer's shadows are drawn best with the angles and the DEM with which it was measured."""
    layer, image = bench.outlines, bench.image
    if layer is None or image is None or bench.chosen.kind is not LayerKind.HEIGHTS:
        return
    sample = [each for each in layer.getFeatures(QgsFeatureRequest().setLimit(ROWS_SAMPLED)) if each.hasGeometry()]
    used = next(filter(None, (directions_in(values_of(each)) for each in sample)), None)
    known = bench.known_angles
    is_open_to_them = not bench.image_setup.angles and (known is None or same_view(used, known))
    if used and is_open_to_them and not same_angles(used, known):
        setup = bench.work.setup.changed(image.id(), angles=dict(zip(NAMES, used)))
        bench.commit("taking the layer's angles", setup=setup)
        bench.say(f"{image.name()} now has the angles with which this layer was measured.")
    if bench.project.mapLayer(bench.work.setup.dem) is None and (dem := _dem_under(bench, layer, sample)) is not None:
        bench.commit("taking the layer's DEM", setup=replace(bench.work.setup, dem=dem.id()))
        bench.say(f"Its DEM is {dem.name()}.")


def _dem_under(bench: Bench, layer: QgsVectorLayer, sample: list[QgsFeature]) -> QgsRasterLayer | None:
    """The project's raster that has most of these buildings' floors."""
    floors = [(each.geometry().centroid(), values_of(each).get("ground_z")) for each in sample]
    floors = [(centre, z) for centre, z in floors if isinstance(z, float) and not centre.isEmpty()]
    for raster in bench.project.mapLayers().values():
        if not isinstance(raster, QgsRasterLayer) or not file_behind(raster) or raster.bandCount() != 1:
            continue
        try:
            places = [moved(centre, layer.crs(), raster.crs()).asPoint() for centre, _ in floors]
        except QgsCsException:
            continue
        found = [raster.dataProvider().sample(place, 1)[0] for place in places]
        if sum(abs(value - z) < SAME_FLOOR for value, (_, z) in zip(found, floors)) > len(floors) / 2:
            return raster
    return None


def _unmeasured(features: list[QgsFeature], layer_name: str, results: list[StoredBuilding]) -> list[QgsFeature]:
    """Two layers may have one name, so a result must also lie at the outline that it names."""
    places = {each.values.get("source"): QgsRectangle(*each.footprint.bounds) for each in results}

    def is_measured(feature: QgsFeature) -> bool:
        place = places.get(f"{layer_name}:{feature.id()}")
        return place is not None and place.intersects(feature.geometry().boundingBox())

    return [feature for feature in features if not is_measured(feature)]


def make_queue(bench: Bench, first: FeatureKey | None = None) -> Steps[ReviewQueue]:
    """What is left to look at on the image, of the chosen layer or of its selection. `first` is put at the head."""
    image, layer, store = bench.required_image(), bench.outlines, bench.chosen
    if layer is None:
        raise InputError("Choose a layer of buildings on the Review tab.")
    request = QgsFeatureRequest()
    if file_behind(image) and layer.crs().isValid():
        request.setFilterRect(moved(QgsGeometry.fromRect(image.extent()), image.crs(), layer.crs()).boundingBox())
    source, selected, name = QgsVectorLayerFeatureSource(layer), set(layer.selectedFeatureIds()), layer.name()
    kind, has_heights = store.kind, store.has_heights
    read_results = list if has_heights else bench.results.within(None, crs_text(layer.crs()))

    def ordered(_job: object) -> tuple[list[FeatureKey], frozenset[FeatureKey]]:
        features = [each for each in source.getFeatures(request) if each.hasGeometry()]
        features = sorted((each for each in features if not selected or each.id() in selected), key=QgsFeature.id)
        rows = {store.key_of(each.id()): values_of(each) for each in _unmeasured(features, name, read_results())}
        if has_heights and not selected:
            rows = {key: values for key, values in rows.items() if not values.get("reviewed")}
        if kind is LayerKind.FOREIGN:
            return list(rows), frozenset()
        keys = sorted(rows, key=lambda key: doubt(rows[key], kind), reverse=True)
        return keys, frozenset(key for key in keys if is_doubtful(rows[key]))

    keys, doubtful = yield ordered
    if first is not None:
        keys = [first, *(key for key in keys if key != first)]
    return ReviewQueue(bench.state.outlines, bench.state.outline_kind, tuple(keys), doubtful)


def choose_kind(bench: Bench, kind: int) -> Steps[None]:
    """Say whether the layer's outlines are roofs or footprints. One that is open and untouched is opened anew."""
    bench.state.outline_kind = kind
    bench.project.setDirty(True)
    building = bench.open
    if building and building.origin and building.origin.store is bench.chosen and not building.is_touched:
        show(bench, (yield from layer_building(bench, building.origin)), "opening it as the other kind of outline")


def start_review(bench: Bench) -> Steps[None]:
    """Begin going through the chosen layer."""
    _adopt_setup(bench)
    required_angles(bench)
    leave_open(bench)
    queue = yield from make_queue(bench)
    layer: QgsVectorLayer = bench.outlines
    if not queue.keys:
        bench.say(f"Nothing of {layer.name()} is left to look at on this image. Select buildings to see them again.")
        return
    if layer.providerType() == "memory" and bench.chosen.kind is not LayerKind.FOREIGN:
        bench.warn(f"{layer.name()} is a temporary layer. Make it permanent, or your corrections go when QGIS closes.")
    yield from _go(bench, queue, 0, "starting the review")


def stop_review(bench: Bench) -> None:
    """Leave the queue. The open building stays open."""
    if bench.work.queue:
        bench.commit("leaving the review", queue=None)


def _opened_if_possible(bench: Bench, key: FeatureKey) -> Steps[OpenBuilding | None]:
    """One building that cannot be opened never stops the queue."""
    layer, feature = bench.outlines, key.store.feature(key)
    if layer is None or feature is None:
        return None
    bench.turn_to_seen(
        bench.canvas.mapSettings().layerToMapCoordinates(layer, feature.geometry().boundingBox().center())
    )
    try:
        return (yield from layer_building(bench, key))
    except (OffImageError, QgsCsException):
        return None
    except TerraRoofError:
        raise
    except Exception:
        report_bug(f"Feature {feature.id()} of {layer.name()}")
        return None


def _go(bench: Bench, queue: ReviewQueue, start: int, label: str, is_back: bool = False) -> Steps[None]:
    """Open the first that can be opened from a position on. Forwards, those that are done are passed over."""
    passed = 0
    for position in range(start, -1, -1) if is_back else range(start, len(queue.keys)):
        key = queue.keys[position]
        if key in queue.done and not is_back:
            continue
        building = yield from _opened_if_possible(bench, key)
        passed += building is None and key not in queue.done
        if building and (is_back or building.stored in (None, key)):
            show(bench, building, label, queue=replace(queue, position=position))
            break
        queue = queue.with_done(key)  # it is not there, or was measured under another outline
    else:
        if is_back:
            bench.say("This is the first of the queue.")
            return
        bench.commit(label, open=None, queue=replace(queue, position=len(queue.keys)))
        skipped = len(queue.keys) - len(queue.done)
        bench.say("That was the last." + (f" Start again to see the {skipped:,} that you skipped." if skipped else ""))
    if passed:
        bench.say(f"Passed over, for want of a shape on this image: {passed:,}.")


def resume(bench: Bench) -> Steps[None]:
    """Open the building at which the queue stands, or the next that is not done."""
    queue = bench.work.queue
    if queue and queue.position < len(queue.keys) and bench.image is not None and bench.outlines is not None:
        yield from _go(bench, queue, queue.position, "going on with the review")


def accept(bench: Bench) -> Steps[None]:
    """Store the open building, and go on with the queue if there is one."""
    if bench.open:
        store_open(bench, bench.open)
        yield from resume(bench)


def cancel(bench: Bench) -> None:
    """Close the open building without storing it."""
    if building := bench.open:
        bench.commit("closing the building", open=None)
        if building.is_touched:
            bench.say("Closed without saving your changes. Ctrl+Z brings them back.")


def skip(bench: Bench) -> Steps[None]:
    """Leave this building as it is stored, and open the queue's next."""
    if queue := bench.work.queue:
        was_touched = bench.open and bench.open.is_touched
        yield from _go(bench, queue, queue.position + 1, "skipping a building")
        if was_touched:
            bench.say("Skipped without saving your changes. Ctrl+Z brings them back.")


def back(bench: Bench) -> Steps[None]:
    """Open the queue's previous building."""
    if bench.work.queue:
        leave_open(bench)
        yield from _go(bench, bench.work.queue, bench.work.queue.position - 1, "going back", is_back=True)


def removable(bench: Bench) -> FeatureKey | None:
    """The row that removing the open building would delete. Other people's outlines are never deleted."""
    building = bench.open
    if building is None:
        return None
    is_our_outline = building.origin and building.origin.store.kind is LayerKind.OUTLINES
    return building.stored or (building.origin if is_our_outline else None)


def remove(bench: Bench) -> Steps[None]:
    """Delete the open building from its layer, as when it is no building."""
    if bench.open and (key := removable(bench)):
        queue = bench.work.queue and bench.work.queue.with_done(key, bench.open.origin)
        bench.commit("removing a building", key.store.remove(key), open=None, queue=queue)
        bench.say("The building is removed. Ctrl+Z brings it back.")
        yield from resume(bench)
