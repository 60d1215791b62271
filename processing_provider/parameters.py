"""Short ways to define a tool's parameters. Each takes its help text, so that none goes without."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis import core
from qgis.core import QgsProcessing
from qgis.core import QgsProcessingParameterDefinition as Definition

_DECIMALS = 3  # shown in a number's box: a millimetre, for a length
_SHAPES = {
    "point": QgsProcessing.SourceType.TypeVectorPoint,
    "line": QgsProcessing.SourceType.TypeVectorLine,
    "polygon": QgsProcessing.SourceType.TypeVectorPolygon,
}


def described(parameter: Definition, help_text: str) -> Definition:
    """Any parameter, with its help text set."""
    parameter.setHelp(help_text)
    return parameter


def advanced(*parameters: Definition) -> list[Definition]:
    """The parameters, moved to the dialog's Advanced section."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Definition.Flag.FlagAdvanced)
    return list(parameters)


def raster(name: str, label: str, help_text: str, *, optional: bool = False) -> Definition:
    """A raster layer or file."""
    return described(core.QgsProcessingParameterRasterLayer(name, label, optional=optional), help_text)


def rasters(name: str, label: str, help_text: str) -> Definition:
    """A list of raster layers or files."""
    kind = QgsProcessing.SourceType.TypeRaster
    return described(core.QgsProcessingParameterMultipleLayers(name, label, kind), help_text)


def features(name: str, label: str, help_text: str, shape: str, *, optional: bool = False) -> Definition:
    """A vector layer whose `shape` is "point", "line" or "polygon"."""
    parameter = core.QgsProcessingParameterFeatureSource(name, label, [_SHAPES[shape]], optional=optional)
    return described(parameter, help_text)


def field(name: str, label: str, help_text: str, layer: str) -> Definition:
    """An optional field of the vector layer that the parameter `layer` holds."""
    parameter = core.QgsProcessingParameterField(name, label, parentLayerParameterName=layer, optional=True)
    return described(parameter, help_text)


def file(name: str, label: str, help_text: str, file_filter: str, *, optional: bool = True) -> Definition:
    """An input file. The dialog offers `file_filter`, and all files."""
    filters = f"{file_filter};;All files (*.*)"
    return described(core.QgsProcessingParameterFile(name, label, optional=optional, fileFilter=filters), help_text)


def number(
    name: str,
    label: str,
    help_text: str,
    default: float | None = None,
    *,
    least: float | None = None,
    most: float | None = None,
    whole: bool = False,
) -> Definition:
    """A number; without a default it is optional."""
    types = core.QgsProcessingParameterNumber.Type
    kind = types.Integer if whole else types.Double
    parameter = core.QgsProcessingParameterNumber(name, label, kind, default, optional=default is None)
    if least is not None:
        parameter.setMinimum(least)
    if most is not None:
        parameter.setMaximum(most)
    parameter.setMetadata({"widget_wrapper": {"decimals": 0 if whole else _DECIMALS}})
    return described(parameter, help_text)


def choice(
    name: str, label: str, help_text: str, options: Sequence[str], default: int = 0, *, optional: bool = False
) -> Definition:
    """One of `options`, read as its index; so their order is fixed for good."""
    return described(
        core.QgsProcessingParameterEnum(name, label, list(options), defaultValue=default, optional=optional), help_text
    )


def flag(name: str, label: str, help_text: str, default: bool, *, optional: bool = False) -> Definition:
    """A box to tick. One that is added to a released tool is `optional`, or saved models would turn invalid."""
    return described(core.QgsProcessingParameterBoolean(name, label, default, optional), help_text)


def text(name: str, label: str, help_text: str, default: str | None = None) -> Definition:
    """An optional line of text."""
    return described(core.QgsProcessingParameterString(name, label, default, optional=True), help_text)


def crs(name: str, label: str, help_text: str) -> Definition:
    """An optional CRS."""
    return described(core.QgsProcessingParameterCrs(name, label, optional=True), help_text)


def extent(name: str, label: str, help_text: str) -> Definition:
    """An optional rectangle on the map."""
    return described(core.QgsProcessingParameterExtent(name, label, optional=True), help_text)


def _output(parameter: Any, help_text: str, optional: bool, by_default: bool) -> Definition:
    if optional:
        parameter.setFlags(parameter.flags() | Definition.Flag.FlagOptional)
        parameter.setCreateByDefault(by_default)
    return described(parameter, help_text)


def raster_output(name: str, label: str, help_text: str, *, by_default: bool = True) -> Definition:
    """Like the other outputs, it can be skipped unless it is named OUTPUT."""
    return _output(core.QgsProcessingParameterRasterDestination(name, label), help_text, name != "OUTPUT", by_default)


def features_output(name: str, label: str, help_text: str, shape: str, *, by_default: bool = True) -> Definition:
    """A vector output whose `shape` is "point", "line" or "polygon"."""
    parameter = core.QgsProcessingParameterFeatureSink(name, label, _SHAPES[shape])
    return _output(parameter, help_text, name != "OUTPUT", by_default)


def file_output(name: str, label: str, help_text: str, file_filter: str, *, by_default: bool = False) -> Definition:
    """An output that is no layer, such as a report."""
    parameter = core.QgsProcessingParameterFileDestination(name, label, file_filter)
    return _output(parameter, help_text, name != "OUTPUT", by_default)


def folder_output(name: str, label: str, help_text: str) -> Definition:
    """A folder to write into. Unless it is named OUTPUT, it is skipped by default."""
    return _output(core.QgsProcessingParameterFolderDestination(name, label), help_text, name != "OUTPUT", False)


def number_output(name: str, label: str) -> core.QgsProcessingOutputNumber:
    """A number that the tool returns."""
    return core.QgsProcessingOutputNumber(name, label)
