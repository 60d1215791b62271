"""The dock's own GeoPackage, which takes the buildings that belong to no other layer."""

from __future__ import annotations

import datetime
import itertools
import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsDataProvider, QgsProject, QgsReferencedGeometry, QgsVectorLayer
from shapely.geometry.base import BaseGeometry

from ...algorithms.errors import OutputError
from ...algorithms.formats.vectors import Table, write_table
from ...algorithms.geometry.crs import WGS84, is_geographic, metres_per_unit, transform, utm_zone
from ...algorithms.shadows.stored import ROW_FIELDS, LayerKind
from ...processing_provider.layers import file_of
from ...processing_provider.styles.shadows import extruded_heights
from .store import FeatureEdit, FeatureKey, LayerStore

FORMAT = 1  # written in every row; fields may be added under this number
FIELDS: dict[str, type] = {
    **ROW_FIELDS,
    "manual": int,
    "image": str,
    "source": str,  # the layer and feature that the outline was picked from
    "format": int,
}
TITLE = "Shadow heights"


def _profile_folder() -> Path:
    """For the results of a project that has no home yet: never where the system clears up."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "terraroof"


def _free_path(folder: Path, stem: str) -> Path:
    names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}.gpkg").exists())


def _true_to_scale(crs: str, shape: BaseGeometry) -> str:
    """Lengths in degrees or Web Mercator are not those on the ground, so such results go to the UTM zone."""
    x, y = shape.centroid.coords[0]
    if not is_geographic(crs) and metres_per_unit(crs, x, y) == (1, 1):
        return crs
    return utm_zone(*map(float, transform(crs, WGS84, x, y)))


class ResultsFile(LayerStore):
    """The file is made when the first building is put into it, and its layer comes back if it was removed."""

    _REMEDY = "Choose another results file."

    def __init__(self, project: QgsProject, path: str = "") -> None:
        super().__init__(project)
        self.path = path
        self._is_new = False  # made since the project was opened, so that no other project can refer to it

    def shown(self) -> QgsVectorLayer | None:
        """The project's layer of this file, if it has one."""
        return next(iter(self._in_project()), None)

    def _in_project(self) -> list[QgsVectorLayer]:
        layers = (layer for layer in self.project.mapLayers().values() if isinstance(layer, QgsVectorLayer))
        return [layer for layer in layers if self.holds(layer)]

    def holds(self, layer: QgsVectorLayer) -> bool:
        """Whether a layer shows this file."""
        return bool(self.path) and Path(file_of(layer)) == Path(self.path)

    def layer(self) -> QgsVectorLayer | None:
        """A layer of our own, which no filter or removal in the project touches."""
        if not self.path or not Path(self.path).exists():
            return None
        layer = QgsVectorLayer(self.path, Path(self.path).name, "ogr", QgsVectorLayer.LayerOptions(False))
        if not layer.isValid() or not {"height", "status", "format"} <= set(layer.fields().names()):
            raise OutputError(f"{self.path} was not made by this panel, or is damaged. {self._REMEDY}")
        return layer

    @property
    def kind(self) -> LayerKind:
        """Always footprints with heights."""
        return LayerKind.HEIGHTS

    def add(self, footprint: BaseGeometry, crs: str, values: Mapping[str, Any]) -> list[FeatureEdit]:
        """Store a new building, whose footprint is in `crs`."""
        if not self.path:
            folder = Path(self.project.absolutePath() or _profile_folder())
            self.path = str(_free_path(folder, f"shadow_heights_{datetime.datetime.now():%Y%m%d_%H%M}"))
        if not Path(self.path).exists():
            write_table(self.path, Table([], _true_to_scale(crs, footprint), FIELDS, "MultiPolygon"))
            self._is_new = True
        layer = self._writable()
        self._add_fields(layer, [values])
        data = self._data(layer, footprint, crs, values)
        key = FeatureKey(self, self._insert(layer, data))
        self.refresh()
        return [FeatureEdit(key, None, data, QgsReferencedGeometry(data.geometry, layer.crs()))]

    def refresh(self) -> None:
        """Have the project show what is on disk, adding the layer if it lacks it."""
        if self.shown() is None:
            shown = QgsVectorLayer(self.path, TITLE, "ogr")
            extruded_heights(shown)
            self.project.addMapLayer(shown, False)
            self.project.layerTreeRoot().insertLayer(0, shown)
        super().refresh()

    def move_beside_project(self) -> bool:
        """Once the project has a folder, take the file there from the profile's. Returns whether it moved."""
        old, home = Path(self.path), self.project.absolutePath()
        if not home or old.parent != _profile_folder() or Path(home) == old.parent or not old.exists():
            return False
        layers = self._in_project()
        if any(layer.isEditable() for layer in layers):
            raise OutputError(
                f"The results stay in {old} while their layer is being edited. Save the project again after."
            )
        new = _free_path(Path(home), old.stem)
        try:
            # SQLite's own copy, since recent rows may still be in a log beside the file.
            with closing(sqlite3.connect(old)) as source, closing(sqlite3.connect(new)) as target:
                source.backup(target)
        except sqlite3.Error as error:
            with suppress(OSError):
                new.unlink()
            raise OutputError(f"The results stay in {old}, as {new} cannot be written: {error}.") from error
        for layer in layers:
            _, bar, options = layer.source().partition("|")
            layer.setDataSource(f"{new}{bar}{options}", layer.name(), "ogr", QgsDataProvider.ProviderOptions())
        self.path = str(new)
        if self._is_new:
            for leftover in old.parent.glob(f"{old.name}*"):
                with suppress(OSError):  # Windows may still hold it
                    leftover.unlink()
        return True
