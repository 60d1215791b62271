"""One run of a tool: its parameters as plain Python values, and its outputs handed back to QGIS."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..algorithms.errors import InputError, OutputError
from ..algorithms.execution.job import Job
from ..algorithms.formats.outputs import Stage, driver_error, require_geotiff_name
from .layers import crs_text, file_of, source_parts
from .styler import Style, Styler, store_style

if TYPE_CHECKING:
    from ..algorithms.formats.shapefiles import Recoding
    from ..algorithms.formats.vectors import Table
    from ..algorithms.geometry.crs import Extent

_DRAWINGS = (".dxf", ".dgn")  # formats that hold no fields
_UNCHOSEN_ENCODINGS = ("UTF-8", "ISO-8859-1", "System")  # what QGIS takes for a Shapefile that names none


class Run:
    """An unset optional parameter reads as None. Inputs read here are safe from being overwritten by outputs."""

    def __init__(
        self,
        tool: QgsProcessingAlgorithm,
        values: dict[str, Any],
        context: QgsProcessingContext,
        job: Job,
        stage: Stage,
    ) -> None:
        self.tool = tool
        self.values = values
        self.context = context
        self.job = job
        self.stage = stage
        self._results: dict[str, Any] = {}
        self._styles: dict[str, Style] = {}
        self._drafts: dict[str, Path] = {}
        self._tables: list[tuple[Path, str]] = []  # outputs that are tables in a GeoPackage
        for definition in tool.destinationParameterDefinitions():  # a bad destination fails before the work
            self._reserve(definition.name(), definition.type())

    def _given(self, name: str) -> Any:
        """A parameter's value. For a destination that is to be loaded, that is the name inside its definition."""
        value: Any = self.values.get(name)
        return value.sink.valueAsString(self.context.expressionContext())[0] if hasattr(value, "sink") else value

    def is_set(self, name: str) -> bool:
        """Whether a parameter has a value. QGIS writes an unset one in several ways."""
        value = self._given(name)
        return value is not None and str(value) not in ("", "NULL", "[]")

    def _ask(self, kind: str, name: str) -> Any:
        return getattr(self.tool, f"parameterAs{kind}")(self.values, name, self.context)

    def raster(self, name: str) -> str:
        """The raster's own file: QGIS's view of an RPC image is warped, and of no use to a camera model."""
        layer = self._ask("RasterLayer", name)
        return self._raster_source(layer) if layer else self._input(self._ask("String", name))

    def optional_raster(self, name: str) -> str | None:
        """As `raster`, or None if it is unset."""
        return self.raster(name) if self.is_set(name) else None

    def rasters(self, name: str) -> list[str]:
        """The files of a list of rasters."""
        given = self.values.get(name)
        paths = [item for item in given if isinstance(item, str)] if isinstance(given, list) else []
        for path in paths:  # QGIS would drop an unreadable one without a word
            if QgsProcessingUtils.mapLayerFromString(path, self.context) is None:
                raise InputError(f"{path} cannot be opened as a raster. Check that the file is there and whole.")
        return [self._raster_source(layer) for layer in self._ask("LayerList", name)]

    def _raster_source(self, layer: QgsMapLayer) -> str:
        if layer.providerType() != "gdal":
            raise InputError(f"{layer.name()} is not a raster file. Save it as a GeoTIFF first (Export > Save As).")
        path = self._input(layer.source().partition("|")[0])
        if path.startswith("/vsimem/"):  # it is in QGIS's own memory, where only threads can see it
            self.job.settings = replace(self.job.settings, processes=False)
        self._warn_of_overrides(layer)
        return path

    def _warn_of_overrides(self, layer: QgsRasterLayer) -> None:
        """What is set in a layer's properties lives in the project, and the methods read the file."""
        provider = layer.dataProvider()
        if provider.crs().isValid() and layer.crs() != provider.crs():
            self.job.warn(
                f"The CRS set on {layer.name()} in QGIS is not used: its file says {provider.crs().description()}. "
                "If the file is wrong, mend it with Raster > Projections > Assign Projection."
            )
        bands = range(1, provider.bandCount() + 1)
        if any(provider.userNoDataValues(band) for band in bands):
            self.job.warn(
                f"The additional no-data value set on {layer.name()} in QGIS is not used, so those cells count as "
                "data. Write it into the file with Raster > Conversion > Translate."
            )

    def _input(self, path: str) -> str:
        self.stage.protect([path])
        return path

    def file(self, name: str) -> str | None:
        """The path of an input file."""
        return self._input(self._ask("File", name)) if self.is_set(name) else None

    def table(self, name: str) -> Table | None:
        """As `required_table`, or None if it is unset."""
        return self.required_table(name) if self.is_set(name) else None

    def required_table(self, name: str, streamed: bool = False) -> Table:
        """A vector input, with its filter and selection applied and its invalid geometries left in.

        If it is `streamed`, its features stay in their layer until they are passed over.
        """
        from .tables import from_source

        source = self._ask("Source", name)
        if source is None:
            raise QgsProcessingException(self.tool.invalidSourceError(self.values, name))
        given = self.values[name]
        is_selection = hasattr(given, "selectedFeaturesOnly")
        whole_layer = given.source.staticValue() if is_selection else given
        recoding = None
        if layer := self.tool.parameterAsVectorLayer({name: whole_layer}, name, self.context):
            self._input(file_of(layer))
            self._protect_table(layer)
            recoding = _recoding(layer)
        table = from_source(source, recoding, streamed)
        if doubt := recoding.warning(table.name) if recoding else "" if streamed else table.encoding_doubt():
            self.job.warn(doubt)
        return table

    def _protect_table(self, layer: QgsMapLayer) -> None:
        """An output may be a new table in an input's GeoPackage, but not the input's own table."""
        from ..algorithms.formats.vectors import first_layer

        parts = source_parts(layer)
        path = Path(parts.get("path") or "").resolve()
        output_tables = [table for file, table in self._tables if file == path]
        for table in output_tables:
            input_table = parts.get("layerName") or first_layer(path)
            if table.lower() == input_table.lower():
                raise OutputError(f"{table} in {path} is an input of this run, and would be lost. Choose another name.")

    def number(self, name: str) -> float:
        """A number that has a default."""
        return self._ask("Double", name)

    def optional_number(self, name: str) -> float | None:
        """A number that may be unset."""
        return self.number(name) if self.is_set(name) else None

    def choice(self, name: str) -> int:
        """The index of the chosen option."""
        return self._ask("Enum", name)

    def flag(self, name: str) -> bool:
        """Whether a box is ticked."""
        return self._ask("Boolean", name)

    def text(self, name: str) -> str:
        """A text, which is "" if it is unset."""
        return self._ask("String", name)

    def crs(self, name: str) -> str | None:
        """A CRS, as WKT."""
        if not self.is_set(name):
            return None
        crs = crs_text(self._ask("Crs", name))
        if not crs and isinstance(self.values[name], str):
            raise InputError(f"'{self.values[name]}' is not a known CRS. Give a code such as EPSG:32633.")
        return crs or None

    def extent(self, name: str) -> Extent | None:
        """A rectangle with its CRS."""
        from ..algorithms.geometry.crs import Extent

        box = self._ask("Extent", name)
        if not self.is_set(name) or box.isNull():
            return None
        bounds = (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
        return Extent(bounds, crs_text(self._ask("ExtentCrs", name)))

    def _reserve(self, name: str, kind: str) -> None:
        """Check a destination, and if it is a file or a folder, stage a draft of it."""
        if not self.is_set(name) and name != "OUTPUT":
            return
        if kind == "sink" and not self._reserve_sink(name):
            return  # a memory or database layer, which QGIS makes when the features are ready
        is_layer = kind in ("sink", "rasterDestination")
        path = self._ask("OutputLayer" if is_layer else "FileOutput", name)
        if not path:
            return
        if kind == "rasterDestination":
            require_geotiff_name(path)
        self._results[name] = path
        self._drafts[name] = self.stage.folder(path) if kind == "folderDestination" else self.stage.file(path)

    def _reserve_sink(self, name: str) -> bool:
        """Note a vector destination that is a table in a GeoPackage. Returns whether it is a whole file instead."""
        target = str(self._given(name))
        if "|layername=" in target:
            raise OutputError(f"{target} is no file name. To add a layer to a file, choose Save to GeoPackage.")
        if target.startswith("ogr:"):
            uri = QgsDataSourceUri(target.removeprefix("ogr:"))
            file = Path(uri.database()).resolve()
            self.stage.require_writable(file)
            _require_table_name(uri.table(), file)
            self._tables.append((file, uri.table()))
        return _is_file_name(target)

    def output(self, name: str = "OUTPUT", style: Style | None = None) -> Path:
        """Where to write a raster, file or folder. `style` dresses the layer if QGIS loads it."""
        if style:
            self._styles[name] = style
        return self._drafts[name]

    def optional_output(self, name: str, style: Style | None = None) -> Path | None:
        """As `output`, or None if it was skipped."""
        return self.output(name, style) if name in self._drafts else None

    def write(self, name: str, table: Table, style: Style | None = None) -> None:
        """Write a vector output, unless it was skipped."""
        from ..algorithms.formats.vectors import layer_name, require_written
        from .tables import fill_sink, layout

        if not self.is_set(name):
            return
        draft = self._drafts.get(name)
        is_drawing = draft is not None and draft.suffix.lower() in _DRAWINGS
        if is_drawing:
            table = replace(table, fields={})
        table, fields, shape, crs = layout(table, draft.suffix if draft else "")
        self.job.check()
        if draft:
            options = QgsVectorFileWriter.SaveVectorOptions()
            options.driverName = QgsVectorFileWriter.driverForExtension(draft.suffix) or "GPKG"
            options.fileEncoding = "UTF-8"
            options.layerName = layer_name(draft)
            sink = QgsVectorFileWriter.create(str(draft), fields, shape, crs, self.context.transformContext(), options)
            if sink.hasError() != QgsVectorFileWriter.WriterError.NoError:
                raise driver_error(draft, sink.errorMessage())
        else:
            sink, self._results[name] = self.tool.parameterAsSink(self.values, name, self.context, fields, shape, crs)
            if sink is None:
                raise QgsProcessingException(self.tool.invalidSinkError(self.values, name))
        fill_sink(sink, table, fields, self._results[name], self.job)
        del sink  # closes the file
        if draft:
            require_written(draft, len(table.features))
        elif "|layername=" in self._results[name]:
            _check_added(self._results[name], len(table.features))
        if style:
            self._styles[name] = style

    def finish(self) -> dict[str, Any]:
        """Store the outputs' styles, arrange for those that load to be styled, and give their destinations by name."""
        for name, style in self._styles.items():
            destination = self._results[name]
            if not store_style(destination, style):
                self.job.info(f"The style of {destination} could not be stored with it.")
            if self.context.willLoadLayerOnCompletion(destination):
                details = self.context.layerToLoadOnCompletionDetails(destination)
                details.setPostProcessor(Styler(style, is_main=name == "OUTPUT"))
        return self._results


def _require_table_name(table: str, file: Path) -> None:
    from ..algorithms.formats.vectors import is_table_name

    if file.suffix.lower() == ".gpkg" and not is_table_name(table):
        raise OutputError(
            f"A layer in {file} cannot be named '{table}'. Start its name with a letter, and not with gpkg or sqlite_."
        )


def _is_file_name(destination: str) -> bool:
    provider, colon, _ = destination.partition(":")
    names_provider = bool(colon) and len(provider) > 1 and provider.isalnum()  # one letter is a Windows drive
    return bool(Path(destination).suffix) and not names_provider


def _recoding(layer: QgsVectorLayer) -> Recoding | None:
    """A Shapefile's text in its evident code page, unless the user chose one, or has edits that are not saved."""
    from ..algorithms.formats.shapefiles import recoding

    if layer.dataProvider().encoding() not in _UNCHOSEN_ENCODINGS or layer.isModified():
        return None
    return recoding(file_of(layer))


def _check_added(table: str, count: int) -> None:
    """QGIS does not report features that a GeoPackage's new table refused."""
    if QgsVectorLayer(table).featureCount() < count:
        raise driver_error(table, "the file did not take every feature")
