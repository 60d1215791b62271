"""The work in hand, without any widget: the chosen layers and angles, the open building, accepting and undoing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, pyqtSignal
from shapely.geometry import Point, Polygon

from ...algorithms.angles.pipeline import Findings, find_angles
from ...algorithms.errors import InputError, TerraRoofError
from ...algorithms.shadows.calibration import Sighting
from ...algorithms.shadows.draft import Draft, OffImageError, roof_shown, start_draft
from ...algorithms.shadows.oriented_image import OrientedImage
from ...algorithms.shadows.outline import OutlineKind
from ...processing_provider.layers import crs_text
from ...processing_provider.tables import to_qgis, to_shapely
from .imagery import Imagery, file_behind
from .seeding import roof_under
from .state import State
from .store import ANGLE_FIELDS, ResultsFile, StoredBuilding, values_of

PICK_REACH = 200.0  # metres from a roof to its footprint, at most


@dataclass(frozen=True)
class OutlineSource:
    """An outline and where it came from: all that is needed to open it again."""

    wkt: str
    crs: str
    kind: int = 0
    source: str = ""  # "layer:feature", if it was picked from a layer
    fid: int | None = None  # in the results, if it was accepted before
    height: float | None = None  # if it was set by hand


@dataclass(frozen=True)
class OpenBuilding:
    """The building that is being fitted. It holds all it needs, so it outlives the layers that it came from."""

    subject: OutlineSource
    draft: Draft
    image: str  # the layer's name,
    image_id: str
    shown_crs: QgsCoordinateReferenceSystem

    def remembered(self) -> OutlineSource:
        """What reopens this building as it is now."""
        return replace(self.subject, height=self.draft.height if self.draft.is_manual else None)


class Bench(QObject):
    """The widgets and the map tool call its methods, and follow its signals."""

    opened = pyqtSignal()  # another building is open, or none
    adjusted = pyqtSignal()  # the open building's height changed
    angles_changed = pyqtSignal()
    stored = pyqtSignal()
    said = pyqtSignal(str, bool)  # a message, and whether it tells of a fault

    def __init__(self, canvas: QgsMapCanvas, project: QgsProject) -> None:
        super().__init__()
        self.canvas, self.project, self.imagery = canvas, project, Imagery(canvas)
        self.state, self.store, self.findings = State(), ResultsFile(project), Findings({})
        self.open: OpenBuilding | None = None
        self.history: list[tuple[OpenBuilding, int, QgsFeature | None]] = []

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Around each thing that a person does, so that a fault becomes a sentence in the dock."""
        try:
            yield
        except TerraRoofError as error:
            self.said.emit(str(error), True)
        except QgsCsException:
            self.said.emit("That place has no coordinates in the image's CRS. Zoom to the image.", True)

    def load(self, state: State) -> None:
        """Take up the work that a project holds."""
        self.state, self.store, self.history = state, ResultsFile(self.project, state.results), []
        self.cancel()
        self.read_angles()
        if state.draft and self.image is not None:
            with self.reporting(), suppress(TypeError):  # a draft of another shape costs one unaccepted building
                self.start(OutlineSource(**state.draft))

    def use_store(self, store: ResultsFile) -> None:
        """Put the buildings that follow into another file."""
        self.store, self.history = store, []
        if self.open:
            self.open = replace(self.open, subject=replace(self.open.subject, fid=None))
        self.adjusted.emit()

    def saved(self) -> State:
        """What the project should keep."""
        return replace(self.state, results=self.store.path, draft=asdict(self.open.remembered()) if self.open else {})

    @property
    def image(self) -> QgsRasterLayer | None:
        """The image being measured."""
        return self.project.mapLayer(self.state.image)

    @property
    def outlines(self) -> QgsVectorLayer | None:
        """The layer of outlines to pick from."""
        return self.project.mapLayer(self.state.outlines)

    def _required_image(self) -> QgsRasterLayer:
        if self.image is None:
            raise InputError("Add an image to the project, and choose it above.")
        return self.image

    def read_angles(self) -> None:
        """Find the image's angles again; typed ones win."""
        self.findings, typed = Findings({}), self.state.typed.get(self.state.image)
        with self.reporting():
            if self.image is not None:
                self.findings = find_angles(file_behind(self.image), self.state.metadata.get(self.state.image), typed)
        self.angles_changed.emit()

    def refit(self) -> None:
        """Fit the open building again, after its angles or its ground have changed."""
        if self.open and self.open.image_id == self.state.image:
            with self.reporting():
                self.start(self.open.remembered())

    def _moved(
        self, geometry: QgsGeometry, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
    ) -> QgsGeometry:
        moved = QgsGeometry(geometry)
        moved.transform(QgsCoordinateTransform(source, target, self.project))
        return moved

    def _on_image(self, points: list[QgsPointXY]) -> np.ndarray:
        """Points of the canvas in the image layer's CRS."""
        move = QgsCoordinateTransform(
            self.canvas.mapSettings().destinationCrs(), self._required_image().crs(), self.project
        )
        return np.array([(point.x(), point.y()) for point in map(move.transform, points)])

    def _picture(self, near: np.ndarray) -> OrientedImage:
        return self.imagery.picture(self._required_image(), self.project.mapLayer(self.state.dem), QgsPointXY(*near))

    def start(self, subject: OutlineSource, picture: OrientedImage | None = None) -> None:
        """Fit an outline, and make it the open building."""
        image, angles, kind = self._required_image(), self.findings.require(), OutlineKind(bool(subject.kind))
        geometry, crs = QgsGeometry.fromWkt(subject.wkt), QgsCoordinateReferenceSystem(subject.crs)
        shown = self._moved(geometry, crs, image.crs())
        if shown.isEmpty():
            raise InputError("This outline encloses nothing.")
        middle = shown.boundingBox().center()
        ready = picture or self._picture(np.array([middle.x(), middle.y()]))
        # QGIS moves the outline itself, so that it lands on the pixels over which QGIS shows it.
        ground = self._moved(geometry, crs, QgsCoordinateReferenceSystem(ready.space.crs)) if kind else shown
        draft = start_draft(
            ready,
            angles,
            to_shapely(ground),
            ready.space.crs if kind else ready.shown_crs,
            kind,
            lambda bounds: [
                each.standing for each in self.store.within(bounds, ready.space.crs) if each.fid != subject.fid
            ],
        )
        draft = draft.at(subject.height) if subject.height else draft
        self.open = OpenBuilding(subject, draft, image.name(), image.id(), image.crs())
        self.opened.emit()

    def _roof(self, shape: Polygon) -> OutlineSource:
        return OutlineSource(to_qgis(shape).asWkt(), crs_text(self._required_image().crs()))

    def draw(self, corners: list[QgsPointXY]) -> None:
        """Open the roof with these corners on the canvas."""
        self.start(self._roof(Polygon(self._on_image(corners))))

    def outline_at(self, point: QgsPointXY) -> None:
        """Outline the roof under a point of the canvas, and open it."""
        angles, place = self.findings.require(), self._on_image([point])[0]
        picture = self._picture(place)
        roof = roof_under(picture, place, angles.sun_azimuth)
        if roof is None:
            raise InputError("No roof was found there. Click nearer its middle, or draw it.")
        self.start(self._roof(roof), picture)

    def sight(self, points: list[QgsPointXY]) -> Sighting:
        """An upright edge, from its top, its foot and its shadow on the canvas."""
        places = self._on_image(points)
        picture = self._picture(places[1])
        return Sighting.clicked(picture, picture.pixels_at(places))

    def pick(self, point: QgsPointXY) -> None:
        """Open the accepted building under a point, or else the outline there."""
        subject = self._accepted_at(point) or self._outline_under(point)
        if subject is None:
            advice = "" if self.outlines is not None else " Choose a layer of outlines to pick from, or draw the roof."
            raise InputError("There is no building there." + advice)
        self.start(subject)

    def _accepted_at(self, point: QgsPointXY) -> OutlineSource | None:
        if not self.store.path:
            return None
        place = self._on_image([point])
        picture = self._picture(place[0])
        ground = picture.ground_at(picture.pixels_at(place), picture.level)[0] / picture.scale
        reach = PICK_REACH / picture.scale
        records = self.store.within((*ground - reach, *ground + reach), picture.space.crs)
        roofs = roof_shown(picture, self.findings.require(), [record.standing for record in records])
        found = [record for record, roof in zip(records, roofs) if roof.contains(Point(place[0]))]
        found += [record for record in records if record.footprint.contains(Point(ground))]
        return self._reopened(found[0], picture) if found else None

    def _reopened(self, record: StoredBuilding, picture: OrientedImage) -> OutlineSource:
        values = record.values
        angles = tuple(values.get(name) for name in ANGLE_FIELDS)
        if values.get("outline_kind") or values.get("image") != self._required_image().name() or None in angles:
            subject = OutlineSource(to_qgis(record.footprint).asWkt(), picture.space.crs, OutlineKind.FOOTPRINT.value)
        else:  # the roof where it was drawn, even if the angles have been corrected since
            subject = self._roof(roof_shown(picture, angles, [record.standing])[0])  # type: ignore[arg-type]
        height = values["height"] if values.get("manual") else None
        return replace(subject, source=values.get("source") or "", fid=record.fid, height=height)

    def _from_layer(self, layer: QgsVectorLayer, feature: QgsFeature) -> OutlineSource:
        source = f"{layer.name()}:{feature.id()}"
        crs = crs_text(layer.crs() if layer.crs().isValid() else self._required_image().crs())
        return OutlineSource(
            feature.geometry().asWkt(), crs, self.state.outline_kind, source, self.store.made_from(source)
        )

    def _outline_under(self, point: QgsPointXY) -> OutlineSource | None:
        if (layer := self.outlines) is None:
            return None
        place = self.canvas.mapSettings().mapToLayerCoordinates(layer, point)
        near = layer.getFeatures(QgsFeatureRequest(QgsRectangle(place, place)))
        found = [feature for feature in near if feature.geometry().contains(place)]
        return self._from_layer(layer, min(found, key=lambda feature: feature.geometry().area())) if found else None

    def next(self) -> None:
        """Open the next outline on the image that has no height yet: among the selected ones, if any are."""
        image, layer, last = self._required_image(), self.outlines, self.open.subject.source if self.open else ""
        if layer is None:
            raise InputError("Choose a layer of outlines to go through.")
        self.findings.require()
        request = QgsFeatureRequest().setNoAttributes().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        if file_behind(image):
            request.setFilterRect(
                self._moved(QgsGeometry.fromRect(image.extent()), image.crs(), layer.crs()).boundingBox()
            )
        done, chosen = self.store.sources() | {last}, set(layer.selectedFeatureIds())
        fids = sorted(each.id() for each in layer.getFeatures(request) if not chosen or each.id() in chosen)
        sources = [f"{layer.name()}:{fid}" for fid in fids]
        first = sources.index(last) if last in sources else 0
        self.cancel()
        for index in (*range(first, len(fids)), *range(first)):
            if sources[index] not in done and self._tried(self._from_layer(layer, layer.getFeature(fids[index]))):
                return
        self.said.emit(f"There are no more outlines of {layer.name()} to measure on this image.", False)

    def _tried(self, subject: OutlineSource) -> bool:
        try:
            self.start(subject)
        except OffImageError:
            return False
        return True

    def set_height(self, height: float | None) -> None:
        """None goes back to the automatic height."""
        if self.open:
            draft = self.open.draft
            self.open = replace(self.open, draft=draft.automatic() if height is None else draft.at(height))
            self.adjusted.emit()

    def cancel(self) -> None:
        """Close the open building without storing it."""
        self.open = None
        self.opened.emit()

    def accept(self) -> None:
        """Store the open building, and open the next outline if it came from a layer."""
        if (now := self.open) is None:
            return
        if now.draft.result.height is None:
            raise InputError(
                "The shadow gives no height here. Set one by hand before accepting, or skip this building."
            )
        values = values_of(now.draft, now.image, now.subject.source)
        self.history.append(
            (now, *self.store.put(now.subject.fid, now.draft.footprint, now.draft.picture.space.crs, values))
        )
        self.stored.emit()
        if now.subject.source and now.subject.fid is None and self.outlines is not None and self.image is not None:
            self.next()
        else:
            self.cancel()

    def undo(self) -> None:
        """Take back a change of height, or else the last building accepted, which opens again."""
        if self.open and self.open.draft.is_manual and self.open.draft.height != self.open.subject.height:
            self.set_height(self.open.subject.height)
        elif self.history:
            before, fid, feature = self.history[-1]
            self.store.restore(fid, feature)
            self.history.pop()
            self.open = replace(before, subject=before.remembered())
            self.stored.emit()
            self.opened.emit()
